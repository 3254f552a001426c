"""The solver solves a model with the changes that the user has made to it."""

import copy
import pickle

import pyomo.environ as pyo
import pytest

from tests.plugin.changes import CHANGES
from tests.solving import assert_optimum, build_five_bar, get_existing_members, load_model, solve_to_result


def pytest_generate_tests(metafunc):
    if "scip_change" in metafunc.fixturenames:
        default_names = ["row on sigma of an absent member"]
        metafunc.parametrize(
            "scip_change", list(CHANGES) if metafunc.config.getoption("--exhaustive") else default_names
        )


def solve_with_scip(m):
    """Return the optimum. SCIP needs bounds on the factors of a product; ±300 is far from any optimum."""
    if "scip_direct" not in pyo.SolverFactory:
        pytest.skip("this version of Pyomo has no scip_direct")
    for variable in (*m.U.values(), *m.sigma.values()):
        lower, upper = variable.bounds
        variable.bounds = -300 if lower is None else lower, 300 if upper is None else upper
    pyo.assert_optimal_termination(pyo.SolverFactory("scip_direct").solve(m, options={"limits/gap": 1e-6}))
    return pyo.value(next(m.component_data_objects(pyo.Objective, active=True)))


@pytest.mark.parametrize("name", CHANGES)
def test_solve_changed_model_returns_known_optimum(name):
    build, optimum = CHANGES[name]
    assert_optimum(build(), optimum, time_limit=20)


def test_scip_changed_model_confirms_known_optimum(scip_change):
    build, optimum = CHANGES[scip_change]
    assert solve_with_scip(build()) == pytest.approx(optimum, rel=1e-5, abs=1e-4)


@pytest.mark.parametrize(
    "copy_model", [lambda m: m.clone(), copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))]
)
@pytest.mark.parametrize("name", ["with stability", "excluded section", "gravity"])
def test_solve_copied_model_leaves_original_unchanged(copy_model, name):
    build, optimum = CHANGES[name]
    original = build()
    assert_optimum(copy_model(original), optimum)
    assert original.A[1].value is None


@pytest.mark.parametrize("copy_model", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_solve_changed_copy_of_solved_model_returns_new_optimum(copy_model):
    assert_optimum(original := build_five_bar(), 33.5)
    doubled = copy_model(original)
    doubled.max_area.store_values(40)
    doubled.P.store_values({index: 2 * load.value for index, load in original.P.items()})
    assert_optimum(doubled, 67)
    assert pyo.value(original.objective) == pytest.approx(33.5, rel=1e-4)


@pytest.mark.parametrize(
    "name",
    [
        "row on sigma of an absent member",
        "with stability",
        "excluded section",
        "add integer areas in blocks",
        "use names of extensions",
        "buckling_factor",
        "gravity",
    ],
)
def test_solve_output_of_fix_topology_returns_same_optimum(name):
    build, optimum = CHANGES[name]
    assert_optimum(m := build(), optimum)
    assert_optimum(
        pyo.TransformationFactory("truss.fix_topology").create_using(m, members=get_existing_members(m)),
        optimum,
    )


def test_solve_limit_on_member_count_matches_milp():
    m = load_model("grid-2x2")
    m.max_members = pyo.Constraint(expr=sum(m.y.values()) <= 7)
    lp = pyo.TransformationFactory("truss.relax_lp").create_using(m)
    for variable in (*lp.y.values(), *lp.x.values()):
        variable.domain = pyo.Binary
    pyo.SolverFactory("highs").solve(lp)  # The plastic optimum is statically determinate, so it is elastic.
    assert_optimum(m, pyo.value(lp.objective))
    assert len(get_existing_members(m)) <= 7


@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_solve_extremely_scaled_row_returns_same_optimum(factor):
    m = build_five_bar()
    m.user_row = pyo.Constraint(expr=factor * (m.A[1] + m.A[2]) >= factor * 6)
    assert_optimum(m, CHANGES["row on A"][1])


def test_solve_catalogue_returns_exact_section_areas():
    sections = (0.001873, 0.007, 0.0113, 0.0171)
    m = build_five_bar(areas=sections, min_area=0, max_area=None, max_tension=5003, max_compression=5003)
    assert set(solve_to_result(m).areas.values()) <= set(sections)
    assert {m.A[i].value for i in get_existing_members(m)} <= set(sections)
