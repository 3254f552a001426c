"""Section tables, member types and encodings, as manufacturers and analysis programs write them."""

import json
from pathlib import Path

import openpyxl
import pytest

from pyomo_truss import ProblemError, build_model, load
from pyomo_truss.io.text import read_text
from tests.io.builders import BRACKET, create_workbook, write_bracket
from tests.solving import solve_to_result

TABLES = Path(__file__).parents[1] / "data" / "tables"
EXPECTED = json.loads((TABLES / "expected.json").read_text())
SECTIONS = "Designation,A\nWH 100,20.2"


def write_sections(directory, table, **tables):
    return write_bracket(directory, sections=table, units="length,force\ncm,kN", **tables)


@pytest.mark.parametrize("name", EXPECTED)
def test_load_sample_table_gives_expected_outcome(name):
    path = TABLES / name if (TABLES / name).is_dir() else TABLES / f"{name}.json"
    if words := EXPECTED[name].get("error"):
        with pytest.raises(ProblemError, match="(?s)" + ".*".join(words)):
            load(path)
    else:
        solution = solve_to_result(build_model(load(path)))
        assert solution.status == "optimal"
        assert solution.objective == pytest.approx(EXPECTED[name]["objective"], rel=1e-4)


@pytest.mark.parametrize(
    ("table", "inertia", "major_inertia"),
    [
        ("Section name,AX (cm2),AY (cm2),IX (cm4),IY (cm4),IZ (cm4)\nHEA 100,21.2,16,5.2,349,134", 134, 349),
        ("Name,Ax,Ix,Iy,Iz\nSHS,15.2,356,226,226", 226, 226),
        ("Name,Area,Ix,Iy,Iz\nSHS,15.2,356,226,226", 226, 226),
        ("Name,Area,Ixx,Iyy,Izz\nH,21.2,5.2,134,349", 134, 349),
        ("Name,Ax,Ix,Iy\nH,21.2,349,134", 134, 349),
        ("SectionName,Area,TorsConst,I33,I22,I23,R33,R22,I2Mod\nH,21.2,5,349,134,0,4.06,2.51,1", 134, 349),
        ("Designation,A,Iy,Iz,It,Iw\n,cm2,cm4,cm4,cm4,cm6\nH,21.2,349,134,5,2580", 134, 349),
        ("Name,A,Bending Iy,Bending Iz,Torsion J [cm4]\nH,21.2,349,134,5", 134, 349),
        ("Name,A,Jx,Jy\nH,21.2,349,134", 134, 349),
        ("Name,A,Moment of inertia,Iz\nH,21.2,349,134", 134, 349),
        ("Name,A,Second moment of area Axis y-y,Second moment of area (z-z)\nH,21,349,134", 134, 349),
        ("Name,A,Iy=Iz [cm4],Iu(max) [cm4],Iv(min) [cm4]\nL80x8,12.3,72,115,30", 30, 115),
        ("Name,A,Ix,Ix0,Iy0\n∠80x8,12.3,72,115,30", 30, 115),
        ("Name,Ax,Ix,Iy,Iz\nL 80x80x8,12.3,2.6,115,30", 30, 115),
        ("Name,A,Iy,Iz\n80x80x8,22.4,189,189", 189, 189),
    ],
)
def test_load_section_titles_give_bending_inertias(table, inertia, major_inertia, tmp_path):
    (section,) = load(write_sections(tmp_path, table)).sections
    assert (section.inertia, section.major_inertia) == pytest.approx((inertia, major_inertia))


@pytest.mark.parametrize(
    ("table", "code"),
    [
        ("Name,A,Iy,I2 principal\nT,12.3,72,30", "unread-inertia"),
        ("Name,A,Iy,Iy\nT,12.3,72,30", "unread-inertia"),
        ("Name,A,Iy,Lowest [cm4]\nT,12.3,72,30", "unread-inertia"),
        ("Name,A,Iy,Lowest\n,cm2,cm4,cm4\nT,12.3,72,30", "unread-inertia"),
        ("Name,A,Iy,Trägheitsradius\nT,12.3,72,1.5", "unread-inertia"),
        ("Name,A,Ix,Iy,Iz\nT,12.3,30,72,72", "unread-inertia"),
        ("Name,A,Ix,Iy\nL3x3,1.44,1.24,1.24", "angle-without-weak-axis"),
        ("Name,A,Iy,Iz\n80 x 80 x 8,12.3,72,72", "angle-without-weak-axis"),
        ("Name,A,Iy,Iz\n100x50x8,11.4,116,19.7", "angle-without-weak-axis"),
        ("Name,A,I\nL80x8,12.3,72", "angle-without-weak-axis"),
        ("Name,A,Iy,Iz,Iu\nL80x80x8,12.3,72,72,115", "angle-without-weak-axis"),
        ("Name,A [cm2],Iy [cm4],Iz [cm4],rv\nL80x8,12.3,72,72,1.5", "angle-without-weak-axis"),
        ("Id,Name,A,Iy,Iz\n1,L80x8,12.3,72,72", "angle-without-weak-axis"),
    ],
)
def test_load_uncertain_minimum_inertia_is_refused_unless_allowed(table, code, tmp_path):
    with pytest.raises(ProblemError, match=rf"sections\.csv.*\[{code}\]"):
        load(write_sections(tmp_path, table))
    truss = load(write_sections(tmp_path, table, problem=f"allow\n{code}"))
    assert f"[allowed: {code}]" in " ".join(truss.notes)


@pytest.mark.parametrize("title", ["Designation", "Name"])
@pytest.mark.parametrize(("reference", "expected"), [("2", [1, 2]), ("H 21", ["H 12", "H 21"])])
def test_load_two_name_columns_selects_the_referenced_one(title, reference, expected, tmp_path):
    members = f"id,start,end,section\n1,1,3,{reference}\n2,2,3,"
    truss = load(write_sections(tmp_path, f"Id,{title},A\n1,H 12,5\n2,H 21,6", members=members))
    assert [section.id for section in truss.sections] == expected


@pytest.mark.parametrize(
    ("member_type", "expected"),
    [
        ("Tension-Only", True),
        ("CABLE", True),
        ("Truss (tension only)", True),
        ("Tension/compression", False),
        ("Web", False),
    ],
)
def test_load_member_type_sets_tension_only(member_type, expected, tmp_path):
    truss = load(write_bracket(tmp_path, members=f"id,start,end,Member type\n1,1,3,{member_type}\n2,2,3,"))
    assert [member.tension_only for member in truss.members] == [expected, False]


@pytest.mark.parametrize(
    ("title", "text"),
    [
        ("Type", "Compression only"),
        ("Type", "Compression"),
        ("Type", "T/O"),
        ("Comment", "brace: tension only"),
        ("Material", "Cable"),
        ("Section", "Cable 12"),
    ],
)
def test_load_unapplied_one_way_member_is_refused(title, text, tmp_path):
    with pytest.raises(ProblemError, match=rf"line 2: '{text}'.*\[member-type\]"):
        load(write_bracket(tmp_path, members=f"id,start,end,{title}\n1,1,3,{text}\n2,2,3,"))


def test_load_section_row_with_only_a_dash_is_skipped(tmp_path):
    assert len(load(write_sections(tmp_path, "Name,A,Iy\nT,12.3,72\n,,-")).sections) == 1


def test_load_unreferenced_materials_table_is_refused(tmp_path):
    with pytest.raises(ProblemError, match=r"materials\.csv was not read.*\[unread-table\]"):
        load(write_bracket(tmp_path, materials="name,E\nsteel,2"))


def test_load_several_undefined_materials_is_refused(tmp_path):
    with pytest.raises(ProblemError, match="no table of materials"):
        load(write_bracket(tmp_path, members="id,start,end,material\n1,1,3,steel\n2,2,3,timber"))


def test_load_workbook_without_formulas_is_parsed_once(tmp_path, monkeypatch):
    calls = []
    load_workbook = openpyxl.load_workbook
    monkeypatch.setattr(openpyxl, "load_workbook", lambda *a, **k: calls.append(a) or load_workbook(*a, **k))
    create_workbook(BRACKET).save(tmp_path / "bracket.xlsx")
    assert len(load(tmp_path / "bracket.xlsx").members) == 2
    assert len(calls) == 1


def test_load_section_workbook_needs_exactly_one_section_sheet(tmp_path):
    directory = write_bracket(tmp_path, member_defaults="max_stress,sections\n10,all")
    sheets = {"Readme": "A,Gross area\nIy,Inertia", "Database": SECTIONS}
    create_workbook(sheets).save(directory / "sections.xlsx")
    assert load(directory).sections[0].area == 20.2
    create_workbook(sheets | {"Angles": SECTIONS}).save(directory / "sections.xlsx")
    with pytest.raises(ProblemError, match="2 have a table"):
        load(directory)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", None]
)
@pytest.mark.parametrize(
    ("legacy_encoding", "words"),
    [
        ("cp1252", "cm² kg/m³ µm é Été élément Nœud Fuß Ø48 it’s – €"),
        ("cp932", "上弦材 柱 節点1 A柱 ブレース 東"),
    ],
)
def test_read_text_short_file_is_decoded_exactly(encoding, legacy_encoding, words, tmp_path):
    for word in words.split():
        (tmp_path / "a.csv").write_bytes(f"id,x\n{word},1\n".encode(encoding or legacy_encoding))
        assert read_text(tmp_path / "a.csv") == f"id,x\n{word},1\n"


def test_read_text_unsupported_encoding_is_refused_with_remedy(tmp_path):
    (tmp_path / "a.csv").write_bytes(b"id,x\n\x81,1\n")
    with pytest.raises(ProblemError, match="save it as UTF-8"):
        read_text(tmp_path / "a.csv")
