"""`solve_compiled`, the only entry point of the solver."""

import signal
from contextlib import closing
from dataclasses import dataclass
from functools import cache, partial
from importlib.util import find_spec
from time import perf_counter

from threadpoolctl import ThreadpoolController

from pyomo_truss.errors import SolverError
from pyomo_truss.result import Progress, TerminationReason
from pyomo_truss.solver.parallel.cores import count_available_cores
from pyomo_truss.solver.parallel.processes import ParallelExecutor, SerialExecutor
from pyomo_truss.solver.search.case_generation import CaseGeneration
from pyomo_truss.solver.search.coordinator import Observer, run_tasks
from pyomo_truss.solver.search.interrupt import handle_signals
from pyomo_truss.solver.search.monitor import Monitor
from pyomo_truss.solver.search.request import SolveRequest
from pyomo_truss.solver.search.state import SearchState
from pyomo_truss.solver.search.tasks import Executor
from pyomo_truss.solver.search.worker import Worker


@dataclass
class SolveOutcome:
    """The final state of a solve, in the scaled units of its problem."""

    state: SearchState
    termination: TerminationReason = "interrupted"
    threads: int = 1
    setup_seconds: float = 0.0  # from `start_time` until the first task could start
    history: tuple[Progress, ...] = ()


def solve_compiled(request: SolveRequest) -> SolveOutcome:
    """Search until the gap is closed, a limit is reached, or the solve is interrupted.

    Raises:
        UnboundedRelaxation: The objective is unbounded over the root relaxation.
        SolverError: A backend or the cluster is not available.
    """
    state = SearchState(request, request.store.load() if request.store else None)
    if request.supervisor:
        request.supervisor.initialise_state(state)
    outcome = SolveOutcome(state)
    monitor = Monitor(state)
    search = partial(_run_search, outcome)
    # SIGTERM stops the solve cleanly only if there is a checkpoint to save.
    signals = [signal.SIGINT, signal.SIGTERM] if request.store else [signal.SIGINT]
    with get_blas_controller().limit(limits=1), handle_signals(signals, request.interrupt.set):
        try:
            if CaseGeneration.is_applicable(state):
                outcome.termination = CaseGeneration(state, monitor.observe).run(search)
            else:
                outcome.termination = search(state, monitor.observe)
        except SolverError:
            # A cluster failure leaves the state consistent. Other exceptions may not, so they save nothing.
            if monitor.history:
                monitor.save_checkpoint()
            raise
        monitor.check_designs()
        monitor.save_checkpoint()
    monitor.emit("end")
    outcome.history = tuple(monitor.history)
    return outcome


@cache
def get_blas_controller() -> ThreadpoolController:
    """Return the controller of the BLAS threads. The matrices are too small to gain from more than one."""
    return ThreadpoolController()


def _run_search(outcome: SolveOutcome, state: SearchState, observer: Observer) -> TerminationReason:
    """Search the problem of `state`, and record the setup time and the thread count in `outcome`."""
    request = state.request
    worker = Worker(request.problem, request.settings)
    with closing(_create_executor(request, worker)) as executor:
        outcome.setup_seconds = outcome.setup_seconds or perf_counter() - request.start_time
        request.interrupt.callback = executor.stop
        try:
            if request.initial_values is not None:
                state.offer(worker.try_warm_start(request.initial_values))
            termination = run_tasks(state, worker, executor, observer)
        finally:
            request.interrupt.callback = None
        state.offer(*worker.context.incumbent.designs)  # An unfinished task may have found a design.
    outcome.threads = executor.max_threads
    return termination


def _create_executor(request: SolveRequest, worker: Worker) -> Executor:
    if request.cluster is not None:
        if find_spec("distributed") is None:
            raise SolverError("a cluster needs Dask: pip install distributed")
        from pyomo_truss.solver.parallel.cluster import ClusterExecutor

        timeout = request.limits.deadline - perf_counter()
        return ClusterExecutor(request.problem, request.settings, request.cluster, timeout)
    is_serial = (
        request.settings.plugins.single_process_options or not worker.processor_class.can_prove_optimality
    )
    thread_count = 1 if is_serial else request.threads or count_available_cores()
    return ParallelExecutor(worker, thread_count) if thread_count > 1 else SerialExecutor(worker)
