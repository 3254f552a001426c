"""The SAF sheets of nodes and supports."""

import math

import numpy as np

from pyomo_truss.mechanics.loads import lump_on_nodes
from pyomo_truss.problem.restraints import find_supported_nodes
from pyomo_truss.problem.truss import Section
from pyomo_truss.report.saf.design import Record, SafDesign, Sheets, create_coordinate_cells
from pyomo_truss.report.saf.members import Material, MemberSheets, compute_local_z
from pyomo_truss.report.saf.names import NameRegistry

# In MN/m or MNm/rad. It keeps the stiffness matrix regular where pin-ended members give no stiffness: in
# rotation, and out of the plane at a node without lateral restraint. It takes no force, and unlike a rigid
# support it hides neither bending nor buckling if the user later makes the joints rigid.
_NOMINAL_STIFFNESS = 1e-6
# A roller's link over all the members at its node. The relative error of a force is about the inverse of
# this, and a greater ratio would add more round-off than it removes.
_LINK_STIFFNESS_RATIO = 1e7
_LINK_LENGTH_RATIO = 0.45  # over the shortest member at the node, so that the link ends at no other node
_LINK_SECTION = Section("Roller link", 1e4)  # in mm²


def create_node_sheets(design: SafDesign, member_sheets: MemberSheets) -> Sheets:
    """Return the sheets of nodes and supports, and add a link for each inclined roller to `member_sheets`."""
    truss = design.truss
    is_supported = find_supported_nodes(truss)
    support_registry = NameRegistry()
    nodes: list[Record] = []
    supports: list[Record] = []
    for index, name in design.node_names.items():
        node = truss.nodes[index]
        stiffness = np.zeros(3)
        is_laterally_restrained = design.is_plane and node.lateral_restraint
        if design.is_plane:
            stiffness[1] = math.inf if is_laterally_restrained else _NOMINAL_STIFFNESS
        springs = np.array([value or 0.0 for value in node.spring or (0.0,) * len(truss.axes)])
        springs *= design.kilonewtons / design.metres / 1000
        stiffness[design.global_axes] = np.where(truss.is_fixed[index], math.inf, springs)
        kind = "Support" if is_supported[index] else "Restraint" if is_laterally_restrained else "Nominal"
        nodes.append({"Name": name, **create_coordinate_cells(design.coordinates[index])})
        supports.append(
            _create_support(support_registry.add_name(f"{kind} {name}"), name, stiffness.tolist())
        )
    for anchor in _add_roller_links(design, member_sheets):
        name = str(anchor["Name"])
        nodes.append(anchor)
        supports.append(_create_support(support_registry.add_name(f"Support {name}"), name, [math.inf] * 3))
    return {"StructuralPointConnection": nodes, "StructuralPointSupport": supports}


def _create_support(name: str, node_name: str, stiffness: list[float]) -> Record:
    """Return a support's row. `stiffness` is in MN/m along X, Y and Z, and is infinite for a rigid axis."""
    record: Record = {"Name": name, "Type": "Custom", "Node": node_name}
    stiffness_cells: Record = {}
    for axis, value in zip("xyz", stiffness, strict=True):
        record[f"u{axis}"] = {0.0: "Free", math.inf: "Rigid"}.get(value, "Flexible")
        stiffness_cells[f"Stiffness {axis.upper()} [MN/m]"] = value if 0 < value < math.inf else ""
    for axis in "xyz":
        record[f"fi{axis}"] = "Flexible"
        stiffness_cells[f"Stiffness Fi{axis} [MNm/rad]"] = _NOMINAL_STIFFNESS
    return record | stiffness_cells


def _add_roller_links(design: SafDesign, member_sheets: MemberSheets) -> list[Record]:
    """Add a stiff, massless link along the normal of each inclined roller. Return the links' anchor nodes.

    A SAF support has only the global axes.
    """
    truss = design.truss
    axial_stiffness = truss.member_values("youngs_modulus") * design.areas / truss.lengths
    node_stiffness = 2 * lump_on_nodes(truss.ends, axial_stiffness, len(truss.nodes))
    roller_indices = np.nonzero(~truss.free & ~truss.is_fixed)[0].tolist()
    anchors: list[Record] = []
    for index in sorted(design.node_names.keys() & roller_indices):
        normal = design.convert_vectors(np.array(truss.nodes[index].fixed_along) * ~truss.is_fixed[index])
        normal /= math.copysign(math.hypot(*normal), normal[2])
        is_attached = (truss.ends == index).any(axis=1) & (design.areas > 0)
        length = _LINK_LENGTH_RATIO * truss.lengths[is_attached].min() * design.metres
        stiffness = _LINK_STIFFNESS_RATIO * node_stiffness[index] * 1000 * design.kilonewtons / design.metres
        material = Material(modulus=float(stiffness * length / _LINK_SECTION.area), density=0.0)
        node_name = design.node_names[index]
        anchor_name = design.node_registry.add_name(f"{node_name} anchor")
        member_sheets.add_member(
            design.member_registry.add_name(f"{node_name} roller"),
            (anchor_name, node_name),
            member_sheets.add_section(_LINK_SECTION, material),
            compute_local_z(normal),
            layer="Roller links",
        )
        position = design.coordinates[index] - length * normal
        anchors.append({"Name": anchor_name, **create_coordinate_cells(position)})
    return anchors
