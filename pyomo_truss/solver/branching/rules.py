"""The branching rules, by the names that the option `branching` takes."""

from collections.abc import Callable

import numpy as np

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.solver.branching.reliability import Pseudocosts, ReliabilityBranching
from pyomo_truss.solver.core.branching_candidates import BranchingCandidates
from pyomo_truss.solver.core.nodes import SearchNode
from pyomo_truss.solver.core.protocols import BranchingRule, StrongBranch
from pyomo_truss.solver.core.settings import Settings


class MostFractional:
    """Selects the discrete candidate nearest to the midpoint of its limits, or else the largest violation."""

    def branch(
        self,
        node: SearchNode,
        values: Floats,
        candidates: BranchingCandidates,
        strong_branch: StrongBranch,
        cutoff: float,
    ) -> list[SearchNode]:
        lower, upper = candidates.limits
        (discrete,) = (lower < upper).nonzero()
        if len(discrete):
            fraction = (values[candidates.columns] - lower)[discrete] / (upper - lower)[discrete]
            index = discrete[np.abs(fraction - 0.5).argmin()]
        else:
            index = candidates.distances.sum(axis=0).argmax()
        return candidates.create_children(node, int(index))[::-1]


BRANCHING_RULES: dict[str, Callable[[Pseudocosts, Settings], BranchingRule]] = {
    "reliability": lambda pseudocosts, settings: ReliabilityBranching(
        pseudocosts, settings.is_enabled("strong_branching")
    ),
    "pseudocost": lambda pseudocosts, settings: ReliabilityBranching(
        pseudocosts, uses_strong_branching=False
    ),
    "most_fractional": lambda pseudocosts, settings: MostFractional(),
}


def create_branching_rule(
    rule: str | BranchingRule, pseudocosts: Pseudocosts, settings: Settings
) -> BranchingRule:
    """Return the rule that `rule` names, or `rule` itself if it is a user's instance."""
    return BRANCHING_RULES[rule](pseudocosts, settings) if isinstance(rule, str) else rule
