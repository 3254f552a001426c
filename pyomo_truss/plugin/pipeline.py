"""The steps around the solver: build, compile and audit. They count towards `time_limit`."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from time import perf_counter
from typing import Any

from pyomo.common.gc_manager import PauseGC

from pyomo_truss.model.compile.compiler import CompiledModel, CompileTimeoutError, ProxyModel, compile_model
from pyomo_truss.model.formulation import build_unchecked_model
from pyomo_truss.plugin.audit import find_first_violation
from pyomo_truss.plugin.build_result import build_result, build_result_without_design
from pyomo_truss.plugin.options import Options
from pyomo_truss.plugin.pyomo_results import get_variable_values
from pyomo_truss.plugin.run import FinishedSearch, run_search
from pyomo_truss.problem.truss import Truss
from pyomo_truss.result import Result, Stats
from pyomo_truss.solver.core.statistics import SearchStatistics

_REPORT_TIME_FACTOR = 1.5  # (time to audit, analyse and load a design) / (time to compile its model)


@dataclass(frozen=True)
class TrussSolution:
    """The output of `solve_truss`."""

    result: Result
    statistics: SearchStatistics = field(default_factory=SearchStatistics)
    nonzero_count: int = 0  # of the compiled constraint matrix
    search_warnings: tuple[str, ...] = ()  # `result.warnings`, without those about the design


def solve_truss(
    truss: Truss, options: Options, start_time: float, work_limit: float, initialise: Callable[[Any], None]
) -> TrussSolution:
    """Build the model of `truss` without input checks, pass it to `initialise`, and solve it.

    `start_time` and `work_limit` are as for `run_search`.
    """
    force_count = len(truss.members) * len(truss.cases)
    deadline = _compute_deadline(force_count, sum(map(len, truss.catalogues)), options, start_time)
    try:
        model = build_unchecked_model(truss, deadline)
        initialise(model)
        compiled, options = compile_in_time(ProxyModel(model), options, start_time)
    except CompileTimeoutError:
        return TrussSolution(create_timeout_result(truss, start_time))
    search = run_search(compiled, options, start_time, work_limit, start_log_level=logging.DEBUG)
    result, _ = audit_search(model, compiled, search)
    warnings = build_result_without_design(compiled, search).warnings
    return TrussSolution(result, search.state.statistics, compiled.problem.rows.matrix.nnz, warnings)


def compile_in_time(proxy: ProxyModel, options: Options, start_time: float) -> tuple[CompiledModel, Options]:
    """Return the compiled model, and the options for its search. Raise CompileTimeoutError at the time limit.

    The search's time limit is reduced by the estimated time to report a design, less `compile_grace_seconds`.
    The search keeps at least half of the remaining time.
    """
    compile_start = perf_counter()
    force_count, section_binary_count = (len(getattr(proxy.model, name, ())) for name in ("N", "z"))
    with PauseGC():  # Scanning a large model for garbage takes seconds, and finds none.
        compiled = compile_model(
            proxy, _compute_deadline(force_count, section_binary_count, options, start_time)
        )
    if options.time_limit is None:
        return compiled, options
    now = perf_counter()
    report_seconds = _REPORT_TIME_FACTOR * (now - compile_start) - options.parameters.compile_grace_seconds
    reserve = max(0.0, min(report_seconds, (start_time + options.time_limit - now) / 2))
    return compiled, options.model_copy(update={"time_limit": options.time_limit - reserve})


def audit_search(model: Any, compiled: CompiledModel, search: FinishedSearch) -> tuple[Result, Any]:
    """Return the result, and the (variable, value) pairs of its design if that satisfies `model`, or None."""
    with PauseGC():
        pool_values = [get_variable_values(compiled, design) for design in search.state.incumbent.designs]
        violations = (find_first_violation(model, compiled, values) for values in pool_values)
        violation = next(filter(None, violations), None)
        return build_result(compiled, search, violation), None if violation else next(iter(pool_values), None)


def create_timeout_result(truss: Truss, start_time: float, is_minimising: bool = True) -> Result:
    """Return the result of a solve that reached its time limit before its search started."""
    return Result(
        "unknown",
        "No design was found, and none was ruled out: the time limit was reached while the model was being "
        "built and compiled. Increase time_limit, or make the model smaller.",
        sense="minimize" if is_minimising else "maximize",
        ending="time_limit",
        stats=Stats(setup_seconds=perf_counter() - start_time),
        truss=truss,
    )


def _compute_deadline(
    force_count: int, section_binary_count: int, options: Options, start_time: float
) -> float:
    """Return the value of `perf_counter()` at which to abort building or compiling a model of this size."""
    variable_count = (
        4 * force_count + section_binary_count
    )  # For each force: a stress and about two displacements.
    if options.time_limit is None or variable_count < options.parameters.min_deadline_variables:
        return inf
    return start_time + options.time_limit + options.parameters.compile_grace_seconds
