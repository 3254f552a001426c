"""What the checks of a plane truss assume out of its plane, as sentences and as tables."""

from typing import NamedTuple

import numpy as np

from pyomo_truss.problem.truss import Id
from pyomo_truss.report.columns import Column, create_columns
from pyomo_truss.report.formatting import escape_unprintable, format_count, format_measure
from pyomo_truss.report.noise import remove_noise
from pyomo_truss.report.quantities import get_display, get_member_indices, get_members, require_truss
from pyomo_truss.result import RESTRAINT_FORCE_RATIO, Result


class NodeList(NamedTuple):
    """A sentence of the verdict, and the nodes that it introduces, each as printable text."""

    sentence: str
    entries: list[str]


def classify_nodes(result: Result) -> dict[Id, str]:
    """Return "required", "unrestrained" or "support" by the id of each node of a plane design.

    It is empty for an abstract problem: one without units, named sections and unrestrained nodes.
    """
    truss = result.truss
    if not (truss and len(truss.axes) == 2 and (truss.units or result.sections or truss.chords)):
        return {}
    nodes = [truss.nodes[index] for index in np.unique(truss.ends[get_member_indices(result)])]
    kinds = {node.id: "support" if node.lateral_restraint else "unrestrained" for node in nodes}
    return kinds | dict.fromkeys(result.required_restraints, "required")


def describe_restraints(result: Result) -> list[NodeList]:
    """Return the nodes that must be held out of the plane, and then any that are unrestrained."""
    kinds = classify_nodes(result)
    required_ids = result.required_restraints
    if not (kinds or (required_ids and result.truss is None)):
        is_plane = result.members and result.truss and len(result.truss.axes) == 2
        return [NodeList("Every node is taken as held out of the plane.", [])] if is_plane else []
    forces = {
        id: f": {format_measure(force, get_display(result), 'force', 4)}"
        for id, force in result.restraint_forces.items()
    }
    required = NodeList(
        f"The supports and {format_count(len(required_ids), 'other node')} must be held out of the plane"
        + (f", for {RESTRAINT_FORCE_RATIO:.0%} of the greatest compression at each:" if forces else ":")
        if required_ids
        else "The supports must be held out of the plane.",
        [escape_unprintable(id) + forces.get(id, "") for id in required_ids],
    )
    if not (unrestrained := [escape_unprintable(id) for id in kinds if kinds[id] == "unrestrained"]):
        return [required]
    return [required, NodeList("Taken as unrestrained:", unrestrained)]


def tabulate_restraints(result: Result) -> list[Column]:
    """Return each node of a plane design with its coordinates, its kind of restraint and any force."""
    truss = require_truss(result)
    scale = truss.lengths.max(initial=0.0)
    rows = [
        (
            id,
            *remove_noise(truss.nodes[truss.node_index[id]].at, scale),
            kind,
            result.restraint_forces.get(id),
        )
        for id, kind in classify_nodes(result).items()
    ]
    quantities = {
        "node": "",
        "x": "length",
        "y": "length",
        "lateral restraint": "",
        "restraint force": "force",
    }
    return create_columns(quantities, rows)


def tabulate_end_restraints(result: Result) -> list[Column]:
    """Return the kind of restraint and the force at both ends of each member, or no columns."""
    if not (kinds := classify_nodes(result)):
        return []
    columns = []
    for index, name in enumerate(("start", "end")):
        ids = [member.ends[index] for member in get_members(result)]
        columns += [
            Column(f"{name} lateral restraint", [kinds[id] for id in ids]),
            Column(f"{name} restraint force", [result.restraint_forces.get(id) for id in ids], "force"),
        ]
    return columns
