"""Pyomo's own tools give the right optimum on a truss model, or an error that names the cause."""

import pickle

import pyomo.environ as pyo
import pytest
from pyomo.contrib.fbbt.fbbt import fbbt
from pyomo.gdp import Disjunction
from pyomo.util.check_units import assert_units_consistent

import pyomo_truss
from pyomo_truss import ModelError, build_model
from tests.model.test_eigenvalue_rules import create_arch
from tests.solving import ROOT, assert_optimum, build_five_bar, solve, solve_to_result

SUBSOLVERS = {
    "mip_solver": "glpk",
    "nlp_solver": "truss_bnb",
    "minlp_solver": "truss_bnb",
    "nlp_solver_args": {"threads": 1},
    "minlp_solver_args": {"threads": 1},
}


def apply_transformations(*names):
    def apply(m):
        for name in names:
            pyo.TransformationFactory(f"contrib.{name}").apply_to(m)

    return apply


def tighten_and_fix(m):
    fbbt(m)
    apply_transformations("detect_fixed_vars", "remove_zero_terms")(m)
    pyo.TransformationFactory("contrib.deactivate_trivial_constraints").apply_to(m, tolerance=1e-6)


TOOLS = {
    **{
        name: apply_transformations(name)
        for name in (
            "remove_zero_terms",
            "aggregate_vars",
            "deactivate_trivial_constraints",
            "detect_fixed_vars",
            "propagate_fixed_vars",
            "constraints_to_var_bounds",
        )
    },
    "fbbt": fbbt,
    "fbbt_deactivating": lambda m: fbbt(m, deactivate_satisfied_constraints=True),
    "gdpopt_presolve": tighten_and_fix,
}


def build_linked_five_bar():
    m = build_five_bar()
    m.equal_areas = pyo.Constraint(expr=m.A[1] == m.A[2])
    m.equal_binaries = pyo.Constraint(expr=m.y[3] == m.y[5])
    return m


def build_fixed_five_bar(**keywords):
    m = build_five_bar(**keywords)
    m.y[4].fix(0)
    m.y[1].fix(1)
    return m


def load_data_model(name):
    return build_model(pyomo_truss.load(ROOT / "tests" / "data" / f"{name}.json"))


MODELS = {
    "linked": build_linked_five_bar,
    "fixed": build_fixed_five_bar,
    "stable": lambda: build_fixed_five_bar(rules={"require_stable": True}, min_area=1),
    "catalogue": lambda: build_fixed_five_bar(areas=(1, 5, 10, 20), max_area=None),
    "buckling": lambda: build_fixed_five_bar(buckling_factor=0.5),
    "frequency": lambda: build_model(create_arch(min_frequency=1)),
    "global_buckling": lambda: build_model(create_arch(min_critical_load_factor=1350)),
    **{
        name: lambda name=name: load_data_model(name)
        for name in (
            "supports/slack-brace",
            "supports/two-bars-and-spring",
            "supports/small-roller",
            "steel/column-ec3",
            "steel/same-area",
        )
    },
}
PROBLEM_PATHS = [
    path
    for directory in ("supports", "second-order", "steel")
    for path in sorted((ROOT / "tests" / "data" / directory).glob("*.json"))
    if path.stem != "expected"
]
MODEL_NAMES = [name if name == "fixed" else pytest.param(name, marks=pytest.mark.long) for name in MODELS]


@pytest.mark.parametrize("model_name", MODEL_NAMES)
def test_solve_after_each_preprocessing_tool_has_same_optimum(model_name, subtests):
    optimum = solve_to_result(MODELS[model_name]()).objective
    for name, apply_tool in TOOLS.items():
        with subtests.test(name):
            apply_tool(m := MODELS[model_name]())
            pyo.assert_optimal_termination(solve(m))
            assert pyo.value(m.objective) == pytest.approx(optimum, rel=2e-4)


def test_solve_stability_block_with_implied_edits_has_same_optimum():
    optimum = solve_to_result(m := MODELS["stable"]()).objective
    m.stability.F[4].fix(0)
    apply_transformations("remove_zero_terms", "deactivate_trivial_constraints")(m)
    assert not m.stability.only_existing[4].active
    assert assert_optimum(m, optimum).truss.require_stable


def test_solve_stability_variable_fixed_without_implication_raises_model_error():
    (m := MODELS["stable"]()).stability.F[1].fix(0)
    with pytest.raises(ModelError, match=r"'stability\.F\[1\]' is restricted"):
        solve(m)


def test_solve_rewritten_model_leaves_rows_unchanged():
    TOOLS["remove_zero_terms"](m := build_five_bar())
    expression = m.area_upper[1].expr
    solve(m)
    assert m.area_upper[1].expr is expression


def test_solve_aggregated_model_sets_replaced_variables():
    TOOLS["aggregate_vars"](m := build_linked_five_bar())
    result = solve_to_result(m)
    assert m.A[1].value == pytest.approx(m.A[2].value)
    assert sum(m.given.mass_per_area[i] * m.A[i].value for i in m.A) == pytest.approx(result.objective)


@pytest.mark.parametrize(
    ("tool", "change", "message"),
    [
        (
            "remove_zero_terms",
            lambda m: m.max_area[2].set_value(19.999999),
            r"'area_upper\[2\]' has been rew",
        ),
        ("remove_zero_terms", lambda m: m.y[1].unfix(), r"'tension_limit\[1,1\]' has been rewritten"),
        ("remove_zero_terms", lambda m: m.y[1].fix(0), r"'tension_limit\[1,1\]' has been rewritten"),
        ("gdpopt_presolve", lambda m: m.y[4].unfix() or m.y[4].setub(1), r"'tension_limit\[4,1\]' is deact"),
        ("aggregate_vars", lambda m: m.A[2].setub(1), r"aggregate_vars has replaced 'A\[2\]'"),
        ("aggregate_vars", lambda m: m.A[2].fix(1), r"aggregate_vars has replaced 'A\[2\]'"),
        ("aggregate_vars", lambda m: m.objective.set_value(m.A[2]), r"aggregate_vars has replaced 'A\[2\]'"),
    ],
)
def test_solve_change_after_tool_raises_model_error(tool, change, message):
    m = build_fixed_five_bar()
    m.equal_areas = pyo.Constraint(expr=m.A[2] == m.A[3])
    TOOLS[tool](m)
    change(m)
    with pytest.raises(ModelError, match=message):
        solve(m)


def test_solve_equation_rewritten_as_inequality_raises_model_error():
    m = build_five_bar()
    m.axial_force[1, 1].set_value(m.N[1, 1] <= m.A[1] * m.sigma[1, 1])
    with pytest.raises(ModelError, match="has been rewritten"):
        solve(m)


@pytest.mark.parametrize("tool", ["remove_zero_terms", "aggregate_vars"])
def test_relax_lp_after_tool_has_same_bound(tool):
    TOOLS[tool](m := build_linked_five_bar())
    bounds = []
    for model in (m, build_linked_five_bar()):
        pyo.SolverFactory("highs").solve(
            lp := pyo.TransformationFactory("truss.relax_lp").create_using(model)
        )
        bounds.append(pyo.value(lp.objective))
    assert bounds[0] == pytest.approx(bounds[1])


def add_disjunction(m):
    m.either = Disjunction(expr=[[m.y[4] == 0, m.A[1] >= 6], [m.A[4] >= 2], [m.A[2] >= 19, m.y[3] == 0]])
    return m


@pytest.mark.parametrize(
    "algorithm", ["enumerate", "loa", "ric", pytest.param("lbb", marks=pytest.mark.long)]
)
@pytest.mark.parametrize(
    "keywords",
    [{}, pytest.param({"rules": {"require_stable": True}, "min_area": 1}, marks=pytest.mark.long)],
)
def test_gdpopt_with_disjunction_has_optimum_of_big_m(algorithm, keywords):
    pyo.TransformationFactory("gdp.bigm").apply_to(reference := add_disjunction(build_five_bar(**keywords)))
    m = add_disjunction(build_five_bar(**keywords))
    if algorithm in ("loa", "ric") and not pyo.SolverFactory("glpk").available(exception_flag=False):
        pytest.skip("glpk is not available")
    options = {key: value for key, value in SUBSOLVERS.items() if algorithm != "lbb" or key != "mip_solver"}
    results = pyo.SolverFactory(f"gdpopt.{algorithm}").solve(m, **options)
    # LOA claims no optimum for a nonconvex model.
    assert results.solver.termination_condition in ("optimal", "feasible" if algorithm == "loa" else None)
    assert pyo.value(m.objective) == pytest.approx(solve_to_result(reference).objective, rel=2e-4)


def test_gdpopt_truss_bnb_as_mip_solver_names_cause():
    with pytest.raises(ModelError, match="pass a MILP solver as mip_solver"):
        pyo.SolverFactory("gdpopt.ric").solve(
            add_disjunction(build_five_bar()), **SUBSOLVERS | {"mip_solver": "truss_bnb"}
        )


def test_mindtpy_truss_bnb_as_subsolver_is_rejected():
    with pytest.raises(ValueError, match="truss_bnb not in domain"):
        pyo.SolverFactory("mindtpy").solve(build_five_bar(), mip_solver="appsi_highs", nlp_solver="truss_bnb")


@pytest.mark.parametrize("rename", [True, False])
def test_solve_scaled_model_names_scale_model(rename):
    m = build_five_bar()
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.A] = 0.1
    with pytest.raises(ModelError, match=r"core\.scale_model"):
        solve(pyo.TransformationFactory("core.scale_model").create_using(m, rename=rename))


def test_solve_relaxed_integers_names_cause_until_reversed():
    relaxation = pyo.TransformationFactory("core.relax_integer_vars")
    token = relaxation.apply_to(m := build_five_bar())
    with pytest.raises(ModelError, match=r"must stay binary.*core\.relax_integer_vars"):
        solve(m)
    relaxation.apply_to(m, reverse=token)
    assert_optimum(m, solve_to_result(build_five_bar()).objective)


@pytest.mark.parametrize("copy_model", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_solve_copy_of_rewritten_model_has_same_optimum(copy_model):
    TOOLS["remove_zero_terms"](m := build_linked_five_bar())
    assert_optimum(copy_model(m), solve_to_result(build_linked_five_bar()).objective)


@pytest.mark.long
@pytest.mark.parametrize("path", PROBLEM_PATHS, ids=lambda path: path.stem)
def test_assert_units_consistent_problem_file_passes(path):
    assert assert_units_consistent(build_model(pyomo_truss.load(path))) is None


@pytest.mark.parametrize("model_name", MODELS)
def test_assert_units_consistent_small_model_passes(model_name):
    assert assert_units_consistent(MODELS[model_name]()) is None
