"""Optimality-criteria sizing: resize each group for its forces, then add stiffness where it is cheapest."""

from collections import deque
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple, Self

import numpy as np

from pyomo_truss.mechanics.arrays import Floats, Indices, Mask
from pyomo_truss.solver.program.analysis import set_displacements
from pyomo_truss.solver.program.handler import Response
from pyomo_truss.solver.sizing.fixed_layout import FixedLayout
from pyomo_truss.solver.sizing.groups import EPSILON, SizingGroups
from pyomo_truss.solver.sizing.stiffening import approximate_stiffness_limits, select_size_steps
from pyomo_truss.solver.sizing.strength import MAX_UTILISATION, StressRatioSizer

# A force from an imposed deformation grows with the areas, so the stress-ratio method converges more slowly.
_IMPOSED_ITERATION_FACTOR = 4
_RETAINED_ITERATIONS = 12  # With slack members, the approximate limits of this many iterations apply.


@dataclass(slots=True)
class Sizing:
    """A layout with sizes. The arrays cover inactive groups too, so it can initialise another layout."""

    active: Mask  # (group,)
    size: Floats  # (group,)
    option: Indices  # (group,): the section, if the group has a catalogue
    cost: float = inf
    violation: float = 0.0  # summed over all limits
    zero_force_groups: Indices = field(default_factory=lambda: np.empty(0, np.intp))

    @classmethod
    def from_values(cls, groups: SizingGroups, values: Floats) -> Self:
        """Return the layout and the nearest allowed sizes, for `values` of shape (column,)."""
        problem = groups.problem
        size = groups.compute_group_maxima(values[problem.area] / groups.ratio)
        size = np.clip(size, groups.min_size, groups.max_size)
        # The values of z break ties between sections of equal area.
        z = groups.sum_by_group(groups.lookup_entries(values[problem.catalogue.column], 0))
        distance = np.abs(np.log(groups.sizes / size[:, None])) - EPSILON**0.5 * z
        option = np.where(groups.option_cost < inf, distance, inf).argmin(axis=1)
        size = np.where(groups.has_catalogue, groups.sizes[np.arange(len(option)), option], size)
        return cls(groups.compute_group_maxima(values[problem.exists]) > 0.5, size, option)

    def scale_group(self, groups: SizingGroups, group: int, factor: float) -> None:
        """Multiply the size of `group` by `factor` in place, and round it to the nearest allowed size."""
        size = np.clip(self.size[group] * factor, groups.min_size[group], groups.max_size[group])
        option = np.where(groups.option_cost[group] < inf, np.abs(groups.sizes[group] - size), inf).argmin()
        self.option[group] = option
        self.size[group] = groups.sizes[group, option] if groups.has_catalogue[group] else size

    def create_candidate(self, layout: FixedLayout, user_values: Floats) -> Floats:
        """Analyse the design and return shape (column,). `user_values` supplies the user's own variables."""
        problem = layout.problem
        response = layout.analyse(self.size[layout.group_indices])
        members = layout.members
        entries = layout.groups.entry[members, self.option[layout.groups.of_member[members]]]
        values = np.where(problem.user_columns, user_values, 0.0)
        values[problem.exists[members]] = values[problem.node_exists[problem.ends[members]]] = 1
        values[problem.catalogue.column[entries[entries >= 0]]] = 1
        values[problem.area[members]] = response.area
        values[problem.displacement[layout.dofs]] = response.displacement
        set_displacements(problem, values, values[problem.displacement])
        values[problem.force[members]] = response.force
        return np.where(problem.integer | problem.user_columns, np.clip(values, *problem.box), values)


class _Iterate(NamedTuple):
    """One iterate of `Resizer`. The fields are those of `Sizing`, for the active groups only."""

    violation: float
    cost: float
    size: Floats
    option: Indices


class Resizer:
    """Resizes one layout by the stress-ratio method and the reciprocal approximation."""

    def __init__(self, layout: FixedLayout) -> None:
        problem = layout.problem
        self._layout = layout
        self._sizer = StressRatioSizer(layout)
        self._unit_cost = layout.groups.unit_cost[layout.group_indices]
        self._fixed_cost = (
            layout.groups.fixed_cost[layout.group_indices].sum()
            + problem.cost[problem.node_exists[layout.nodes]].sum()
        )
        self._recent_limits: deque[tuple[Floats, Floats]] = deque(maxlen=_RETAINED_ITERATIONS)
        self._has_constant_forces = (
            layout.redundancy == 0 and layout.is_clearly_rigid and not problem.has_self_weight
        )

    def resize(
        self, start: Sizing, iteration_limit: int, cutoff: float = inf, tolerance: float = 0.02
    ) -> Sizing:
        """Iterate until the relative change is below `tolerance`, or the cost is well above `cutoff`.

        After `iteration_limit` iterations, sections may only grow, which prevents cycling. Continuous sizes
        stop at that limit, and may be slightly infeasible.
        """
        layout = self._layout
        active = layout.group_indices
        if layout.problem.has_imposed_deformations and not self._has_constant_forces:
            iteration_limit *= _IMPOSED_ITERATION_FACTOR
        current = self._create_iterate(inf, start.size[active], start.option[active])
        iterates = []
        for iteration in range(2 * iteration_limit if self._sizer.any_discrete else iteration_limit):
            previous = current
            response = layout.analyse(previous.size)
            cost_limit = cutoff * (1 + 0.06 / (1 + iteration))
            current, was_feasible = self._step(response, previous, iteration >= iteration_limit, cost_limit)
            if was_feasible:
                iterates.append(previous._replace(violation=0.0))
            # True if `response` is also valid for the new sections.
            is_verified = (
                self._has_constant_forces
                or (current.option == previous.option)[self._sizer.is_discrete].all()
            )
            change = (
                0 if self._has_constant_forces else np.abs(current.size - previous.size) @ self._unit_cost
            )
            if (is_verified and change <= tolerance * abs(current.cost)) or current.cost > cost_limit:
                break
        iterates.append(current if is_verified else current._replace(violation=max(current.violation, 1e-3)))
        best = min(iterates, key=lambda iterate: (iterate.violation, iterate.cost))
        size, option = start.size.copy(), start.option.copy()
        size[active], option[active] = best.size, best.option
        max_force = layout.compute_group_maxima(np.abs(response.force).max(axis=1, initial=0))
        return Sizing(layout.active, size, option, best.cost, best.violation, active[max_force < 1e-6])

    def _step(
        self, response: Response, current: _Iterate, increase_only: bool, cost_limit: float
    ) -> tuple[_Iterate, bool]:
        """Return the next iterate, and whether `current` is feasible."""
        demand = self._sizer.compute_demand(response.force, current.size, current.option, increase_only)
        size, option = demand.size, demand.option
        violation = np.maximum(demand.utilisation - MAX_UTILISATION, 0).sum()
        # The handlers' analyses are expensive, so they are skipped if strength alone exceeds `cost_limit`.
        if (
            self._layout.problem.has_sizing_limits
            and (iterate := self._create_iterate(violation + 1e-3, size, option)).cost > cost_limit
        ):
            return iterate, False
        is_feasible = demand.current_utilisation.max(initial=0) <= MAX_UTILISATION
        weights, offset = approximate_stiffness_limits(self._layout, response, current.size)
        if len(weights):
            is_feasible &= (offset + weights @ (1 / current.size)).max() <= MAX_UTILISATION
            if self._layout.has_slack and self._layout.problem.has_sizing_limits:
                # A handler reports the modes of one slack set only, so the sizes would cycle between sets.
                self._recent_limits.append((weights, offset))
                weights, offset = map(np.concatenate, zip(*self._recent_limits, strict=True))
            if (offset + weights @ (1 / size)).max() > MAX_UTILISATION:
                sizes, options = self._sizer.list_feasible_sizes(demand, current.size)
                selection = np.arange(len(size)), select_size_steps(weights, offset, sizes, self._unit_cost)
                size, option = sizes[selection], options[selection]
                violation += max((offset + weights @ (1 / size)).max() - MAX_UTILISATION, 0)
        return self._create_iterate(violation, size, option), is_feasible

    def _create_iterate(self, violation: float, size: Floats, option: Indices) -> _Iterate:
        cost = (
            self._layout.groups.option_cost[self._layout.group_indices, option].sum()
            if self._sizer.all_discrete
            else self._unit_cost @ size
        )
        return _Iterate(float(violation), float(self._fixed_cost + cost), size, option)
