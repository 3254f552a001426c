"""The exact search with the nodes fixed, as one step of the shape optimisation."""

from dataclasses import dataclass, replace
from functools import partial
from math import inf
from typing import Any

from pyomo_truss.limits.resistance import find_nearest_section
from pyomo_truss.plugin.pipeline import solve_truss
from pyomo_truss.problem.truss import Section, Truss
from pyomo_truss.result import MemberArea, Progress, Result
from pyomo_truss.shape.budget import ShapeBudget
from pyomo_truss.shape.design import ShapeDesign

_SETUP_WORK_PER_NONZERO = 5e-5  # work units to build, compile and audit a model
# Energy cuts guide a small search to good layouts. With more forces (members × load cases) than this, they
# would make the root node exceed the work limit.
_MAX_FORCES_FOR_ENERGY_CUTS = 300


@dataclass(frozen=True)
class FixedGeometryResult:
    """The output of one search. `result` is valid only for the node positions of `truss`."""

    truss: Truss
    result: Result
    design: ShapeDesign | None
    warnings: tuple[str, ...]  # `result.warnings`, without those about the design


def search_fixed_geometry(
    truss: Truss,
    budget: ShapeBudget,
    share: float,
    start: ShapeDesign | None = None,
    *,
    report_designs: bool = True,
    for_bound: bool = False,
    prefers_heuristics: bool = False,
) -> FixedGeometryResult:
    """Optimise the layout and the sizes of `truss`, and charge the work to `budget`.

    Args:
        truss: The problem, with its nodes at their fixed positions.
        budget: The limits and the work done so far.
        share: The work limit on each core, as a fraction of `budget.planned_work_units`.
        start: A warm start.
        report_designs: Whether to emit "design" events. It must be False for a problem with relaxed limits.
        for_bound: Whether the lower bound is needed. The search may then use the time reserved for that.
        prefers_heuristics: Whether the heuristics get nearly all the work, since a proof is out of reach.
    """

    start_seconds = budget.elapsed_seconds
    has_deadline = budget.options.time_limit is not None and not for_bound
    deadline = (
        start_seconds + budget.options.parameters.shape_search_time_factor * share * budget.planned_work_units
        if has_deadline
        else inf
    )
    is_overdue = False

    def forward_progress(progress: Progress) -> bool:
        nonlocal is_overdue
        is_overdue |= (
            progress.event == "progress"
            and progress.objective is not None
            and budget.elapsed_seconds > deadline
        )
        if progress.event == "design" and progress.objective is not None and report_designs:
            budget.report_design(progress.objective, progress)
        elif progress.event == "progress":
            budget.emit_event("progress", progress)
        return budget.interrupted or is_overdue

    overrides: dict[str, Any] = {
        "tee": False,
        "logfile": None,
        "callback": forward_progress,
        "node_limit": budget.remaining_node_count,
        "warmstart": start is not None,
        "parameters": replace(budget.options.parameters, compile_grace_seconds=0.0),
    }
    if not for_bound:
        overrides["time_limit"] = budget.move_time_limit
        if prefers_heuristics or len(truss.members) * len(truss.cases) > _MAX_FORCES_FOR_ENERGY_CUTS:
            overrides["without"] = budget.options.without | {"energy"}
        if prefers_heuristics:
            overrides["parameters"] = replace(
                overrides["parameters"], small_problem_columns=0, max_heuristic_share=0.9
            )
    options = budget.options.model_copy(update=overrides)
    work_limit = share * budget.planned_work_units * budget.core_count
    solution = solve_truss(truss, options, budget.start_time, work_limit, partial(_set_warm_start, start))
    result = solution.result

    budget.statistics.add(solution.statistics)
    budget.work_units += (
        solution.statistics.work_units / budget.core_count + _SETUP_WORK_PER_NONZERO * solution.nonzero_count
    )
    budget.setup_seconds = result.stats.setup_seconds - start_seconds
    budget.interrupted |= result.ending == "interrupted" and not is_overdue
    budget.has_timed_out |= result.ending == "time_limit"
    sizes = {truss.member_index[member.id]: _get_section(truss, member) for member in result.members}
    design = None if result.objective is None else ShapeDesign(truss, sizes)
    return FixedGeometryResult(truss, result, design, solution.search_warnings)


def _set_warm_start(start: ShapeDesign | None, model: Any) -> None:
    if start is None:
        return
    for index, member in enumerate(start.truss.members):
        size = start.sizes.get(index)
        model.A[member.id].set_value(size.area if size else 0.0, skip_validation=True)
        model.y[member.id].set_value(int(size is not None))
        for section_index, section in enumerate(start.truss.catalogues[index]):
            model.z[member.id, section_index].set_value(int(section == size))


def _get_section(truss: Truss, member: MemberArea) -> Section:
    if member.section is not None:
        return truss.sections[truss.section_index[member.section]]
    index = truss.member_index[member.id]
    return (
        find_nearest_section(truss, index, member.area)
        if truss.catalogues[index]
        else Section(None, member.area)
    )
