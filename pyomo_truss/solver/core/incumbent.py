"""The incumbent: the best design found so far, or a pool of the best few."""

import threading
from dataclasses import dataclass
from math import inf
from operator import attrgetter
from typing import Self

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.solver.core.settings import Settings, compute_gap_threshold
from pyomo_truss.solver.program import CompiledProblem

_LAYOUT_GAP_FRACTION = (
    0.5  # A node that its layout's design closes is dropped, so its bound is not known later.
)


@dataclass(frozen=True)
class Design:
    """A solution that has passed the feasibility check. `values` has shape (column,)."""

    objective: float
    values: Floats
    layout: bytes = b""  # from `encode_layout`


def encode_layout(problem: CompiledProblem, values: Floats) -> bytes:
    """Return a key for the set of members that exist in `values`, of shape (column,)."""
    return (values[problem.exists] > 0.5).tobytes()


class Incumbent:
    """The best designs of up to `pool_size` distinct layouts, and the bounds at which they prune nodes.

    `offer` is thread-safe.

    Attributes:
        designs: The pool, best first.
        objective: That of the best design, or ∞.
        pool_objective: That of the last design if the pool is full, or ∞.
        limit: Only designs with a lower objective are sought. It caps `cutoff` and `threshold`.
        cutoff: A node with at least this bound contains no design that would enter the pool.
        threshold: A node with at least this bound is within the gap of `pool_objective`, or beyond `limit`.
    """

    def __init__(
        self, rel_gap: float = 0.0, limit: float = inf, abs_gap: float = 0.0, pool_size: int = 1
    ) -> None:
        self.designs: tuple[Design, ...] = ()
        self.objective = self.pool_objective = inf
        self.limit = self.cutoff = self.threshold = limit
        self.pool_size = pool_size
        self._rel_gap = rel_gap
        self._abs_gap = abs_gap
        self._best_rejected_objective = inf
        self._lock = threading.Lock()

    @classmethod
    def from_settings(cls, settings: Settings) -> Self:
        return cls(settings.rel_gap, settings.objective_limit, settings.abs_gap, settings.pool_size)

    @property
    def design(self) -> Design | None:
        """The best design."""
        return next(iter(self.designs), None)

    @property
    def needs_lazy_handlers(self) -> bool:
        """Whether a design that would enter the pool has been rejected only by a lazy handler."""
        return self._best_rejected_objective < self.pool_objective

    def compute_threshold(self, objective: float, gap_fraction: float = 1.0) -> float:
        """Return the least bound that proves `objective` to within this fraction of either gap."""
        relative = compute_gap_threshold(objective, gap_fraction * self._rel_gap)
        return min(relative, objective - gap_fraction * self._abs_gap)

    def compute_layout_threshold(self, layout: bytes) -> float:
        """Return the bound that closes a node with only this `layout`, or ∞ if that is not in the pool."""
        objective = next((design.objective for design in self.designs if design.layout == layout), inf)
        return self.compute_threshold(objective, _LAYOUT_GAP_FRACTION)

    def select_problem(self, problem: CompiledProblem) -> CompiledProblem:
        """Return `problem`, with its lazy handlers among the ordinary ones while `needs_lazy_handlers`."""
        return problem.with_lazy_handlers if self.needs_lazy_handlers else problem

    def record_rejection(self, objective: float) -> None:
        """Record that only a lazy handler rejected a design with this `objective`."""
        self._best_rejected_objective = min(self._best_rejected_objective, objective)

    def offer(self, *designs: Design | None) -> bool:
        """Add each of `designs` that improves the pool, and return whether any did."""
        with self._lock:
            old_designs = self.designs
            for design in filter(None, designs):
                self._insert(design)
            return self.designs is not old_designs

    def _insert(self, design: Design) -> None:
        same_layout = (other.objective for other in self.designs if other.layout == design.layout)
        if design.objective >= min(self.pool_objective, self.limit, *same_layout):
            return
        others = [other for other in self.designs if other.layout != design.layout]
        self.designs = tuple(sorted([*others, design], key=attrgetter("objective"))[: self.pool_size])
        self.objective = self.designs[0].objective
        if len(self.designs) == self.pool_size:
            self.pool_objective = self.designs[-1].objective
            self.cutoff = compute_gap_threshold(self.pool_objective, 0)
            self.threshold = self.compute_threshold(self.pool_objective)
