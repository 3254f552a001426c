"""The ways in which a user may index a variable: by the truss's ids, or by numbers as the paper does."""

from collections.abc import Hashable, Iterable, Sequence
from itertools import compress, product
from typing import Any

from pyomo_truss.problem.truss import Truss

# The user's index for each index of `build_model`. Both are tuples.
Numbering = dict[tuple[Any, ...], tuple[Any, ...]]


def list_numberings(truss: Truss) -> dict[str, list[Numbering]]:
    """Return the possible numberings for each keyword of `adopt`. Each list starts with the truss's ids."""
    members = _list_id_numberings(truss.member_index)
    nodes = _list_id_numberings(truss.node_index)
    cases = _list_id_numberings(case.id for case in truss.cases)
    if len(truss.cases) == 1:
        cases.append(dict.fromkeys(cases[0], ()))  # A single case needs no index.
    node_axes = list(product(truss.node_index, truss.axes))
    dofs = [
        *_combine_numberings(nodes, _list_id_numberings(truss.axes)),
        *_list_serial_numberings(list(compress(node_axes, truss.free.ravel()))),
        *_list_serial_numberings(node_axes),
    ]
    members_by_case = _combine_numberings(members, cases)
    return {
        "A": members,
        "y": members,
        "N": members_by_case,
        "sigma": members_by_case,
        "U": _combine_numberings(dofs, cases),
        "x": nodes,
    }


def _list_id_numberings(ids: Iterable[Hashable]) -> list[Numbering]:
    """Return three numberings: by the `ids` themselves, by consecutive numbers from 1, and from 0."""
    indices = [(id,) for id in ids]
    return [{index: index for index in indices}, *_list_serial_numberings(indices)]


def _list_serial_numberings(indices: Sequence[tuple[Any, ...]]) -> list[Numbering]:
    return [{index: (number,) for number, index in enumerate(indices, start)} for start in (1, 0)]


def _combine_numberings(firsts: list[Numbering], seconds: list[Numbering]) -> list[Numbering]:
    """Return the numberings of the product of two index sets."""
    return [
        {a + b: first[a] + second[b] for a, b in product(first, second)}
        for first, second in product(firsts, seconds)
    ]
