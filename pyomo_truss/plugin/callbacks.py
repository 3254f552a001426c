"""Adapt a user's branching rule, node order and heuristics to the search's protocols.

Each function gets copies, in the model's names and units. It can only choose among valid branches, order the
nodes, or propose a candidate solution for the feasibility check, so it cannot make a proof wrong.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from reprlib import repr as abbreviate
from sys import float_info
from typing import Any

import numpy as np

from pyomo_truss.backends.protocols import Floats
from pyomo_truss.errors import ProblemError
from pyomo_truss.model.compile.compiler import CompiledModel
from pyomo_truss.model.compile.reader import get_built_component
from pyomo_truss.problem.truss import Id
from pyomo_truss.solver.core.branching_candidates import BranchingCandidates
from pyomo_truss.solver.core.nodes import ROW_BRANCH, Decision, PackedNode, SearchNode
from pyomo_truss.solver.core.protocols import StrongBranch


@dataclass(frozen=True)
class Candidate:
    """One way to branch. A function given as option `branching` gets a list of these, and returns one.

    Attributes:
        variable: The name of the variable in your model, such as "y[3]".
        value: Its value in the node's LP solution, in your units.
        down: The upper bound that the variable gets in one child.
        up: The lower bound that it gets in the other.
        kind: What it decides: whether a "member" or a "node" exists, a member's "section", or the range of
            its "area", "force", "stress" or "slack". Any further variable, such as your own, is "other".
        member: The id of the member that it belongs to, or None.
        node: The id of the node that it belongs to, or None.
        area: That member's area in the node's LP solution, or None.
    """

    variable: str
    value: float
    down: float
    up: float
    kind: str = "other"
    member: Id | None = None
    node: Id | None = None
    area: float | None = None


@dataclass(frozen=True)
class OpenNode:
    """A tree node that is not yet solved. A function given as option `node_order` maps it to a sort key.

    Attributes:
        bound: No design in the node has a better objective than this. It is in the objective's units.
        depth: The number of branches between the root and the node.
        decision: The branch that made the node, such as "y[3] = 0". None for the root or a resumed node.
    """

    bound: float
    depth: int
    decision: str | None


class UserBranching:
    """A `BranchingRule` that asks the user's function to choose a `Candidate`."""

    def __init__(self, choose: Callable[[list[Candidate]], Any], compiled: CompiledModel) -> None:
        self._choose = choose
        self._scale = compiled.scale
        self._names = [compiled.get_variable_name(column) for column in range(compiled.problem.size)]
        self._kinds_and_owners = _classify_columns(compiled)
        self._area_column = dict(zip(compiled.truss.member_index, compiled.problem.area, strict=True))

    def branch(
        self,
        node: SearchNode,
        values: Floats,
        branching_candidates: BranchingCandidates,
        strong_branch: StrongBranch,
        cutoff: float,
    ) -> list[SearchNode]:
        table = (
            np.vstack([values[branching_candidates.columns], branching_candidates.limits])
            * self._scale[branching_candidates.columns]
            + 0.0  # Adding 0.0 converts -0.0 to 0.0.
        )
        candidates = [
            Candidate(self._names[column], *numbers, **self._describe_column(column, values))
            for column, numbers in zip(branching_candidates.columns, table.T.tolist(), strict=True)
        ]
        choice = self._choose(candidates.copy())
        if not isinstance(choice, Candidate) or choice not in candidates:
            raise ProblemError(
                f"option branching: {_get_function_name(self._choose)} returned {abbreviate(choice)}, "
                "but must return one of the candidates that it is given"
            )
        return branching_candidates.create_children(node, candidates.index(choice))[::-1]

    def _describe_column(self, column: int, values: Floats) -> dict[str, Any]:
        if column not in self._kinds_and_owners:
            return {}
        kind, owner_id = self._kinds_and_owners[column]
        if kind == "node":
            return {"kind": kind, "node": owner_id}
        area = self._area_column[owner_id]
        return {"kind": kind, "member": owner_id, "area": float(values[area] * self._scale[area]) + 0.0}


def _classify_columns(compiled: CompiledModel) -> dict[int, tuple[str, Id]]:
    """Return the kind of each built-in branching variable and the id of its member or node, by column."""
    kinds = {
        "y": "member",
        "x": "node",
        "z": "section",
        "A": "area",
        "N": "force",
        "sigma": "stress",
        "slack": "slack",
    }
    by_variable_id = {
        id(variable): (kind, index[0] if isinstance(index, tuple) else index)
        for name, kind in kinds.items()
        if (component := get_built_component(compiled.model, name)) is not None
        for index, variable in component.items()
    }
    return {
        column: by_variable_id[id(v)]
        for column, v in enumerate(compiled.variables)
        if id(v) in by_variable_id
    }


class UserOrder:
    """A `NodeOrder` that asks the user's function for the key of an `OpenNode`."""

    def __init__(self, key: Callable[[OpenNode], Any], compiled: CompiledModel) -> None:
        self._key = key
        self._compiled = compiled

    def __call__(self, node: SearchNode | PackedNode) -> Any:
        decision = node.decision and format_decision(self._compiled, node.decision)
        key = self._key(OpenNode(float(node.bound * self._compiled.objective_scale), node.depth, decision))
        try:
            bool(key < key)  # Raises if keys of this type cannot be ordered.
        except (TypeError, ValueError):
            raise ProblemError(
                f"option node_order: {_get_function_name(self._key)} returned {abbreviate(key)}, "
                "but must return something to sort by, such as a number"
            ) from None
        return key


class UserHeuristic:
    """A `NodeHeuristic` that asks a user's function for areas. `warning` describes its first error."""

    def __init__(self, propose: Callable[[dict[Any, float]], Any], compiled: CompiledModel) -> None:
        self._propose = propose
        self._area_scale = compiled.scale[compiled.problem.area]
        self._ids = dict.fromkeys(member.id for member in compiled.truss.members)
        self.warning: str | None = None

    def __call__(self, areas: Floats) -> Floats | None:
        proposal = self._propose(dict(zip(self._ids, (areas * self._area_scale + 0.0).tolist(), strict=True)))
        if proposal is None:
            return None
        if error := self._find_error(proposal):
            self.warning = self.warning or (
                f"The heuristic {_get_function_name(self._propose)} returned {error}. That was ignored."
            )
            return None
        return np.array([float(proposal.get(member, 0)) for member in self._ids]) / self._area_scale

    def _find_error(self, proposal: Any) -> str | None:
        if not isinstance(proposal, Mapping):
            return f"{abbreviate(proposal)}, which is not a dictionary of areas by member id"
        for member, area in proposal.items():
            if member not in self._ids:
                return f"an area for {abbreviate(member)}, which is not a member's id"
            if not isinstance(area, Real) or not abs(area) <= float_info.max:  # type: ignore[operator]
                return f"{abbreviate(area)} as the area of member {member!r}"
        return None


def format_decision(compiled: CompiledModel, decision: Decision) -> str:
    """Describe a branch in the model's names and units."""
    if decision.column == ROW_BRANCH:
        return f"a sum of areas is {'high' if decision.up else 'low'}"
    value = decision.value * compiled.scale[decision.column]
    relation = "=" if compiled.variables[decision.column].is_binary() else "≥" if decision.up else "≤"
    fixed_prefix = "".join(f"{compiled.get_variable_name(column)} = " for column in decision.fixed_columns)
    if fixed_prefix and not decision.up:
        fixed_prefix += "1, "
    return f"{fixed_prefix}{compiled.get_variable_name(decision.column)} {relation} {value + 0.0:.6g}"


def _get_function_name(function: Any) -> str:
    return str(getattr(function, "__name__", type(function).__name__))
