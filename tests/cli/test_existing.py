"""Checking and strengthening an existing truss."""

import json
import re
from dataclasses import replace
from itertools import product
from math import inf
from pathlib import Path

import pyomo.environ as pyo
import pytest

import pyomo_truss
from pyomo_truss import ModelError, ProblemError, analyse, load, load_result, save, save_result, start_from
from pyomo_truss.result import Change
from tests.cli.running import run_command
from tests.report import samples
from tests.report.test_drawing import get_texts
from tests.solving import build_five_bar

PRATT, DESIGN = (
    Path(__file__).parents[1] / "data/existing" / name for name in ("pratt.json", "pratt.design.json")
)


def solve_model(model):
    return pyomo_truss.result_of(pyo.SolverFactory("truss_bnb").solve(model, warmstart=True, threads=1))


def test_check_overloaded_design_reports_violations_in_display_units(tmp_path):
    status, output, _ = run_command("check", PRATT, DESIGN, "--out", tmp_path / "result.json")
    assert status == 1
    assert len(re.findall(r"stress of [\d.]+ ksi on [\d.]+ in², above .* ksi \(1\d\d%\)", output)) == 10
    assert (
        "51.63 ksi on 2.88 in², above its factored max_tension of 32.4 ksi (159%)" in output
        and output.count("FAILS") == 10
    )
    stored = load_result(tmp_path / "result.json")
    assert (stored.status, stored.searched, stored.upper_bound, len(stored.violations)) == (
        "unknown",
        False,
        None,
        10,
    )
    assert stored.areas["L0-L1"] == pytest.approx(5.84 / 144)


def test_solve_from_existing_design_changes_only_failing_members(tmp_path):
    status, output, _ = run_command(
        "solve", PRATT, "--from", DESIGN, "--out", tmp_path / "new.json", "--threads", 1, "--node-limit", 30
    )
    new = load_result(tmp_path / "new.json")
    old = {member["id"]: member["section"] for member in json.loads(DESIGN.read_text())["members"]}
    assert (status, len(new.changes)) == (0, 10)
    assert {c.id: c.section for c in new.changes} == {
        id: old[id] for id in old if new.sections[id] != old[id]
    }
    assert "Changed      10 members" in output
    assert run_command("check", PRATT, tmp_path / "new.json").status == 0


@pytest.mark.parametrize("cost", [*(pytest.param(cost, marks=pytest.mark.long) for cost in (0, 1)), 4, 50])
def test_start_from_change_cost_matches_enumeration(cost):
    """The old design lacks one member, and has one area that is no longer in the catalogue."""
    truss, sizes = samples.load_model("five-bar"), (1.0, 6.0, 14.0)
    members = [replace(m, areas=sizes, min_area=0.0, max_area=None) for m in truss.members]
    truss, old = replace(truss, members=members), {1: 14.0, 2: 1.0, 3: 6.0, 4: 7.0}
    designs = ({id: a for id, a in enumerate(areas, 1) if a} for areas in product((0, *sizes), repeat=5))
    lengths = dict(enumerate(truss.lengths, 1))

    def compute_objective(design):
        changed = sum(design.get(id) != old.get(id) for id in lengths)
        return sum(area * lengths[id] for id, area in design.items()) + cost * changed

    best = next(
        design for design in sorted(designs, key=compute_objective) if not pyomo_truss.check(truss, design)
    )
    start_from(model := pyomo_truss.build_model(truss), old, change_cost=cost)
    assert solve_model(model).objective == pytest.approx(compute_objective(best))


@pytest.mark.parametrize(("cost", "strut"), [(2.9, 1), (3.1, 4)])
def test_start_from_continuous_area_changes_only_if_saving_exceeds_cost(cost, strut):
    """The tie needs an area of √2, and the strut, of length 1, an area of 1."""
    start_from(
        model := pyomo_truss.build_model(samples.create_two_bar_truss()),
        {"tie": 1, "strut": 4},
        change_cost=cost,
    )
    result = solve_model(model)
    assert result.areas == pytest.approx({"tie": 2**0.5, "strut": strut}, rel=1e-4)
    assert result.changes == (Change("tie", 1), Change("strut", 4))[: 1 + (strut == 1)]
    with pytest.raises(ModelError, match="no existing design yet"):
        start_from(model, {"tie": 1})


@pytest.mark.parametrize(
    ("arguments", "expected_text"),
    [
        (["solve", PRATT, "--change-cost", 5], "needs --from"),
        (["solve", PRATT, "--from", DESIGN, "--change-cost=-5"], "change_cost must not be negative"),
        (["solve", PRATT, "--from", DESIGN, "--change-cost", "5 ft"], "change_cost must be a mass"),
        (["solve", "five-bar", "--from", DESIGN], "pratt.design.json"),
        (["solve", PRATT, "--from", DESIGN, "--out", DESIGN], "overwrite the file of the design"),
        (["check", PRATT, DESIGN, "--out", DESIGN], "overwrite the file of the design"),
    ],
)
def test_existing_design_flags_invalid_input_exits_2(arguments, expected_text):
    status, output, errors = run_command(*arguments)
    assert (status, output) == (2, "") and expected_text in errors


def test_draw_failing_member_is_highlighted():
    texts = set(get_texts(pyomo_truss.draw(analyse(samples.create_two_bar_truss(), {"tie": 1, "strut": 2}))))
    assert {"Fails", "141%", "50%"} <= texts


@pytest.mark.parametrize("areas", [{}, {"tie": 2}])
def test_outputs_design_without_equilibrium_are_written_without_forces(areas, tmp_path):
    result = analyse(samples.create_two_bar_truss(), areas)
    assert result.load_cases == () and "cannot carry" in result.violations[0]
    for writer, name in [("save_report", "r.html"), ("save_schedule", "s.xlsx"), ("save_schedule", "s.csv")]:
        getattr(pyomo_truss, writer)(result, tmp_path / name)
    assert "cannot carry" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_load_result_infinite_utilisation_round_trips(tmp_path):
    truss = samples.create_two_bar_truss()
    result = analyse(
        replace(truss, members=[replace(m, max_compression=0) for m in truss.members]), {"tie": 2, "strut": 2}
    )
    save_result(result, tmp_path / "result.json")
    assert load_result(tmp_path / "result.json") == result
    assert result.members[1].governs.ratio == inf


@pytest.mark.parametrize(
    ("display_units", "expected_text"),
    [("SI", "356 MPa on 1858.1 mm²"), ({"stress": "psi", "area": "cm2"}, "51630 psi on 18.581 cm2")],
)
def test_display_units_custom_choice_changes_summary_not_result_file(display_units, expected_text, tmp_path):
    truss = replace(load(PRATT), display_units=display_units)
    for name in ("problem.xlsx", "problem.json"):
        save(truss, tmp_path / name)
        assert load(tmp_path / name) == truss
    assert (
        expected_text
        in run_command("check", tmp_path / "problem.json", DESIGN, "--out", tmp_path / "custom.json").output
    )
    run_command("check", PRATT, DESIGN, "--out", tmp_path / "default.json")
    assert (tmp_path / "custom.json").read_bytes() == (tmp_path / "default.json").read_bytes()


@pytest.mark.parametrize(
    ("changes", "expected_text"),
    [
        ({"display_units": "metric"}, 'display_units must be "SI", "US", or units'),
        ({"display_units": {"stres": "MPa"}}, "did you mean 'stress'"),
        ({"display_units": {"area": "mm"}}, "display_units for area must be an area"),
        ({"display_units": "SI", "units": None}, "display_units needs units"),
    ],
)
def test_display_units_invalid_value_raises(changes, expected_text):
    with pytest.raises(ProblemError, match=expected_text):
        replace(samples.create_steel_bracket_result().truss, **changes)


def replace_objective(model, sense):
    model.objective.deactivate()
    model.own = pyo.Objective(expr=int(sense) * model.objective.expr, sense=sense)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_start_from_own_objective_includes_change_cost(sense):
    model = build_five_bar()
    replace_objective(model, sense)
    start_from(model, dict.fromkeys(model.members, 19.0), change_cost=1000)
    assert solve_model(model).changes == ()
    assert pyo.value(model.change_count) == pytest.approx(0)


def test_solve_objective_set_after_start_from_raises_unless_cost_is_included():
    model = build_five_bar()
    weight = model.objective.expr
    start_from(model, dict.fromkeys(model.members, 19.0), change_cost=1000)
    model.objective.deactivate()
    model.own = pyo.Objective(expr=weight)
    with pytest.raises(ModelError, match="'own' omits change_cost"):
        solve_model(model)
    model.change_cost = 0
    assert solve_model(model).objective == pytest.approx(33.5, rel=1e-3)
    model.change_cost = 1000
    model.own.expr += model.change_cost * model.change_count
    assert solve_model(model).changes == ()
