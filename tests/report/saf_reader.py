"""Read a SAF workbook as its specification defines it, and analyse it with PyNiteFEA, in kN and m.

It imports nothing from pyomo_truss, and adds no restraint to those in the workbook.
"""

import math
from collections import defaultdict
from itertools import count, takewhile

import numpy as np
import openpyxl
from Pynite import FEModel3D

SLACK_STIFFNESS_RATIO = 1e-9
MAX_SLACK_ITERATIONS = 20
SUPPORT_DOFS = {
    "DX": ("ux", "Stiffness X [MN/m]"),
    "DY": ("uy", "Stiffness Y [MN/m]"),
    "DZ": ("uz", "Stiffness Z [MN/m]"),
    "RX": ("fix", "Stiffness Fix [MNm/rad]"),
    "RY": ("fiy", "Stiffness Fiy [MNm/rad]"),
    "RZ": ("fiz", "Stiffness Fiz [MNm/rad]"),
}


def read_sheets(path):
    """Return {sheet: {name: {header: value}}}, without blank cells. A formula is read as blank."""
    sheets = defaultdict(dict)
    for sheet in openpyxl.load_workbook(path, data_only=True):
        is_transposed = sheet.title in ("Project", "Model")
        headers, *rows = (sheet.iter_cols if is_transposed else sheet.iter_rows)(values_only=True)
        for row in rows:
            record = {header: value for header, value in zip(headers, row, strict=True) if value is not None}
            sheets[sheet.title][record["Name"]] = record
        assert len({name.strip().lower() for name in sheets[sheet.title]}) == len(rows)
    return sheets


def split_list(cell):
    return [item.strip() for item in str(cell).split(";")]


def get_vector(record):
    return np.array([record[f"Coordinate {axis} [m]"] for axis in "XYZ"], float)


def get_span(sheets, member):
    first, second = (sheets["StructuralPointConnection"][name] for name in split_list(member["Nodes"]))
    return get_vector(second) - get_vector(first)


def compute_section_properties(sheets, section):
    """Return A, Iy and Iz in mm from the shape alone. The inertias of a Tube ignore its corner radii."""
    if section["Cross-section type"] == "General":
        definition = sheets["CompositeShapeDef"][section["Profile"]]
        contours = [text for header, text in definition.items() if header.startswith("Polygon contour")]
        return sum(map(integrate_contour, contours))
    match section["Shape"], [float(value) for value in split_list(section["Parameters [mm]"])]:
        case "Circle", [diameter]:
            return integrate_disc(diameter)
        case "Pipe", [diameter, thickness]:
            return integrate_disc(diameter) - integrate_disc(diameter - 2 * thickness)
        case "Rectangle", [height, width]:
            return integrate_rectangle(height, width)
        case "Tube", [height, width, thickness, outer_radius, inner_radius]:
            opening = integrate_rectangle(height - 2 * thickness, width - 2 * thickness)
            corner_area = (4 - math.pi) * (outer_radius**2 - inner_radius**2)
            return integrate_rectangle(height, width) - opening - [corner_area, 0, 0]
    raise ValueError(f"unknown shape: {section}")


def integrate_disc(diameter):
    return math.pi * diameter**2 / 4 * np.array([1, diameter**2 / 16, diameter**2 / 16])


def integrate_rectangle(height, width):
    return height * width * np.array([1, height**2 / 12, width**2 / 12])


def integrate_contour(text):
    """Return A, Iy and Iz of a polygon, which are negative if it is clockwise."""
    y, z = np.array([split_list(vertex) for vertex in text.split("|")], float).T
    next_y, next_z = np.roll(y, -1), np.roll(z, -1)
    weights = [0.5 + 0 * y, (z**2 + z * next_z + next_z**2) / 12, (y**2 + y * next_y + next_y**2) / 12]
    return np.array(weights) @ (y * next_z - next_y * z)


def analyse_combination(sheets, combination_name):
    """Return the axial force of each member, with tension positive, and the solved PyNite model."""
    combination = sheets["StructuralLoadCombination"][combination_name]
    factors = {
        combination[f"Load case name {n}"]: combination[f"Load factor {n}"] * combination[f"Multiplier {n}"]
        for n in takewhile(lambda n: f"Load case name {n}" in combination, count(1))
    }
    assert all(case["Load type"] != "Self weight" for case in sheets["StructuralLoadCase"].values())
    # PyNite's own iteration supports neither temperatures nor a bay in which every diagonal is slack.
    slack_names = set()
    for _ in range(MAX_SLACK_ITERATIONS):
        forces, model = analyse_linearly(sheets, factors, slack_names)
        compressed_names = {
            name
            for name, member in sheets["StructuralCurveMember"].items()
            if member["Behaviour in analysis"] == "Tension only" and forces[name] < 0
        }
        if compressed_names == slack_names or combination.get("Type") == "Linear":
            return forces, model
        slack_names = compressed_names
    raise RuntimeError(f"the slack members of {combination_name} do not converge")


def analyse_linearly(sheets, factors, slack_names):
    model = FEModel3D()
    for name, node in sheets["StructuralPointConnection"].items():
        model.add_node(name, *get_vector(node))
    for support in sheets["StructuralPointSupport"].values():
        model.def_support(support["Node"], *(support[key] == "Rigid" for key, _ in SUPPORT_DOFS.values()))
        for dof, (key, stiffness_key) in SUPPORT_DOFS.items():
            if support[key] == "Flexible":
                model.def_support_spring(support["Node"], dof, 1000 * support[stiffness_key])
    for load in sheets["StructuralPointAction"].values():
        assert (load["Force action"], load["Coordinate system"]) == ("In node", "Global")
        value = factors.get(load["Load case"], 0) * load["Value [kN]"]
        model.add_node_load(load["Reference node"], f"F{load['Direction']}", value)
    temperatures = defaultdict(float)
    for load in sheets["StructuralCurveActionThermal"].values():
        extent = (load["Coordinate definition"], load["Start point [m]"], load["End point [m]"])
        assert extent == ("Relative", 0, 1)
        temperatures[load["Member"]] += factors.get(load["Load case"], 0) * load["deltaT [°C]"]
    thermal_forces = {
        name: add_member(model, sheets, member, temperatures[name], name in slack_names)
        for name, member in sheets["StructuralCurveMember"].items()
    }
    model.analyze_linear(sparse=False)
    # PyNite's axial force is positive in compression.
    return {name: -model.members[name].axial(0) - force for name, force in thermal_forces.items()}, model


def add_member(model, sheets, member, temperature, is_slack):
    """Add a pin-ended member, and its temperature as nodal loads. Return E·A·α·ΔT."""
    assert member["Behaviour in analysis"] in ("Axial force only", "Tension only")
    name, ends = member["Name"], split_list(member["Nodes"])
    section = sheets["StructuralCrossSection"][member["Cross section"]]
    material = sheets["StructuralMaterial"][section["Material"]]
    area = compute_section_properties(sheets, section)[0] / 1e6
    modulus = 1000 * material["E modulus [MPa]"] * (SLACK_STIFFNESS_RATIO if is_slack else 1)
    model.add_material(name, modulus, 1000 * material["G modulus [MPa]"], material["Poisson Coefficient"], 0)
    model.add_section(name, area, area**2, area**2, area**2)
    model.add_member(name, *ends, name, name)
    model.def_releases(name, Rxi=True, Ryi=True, Rzi=True, Ryj=True, Rzj=True)
    if not temperature:
        return 0.0
    force = modulus * area * material["Thermal expansion [1/K]"] * temperature
    span = get_span(sheets, member)
    for end, sign in zip(ends, (-1, 1), strict=True):
        for axis, cosine in zip("XYZ", span / np.linalg.norm(span), strict=True):
            model.add_node_load(end, f"F{axis}", sign * force * cosine)
    return force
