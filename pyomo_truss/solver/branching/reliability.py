"""Reliability branching (Achterberg, Koch and Martin 2005)."""

from dataclasses import dataclass

import numpy as np

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.solver.core.branching_candidates import BranchingCandidates
from pyomo_truss.solver.core.nodes import Decision, SearchNode
from pyomo_truss.solver.core.protocols import StrongBranch

_RELIABILITY_THRESHOLD = 2  # observations in each direction
_LOOKAHEAD = 4  # Strong branching stops after this many consecutive candidates without a better score.
_MIN_GAIN = 1e-6


class Pseudocosts:
    """The mean increase of the bound per unit of distance, by direction and column.

    Threads share one instance without a lock. A lost update only perturbs a mean.
    """

    def __init__(self, column_count: int) -> None:
        self._total, self.count = np.zeros((2, 2, column_count))
        self._prior = np.array([1e-3, 1.0])  # the total and the count over all columns

    def record_gain(self, decision: Decision, gain: float) -> None:
        rate = max(gain, 0.0) / decision.distance
        self._total[int(decision.up), decision.column] += rate
        self.count[int(decision.up), decision.column] += 1
        self._prior += rate, 1

    def estimate_gains(self, candidates: BranchingCandidates) -> Floats:
        """Return the expected increase of the bound, of shape (direction, candidate)."""
        total, count = self._total[:, candidates.columns], self.count[:, candidates.columns]
        rate = np.where(count > 0, total / np.maximum(count, 1), self._prior[0] / self._prior[1])
        return rate * candidates.distances


@dataclass
class ReliabilityBranching:
    """A `BranchingRule`. If `uses_strong_branching` is False, it is pseudocost branching."""

    pseudocosts: Pseudocosts
    uses_strong_branching: bool

    def branch(
        self,
        node: SearchNode,
        values: Floats,
        candidates: BranchingCandidates,
        strong_branch: StrongBranch,
        cutoff: float,
    ) -> list[SearchNode]:
        gains = self.pseudocosts.estimate_gains(candidates)
        scores = np.maximum(gains, _MIN_GAIN).prod(axis=0)
        is_reliable = self.pseudocosts.count[:, candidates.columns].min(axis=0) >= _RELIABILITY_THRESHOLD
        evaluated: dict[int, list[SearchNode]] = {}
        best = int(scores.argmax())
        if self.uses_strong_branching and len(candidates) > 1 and not is_reliable.all():
            stall_count = -1
            for index in np.argsort(-scores, kind="stable").tolist():
                if not is_reliable[index]:
                    children = evaluated[index] = candidates.create_children(node, index)
                    if not all(strong_branch(child) and child.bound < cutoff for child in children):
                        if any(child.bound >= cutoff for child in children):
                            return children
                        break
                    gains[:, index] = [child.bound - node.bound for child in children]
                    scores[index] = np.maximum(gains[:, index], _MIN_GAIN).prod()
                best, stall_count = (index, 0) if scores[index] > scores[best] else (best, stall_count + 1)
                if stall_count >= _LOOKAHEAD:
                    break
        children = evaluated.get(best) or candidates.create_children(node, best)
        return children if gains[0, best] < gains[1, best] else children[::-1]
