"""Prune by cost: with the bounds of the suffixes, and with the Lagrangian relaxation of identities."""

from math import inf

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.solver.native.arrays import Ints
from pyomo_truss.solver.native.compiled.jit import compile_inline
from pyomo_truss.solver.native.interval.arrays import (
    CENTRE,
    RADIUS,
    DualSolution,
    ForceRows,
    Identities,
    Objective,
)
from pyomo_truss.solver.tolerances import BOUND_MARGIN, DUAL_BOUND_ERROR


@compile_inline
def compute_minimum(values: Floats, options: int) -> float:
    """Return the minimum of `values` over `options`."""
    minimum = inf
    for option in range(len(values)):
        if options >> option & 1:
            minimum = min(minimum, values[option])
    return minimum


@compile_inline
def select_options(values: Floats, options: int, limit: float) -> int:
    """Return `options` without those whose value exceeds `limit`."""
    for option in range(len(values)):
        options &= ~((values[option] > limit) << option)
    return options


@compile_inline
def propagate_suffix_bounds(order: Ints, objective: Objective, domain: Ints, cutoff: float) -> bool:
    """Remove the options that would exceed `cutoff`. Return False if no design remains.

    For each position, the choices before it cost at least their minima, and the rest at least its bound.
    """
    prefix_cost = 0.0
    for choice in order:
        prefix_cost += compute_minimum(objective.cost[choice], domain[choice])
    margin = DUAL_BOUND_ERROR * len(order) * prefix_cost
    bound = max_suffix_cost = 0.0
    for position in range(len(order) - 1, -1, -1):
        choice = order[position]
        cost = objective.cost[choice]
        bound = max(bound, prefix_cost + objective.suffix_bound[position + 1])
        min_cost = compute_minimum(cost, domain[choice])
        prefix_cost -= min_cost
        domain[choice] = select_options(cost, domain[choice], cutoff - bound + min_cost + margin)
        max_cost = 0.0
        for option in range(len(cost)):
            max_cost = max(max_cost, cost[option] * (domain[choice] >> option & 1))
        max_suffix_cost += max_cost
        if not domain[choice] or max_suffix_cost < objective.suffix_bound[position] * (1 - BOUND_MARGIN):
            return False
    return True


@compile_inline
def reset_dual(objective: Objective, dual: DualSolution) -> None:
    dual.bound[0] = 0.0
    for choice in range(len(objective.cost)):
        for option in range(objective.cost.shape[1]):
            dual.reduced_cost[choice, option] = objective.cost[choice, option]


@compile_inline
def fix_by_reduced_costs(dual: DualSolution, domain: Ints, cutoff: float) -> bool:
    """Move the minimum reduced costs into the bound, and remove the options that would exceed `cutoff`.

    Return False if the bound itself exceeds `cutoff`.
    """
    for choice in range(len(domain)):
        minimum = compute_minimum(dual.reduced_cost[choice], domain[choice])
        dual.bound[0] += minimum
        for option in range(dual.reduced_cost.shape[1]):
            dual.reduced_cost[choice, option] -= minimum
    slack = cutoff - dual.bound[0] + DUAL_BOUND_ERROR * len(domain) * abs(cutoff)
    for choice in range(len(domain)):
        domain[choice] = select_options(dual.reduced_cost[choice], domain[choice], slack)
    return not slack < 0


@compile_inline
def price_identity(
    rows: ForceRows,
    identities: Identities,
    sign: float,
    dual: DualSolution,
    domain: Ints,
    cheap_options: Ints,
    max_price: float,
) -> bool:
    """Raise the dual bound by the identity in lane 0, times `sign`. Return whether it rose.

    If the sum of the terms is positive at every assignment of `cheap_options`, then other options must cover
    that violation. This gives a row Σ cover ≥ 1, which is valid for any `cheap_options`.
    """
    violation = -identities.margin[0]
    for choice in range(len(domain)):
        cover, term = dual.cover[choice], identities.term[choice]
        cover[:] = 0.0
        if rows.start[choice] < rows.start[choice + 1]:
            for option in range(len(cover)):
                cover[option] = sign * term[option, CENTRE, 0] - term[option, RADIUS, 0]
            minimum = compute_minimum(cover, cheap_options[choice])
            violation += minimum
            for option in range(len(cover)):
                cover[option] = minimum - cover[option] if domain[choice] >> option & 1 else 0.0
    if not 0 < violation < inf:
        return False
    for choice in range(len(domain)):
        for option in range(dual.cover.shape[1]):
            dual.cover[choice, option] = min(max(dual.cover[choice, option] / violation, 0.0), 1.0)
    price = min(_find_best_price(dual, domain), max_price)
    if not price > 0:
        return False
    dual.bound[0] += price
    for choice in range(len(domain)):
        for option in range(dual.cover.shape[1]):
            dual.reduced_cost[choice, option] -= price * dual.cover[choice, option]
    return True


@compile_inline
def _find_best_price(dual: DualSolution, domain: Ints) -> float:
    """Return the multiplier of Σ cover ≥ 1 that maximises the bound, by stepping through its breakpoints."""
    cover, cost, selected = dual.cover, dual.reduced_cost, dual.selected
    price, slope = 0.0, 1.0
    for choice in range(len(domain)):
        selected[choice] = -1
        for option in range(cover.shape[1]):
            if domain[choice] >> option & 1 and cover[choice, option] > 0:
                selected[choice] = 0
        for option in range(cover.shape[1] if selected[choice] == 0 else 0):
            if domain[choice] >> option & 1 and cost[choice, option] <= 0:
                selected[choice] = option
                slope -= cover[choice, option]
                break
    while slope > BOUND_MARGIN:
        next_price, next_choice, next_option = inf, -1, 0
        for choice, current in enumerate(selected):
            for option in range(cover.shape[1] if current >= 0 else 0):
                gain = cover[choice, option] - cover[choice, current]
                loss = cost[choice, option] - cost[choice, current]
                if gain > 0 and domain[choice] >> option & 1 and loss < next_price * gain:
                    next_price, next_choice, next_option = loss / gain, choice, option
        if next_choice < 0:
            break
        price = next_price
        slope -= cover[next_choice, next_option] - cover[next_choice, selected[next_choice]]
        selected[next_choice] = next_option
    return price
