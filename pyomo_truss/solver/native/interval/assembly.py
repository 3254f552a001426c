"""Convert a problem and its `ForceSpace` to the arrays of the interval search."""

import zlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pyomo_truss.mechanics.arrays import Floats, Indices
from pyomo_truss.solver.native.arrays import Ints
from pyomo_truss.solver.native.assembly import allocate_arrays, convert_matrix
from pyomo_truss.solver.native.choices import Choices
from pyomo_truss.solver.native.interval import arrays
from pyomo_truss.solver.program import VariableBounds
from pyomo_truss.solver.program.invariants import ForceSpace
from pyomo_truss.solver.tolerances import ABSENT_ELONGATION_RATIO, BOUND_MARGIN, DUAL_BOUND_ERROR

_STACK_DEPTH = 64  # levels. When the stack is full, the top node is returned to Python.
_LANE_COUNT = 16


@dataclass(frozen=True)
class IntervalFormulation:
    """Minimise `constant` + Σ `cost` over the options that `problem` allows.

    Attributes:
        cost: Shape (choice, option). The minimum of each choice is 0.
        force: Shape (row, option, 2): the intervals at the root.
        suffix_starts: The positions in `problem.order` at which a suffix starts, descending to 0.
    """

    problem: arrays.IntervalProblem
    choices: Choices
    domain: Ints
    force: Floats
    cost: Floats
    constant: float
    suffix_starts: tuple[int, ...]

    @cached_property
    def digest(self) -> int:
        """Identifies the rows. Another machine may select other pivots, and so have other intervals."""
        rows = self.problem.rows
        return zlib.crc32(b"".join(array.tobytes() for array in (rows.offset, rows.pivot, *rows.basis)))

    @property
    def objective_upper_bound(self) -> float:
        """A strict upper bound on the objective of every design."""
        return self.constant + 1.01 * float(self.cost.max(axis=1).sum()) + 1

    def compute_costs(self, values: Floats) -> Floats:
        """Return the cost of each choice in the design with these `values`, of shape (column,)."""
        domain = self.choices.to_domains(np.array([values, values]))
        return np.where(domain[:, None] >> np.arange(self.cost.shape[1]) & 1, self.cost, 0).max(axis=1)

    def create_objective(self, start: int, suffix_bound: Floats) -> arrays.Objective:
        """Return the objective of the suffix from position `start` on. The other choices are relaxed."""
        is_in_suffix = np.isin(np.arange(len(self.cost)), self.problem.order[start:])
        return arrays.Objective(
            cost=self.cost * is_in_suffix[:, None],
            suffix_bound=np.where(np.arange(len(suffix_bound)) > start, suffix_bound, 0.0),
            is_branched=(is_in_suffix & (np.diff(self.problem.rows.start) > 0)).astype(np.int64),
        )


def create_formulation(space: ForceSpace, root: VariableBounds) -> IntervalFormulation | None:
    """Return the formulation within `root`, or None if the objective has a variable that is no choice."""
    problem = space.groups.problem
    choices = Choices(problem, root, space.groups)
    omitted = np.flatnonzero(problem.cost * (choices.of_column == 0))
    if (root[0, omitted] != root[1, omitted]).any():
        return None
    cost = choices.compute_option_costs(problem.cost)
    domain = choices.to_domains(root)
    is_allowed = domain[:, None] >> np.arange(cost.shape[1]) & 1 == 1
    min_cost = cost.min(axis=1, where=is_allowed, initial=cost.max())

    member = np.repeat(np.arange(len(problem.area)), len(space.cases))
    keys, row = np.unique(
        (1 + space.groups.of_member[member]) * len(member) + space.representative, return_inverse=True
    )
    row_choice, representative = np.divmod(keys, len(member))
    area = np.zeros(cost.shape)
    area[1 : 1 + len(space.groups)] = choices.get_option_values(problem.area[space.groups.leader])
    unit_flexibility = np.bincount(row, 1 / problem.stiffness[member])
    flexibility = unit_flexibility[:, None] / np.where(area, area, np.inf)[row_choice]
    weight = np.zeros((len(cost), len(row_choice)))
    weight[1 : 1 + len(space.groups)] = space.weight[representative].T
    rows = arrays.ForceRows(
        start=np.searchsorted(row_choice, np.arange(len(cost) + 1)),
        choice=row_choice,
        offset=space.offset[representative],
        weight=convert_matrix(sparse.csr_array(weight)),
        basis=convert_matrix(sparse.csr_array(space.basis[representative])),
        pivot=row[space.pivots],
        area=area,
        flexibility=flexibility,
    )

    limits = _compute_force_limits(space, cost.shape[1])
    lower, upper = np.full((2, *flexibility.shape), [[[-np.inf]], [[np.inf]]])
    np.maximum.at(lower, row, limits[0])
    np.minimum.at(upper, row, limits[1])
    np.bitwise_and.at(domain, row_choice, (lower <= upper) @ (1 << np.arange(cost.shape[1])))
    order, suffix_starts = _order_choices(space, len(cost))
    group_nodes = sparse.csr_array(
        (np.ones(problem.ends.size), (np.repeat(1 + space.groups.of_member, 2), problem.ends.ravel())),
        shape=(len(cost), len(problem.node_exists)),
    )
    return IntervalFormulation(
        arrays.IntervalProblem(
            rows,
            _compute_error_bounds(space, rows, row, np.abs(limits).max(axis=0)),
            choices.create_knapsack_rows(problem.rows),
            order,
            convert_matrix(group_nodes @ group_nodes.T),
        ),
        choices,
        domain,
        force=np.stack([upper + lower, upper - lower], axis=2) / 2,
        cost=(cost - min_cost[:, None]) * is_allowed,
        constant=float(min_cost.sum() + problem.cost[omitted] @ root[0, omitted]),
        suffix_starts=suffix_starts,
    )


def _compute_force_limits(space: ForceSpace, option_count: int) -> Floats:
    """Return the range of each projected force times its sign, of shape (2, force, option)."""
    problem = space.groups.problem
    member = problem.catalogue.member
    limits: Floats = np.zeros((2, len(problem.area), len(space.cases), option_count))
    option = 1 + np.arange(len(member)) - space.groups.entry[member, 0]
    for side in range(2):
        limits[side, member, :, option] = problem.capacity.force_ranges[side][:, space.cases]
    limits = limits.reshape(2, -1, option_count)
    margin = space.error[:, None] + BOUND_MARGIN * np.abs(limits)
    limits = np.array([limits[0] - margin[0], limits[1] + margin[1]])
    return np.where(space.sign[:, None] > 0, limits, -limits[::-1])


def _compute_error_bounds(
    space: ForceSpace, rows: arrays.ForceRows, row: Indices, max_force: Floats
) -> arrays.ErrorBounds:
    """`row` has the row of each force of `space`, and `max_force` has shape (force, option)."""
    problem = space.groups.problem
    area = rows.area[rows.choice[row]]
    flexibility = 1 / np.repeat(problem.stiffness, len(space.cases))[:, None] / np.where(area, area, np.inf)
    max_elongation = ABSENT_ELONGATION_RATIO * (flexibility * max_force).max()
    max_force = max_force.max(axis=1)
    magnitude = np.abs(space.offset) + np.abs(space.weight) @ rows.area.max(axis=1)[1 : 1 + len(space.groups)]
    magnitude += np.abs(space.basis) @ max_force[space.pivots] + max_force
    force_error = space.error + DUAL_BOUND_ERROR * magnitude
    elongation_error = np.bincount(row, flexibility.max(axis=1) * force_error)
    return arrays.ErrorBounds(
        force=np.bincount(row, DUAL_BOUND_ERROR * magnitude).astype(float),
        elongation=np.array([elongation_error, elongation_error + np.bincount(row) * max_elongation]),
        self_stress=max_elongation * space.basis_error.sum(axis=0),
    )


def _order_choices(space: ForceSpace, choice_count: int) -> tuple[Ints, tuple[int, ...]]:
    """Return the choices in the order of `IntervalProblem.order`, and the start of each suffix.

    The groups at one distance from the supports form a layer, and a suffix starts at each layer.
    """
    groups = space.groups
    problem = groups.problem
    node_count, axis_count = problem.coordinates.shape
    is_support = np.bincount(problem.dof_nodes, minlength=node_count) < axis_count
    graph = problem.incidence @ problem.incidence.T
    distance = dijkstra(graph, indices=np.flatnonzero(is_support), unweighted=True, min_only=True)
    distance = np.minimum(distance, len(distance))[problem.ends].sum(axis=1)
    layer = np.full(choice_count, np.inf)
    layer[1 : 1 + len(groups)] = np.rint(groups.sum_by_group(distance) / groups.counts)
    order = np.argsort(-layer, kind="stable")
    starts = np.unique(layer[order], return_index=True)[1]
    return order, (*map(int, starts[:-2]), 0)


def allocate_workspace(problem: arrays.IntervalProblem) -> arrays.IntervalWorkspace:
    """Allocate the arrays of one thread."""
    row_count, dimension = len(problem.rows.offset), len(problem.rows.pivot)
    choice_count, option_count = problem.rows.area.shape
    variable_count = row_count + dimension
    workspace = arrays.IntervalWorkspace(
        arrays.IntervalStack(
            **allocate_arrays(np.int64, (_STACK_DEPTH, choice_count), "domain", "propagated_domain"),
            **allocate_arrays(float, (_STACK_DEPTH, len(problem.knapsacks.limit)), "slack"),
            **allocate_arrays(float, (_STACK_DEPTH, row_count, option_count, 2), "force"),
            **allocate_arrays(np.int64, _STACK_DEPTH, "branch"),
            **allocate_arrays(float, _STACK_DEPTH, "parent_size"),
        ),
        arrays.Impacts(
            **allocate_arrays(float, 2 * choice_count * option_count, "mean", "observation_count")
        ),
        arrays.LinearModel(
            **allocate_arrays(np.int64, 1, "equation_count"),
            **allocate_arrays(float, (max(dimension, 1), dimension), "stresses", "equations", "information"),
            **allocate_arrays(float, row_count, "reference", "precision"),
            **allocate_arrays(float, (3, dimension, dimension), "buffers"),
        ),
        arrays.Identities(
            **allocate_arrays(np.int64, _LANE_COUNT, "target"),
            **allocate_arrays(float, (variable_count, _LANE_COUNT), "multiplier"),
            **allocate_arrays(float, (row_count, _LANE_COUNT), "stress"),
            **allocate_arrays(float, (dimension, _LANE_COUNT), "coordinates"),
            **allocate_arrays(float, (choice_count, option_count, 2, _LANE_COUNT), "term"),
            **allocate_arrays(float, (choice_count, 2, _LANE_COUNT), "term_range"),
            **allocate_arrays(float, (2, _LANE_COUNT), "total_range", "constant"),
            **allocate_arrays(float, _LANE_COUNT, "margin"),
        ),
        arrays.FeasibilityLP(
            **allocate_arrays(float, (dimension, variable_count), "tableau"),
            **allocate_arrays(np.int64, dimension, "nonbasic"),
            **allocate_arrays(float, dimension, "reduced_cost", "ratio", "row_stress"),
            **allocate_arrays(float, variable_count, "lower", "upper", "value", "squared_norm"),
            **allocate_arrays(float, row_count, "offset"),
            **allocate_arrays(float, (choice_count, option_count, 2, dimension), "work_range"),
            **allocate_arrays(float, (choice_count, 2, dimension), "group_work_range"),
            **allocate_arrays(np.int64, choice_count, "options"),
        ),
        arrays.DualSolution(
            **allocate_arrays(float, 1, "bound"),
            **allocate_arrays(float, (choice_count, option_count), "reduced_cost", "cover"),
            **allocate_arrays(np.int64, choice_count, "selected"),
        ),
        **allocate_arrays(np.int64, choice_count, "is_changed", "is_target"),
        **allocate_arrays(np.int64, 3, "counters"),
    )
    workspace.impacts.mean[:] = 1  # so that every branch is tried
    return workspace
