"""Dimensions, titles, legible labels, lateral restraints and orientations, in plots and in DXF."""

import re
from base64 import b64decode
from dataclasses import replace
from math import sqrt

import ezdxf
import pytest
from ezdxf.math import Vec3

from pyomo_truss import analyse, draw, mast, pitched_roof, save_dxf, save_report
from pyomo_truss.io.dxf_lines import read_lines
from pyomo_truss.report.quantities import compute_force_envelope, get_responses
from pyomo_truss.report.sketch.panel import LABEL_SIZE
from tests.report import samples
from tests.report.test_drawing import analyse_tower, get_texts
from tests.supported_trusses import analyse_largest

A4_TEXT_WIDTH = 186 / 25.4  # in inches


@pytest.fixture(scope="module")
def roof():
    return analyse_largest(pitched_roof(36))


def with_member_fields(result, **values_by_field):
    members = [
        replace(member, **{field: values[index] for field, values in values_by_field.items()})
        for index, member in enumerate(result.members)
    ]
    return replace(result, members=tuple(members))


def export_dxf(result, tmp_path):
    save_dxf(result, tmp_path / "design.dxf")
    document = ezdxf.readfile(tmp_path / "design.dxf")
    assert not document.audit().has_errors
    return document.modelspace()


def get_layer_texts(model_space, layer):
    return [text.dxf.text for text in model_space.query(f"TEXT[layer=='{layer}']")]


def get_dimension_texts(model_space):
    parts = (part for dimension in model_space.query("DIMENSION") for part in dimension.virtual_entities())
    return [part.text for part in parts if part.dxftype() == "MTEXT"]


def test_draw_long_roof_prints_labels_of_six_points_on_a4(roof):
    figure = draw(roof)
    assert LABEL_SIZE * A4_TEXT_WIDTH / figure.get_figwidth() >= 6
    assert {"36 m pitched roof", "36000 mm", "3600 mm"} <= set(get_texts(figure))


def test_draw_crowded_envelope_has_a_panel_for_each_sign():
    truss = pitched_roof(36, wind=15)
    # Of two crossed diagonals, only one is kept.
    web = {frozenset(end[1:] for end in m.ends): m for m in truss.members if m.ends[0][0] != m.ends[1][0]}
    kept = [m for m in truss.members if m.ends[0][0] == m.ends[1][0] or m in web.values()]
    result = analyse_largest(replace(truss, members=kept))
    min_forces, max_forces = compute_force_envelope(get_responses(result, "force"), result.truss)
    figure = draw(result, overview=["envelope"], title="")
    tension, compression = (
        [float(text.get_text()) for text in axes.texts if "mm" not in text.get_text()] for axes in figure.axes
    )
    assert sorted(tension) == pytest.approx(sorted(max_forces[max_forces > 1] / 1000), rel=5e-3)
    assert sorted(compression) == pytest.approx(sorted(min_forces[min_forces < -1] / 1000), rel=5e-3)


def test_draw_design_in_larger_ground_structure_dimensions_only_its_members():
    truss = samples.create_steel_bracket_result().truss
    assert {"4000 mm", "3000 mm"} <= set(get_texts(draw(truss)))
    assert {"4000 mm", "3000 mm"} & set(get_texts(draw(truss, areas={"strut": 1}))) == {"4000 mm"}


@pytest.mark.parametrize("create_result", [analyse_tower, lambda: analyse_largest(mast(12))])
def test_draw_space_truss_has_sheet_proportions(create_result):
    short_side, long_side = sorted(draw(create_result()).get_size_inches())
    assert long_side / short_side == pytest.approx(sqrt(2))


def test_draw_space_truss_dimensions_plan_and_elevations():
    texts = get_texts(draw(analyse_tower()))
    assert "Overall x × y × z: 200 × 200 × 200" in texts
    assert texts.count("200") == 6


def test_draw_plane_steel_design_marks_required_restraints(roof):
    figure = draw(roof, overview=["sections"])
    (squares,) = (line for line in figure.axes[0].lines if line.get_marker() == "s")
    assert len(squares.get_xdata()) == len(roof.required_restraints) > 0
    texts = get_texts(figure)
    assert {f"{force / 1000:.3g}" for force in roof.restraint_forces.values()} <= set(texts)
    assert f"Restrain out of plane, for up to {max(roof.restraint_forces.values()) / 1000:.3g} kN" in texts


def test_draw_without_units_or_sections_has_no_restraints():
    result = analyse(samples.create_two_bar_truss(), {"tie": 2, "strut": 2})
    assert result.required_restraints
    assert not any("Restrain" in text for text in get_texts(draw(result)))


def test_draw_and_dxf_state_orientation(tmp_path):
    result = with_member_fields(
        samples.create_steel_bracket_result(), section=["tube", "tube"], orientation=[None, "flat"]
    )
    note = "flat: long side normal to the plane of the truss"
    assert {"A: tube", "B: tube, flat", note} <= set(get_texts(draw(result)))
    model_space = export_dxf(result, tmp_path)
    assert get_layer_texts(model_space, "MEMBER_LABELS") == ["tie: tube", "strut: tube, flat"]
    assert note in get_layer_texts(model_space, "TITLE")


def test_save_report_drawings_have_title_dimensions_and_ids(tmp_path):
    result = samples.create_steel_bracket_result()
    save_report(result, tmp_path / "report.html")
    urls = re.findall(r'svg\+xml;base64,([^"]+)" width', (tmp_path / "report.html").read_text("utf-8"))
    sections, ids, *_ = (b64decode(url).decode() for url in urls)
    assert f">{result.truss.name}<" in sections
    assert ">4000 mm<" in sections
    assert ">strut<" in ids


@pytest.mark.parametrize(
    ("sections", "expected_layers"),
    [
        (["rod", "rod"], ["MEMBERS_rod", "MEMBERS_rod"]),
        (["rod", None], ["MEMBERS_rod", "MEMBERS"]),
        (["Rod", "rod "], ["MEMBERS_Rod", "MEMBERS_rod_2"]),
        (['L 2x2x1/4"', "L 2x2x1:4\n"], ["MEMBERS_L 2x2x1_4_", "MEMBERS_L 2x2x1_4__2"]),
        (["Труба 60×4", 0], ["MEMBERS_Труба 60×4", "MEMBERS_0"]),
        (["x" * 300, "x" * 301], ["MEMBERS_" + "x" * 200, "MEMBERS_" + "x" * 200 + "_2"]),
    ],
)
def test_save_dxf_sections_get_valid_unique_layers(tmp_path, sections, expected_layers):
    result = with_member_fields(samples.create_steel_bracket_result(), section=sections)
    model_space = export_dxf(result, tmp_path)
    assert [line.dxf.layer for line in model_space.query("LINE")] == expected_layers
    assert all(layer in model_space.doc.layers for layer in expected_layers)


def test_save_dxf_roof_has_supports_restraints_dimensions_and_title(roof, tmp_path):
    model_space = export_dxf(roof, tmp_path)
    blocks = model_space.query("INSERT[layer=='SUPPORTS']")
    assert [(block.dxf.name, block.dxf.insert) for block in blocks] == [
        ("PIN", (0, 0, 0)),
        ("ROLLER", (36000, 0, 0)),
    ]
    assert get_layer_texts(model_space, "SUPPORT_LABELS") == ["pin", "roller held along y"]
    squares = model_space.query("INSERT[layer=='LATERAL_RESTRAINTS']")
    assert [square.dxf.insert.vec2 for square in squares] == [
        roof.truss.nodes[roof.truss.node_index[id]].at for id in roof.required_restraints
    ]
    forces = [float(text.removesuffix(" N")) for text in get_layer_texts(model_space, "LATERAL_RESTRAINTS")]
    assert forces == pytest.approx(list(roof.restraint_forces.values()), rel=5e-3)
    assert get_dimension_texts(model_space) == ["36000 mm", "3600 mm"]
    assert [entity.get_measurement() for entity in model_space.query("DIMENSION")] == pytest.approx(
        [36000, 3600]
    )
    assert get_layer_texts(model_space, "TITLE")[0] == "36 m pitched roof"


def test_save_dxf_space_truss_dimensions_each_axis(tmp_path):
    result = samples.create_result(samples.load_model("tower-25"), {1: 1.0, 2: 1.0})
    model_space = export_dxf(result, tmp_path)
    assert get_dimension_texts(model_space) == ["75", "100", "37.5"]
    # A CAD program projects the definition points, which are in the WCS, on the angle, which is in the OCS.
    for entity, size in zip(model_space.query("DIMENSION"), (75, 100, 37.5), strict=True):
        direction = entity.ocs().to_wcs(Vec3.from_deg_angle(entity.dxf.angle))
        assert direction.dot(entity.dxf.defpoint3 - entity.dxf.defpoint2) == pytest.approx(size)


def test_save_dxf_read_as_geometry_has_only_the_members(roof, tmp_path):
    save_dxf(roof, tmp_path / "design.dxf")
    lines, _ = read_lines(tmp_path / "design.dxf", None)
    assert len(lines) == len(roof.members)
