"""Fixed costs of the members and nodes that exist."""

from typing import Any

from pyomo_truss.model.components import create_constraint, create_mutable_param, create_set
from pyomo_truss.model.rules.record import Rule
from pyomo_truss.problem.truss import Id, Member, Node, Truss


def _declare_member_costs(m: Any, truss: Truss) -> None:
    if costs := {member.id: member.cost for member in truss.members if member.cost}:
        m.given.priced_members = create_set(costs)
        m.member_cost = create_mutable_param(
            m.given.priced_members, costs.values(), "the cost of a member that exists"
        )


def _declare_node_costs(m: Any, truss: Truss) -> None:
    if costs := {node.id: node.cost for node in truss.nodes if node.cost}:
        m.given.priced_nodes = create_set(costs)
        m.node_cost = create_mutable_param(
            m.given.priced_nodes, costs.values(), "the cost of a node that exists"
        )


def sum_fixed_costs(m: Any) -> Any:
    """Return the terms that the fixed costs add to the objective."""
    total = 0
    if hasattr(m.given, "priced_members"):
        total += sum(m.member_cost[i] * m.y[i] for i in m.given.priced_members)
    if hasattr(m.given, "priced_nodes"):
        total += sum(m.node_cost[r] * m.x[r] for r in m.given.priced_nodes)
    return total


def _declare_priced_joints(m: Any, truss: Truss) -> None:
    """Declare y ≤ x for each member at a node with a cost.

    (14) implies these rows for binary y and x, but its LP relaxation is weaker, and a user may deactivate it.
    """
    priced_nodes = getattr(m.given, "priced_nodes", ())
    if ends := [(member.id, r) for member in truss.members for r in member.ends if r in priced_nodes]:
        m.given.priced_ends = create_set(ends, dimen=2)
        m.priced_joints = create_constraint(ends_exist, m.given.priced_ends)


def ends_exist(block: Any, i: Id, r: Id) -> Any:
    """y ≤ x: the end nodes of an existing member exist"""
    return block.model().y[i] <= block.model().x[r]


MEMBER_COST = Rule("cost", Member, _declare_member_costs, params={"member_cost": "any"})
NODE_COST = Rule("cost", Node, _declare_node_costs, params={"node_cost": "any"})
PRICED_JOINTS = Rule("cost", None, _declare_priced_joints, "priced_joints")
