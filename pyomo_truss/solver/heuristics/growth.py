"""A construction heuristic that needs no LP: iteratively reweighted least squares on the plastic problem.

Each iteration analyses the whole ground structure, and sets each member's stiffness to its force² over its
cost. The costs that the LP omits get an increasing weight: minimum sections, buckling, joints and crossings.
Imposed deformations do not affect the plastic problem, so only the sizing of the layout includes them.
"""

from collections.abc import Iterator

import numpy as np

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.mechanics.elements import remove_slack
from pyomo_truss.solver.heuristics.context import HeuristicContext
from pyomo_truss.solver.heuristics.repair import MAX_STRESS_LIMIT
from pyomo_truss.solver.program.capacity import compute_area_for_buckling, compute_area_for_stress
from pyomo_truss.solver.sizing.fixed_layout import FixedLayout
from pyomo_truss.solver.sizing.groups import EPSILON
from pyomo_truss.solver.sizing.resizing import Sizing


class Growth:
    """A `Heuristic` that builds layouts from randomly perturbed costs."""

    def __init__(self, context: HeuristicContext) -> None:
        groups = context.groups
        problem = context.problem
        self._context = context
        ground = self._ground = FixedLayout(groups, context.repair.allowed, context.counter)
        self._ends = problem.ends[ground.members]
        self._loads = np.hstack([ground.loads, problem.equivalent_loads[ground.dofs]])
        self._conflicts = context.repair.conflicts[ground.group_indices][:, ground.group_indices]
        stress_limits = np.abs(groups.stress_limits[:, ground.members])
        self._max_compression, self._max_tension = np.minimum(stress_limits, MAX_STRESS_LIMIT)
        # A catalogue's buckling curve is approximated by the Euler curve of its most efficient section.
        area = groups.sizes[groups.of_member] * groups.ratio[:, None]
        section_buckling = (-groups.force_limits[0] / area**2).max(axis=2).T
        is_discrete = groups.has_catalogue[groups.of_member, None]
        self._buckling = np.where(is_discrete, section_buckling, problem.buckling)[ground.members]

    def generate_candidates(self, rng: np.random.Generator) -> Iterator[Floats]:
        context = self._context
        sizings: list[Sizing | None] = []
        while not (context.counter.is_exhausted and sizings):
            context.counter.statistics.work_units += 1e-3
            sizings.append(self.generate_layout(rng))
            yield from context.refine_sizes(sizings[-1])
        best = min(filter(None, sizings), key=lambda sizing: (sizing.violation, sizing.cost), default=None)
        if best and context.can_improve_incumbent(best, margin=0.002):
            yield from context.optimise_sizes(best, rng)

    def generate_layout(self, rng: np.random.Generator) -> Sizing | None:
        """Grow, repair and size one layout. Return None if that fails."""
        return self._context.evaluate_layout(self._grow_layout(rng), rng) if len(self._ends) else None

    def _grow_layout(self, rng: np.random.Generator) -> Sizing:
        """Return members that do not cross, with approximate sizes. They may form a mechanism."""
        ground = self._ground
        groups, active = ground.groups, ground.group_indices
        min_size, max_size = groups.min_size[active], groups.max_size[active]
        noise = np.exp(rng.uniform(np.log(0.01), np.log(0.2)))
        node_noise = np.exp(noise * rng.normal(size=len(ground.nodes)))
        unit_cost = (
            groups.unit_cost[active]
            * np.exp(noise * rng.normal(size=len(active)))
            * ground.compute_group_maxima(node_noise[self._ends].mean(axis=1))
        )
        # The weight of the extra costs is random too, since no single value suits every problem.
        extra_weight = np.exp(rng.uniform(-1.2, 0.7)) * ~groups.required[active]
        joint_cost = rng.random() * np.median(unit_cost * min_size)
        stiffness = 1 / unit_cost.repeat(ground.counts)
        size = max_size
        is_tension_only = ground.problem.is_tension_only[ground.members]
        for progress in np.linspace(0, 1, self._context.settings.parameters.growth_iterations):
            if (
                ground.problem.has_springs
            ):  # The members' share of a load depends on their absolute stiffness.
                area = size.clip(max=max_size).repeat(ground.counts) * ground.ratio
                stiffness *= max(ground.stiffness_per_area @ area, EPSILON) / stiffness.sum()
            force = stiffness[:, None] * remove_slack(
                ground.solve(stiffness, self._loads)[1], is_tension_only
            )
            plastic_size, size = self._compute_sizes(force)
            # A smooth form of max(size, min_size), which is 0 at size 0.
            rounded_size = np.maximum(size, min_size * size / (size + 0.1 * min_size))
            # A smooth form of the minimum of a group's size and the total size of the groups that cross it.
            conflicting_size = self._conflicts @ plastic_size
            crossing_size = conflicting_size * plastic_size / (conflicting_size + plastic_size + 1e-12)
            extra_cost = unit_cost * (rounded_size - plastic_size + crossing_size)
            extra_cost += joint_cost * self._compute_joint_shares(plastic_size, min_size)
            cost = (
                unit_cost * plastic_size * np.maximum(size / max_size, 1) ** 3
                + progress * extra_weight * extra_cost
            )
            weight = ground.compute_group_maxima((force**2).max(axis=1)) * ground.counts / (cost + 1e-30)
            stiffness = np.maximum(weight, 1e-8 * weight.max() + 1e-30).repeat(ground.counts)
            if self._context.counter.time_left <= 0:
                break
        return self._select_groups(plastic_size, size)

    def _compute_sizes(self, force: Floats) -> tuple[Floats, Floats]:
        """Return the size that each group needs without buckling, and with it."""
        ground = self._ground
        case_count = ground.loads.shape[1]
        force, equivalent_force = force[:, :case_count], np.abs(force[:, case_count:])
        plastic_area = compute_area_for_stress(force, self._max_tension, self._max_compression)
        if equivalent_force.size:
            # By virtual work, the equivalent loads move by 1 if every member has this elongation.
            elongation = self._loads[:, case_count:].sum(axis=0) / (equivalent_force.sum(axis=0) + 1e-30)
            stiffness = (equivalent_force / (elongation + 1e-30)).max(axis=1)
            plastic_area = np.maximum(plastic_area, stiffness / ground.stiffness_per_area)
        area = np.maximum(plastic_area, compute_area_for_buckling(force, self._buckling))
        return ground.compute_group_maxima(plastic_area / ground.ratio), ground.compute_group_maxima(
            area / ground.ratio
        )

    def _compute_joint_shares(self, size: Floats, min_size: Floats) -> Floats:
        """Return the number of joints charged to each group. A joint is divided in proportion to size."""
        ground = self._ground
        member_size = size.repeat(ground.counts)
        total = (
            np.bincount(self._ends.ravel(), member_size.repeat(2), len(ground.nodes)) + 0.1 * min_size.min()
        )
        return ground.sum_by_group((member_size[:, None] / total[self._ends]).sum(axis=1))

    def _select_groups(self, plastic_size: Floats, size: Floats) -> Sizing:
        """Select the groups that carry force. Of two that conflict, select the larger."""
        ground = self._ground
        groups, indices = ground.groups, ground.group_indices
        largest = plastic_size.max()
        has_force = plastic_size > 0.01 * np.minimum(groups.min_size[indices], largest) + 1e-4 * largest
        values = np.zeros(ground.problem.size)
        values[ground.problem.area[ground.members]] = size.repeat(ground.counts) * ground.ratio
        sizing = Sizing.from_values(groups, values)
        for group in indices[has_force][np.argsort(plastic_size[has_force], kind="stable")]:
            self._context.repair.activate_group(sizing.active, group)
        return sizing
