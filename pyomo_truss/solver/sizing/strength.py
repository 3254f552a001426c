"""The stress-ratio method: the minimum size of each group for constant forces, in stress and buckling."""

from math import inf
from typing import NamedTuple

import numpy as np

from pyomo_truss.mechanics.arrays import Floats, Indices, Mask
from pyomo_truss.solver.program.capacity import compute_area_for_buckling, compute_area_for_stress
from pyomo_truss.solver.sizing.fixed_layout import FixedLayout
from pyomo_truss.solver.sizing.groups import compute_section_utilisation

MAX_UTILISATION = 1 + 1e-9
# The multiples of a continuous size that are tried. They are densest near 1.
_SIZE_FACTORS = np.exp(np.sinh(np.linspace(-2.3, 2.3, 23)) / 3)
# Under imposed deformations, continuous sizes converge from below, and the feasibility check cannot remove
# the remaining excess by scaling all areas. So they exceed the required sizes by this factor.
_IMPOSED_SIZE_FACTOR = 1.0003


class Demand(NamedTuple):
    """The sizes that a set of forces requires, of shape (active group,)."""

    size: Floats  # the cheapest that resists the forces, or else the strongest
    option: Indices
    utilisation: Floats  # at `size`
    current_utilisation: Floats  # at the size that was analysed
    is_adequate: Mask | None = None  # (active group, option): True if the section resists the forces


class StressRatioSizer:
    """Sizes one layout for strength. It copies the limits of the layout's groups, for speed."""

    def __init__(self, layout: FixedLayout) -> None:
        groups = layout.groups
        active = layout.group_indices
        self._layout = layout
        self._rows = np.arange(len(active))
        self.is_discrete = groups.has_catalogue[active]
        self.any_discrete = bool(self.is_discrete.any())
        self.all_discrete = self.any_discrete and bool(self.is_discrete.all())
        if self.any_discrete:
            self._sizes = groups.sizes[active]
            self._option_cost = groups.option_cost[active]
            self._force_limits = groups.force_limits.take(layout.members, axis=2)
        if not self.all_discrete:
            self._min_size, self._max_size = groups.min_size[active], groups.max_size[active]
            self._max_compression, self._max_tension = np.abs(
                groups.stress_limits.take(layout.members, axis=1)
            )
            self._size_factor = _IMPOSED_SIZE_FACTOR if layout.problem.has_imposed_deformations else 1.0
            self._buckling = layout.problem.buckling[layout.members]

    def compute_demand(self, force: Floats, size: Floats, option: Indices, increase_only: bool) -> Demand:
        """Size for `force`, of shape (member, case). With `increase_only`, no section is below `size`."""
        if not self.any_discrete:
            return self._size_continuous(force, size, option)
        demand = self._size_discrete(force, size, option, increase_only)
        if not self.all_discrete:
            continuous = self._size_continuous(force, size, option)
            for name in ("size", "utilisation", "current_utilisation"):
                np.copyto(getattr(demand, name), getattr(continuous, name), where=~self.is_discrete)
        return demand

    def list_feasible_sizes(self, demand: Demand, size: Floats) -> tuple[Floats, Indices]:
        """Return ascending sizes that meet `demand`, and their options, of shape (active group, step)."""
        option_count = 0 if demand.is_adequate is None else demand.is_adequate.shape[1]
        shape = len(size), option_count if self.all_discrete else max(option_count, len(_SIZE_FACTORS))
        sizes, options = np.empty(shape), np.zeros(shape, np.intp)
        if demand.is_adequate is not None:  # An inadequate option repeats the previous one.
            options[:, :option_count] = demand.is_adequate * np.arange(option_count)
            options = np.maximum(np.maximum.accumulate(options, axis=1), demand.option[:, None])
            sizes = self._sizes[self._rows[:, None], options]
        if not self.all_discrete:
            padding = [_SIZE_FACTORS[-1]] * (shape[1] - len(_SIZE_FACTORS))
            multiples = size[:, None] * np.concatenate([[0], _SIZE_FACTORS[1:], padding])
            continuous = np.minimum(np.maximum(multiples, demand.size[:, None]), self._max_size[:, None])
            np.copyto(sizes, continuous, where=~self.is_discrete[:, None])
        return sizes, options

    def _size_discrete(self, force: Floats, size: Floats, option: Indices, increase_only: bool) -> Demand:
        utilisation = self._layout.compute_group_maxima(
            compute_section_utilisation(force, self._force_limits)
        )
        is_allowed = self._option_cost < inf
        is_adequate = is_allowed & (utilisation <= MAX_UTILISATION)
        if increase_only:
            is_adequate &= self._sizes >= size[:, None]
        penalty = np.where(is_allowed, 1e30 * (1 + utilisation), inf)
        best = np.where(is_adequate, self._option_cost, penalty).argmin(axis=1)
        rows = self._rows
        return Demand(
            self._sizes[rows, best], best, utilisation[rows, best], utilisation[rows, option], is_adequate
        )

    def _size_continuous(self, force: Floats, size: Floats, option: Indices) -> Demand:
        area = np.maximum(
            compute_area_for_stress(force, self._max_tension, self._max_compression),
            compute_area_for_buckling(force, self._buckling),
        )
        required = self._layout.compute_group_maxima(area / self._layout.ratio)
        clipped = np.minimum(np.maximum(self._size_factor * required, self._min_size), self._max_size)
        return Demand(clipped, option, required / clipped, required / size)
