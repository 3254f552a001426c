"""Input that is probably wrong is rejected by every entry point, unless `allow` waives its code."""

import re
from dataclasses import replace
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as ContribSolverFactory

import pyomo_truss
from pyomo_truss import Combination, LoadCase, ProblemError, Section, Units, build_model, load, save
from pyomo_truss.model.compile.compiler import compile_model
from pyomo_truss.model.compile.fingerprint import compute_fingerprint
from pyomo_truss.problem.checks.registry import collect_findings
from tests.cli.running import run_command
from tests.problem.builders import build_bracket, with_member, with_node
from tests.solving import solve_to_result

ROOT = Path(__file__).parents[2]
INPUTS = ROOT / "tests" / "data" / "refused"
EXPECTED_ERRORS = {
    "buckling-without-modulus": ("default-modulus", "youngs_modulus of member 'ab'"),
    "case-in-no-combination": ("unused-load-case", "'crane'"),
    "density-in-pounds": ("density-in-pounds", "490 lb/ft^3"),
    "factor-above-one": ("resistance-factor-above-one", "resistance_factor"),
    "gravity-as-multiplier": ("implausible-gravity", "gravity of load case 1"),
    "inertia-in-other-units": ("implausible-inertia", "inertia of sections 'S40' and 'S100'"),
    "no-strength-check": ("no-strength-check", "checks strength"),
    "self-weight-without-density": ("default-density", "density of members 1 and 2"),
}
AREAS = {"ac": 1, "bc": 1}


def build_steel_bracket(length="m", force="N", **keys):
    steel = {"max_tension": "355 MPa", "max_compression": "355 MPa", "density": "7850 kg/m3"}
    return build_bracket(
        rules={"units": Units(length, force)}, **steel | {"youngs_modulus": "210 GPa"} | keys
    )


def build_with_section(*fields):
    return build_bracket(rules={"sections": [Section(*fields)]})


def build_with_groups(first, second):
    return with_member(build_bracket(group=first), "bc", group=second)


def build_with_checks(case_checks, combination_checks):
    truss = with_node(build_bracket(youngs_modulus=1000), "c", max_displacement=(1, 1))
    return replace(
        truss,
        load_cases=[replace(truss.load_cases[0], checks=case_checks)],
        combinations=[Combination("ULS", {"main": 1}, combination_checks)],
    )


def adopt_own_model(truss):
    model = pyo.ConcreteModel()
    model.A = pyo.Var(list(AREAS), bounds=(0, 10))
    model.y = pyo.Var(list(AREAS), within=pyo.Binary)
    model.N, model.sigma = (pyo.Var(list(AREAS), ["main"]) for _ in range(2))
    model.U = pyo.Var(["c"], ["x", "y"], ["main"])
    model.weight = pyo.Objective(expr=sum(model.A.values()))
    pyomo_truss.adopt(model, truss, A=model.A, y=model.y, N=model.N, sigma=model.sigma, U=model.U)


def get_codes(truss):
    return {finding.code for finding in collect_findings(truss)}


@pytest.mark.parametrize("name", EXPECTED_ERRORS)
def test_solve_command_probable_error_exits_with_status_2(name):
    code, expected_text = EXPECTED_ERRORS[name]
    outcome = run_command("solve", INPUTS / f"{name}.json", "--threads", 1)
    assert outcome.status == 2
    assert f"[{code}]" in outcome.errors
    assert expected_text in outcome.errors


@pytest.mark.parametrize(
    ("truss", "expected_codes"),
    [
        (build_with_groups("Top chord", "top_chord"), {"similar-names"}),
        (build_with_groups("g01", "G1"), {"similar-names"}),
        (build_bracket(rules={"mirror": {"y": 1.5}}), {"asymmetric-mirror"}),
        (build_with_checks(["strength", "deflection"], ["strength"]), {"no-deflection-check"}),
        (build_with_checks(["strength"], ["deflection"]), {"ignored-checks", "no-strength-check"}),
        (with_node(build_bracket(), "c", max_displacement=(1, 1)), {"default-modulus"}),
        (with_member(build_bracket(), "ac", youngs_modulus=210_000), {"default-modulus"}),
        (build_steel_bracket(youngs_modulus=1, buckling_factor=1), {"default-modulus"}),
        (build_bracket(gravity=(0, -9.81)), {"default-density"}),
        (with_member(build_steel_bracket(), "ac", density=1), {"default-density"}),
        (
            with_node(build_steel_bracket(density=1, min_area=1), "c", mass=9).replace_unvalidated(
                min_frequency=1.0
            ),
            {"default-density"},
        ),
        (build_steel_bracket(density=7.85), {"implausible-density"}),
        (build_steel_bracket("mm", density=7850), {"implausible-density"}),
        (build_steel_bracket(youngs_modulus=210_000), {"implausible-modulus"}),
        (build_steel_bracket("mm", youngs_modulus=210e9), {"implausible-modulus"}),
        (build_steel_bracket(max_tension=355), {"implausible-strength"}),
        (build_steel_bracket("mm", max_compression=355e6), {"implausible-strength"}),
        (build_steel_bracket("in", "kip", density=0.1), {"density-in-pounds"}),
        (build_steel_bracket("in", "kip", density=490 / 1728), {"density-in-pounds"}),
        (build_steel_bracket("ft", "lbf", density=35), {"density-in-pounds"}),
        (build_steel_bracket(gravity=(0, -1.35)), {"implausible-gravity"}),
        (build_steel_bracket(gravity=(0, -0.00981)), {"implausible-gravity"}),
        (build_steel_bracket("m", "kN", gravity=(0, -9.81)), {"implausible-gravity"}),
        (build_steel_bracket("m", "kgf", gravity=(0, -9.81)), {"implausible-gravity"}),
        (build_steel_bracket("mm", gravity=(0, -9810)), {"implausible-gravity"}),
        (build_with_section("WH 100", 2020, 133.4), {"implausible-inertia"}),
        (build_with_section("S", 4.6e-4, 1e-7, 10.2), {"implausible-inertia"}),
        (replace(build_steel_bracket("ft"), sections=[Section("2x2", 0.94)]), {"implausible-area"}),
        (build_with_section("L80x80x8", 1230, 72.2e4), {"angle-without-weak-axis"}),
        (build_with_section("L 100x50x6", 871, 15.4e4), {"angle-without-weak-axis"}),
        (build_with_section("L3-1/2X3-1/2X1/4", 1.7, 2.0), {"angle-without-weak-axis"}),
    ],
)
def test_collect_findings_probable_error_has_its_code(truss, expected_codes):
    assert get_codes(truss) == expected_codes


@pytest.mark.parametrize(
    "truss",
    [
        *(build_with_groups(*ids) for ids in [("wind", "wind-"), ("W x", "W -x"), ("A", "A'"), ("1-1", 11)]),
        build_with_groups("level 1", "level -1"),
        build_with_groups("(1, 1), (11, 2)", "(1, 11), (1, 2)"),
        build_with_checks(["strength"], ["strength", "deflection"]),
        build_bracket(youngs_modulus=1, buckling_factor=1),
        build_bracket(max_tension=1, buckling_factor=1),
        build_bracket(gravity=(0, -0.5)),
        build_steel_bracket(density=1),
        build_steel_bracket(max_tension=1e30, max_compression=0),
        build_steel_bracket("ft", "kip", density="490 lb/ft3"),
        build_steel_bracket("in", "kip", density="0.1 lb/in3"),
        build_steel_bracket("in", "kip", density=0.1286),
        build_steel_bracket(gravity=(0.98, 0)),
        build_steel_bracket("m", "kgf", gravity=(0, -1)),
        build_with_section("flat 200x5", 1000, 200 * 5**3 / 12),
        build_with_section("L80x80x8", 1230, 29.9e4),
        build_with_section("L 100x50x6", 871, 9.92e4),
        build_with_section("L3-1/2X3-1/2X1/4", 1.7, 0.802),
        build_with_section("2L80x80x8", 2460, 144e4),
    ],
)
def test_collect_findings_unusual_valid_input_is_empty(truss):
    assert get_codes(truss) == set()


def test_collect_findings_shipped_problems_is_empty():
    paths = [*ROOT.glob("models/*.json"), *ROOT.glob("pyomo_truss/examples/*.json")]
    assert [path.name for path in paths if path.stem != "expected" and get_codes(load(path))] == []


def test_collect_findings_case_only_in_mass_source_is_empty():
    truss = build_steel_bracket()
    cases = [*truss.load_cases, LoadCase("crowd", truss.load_cases[0].loads)]
    truss = replace(truss, load_cases=cases, combinations=[Combination("ULS", {"main": 1, "crowd": 0})])
    assert get_codes(truss) == {"unused-load-case"}
    assert get_codes(replace(truss, mass_source={"crowd": 0.2})) == set()


@pytest.mark.parametrize(
    "entry_point",
    [
        build_model,
        pyomo_truss.compare,
        pyomo_truss.optimise_shape,
        lambda truss: pyomo_truss.optimise_shape(with_node(truss, "c", move={"y": (2, 4)})),
        lambda truss: pyomo_truss.check(truss, AREAS),
        lambda truss: pyomo_truss.analyse(truss, AREAS),
        adopt_own_model,
    ],
)
def test_entry_point_finding_raises_problem_error(entry_point):
    with pytest.raises(ProblemError, match='add "resistance-factor-above-one" to allow'):
        entry_point(build_bracket(resistance_factor=1.1))


@pytest.mark.parametrize("factory", [pyo.SolverFactory, ContribSolverFactory])
def test_solve_param_changed_after_build_model_raises_problem_error(factory):
    model = build_model(build_steel_bracket(gravity=(0, -9.81)))
    model.gravity["y", "main"] = -1
    with pytest.raises(ProblemError, match=re.escape("[implausible-gravity]")):
        factory("truss_bnb").solve(model)


def test_allow_waived_finding_stays_in_warnings():
    truss = replace(build_bracket(resistance_factor=1.1), allow=["resistance-factor-above-one"])
    for outcome in (solve_to_result(build_model(truss)), pyomo_truss.analyse(truss, AREAS)):
        assert "[allowed: resistance-factor-above-one]" in outcome.warnings[0]


def test_allow_other_code_raises_problem_error():
    with pytest.raises(ProblemError, match="resistance_factor"):
        build_model(replace(build_bracket(resistance_factor=1.1), allow=["unused-load-case"]))


@pytest.mark.parametrize("file_name", ["problem.json", "problem.xlsx"])
@pytest.mark.parametrize("allow", [[], ["similar-names"], ["similar-names", "default-density"]])
def test_save_problem_with_finding_round_trips(file_name, allow, tmp_path):
    truss = replace(build_with_groups("Chord", "chord"), allow=allow)
    save(truss, tmp_path / file_name)
    assert load(tmp_path / file_name) == truss


def test_fingerprint_allow_is_unchanged():
    trusses = build_bracket(), replace(build_bracket(), allow=["unused-load-case"])
    plain, waived = (compute_fingerprint(compile_model(build_model(truss))) for truss in trusses)
    assert plain == waived


def test_stored_result_with_finding_loads_and_reports_but_fails_check(tmp_path):
    truss = replace(build_steel_bracket(resistance_factor=1.1), display_units="SI")
    waived = replace(truss, allow=["resistance-factor-above-one"])
    stored = replace(pyomo_truss.analyse(waived, dict.fromkeys(AREAS, 1e-9)), truss=truss)
    pyomo_truss.save_result(stored, tmp_path / "result.json")
    loaded = pyomo_truss.load_result(tmp_path / "result.json")
    pyomo_truss.save_report(replace(loaded, truss=truss), tmp_path / "report.html")
    assert loaded.violations == stored.violations != ()

    save(truss, tmp_path / "problem.json")
    outcome = run_command("check", tmp_path / "problem.json", tmp_path / "result.json")
    assert outcome.status == 2
    assert "problem.json: A resistance_factor above 1" in outcome.errors
