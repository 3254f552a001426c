from dataclasses import replace

import pytest
from rich.cells import cell_len

from pyomo_truss.report.formatting import format_gap, format_significant
from pyomo_truss.report.noise import without_noise
from pyomo_truss.report.sketch.scene import create_scene
from pyomo_truss.report.summary import format_summary
from pyomo_truss.report.tables import tabulate_members, tabulate_reactions
from pyomo_truss.report.text_table import TextTable, to_text_table
from tests.report import samples


def format_table(tabulate, result):
    return to_text_table(tabulate(result), result.truss.display)


def test_format_summary_optimal_result_has_status_values_and_members():
    lines = [" ".join(line.split()) for line in format_summary(samples.create_bracket_result()).splitlines()]
    assert lines[0] == "bracket: Optimal design"
    assert {"Volume 4.828427", "Lower bound 4.828427", "Gap 0.00%", "Mechanism no"} <= set(lines)
    assert "tie 1 - 3 1.4142 2 14.142 70.7%" in lines
    assert "strut 2 - 3 1 2 -10 50.0%" in lines
    assert "Search 3 tree nodes, 4 LPs and 1 NLP in 0.25 s" in lines


@pytest.mark.parametrize(
    ("status", "expected_text"), [("infeasible", "No design exists"), ("unknown", "none ruled out")]
)
def test_format_summary_without_design_omits_objective_and_table(status, expected_text):
    text = format_summary(samples.create_result_without_design(status))
    assert expected_text in text
    assert "Objective" not in text and "Volume" not in text
    assert "Utilisation" not in text


def test_format_summary_maximisation_shows_upper_bound():
    text = format_summary(
        replace(samples.create_bracket_result(), sense="maximize", status="feasible", upper_bound=7.5)
    )
    assert "Upper bound  7.5" in text


@pytest.mark.parametrize(
    ("changes", "word"), [({}, "lighter"), ({"objective": 9.0}, "lower"), ({"sense": "maximize"}, "higher")]
)
def test_format_summary_open_gap_uses_matching_comparative(changes, word):
    result = replace(samples.create_bracket_result(), status="feasible", gap=0.86, **changes)
    assert f"86.00% (the best could be that much {word})" in format_summary(result)
    assert f"the best could be 86.00% {word}" in create_scene(result).caption


def test_format_summary_markup_names_are_verbatim():
    text = format_summary(samples.create_result_with_markup_names())
    for name in (samples.TITLE, samples.CASE_ID, *samples.MEMBER_IDS, *samples.NODE_IDS):
        assert name in text


def test_format_summary_control_characters_are_escaped():
    text = format_summary(samples.create_bracket_result(name="a\x1b[2J", members=("b\r\nc", "d\x9b\u202e")))
    assert all(line.isprintable() for line in text.split("\n"))
    assert r"a\x1b[2J" in text
    assert r"b\r\nc" in text


def test_text_table_wide_characters_stay_aligned():
    lines = str(
        format_table(tabulate_members, samples.create_bracket_result(members=("上弦材の一", "b")))
    ).splitlines()
    assert len({cell_len(line) for line in lines}) == 1


def test_text_table_narrow_colour_terminal_keeps_cells_verbatim(monkeypatch):
    for name, value in {"COLUMNS": "20", "FORCE_COLOR": "1", "TERM": "dumb"}.items():
        monkeypatch.setenv(name, value)
    text = "[red]:smile: [/] " + "x" * 300
    table = TextTable(["[b]", "Area", "Note"], [[text, "1", ""], ["a", "22", "b"]], text_columns=[0, 2])
    assert str(table).splitlines() == [
        f"{'[b]':{len(text)}}  Area  Note",
        f"{'-' * len(text)}  ----  ----",
        f"{text}     1",
        f"{'a':{len(text)}}    22  b",
    ]


def test_tabulate_members_many_cases_gives_force_envelope():
    table = format_table(tabulate_members, samples.create_bracket_result(cases=range(10)))
    strut = dict(zip(table.header, table.rows[1], strict=True))
    assert (strut["Least force"], strut["Greatest force"]) == ("-10", "-1")


def test_tabulate_reactions_rounding_error_is_zero():
    assert format_table(tabulate_reactions, without_noise(samples.create_bracket_result())).rows == [
        ["down", "1", "-10", "10"],
        ["down", "2", "10", "0"],
    ]


def test_format_numbers_extreme_values_stay_readable():
    assert [format_significant(value, 4) for value in (12900.0, 2.5e11, 1.5e-6, -0.0)] == [
        "12900",
        "2.5e+11",
        "1.5e-06",
        "0",
    ]
    assert [format_gap(gap) for gap in (0.0, 2e-6, 0.0127, None)] == ["0.00%", "<0.01%", "1.27%", "-"]
