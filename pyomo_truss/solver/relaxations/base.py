"""The interface between the search and a relaxation."""

from abc import ABC, abstractmethod

from pyomo_truss.backends.protocols import Rows
from pyomo_truss.solver.core.lp import GuardedLP, RelaxationSolution
from pyomo_truss.solver.core.nodes import NO_WARM_START, SearchNode, WarmStart
from pyomo_truss.solver.program import VariableBounds
from pyomo_truss.solver.program.physics import Technique
from pyomo_truss.solver.relaxations.linear import RelaxationContext


class Relaxation(Technique, ABC):
    """A lower bound on the designs in a box. No other part of the search can make a bound invalid."""

    def __init__(self, context: RelaxationContext, lp: GuardedLP) -> None:
        if not self.is_applicable(context.problem):
            raise NotImplementedError(f"{type(self).__name__} is not applicable to this problem")
        self._context = context
        self._problem = context.problem
        self._lp = lp

    @abstractmethod
    def propagate(self, node: SearchNode, cutoff: float) -> bool:
        """Tighten the node's box, keeping every design below `cutoff`. Return False if it has none."""

    @abstractmethod
    def solve(
        self, box: VariableBounds, cutoff: float, warm_start: WarmStart = NO_WARM_START
    ) -> RelaxationSolution:
        """Solve the LP over `box`, with the global cuts. `warm_start` may come from any earlier solution."""

    def add_rows(self, solution: RelaxationSolution, rows: Rows, cutoff: float) -> RelaxationSolution | None:
        """Add `rows` to the LP of the last `solution`, and re-solve. Return None if that needs `solve`."""
        return None

    def separate(
        self, solution: RelaxationSolution, node: SearchNode, cutoff: float, round_count: int
    ) -> RelaxationSolution | None:
        """Add this relaxation's own cuts that the last `solution` violates, and re-solve.

        `round_count` counts such rounds since the last `solve`. Return None if another is not worthwhile.
        """
        return None
