"""Tabu search over statically determinate layouts, in the neighbourhood of `BasisExchange`."""

from collections.abc import Iterator
from math import inf

import numpy as np
from scipy import linalg

from pyomo_truss.mechanics.arrays import Floats, Indices, Mask
from pyomo_truss.solver.heuristics.basis_exchange import BasisExchange
from pyomo_truss.solver.heuristics.context import HeuristicContext
from pyomo_truss.solver.heuristics.force_costs import ForceCosts
from pyomo_truss.solver.heuristics.restarts import RestartingSearch
from pyomo_truss.solver.program import CompiledProblem
from pyomo_truss.solver.program.analysis import find_connected_dofs
from pyomo_truss.solver.sizing.fixed_layout import FixedLayout
from pyomo_truss.solver.sizing.resizing import Sizing

# These three are relative to the mean cost of a member.
_INITIAL_TEMPERATURE_RANGE = 0.1, 0.35
_FINAL_TEMPERATURE = 0.03
_MAX_COST_INCREASE = 2.0  # in one step
_TENURE = 8  # the mean number of steps for which an exchange cannot be reverted
_MAX_TRIALS = 5  # exchanges that one step checks against the rows on the layout
_SIZING_MARGIN = 0.01  # A layout is sized if its approximate cost is within this fraction of the incumbent's.
_MAX_MEMBERS_PER_DOF = 1.15  # If the incumbent has more, determinate layouts are unlikely to improve on it.
_MAX_MEMBERS, _MAX_EQUILIBRIUM_ENTRIES = 6000, 5e6  # They limit the dense arrays to about 150 MB.


class TabuSearch(RestartingSearch):
    """A `Heuristic` that takes the cheapest exchange that is not tabu, after adding noise to the costs."""

    def __init__(self, context: HeuristicContext) -> None:
        super().__init__(context)
        self._exchange: BasisExchange | None = None
        self._run_count = 0

    @staticmethod
    def is_applicable(problem: CompiledProblem) -> bool:
        """Return True if no areas are tied, and `BasisExchange` prices every limit that depends on them."""
        member_count = len(problem.area)
        return bool(
            len(np.unique(problem.tie_labels[problem.area])) == member_count <= _MAX_MEMBERS
            and member_count * len(problem.dof_nodes) <= _MAX_EQUILIBRIUM_ENTRIES
            and not problem.has_sizing_limits
            and not problem.has_springs  # A basis consists of members only.
            and (problem.loads.any(axis=0) & np.isfinite(problem.max_tension).any(axis=0)).any()
        )

    def generate_candidates(self, rng: np.random.Generator) -> Iterator[Floats]:
        problem = self._context.problem
        area = self._context.incumbent_values[problem.area]
        max_member_count = _MAX_MEMBERS_PER_DOF * find_connected_dofs(problem, area).sum()
        if self._run_count <= 1 or np.count_nonzero(area) <= max_member_count:
            yield from super().generate_candidates(rng)

    def _search(self, start: Sizing, rng: np.random.Generator) -> Iterator[Floats | None]:
        context = self._context
        layout = context.repair.repair_layout(start.active.copy(), None, rng, require_rigid=True)
        if layout is None or not layout.loads.any():
            return
        if self._exchange is None:
            max_force = np.abs(layout.analyse(start.size[layout.group_indices]).force).max()
            costs = ForceCosts(context.groups, 2 * max_force, context.counter)
            self._exchange = BasisExchange(context.repair, costs, context.counter)
        best: Sizing | None = None
        sized_layouts = set()
        for basis, cost in self._walk(self._exchange, _select_basis(layout, start), rng):
            yield None
            cutoff = best.cost if best else inf
            trial = Sizing(self._create_mask(basis), start.size, start.option, cost)
            if (
                cost + 1e-4 * abs(cost) < cutoff
                and context.can_improve_incumbent(trial, _SIZING_MARGIN)
                and trial.active.tobytes() not in sized_layouts
            ):
                sized_layouts.add(trial.active.tobytes())
                sizing = context.evaluate_layout(trial, rng, None, cutoff)
                if sizing and not sizing.violation and sizing.cost < cutoff:
                    best = sizing
                    yield from context.refine_sizes(best)
        if best and context.can_improve_incumbent(best, _SIZING_MARGIN):
            yield from context.optimise_sizes(best, rng)

    def _walk(
        self, exchange: BasisExchange, basis: Indices, rng: np.random.Generator
    ) -> Iterator[tuple[Indices, float]]:
        """Yield the members and the approximate cost of each layout of one run from `basis`."""
        expiry = np.zeros(len(self._context.problem.area))  # the step until which each member is tabu
        violation = self._compute_row_violation(basis)
        min_cost = inf
        initial_temperature = rng.uniform(*_INITIAL_TEMPERATURE_RANGE)
        run_lengths = self._context.settings.parameters.tabu_steps_per_member
        step_count = run_lengths[self._run_count % len(run_lengths)] * len(basis)
        self._run_count += 1
        for step, temperature in enumerate(np.linspace(initial_temperature, _FINAL_TEMPERATURE, step_count)):
            exchanges = exchange.price_exchanges(basis, rng)
            yield basis, exchanges.current_cost
            min_cost = min(min_cost, exchanges.current_cost)
            mean_cost = abs(min_cost) / len(basis)
            is_tabu = (expiry[exchanges.entering] > step).any(axis=1)
            is_tabu |= exchanges.is_leaving @ (expiry[basis] > step + _TENURE / 2)
            is_tabu &= exchanges.cost > min_cost - 0.005 * mean_cost  # the aspiration criterion
            is_acceptable = exchanges.cost < exchanges.current_cost + _MAX_COST_INCREASE * mean_cost
            indices = (is_acceptable & ~is_tabu).nonzero()[0]
            scores = exchanges.cost[indices] - temperature * mean_cost * rng.gumbel(size=len(indices))
            for index in indices[scores.argsort()[:_MAX_TRIALS]]:
                entering = np.unique(exchanges.entering[index])
                neighbour = np.concatenate([basis[~exchanges.is_leaving[index]], entering])
                if (new_violation := self._compute_row_violation(neighbour)) <= violation:
                    expiry[basis[exchanges.is_leaving[index]]] = step + _TENURE * rng.uniform(0.5, 1.5)
                    expiry[entering] = step + _TENURE * rng.uniform(0.5, 1)
                    basis = neighbour
                    violation = new_violation
                    break

    def _create_mask(self, members: Indices) -> Mask:
        """Return shape (group,): True for the groups of `members`."""
        active = np.zeros(len(self._context.groups), bool)
        active[self._context.groups.of_member[members]] = True
        return active

    def _compute_row_violation(self, members: Indices) -> float:
        return float(self._context.repair.compute_violations(self._create_mask(members)).sum())


def _select_basis(layout: FixedLayout, sizing: Sizing) -> Indices:
    """Return as many independent members of the rigid `layout` as it has dofs.

    Required members come first, and then those with the largest size in `sizing`.
    """
    groups = layout.group_indices
    weight = np.where(layout.groups.required[groups], 1e3, np.where(sizing.active[groups], 1, 1e-3))
    columns = layout.problem.get_equilibrium_columns(layout.members)[layout.dofs]
    order = linalg.qr(columns * weight * sizing.size[groups], mode="r", pivoting=True)[1]
    return layout.members[order[: len(layout.dofs)]]
