"""The solver against enumeration. With --exhaustive, hundreds of trusses run on one thread and on two."""

from dataclasses import replace
from functools import cache
from itertools import combinations, product
from pathlib import Path

import pyomo.environ as pyo
import pytest

import pyomo_truss
from pyomo_truss.solver.heuristics.portfolio import HEURISTIC_FACTORIES
from pyomo_truss.solver.native.loader import is_installed
from tests import oracle, random_steel, random_trusses
from tests.solver.pressure import INTERVAL_SEARCH_ONLY, SMALL_TASK_PARAMETERS, wait_for_worker_process  # noqa: F401

MODELS = Path(__file__).parents[2] / "models"
REL_GAP, TOLERANCE = 1e-4, 1e-5
QUICK_SEED_COUNT = 16

generate_plain = cache(random_trusses.generate_plain)


def pytest_generate_tests(metafunc):
    """Parametrize `seed`, `threads` and `features`. Without --exhaustive, thread counts alternate."""
    if "seed" not in metafunc.fixturenames:
        return
    quick_count, exhaustive_count = SEED_COUNTS[metafunc.function.__name__]
    if metafunc.config.getoption("--exhaustive"):
        runs = [(seed, (1, 2)) for seed in range(exhaustive_count)]
    else:
        runs = [(seed, (1 + seed % 2,)) for seed in range(quick_count)]
    metafunc.parametrize(("seed", "threads"), runs, ids=[f"seed{seed}" for seed, _ in runs])
    if "features" in metafunc.fixturenames:
        exhaustive_sets, quick_sets = FEATURE_SETS[metafunc.function.__name__]
        metafunc.parametrize(
            "features",
            exhaustive_sets if metafunc.config.getoption("--exhaustive") else quick_sets,
            ids="+".join,
        )


EXTENSIONS, STEEL_FEATURES = random_trusses.EXTENSIONS, random_steel.KEYS
FEATURE_SETS = {
    "test_solve_steel_feature_pair_matches_oracle": (
        [*product(EXTENSIONS, STEEL_FEATURES), *combinations(STEEL_FEATURES, 2)],
        [
            ("max_displacement", "checks"),
            ("gravity", "combinations"),
            ("group", "buckling"),
            ("areas", "max_sections"),
            ("buckling_factor", "resistance_factor"),
            ("buckling", "mirror"),
            ("gravity", "second_order"),
            ("buckling", "second_order"),
        ],
    ),
    "test_solve_values_with_units_matches_oracle": ([(name,) for name in random_trusses.KEYS], [("along",)]),
}
SEED_COUNTS = {
    "test_solve_plain_truss_matches_oracle": (QUICK_SEED_COUNT, 150),
    "test_solve_compatibility_critical_truss_matches_oracle": (6, 50),
    "test_solve_one_extension_matches_oracle": (2, 6),
    "test_solve_two_extensions_matches_oracle": (1, 3),
    "test_solve_one_steel_feature_matches_oracle": (1, 6),
    "test_solve_steel_feature_pair_matches_oracle": (1, 1),
    "test_solve_values_with_units_matches_oracle": (1, 1),
}


def assert_matches_oracle(truss, enumerated, thread_counts, equivalent_truss=None):
    """Solve with the default options and with each native search, and compare with `enumerated`."""
    runs = [(threads, {}) for threads in thread_counts]
    if is_installed():
        # A heuristic could find an optimum that the search wrongly prunes.
        runs.append((thread_counts[-1], {"lp_solver": "builtin", "without": [*HEURISTIC_FACTORIES]}))
        runs += [(thread_counts[-1], INTERVAL_SEARCH_ONLY)] * all(truss.catalogues)
    for threads, options in runs:
        model = pyomo_truss.build_model(equivalent_truss or truss)
        # The time limit only prevents a hang.
        results = pyo.SolverFactory("truss_bnb").solve(
            model, threads=threads, time_limit=60, **{"parameters": SMALL_TASK_PARAMETERS} | options
        )
        result = pyomo_truss.result_of(results)
        if result.status == "infeasible":
            assert enumerated.areas is None
            continue
        assert result.status == "optimal"
        assert oracle.find_violations(truss, result.areas, TOLERANCE, result.sections) == []
        assert pyomo_truss.check(truss, result.areas, sections=result.sections) == []
        assert result.objective == pytest.approx(oracle.compute_objective(truss, result.areas), rel=TOLERANCE)
        assert result.lower_bound <= enumerated.weight * (1 + TOLERANCE)
        assert result.objective <= enumerated.weight * (1 + REL_GAP + TOLERANCE)


def test_solve_plain_truss_matches_oracle(seed, threads):
    assert_matches_oracle(*generate_plain(seed), threads)


def test_solve_compatibility_critical_truss_matches_oracle(seed, threads):
    truss, enumerated = random_trusses.generate_incompatible(seed)
    assert enumerated.plastic < enumerated.weight * (1 - 5 * REL_GAP)
    assert_matches_oracle(truss, enumerated, threads)


@pytest.mark.parametrize("name", random_trusses.EXTENSIONS)
@pytest.mark.long
def test_solve_one_extension_matches_oracle(name, seed, threads):
    assert_matches_oracle(*random_trusses.generate_extended(seed, (name,)), threads)


@pytest.mark.parametrize("names", list(combinations(random_trusses.EXTENSIONS, 2)), ids="+".join)
@pytest.mark.long
def test_solve_two_extensions_matches_oracle(names, seed, threads):
    assert_matches_oracle(*random_trusses.generate_extended(seed, names), threads)


@pytest.mark.parametrize("name", STEEL_FEATURES)
@pytest.mark.long
def test_solve_one_steel_feature_matches_oracle(name, seed, threads):
    assert_matches_oracle(*random_trusses.generate_extended(seed, (name,)), threads)


@pytest.mark.long
def test_solve_steel_feature_pair_matches_oracle(features, seed, threads):
    assert_matches_oracle(*random_trusses.generate_extended(seed, features), threads)


def test_solve_values_with_units_matches_oracle(features, seed, threads):
    truss, enumerated = random_trusses.generate_extended(seed, features)
    assert_matches_oracle(truss, enumerated, threads, equivalent_truss=random_steel.with_units(truss))


def test_generate_plain_quick_seeds_cover_all_variants():
    samples = [generate_plain(seed) for seed in range(QUICK_SEED_COUNT)]
    feasible = [truss for truss, best in samples if best.areas]
    assert QUICK_SEED_COUNT / 2 < len(feasible) < QUICK_SEED_COUNT
    assert any(best.areas and best.weight > 1.01 * best.plastic for _, best in samples)
    assert {truss.axes for truss in feasible} == {"xy", "xyz"}
    assert {len(truss.load_cases) for truss in feasible} == {1, 2, 3}
    assert {truss.members[0].min_area == 0 for truss in feasible} == {True, False}
    assert any(oracle.find_crossings(truss, truss.members) for truss in feasible)
    assert any(node.min_degree for truss in feasible for node in truss.nodes)
    assert any(node.fixed not in ("", truss.axes) for truss in feasible for node in truss.nodes)
    assert any(m.max_tension != m.max_compression for truss in feasible for m in truss.members)


@pytest.mark.parametrize(("name", "optimum"), [("five-bar", 33.5), ("three-bar", 12.813708)])
def test_oracle_finds_known_optimum_and_rejects_smaller_areas(name, optimum):
    truss = pyomo_truss.load(MODELS / f"{name}.json")
    best = oracle.find_lightest(truss)
    assert best.weight == pytest.approx(optimum, rel=1e-6)
    unbounded = replace(truss, members=tuple(replace(member, min_area=0.0) for member in truss.members))
    thinner = {id_: 0.999 * area for id_, area in best.areas.items()}
    assert oracle.find_violations(unbounded, thinner, TOLERANCE) == ["stress, buckling or displacement"]
