"""A limit needs only a constraint handler and a rule record. The one here is the manual's example."""

import re

import pyomo.environ as pyo
import pytest

import pyomo_truss
from pyomo_truss.model.compile.compiler import compile_model
from pyomo_truss.model.compile.fingerprint import compute_fingerprint
from pyomo_truss.model.rules import RULES
from tests.adoption.student_models import build_paper_model
from tests.solving import ROOT, assert_optimum, build_five_bar, load_truss, solve_to_result

DEFINITIONS = re.findall(
    r"```python\n(.*?)```", (ROOT / "docs/adding-a-limit.md").read_text("utf-8"), re.DOTALL
)


@pytest.fixture
def manual_namespace():
    """Yield the names that docs/adding-a-limit.md defines. Its rule is registered for one test."""
    names = {"__name__": __name__}
    exec("".join(DEFINITIONS), names)
    RULES.append(names["MIN_MASS"])
    yield names
    RULES.pop()


def test_custom_rule_changed_or_deactivated_returns_new_optimum(manual_namespace):
    m = build_five_bar()
    assert_optimum(m, 50)
    m.min_mass = 45
    assert_optimum(m, 45)
    m.ballast.deactivate()
    assert_optimum(m, 33.5)


def test_custom_rule_without_initial_rows_rejects_violating_designs(manual_namespace):
    del manual_namespace["Ballast"].initial_rows
    result = solve_to_result(build_five_bar(), node_limit=3)
    assert result.status == "feasible"
    assert result.lower_bound < 50 * (1 - 1e-6) <= result.objective


def test_custom_rule_infeasible_model_is_named_as_cause(manual_namespace):
    m = build_five_bar()
    m.small = pyo.Constraint(expr=m.objective.expr <= 40)
    assert solve_to_result(m).message == (
        "No design exists: one exists without the constraint 'small'; also, one exists without min_mass."
    )


def test_custom_rule_changes_fingerprint_only_while_active(request):
    no_rule = compute_fingerprint(compile_model(build_five_bar()))
    request.getfixturevalue("manual_namespace")
    at_50 = compute_fingerprint(compile_model(m := build_five_bar()))
    m.min_mass = 51
    at_51 = compute_fingerprint(compile_model(m))
    assert len({digests["constraints"] for digests in (no_rule, at_50, at_51)}) == 3
    m.ballast.deactivate()
    assert compute_fingerprint(compile_model(m)) == no_rule


def test_relax_lp_custom_rule_is_deactivated(manual_namespace):
    assert not pyo.TransformationFactory("truss.relax_lp").create_using(build_five_bar()).ballast.active


def test_paper_strategy_and_adopt_custom_rule_raise(manual_namespace):
    with pytest.raises(pyomo_truss.ModelError, match='min_mass is beyond strategy "paper"'):
        solve_to_result(build_five_bar(), strategy="paper")
    m, variables = build_paper_model(truss := load_truss("five-bar"))
    with pytest.raises(pyomo_truss.ProblemError, match="min_mass is not among them"):
        pyomo_truss.adopt(m, truss, **variables)


def test_custom_rule_nonpositive_param_raises(manual_namespace):
    (m := build_five_bar()).min_mass = 0
    with pytest.raises(pyomo_truss.ModelError, match="'min_mass' is 0, but must be positive"):
        solve_to_result(m)
