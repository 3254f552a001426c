"""Each relaxation alone against the oracle. No heuristic runs that could hide an invalid cut."""

from dataclasses import replace
from math import ceil
from random import Random

import pyomo.environ as pyo
import pytest

import pyomo_truss
from pyomo_truss.problem.truss import Load, Node
from tests import oracle, random_trusses, solving
from tests.solver import forcing, redundant

HEURISTICS = ["stress_ratio", "growth", "tabu_search", "annealing", "section_milp"]
TOLERANCE = 1e-5
SEED_COUNTS = {
    "test_relaxation_on_redundant_truss_matches_oracle": (1, 20),
    "test_relaxation_with_user_rows_and_objectives_matches_oracle": (1, 8),
    "test_relaxation_with_catalogue_and_another_key_matches_enumeration": (1, 3),
}


def pytest_generate_tests(metafunc):
    is_exhaustive = metafunc.config.getoption("--exhaustive")
    if counts := SEED_COUNTS.get(metafunc.function.__name__):
        metafunc.parametrize("seed", range(1, 1 + counts[is_exhaustive]))
    for argument, choices in {
        "key": (["gravity"], [key for key in random_trusses.KEYS if key != "areas"]),
        "name": (["bound on sigma", "A + y", "A = A", "z = y", "a cost on N", "an integer"], [*ROWS, *COSTS]),
    }.items():
        if argument in metafunc.fixturenames:
            metafunc.parametrize(argument, choices[is_exhaustive])


def assert_valid_optimum(truss, model, known_objective):
    """Solve with each relaxation. No bound may be beyond `known_objective`, the objective of a design."""
    sign = 1 if model.objective.is_minimizing() else -1
    for relaxation, parameters in forcing.PARAMETERS.items():
        for variable in model.component_data_objects(pyo.Var):
            variable.value = variable.value if variable.fixed else None
        results = solving.solve(model, without=HEURISTICS, parameters=parameters)
        result = pyomo_truss.result_of(results)
        bound = results.problem.lower_bound if sign > 0 else results.problem.upper_bound
        assert result.status == "optimal", relaxation
        assert sign * (bound - known_objective) <= TOLERANCE * abs(known_objective)
        assert oracle.find_violations(truss, result.areas, TOLERANCE, result.sections) == []
        assert solving.find_violated_components(model) == []


@pytest.mark.parametrize("kind", redundant.KINDS)
def test_relaxation_on_redundant_truss_matches_oracle(kind, seed):
    truss, designs = redundant.generate_truss_with_designs(seed, kind, has_self_weight=seed % 3 == 0)
    known_objective = (
        designs[0].weight if kind == "mixed" else min(designs[0].weight, oracle.find_lightest(truss).weight)
    )
    assert_valid_optimum(truss, pyomo_truss.build_model(truss), known_objective)


def test_spatial_branching_on_unbounded_stresses_terminates():
    """One load case checks only the deflection of one node, so branching on areas alone never ends."""
    truss, _ = redundant.generate_truss_with_designs(3, "mixed", has_self_weight=True)
    result = solving.solve_to_result(pyomo_truss.build_model(truss), without=HEURISTICS, node_limit=100)
    assert result.status == "optimal" and result.objective == pytest.approx(4.932063, rel=1e-4)


def _create_bound_rule(name):
    def create_rows(v, select, target, lightest):
        key = select(name)
        limit, excluded = getattr(target, name)[key], getattr(lightest, name)[key]
        sign = 1 if excluded > limit else -1
        return [sign * getattr(v, name)[key] <= sign * limit + 1e-4 * abs(limit)]

    return create_rows


def _create_sum_rule(first, second):
    def create_rows(v, select, target, lightest):
        first_key, second_key = select(first), select(second)
        body, limit, excluded = (
            getattr(source, first)[first_key] + 0.7 * getattr(source, second)[second_key]
            for source in (v, target, lightest)
        )
        sign = 1 if excluded > limit else -1
        return [sign * body <= sign * limit + 1e-4 * abs(limit)]

    return create_rows


def _create_tie_rule(first, second):
    def create_rows(v, select, target, lightest):
        first_key, second_key = select(first), select(second)
        left, right = getattr(target, first)[first_key], getattr(target, second)[second_key]
        if first == "A" and left and right:
            return [right * v.A[first_key] == left * v.A[second_key]]
        return [getattr(v, first)[first_key] == getattr(v, second)[second_key]] * (left == right)

    return create_rows


# The design `target` satisfies each row. `v` is the model or a design.
ROWS = {
    **{f"bound on {name}": _create_bound_rule(name) for name in ("A", "N", "sigma", "U")},
    **{f"{a} + {b}": _create_sum_rule(a, b) for a, b in [("N", "z"), ("A", "y"), ("U", "U"), ("sigma", "N")]},
    **{f"{a} = {b}": _create_tie_rule(a, b) for a, b in [("A", "A"), ("z", "z"), ("z", "y")]},
}
# Terms that are added to the weight. `steps` is a user's integer, at least twice the first area.
COSTS = {
    "a negative cost": lambda v, select: -8 * v.A[select("A")] - 2 * v.z[select("z")],
    "a cost on N": lambda v, select: 2 * v.N[select("N")],
    "a cost on U": lambda v, select: 100 * v.U[select("U")],
    "an integer": lambda v, select: 1.5 * (v.steps if hasattr(v, "steps") else ceil(2 * v.A[1])),
}


@pytest.mark.long
def test_relaxation_with_user_rows_and_objectives_matches_oracle(name, seed):
    rng = Random(f"{name} {seed}")
    truss, designs = redundant.generate_truss_with_designs(
        seed + rng.randrange(3), rng.choice(["areas", "sections", "mixed"])
    )
    model = pyomo_truss.build_model(truss)
    target = rng.choice(designs[1:])

    def create_selector(number):
        choice = Random(f"{name} {seed} {number}").choice
        return lambda family: choice(list(getattr(target, family)))

    def create_user_rows(v):
        selectors = map(create_selector, range(3 * (name in ROWS)))
        return [row for select in selectors for row in ROWS[name](v, select, target, designs[0])]

    def compute_user_cost(v):
        return COSTS[name](v, create_selector(0)) if name in COSTS else 0

    model.user_rows = pyo.ConstraintList()
    for row in create_user_rows(model):
        model.user_rows.add(row)
    if name == "an integer":
        model.steps = pyo.Var(domain=pyo.NonNegativeIntegers)
        model.user_rows.add(model.steps >= 2 * model.A[1])
    sign = rng.choice([1, -1])
    if name == "a cost on U":  # A mechanism's displacements would be unbounded.
        for index in target.U:
            limit = 2 * max(abs(design.U[index]) for design in designs) + 0.01
            model.U[index].bounds = (
                max(model.U[index].lb or -limit, -limit),
                min(model.U[index].ub or limit, limit),
            )
    model.objective.set_value(sign * (model.objective.expr + compute_user_cost(model)))
    model.objective.sense = pyo.minimize if sign > 0 else pyo.maximize
    known_objective = min(
        design.weight + compute_user_cost(design) for design in designs if all(create_user_rows(design))
    )
    assert_valid_optimum(truss, model, sign * known_objective)


def test_relaxation_with_catalogue_and_another_key_matches_enumeration(key, seed):
    truss, enumerated = random_trusses.generate_extended(seed, ("areas", key))
    assert_valid_optimum(truss, pyomo_truss.build_model(truss), enumerated.weight)


def test_stress_required_of_member_between_supports_is_infeasible():
    truss, _ = redundant.generate_truss_with_designs(0, "areas")
    members = [replace(member, required=True) for member in truss.members]
    between_supports = replace(members[0], id="idle", ends=("n2", "n3"), group=None)
    model = pyomo_truss.build_model(replace(truss, members=[*members, between_supports]))
    model.demand = pyo.Constraint(expr=model.sigma["idle", "c0"] >= 1)
    assert solving.solve_to_result(model).status == "infeasible"


def test_force_just_below_section_capacity_does_not_stall_the_search():
    """The LP assigns a tiny fraction to the next smaller section, which no branching removes."""
    truss, designs = redundant.generate_truss_with_designs(4, "areas")
    hanger = replace(
        truss.members[-1],
        id="hanger",
        ends=("top", "end"),
        group=None,
        areas=(1.4, 1.5, 3.0),
        min_area=0.0,
        max_area=None,
    )
    nodes = [*truss.nodes, Node("top", (9.0, 1.0), "xy"), Node("end", (9.0, 0.0), "x")]
    load = Load("end", (0.0, -15 * (1 - 5e-7)))
    cases = [replace(case, loads=[*case.loads, load]) for case in truss.load_cases]
    model = pyomo_truss.build_model(
        replace(truss, nodes=nodes, members=[*truss.members, hanger], load_cases=cases)
    )
    solving.assert_optimum(model, designs[0].weight + 1.5, without=[*HEURISTICS, "area_cuts"])
