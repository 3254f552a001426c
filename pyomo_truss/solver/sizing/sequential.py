"""Size a layout by sequential linear programming, for limits that its NLP cannot express."""

from math import inf

import numpy as np

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.solver.sizing.context import SizingContext
from pyomo_truss.solver.sizing.fixed_layout import FixedLayout
from pyomo_truss.solver.sizing.resizing import Sizing
from pyomo_truss.solver.sizing.section_milp import SectionMILP

_INITIAL_MOVE_LIMIT, _MAX_MOVE_LIMIT = 0.2, 0.5  # in the logarithm of a size
_CONVERGENCE_TOLERANCE = 3e-6  # on the relative change of the objective


def solve_sequential_lp(
    context: SizingContext, layout: FixedLayout, sizing: Sizing, user_values: Floats
) -> Floats | None:
    """Return a candidate near a local optimum of the continuous sizes, or None.

    Each size has a move limit, which is halved when the size oscillates, and tripled if the LP is infeasible.
    The method is aborted once 10 times the progress of the last 3 steps would not reach the cutoff.
    """
    if not len(free := layout.group_indices[~layout.groups.has_catalogue[layout.group_indices]]):
        return None
    cutoff = context.incumbent.cutoff
    move_limit = np.full(len(free), _INITIAL_MOVE_LIMIT)
    previous_step = np.zeros(len(free))
    objectives = [inf] * 3
    for _ in range(context.settings.parameters.sequential_lp_iterations):
        milp = SectionMILP(layout, sizing, user_values, free, 0, np.exp(move_limit))
        solution = context.solve_milp(milp, setup_work_units=0.004)
        if context.counter.time_left <= 0 or (solution is None and move_limit.min() > 2):
            return None
        if solution is None:
            move_limit *= 3
            continue
        previous_size = sizing.size[free]
        sizing, user_values = milp.decode(solution)
        step = np.log(sizing.size[free] / previous_size)
        factor = np.where(step * previous_step < 0, 0.5, np.where(np.abs(step) > 0.99 * move_limit, 1.2, 1))
        move_limit = np.minimum(move_limit * factor, _MAX_MOVE_LIMIT)
        previous_step = np.where(step == 0, previous_step, step)
        objectives.append(objective := float(layout.problem.cost @ user_values))
        progress = np.ptp(objectives[-4:])
        if objective - 10 * progress > cutoff:
            return None
        if progress < _CONVERGENCE_TOLERANCE * abs(objective):
            break
    return sizing.create_candidate(layout, user_values)
