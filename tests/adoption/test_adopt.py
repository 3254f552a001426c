"""An adopted model is solved in the state that it has when `solve` is called."""

import pickle
import re
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from unittest.mock import Mock

import pyomo.environ as pyo
import pytest

import pyomo_truss
from pyomo_truss.adoption import proxy_model
from tests.adoption.student_models import MODEL_BUILDERS, build_constraint_list_model, build_paper_model
from tests.plugin.changes import CHANGES
from tests.solving import (
    ROOT,
    assert_optimum,
    build_five_bar,
    find_violated_components,
    get_variable_values,
    load_truss,
    solve,
    solve_to_result,
)


def build_adopted_model(build_user_model=build_paper_model, name="five-bar", apply_change=lambda m: None):
    m, variables = build_user_model(truss := load_truss(name))
    apply_change(m)
    pyomo_truss.adopt(m, truss, **variables)
    return m


@pytest.mark.parametrize("build_user_model", MODEL_BUILDERS)
@pytest.mark.parametrize(("name", "optimum"), [("five-bar", 33.5), ("grid-2x2", 7900)])
def test_solve_adopted_model_loads_optimum_into_user_variables(build_user_model, name, optimum):
    m, variables = build_user_model(truss := load_truss(name))
    pyomo_truss.adopt(m, truss, **variables)
    result = solve_to_result(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum))
    assert None not in get_variable_values(m).values()
    assert result.warnings == ()
    areas = {i: area.value for i, area in variables["A"].items() if variables["y"][i].value}
    assert areas == pytest.approx(result.areas)
    for case in result.load_cases:
        for member in case.members:
            assert variables["N"][member.id, case.id].value == pytest.approx(member.force, abs=1e-6)
            assert variables["sigma"][member.id, case.id].value == pytest.approx(member.stress, abs=1e-6)


def test_paper_strategy_adopted_model_returns_paper_bounds():
    result = solve_to_result(build_adopted_model(name="grid-2x2"), strategy="paper")
    assert (result.objective, result.bound) == pytest.approx((7900, 7800))


def use_big_m_limits(big_m):
    def replace_rows(m):
        for i, k in m.stress:
            m.tension[i, k] = m.stress[i, k] <= m.strength[i] + big_m * (1 - m.exists[i])
            m.compression[i, k] = -m.stress[i, k] <= m.strength[i] + big_m * (1 - m.exists[i])

    return replace_rows


@pytest.mark.parametrize(("big_m", "optimum"), [(1e4, 33.5), (5, 36)])  # The optima are from SCIP.
def test_adopt_unproven_big_m_keeps_row_and_warns(big_m, optimum, caplog):
    m = build_adopted_model(apply_change=use_big_m_limits(big_m))
    assert "(9) has a big-M" in caplog.text
    assert "(9) has a big-M" in assert_optimum(m, optimum).warnings[0]


def test_adopt_big_m_proven_by_bounds_does_not_warn():
    m = build_adopted_model(
        apply_change=lambda m: (use_big_m_limits(200)(m), m.disp.setlb(-100), m.disp.setub(100))
    )
    assert not any("big-M" in warning for warning in assert_optimum(m, 33.5).warnings)


def test_solve_nonnegative_displacements_warns():
    m = build_adopted_model()
    for disp in m.disp.values():
        disp.domain = pyo.NonNegativeReals
    result = solve_to_result(m, node_limit=0)
    assert result.warnings[0].startswith("No variable given as U= may be negative")


def test_adopt_absolute_stress_limit_is_accepted():
    def replace_rows(m):
        m.compression.deactivate()
        for i, k in m.stress:
            m.tension[i, k] = abs(m.stress[i, k]) * m.exists[i] <= m.strength[i] * m.exists[i]

    assert solve_to_result(build_adopted_model(apply_change=replace_rows)).objective == pytest.approx(33.5)


def add_row(relation):
    return lambda m: m.add_component("user_row", pyo.Constraint(expr=relation(m)))


def add_integer_areas(m):
    m.y = pyo.Var(m.area.index_set(), domain=pyo.NonNegativeIntegers)
    m.equilibrium = pyo.Constraint(m.area.index_set(), rule=lambda m, i: m.area[i] == 2 * m.y[i])


# Each expected optimum is that of the same change to a model from `build_model`.
LATER_CHANGES = {
    "load": lambda m: m.nodal_load[3, "x", 1].set_value(-30),
    "max_tension": lambda m: m.strength.store_values(10),
    "max_area": lambda m: m.max_size.store_values(10),
    "row on A": add_row(lambda m: m.area[1] + m.area[2] >= 6),
    "ranged row": add_row(lambda m: (4, m.area[5] - m.area[4], 9)),
    "excluded member": lambda m: m.exists[5].fix(0),
    "fixed area": lambda m: m.area[4].fix(2),
    "bound on sigma": lambda m: m.stress.setlb(-10),
    "max_degree": lambda m: m.degree_max[4].set_value(
        m.exists[2] + m.exists[3] + m.exists[5] <= 2 * m.joint[4]
    ),
    "heaviest truss": lambda m: m.volume.set_sense(pyo.maximize),
    "objective with a constant": lambda m: m.volume.set_value(2 * m.volume.expr - 1000),
    "add integer areas in blocks": add_integer_areas,
    "force times a binary": add_row(lambda m: m.force[2, 1] * m.exists[5] >= -40),
    "one of two areas": lambda m: m.add_component("sos", pyo.SOSConstraint(var=m.area, index=[1, 5], sos=1)),
}


@pytest.mark.parametrize("name", LATER_CHANGES)
def test_solve_change_after_adoption_returns_new_optimum(name):
    LATER_CHANGES[name](m := build_adopted_model())
    assert_optimum(m, CHANGES[name][1])


def test_solve_rules_deactivated_after_adoption_are_not_enforced():
    m, reference = build_adopted_model(name="grid-2x2"), pyomo_truss.build_model(load_truss("grid-2x2"))
    for rows in (m.degree_min, m.crossing, reference.degree_lower, reference.no_crossing):
        rows.deactivate()
    assert assert_optimum(m, solve_to_result(reference).objective).objective < 7890


@pytest.mark.parametrize(
    ("message", "change"),
    [
        (r"\(10\) for member 4, case 1: the row is missing", lambda m: m.hooke[4, 1].deactivate()),
        (
            r"\(11\) for member 1, case 1",
            lambda m: m.force_law[1, 1].set_value(m.force[1, 1] == m.stress[1, 1]),
        ),
        (
            r"\(9\) for member 1, case 1",
            lambda m: m.tension[1, 2].set_value(m.stress[1, 2] * m.exists[1] <= 4),
        ),
        (r"\(16\) for member 1", pyo.TransformationFactory("core.relax_integer_vars").apply_to),
        ("A= has a variable that was deleted", lambda m: m.del_component("area")),
        ("'user_row' is nonlinear", add_row(lambda m: m.area[1] * m.area[2] >= 1)),
        ("'user_row' is nonlinear", add_row(lambda m: pyo.sqrt(m.area[1]) >= 1)),
        ("'volume' is nonlinear", lambda m: m.volume.set_value(m.area[1] ** 2)),
        ("has: none", lambda m: m.volume.deactivate()),
    ],
)
def test_solve_invalid_change_after_adoption_raises(message, change):
    change(m := build_adopted_model())
    with pytest.raises(pyomo_truss.ModelError, match=message):
        solve(m)


def test_solve_infeasible_user_row_is_named():
    result = solve_to_result(
        build_adopted_model(apply_change=add_row(lambda m: m.area[3] + m.area[5] + m.area[4] <= 1))
    )
    assert result.status == "infeasible"
    assert "without the constraint 'user_row'" in result.message


def test_solve_constant_row_is_checked_with_tolerance():
    m = build_adopted_model()
    m.budget = pyo.Var()
    m.budget.fix(0.1 + 0.2)
    m.user_row = pyo.Constraint(expr=m.budget <= 0.3)
    assert solve_to_result(m).status == "optimal"
    m.budget.fix(0.4)
    assert solve_to_result(m).status == "infeasible"


@pytest.mark.parametrize("copy_model", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_copy_of_adopted_model_stays_adopted(copy_model):
    copy = copy_model(original := build_adopted_model(build_constraint_list_model))
    copy.z[5].fix(0)
    assert solve_to_result(copy).objective == pytest.approx(34.5)
    assert copy.x[1].value is not None
    assert original.x[1].value is None


def test_resume_adopted_model_supports_deferred_loading(tmp_path):
    options = {"checkpoint": tmp_path / "search", "load_solutions": False}
    assert solve_to_result(build_adopted_model(name="grid-2x2"), node_limit=2, **options).status != "optimal"
    results = solve(m := build_adopted_model(name="grid-2x2"), resume=True, **options)
    assert m.area[1].value is None
    m.solutions.load_from(results)
    assert (pyo.value(m.volume), find_violated_components(m)) == (pytest.approx(7900), [])
    m.nodal_load[9, "y", "tip"] = -900
    with pytest.raises(pyomo_truss.ProblemError, match="differs in its loads"):
        solve(m, resume=True, **options)


def test_audit_uncopied_user_row_withholds_design(monkeypatch):
    m = build_adopted_model(apply_change=add_row(lambda m: m.area[1] >= 3))
    monkeypatch.setattr(proxy_model.ComponentCopier, "copy_rows", lambda *_: None)
    result = solve_to_result(m)
    assert (result.status, m.area[1].value) == ("unknown", None)
    assert "violates 'user_row'" in result.message


EXTENSIONS = {
    "required": ({"members": {4: {"required": True}}, "min_area": 1}, "required for member 4"),
    "groups": ({"members": {1: {"group": 1}, 3: {"group": 1}}}, "group for members 3 and 1"),
    "buckling_limit": ({"buckling_factor": 2}, "buckling_factor for member 1, case 1"),
    "displacement_limit": ({"nodes": {4: {"max_displacement": (None, 12)}}}, "max_displacement at node 4, y"),
    "min_angle": ({"rules": {"min_angle": 50}}, "min_angle for members"),  # The truss is infeasible.
    "mirror": ({"rules": {"mirror": {"y": 0.5}}}, "mirror for members 1 and 3"),
    "equilibrium": ({"gravity": (0, -0.1), "resistance_factor": 0.9}, r"\(12\) at node 3"),
}


@pytest.mark.parametrize("component_name", EXTENSIONS)
@pytest.mark.long
def test_adopt_extension_key_requires_its_rows(component_name):
    keys, message = EXTENSIONS[component_name]
    m = build_five_bar(**keys)
    expected = solve_to_result(m)
    variables = {name: m.component(name) for name in ("A", "y", "N", "sigma", "U", "x")}
    pyomo_truss.adopt(m, m.truss, **variables)
    result = solve_to_result(m)
    assert result.status == expected.status
    assert (result.objective or 0) == pytest.approx(expected.objective or 0, rel=1e-4)
    m.component(component_name).deactivate()
    with pytest.raises(pyomo_truss.ModelError, match=message):
        pyomo_truss.adopt(m, m.truss, **variables)


@pytest.mark.parametrize(
    ("message", "change"),
    [
        ("'force' has no entry 1; its first is", lambda m: {"A": m.force}),
        ("sigma= takes a Var indexed by member and case, and this str is not one", lambda m: {"sigma": "s"}),
        ("'max_size' is not one", lambda m: {"A": m.max_size}),
        ("given as both N= and sigma=", lambda m: {"sigma": m.force}),
        ("is of another model", lambda m: {"A": build_five_bar().A}),
    ],
)
def test_adopt_invalid_variable_argument_raises(message, change):
    m, variables = build_paper_model(truss := load_truss("five-bar"))
    with pytest.raises(pyomo_truss.ModelError, match=message):
        pyomo_truss.adopt(m, truss, **variables | change(m))


def test_adopt_unsupported_argument_raises_problem_error():
    m, variables = build_paper_model(truss := load_truss("five-bar"))
    catalogue = build_five_bar(areas=(1, 20), max_area=None).truss
    stable = replace(build_five_bar(min_area=1).truss, require_stable=True)
    for message, *arguments in (
        ("takes a ConcreteModel", truss, m),
        ("takes a Truss", m, "five-bar.json"),
        ("catalogue", m, catalogue),
        ("require_stable", m, stable),
    ):
        with pytest.raises(pyomo_truss.ProblemError, match=message):
            pyomo_truss.adopt(*arguments, **variables)


def test_manual_example_runs_and_quotes_actual_message(monkeypatch):
    monkeypatch.chdir(ROOT)
    program, message, second_program = re.findall(
        r"```\w+\n(.*?)\n```", Path("docs/own-model.md").read_text("utf-8"), re.S
    )
    exec(f"{program}\n{second_program}", {})
    with pytest.raises(pyomo_truss.ModelError) as error_info:
        exec(program.replace("-50", "50", 1), {})
    assert str(error_info.value) == message


def test_build_proxy_model_copies_suffixes():
    m = build_adopted_model()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.priority = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.priority[m.exists[4]] = 7
    reference = proxy_model.build_proxy_model(m).model
    assert dict(zip(map(str, reference.priority), reference.priority.values(), strict=True)) == {"y[4]": 7}
    assert any("'dual' is ignored" in warning for warning in solve_to_result(m).warnings)


def test_solve_adopted_model_is_matched_again_only_after_change(monkeypatch):
    m = build_adopted_model()
    monkeypatch.setattr(proxy_model, "match_equations", spy := Mock(wraps=proxy_model.match_equations))
    assert_optimum(m, 33.5)
    assert_optimum(m, 33.5)
    assert spy.call_count == 0
    for load in m.nodal_load.values():
        load.set_value(0.9 * load.value)
    assert solve_to_result(m).objective < 33
    assert spy.call_count == 1


@pytest.mark.parametrize("is_chain_complete", [True, False])
def test_adopt_group_stated_as_chain_needs_every_link(is_chain_complete):
    truss = load_truss("five-bar")
    truss = replace(truss, members=[replace(member, group="all") for member in truss.members])
    m, variables = build_paper_model(truss)
    m.chain = pyo.ConstraintList()
    for i in range(1, 5 if is_chain_complete else 4):
        m.chain.add(m.area[i] == m.area[i + 1])
        m.chain.add(2 * m.exists[i + 1] == 2 * m.exists[i])
    with (
        nullcontext() if is_chain_complete else pytest.raises(pyomo_truss.ModelError, match="members 5 and 1")
    ):
        pyomo_truss.adopt(m, truss, **variables)
