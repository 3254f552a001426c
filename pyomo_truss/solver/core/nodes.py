"""The nodes of the branch-and-bound tree. They are plain data, so any process can receive one."""

import zlib
from dataclasses import dataclass
from enum import IntEnum
from math import inf
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from pyomo_truss.backends.protocols import Rows
from pyomo_truss.mechanics.arrays import Floats, Indices
from pyomo_truss.solver.program import VariableBounds

if TYPE_CHECKING:
    from pyomo_truss.solver.separators.work_cuts import WorkCut

NodeStatus = Literal["branched", "design", "bound", "infeasible", "unresolved"]

ROW_BRANCH = -1  # the `Decision.column` of a branch on a weighted sum of areas


class RelaxationKind(IntEnum):
    """The relaxation that bounds a node. Checkpoints store the values."""

    PLASTIC = 0  # equilibrium without compatibility
    ELASTIC = 1  # with stresses, displacements and compatibility


class WarmStart(NamedTuple):
    """The LP data that a node's children inherit. It only saves time, and may be dropped."""

    basis: Any = None  # in the LP backend's format
    cuts: tuple["WorkCut", ...] = ()
    rows: tuple[Rows, ...] = ()  # the handlers' local cuts, in batches

    @property
    def nbytes(self) -> int:
        """An estimate of the memory of the cuts."""
        # A cut has 2 arrays of shape (member,), and its self-weight terms have 3 more.
        cut_bytes = sum((5 if cut.weight else 2) * cut.force.nbytes for cut in self.cuts)
        return cut_bytes + sum(batch.matrix.data.nbytes for batch in self.rows)


NO_WARM_START = WarmStart()


class Decision(NamedTuple):
    """The branching decision that created a node: `column` ≥ `value` if `up`, and otherwise ≤."""

    column: int
    up: bool
    value: float
    distance: float  # from the parent's LP solution to `value`
    fixed_columns: tuple[int, ...] = ()  # binary columns that the same branch sets to 1


@dataclass(slots=True, kw_only=True)
class _Node:
    bound: float = -inf
    relaxation: RelaxationKind = RelaxationKind.PLASTIC
    depth: int = 0
    parent: int | None = None
    decision: Decision | None = None
    warm_start: WarmStart = NO_WARM_START
    branch_rows: tuple[Rows, ...] = ()  # A checkpoint drops these, which only enlarges the node.

    def _get_common_fields(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _Node.__annotations__}


@dataclass(slots=True)
class SearchNode(_Node):
    """The designs within `box`, and a lower bound on their objective."""

    box: VariableBounds

    def pack(self, root: VariableBounds) -> "PackedNode":
        indices = np.flatnonzero(self.box != root)
        changes = np.concatenate([indices, self.box.ravel()[indices]]).astype("<f8")
        return PackedNode(zlib.compress(changes.data, 1), **self._get_common_fields())


@dataclass(slots=True)
class PackedNode(_Node):
    """An open node, whose bounds are stored as compressed differences from the root's.

    Checkpoints store `changes` verbatim, so a new encoding needs a migration.
    """

    changes: bytes

    def unpack(self, root: VariableBounds) -> SearchNode:
        indices, values = decode_bound_changes(self.changes)
        box = root.copy()
        box.flat[indices] = values
        return SearchNode(box, **self._get_common_fields())


def create_root_node(box: VariableBounds, bound: float = -inf) -> PackedNode:
    """Return the node that covers all of the problem's `box`."""
    return SearchNode(box, bound=bound).pack(box)


def decode_bound_changes(changes: bytes) -> tuple[Indices, Floats]:
    """Decode `PackedNode.changes` to indices into the flattened bounds, and the values at those indices."""
    indices, values = np.frombuffer(zlib.decompress(changes), "<f8").reshape(2, -1)
    return indices.astype(np.intp), values
