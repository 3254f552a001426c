"""The solver against enumeration, with springs, inclined rollers, imposed deformations and slack members."""

import json
from math import inf
from pathlib import Path

import pytest

import pyomo_truss
from pyomo_truss.solver.heuristics.portfolio import HEURISTIC_FACTORIES
from pyomo_truss.solver.native.loader import is_installed
from tests import oracle, oracle_supports, random_supports, solving
from tests.solver import forcing
from tests.solver.pressure import INTERVAL_SEARCH_ONLY, SMALL_TASK_PARAMETERS

DATA_DIRECTORY = Path(__file__).parents[1] / "data" / "supports"
EXPECTED = json.loads((DATA_DIRECTORY / "expected.json").read_text())
PROVED_NAMES = [name for name, entry in EXPECTED.items() if entry.get("proved", "objective" in entry)]
REL_GAP = 1e-4
TOLERANCE = 1e-5

# A heuristic could find an optimum that the search wrongly prunes.
_WITHOUT_HEURISTICS = {"without": [*HEURISTIC_FACTORIES]}
SOLVER_OPTIONS = {
    "default": {"parameters": SMALL_TASK_PARAMETERS},
    **{name: _WITHOUT_HEURISTICS | {"parameters": value} for name, value in forcing.PARAMETERS.items()},
}
if is_installed():
    SOLVER_OPTIONS |= {
        "native": _WITHOUT_HEURISTICS | {"lp_solver": "builtin"},
        "interval": INTERVAL_SEARCH_ONLY,
    }


def assert_matches_enumeration(truss, designs, options):
    """`designs` are all the feasible designs of `truss`, or a sample of them if an area is continuous."""
    model = pyomo_truss.build_model(truss)
    result = solving.solve_to_result(model, **options)
    if result.status == "infeasible":
        assert not designs
        return
    assert result.status == "optimal"
    assert oracle_supports.find_violations(truss, result.areas, TOLERANCE, result.sections) == []
    assert pyomo_truss.check(truss, result.areas, sections=result.sections) == []
    assert solving.find_violated_components(model) == []
    assert result.objective == pytest.approx(oracle.compute_objective(truss, result.areas), rel=TOLERANCE)
    best_weight = designs[0].weight if designs else inf
    assert result.lower_bound <= best_weight * (1 + TOLERANCE)
    assert result.objective <= best_weight * (1 + REL_GAP + TOLERANCE)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in (1, 2, 7))])
@pytest.mark.parametrize("keys", random_supports.KEY_SETS, ids="+".join)
def test_solve_random_truss_matches_enumeration(keys, seed):
    """Each truss is solved with every third entry of `SOLVER_OPTIONS`, so three seeds cover them all."""
    start = (seed + random_supports.KEY_SETS.index(keys)) % 3
    for options in [*SOLVER_OPTIONS.values()][start::3]:
        assert_matches_enumeration(*random_supports.generate_truss_with_designs(seed, keys), options)


@pytest.mark.long
def test_solve_continuous_areas_with_slack_members_and_no_violated_cut_is_proved():
    """Splitting the continuous areas in the LP over size options does not raise the bound of this truss."""
    problem = random_supports.generate_truss_with_designs(11, tuple(random_supports.KEYS))
    assert_matches_enumeration(*problem, SOLVER_OPTIONS["areas and forces"] | {"node_limit": 200})


@pytest.mark.parametrize("name", PROVED_NAMES)
def test_solve_reference_problem_proves_expected_objective(name):
    result = solving.solve_to_result(
        pyomo_truss.build_model(pyomo_truss.load(DATA_DIRECTORY / f"{name}.json"))
    )
    expected = EXPECTED[name]["objective"]
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected, rel=REL_GAP))
    assert result.lower_bound <= expected * (1 + TOLERANCE)


@pytest.mark.long
@pytest.mark.parametrize("key", random_supports.KEYS)
def test_generate_truss_without_key_often_has_another_optimum(key):
    seeds = range(6)
    changed_count = sum(random_supports.is_optimum_changed(seed, (key,), key) for seed in seeds)
    assert changed_count >= len(seeds) / 2


@pytest.mark.long
@pytest.mark.parametrize("name", PROVED_NAMES)
def test_oracle_with_reference_problem_finds_expected_objective_and_forces(name):
    best = oracle_supports.list_designs(pyomo_truss.load(DATA_DIRECTORY / f"{name}.json"))[0]
    assert best.weight == pytest.approx(EXPECTED[name]["objective"], rel=TOLERANCE)
    for case, expected in EXPECTED[name].get("forces", {}).items():
        forces = {member_id: best.N[member_id, case] for member_id in expected}
        assert forces == pytest.approx(expected, abs=TOLERANCE * max(map(abs, expected.values())))
