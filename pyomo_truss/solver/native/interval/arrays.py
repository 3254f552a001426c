"""The data of the interval search, as named tuples of arrays. `native.arrays` defines choices and domains.

A *row* is one distinct projected force of a group: N = offset + weight·A + basis·z. A node has a domain for
each choice, and for each row and option an interval that contains N if the group takes that option.
"""

from typing import NamedTuple

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.solver.native.arrays import CompressedMatrix, Ints, KnapsackRows

CENTRE, RADIUS = range(2)  # the last axis of an array of intervals


class ForceRows(NamedTuple):
    """The rows, sorted by choice. Only groups have rows."""

    start: Ints  # (choice + 1,): the index of the first row of each choice
    choice: Ints  # (row,)
    offset: Floats  # (row,)
    weight: CompressedMatrix  # (choice, row): the force per unit area of a group, from its self-weight
    basis: CompressedMatrix  # (row, dimension). Each column is a self-stress.
    pivot: Ints  # (dimension,): the row whose force is that entry of z
    area: Floats  # (choice, option)
    flexibility: Floats  # (row, option): Σ L/(E·A) over the row's members, or 0 if they are absent


class ErrorBounds(NamedTuple):
    """The greatest error of an identity, per unit of each of its multipliers."""

    force: Floats  # (row,): for λ
    elongation: Floats  # (2, row): for s, if the group must exist, and if it may be absent
    self_stress: Floats  # (dimension,): for the coordinates of s


class IntervalProblem(NamedTuple):
    """The data that is constant during a search."""

    rows: ForceRows
    errors: ErrorBounds
    knapsacks: KnapsackRows
    order: Ints  # (position,): the choices. The groups come last, by descending distance from the supports.
    neighbours: CompressedMatrix  # (choice, choice): the groups that share a joint with each group


class Objective(NamedTuple):
    """The cost of one suffix of `IntervalProblem.order`."""

    cost: Floats  # (choice, option): not negative, and 0 outside the suffix
    suffix_bound: Floats  # (position + 1,): a lower bound on the cost of the choices from that position on
    is_branched: Ints  # (choice,): whether it is a group of the suffix


class IntervalStack(NamedTuple):
    """The open nodes of a depth-first search, by level. The top node is propagated next."""

    domain: Ints  # (level, choice)
    propagated_domain: Ints  # (level, choice): `domain` at the last propagation of the knapsack rows
    slack: Floats  # (level, knapsack row)
    force: Floats  # (level, row, option, 2): intervals
    branch: Ints  # (level,): the index into `Impacts` of the branch that created the node, or −1
    parent_size: Floats  # (level,): the logarithm of the number of assignments in the parent's domains


class Impacts(NamedTuple):
    """The mean fraction of a node that each branch eliminates, by flat index of (choice, option, side)."""

    mean: Floats
    observation_count: Floats


class LinearModel(NamedTuple):
    """Compatibility as linear equations in z, with each flexibility at a reference value."""

    equation_count: Ints  # (1,): the number of leading rows that the next two arrays use
    stresses: Floats  # (equation, dimension): self-stresses that vanish in each group that may be absent
    equations: Floats  # (equation, dimension): their virtual work per unit of z
    reference: Floats  # (row,): the flexibility
    precision: Floats  # (row,): the inverse variance of the force
    information: Floats  # (dimension, dimension): the Cholesky factor of the inverse covariance of z
    buffers: Floats  # (3, dimension, dimension)


class Identities(NamedTuple):
    """A batch of identities Σ (λ + s·flexibility)·N − λ·(offset + weight·A) = 0, one in each lane."""

    target: Ints  # (lane,): the row whose intervals it tightens
    multiplier: Floats  # (row + equation, lane): first a combination of rows and equations, and then λ
    stress: Floats  # (row, lane): s
    coordinates: Floats  # (dimension, lane): a buffer
    term: Floats  # (choice, option, 2, lane): the interval of the terms of a group
    term_range: Floats  # (choice, 2, lane): the minimum and maximum of `term` over the options
    total_range: Floats  # (2, lane): the sum of `term_range`, widened by `margin`
    margin: Floats  # (lane,)
    constant: Floats  # (2, lane): a buffer for the terms of a group that are constant, and per unit area


class FeasibilityLP(NamedTuple):
    """Find z at which each variable, a row's basis·z or an equation's work, is within its bounds."""

    tableau: Floats  # (dimension, variable): each variable as a function of the nonbasic ones
    nonbasic: Ints  # (dimension,)
    reduced_cost: Floats  # (dimension,)
    ratio: Floats  # (dimension,)
    lower: Floats  # (variable,), as are the next three
    upper: Floats
    value: Floats
    squared_norm: Floats
    offset: Floats  # (row,): offset + weight·A, at the smallest areas
    row_stress: Floats  # (equation,): a buffer
    work_range: Floats  # (choice, option, 2, equation): the minimum and maximum work of a group
    group_work_range: Floats  # (choice, 2, equation): its hull over `options`
    options: Ints  # (choice,): the options from which the bounds were last computed


class DualSolution(NamedTuple):
    """The cost of every design in the node is at least `bound` plus the reduced costs of its options."""

    bound: Floats  # (1,)
    reduced_cost: Floats  # (choice, option)
    cover: Floats  # (choice, option): the coefficients of the row that is being priced
    selected: Ints  # (choice,): the option that minimises the Lagrangian


class IntervalWorkspace(NamedTuple):
    """The mutable state of the search of one thread."""

    stack: IntervalStack
    impacts: Impacts
    model: LinearModel
    identities: Identities
    lp: FeasibilityLP
    dual: DualSolution
    is_changed: Ints  # (choice,): whether its domain or intervals have narrowed in this round
    is_target: Ints  # (choice,)
    counters: Ints  # as in `native.arrays.Workspace`
