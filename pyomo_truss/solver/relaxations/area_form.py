"""Selection of the LP over size options: whether a problem uses it, and with which rows."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_truss.mechanics.arrays import Floats, Indices
from pyomo_truss.solver.program import CompiledProblem
from pyomo_truss.solver.program.rows import can_be_violated
from pyomo_truss.solver.program.size_options import SizeOptions
from pyomo_truss.solver.relaxations.compact import CompactForm
from pyomo_truss.solver.relaxations.compliance import ComplianceForm, with_compliance
from pyomo_truss.solver.relaxations.implied import is_lean, select_plastic_rows
from pyomo_truss.solver.relaxations.linear import RelaxationContext
from pyomo_truss.solver.separators.benders import BendersSeparator
from pyomo_truss.solver.separators.ellipsoid import Ellipsoid

_MIN_FORCES_PER_GROUP = 3  # With fewer, the elastic LP is hardly larger, and it also tightens the stresses.
_MAX_CONTINUOUS_AREA = 1e4


@dataclass(frozen=True)
class AreaForm:
    """The data of `AreaRelaxation` that all threads of a search share."""

    form: CompactForm | ComplianceForm
    table: SizeOptions
    equilibrium: Floats | None  # B of the members and springs, or None if work cuts are disabled
    decision_columns: Indices  # the integer columns and the user's columns, except those of sections
    has_benders_cuts: bool  # whether `BendersSeparator` replaces the forces


def create_area_form(context: RelaxationContext, compact: CompactForm) -> AreaForm | None:
    """Return the `AreaForm`, or None if another LP is preferable or the problem is badly scaled."""
    problem, settings = context.problem, context.settings
    box = problem.box.copy()
    if context.is_badly_scaled or settings.plugins.relaxation or not context.propagator.tighten(box):
        return None
    has_work_cuts = settings.is_enabled("area_cuts") and Ellipsoid.is_applicable(problem)
    is_sizing = has_work_cuts and np.array_equal(*box[:, problem.exists])
    group_count = len(np.unique(compact.position[problem.area]))
    parameters = settings.parameters
    override = parameters.use_area_relaxation
    if not (_is_preferable(problem, is_sizing, group_count) if override is None else override):
        return None
    needs_forces = (
        problem.cost[problem.force].any()
        or problem.cost[problem.displacement].any()
        or any(handler.cuts_have_forces for handler in problem.handlers)
    )
    # With slack members, a violated work cut is not always found.
    are_work_cuts_sufficient = (
        is_sizing and group_count <= parameters.max_groups_without_forces and not problem.has_slack
    )
    has_benders_cuts = (
        has_work_cuts
        and not (are_work_cuts_sufficient or needs_forces)
        and problem.force.size >= parameters.min_forces_per_group_for_benders * group_count
        and BendersSeparator.is_applicable(problem)
        and not problem.find_rows_with(problem.elastic_columns).any()
    )
    if has_benders_cuts or (are_work_cuts_sufficient and not needs_forces):
        rows = select_plastic_rows(problem, context.rows, lean=False)
        compact = CompactForm(context, rows[can_be_violated(rows, box)], lean=True, has_forces=False)
    elif equilibrium := context.invariant_rows:
        lean = is_lean(problem, settings)
        rows = select_plastic_rows(problem, context.rows, lean)
        compact = CompactForm(context, rows, lean, equilibrium=equilibrium)
    form = with_compliance(context, compact)
    is_decision = (problem.integer | problem.user_columns) & ~problem.create_mask(problem.catalogue.column)
    elements = sparse.hstack([problem.equilibrium, problem.assembler.spring_equilibrium], format="csr")
    return AreaForm(
        form,
        SizeOptions(problem, form.position, form.size),
        equilibrium=elements.toarray() if has_work_cuts else None,
        decision_columns=np.flatnonzero(is_decision),
        has_benders_cuts=has_benders_cuts,
    )


def _is_preferable(problem: CompiledProblem, is_sizing: bool, group_count: int) -> bool:
    """Return True for catalogues, and for continuous areas if they cannot buckle and the LP gets smaller."""
    continuous = np.delete(np.arange(len(problem.area)), problem.catalogue.member)
    return not len(continuous) or bool(
        is_sizing
        and problem.force.size >= _MIN_FORCES_PER_GROUP * group_count
        and np.isinf(problem.buckling[continuous]).all()
        and problem.max_area[continuous].max() <= _MAX_CONTINUOUS_AREA
    )
