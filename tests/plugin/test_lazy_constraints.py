"""The option `lazy_constraints`, and the error for a model that changes during a solve."""

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_truss
from pyomo_truss import ModelError, ProblemError
from tests import oracle
from tests.adoption.student_models import build_paper_model
from tests.random_trusses import generate_extended
from tests.solving import (
    assert_optimum,
    build_five_bar,
    get_existing_members,
    get_variable_values,
    load_model,
    load_truss,
    solve_to_result,
)


def mark_long(*values):
    return [pytest.param(value, marks=pytest.mark.long) for value in values]


def create_separator(create_rows):
    """Return a function for `lazy_constraints` that yields the violated inequalities of `create_rows`."""

    def separate(m):
        for row in create_rows(m):
            left, right = map(pyo.value, row.args)
            if left > right + 1e-5 * max(abs(left), abs(right), 1e-3):
                yield row

    return separate


def exclude_layout(m):
    return sum(1 - y if y.value > 0.5 else y for y in m.y.values()) >= 1


def build_with_own_variables():
    m = build_five_bar(min_area=1)
    m.spare = pyo.Var(bounds=(0, 3))
    m.switch = pyo.Var(domain=pyo.Binary)
    return m


def list_component_names(m):
    return [component.name for component in m.component_objects()]


ROWS = {
    "y": lambda m: [m.y[4] >= 1],
    "x": lambda m: [m.x[3] + m.y[4] >= 2],
    "A": lambda m: [area <= 8 for area in m.A.values()],
    "N": lambda m: [m.N[5, 1] <= 60],
    "sigma": lambda m: [stress <= 3 for stress in m.sigma.values()],
    "U": lambda m: [sign * m.U[index] <= 8 for index in m.equilibrium for sign in (1, -1)],
    "own": lambda m: [m.objective.expr + m.spare + 2 * m.switch >= 45],
}


@pytest.mark.parametrize("name", ["y", "own", *mark_long("x", "A", "N", "sigma", "U")])
def test_lazy_constraints_any_variable_matches_rows_stated_up_front(name):
    reference = build_with_own_variables()
    reference.rows = pyo.ConstraintList(rule=ROWS[name](reference))
    expected = solve_to_result(reference)
    m = build_with_own_variables()
    component_names = list_component_names(m)
    assert_optimum(m, expected.objective, lazy_constraints=create_separator(ROWS[name]))
    assert list(create_separator(ROWS[name])(m)) == []
    assert list_component_names(m) == component_names
    assert expected.objective > 33.6


@pytest.mark.parametrize("seed", [0, *mark_long(*range(1, 6))])
def test_lazy_constraints_excluded_layouts_matches_enumeration(seed, monkeypatch):
    truss, optimum = generate_extended(seed, ("areas",))
    i, j, *_ = optimum.areas
    layouts = [
        members
        for members in oracle.iterate_layouts(truss)
        if not {member.id for member in members} >= {i, j}
    ]
    monkeypatch.setattr(oracle, "iterate_layouts", lambda _: layouts)
    expected = oracle.find_lightest(truss)
    separate = create_separator(lambda m: [m.y[i] + m.y[j] <= 1])
    result = solve_to_result(pyomo_truss.build_model(truss), lazy_constraints=separate)
    assert result.status == ("optimal" if expected.areas else "infeasible")
    assert result.objective == (pytest.approx(expected.weight, rel=2e-4) if expected.areas else None)


@pytest.mark.parametrize(
    "options",
    [
        {"warmstart": True},
        {"pool_size": 2},
        *mark_long({"strategy": "paper"}, {"threads": 2}, {"lp_solver": "builtin"}),
    ],
    ids=str,
)
def test_lazy_constraints_any_source_reports_only_accepted_designs(options):
    m = build_five_bar(min_area=0.5)
    rejected_layout = list(solve_to_result(m).areas)  # This also loads the warm start.
    reference = m.clone()
    reference.cut = pyo.Constraint(expr=exclude_layout(reference))
    expected = solve_to_result(reference, **options | {"threads": 1})
    accepted_objectives = []
    events = []

    def separate(m):
        if get_existing_members(m) == rejected_layout:
            return exclude_layout(m)
        accepted_objectives.append(pyo.value(m.objective))
        return None

    result = solve_to_result(m, lazy_constraints=separate, callback=events.append, **options)
    assert result.status == expected.status
    assert [design.objective for design in (result, *result.alternatives)] == pytest.approx(
        [design.objective for design in (expected, *expected.alternatives)], rel=2e-4
    )
    for report in (result, *result.alternatives, *result.history, *events):
        assert report.objective is None or pytest.approx(report.objective) in accepted_objectives
    assert [event.event for event in events if event.event in ("start", "end")] == ["start", "end"]


def test_lazy_constraints_adopted_model_in_contrib_interface_returns_optimum():
    truss = load_truss("five-bar")
    m, variables = build_paper_model(truss)
    pyomo_truss.adopt(m, truss, **variables)
    reference = build_five_bar()
    reference.rows = pyo.ConstraintList(rule=ROWS["A"](reference))
    separate = create_separator(lambda _: [area <= 8 for area in variables["A"].values()])
    results = SolverFactory("truss_bnb").solve(m, lazy_constraints=separate, threads=1)
    assert results.incumbent_objective == pytest.approx(solve_to_result(reference).objective, rel=2e-4)
    assert list(separate(m)) == []


@pytest.mark.long
def test_lazy_constraints_every_layout_rejected_is_infeasible_and_keeps_values():
    m = build_five_bar()
    m.A[1].value = 7
    old_values = get_variable_values(m)
    result = solve_to_result(m, lazy_constraints=exclude_layout)
    assert result.status == "infeasible"
    assert "lazy_constraints" in result.message
    assert get_variable_values(m) == old_values
    assert_optimum(m, 33.5)


@pytest.mark.long
def test_lazy_constraints_node_limit_covers_all_rounds():
    result = solve_to_result(load_model("grid-3x2"), lazy_constraints=exclude_layout, node_limit=5)
    assert (result.status, result.ending, result.objective) == ("unknown", "node_limit", None)
    assert result.stats.tree_nodes <= 5


def test_lazy_constraints_stopped_after_rejection_returns_accepted_design():
    m = build_five_bar()
    for area in m.A.values():
        area.value = 19
    rejections = []

    def separate(m):
        if pyo.value(m.objective) < 60:
            rejections.append(row := m.objective.expr >= 61)
            return row
        return None

    result = solve_to_result(
        m, lazy_constraints=separate, warmstart=True, callback=lambda _: bool(rejections)
    )
    assert result.ending == "interrupted"
    assert result.lower_bound <= 61 < result.objective


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda m: m.A[1] * m.A[2] <= -1, "is not linear"),
        (lambda m: m.A[1] <= 1e6, "does not violate"),
        (lambda m: m.objective.expr >= 40 if pyo.value(m.objective) < 40.1 else None, "does not violate"),
        (lambda m: True, "returned True, but must return constraint expressions"),
        (lambda m: False, "returned False, but must return constraint expressions"),
        (lambda m: [m.A[1].value <= -1], "returned False"),
        (lambda m: m.A[1] + 1, r"returned A\[1\] \+ 1, but must"),
        (lambda m: m.A[1] < -1, "must use <=, >= or =="),
        (lambda m: m.clone().A[1] <= -1, "not in the model being solved"),
        (lambda m: m.y[1].fix(1), "'y' was changed inside the function of option lazy_constraints"),
    ],
)
def test_lazy_constraints_invalid_function_raises_and_restores_model(function, message):
    m = build_five_bar()
    old_state = list_component_names(m), get_variable_values(m)
    with pytest.raises(ModelError, match=message):
        solve_to_result(m, lazy_constraints=function)
    assert (list_component_names(m), get_variable_values(m)) == old_state


def test_lazy_constraints_exception_propagates_and_restores_model():
    m = build_five_bar()
    old_state = list_component_names(m), get_variable_values(m)
    functions = [exclude_layout]
    with pytest.raises(IndexError, match="pop from empty list"):
        solve_to_result(m, lazy_constraints=lambda m: functions.pop()(m))
    assert (list_component_names(m), get_variable_values(m)) == old_state


@pytest.mark.parametrize("name", ["checkpoint", "scheduler"])
def test_lazy_constraints_unsupported_option_raises(name, tmp_path):
    with pytest.raises(ProblemError, match=f"lazy_constraints cannot go with option {name}"):
        solve_to_result(build_five_bar(), lazy_constraints=exclude_layout, **{name: str(tmp_path / "x")})


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("cuts", lambda m: m.cuts.add(m.y[1] <= 0)),
        ("y", lambda m: m.y[1].fix(0)),
        ("A", lambda m: m.A[1].setub(1)),
        ("max_area", lambda m: m.max_area[1].set_value(1)),
        ("objective", lambda m: m.objective.set_value(m.A[1])),
    ],
)
def test_callback_changes_model_raises(name, change):
    m = build_five_bar()
    m.cuts = pyo.ConstraintList()
    with pytest.raises(ModelError, match=f"'{name}' was changed inside .* callback, .* lazy_constraints"):
        solve_to_result(m, callback=lambda _: change(m) is False)


def test_callback_and_lazy_constraints_with_a_limit_that_has_no_rows_solve():
    result = solve_to_result(
        load_model("braced-bay"), callback=lambda _: None, lazy_constraints=lambda _: None
    )
    assert (result.status, result.objective) == ("optimal", pytest.approx(922.9436))
