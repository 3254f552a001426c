"""The primal heuristics' share of the work, and their tasks."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from math import inf, isfinite

import numpy as np

from pyomo_truss.solver.core.parameters import SearchParameters
from pyomo_truss.solver.core.settings import compute_relative_gap
from pyomo_truss.solver.heuristics.context import HeuristicContext
from pyomo_truss.solver.heuristics.portfolio import HEURISTIC_FACTORIES
from pyomo_truss.solver.program import CompiledProblem
from pyomo_truss.solver.search.bound_trend import BoundTrend
from pyomo_truss.solver.search.tasks import Task, TaskResult
from pyomo_truss.solver.search.worker import Worker


@dataclass(frozen=True)
class HeuristicPayload:
    """The input of a task that runs the heuristic `name`."""

    name: str

    def run(self, worker: Worker, task: Task) -> TaskResult:
        """Pass each candidate of one run of the heuristic to the feasibility check."""
        processor = worker.get_processor()
        incumbent = worker.context.incumbent
        statistics = processor.counter.start(task.time_limit, task.work_limit)
        problem = incumbent.select_problem(worker.problem)
        is_original_problem = problem is worker.problem  # False if it includes the lazy handlers.
        # Extreme values may overflow in an approximate analysis, which only invalidates a candidate.
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            context = worker.get_thread_local(
                (HeuristicContext, is_original_problem),
                lambda: HeuristicContext(problem, worker.context.settings, incumbent, processor.counter),
            )
            heuristic = worker.get_thread_local(
                (self.name, is_original_problem), lambda: HEURISTIC_FACTORIES[self.name](context)
            )
            rng = np.random.default_rng([task.number, worker.context.settings.seed])
            for candidate in heuristic.generate_candidates(rng):
                processor.sizer.submit_candidate(candidate)
        return TaskResult(statistics=statistics)


class HeuristicScheduler:
    """Weighted fair queueing among the heuristics, with a total share that follows their success.

    `weights` has the initial weight of each heuristic. A task is charged its work limit when it starts, so
    that concurrent tasks run different heuristics, and the charge is corrected when it finishes.

    `_credit` is the work that the heuristics may still use. Tree tasks increase it, and heuristic tasks
    decrease it. All amounts are in work units, and the numeric constants are empirical.
    """

    def __init__(
        self, problem: CompiledProblem, weights: Mapping[str, float], parameters: SearchParameters
    ) -> None:
        self._weights = weights
        self._parameters = parameters
        self._is_small_problem = problem.size < parameters.small_problem_columns
        self._grace_work = min(0.015 * len(problem.area), 5.0)  # unsuccessful work that is not penalised
        self._credit = -0.005 if self._is_small_problem else 0.3 + self._grace_work / 4
        self._tree_work = self._heuristic_work = self._work_at_improvement = 0.0
        self._virtual_times = dict.fromkeys(weights, 0.0)  # work divided by weight
        self._unsuccessful_work = dict.fromkeys(weights, 0.0)
        self._trend = BoundTrend(window=1.0)
        self._objective = inf

    def is_due(self, is_tree_idle: bool) -> bool:
        """Return whether the next task should be a heuristic. With `is_tree_idle`, no credit is needed."""
        return bool(self._weights) and (is_tree_idle or self._credit > 0)

    def create_task(self, template: Task) -> Task:
        name = min(self._virtual_times, key=self._virtual_times.__getitem__)
        self._virtual_times[name] += template.work_limit / self._compute_weight(name)
        return replace(template, payload=HeuristicPayload(name), node_limit=0)

    def grant_credit(self, work_units: float) -> None:
        """Raise the heuristics' credit to at least `work_units`."""
        self._credit = max(self._credit, work_units)

    def charge(self, task: Task, work_units: float) -> None:
        """Update the heuristics' credit for `work_units` of `task`, which may also belong to a search."""
        if isinstance(task.payload, HeuristicPayload):
            self._heuristic_work += work_units
            self._credit -= work_units
        else:
            share = self._compute_total_share()
            self._tree_work += work_units
            self._credit += work_units * share / (1 - share)

    def record_result(self, task: Task, work_units: float, objective: float, bound: float) -> None:
        """Account for a finished `task` of any kind, given the solve's `objective` and `bound` after it."""
        self.charge(task, max(work_units, 1e-3) - task.work_limit)
        improvement = compute_relative_gap(self._objective, objective) if objective < self._objective else 0
        if is_improved := improvement > self._parameters.min_improvement:
            self._objective = objective
            self._work_at_improvement = self._heuristic_work
        if isinstance(task.payload, HeuristicPayload):
            name = task.payload.name
            self._virtual_times[name] += max(work_units - task.work_limit, 0) / self._compute_weight(name)
            unsuccessful_work = self._unsuccessful_work[name] + max(work_units, task.work_limit)
            self._unsuccessful_work[name] = 0 if is_improved else unsuccessful_work
        else:
            self._trend.record(self._tree_work, bound)

    def _compute_weight(self, name: str) -> float:
        # Without an incumbent, construction matters as much as improvement.
        weight = self._weights[name] if isfinite(self._objective) else max(self._weights.values())
        return weight / (1 + self._unsuccessful_work[name] / self._grace_work) ** 0.5

    def _compute_total_share(self) -> float:
        """Return the fraction of all work that the heuristics should get now."""
        parameters = self._parameters
        proof_work = self._trend.predict_work(self._objective)  # until the bound reaches the objective
        if self._heuristic_work >= parameters.max_proof_delay * proof_work:
            return parameters.min_heuristic_share
        share = parameters.max_heuristic_share
        if isfinite(self._objective):  # Without an incumbent, failures do not reduce the share.
            success = min(
                1, (2 * self._work_at_improvement + self._grace_work) / max(self._heuristic_work, 1e-9)
            )
            share *= success ** (1.5 if proof_work < parameters.near_proof_factor * self._tree_work else 1)
        if self._is_small_problem and (isfinite(self._objective) or self._tree_work < 0.3):
            share *= min(1, self._tree_work / parameters.heuristic_ramp_work) ** 3
        return max(share, parameters.min_heuristic_share)
