"""The interval search, as a Russian doll search (Verfaillie, Lemaître and Schiex 1996).

The groups are ordered by descending distance from the supports. Each suffix of that order is searched for
its own least cost, with the other groups relaxed, and its bound prunes the searches of the longer suffixes.
The longest suffix is the whole problem.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from math import inf

import numpy as np

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.solver.core.incumbent import Incumbent
from pyomo_truss.solver.core.nodes import NO_WARM_START, PackedNode
from pyomo_truss.solver.native.interval.assembly import IntervalFormulation
from pyomo_truss.solver.program.invariants import ForceInvariants
from pyomo_truss.solver.search.interval_pass import IntervalPayload, get_interval_formulation
from pyomo_truss.solver.search.iterative_deepening import IterativeDeepening
from pyomo_truss.solver.search.native_search import (
    has_time_for_setup,
    is_native_search_allowed,
    load_native_code,
)
from pyomo_truss.solver.search.request import SolveRequest
from pyomo_truss.solver.search.tasks import Task, TaskResult
from pyomo_truss.solver.search.tree_search import TreeSearch, WorkerCapacity
from pyomo_truss.solver.search.worker import Worker


class SuffixSearch(IterativeDeepening):
    """Bounds the objective that counts the choices before position `start` at their cheapest options.

    Attributes:
        work: The work units of all its tasks.
    """

    def __init__(self, parent: "IntervalSearch", start: int, formulation: IntervalFormulation) -> None:
        super().__init__(parent.request, parent.incumbent, parent.parameters.interval_passes)
        self.start = start
        self.work = 0.0
        self.objective_upper_bound = formulation.objective_upper_bound
        self._get_suffix_bounds: Callable[[], Floats] = parent.get_suffix_bounds
        self._suffix_cutoff = inf
        self.raise_bound(formulation.constant)

    def raise_bound(self, bound: float) -> None:
        """Adopt `bound`, which a shorter suffix has proved."""
        self._proved_bound = max(self._proved_bound, bound)

    @property
    def is_solved(self) -> bool:
        """Whether no further pass can raise the bound."""
        return not self.has_work and max(self.cutoff, self._proved_bound) >= self._final_cutoff

    @property
    def _final_cutoff(self) -> float:
        return min(super()._final_cutoff, self._suffix_cutoff)

    def _create_payload(self, nodes: list[PackedNode]) -> IntervalPayload:
        return IntervalPayload(nodes, self.cutoff, self.start, self._get_suffix_bounds())

    def merge_result(self, task: Task, result: TaskResult) -> None:
        super().merge_result(task, result)
        self.work += result.statistics.work_units
        if result.payload:
            self._suffix_cutoff = min(self._suffix_cutoff, result.payload.suffix_cutoff)


class IntervalSearch(TreeSearch):
    """Makes *sweeps* from the shortest suffix to the longest, with a limit on the work of each that grows."""

    supported_physics = ForceInvariants.supported_physics
    needs_gil = False

    def __init__(self, request: SolveRequest, incumbent: Incumbent) -> None:
        super().__init__(request, incumbent)
        self.ignores_credit = self.parameters.force_interval_search
        self._start_work = 0.0 if self.ignores_credit else self.parameters.interval_delay_work
        self._suffixes: list[SuffixSearch] = []  # by length
        self._index = 0  # of the current suffix
        self._work_limit = self.parameters.initial_suffix_work

    @classmethod
    def is_applicable(cls, request: SolveRequest) -> bool:
        is_allowed = request.settings.parameters.force_interval_search or (
            is_native_search_allowed(request) and request.settings.native_search == "auto"
        )
        return is_allowed and len(request.problem.catalogue.area) > 0 and super().is_applicable(request)

    def try_start(self, worker: Worker, work_units: float) -> bool:
        if not (has_time_for_setup(self.request) and work_units >= self._start_work):
            return False
        if not (formulation := get_interval_formulation(worker)):
            self._start_work = inf
            return False
        if not load_native_code(self.request, work_units):
            return False
        self._formulation = formulation
        self._suffixes = [SuffixSearch(self, start, formulation) for start in formulation.suffix_starts]
        return True

    def get_suffix_bounds(self) -> Floats:
        """Return the lower bound of the suffix at each position, and of the empty suffix."""
        bounds = np.full(len(self._formulation.cost) + 1, self._formulation.constant)
        for suffix in self._suffixes:
            bounds[suffix.start] = suffix.lower_bound
        return bounds

    @property
    def lower_bound(self) -> float:
        return max((suffix.lower_bound for suffix in self._suffixes), default=-inf)

    @property
    def estimated_bound(self) -> float:
        """Until the whole problem is searched, extrapolate the last suffix by its share of the cost."""
        if self._suffixes[-1].work:
            return max(suffix.estimated_bound for suffix in self._suffixes)
        if not self._index:
            return inf
        formulation, suffix = self._formulation, self._suffixes[self._index - 1]
        cost = formulation.cost.max(axis=1)
        if design := self.incumbent.design:
            cost = formulation.compute_costs(design.values)
        cost = cost[formulation.problem.order]
        factor = cost.sum() / max(cost[suffix.start :].sum(), 1e-9)
        return formulation.constant + factor * (suffix.lower_bound - formulation.constant)

    @property
    def has_work(self) -> bool:
        return self._suffixes[self._index].has_work or bool(self.running)

    def update(self) -> None:
        """Move to the next suffix that is unsolved and within its work limit, and start a pass if needed."""
        while not self._suffixes[-1].is_solved:
            suffix = self._suffixes[self._index]
            suffix.raise_bound(max(shorter.lower_bound for shorter in self._suffixes[: self._index + 1]))
            is_whole = suffix is self._suffixes[-1]
            work_limit = self._work_limit * (self.parameters.whole_problem_work_factor if is_whole else 1)
            if suffix.work < work_limit and not suffix.is_solved:
                return suffix.update()
            self._index = (self._index + 1) % len(self._suffixes)
            self._work_limit *= self.parameters.suffix_work_growth if is_whole else 1

    def create_task(self, template: Task, capacity: WorkerCapacity) -> Task | None:
        suffix = self._suffixes[self._index]
        if not suffix.stack:
            return None
        task = suffix.create_task(template, capacity)
        self.running[template.number] = suffix.running[template.number]
        return task

    def merge_result(self, task: Task, result: TaskResult) -> None:
        del self.running[task.number]
        next(suffix for suffix in self._suffixes if task.number in suffix.running).merge_result(task, result)

    def iter_nodes(self) -> Iterator[PackedNode]:
        """Yield the nodes of the whole problem's pass. The bounds of the suffixes are not saved."""
        whole = self._suffixes[-1]
        whole.raise_bound(self.lower_bound)
        return (replace(node, warm_start=NO_WARM_START) for node in whole.iter_nodes())

    def resume(self, nodes: list[PackedNode]) -> bool:
        return self._suffixes[-1].resume(nodes)
