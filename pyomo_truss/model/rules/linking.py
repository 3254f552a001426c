"""Linking constraints, which give the members of a group, or a member and its mirror image, the same size.

Each row equates two variables. The leader of a group is its first member, and the others are its followers.
"""

from collections.abc import Iterable
from typing import Any

import pyomo.environ as pyo

from pyomo_truss.model.components import (
    create_constraint,
    create_member_pair_set,
    create_set,
    create_sparse_param,
    get_nonzero_columns,
)
from pyomo_truss.model.rules.catalogue import excluded_section
from pyomo_truss.model.rules.record import Rule
from pyomo_truss.problem.symmetry import find_mirror_pairs
from pyomo_truss.problem.truss import Id, Member, Truss


def _declare_groups(m: Any, truss: Truss) -> None:
    if leaders := _find_leaders(truss.members):
        m.given.followers = create_set(leaders)
        m.given.leader = create_sparse_param(
            m.given.followers,
            m.members,
            dict.fromkeys(leaders.items(), 1),
            "1 for the first member of the group",
        )
        m.groups = pyo.Block()
        m.groups.exist_together = create_constraint(group_exists, m.given.followers)
        m.groups.same_area = create_constraint(group_area, m.given.followers)
        # In a catalogue of areas, equal areas already imply the same z.
        pairs = _find_leaders(member for member in truss.members if member.sections).items()
        _link_sections(m.groups, truss, [(truss.member_index[i], truss.member_index[j]) for i, j in pairs])


def _find_leaders(members: Iterable[Member]) -> dict[Id, Id]:
    """Return the id of the leader by the id of each follower among `members`."""
    by_group: dict[Id, Id] = {}
    leaders = {
        member.id: by_group.setdefault(member.group, member.id)
        for member in members
        if member.group is not None
    }
    return {i: leader for i, leader in leaders.items() if i != leader}


def group_exists(block: Any, i: Id) -> Any:
    """y equals that of the group's leader"""
    m = block.model()
    return m.y[i] == _select_leader(m, m.y, i)


def group_area(block: Any, i: Id) -> Any:
    """A equals that of the group's leader"""
    m = block.model()
    return m.A[i] == _select_leader(m, m.A, i)


def _select_leader(m: Any, var: Any, i: Id) -> Any:
    """Return the entry of `var` for the leader of member `i`.

    Indexing by the leader's id would need a Param that holds an id, which `latex_printer` cannot print. So
    this is a sum over row i of a 0-1 matrix, in which only the leader has a 1.
    """
    return sum(m.given.leader[i, j] * var[j] for j in get_nonzero_columns(m.given.leader, i))


def _declare_mirror(m: Any, truss: Truss) -> None:
    if pairs := find_mirror_pairs(truss):
        m.given.images = create_member_pair_set(truss, pairs)
        m.mirror = pyo.Block()
        m.mirror.exist_together = create_constraint(image_exists, m.given.images)
        m.mirror.same_area = create_constraint(image_area, m.given.images)
        _link_sections(m.mirror, truss, pairs)


def image_exists(block: Any, i: Id, j: Id) -> Any:
    """y equals that of the mirror image"""
    return block.model().y[i] == block.model().y[j]


def image_area(block: Any, i: Id, j: Id) -> Any:
    """A equals that of the mirror image"""
    return block.model().A[i] == block.model().A[j]


def _link_sections(block: Any, truss: Truss, index_pairs: list[tuple[int, int]]) -> None:
    """Make each pair of members take the same section. Two different sections may have equal areas."""
    shared, unshared = [], []
    for pair in index_pairs:
        first, second = (truss.members[index] for index in pair)
        if (first.sections and second.sections) or (first.areas and second.areas):
            # The index of z by section, for each of the two members.
            first_z, second_z = (
                {section: (truss.members[index].id, j) for j, section in enumerate(truss.catalogues[index])}
                for index in pair
            )
            shared += [(*first_z[section], *second_z[section]) for section in first_z if section in second_z]
            unshared += [
                index
                for section, index in (first_z | second_z).items()
                if (section in first_z) != (section in second_z)
            ]
    if shared:
        block.shared = create_set(shared, dimen=4)
        block.same_section = create_constraint(same_section, block.shared)
    if unshared:
        block.unshared = create_set(dict.fromkeys(unshared), dimen=2)
        block.only_shared = create_constraint(excluded_section, block.unshared)


def same_section(block: Any, i: Id, j: int, other_i: Id, other_j: int) -> Any:
    """z is equal for a section that both members offer"""
    return block.model().z[i, j] == block.model().z[other_i, other_j]


GROUPS = Rule(
    "group", Member, _declare_groups, "groups", label="the groups", restricts="layout", lifted_everywhere=True
)
MIRROR = Rule("mirror", Truss, _declare_mirror, "mirror", restricts="layout", lifted=())
