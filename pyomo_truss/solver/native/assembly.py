"""Convert a `NativeFormulation` to the arrays that the native functions take."""

from typing import Any

import numpy as np
from scipy import sparse

from pyomo_truss.mechanics.factorisation import pad_columns
from pyomo_truss.solver.native import arrays
from pyomo_truss.solver.native.arrays import BINARY, GROUP, JOINT, UNBRANCHED, Ints, KnapsackRows
from pyomo_truss.solver.native.forms import NativeFormulation, compute_slack_bounds
from pyomo_truss.solver.program import CompiledProblem

_STACK_DEPTH = 64  # levels. When the stack is full, the top node is returned to Python.
_COST_PERTURBATION = 1e-7  # Random perturbations of this size break ties, which prevents stalling.
_MAXWELL_MULTIPLIER_RATIO = 0.7  # the multiplier of Maxwell's rule, relative to the minimum cost of a member
# The tangent points of a quadratic cost, as multiples of the force for which an area is optimal.
_TANGENT_POINTS = np.array([-3, -2, -1.5, -1.2, -1, -0.8, -0.5, 0, 0.5, 0.8, 1, 1.2, 1.5, 2, 3])


def create_native_problem(
    formulation: NativeFormulation, problem: CompiledProblem, knapsacks: KnapsackRows
) -> arrays.NativeProblem:
    """Return the arrays of `formulation`, with one slack column appended for each row."""
    row_count, option_count = len(formulation.rows), formulation.bounds.shape[2]
    matrix = sparse.hstack([formulation.rows.matrix, -sparse.eye_array(row_count)], format="csr")
    slack_bounds = compute_slack_bounds(formulation)[:, :, None].repeat(option_count, 2)
    lower, upper = np.concatenate([formulation.bounds, slack_bounds], axis=1)
    lp = arrays.NativeLP(
        csr=convert_matrix(matrix),
        csc=convert_matrix(matrix.tocsc()),
        row_magnitude=abs(matrix) @ np.maximum(-lower, upper).max(axis=1),
        choice=np.r_[formulation.choice, np.zeros(row_count, np.int64)],
        lower=lower.T.copy(),
        upper=upper.T.copy(),
        quadratic_cost=formulation.quadratic_cost.T.copy(),
        cost=np.r_[formulation.cost, np.zeros(row_count)],
        option_cost=formulation.option_cost.T.copy(),
        constant=float(formulation.constant),
    )
    points = _create_cost_points(lp, formulation.choices.option_counts)
    return arrays.NativeProblem(lp, points, knapsacks, _create_truss_arrays(formulation, problem, knapsacks))


def convert_matrix(matrix: sparse.sparray) -> arrays.CompressedMatrix:
    return arrays.CompressedMatrix(
        matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data.astype(float)
    )


def _create_cost_points(lp: arrays.NativeLP, option_counts: Ints) -> arrays.CostPoints:
    """Divide the cost of each choice equally among its columns, and replace quadratic costs by tangents."""
    column_count = len(lp.cost)
    columns_per_choice = np.bincount(lp.choice, minlength=len(option_counts))
    cost = (lp.option_cost / np.maximum(columns_per_choice, 1)).T[lp.choice, :, None]
    lower, upper = lp.lower.T[:, :, None], lp.upper.T[:, :, None]
    z = np.concatenate([lower, upper], axis=2)  # (column, option, point)
    if lp.quadratic_cost.size:
        quadratic = np.pad(lp.quadratic_cost.T, [(0, len(lp.row_magnitude)), (0, 0)])[:, :, None]
        tangent_z = _TANGENT_POINTS * np.sqrt(
            np.divide(np.abs(cost), quadratic, out=np.zeros(quadratic.shape), where=quadratic > 0)
        )
        z = np.concatenate([z, np.clip((tangent_z[..., 1:] + tangent_z[..., :-1]) / 2, lower, upper)], axis=2)
        tangents = tangent_z[..., None, :] * (2 * z[..., None] - tangent_z[..., None, :])
        cost = cost + quadratic * tangents.max(axis=3)
    # A negative perturbation keeps the true reduced cost of a basic column positive, so that a large upper
    # bound does not weaken the dual bound.
    is_structural = np.arange(column_count) < column_count - len(lp.row_magnitude)
    noise = np.random.default_rng(0).uniform(0.5, 1, column_count) * is_structural
    cost = cost + (lp.cost - _COST_PERTURBATION * noise)[:, None, None] * z

    column, option = np.indices(z.shape)[:2]
    is_option = option < option_counts[lp.choice][column]
    table = np.unique(np.c_[column[is_option], z[is_option], cost[is_option], option[is_option]], axis=0)
    return arrays.CostPoints(
        start=np.searchsorted(table[:, 0], np.arange(column_count + 1)),
        z=table[:, 1].copy(),
        cost=table[:, 2].copy(),
        option=table[:, 3].astype(np.int64),
        columnless_choices=np.flatnonzero((columns_per_choice == 0) & lp.option_cost.any(axis=0)),
    )


def _create_truss_arrays(
    formulation: NativeFormulation, problem: CompiledProblem, knapsacks: KnapsackRows
) -> arrays.TrussArrays:
    choices = formulation.choices
    groups, joints = choices.of_column[problem.exists], choices.of_column[problem.node_exists]
    # Branching on a joint is useful only if its existence (option 1) has a cost or is in a knapsack row.
    is_in_knapsack = np.isin(joints, knapsacks.choice[knapsacks.option_mask == 0b10])
    kind = np.full(len(choices), BINARY)
    kind[joints] = np.where(is_in_knapsack | (problem.cost[problem.node_exists] != 0), JOINT, UNBRANCHED)
    kind[0], kind[groups] = UNBRANCHED, GROUP
    area = np.ones(choices.is_option.shape)
    maxwell_multiplier = 0.0
    if len(formulation.column_area):
        area[groups, 1] = problem.min_area
    else:
        area[groups] = choices.get_option_values(problem.area)
        if problem.require_stable:
            member_costs = formulation.option_cost[groups, 1] / np.bincount(groups)[groups]
            maxwell_multiplier = _MAXWELL_MULTIPLIER_RATIO * max(member_costs.min(), 0)
    dofs, cosines = pad_columns(problem.equilibrium[~problem.is_sprung])
    dof_choices = joints[problem.dof_nodes[~problem.is_sprung]]
    return arrays.TrussArrays(
        member_choice=groups,
        end_choices=joints[problem.ends],
        dofs=np.maximum(dofs, 0),
        cosines=cosines,
        dof_choice=dof_choices,
        dof_count=np.bincount(dof_choices, minlength=len(choices)),
        kind=kind,
        area=area,
        column_area=formulation.column_area,
        require_stable=bool(problem.require_stable),
        maxwell_multiplier=float(maxwell_multiplier),
    )


def allocate_workspace(problem: arrays.NativeProblem) -> arrays.Workspace:
    """Allocate the arrays of one thread. The operating system commits memory only to the levels in use."""
    row_count, column_count = len(problem.lp.row_magnitude), len(problem.lp.cost)
    option_count, choice_count = problem.lp.option_cost.shape
    dof_count = len(problem.truss.dof_choice)
    hull_shape = column_count, np.diff(problem.points.start).max() + 1
    padded_row_count = -(-row_count // 8) * 8  # a whole number of cache lines, for vector instructions
    bases = arrays.SimplexBasis(
        **allocate_arrays(float, (_STACK_DEPTH, row_count, padded_row_count), "inverse"),
        **allocate_arrays(float, (_STACK_DEPTH, padded_row_count), "value"),
        **allocate_arrays(float, (_STACK_DEPTH, row_count), "lower", "upper", "weight"),
        **allocate_arrays(float, (_STACK_DEPTH, column_count), "price", "z", "left_slope", "right_slope"),
        **allocate_arrays(np.int64, (_STACK_DEPTH, row_count), "basic_column"),
        **allocate_arrays(np.int64, (_STACK_DEPTH, column_count), "vertex", "hull_key"),
        **allocate_arrays(np.int64, (_STACK_DEPTH, 1), "pivot_count"),
    )
    return arrays.Workspace(
        arrays.NodeStack(
            bases,
            **allocate_arrays(np.int64, (_STACK_DEPTH, choice_count), "domain", "propagated_domain"),
            **allocate_arrays(np.int64, _STACK_DEPTH, "branch"),
            **allocate_arrays(float, (_STACK_DEPTH, len(problem.knapsacks.limit)), "slack"),
            **allocate_arrays(float, _STACK_DEPTH, "bound", "distance"),
        ),
        arrays.Hulls(
            **allocate_arrays(np.int64, column_count, "key"),
            **allocate_arrays(np.int64, hull_shape, "option"),
            **allocate_arrays(float, hull_shape, "z", "cost", "slope"),
        ),
        arrays.CandidateTable(
            **allocate_arrays(np.int64, choice_count, "choice", "down_mask", "branch"),
            **allocate_arrays(float, (choice_count, 2), "distance", "gain"),
            **allocate_arrays(float, choice_count, "score"),
            **allocate_arrays(float, 2 * choice_count * option_count + 2, "pseudocost", "observation_count"),
        ),
        arrays.Scratch(
            **allocate_arrays(np.int64, column_count, "hull_key", "ratio_columns"),
            **allocate_arrays(float, column_count, "reduced_cost", "pivot_row", "ratios", "column_buffer"),
            **allocate_arrays(np.int64, row_count, "inverse_row_indices"),
            **allocate_arrays(float, padded_row_count, "inverse_row", "pivot_column", "row_buffer"),
            **allocate_arrays(float, (option_count, choice_count), "option_terms"),
            **allocate_arrays(np.int64, choice_count, "rounded", "is_candidate"),
            **allocate_arrays(float, choice_count, "area"),
            **allocate_arrays(np.int64, (2, choice_count), "option_range"),
            **allocate_arrays(float, (2, choice_count), "choice_buffers"),
            **allocate_arrays(float, (dof_count, dof_count), "stiffness"),
            **allocate_arrays(float, dof_count, "mechanism"),
        ),
        **allocate_arrays(np.int64, 3, "counters"),
    )


def allocate_arrays(dtype: type, shape: int | tuple[int, ...], *names: str) -> dict[str, Any]:
    """Return a zero array for each of `names`, aligned to its own cache lines to prevent false sharing.

    `dtype` has 8 bytes and a cache line has 64, so 16 extra elements cover the padding at both ends.
    """
    size = int(np.prod(shape))
    buffers: dict[str, np.ndarray] = {name: np.zeros(size + 16, dtype) for name in names}
    return {
        name: buffer[-buffer.ctypes.data % 64 // 8 :][:size].reshape(shape)
        for name, buffer in buffers.items()
    }
