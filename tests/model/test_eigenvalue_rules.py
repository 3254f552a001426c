"""The limits on eigenvalues as components of the Pyomo model."""

from dataclasses import replace
from math import pi

import pytest

from pyomo_truss import ModelError, ProblemError, Units, build_model, check
from pyomo_truss.solver.constraints.global_buckling import GlobalBucklingHandler
from tests.limits.test_eigenvalues import build_arch
from tests.problem.builders import with_node
from tests.solver.test_eigenvalue_limits import solve_truss


def create_arch(**rules):
    """Return an arch of two members with a common area A, each of which weighs 1.5·A."""
    return with_node(build_arch(rules=rules, group="both"), "c", mass=7)


def compute_expected_weight(hertz, mass):
    """Return the optimum, from the vertical mode: 2·E·A/L·sin² = ω²·(mass + A)."""
    omega_squared = (2 * pi * hertz) ** 2
    return pytest.approx(3 * omega_squared * mass / (144 - omega_squared), rel=2e-4)


def test_solve_changed_params_and_deactivated_blocks_return_new_optima():
    model = build_model(create_arch(min_frequency=1, min_critical_load_factor=1350))
    assert solve_truss(model).objective == compute_expected_weight(1, 7)
    model.min_frequency[1], model.mass["c"] = 1.1, 9
    result = solve_truss(model)
    assert result.objective == compute_expected_weight(1.1, 9)
    assert (result.truss.min_frequency, result.truss.nodes[2].mass) == (1.1, 9)

    model.frequency.deactivate()
    model.stability.deactivate()
    model.min_critical_load_factor = 2700
    assert solve_truss(model).objective == pytest.approx(3 * 4, rel=2e-4)
    model.global_buckling.deactivate()
    result = solve_truss(model)
    assert result.objective == pytest.approx(3) and not result.truss.must_be_stable

    model.min_critical_load_factor = -1
    with pytest.raises(ModelError, match="'min_critical_load_factor' is -1, but must be positive"):
        solve_truss(model)


def test_solve_mass_source_adds_mass_to_result():
    truss = create_arch(min_frequency=1, units=Units("m", "N"), mass_source={"main": 9.80665})
    truss = replace(truss, allow=["implausible-density", "implausible-modulus", "implausible-strength"])
    result = solve_truss(model := build_model(truss))
    assert result.objective == compute_expected_weight(1, 8) and result.truss.mass_source == truss.mass_source
    model.P["c", "y", "main"] = -2
    result = solve_truss(model)
    assert result.objective == compute_expected_weight(1, 8) and result.truss.added_masses == pytest.approx(
        [0, 0, 8]
    )


def test_solve_mass_without_loads_returns_layout():
    truss = replace(create_arch(min_frequency=1), load_cases=[])
    assert solve_truss(truss).objective == compute_expected_weight(1, 7)


def test_solve_unreachable_frequency_names_limit():
    result = solve_truss(create_arch(min_frequency=2))
    assert result.status == "infeasible" and "min_frequency" in result.message


def test_audit_handler_misses_buckling_withholds_design(monkeypatch):
    monkeypatch.setattr(GlobalBucklingHandler, "_compute_modes", lambda *args, **kwargs: [])
    result = solve_truss(create_arch(min_critical_load_factor=1350))
    assert result.status == "unknown" and "buckles as a whole" in result.message


def test_resume_changed_mass_raises(tmp_path):
    model, path = build_model(truss := create_arch(min_frequency=1)), tmp_path / "search.ckpt"
    solve_truss(model, checkpoint=path, node_limit=1)
    result = solve_truss(model, checkpoint=path, resume=True)
    assert result.status == "optimal" and not check(truss, {m.id: m.area for m in result.members})
    model.mass["c"] = 8
    with pytest.raises((ModelError, ProblemError), match="constraints"):
        solve_truss(model, checkpoint=path, resume=True)
