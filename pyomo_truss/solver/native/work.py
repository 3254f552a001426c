"""The work limit of a native call, and the accounting of its work."""

from pyomo_truss.solver.core.statistics import WorkCounter
from pyomo_truss.solver.native.arrays import LP_COUNT, NODE_COUNT, OPERATION_COUNT, Ints

_WORK_PER_CALL = 1e-4  # the overhead in Python, in work units
_MAX_WORK_PER_CALL = 0.02  # The time limit and Ctrl-C are checked only between native calls.


def compute_operation_limit(counter: WorkCounter, work_per_operation: float) -> int:
    """Return the number of operations after which the next native call must return."""
    max_work = min(_MAX_WORK_PER_CALL, counter.work_limit - counter.statistics.work_units)
    return max(int(max_work / work_per_operation), 1)


def collect_counters(counters: Ints, counter: WorkCounter, work_per_operation: float) -> int:
    """Add the native `counters` to `counter`, reset them, and return their node count."""
    node_count = int(counters[NODE_COUNT])
    counter.statistics.lp_solves += int(counters[LP_COUNT])
    add_work(counter, work_per_operation * int(counters[OPERATION_COUNT]))
    counters[:] = 0
    return node_count


def add_work(counter: WorkCounter, work: float) -> None:
    counter.statistics.work_units += _WORK_PER_CALL + work
    counter.statistics.native_work += _WORK_PER_CALL + work
