"""Bound one node of the stack: propagate, solve the LP, and compute a safe bound from its duals."""

from math import inf

import numpy as np

from pyomo_truss.solver.native.arrays import (
    ABSENT,
    LP_COUNT,
    MAX_OPTIONS,
    OPERATION_COUNT,
    Ints,
    NativeProblem,
    SimplexBasis,
    TrussArrays,
    Workspace,
)
from pyomo_truss.solver.native.compiled.bounding import (
    compute_dual_bound,
    copy_array,
    count_required_dofs,
    is_maxwell_member,
    propagate_knapsacks,
)
from pyomo_truss.solver.native.compiled.inverse import refactorise_basis
from pyomo_truss.solver.native.compiled.jit import compile_inline
from pyomo_truss.solver.native.compiled.simplex import CUT_OFF, FAILED, OPTIMAL, run_dual_simplex

_REFACTORISATION_INTERVAL = 3000  # pivots
_OBJECTIVE_TOLERANCE = 1e-5  # the relative difference between the perturbed LP objective and the safe bound


@compile_inline
def get_basis(bases: SimplexBasis, level: int) -> SimplexBasis:
    """Return a view of the basis at `level`."""
    return SimplexBasis(
        bases.inverse[level],
        bases.basic_column[level],
        bases.value[level],
        bases.lower[level],
        bases.upper[level],
        bases.weight[level],
        bases.price[level],
        bases.z[level],
        bases.left_slope[level],
        bases.right_slope[level],
        bases.vertex[level],
        bases.hull_key[level],
        bases.pivot_count[level],
    )


@compile_inline
def copy_node(workspace: Workspace, level: int) -> None:
    """Copy the node at `level` to `level + 1`."""
    stack, bases = workspace.stack, workspace.stack.bases
    for i in range(bases.inverse.shape[1]):
        copy_array(bases.inverse[level, i], bases.inverse[level + 1, i])
    for floats in (
        bases.value,
        bases.lower,
        bases.upper,
        bases.weight,
        bases.price,
        bases.z,
        bases.left_slope,
        bases.right_slope,
        stack.slack,
    ):
        copy_array(floats[level], floats[level + 1])
    for integers in (
        bases.basic_column,
        bases.vertex,
        bases.hull_key,
        bases.pivot_count,
        stack.domain,
        stack.propagated_domain,
    ):
        copy_array(integers[level], integers[level + 1])
    workspace.counters[OPERATION_COUNT] += bases.inverse[level].size


@compile_inline
def bound_node(
    problem: NativeProblem, workspace: Workspace, level: int, cutoff: float, is_probe: np.bool_
) -> tuple[int, float]:
    """Return the status and the bound of the node at `level`. CUT_OFF proves a bound ≥ `cutoff`.

    If `is_probe`, as in strong branching, a bound below `cutoff` is only an estimate. `is_probe` is a NumPy
    boolean because Numba would compile the function once for each Python literal. After a failure, the LP is
    solved again with a recomputed inverse, and then from the slack basis.
    """
    lp, _, knapsacks, truss = problem
    stack, _, _, scratch, counters = workspace
    basis, domain = get_basis(stack.bases, level), stack.domain[level]
    slack_prices = basis.price[len(basis.price) - len(basis.basic_column) :]
    margin = _OBJECTIVE_TOLERANCE * (1 + abs(cutoff))
    for attempt in range(3):
        if not propagate_knapsacks(knapsacks, domain, stack.propagated_domain[level], stack.slack[level]):
            return CUT_OFF, cutoff
        if attempt or basis.pivot_count[0] > _REFACTORISATION_INTERVAL:
            refactorise_basis(lp, basis, scratch, attempt < 2)
            counters[OPERATION_COUNT] += len(basis.basic_column) * basis.inverse.size // 4
        maxwell_multiplier = _select_maxwell_multiplier(truss, domain)
        offset = _select_hulls(problem, scratch.hull_key, domain, maxwell_multiplier)
        status, objective = run_dual_simplex(problem, workspace, basis, cutoff - offset + margin)
        counters[LP_COUNT] += 1
        counters[OPERATION_COUNT] += 50 * len(lp.cost) + 10 * lp.option_cost.size + 5 * len(knapsacks.row)
        if is_probe and status == OPTIMAL:
            return OPTIMAL, min(objective + offset, cutoff)
        bound = compute_dual_bound(problem, scratch, slack_prices, maxwell_multiplier, domain, cutoff)
        if bound >= cutoff:
            return CUT_OFF, cutoff
        if status == OPTIMAL and bound > objective + offset - 10 * margin:
            return OPTIMAL, bound
    return FAILED, -inf


@compile_inline
def _select_maxwell_multiplier(truss: TrussArrays, domain: Ints) -> float:
    """Return the Lagrange multiplier of Maxwell's rule for `domain`.

    It is 0 if the required members already satisfy the rule, since a positive value would lower the bound.
    """
    member_count = 0
    for member in range(len(truss.member_choice) if truss.maxwell_multiplier else 0):
        member_count += is_maxwell_member(truss, domain, member) * (
            ~domain[truss.member_choice[member]] & ABSENT
        )
    return truss.maxwell_multiplier if member_count < count_required_dofs(truss, domain) else 0.0


@compile_inline
def _select_hulls(problem: NativeProblem, hull_key: Ints, domain: Ints, maxwell_multiplier: float) -> float:
    """Fill `hull_key` from `domain`, and return the part of the objective that belongs to no column."""
    lp, points, _, truss = problem
    for j in range(len(hull_key)):
        hull_key[j] = domain[lp.choice[j]]
    for member in range(len(truss.member_choice) if maxwell_multiplier else 0):
        hull_key[member] |= is_maxwell_member(truss, domain, member) << MAX_OPTIONS
    offset = lp.constant + maxwell_multiplier * count_required_dofs(truss, domain)
    for choice in points.columnless_choices:
        min_cost = inf
        for option in range(len(lp.option_cost)):
            min_cost = min(min_cost, lp.option_cost[option, choice] if domain[choice] >> option & 1 else inf)
        offset += min_cost
    return offset
