"""The options `pool_size`, `cutoff`, `abs_gap` and `seed`."""

from dataclasses import replace
from types import SimpleNamespace

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_truss
from pyomo_truss.solver.heuristics.portfolio import HEURISTIC_FACTORIES
from tests import random_supports, random_trusses, solving
from tests.solver.test_supports_enumeration import SOLVER_OPTIONS

POOL_SIZE = 4
PROBLEMS = [  # (seed, keys). The interval search takes only the first two.
    (1, ("roller",)),
    pytest.param((3, ("temperature",)), marks=pytest.mark.long),
    pytest.param((5, ("spring", "tension_only")), marks=pytest.mark.long),
]


def solve_example(name, **options):
    return solving.solve_to_result(pyomo_truss.build_model(solving.load_truss(name)), **options)


def get_objectives(result):
    return [alternative.objective for alternative in result.alternatives]


def assert_pool_matches_enumeration(seed, keys, options):
    truss, designs = random_supports.generate_truss_with_designs(seed, keys)
    weights = {frozenset(design.areas): design.weight for design in reversed(designs)}
    expected = sorted(weights.values())[:POOL_SIZE]
    result = solving.solve_to_result(pyomo_truss.build_model(truss), pool_size=POOL_SIZE, **options)
    objectives = get_objectives(result)
    assert result.status == ("optimal" if objectives else "infeasible")
    assert len({frozenset(alternative.areas) for alternative in result.alternatives}) == len(objectives)
    for alternative in result.alternatives:
        assert pyomo_truss.check(truss, alternative.areas, sections=alternative.sections) == []
    if all(truss.catalogues):
        assert objectives == pytest.approx(expected, rel=1e-4)
    else:  # The enumeration only samples continuous areas.
        assert len(objectives) >= len(expected)
        assert all(found <= 1.0002 * weight for found, weight in zip(objectives, expected, strict=False))


@pytest.mark.parametrize("problem", PROBLEMS, ids=str)
@pytest.mark.parametrize("search", SOLVER_OPTIONS)
def test_pool_random_truss_matches_enumeration(search, problem):
    assert_pool_matches_enumeration(*problem, SOLVER_OPTIONS[search])


def solve_with_no_good_cuts(truss, count):
    """Return the objectives of the `count` best layouts, from one solve for each."""
    model = pyomo_truss.build_model(truss)
    model.no_good = pyo.ConstraintList()
    objectives = []
    for _ in range(count):
        result = solving.solve_to_result(model, explain_infeasibility=False)
        assert result.status in ("optimal", "infeasible")
        if result.status == "infeasible":
            break
        objectives.append(result.objective)
        model.no_good.add(sum(1 - y if i in result.areas else y for i, y in model.y.items()) >= 1)
    return objectives


def test_pool_continuous_areas_matches_repeated_solves_with_no_good_cuts():
    expected = solve_with_no_good_cuts(solving.load_truss("grid-2x2"), 3)
    assert len(expected) == 3
    assert get_objectives(solve_example("grid-2x2", pool_size=3)) == pytest.approx(expected, rel=2e-4)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(1, 5))])
def test_pool_random_truss_with_min_area_of_zero_matches_repeated_solves(seed):
    truss, _ = random_trusses.generate_plain(seed)
    truss = replace(truss, members=[replace(member, min_area=0) for member in truss.members])
    result = solving.solve_to_result(pyomo_truss.build_model(truss), pool_size=POOL_SIZE)
    assert result.status in ("optimal", "infeasible")
    assert get_objectives(result) == pytest.approx(solve_with_no_good_cuts(truss, POOL_SIZE), rel=2e-4)


def test_pool_five_bar_has_the_singular_optimum_and_the_full_layout():
    result = solve_example("five-bar", pool_size=5)
    assert get_objectives(result) == pytest.approx([33.5, 34.5, 35.25, 37.75, 39.986], rel=1e-4)
    assert result.status == "optimal" and not any("zero area" in warning for warning in result.warnings)


def test_pool_with_members_of_zero_area_warns_and_keeps_them_out_of_the_best_design(tmp_path):
    truss = solving.load_truss("ten-bar-topology")
    truss = replace(truss, members=[replace(member, min_area=0) for member in truss.members])
    options = {"pool_size": 3, "checkpoint": tmp_path / "search.ckpt"}
    for resume in (False, True):
        result = solving.solve_to_result(pyomo_truss.build_model(truss), resume=resume, **options)
        assert (result.status, get_objectives(result)) == ("optimal", pytest.approx([1584] * 3, rel=1e-4))
        assert all(result.areas.values())
        assert any(
            "zero area" in warning and "alternatives 2 and 3" in warning for warning in result.warnings
        )


def test_pool_with_fewer_layouts_than_its_size_is_optimal_and_says_so():
    result = solve_example("ten-bar-stress", pool_size=3)
    assert (result.status, len(result.alternatives)) == ("optimal", 1)
    assert "Only 1 layout has a design" in result.message


def test_pool_at_node_limit_is_not_optimal_and_resumes_to_the_same_list(tmp_path):
    options = {"pool_size": 4, "checkpoint": tmp_path / "search.ckpt"}
    first = solve_example("grid-2x2", node_limit=40, **options)
    assert first.status == "feasible" and len(first.alternatives) > 1
    resumed = solve_example("grid-2x2", resume=True, **options)
    expected = get_objectives(solve_example("grid-2x2", pool_size=4))
    assert (resumed.status, get_objectives(resumed)) == ("optimal", pytest.approx(expected, rel=2e-4))
    with pytest.raises(pyomo_truss.ProblemError, match="pool_size 4"):
        solve_example("grid-2x2", resume=True, checkpoint=options["checkpoint"])


@pytest.mark.parametrize("gap", [{"rel_gap": 0.5}, pytest.param({"abs_gap": 4000}, marks=pytest.mark.long)])
def test_pool_resumed_with_a_tighter_gap_matches_a_new_solve(gap, tmp_path):
    options = {"pool_size": 4, "checkpoint": tmp_path / "search.ckpt"}
    solve_example("grid-2x2", **gap, **options)
    resumed = solve_example("grid-2x2", resume=True, **options)
    expected = get_objectives(solve_example("grid-2x2", pool_size=4))
    assert (resumed.status, get_objectives(resumed)) == ("optimal", pytest.approx(expected, rel=2e-4))


def test_pool_with_paper_strategy_is_refused():
    with pytest.raises(pyomo_truss.ProblemError, match="pool_size needs strategy"):
        solve_example("five-bar", pool_size=2, strategy="paper")


@pytest.mark.parametrize(("cutoff", "expected"), [(7901, 7900), (7900, None), (7000, None)])
@pytest.mark.parametrize("sign", [1, -1])
def test_cutoff_keeps_only_better_designs(cutoff, expected, sign):
    model = pyomo_truss.build_model(solving.load_truss("grid-2x2"))
    model.objective.set_value(sign * model.objective.expr)
    model.objective.sense = pyo.minimize if sign > 0 else pyo.maximize
    result = solving.solve_to_result(model, cutoff=sign * cutoff)
    if expected:
        assert (result.status, result.objective) == ("optimal", pytest.approx(sign * expected, rel=1e-4))
    else:
        assert result.status == "infeasible" and f"cutoff of {sign * cutoff}" in result.message


def test_cutoff_checkpoint_is_refused_without_that_cutoff(tmp_path):
    assert solve_example("five-bar", cutoff=30, checkpoint=tmp_path / "c").status == "infeasible"
    with pytest.raises(pyomo_truss.ProblemError, match="cutoff 30"):
        solve_example("five-bar", checkpoint=tmp_path / "c", resume=True)


def test_abs_gap_ends_the_search_early_in_both_interfaces():
    options = {"abs_gap": 2000, "lp_solver": "highs", "threads": 1}
    model = pyomo_truss.build_model(solving.load_truss("grid-3x2"))
    for solver in (pyo.SolverFactory("truss_bnb"), SolverFactory("truss_bnb")):
        result = pyomo_truss.result_of(solver.solve(model, **options))
        assert result.status == "optimal" and 2 < result.objective - result.lower_bound <= 2000


@pytest.mark.long
def test_seed_changes_the_random_numbers_of_the_heuristics_and_repeats_them(monkeypatch):
    def draw_number(seed):
        numbers = []
        heuristic = SimpleNamespace(generate_candidates=lambda rng: numbers.append(rng.random()) or ())
        for name in HEURISTIC_FACTORIES:
            monkeypatch.setitem(HEURISTIC_FACTORIES, name, lambda context: heuristic)
        solve_example("grid-6x6", seed=seed, node_limit=50, callback=lambda progress: bool(numbers))
        return numbers[0]

    assert draw_number(1) == draw_number(1) != draw_number(2)
