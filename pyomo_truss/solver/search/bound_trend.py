"""Extrapolate a lower bound, on the assumption that it rises linearly with the logarithm of the work."""

from bisect import bisect_right
from math import exp, inf, isfinite, log


class BoundTrend:
    """A bound as a function of work. Its slope is measured over the last `window` units of ln(work)."""

    def __init__(self, window: float) -> None:
        self.work = 0.0
        self.bound = -inf
        self._window = window
        self._samples: list[tuple[float, float]] = []  # (work, bound)

    def record(self, work: float, bound: float) -> None:
        """Record the `bound` after a total of `work` work units."""
        self.work, self.bound = work, bound
        # Samples are at least 2% of the work apart, so that their count grows logarithmically.
        if isfinite(bound) and work > (1.02 * self._samples[-1][0] if self._samples else 0):
            self._samples.append((work, bound))

    @property
    def slope(self) -> float | None:
        """The derivative of the bound by ln(work), or None if the samples span too little work."""
        if not self._samples or self.work < 1.5 * self._samples[0][0]:
            return None
        index = max(bisect_right(self._samples, (self.work * exp(-self._window), inf)) - 1, 0)
        work, bound = self._samples[index]
        return max(self.bound - bound, 0.0) / min(log(self.work / work), self._window)

    def predict_bound(self, additional_work: float) -> float:
        """Return the expected bound after `additional_work` more work units."""
        return self.bound + (self.slope or 0.0) * log(1 + additional_work / max(self.work, 1e-9))

    def predict_work(self, bound: float) -> float:
        """Return the total work after which `bound` is expected, or infinity if there is no rising trend."""
        slope = self.slope
        return self.work * exp(min((bound - self.bound) / slope, 50)) if slope and isfinite(bound) else inf
