"""A secondary search's share of the tree work, from its progress against the other searches.

A native search is about a hundred times faster per node than the best-first search, but has a weaker
relaxation, so either may be far ahead.
"""

from collections import deque

from pyomo_truss.solver.core.parameters import SearchParameters
from pyomo_truss.solver.core.statistics import SearchStatistics
from pyomo_truss.solver.program import CompiledProblem
from pyomo_truss.solver.search.bound_trend import BoundTrend


class SearchAccount:
    """The scheduling state of one secondary search.

    Attributes:
        is_on_trial: Whether the search is in its initial period of top priority.
        share: The fraction of the tree work that the search should get.
        credit: The work units that the search has accumulated by its share, and not yet used.
    """

    def __init__(
        self,
        problem: CompiledProblem,
        parameters: SearchParameters,
        has_exclusive_period: bool = True,
        pool_size: int = 1,
    ) -> None:
        self.trend = BoundTrend(parameters.slope_window)
        self.is_on_trial = True
        self.share = 1.0
        exclusive_work = (
            parameters.min_exclusive_work * max(problem.size / parameters.small_problem_columns, 1) ** 2
        )
        exclusive_work = min(exclusive_work, parameters.max_exclusive_work) if has_exclusive_period else 0.0
        self.credit = parameters.min_search_share * exclusive_work
        self._parameters = parameters
        self._fallback_history = deque[bool](maxlen=parameters.fallback_history_tasks)
        self._fallback_work = 0.0  # the work of its tasks that was not native
        # Each further layout of a pool needs the fallback, so that work does not count against the search.
        layout_work = parameters.min_fallback_work_per_member * len(problem.area)
        self._pool_fallback_work = layout_work * (pool_size - 1)
        self._min_fallback_work = layout_work * pool_size

    @property
    def is_leading(self) -> bool:
        return self.share > 0.5

    @property
    def can_finish_natively(self) -> bool:
        """Whether the search is leading, short and mostly native. Starting processes would then delay it."""
        is_short = self.trend.work < self._parameters.worker_process_delay_work
        return self.is_leading and is_short and self._fallback_work < self._min_fallback_work

    @property
    def _relies_on_fallback(self) -> bool:
        """Whether most recent tasks spent over half of their work in the Python fallback."""
        is_majority = sum(self._fallback_history) > self._parameters.fallback_history_tasks / 2
        return is_majority and self._fallback_work > self._min_fallback_work

    def record_task(self, statistics: SearchStatistics, bound: float) -> None:
        """Record a finished task of this search, and the search's estimated `bound` after it."""
        self.trend.record(self.trend.work + statistics.work_units, bound)
        self._fallback_history.append(statistics.native_work < statistics.work_units / 2)
        self._fallback_work += statistics.work_units - statistics.native_work

    def update_share(self, competitor: BoundTrend) -> None:
        """Update `is_on_trial` and `share`. `competitor` is the trend of the best other search."""
        if self.is_on_trial:
            is_behind = self.trend.bound < competitor.bound or self._relies_on_fallback
            trial_work = self._parameters.min_trial_work if is_behind else self._parameters.max_trial_work
            exempt_work = min(self._fallback_work, self._pool_fallback_work)
            self.is_on_trial = self.trend.work - exempt_work < trial_work
        if not self.is_on_trial:
            self.share = self._compute_share(competitor)

    def _compute_share(self, competitor: BoundTrend) -> float:
        """Return the share of the tree work: the minimum, one half, or 1 minus the minimum.

        Bounds are compared before slopes, because a slope falls as its bound rises.
        """
        trend = self.trend
        min_share = self._parameters.min_search_share
        if trend.bound < competitor.bound:
            return min_share
        will_be_overtaken = competitor.predict_bound(2 * (competitor.work + trend.work)) >= trend.bound
        if self._relies_on_fallback:
            return min_share if will_be_overtaken or competitor.slope is None else 0.5
        has_stalled = (trend.slope or 0.0) <= self._parameters.stall_slope_ratio * (competitor.slope or 0.0)
        return 0.5 if has_stalled and will_be_overtaken else 1 - min_share
