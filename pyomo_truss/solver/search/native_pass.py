"""A task of the native search: process part of a pass in native code, with a fallback to Python."""

from dataclasses import dataclass, field, replace
from math import inf
from time import perf_counter

from pyomo_truss.solver.core.nodes import PackedNode, SearchNode
from pyomo_truss.solver.native import loader
from pyomo_truss.solver.native.driver import NativeEngine, create_engine
from pyomo_truss.solver.native.forms import (
    NativeFormulation,
    create_compact_formulation,
    create_force_formulation,
)
from pyomo_truss.solver.native.interval.engine import IntervalEngine
from pyomo_truss.solver.processors.context import SearchContext
from pyomo_truss.solver.processors.trial import TrialProcessor
from pyomo_truss.solver.search.tasks import Task, TaskResult
from pyomo_truss.solver.search.worker import Worker


@dataclass
class PassResult:
    """Every design in the task's nodes that is below `cutoff` is in `open_nodes` or in `unresolved`."""

    open_nodes: list[PackedNode]
    unresolved: list[PackedNode] = field(default_factory=list)
    cutoff: float = inf
    root_bound: float = -inf  # of the native LP
    suffix_cutoff: float = inf  # A higher cutoff on this suffix of the interval search would reach a leaf.


@dataclass(frozen=True)
class PassPayload:
    """The input of a task of `NativeSearch`. Without `nodes`, the task only bounds the root."""

    nodes: list[PackedNode]  # a stack
    cutoff: float

    def run(self, worker: Worker, task: Task) -> TaskResult:
        """Process `nodes` depth first, until none is left or a limit of `task` is reached.

        Fallback nodes go to the bottom of the stack. They are slow, and a better design often prunes them
        first. Without the native code, as on a cluster worker that is compiling it, all nodes fall back.
        """
        deadline = perf_counter() + task.time_limit
        processor = worker.get_thread_local(TrialProcessor, lambda: TrialProcessor(worker.context))
        engine = self._get_engine(worker)
        processor.trial_cutoff = self.cutoff
        root = processor.problem.box
        counter = processor.counter
        statistics = counter.start(deadline - perf_counter(), task.work_limit)
        output = PassResult(list(self.nodes), root_bound=engine.root_bound if engine else -inf)
        fallback_stack: list[SearchNode] = []

        while statistics.tree_nodes < task.node_limit and not counter.is_exhausted:
            if fallback_stack:
                result = processor.process(node := fallback_stack.pop())
                statistics.tree_nodes += 1
                children = [child for child in result.successors[::-1] if child.bound < processor.cutoff]
                if result.isolates_layout:  # The engine takes the children that have other layouts.
                    output.open_nodes += [replace(child, depth=0).pack(root) for child in children[:-1]]
                    children = children[-1:]
                fallback_stack += children
                if result.is_unresolved_leaf:
                    output.unresolved.append(node.pack(root))
            elif engine and not engine.is_empty:
                remaining_nodes = task.node_limit - statistics.tree_nodes
                node_count, is_top_unresolved = engine.run(processor.cutoff, counter, remaining_nodes)
                statistics.tree_nodes += node_count
                # A new incumbent lowers the cutoff, which often lets the engine prune the top node.
                if is_top_unresolved and not processor.sizer.submit_candidate(
                    engine.get_rounded_solution(processor.problem)
                ):
                    output.open_nodes.insert(0, engine.pop(counter, needs_fallback=True).pack(root))
                elif engine.is_full:
                    output.open_nodes.append(engine.pop(counter).pack(root))
            elif not output.open_nodes:
                break
            elif (node := output.open_nodes.pop().unpack(root)).bound < processor.cutoff:
                if engine and not needs_fallback(node):
                    engine.start(node)
                else:
                    fallback_stack.append(node)

        while engine and not engine.is_empty:
            fallback_stack.insert(0, engine.pop(counter))
        output.open_nodes += [node.pack(root) for node in fallback_stack]
        output.cutoff = processor.cutoff
        if output.root_bound == -inf:  # No native bound. Charge the work limit, so that the trial ends.
            statistics.work_units = max(statistics.work_units, task.work_limit)
        return TaskResult(output, statistics)

    def _get_engine(self, worker: Worker) -> NativeEngine | IntervalEngine | None:
        return worker.get_thread_local(NativeEngine, lambda: _copy_shared_engine(worker))


def needs_fallback(node: SearchNode | PackedNode) -> bool:
    """Return whether `node` must be processed in Python. The engine gives all other nodes depth 0."""
    return node.depth > 0


def get_formulation(worker: Worker) -> NativeFormulation | None:
    """Return the LP of the native search, or None if the problem has none."""
    return worker.get_shared(NativeFormulation, lambda: _create_formulation(worker.context))


def _create_formulation(context: SearchContext) -> NativeFormulation | None:
    problem = context.problem
    root = problem.box.copy()
    if (
        context.linear.is_badly_scaled
        or problem.is_sprung.all()
        or not context.linear.propagator.tighten(root)
    ):
        return None
    if not (formulation := create_force_formulation(problem, root)):
        return create_compact_formulation(problem, root, context.compact_form)
    # The invariants add rows, which may make the LP too large.
    invariant_rows = context.linear.invariant_rows
    return (
        invariant_rows and create_force_formulation(problem, root, invariant_rows=invariant_rows)
    ) or formulation


def _copy_shared_engine(worker: Worker) -> NativeEngine | None:
    """Return an engine for one thread, or None while the native code is not loaded."""
    if not ((formulation := get_formulation(worker)) and (code := loader.load())):
        return None
    return worker.get_shared(
        NativeEngine, lambda: create_engine(code, formulation, worker.context.problem)
    ).copy()
