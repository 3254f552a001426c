"""Euler buckling of members with continuous areas, whose inertia is proportional to A²."""

from typing import Any

from pyomo_truss.limits.resistance import compute_buckling_lengths
from pyomo_truss.model.components import (
    apply_resistance_factor,
    create_constant_param,
    create_constraint,
    create_mutable_param,
    create_set,
)
from pyomo_truss.model.rules.record import Rule, RuleState
from pyomo_truss.problem.truss import Id, Member, Truss


def _declare_buckling_limit(m: Any, truss: Truss) -> None:
    if factors := {
        member.id: member.buckling_factor
        for member in truss.members
        if member.buckling_factor is not None and not member.tension_only
    }:
        E_over_L2 = truss.member_values("youngs_modulus") / compute_buckling_lengths(truss) ** 2
        m.given.E_over_L2 = create_constant_param(m.members, E_over_L2.tolist(), "modulus / (K·L)²")
        m.given.struts = create_set(factors)
        m.buckling_factor = create_mutable_param(m.given.struts, factors.values(), "k")
        m.buckling_limit = create_constraint(buckling_limit, m.given.struts, m.given.strength_cases)


def buckling_limit(m: Any, i: Id, k: Id) -> Any:
    """−σ·y ≤ k·E·A/(K·L)²"""
    euler_stress = m.buckling_factor[i] * (m.given.E_over_L2[i] * m.A[i])
    return -m.sigma[i, k] * m.y[i] <= apply_resistance_factor(m, i, euler_stress)


def _get_current_factors(state: RuleState, truss: Truss) -> dict[Id, Any]:
    """Return `buckling_factor` by member id. It is None if the member has no active row."""
    return dict.fromkeys(state.params.get("buckling_factor", ())) | {
        i: state.params["buckling_factor"][i] for i, _ in state.active
    }


BUCKLING_FACTOR = Rule(
    "buckling_factor",
    Member,
    _declare_buckling_limit,
    "buckling_limit",
    params={"buckling_factor": "positive"},
    linear=False,
    current=_get_current_factors,
)
