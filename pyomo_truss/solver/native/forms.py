"""The two LP formulations of the native search. Each omits rows of the problem, and so is a relaxation."""

from dataclasses import dataclass, field, replace
from math import inf

import numpy as np
from scipy import sparse

from pyomo_truss.backends.protocols import Rows
from pyomo_truss.mechanics.arrays import Floats, Indices
from pyomo_truss.solver.native.arrays import MAX_OPTIONS, Ints
from pyomo_truss.solver.native.choices import Choices
from pyomo_truss.solver.program import CompiledProblem, VariableBounds
from pyomo_truss.solver.program.groups import group_identical_members
from pyomo_truss.solver.program.rows import compute_activity_range
from pyomo_truss.solver.propagation.linear import RowPropagator
from pyomo_truss.solver.relaxations.compact import CompactForm

_MAX_ROWS = 700  # With more rows, a dense inverse is slower than a sparse factorisation.
_MAX_FORCE_OPTIONS = 200_000  # forces × sections. A larger setup takes seconds, and cannot be interrupted.
_MAX_COLUMN_BOUND = 1e5  # With larger bounds on a column, the dual bound is inaccurate.


@dataclass(frozen=True)
class NativeFormulation:
    """Minimise constant + Σ option_cost + Σ (cost·z + quadratic_cost·z²) subject to `rows`.

    Each column z belongs to a choice, and its `bounds` depend on the selected option.
    """

    choices: Choices
    rows: Rows
    choice: Ints  # (column,)
    bounds: Floats  # (2, column, option)
    cost: Floats  # (column,)
    option_cost: Floats  # (choice, option)
    constant: float
    column_area: Floats = field(default_factory=lambda: np.empty(0))  # See `TrussArrays`.
    quadratic_cost: Floats = field(default_factory=lambda: np.empty((0, 0)))  # (column, option), or empty

    @property
    def objective_upper_bound(self) -> float:
        """A strict upper bound on the objective of every design. It ignores `quadratic_cost`."""
        max_column_cost = np.abs(self.cost) @ np.abs(self.bounds).max(axis=(0, 2))
        return float(
            1 + 1.01 * (max_column_cost + np.abs(self.option_cost).max(1).sum() + abs(self.constant))
        )


def create_force_formulation(
    problem: CompiledProblem,
    root: VariableBounds,
    cases: Indices | None = None,
    invariant_rows: Rows | None = None,
) -> NativeFormulation | None:
    """Return the formulation for catalogues, with one column for the force of each member in each of `cases`.

    Its rows are the user's rows on forces, and equilibrium or `invariant_rows`, which imply it. The capacity
    of a section is a column bound.
    Return None unless every member has a catalogue, and the objective contains only choices and forces.
    """
    groups = group_identical_members(problem)
    section_count = groups.entry.shape[1]
    is_too_large = section_count >= MAX_OPTIONS or problem.force.size * section_count > _MAX_FORCE_OPTIONS
    if is_too_large or not groups.has_catalogue.all():
        return None
    choices = Choices(problem, root, groups)
    member, area = problem.catalogue.member, problem.catalogue.area
    # The strain energy of one member cannot exceed the compliance limit.
    max_force = np.sqrt(problem.compliance_limits * (problem.stiffness[member] * area)[:, None])
    forces = np.clip(problem.capacity.force_ranges, -max_force, max_force)
    if cases is None:
        cases = np.flatnonzero((np.abs(forces) <= _MAX_COLUMN_BOUND).all(axis=(0, 1)))
    bounds: Floats = np.zeros((2, len(cases), len(problem.area), choices.values.shape[1]))
    option = 1 + np.arange(len(member)) - groups.entry[member, 0]
    bounds[:, :, member, option] = np.sort(forces[:, :, cases], axis=0).transpose(0, 2, 1)
    columns, bounds = problem.force[:, cases].T.ravel(), bounds.reshape(2, -1, bounds.shape[-1])

    if problem.has_self_weight:  # The equilibrium rows then contain the areas.
        areas = choices.get_option_values(problem.area)
        columns, bounds = np.r_[columns, problem.area], np.concatenate([bounds, [areas, areas]], axis=1)
    is_column = problem.create_mask(columns)
    force_rows = problem.rows[problem.find_rows_with(problem.create_mask(problem.force))]
    rows = Rows.stack([invariant_rows or problem.equilibrium_rows, force_rows])
    rows = rows[rows.magnitudes @ ~is_column == 0]

    cost = problem.cost * (choices.of_column == 0)
    omitted = np.flatnonzero(cost * ~is_column)  # An omitted column with a cost must be fixed.
    if not (len(cases) and len(rows) <= _MAX_ROWS and (root[0, omitted] == root[1, omitted]).all()):
        return None
    return NativeFormulation(
        choices,
        Rows(sparse.csr_array(rows.matrix[:, columns]), rows.lower, rows.upper),
        choice=np.resize(1 + groups.of_member, len(columns)).astype(np.int64),
        bounds=bounds,
        cost=cost[columns],
        option_cost=choices.compute_option_costs(problem.cost),
        constant=float(cost[omitted] @ root[0, omitted]),
    )


def add_compliance_penalty(
    formulation: NativeFormulation, problem: CompiledProblem, case: int, forces: Floats
) -> NativeFormulation:
    """Return the force formulation of one `case` with the row Σ N²/(k·A) ≤ C dualised into its objective.

    The Lagrange multiplier is the optimal one for continuous areas under `forces`, of shape (member,).
    """
    limit = problem.compliance_limits[case]
    area_cost = np.maximum(problem.cost[problem.area], 0)
    multiplier = (np.abs(forces) @ np.sqrt(area_cost / problem.stiffness) / limit) ** 2
    stiffness = problem.stiffness[:, None] * formulation.choices.get_option_values(problem.area)
    quadratic_cost = np.divide(multiplier, stiffness, out=np.zeros(stiffness.shape), where=stiffness > 0)
    return replace(
        formulation, quadratic_cost=quadratic_cost, constant=formulation.constant - multiplier * limit
    )


def create_compact_formulation(
    problem: CompiledProblem, root: VariableBounds, compact: CompactForm
) -> NativeFormulation | None:
    """Return the formulation for any areas: the compact plastic LP, without the rows on unbounded columns.

    Return None if it is too large, or if the objective contains an unbounded or an elastic column.
    """
    if len(compact.rows) > _MAX_ROWS or problem.cost[problem.elastic_columns].any():
        return None
    root_bounds = compact.transform_bounds(root)
    propagator = RowPropagator(compact.rows, np.zeros(compact.size, bool), root_bounds, safe=True)
    if propagator.tighten(root_bounds) is None or (root_bounds[0] > root_bounds[1]).any():
        return None
    is_bounded = (np.abs(root_bounds) <= _MAX_COLUMN_BOUND).all(axis=0)
    if compact.cost[~is_bounded].any():
        return None

    choices = Choices(problem, root)
    choice = np.zeros(compact.size, np.int64)
    bounds = np.repeat(np.where(is_bounded, root_bounds, 0.0)[:, :, None], 2, axis=2)
    binaries = compact.position[choices.columns]
    choice[binaries], bounds[:, binaries] = choices.of_column[choices.columns], [0, 1]
    has_member = compact.exists_of >= 0  # These columns are 0 if their member is absent.
    choice[has_member], bounds[:, has_member, 0] = choice[compact.exists_of[has_member]], 0
    column_area = np.zeros(compact.size)
    column_area[binaries] = column_area[compact.position[problem.area]] = 1
    column_area[compact.position[problem.exists]] = problem.min_area
    rows = compact.rows[compact.rows.magnitudes @ ~is_bounded == 0]
    if compact.is_lean:
        # The lean LP can lower y of a continuous area to 0 at no cost, so an upper limit on a sum of those,
        # as for crossing members, barely raises the bound. Propagation enforces it.
        is_free = np.zeros(compact.size, bool)
        is_free[compact.position[np.delete(problem.exists, problem.catalogue.member)]] = True
        rows = rows[(rows.lower > -inf) | (rows.magnitudes @ ~is_free + (rows.matrix < 0) @ is_free > 0)]
    return NativeFormulation(
        choices, rows, choice, bounds, compact.cost, np.zeros((len(choices), 2)), 0.0, column_area
    )


def compute_slack_bounds(formulation: NativeFormulation) -> Floats:
    """Return the row bounds, of shape (2, row), with each infinite one replaced by a redundant finite one."""
    rows, bounds = formulation.rows, formulation.bounds
    min_activity, max_activity = compute_activity_range(
        rows.matrix, np.array([bounds[0].min(1), bounds[1].max(1)])
    )
    lower = np.where(rows.lower > -inf, rows.lower, np.minimum(min_activity, rows.upper) - 1)
    return np.array([lower, np.where(rows.upper < inf, rows.upper, np.maximum(max_activity, lower) + 1)])
