"""The interval search against enumeration, on masts whose forces have invariants."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest

import pyomo_truss
from benchmarks.structures import generate_problem
from pyomo_truss.problem.truss import Load, LoadCase, Member, Node, Truss
from pyomo_truss.solver.native import loader
from pyomo_truss.solver.search import interval_pass
from pyomo_truss.solver.search.interval_search import IntervalSearch
from tests import solving
from tests.plugin.changes import CHANGES
from tests.random_masts import find_lightest_weight, generate_mast, list_strong_designs
from tests.solver.pressure import INTERVAL_SEARCH_ONLY, wait_for_worker_process  # noqa: F401

pytestmark = pytest.mark.skipif(not loader.is_installed(), reason="needs Numba")

STRUCTURE_107_OPTIMUM = 992.075  # The best-first search also finds this design, but does not prove it.


def change_nodes(truss, **changes):
    return replace(truss, nodes=tuple(replace(node, **changes) for node in truss.nodes))


VARIANTS = {
    "plain": generate_mast,
    "required": lambda seed: generate_mast(seed, required=True),
    "rounded": lambda seed: generate_mast(seed, digits=3 + seed % 10),
    "stable": lambda seed: replace(generate_mast(seed), require_stable=True),
    "max_sections": lambda seed: replace(generate_mast(seed), max_sections=1 + seed % 2),
    "max_degree": lambda seed: change_nodes(generate_mast(seed), max_degree=5 + seed % 3),
    "sway": lambda seed: change_nodes(
        replace(generate_mast(seed), require_stable=True), max_displacement=(0.012, 0.012, None)
    ),
}


def pytest_generate_tests(metafunc):
    if "seed" in metafunc.fixturenames:
        metafunc.parametrize("seed", range(100 if metafunc.config.getoption("--exhaustive") else 2))


@pytest.fixture
def searches(monkeypatch):
    """Record each interval search that starts."""
    started = []
    try_start = IntervalSearch.try_start

    def record(search, *arguments):
        has_started = try_start(search, *arguments)
        started.extend([search] * has_started)
        return has_started

    monkeypatch.setattr(IntervalSearch, "try_start", record)
    return started


def assert_proves(truss, optimum, **options):
    bounds = []
    result = solving.solve_to_result(
        pyomo_truss.build_model(truss),
        callback=lambda event: bounds.append(event.bound),
        **INTERVAL_SEARCH_ONLY | options,
    )
    if optimum == inf:
        assert result.status == "infeasible"
    else:
        assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-4))
        assert all(bound <= optimum * (1 + 1e-6) for bound in filter(None, bounds))


@pytest.mark.parametrize("variant", VARIANTS)
def test_interval_search_random_mast_matches_enumeration(variant, seed):
    truss = VARIANTS[variant](seed)
    assert_proves(truss, find_lightest_weight(truss))


def test_interval_search_suffix_bounds_are_below_every_design(seed, searches):
    truss = generate_mast(seed)
    designs = list_strong_designs(truss)
    assert_proves(truss, designs[0][0])
    (search,) = searches
    formulation, request = search._formulation, search.request
    bounds = search.get_suffix_bounds() - formulation.constant
    choice = formulation.choices.of_column[request.problem.area]
    position = np.argsort(formulation.problem.order)[choice]
    areas = np.array([[areas.get(member.id, 0) for member in truss.members] for _, areas in designs])
    costs = areas * (request.problem.cost / request.column_scale)[request.problem.area]
    minima = np.array([costs[:, position >= start].sum(axis=1).min() for start in formulation.suffix_starts])
    assert (bounds[list(formulation.suffix_starts)] <= minima * (1 + 1e-6)).all()
    assert bounds[formulation.suffix_starts[0]] > 0


@pytest.mark.parametrize("name", CHANGES)
@pytest.mark.long
def test_interval_search_user_rows_and_objectives_proves_optimum(name):
    build_model, optimum = CHANGES[name]
    solving.assert_optimum(build_model(), optimum, **INTERVAL_SEARCH_ONLY)


@pytest.mark.parametrize("prop_count", [1, 2])
@pytest.mark.parametrize(
    ("kink", "transverse_load"), [(3e-5, 5e-7), (1e-5, 1e-6), (2e-6, 2e-6), (2e-6, 1e-6)]
)
def test_interval_search_nearly_collinear_chord_keeps_design_without_prop(kink, transverse_load, prop_count):
    """The residual of the closure is the product of the two small numbers, and is no rounding error."""
    keys = {"youngs_modulus": 1000, "max_tension": 1, "max_compression": 1, "areas": (1.5, 3)}
    supports = {"left": (-1, 0), "right": (1, 0), "below": (0, -1), "above": (0, 2)}
    names = list(supports)[: 2 + prop_count]
    truss = Truss(
        (Node("middle", (0, kink)), *(Node(name, supports[name], "xy") for name in names)),
        tuple(
            Member(name, (name, "middle"), group="chord" if index < 2 else None, **keys)
            for index, name in enumerate(names)
        ),
        (LoadCase(1, (Load("middle", (1, transverse_load)),)),),
    )
    assert_proves(truss, 3.0)


@pytest.mark.long
def test_interval_search_two_processes_proves_optimum(searches):
    truss = generate_mast(0)
    assert_proves(truss, find_lightest_weight(truss), threads=2)
    assert searches[0].lower_bound > 0


def test_interval_search_foreign_intervals_are_ignored(monkeypatch):
    """Each task gets its nodes from an engine with other rows, as from another machine."""
    run = interval_pass.IntervalPayload.run

    def run_with_foreign_nodes(payload, worker, task):
        for node in payload.nodes:
            if state := node.warm_start.basis:
                foreign = state._replace(digest=state.digest + 1, force=np.zeros_like(state.force))
                node.warm_start = node.warm_start._replace(basis=foreign)
        return run(payload, worker, replace(task, node_limit=2))

    monkeypatch.setattr(interval_pass.IntervalPayload, "run", run_with_foreign_nodes)
    truss = generate_mast(0)
    assert_proves(truss, find_lightest_weight(truss))


@pytest.mark.long
def test_interval_search_default_options_proves_mast_of_25_groups(searches):
    result = solving.solve_to_result(pyomo_truss.build_model(generate_problem(107)), threads=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(STRUCTURE_107_OPTIMUM, rel=1e-4))
    assert searches[0].is_finished


@pytest.mark.long
def test_interval_search_checkpoint_resumes_with_its_bound(tmp_path):
    def solve(**options):
        model = pyomo_truss.build_model(generate_problem(107))
        return solving.solve_to_result(model, threads=1, **options)

    path = tmp_path / "search.ckpt"
    first = solve(checkpoint=path, callback=lambda event: (event.bound or 0) > 0.97 * STRUCTURE_107_OPTIMUM)
    bounds = []
    second = solve(checkpoint=path, resume=True, callback=lambda event: bounds.append(event.bound))
    assert first.status == "feasible"
    assert min(bounds) >= first.lower_bound * (1 - 1e-9)
    assert (second.status, second.objective) == ("optimal", pytest.approx(STRUCTURE_107_OPTIMUM, rel=1e-4))
