"""Each steel key is a component of the model that the solver, transformations and checkpoints read."""

import json
import pickle
from dataclasses import replace

import pyomo.environ as pyo
import pytest
from pyomo.contrib.latex_printer import latex_printer

import pyomo_truss
from pyomo_truss import Combination, Section, build_model
from pyomo_truss.model.compile.compiler import compile_model
from pyomo_truss.model.compile.fingerprint import compute_fingerprint
from tests.problem.builders import STOUT, THIN, build_hanger, build_steel_bracket, with_member, with_node
from tests.solving import ROOT, assert_optimum, build_five_bar, solve_to_result

PROBLEMS = ROOT / "tests" / "data" / "steel"
EXPECTED = json.loads((PROBLEMS / "expected.json").read_text("utf-8"))
CASES = [Combination("ULS", {"main": 1.5}, ["strength"]), Combination("SLS", {"main": 1}, ["deflection"])]


def build_column_model():
    return build_model(pyomo_truss.load(PROBLEMS / "column-ec3.json"))


def create_truss_with_all_keys(**rules):
    """Return a truss that uses every key that the model supports."""
    keys = {"max_area": None, "sections": "all", "youngs_modulus": 1000, "buckling": "ec3-b", "cost": 1}
    keys |= {"buckling_factor": 9, "resistance_factor": 0.9, "max_slenderness": 45, "gravity": (0, -0.01)}
    sections = [THIN, STOUT, Section("wide", 2, 0.5), Section("deep", 3, 1)]
    rules = {"sections": sections, "combinations": CASES, "max_sections": 1, "min_angle": 40} | rules
    truss = build_hanger(rules={"mirror": {"x": 0}, "require_stable": True} | rules, **keys)
    truss = with_member(truss, "ad", group="legs", required=True, sections=["wide", "deep"])
    return with_node(with_member(truss, "cd", group="legs"), "d", cost=5, max_displacement=(None, 1))


@pytest.mark.parametrize("name", EXPECTED)
def test_solve_steel_problem_returns_known_optimum(name):
    truss = pyomo_truss.load(PROBLEMS / f"{name}.json")
    result = assert_optimum(build_model(truss), EXPECTED[name]["objective"])
    assert pyomo_truss.check(truss, result.areas, sections=result.sections) == []


@pytest.mark.parametrize(
    ("keys", "expected_names"),
    [
        ({"buckling": "euler"}, {"column_limit", "second_order"}),
        ({"max_slenderness": 20}, {"slenderness_limit"}),
        ({"resistance_factor": 0.9}, {"resistance_factor"}),
        ({"cost": 1}, {"member_cost"}),
        ({"rules": {"max_sections": 1}}, {"max_sections", "w", "variety"}),
        ({"rules": {"min_angle": 40}}, {"min_angle"}),
        ({"rules": {"combinations": CASES}}, set()),
    ],
)
def test_build_model_steel_key_adds_its_components(keys, expected_names):
    names = [set(build_model(build_steel_bracket(**overrides)).component_map()) for overrides in (keys, {})]
    assert names[0] - names[1] == expected_names


def test_build_model_combination_has_only_its_checks():
    m = build_model(create_truss_with_all_keys())
    for constraint in (m.tension_limit, m.compression_limit, m.buckling_limit, m.column_limit):
        assert {k for _, k in constraint} == {"ULS"}
    assert list(m.displacement_limit) == [("d", "y", "SLS")]
    lp = pyo.TransformationFactory("truss.relax_lp").create_using(m)
    assert {k for _, k in lp.force_upper} == {"ULS"}


def test_model_with_all_keys_can_be_copied_printed_and_transformed():
    m = pickle.loads(pickle.dumps(build_model(create_truss_with_all_keys()).clone()))
    assert assert_optimum(m, 2 * 2 * 5 + 2 + 5).sections == {"ad": "wide", "cd": "wide"}
    lp = pyo.TransformationFactory("truss.relax_lp").create_using(m)
    for model in (m, lp):
        latex = latex_printer(model, throw_templatization_error=True)
        for row in model.component_objects(pyo.Constraint, active=True):
            assert latex.count(f"_{row.name}}}") == 1
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(lp))
    assert pyo.value(lp.objective) == pytest.approx(27)
    assert_optimum(pyo.TransformationFactory("truss.fix_topology").create_using(m, members=["ad", "cd"]), 27)


def test_latex_printer_five_bar_prints_paper_equations():
    latex = latex_printer(build_five_bar(), throw_templatization_error=True)
    assert "N_{i,j} = A_{i} sigma_{i,j}" in latex


def test_column_limit_changed_yield_stress_is_updated():
    m = build_column_model()
    m.max_compression[1] = 160
    weaker = with_member(m.truss, 1, max_compression=160)
    assert solve_to_result(m).sections == solve_to_result(build_model(weaker)).sections == {1: "SHS 100x4"}


def test_deactivated_component_is_neither_enforced_nor_reported():
    m = build_column_model()
    m.column_limit.deactivate()
    result = solve_to_result(m)
    assert (result.sections, result.truss.members[0].buckling) == ({1: "SHS 50x3.2"}, "none")

    m = build_model(create_truss_with_all_keys())
    assert compile_model(m).truss.combinations == m.truss.combinations
    for component in (m.mirror, m.variety, m.min_angle, m.slenderness_limit):
        component.deactivate()
    m.P["d", "y", "ULS"] = -1
    truss = compile_model(m).truss
    assert (truss.mirror, truss.max_sections, truss.min_angle) == ((), None, 0)
    assert (truss.members[0].max_slenderness, truss.loads[3, 1].tolist()) == (None, [-1, -8])
    assert truss.get_check_mask("strength").tolist() == [True, False]


def test_node_cost_without_degree_limit_is_charged():
    m = build_model(with_node(build_hanger(), "b", cost=100))
    m.degree_upper.deactivate()
    assert_optimum(m, 5)


def test_fingerprint_each_key_changes_digest():
    base = create_truss_with_all_keys()
    changes = [{"buckling": "ec3-c"}, {"effective_length": 0.9}, {"resistance_factor": 0.8}, {"cost": 2}]
    changes += [{"max_slenderness": 10}, {"max_compression": 0}, {"sections": ["thin", "wide"]}]
    trusses = [base, with_node(base, "d", cost=6), *(with_member(base, "bd", **keys) for keys in changes)]
    trusses += [
        create_truss_with_all_keys(max_sections=2),
        create_truss_with_all_keys(min_angle=0),
        create_truss_with_all_keys(mirror=None),
    ]
    trusses += [
        create_truss_with_all_keys(
            combinations=[CASES[0], replace(CASES[1], checks=["strength", "deflection"])]
        )
    ]

    def compute_digest(truss):
        return str(compute_fingerprint(compile_model(build_model(truss))))

    assert len(set(map(compute_digest, trusses))) == len(trusses)
    assert compute_digest(replace(base, sections=base.sections[::-1])) == compute_digest(base)


@pytest.mark.parametrize(
    ("truss", "cause"),
    [
        (build_steel_bracket(buckling="euler", effective_length=9), "one exists without buckling"),
        (build_steel_bracket(max_slenderness=9), "one exists without max_slenderness"),
        (
            build_steel_bracket({"min_angle": 40}),
            "one exists without min_angle, in which members 'ac' and 'bc' meet at 36.87°",
        ),
        (
            with_member(build_steel_bracket({"max_sections": 1}, sections=["thin"]), "bc", sections=["wide"]),
            "one exists without max_sections",
        ),
        (
            build_steel_bracket(buckling="euler", max_tension=1),
            "max_area, or the largest section, is too small (one exists with larger areas for member 'ac')",
        ),
        (
            build_steel_bracket(max_compression=0),
            "one exists if members with a max_compression of 0 may be compressed. A member with a "
            "max_compression of 0 must never shorten. If it may go slack, set tension_only",
        ),
    ],
)
def test_solve_infeasible_key_is_named_as_cause(truss, cause):
    assert solve_to_result(build_model(truss)).message == f"No design exists: {cause}."
