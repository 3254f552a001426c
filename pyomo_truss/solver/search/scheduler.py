"""The scheduler: it divides the work among the tree searches and the primal heuristics.

Its decisions depend on work units and not on the clock, so a solve on one thread is reproducible.
"""

from itertools import count
from math import ceil, inf
from time import perf_counter

from pyomo_truss.solver.core.nodes import PackedNode, create_root_node
from pyomo_truss.solver.core.statistics import SearchStatistics
from pyomo_truss.solver.heuristics.portfolio import get_initial_work_shares
from pyomo_truss.solver.search.bound_trend import BoundTrend
from pyomo_truss.solver.search.heuristic_scheduler import HeuristicScheduler
from pyomo_truss.solver.search.search_account import SearchAccount
from pyomo_truss.solver.search.state import SearchState
from pyomo_truss.solver.search.tasks import Executor, Task, TaskResult
from pyomo_truss.solver.search.tree_search import TreeSearch, WorkerCapacity
from pyomo_truss.solver.search.worker import Worker


class PortfolioScheduler:
    """Creates the tasks of one solve, and merges their results into `state`.

    The heuristics and each secondary search earn credit at the rate of their shares, and spend it on tasks.
    The primary search gets the remaining work. A secondary search starts with a *trial*, a period in which
    it has top priority. It is *leading* while its share of the tree work exceeds one half.
    """

    def __init__(self, state: SearchState, worker: Worker, executor: Executor) -> None:
        problem, settings = state.request.problem, state.request.settings
        self._state = state
        self._worker = worker
        self._executor = executor
        self._parameters = settings.parameters
        self._task_numbers = count()
        work_shares = (
            get_initial_work_shares(problem, settings) if worker.processor_class.can_prove_optimality else {}
        )
        self._heuristics = HeuristicScheduler(problem, work_shares, self._parameters)
        self._primary_trend = BoundTrend(self._parameters.slope_window)
        self._resumed_pass: list[PackedNode] = []
        self._accounts: dict[TreeSearch, SearchAccount] = {}  # of the secondary searches that have started

    def create_task(self) -> Task | None:
        """Return the next task and register it as running, or return None to wait for a result."""
        state = self._state
        self._update_searches()
        if not any(
            search.has_work and account.can_finish_natively for search, account in self._accounts.items()
        ):
            self._executor.start_worker_processes()
        secondary = max(filter(self._is_due, self._accounts), key=self._get_priority, default=None)
        is_heuristic_due = self._heuristics.is_due(is_tree_idle=not (secondary or state.primary.has_work))
        gil_task_capacity = self._get_capacity(needs_gil=True)
        # A trial is short and often completes the proof, so heuristics precede it only without an incumbent.
        is_trial_first = secondary and self._accounts[secondary].is_on_trial and state.incumbent.design
        task: Task | None = None
        if is_heuristic_due and gil_task_capacity.idle_count > 0 and not is_trial_first:
            task = self._heuristics.create_task(self._create_template(gil_task_capacity, needs_gil=True))
        elif (search := secondary or state.primary).has_work:
            capacity = self._get_capacity(search.needs_gil)
            if capacity.idle_count > 0:
                task = search.create_task(self._create_template(capacity, search.needs_gil), capacity)
        if task:
            state.running[task.number] = task
            self._heuristics.charge(task, task.work_limit)
        return task

    def merge_result(self, task: Task, result: TaskResult) -> bool:
        """Merge the `result` of `task` into the state, and return whether it improves the incumbent."""
        state = self._state
        search = next((search for search in state.searches if task.number in search.running), None)
        if search:
            search.merge_result(task, result)
        is_improved = state.offer(*result.designs)
        state.statistics.add(result.statistics)
        del state.running[task.number]
        if search:
            self._update_accounts(search, result.statistics)
        self._heuristics.record_result(task, result.statistics.work_units, state.objective, state.bound)
        return is_improved

    def _update_searches(self) -> None:
        """Start the secondary searches that are due, and update those that have started."""
        state = self._state
        primary = state.primary
        if primary.is_recording_nodes:  # Only the primary search records nodes.
            return
        for search in state.searches[1:]:
            if search not in self._accounts and search.try_start(self._worker, state.statistics.work_units):
                self._accounts[search] = SearchAccount(
                    state.request.problem,
                    self._parameters,
                    search.has_exclusive_period,
                    state.incumbent.pool_size,
                )
                self._resume_pass(search)
        for search in self._accounts:
            search.update()

    def _resume_pass(self, search: TreeSearch) -> None:
        """If the resumed checkpoint is a pass, give it to `search`, and restart the primary search.

        A checkpoint does not say which search wrote it, so each secondary search gets it.
        """
        primary = self._state.primary
        if self._resumed_pass:
            search.resume(self._resumed_pass)
        elif not (primary.running or primary.unresolved) and search.resume(nodes := list(primary.queue)):
            self._resumed_pass = nodes
            primary.resume([create_root_node(self._state.request.problem.box)])

    def _is_due(self, search: TreeSearch) -> bool:
        account = self._accounts[search]
        # Credit is charged only when a task ends, so while `search` leads, the primary gets one task.
        has_credit = account.credit > 0 or (account.is_leading and bool(self._state.primary.running))
        # This applies only once the search has a bound, since cluster workers may be unable to run it.
        ignores_credit = search.ignores_credit and account.trend.bound > -inf
        return search.has_work and (account.is_on_trial or has_credit or ignores_credit)

    def _get_priority(self, search: TreeSearch) -> tuple[bool, float]:
        return self._accounts[search].is_on_trial, self._accounts[search].credit

    def _get_capacity(self, needs_gil: bool) -> WorkerCapacity:
        executor = self._executor
        worker_count = executor.gil_task_capacity if needs_gil else executor.capacity
        busy_count = sum(task.needs_gil or not needs_gil for task in self._state.running.values())
        return WorkerCapacity(
            worker_count, worker_count - busy_count, self._parameters.task_size or executor.task_size
        )

    def _create_template(self, capacity: WorkerCapacity, needs_gil: bool) -> Task:
        """Return a task with the default limits and no payload."""
        state = self._state
        return Task(
            number=next(self._task_numbers),
            designs=state.incumbent.designs,
            node_limit=ceil(
                min(capacity.task_size.tree_nodes, state.remaining_node_count / capacity.worker_count)
            ),
            time_limit=state.request.limits.deadline - perf_counter(),
            work_limit=capacity.task_size.work_limit,
            needs_gil=needs_gil,
        )

    def _update_accounts(self, search: TreeSearch, statistics: SearchStatistics) -> None:
        """Update all shares and credits after a task of `search`."""
        work = statistics.work_units
        if search in self._accounts:
            self._accounts[search].record_task(statistics, search.estimated_bound)
        else:
            self._primary_trend.record(self._primary_trend.work + work, search.estimated_bound)
        for account in self._accounts.values():
            was_on_trial = account.is_on_trial
            trends = [other.trend for other in self._accounts.values() if other is not account]
            account.update_share(max([self._primary_trend, *trends], key=lambda trend: trend.bound))
            if was_on_trial and account.is_leading and not account.is_on_trial:
                self._heuristics.grant_credit(self._parameters.post_trial_heuristic_work)
        # The primary search's share is 1 minus the largest secondary share. The shares are then normalised.
        shares = {
            other: account.share for other, account in self._accounts.items() if not account.is_on_trial
        }
        total_share = sum(shares.values()) + (1 - max(shares.values(), default=0))
        for other, share in shares.items():
            self._accounts[other].credit += work * (share / total_share - (other is search))
