"""Validate that the supports and the members can take the imposed deformations of a load case."""

from collections import defaultdict

import numpy as np

from pyomo_truss.errors import ProblemError
from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.problem.data import TrussData
from pyomo_truss.problem.entities import LoadCase, Settlement, TemperatureLoad
from pyomo_truss.problem.field_validation import format_entity
from pyomo_truss.problem.formatting import format_ids

# The maximum part of a settlement along the free directions, as a fraction of its magnitude.
_ROLLER_TOLERANCE = 1e-3  # It allows for a settlement and a `fixed_along` that are typed with four digits.
_AXIS_TOLERANCE = 1e-12


def validate_imposed_deformations(truss: TrussData, case: LoadCase) -> None:
    """Raise a ProblemError for a temperature or a settlement that could not act. The ids must be valid."""
    # A node's settlements are summed, since a table may have a row for each axis.
    settlements: dict[int, Floats] = defaultdict(lambda: np.zeros(len(truss.axes)))
    for load in case.loads:
        if isinstance(load, Settlement):
            settlements[truss.node_index[load.node]] += load.displacement
        elif isinstance(load, TemperatureLoad) and load.temperature:
            members = (truss.members[index] for index in truss.get_member_indices(load.members))
            if member_ids := [member.id for member in members if member.thermal_expansion is None]:
                raise ProblemError(
                    f"{format_entity(case)} has a temperature on {format_ids('member', member_ids)}, with no "
                    "thermal_expansion; give it there or in member_defaults, such as 12e-6 for steel in K"
                )
    for node_index, settlement in settlements.items():
        _validate_settlement(truss, format_entity(case), node_index, settlement)


def _validate_settlement(truss: TrussData, location: str, node_index: int, settlement: Floats) -> None:
    node = truss.nodes[node_index]
    bases = truss.dofs.bases
    motions = (np.eye(len(truss.axes)) if bases is None else bases[node_index])[:, truss.free[node_index]]
    free_part = motions @ np.linalg.solve(motions.T @ motions, motions.T @ settlement)
    tolerance = (_ROLLER_TOLERANCE if node.fixed_along else _AXIS_TOLERANCE) * np.linalg.norm(settlement)
    if np.linalg.norm(free_part) > tolerance:
        remedy = "give a multiple of fixed_along" if node.fixed_along else "restrain it with fixed"
        raise ProblemError(
            f"{location}: the settlement of {format_entity(node)} has the part "
            f"[{', '.join(f'{value + 0.0:.4g}' for value in free_part)}] along a free direction, in which no "
            f"displacement can be imposed{' through a spring' * any(node.spring or ())}; remove that part, "
            f"or {remedy}"
        )
