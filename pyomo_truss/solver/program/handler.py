"""The interface by which the search enforces a limit on the design as a whole (after SCIP's Conshdlr)."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from pyomo_truss.backends.protocols import Rows
from pyomo_truss.mechanics.arrays import Floats, Indices, Mask
from pyomo_truss.solver.program import CompiledProblem

# Maps columns and their coefficients to an upper bound on that linear function, over the designs of a node
# that improve on the incumbent. The bound may be infinite.
Maximiser = Callable[[Indices, Floats], float]


@dataclass(slots=True)
class Response:
    """A design's elastic response, in scaled units. It covers the members and nodes that exist."""

    members: Indices  # indices of the problem's members
    dofs: Indices  # indices of the problem's dofs
    area: Floats  # (member,)
    displacement: Floats  # (dof, case)
    stress: Floats  # (member, case)
    force: Floats  # (member, case)
    entries: Indices | None = None  # the selected catalogue entries, if known


class NodeCuts(NamedTuple):
    """The result of separating a nonconvex limit in one node."""

    cuts: Rows | None  # Valid only for the node's designs that improve on the incumbent.
    branching_row: Rows | None  # One row with an upper side. Branching on it tightens the cuts.


class ConstraintHandler(ABC):
    """One limit that is not a linear row of the model.

    `utilisation` alone makes the search correct: no design that violates the limit is accepted. The rows from
    the other methods raise the lower bound, and without them the gap may stay open. Every row must hold for
    every design that meets the limit, whatever its layout, since it is used throughout the tree.

    A handler is immutable and picklable, because worker processes get a copy.
    """

    forbids_mechanisms: ClassVar[bool] = False  # If true, the heuristics brace each layout until it is rigid.
    cuts_have_forces: ClassVar[bool] = True  # If false, the search may choose an LP without member forces.
    depends_on_areas: ClassVar[bool] = True  # If true, a layout is sized by sequential LPs and not its NLP.
    has_work_cuts: ClassVar[bool] = False  # If true, its cuts on one case's forces also become work cuts.
    # If true, a cut bypasses the global pool. The node's descendants inherit it until it becomes slack.
    has_local_cuts: ClassVar[bool] = False
    # If true, only the feasibility check uses it, until it rejects a design that improves on the incumbent.
    is_lazy: ClassVar[bool] = False

    @abstractmethod
    def utilisation(self, problem: CompiledProblem, response: Response) -> float:
        """Return demand over capacity, which is at most 1 if the design meets the limit.

        The feasibility check multiplies the areas of a violating design by this, and retries. Return
        infinity if larger areas cannot remove the violation.
        """

    def sensitivities(self, problem: CompiledProblem, response: Response) -> tuple[Floats, Floats]:
        """Return utilisations, of shape (n,), and their gradients in `response.area`, of shape (n, member).

        Sizing keeps each of the n at or below 1. The default is `utilisation` with a zero gradient.
        """
        return np.array([self.utilisation(problem, response)]), np.zeros((1, len(response.members)))

    def equivalent_loads(self, problem: CompiledProblem) -> Floats:
        """Return loads, of shape (dof, n), that displace a design that meets the limit by about 1.

        The heuristics keep the nodes that they act on, and grow layouts for them and the actual loads.
        """
        return np.empty((len(problem.dof_nodes), 0))

    def work_units(self, dof_count: int) -> float:
        """Return the estimated seconds of one call, or 0 if they are negligible."""
        return 0.0

    def with_cases(self, cases: Mask) -> Self:
        """Return the handler restricted to `cases`. Override it if the handler stores anything by case."""
        return self

    def initial_rows(self, problem: CompiledProblem) -> list[Rows]:
        """Return valid inequalities that every relaxation starts with."""
        return []

    def separate(self, problem: CompiledProblem, values: Floats) -> Rows | None:
        """Return valid inequalities that the LP solution `values`, which may be fractional, violates."""
        return None

    def enforce(self, problem: CompiledProblem, values: Floats, layout: Floats) -> Rows | None:
        """Separate an LP solution that rounds to `layout` at no cost, and so has no branching candidate."""
        return self.separate(problem, values)

    def separate_in_node(
        self, problem: CompiledProblem, values: Floats, maximise: Maximiser
    ) -> NodeCuts | None:
        """Separate a nonconvex limit that `values` violates. `maximise` bounds functions over the node."""
        return None
