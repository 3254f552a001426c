"""Initial elongations and tension-only members, which extend (10) to σ = (E/L)·(Bᵀ·U − e₀ + slack)."""

from typing import Any

import pyomo.environ as pyo

from pyomo_truss.model.components import (
    create_constant_param,
    create_constraint,
    create_mutable_param,
    create_set,
    has_index,
    make_printable,
)
from pyomo_truss.model.rules.record import Rule
from pyomo_truss.problem.truss import Id, InitialStrain, Member, Truss


def _declare_lengths(m: Any, truss: Truss) -> None:
    if not hasattr(m.given, "L"):
        m.given.L = create_constant_param(m.members, truss.lengths.tolist(), "length")


def _declare_temperature(m: Any, truss: Truss) -> None:
    if coefficients := {
        member.id: member.thermal_expansion
        for member in truss.members
        if member.thermal_expansion is not None
    }:
        _declare_lengths(m, truss)
        m.given.thermal_members = create_set(coefficients)
        m.thermal_expansion = create_mutable_param(m.given.thermal_members, coefficients.values(), "α")
        temperatures = truss.temperatures[[truss.member_index[i] for i in coefficients]]
        m.temperature = create_mutable_param(
            m.given.thermal_members * m.cases, temperatures.ravel().tolist(), "ΔT"
        )


def _declare_initial_strain(m: Any, truss: Truss) -> None:
    if any(isinstance(load, InitialStrain) for case in truss.cases for load in case.loads):
        _declare_lengths(m, truss)
        m.given.strained_members = create_set(m.members)
        m.initial_strain = create_mutable_param(
            m.given.strained_members * m.cases, truss.stated_strains.ravel().tolist(), "ε₀"
        )


def compute_elastic_elongation(m: Any, i: Id, k: Id, elongation: Any) -> Any:
    """Return `elongation` − L·(α·ΔT + ε₀) + slack, with only the terms that member `i` has."""
    if has_index(m.given.component("thermal_members"), i):
        elongation -= make_printable(i, m.given.L[i] * m.thermal_expansion[i]) * m.temperature[i, k]
    if has_index(m.given.component("strained_members"), i):
        elongation -= make_printable(i, m.given.L[i] * m.initial_strain[i, k])
    if has_index(m.given.component("tension_only"), i):
        elongation += m.slack[i, k]
    return elongation


def _declare_slack(m: Any, truss: Truss) -> None:
    if member_ids := [member.id for member in truss.members if member.tension_only]:
        m.given.tension_only = create_set(member_ids)
        m.given.compressible = create_set(member.id for member in truss.members if not member.tension_only)
        m.slack = pyo.Var(
            m.given.tension_only,
            m.cases,
            domain=pyo.NonNegativeReals,
            doc="the length by which a tension-only member is too long",
        )


def get_compressible_members(m: Any) -> Any:
    """Return the Set of the members that are not tension-only."""
    return getattr(m.given, "compressible", m.members)


def _declare_no_compression(m: Any, truss: Truss) -> None:
    if truss.is_tension_only.any():
        m.no_compression = create_constraint(no_compression, m.given.tension_only, m.cases)


def no_compression(m: Any, i: Id, k: Id) -> Any:
    """σ ≥ 0 in a tension-only member"""
    return m.sigma[i, k] >= 0


def _declare_complementarity(m: Any, truss: Truss) -> None:
    if truss.is_tension_only.any():
        m.complementarity = create_constraint(complementarity, m.given.tension_only, m.cases)


def complementarity(m: Any, i: Id, k: Id) -> Any:
    """slack·σ = 0: a slack member has no stress"""
    return m.slack[i, k] * m.sigma[i, k] == 0


TEMPERATURE = Rule(
    "thermal_expansion",
    Member,
    _declare_temperature,
    params={"thermal_expansion": "any", "temperature": "any"},
)
INITIAL_STRAIN = Rule("strain", None, _declare_initial_strain, params={"initial_strain": "any"})
SLACK = Rule("tension_only", None, _declare_slack)
NO_COMPRESSION = Rule(
    "tension_only",
    None,
    _declare_no_compression,
    "no_compression",
    linear=False,
    essential=True,
    dropped_from_lp=(),
)
COMPLEMENTARITY = Rule(
    "tension_only", None, _declare_complementarity, "complementarity", linear=False, essential=True
)
