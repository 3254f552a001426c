"""Input checks for unconnected nodes, rollers that cannot move, and rules that apply to only some members."""

from collections.abc import Iterator

import numpy as np

from pyomo_truss.problem.checks.findings import Finding
from pyomo_truss.problem.data import TrussData
from pyomo_truss.problem.formatting import format_entities
from pyomo_truss.problem.symmetry import NO_IMAGE, find_member_images


def find_mirror_findings(truss: TrussData) -> Iterator[Finding]:
    """Yield a finding for each mirror plane in which over half of the members have no image."""
    for axis, plane in truss.mirror:
        if (find_member_images(truss, axis, plane) == NO_IMAGE).mean() > 0.5:
            coordinates = truss.coordinates[:, truss.axes.index(axis)]
            yield Finding(
                "asymmetric-mirror",
                f"Most members have no image in the mirror plane {axis} = {plane:g}, so the design would not "
                f"be symmetric. Correct the plane: the nodes are centred on {axis} = "
                f"{(coordinates.min() + coordinates.max()) / 2:g}.",
            )


def find_layout_warnings(truss: TrussData) -> Iterator[str]:
    """Yield a warning for unconnected nodes, fixed rollers, and members that a layout rule omits."""
    connected_ids = {end for member in truss.members for end in member.ends}
    if nodes := format_entities(truss.nodes, (node.id not in connected_ids for node in truss.nodes)):
        yield f"No member ends at {nodes}."
    is_roller = np.array([node.fixed_along is not None for node in truss.nodes])
    if nodes := format_entities(truss.nodes, truss.is_fixed.all(axis=1) & is_roller):
        yield f"fixed_along adds to fixed, so {nodes} cannot move. For a roller, remove fixed."
    for axis, plane in truss.mirror:
        if members := format_entities(truss.members, find_member_images(truss, axis, plane) == NO_IMAGE):
            yield (
                f"There is no mirror image in {axis} = {plane:g} of {members}, "
                "so the design may not be symmetric."
            )
    is_continuous = (not (member.areas or member.sections) for member in truss.members)
    if truss.max_sections is not None and (members := format_entities(truss.members, is_continuous)):
        yield f"max_sections does not count {members}, with no catalogue."
