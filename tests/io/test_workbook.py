import datetime
from dataclasses import replace
from itertools import pairwise

import openpyxl
import pytest

from pyomo_truss import (
    Combination,
    LineLoad,
    Load,
    LoadCase,
    Member,
    Node,
    ProblemError,
    Section,
    Truss,
    load,
    save,
)
from tests.io.builders import BRACKET, create_workbook, save_workbook, write_bracket
from tests.problem.builders import AWKWARD, MODELS, build_bracket, with_member, with_node

SPECIAL_IDS = ["=1+1", "+x", "@x", "#N/A", "7", "7.0", "007", " a ", "A", "a", "null", "-", "all", "Total"]
SPECIAL_IDS += ["a; b", "a, b", "a b", "b", "[1]", "two\nlines", "橋", "true", "'q", 2**60 + 1, -1]


def assert_round_trip(truss, directory):
    save(truss, directory / "copy.xlsx")
    assert load(directory / "copy.xlsx") == truss


@pytest.mark.parametrize(
    "path",
    [MODELS / "footbridge.json", MODELS / "tower-25.json", AWKWARD / "flat-truss-in-3d.json"],
    ids=lambda path: path.stem,
)
def test_save_model_as_workbook_loads_equal(path, tmp_path):
    assert_round_trip(load(path), tmp_path)


def test_save_workbook_keeps_full_precision_and_nulls(tmp_path):
    truss = build_bracket(gravity=(0, -(0.1 + 0.2)), max_area=None, areas=[1.234, 1.234e-5])
    truss = with_member(truss, "ac", areas=[1 / 3], required=True, group=0, youngs_modulus=1)
    truss = with_node(with_node(truss, "c", max_displacement=(None, 0)), "a", max_displacement=(None, None))
    assert_round_trip(replace(truss, load_cases=[*truss.load_cases, LoadCase("empty")]), tmp_path)
    assert [member.has_stated_modulus for member in load(tmp_path / "copy.xlsx").members] == [True, False]


def test_save_workbook_special_text_stays_text(tmp_path):
    names = SPECIAL_IDS
    limits = {"max_tension": 1, "max_compression": 1}
    truss = Truss(
        [Node(name, (k, k * k)) for k, name in enumerate(names)],
        [Member(a, (a, b), group=a, sections=[a], **limits) for a, b in pairwise(names)],
        [LoadCase(name, [Load(name, (1, 0)), LineLoad(names[-4:], (0, 1))]) for name in names],
        sections=[Section(name, 1) for name in names],
        combinations=[Combination(name, {name: 2}) for name in names],
        name="=cmd|' /C calc'!A0",
    )
    assert_round_trip(truss, tmp_path)
    workbook = openpyxl.load_workbook(tmp_path / "copy.xlsx")
    assert not [cell for sheet in workbook for row in sheet for cell in row if cell.data_type in "fe"]
    with pytest.raises(ProblemError, match="a workbook cannot hold the text"):
        save(replace(truss, name="bell\a"), tmp_path / "copy.xlsx")
    assert load(tmp_path / "copy.xlsx") == truss


def test_load_workbook_with_caption_and_merged_cells_gives_same_truss(tmp_path):
    workbook = create_workbook({name.title(): text for name, text in BRACKET.items()} | {"Sums": "total\n5"})
    workbook["Nodes"].move_range("A1:D4", rows=3, cols=1)
    workbook["Nodes"]["B1"], workbook["Nodes"]["B2"] = "Bracket, draft 2", datetime.date(2020, 1, 2)
    workbook["Nodes"].merge_cells("B1:E1")
    workbook["Nodes"].merge_cells("E5:E6")
    workbook["Nodes"]["XFD1000000"].number_format = "0.00"
    workbook["Members"]["C2"], workbook["Loads"]["D2"] = " 3", "-30,0"
    workbook["Members"].row_dimensions[3].hidden = True
    truss = load(save_workbook(workbook, tmp_path))
    assert truss == load(write_bracket(tmp_path))
    assert "sheet 'Sums' was not read" in truss.notes[0]
    assert "hidden rows" in truss.notes[1]


def test_load_directory_with_single_table_workbook_gives_same_truss(tmp_path):
    expected = load(write_bracket(tmp_path))
    directory = write_bracket(tmp_path, loads=None)
    create_workbook({"Any name": BRACKET["loads"]}).save(directory / "loads.xlsx")
    assert load(directory) == expected


@pytest.mark.parametrize(
    ("value", "number_format", "message"),
    [
        ("=A2*2", "General", "formula with no stored value"),
        ("#DIV/0!", "General", "the error of a formula"),
        (datetime.date(2020, 1, 2), "d-mmm", "is a date"),
        (100200300, "#,##0", "'100,200,300' may be a list"),
        ("1.200", "@", "ambiguous"),
    ],
)
def test_load_workbook_invalid_cell_raises(value, number_format, message, tmp_path):
    workbook = create_workbook(BRACKET | {"members": "id,start,end,areas\n1,1,3\n2,2,3"})
    workbook["members"]["D3"] = value
    workbook["members"]["D3"].number_format = number_format
    with pytest.raises(ProblemError, match=f"sheet 'members': row 3, column areas: .*{message}"):
        load(save_workbook(workbook, tmp_path))


def test_load_workbook_missing_sheet_raises_with_name(tmp_path):
    with pytest.raises(ProblemError, match="no sheet named members"):
        load(save_workbook(create_workbook({"nodes": BRACKET["nodes"]}), tmp_path))
