"""Benders cuts keep every design, and give the bound of the LP with forces."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import structures
from pyomo_truss import build_model
from tests import solving
from tests.solver import forcing
from tests.solver.test_cuts import TOLERANCE, create_checker


@pytest.mark.parametrize("has_self_weight", [False, True])
@pytest.mark.parametrize("kind", ["areas", "sections"])
def test_benders_cuts_at_designs_and_below_keep_every_design(kind, has_self_weight, request):
    cut_count = 0
    for seed in range(100 if request.config.getoption("--exhaustive") else 3):
        checker = create_checker(seed, kind, has_self_weight, "benders")
        designs = [np.nan_to_num(values) for values, _ in checker.designs if checker.processor.benders]
        for values in designs:
            assert checker.processor.benders.separate(values, 0) is None
            for _ in range(5):
                factors = checker.rng.random(len(values)) ** 2
                if cuts := checker.processor.benders.separate(values * factors, 0):
                    cut_count += len(cuts)
                    assert max(cuts.compute_violations(design).max() for design in designs) < TOLERANCE
    assert cut_count > 20


@pytest.mark.long
def test_benders_root_with_free_layout_has_bound_of_lp_with_forces():
    model = build_model(structures.generate_problem(2))
    results = [
        solving.solve_to_result(
            model.clone(),
            node_limit=1,
            without=["growth", "annealing", "section_milp", "strong_branching"],
            parameters=replace(
                forcing.PARAMETERS[name], cut_gap_fraction=0.001, plastic_rounds=300, max_invariant_fill=0
            ),
        )
        for name in ("benders", "areas and forces")
    ]
    assert results[0].stats.lp_solves > results[1].stats.lp_solves
    assert results[0].lower_bound == pytest.approx(results[1].lower_bound, rel=0.01)


@pytest.mark.long
def test_root_over_several_tasks_counts_once_and_keeps_its_bound():
    model = build_model(structures.generate_problem(2))
    whole, suspended = (
        solving.solve_to_result(
            model.clone(),
            node_limit=1,
            without=["growth", "annealing", "section_milp", "strong_branching"],
            parameters=replace(forcing.PARAMETERS["benders"], subtree_work_factor=factor),
        )
        for factor in (100, 0.3)
    )
    assert suspended.stats.tree_nodes == 1
    assert suspended.stats.lp_solves != whole.stats.lp_solves
    assert suspended.lower_bound == pytest.approx(whole.lower_bound, rel=0.03)
