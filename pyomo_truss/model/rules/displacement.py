"""Limits on the displacements of nodes, in the load cases that check deflection."""

import math
from typing import Any

from pyomo_truss.model.components import create_constraint, create_mutable_param, create_set, make_printable
from pyomo_truss.model.rules.record import Rule, RuleState
from pyomo_truss.model.rules.supports import get_moving_axes
from pyomo_truss.problem.truss import Id, Node, Truss


def _declare_displacement_limit(m: Any, truss: Truss) -> None:
    limits = {
        (node.id, axis): float(limit)
        for node, node_limits in zip(truss.nodes, truss.displacement_limits, strict=True)
        for axis, limit in zip(truss.axes, node_limits, strict=True)
        if math.isfinite(limit) and (node.id, axis) in get_moving_axes(m)
    }
    if limits and (cases := [case.id for case in truss.cases if "deflection" in case.checks]):
        m.given.limited_axes = create_set(limits, dimen=2)
        m.given.deflection_cases = create_set(cases)
        m.max_displacement = create_mutable_param(m.given.limited_axes, limits.values(), "the limit on |U|")
        m.displacement_limit = create_constraint(
            displacement_limit, m.given.limited_axes, m.given.deflection_cases
        )


def displacement_limit(m: Any, r: Id, a: str, k: Id) -> Any:
    """|U| ≤ max_displacement"""
    limit = m.max_displacement[r, a]
    return make_printable(r, -limit), m.U[r, a, k], limit


def _get_current_limits(state: RuleState, truss: Truss) -> dict[Id, Any]:
    """Return `max_displacement` by node id. An axis has a limit only if its rows are active in all cases."""
    limits = state.params.get("max_displacement", {}) | {(r, a): None for r, a, _ in state.inactive}
    return {
        node.id: tuple(limits.get((node.id, a)) for a in truss.axes)
        for node in truss.nodes
        if node.max_displacement and truss.get_check_mask("deflection").any()
    }


MAX_DISPLACEMENT = Rule(
    "max_displacement",
    Node,
    _declare_displacement_limit,
    "displacement_limit",
    params={"max_displacement": "nonnegative"},
    dropped_from_lp=("displacement_limit",),
    current=_get_current_limits,
)
