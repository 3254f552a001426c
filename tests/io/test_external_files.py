"""Files from other programs and from section catalogues, and variants of each."""

import json
import zipfile
from dataclasses import replace
from pathlib import Path

import pytest

from pyomo_truss import ProblemError, Section, Units, build_model, check, load
from pyomo_truss.codes.column_curves import compute_column_stress
from pyomo_truss.problem.checks.registry import collect_warnings
from pyomo_truss.problem.tubes import create_tube, get_walls
from pyomo_truss.problem.units import DENSITY, FORCE, LENGTH, LINE_LOAD, STRESS, convert_quantity
from tests.io.builders import (
    BRACKET,
    UNRESTRAINED_NODES,
    create_drawing,
    create_workbook,
    save_workbook,
    write_bracket,
    write_drawing,
)
from tests.problem.builders import build_bracket
from tests.solving import solve_to_result

INPUTS = Path(__file__).parents[1] / "data" / "inputs"
EXPECTED = json.loads((INPUTS / "expected.json").read_text())
MM, US = Units("mm", "N"), Units("ft", "kip")


def pytest_generate_tests(metafunc):
    if "stem" in metafunc.fixturenames:
        excluded = ["stored-zero"] + ["cause-is-min-angle"] * (not metafunc.config.getoption("--long"))
        metafunc.parametrize("stem", [stem for stem in EXPECTED if stem not in excluded])


def test_solve_sample_file_gives_expected_outcome(stem):
    (path,) = (path for path in INPUTS.iterdir() if path.stem == stem and path.suffix != ".dxf")
    if path.with_suffix(".dxf").exists():
        pytest.importorskip("ezdxf")
    expected = EXPECTED[stem]
    truss = load(path)
    if "error" in expected:
        with pytest.raises(ProblemError) as error:
            build_model(truss)
        assert all(word in str(error.value) for word in expected["error"])
        return
    solution = solve_to_result(build_model(truss))
    assert solution.status == expected.get("status", "optimal")
    if "objective" in expected:
        assert solution.objective == pytest.approx(expected["objective"], rel=expected.get("within", 1e-4))
        assert check(truss, solution.areas, sections=solution.sections) == []
    assert all(word in " ".join(solution.warnings) for word in expected.get("warns", []))
    assert all(word in solution.message for word in expected.get("says", []))


@pytest.mark.parametrize(
    ("text", "dimension", "units", "value"),
    [
        ("355 mPa", STRESS, MM, 355),
        ("2400 kg/cm2", STRESS, MM, 235.3596),
        ("1 ton/m3", DENSITY, US, 28.316847),
        ("1 ton/ft3", DENSITY, US, 907.18474),
        ("1 ton", FORCE, MM, 9806.65),
        ("1 tonf", FORCE, US, 2),
        ("490 pcf", DENSITY, US, 222.26026),
        ("50 plf", LINE_LOAD, US, 0.05),
        ("2 k/ft", LINE_LOAD, US, 2),
        ("40 psf", STRESS, US, 0.04),
        ("3 KSF", STRESS, US, 3),
        ("10'-6\"", LENGTH, US, 10.5),
        ("-10' 1 1/2\"", LENGTH, US, -10.125),
        ("5 ft 3 in", LENGTH, US, 5.25),
        ('3/4"', LENGTH, MM, 19.05),
        ("12'", LENGTH, US, 12),
    ],
)
def test_convert_quantity_unit_variant_gives_expected_value(text, dimension, units, value):
    assert convert_quantity(text, dimension, units) == pytest.approx(value)


def test_collect_warnings_radius_as_inertia_gives_warning():
    truss = build_bracket(max_area=None, sections="all", rules={"sections": [Section("T", 4.44e-4, 0.0152)]})
    assert "radius of gyration" in " ".join(collect_warnings(truss))


@pytest.mark.parametrize(
    ("name", "curve", "area_fraction"),
    [
        ("SHS 250x5", "ec3-a", 0.7787),  # c/t = 47, λ̄_p = 1.017, ρ = 0.7705
        ("SHS 180x8", "ec3-a", 1),
        ("CHS 406.4x5", "ec3-a", 0.8561),  # √(59.58 / 81.28)
        ("SHS 250x5", "aisc", 0.8071),  # λ_r = 34.05, s = 0.9998, b_e/b = 0.7999
        ("CHS 406.4x5", "aisc", 0.9432),
        ("SHS 250x5", "euler", 0.7787),
    ],
)
def test_compute_column_stress_stub_column_uses_effective_area(name, curve, area_fraction):
    stress = compute_column_stress(curve, 210e3, 1e-3, 355, get_walls(create_tube(name, MM), MM))
    assert stress / 355 == pytest.approx(area_fraction, abs=2e-4)


@pytest.mark.parametrize("buckling", ["ec3-a", "euler", None])
def test_check_class_4_tube_on_any_curve_fails(buckling):
    truss = load(INPUTS / "class-4-tube.json")
    truss = replace(truss, members=[replace(truss.members[0], buckling=buckling)])
    assert "buckling" in check(truss, {1: truss.sections[0].area})[0]


@pytest.mark.parametrize(
    ("table", "inertia", "warning"),
    [
        ("Designation,G,a,A,Iy,iy,Iu,iu,Iv,iv\nL 50x5,3.8,50,4.8,11,1.51,17.4,1.9,4.55,0.97", 4.55, "'G'"),
        ("Shape,A,Ix,Iy,Iz,rz\nW8,9,110,37,–,–", 37, None),
        ("name,A,Ix,Iy,rz\nL3x3,1.44,1.24,1.24,0.5", 0.36, None),
        ("name,A,Ix,Iy,Ixy\nL3x3,1.44,1.25,1.25,-0.75", 0.5, None),
        ("AISC_Manual_Label,ID,A,AG,Ix\nPipe2,2.07,1.02,36,0.627", 0.627, "'AG'"),
        ("name,A,rx,ry\nT,4,2,1.5", 9, None),
        ("name,a,i\nT,444,102000", 102000, None),
        ("name,A,i\nT,444,15", 99900, "radius"),
        ("name,A,Ix,A,Ix\nT,4,9,2580,3.7", 9, "not used"),
        ("name,A [cm2],i_min [mm]\nT,4,15", 9e4, None),
        ("name,mass,A,Iy,iy\n,kg/m,cm²,x10^4 mm4,cm\nT,3,4,9,1.5", 9e4, "'mass'"),
    ],
)
def test_load_section_table_gives_minimum_inertia(table, inertia, warning, tmp_path):
    units = "length,force\nmm,N" if "cm" in table else None
    truss = load(write_bracket(tmp_path, sections=table, units=units))
    assert truss.sections[0].inertia == pytest.approx(inertia)
    assert any(warning in note for note in truss.notes) if warning else truss.notes == ()


@pytest.mark.parametrize(
    "tables",
    [
        {
            "nodes": UNRESTRAINED_NODES,
            "supports": "node,dof\n1,12\n2,1\n2,2\n2,6",
            "loads": "node,dof,load\n3,-2,30",
        },
        {"nodes": "id,x1,x2,U1,U2\n1,0,3,1,1\n2,0,0,1,1\n3,4,3,,", "loads": "node,F1,F2\n3,0,-30"},
        {"nodes": UNRESTRAINED_NODES, "supports": "node,xt,yt,zr\n1,1,1,0\n2,1,1,0"},
        {"nodes": "x,z\n0,3\n0,0\n4,3", "supports": "node,type\n1,FRFRRR\n2,xyz", "loads": "node,fz\n3,-30"},
        {"nodes": "x,z,fix_x,fix_z\n0,3,1,1\n0,0,1,1\n4,3,0,0", "loads": "node,direction,value\n3,3,-30"},
    ],
)
def test_load_alternative_axis_names_give_same_truss(tables, tmp_path):
    assert load(write_bracket(tmp_path, **tables)) == load(write_bracket(tmp_path))


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"sections": "name,A,i\nT,4.44,1.52"}, "radius of gyration"),
        ({"nodes": UNRESTRAINED_NODES, "supports": "node,direction\n1,0\n1,1"}, "1, 2 and 3"),
        ({"nodes": "x,z,fixed\n0,3,xz\n0,0,xz\n4,3,", "loads": "node,fy\n3,-30"}, "2 coordinates"),
    ],
)
def test_load_ambiguous_table_raises(tables, message, tmp_path):
    with pytest.raises(ProblemError, match=message):
        load(write_bracket(tmp_path, **tables))


def test_load_feet_and_inches_gives_feet(tmp_path):
    nodes = "id,x,y,fixed\n1,0',3'-0\",xy\n2,0',0',xy\n3,4'-6\",36\","
    assert load(write_bracket(tmp_path, nodes=nodes)).nodes[2].at == (4.5, 3)


def test_load_tables_on_one_sheet_give_same_truss(tmp_path):
    workbook = create_workbook({})
    corners = {"nodes": (3, 1), "members": (2, 6), "loads": (7, 6), "member_defaults": (11, 1)}
    workbook.active["A1"] = "A bracket"
    for number, (name, (top, left)) in enumerate(corners.items(), 1):
        workbook.active.cell(top, left, f"Table {number}: {name.upper()}")
        for row, line in enumerate(BRACKET[name].splitlines(), top + 1):
            for column, text in enumerate(line.split(","), left):
                workbook.active.cell(row, column, text)
    assert load(save_workbook(workbook, tmp_path)) == load(write_bracket(tmp_path))
    (tmp_path / "bracket.csv").write_text("\n\n".join(f"[{name}]\n{text}" for name, text in BRACKET.items()))
    assert load(tmp_path / "bracket.csv") == load(write_bracket(tmp_path))


@pytest.mark.parametrize(
    ("number_format", "newtons"),
    [(r"0.0\ \k\N", -3e4), ('0.0 "kN";[Red]-0.0 "kN"', -3e4), ('0.000, "kN"', -30), ("0.0E+00", -30)],
)
def test_load_unit_in_cell_format_is_applied(number_format, newtons, tmp_path):
    workbook = create_workbook(BRACKET | {"units": "length,force\nm,N"})
    workbook["loads"]["D2"].number_format = number_format
    assert load(save_workbook(workbook, tmp_path)).loads[2, 1, 0] == pytest.approx(newtons)


def test_load_hidden_columns_gives_warning(tmp_path):
    workbook = create_workbook(BRACKET)
    workbook["nodes"].column_dimensions.group("B", "C", hidden=True)
    assert "'nodes' has hidden columns" in load(save_workbook(workbook, tmp_path)).notes[0]


def test_load_formula_stored_as_zero_raises_only_if_stale(tmp_path):
    with pytest.raises(ProblemError, match=r"row 3, column fy.*formula"):
        load(INPUTS / "stored-zero.xlsx")
    with (
        zipfile.ZipFile(INPUTS / "stored-zero.xlsx") as old,
        zipfile.ZipFile(tmp_path / "a.xlsx", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b' fullCalcOnLoad="1"', b""))
    assert load(tmp_path / "a.xlsx").loads[2, 1, 0] == -10


def load_drawing(directory, document):
    return load(write_drawing(directory, document, json.loads((INPUTS / "drawing-scale.json").read_text())))


def test_load_drawing_centre_lines_are_skipped_beside_other_lines(tmp_path):
    document = create_drawing([((0, 3), (4, 3)), ((0, 0), (4, 3))])
    document.layers.add("Grid", linetype="ACAD_ISO04W100")
    document.modelspace().add_line((0, 0), (0, 3), dxfattribs={"layer": "Grid"})
    assert len(load_drawing(tmp_path, document).members) == 2
    document.layers.add("Bars", linetype="CENTER")
    assert len(load_drawing(tmp_path, document).members) == 3


def test_load_drawing_listed_nodes_override_template_unit(tmp_path):
    document = create_drawing([((0, 3), (4, 3)), ((0, 0), (4, 3))])
    document.header["$INSUNITS"] = 1
    truss = load_drawing(tmp_path, document)
    assert truss.lengths.tolist() == [4, 5]
    assert "inch" in truss.notes[0]
