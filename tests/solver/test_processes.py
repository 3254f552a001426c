"""Worker processes run tasks, are reused and cleaned up, and may fail without changing the result."""

import gc
import io
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import weakref
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import psutil
import pytest

from pyomo_truss.model.compile.compiler import compile_model
from pyomo_truss.solver.core.parameters import SearchParameters, TaskSize
from pyomo_truss.solver.heuristics.portfolio import HEURISTIC_FACTORIES
from pyomo_truss.solver.parallel.cores import count_available_cores
from pyomo_truss.solver.parallel.processes import ParallelExecutor
from pyomo_truss.solver.parallel.worker_process import WorkerProcess, kill_idle_processes
from pyomo_truss.solver.search.worker import Worker
from tests import solving

OPTIMUM = 12466.667
SMALL_TASKS = SearchParameters(task_size=TaskSize(start_nodes=1, lp_solves=1), worker_start_seconds=0)
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

SCRIPT_HEADER = """
import pytest
from tests.solver.test_processes import record_task_pids, solve_grid

pids = record_task_pids(pytest.MonkeyPatch())
"""


def record_task_pids(monkeypatch):
    """Delay each search until its worker process is ready. Return a list of the pids of the remote tasks."""
    pids = []
    ready_executors = weakref.WeakSet()
    submit, run = ParallelExecutor.submit, WorkerProcess.run

    def submit_when_ready(executor, task):
        while executor not in ready_executors and executor.gil_task_capacity < 2:
            executor.start_worker_processes()
            time.sleep(0.01)
        ready_executors.add(executor)
        submit(executor, task)

    def run_and_record(process, task):
        pids.append(process._call(os.getpid))
        return run(process, task)

    monkeypatch.setattr(ParallelExecutor, "submit", submit_when_ready)
    monkeypatch.setattr(WorkerProcess, "run", run_and_record)
    return pids


@pytest.fixture
def task_pids(monkeypatch):
    return record_task_pids(monkeypatch)


@pytest.fixture
def forbid_processes(monkeypatch):
    attempts = []
    monkeypatch.setattr(WorkerProcess, "acquire", lambda: attempts.append(1))
    yield
    assert not attempts


def solve_grid(name="grid-3x3", **options):
    defaults = {"threads": 2, "lp_solver": "highs", "time_limit": 300, "parameters": SMALL_TASKS}
    return solving.solve_to_result(solving.load_model(name), **defaults | options)


def assert_optimal(result):
    assert (result.status, result.objective) == ("optimal", pytest.approx(OPTIMUM, rel=1e-6))


def wait_until_exited(pid):
    """Block until process `pid` has exited. If it never exits, the test's timeout ends the wait."""
    try:
        while psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.05)
    except psutil.NoSuchProcess:
        pass


def start_script(tmp_path, source):
    (tmp_path / "script.py").write_text(SCRIPT_HEADER + source)
    return subprocess.Popen(
        [sys.executable, tmp_path / "script.py"],
        env=os.environ | {"PYTHONPATH": str(solving.ROOT)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


@pytest.mark.long
def test_worker_process_second_solve_reuses_it_until_idle_timeout(task_pids):
    assert_optimal(solve_grid())
    (pid,) = set(task_pids)
    task_pids.clear()
    assert_optimal(solve_grid(parameters=replace(SMALL_TASKS, worker_idle_seconds=0.1)))
    assert set(task_pids) == {pid}
    wait_until_exited(pid)


@pytest.mark.long
def test_worker_process_after_solve_retains_no_problem(task_pids, monkeypatch):
    processes, contexts = [], []
    load_problem = WorkerProcess.load_problem

    def load_and_record(process, worker):
        processes.append(process)
        contexts.append(weakref.ref(worker.context))
        load_problem(process, worker)

    monkeypatch.setattr(WorkerProcess, "load_problem", load_and_record)
    assert_optimal(solve_grid())
    gc.collect()
    assert contexts[0]() is None
    remote_workers = processes[0]._executor.submit(
        lambda: sum(type(instance).__name__ == "Worker" for instance in gc.get_objects())
    )
    assert remote_workers.result() == 0


@pytest.mark.long
def test_parallel_executor_worker_dies_searches_its_task_again(task_pids, monkeypatch):
    run = WorkerProcess.run

    def kill_and_run(process, task):
        if not task_pids:
            task_pids.append(process._call(os.getpid))
            psutil.Process(task_pids[0]).kill()
        return run(process, task)

    monkeypatch.setattr(WorkerProcess, "run", kill_and_run)
    assert_optimal(solve_grid())
    assert task_pids and task_pids.count(task_pids[0]) == 1


def test_parallel_executor_worker_hangs_keeps_its_nodes_and_kills_it(task_pids, monkeypatch):
    def hang(process, task):
        task_pids.append(process._call(os.getpid))
        process._call(time.sleep, 1e6)

    monkeypatch.setattr(WorkerProcess, "run", hang)
    parameters = replace(SMALL_TASKS, worker_busy_seconds=0.1)
    result = solve_grid(
        parameters=parameters, without=list(HEURISTIC_FACTORIES), callback=lambda _: bool(task_pids)
    )
    assert result.ending == "interrupted"
    assert result.lower_bound < OPTIMUM * (1 - 1e-4)
    wait_until_exited(task_pids[0])


def test_parallel_executor_worker_cannot_start_solves_locally(monkeypatch, tmp_path):
    kill_idle_processes()
    monkeypatch.setattr(sys, "executable", str(tmp_path / "missing-python"))
    assert_optimal(solve_grid(parameters=SearchParameters(worker_start_seconds=0)))


@pytest.mark.long
def test_parallel_executor_concurrent_solves_are_optimal(task_pids):
    with ThreadPoolExecutor(2) as threads:
        for result in threads.map(lambda _: solve_grid(), range(2)):
            assert_optimal(result)
    assert len(set(task_pids)) == 2


def test_parallel_executor_short_search_starts_no_process(forbid_processes):
    assert_optimal(solve_grid(parameters=SearchParameters(worker_start_seconds=600)))


def test_parallel_executor_native_search_uses_threads_only(forbid_processes, monkeypatch):
    pytest.importorskip("numba")
    threads = set()
    run = Worker.run
    monkeypatch.setattr(Worker, "run", lambda *args: threads.add(threading.current_thread()) or run(*args))
    parameters = SearchParameters(worker_start_seconds=0)
    assert_optimal(solve_grid(lp_solver="builtin", without=list(HEURISTIC_FACTORIES), parameters=parameters))
    assert len(threads) == 2


@pytest.mark.parametrize(
    ("attribute", "value"), [("frozen", True), ("executable", "/opt/cad/FreeCAD"), ("executable", None)]
)
def test_parallel_executor_frozen_or_embedding_program_starts_no_process(
    forbid_processes, monkeypatch, attribute, value
):
    monkeypatch.setattr(sys, attribute, value, raising=False)
    assert count_available_cores() == 1
    assert_optimal(solve_grid(parameters=SearchParameters(worker_start_seconds=0)))


@pytest.mark.long
def test_script_without_main_guard_in_capture_output_runs_once_and_leaves_no_worker(tmp_path):
    source = """
from pyomo.common.tee import capture_output
print("started", flush=True)
with capture_output(capture_fd=True):
    solve_grid(callback=lambda progress: bool(pids))
print(pids[0])
"""
    script = start_script(tmp_path, source)
    output, errors = script.communicate()
    started, pid = output.split()
    assert (script.returncode, started, errors) == (0, "started", "")
    assert not psutil.pid_exists(int(pid))


@posix_only
@pytest.mark.parametrize("signal_name", ["SIGINT", "SIGKILL"])
@pytest.mark.long
def test_script_ctrl_c_or_kill_leaves_no_worker(tmp_path, signal_name):
    source = """
print(solve_grid("grid-6x6", callback=lambda progress: print(pids[0], flush=True) if pids else None).ending)
"""
    script = start_script(tmp_path, source)
    pid = int(script.stdout.readline())
    if signal_name == "SIGINT":
        os.killpg(script.pid, signal.SIGINT)  # as a terminal does
        output, errors = script.communicate()
        assert output.split()[-1] == "interrupted" and "Traceback" not in errors
    else:
        script.kill()
        script.communicate()
    wait_until_exited(pid)


def test_compiled_problem_caches_filled_during_pickling_are_omitted():
    problem = compile_model(solving.load_model("five-bar")).problem

    class CacheFillingPickler(pickle.Pickler):
        """Before each object, reads the cached properties, as another thread of the search could."""

        def persistent_id(self, value):
            if value is problem.cost:
                assert problem.capacity and problem.incidence.nnz
            if value is problem.rows.matrix:
                assert problem.rows.magnitudes.nnz

    CacheFillingPickler(stream := io.BytesIO()).dump(problem)
    copy = pickle.loads(stream.getvalue())
    assert "incidence" not in vars(copy) and (copy.incidence != problem.incidence).nnz == 0
