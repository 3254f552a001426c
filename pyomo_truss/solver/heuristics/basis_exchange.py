"""The exchange neighbourhood of a statically determinate layout, priced in one vectorised pass.

The members of such a layout are a basis of the equilibrium matrix, and its forces do not depend on its sizes.
As in a simplex pivot, an entering element adds one self-stress, and the multiple of it that cancels the force
of a leaving member gives the neighbour's forces. Displacement limits are priced by Lagrange multipliers.
"""

from typing import NamedTuple

import numpy as np

from pyomo_truss.mechanics.arrays import Floats, Indices, Mask
from pyomo_truss.solver.core.statistics import WorkCounter
from pyomo_truss.solver.heuristics.entering import Elements, ElementSampler
from pyomo_truss.solver.heuristics.force_costs import ForceCosts
from pyomo_truss.solver.heuristics.repair import LayoutRepair

_MAX_EXCHANGES = 400  # priced in one call
_STEP_OFFSET = 0.03  # An exchange is sampled with the weight 1 / (this + its step / maximum force).
_MIN_PIVOT = 1e-2  # With a smaller self-stress in the leaving member, the neighbour is nearly a mechanism.
_MIN_MULTIPLIER, _MAX_MULTIPLIER = 1e-3, 3.0  # of one multiplier and of their sum, relative to the cost


class Exchanges(NamedTuple):
    """Neighbours of one layout, with approximate costs."""

    current_cost: float
    cost: Floats  # (exchange,)
    entering: Indices  # (exchange, axis + 1): member indices, which may repeat
    is_leaving: Mask  # (exchange, basic member)


class BasisExchange:
    """Prices the neighbours of successive layouts. Each group of the problem must have one member."""

    def __init__(self, repair: LayoutRepair, costs: ForceCosts, counter: WorkCounter) -> None:
        groups = self._groups = repair.groups
        self._problem = groups.problem
        self._costs = costs
        self._counter = counter
        self._sampler = ElementSampler(repair)
        self._is_optional = ~groups.required[groups.of_member]
        self._incidence = self._problem.incidence.T.astype(np.float32).toarray(order="C")
        # (dof, case): the multiplier of each displacement limit, with the sign of the displacement
        self._multipliers = np.zeros(self._problem.loads.shape)

    def price_exchanges(self, basis: Indices, rng: np.random.Generator) -> Exchanges:
        """Return a sample of the neighbours of the layout with the members `basis`.

        Raises:
            LinAlgError: The layout is not statically determinate and rigid.
        """
        sampler = self._sampler
        is_joint = self._incidence[basis].any(axis=0)
        dofs = is_joint[self._problem.dof_nodes].nonzero()[0]
        inverse: np.ndarray = np.linalg.inv(sampler.compatibility[basis][:, dofs])
        force = self._problem.loads[dofs].T @ inverse
        virtual_cases, virtual_loads = self._update_multipliers(basis, dofs, inverse, force)
        # (real or virtual case, basic member). Single precision makes the large arrays below faster.
        force = np.concatenate([force, virtual_loads.T @ inverse], dtype=np.float32)

        elements = sampler.sample_elements(basis, is_joint, rng)
        element_loads = elements.unit_force[:, None, :] @ sampler.compatibility[:, dofs][elements.members]
        self_stress = (-element_loads[:, 0] @ inverse).astype(np.float32)  # (element, basic member)
        element, leaving, is_leaving, saving = self._select_pivots(basis, elements, self_stress, force, rng)
        step = (-force[:, leaving] / self_stress[element, leaving])[:, :, None]
        entering = elements.members[element]
        basic_cost = self._compute_costs(basis, force[:, None] + step * self_stress[element], virtual_cases)
        basic_cost *= ~is_leaving
        entering_cost = self._compute_costs(entering, step * elements.unit_force[element], virtual_cases)
        entering_cost[:, 1:] *= entering[:, 1:] != entering[:, :1]
        cost = basic_cost.sum(axis=1) + entering_cost.sum(axis=1) + elements.joint_cost[element] - saving
        lagrangian = self._compute_costs(basis, force, virtual_cases).sum()
        # Both are lower bounds on the cost of the members. The first is weak until the multipliers converge.
        current_cost = sampler.joint_cost @ is_joint + max(
            lagrangian - np.abs(self._multipliers).sum(), self._costs.lookup_strength_cost(basis, force).sum()
        )
        self._counter.statistics.work_units += 9e-4 + len(basis) * (
            1e-8 * len(cost) * len(force) + 4e-9 * len(self._incidence) + 1e-9 * len(basis) ** 2
        )
        return Exchanges(current_cost, cost - lagrangian + current_cost, entering, is_leaving)

    def _compute_costs(self, members: Indices, force: Floats, virtual_cases: Indices) -> Floats:
        """Return each member's term of the Lagrangian. The virtual forces are the last ones of `force`."""
        cost = self._costs.lookup_strength_cost(members, force)
        if not len(virtual_cases):
            return cost
        work = (force[virtual_cases] * force[-len(virtual_cases) :]).sum(axis=0)
        return self._costs.add_stiffness(members, cost, work)[1]

    def _update_multipliers(
        self, basis: Indices, dofs: Indices, inverse: Floats, force: Floats
    ) -> tuple[Indices, Floats]:
        """Do one dual iteration. Return the cases with a nonzero multiplier, and their virtual loads."""
        if not self._problem.has_response_limits:
            return dofs[:0], self._multipliers[dofs, :0]
        lower, upper = self._groups.displacement_limits[:, dofs]
        multipliers = self._multipliers[dofs]
        strength_cost = self._costs.lookup_strength_cost(basis, force)
        virtual_force = (multipliers / np.where(multipliers < 0, -lower, upper)).T @ inverse
        cost = self._costs.add_stiffness(basis, strength_cost, (force * virtual_force).sum(axis=0))[0]
        displacement = inverse @ (force * (self._costs.flexibility[basis] / cost)).T
        limit = np.where(displacement < 0, -lower, upper)
        utilisation = np.abs(displacement) / limit
        # If stiffness governs, a displacement is inversely proportional to the square root of its multiplier.
        min_multiplier = _MIN_MULTIPLIER * strength_cost.sum()
        magnitude = np.maximum(np.abs(multipliers), (utilisation > 1) * min_multiplier) * utilisation**2
        magnitude *= (magnitude >= min_multiplier) / max(magnitude.sum() / (_MAX_MULTIPLIER * cost.sum()), 1)
        self._multipliers[:] = 0
        self._multipliers[dofs] = multipliers = np.sign(displacement) * magnitude
        cases = multipliers.any(axis=0).nonzero()[0]
        return cases, (multipliers / limit)[:, cases]

    def _select_pivots(
        self,
        basis: Indices,
        elements: Elements,
        self_stress: np.ndarray,
        force: Floats,
        rng: np.random.Generator,
    ) -> tuple[Indices, Indices, Mask, Floats]:
        """Pair elements with leaving members, so that no conflict remains. Small steps are preferred.

        Return the element and the index in `basis` for each pair, the mask of all members that leave, and
        the cost of the joints that are removed.
        """
        is_dependent, is_dangling = self._find_dependents(basis)
        # (element, basic member): the element ends at a dangling joint, so only that one member leaves.
        is_attached = self._incidence[elements.members].sum(axis=1) @ is_dangling.T > 0
        conflicts = self._sampler.conflicts[basis].T[elements.members].any(axis=1).astype(np.float32)
        resolved_count = np.where(is_attached, conflicts, conflicts @ is_dependent.T)
        is_valid = (np.abs(self_stress) > _MIN_PIVOT) & (resolved_count == conflicts.sum(axis=1)[:, None])
        element, leaving = (is_valid & self._is_optional[basis]).nonzero()
        if len(element) > _MAX_EXCHANGES:
            max_forces = np.abs(force[: self._problem.loads.shape[1]]).max(axis=0) / self._costs.max_force
            keys = (max_forces[leaving] / np.abs(self_stress[element, leaving]) + _STEP_OFFSET) * rng.random(
                len(element)
            )
            sample = keys.argpartition(_MAX_EXCHANGES)[:_MAX_EXCHANGES]
            element = element[sample]
            leaving = leaving[sample]
        has_dependents = ~is_attached[element, leaving]
        is_leaving = (is_dependent > 0)[leaving] & has_dependents[:, None]
        is_leaving[np.arange(len(leaving)), leaving] = True
        return (
            element,
            leaving,
            is_leaving,
            (is_dangling @ self._sampler.joint_cost)[leaving] * has_dependents,
        )

    def _find_dependents(self, basis: Indices) -> tuple[np.ndarray, np.ndarray]:
        """Return, for each basic member, the members and the joints that carry no force once it has left.

        The shapes are (basic member, basic member) and (basic member, node), with values of 0 or 1. Such a
        joint is unloaded, and has no more members than dofs.
        """
        incidence = self._incidence[basis]
        degree = incidence.sum(axis=0)
        is_removable = self._sampler.is_removable & (degree > 0)
        is_dependent = np.eye(len(basis), dtype=np.float32)
        for _ in range(2):
            has_few_members = degree - is_dependent @ incidence <= self._problem.coordinates.shape[1]
            is_dangling = (has_few_members & is_removable).astype(np.float32)
            is_dependent = np.minimum(is_dependent + is_dangling @ incidence.T, 1)
        return is_dependent, is_dangling
