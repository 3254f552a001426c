"""The parts of the search that a user can replace. None of them can invalidate a bound."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from pyomo_truss.backends.protocols import BilinearProgram
from pyomo_truss.mechanics.arrays import Floats, Indices
from pyomo_truss.solver.core.branching_candidates import BranchingCandidates
from pyomo_truss.solver.core.nodes import PackedNode, SearchNode

StrongBranch = Callable[[SearchNode], bool]  # Bounds a child, or returns False at the work limit.


class BranchingRule(Protocol):
    """Chooses a branching candidate. The children of each cover their parent, so any choice is valid."""

    def branch(
        self,
        node: SearchNode,
        values: Floats,
        candidates: BranchingCandidates,
        strong_branch: StrongBranch,
        cutoff: float,
        /,
    ) -> list[SearchNode]:
        """Return the children of one of `candidates`, the best first. `values` is the LP solution."""


class NodeOrder(Protocol):
    """Node selection: decides which open node is solved next. The proved bound does not depend on it."""

    def __call__(self, node: SearchNode | PackedNode) -> Any:
        """Return a key by which to sort the nodes. The smallest is first."""


class Heuristic(Protocol):
    """A primal heuristic. Its candidates go through the feasibility check, so they may be infeasible."""

    def generate_candidates(self, rng: np.random.Generator) -> Iterator[Floats]:
        """Yield the candidate solutions of one short run, each with a value for every column."""


class NodeHeuristic(Protocol):
    """A primal heuristic that starts from the areas in a node's LP solution."""

    def __call__(self, areas: Floats) -> Floats | None:
        """Return an area for every member, which is 0 for one that is absent, or None."""


class LayoutNLP(NamedTuple):
    """The NLP of one layout. Its first columns are the search's `columns`, and any others are its own."""

    program: BilinearProgram
    start: Floats
    columns: Indices
    values: Floats  # for every column of the search, and used for those not in `columns`


class Subproblem(Protocol):
    """Creates the NLP of a layout. Its solution is only a candidate, so the NLP need not be exact."""

    def __call__(self, layout: Floats) -> LayoutNLP: ...
