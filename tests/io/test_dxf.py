import json
import sys

import pytest

from pyomo_truss import ProblemError, SolverError, load
from tests.io.builders import create_drawing, read_five_bar, write_drawing
from tests.problem.builders import MODELS

LINES = [((0, 1), (1, 1)), ((1, 1), (1, 0)), ((0, 0), (1, 0))]


@pytest.mark.parametrize("name", ["grid-2x2", "ten-bar-stress"])
def test_load_drawing_ends_within_tolerance_equals_json(name, tmp_path):
    truss = load(MODELS / f"{name}.json")
    content = json.loads((MODELS / f"{name}.json").read_text())
    lines = [(start + 0.004, end - 0.003) for start, end in truss.coordinates[truss.ends]]
    assert load(write_drawing(tmp_path, create_drawing(lines), content, tolerance=0.02)) == truss


def test_load_drawing_polylines_and_duplicates_give_distinct_members(tmp_path):
    document = create_drawing([*LINES, ((1, 1), (0, 1)), ((1, 1), (1, 1))])
    modelspace = document.modelspace()
    modelspace.add_lwpolyline([(1, 1), (2, 0), (1, 0)], dxfattribs={"layer": "Bars"})
    modelspace.add_text("a label", dxfattribs={"layer": "Bars"})
    modelspace.add_arc((5, 5), 1, 0, 90, dxfattribs={"layer": "Frame"})
    truss = load(write_drawing(tmp_path, document, read_five_bar(), layers=["bars"]))
    assert [member.ends for member in truss.members] == [(1, 3), (3, 4), (2, 4), (3, 5), (5, 4)]
    assert truss.nodes[-1].at == (2, 0)


@pytest.mark.parametrize(("split", "chord"), [(False, [(6, 2)]), (True, [(6, 5), (5, 4), (4, 2)])])
def test_load_drawing_single_line_chord_is_divided_only_with_split(split, chord, tmp_path):
    document = create_drawing([*LINES[:2], ((1, 1), (2, 0)), ((3, 0), (0, 0))])
    truss = load(
        write_drawing(tmp_path, document, read_five_bar() | {"allow": ["unjoined-line"]}, split=split)
    )
    assert [member.ends for member in truss.members[3:]] == chord
    assert any("[allowed: unjoined-line]" in note for note in truss.notes) != split


def test_load_drawing_space_truss_keeps_geometry(tmp_path):
    tower = load(MODELS / "tower-25.json")
    content = json.loads((MODELS / "tower-25.json").read_text())
    content["member_defaults"]["max_compression"] = 40
    truss = load(write_drawing(tmp_path, create_drawing(tower.coordinates[tower.ends]), content))
    assert (truss.nodes, truss.ends.tolist()) == (tower.nodes, tower.ends.tolist())


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        ([], {}, "no lines"),
        (LINES[:2], {}, "no line ends within 1e-06 of node 2"),
        (LINES, {"layers": ["Bar"]}, "did you mean 'Bars'"),
        ([*LINES, ((0, 0, 0), (1, 1, 1))], {}, "not all at one z"),
        ([*LINES, ((0, 0.08), (2, 2)), ((0, 0.16), (3, 2))], {"tolerance": 0.1}, "one node or two"),
    ],
)
def test_load_drawing_invalid_geometry_raises(lines, options, message, tmp_path):
    with pytest.raises(ProblemError, match=rf"frame\.dxf: .*{message}"):
        load(write_drawing(tmp_path, create_drawing(lines), read_five_bar(), **options))


def test_load_drawing_other_entities_are_counted_by_type_and_layer(tmp_path):
    document = create_drawing(LINES)
    document.blocks.new("pin").add_line((0, 0), (1, 1))
    modelspace = document.modelspace()
    for position in [(0, 0), (0, 1)]:
        modelspace.add_blockref("pin", position, dxfattribs={"layer": "Supports"})
    modelspace.add_text("a label")
    modelspace.add_lwpolyline([(0, 0, 0.5), (1, 1, 0), (0, 0, 0)], format="xyb")
    spline = modelspace.add_polyline2d([(0, 0), (2, 2), (1, 0)], dxfattribs={"flags": 4})
    for vertex in spline.vertices:
        vertex.dxf.flags = 16
    truss = load(write_drawing(tmp_path, document, read_five_bar()))
    assert [member.ends for member in truss.members] == [(1, 3), (3, 4), (2, 4), (3, 2)]
    assert (
        "2 block (INSERT) on layer 'Supports', 1 TEXT on layer '0', "
        "1 ARC of a LWPOLYLINE on layer '0', 1 spline-fit POLYLINE on layer '0'."
    ) in truss.notes[0]


@pytest.mark.parametrize("method", ["freeze", "off", "invisible"])
def test_load_drawing_hidden_entity_is_skipped(method, tmp_path):
    document = create_drawing(LINES)
    layer = document.layers.add("OLD")
    line = document.modelspace().add_line((0, 0), (1, 1), dxfattribs={"layer": "Old"})
    if method == "invisible":
        line.dxf.invisible = 1
    else:
        getattr(layer, method)()
    truss = load(write_drawing(tmp_path, document, read_five_bar()))
    assert len(truss.members) == 3
    assert "skipped: 1 LINE on layer 'Old'" in truss.notes[0]


def test_load_drawing_escaped_layer_name_is_decoded(tmp_path):
    document = pytest.importorskip("ezdxf").new("R2000")
    document.layers.add("Скрытый").freeze()
    for line, layer in [*((line, "Стержни") for line in LINES), (((0, 0), (1, 1)), "Скрытый")]:
        document.modelspace().add_line(*line, dxfattribs={"layer": layer})
    path = write_drawing(tmp_path, document, read_five_bar(), layers=["стержни", "Скрытый"])
    assert b"\\U+0421" in (tmp_path / "frame.dxf").read_bytes()
    assert len(load(path).members) == 3
    assert "on layer 'Скрытый'" in load(path).notes[0]


def test_load_drawing_overlapping_lines_give_no_warning(tmp_path):
    document = create_drawing([*LINES, ((1, 0), (2, 0)), ((0, 0), (2, 0))])
    assert load(write_drawing(tmp_path, document, read_five_bar())).notes == ()


def test_load_drawing_without_ezdxf_raises_with_install_command(tmp_path, monkeypatch):
    path = write_drawing(tmp_path, create_drawing(LINES), read_five_bar())
    monkeypatch.setitem(sys.modules, "ezdxf", None)
    with pytest.raises(SolverError, match="pip install"):
        load(path)
