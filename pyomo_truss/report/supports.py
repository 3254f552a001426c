"""The springs and inclined rollers of a design: their reactions, and the outlines of their symbols."""

from typing import NamedTuple

import numpy as np

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.problem.restraints import Restraint, format_direction, list_restraints
from pyomo_truss.problem.truss import Truss
from pyomo_truss.report.lateral import classify_nodes
from pyomo_truss.report.noise import compute_force_scale, remove_noise, without_noise
from pyomo_truss.result import Result

# A symbol's points are (normal, tangent), in units of its size. The tangent points to the ground.
TRIANGLE = np.array([[0, 0], [-0.6, 1], [0.6, 1]])
WHEEL_CENTRES = np.array([[-0.35, 1.17], [0.35, 1.17]])
WHEEL_RADIUS = 0.17
SPRING = np.column_stack([[0, 0, *[0.4, -0.4] * 3, 0, 0], [0, 0.6, *np.linspace(0.7, 1.7, 6), 1.8, 2.1]])
SYMBOL_DEPTHS = {"roller": 1.34, "spring": 2.1}  # The distance from the node to the ground line.
GROUND = np.array(
    [[[-0.85, 0], [0.85, 0]], *([[x, 0], [x - 0.25, 0.35]] for x in np.linspace(-0.6, 0.85, 5))]
)


class SupportReaction(NamedTuple):
    """The force of one spring or inclined roller on its node."""

    restraint: Restraint
    forces: Floats  # (case,): the component along `restraint.direction`


def compute_support_reactions(result: Result) -> list[SupportReaction]:
    """Return the reaction of each spring and inclined roller at which a member of the design ends."""
    if not (result.truss and result.load_cases):
        return []
    truss = result.truss
    used_nodes = set(truss.ends[[truss.member_index[member.id] for member in result.members]].flat)
    restraints = [r for r in list_restraints(truss) if r.kind != "fixed" and r.node in used_nodes]
    responses = [{node.id: node for node in case.nodes} for case in result.load_cases] if restraints else []
    scales = [compute_force_scale(case) for case in result.load_cases] if restraints else []
    reactions = []
    for restraint in restraints:
        node = truss.nodes[restraint.node]
        displacements = np.array([by_id[node.id].displacement for by_id in responses])
        total_forces = np.array([by_id[node.id].reaction for by_id in responses])
        spring_forces = -displacements * [stiffness or 0.0 for stiffness in node.spring or [0.0]]
        # On the axes that are not fixed, the rest of the node's reaction is the roller's.
        normal = restraint.direction * [axis not in node.fixed for axis in truss.axes]
        is_roller = restraint.kind == "roller"
        forces = (total_forces - spring_forces if is_roller else spring_forces) @ normal / (normal @ normal)
        # Where the node has no reaction, a spring's displacement is only round-off.
        forces = np.where(total_forces.any(axis=1), forces, 0.0)
        reactions.append(SupportReaction(restraint, np.array(remove_noise(forces, scales))))
    return reactions


def find_lateral_restraints(result: Result) -> dict[int, float | None]:
    """Return the force, or None if unknown, by the index of each node that a drawing marks as restrained."""
    if not (result.truss and classify_nodes(result)):
        return {}
    forces = without_noise(result).restraint_forces
    return {result.truss.node_index[id]: forces.get(id) for id in result.required_restraints}


def format_restraint(truss: Truss, restraint: Restraint) -> str:
    """Return text such as "spring along y" or "roller with normal (0.6, 0.8)"."""
    prefix = "spring along" if restraint.kind == "spring" else "roller with normal"
    return f"{prefix} {format_direction(truss, restraint.direction)}"
