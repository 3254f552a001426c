"""The banded analysis and the sensitivities that sizing uses agree with the accurate analysis."""

import threading
from math import inf

import numpy as np
import pytest

import pyomo_truss
from benchmarks import problems
from pyomo_truss.mechanics import static
from pyomo_truss.model.compile.compiler import compile_model
from pyomo_truss.solver.core.feasibility import verify_candidate
from pyomo_truss.solver.core.statistics import WorkCounter
from pyomo_truss.solver.sizing.fixed_layout import FixedLayout
from pyomo_truss.solver.sizing.groups import SizingGroups
from pyomo_truss.solver.sizing.resizing import Resizer, Sizing
from pyomo_truss.solver.sizing.section_milp import SectionMILP


def compile_benchmark(name):
    return compile_model(pyomo_truss.build_model(problems.load(name)))


def create_full_layout(problem):
    """Return the layout with every member, and the sizing with the maximum areas."""
    groups = SizingGroups(problem, problem.box)
    values = np.ones(problem.size)
    values[problem.area] = problem.max_area
    sizing = Sizing.from_values(groups, values)
    return FixedLayout(groups, sizing.active, WorkCounter(threading.Event())), sizing


def test_solve_static_banded_path_matches_dense_solve():
    problem = compile_benchmark("two-hundred-bar-30").problem
    equilibrium = problem.equilibrium.toarray()
    stiffness = np.random.default_rng(0).uniform(1, 100, len(problem.area))
    assert static._solve_by_band(equilibrium, stiffness, problem.loads) is not None
    solution = static.solve_static(equilibrium, stiffness, problem.loads, np.zeros_like(problem.loads))
    expected = np.linalg.solve(equilibrium * stiffness @ equilibrium.T, problem.loads)
    assert solution.displacements == pytest.approx(expected, rel=1e-8, abs=1e-12)


def test_find_mechanisms_large_truss_with_dangling_node_finds_one():
    problem = compile_benchmark("two-hundred-bar-30").problem
    equilibrium = problem.equilibrium.toarray()
    removed_members = np.flatnonzero((problem.ends == 0).any(axis=1))[1:]
    assert len(static.find_mechanisms(equilibrium)) == 0
    assert len(static.find_mechanisms(np.delete(equilibrium, removed_members, axis=1))) == 1


@pytest.mark.parametrize(
    ("name", "optimum"), [("tower-25", 545.16), ("eighteen-bar-buckling", 6430.5), ("tower-72-32", 385.54)]
)
def test_resizer_from_maximum_areas_ends_near_optimum(name, optimum):
    compiled = compile_benchmark(name)
    layout, sizing = create_full_layout(compiled.problem)
    sizing = Resizer(layout).resize(sizing, iteration_limit=12, tolerance=1e-5)
    design = verify_candidate(
        compiled.problem, sizing.create_candidate(layout, np.zeros(compiled.problem.size)), inf
    )
    assert 0.9999 * optimum < design.objective * compiled.objective_scale < 1.05 * optimum


def test_section_milp_change_of_one_member_predicts_exact_response():
    problem = compile_benchmark("ten-bar-42").problem
    layout, sizing = create_full_layout(problem)
    milp = SectionMILP(layout, sizing, np.zeros(problem.size), free=np.array([2]), radius=inf)
    solution = np.zeros(len(milp.integer))
    solution[5] = 1
    solution[-1] = milp.program.rows.matrix[[-1]].toarray()[0, 5]  # The last row defines the size change.
    changed, predicted = milp.decode(solution)
    assert changed.size[2] < 0.7 * sizing.size[2]
    assert predicted == pytest.approx(changed.create_candidate(layout, predicted), abs=1e-6)
