"""Limits on frequencies and on global buckling: optima against enumeration, and cuts against designs."""

from dataclasses import replace
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_truss import build_model, check, load
from pyomo_truss.mechanics import assembly
from pyomo_truss.model.compile.compiler import compile_model
from pyomo_truss.solver.constraints.frequency import FrequencyHandler
from pyomo_truss.solver.constraints.global_buckling import GlobalBucklingHandler
from pyomo_truss.solver.constraints.secants import create_secant_relaxation
from pyomo_truss.solver.program.banded_analysis import BandedAnalysis
from pyomo_truss.solver.relaxations.areas import AreaRelaxation
from pyomo_truss.solver.separators.work_cuts import compute_max_work
from tests import solving
from tests.oracle_eigenvalues import generate_truss, with_limits
from tests.problem.builders import MODELS

DATA = MODELS.parent / "benchmarks" / "data"
KINDS = ["first", "buckling", "both", "second", "third"]
WITHOUT_HEURISTICS = {"without": ["growth", "tabu_search", "annealing", "section_milp", "stress_ratio"]}


def solve_truss(truss, **options):
    return solving.solve_to_result(truss if isinstance(truss, pyo.Block) else build_model(truss), **options)


def generate_instance(seed, kind):
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    while True:
        try:
            return with_limits(generate_truss(rng), kind, rng)
        except ValueError:  # It has no design, or none with such a mode.
            continue


@pytest.fixture
def cuts(monkeypatch):
    """Record every eigenvector cut of a search, and every work cut that is derived from one."""
    rows, work_cuts = [], []
    append_cuts = AreaRelaxation._append_cuts
    for handler in (FrequencyHandler, GlobalBucklingHandler):

        def separate(self, problem, values, original=handler.separate):
            rows.append(new_cuts := original(self, problem, values))
            return new_cuts

        monkeypatch.setattr(handler, "separate", separate)

    def record_cuts(self, new_cuts, *others):
        work_cuts.extend((cut, self._options) for cut in new_cuts if cut.energy is not None)
        return append_cuts(self, new_cuts, *others)

    monkeypatch.setattr(AreaRelaxation, "_append_cuts", record_cuts)
    return rows, work_cuts


@pytest.mark.parametrize("kind", KINDS)
def test_native_search_with_eigenvalue_limits_matches_enumeration(kind):
    pytest.importorskip("numba")
    truss, designs = generate_instance(0, kind)
    result = solve_truss(truss, lp_solver="builtin", **WITHOUT_HEURISTICS)
    assert (result.status, result.stats.lp_solver) == ("optimal", "builtin+highs")
    assert result.objective == pytest.approx(designs.weight.min(), rel=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_optimum_and_cuts_with_eigenvalue_limits_match_enumeration(seed, kind, cuts):
    truss, designs = generate_instance(seed, kind)
    result = solve_truss(truss, **WITHOUT_HEURISTICS)
    assert result.status == "optimal" and result.objective == pytest.approx(designs.weight.min(), rel=1e-4)
    assert not check(truss, {member.id: member.area for member in result.members})

    compiled = compile_model(build_model(truss))
    problem = compiled.problem
    values = np.zeros((problem.size, len(designs.weight)))
    values[problem.area], values[problem.force] = designs.area.T, designs.force.transpose(1, 2, 0)
    values /= compiled.scale[:, None]
    for rows in filter(None, cuts[0]):
        assert (rows.matrix @ values >= rows.lower[:, None] - 1e-9).all()
    for cut, options in cuts[1]:
        is_selected = np.isclose(options.area[:, None], values[options.table.area_column][options.group])
        is_in_node = is_selected.sum(axis=0) == len(options.counts)
        terms = np.where(is_selected, compute_max_work([cut], options).T, 0)
        assert (terms.sum(axis=0)[is_in_node] >= cut.work - 1e-9 * abs(cut.work)).all()


def pytest_generate_tests(metafunc):
    if "seed" in metafunc.fixturenames:
        metafunc.parametrize("seed", range(40 if metafunc.config.getoption("--exhaustive") else 2))


def test_buckling_search_generates_eigenvector_cuts_and_work_cuts(cuts):
    for seed in range(3):
        solve_truss(generate_instance(seed, "buckling")[0], node_limit=3, **WITHOUT_HEURISTICS)
    assert any(cuts[0]) and cuts[1]


@pytest.mark.parametrize("kind", KINDS)
def test_continuous_areas_do_not_exceed_the_catalogue_optimum(kind):
    truss, designs = generate_instance(1, kind)
    members = [
        replace(member, areas=None, min_area=min(member.areas), max_area=max(member.areas))
        for member in truss.members
    ]
    result = solve_truss(truss := replace(truss, members=members), rel_gap=1e-3, node_limit=30)
    assert result.lower_bound <= result.objective <= designs.weight.min() * (1 + 1e-3)
    assert not check(truss, {member.id: member.area for member in result.members})


@pytest.mark.parametrize(("kind", "modulus_factor"), list(product(["both", "second"], [1e-9, 1e9])))
def test_eigenvalue_limits_with_bad_scaling_give_a_valid_bound(kind, modulus_factor):
    """An optional member with an extreme modulus, and too heavy to use, leaves every design feasible."""
    truss, designs = generate_instance(0, kind)
    first = truss.members[0]
    extra_member = replace(
        first, id="extra", youngs_modulus=modulus_factor * first.youngs_modulus, density=1e4, required=False
    )
    result = solve_truss(replace(truss, members=[*truss.members, extra_member]), node_limit=30)
    assert result.status != "infeasible" and result.lower_bound <= designs.weight.min() * (1 + 1e-6)


@pytest.mark.parametrize("size", [2, 3, 4])
def test_secant_cut_keeps_every_point_that_is_not_negative_definite(size):
    rng = np.random.default_rng(size)
    excluded_count = 0
    points = np.c_[rng.choice([-1, 1, 0.3], (2000, 5)), np.ones(2000)]
    for _ in range(30):
        matrix = rng.normal(size=(size, size, 6)) * rng.uniform(0.005, 0.06)
        matrix += matrix.transpose(1, 0, 2)
        matrix[:, :, -1] -= np.diag([1] * (size - 1) + [0.05])
        if (cut := create_secant_relaxation(matrix, lambda slopes: np.abs(slopes).sum()).cut) is not None:
            is_kept = points @ cut >= 0
            assert is_kept[np.linalg.eigvalsh((matrix @ points.T).T)[:, -1] >= 0].all()
            excluded_count += np.count_nonzero(~is_kept)
    assert excluded_count > 2000


@pytest.mark.parametrize("is_sparse", [False, True])
def test_handler_sensitivities_match_finite_differences(is_sparse, monkeypatch):
    monkeypatch.setattr(assembly, "MAX_DENSE_DOFS", 0 if is_sparse else 300)
    truss, _ = generate_instance(0, "both")
    load_cases = [replace(case, gravity=[0.3] * len(truss.axes)) for case in truss.load_cases]
    limits = {"min_frequency": [50, 60], "min_critical_load_factor": 1e4}
    problem = compile_model(build_model(replace(truss, load_cases=load_cases, **limits))).problem
    analysis = BandedAnalysis(problem, np.arange(len(problem.area)))
    rng = np.random.default_rng(0)
    area = rng.uniform(1, 2, len(problem.area))
    step = 1e-6 * rng.normal(size=len(problem.area))
    for handler in problem.handlers[1:]:
        (before, gradients), (after, _) = (
            handler.sensitivities(problem, analysis.compute_response(areas)) for areas in (area, area + step)
        )
        governing = before.argmax()
        assert after[governing] - before[governing] == pytest.approx(gradients[governing] @ step, rel=1e-4)


def test_tower_with_repeated_first_mode_and_third_mode_limit_is_optimal():
    result = solve_truss(load(DATA / "tower-72-frequencies.json"))
    assert result.status == "optimal" and result.objective == pytest.approx(324.22, rel=2e-4)


@pytest.mark.long
def test_paper_grid_with_global_buckling_is_optimal():
    result = solve_truss(load(DATA / "paper-grid-buckling.json"))
    assert result.status == "optimal" and result.objective == pytest.approx(13965.11, rel=1e-4)


def test_resume_after_row_branching_keeps_the_bound(tmp_path):
    model = build_model(load(DATA / "ten-bar-frequencies.json"))
    path = tmp_path / "search.ckpt"
    first = solve_truss(model, checkpoint=path, node_limit=6, record_tree=6)
    assert all(node.decision.startswith("a sum of areas") for node in first.tree[1:])
    second = solve_truss(model, checkpoint=path, resume=True, node_limit=7, record_tree=6)
    assert [node.decision for node in second.tree].count("resumed") <= 1
    assert first.lower_bound <= second.lower_bound * (1 + 1e-9) < 524.45
