"""Kinematic stability: the design must carry a generic probe load, which no mechanism can."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.model.components import (
    create_constant_param,
    create_constraint,
    create_set,
    get_nonzero_columns,
)
from pyomo_truss.model.rules.costs import ends_exist
from pyomo_truss.model.rules.record import Rule
from pyomo_truss.model.rules.supports import sum_spring_forces
from pyomo_truss.problem.truss import Id, Truss
from pyomo_truss.solver.constraints.stability import StabilityHandler
from pyomo_truss.solver.program import CompiledProblem


def _declare_stability(m: Any, truss: Truss) -> None:
    if truss.must_be_stable:
        # The probe loads are exponentials of distinct algebraic numbers, and so are linearly independent over
        # the algebraic numbers (Lindemann-Weierstrass). Every mechanism has a mode with algebraic entries, so
        # the loads do nonzero work on that mode, and the mechanism cannot carry them.
        probe_loads = [math.exp(n * math.sqrt(2) % 1) for n in range(1, len(m.given.free_axes) + 1)]
        m.given.probe = create_constant_param(m.given.free_axes, probe_loads, "a generic load")
        m.given.ends = create_set(((member.id, r) for member in truss.members for r in member.ends), dimen=2)
        m.stability = pyo.Block()
        m.stability.F = pyo.Var(m.members, doc="an unbounded member force under the probe loads")
        if hasattr(m.given, "spring_axes"):
            m.stability.V = pyo.Var(m.given.spring_axes, doc="a spring's displacement under the probe loads")
        m.stability.ends_exist = create_constraint(ends_exist, m.given.ends)
        m.stability.carries_probe = create_constraint(carries_probe, m.given.free_axes)
        m.stability.only_existing = create_constraint(only_existing, m.members)


def carries_probe(block: Any, r: Id, a: str) -> Any:
    """B·F = probe·x: the design carries a generic load on every degree of freedom of its nodes"""
    m = block.model()
    resultant = sum(m.given.B[r, a, i] * block.F[i] for i in get_nonzero_columns(m.given.B, r, a))
    return resultant + sum_spring_forces(m, r, a, lambda b: block.V[r, b]) == m.given.probe[r, a] * m.x[r]


def only_existing(block: Any, i: Id) -> Any:
    """F·(1 − y) = 0: an absent member carries no probe load"""
    return block.F[i] * (1 - block.model().y[i]) == 0


def _compute_probe_forces(m: Any, problem: CompiledProblem, values: Floats) -> Iterable[tuple[Any, float]]:
    """Return (variable, value) for each F and V of the design `values`. The search only tests a rank."""
    members = np.flatnonzero(values[problem.exists] > 0.5)
    loads = [m.given.probe[dof] for dof in m.given.free_axes] * values[problem.node_exists[problem.dof_nodes]]
    columns = np.hstack(
        [problem.get_equilibrium_columns(members), problem.assembler.spring_equilibrium.toarray()]
    )
    forces = np.zeros(len(problem.exists))
    forces[members], spring_forces = np.split(np.linalg.lstsq(columns, loads)[0], [len(members)])
    yield from zip(m.stability.F.values(), forces.tolist(), strict=True)
    remaining_forces = iter(spring_forces.tolist())  # `problem` has no spring whose stiffness is 0.
    for index in getattr(m.given, "spring_axes", ()):
        stiffness = m.spring[index].value
        yield m.stability.V[index], next(remaining_forces) / stiffness if stiffness else 0.0


REQUIRE_STABLE = Rule(
    "require_stable",
    Truss,
    _declare_stability,
    "stability",
    restricts="layout",
    linear=False,
    dropped_from_lp=("stability.carries_probe", "stability.only_existing"),
    handler=lambda params, truss, scale: StabilityHandler(),
    auxiliary_values=_compute_probe_forces,
    lifted=False,
)
