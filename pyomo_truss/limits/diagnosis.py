"""Proofs of infeasibility that need only counting and linear algebra.

A design is a subset of the ground structure, so a motion that strains no member of the ground structure
strains no member of any design. If a load does work in such a motion, and no spring moves, no design carries
that load. The motion may also shorten tension-only members, since their forces then do no positive work. Each
candidate motion is verified numerically before it is reported.
"""

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np
import scipy  # It imports `optimize` on first use.
from scipy import linalg, sparse

from pyomo_truss.limits.base import format_moving_nodes
from pyomo_truss.limits.resistance import compute_slenderness, is_too_slender
from pyomo_truss.limits.stability import StabilityLimit
from pyomo_truss.mechanics.arrays import Floats, Indices, Mask
from pyomo_truss.mechanics.factorisation import RegularisedStiffness
from pyomo_truss.problem.formatting import format_ids, format_value
from pyomo_truss.problem.geometry import find_crossing_pairs, find_sharp_pairs
from pyomo_truss.problem.restraints import format_direction, list_restraints
from pyomo_truss.problem.symmetry import label_tied_members
from pyomo_truss.problem.tolerances import SIGNIFICANT_WORK, ZERO_MOTION, ZERO_STRAIN
from pyomo_truss.problem.truss import Id, Truss

_MAX_CAUSES_PER_KIND = 5
_LP_TIMEOUT = 2.0  # seconds, for all cases together
_SHORTENING_PENALTY = 1e-4  # It keeps the LP from shortening members that the proof does not need.


def find_infeasibility_proofs(truss: Truss) -> list[str]:
    """Return messages that each prove that the problem is infeasible. An empty list proves nothing."""
    labels = label_tied_members(truss)
    is_required = np.isin(labels, labels[[member.required for member in truss.members]])
    required = np.flatnonzero(is_required)
    is_node_required = _find_required_nodes(truss, required)
    stiffness = RegularisedStiffness(_assemble_equilibrium(truss))
    crossing_pairs = () if truss.allow_crossing else find_crossing_pairs(truss, required)
    angle_reason = f"meet at less than the min_angle of {truss.min_angle:g}"
    causes_by_kind = [
        _find_unbalanced_cases(truss, is_required, stiffness),
        _format_conflicts(truss, crossing_pairs, "they cross and allow_crossing is not set"),
        _format_conflicts(truss, find_sharp_pairs(truss, required), angle_reason),
        _find_slender_members(truss, required),
        _find_degree_conflicts(truss, required, is_node_required),
        _find_instability(truss, is_node_required, stiffness),
    ]
    return [cause for causes in causes_by_kind for cause in islice(causes, _MAX_CAUSES_PER_KIND)]


def _find_required_nodes(truss: Truss, required: Indices) -> Mask:
    """Return the mask of the nodes that every design has."""
    loads = np.abs(truss.dofs.reduce_forces(truss.loads))
    is_loaded = (loads > SIGNIFICANT_WORK * np.abs(truss.loads).max(axis=(0, 1))).any(axis=1)
    is_required = np.isin(np.arange(len(truss.nodes)), truss.dofs.nodes[is_loaded])
    is_required[truss.ends[required]] = True
    return is_required | ((truss.added_masses > 0) & truss.free.any(axis=1))


def _assemble_equilibrium(truss: Truss) -> sparse.csc_array:
    """Return B of the members, followed by the springs at nodes that have a candidate member."""
    springs = truss.assembler.spring_equilibrium[:, np.flatnonzero(np.isin(truss.springs.nodes, truss.ends))]
    return sparse.hstack([truss.assembler.assemble_equilibrium(), springs], format="csc")


def _project_on_mechanisms(truss: Truss, stiffness: RegularisedStiffness, loads: Floats) -> Floats:
    """Return the projection of `loads`, of shape (node, axis), on the null space of Bᵀ, as a motion."""
    dofs = truss.dofs
    return dofs.expand(stiffness.project_on_mechanisms(dofs.reduce_forces(loads), iteration_count=4))


def _is_mechanism(truss: Truss, motion: Floats, allow_slack: bool = False) -> bool:
    """Return whether `motion` strains no element. With `allow_slack`, tension-only members may shorten."""
    elongations = _assemble_equilibrium(truss).T @ truss.dofs.reduce(motion)
    slack_members = np.flatnonzero(truss.is_tension_only & allow_slack)
    elongations[slack_members] = elongations[slack_members].clip(min=0)
    max_motion = np.abs(motion).max()
    return bool(max_motion > 0 and np.abs(elongations).max() <= ZERO_STRAIN * max_motion)


def _find_unbalanced_cases(truss: Truss, is_required: Mask, stiffness: RegularisedStiffness) -> Iterator[str]:
    min_loads = truss.loads + truss.compute_self_weight(truss.area_ranges[:, 0] * is_required)
    for case_index, case in enumerate(truss.cases):
        loads = min_loads[:, :, case_index]
        mechanism = _project_on_mechanisms(truss, stiffness, loads)
        if _proves_infeasibility(truss, mechanism, loads, case_index):
            motions = _iterate_simple_motions(truss, loads, mechanism)
            cause = next(
                (text for motion, text in motions if _proves_infeasibility(truss, motion, loads, case_index)),
                f"even with every member, {format_moving_nodes(truss, mechanism)} would move as a mechanism",
            )
        elif member_ids := _find_compressed_rods(truss, loads, case_index):
            cause = f"it needs compression in tension-only {format_ids('member', member_ids)}"
        else:
            continue
        yield f"{truss.case_noun.capitalize()} {format_value(case.id)} cannot be carried: {cause}."


def _find_compressed_rods(truss: Truss, loads: Floats, case_index: int) -> list[Id]:
    """Return tension-only members of which one must be compressed to balance `loads`, or [] if unproved.

    An LP maximises the work of the loads, over the motions that only shorten such members.
    """
    dof_loads = truss.dofs.reduce_forces(loads)
    if not (truss.is_tension_only.any() and dof_loads.any()):
        return []
    compatibility = _assemble_equilibrium(truss).T
    rods = np.flatnonzero(truss.is_tension_only)
    min_elongations = np.zeros(compatibility.shape[0])
    min_elongations[rods] = -np.inf
    solution = scipy.optimize.milp(
        -dof_loads / np.abs(dof_loads).max() - _SHORTENING_PENALTY * compatibility[rods].sum(axis=0),
        constraints=(compatibility, min_elongations, 0),
        bounds=(-1, 1),
        options={"time_limit": _LP_TIMEOUT / len(truss.cases)},
    )
    if not solution.success:
        return []
    if not _proves_infeasibility(truss, truss.dofs.expand(solution.x), loads, case_index, allow_slack=True):
        return []
    return [truss.members[i].id for i in rods[compatibility[rods] @ solution.x < -ZERO_MOTION]]


def _proves_infeasibility(
    truss: Truss, motion: Floats, loads: Floats, case_index: int, allow_slack: bool = False
) -> bool:
    """Return whether `motion` proves case `case_index` infeasible.

    It does if it is a mechanism, the loads do positive work in it, and no added self-weight could do
    negative work.
    """
    motion = truss.dofs.expand(truss.dofs.reduce(motion))
    max_motion = np.abs(motion).max()
    gravity = truss.gravity[:, case_index]
    self_weight_work = motion[truss.ends].sum(axis=1) @ gravity
    return bool(
        np.vdot(motion, loads) > SIGNIFICANT_WORK * max_motion * np.abs(loads).max()
        and self_weight_work.min() >= -ZERO_STRAIN * max_motion * np.abs(gravity).max()
        and _is_mechanism(truss, motion, allow_slack)
    )


def _iterate_simple_motions(truss: Truss, loads: Floats, mechanism: Floats) -> Iterator[tuple[Floats, str]]:
    """Yield motions that are easier to explain than `mechanism`, each with its explanation.

    They are a translation of the whole truss, the motion of one node, and a rotation. The caller checks each.
    """
    connected = np.zeros((len(truss.nodes), 1), bool)
    connected[truss.ends] = True
    restraints = [
        restraint
        for restraint in list_restraints(truss)
        if restraint.kind != "spring" or connected[restraint.node]
    ]
    supports = np.array([restraint.node for restraint in restraints], np.intp)
    normals = np.reshape([restraint.direction for restraint in restraints], (-1, len(truss.axes)))
    active_normals = normals * connected[supports]
    total_load = (loads * connected).sum(axis=0)
    axis_loads = np.diag(total_load)[~active_normals.any(axis=0)]
    for direction in (*axis_loads, _project_on_null_space(active_normals, total_load)):
        if direction.any():
            direction_text = format_direction(truss, direction)
            yield direction * connected, f"no support resists the direction {direction_text}"

    work = (loads * mechanism).sum(axis=1)
    for r in np.argsort(-work, kind="stable")[:_MAX_CAUSES_PER_KIND]:
        directions = np.vstack([truss.directions[(truss.ends == r).any(axis=1)], normals[supports == r]])
        motion = np.zeros_like(loads)
        motion[r] = _project_on_null_space(directions, loads[r])
        if motion.any():
            subject = f"no member at node {format_value(truss.nodes[r].id)}"
            yield motion, f"{subject} resists its load in the direction {format_direction(truss, motion[r])}"

    rigid = _compute_rigid_motions(truss) * connected
    support_motions = np.einsum("msa,sa->sm", rigid[:, supports], normals)
    amplitudes = _project_on_null_space(support_motions, np.tensordot(rigid, loads, 2))
    yield np.tensordot(amplitudes, rigid, 1), "no support resists a rotation of the whole truss"


def _project_on_null_space(matrix: Floats, vector: Floats) -> Floats:
    null_basis = linalg.null_space(np.linalg.qr(matrix, mode="r"), rcond=ZERO_STRAIN)
    return null_basis @ (null_basis.T @ vector)


def _compute_rigid_motions(truss: Truss) -> Floats:
    """Return translations and rotations of similar magnitude, of shape (motion, node, axis)."""
    dimension = len(truss.axes)
    offsets = np.zeros((len(truss.nodes), 3))
    offsets[:, :dimension] = truss.coordinates - truss.coordinates.mean(axis=0)
    offsets /= np.abs(offsets).max()
    translations = [np.broadcast_to(unit, offsets.shape) for unit in np.eye(3)[:dimension]]
    rotations = [np.cross(unit, offsets) for unit in (np.eye(3) if dimension == 3 else np.eye(3)[2:])]
    return np.array(translations + rotations)[:, :, :dimension]


def _format_conflicts(truss: Truss, pairs: Iterable[Indices], reason: str) -> Iterator[str]:
    for pair in pairs:
        yield f"{format_ids('Member', [truss.members[i].id for i in pair])} are both required, but {reason}."


def _find_slender_members(truss: Truss, required: Indices) -> Iterator[str]:
    for i in required.tolist():
        catalogue = truss.catalogues[i]
        if catalogue and all(is_too_slender(truss, i, section) for section in catalogue):
            slenderness = min(compute_slenderness(truss, i, section) for section in catalogue)
            yield (
                f"Member {format_value(truss.members[i].id)} is required, but its slenderness is at least "
                f"{slenderness:.4g}, above its max_slenderness of {truss.members[i].max_slenderness:g}."
            )


def _find_degree_conflicts(truss: Truss, required: Indices, is_node_required: Mask) -> Iterator[str]:
    max_degrees = np.bincount(truss.ends.ravel(), minlength=len(truss.nodes))
    min_degrees = np.bincount(truss.ends[required].ravel(), minlength=len(truss.nodes)).clip(min=1)
    for r in np.flatnonzero(is_node_required):
        node = truss.nodes[r]
        subject = f"Node {format_value(node.id)} must exist, but its"
        if max_degrees[r] < node.min_degree:
            yield f"{subject} min_degree of {node.min_degree} exceeds its {max_degrees[r]} candidate members."
        if node.max_degree is not None and min_degrees[r] > node.max_degree:
            yield f"{subject} max_degree of {node.max_degree} is below the {min_degrees[r]} members required."


def _find_instability(truss: Truss, is_node_required: Mask, stiffness: RegularisedStiffness) -> Iterator[str]:
    # A random load has a component along any mechanism that moves the required nodes.
    load = np.random.default_rng(0).normal(size=truss.free.shape) * is_node_required[:, None]
    motion = _project_on_mechanisms(truss, stiffness, load)
    required_motion = motion * is_node_required[:, None]
    is_unstable = _is_mechanism(truss, motion) and np.abs(required_motion).max() > SIGNIFICANT_WORK
    if is_unstable and StabilityLimit.is_applicable(truss):
        yield (
            f"No design meets {StabilityLimit.get_key(truss)}: even with every member, "
            f"{format_moving_nodes(truss, required_motion)} can move as a mechanism."
        )
