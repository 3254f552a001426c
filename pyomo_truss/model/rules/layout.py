"""Rules on which members exist: the paper's (14) and (15), required members, and the minimum angle."""

from typing import Any

from pyomo_truss.model.components import create_constraint, create_member_pair_set, create_set
from pyomo_truss.model.rules.record import Rule
from pyomo_truss.problem.geometry import find_sharp_pairs
from pyomo_truss.problem.truss import Id, Member, Node, Truss


def _declare_required(m: Any, truss: Truss) -> None:
    if member_ids := [member.id for member in truss.members if member.required]:
        m.given.required = create_set(member_ids)
        m.required = create_constraint(required, m.given.required)


def required(m: Any, i: Id) -> Any:
    """y = 1: the member exists"""
    return m.y[i] == 1


def _declare_min_angle(m: Any, truss: Truss) -> None:
    if pairs := find_sharp_pairs(truss).tolist():
        m.given.sharp = create_member_pair_set(truss, pairs)
        m.min_angle = create_constraint(min_angle, m.given.sharp)


def min_angle(m: Any, i: Id, j: Id) -> Any:
    """Σy ≤ 1 for two members that meet at less than min_angle"""
    return m.y[i] + m.y[j] <= 1


MIN_DEGREE = Rule(
    "min_degree",
    Node,
    None,
    "degree_lower",
    params={"min_degree": "nonnegative"},
    restricts="layout",
    lifted=0,
)
MAX_DEGREE = Rule(
    "max_degree", Node, None, "degree_upper", params={"max_degree": "nonnegative"}, restricts="layout"
)
NO_CROSSING = Rule(
    "allow_crossing",
    Truss,
    None,
    "no_crossing",
    label="the rule against crossing members",
    restricts="layout",
    lifted=True,
)
REQUIRED = Rule(
    "required",
    Member,
    _declare_required,
    "required",
    label="the required members",
    restricts="layout",
    lifted=False,
)
MIN_ANGLE = Rule("min_angle", Truss, _declare_min_angle, "min_angle", restricts="layout", lifted=0.0)
