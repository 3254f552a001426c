"""The default number of threads of a solve."""

from pyomo_truss.solver.core.processes import can_start_python


def count_available_cores() -> int:
    """Return the core count within the CPU affinity and quota, or 1 if no worker process can start."""
    from loky import cpu_count

    return cpu_count() if can_start_python() else 1
