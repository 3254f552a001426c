"""The part of a result that is exported, with SAF's names, axes and units."""

import numpy as np

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.problem.truss import Truss
from pyomo_truss.problem.units import DENSITY, FORCE, LENGTH, get_unit_scale
from pyomo_truss.report.saf.names import NameRegistry
from pyomo_truss.result import Result

Record = dict[str, str | float]  # one row, by column header
Sheets = dict[str, list[Record]]  # by sheet name


class SafDesign:
    """The members of a design that have a positive area, and their nodes.

    Attributes:
        members: The members, by index in `truss.members`.
        areas: Shape (member,): the area in the problem's units, or 0 for a member that is not exported.
        member_names: The name of each exported member, by index in `truss.members`.
        node_names: The name of each exported node, by index in `truss.nodes`.
        global_axes: The index in SAF's X, Y and Z of each axis of the truss. Z is up.
        coordinates: Shape (node, 3): global coordinates in m.
        metres, kilonewtons, megapascals, kilograms_per_m3: The size of the problem's unit in SAF's.
    """

    def __init__(self, result: Result, truss: Truss) -> None:
        self.truss = truss
        self.members = {truss.member_index[member.id]: member for member in result.members if member.area > 0}
        self.areas = np.zeros(len(truss.members))
        self.areas[list(self.members)] = [member.area for member in self.members.values()]
        self.member_registry = NameRegistry()
        names = self.member_registry.add_ids(member.id for member in self.members.values())
        self.member_names = {index: names[member.id] for index, member in self.members.items()}
        node_indices = np.unique(truss.ends[list(self.members)]).tolist()
        self.node_registry = NameRegistry()
        names = self.node_registry.add_ids(truss.nodes[index].id for index in node_indices)
        self.node_names = {index: names[truss.nodes[index].id] for index in node_indices}

        self.metres = 1 / get_unit_scale("m", LENGTH, truss.units)
        self.kilonewtons = 1 / get_unit_scale("kN", FORCE, truss.units)
        self.megapascals = self.kilonewtons / self.metres**2 / 1000
        self.kilograms_per_m3 = 1 / get_unit_scale("kg/m^3", DENSITY, truss.units)
        self.is_plane = len(truss.axes) == 2
        self.global_axes = [0, 2] if self.is_plane else [0, 1, 2]
        self.coordinates = self.convert_vectors(truss.coordinates) * self.metres

    def convert_vectors(self, vectors: Floats) -> Floats:
        """Convert `vectors` of shape (..., axis) to SAF's global axes, of shape (..., 3)."""
        return vectors @ np.eye(3)[self.global_axes]


def create_coordinate_cells(vector: Floats) -> Record:
    """Return the three cells of a node's position, or of the vector that orients a member."""
    return {f"Coordinate {axis} [m]": value for axis, value in zip("XYZ", vector.tolist(), strict=True)}
