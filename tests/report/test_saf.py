"""The SAF export conforms to the specification, and gives our forces in an independent program."""

import re
from dataclasses import replace
from functools import cache
from itertools import combinations, cycle
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import pyomo_truss
from pyomo_truss import (
    Combination,
    InitialStrain,
    LineLoad,
    Load,
    LoadCase,
    Member,
    Node,
    ProblemError,
    Result,
    Section,
    Settlement,
    TemperatureLoad,
    Truss,
    Units,
    analyse,
    save_saf,
)
from tests.cli.running import run_command
from tests.report import saf_reader, saf_specification

ROOT = Path(__file__).parents[2]
METRIC = Units("m", "kN")
STEEL = {
    "youngs_modulus": "210 GPa",
    "density": "7850 kg/m^3",
    "max_tension": "355 MPa",
    "max_compression": "355 MPa",
    "max_area": "1 m^2",
}
SCALES = {"mm": 1e-3, "m": 1, "in": 0.0254, "N": 1e-3, "kN": 1, "kip": 4.4482216152605}  # to m and kN
PANEL_LOADS = [Load("C", ("30 kN", "-50 kN")), Load("D", (0, "-20 kN"))]


def create_panel(cases=None, *, node_keys=None, member_keys=None, **keys):
    """Return a cross-braced panel on a pin at A and a roller at B."""
    node_keys = {"A": {"fixed": "xy"}, "B": {"fixed": "y"}} | (node_keys or {})
    positions = {"A": (0, 0), "B": (4, 0.5), "C": (4.2, 3), "D": (0, 3.3)}
    nodes = [Node(i, (f"{x} m", f"{y} m"), **node_keys.get(i, {})) for i, (x, y) in positions.items()]
    members = [
        Member(first + second, (first, second), **STEEL | (member_keys or {}).get(first + second, {}))
        for first, second in combinations(positions, 2)
    ]
    cases = [LoadCase("service", PANEL_LOADS)] if cases is None else cases
    return Truss(nodes, members, cases, allow_crossing=True, **{"units": METRIC} | keys)


def analyse_all_members(truss, **options):
    """Analyse `truss` with every member, in various sizes."""
    square_metre = SCALES[truss.units.length] ** -2
    areas, sections = {}, {}
    for member, catalogue, index in zip(truss.members, truss.catalogues, cycle(range(1, 6)), strict=False):
        if catalogue:
            sections[member.id] = catalogue[-1 - index % len(catalogue)].id
        else:
            areas[member.id] = 7e-4 * index * square_metre
    return analyse(truss, areas, sections=sections, **options)


def create_roof():
    roof = pyomo_truss.pitched_roof(12, move=True)
    roof = replace(roof, nodes=[replace(node, lateral_restraint=node.id != "B1") for node in roof.nodes])
    ridge = max(roof.nodes, key=lambda node: node.at[1])
    return analyse_all_members(roof, nodes={ridge.id: (ridge.at[0], ridge.at[1] + 150)})


def create_space_truss():
    """Return a truss with a settling inclined roller, springs, and gravity along no axis."""
    nodes = [
        Node(1, (0, 0, 0), "xyz"),
        Node(2, (5, 0, 0.2), "y", fixed_along=(1, 3, 2)),
        Node(3, (5, 4, 0), fixed_along=(1, -1, -3), spring=(9000, None, 4000)),
        Node(4, (0, 4, 0), "z", spring=(None, 7000, None)),
        Node(5, (0, 0, 3)),
        Node(6, (3, 2.5, 4)),
    ]
    members = [Member(index, ends, **STEEL) for index, ends in enumerate(combinations(range(1, 7), 2))]
    gravity = ("2 m/s^2", "-3 m/s^2", "-9 m/s^2")
    cases = [
        LoadCase("tilt", [Load(6, (10, -20, -30)), LineLoad((5, 6, 3), (1, 2, -3))], gravity=gravity),
        LoadCase("settle", [Settlement(3, (0.001, -0.001, -0.003)), Settlement(1, (0.002, 0, -0.004))]),
    ]
    return analyse_all_members(Truss(nodes, members, cases, units=METRIC, allow_crossing=True))


def create_us_panel():
    cases = [
        LoadCase("D", [*PANEL_LOADS, LineLoad(("D", "C"), (0, "-0.4 klf"))], gravity=(0, "-32.2 ft/s^2")),
        LoadCase("T", [TemperatureLoad(["AC"], "60 degF"), Settlement("A", ("0.25 in", 0))]),
    ]
    truss = create_panel(
        cases,
        node_keys={"B": {"fixed_along": (-1, 2)}, "C": {"spring": ("50 kip/in", None)}},
        member_keys={"AC": {"thermal_expansion": "6.5e-6 /degF", "youngs_modulus": "29000 ksi"}},
        combinations=[Combination("LRFD", {"D": 1.2, "T": -0.5})],
        units=Units("in", "kip"),
    )
    return analyse_all_members(truss)


def create_strained_panel():
    """Return a panel with each imposed deformation, on members with a positive, zero or no expansion."""
    cases = [
        LoadCase("heat", [TemperatureLoad(["AB", "CD"], 35), InitialStrain(["AB"], 1e-4)]),
        LoadCase("misfit", [InitialStrain(["BD", "CD"], -4e-4)]),
        LoadCase("settle", [Settlement("B", (0.002, -0.01))]),
    ]
    member_keys = {"AB": {"thermal_expansion": 2.3e-5}, "CD": {"thermal_expansion": 0}}
    node_keys = {"B": {"fixed": "xy"}, "D": {"fixed_along": (2, 0)}}
    return analyse_all_members(create_panel(cases, node_keys=node_keys, member_keys=member_keys))


def create_pretensioned_panel():
    cases = [LoadCase("wind", PANEL_LOADS), LoadCase("pretension", [InitialStrain(["AC", "BD"], -1e-4)])]
    factors = {"taut": 0.1, "east": 3, "west": -3}
    truss = create_panel(
        cases,
        member_keys={i: {"tension_only": True} for i in ("AC", "BD")},
        combinations=[Combination(i, {"wind": factor, "pretension": 1}) for i, factor in factors.items()],
    )
    result = analyse_all_members(truss)
    assert [sum(member.slack for member in case.members) for case in result.load_cases] == [0, 1, 1]
    return result


SECTIONS = {
    "AB": ("CF RHS 100x50x4", "Tube"),
    "AC": (Section("IPE 200", "2850 mm^2", "142 cm^4", "1943 cm^4"), None),
    "AD": (Section("Flat 100x10", "1000 mm^2", "8333 mm^4", "833300 mm^4"), "Rectangle"),
    "BC": (Section("L 60x6", "691 mm^2", "9.44 cm^4"), "Pipe"),
    "BD": (Section("Rod 20", "314 mm^2", "7854 mm^4"), "Circle"),
    "CD": (Section("CHS 60.3x3.2", "574 mm^2", "23.5 cm^4"), "Pipe"),
}


def create_panel_with_sections(**member_keys):
    section_ids = {i: getattr(section, "id", section) for i, (section, _) in SECTIONS.items()}
    keys = {
        i: {"max_area": None, "sections": [section_ids[i]], "buckling": "ec3-c", **member_keys}
        for i in SECTIONS
    }
    sections = [section for section, _ in SECTIONS.values()]
    return analyse_all_members(create_panel(member_keys=keys, sections=sections))


DESIGNS = {
    "roof": create_roof,
    "space": create_space_truss,
    "us": create_us_panel,
    "strained": create_strained_panel,
    "pretensioned": create_pretensioned_panel,
    "sections": create_panel_with_sections,
    "braced-bay": lambda: analyse_all_members(pyomo_truss.load(ROOT / "models/braced-bay.json")),
}


@pytest.fixture(scope="module")
def export_result(tmp_path_factory):
    def export(result):
        save_saf(result, path := tmp_path_factory.mktemp("saf") / "model.xlsx")
        return saf_reader.read_sheets(path)

    return export


@pytest.fixture(scope="module")
def export_design(export_result):
    @cache
    def export(name):
        result = DESIGNS[name]()
        return result, export_result(result)

    return export


def assert_conformance(sheets):
    for sheet_name, records in sheets.items():
        columns = saf_specification.SHEETS[sheet_name]
        for record in records.values():
            for header, value in record.items():
                kind, _, target = columns[re.sub(r" \d+$", " #", header)]
                if isinstance(kind, set):
                    assert value in kind, header
                else:
                    assert isinstance(value, (int, float) if kind is float else kind), header
                assert not target or set(saf_reader.split_list(value)) <= set(sheets.get(target, ())), header
            for header, (_, required, _) in columns.items():
                is_required = record[required[0]] in required[1:] if isinstance(required, tuple) else required
                assert not is_required or header.replace("#", "1") in record, header
    for case in sheets.get("StructuralLoadCase", {}).values():
        assert case["Load type"] in saf_specification.LOAD_TYPES[case["Action type"]]
        assert sheets["StructuralLoadGroup"][case["Load group"]]["Load group type"] == case["Action type"]


@pytest.mark.parametrize("name", DESIGNS)
def test_save_saf_independent_analysis_gives_same_response(export_design, name):
    result, sheets = export_design(name)
    truss = result.truss
    assert list(sheets["StructuralLoadCombination"]) == [case.id for case in result.load_cases] != []
    for index, case in enumerate(result.load_cases):
        forces, model = saf_reader.analyse_combination(sheets, case.id)
        expected = {str(member.id): member.force * SCALES[truss.units.force] for member in case.members}
        tolerance = 1e-6 * max(map(abs, expected.values()))
        assert tolerance > 0
        assert {i: forces[i] for i in expected} == pytest.approx(expected, rel=0, abs=tolerance)
        if any(member.slack for member in case.members):
            continue  # The displacements may not be unique.
        displacements = {node.id: np.array(node.displacement) for node in case.nodes}
        tolerance = 1e-6 * np.abs(list(displacements.values())).max()
        for node_id, displacement in displacements.items():
            node = model.nodes[str(node_id)]
            components = (node.DX, node.DZ) if truss.axes == "xy" else (node.DX, node.DY, node.DZ)
            actual = np.array([values["Combo 1"] for values in components]) / SCALES[truss.units.length]
            settlement = truss.imposed_displacements[truss.node_index[node_id], :, index]
            assert actual + settlement == pytest.approx(displacement, rel=0, abs=tolerance)


@pytest.mark.parametrize("name", DESIGNS)
def test_save_saf_headers_and_values_match_specification(export_design, name):
    assert_conformance(export_design(name)[1])


def test_save_saf_us_units_are_converted_to_metric(export_design):
    sheets = export_design("us")[1]
    assert saf_reader.get_vector(sheets["StructuralPointConnection"]["C"]) == pytest.approx([4.2, 0, 3])
    steel = sheets["StructuralMaterial"]["S355"]
    assert (steel["E modulus [MPa]"], steel["Unit mass [kg/m3]"]) == (210000, 7850)
    assert steel["Design properties"] == "1|355"
    spring = sheets["StructuralPointSupport"]["Support C"]["Stiffness X [MN/m]"]
    assert spring == pytest.approx(8.756342)


def test_save_saf_moved_node_has_final_position(export_design):
    result, sheets = export_design("roof")
    (node,) = result.nodes
    position = saf_reader.get_vector(sheets["StructuralPointConnection"][node.id])
    assert position == pytest.approx([6, 0, 1.35])


def test_save_saf_unrestrained_chord_node_has_no_rigid_lateral_support(export_design):
    result, sheets = export_design("roof")
    supports = sheets["StructuralPointSupport"].values()
    flexible_ids = {support["Node"] for support in supports if support["uy"] != "Rigid"}
    assert flexible_ids == {"B1"}
    restrained_ids = {support["Node"] for support in supports if support["Name"].startswith("Restraint")}
    assert restrained_ids == set(result.required_restraints)


def test_save_saf_combinations_have_category_and_type(export_design):
    linear = export_design("us")[1]["StructuralLoadCombination"]["LRFD"]
    assert (linear["Category"], linear["Type"]) == ("ULS (Ultimate Limit State)", "Linear")
    nonlinear = export_design("braced-bay")[1]["StructuralLoadCombination"]["SLS W+"]
    assert nonlinear["Category"] == "SLS (Serviceability Limit State)"
    assert "Type" not in nonlinear and "nonlinearly" in nonlinear["Description"]


def test_save_saf_shapes_have_properties_of_sections(export_design):
    result, sheets = export_design("sections")
    for section, (_, expected_shape) in zip(result.truss.sections, SECTIONS.values(), strict=True):
        record = sheets["StructuralCrossSection"][section.id]
        expected = np.array([section.area, section.major_inertia or section.inertia, section.inertia])
        assert [record["A [m2]"], record["Iy [m4]"], record["Iz [m4]"]] == pytest.approx(
            expected, rel=1e-9, abs=0
        )
        assert record.get("Shape") == expected_shape
        area, *inertias = saf_reader.compute_section_properties(sheets, record)
        assert area == pytest.approx(1e6 * section.area, rel=1e-8)
        if expected_shape != "Tube":
            assert inertias == pytest.approx(1e12 * expected[1:], rel=5e-3)
    assert sheets["StructuralCrossSection"]["CF RHS 100x50x4"]["Parameters [mm]"] == "100; 50; 4; 8; 4"


@pytest.mark.parametrize(("effective_length", "expected_y"), [((1, 2), 1), ((1, 0.5), 0)])
def test_save_saf_major_axis_resists_longer_buckling_length(export_result, effective_length, expected_y):
    sheets = export_result(create_panel_with_sections(effective_length=effective_length))
    for name in ("AB", "AC", "AD"):  # AD is vertical.
        member = sheets["StructuralCurveMember"][name]
        local_z = saf_reader.get_vector(member)
        assert (member["LCS"], member["LCS Rotation [deg]"]) == ("z by vector", 0)
        assert (abs(local_z[1]), np.linalg.norm(local_z)) == pytest.approx((expected_y, 1))
        assert local_z @ saf_reader.get_span(sheets, member) == pytest.approx(0)


def test_save_saf_conflicting_ids_get_distinct_text_names(export_result):
    ids = ["a;b", "a,b", "=1+1", "A,B"]
    positions = [(0, 0), (4, 0), (4, 3), (0, 3)]
    nodes = [Node(*arguments) for arguments in zip(ids, positions, ["xy", "y", "", ""], strict=True)]
    member_ids = ["007", 7, " 7", "x\x00y", "x y", "#N/A"]
    members = [Member(i, ends, **STEEL) for i, ends in zip(member_ids, combinations(ids, 2), strict=True)]
    cases = [LoadCase("=W;1", [Load("=1+1", (5, -8))])]
    result = analyse_all_members(Truss(nodes, members, cases, name="=A1", units=METRIC, allow_crossing=True))
    sheets = export_result(result)
    assert_conformance(sheets)
    assert list(sheets["Project"]) == ["=A1"]
    assert list(sheets["StructuralPointConnection"]) == ["a,b (3)", "a,b", "=1+1", "A,B (2)"]
    forces = saf_reader.analyse_combination(sheets, "=W,1")[0]
    assert list(forces) == ["007", "7", "7 (2)", "x y (2)", "x y", "#N/A"]
    assert list(forces.values()) == pytest.approx([member.force for member in result.load_cases[0].members])


def test_save_saf_unused_members_and_nodes_are_omitted(export_result):
    loads = [Load("C", (5, -8)), Load("D", (0, -1))]
    node_keys = {"D": {"fixed": "xy"}}
    truss = create_panel([LoadCase(1, loads)], node_keys=node_keys, member_keys={"CD": {"required": True}})
    sheets = export_result(analyse(truss, {"AB": 1e-3, "AC": 1e-3, "BC": 1e-3, "CD": 0}))
    assert_conformance(sheets)
    assert list(sheets["StructuralCurveMember"]) == ["AB", "AC", "BC"]
    assert list(sheets["StructuralPointConnection"]) == ["A", "B", "C"]
    assert "the load on node 'D'" in sheets["StructuralLoadCase"]["1"]["Description"]


def test_save_saf_without_load_cases_has_no_load_sheets(export_result):
    member_keys = {i: {"min_area": 1e-4} for i in SECTIONS}
    sheets = export_result(analyse_all_members(create_panel([], member_keys=member_keys, min_frequency=1)))
    assert_conformance(sheets)
    assert len(sheets["StructuralCurveMember"]) == 6 and "StructuralLoadCase" not in sheets


def test_save_saf_invalid_input_raises_and_writes_nothing(tmp_path):
    truss = create_panel()
    for result, name, expected in [
        (Result("infeasible", ""), "model.xlsx", "has no truss"),
        (Result("infeasible", "", truss=truss), "model.xlsx", "has no design"),
        (analyse(truss, {"AB": 1e-3}), "model.xlsx", "not in equilibrium"),
        (analyse(replace(truss, units=None), {"AB": 1e-3}), "model.xlsx", "needs the problem's units"),
        (analyse_all_members(truss), "model.csv", "must end in .xlsx"),
    ]:
        with pytest.raises(ProblemError, match=expected):
            save_saf(result, tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_solve_saf_without_units_exits_before_search(tmp_path):
    status, output, errors = run_command("solve", "five-bar", "--saf", tmp_path / "model.xlsx")
    assert (status, output) == (2, "") and "needs the problem's units" in errors


@pytest.mark.parametrize(("area", "expected_status"), [(1e-3, 0), (1e-6, 1)])
def test_solve_saf_is_written_only_for_a_design(tmp_path, area, expected_status):
    member_keys = {i: {"max_area": None, "areas": [area]} for i in SECTIONS}
    pyomo_truss.save(create_panel(member_keys=member_keys), problem := tmp_path / "panel.json")
    status, _, errors = run_command(
        "solve", problem, "--threads", 1, "--saf", path := tmp_path / "model.xlsx"
    )
    assert status == expected_status
    assert path.exists() == (status == 0) == ("has no design to export" not in errors)


def test_check_saf_replaces_own_export_but_not_other_model(tmp_path):
    result = analyse_all_members(create_panel())
    pyomo_truss.save(result.truss, problem := tmp_path / "panel.json")
    pyomo_truss.save_result(result, design := tmp_path / "design.json")
    command = ("check", problem, design, "--saf", path := tmp_path / "model.xlsx")
    assert [run_command(*command).status for _ in range(2)] == [0, 0]
    workbook = openpyxl.load_workbook(path)
    workbook["Model"]["B3"] = "another program"
    workbook.save(path)
    assert "would overwrite" in run_command(*command).errors
    assert run_command(*command, "--force").status == 0
