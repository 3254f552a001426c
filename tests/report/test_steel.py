"""Units, sections, what governs, materials and deflections, in every output."""

import csv
import re
from dataclasses import replace
from itertools import combinations

import openpyxl
import pytest
from matplotlib.path import Path

from pyomo_truss import Load, LoadCase, ProblemError, draw, mast, save_dxf, save_report, save_schedule
from pyomo_truss.report.quantities import compute_bill_of_materials, find_deflections
from pyomo_truss.report.summary import format_summary
from pyomo_truss.report.tree import TreeDiagram
from tests.report import samples
from tests.report.test_drawing import get_texts


def normalise_lines(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def export_workbook(result, tmp_path):
    save_schedule(result, tmp_path / "schedule.XLSX")
    with open(tmp_path / "schedule.XLSX", "rb") as file:
        return openpyxl.load_workbook(file)


def test_bill_and_deflections_steel_bracket_match_hand_calculation():
    result = samples.create_steel_bracket_result()
    bill = [(m.section, m.member_count, m.length, m.weight) for m in compute_bill_of_materials(result)]
    assert bill == [("rod", 1, 5000, pytest.approx(20)), ("tube", 1, 4000, pytest.approx(32))]
    # By virtual work, 10 kN moves the tip by P/E · Σ n²L/A. The factored loads do not count.
    (tip,) = find_deflections(result)
    assert (tip.node, tip.axis, tip.case, tip.limit) == (3, "y", "service", 20)
    assert tip.displacement == pytest.approx(-1e4 / 2e5 * (25 / 9 * 5000 / 500 + 16 / 9 * 4000 / 1000))


def test_bill_sections_of_equal_area_stay_separate():
    result = samples.create_steel_bracket_result()
    equal = replace(result, members=tuple(replace(member, area=500.0) for member in result.members))
    assert [material.section for material in compute_bill_of_materials(equal)] == ["rod", "tube"]


def test_format_summary_steel_design_has_units_and_sections():
    lines = normalise_lines(format_summary(samples.create_steel_bracket_result()))
    assert {
        "Weight 52 kg",
        "Deflection 1.744 mm at node 3, limit 20 mm",
        "Member Ends Section Length [mm] Least force [N] Greatest force [N] Utilisation Governs",
        "tie 1 - 3 rod 5000 -8333.3 50000 40.0% tension (heavy)",
        "strut 2 - 3 tube 4000 -40000 6666.7 64.8% buckling (heavy)",
        "Section Area [mm²] Members Length [mm] Weight [kg]",
        "Total 2 9000 52",
    } <= set(lines)


def test_format_summary_objective_with_costs_lists_weight_separately():
    result = samples.create_steel_bracket_result()
    truss = replace(result.truss, nodes=[replace(node, cost=3) for node in result.truss.nodes])
    lines = normalise_lines(
        format_summary(replace(result, truss=truss, objective=truss.compute_objective(result.areas)))
    )
    assert {"Objective 61", "Weight 52 kg"} <= set(lines)


def test_draw_steel_design_defaults_to_overview():
    texts = set(get_texts(draw(samples.create_steel_bracket_result())))
    assert {"Optimal design: 52 kg, 2 members", "A: rod", "B: tube", "Buckling", "65%", "Both"} <= texts
    assert {"Envelope of forces [kN]", "50", "-8.33"} <= texts
    assert not any(text.startswith("Combination") for text in texts)


def test_draw_single_combination_omits_overview():
    texts = set(get_texts(draw(samples.create_steel_bracket_result(), load_cases=["heavy"], forces=True)))
    assert {"Combination heavy: forces [kN]", "30 kN", "-40", "Area 1000 mm²"} <= texts
    assert "Sections" not in texts


@pytest.mark.parametrize(
    ("subject", "name", "expected_text"),
    [
        (samples.create_bracket_result(), "all", "'sections'"),
        (samples.create_two_bar_truss(), "envelope", "Only a Result"),
    ],
)
def test_draw_invalid_overview_raises(subject, name, expected_text):
    with pytest.raises(ProblemError, match=expected_text):
        draw(subject, overview=[name])


def test_save_report_many_combinations_has_image_for_each(tmp_path):
    save_report(samples.create_steel_bracket_result(), tmp_path / "report.html")
    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert re.findall("<summary>Combination (.*)</summary>", html) == [
        "heavy",
        "middle",
        "light",
        "uplift",
        "service",
    ]
    for expected_text in (
        "Bill of materials",
        "Displacement [mm]",
        "8.7%",
        "buckling (heavy)",
        "Reaction y [N]",
    ):
        assert expected_text in html


def test_save_schedule_csv_and_workbook_agree(tmp_path):
    result = samples.create_steel_bracket_result()
    save_schedule(result, tmp_path / "schedule.csv")
    with open(tmp_path / "schedule.csv", encoding="utf-8-sig", newline="") as file:
        _, in_csv = csv.DictReader(file)
    book = export_workbook(result, tmp_path)
    header, _, strut = book["Members"].values
    expected = {
        "section": "tube",
        "weight [kg]": 32,
        "stress (heavy) [N/mm²]": -40,
        "governing check": "buckling",
    }
    for title, value in expected.items():
        assert in_csv[title] == str(value)
        assert strut[header.index(title)] == pytest.approx(value)
    assert list(book["Materials"].values)[2] == pytest.approx(("tube", 1000, 1, 4000, 32))
    assert list(book["Deflections"].values)[1][:3] == (3, "y", "service")
    assert list(book["Reactions"].values)[1] == pytest.approx(("heavy", 1, -40000, 30000))


@pytest.mark.parametrize("name", ["=1+1", "#N/A", "007", "1e5"])
def test_save_schedule_formula_like_name_stays_text_in_workbook(name, tmp_path):
    book = export_workbook(samples.create_steel_bracket_result(name), tmp_path)
    cells = [cell for sheet in book for row in sheet.rows for cell in row]
    assert {cell.parent.title for cell in cells if cell.value == name} == {
        "Summary",
        "Members",
        "Materials",
        "Reactions",
        "Checks",
        "Sections",
        "Combinations",
    }
    assert {cell.data_type for cell in cells if isinstance(cell.value, str)} == {"s"}


def test_save_schedule_unrepresentable_id_is_escaped_in_workbook(tmp_path):
    book = export_workbook(samples.create_bracket_result(members=("a\x00", 2**60 + 1)), tmp_path)
    assert [row[0] for row in book["Members"].values][1:] == [r"a\x00", str(2**60 + 1)]


def test_save_dxf_steel_design_has_unit_sections_and_checks(tmp_path):
    ezdxf = pytest.importorskip("ezdxf")
    save_dxf(samples.create_steel_bracket_result(), tmp_path / "design.dxf")
    document = ezdxf.readfile(tmp_path / "design.dxf")
    assert document.units == ezdxf.units.MM
    assert {"strut: tube", "buckling (heavy) 65%"} <= {
        text.dxf.text for text in document.modelspace().query("TEXT")
    }


@pytest.mark.parametrize(
    "result",
    [
        samples.create_steel_bracket_result(samples.TITLE),
        samples.create_result_without_design(),
        replace(samples.create_bracket_result(), truss=None),
    ],
    ids=["steel", "no design", "from a file"],
)
def test_repr_html_any_result_has_available_parts(result):
    html = result._repr_html_()
    assert ("<img" in html, "<table" in html) == (result.truss is not None, bool(result.members))
    assert "<b>" not in html


def draw_crowded_mast():
    truss = mast(30)
    loads = tuple(Load(node.id, (1000 * (n + 1), 0, -9000)) for n, node in enumerate(truss.nodes[-4:]))
    return draw(replace(truss, load_cases=(LoadCase(1, loads),), combinations=()))


@pytest.mark.parametrize(
    ("create_figure", "min_label_count"),
    [(lambda: TreeDiagram(samples.load_model("footbridge")).backdrop, 50), (draw_crowded_mast, 6)],
)
def test_draw_crowded_labels_do_not_overlap(create_figure, min_label_count):
    figure = create_figure()
    figure.to_bytes("png", dpi=figure.dpi)
    outlines = [
        text.get_bbox_patch().get_path().transformed(text.get_bbox_patch().get_transform())
        for text in figure.axes[0].texts
    ]
    # A label's box is taller than its glyphs, so each is shrunk by 15% about its centre.
    cores = [
        Path(0.85 * o.vertices + 0.15 * o.get_extents().get_points().mean(axis=0), o.codes) for o in outlines
    ]
    assert len(cores) >= min_label_count
    assert not any(first.intersects_path(second) for first, second in combinations(cores, 2))
