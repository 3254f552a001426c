"""The exact strategy under the cutoff of a native pass, for the nodes that fall back to Python."""

from math import inf

from pyomo_truss.solver.core.incumbent import Incumbent
from pyomo_truss.solver.core.nodes import SearchNode
from pyomo_truss.solver.processors.exact import ExactProcessor

_GAP_FRACTION = 0.99  # a margin, so that rounding cannot leave a completed proof just outside `rel_gap`


def compute_final_cutoff(incumbent: Incumbent) -> float:
    """Return the cutoff of the last pass: it proves `incumbent` within the gap, or reaches its limit."""
    return min(incumbent.compute_threshold(incumbent.pool_objective, _GAP_FRACTION), incumbent.limit)


class TrialProcessor(ExactProcessor):
    """Prunes every node whose bound is at least `trial_cutoff`, which decreases with the incumbent."""

    trial_cutoff = inf

    @property
    def cutoff(self) -> float:
        self.trial_cutoff = min(self.trial_cutoff, compute_final_cutoff(self.context.incumbent))
        return min(self.trial_cutoff, self.layout_threshold)

    def is_within_gap(self, node: SearchNode) -> bool:
        return node.bound >= self.cutoff
