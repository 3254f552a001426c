"""Real Dask processes, which listen on loopback only."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time

import pyomo.environ as pyo
import pytest

from pyomo_truss import ProblemError, SolverError, build_model, result_of
from pyomo_truss.solver.native import loader
from tests.cli.running import run_command
from tests.plugin.long_searches import (
    PROBLEM,
    ROOT,
    assert_proved,
    assert_valid,
    create_slow_lp,
    solve,
    solve_uninterrupted,
)
from tests.random_masts import find_lightest_weight, generate_mast
from tests.solver.pressure import INTERVAL_SEARCH_ONLY

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


class LoopbackCluster:
    def __init__(self, directory):
        self.directory = directory
        self.processes = []
        self.workers = {}
        self.source = ROOT

    def start_scheduler(self):
        file = self.directory / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", file)
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("\n}"))
        self.address = json.loads(file.read_text())["address"]

    def start_worker(self, name, *flags):
        flags = "--name", name, "--nthreads", "1", "--no-nanny", "--local-directory", self.directory, *flags
        self.workers[name] = self._start("worker", self.address, *flags)

    def _start(self, *arguments):
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
        environment = os.environ | {"PYTHONPATH": str(self.source)}
        self.processes.append(subprocess.Popen(command, env=environment, cwd=self.source))
        return self.processes[-1]


@pytest.fixture
def cluster(tmp_path):
    cluster = LoopbackCluster(tmp_path)
    try:
        cluster.start_scheduler()
        yield cluster
    finally:
        for process in cluster.processes:
            process.kill()
            process.wait()


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def call_after_first_task(action):
    """Return a callback that calls `action` once, after the first task has finished."""
    actions = [action]
    return lambda progress: bool(progress.tree_nodes and actions and actions.pop()())


@pytest.mark.long
def test_cluster_with_worker_killed_during_task_proves_optimum(cluster):
    def kill_busy_worker(progress):
        busy = [address for address, tasks in client.processing().items() if tasks]
        if progress.tree_nodes and len(busy) == 2 and not killed:
            killed.append(cluster.workers["first"])
            killed[0].kill()

    def count_cached_solves():
        return len(sys.modules["pyomo_truss.solver.parallel.cluster_worker"]._workers)

    killed = []
    for name in ("first", "second"):
        cluster.start_worker(name, "--preload", "pyomo_truss.solver.parallel.cluster_worker")
    with distributed.Client(cluster.address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=60)
        result = solve(client=client, lp_solver=create_slow_lp(2), callback=kill_busy_worker)
        assert killed
        assert_proved(result)
        assert result.objective == pytest.approx(solve_uninterrupted().objective, rel=1e-4)
        assert result.stats.threads == 2

        native_result = solve(client=client, lp_solver="builtin" if loader.is_installed() else "auto")
        assert_proved(native_result)
        assert ("builtin" in native_result.stats.lp_solver) == loader.is_installed()

        assert client.status == "running"
        wait_until(lambda: list(client.run(count_cached_solves).values()) == [0])
        wait_until(lambda: not client.who_has())


@pytest.mark.long
@pytest.mark.skipif(not loader.is_installed(), reason="needs Numba")
def test_cluster_interval_search_proves_mast(cluster):
    truss = generate_mast(0)
    for name in ("first", "second"):
        cluster.start_worker(name)
    with distributed.Client(cluster.address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=60)
        results = pyo.SolverFactory("truss_bnb").solve(
            build_model(truss), client=client, time_limit=60, **INTERVAL_SEARCH_ONLY
        )
    result = result_of(results)
    assert (result.status, result.objective) == (
        "optimal",
        pytest.approx(find_lightest_weight(truss), rel=1e-4),
    )
    assert result.stats.lp_solver == "builtin+highs"


@pytest.mark.parametrize(
    "signal_number",
    [signal.SIGKILL, signal.SIGTERM] if os.name == "posix" else [],
    ids=str,
)
@pytest.mark.long
def test_cluster_with_lost_scheduler_leaves_valid_bound_and_checkpoint(cluster, tmp_path, signal_number):
    cluster.start_worker("only")
    stop_scheduler = call_after_first_task(lambda: cluster.scheduler.send_signal(signal_number))
    path = tmp_path / "checkpoint"
    result = solve(
        scheduler=cluster.address, lp_solver=create_slow_lp(2), checkpoint=path, callback=stop_scheduler
    )
    assert result.ending == "cluster_lost"
    assert "the cluster was lost" in result.message
    assert result.bound is not None
    assert_valid(result)
    assert_proved(solve(checkpoint=path, resume=True))


@pytest.mark.long
def test_cluster_with_no_worker_or_hung_worker_can_be_stopped(cluster, tmp_path, caplog):
    result = solve(scheduler=cluster.address, time_limit=1)
    assert (result.status, result.ending, result.bound) == ("unknown", "time_limit", None)
    assert "no workers" in caplog.text

    def hang_and_interrupt():
        cluster.workers["only"].send_signal(signal.SIGSTOP)
        signal.raise_signal(signal.SIGINT)

    cluster.start_worker("only")
    options = {"checkpoint": tmp_path / "checkpoint", "resume": True}
    hang = call_after_first_task(hang_and_interrupt)
    result = solve(scheduler=cluster.address, lp_solver=create_slow_lp(2), callback=hang, **options)
    assert result.ending == "interrupted"
    assert_valid(result)
    assert_proved(solve(**options))


def test_cluster_with_late_worker_of_other_version_raises(cluster, tmp_path):
    def join(progress):
        if progress.event == "start":
            cluster.start_worker("old", "--preload", "import pyomo_truss; pyomo_truss.__version__ = '0.0.1'")

    with pytest.raises(SolverError, match=r"worker at tcp://127.0.0.1:\d+ has pyomo-truss 0.0.1; every"):
        solve(scheduler=cluster.address, checkpoint=tmp_path / "checkpoint", callback=join)
    assert (tmp_path / "checkpoint").exists()


def copy_package(directory):
    ignore = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(ROOT / "pyomo_truss", directory / "pyomo_truss", ignore=ignore)


@pytest.mark.long
def test_cluster_with_worker_of_other_source_raises(cluster, tmp_path):
    cluster.source = tmp_path / "edited"
    with (copy_package(cluster.source) / "errors.py").open("a") as module:
        module.write("EDITED = True\n")
    cluster.start_worker("edited")
    with pytest.raises(SolverError, match=r"has (pyomo-truss \S+ with source) \w+; every worker needs \1"):
        solve(scheduler=cluster.address)


def test_hash_source_ignores_line_endings_and_hidden_files_but_not_names(tmp_path):
    from pyomo_truss.solver.parallel.cluster_worker import hash_source

    package = copy_package(tmp_path)
    original = hash_source(ROOT / "pyomo_truss")
    for path in package.rglob("*.py"):
        path.write_text(path.read_text("utf-8"), "utf-8", newline="\r\n")
    (package / ".#errors.py").symlink_to("an editor's lock")
    assert hash_source(package) == original
    (package / "errors.py").rename(package / "errors2.py")
    assert hash_source(package) != original


def test_solve_command_with_unreachable_scheduler_exits_with_status_2():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = f"tcp://127.0.0.1:{listener.getsockname()[1]}"
    outcome = run_command("solve", PROBLEM, "--scheduler", address, "--time-limit", 1)
    assert outcome.status == 2
    assert f"cannot reach a Dask scheduler at {address}" in outcome.errors


@pytest.mark.parametrize("client", ["an address", 5])
def test_solve_with_client_of_wrong_type_raises(client):
    with pytest.raises(ProblemError, match=r"distributed\.Client"):
        solve(client=client)
