"""The notes below a suite's table: speedups, and results that contradict a verified design."""

from collections.abc import Iterator
from statistics import geometric_mean

from benchmarks.problems import REFERENCES
from benchmarks.runs import REL_GAP, VALID, Job, RunStore
from benchmarks.suites import HIGHS, LABELS, ONE_THREAD, SCIP, TWO_THREADS


def format_speedups(store: RunStore, suite: str) -> Iterator[str]:
    """Yield the geometric mean speedups. If a peer reached its time limit, that is a lower bound."""
    own_runs = {job.problem: run for job, run in store.get_suite(suite) if job.solver == TWO_THREADS}
    for peer in (ONE_THREAD, SCIP, HIGHS):
        pairs = [
            (run, peer_run) for name, run in own_runs.items() if (peer_run := store.get(suite, name, peer))
        ]
        if proved := [(run, peer_run) for run, peer_run in pairs if run.finished]:
            ratio = geometric_mean(peer_run.seconds / run.seconds for run, peer_run in proved)
            prefix = "" if all(peer_run.finished for _, peer_run in proved) else "over "
            scope = f", on the {len(proved)} of {len(pairs)} that they prove" * (len(proved) < len(pairs))
            yield f"- Two threads against {LABELS[peer]}: {prefix}{ratio:.1f}× as fast{scope}."
    for job, run in store.get_suite(suite):
        if job.solver == TWO_THREADS and run.seconds > 310 and (gap := run.get_gap_at(300)) is not None:
            yield f"{_format_subject(job)} the gap after 300 s was {gap:.2%}."


def find_wrong_results(store: RunStore, suite: str) -> Iterator[tuple[Job, str]]:
    """Yield designs that fail analysis, and bounds that a valid or a published design refutes."""
    runs = [(job, run) for job, _ in store.get_suite(suite) for run in store.get_runs(*job.key)]
    for job, run in runs:
        subject = _format_subject(job)
        if run.check not in ("", VALID):
            yield job, f"{subject} its design fails our analysis. {run.check}"
        known_objectives = [
            other.objective
            for other_job, other in runs
            if other_job.problem == job.problem and other.check == VALID
        ]
        known_objectives.append(REFERENCES.get(job.problem, {}).get("objective"))
        if (best := min(filter(None, known_objectives), default=None)) is None:
            continue
        if run.bound is not None and run.bound > best * (1 + REL_GAP):
            yield job, f"{subject} its bound of {run.bound:.7g} is wrong, as a design of {best:.7g} is known."
        elif run.finished and run.objective is None:
            yield job, f"{subject} it says infeasible, but a design of {best:.7g} is known."


def _format_subject(job: Job) -> str:
    return f"- `{job.problem}`, {LABELS[job.solver]}{f', without {job.without}' * bool(job.without)}:"
