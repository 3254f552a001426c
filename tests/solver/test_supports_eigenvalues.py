"""Limits on the whole design under the general member law: optima, cuts and gradients."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from pyomo_truss import build_model, check
from pyomo_truss.limits.design import AnalysedDesign
from pyomo_truss.model.compile.compiler import compile_model
from pyomo_truss.solver.constraints.frequency import FrequencyHandler
from pyomo_truss.solver.constraints.global_buckling import GlobalBucklingHandler
from pyomo_truss.solver.constraints.modes import EigenvalueHandler
from pyomo_truss.solver.program.analysis import analyse, extract_response
from pyomo_truss.solver.program.cases import with_cases
from pyomo_truss.solver.program.physics import Physics
from tests import oracle_modes, oracle_supports
from tests.limits.test_supports_modes import build_bay, get_areas
from tests.random_supports import KEYS, generate_truss_with_designs
from tests.solving import solve_to_result

KEY_SETS = [("roller", "spring", "settlement"), ("strain", "tension_only"), tuple(KEYS)]
KINDS = ["buckling", "first", "second"]
WITHOUT_HEURISTICS = {"without": ["growth", "tabu_search", "annealing", "section_milp", "stress_ratio"]}


def pytest_generate_tests(metafunc):
    if "seed" in metafunc.fixturenames:
        metafunc.parametrize("seed", range(12 if metafunc.config.getoption("--exhaustive") else 1))


def compute_measure(design, kind):
    if kind == "buckling":
        return oracle_modes.compute_critical_factor(design)
    return np.r_[oracle_modes.compute_frequencies(design), np.inf][KINDS.index(kind) - 1]


@cache
def generate_instance(seed, keys, kind):
    """Return a truss whose limit rejects its lightest design, and the feasible designs."""
    for attempt in range(100 * seed, 100 * seed + 100):
        truss = generate_truss_with_designs(attempt, keys)[0]
        members = [
            replace(m, areas=(0.3, 1.0, 3.0), min_area=0.0, max_area=None) if not catalogue else m
            for m, catalogue in zip(truss.members, truss.catalogues, strict=True)
        ]
        nodes = [replace(truss.nodes[0], mass=2.0), *truss.nodes[1:]]
        truss = replace(truss, nodes=nodes, members=members, require_stable=True)
        designs = [d for d in oracle_supports.list_designs(truss) if d.layout.is_connected[0]][:60]
        measures = np.array([compute_measure(design, kind) for design in designs])
        if len(designs) and measures[0] > 1e-2 and 1.2 * measures[0] < measures.max():
            limit = 1.1 * measures[0]
            rules = {"min_frequency": limit if kind == "first" else (None, limit)}
            if kind == "buckling":
                rules = {"min_critical_load_factor": limit}
            return replace(truss, **rules), [d for d, m in zip(designs, measures, strict=True) if m >= limit]
    raise AssertionError(f"no instance for seed {seed}")


def create_values(compiled, design):
    """Return the oracle's `design` as scaled columns: its areas, forces and binaries."""
    values = np.zeros(compiled.problem.size)
    for column, variable in enumerate(compiled.variables):
        if (name := variable.parent_component().local_name) in ("A", "N", "y", "z"):
            values[column] = getattr(design, name)[variable.index()]
    return values / compiled.scale


@pytest.fixture
def cuts(monkeypatch):
    """Record the rows that the handlers return."""
    batches = []
    methods = [
        (FrequencyHandler, "separate"),
        (GlobalBucklingHandler, "separate"),
        (EigenvalueHandler, "enforce"),
    ]
    for handler, name in methods:

        def record_rows(*args, original=getattr(handler, name)):  # noqa: B008
            batches.append(rows := original(*args))
            return rows

        monkeypatch.setattr(handler, name, record_rows)
    return batches


@pytest.mark.parametrize("keys", KEY_SETS, ids="-".join)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.long
def test_solve_with_eigenvalue_limit_matches_enumeration_and_keeps_feasible_designs(seed, keys, kind, cuts):
    truss, designs = generate_instance(seed, keys, kind)
    result = solve_to_result(build_model(truss), **WITHOUT_HEURISTICS)
    assert result.status == "optimal" and result.objective == pytest.approx(designs[0].weight, rel=1e-4)

    compiled = compile_model(build_model(truss))
    for design in designs:
        values = create_values(compiled, design)
        assert all((rows.compute_violations(values) <= 1e-8).all() for rows in filter(None, cuts))
        analysis = AnalysedDesign.from_ids(truss, design.areas, design.sections)
        if kind != "buckling":
            expected = oracle_modes.compute_frequencies(design)[KINDS.index(kind) - 1 :][:1]
            assert analysis.compute_vibration(2).frequencies[KINDS.index(kind) - 1 :][:1] == pytest.approx(
                expected
            )
        elif (factor := compute_measure(design, kind)) < np.inf:
            assert analysis.buckling.factor == pytest.approx(factor, rel=1e-5)


def analyse_areas(compiled, area):
    """Return the scaled response of the design with every member, whose `area` is in the user's units."""
    problem = compiled.problem
    values = np.zeros(problem.size)
    values[problem.exists] = 1
    values[problem.area] = area / compiled.scale[problem.area]
    analyse(problem, values)
    return values, extract_response(problem, values)


def compile_bay(**rules):
    """Return a continuous bay on a spring and a roller, which settles and is heated, and areas for it."""
    truss = build_bay(2, rod_areas=(1.0, 1.3, 0.8, 0.6), weight=150.0, is_general=True, **rules)
    area = np.array([*get_areas(truss).values()])
    members = [replace(m, areas=None, min_area=1e-2, max_area=1e3) for m in truss.members]
    truss = replace(truss, members=members)
    return compile_model(build_model(truss)), area


@pytest.mark.parametrize("rules", [{"min_critical_load_factor": 9.0}, {"min_frequency": 5.0}])
def test_sensitivities_with_slack_rods_match_finite_differences(rules):
    compiled, area = compile_bay(**rules)
    problem = compiled.problem
    handler = problem.handlers[-1]
    response = analyse_areas(compiled, area)[1]
    utilisations, gradients = handler.sensitivities(problem, response)
    differences = [
        handler.sensitivities(problem, analyse_areas(compiled, area * factors)[1])[0][0] - utilisations[0]
        for factors in 1 + 1e-5 * np.eye(len(area))
    ]
    assert gradients[0] * response.area == pytest.approx(
        1e5 * np.array(differences), abs=1e-3 * utilisations[0]
    )


def test_second_order_handler_with_every_key_matches_check():
    compiled, area = compile_bay(second_order=True)
    problem = compiled.problem
    design = AnalysedDesign(compiled.truss, area)
    expected = design.resistance.compute_utilisation(design.second_order[0].forces / area[:, None]).max()
    utilisation = problem.lazy_handlers[0].utilisation(problem, analyse_areas(compiled, area)[1])
    assert 1.001 * design.utilisation.max() < utilisation == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("rules", [{"min_critical_load_factor": 99.0}, {"min_frequency": 50.0}])
def test_separate_without_declared_physics_returns_no_cut(rules, monkeypatch):
    compiled, area = compile_bay(**rules)
    handler = compiled.problem.handlers[-1]
    values = analyse_areas(compiled, area)[0]
    assert handler.separate(compiled.problem, values)
    monkeypatch.setattr(type(handler), "supported_physics", handler.supported_physics & ~Physics.SPRING)
    assert handler.enforce(compiled.problem, values, values) is None


def test_frequency_handler_with_omitted_case_takes_every_rod_as_taut():
    truss = build_bay(1, min_frequency=2.0)
    truss = replace(truss, load_cases=[*truss.load_cases, replace(truss.load_cases[0], id="copy")])
    compiled = compile_model(build_model(truss))
    response = analyse_areas(compiled, np.array([*get_areas(truss).values()]))[1]
    restricted = with_cases(compiled.problem, np.array([True, False]))[0]
    utilisations = [
        p.handlers[-1].sensitivities(compiled.problem, response)[0][0] for p in (compiled.problem, restricted)
    ]
    assert utilisations[0] == pytest.approx(2 * utilisations[1], rel=0.03)


def test_solve_with_min_frequency_and_no_loads_proves_continuous_rods():
    """Every rod is slack in every design, so its cut can count only elongation."""
    truss = build_bay(1, min_frequency=1.0)
    members = [
        replace(m, areas=None, min_area=1e-2, max_area=10.0) if m.tension_only else m for m in truss.members
    ]
    truss = replace(truss, members=members, load_cases=[])
    result = solve_to_result(build_model(truss), node_limit=50)
    assert result.status == "optimal" and result.frequencies[0] == pytest.approx(1.0, rel=1e-3)
    assert not check(truss, {member.id: member.area for member in result.members})
