"""Supports that move: inclined rollers, settlements and springs."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pyomo_truss.mechanics.arrays import Floats, Mask
from pyomo_truss.mechanics.dofs import NEGLIGIBLE_COSINE
from pyomo_truss.model.components import (
    create_constraint,
    create_mutable_param,
    create_set,
    create_sparse_param,
    get_nonzero_columns,
    has_index,
    list_node_axes,
    make_printable,
)
from pyomo_truss.model.rules.record import Rule, RuleState
from pyomo_truss.problem.truss import Id, Node, Settlement, Truss


def compute_support_normals(truss: Truss) -> Floats:
    """Return shape (node, axis, axis): the direction n of the restraint that determines U on each axis.

    n is 1 on that axis, and 0 on every other axis that is no dof. For a dof, n is 0.
    """
    identity = np.eye(len(truss.axes))
    bases = identity if truss.dofs.bases is None else truss.dofs.bases
    return identity - bases * truss.free[:, None, :]


def find_moving_supports(truss: Truss) -> Mask:
    """Return shape (node, axis): whether U is no dof, but moves by a settlement or a roller."""
    is_moving = np.count_nonzero(compute_support_normals(truss), axis=2) > 1
    for load in (load for case in truss.cases for load in case.loads if isinstance(load, Settlement)):
        is_moving[truss.node_index[load.node]] = True
    return is_moving & ~truss.free


def get_moving_axes(m: Any) -> Any:
    """Return the Set of each (node id, axis) whose U is not fixed at 0."""
    return getattr(m.given, "moving_axes", m.given.free_axes)


def _create_direction_param(m: Any, rows: Any, directions: Floats, doc: str) -> Any:
    """Return a sparse Param over `rows` × axes, from `directions` of shape (row, axis)."""
    entries = {
        (r, a, b): component
        for (r, a), direction in zip(rows, directions.tolist(), strict=True)
        for b, component in zip(m.axes, direction, strict=True)
        if component
    }
    return create_sparse_param(rows, m.axes, entries, doc)


def _declare_roller_directions(m: Any, truss: Truss) -> None:
    if (bases := truss.dofs.bases) is not None:
        directions = bases[truss.dofs.nodes, :, truss.dofs.axes]
        m.given.T = _create_direction_param(m, m.given.free_axes, directions, "the direction of a dof")


def resolve_along_dof(m: Any, r: Id, a: str, get_force: Callable[[str], Any]) -> Any:
    """Return T·force: the work per unit of dof (`r`, `a`) of a force, which `get_force` returns by axis.

    T is the unit vector of axis `a`, except at an inclined roller.
    """
    if (T := m.given.component("T")) is None:
        return get_force(a)
    return sum(make_printable(r, T[r, a, b] * get_force(b)) for b in get_nonzero_columns(T, r, a))


def _declare_support(m: Any, truss: Truss) -> None:
    if (is_moving := find_moving_supports(truss)).any():
        normals = compute_support_normals(truss) * is_moving[:, :, None]
        m.given.support_axes = create_set(list_node_axes(truss, is_moving), dimen=2)
        m.given.normal = _create_direction_param(
            m, m.given.support_axes, normals[is_moving], "the direction of a restraint"
        )
        can_settle = np.abs(normals).sum(axis=1) > 0
        m.given.settlement_axes = create_set(list_node_axes(truss, can_settle), dimen=2)
        m.settlement = create_mutable_param(
            m.given.settlement_axes * m.cases,
            truss.settlements[can_settle].ravel().tolist(),
            "the displacement of a support",
        )
        m.support = create_constraint(support, m.given.support_axes, m.cases)


def support(m: Any, r: Id, a: str, k: Id) -> Any:
    """n·U = n·settlement"""
    n = m.given.normal
    displacement = sum(n[r, a, b] * m.U[r, b, k] for b in get_nonzero_columns(n, r, a))
    settlement = sum(
        make_printable(r, n[r, a, b] * m.settlement[r, b, k]) for b in get_nonzero_columns(n, r, a)
    )
    return displacement == settlement


def _declare_springs(m: Any, truss: Truss) -> None:
    nodes, axes, stiffness = truss.springs
    if len(nodes):
        m.given.spring_axes = create_set(
            ((truss.nodes[r].id, truss.axes[a]) for r, a in zip(nodes, axes, strict=True)), dimen=2
        )
        m.spring = create_mutable_param(m.given.spring_axes, stiffness.tolist(), "stiffness to the ground")


def sum_spring_forces(m: Any, r: Id, a: str, get_displacement: Callable[[str], Any]) -> Any:
    """Return the term k·U of (12) on dof (`r`, `a`). `get_displacement` returns the node's U by axis."""
    if (spring_axes := m.given.component("spring_axes")) is None:
        return 0
    return resolve_along_dof(
        m, r, a, lambda b: m.spring[r, b] * get_displacement(b) if has_index(spring_axes, r, b) else 0
    )


def _declare_loaded_spring(m: Any, truss: Truss) -> None:
    has_spring = np.isin(np.arange(len(truss.nodes)), truss.springs.nodes)
    if dofs := list_node_axes(truss, truss.free & has_spring[:, None]):
        m.given.spring_node_axes = create_set(dofs, dimen=2)
        m.loaded_spring = create_constraint(loaded_spring, m.given.spring_node_axes)


def loaded_spring(m: Any, r: Id, a: str) -> Any:
    """Σy ≥ 1 at a node with a spring, if a load acts on one of its degrees of freedom"""

    def compute_norm(get_load: Callable[[Id], Any]) -> Any:
        """Return the 2-norm over the cases. Pyomo's interface to SCIP rejects the abs() of a Param."""
        return sum(make_printable(r, get_load(k) ** 2) for k in m.cases) ** 0.5

    load = compute_norm(lambda k: resolve_along_dof(m, r, a, lambda b: m.P[r, b, k]))
    # A load that is normal to an inclined roller leaves a rounding error on the dof.
    tolerance = NEGLIGIBLE_COSINE * compute_norm(lambda k: m.P[r, a, k]) if hasattr(m.given, "T") else 0
    return load * (1 - sum(m.y[i] for i in get_nonzero_columns(m.given.J, r))) <= tolerance


def _get_current_springs(state: RuleState, truss: Truss) -> dict[Id, Any]:
    """Return `spring` by node id."""
    stiffness = state.params.get("spring", {})
    return {
        node.id: tuple(stiffness.get((node.id, a), k) for a, k in zip(truss.axes, node.spring, strict=True))
        for node in truss.nodes
        if node.spring
    }


ROLLER = Rule("fixed_along", None, _declare_roller_directions)
SUPPORT = Rule(
    "settlement",
    None,
    _declare_support,
    "support",
    params={"settlement": "any"},
    linear=False,
    essential=True,
    dropped_from_lp=(),
)
SPRING = Rule(
    "spring", Node, _declare_springs, params={"spring": "nonnegative"}, current=_get_current_springs
)
LOADED_SPRING = Rule("spring", None, _declare_loaded_spring, "loaded_spring", essential=True)
