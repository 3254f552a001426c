"""No technique changes an optimum, and no relaxation cuts off a design."""

import json
from functools import partial

import numpy as np
import pytest

import pyomo_truss
from pyomo_truss.solver.core.feasibility import verify_candidate
from pyomo_truss.solver.core.nodes import RelaxationKind, SearchNode
from pyomo_truss.solver.core.parameters import SearchParameters
from pyomo_truss.solver.core.settings import TECHNIQUES
from pyomo_truss.solver.heuristics.portfolio import HEURISTIC_FACTORIES
from pyomo_truss.solver.search.worker import Worker
from tests.solver.solve_requests import create_request
from tests.solving import ROOT, assert_optimum, build_five_bar, load_model

EXPECTED = json.loads((ROOT / "models" / "expected.json").read_text())


def build_five_bar_with_displacement_limit():
    return build_five_bar(nodes={node: {"max_displacement": (30, 30)} for node in (3, 4)})


def build_ten_bar_with_catalogue():
    return pyomo_truss.build_model(pyomo_truss.load(ROOT / "tests" / "data" / "format-1" / "catalogue.json"))


# For each technique, a problem that exercises it: either the name of a file in models/, whose optimum is in
# `EXPECTED`, or a pair of a function that builds the model and the optimum.
PROBLEMS = {
    "strong_branching": "grid-3x2",
    "lean_lp": "grid-3x2",
    "superposition": "grid-3x2",
    "lazy_rows": "michell-1x4-catalogue",
    "stress_ratio": "footbridge",
    "growth": "grid-3x3",
    "tabu_search": "grid-3x3",
    "annealing": "grid-3x3",
    "section_milp": (build_ten_bar_with_catalogue, 1841.8662),
    "buckling_splits": (partial(build_five_bar, buckling_factor=0.01, youngs_modulus=100.0), 34.5),
    "area_cuts": "michell-1x4-catalogue",
    "reduced_costs": "michell-1x4-catalogue",
    "energy": (build_five_bar_with_displacement_limit, 34.33333),
    "bound_tightening": "five-bar",
}


def solve_and_summarise(problem, without, parameters):
    """Assert that `problem` is solved to optimality, and return a summary that differs between searches.

    The summary has the counts of nodes, LP solves and NLP solves, and the objective of each incumbent.
    """
    if isinstance(problem, str):
        problem = partial(load_model, problem), EXPECTED[problem]["objective"]
    build, optimum = problem
    result = assert_optimum(build(), optimum, without=without, lp_solver="highs", parameters=parameters)
    objectives = [progress.objective for progress in result.history if progress.event == "design"]
    return result.stats.tree_nodes, result.stats.lp_solves, result.stats.nlp_solves, objectives


@pytest.mark.parametrize("technique", TECHNIQUES)
@pytest.mark.long
def test_solve_without_technique_changes_search_but_not_optimum(technique):
    disabled = []
    parameters = SearchParameters()
    if technique in HEURISTIC_FACTORIES:
        # A small `heuristic_ramp_work` makes the heuristic run before the search ends. The other heuristics
        # are disabled, so that they cannot find the same designs in its absence.
        parameters = SearchParameters(heuristic_ramp_work=0.03)
        disabled = [name for name in HEURISTIC_FACTORIES if name != technique]
    summary = solve_and_summarise(PROBLEMS[technique], disabled, parameters)
    assert summary != solve_and_summarise(PROBLEMS[technique], [*disabled, technique], parameters)


@pytest.mark.parametrize("name", ["grid-3x2", "five-bar", "michell-1x4-catalogue"])
def test_solve_without_all_techniques_proves_optimum(name):
    assert_optimum(load_model(name), EXPECTED[name]["objective"], without=list(TECHNIQUES))


@pytest.mark.parametrize("name", ["five-bar", "ten-bar-displacement", "eighteen-bar-buckling", "tower-25"])
def test_relax_with_bounds_around_design_keeps_it_and_converges_to_its_objective(name):
    rng = np.random.default_rng(0)
    request = create_request(name)
    processor = Worker(request.problem, request.settings).get_processor()
    problem = processor.problem
    columns = np.r_[problem.area, problem.stress.ravel()]
    for _ in range(5):
        candidate = np.where(problem.integer, 1.0, 0.0)
        factors = rng.uniform(0.8, 1, problem.size)[problem.tie_labels[problem.area]]
        candidate[problem.area] = problem.max_area * factors
        design = verify_candidate(problem, candidate, np.inf)
        for width in (1.0, 0.1, 0.0):
            box = problem.box.copy()
            margins = width * rng.random((2, len(columns))) + 1e-9
            box[0, columns] = np.maximum(box[0, columns], design.values[columns] - margins[0])
            box[1, columns] = np.minimum(box[1, columns], design.values[columns] + margins[1])
            solution = processor.relax(SearchNode(box, relaxation=RelaxationKind.ELASTIC, depth=1))
            assert solution.bound <= design.objective * (1 + 1e-9)
            assert (box[0] - 1e-7 <= design.values).all() and (design.values <= box[1] + 1e-7).all()
        assert solution.bound == pytest.approx(design.objective)
