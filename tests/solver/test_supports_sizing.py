"""Sizing and the heuristics with springs, inclined rollers, imposed deformations and tension-only members."""

import json
import threading
from dataclasses import replace
from functools import cache
from math import inf
from pathlib import Path

import numpy as np
import pytest

import pyomo_truss
from pyomo_truss.model.compile.compiler import compile_model
from pyomo_truss.solver.core.feasibility import verify_candidate
from pyomo_truss.solver.core.statistics import WorkCounter
from pyomo_truss.solver.heuristics.repair import LayoutRepair
from pyomo_truss.solver.program.analysis import analyse
from pyomo_truss.solver.program.banded_analysis import BandedAnalysis
from pyomo_truss.solver.sizing.groups import SizingGroups
from pyomo_truss.solver.sizing.resizing import Resizer, Sizing
from pyomo_truss.solver.sizing.section_milp import MAX_COUPLED_GROUPS, SectionMILP
from pyomo_truss.solver.sizing.stiffening import approximate_stiffness_limits
from tests import support_structures as structures
from tests.solver.test_heuristics import compute_checked_objective, run_heuristics
from tests.solver.test_sizing import create_full_layout

DATA_DIRECTORY = Path(__file__).parents[1] / "data/supports"


@cache
def compile_structure(name, is_continuous=False):
    truss = structures.FACTORIES[name]()
    return compile_model(
        pyomo_truss.build_model(structures.with_continuous_areas(truss) if is_continuous else truss)
    )


@pytest.mark.parametrize("name", structures.FACTORIES)
def test_banded_analysis_random_areas_matches_accurate_analysis(name):
    problem = compile_structure(name).problem
    analysis = BandedAnalysis(problem, np.arange(len(problem.area)))
    rng = np.random.default_rng(0)
    for _ in range(3):  # The later analyses start from the previous slack sets.
        values = np.zeros(problem.size)
        values[problem.area] = problem.max_area * rng.uniform(0.05, 1, len(problem.area))
        analyse(problem, values)
        response = analysis.compute_response(values[problem.area])
        assert response.force == pytest.approx(values[problem.force], abs=1e-5)
        assert (response.force[problem.is_tension_only] >= 0).all()


@pytest.mark.parametrize("name", ["mast", "springs", "roller", "settlement", "mixed"])
def test_section_milp_small_size_change_predicts_every_column(name):
    problem = compile_structure(name, is_continuous=True).problem
    layout, sizing = create_full_layout(problem)
    sizing.size *= 0.2
    free = layout.group_indices[:MAX_COUPLED_GROUPS]
    milp = SectionMILP(layout, sizing, np.zeros(problem.size), free, radius=inf)
    step = 1e-4 * sizing.size[free] * np.random.default_rng(0).normal(size=len(free))
    start = milp.decode(0 * step)[1]
    changed, predicted = milp.decode(step)
    change = changed.create_candidate(layout, predicted) - start
    assert predicted - start == pytest.approx(change, abs=1e-3 * np.abs(change[problem.stress]).max())


@pytest.mark.parametrize("name", ["mast", "springs", "roller", "settlement"])
def test_approximate_stiffness_limits_matches_value_and_gradient(name):
    problem = compile_structure(name, is_continuous=True).problem
    layout, sizing = create_full_layout(problem)
    columns = np.r_[problem.displacement, problem.support_motions.column]

    def compute_max_utilisation(size):
        values = np.zeros(problem.size)
        values[problem.area[layout.members]] = size.repeat(layout.counts)
        analyse(problem, values)
        return (np.abs(values[columns]) / problem.box[1, columns]).max()

    size = 0.02 * sizing.size
    weights, offset = approximate_stiffness_limits(layout, layout.analyse(size), size)
    changed = size * np.random.default_rng(0).uniform(1, 1.001, len(size))
    for trial in (size, changed):
        assert (offset + weights @ (1 / trial)).max() == pytest.approx(
            compute_max_utilisation(trial), rel=2e-6
        )


def test_repair_layout_with_rods_for_one_direction_adds_counter_bracing():
    compiled = compile_structure("tower")
    problem = compiled.problem
    groups = SizingGroups(problem, problem.box)
    is_falling = [member.tension_only and member.id.startswith("R") for member in compiled.truss.members]
    active = groups.compute_group_maxima(~np.array(is_falling))
    repair = LayoutRepair(groups, WorkCounter(threading.Event()))
    layout = repair.repair_layout(active, None, np.random.default_rng(0))
    values = np.zeros(problem.size)
    values[problem.area[layout.members]] = 1
    analyse(problem, values)
    assert np.abs(problem.compute_residuals(values)).max() < 1e-8


@pytest.mark.parametrize(
    "name",
    [
        "small-pretension",
        "small-rods",
        "small-roller",
        "small-settlement",
        "small-spring",
        "sizing-temperature",
    ],
)
def test_annealing_small_problems_reaches_enumerated_optimum(name):
    compiled = compile_model(pyomo_truss.build_model(pyomo_truss.load(DATA_DIRECTORY / f"{name}.json")))
    expected = json.loads((DATA_DIRECTORY / "expected.json").read_text())[name]["objective"]
    design = run_heuristics(compiled, ["annealing"] * 4, work_units=0.05)
    assert compute_checked_objective(compiled, design) == pytest.approx(expected)


@pytest.mark.parametrize(("name", "best_known"), [("tower", 1283.5), ("mast", 276.57), ("springs", 399.7)])
def test_annealing_engineering_structures_is_near_best_known_objective(name, best_known):
    design = run_heuristics(compile_structure(name), ["annealing"] * 4, work_units=0.2)
    assert compute_checked_objective(compile_structure(name), design) < 1.05 * best_known


@pytest.mark.parametrize(("is_continuous", "best_known"), [(False, 365.5), (True, 291.9)])
def test_resizer_with_dominant_thermal_stress_gives_feasible_design(is_continuous, best_known):
    """The temperature alone causes 86% of the limit stress in the bottom chord."""
    supports = {0: {"fixed": "xy"}, 3: {"fixed": "y"}, 6: {"fixed": "xy"}}
    truss = structures.create_girder(supports, [pyomo_truss.TemperatureLoad("all", -80)], bay_count=6)
    truss = replace(structures.with_continuous_areas(truss) if is_continuous else truss, allow_crossing=True)
    compiled = compile_model(pyomo_truss.build_model(truss))
    layout, _ = create_full_layout(problem := compiled.problem)
    sizing = Resizer(layout).resize(
        Sizing.from_values(layout.groups, 1.0 * problem.integer), 12, tolerance=1e-5
    )
    design = verify_candidate(problem, sizing.create_candidate(layout, np.zeros(problem.size)), inf)
    assert compute_checked_objective(compiled, design) < 1.1 * best_known


@pytest.mark.parametrize(("name", "best_known"), [("mixed", 115.67), ("mast", 276.57)])
@pytest.mark.long
def test_annealing_with_frequency_limit_is_near_best_known_objective(name, best_known):
    truss = replace(structures.FACTORIES[name](), min_frequency=12, units={"length": "m", "force": "kN"})
    compiled = compile_model(pyomo_truss.build_model(truss))
    design = run_heuristics(compiled, ["annealing"] * 4, work_units=0.15)
    assert compute_checked_objective(compiled, design) < 1.1 * best_known


def test_growth_with_alternating_slack_modes_beats_the_catalogue_design():
    truss = structures.with_continuous_areas(structures.create_guyed_mast())
    compiled = compile_model(pyomo_truss.build_model(replace(truss, min_critical_load_factor=60)))
    design = run_heuristics(compiled, ["growth"] * 2, work_units=0.15)
    assert compute_checked_objective(compiled, design) < 394.7


@pytest.mark.parametrize("seed", range(10))
def test_banded_analysis_determinate_rods_under_strain_alone_have_no_force(seed):
    rng = np.random.default_rng(seed)
    sizes = {"areas": [1.0], "max_tension": 1, "youngs_modulus": 1e3, "tension_only": True}
    nodes = [
        pyomo_truss.Node(name, rng.random(3), fixed="" if name == "top" else "xyz")
        for name in ("top", "a", "b", "c")
    ]
    members = [pyomo_truss.Member(node.id, ("top", node.id), **sizes) for node in nodes[1:]]
    loads = [pyomo_truss.InitialStrain([member.id], rng.uniform(-1e-3, 1e-3)) for member in members]
    truss = pyomo_truss.Truss(nodes, members, [pyomo_truss.LoadCase("strain", loads)])
    problem = compile_model(pyomo_truss.build_model(truss)).problem
    response = BandedAnalysis(problem, np.arange(3)).compute_response(problem.max_area)
    assert response.force == pytest.approx(np.zeros((3, 1)), abs=1e-8)
