"""A task of the interval search."""

from dataclasses import dataclass

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.solver.core.statistics import SearchStatistics
from pyomo_truss.solver.native import loader
from pyomo_truss.solver.native.arrays import MAX_OPTIONS
from pyomo_truss.solver.native.interval.assembly import IntervalFormulation, create_formulation
from pyomo_truss.solver.native.interval.engine import IntervalEngine
from pyomo_truss.solver.processors.context import SearchContext
from pyomo_truss.solver.program.groups import group_identical_members
from pyomo_truss.solver.search.native_pass import PassPayload, PassResult
from pyomo_truss.solver.search.tasks import Task, TaskResult
from pyomo_truss.solver.search.worker import Worker


@dataclass(frozen=True)
class IntervalPayload(PassPayload):
    """The input of a task of `SuffixSearch`. For the last two fields, see `IntervalEngine.select_suffix`."""

    start: int
    suffix_bound: Floats

    def run(self, worker: Worker, task: Task) -> TaskResult:
        """Without the native code, return the nodes unchanged: the fallback cannot bound a suffix."""
        if not (engine := self._get_engine(worker)):
            return TaskResult(PassResult(self.nodes), SearchStatistics(work_units=task.work_limit))
        engine.select_suffix(self.start, self.suffix_bound)
        result = super().run(worker, task)
        result.payload.suffix_cutoff = engine.suffix_cutoff
        result.payload.cutoff = min(result.payload.cutoff, engine.suffix_cutoff)
        return result

    def _get_engine(self, worker: Worker) -> IntervalEngine | None:
        def create_engine() -> IntervalEngine | None:
            formulation = get_interval_formulation(worker)
            return IntervalEngine(code, formulation) if formulation and (code := loader.load()) else None

        return worker.get_thread_local(IntervalEngine, create_engine)


def get_interval_formulation(worker: Worker) -> IntervalFormulation | None:
    """Return the formulation, or None if the interval search is not valid or not promising."""
    return worker.get_shared(IntervalFormulation, lambda: _create_formulation(worker.context))


def _create_formulation(context: SearchContext) -> IntervalFormulation | None:
    problem, parameters = context.problem, context.settings.parameters
    groups = group_identical_members(problem)
    root = problem.box.copy()
    has_groups = len(problem.area) >= parameters.min_interval_group_size * len(groups)
    # With a fixed layout, the work cuts of the best-first search are stronger.
    is_promising = has_groups and (root[0, problem.exists] < root[1, problem.exists]).any()
    if not (
        (is_promising or parameters.force_interval_search)
        and groups.has_catalogue.all()
        and groups.entry.shape[1] < MAX_OPTIONS
        and not context.linear.is_badly_scaled
        and context.linear.propagator.tighten(root)
    ):
        return None
    space = context.linear.force_space
    is_small = space and len(space.pivots) <= parameters.max_interval_dimension
    return create_formulation(space, root) if space and is_small else None
