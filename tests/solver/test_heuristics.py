"""The primal heuristics: their designs without a tree search, user constraints, and determinism."""

from dataclasses import replace
from functools import cache
from math import inf

import pyomo.environ as pyo
import pytest

import pyomo_truss
from benchmarks import problems
from pyomo_truss.backends.milp import solve_milp
from pyomo_truss.backends.registry import create_lp_factory, create_nlp_factory, get_default_nlp
from pyomo_truss.model.compile.compiler import compile_model
from pyomo_truss.solver.core.feasibility import verify_candidate
from pyomo_truss.solver.core.settings import Settings
from pyomo_truss.solver.heuristics.portfolio import HEURISTIC_FACTORIES
from pyomo_truss.solver.search.heuristic_scheduler import HeuristicPayload
from pyomo_truss.solver.search.tasks import Task
from pyomo_truss.solver.search.worker import Worker
from tests import solving


@cache
def compile_benchmark(name):
    return compile_model(pyomo_truss.build_model(problems.load(name)))


def run_heuristics(compiled, names, start=None, work_units=0.1):
    """Return the incumbent after one task of each heuristic. The limit is in work units, not seconds."""
    worker = Worker(
        compiled.problem,
        Settings(create_lp_factory("highs"), create_nlp_factory(get_default_nlp()), solve_milp),
    )
    designs = (start,) if start else ()
    for task_id, name in enumerate(names):
        result = worker.run(Task(task_id, designs, 0, 60, work_units, payload=HeuristicPayload(name)))
        assert (result.payload, result.statistics.tree_nodes) == (None, 0)
        designs = result.designs
    return next(iter(designs), None)


def compute_checked_objective(compiled, design):
    """Return the objective in the user's units, after asserting that `check` accepts the design."""
    values = compiled.to_user_units(design.values)[compiled.problem.area]
    areas = {member.id: area for member, area in zip(compiled.truss.members, values, strict=True) if area}
    assert pyomo_truss.check(compiled.truss, areas) == []
    return design.objective * compiled.objective_scale


@pytest.mark.parametrize(
    "name", ["bridge", "mast", "layout-tubes", "layout-300", "space-frame", "michell-4-4-1-1"]
)
@pytest.mark.long
def test_growth_alone_is_near_best_known_objective(name):
    design = run_heuristics(compile_benchmark(name), ["growth"])
    assert (
        compute_checked_objective(compile_benchmark(name), design)
        < 1.15 * problems.REFERENCES[name]["objective"]
    )


@pytest.mark.parametrize("name", ["layout-300", "layout-tubes", "michell-5-4-1-1-stable", "michell-5-4-1-1"])
@pytest.mark.long
def test_tabu_search_alone_is_near_best_known_objective(name):
    design = run_heuristics(compile_benchmark(name), ["tabu_search"], work_units=0.6)
    assert (
        compute_checked_objective(compile_benchmark(name), design)
        < 1.03 * problems.REFERENCES[name]["objective"]
    )


@pytest.mark.parametrize("name", ["ten-bar-42", "tower-25-30", "tower-72-32"])
def test_section_milp_classic_problems_reaches_published_weight(name):
    design = run_heuristics(compile_benchmark(name), ["growth", *["section_milp"] * 4], work_units=0.01)
    assert compute_checked_objective(compile_benchmark(name), design) == pytest.approx(
        problems.REFERENCES[name]["objective"], rel=1e-3
    )


@pytest.mark.parametrize("heuristic", HEURISTIC_FACTORIES)
def test_heuristic_from_maximum_areas_improves_objective(heuristic):
    compiled = compile_benchmark("michell-3-4-1-1")
    candidate = compiled.problem.integer * 1.0
    candidate[compiled.problem.area] = compiled.problem.max_area
    start = verify_candidate(compiled.problem, candidate, inf)
    design = run_heuristics(compiled, [heuristic], start)
    assert compute_checked_objective(compiled, design) < 0.95 * compute_checked_objective(compiled, start)


def limit_member_count(model, max_count):
    model.count = pyo.Var(domain=pyo.Integers, bounds=(0, max_count))
    model.count_definition = pyo.Constraint(expr=sum(model.y.values()) == model.count)


def limit_section_count(model, max_count):
    model.is_section_used = pyo.Var(range(10), domain=pyo.Binary)
    model.section_usage = pyo.Constraint(
        list(model.z), rule=lambda model, i, j: model.z[i, j] <= model.is_section_used[j]
    )
    model.section_limit = pyo.Constraint(expr=sum(model.is_section_used.values()) <= max_count)


@pytest.mark.parametrize(
    ("name", "add_limit", "max_count"),
    [("michell-4-4-1-1-stable", limit_member_count, 16), ("mast", limit_section_count, 2)],
)
def test_heuristics_with_user_rows_and_integers_satisfy_them(name, add_limit, max_count):
    model = pyomo_truss.build_model(problems.load(name))
    add_limit(model, max_count)
    compiled = compile_model(model)
    design = run_heuristics(compiled, ["growth", "annealing"], work_units=0.4)
    for variable, value in zip(compiled.variables, compiled.to_user_units(design.values), strict=True):
        variable.set_value(value, skip_validation=True)
    assert all(
        row.slack() > -1e-9
        for row in (
            model.count_definition if add_limit is limit_member_count else model.section_usage
        ).values()
    )
    assert (
        model.count.value <= max_count
        if add_limit is limit_member_count
        else model.section_limit.slack() >= 0
    )
    assert compute_checked_objective(compiled, design) > 1.01 * problems.REFERENCES[name]["objective"]


def test_growth_with_displacement_objective_minimises_it():
    model = solving.load_model("ten-bar-stress")
    model.weight_limit = pyo.Constraint(expr=model.objective.expr <= 5000)
    model.objective.set_value(-model.U[2, "y", model.cases.first()])
    compiled = compile_model(model)
    design = run_heuristics(compiled, ["growth"])
    # The fully stressed design has a displacement above 7.
    assert compute_checked_objective(compiled, design) < 2.1


def test_growth_with_self_weight_finds_feasible_design():
    truss = problems.load("mast")
    with_gravity = replace(
        truss, load_cases=[replace(case, gravity=(0, 0, -200)) for case in truss.load_cases]
    )
    compiled = compile_model(pyomo_truss.build_model(with_gravity))
    assert 1850 < compute_checked_objective(compiled, run_heuristics(compiled, ["growth"])) < 4000


def test_search_with_heuristics_on_one_thread_is_deterministic():
    first, second = (
        solving.solve_to_result(pyomo_truss.build_model(problems.load("michell-5-4-1-1")), node_limit=3)
        for _ in range(2)
    )
    assert first.history[1].tree_nodes == 0 and first.history[1].objective
    assert (first.areas, first.bound, first.stats.lp_solves) == (
        second.areas,
        second.bound,
        second.stats.lp_solves,
    )
