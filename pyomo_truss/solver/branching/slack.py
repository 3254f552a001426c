"""Branching on the complementarity σ·s = 0 of a tension-only member, which the elastic LP omits."""

from dataclasses import replace

import numpy as np

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.solver.core.nodes import Decision, SearchNode
from pyomo_truss.solver.program import CompiledProblem

_MIN_VIOLATION = 1e-9


def compute_slack_violations(problem: CompiledProblem, values: Floats, node: SearchNode) -> Floats:
    """Return min(σ, k·s) of the LP solution `values`, in the shape of `problem.slack`, or 0 if it is tiny."""
    rods = problem.is_tension_only
    values = np.minimum(values, node.box[1])
    violations = np.minimum(
        values[problem.stress[rods]], problem.stiffness[rods, None] * values[problem.slack]
    )
    return violations * (violations > _MIN_VIOLATION)


def branch_on_slack(problem: CompiledProblem, node: SearchNode, violations: Floats) -> list[SearchNode]:
    """Return the children with s = 0 and with σ = 0, for the member and case with the largest violation."""
    children = []
    for columns in (problem.slack, problem.stress[problem.is_tension_only]):
        column = int(columns.flat[violations.argmax()])
        box = node.box.copy()
        box[1, column] = 0
        decision = Decision(column, up=False, value=0.0, distance=0.0)
        children.append(replace(node, box=box, depth=node.depth + 1, parent=None, decision=decision))
    return children
