"""Shared helpers for the tests of the model and the solver."""

from dataclasses import replace
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.repn import generate_standard_repn

import pyomo_truss

ROOT = Path(__file__).parents[1]
TOLERANCE = 1e-5


def load_truss(name, **changes):
    return replace(pyomo_truss.load(ROOT / "models" / f"{name}.json"), **changes)


def load_model(name):
    return pyomo_truss.build_model(load_truss(name))


def build_five_bar(members=None, nodes=None, gravity=None, rules=None, **member_defaults):
    """Return the five-bar model. `members` and `nodes` map ids to overridden fields."""
    base = load_truss("five-bar")
    all_members = [
        replace(member, **{**member_defaults, **(members or {}).get(member.id, {})})
        for member in base.members
    ]
    all_nodes = [replace(node, **(nodes or {}).get(node.id, {})) for node in base.nodes]
    cases = [replace(case, gravity=gravity) for case in base.load_cases]
    rules = {"allow": ["default-modulus"]} | (rules or {})  # The paper's modulus is the default of 1.
    return pyomo_truss.build_model(
        replace(base, members=all_members, nodes=all_nodes, load_cases=cases, **rules)
    )


def solve(m, **options):
    """Solve on one thread. The time limit only prevents a hang."""
    return pyo.SolverFactory("truss_bnb").solve(m, **{"threads": 1, "time_limit": 60, **options})


def solve_to_result(m, **options):
    return pyomo_truss.result_of(solve(m, **options))


def get_existing_members(m):
    return [i for i in m.y if m.y[i].value > 0.5]


def get_variable_values(m):
    return {variable.name: variable.value for variable in m.component_data_objects(pyo.Var)}


def find_violated_components(m):
    """Return the names of the constraints, bounds and domains that the current values violate."""
    names = []
    for constraint in m.component_data_objects(pyo.Constraint, active=True):
        repn = generate_standard_repn(constraint.body)
        terms = [c * v.value for c, v in zip(repn.linear_coefs, repn.linear_vars, strict=True)]
        terms += [
            c * a.value * b.value for c, (a, b) in zip(repn.quadratic_coefs, repn.quadratic_vars, strict=True)
        ]
        if constraint.slack() < -TOLERANCE * (sum(map(abs, terms)) + abs(repn.constant)) - 1e-7:
            names.append(constraint.name)
    for variable in m.component_data_objects(pyo.Var):
        if (value := variable.value) is not None:
            lower, upper = (value if bound is None else bound for bound in variable.bounds)
            is_out_of_bounds = max(lower - value, value - upper) > TOLERANCE * abs(value) + 1e-8
            if is_out_of_bounds or (variable.is_integer() and value != round(value)):
                names.append(variable.name)
    return names


def assert_optimum(m, optimum, **options):
    """Assert that `m` solves to `optimum` with valid bounds, and that the loaded values are feasible."""
    results = solve(m, **options)
    pyo.assert_optimal_termination(results)
    (objective,) = m.component_data_objects(pyo.Objective, active=True)
    result, tolerance = pyomo_truss.result_of(results), TOLERANCE * abs(optimum) + 1e-8
    assert pyo.value(objective) == pytest.approx(optimum, rel=1.1e-4, abs=1e-7)
    assert pyo.value(objective) == pytest.approx(result.objective, rel=1e-9, abs=1e-9)
    assert results.problem.lower_bound - tolerance <= optimum <= results.problem.upper_bound + tolerance
    assert find_violated_components(m) == []
    return result
