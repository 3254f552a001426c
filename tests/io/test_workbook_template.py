"""The units, blank columns and drop-down lists of a problem workbook."""

import re
from dataclasses import replace

import openpyxl
import pytest

from pyomo_truss import (
    InitialStrain,
    Load,
    ProblemError,
    Section,
    Settlement,
    TemperatureLoad,
    Units,
    girder,
    load,
    mast,
    pitched_roof,
    save,
)
from tests.cli.running import run_command
from tests.problem.builders import build_bracket, with_member, with_node

ROOF = ("roof", "--span", 24)
MAST = ("mast", "--height", 6)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "problem.xlsx"


def generate_workbook(path, *arguments):
    assert run_command("new", *arguments, "--out", path).status == 0
    return openpyxl.load_workbook(path)


def read_columns(sheet):
    """Return the non-blank values by title."""
    return {
        title: [v for v in values if v is not None] for title, *values in sheet.iter_cols(values_only=True)
    }


def fill_row(sheet, row_number, values):
    """Set the cells of a row, by the name of their column without its unit."""
    names = [cell.value.partition(" [")[0] for cell in sheet[1]]
    for name, value in values.items():
        sheet.cell(row_number, names.index(name) + 1).value = value


def read_validations(sheet):
    """Return the data validation by title."""
    return {
        cell.value: validation
        for cell in sheet[1]
        for validation in sheet.data_validations.dataValidation
        if f"{cell.column_letter}2" in validation.sqref
    }


def read_choices(sheet, title):
    formula = read_validations(sheet)[title].formula1
    if formula.startswith('"'):
        return formula.strip('"').split(",")
    sheet_name, cell_range = formula.split("!")
    return [cell.value for (cell,) in sheet.parent[sheet_name][cell_range] if cell.value is not None]


def test_new_bare_flags_give_workbook_in_metres_and_kilonewtons(path):
    workbook = generate_workbook(path, *ROOF, "--move")
    nodes, loads, defaults = (read_columns(workbook[name]) for name in ("nodes", "loads", "member_defaults"))
    assert nodes["x [m]"][::2] == [0, 3, 6, 9, 12, 15, 18, 21, 24]
    assert nodes["y [m]"][1:10:2] == [1.2, 1.5, 1.8, 2.1, 2.4]
    assert (nodes["max_displacement_y [mm]"][0], nodes["move_x [m]"][0]) == (80, "1.8 4.2")
    assert (loads["per_length_y [kN/m]"][:2], loads["gy [m/s²]"], loads["fy [kN]"]) == (
        [-3, -4.8],
        [-9.81],
        [],
    )
    titles = ("max_tension [MPa]", "youngs_modulus [GPa]", "density [kg/m³]")
    assert [defaults[title] for title in titles] == [[355], [210], [7850]]
    assert read_columns(workbook["rules"])["mirror_x [m]"] == [12]


@pytest.mark.parametrize(
    ("arguments", "sheet_name", "title", "expected"),
    [
        (("roof", "--span", "80 ft"), "nodes", "x [ft]", 80),
        (("roof", "--span", "80ft"), "nodes", "max_displacement_y [in]", 3.2),
        (("roof", "--span", "80'-6\""), "nodes", "x [ft]", 80.5),
        (("roof", "--span", "2400 CM"), "nodes", "y [cm]", 240),
        (("roof", "--span", 24, "--ridge", "2700mm"), "nodes", "y [m]", 2.7),
        (("roof", "--span", "80ft"), "loads", "per_length_y [kN/m]", -4.8),
        (("girder", "--span", 18, "--dead", "200 plf"), "loads", "per_length_y [plf]", -200),
        (("girder", "--span", 18, "--live", "450 kg/m"), "loads", "per_length_y [kgf/m]", -450),
        (
            ("roof", "--span", 9, "--ridge", 1, "--eaves", 1, "--wind", "0.3klf"),
            "loads",
            "per_length_y [klf]",
            0.3,
        ),
        ((*MAST, "--dead", "5 kips", "--wind-pressure", "20psf"), "loads", "fz [kips]", -1.25),
    ],
)
def test_new_flag_with_unit_gives_column_in_that_unit(arguments, sheet_name, title, expected, path):
    assert expected in read_columns(generate_workbook(path, *arguments)[sheet_name])[title]
    assert load(path).notes == ()


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ((*ROOF, "--move"), lambda: pitched_roof(24, move=True)),
        (("roof", "--span", 20.3, "--eaves", 0), lambda: pitched_roof(20.3, eaves=0)),
        (("roof", "--span", "100 ft", "--bays", 14), lambda: pitched_roof("100 ft", bays=14)),
        (("girder", "--span", 17, "--dead", "200plf"), lambda: girder(17, dead="200plf")),
        (("mast", "--height", 13, "--move"), lambda: mast(13, move=True)),
    ],
)
def test_new_workbook_loads_equal_to_generated_truss(arguments, expected, path):
    generate_workbook(path, *arguments)
    assert (load(path), load(path).notes) == (expected(), ())


def test_new_workbook_with_round_sizes_has_no_rounding_noise(path):
    workbook = generate_workbook(path, "girder", "--span", 21.6, "--depth", 2.4, "--dead", 4.7, "--move")
    texts = [str(value) for sheet in workbook for row in sheet.values for value in row]
    assert "2.4" in texts
    assert not [text for text in texts if re.search(r"\.\d{5}", text)]


def test_load_workbook_with_other_problem_units_keeps_physical_values(path):
    workbook = generate_workbook(path, *ROOF)
    fill_row(workbook["units"], 2, {"length": "m", "force": "kN"})
    workbook.save(path)
    truss = load(path)
    assert (truss.nodes[-1].at, truss.members[0].max_tension) == ((24, 1.2), 355_000)
    assert (truss.load_cases[0].gravity, truss.members[0].density) == ((0, -0.00981), 7850)


@pytest.mark.parametrize(
    ("units", "display_units", "max_area", "title", "expected"),
    [
        (Units("mm", "N"), None, 0.1 + 0.2, "max_area [mm^2]", 0.1 + 0.2),
        (Units("m", "kN"), None, 0.0024, "max_area [mm²]", 2400),
        (Units("m", "kN"), None, 1 / 3, "max_area [m^2]", 1 / 3),
        (Units("ft", "lb"), None, 0.5, "max_area [in²]", 72),
        (Units("mm", "N"), {"area": "cm2"}, 240, "max_area [cm2]", 2.4),
        (Units("mm", "N"), "US", 1000, "max_area [mm^2]", 1000),
        (Units("in", "ton"), "SI", 1, "max_area [mm²]", 645.16),
        (None, None, 2.5, "max_area", 2.5),
    ],
)
def test_save_workbook_uses_display_unit_only_if_exact(units, display_units, max_area, title, expected, path):
    truss = build_bracket(
        gravity=(0, -1 / 7), min_area=max_area, max_area=max_area, density=1 / 3, youngs_modulus=2e5
    )
    truss = replace(truss, units=units, display_units=display_units, min_frequency=(None, 1 / 3), snap=1e-3)
    save(truss := with_node(truss, "c", spring=(None, 1 / 7), mass=1 / 3, move={"x": (-1 / 3, 1e5)}), path)
    assert read_columns(openpyxl.load_workbook(path)["member_defaults"])[title] == [expected]
    assert replace(load(path), units=units) == truss  # `load` renames the forces lb and ton to lbf and tonf.


def test_load_workbook_with_filled_optional_columns_applies_their_units(path):
    workbook = generate_workbook(path, *ROOF)
    fill_row(workbook["nodes"], 3, {"spring_x": 2.5, "max_displacement_x": 15, "mass": 40})
    fill_row(workbook["nodes"], 11, {"move_y": "2 2.75"})
    fill_row(workbook["nodes"], 7, {"lateral_restraint": "FALSE"})
    fill_row(workbook["nodes"], 9, {"fixed_along_x": 1, "fixed_along_y": 2, "spring_y": "300 kN/m"})
    fill_row(workbook["members"], 10, {"tension_only": True, "max_tension": 275, "buckling": "none"})
    fill_row(workbook["members"], 11, {"effective_length": "0.9 1", "sections": "SHS 40x3.2; SHS 50x3.2"})
    fill_row(workbook["member_defaults"], 2, {"thermal_expansion": 1.2e-5, "max_slenderness": 200})
    fill_row(workbook["rules"], 2, {"min_angle": 15, "min_frequency": 4, "mass_source": "dead: 1"})
    fill_row(workbook["sections"], 30, {"id": "bar", "area": 900, "inertia": 6.75})
    for row_number, values in enumerate(
        [
            {"node": "B4", "fy": -12.5},
            {"node": "B0", "settlement_y": -10},
            {"members": "all", "temperature": 30},
            {"members": "B0-T0", "strain": -0.001},
        ],
        20,
    ):
        fill_row(workbook["loads"], row_number, {"case": "dead"} | values)
    workbook.save(path)

    roof = pitched_roof(24)
    members = [replace(member, thermal_expansion=1.2e-5, max_slenderness=200) for member in roof.members]
    dead_loads = [
        *roof.load_cases[0].loads,
        Load("B4", (0, -12_500)),
        Settlement("B0", (0, -10)),
        TemperatureLoad("all", 30),
        InitialStrain(["B0-T0"], -0.001),
    ]
    expected = replace(
        roof,
        members=members,
        load_cases=[replace(roof.load_cases[0], loads=dead_loads), *roof.load_cases[1:]],
        sections=[*roof.sections, Section("bar", 900, 67_500)],
        min_angle=15,
        min_frequency=4,
        mass_source={"dead": 1},
    )
    expected = with_node(expected, "T0", spring=(2500, None), max_displacement=(15, None), mass=40)
    expected = with_node(expected, "T4", move={"y": (2000, 2750)})
    expected = with_node(expected, "T2", lateral_restraint=False)
    expected = with_node(expected, "T3", fixed_along=(1, 2), spring=(None, 300))
    expected = with_member(expected, "B0-T0", tension_only=True, max_tension=275, buckling="none")
    expected = with_member(
        expected, "B0-T1", effective_length=(0.9, 1), sections=["SHS 40x3.2", "SHS 50x3.2"]
    )
    assert (load(path), load(path).notes) == (expected, ())


def test_load_workbook_with_blank_inertia_beside_unknown_inertia_raises(path):
    workbook = generate_workbook(path, *ROOF)
    fill_row(workbook["sections"], 30, {"id": "bar", "area": 900})
    workbook["sections"]["E1"], workbook["sections"]["E30"] = "Inertia about some axis", 6.75
    workbook.save(path)
    with pytest.raises(ProblemError, match="unread-inertia"):
        load(path)


def test_new_optional_columns_follow_dimension_count(tmp_path):
    plane, space = (generate_workbook(tmp_path / f"{flags[0]}.xlsx", *flags) for flags in (ROOF, MAST))
    titles = {"lateral_restraint", "spring_z [kN/mm]"}
    assert titles & read_columns(plane["nodes"]).keys() == {"lateral_restraint"}
    assert titles & read_columns(space["nodes"]).keys() == {"spring_z [kN/mm]"}
    assert read_choices(plane["nodes"], "fixed") == ["xy", "x", "y"]
    assert read_choices(space["nodes"], "fixed") == ["xyz", "xy", "xz", "yz", "x", "y", "z"]


def test_new_lists_of_ids_include_appended_rows(path):
    workbook = generate_workbook(path, *ROOF)
    workbook["nodes"].append(["hook"])
    workbook["loads"].append(["hoist"])
    node_ids = [*(node.id for node in pitched_roof(24).nodes), "hook"]
    assert read_choices(workbook["members"], "start") == read_choices(workbook["loads"], "node") == node_ids
    assert set(read_choices(workbook["combinations"], "case")) == {
        "dead",
        "snow left",
        "snow right",
        "wind",
        "hoist",
    }


def test_new_validations_cover_whole_columns_and_reject_no_entry(path):
    workbook = generate_workbook(path, *MAST)
    for validation in (v for sheet in workbook for v in read_validations(sheet).values()):
        assert (validation.type, validation.showErrorMessage, validation.showDropDown) == (
            "list",
            False,
            False,
        )
        assert re.fullmatch(r"[A-Z]+2:[A-Z]+1048576", str(validation.sqref))
        assert len(validation.formula1) <= 255
    assert set(read_validations(workbook["members"])) == {
        "start",
        "end",
        "required",
        "sections",
        "buckling",
        "tension_only",
    }


@pytest.mark.parametrize(
    ("sheet_name", "title", "get_value"),
    [
        ("nodes", "fixed", lambda truss: truss.nodes[0].fixed),
        ("member_defaults", "buckling", lambda truss: truss.members[0].buckling),
        ("rules", "second_order", lambda truss: str(truss.second_order).upper()),
        ("units", "length", lambda truss: truss.units.length),
        ("units", "force", lambda truss: truss.units.force),
        ("problem", "display_units", lambda truss: truss.display_units),
        (
            "loads",
            "checks",
            lambda truss: "both" if (checks := truss.load_cases[0].checks)[1:] else checks[0],
        ),
    ],
)
def test_load_workbook_with_each_list_choice_gives_that_value(sheet_name, title, get_value, path):
    workbook = generate_workbook(path, "roof", "--span", 6, "--bays", 2)
    for choice in read_choices(workbook[sheet_name], title):
        fill_row(workbook[sheet_name], 2, {title: choice})
        workbook.save(path)
        assert get_value(load(path)) == choice


def test_new_id_columns_have_text_format_for_appended_rows(path):
    sheet = generate_workbook(path, *ROOF)["nodes"]
    titles = [
        cell.value for cell in sheet[1] if sheet.column_dimensions[cell.column_letter].number_format == "@"
    ]
    assert titles == ["id", "fixed", "move_x [m]", "move_y [m]"]
