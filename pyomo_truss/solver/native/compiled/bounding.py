"""The functions that prune. They read only the original problem data and the domains."""

from math import inf

import numpy as np

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.solver.native.arrays import (
    ABSENT,
    Ints,
    KnapsackRows,
    NativeLP,
    NativeProblem,
    Scratch,
    TrussArrays,
)
from pyomo_truss.solver.native.compiled.jit import compile_inline
from pyomo_truss.solver.tolerances import DUAL_BOUND_ERROR

# Both thresholds are relative to the largest displacement of a mechanism.
_ELONGATION_TOLERANCE = 1e-12
_MIN_MECHANISM_DISPLACEMENT = 0.1


@compile_inline
def compute_dual_bound(
    problem: NativeProblem,
    scratch: Scratch,
    slack_prices: Floats,
    maxwell_multiplier: float,
    domain: Ints,
    cutoff: float,
) -> float:
    """Return the Lagrangian bound at the duals −`slack_prices`, and apply reduced-cost fixing to `domain`.

    With M·z = 0 dualised, the problem separates by choice. The sum of the minima is a lower bound for any
    duals (Neumaier and Shcherbina 2004), and for any `maxwell_multiplier` ≥ 0. If the duals are not finite,
    the result is NaN or −∞.
    """
    lp, _, _, truss = problem
    indptr, indices, data = lp.csr
    reduced_cost = scratch.reduced_cost
    first_slack = len(lp.cost) - len(lp.row_magnitude)
    bound = lp.constant + maxwell_multiplier * count_required_dofs(truss, domain)
    magnitude = 1 + abs(bound) + abs(cutoff)
    copy_array(lp.cost, reduced_cost)
    for i in range(len(lp.row_magnitude)):
        magnitude += abs(slack_prices[i]) * lp.row_magnitude[i]
        if slack_prices[i] != 0:
            for entry in range(indptr[i], indptr[i + 1]):
                reduced_cost[indices[entry]] += slack_prices[i] * data[entry]
    for j in range(first_slack, len(lp.cost)):
        bound += min(reduced_cost[j] * lp.lower[0, j], reduced_cost[j] * lp.upper[0, j])

    min_term, maxwell_term = scratch.choice_buffers[0], scratch.choice_buffers[1]
    min_term[:], maxwell_term[:] = inf, 0.0
    for member in range(len(truss.member_choice) if maxwell_multiplier else 0):
        maxwell_term[truss.member_choice[member]] += maxwell_multiplier * is_maxwell_member(
            truss, domain, member
        )
    for option in range(len(lp.option_cost)):
        term, cost = scratch.option_terms[option], lp.option_cost[option]
        for choice in range(len(domain)):
            is_allowed = domain[choice] >> option & 1
            term[choice] = cost[choice] - maxwell_term[choice] * (option > 0) if is_allowed else inf
        _add_column_minima(lp, option, reduced_cost, term, scratch.column_buffer[:first_slack])
        for choice in range(len(domain)):
            min_term[choice] = term[choice] if term[choice] < min_term[choice] else min_term[choice]
    for choice in range(len(domain)):
        bound += min_term[choice]
        magnitude += abs(min_term[choice])
    bound -= DUAL_BOUND_ERROR * magnitude  # The minima skip a NaN, but a NaN dual makes `magnitude` NaN.

    for option in range(len(lp.option_cost) if bound < cutoff else 0):
        term = scratch.option_terms[option]
        for choice in range(len(domain)):
            domain[choice] &= ~((term[choice] - min_term[choice] > cutoff - bound) << option)
    return bound


@compile_inline
def copy_array(source: np.ndarray, target: np.ndarray) -> None:
    """Copy a vector. Numba's slice assignment needs the allocator, in case the arrays overlap."""
    for i in range(len(source)):
        target[i] = source[i]


@compile_inline
def _add_column_minima(lp: NativeLP, option: int, reduced_cost: Floats, term: Floats, minima: Floats) -> None:
    """Add min(reduced_cost·z + quadratic_cost·z²) of each column, at `option`, to `term` of its choice."""
    lower, upper = lp.lower[option], lp.upper[option]
    if len(lp.quadratic_cost):
        quadratic_cost = lp.quadratic_cost[option]
        for j in range(len(minima)):
            z = min(max(-reduced_cost[j] / (2 * quadratic_cost[j] + 1e-100), lower[j]), upper[j])
            minima[j] = z * (reduced_cost[j] + quadratic_cost[j] * z)
    else:
        for j in range(len(minima)):
            minima[j] = min(reduced_cost[j] * lower[j], reduced_cost[j] * upper[j])
    for j in range(len(minima)):
        term[np.uint64(lp.choice[j])] += minima[j]


@compile_inline
def is_maxwell_member(truss: TrussArrays, domain: Ints, member: int) -> bool:
    """Return whether Maxwell's rule counts `member`: it ends at a required joint with a degree of freedom.

    A stable design has at least as many such members as the required joints have degrees of freedom.
    """
    start, end = truss.end_choices[member, 0], truss.end_choices[member, 1]
    dof_count = truss.dof_count
    return dof_count[start] * (~domain[start] & ABSENT) + dof_count[end] * (~domain[end] & ABSENT) > 0


@compile_inline
def count_required_dofs(truss: TrussArrays, domain: Ints) -> int:
    """Return the right-hand side of Maxwell's rule: the degrees of freedom of the joints that must exist."""
    dof_count = 0
    for choice in range(len(domain)):
        dof_count += truss.dof_count[choice] * (~domain[choice] & ABSENT)
    return dof_count


@compile_inline
def propagate_knapsacks(knapsacks: KnapsackRows, domain: Ints, propagated: Ints, slack: Floats) -> bool:
    """Propagate the changes from `propagated` to `domain`, in place. Return False if a row is violated."""
    is_fixed_point = False
    while not is_fixed_point:
        is_fixed_point = True
        for choice in range(len(domain)):
            previous, current = propagated[choice], domain[choice]
            if current == previous:
                continue
            if not current:
                return False
            propagated[choice] = current
            is_fixed_point = False
            for index in range(knapsacks.choice_start[choice], knapsacks.choice_start[choice + 1]):
                term = knapsacks.terms_by_choice[index]
                row, other_options = knapsacks.row[term], ~knapsacks.option_mask[term]
                if previous & other_options and not current & other_options:
                    slack[row] -= knapsacks.weight[term]
                    if slack[row] < 0:
                        return False
                    if slack[row] < knapsacks.max_weight[row]:
                        _exclude_terms(knapsacks, domain, row, slack[row])
    return True


@compile_inline
def _exclude_terms(knapsacks: KnapsackRows, domain: Ints, row: int, slack: float) -> None:
    """Remove from `domain` the options of each unforced term of `row` whose weight exceeds `slack`."""
    for term in range(knapsacks.row_start[row], knapsacks.row_start[row + 1]):
        remaining = domain[knapsacks.choice[term]] & ~knapsacks.option_mask[term]
        if remaining and knapsacks.weight[term] > slack:
            domain[knapsacks.choice[term]] = remaining


@compile_inline
def is_strained(truss: TrussArrays, mechanism: Floats, member: int) -> bool:
    """Return whether the displacements `mechanism`, with a maximum of 1, change the length of `member`."""
    elongation = 0.0
    for k in range(truss.dofs.shape[1]):
        elongation += truss.cosines[member, k] * mechanism[truss.dofs[member, k]]
    return not abs(elongation) <= _ELONGATION_TOLERANCE


@compile_inline
def remove_unstable_joints(truss: TrussArrays, mechanism: Floats, domain: Ints) -> bool:
    """Remove the joints that `mechanism` moves, unless it strains a member that `domain` allows.

    Return whether `domain` changed.
    """
    for member, choice in enumerate(truss.member_choice):
        if domain[choice] != ABSENT and is_strained(truss, mechanism, member):
            return False
    has_changed = False
    for dof, joint in enumerate(truss.dof_choice):
        if abs(mechanism[dof]) > _MIN_MECHANISM_DISPLACEMENT and domain[joint] > ABSENT:
            domain[joint] &= ABSENT
            has_changed = True
    return has_changed
