import io
import warnings
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pyomo.environ as pyo
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_hex
from matplotlib.image import imread

import pyomo_truss
from pyomo_truss import ProblemError, analyse, draw, save_drawing
from pyomo_truss.report.drawing import check_format
from pyomo_truss.report.sketch.style import COMPRESSION, TENSION
from pyomo_truss.report.sketch.view import create_view
from tests.problem.builders import build_truss
from tests.report import samples


def get_texts(figure):
    svg = ElementTree.fromstring(figure.to_bytes("svg"))
    return [element.text for element in svg.iter("{http://www.w3.org/2000/svg}text")]


def get_member_styles(figure):
    """Return the colour and the width of each member in the first panel, thickest first."""
    (lines,) = figure.axes[0].collections
    return list(zip(map(to_hex, lines.get_colors()), lines.get_linewidths(), strict=True))


def create_tower_result():
    truss = samples.load_model("tower-25")
    return samples.create_result(truss, dict.fromkeys(truss.member_index, 1.0))


def test_draw_result_scales_widths_by_area_and_colours_by_force():
    result = samples.create_result(samples.create_two_bar_truss(), {"tie": 4.0, "strut": 1.0})
    (tie_colour, tie_width), (strut_colour, strut_width) = get_member_styles(draw(result))
    assert (tie_colour, strut_colour) == (TENSION, COMPRESSION)
    assert tie_width == pytest.approx(4 * strut_width)


def test_draw_load_cases_option_selects_panels():
    result = samples.create_bracket_result(cases=("snow", "wind", "ice"))
    assert len(draw(result).axes) == 3
    assert [text for text in get_texts(draw(result, load_cases=["ice"])) if "case" in text] == [
        "Load case ice"
    ]


def test_draw_unstable_design_adds_mechanism_panel():
    hanging_strut = samples.create_result(samples.create_two_bar_truss(), {"strut": 1.0})
    assert {"Mechanism", "Moves freely"} <= set(get_texts(draw(hanging_strut)))
    assert "Mechanism" not in get_texts(draw(samples.create_bracket_result()))


def test_draw_deformed_option_states_magnification():
    assert "Deformed, × 0.005" in get_texts(draw(samples.create_bracket_result(), deformed=True))


def test_draw_truss_with_areas_captions_weight():
    truss = samples.create_two_bar_truss()
    assert "3 nodes, 2 candidate members" in get_texts(draw(truss))
    assert "Volume 3, 1 of 2 members" in get_texts(draw(truss, areas={"strut": 3, "tie": 1e-12}))
    dense = replace(truss, members=[replace(bar, density=2) for bar in truss.members])
    assert "Weight 6, 1 of 2 members" in get_texts(draw(dense, areas={"strut": 3}))


def test_draw_model_uses_its_variable_values():
    model = pyomo_truss.build_model(samples.create_two_bar_truss())
    model.P[3, "y", "down"] = 7
    lp = pyo.TransformationFactory("truss.relax_lp").create_using(model)
    pyo.SolverFactory("highs").solve(lp)
    assert {"7", "Volume 2.1, 2 of 2 members"} <= set(get_texts(draw(lp)))
    assert [colour for colour, _ in get_member_styles(draw(lp))] == [COMPRESSION, TENSION]


@pytest.mark.parametrize(
    "figure",
    [
        lambda: draw(create_tower_result(), deformed=True, labels=True),
        lambda: draw(samples.load_model("dense-cantilever")),
        lambda: draw(samples.create_result_without_design()),
        lambda: draw(samples.create_result(samples.create_two_bar_truss(), {})),
        lambda: draw(
            samples.create_result(samples.create_two_bar_truss(), {"tie": 0.0, "strut": 1.0}), deformed=True
        ),
        lambda: draw(
            samples.create_bracket_result(
                name="W" * 150, cases=["a long name " * 9, 2], nodes=(1, 2, "n" * 40)
            ),
            labels=True,
        ),
    ],
    ids=["space", "dense", "infeasible", "empty", "zero area", "long names"],
)
def test_draw_any_subject_is_not_clipped(figure):
    is_drawn = imread(io.BytesIO(figure().to_bytes("png", dpi=72)))[:, :, :3].min(axis=2) < 0.98
    assert is_drawn.any()
    assert is_drawn.sum() == is_drawn[2:-2, 2:-2].sum()


def test_draw_user_rcparams_keep_names_verbatim():
    with matplotlib.rc_context({"text.usetex": True, "svg.fonttype": "path"}):
        texts = get_texts(draw(samples.create_result_with_markup_names(), labels=True))
        assert matplotlib.rcParams["text.usetex"]
    assert {samples.TITLE, f"Load case {samples.CASE_ID}", *samples.MEMBER_IDS, *samples.NODE_IDS} <= set(
        texts
    )


def test_draw_missing_glyph_uses_fallback_font():
    # Of the fonts that Matplotlib ships, only the regular face of STIX has this one.
    character = "\N{HIRAGANA LETTER NO}"
    result = samples.create_bracket_result(name=character, members=(character, 2), cases=(character,))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        draw(result, labels=True).to_bytes("png", dpi=40)
    assert [str(warning.message) for warning in caught] == []


def test_draw_latin_title_is_bold():
    assert draw(samples.create_bracket_result()).texts[0].get_fontweight() == "bold"


def test_draw_control_characters_give_valid_svg():
    assert r"a\x00\x1b" in get_texts(draw(samples.create_bracket_result(name="a\x00\x1b")))


@pytest.mark.parametrize(("name", "start"), [("a.svg", b"<?xml"), ("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF")])
def test_save_drawing_suffix_selects_reproducible_format(tmp_path, name, start):
    contents = []
    for _ in range(2):
        save_drawing(samples.create_result_with_markup_names(), tmp_path / name, labels=True)
        contents.append((tmp_path / name).read_bytes())
    assert contents[0].startswith(start)
    assert contents[0] == contents[1]


def test_repr_png_without_pyplot_returns_image():
    png, metadata = draw(samples.create_two_bar_truss())._repr_png_()
    assert imread(io.BytesIO(png)).shape[1] == pytest.approx(2 * metadata["width"], abs=2)
    assert pyplot.get_fignums() == []


@pytest.mark.parametrize(
    ("call", "expected_text"),
    [
        (lambda: check_format("design.jpg"), r"design\.jpg.*\.svg, \.png or \.pdf"),
        (lambda: draw("five-bar.json"), "Cannot draw a str"),
        (lambda: draw(samples.create_two_bar_truss(), areas={"beam": 1}), "'beam'"),
        (lambda: draw(samples.create_two_bar_truss(), areas={"tie": np.nan}), "'tie'"),
        (lambda: draw(samples.create_bracket_result(), areas={"tie": 1}), "requires a Truss"),
        (lambda: draw(samples.create_two_bar_truss(), deformed=True), "Only a Result"),
        (lambda: draw(samples.create_two_bar_truss(), load_cases=["up"]), "'down'"),
        (lambda: draw(replace(samples.create_bracket_result(), truss=None)), "no truss"),
    ],
)
def test_draw_invalid_argument_raises(call, expected_text):
    with pytest.raises(ProblemError, match=expected_text):
        call()


def test_create_view_space_frame_separates_member_directions():
    pyramid = {"a": (1, 1, 1), "b": (-1, 1, 1), "c": (-1, -1, 1), "d": (1, -1, 1), "e": (0, 0, 0)}
    truss = build_truss(pyramid, "ab bc ae be ce de")
    points = create_view(truss, (400, 300)).points
    x, y = (points[truss.ends[:, 1]] - points[truss.ends[:, 0]]).T
    assert np.diff(np.sort(np.degrees(np.arctan2(y, x)) % 180)).min() > 5


def analyse_tower():
    truss = samples.load_model("tower-25")
    return analyse(truss, dict.fromkeys(truss.member_index, 3))


def test_draw_space_truss_projections_label_only_visible_nodes():
    assert {"Plan", "Elevation, looking along y", "Elevation, looking along −x"} <= set(
        get_texts(draw(analyse_tower()))
    )
    front, _ = draw(analyse_tower(), overview=["elevations"], labels=True).axes
    node_labels = {text.get_text() for text in front.texts if text.get_bbox_patch().get_linewidth() == 0.5}
    assert node_labels == {str(node.id) for node in analyse_tower().truss.nodes if node.at[1] <= 0}


def test_draw_mode_panels_state_factor_and_frequency():
    result = analyse_tower()
    texts = " ".join(get_texts(draw(result, overview=["buckling", "vibration"])))
    assert f"Buckling mode, at {result.critical_load_factor:.3g}" in texts
    assert f"Vibration mode 3, at {result.frequencies[2]:.4g} Hz" in texts


@pytest.mark.parametrize(
    ("name", "expected_text"), [("plan", "Only a space truss"), ("buckling", "no such mode")]
)
def test_draw_inapplicable_overview_raises(name, expected_text):
    with pytest.raises(ProblemError, match=expected_text):
        draw(analyse(samples.create_two_bar_truss(), {"tie": 2, "strut": 2}), overview=[name])
