"""The SAF sheets of members, with their cross-sections and materials."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.problem.truss import Member, Section
from pyomo_truss.problem.unstated import Unstated
from pyomo_truss.report.saf.design import Record, SafDesign, Sheets, create_coordinate_cells
from pyomo_truss.report.saf.names import NameRegistry
from pyomo_truss.report.saf.shapes import create_shape

NOMINAL_EXPANSION = 1.2e-5  # per K. It lets a temperature stand for a strain in a member that states none.
_NOMINAL_POISSON_RATIO = 0.3  # It has no effect on axial forces.
_STEEL_MODULI = (190e3, 215e3)  # MPa
_STEEL_GRADES = (235, 275, 355, 420, 460)  # of EN 1993-1-1, whose modulus is 210,000 MPa
_VERTICAL_TOLERANCE = 1e-6  # the sine of the angle between a member and the Z axis
_ZERO_ECCENTRICITIES: Record = {
    f"Analysis {axis} Eccentricity of {end} Node [mm]": 0 for end in ("Beg", "End") for axis in "YZ"
}


class Material(NamedTuple):
    """A material in MPa, kg/m³ and 1/K. None is a property that the problem does not state."""

    modulus: float
    density: float | None
    expansion: float | None = None
    strength: float | None = None


class MemberSheets:
    """Collects the rows of members in `sheets`. Equal materials and equal sections share a row."""

    def __init__(self, design: SafDesign) -> None:
        self.sheets: Sheets = {
            "StructuralMaterial": [],
            "StructuralCrossSection": [],
            "CompositeShapeDef": [],
            "StructuralCurveMember": [],
        }
        self._design = design
        self._material_names: dict[Material, str] = {}
        self._section_names: dict[tuple[Section, Material], str] = {}
        self._material_registry = NameRegistry()
        self._section_registry = NameRegistry()

    def add_design_members(self, needs_expansion: bool) -> None:
        """Add the design's members. With `needs_expansion`, every material has a nonzero expansion."""
        design, truss = self._design, self._design.truss
        directions = design.convert_vectors(truss.directions)
        for index, size in design.members.items():
            member = truss.members[index]
            first, second = (design.node_names[end] for end in truss.ends[index].tolist())
            self.add_member(
                design.member_names[index],
                (first, second),
                self.add_section(
                    self._convert_section(index), self._convert_material(member, needs_expansion)
                ),
                compute_local_z(directions[index], is_flat=size.orientation == "flat"),
                layer="Truss" if member.group is None else NameRegistry().add_name(member.group),
                is_tension_only=member.tension_only,
            )

    def add_member(
        self,
        name: str,
        node_names: tuple[str, str],
        section_name: str,
        local_z: Floats,
        *,
        layer: str,
        is_tension_only: bool = False,
    ) -> None:
        """Add a pin-ended member."""
        self.sheets["StructuralCurveMember"].append(
            {
                "Name": name,
                "Cross section": section_name,
                "Nodes": "; ".join(node_names),
                "Segments": "Line",
                "Begin node": node_names[0],
                "End node": node_names[1],
                "LCS": "z by vector",
                "LCS Rotation [deg]": 0,
                **create_coordinate_cells(local_z),
                "System line": "Centre",
                **_ZERO_ECCENTRICITIES,
                "Layer": layer,
                "Behaviour in analysis": "Tension only" if is_tension_only else "Axial force only",
            }
        )

    def add_section(self, section: Section, material: Material) -> str:
        """Return the name of the row for `section`, whose properties are in mm. Add the row if it is new."""
        if (section, material) in self._section_names:
            return self._section_names[section, material]
        name = self._section_registry.add_name(
            f"A={section.area:.6g} mm2" if section.id is None else section.id
        )
        material_name = self._add_material(material)
        shape = create_shape(section)
        record: Record = {
            "Name": name,
            "Material": material_name,
            **shape.cells,
            "A [m2]": section.area / 1e6,
        }
        if section.inertia:
            record["Iy [m4]"] = (section.major_inertia or section.inertia) / 1e12
            record["Iz [m4]"] = section.inertia / 1e12
        if shape.contours:
            record["Profile"] = name
            contours = {f"Polygon contour {number}": text for number, text in enumerate(shape.contours, 1)}
            self.sheets["CompositeShapeDef"].append(
                {"Name": name, "Material name 1": material_name, **contours}
            )
        self.sheets["StructuralCrossSection"].append(record)
        self._section_names[section, material] = name
        return name

    def _convert_section(self, index: int) -> Section:
        """Return the section of the member at `index`, with its properties in mm."""
        truss, size = self._design.truss, self._design.members[index]
        millimetres = 1000 * self._design.metres
        inertias: tuple[float | None, ...] = ()
        if size.section is not None:
            section = truss.sections[truss.section_index[size.section]]
            inertias = (section.inertia, section.major_inertia)
        if not any(inertias) and (buckling_factor := truss.members[index].buckling_factor):
            inertias = (buckling_factor * (size.area / math.pi) ** 2,)
        scaled_inertias = (inertia and inertia * millimetres**4 for inertia in inertias)
        return Section(size.section, size.area * millimetres**2, *scaled_inertias)

    def _convert_material(self, member: Member, needs_expansion: bool) -> Material:
        def convert_value(value: float, scale: float) -> float:
            return float(f"{value * scale:.12g}")  # 355 MPa must not become 354.99999999999994.

        design = self._design
        density, strength = member.density, member.max_tension
        return Material(
            convert_value(member.youngs_modulus, design.megapascals),
            None if isinstance(density, Unstated) else convert_value(density, design.kilograms_per_m3),
            member.thermal_expansion or (NOMINAL_EXPANSION if needs_expansion else None),
            None if isinstance(strength, Unstated) else convert_value(strength, design.megapascals),
        )

    def _add_material(self, material: Material) -> str:
        if material in self._material_names:
            return self._material_names[material]
        modulus, density, expansion, strength = material
        is_steel = _STEEL_MODULI[0] <= modulus <= _STEEL_MODULI[1]
        # A program may take a known grade's properties from its own library, so they must be the same.
        is_known_grade = modulus == 210e3 and strength in _STEEL_GRADES
        quality = f"S{strength:g}" if is_known_grade else f"E={modulus:.6g} MPa"
        name = self._material_names[material] = self._material_registry.add_name(quality)
        self.sheets["StructuralMaterial"].append(
            {
                "Name": name,
                "Type": "Steel" if is_steel else "Other",
                "Quality": quality,
                "Unit mass [kg/m3]": "" if density is None else density,
                "E modulus [MPa]": modulus,
                "G modulus [MPa]": modulus / (2 + 2 * _NOMINAL_POISSON_RATIO),
                "Poisson Coefficient": _NOMINAL_POISSON_RATIO,
                "Thermal expansion [1/K]": expansion or "",
                "Design properties": f"1|{strength:.10g}" if is_steel and strength else "",  # 1 is f_y.
            }
        )
        return name


def compute_local_z(direction: Floats, is_flat: bool = False) -> Floats:
    """Return the direction of a section's long side, for a member along the unit vector `direction`."""
    x, y, z = direction.tolist()
    horizontal = math.hypot(x, y)
    if horizontal < _VERTICAL_TOLERANCE:
        return np.array([0.0, 1.0, 0.0] if is_flat else [1.0, 0.0, 0.0])
    return np.array([-y, x, 0.0] if is_flat else [-x * z, -y * z, horizontal**2]) / horizontal + 0.0
