"""The groups of members for sizing, with their costs, limits and allowed sizes."""

from math import inf

import numpy as np

from pyomo_truss.mechanics.arrays import Floats, Indices, Mask
from pyomo_truss.solver.program import CompiledProblem, VariableBounds
from pyomo_truss.solver.program.groups import CONTINUOUS, NO_SECTION, Groups

EPSILON = 1e-9  # Replaces a limit or an area of 0 in a denominator.


class SizingGroups(Groups):
    """Members whose areas are tied in any ratio form a group. A member's area is `ratio` × the group size.

    A group with a catalogue takes one of `sizes`, and any other a size from `min_size` to `max_size`. Only
    sizes within `bounds` are allowed. In each array of limits, the lower one is negative and the upper one
    positive.

    Attributes:
        unit_cost: Shape (group,): the cost per unit of size.
        fixed_cost: Shape (group,): the cost of the group's existence, whatever its size.
        option_cost: Shape (group, option): infinite where the section is not allowed.
        stress_limits: Shape (2, member, case), without buckling.
        force_limits: Shape (2, case, member, option), with buckling.
        displacement_limits: Shape (2, dof, case).
        required: Shape (group,): True if `bounds` force the group to exist.
        allowed: Shape (group,): True if `bounds` permit the group to exist.
    """

    def __init__(self, problem: CompiledProblem, bounds: VariableBounds) -> None:
        super().__init__(problem, problem.tie_labels[problem.area])
        self.bounds = bounds
        self.ratio = _compute_area_ratios(problem, self.leader)
        self._match_sections()

        # If the objective ignores the areas, the lighter of two designs is still the better candidate.
        area_cost = np.maximum(problem.cost[problem.area], 1e-6 / np.maximum(problem.stiffness, EPSILON))
        self.unit_cost = self.sum_by_group(area_cost * self.ratio)
        self.fixed_cost = self.sum_by_group(problem.cost[problem.exists])

        area = self.sizes[self.of_member] * self.ratio[:, None]
        members = np.arange(len(area)).repeat(area.shape[1])
        stress = problem.capacity.compute_stress_range(area.ravel(), members, self.entry.ravel())
        self.force_limits = exclude_zero(stress.transpose(0, 2, 1).reshape(2, -1, *area.shape) * area)
        self.stress_limits = exclude_zero(problem.capacity.compute_stress_range(np.full(len(area), inf)))
        self.displacement_limits = exclude_zero(problem.box[:, problem.displacement])
        self._apply_bounds(problem, bounds)

    def _match_sections(self) -> None:
        """Reorder the catalogue entries of each member to match those of its group's leader."""
        catalogue = self.problem.catalogue
        areas = self.lookup_entries(catalogue.area, 1.0)
        labels = self.lookup_entries(self.problem.tie_labels[catalogue.column], -1)
        for member, leader in enumerate(self.leader[self.of_member]):
            if member != leader and (has_entry := self.entry[member] >= 0).any():
                ratios = areas[member, has_entry] / (self.ratio[member] * areas[leader, :, None])
                # Of two sections with the same area, the one tied to the leader's section scores higher.
                is_tied = labels[member, has_entry] == labels[leader, :, None]
                score = (np.abs(ratios - 1) < EPSILON) * (1 + is_tied)
                entries = self.entry[member, score.argmax(axis=1)]
                self.entry[member] = np.where(score.any(axis=1), entries, NO_SECTION)

    def _apply_bounds(self, problem: CompiledProblem, bounds: VariableBounds) -> None:
        """Set `option_cost`, `min_size`, `max_size`, `required` and `allowed`."""
        lower = self.compute_group_maxima(np.maximum(bounds[0, problem.area], problem.min_area) / self.ratio)
        upper = -self.compute_group_maxima(
            -np.minimum(bounds[1, problem.area], problem.max_area) / self.ratio
        )
        z_lower, z_upper = (self.lookup_entries(side, 0) for side in bounds[:, problem.catalogue.column])
        is_excluded = (z_upper == 0) | (z_lower < z_lower.max(axis=1, keepdims=True))
        is_option = (
            (self.compute_group_maxima(is_excluded & (self.entry[:, :1] != CONTINUOUS)) == 0)
            & (self.sizes >= lower[:, None] * (1 - EPSILON))
            & (self.sizes <= upper[:, None] * (1 + EPSILON))
        )
        section_cost = self.sum_by_group(self.lookup_entries(problem.cost[problem.catalogue.column], 0))
        self.option_cost = np.where(is_option, self.unit_cost[:, None] * self.sizes + section_cost, inf)
        min_size = np.where(self.has_catalogue, np.where(is_option, self.sizes, inf).min(axis=1), lower)
        max_size = np.where(self.has_catalogue, (is_option * self.sizes).max(axis=1), upper)
        self.required: Mask = (
            self.compute_group_maxima(bounds[0, problem.exists] + bounds[0, problem.area]) > 0
        )
        self.allowed: Mask = (
            (self.compute_group_maxima(-bounds[1, problem.exists]) < 0) & (min_size <= max_size) & (upper > 0)
        )
        self.min_size = np.where(self.allowed, np.maximum(min_size, np.minimum(1e-6, max_size)), 1.0)
        self.max_size = np.maximum(max_size, self.min_size)


def exclude_zero(limits: Floats) -> Floats:
    """Return `limits`, of shape (2, ...), with each lower limit ≤ −EPSILON and each upper one ≥ EPSILON."""
    return np.array([np.minimum(limits[0], -EPSILON), np.maximum(limits[1], EPSILON)])


def compute_section_utilisation(force: Floats, force_limits: Floats) -> Floats:
    """Return shape (member, option), for `force` of shape (member, case) and those members' limits."""
    return (force.T[:, :, None] / force_limits).max(axis=(0, 1))


def _compute_area_ratios(problem: CompiledProblem, leader: Indices) -> Floats:
    """Return each member's area divided by that of its `leader`, by breadth-first search over the ties."""
    columns = problem.ties.matrix.indices.reshape(-1, 2)
    factors = problem.ties.matrix.data.reshape(-1, 2)
    source, target = columns.ravel(), columns[:, ::-1].ravel()
    multiplier = np.abs(factors / factors[:, ::-1]).ravel()
    ratio = 1.0 * problem.create_mask(problem.area[leader])
    while (reached := (ratio[source] > 0) & (ratio[target] == 0)).any():
        ratio[target[reached]] = (ratio[source] * multiplier)[reached]
    return np.maximum(ratio[problem.area], EPSILON)
