"""The alternatives of a result, in the summary and in the report."""

import re
from dataclasses import replace

import pytest

from pyomo_truss import Load, LoadCase, Member, Node, Truss, analyse, load_result, save_report, save_result
from pyomo_truss.report import page
from pyomo_truss.report.alternatives import tabulate_alternatives
from pyomo_truss.report.sketch.alternatives import draw_alternatives
from pyomo_truss.report.summary import format_summary
from pyomo_truss.report.text_table import to_text_table

LIMITS = {"max_tension": 10, "max_compression": 10, "max_area": 5}
# The bars have lengths 5, 4 and 5, and the load is parallel to the middle one.
TRUSS = Truss(
    (Node(1, (-3, 4), "xy"), Node(2, (0, 4), "xy"), Node(3, (3, 4), "xy"), Node(4, (0, 0))),
    (Member("<left>", (1, 4), **LIMITS), Member("mid", (2, 4), **LIMITS), Member("right", (3, 4), **LIMITS)),
    (LoadCase("down", (Load(4, (0, -8)),)),),
)


@pytest.fixture(scope="module")
def result():
    designs = [{"mid": 1}, {"<left>": 0.625, "right": 0.625}, {"mid": 2, "right": 1}]
    alternatives = tuple(analyse(TRUSS, areas) for areas in designs)
    return replace(alternatives[0], alternatives=alternatives)


def get_cells_by_title(result):
    table = to_text_table(tabulate_alternatives(result), TRUSS.display)
    return dict(zip(table.header, zip(*table.rows, strict=True), strict=True))


def test_tabulate_alternatives_three_layouts_are_compared_with_best(result):
    assert get_cells_by_title(result) == {
        "Rank": ("1", "2", "3"),
        "Volume": ("4", "6.25", "13"),
        "Excess": ("", "56.25%", "225.00%"),
        "Members": ("1", "2", "2"),
        "Utilisation": ("80.0%", "80.0%", "40.0%"),
        "Added": ("", "<left>, right", "right"),
        "Removed": ("", "mid", ""),
        "Resized": ("", "", "1 member"),
        "Warning": ("mechanism", "", ""),
    }


@pytest.mark.parametrize(("best", "expected"), [(-10.0, "20.00%"), (0.0, "2")])
def test_tabulate_alternatives_maximised_objective_has_shortfall(result, best, expected):
    second = replace(result.alternatives[1], objective=best - 2, sense="maximize")
    cells = get_cells_by_title(
        replace(result, objective=best, sense="maximize", alternatives=(result, second))
    )
    assert cells["Shortfall"] == ("", expected)
    assert cells["Objective"] == (f"{best:g}", f"{best - 2:g}")


@pytest.mark.parametrize(
    ("factor", "expected"),
    [(0.5, "does not carry its loads"), (4.0, "critical load factor 4.00"), (10.0, "")],
)
def test_tabulate_alternatives_low_load_factor_has_warning(result, factor, expected):
    second = replace(result.alternatives[1], critical_load_factor=factor)
    assert get_cells_by_title(replace(result, alternatives=(result, second)))["Warning"][1] == expected


def test_format_summary_has_alternatives_only_for_several_designs(result, tmp_path):
    save_result(result, tmp_path / "result.json")
    assert "56.25%" in format_summary(result)
    assert "56.25%" in format_summary(load_result(tmp_path / "result.json"))
    assert "Rank" not in format_summary(result.alternatives[1])


def test_draw_alternatives_figures_have_common_scales(result):
    figures = draw_alternatives(result.alternatives)
    assert len({(*figure.get_size_inches(), *figure.axes[0].get_xlim()) for figure in figures}) == 1
    first, _, third = (max(figure.axes[0].collections[0].get_linewidths()) for figure in figures)
    assert third == pytest.approx(2 * first)
    assert {text.get_text() for text in figures[1].axes[0].texts} == {"<left>", "mid", "right"}


def test_save_report_alternatives_beyond_drawings_are_tabulated(result, tmp_path, monkeypatch):
    monkeypatch.setattr(page, "MAX_DRAWN_ALTERNATIVES", 2)
    save_report(result, tmp_path / "report.html")
    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    section = re.search(r'<section id="alternatives">.*?</section>', html, re.DOTALL).group()
    assert section.count("<img") == 2 and "<left>" not in section
    assert "<dt>Added</dt><dd>&lt;left&gt;, right</dd>" in section and "<td>225.00%</td>" in section
