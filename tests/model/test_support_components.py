"""Rows and Params for springs, inclined rollers, imposed deformations and tension-only members."""

import pickle
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.latex_printer import latex_printer

import pyomo_truss
from pyomo_truss import (
    InitialStrain,
    Load,
    LoadCase,
    Member,
    ModelError,
    Node,
    ProblemError,
    Settlement,
    TemperatureLoad,
    Truss,
    build_model,
)
from pyomo_truss.model.compile.compiler import compile_model
from pyomo_truss.model.compile.fingerprint import compute_fingerprint
from pyomo_truss.model.compile.implied_bounds import ImpliedBounds
from pyomo_truss.solver.program.analysis import analyse
from pyomo_truss.solver.sizing.nlp import create_layout_nlp
from tests.adoption.student_models import build_paper_model
from tests.solving import ROOT, assert_optimum, find_violated_components, load_truss, solve_to_result

OPTIMA = {  # by enumeration
    "small-rods": 282.44568,
    "small-pretension": 164.34975,
    "small-temperature": 196.34757,
    "small-settlement": 227.58094,
    "small-spring": 209.06903,
    "small-roller": 224.55235,
}
MATERIAL = {"max_tension": 10.0, "max_compression": 10.0, "youngs_modulus": 1000.0, "density": 1.0}


def load_problem(name):
    return pyomo_truss.load(ROOT / "tests/data/supports" / f"{name}.json")


def load_continuous_problem(name):
    truss = load_problem(name)
    members = [
        replace(member, areas=None, min_area=min(member.areas) / 2, max_area=2 * max(member.areas))
        for member in truss.members
    ]
    return replace(truss, members=members, require_stable=False)


def create_bar(loads, end=None, **member_keys):
    """Return a bar of length 2 from a pin "a" to "b", which has the keys `end` or slides along the bar."""
    nodes = [Node("a", (0.0, 0.0), "xy"), Node("b", (2.0, 0.0), **(end or {"fixed": "y"}))]
    member = Member("ab", ("a", "b"), **MATERIAL | {"min_area": 0.1, "max_area": 5.0} | member_keys)
    return Truss(nodes, [member], [LoadCase("k", loads)])


def create_mixed_truss():
    """Return a space truss with every key, in which a settling roller has springs."""
    nodes = [
        Node("top", (0.3, 0.2, 2.0), spring=(None, 40.0, None)),
        Node("roller", (2.0, 0.0, 0.0), fixed_along=(0.3, -0.2, 1.0), spring=(90.0, None, 50.0)),
        Node("p", (-1.0, 1.5, 0.0), "xyz"),
        Node("q", (-1.0, -1.5, 0.0), "xyz"),
        Node("s", (0.5, 2.0, 0.1), "xyz"),
    ]
    pairs = [("top", r) for r in ("roller", "p", "q", "s")] + [("roller", r) for r in ("p", "q")]
    members = [
        Member(i, pair, **MATERIAL, min_area=0.1, max_area=5.0, thermal_expansion=1e-4, tension_only=i == 3)
        for i, pair in enumerate(pairs)
    ]
    settlements = [Settlement("roller", (-0.003, 0.002, -0.01)), Settlement("p", (0.002, 0.0, -0.004))]
    cases = [
        LoadCase("up", [Load("top", (1.0, -4.0, 6.0)), *settlements, InitialStrain((3,), -1e-3)]),
        LoadCase(
            "down",
            [Load("top", (0.0, 2.0, -6.0)), Load("roller", (1.0, 1.0, -2.0)), TemperatureLoad("all", 15.0)],
            gravity=(0.0, 0.0, -0.2),
        ),
    ]
    return Truss(nodes, members, cases, require_stable=True, allow_crossing=True)


def test_build_model_all_keys_prints_each_constraint_as_latex():
    m = build_model(create_mixed_truss())
    latex = latex_printer(m, throw_templatization_error=True)
    for name in ("support", "loaded_spring", "no_compression", "complementarity", "equilibrium"):
        assert latex.count(f"_{name}}}") == 1


def test_compile_model_all_keys_analysis_satisfies_pyomo_rows():
    m = pickle.loads(pickle.dumps(build_model(create_mixed_truss())))
    compiled = compile_model(m)
    problem = compiled.problem
    values = np.zeros(problem.size)
    values[np.r_[problem.exists, problem.node_exists]] = 1
    values[problem.area] = problem.max_area
    analyse(problem, values)
    for variable, value in zip(compiled.variables, compiled.to_user_units(values).tolist(), strict=True):
        variable.set_value(value)
    m.stability.deactivate()
    assert find_violated_components(m) == []
    assert m.slack[3, "down"].value > 0 == m.slack[3, "up"].value
    assert m.U["p", "z", "up"].value == pytest.approx(-0.004)


@pytest.mark.parametrize(("name", "optimum"), OPTIMA.items())
def test_solve_each_key_loads_values_that_satisfy_all_rows(name, optimum):
    assert_optimum(build_model(load_problem(name)), optimum)


def test_solve_inclined_roller_loads_true_displacements():
    m = build_model(create_bar([Load("b", (0.0, -20.0))], {"fixed_along": (-0.5, 1.0)}))
    assert_optimum(m, 2.0)  # N = −10
    assert (m.U["b", "x", "k"].value, m.U["b", "y", "k"].value) == pytest.approx((-0.02, -0.01), rel=1e-4)


def test_solve_limit_on_dependent_axis_of_roller_bounds_the_dof():
    end = {"fixed_along": (-0.5, 1.0), "max_displacement": (None, 0.005)}
    m = build_model(create_bar([Load("b", (0.0, -20.0))], end))
    compiled = compile_model(m)
    dof = compiled.problem.displacement[0, 0]
    assert compiled.problem.box[:, dof] * compiled.scale[dof] == pytest.approx([-0.01, 0.01])
    assert_optimum(m, 4.0)


@pytest.mark.parametrize(("settlement", "status"), [(0.1 + 0.2, "optimal"), (0.31, "infeasible")])
def test_solve_limit_on_settled_axis_applies_to_settlement(settlement, status):
    loads = [Load("b", (10.0, 0.0)), Settlement("b", (0.0, settlement))]
    m = build_model(create_bar(loads, {"fixed": "y", "max_displacement": (None, 0.3)}))
    assert solve_to_result(m).status == status


def test_solve_only_imposed_deformation_in_determinate_truss_passes_audit():
    truss = load_problem("two-bars-and-spring")
    nodes = [replace(node, spring=None) for node in truss.nodes]
    cases = [LoadCase("k", [InitialStrain("all", 1e-3), Settlement("2", (0.013, -0.007))])]
    m = build_model(replace(truss, nodes=nodes, load_cases=cases, require_stable=True))
    assert solve_to_result(m).status == "optimal"
    assert max(abs(force.value) for force in m.N.values()) < 1e-6


def test_solve_only_imposed_deformation_in_stable_truss_has_forces():
    truss = create_bar([InitialStrain("all", -4e-3)], {"fixed": "y", "spring": (50.0, None)}, required=True)
    m = build_model(replace(truss, require_stable=True))
    assert_optimum(m, 0.2)
    assert m.N["ab", "k"].value == pytest.approx(0.2)  # 0.008 / (1/50 + 1/50)


@pytest.mark.parametrize(
    ("stiffness", "expected_area"), [(1e-7, 1.0), (1e-2, 0.99998), (250.0, 0.5), (1e7, 0.1), (1e13, 0.1)]
)
def test_solve_spring_of_any_stiffness_shares_the_load(stiffness, expected_area):
    m = build_model(create_bar([Load("b", (10.0, 0.0))], {"fixed": "y", "spring": (stiffness, None)}))
    assert_optimum(m, 2 * expected_area)


@pytest.mark.parametrize("stiffness", [1e-2, 1e3, 1e13])
def test_solve_load_carried_only_by_spring_needs_a_member(stiffness):
    truss = create_bar([Load("b", (0.0, -1.0))], {"spring": (None, stiffness)})
    m = build_model(replace(truss, require_stable=True))
    assert_optimum(m, 0.2)
    assert m.U["b", "y", "k"].value == pytest.approx(-1 / stiffness)
    m.P["b", "y", "k"] = 0
    assert_optimum(m, 0)


def test_solve_load_normal_to_roller_with_spring_needs_no_member():
    m = build_model(create_bar([Load("b", (1.0, 0.0))], {"fixed_along": (0.3, 0.7), "spring": (50.0, None)}))
    m.P["b", "x", "k"], m.P["b", "y", "k"] = 0.3 * 1.1, 0.7 * 1.1
    assert_optimum(m, 0)


def test_solve_spring_set_to_zero_no_longer_restrains():
    truss = create_bar([Load("b", (10.0, 0.0))], {"spring": (None, 5.0)})
    m = build_model(replace(truss, require_stable=True))
    assert_optimum(m, 2.0)
    m.spring["b", "y"] = 0
    assert solve_to_result(m).status == "infeasible"


def change_params(m):
    m.spring["roller", "z"] = 75
    m.settlement["roller", "z", "down"] = -0.004
    m.settlement["p", "x", "up"] = 0
    m.thermal_expansion[0] = 2e-4
    m.temperature[1, "up"] = -10
    m.initial_strain[3, "up"] = -2e-3


def test_solve_changed_params_reach_the_truss_of_the_result():
    m = build_model(create_mixed_truss())
    change_params(m)
    result = solve_to_result(m)
    truss = replace(result.truss)  # It must pass validation.
    assert truss.nodes[1].spring == (90, None, 75)
    assert truss.settlements[1, :, 1] == pytest.approx(-0.004 / 1.13 * np.array([0.3, -0.2, 1.0]))
    assert truss.initial_strains[:4] == pytest.approx(
        np.array([[0, 3e-3], [-1e-3, 1.5e-3], [0, 1.5e-3], [-2e-3, 1.5e-3]])
    )
    assert_optimum(rebuilt := build_model(truss), result.objective)
    for index in (("roller", a, k) for a in m.axes for k in m.cases):
        assert m.U[index].value == pytest.approx(rebuilt.U[index].value, rel=1e-3)


def test_compile_model_changed_load_keeps_imposed_deformations():
    m = build_model(original := create_mixed_truss())
    m.P["top", "x", "up"] = 2
    truss = compile_model(m).truss
    assert truss.loads[0, 0, 0] == 2
    assert np.array_equal(truss.initial_elongations, original.initial_elongations)


@pytest.mark.parametrize("name", ["small-pretension", "small-temperature", "small-settlement"])
def test_compile_model_unchanged_params_keep_combinations(name):
    truss = load_problem(name)
    assert compile_model(build_model(truss)).truss.combinations == truss.combinations


def test_solve_settlement_set_to_zero_matches_truss_without_it():
    truss = load_problem("small-settlement")
    m = build_model(truss)
    for param in m.settlement.values():
        param.value = 0
    cases = [
        replace(case, loads=[load for load in case.loads if isinstance(load, Load)]) for case in truss.cases
    ]
    expected = solve_to_result(build_model(replace(truss, load_cases=cases, combinations=())))
    assert_optimum(m, expected.objective)


@pytest.mark.parametrize(
    ("name", "index"),
    [
        ("spring", ("top", "y")),
        ("settlement", ("p", "y", "down")),
        ("thermal_expansion", 2),
        ("temperature", (2, "up")),
        ("initial_strain", (0, "down")),
    ],
)
def test_fingerprint_changed_param_differs(name, index):
    original = compute_fingerprint(compile_model(m := build_model(create_mixed_truss())))
    m.component(name)[index] = 0.003
    assert compute_fingerprint(compile_model(m)) != original


def test_fingerprint_changed_roller_or_tension_only_differs():
    loads = [Load("b", (10.0, 0.0))]
    trusses = [
        create_bar(loads),
        create_bar(loads, tension_only=True),
        *(create_bar(loads, {"fixed_along": (slope, 1.0)}) for slope in (0.2, 0.3)),
    ]
    assert len({str(compute_fingerprint(compile_model(build_model(truss)))) for truss in trusses}) == 4


@pytest.mark.parametrize("name", ["support", "loaded_spring", "no_compression", "complementarity"])
def test_compile_model_deactivated_extension_row_raises(name):
    (m := build_model(create_mixed_truss())).component(name).deactivate()
    with pytest.raises(ModelError, match=rf"'{name}\[.*is deactivated"):
        compile_model(m)


def test_compile_model_negative_spring_raises():
    (m := build_model(create_mixed_truss())).spring["top", "y"] = -1
    with pytest.raises(ModelError, match=r"'spring\[top,y\]' is -1, but must not be negative"):
        compile_model(m)


def test_compile_model_user_components_with_extension_names_are_ignored():
    m = build_model(load_truss("five-bar"))
    m.slack = pyo.Var(bounds=(1, 2))
    m.temperature = pyo.Param(initialize=20, mutable=True)
    m.support = pyo.Constraint(expr=m.slack <= m.A[1])
    assert_optimum(m, 33.5)


def test_build_model_tension_only_overrides_limits_on_compression():
    truss = create_bar([Load("b", (10.0, 0.0))], tension_only=True, buckling_factor=1.0)
    cases = [*truss.load_cases, LoadCase("service", [Load("b", (5.0, 0.0))], checks=("deflection",))]
    m = build_model(replace(truss, load_cases=cases))
    assert (len(m.compression_limit), m.component("buckling_limit")) == (0, None)
    compiled = compile_model(m)
    assert compiled.problem.max_compression.tolist() == [[0, 0]]
    assert compiled.truss.members[0].buckling_factor == 1
    lp = pyo.TransformationFactory("truss.relax_lp").create_using(m)
    assert list(lp.force_nonnegative) == [("ab", "k"), ("ab", "service")]


def test_implied_bounds_settlement_and_tension_only_are_propagated():
    m = build_model(create_mixed_truss())
    bounds = ImpliedBounds(m, [])
    assert bounds.get_bounds(m.U["p", "z", "up"]) == (-0.004, -0.004)
    assert bounds.get_bounds(m.N[3, "up"]) == (0, 50)
    assert bounds.get_bounds(m.sigma[3, "up"])[0] == 0


def test_solve_user_row_on_slack_is_enforced():
    truss = create_bar([Load("b", (-10.0, 0.0))], required=True, tension_only=True)
    tie = replace(truss.members[0], id="bc", ends=("b", "c"), tension_only=False)
    nodes = [*truss.nodes, Node("c", (4.0, 0.0), "xy")]
    m = build_model(replace(truss, nodes=nodes, members=[*truss.members, tie]))
    assert_optimum(m, 2 * (0.1 + 1))
    m.max_slack = pyo.Constraint(expr=m.slack["ab", "k"] <= 0.005)
    assert_optimum(m, 2 * (0.1 + 4))


@pytest.mark.parametrize("name", OPTIMA)
def test_relax_lp_each_key_admits_the_optimal_design(name):
    m = build_model(load_problem(name))
    solve_to_result(m)
    lp = pyo.TransformationFactory("truss.relax_lp").create_using(m)
    assert find_violated_components(lp) == []
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(lp))
    assert 0 < pyo.value(lp.objective) < OPTIMA[name]


@pytest.mark.parametrize("name", [*OPTIMA, "sizing-rods"])
@pytest.mark.long
def test_fix_topology_each_key_ipopt_matches_global_optimum(name):
    truss = load_continuous_problem(name)
    result = solve_to_result(build_model(truss))
    nlp = pyo.TransformationFactory("truss.fix_topology").create_using(
        build_model(truss), members=list(result.areas)
    )
    assert_optimum(nlp.clone(), result.objective)
    pyo.assert_optimal_termination(pyo.SolverFactory("truss.ipopt").solve(nlp))
    assert pyo.value(nlp.objective) == pytest.approx(result.objective, rel=2e-4)


def test_layout_nlp_all_keys_admits_the_analysed_design():
    problem = compile_model(build_model(create_mixed_truss())).problem
    values = np.zeros(problem.size)
    values[np.r_[problem.exists, problem.node_exists]] = 1
    values[problem.area] = problem.max_area
    analyse(problem, values)
    nlp, columns, _ = create_layout_nlp(problem, values)
    assert nlp.rows.compute_violations(values[columns]).max() < 1e-9
    assert np.isin(problem.slack[0], columns).tolist() == [False, True]


@pytest.mark.parametrize("name", OPTIMA)
@pytest.mark.long
def test_paper_strategy_each_key_finds_the_optimum(name):
    truss = load_continuous_problem(name)
    expected = solve_to_result(build_model(truss))
    result = solve_to_result(build_model(truss), strategy="paper")
    assert result.lower_bound <= expected.objective * (1 + 1e-6)
    assert result.objective == pytest.approx(expected.objective, rel=1e-3)


@pytest.mark.parametrize("name", OPTIMA)
def test_start_from_each_key_accepts_the_design(name, caplog):
    truss = load_problem(name)
    areas = solve_to_result(build_model(truss)).areas
    pyomo_truss.start_from(m := build_model(truss), areas)
    result = solve_to_result(m, warmstart=True, node_limit=1)
    assert (result.changes, result.objective) == ((), pytest.approx(OPTIMA[name]))
    assert "rejected" not in caplog.text


@pytest.mark.parametrize(
    ("key", "truss"),
    [
        ("tension_only", create_bar([Load("b", (1.0, 0.0))], tension_only=True)),
        ("spring", create_bar([Load("b", (1.0, 0.0))], {"spring": (None, 1.0)})),
        ("fixed_along", create_bar([Load("b", (1.0, 0.0))], {"fixed_along": (0.5, 1.0)})),
        ("a settlement", create_bar([Load("b", (1.0, 0.0)), Settlement("a", (0.01, 0.0))])),
        (
            "temperature",
            create_bar([Load("b", (1.0, 0.0)), TemperatureLoad("all", 9)], thermal_expansion=1e-5),
        ),
        ("strain", create_bar([Load("b", (1.0, 0.0)), InitialStrain("all", 1e-3)])),
    ],
)
def test_adopt_each_key_is_refused_by_name(key, truss):
    m, variables = build_paper_model(create_bar([Load("b", (1.0, 0.0))]))
    with pytest.raises(ProblemError, match=f"and {key} changes them; use build_model"):
        pyomo_truss.adopt(m, truss, **variables)


def create_restrained_bar(loads):
    """Return a loaded bar on a stiff spring, which yields at an imposed strain of about 0.01."""
    end = {"fixed": "y", "spring": (1e9, None)}
    return create_bar([Load("b", (1.0, 0.0)), *loads], end, thermal_expansion=1e-4)


@pytest.mark.parametrize(
    ("loads", "cause"),
    [
        ([Settlement("a", (0.03, 0.0))], "the settlements"),
        ([TemperatureLoad("all", 150.0)], "the temperature loads"),
        ([InitialStrain("all", 0.015)], "the initial strains"),
        (
            [Settlement("a", (0.03, 0.0)), InitialStrain("all", 0.015)],
            "the imposed deformations, if all of them are removed",
        ),
    ],
)
def test_message_imposed_deformation_is_named_as_cause(loads, cause):
    message = solve_to_result(build_model(create_restrained_bar(loads))).message
    assert f"one exists without {cause}" in message


def test_message_crossed_cables_points_to_tension_only():
    truss = load_problem("slack-brace")
    members = [
        replace(member, tension_only=False, max_compression=0.0) if member.tension_only else member
        for member in truss.members
    ]
    result = solve_to_result(build_model(replace(truss, members=members)))
    assert result.status == "infeasible"
    assert result.message.endswith("If it may go slack, set tension_only.")
