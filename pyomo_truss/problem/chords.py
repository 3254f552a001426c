"""Find the chords of a plane truss that pass through nodes without `lateral_restraint`.

A *chord* here is the indices of the members of one chain, from one restrained node to the next.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_truss.errors import ProblemError
from pyomo_truss.problem.data import TrussData
from pyomo_truss.problem.field_validation import format_entity
from pyomo_truss.problem.formatting import format_ids
from pyomo_truss.problem.tolerances import ANGLE_TOLERANCE

# In degrees, between any two members of a chord. A sharper kink is held by torsion, which is not checked.
MAX_CHORD_ANGLE = 30
_ALLOWED_ANGLE = MAX_CHORD_ANGLE * (1 + ANGLE_TOLERANCE)


def find_chords(truss: TrussData) -> tuple[tuple[int, ...], ...]:
    """Return the chords, or raise a ProblemError for an unrestrained node that lies on none."""
    members_by_node: dict[int, list[int]] = {
        index: [] for index, node in enumerate(truss.nodes) if not node.lateral_restraint
    }
    if not members_by_node:
        return ()
    for member, ends in enumerate(truss.ends.tolist()):
        for end in members_by_node.keys() & ends:
            members_by_node[end].append(member)
    pairs = [
        pair
        for node, members in members_by_node.items()
        for pair in _find_continuous_pairs(truss, node, members)
    ]
    links = sparse.csr_array(
        (np.ones(len(pairs)), tuple(np.transpose(pairs))), shape=(len(truss.members),) * 2
    )
    labels = connected_components(links, directed=False)[1]
    chords = tuple(
        tuple(np.flatnonzero(labels == label).tolist()) for label in np.unique(labels[np.ravel(pairs)])
    )
    for chord in chords:
        _validate_chord(truss, chord)
    return chords


def find_inner_nodes(truss: TrussData, chord: tuple[int, ...]) -> list[int]:
    """Return the sorted indices of the nodes that `chord` passes through."""
    nodes, counts = np.unique(truss.ends[list(chord)], return_counts=True)
    return nodes[counts > 1].tolist()


def _find_continuous_pairs(truss: TrussData, node: int, members: list[int]) -> list[tuple[int, int]]:
    """Return the pairs of `members`, which all end at `node`, that continue each other as a chord."""
    if len(truss.axes) != 2:
        raise _create_error(truss, node, "it applies only to a plane truss; remove it")
    groups = defaultdict(list)
    for member in members:
        if truss.members[member].required and truss.members[member].group is not None:
            groups[truss.members[member].group].append(member)
    angles = {
        pair: _compute_kink_angle(truss, node, pair)
        for group in groups.values()
        for pair in combinations(group, 2)
    }
    remedy = "set lateral_restraint to true for this node"
    if not angles:
        cause = "no chord passes through it: no two of its members are both required and in one group"
        raise _create_error(truss, node, f"{cause}. Give its chord those keys, or {remedy}")
    pairs = [pair for pair, angle in angles.items() if angle <= _ALLOWED_ANGLE]
    if not pairs:
        pair = min(angles, key=angles.__getitem__)
        raise _create_error(truss, node, f"{_format_kink(truss, pair, angles[pair])}; {remedy}")
    member, count = Counter(member for pair in pairs for member in pair).most_common(1)[0]
    if count > 1:
        fork = sorted({other for pair in pairs if member in pair for other in pair})
        cause = f"its chord forks there, in {_format_members(truss, fork)}"
        raise _create_error(truss, node, f"{cause}. Move a branch to another group, or {remedy}")
    return pairs


def _compute_kink_angle(truss: TrussData, node: int, pair: tuple[int, int]) -> float:
    """Return the change of direction at `node` from one member of `pair` to the other, in degrees."""
    first, second = (truss.directions[i] * (1 if truss.ends[i, 0] == node else -1) for i in pair)
    return float(np.degrees(np.arccos(np.clip(-first @ second, -1, 1))))


def _validate_chord(truss: TrussData, chord: tuple[int, ...]) -> None:
    """Raise a ProblemError if `chord` has a tension-only member, or is curved too much, as a ring is."""
    node = find_inner_nodes(truss, chord)[0]
    if rods := [member for member in chord if truss.members[member].tension_only]:
        cause = f"its chord has tension_only {_format_members(truss, rods)}, with no stiffness to hold it"
        raise _create_error(truss, node, f"{cause}; set lateral_restraint to true for this node")
    x, y = truss.directions[list(chord)].T
    slopes = np.degrees(np.arctan2(y, x))
    slopes = (slopes - slopes[0] + 90) % 180 - 90  # Relative to the first member, whichever way each points.
    if np.ptp(slopes) > _ALLOWED_ANGLE:
        kink = _format_kink(truss, sorted((chord[slopes.argmin()], chord[slopes.argmax()])), np.ptp(slopes))
        raise _create_error(truss, node, f"{kink}; set lateral_restraint to true for a node between them")


def _format_kink(truss: TrussData, pair: Sequence[int], angle: float) -> str:
    return (
        f"{_format_members(truss, pair)} differ in direction by {angle:.4g}°, and a chord may turn by at "
        f"most {MAX_CHORD_ANGLE}° between restrained nodes"
    )


def _format_members(truss: TrussData, members: Sequence[int]) -> str:
    return format_ids("member", [truss.members[member].id for member in members])


def _create_error(truss: TrussData, node: int, cause: str) -> ProblemError:
    return ProblemError(f"{format_entity(truss.nodes[node])}: lateral_restraint is false, but {cause}")
