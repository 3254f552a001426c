"""Added masses, and the limits on frequencies and on global buckling. Their blocks have no rows."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.model.compile.scaling import ScaleFactors
from pyomo_truss.model.components import (
    create_constraint,
    create_mutable_param,
    create_set,
    get_nonzero_columns,
)
from pyomo_truss.model.rules.record import ParamValues, Rule, RuleState
from pyomo_truss.problem.truss import Id, Node, Truss
from pyomo_truss.solver.constraints.frequency import FrequencyHandler
from pyomo_truss.solver.constraints.global_buckling import GlobalBucklingHandler


def _declare_masses(m: Any, truss: Truss) -> None:
    if nodes := np.flatnonzero((truss.added_masses > 0) & truss.free.any(axis=1)).tolist():
        m.given.nodes_with_mass = create_set(truss.nodes[index].id for index in nodes)
        m.mass = create_mutable_param(
            m.given.nodes_with_mass, truss.added_masses[nodes].tolist(), "added mass"
        )
        m.has_mass = create_constraint(has_mass, m.given.nodes_with_mass)


def has_mass(m: Any, r: Id) -> Any:
    """Σy ≥ 1 at the node, unless its mass is 0"""
    return m.mass[r] * (sum(m.y[i] for i in get_nonzero_columns(m.given.J, r)) - 1) >= 0


def _declare_frequency(m: Any, truss: Truss) -> None:
    if limits := truss.frequency_limits:
        m.given.modes = create_set(limits)
        m.min_frequency = create_mutable_param(m.given.modes, limits.values(), "in Hz, by mode")
        m.unit_inertia = pyo.Param(
            initialize=truss.unit_inertia,
            mutable=True,
            doc="the force that accelerates a unit mass by one unit of length per second²",
        )
        m.frequency = pyo.Block(doc="no mode is below its min_frequency. Only truss_bnb enforces it")


def _create_frequency_handler(params: ParamValues, truss: Truss, scale: ScaleFactors) -> FrequencyHandler:
    mass_scale = params["unit_inertia"][None] * scale.flexibility  # Makes ω²·M a scaled stiffness.
    return FrequencyHandler(
        {mode: (2 * math.pi * hertz) ** 2 for mode, hertz in params["min_frequency"].items()},
        mass_scale * truss.compute_member_masses(scale.area),
        mass_scale * truss.added_masses[truss.assembler.dofs.nodes],
    )


def _get_current_frequency(state: RuleState, truss: Truss) -> dict[Any, Any]:
    """Return `min_frequency`: None if deactivated, a number for the first mode alone, or else a tuple."""
    if not state.active:
        return {None: None}
    limits = state.params["min_frequency"]
    by_mode = tuple(limits.get(mode) for mode in range(1, max(limits) + 1))
    return {None: by_mode if len(by_mode) > 1 else by_mode[0]}


def _declare_global_buckling(m: Any, truss: Truss) -> None:
    if factor := truss.min_critical_load_factor:
        m.min_critical_load_factor = pyo.Param(initialize=factor, mutable=True, doc="γ")
        m.global_buckling = pyo.Block(doc="K + γ·K_G(N) is positive semidefinite. Only truss_bnb enforces it")


def _create_buckling_handler(params: ParamValues, truss: Truss, scale: ScaleFactors) -> GlobalBucklingHandler:
    softening = params["min_critical_load_factor"][None] * compute_softening(truss, scale)
    return GlobalBucklingHandler(np.flatnonzero(truss.get_check_mask("strength")), softening)


def compute_softening(truss: Truss, scale: ScaleFactors) -> Floats:
    """Return the scaled geometric stiffness N/L per unit of scaled force N, of shape (member, case)."""
    return scale.flexibility * scale.force / truss.lengths[:, None]


MASS = Rule("mass", Node, _declare_masses, "has_mass", params={"mass": "nonnegative"}, lifted=0.0)
MIN_FREQUENCY = Rule(
    "min_frequency",
    Truss,
    _declare_frequency,
    "frequency",
    params={"min_frequency": "positive", "unit_inertia": "positive", "mass": "nonnegative"},
    handler=_create_frequency_handler,
    current=_get_current_frequency,
)
MIN_CRITICAL_LOAD_FACTOR = Rule(
    "min_critical_load_factor",
    Truss,
    _declare_global_buckling,
    "global_buckling",
    params={"min_critical_load_factor": "positive"},
    handler=_create_buckling_handler,
)
