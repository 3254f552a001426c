"""The transformations give plain Pyomo models, which agree with what the solver compiles."""

import numpy as np
import pyomo.environ as pyo
import pyomo_pounce  # noqa: F401  (It registers the solver.)
import pytest
from pyomo.common.collections import ComponentSet
from pyomo.core.expr import differentiate, identify_variables

import pyomo_truss
from pyomo_truss.backends import registry
from pyomo_truss.model.compile.compiler import compile_model
from pyomo_truss.solver.sizing.nlp import create_layout_nlp
from tests.plugin.changes import CHANGES
from tests.problem import builders
from tests.solving import (
    build_five_bar,
    find_violated_components,
    get_existing_members,
    get_variable_values,
    load_model,
    solve,
    solve_to_result,
)

relax_lp = pyo.TransformationFactory("truss.relax_lp").create_using
fix_topology = pyo.TransformationFactory("truss.fix_topology").create_using
ALL_MEMBERS = [1, 2, 3, 4, 5]


def solve_objective(m, solver):
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(m))
    return pyo.value(next(m.component_data_objects(pyo.Objective, active=True)))


def build_case(name):
    return CHANGES[name][0]() if name in CHANGES else load_model(name)


@pytest.mark.parametrize(("name", "bound"), [("grid-2x2", 7000), ("five-bar", 32.25)])
def test_relax_lp_paper_example_has_known_bound(name, bound):
    assert solve_objective(relax_lp(load_model(name)), "highs") == pytest.approx(bound)


@pytest.mark.parametrize("name", ["five-bar", "three-bar", "grid-2x2", "grid-3x3", "row on N", "gravity"])
def test_root_bound_matches_relax_lp(name):
    bound = solve_objective(relax_lp(build_case(name)), "highs")
    paper, exact = (
        solve_to_result(build_case(name), strategy=strategy, node_limit=1, record_tree=1).tree[0].bound
        for strategy in ("paper", "exact")
    )
    assert paper == pytest.approx(bound, rel=1e-6)
    assert exact >= bound * (1 - 1e-6)


@pytest.mark.parametrize("name", CHANGES)
@pytest.mark.long
def test_relax_lp_changed_model_is_linear_and_bounds_optimum(name):
    m = build_case(name)
    expected = CHANGES[name][1]
    lp = relax_lp(m)
    assert all(row.body.polynomial_degree() <= 1 for row in lp.component_data_objects(pyo.Constraint, True))
    sense = next(m.component_data_objects(pyo.Objective, active=True)).sense
    if name != "constant objective":
        assert sense * solve_objective(lp, "highs") <= sense * expected + 1e-4


@pytest.mark.parametrize(
    ("name", "members"),
    [
        ("five-bar", ALL_MEMBERS),
        ("three-bar", [1, 2, 3]),
        ("row on U", ALL_MEMBERS),
        ("gravity", None),
        ("buckling_factor", None),
        ("minimise largest area", ALL_MEMBERS),
        ("row on sigma", [1, 2, 3, 5]),
        ("with stability", None),
        ("grid-2x2", None),
    ],
)
@pytest.mark.long
def test_fix_topology_optimum_matches_compiled_nlp(name, members):
    m = build_case(name)
    for i in m.y if members else ():
        m.y[i].fix(int(i in members))
    expected = solve_to_result(m, rel_gap=1e-6).objective
    nlp = fix_topology(m, members=get_existing_members(m))
    for i in get_existing_members(m):
        nlp.A[i].value = m.A[i].value = 1.05 * m.A[i].value

    compiled = compile_model(m)
    start = np.array([variable.value for variable in compiled.variables]) / compiled.scale
    program, free, point = create_layout_nlp(compiled.problem, start)
    point[free] = registry.create_nlp_factory("ipopt")().solve(program, start[free])
    assert compiled.problem.cost @ point * compiled.objective_scale == pytest.approx(expected, rel=1e-5)
    assert solve_objective(nlp, "pounce") == pytest.approx(expected, rel=1e-5)


def test_fix_topology_all_five_members_has_paper_optimum():
    assert solve_objective(fix_topology(build_five_bar(), members=ALL_MEMBERS), "pounce") == pytest.approx(
        39.986, abs=1e-3
    )


def test_fix_topology_limited_stress_of_absent_member_keeps_compatibility():
    m = build_case("row on sigma of an absent member")
    assert fix_topology(m, members=[1, 2, 3, 5]).compatibility[4, 1].active
    assert not fix_topology(build_five_bar(), members=[1, 2, 3, 5]).compatibility[4, 1].active
    assert solve_objective(fix_topology(m, members=[1, 2, 3, 5]), "pounce") > 34.5


def test_create_using_follows_params_and_leaves_original_unchanged():
    solve(m := build_five_bar())
    initial_values = get_variable_values(m)
    lp = relax_lp(m)
    fix_topology(m, members=ALL_MEMBERS)
    lp.P.store_values({index: load.value / 2 for index, load in m.P.items()})
    assert solve_objective(lp, "highs") == pytest.approx(32.25 / 2)
    assert (get_variable_values(m), find_violated_components(m), m.y[1].fixed, m.y[1].is_binary()) == (
        initial_values,
        [],
        False,
        True,
    )


def test_fix_topology_violated_rule_logs_warning(caplog):
    fix_topology(build_five_bar(rules={"allow_crossing": False}), members=ALL_MEMBERS)
    assert "no_crossing[4,5]" in caplog.text


def test_transformation_invalid_input_raises_model_error():
    m = build_five_bar()
    with pytest.raises(pyomo_truss.ModelError, match="no member 6"):
        fix_topology(m, members=[1, 6])
    m.y[4].fix(0)
    with pytest.raises(pyomo_truss.ModelError, match=r"'y\[4\]' is fixed"):
        fix_topology(m, members=ALL_MEMBERS)
    m.user_row = pyo.Constraint(expr=m.A[1] ** 2 >= 1)
    with pytest.raises(pyomo_truss.ModelError, match="'user_row' is nonlinear"):
        relax_lp(m)


def list_equations(m):
    return [row for row in m.component_data_objects(pyo.Constraint, active=True) if row.equality]


@pytest.mark.parametrize(
    "keys",
    [{}, {"gravity": (0, -0.1)}, {"required": True, "group": 1}],
    ids=["plain", "gravity", "required group"],
)
def test_fix_topology_mechanism_has_independent_equations(keys):
    """Ipopt rejects more equations than variables. (12) is empty transverse to the chain, and at node e."""
    points = {"a": (0, 0), "b": (0, -1), "c": (0, -2), "d": (0, -3), "e": (1, 1)}
    chain = builders.build_truss(
        points, "ab bc cd", {"a": "xy"}, {"d": (0, -1)}, rules={"mirror": {"y": -1.5}}, **keys
    )
    nlp = fix_topology(pyomo_truss.build_model(chain), members=["ab", "bc", "cd"])
    free = ComponentSet(
        v for row in list_equations(nlp) for v in identify_variables(row.body, include_fixed=False)
    )
    jacobian = [differentiate(row.body, wrt_list=list(free)) for row in list_equations(nlp)]
    assert np.linalg.matrix_rank(jacobian) == len(jacobian) < len(free)
    assert solve_objective(nlp, "pounce") == pytest.approx(solve_to_result(nlp).objective, rel=1e-4)


def test_fix_topology_inconsistent_equilibrium_keeps_all_rows():
    nlp = fix_topology(build_five_bar(), members=[1, 2, 3])
    assert all(row.active for row in nlp.equilibrium.values())


def test_solve_rows_deactivated_as_redundant_are_enforced():
    m = build_five_bar(members={4: {"required": True}}, min_area=1)
    nlp = fix_topology(m, members=ALL_MEMBERS)
    assert not nlp.required[4].active
    nlp.y[4].unfix()
    assert 4 in solve_to_result(nlp).areas
    nlp.required.deactivate()
    assert 4 not in solve_to_result(nlp).areas


def test_relax_lp_product_of_binaries_is_linearised():
    m = build_five_bar()
    m.both = pyo.Constraint(expr=m.y[1] * m.y[5] >= 1)
    lp = pyo.TransformationFactory("truss.relax_lp").create_using(m)
    pyo.SolverFactory("highs").solve(lp)
    assert (lp.y[1].value, lp.y[5].value) == pytest.approx((1, 1))
