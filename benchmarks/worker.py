"""Run one job in a process of its own, so that it shares no cache, thread or peak memory with another."""

import json
import resource
import subprocess
import sys
from dataclasses import asdict
from pathlib import Path

import psutil

from benchmarks import problems, suites
from benchmarks.runs import Job, Outcome
from pyomo_truss.problem.truss import Truss


def run_job(job: Job, output_directory: Path | None = None) -> Outcome:
    """Run `job`. If its solver crashes or hangs, the outcome has an `error`."""
    before = psutil.cpu_times()._asdict()
    outcome = _run_in_subprocess(job, output_directory)
    cpu_seconds = {kind: seconds - before[kind] for kind, seconds in psutil.cpu_times()._asdict().items()}
    if "steal" in cpu_seconds and (
        demanded_seconds := cpu_seconds["steal"] + cpu_seconds["user"] + cpu_seconds["system"]
    ):
        outcome.stolen = cpu_seconds["steal"] / demanded_seconds
    return outcome


def _run_in_subprocess(job: Job, output_directory: Path | None) -> Outcome:
    command = [sys.executable, "-m", __name__, json.dumps(asdict(job))]
    if output_directory:
        command.append(str(output_directory.resolve() / ".".join(filter(None, job.key))))
    timeout = 1.5 * job.time_limit + 60
    try:
        process = subprocess.run(
            command, cwd=Path(__file__).parents[1], capture_output=True, text=True, timeout=timeout
        )
    except subprocess.TimeoutExpired:
        return Outcome(timeout, finished=False, error="ignored its time limit")
    if process.returncode:
        error_lines = process.stderr.strip().splitlines() or [f"exit status {process.returncode}"]
        return Outcome(0.0, finished=False, error=error_lines[-1])
    return Outcome(**json.loads(process.stdout.splitlines()[-1]))


def _measure(job: Job, truss: Truss, output_directory: Path | None) -> Outcome:
    """Import and run only the job's solver, so that no other solver's memory is counted."""
    if job.solver == suites.SCIP:
        from benchmarks import scip_minlp

        return scip_minlp.solve(truss, job.time_limit)
    if job.solver == suites.HIGHS:
        from benchmarks import highs_milp

        return highs_milp.solve(truss, job.time_limit)
    if job.solver == suites.MILP:
        from benchmarks import catalogue_milp

        return catalogue_milp.solve(truss, job.time_limit)

    from benchmarks import truss_bnb
    from pyomo_truss.solver.native import loader

    if job.solver == suites.SETUP:
        return truss_bnb.measure_setup(truss)
    count = int(job.solver.rpartition("-")[2])
    if job.solver in (suites.ONE_WORKER, suites.TWO_WORKERS):
        return truss_bnb.solve_on_cluster(truss, job.time_limit, output_directory, workers=count)
    loader.wait_until_loaded(600)  # Times exclude compiling and loading the native search.
    lp_solver = "highs" if job.suite == "techniques" else "auto"  # The native search has none of them.
    without = (job.without,) if job.without else ()
    return truss_bnb.solve(
        truss, job.time_limit, output_directory, threads=count, without=without, lp_solver=lp_solver
    )


def _get_peak_megabytes() -> float:
    """Return the peak memory of this process plus that of its largest child."""
    if worker_process := sys.modules.get("pyomo_truss.solver.parallel.worker_process"):
        worker_process.kill_idle_processes()  # RUSAGE_CHILDREN counts only the children that have exited.
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    peaks = (resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(peaks) * bytes_per_unit / 1e6


if __name__ == "__main__":
    job = Job(**json.loads(sys.argv[1]))
    truss = problems.load(job.problem)
    outcome = _measure(job, truss, Path(sys.argv[2]) if sys.argv[2:] else None)
    outcome.kind = problems.describe_problem(truss)
    outcome.megabytes = outcome.megabytes or _get_peak_megabytes()
    print(json.dumps(asdict(outcome)))
