"""The lessons and their answers run, and the stored notebooks match their sources."""

import re
import runpy
from contextlib import nullcontext

import matplotlib
import matplotlib.pyplot as plt
import nbformat
import pytest

from course.refresh import COURSE, LESSONS, read

# Substrings of each lesson's output. The assertions in the lesson and its answers check the rest.
EXPECTED_OUTPUT = {
    "1_model": ["optimal: volume 7900", "at most 7 members: volume 8000", "rank 5: volume 8500"],
    "2_singular_optimum": ["local solver: 39.986", "global optimum: 33.50", "stress in case 1 -15.00"],
    "3_branch_and_bound": ["all five: 39.986", "LP 34.500", "unresolved", "design 33.50, bound 32.25"],
    "4_closing_the_gap": ["feasible: design 7900, bound 7800", "optimal: design 7900", "39.986 is optimal"],
    "5_backends": ["on the same layouts", "glpk: optimal at 12900", "SciPyLP: optimal at 12900"],
    "6_your_own_model": ["optimal: volume 33.50", "(12)", "wrong sign"],
    "7_your_own_search": ["bound 7800, design 7900", "bound 32.25"],
    "8_changing_the_search": ["thickest", "No run contradicts another", "design 12900, bound 12800"],
    "9_roof": ["optimal: 538.7 kg", "optimal: the duct costs 0.9 kg"],
    "10_shape": ["by hand: volume 17.813", "feasible: volume 17.813", "above 27.495, below 26.720"],
}
SOURCES = [f"{directory}{name}.py" for name in LESSONS for directory in ("", "answers/")]
MAX_NOTEBOOK_BYTES = 120_000


def test_lessons_all_have_expected_output_and_readme_links():
    assert list(EXPECTED_OUTPUT) == LESSONS
    linked = re.findall(r"\(([\w/]+)\.ipynb\)", (COURSE / "README.md").read_text(encoding="utf-8"))
    assert [f"{name}.py" for name in linked] == SOURCES


@pytest.mark.parametrize("name", LESSONS)
@pytest.mark.long
def test_lesson_with_answers_prints_expected_output(name, tmp_path, monkeypatch, capsys):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(COURSE / "answers")
    monkeypatch.setattr("lessons.redirect_stdout", lambda _: nullcontext())
    runpy.run_path(str(COURSE / "answers" / f"{name}.py"))
    plt.close("all")
    output = capsys.readouterr().out
    assert [text for text in EXPECTED_OUTPUT[name] if text not in output] == []


@pytest.mark.parametrize("source", SOURCES)
def test_stored_notebook_matches_source_cells(source):
    path = (COURSE / source).with_suffix(".ipynb")
    stored, expected = nbformat.read(path, as_version=4), read(COURSE / source)
    assert [cell.source for cell in stored.cells] == [cell.source for cell in expected.cells], "make course"
    assert all(cell.outputs for cell in stored.cells if re.search(r"^print\(", cell.source, re.MULTILINE))
    assert path.stat().st_size < MAX_NOTEBOOK_BYTES
    # A warning or a traceback would contain local file paths.
    assert not re.search(r"\.py:\d+|site-packages", path.read_text(encoding="utf-8"))
