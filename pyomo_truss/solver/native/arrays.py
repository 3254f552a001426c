"""The data of the native search, as named tuples of arrays.

A *choice* is a discrete variable: the section of a group, or a binary. Its *domain* is a bit mask of the
options that a node allows. Option 0 always means "absent" or zero. A node is one domain for each choice.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyomo_truss.mechanics.arrays import Floats

Ints = NDArray[np.int64]

MAX_OPTIONS = 62  # A domain is a signed 64-bit integer, and a hull key needs one more bit.
ABSENT = 1  # the domain that contains only option 0
GROUP, JOINT, BINARY, UNBRANCHED = range(4)  # the kinds of choice. UNBRANCHED is never branched on.
# The indices into `Workspace.counters`. An operation is about one multiply-add.
NODE_COUNT, LP_COUNT, OPERATION_COUNT = range(3)


class CompressedMatrix(NamedTuple):
    """A CSR or CSC matrix. With unsigned indices, Numba omits its test for negative ones."""

    indptr: NDArray[np.uint32]
    indices: NDArray[np.uint32]
    data: Floats


class NativeLP(NamedTuple):
    """Minimise constant + Σ option_cost + Σ (cost·z + quadratic_cost·z²), subject to M·z = 0.

    Each column z belongs to a choice, and lies between `lower` and `upper` of the selected option. The last
    columns are the slacks, for which M is −I.
    """

    csr: CompressedMatrix  # M
    csc: CompressedMatrix  # M
    row_magnitude: Floats  # (row,): an upper bound on Σ|M·z|
    choice: Ints  # (column,)
    lower: Floats  # (option, column)
    upper: Floats  # (option, column)
    quadratic_cost: Floats  # (option, column), or empty if the objective is linear
    cost: Floats  # (column,)
    option_cost: Floats  # (option, choice)
    constant: float


class CostPoints(NamedTuple):
    """Points (z, cost) of each column, sorted by z. The allowed points' lower convex hull is its cost."""

    start: Ints  # (column + 1,): the index of the first point of each column
    z: Floats  # (point,)
    cost: Floats  # (point,), including the column's fraction of the `option_cost` of its choice
    option: Ints  # (point,)
    columnless_choices: Ints  # the choices that have an `option_cost` but no column


class KnapsackRows(NamedTuple):
    """Rows Σ weight·[the option of `choice` is in `option_mask`] ≤ limit, with positive weights."""

    row_start: Ints  # (row + 1,): the index of the first term of each row
    choice: Ints  # (term,)
    option_mask: Ints  # (term,)
    weight: Floats  # (term,)
    limit: Floats  # (row,)
    max_weight: Floats  # (row,)
    row: Ints  # (term,)
    choice_start: Ints  # (choice + 1,): offsets into `terms_by_choice`
    terms_by_choice: Ints  # (term,): the term indices, sorted by choice


class TrussArrays(NamedTuple):
    """The truss data for rounding and for the stability check."""

    member_choice: Ints  # (member,): the choice of its group
    end_choices: Ints  # (member, 2): the choices of its joints
    dofs: Ints  # (member, end dof): its degrees of freedom, padded with 0
    cosines: Floats  # (member, end dof): its direction cosines, padded with 0
    dof_choice: Ints  # (dof,): the choice of its joint
    dof_count: Ints  # (choice,): the degrees of freedom of a joint, and 0 for any other choice
    kind: Ints  # (choice,): GROUP, JOINT, BINARY or UNBRANCHED
    area: Floats  # (choice, option): the area of a group, or its minimum area if that is continuous
    column_area: Floats  # (column,): the area per unit of z, or empty if the columns are forces
    require_stable: bool
    maxwell_multiplier: float  # the Lagrange multiplier of Maxwell's rule. If nonzero, column i is member i.


class NativeProblem(NamedTuple):
    """The data that is constant during a search."""

    lp: NativeLP
    points: CostPoints
    knapsacks: KnapsackRows
    truss: TrussArrays


class SimplexBasis(NamedTuple):
    """The state of the dual simplex method. In a `NodeStack`, each array has a leading axis for the level."""

    inverse: Floats  # (row, row), transposed: inverse[i] is column i of B⁻¹
    basic_column: Ints  # (row,)
    value: Floats  # (row,): the value of the basic column
    lower: Floats  # (row,): with `upper`, the range of `value` in which the basic column is optimal
    upper: Floats
    weight: Floats  # (row,): the squared norms of the rows of B⁻¹, for steepest-edge pricing
    price: Floats  # (column,): Mᵀ·y for the duals y
    z: Floats  # (column,)
    left_slope: Floats  # (column,): with `right_slope`, the range of `price` in which `vertex` is optimal
    right_slope: Floats  # Both are NaN for a basic column.
    vertex: Ints  # (column,): an index into its hull. A basic column lies between this vertex and the next.
    hull_key: Ints  # (column,): the key of the hull that `vertex` refers to
    pivot_count: Ints  # (1,): the pivots since the last refactorisation


class NodeStack(NamedTuple):
    """The open nodes of a depth-first search, by level. The top node is solved next."""

    bases: SimplexBasis
    domain: Ints  # (level, choice)
    propagated_domain: Ints  # (level, choice): `domain` at the last propagation
    branch: Ints  # (level,): the pseudocost index of the branch that created the node
    slack: Floats  # (level, knapsack row): its limit, minus the weights that `propagated_domain` forces
    bound: Floats  # (level,)
    distance: Floats  # (level,): how far `branch` moved the LP solution, or 0 once its pseudocost is updated


class Hulls(NamedTuple):
    """The most recently built lower convex hull of each column."""

    key: Ints  # (column,): the domain, with bit MAX_OPTIONS set if Maxwell's rule counts the member
    option: Ints  # (column, vertex)
    z: Floats  # (column, vertex)
    cost: Floats  # (column, vertex)
    slope: Floats  # (column, vertex): left of the vertex. It is −∞ for the first, and ∞ after the last.


class CandidateTable(NamedTuple):
    """The branching candidates of one node, and the pseudocosts of the whole search."""

    choice: Ints  # (candidate,)
    down_mask: Ints  # (candidate,): the options of the down child
    branch: Ints  # (candidate,): the pseudocost index of the down child. That of the up child is the next.
    distance: Floats  # (candidate, 2): how far each child moves the LP solution
    gain: Floats  # (candidate, 2): the estimated increase of the bound in each child
    score: Floats  # (candidate,)
    pseudocost: Floats  # (branch,). The last two are the means over all down and all up branches.
    observation_count: Floats  # (branch,)


class Scratch(NamedTuple):
    """Preallocated arrays for intermediate results."""

    hull_key: Ints  # (column,): the keys of the hulls that the current node requires
    reduced_cost: Floats  # (column,)
    pivot_row: Floats  # (column,): the signed row of B⁻¹·M
    ratios: Floats  # the finite ratios of the ratio test
    ratio_columns: Ints  # the column of each of `ratios`
    inverse_row: Floats  # the nonzeros of one row of B⁻¹
    inverse_row_indices: Ints  # the index of each of `inverse_row`
    pivot_column: Floats  # (row,): one column of B⁻¹·M
    option_terms: Floats  # (option, choice): the terms of the Lagrangian
    rounded: Ints  # (choice,): the LP solution, rounded up to an option
    area: Floats  # (choice,): the area in the LP solution. For a joint, the sum over its members.
    is_candidate: Ints  # (choice,)
    option_range: Ints  # (2, choice): the first and the last option that the LP solution combines
    stiffness: Floats  # (dof, dof)
    mechanism: Floats  # (dof,): displacements that strain no member of `rounded`, with a maximum of 1
    row_buffer: Floats  # (row,). The buffers are local to the function that uses them.
    column_buffer: Floats  # (column,)
    choice_buffers: Floats  # (2, choice)


class Workspace(NamedTuple):
    """The mutable state of the search of one thread."""

    stack: NodeStack
    hulls: Hulls
    candidates: CandidateTable
    scratch: Scratch
    counters: Ints  # indexed by NODE_COUNT, LP_COUNT and OPERATION_COUNT
