"""An approximation of each member's minimum cost as a function of its forces, for arrays of many layouts."""

from math import inf

import numpy as np

from pyomo_truss.mechanics.arrays import Floats, Indices
from pyomo_truss.solver.core.statistics import WorkCounter
from pyomo_truss.solver.sizing.groups import SizingGroups

_BIN_COUNT = 1024  # for each sign of the force
_OVERLOAD_PENALTY = 1.5  # times the squared utilisation: the factor on the cost of a member that is too weak
_MAX_OVERLOAD = 100.0
# If mechanisms are allowed, a member without force is free. It keeps this fraction of its cost, so that such
# members do not accumulate.
_ZERO_FORCE_COST_FRACTION = 0.05


class ForceCosts:
    """A lookup table of the cost that strength requires, from −`max_force` to `max_force`.

    Each of `groups` must have one member.

    Attributes:
        flexibility: Shape (member,): the elongation under a unit force, times the member's cost.
    """

    def __init__(self, groups: SizingGroups, max_force: float, counter: WorkCounter) -> None:
        problem = groups.problem
        group = groups.of_member
        self.max_force = float(max_force)
        self.flexibility = (groups.unit_cost[group] / problem.stiffness).astype(np.float32)
        self._max_cost = (groups.unit_cost * groups.max_size)[group].astype(np.float32)
        stress_range = (problem.max_tension + problem.max_compression).min(axis=0)
        self._strength_cases = cases = np.flatnonzero(stress_range < inf)
        # Each case has its own unit of force. These factors convert them all to the largest unit.
        case_scale = stress_range.min() / stress_range[cases]
        self._bins_per_force = (case_scale * _BIN_COUNT / max_force).astype(np.float32)
        force = np.linspace(-max_force, max_force, 2 * _BIN_COUNT + 1)
        table = np.array([_tabulate_cost(groups, i, force, cases, case_scale) for i in range(len(group))])
        if not problem.require_stable:
            table[~groups.required[group], _BIN_COUNT] *= _ZERO_FORCE_COST_FRACTION
        table[:, [0, -1]] *= _MAX_OVERLOAD  # These bins take every force beyond `max_force`.
        self._table = table.ravel()
        counter.statistics.work_units += (6e-5 + 1e-5 * groups.sizes.shape[1]) * len(group)

    def lookup_strength_cost(self, members: Indices, force: Floats) -> Floats:
        """Return the cost at which `members` resist `force`, of shape (case, ..., member)."""
        bins = force[self._strength_cases] * self._bins_per_force.reshape(-1, *[1] * (force.ndim - 1))
        bins += _BIN_COUNT + 0.5
        indices = bins.clip(0, 2 * _BIN_COUNT, out=bins).astype(np.intp)
        indices += members * (2 * _BIN_COUNT + 1)
        return self._table.take(indices).max(axis=0)

    def add_stiffness(self, members: Indices, strength_cost: Floats, work: Floats) -> tuple[Floats, Floats]:
        """Return the cost c ≥ `strength_cost` that minimises c + `work`·flexibility/c, and that minimum.

        `work` is the product of the real and the virtual forces, summed over the cases.
        """
        weight = work * self.flexibility[members]
        cost = np.maximum(np.minimum(np.sqrt(np.maximum(weight, 0)), self._max_cost[members]), strength_cost)
        return cost, cost + weight / cost


def _tabulate_cost(
    groups: SizingGroups, member: int, force: Floats, cases: Indices, case_scale: Floats
) -> Floats:
    """Return the cost of `member` at each `force`, under the tightest of its scaled limits in `cases`."""
    group = groups.of_member[member]
    if groups.has_catalogue[group]:
        is_allowed = groups.option_cost[group] < inf
        lower, upper = (
            groups.force_limits[:, cases, member][:, :, is_allowed, None] * case_scale[:, None, None]
        )
        utilisations = np.maximum(force / lower.max(axis=0), force / upper.min(axis=0))
        utilisation = utilisations.min(axis=0, initial=inf)
        is_adequate = utilisations <= np.maximum(utilisation, 1)
        option_cost = groups.option_cost[group, is_allowed, None]
        cost = np.where(is_adequate, option_cost, inf).min(axis=0, initial=inf)
    else:
        lower, upper = groups.stress_limits[:, member, cases] * case_scale
        buckling = (groups.problem.buckling[member, cases] * case_scale).min()
        size = np.maximum(force / lower.max(), force / upper.min())
        size = np.maximum(size, np.sqrt(np.maximum(-force, 0) / buckling))
        utilisation = size / groups.max_size[group]
        cost = groups.unit_cost[group] * size.clip(groups.min_size[group], groups.max_size[group])
    penalty = np.where(utilisation > 1, _OVERLOAD_PENALTY * np.minimum(utilisation, _MAX_OVERLOAD) ** 2, 1)
    return (cost * penalty + groups.fixed_cost[group]).astype(np.float32)
