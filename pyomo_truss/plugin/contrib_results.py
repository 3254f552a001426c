"""The `Results` and the solution loader of `pyomo.contrib.solver`, for `truss_bnb` and `truss.ipopt`."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from time import perf_counter
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common import solution_loader, util
from pyomo.contrib.solver.common.results import Results, SolutionStatus
from pyomo.core.staleflag import StaleFlagManager

# Pyomo 6.9 has other names for this class and for `get_vars`.
_Loader: Any = getattr(solution_loader, "SolutionLoader", None) or solution_loader.SolutionLoaderBase


class SolutionLoader(_Loader):
    """Holds the values of one solution, or None. It stays valid after later solves. There are no duals."""

    def __init__(self, model: Any, values: ComponentMap | None) -> None:
        self._pyomo_model = model
        self._values = values

    def get_number_of_solutions(self) -> int:
        return int(self._values is not None)

    def get_vars(self, vars_to_load: Iterable[Any] | None = None) -> ComponentMap:
        if self._values is None:
            raise util.NoSolutionError()
        variables = self._values if vars_to_load is None else vars_to_load
        # A variable that the solver did not receive, such as a fixed one, keeps its value.
        return ComponentMap((variable, self._values.get(variable, variable.value)) for variable in variables)

    get_primals = get_vars

    def get_duals(self, cons_to_load: Any = None) -> Any:
        raise util.NoDualsError()

    def get_reduced_costs(self, vars_to_load: Any = None) -> Any:
        raise util.NoReducedCostsError()

    def load_import_suffixes(self) -> None:
        """Load nothing. `solve` has already logged a warning for each import Suffix."""


@contextmanager
def measure_solve_time(config: Any) -> Iterator[None]:
    """Time the solve on the option `timer`, or on a new one."""
    config.timer = config.timer or HierarchicalTimer()
    config.timer.start("solve")
    try:
        yield
    finally:
        config.timer.stop("solve")


def finalise_results(
    results: Results, solver: Any, config: Any, start_time: float, load_solutions: bool, message: str
) -> Results:
    """Add what every solve reports, then raise or load the solution as the interface prescribes."""
    results.solver_name = solver.name
    results.solver_version = solver.version()
    results.solver_config = config
    results.extra_info.message = message
    StaleFlagManager.mark_all_as_stale()
    if config.raise_exception_on_nonoptimal_result and results.solution_status != SolutionStatus.optimal:
        raise util.NoOptimalSolutionError(f"{message} {util.NoOptimalSolutionError.default_message}")
    if load_solutions:
        if results.solution_status == SolutionStatus.noSolution:
            raise util.NoFeasibleSolutionError(f"{message} {util.NoFeasibleSolutionError.default_message}")
        results.solution_loader.load_vars()
    timing = results.timing_info
    timing.wall_time = perf_counter() - start_time
    timing.start_timestamp = datetime.now(UTC) - timedelta(seconds=timing.wall_time)
    timing.timer = config.timer
    return results
