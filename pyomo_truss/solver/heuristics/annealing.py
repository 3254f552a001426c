"""Simulated annealing on the layout: apply a move, repair and resize, and accept by the Metropolis rule."""

from collections.abc import Iterator
from math import log

import numpy as np

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.solver.heuristics.context import HeuristicContext
from pyomo_truss.solver.heuristics.moves import LayoutMoves
from pyomo_truss.solver.heuristics.restarts import RestartingSearch, compute_merit
from pyomo_truss.solver.sizing.resizing import Sizing

_INITIAL_TEMPERATURE = 0.25  # relative to the mean cost of a group
_WORK_UNITS_PER_MOVE = 1.5e-4


class Annealing(RestartingSearch):
    """A `Heuristic` that sizes each neighbour under all limits, so it applies to any layout."""

    def __init__(self, context: HeuristicContext) -> None:
        super().__init__(context)
        self._moves = LayoutMoves(context.repair)

    def _search(self, start: Sizing, rng: np.random.Generator) -> Iterator[Floats | None]:
        context = self._context
        best = current = start
        penalty = 1.0
        yield from context.refine_sizes(best)
        group_count = np.count_nonzero(current.active)
        move_count = context.settings.parameters.annealing_moves_per_group * group_count
        for remaining_fraction in np.linspace(1, 0, move_count).tolist():
            yield None
            context.counter.statistics.work_units += _WORK_UNITS_PER_MOVE
            if (neighbour := self._moves.generate_neighbour(current, rng)) is None:
                continue
            temperature = _INITIAL_TEMPERATURE * abs(current.cost) / group_count * remaining_fraction**2
            threshold = compute_merit(current, penalty) - temperature * log(1 - rng.random())
            neighbour = context.evaluate_layout(neighbour, rng, current.active, threshold)
            if neighbour and compute_merit(neighbour, penalty) <= threshold:
                current = neighbour
            if (current.violation, current.cost + 1e-4 * abs(current.cost)) < (best.violation, best.cost):
                best = current
                yield from context.refine_sizes(best)
            # The penalty grows while the current layout is infeasible, and decays while it is feasible.
            penalty = min(penalty * 1.03, 100) if current.violation else max(penalty / 1.01, 1)
        if context.can_improve_incumbent(best, margin=0.02):
            yield from context.optimise_sizes(best, rng)
