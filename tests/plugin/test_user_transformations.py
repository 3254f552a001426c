"""The solver applies the two transformations, so a subclass of either changes the search."""

import pyomo.environ as pyo
import pytest

from pyomo_truss import ModelError, ProblemError
from pyomo_truss.model.compile.transformed import ModelClone
from pyomo_truss.model.transformations import FixTopology, RelaxLP
from pyomo_truss.plugin import user_transformations
from tests.solving import (
    assert_optimum,
    build_five_bar,
    find_violated_components,
    get_variable_values,
    load_model,
    solve,
    solve_to_result,
)

for_both_strategies = pytest.mark.parametrize("strategy", ["exact", "paper"])


@pytest.fixture
def register_subclass():
    """Yield a function that registers a subclass applying `change(m)`, and returns its solver option."""

    def register(base, change):
        @pyo.TransformationFactory.register("test.custom")
        class UserTransformation(base):
            def _apply_to(self, m, **keywords):
                super()._apply_to(m, **keywords)
                change(m)

        return {"relaxation" if base is RelaxLP else "subproblem": "test.custom"}

    yield register
    pyo.TransformationFactory.unregister("test.custom")


def create_volume_cut(volume):
    return lambda m: m.add_component("cut", pyo.Constraint(expr=m.objective.expr >= volume))


def solve_for_root_bound(m, **options):
    return solve_to_result(m, node_limit=1, record_tree=1, **options).tree[0].bound


@pytest.mark.parametrize("base", [RelaxLP, FixTopology])
def test_paper_strategy_applies_builtin_transformations(base, monkeypatch):
    def fail(self, m, **keywords):
        raise ZeroDivisionError

    monkeypatch.setattr(base, "_apply_to", fail)
    with pytest.raises(ZeroDivisionError):
        solve(build_five_bar(), strategy="paper")
    assert_optimum(build_five_bar(), 33.5)


@pytest.mark.parametrize("base", [RelaxLP, FixTopology])
def test_identity_subclass_reproduces_published_bounds(base, register_subclass):
    m = load_model("grid-2x2")
    constraint_names = [
        constraint.name for constraint in m.component_data_objects(pyo.Constraint, active=True)
    ]
    result = solve_to_result(m, strategy="paper", **register_subclass(base, lambda m: None))
    assert (result.objective, result.bound) == pytest.approx((7900, 7800))
    assert [
        constraint.name for constraint in m.component_data_objects(pyo.Constraint, active=True)
    ] == constraint_names
    assert not any(y.fixed for y in m.y.values())
    assert len(result.warnings) == (base is RelaxLP)


@for_both_strategies
def test_relaxation_with_cut_raises_bound_and_warns(strategy, register_subclass):
    options = register_subclass(RelaxLP, create_volume_cut(7900)) | {"strategy": strategy}
    assert solve_for_root_bound(load_model("grid-2x2"), strategy=strategy) < 7800
    assert solve_for_root_bound(load_model("grid-2x2"), **options) == pytest.approx(7900)
    result = assert_optimum(load_model("grid-2x2"), 7900, **options)
    assert result.stats.user_relaxation == "test.custom"
    (warning,) = result.warnings
    assert "rests on the user's relaxation 'test.custom'" in warning
    assert result.message.endswith(warning)


@for_both_strategies
def test_relaxation_without_load_case_lowers_root_bound(strategy, register_subclass):
    def drop_second_case(m):
        m.equilibrium[:, :, 2].deactivate()

    options = register_subclass(RelaxLP, drop_second_case) | {"strategy": strategy}
    assert (
        solve_for_root_bound(build_five_bar(), **options)
        < solve_for_root_bound(build_five_bar(), strategy=strategy) - 1
    )
    result = solve_to_result(m := build_five_bar(), **options)
    assert result.bound <= 33.5 + 1e-6 and find_violated_components(m) == []
    assert strategy == "paper" or (result.status, result.objective) == ("optimal", pytest.approx(33.5))


def test_relaxation_with_extra_variables_supports_maximisation(register_subclass):
    def add_cut_with_variable(m):
        m.volume = pyo.Var(bounds=(33, None))
        m.link = pyo.Constraint(expr=m.volume == m.objective.expr)

    m = build_five_bar()
    m.objective.deactivate()
    m.saving = pyo.Objective(expr=100 - m.objective.expr, sense=pyo.maximize)
    result = solve_to_result(m, strategy="paper", **register_subclass(RelaxLP, add_cut_with_variable))
    assert (result.objective, result.bound) == pytest.approx((66.5, 67))


def test_relaxation_applies_to_elastic_root_lp(register_subclass):
    m = load_model("cantilever-buckling")
    raised = 1.01 * solve_for_root_bound(m)
    assert solve_for_root_bound(m, **register_subclass(RelaxLP, create_volume_cut(raised))) == pytest.approx(
        raised
    )


def test_relaxation_excluding_incumbent_withholds_bound(register_subclass):
    result = solve_to_result(
        build_five_bar(), strategy="paper", **register_subclass(RelaxLP, create_volume_cut(45))
    )
    assert result.objective < 45
    assert "excludes the design that was found" in result.warnings[-1]
    assert (result.status, result.bound, result.gap) == ("feasible", None, None)


def test_infeasible_relaxation_warns(register_subclass):
    result = solve_to_result(
        build_five_bar(), strategy="paper", **register_subclass(RelaxLP, create_volume_cut(1e4))
    )
    assert result.status == "infeasible"
    assert "rests on the user's relaxation" in result.warnings[-1]
    assert result.message.endswith(result.warnings[-1])


def test_subproblem_with_minimum_areas_gives_heavier_design(register_subclass):
    def add_minimum_areas(m):
        m.thick = pyo.Constraint(m.members, rule=lambda m, i: m.A[i] >= 16 * m.y[i])

    result = solve_to_result(
        build_five_bar(), strategy="paper", **register_subclass(FixTopology, add_minimum_areas)
    )
    assert min(result.areas.values()) == pytest.approx(16)
    assert result.bound == pytest.approx(32.25)


def test_subproblem_with_bilinear_constraint_is_enforced(register_subclass):
    def add_product_constraint(m):
        m.coupled = pyo.Constraint(expr=m.A[1] * m.A[2] == 9)

    m = build_five_bar({1: {"required": True}, 2: {"required": True}})
    areas = solve_to_result(
        m, strategy="paper", **register_subclass(FixTopology, add_product_constraint)
    ).areas
    assert areas[1] * areas[2] == pytest.approx(9)


@for_both_strategies
def test_subproblem_without_stress_limits_gives_verified_design(strategy, register_subclass):
    layouts = []

    def deactivate_stress_limits(m):
        layouts.append([i for i in m.members if m.y[i].value])
        m.tension_limit.deactivate()
        m.compression_limit.deactivate()

    options = register_subclass(FixTopology, deactivate_stress_limits) | {
        "strategy": strategy,
        "node_limit": 20,
    }
    result = solve_to_result(m := load_model("grid-2x2"), **options)
    assert result.stats.nlp_solves >= len(layouts) > 0
    assert result.objective >= 7900 - 1e-3 and result.bound <= 7900 + 1e-3
    assert find_violated_components(m) == []


@pytest.mark.parametrize("nlp", ["ipopt", "slsqp"])
def test_subproblem_with_fixed_areas_solves(nlp, register_subclass):
    m = build_five_bar({2: {"areas": (2.5, 5), "max_area": None}, 4: {"min_area": 1, "max_area": 1}})
    result = assert_optimum(m, 33.5, nlp_solver=nlp, **register_subclass(FixTopology, id))
    assert result.stats.nlp_solves > 0
    assert not any("failed" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("base", "change", "expected_message"),
    [
        (
            RelaxLP,
            lambda m: m.axial_force.activate(),
            r"'test.custom' does not give an LP: 'axial_force\[1,1\]'",
        ),
        (RelaxLP, lambda m: m.objective.deactivate(), "one active objective"),
        (RelaxLP, lambda m: m.objective.set_sense(pyo.maximize), "the sense of the model's"),
        (
            FixTopology,
            lambda m: m.objective.set_value(pyo.exp(sum(m.A.values()))),
            "'objective' has more than",
        ),
    ],
)
def test_invalid_transformation_raises_with_name(base, change, expected_message, register_subclass):
    before = get_variable_values(m := build_five_bar())
    with pytest.raises(ModelError, match=expected_message):
        solve(m, strategy="paper", **register_subclass(base, change))
    assert get_variable_values(m) == before


@pytest.mark.parametrize("options", [{"relaxation": "truss.relax"}, {"subproblem": FixTopology}])
def test_unregistered_transformation_raises(options):
    with pytest.raises(ProblemError, match="give a name under which"):
        solve(build_five_bar(), **options)


def test_checkpoint_with_user_relaxation_requires_same_relaxation(register_subclass, tmp_path):
    relaxation_options, checkpoint_options = (
        register_subclass(RelaxLP, create_volume_cut(45)),
        {"checkpoint": tmp_path / "saved", "resume": True},
    )
    solve(build_five_bar(), node_limit=1, **relaxation_options, **checkpoint_options)
    with pytest.raises(ProblemError, match=r"with relaxation test\.custom"):
        solve(build_five_bar(), **checkpoint_options)
    assert (
        "rests on the user's relaxation"
        in solve_to_result(build_five_bar(), **relaxation_options, **checkpoint_options).message
    )


@pytest.mark.parametrize("name", ["five-bar", "grid-3x2"])
def test_paper_strategy_reused_clone_matches_new_clones(name, monkeypatch):
    """A trace of the search's NLPs is the same whether each layout gets a restored clone or a new one."""
    to_nlp = ModelClone.to_nlp
    trace = []

    def record_nlp(clone):
        nlp, columns, values = to_nlp(clone)
        trace.append([a.tolist() for a in (nlp.rows.matrix.toarray(), nlp.lower, nlp.upper, columns, values)])
        return nlp, columns, values

    monkeypatch.setattr(ModelClone, "to_nlp", record_nlp)
    solve(load_model(name), strategy="paper")
    reused_trace = trace.copy()
    trace.clear()
    monkeypatch.setattr(user_transformations, "FixTopology", None)
    solve(load_model(name), strategy="paper")
    assert len(trace) > 1
    assert reused_trace == trace
