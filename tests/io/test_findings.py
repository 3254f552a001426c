"""Tables and drawings that are probably misread are refused, unless `allow` has the code of the check."""

import json
import re
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path

import pytest

from pyomo_truss import Load, LoadCase, ProblemError, build_model, load, save, save_schedule
from tests.io.builders import (
    BRACKET,
    UNRESTRAINED_NODES,
    create_drawing,
    create_workbook,
    write_bracket,
    write_drawing,
    write_json,
)
from tests.solving import solve_to_result

DATA = Path(__file__).parents[1] / "data"
NEWTONS = {"units": "length,force\nm,N"}
LOADS = BRACKET["loads"]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("unit-above-titles", r"'kN' above the header of loads\.csv.*unread-unit"),
        ("row-above-titles", r"Row 1 of loads\.csv.*unread-row"),
        ("second-table-of-loads", r"snow_loads\.csv.*unread-table"),
        ("combinations-misnamed", r"load_combos\.csv.*unread-table"),
        ("bare-loads", "no unit for force.*missing-unit"),
    ],
)
def test_load_misread_directory_is_refused(name, message):
    with pytest.raises(ProblemError, match=message):
        load(DATA / "misread" / name)


@pytest.mark.parametrize(
    "loads", ["node,fx,fz\nc,0,-30", "node,fx,fy,fz\nc,0,0,-30", "node,dir,value\nc,-z,30"]
)
def test_load_every_y_zero_gives_plane_truss(loads, tmp_path):
    directory = shutil.copytree(DATA / "misread" / "plane-in-xz", tmp_path / "plane")
    (directory / "loads.csv").write_text(loads)
    assert solve_to_result(build_model(load(directory))).objective == pytest.approx(41)


def test_save_space_truss_with_every_y_zero_loads_equal(tmp_path):
    directory = shutil.copytree(DATA / "misread" / "plane-in-xz", tmp_path / "space")
    (directory / "problem.csv").write_text("dimensions\n3")
    save(truss := load(directory), tmp_path / "space.xlsx")
    assert (truss.nodes[0].at, load(tmp_path / "space.xlsx")) == ((0, 0, 3), truss)


@pytest.mark.parametrize(
    ("code", "tables"),
    [
        ("unread-table", {"roof": "Joint;Fx;Fy\n3;0;-5"}),
        ("unread-table", {"loads (2)": LOADS}),
        ("unread-table", {"ULS": "id,1\nA,1.5"}),
        ("unread-table", {"extra": "min_angle\n20"}),
        ("unread-table", {"materials": "member,fy,grade\n1,5,S235"}),
        ("unread-table", {"Schnee": "Knoten;H;V\n3;0;-5"}),
        ("unread-table", {"sheet2": "3,0,-5"}),
        ("unread-table", {"extra": "Fall,Punkt,Wert\nS,2,-5\nS,3,-5 kN"}),
        ("unread-unit", {"notes": "Notes\nAll loads in kN"}),
        ("unread-unit", {"load notes": "Notes\nAll loads in kN"} | NEWTONS),
        ("unread-unit", {"info": "Project,Hoist\nLength,mm"} | NEWTONS),
        ("unread-unit", {"readme": "Stresses are in MPa, as usual."} | NEWTONS),
        ("unread-row", {"loads": f"1,3,,-5\n{LOADS}"}),
        ("unread-row", {"loads": "3,-5\nnode,fy\n3,-30"}),
        ("unread-row", {"members": "a,3,3\nid,start,end\n1,1,3\n2,2,3"}),
        ("unread-column", {"members": "id,start,end,I (cm4)\n1,1,3,5\n2,2,3,5"}),
        ("unread-unit", {"loads": f"All loads in kN\n{LOADS}"}),
        ("unread-unit", {"loads": f"Loads in Kilonewtons\n{LOADS}"} | NEWTONS),
        ("unread-unit", {"loads": f"Loads in tonnes\n{LOADS}"} | NEWTONS),
        ("unread-unit", {"loads": f",,kN,kN\n{LOADS}"} | NEWTONS),
        ("unread-unit", {"loads": "Loads in kN\nnode,fx (N),fy\n3,0,-30"} | NEWTONS),
        ("unread-unit", {"loads": f"Loads in N\n{LOADS}", "units": "length,force\nm,kN"}),
        ("unread-unit", {"nodes": f"Units: kN m\n{BRACKET['nodes']}"} | NEWTONS),
        ("unread-unit", {"nodes": f"Coordinates [mm]\n{BRACKET['nodes']}"} | NEWTONS),
        ("unread-unit", {"member_defaults": "Stresses in N/mm²\nmax_stress,10\nmax_area,9"} | NEWTONS),
        ("missing-unit", {"loads": "node,fx,fy\n-,kN,[kN]\n3,0,-30"}),
        ("missing-unit", {"loads": "node,fy\n3,-30 kN\n3,-20"} | NEWTONS),
        ("ambiguous-decimal-mark", {"loads": "node;fx;fy\n3;1.234;0.5"}),
        ("ambiguous-decimal-mark", {"member_defaults": 'max_stress,areas\n10,"2,5"'}),
        ("ambiguous-restraint", {"nodes": "x,y,support\n0,3,1\n0,0,1\n4,3,0"}),
        ("ambiguous-restraint", {"nodes": "x,y,dof_x,dof_y\n0,3,1,1\n0,0,1,1\n4,3,0,0"}),
        ("ambiguous-restraint", {"nodes": UNRESTRAINED_NODES, "supports": "node,ux,uy\n1,1,0\n2,0,1"}),
        ("ambiguous-restraint", {"nodes": UNRESTRAINED_NODES, "supports": "node,type\n1,pin\n2,roller"}),
        ("ambiguous-id", {"nodes": "x,y,fixed\n0,3,xy\n0,0,xy\n4,3,\n9,9,"}),
        ("ambiguous-id", {"loads": "id,node,fy\n1,3,-30\n2,3,20"}),
    ],
    ids=lambda value: str(value)[:50],
)
def test_load_probable_misreading_is_refused_unless_allowed(code, tables, tmp_path):
    with pytest.raises(ProblemError, match=rf"\[{code}\]"):
        load(write_bracket(tmp_path, **tables))
    notes = load(write_bracket(tmp_path, **tables, problem=f"allow\n{code}")).notes
    assert f"[allowed: {code}]" in notes[-1]


@pytest.mark.parametrize(
    "tables",
    [
        {"loads": f"All loads in N\n{LOADS}"},
        {"loads": f"Engineer's 30 kN hoist in bay N\nRevision,3\nDate,2027-01-08\n{LOADS}"},
        {"loads": "Loads in kN\nnode,fy\n,kN\n3,-0.03"},
        {"nodes": f"Span 4000 mm; coordinates in metres\n{BRACKET['nodes']}"},
        {"nodes": "id,x,y,ux,uy\n1,0,3,fixed,fixed\n2,0,0,fixed,fixed\n3,4,3,free,free"},
        {"member_forces": "member,force,length\n1,40,4", "reactions": "node,rx,ry\n1,-40,0"},
        {"load notes": "Notes\nThe hoist is rated by its maker."},
        {"notes": "All loads in N, dimensions in m\nThe hoist load is 30 kN."},
        {"revisions": "Rev,Date,By\n1,2027-01-08,T\n2,2027-01-09,M", "costs": "Item,Price\nPaint,250"},
        {"member_forces": "member,force (kN)\n1,0.04", "results": "Forces in kN\n1,0.04"},
    ],
    ids=lambda value: str(value)[:50],
)
def test_load_harmless_addition_gives_same_truss(tables, tmp_path):
    assert load(write_bracket(tmp_path, **tables, **NEWTONS)) == load(write_bracket(tmp_path, **NEWTONS))


def test_load_length_note_without_units_gives_warning(tmp_path):
    truss = load(write_bracket(tmp_path, notes="All dimensions in mm"))
    assert "'mm' in notes.csv was not applied" in truss.notes[-1]


@pytest.mark.parametrize("is_single_table", [False, True])
def test_load_unit_on_notes_sheet_is_refused(is_single_table, tmp_path):
    directory = write_bracket(tmp_path, loads=None, **NEWTONS)
    sheets = {"loads": LOADS} if is_single_table else BRACKET | NEWTONS
    create_workbook(sheets | {"Notes": "All loads in kN"}).save(directory / "loads.xlsx")
    with pytest.raises(ProblemError, match=r"'kN' in .*sheet 'Notes'.*\[unread-unit\]"):
        load(directory if is_single_table else directory / "loads.xlsx")


def test_load_error_after_finding_shows_both(tmp_path):
    with pytest.raises(ProblemError, match=r"(?s)no loads\.csv.*snow_loads\.csv"):
        load(write_bracket(tmp_path, loads=None, snow_loads=LOADS))


def test_load_own_outputs_in_directory_are_ignored(tmp_path):
    truss = load(directory := write_bracket(tmp_path))
    solution = solve_to_result(build_model(truss))
    for name in ("wind design.csv", "wind design.xlsx", "members.xlsx"):
        save_schedule(solution, directory / name)
    save(truss, directory / "all loads.xlsx")
    assert (load(directory), load(directory).notes) == (truss, ())


def test_save_similar_load_case_ids_loads_equal(tmp_path):
    cases = [LoadCase(name, [Load(3, (0, -1))]) for name in ("dead load", "dead_load", "Dead Load")]
    save(truss := replace(load(write_bracket(tmp_path)), load_cases=cases), tmp_path / "saved.xlsx")
    assert load(tmp_path / "saved.xlsx") == truss


@pytest.mark.parametrize("name", ["combinations", "load_combos"])
def test_load_json_beside_unnamed_combinations_is_refused(name, tmp_path):
    directory = write_bracket(tmp_path, **{name: "id,1\nULS,1.5"})
    content = {"nodes": "nodes.csv", "members": "members.csv", "load_cases": "loads.csv"}
    content["member_defaults"] = {"max_tension": 10, "max_compression": 10, "max_area": 9}
    with pytest.raises(ProblemError, match=rf"{name}\.csv.*unread-table"):
        load(write_json(directory, content))
    (directory / f"{name}.csv").rename(directory / "roof_combos.csv")
    (directory / "roof_nodes.csv").write_text(UNRESTRAINED_NODES)
    assert load(write_json(directory, content)).notes == ()


@pytest.mark.parametrize(("caption", "code"), [("Loads in kN", "unread-unit"), ("3,0,-5", "unread-row")])
def test_load_row_above_stacked_tables_is_refused(caption, code, tmp_path):
    blocks = [f"[{name}]\n{text}" for name, text in (BRACKET | NEWTONS).items()]
    (tmp_path / "bracket.csv").write_text("\n\n".join([caption, *blocks]))
    with pytest.raises(ProblemError, match=code):
        load(tmp_path / "bracket.csv")


def test_load_workbook_with_several_findings_lists_all(tmp_path):
    workbook = create_workbook(BRACKET | {"loads": "node,fx,fy\n3,-30,", "Sheet2": LOADS})
    workbook["loads"].merge_cells("B2:C2")
    workbook["member_defaults"]["A2"].number_format = '0 "kN"'
    workbook.save(tmp_path / "bracket.xlsx")
    with pytest.raises(ProblemError) as error:
        load(tmp_path / "bracket.xlsx")
    assert set(re.findall(r"\[(.*)\]", str(error.value))) == {"unread-table", "merged-number", "unread-unit"}


def test_load_stale_formula_is_refused(tmp_path):
    with (
        zipfile.ZipFile(DATA / "inputs" / "stored-zero.xlsx") as source,
        zipfile.ZipFile(tmp_path / "stale.xlsx", "w") as target,
    ):
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b"</f><v>0</v>", b"</f><v>-2</v>"))
    with pytest.raises(ProblemError, match=r"sheet 'loads'.*stale-formula"):
        load(tmp_path / "stale.xlsx")


def test_load_dashed_line_among_continuous_lines_is_refused(tmp_path):
    document = create_drawing([((0, 3), (4, 3)), ((0, 0), (4, 3))])
    document.modelspace().add_line((0, 0), (0, 3), dxfattribs={"layer": "Ties", "linetype": "DASHED"})
    content = json.loads((DATA / "inputs" / "drawing-scale.json").read_text())
    with pytest.raises(ProblemError, match=r"1 DASHED on layer 'Ties'.*dashed-line"):
        load(write_drawing(tmp_path, document, content))
    assert len(load(write_drawing(tmp_path, document, content, layers=["Bars", "Ties"])).members) == 3
