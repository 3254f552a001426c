"""Build the `Result` of a finished search, in the user's ids and units."""

from collections.abc import Iterator
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from pyomo_truss.backends.protocols import Floats
from pyomo_truss.backends.registry import get_backend_name, inspect_backend
from pyomo_truss.model.compile.compiler import CompiledModel
from pyomo_truss.plugin.callbacks import format_decision
from pyomo_truss.plugin.responses import with_design
from pyomo_truss.plugin.run import FinishedSearch
from pyomo_truss.plugin.user_plugins import collect_plugin_warnings
from pyomo_truss.plugin.user_transformations import is_excluded_by_relaxation
from pyomo_truss.problem.checks.registry import collect_warnings
from pyomo_truss.problem.formatting import format_ids
from pyomo_truss.problem.truss import Truss
from pyomo_truss.result import Result, Stats, Status, TreeNode
from pyomo_truss.solver.core.nodes import Decision
from pyomo_truss.solver.core.settings import (
    MIN_OBJECTIVE_MAGNITUDE,
    compute_gap_threshold,
    compute_relative_gap,
)
from pyomo_truss.solver.numerics.scaling import find_badly_scaled_quantities, remove_rounding_noise
from pyomo_truss.solver.processors.registry import PROCESSORS
from pyomo_truss.solver.search.monitor import to_finite
from pyomo_truss.solver.tolerances import MIN_RELATIVE_GAP

_MAX_LP_TOLERANCE = 1e-6  # A looser tolerance in `lp_options` gives a warning.
_NEGLIGIBLE_AREA_RATIO = 1e-5  # of the largest area
_TERMINATION_MESSAGES = {
    "time_limit": "the time limit was reached",
    "node_limit": "the node limit was reached",
    "interrupted": "the search was interrupted",
    "cluster_lost": "the cluster was lost",
}


def build_result(compiled: CompiledModel, run: FinishedSearch, violation: str | None) -> Result:
    """Return the result. If the audit found a `violation`, the design is withheld.

    The bound is valid even then, since no pruned node has a better objective than the bound.
    """
    result = build_result_without_design(compiled, run)
    design = run.state.incumbent.design
    if not violation:
        return result if design is None else _with_alternatives(result, compiled, run)
    subject = "The best design found" if run.options.pool_size == 1 else "A design of the pool"
    is_minimisation = result.sense == "minimize"
    return replace(
        result,
        status="unknown",
        message=f"{subject} violates {violation} in the model's own units, so it is withheld. "
        "Leave out any huge or tiny number that stands for no limit or for zero.",
        objective=None,
        lower_bound=result.lower_bound if is_minimisation else None,
        upper_bound=None if is_minimisation else result.upper_bound,
        gap=None,
    )


def _with_alternatives(result: Result, compiled: CompiledModel, run: FinishedSearch) -> Result:
    """Return `result` with the best design, and with a `Result` for each design of the pool."""
    best_design, *other_designs = run.state.incumbent.designs
    alternatives = [with_design(result, compiled, best_design)]
    for rank, design in enumerate(other_designs, 2):
        objective = float(design.objective * compiled.objective_scale)
        is_proved = result.status == "optimal"
        alternative = replace(
            result,
            status="feasible",
            message=f"The design is number {rank} among {'all layouts' if is_proved else 'those found'}.",
            objective=objective,
            lower_bound=result.lower_bound if result.sense == "minimize" else objective,
            upper_bound=objective if result.sense == "minimize" else result.upper_bound,
            gap=to_finite(compute_relative_gap(design.objective, run.state.bound)),
            history=(),
            tree=(),
        )
        alternatives.append(with_design(alternative, compiled, design))
    warnings = (*alternatives[0].warnings, *_collect_zero_area_warnings(alternatives, compiled.truss))
    alternatives[0] = replace(alternatives[0], warnings=warnings)
    return replace(alternatives[0], alternatives=tuple(alternatives))


def _collect_zero_area_warnings(alternatives: list[Result], truss: Truss) -> Iterator[str]:
    """Yield a warning if an alternative adds a member that has almost no area, and no `min_area`."""
    best_areas = alternatives[0].areas
    max_area = _NEGLIGIBLE_AREA_RATIO * max(best_areas.values(), default=0.0)
    added_ids = {member.id for member in truss.members if not member.min_area} - best_areas.keys()
    ranks = [
        rank
        for rank, alternative in enumerate(alternatives, 1)
        if any(area <= max_area for id, area in alternative.areas.items() if id in added_ids)
    ]
    if ranks:
        yield (
            f"There are members of almost zero area in {format_ids('alternative', ranks)}, so the pool may "
            "repeat a design. To exclude them, set min_area above 0."
        )


def build_result_without_design(compiled: CompiledModel, run: FinishedSearch) -> Result:
    """Return the result without the design's members and responses."""
    scale = compiled.objective_scale
    problem = compiled.problem
    is_weight = bool(
        scale > 0 and not np.delete(problem.cost, problem.area).any() and (problem.cost >= 0).all()
    )
    status, scaled_bound, gap = _compute_status_and_gap(run, is_weight)
    objective = to_finite(run.state.objective * scale)
    bound = to_finite(scaled_bound * scale)
    badly_scaled = find_badly_scaled_quantities(remove_rounding_noise(problem))
    relaxation_warnings = _collect_relaxation_warnings(compiled, run)
    message = _format_message(status, run, gap, is_weight, badly_scaled)
    termination = "finished" if status in ("optimal", "infeasible") else run.termination
    # A second warning means that the user's relaxation excludes the design, so its bound is invalid.
    if len(relaxation_warnings) > 1:
        status = "feasible"
        bound = gap = None
        message = "A design was found, but is not proved optimal: the relaxation excludes it."
    return Result(
        status=status,
        message=" ".join([message, *relaxation_warnings[:1]]),
        objective=objective,
        lower_bound=bound if scale > 0 else objective,
        upper_bound=objective if scale > 0 else bound,
        gap=gap,
        sense="minimize" if scale > 0 else "maximize",
        ending=termination,
        warnings=(
            *collect_warnings(compiled.truss),
            *_collect_solver_warnings(run, badly_scaled),
            *relaxation_warnings,
            *collect_plugin_warnings(compiled, run.settings.plugins),
        ),
        stats=_create_stats(run),
        truss=compiled.truss,
        history=run.history,
        tree=_create_tree(compiled, run),
        cutoff=run.options.cutoff,
    )


def _compute_status_and_gap(run: FinishedSearch, is_weight: bool) -> tuple[Status, float, float | None]:
    """Return (status, scaled bound, relative gap).

    `is_weight` is True if the objective minimises a sum of areas with nonnegative coefficients.
    """
    objective, bound = run.state.objective, run.state.bound
    incumbent = run.state.incumbent
    if incumbent.design is None:
        return "infeasible" if bound == inf else "unknown", bound, None
    if run.state.pool_bound < incumbent.threshold and incumbent.pool_size > 1:
        return "feasible", bound, to_finite(compute_relative_gap(objective, bound))
    if is_weight and 0 < objective < MIN_OBJECTIVE_MAGNITUDE:
        # The search's gap has an absolute floor near 0. A positive weight needs the true relative gap.
        bound = max(0.0, min(bound, compute_gap_threshold(objective, 0)))
        gap = 1 - bound / objective
        max_gap = max(run.settings.rel_gap, MIN_RELATIVE_GAP, run.settings.abs_gap / objective)
        return "optimal" if gap <= max_gap else "feasible", bound, gap
    status: Status = "optimal" if bound >= incumbent.compute_threshold(objective) else "feasible"
    return status, bound, to_finite(compute_relative_gap(objective, bound))


def _format_message(
    status: Status, run: FinishedSearch, gap: float | None, is_weight: bool, badly_scaled: list[str]
) -> str:
    pool_size, cutoff = run.options.pool_size, run.options.cutoff
    if status == "optimal":
        precision = f", to within {100 * gap:.2g}%." if gap and gap > 1e-8 else "."
        return f"The design is proved optimal{precision}{_format_pool(run) if pool_size > 1 else ''}"
    if status == "infeasible":
        return (
            "No design exists."
            if cutoff is None
            else f"No design is better than the cutoff of {cutoff:.10g}."
        )
    if run.termination != "finished":
        reason = _TERMINATION_MESSAGES[run.termination]
    elif run.state.statistics.lp_failures and not badly_scaled:
        reason = "the LP solver failed on part of the tree"
    elif not PROCESSORS[run.options.strategy].can_prove_optimality:
        is_builtin = not (run.options.custom_relaxation or run.options.custom_subproblem)
        reason = (
            "the paper's bound ignores compatibility"
            if is_builtin
            else "the LP of a leaf lies below its design"
        )
    elif badly_scaled:
        reason = (
            f"the model's {', and its '.join(badly_scaled)} span so many orders of magnitude "
            "that the LP solver's answers on part of the tree could not be confirmed"
        )
    else:
        reason = "part of the tree is beyond the precision of the LP solver"
    if status == "unknown":
        return f"No design was found, and none was ruled out: {reason}. {_format_advice(run)}"
    if pool_size > 1:
        return (
            f"The list of the {pool_size} best layouts is not proved: {reason}. {_format_gap(gap, is_weight)}"
        )
    return f"A design was found, but is not proved optimal: {reason}. {_format_gap(gap, is_weight)}"


def _format_pool(run: FinishedSearch) -> str:
    count = len(run.state.incumbent.designs)
    if count == run.options.pool_size:
        return f" So is the list of the {count} best layouts."
    condition = "" if run.options.cutoff is None else " that is better than the cutoff"
    return f" Only {count} {'layout has' if count == 1 else 'layouts have'} a design{condition}."


def _format_gap(gap: float | None, is_weight: bool) -> str:
    if gap is None or (is_weight and gap >= 1):
        return "There is no useful bound yet, so the best design could be far better."
    if is_weight:
        return f"The best design could be up to {100 * gap:.3g}% lighter."
    return f"The best design's objective could be better by up to {100 * gap:.3g}% of this one's."


def _format_advice(run: FinishedSearch) -> str:
    if run.termination == "finished":
        return (
            "Try the default strategy and LP solver, and leave out any huge number that stands for no limit."
        )
    return (
        "Try a longer search, larger areas, looser limits or fewer rules, "
        "or start from a design of your own with warmstart."
    )


def _collect_relaxation_warnings(compiled: CompiledModel, run: FinishedSearch) -> list[str]:
    """Return one warning for a user's relaxation, and a second if it excludes the incumbent."""
    if (name := run.options.custom_relaxation) is None:
        return []
    relaxation_warnings = [
        f"The bound rests on the user's relaxation {name!r}, and holds only if that excludes no design."
    ]
    if (design := run.state.incumbent.design) and is_excluded_by_relaxation(
        run.settings, compiled.problem, design
    ):
        relaxation_warnings.append(
            f"The relaxation {name!r} excludes the design that was found, so its bound is not reported."
        )
    return relaxation_warnings


def _collect_solver_warnings(run: FinishedSearch, badly_scaled: list[str]) -> list[str]:
    warnings = []
    if (
        run.options.nlp_solver is None
        and run.options.nlp_backend != "ipopt"
        and run.state.statistics.nlp_solves
    ):
        warnings.append(
            f"SLSQP solved the NLPs, because Ipopt {inspect_backend('nlp', 'ipopt').describe_failure()}"
        )
    for name, value in run.options.lp_options.items():
        if "tol" in name.lower() and isinstance(value, int | float) and value > _MAX_LP_TOLERANCE:
            warnings.append(f"The bound is only as exact as the LP solver's {name} of {value:g}.")
    # In a badly scaled model every unconfirmed LP counts as a failure, which the message reports instead.
    if (failure_count := run.state.statistics.lp_failures) and not badly_scaled:
        warnings.append(f"The LP solver failed on {failure_count} of the LPs. No bound was taken from those.")
    if (
        run.options.lp_solver == "builtin"
        and _get_lp_solver_name(run) == "highs"
        and run.state.statistics.lp_solves
    ):
        warnings.append(
            "The LP solver 'builtin' did not run, so HiGHS solved every LP. Either it is still being "
            "compiled, or it does not take this model or these options."
        )
    if failure_count := run.state.statistics.nlp_failures:
        first_failure = run.state.statistics.first_nlp_failure
        warnings.append(
            f"The NLP solver failed on {failure_count} of {run.state.statistics.nlp_solves} NLPs, "
            "so the design may be worse than it need be."
            + (f" The first failure: {first_failure}" if first_failure else "")
        )
    return warnings


def _create_stats(run: FinishedSearch) -> Stats:
    statistics = run.state.statistics
    return Stats(
        tree_nodes=statistics.tree_nodes,
        lp_solves=statistics.lp_solves,
        nlp_solves=statistics.nlp_solves,
        setup_seconds=run.setup_seconds,
        lp_seconds=statistics.lp_seconds,
        nlp_seconds=statistics.nlp_seconds,
        lp_solver=_get_lp_solver_name(run),
        nlp_solver=get_backend_name(run.options.nlp_backend),
        strategy=run.options.strategy,
        threads=run.threads,
        user_relaxation=run.options.custom_relaxation,
    )


def _create_tree(compiled: CompiledModel, run: FinishedSearch) -> tuple[TreeNode, ...]:
    def format_label(decision: Decision | None) -> str:
        if decision is None:
            return "resumed" if run.options.resume and len(roots) > 1 else "root"
        return format_decision(compiled, decision)

    def convert_areas(scaled_areas: Floats | None) -> dict[Any, float]:
        if scaled_areas is None:
            return {}
        return {
            compiled.truss.members[i].id: float(scaled_areas[i] * area_scale[i])
            for i in np.flatnonzero(scaled_areas > 1e-7)
        }

    area_scale = compiled.scale[compiled.problem.area]
    records = run.state.records[: run.options.record_tree]
    roots = [record for record in records if record.decision is None]
    node_indices: dict[int | None, int] = {record.id: n for n, record in enumerate(records)}
    return tuple(
        TreeNode(
            id=n,
            parent=node_indices.get(record.parent),
            decision=format_label(record.decision),
            bound=to_finite(record.bound * compiled.objective_scale),
            outcome=record.status,
            areas=convert_areas(record.areas),
        )
        for n, record in enumerate(records)
    )


def _get_lp_solver_name(run: FinishedSearch) -> str:
    """Return the name of the LP backend. HiGHS solves the LPs outside the native search."""
    if not run.options.is_native_search_allowed:
        return get_backend_name(run.options.lp_solver)
    return "builtin+highs" if run.state.statistics.native_work else "highs"
