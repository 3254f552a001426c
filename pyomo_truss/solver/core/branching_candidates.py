"""Branching candidates, and the creation of child nodes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_truss.backends.protocols import Rows
from pyomo_truss.mechanics.arrays import Floats, Indices
from pyomo_truss.solver.core.nodes import ROW_BRANCH, Decision, SearchNode
from pyomo_truss.solver.program import VariableBounds


@dataclass(frozen=True)
class BranchingCandidates:
    """Candidates that each split a node into column ≤ `limits[0]` and column ≥ `limits[1]`.

    `distances` is how far each child moves the LP solution, which scales the pseudocosts.
    """

    columns: Indices
    limits: Floats  # (2, candidate)
    distances: Floats  # (2, candidate)

    def __len__(self) -> int:
        return len(self.columns)

    def __add__(self, other: "BranchingCandidates") -> "BranchingCandidates":
        if not len(other):
            return self
        return BranchingCandidates(
            np.concatenate([self.columns, other.columns]),
            np.hstack([self.limits, other.limits]),
            np.hstack([self.distances, other.distances]),
        )

    def __getitem__(self, selection: Any) -> "BranchingCandidates":
        return BranchingCandidates(
            self.columns[selection], self.limits[:, selection], self.distances[:, selection]
        )

    def filter_by_bounds(self, box: VariableBounds) -> "BranchingCandidates":
        """Return the candidates whose children are both smaller than `box`."""
        return self[(self.limits[0] < box[1, self.columns]) & (self.limits[1] > box[0, self.columns])]

    def create_children(
        self, node: SearchNode, index: int, fixed_columns: tuple[int, ...] = ()
    ) -> list[SearchNode]:
        """Return the down and the up child of one candidate. Together they cover `node`.

        `fixed_columns` are the binaries that the same branching step has set to 1, for the report.
        """
        column = int(self.columns[index])
        children = []
        for up, limit in enumerate(self.limits[:, index].tolist()):
            box = node.box.copy()
            box[1 - up, column] = limit
            decision = Decision(column, bool(up), limit, float(self.distances[up, index]), fixed_columns)
            children.append(replace(node, box=box, depth=node.depth + 1, parent=None, decision=decision))
        return children


def branch_on_row(node: SearchNode, row: Rows) -> list[SearchNode]:
    """Return the children of `node` with a·x ≤ b and with a·x ≥ b, where `row` is the former."""
    reversed_row = Rows(row.matrix, row.upper, np.array([np.inf]))
    return [
        replace(
            node,
            box=node.box.copy(),
            depth=node.depth + 1,
            parent=None,
            decision=Decision(ROW_BRANCH, bool(up), float(row.upper[0]), 0.0),
            branch_rows=(*node.branch_rows, side),
        )
        for up, side in enumerate((row, reversed_row))
    ]
