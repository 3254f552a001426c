"""Other solvers and writers fail on a limit that only truss_bnb enforces."""

import pickle
from io import StringIO

import pyomo.environ as pyo
import pytest

from pyomo_truss import build_model
from pyomo_truss.model.rules import RULES
from pyomo_truss.model.rules.record import Rule
from tests.model.test_eigenvalue_rules import create_arch

MESSAGE = "truss_bnb|OnlyByTrussBnb"
LIMITS = {"frequency": {"min_frequency": 1}, "global_buckling": {"min_critical_load_factor": 1350}}


def create_lp(name):
    """Return an LP that every solver accepts, except for the active block `name`."""
    model = pyo.TransformationFactory("truss.relax_lp").create_using(build_model(create_arch(**LIMITS[name])))
    assert not model.component(name).active
    model.component(name).activate()
    return model


@pytest.mark.parametrize("name", LIMITS)
@pytest.mark.parametrize("file_format", ["lp", "lp_v1", "nl", "mps", "gams", "bar"])
def test_writer_active_handler_block_raises_until_deactivated(name, file_format, tmp_path):
    model = create_lp(name)
    path = tmp_path / "model"
    with pytest.raises((ValueError, RuntimeError), match=MESSAGE):
        model.write(str(path), format=file_format)
    model.component(name).deactivate()
    model.write(str(path), format=file_format)
    assert path.stat().st_size


@pytest.mark.parametrize(
    ("solver_name", "options"),
    [
        ("highs", {}),
        ("appsi_highs", {}),
        ("glpk", {}),
        ("scip_direct", {}),
        ("scip_persistent", {}),
        ("gdpopt.loa", {"mip_solver": "glpk", "nlp_solver": "glpk"}),
    ],
)
def test_solver_active_handler_block_raises(solver_name, options):
    if not pyo.SolverFactory(options.get("mip_solver", solver_name)).available(exception_flag=False):
        pytest.skip(f"{solver_name} is not available")
    with pytest.raises((ValueError, RuntimeError), match=MESSAGE):
        pyo.SolverFactory(solver_name).solve(create_lp("frequency"), **options)


@pytest.mark.parametrize("solver_name", ["highs", "appsi_highs"])
def test_persistent_solver_block_activated_between_solves_raises(solver_name):
    model = create_lp("frequency")
    solver = pyo.SolverFactory(solver_name)
    model.frequency.deactivate()
    pyo.assert_optimal_termination(solver.solve(model))
    model.frequency.activate()
    with pytest.raises(ValueError, match=r"model\.frequency\.deactivate\(\)"):
        solver.solve(model)


def test_guard_cloned_and_pickled_model_prints_and_raises(tmp_path):
    model = pickle.loads(pickle.dumps(create_lp("frequency").clone()))
    model.pprint(text := StringIO())
    model.display(ostream=StringIO())
    assert "needs_truss_bnb" in text.getvalue()
    with pytest.raises(ValueError, match=r"frequency\.needs_truss_bnb"):
        model.write(str(tmp_path / "model.lp"))


def test_build_model_user_rule_without_rows_is_guarded(tmp_path):
    def declare(model, truss):
        model.ballast = pyo.Block()

    RULES.append(Rule("min_mass", None, declare, "ballast", handler=lambda *arguments: None))
    try:
        model = build_model(create_arch())
    finally:
        RULES.pop()
    with pytest.raises(ValueError, match=r"ballast\.needs_truss_bnb"):
        model.write(str(tmp_path / "model.nl"))
