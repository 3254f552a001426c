"""`truss_bnb` in Pyomo's newer solver interface, `pyomo.contrib.solver`."""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from io import StringIO
from math import inf
from time import perf_counter
from typing import TYPE_CHECKING, Any

from pyomo.common.config import ConfigDict, ConfigValue
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import BranchAndBoundConfig
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition

if TYPE_CHECKING:
    from pyomo_truss.plugin.monitor import Listener
    from pyomo_truss.result import Progress, Result

# By the result's `ending`, or by its `status` where the search finished.
_TERMINATION = {
    "optimal": TerminationCondition.convergenceCriteriaSatisfied,
    "infeasible": TerminationCondition.provenInfeasible,
    "time_limit": TerminationCondition.maxTimeLimit,
    "node_limit": TerminationCondition.iterationLimit,
    "interrupted": TerminationCondition.interrupted,
    "cluster_lost": TerminationCondition.error,
}


@cache
def _create_config() -> BranchAndBoundConfig:
    """Return Pyomo's common options and those of `Options`, which are validated when a solve starts."""
    from pyomo_truss.plugin.options import Options

    config = BranchAndBoundConfig()
    for name, field in Options.model_fields.items():
        if isinstance(field.default, dict):
            config.declare(name, ConfigDict(implicit=True, description=field.description))
        elif name not in config:
            config.declare(name, ConfigValue(default=field.default, description=field.description))
    config.get("rel_gap").set_default_value(Options.model_fields["rel_gap"].default)
    config.get("rel_gap").reset()
    return config


class _LazyConfig:
    """A descriptor that creates `CONFIG` on first access, because importing `Options` imports the solver."""

    def __get__(self, instance: object, owner: type) -> BranchAndBoundConfig:
        return _create_config()


class TrussBnB(SolverBase):
    """The same solver as the legacy `truss_bnb`, with the `config` and `Results` of the newer interface."""

    name = "truss_bnb"
    CONFIG = _LazyConfig()

    def __init__(self, **keywords: Any) -> None:
        from pyomo_truss.plugin.solver import load_backends

        super().__init__(**keywords)
        load_backends()

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        from pyomo_truss.plugin.solver import VERSION

        return VERSION

    def solve(self, model: Any, **keywords: Any) -> Results:
        """Find the best design of `model`, and prove it the best.

        Args:
            model: A model from `build_model`, or one that `adopt` has accepted.
            **keywords: Options for this call, which override `config`. Those in `solver_options` come last.

        Returns:
            Pyomo's `Results`. `result_of` takes the design, its forces and the statistics from it.

        Raises:
            NoOptimalSolutionError: No optimum was proved, and `raise_exception_on_nonoptimal_result`
                is on.
            NoFeasibleSolutionError: There is no design, and `load_solutions` is on.
            TrussError: As in the legacy interface.
        """
        from pyomo_truss.plugin.contrib_results import SolutionLoader, finalise_results, measure_solve_time
        from pyomo_truss.plugin.options import Options, read_options
        from pyomo_truss.plugin.solver import solve_model
        from pyomo_truss.report.progress import ProgressLog

        start_time = perf_counter()
        config = self.config(value=keywords, preserve_implicit=True)
        log = StringIO()
        option_values = {name: config.get(name).value() for name in Options.model_fields}
        # In Pyomo's interface, `tee` is a list of streams, and threads=0 means no limit.
        option_values |= {"tee": False, "threads": config.threads or None}
        options = read_options(option_values, config.solver_options.value())
        listeners: list[Listener] = [*map(ProgressLog, [log, *config.tee]), *filter(None, [options.callback])]

        def notify_listeners(progress: Progress) -> bool:
            stop_requests = [listener(progress) for listener in listeners]
            return any(stop_requests)

        with measure_solve_time(config):
            result, values = solve_model(
                model, options.model_copy(update={"callback": notify_listeners}), start_time
            )

        results = _create_results(result)
        results.solution_loader = SolutionLoader(model, values)
        results.solver_log = log.getvalue()
        results.extra_info.result = replace(
            result, stats=replace(result.stats, seconds=perf_counter() - start_time)
        )
        return finalise_results(results, self, config, start_time, options.load_solutions, result.message)


def _create_results(result: Result) -> Results:
    results = Results()
    is_optimal = result.status == "optimal"
    reason = result.status if result.ending == "finished" else result.ending
    results.termination_condition = _TERMINATION.get(reason, TerminationCondition.unknown)
    if result.objective is not None:
        results.solution_status = SolutionStatus.optimal if is_optimal else SolutionStatus.feasible
    results.incumbent_objective = result.objective
    infinite_bound = -inf if result.sense == "minimize" else inf
    results.objective_bound = infinite_bound if result.bound is None else result.bound
    return results
