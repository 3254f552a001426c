"""Meet limits on stiffness by the reciprocal approximation, in which a displacement is linear in 1/A."""

import numpy as np

from pyomo_truss.mechanics.arrays import Floats, Indices
from pyomo_truss.solver.program.handler import Response
from pyomo_truss.solver.sizing.fixed_layout import FixedLayout
from pyomo_truss.solver.sizing.groups import exclude_zero
from pyomo_truss.solver.sizing.strength import MAX_UTILISATION

_MAX_ACTIVE_LIMITS = 6  # the number of most utilised displacement limits that one iteration considers


def approximate_stiffness_limits(
    layout: FixedLayout, response: Response, size: Floats
) -> tuple[Floats, Floats]:
    """Approximate the displacement limits and the handlers' limits as offset + weights·(1/size) ≤ 1.

    Return the weights, of shape (limit, active group), and the offsets. The values are exact at `size`.
    """
    weights, offset = _approximate_displacement_limits(layout, response, size)
    utilisation, gradient = layout.compute_handler_sensitivities(response)
    if not len(utilisation):
        return weights, offset
    rows = -gradient * size**2
    return np.vstack([weights, rows]), np.r_[offset, utilisation - rows @ (1 / size)]


def _approximate_displacement_limits(
    layout: FixedLayout, response: Response, size: Floats
) -> tuple[Floats, Floats]:
    """Return the weights and the offsets of the critical displacement limits, by the unit-load method."""
    problem = layout.problem
    no_limits = np.empty((0, len(size))), np.empty(0)
    if not problem.has_response_limits:
        return no_limits
    displacement = response.displacement
    lower, upper = layout.groups.displacement_limits[:, layout.dofs]
    if has_motions := len((motions := problem.support_motions).column) > 0:
        motion_matrix = layout.support_motion_matrix
        displacement = np.vstack([displacement, motion_matrix @ displacement + motions.offset])
        lower, upper = np.hstack([(lower, upper), exclude_zero(problem.box[:, motions.column])])
    limit = np.where(displacement < 0, lower, upper)
    utilisation = (displacement / limit).ravel()
    if not len(critical := (utilisation > 0.5).nonzero()[0]):
        return no_limits
    critical = critical[np.argsort(-utilisation[critical], kind="stable")[:_MAX_ACTIVE_LIMITS]]
    row, case = np.divmod(critical, limit.shape[1])
    unit_loads = np.zeros((len(limit), len(row)))
    unit_loads[row, np.arange(len(row))] = 1 / limit[row, case]
    if has_motions:
        unit_loads = unit_loads[: len(layout.dofs)] + motion_matrix.T @ unit_loads[len(layout.dofs) :]
    elongations = layout.compute_elongations(layout.solve_tangent(unit_loads, case))
    weights = layout.sum_by_group(
        elongations * response.force[:, case] * (response.area / layout.ratio)[:, None]
    ).T
    # Only springs and imposed deformations cause displacements that no member's elastic strain explains.
    has_offset = problem.has_springs or problem.has_imposed_deformations or has_motions
    return weights, utilisation[critical] - weights @ (1 / size) if has_offset else np.zeros(len(row))


def select_size_steps(weights: Floats, offset: Floats, sizes: Floats, unit_cost: Floats) -> Indices:
    """Return for each group an index into `sizes`, of shape (group, step), at which the limits are met.

    The selection is greedy: the steps with the lowest cost per unit of stiffness come first.
    """
    reciprocal = 1 / sizes
    decrease = reciprocal[:, :-1] - reciprocal[:, 1:]
    cost = (unit_cost[:, None] * np.diff(sizes)).ravel()
    groups, steps = np.arange(len(sizes)), np.arange(decrease.shape[1])
    selection = np.zeros(len(sizes), np.intp)
    for _ in range(_MAX_ACTIVE_LIMITS):
        # The limits are aggregated into one, each weighted by its violation.
        violation = np.maximum(offset + weights @ reciprocal[groups, selection] - 1, 0)
        gain = ((violation @ weights)[:, None] * decrease * (steps >= selection[:, None])).ravel()
        improving = (gain > 0).nonzero()[0]
        if violation.max() <= MAX_UTILISATION - 1 or not len(improving):
            break
        order = improving[np.argsort(cost[improving] / gain[improving], kind="stable")]
        count = gain[order].cumsum().searchsorted(violation @ violation) + 1
        group, step = np.divmod(order[:count], len(steps))
        np.maximum.at(selection, group, step + 1)
    return selection
