"""Pyomo's results object, and loading the design into the model's variables."""

from dataclasses import replace
from math import inf
from time import perf_counter
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.results import Results
from pyomo.core import maximize, minimize
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from pyomo_truss.errors import ProblemError
from pyomo_truss.model.compile.compiler import CompiledModel
from pyomo_truss.result import Result
from pyomo_truss.solver.core.incumbent import Design

MAX_NAMED_VARIABLES = 50_000  # Larger solutions bypass `model.solutions`, whose name lookup is slow.
_TERMINATION_CONDITIONS = {
    "time_limit": TerminationCondition.maxTimeLimit,
    "node_limit": TerminationCondition.maxIterations,
    "interrupted": TerminationCondition.userInterrupt,
}


def result_of(results: SolverResults | Results) -> Result:
    """Return the typed `Result` of a solve: its status, bounds, design, forces and statistics.

    Args:
        results: What `SolverFactory("truss_bnb").solve` returned, in either of Pyomo's interfaces.

    Returns:
        The content of the result file, in the truss's ids and units, with the truss and the search's history.

    Raises:
        ProblemError: `results` is anything else, such as the results of another solver.
    """
    if isinstance(results, Results):
        result = getattr(results.extra_info, "result", None)
    else:
        result = getattr(results, "__dict__", {}).get("_truss_result")
    if not isinstance(result, Result):
        raise ProblemError('result_of takes what SolverFactory("truss_bnb").solve returned')
    return result


def create_legacy_results(
    model: Any, result: Result, values: ComponentMap | None, load_solutions: bool, start_time: float
) -> SolverResults:
    """Wrap `result` in Pyomo's legacy results, and optionally load the design's `values` into `model`."""
    results = SolverResults()
    problem = results.problem
    problem.name = model.name
    problem.sense = minimize if result.sense == "minimize" else maximize
    problem.number_of_variables = model.nvariables()
    problem.number_of_constraints = model.nconstraints()
    problem.lower_bound = -inf if result.lower_bound is None else result.lower_bound
    problem.upper_bound = inf if result.upper_bound is None else result.upper_bound
    solver = results.solver
    solver.name = "truss_bnb"
    solver.message = result.message
    solver.status = SolverStatus.ok
    solver.statistics.branch_and_bound.number_of_bounded_subproblems = result.stats.tree_nodes

    if values is not None and load_solutions and len(values) > MAX_NAMED_VARIABLES:
        StaleFlagManager.mark_all_as_stale()
        for variable, value in values.items():
            if not variable.fixed:
                variable.set_value(value, skip_validation=True)
        StaleFlagManager.mark_all_as_stale(delayed=True)
    elif values is not None:
        solution = Solution()
        symbols = SymbolMap()
        solution.gap = result.gap
        solution.status = SolutionStatus.optimal if result.status == "optimal" else SolutionStatus.feasible
        for variable, value in values.items():
            symbols.addSymbol(variable, name := variable.name)
            solution.variable[name] = {"Value": value}
        results.solution.insert(solution)
        results._smap = symbols
        if load_solutions:
            model.solutions.load_from(results)
            results.solution.clear()

    solver.termination_condition = _TERMINATION_CONDITIONS.get(result.ending) or TerminationCondition(
        result.status
    )
    # Any other status would make `load_from` refuse a result without a design.
    solver.status = SolverStatus.ok if values is not None else SolverStatus.warning
    solver.time = solver.wallclock_time = seconds = perf_counter() - start_time
    results._truss_result = replace(result, stats=replace(result.stats, seconds=seconds))
    return results


def get_variable_values(compiled: CompiledModel, design: Design) -> list[tuple[Any, float]]:
    """Return each variable of `compiled.model` with its value in the design, in the user's units."""
    pairs = list(zip(compiled.variables, compiled.to_user_units(design.values).tolist(), strict=True))
    for rule in compiled.data.handler_rules:
        if rule.auxiliary_values:
            pairs += rule.auxiliary_values(compiled.model, compiled.problem, design.values)
    included_ids = {id(variable) for variable, _ in pairs}
    # An adopted model may restrain a support by a row or by bounds, and then needs its value.
    pairs += [
        (displacement, 0.0)
        for displacement in compiled.model.U.values()
        if id(displacement) not in included_ids
    ]
    return [(variable, value) for variable, value in pairs if variable.parent_block() is not None]


def get_user_values(compiled: CompiledModel, values: list[tuple[Any, float]]) -> ComponentMap:
    """Map the `values` from `get_variable_values` to the variables of the user's own model."""
    user_values = ((compiled.proxy.get_user_variable(variable), value) for variable, value in values)
    return ComponentMap(pair for pair in user_values if pair[0] is not None)
