"""The native search proves the same optima as the best-first search, even with a corrupted simplex method."""

import numpy as np
import pytest

import pyomo_truss
from benchmarks import problems
from pyomo_truss.solver.core.parameters import SearchParameters
from pyomo_truss.solver.heuristics.portfolio import HEURISTIC_FACTORIES
from pyomo_truss.solver.native import driver, loader
from tests import solving
from tests.plugin.changes import CHANGES

pytestmark = pytest.mark.skipif(not loader.is_installed(), reason="needs Numba")

# The heuristics could find an optimum that the search has wrongly pruned.
NATIVE_ONLY = {"lp_solver": "builtin", "without": list(HEURISTIC_FACTORIES)}
OPTIMA = {
    "grid-3x2": 12900,
    "michell-1x4-catalogue": 33.87091,
    "michell-3-4-1-1": 154.861,
    "michell-3-4-1-1-stable": 162.6543,
    "footbridge": 586.15983,
}


def solve_benchmark(name, **options):
    return solving.solve_to_result(pyomo_truss.build_model(problems.load(name)), **options)


def assert_optimal(result, optimum):
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-4))
    assert result.lower_bound <= optimum * (1 + 1e-6)


@pytest.mark.parametrize("name", OPTIMA)
def test_native_search_benchmark_proves_known_optimum(name):
    result = solve_benchmark(name, **NATIVE_ONLY)
    assert_optimal(result, OPTIMA[name])
    assert result.stats.lp_solver == "builtin+highs"


@pytest.mark.parametrize("name", CHANGES)
@pytest.mark.long
def test_native_search_user_rows_and_objectives_proves_optimum(name):
    build_model, optimum = CHANGES[name]
    solving.assert_optimum(
        build_model(), optimum, lp_solver="builtin", without=["growth", "tabu_search", "annealing"]
    )


def corrupt_inverse(bases, rng):
    bases.inverse[:12] *= rng.uniform(0.9, 1.1, bases.inverse[:12].shape)


def corrupt_duals(bases, rng):
    bases.price[:12] += rng.normal(size=bases.price[:12].shape) * rng.choice([1e-3, 1, 1e6])


def insert_non_finite_values(bases, rng):
    array = [bases.price, bases.inverse, bases.value][rng.integers(3)]
    array[:12][rng.random(array[:12].shape) < 0.05] = rng.choice([np.nan, np.inf])


@pytest.mark.parametrize("corrupt", [corrupt_inverse, corrupt_duals, insert_non_finite_values])
@pytest.mark.parametrize("name", ["grid-3x2", "michell-1x4-catalogue", "michell-3-4-1-1"])
def test_native_search_corrupted_basis_keeps_bounds_valid(name, corrupt, monkeypatch):
    search_stack = loader.load()["search_stack"]
    rng = np.random.default_rng(0)
    call_count = 0
    bounds = []

    def search_corrupted(problem, workspace, level, cutoff, strong_bound, max_nodes, max_operations):
        nonlocal call_count
        call_count += 1
        corrupt(workspace.stack.bases, rng)
        return search_stack(
            problem, workspace, level, cutoff, strong_bound, min(max_nodes, 3), max_operations
        )

    monkeypatch.setitem(loader.load(), "search_stack", search_corrupted)
    result = solve_benchmark(name, callback=lambda event: bounds.append(event.bound), **NATIVE_ONLY)
    assert_optimal(result, OPTIMA[name])
    assert call_count > 5
    assert all(bound <= OPTIMA[name] * (1 + 1e-6) for bound in filter(None, bounds))


def test_compliance_penalty_displacement_limit_raises_bound_validly(monkeypatch):
    penalised_bound = solve_benchmark("layout-tubes", node_limit=50, **NATIVE_ONLY).lower_bound
    monkeypatch.setattr(driver, "add_compliance_penalty", lambda formulation, *_: formulation)
    plain_bound = solve_benchmark("layout-tubes", node_limit=50, **NATIVE_ONLY).lower_bound
    assert 1.1 * plain_bound < penalised_bound < problems.REFERENCES["layout-tubes"]["objective"]


def test_native_search_default_options_on_one_thread_is_deterministic():
    first, second = (solve_benchmark("michell-3-4-1-1-stable") for _ in range(2))
    assert_optimal(first, OPTIMA["michell-3-4-1-1-stable"])
    assert first.stats.lp_solver == "builtin+highs"
    assert first.stats.tree_nodes == second.stats.tree_nodes
    assert first.stats.lp_solves == second.stats.lp_solves


def test_native_search_worker_without_engine_proves_optimum_in_fallback(monkeypatch):
    monkeypatch.setattr(driver.NativeEngine, "copy", lambda engine: None)
    assert_optimal(solve_benchmark("grid-3x2", **NATIVE_ONLY), OPTIMA["grid-3x2"])


def test_maxwell_multiplier_redundant_layout_is_pruned_without_fallback(monkeypatch):
    """If the multiplier applied to members beyond Maxwell's count, about 20 nodes would need the fallback."""
    fallback_flags = []
    pop = driver.NativeEngine.pop

    def record_pop(engine, counter, needs_fallback=False):
        fallback_flags.append(needs_fallback)
        return pop(engine, counter, needs_fallback)

    monkeypatch.setattr(driver.NativeEngine, "pop", record_pop)
    result = solve_benchmark("michell-4-4-1-1-stable", node_limit=150_000, **NATIVE_ONLY)
    assert 230 < result.lower_bound < 253.07
    assert sum(fallback_flags) < 3


def test_native_search_two_threads_proves_optimum():
    assert_optimal(solve_benchmark("michell-4-4-1-1", threads=2), 239.0129)


def test_native_search_node_limit_and_resume_proves_optimum(tmp_path):
    name = "michell-3-4-1-1-stable"
    uninterrupted_nodes = solve_benchmark(name, **NATIVE_ONLY).stats.tree_nodes
    node_limit = uninterrupted_nodes // 4
    options = {"checkpoint": tmp_path / "search", "resume": True, "node_limit": node_limit, **NATIVE_ONLY}
    bounds = []
    while (result := solve_benchmark(name, **options)).status != "optimal":
        bounds.append(result.lower_bound)
        assert result.stats.tree_nodes == node_limit * len(bounds) <= 3 * uninterrupted_nodes
    assert_optimal(result, OPTIMA[name])
    assert len(bounds) > 1 and bounds == sorted(bounds)


def test_best_first_search_native_checkpoint_proves_optimum(tmp_path):
    options = {"checkpoint": tmp_path / "search", "resume": True}
    assert solve_benchmark("grid-3x2", node_limit=15, **options, **NATIVE_ONLY).status != "optimal"
    assert_optimal(solve_benchmark("grid-3x2", lp_solver="highs", **options), OPTIMA["grid-3x2"])


@pytest.mark.parametrize(
    "options",
    [
        {"lp_solver": "highs"},
        {"branching": lambda candidates: candidates[0]},
        {"node_order": "depth"},
        {"record_tree": 10_000},
        {"strategy": "paper"},
        {"node_limit": 1000},
        {"without": ["strong_branching"]},
    ],
    ids=lambda options: next(iter(options)),
)
def test_native_search_named_backend_or_customised_search_is_disabled(options):
    parameters = SearchParameters(native_delay_work=0)
    assert solve_benchmark("grid-2x2", parameters=parameters).stats.lp_solver == "builtin+highs"
    result = solve_benchmark("grid-2x2", parameters=parameters, **options)
    assert (result.stats.lp_solver, result.objective) == ("highs", pytest.approx(7900))


def test_native_search_requested_but_disabled_warns():
    result = solve_benchmark("grid-2x2", lp_solver="builtin", node_order="depth")
    assert result.stats.lp_solver == "highs"
    assert any("'builtin' did not run" in warning for warning in result.warnings)
