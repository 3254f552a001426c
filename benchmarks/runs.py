"""One run of one solver on one problem, and the file that keeps the runs."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

import pyomo_truss
from pyomo_truss.problem.truss import Id, Truss

# The gap at which every solver stops, and the one that truss_bnb has by default.
REL_GAP = 1e-4

VALID = "valid"


@dataclass(frozen=True)
class Job:
    """What to run. `without` names a technique of truss_bnb to switch off."""

    suite: str
    problem: str
    solver: str
    time_limit: float
    without: str = ""

    @property
    def key(self) -> tuple[str, str, str, str]:
        return self.suite, self.problem, self.solver, self.without


@dataclass
class Outcome:
    """The measurements of one run. `check` is the result of `verify_design`."""

    seconds: float
    finished: bool
    objective: float | None = None
    bound: float | None = None
    nodes: int | None = None
    lps: int | None = None
    nlps: int | None = None
    first_design: float | None = None
    megabytes: float | None = None
    stolen: float | None = None  # the share of processor time that a virtual machine's host withheld
    check: str = ""
    error: str = ""
    kind: str = ""  # from `describe_problem`
    unmoved: float | None = None  # Where nodes move, the objective before they did.
    fixed_node_bound: float | None = None
    assumed_big_m: bool = False  # The bound is then no proof.
    gaps: list[tuple[float, float]] = field(default_factory=list)  # (seconds, gap)
    designs: list[tuple[float, float]] = field(default_factory=list)  # (seconds, objective)

    @property
    def gap(self) -> float | None:
        """(objective − bound) / |objective|, whatever the solver's own definition."""
        if not self.objective or self.bound is None:
            return None
        return max(0.0, (self.objective - self.bound) / abs(self.objective))

    def get_gap_at(self, seconds: float) -> float | None:
        """Return the last gap known at `seconds`. A run may overshoot its limit by a little."""
        if self.seconds <= 1.02 * seconds:
            return self.gap
        return next((gap for time, gap in reversed(self.gaps) if time <= seconds), None)

    def get_objective_at(self, seconds: float) -> float | None:
        """Return the best objective at `seconds`, or None if there is none or the run stopped earlier."""
        if not self.finished and self.seconds < 0.98 * seconds:
            return None
        return min((objective for time, objective in self.designs if time <= seconds), default=None)


def verify_design(truss: Truss, areas: dict[Id, float], sections: dict[Id, Id] | None = None) -> str:
    """Return VALID, or the design's first violation."""
    return next(iter(pyomo_truss.check(truss, areas, sections=sections)), VALID)


class RunStore:
    """Every run so far, saved as it ends. A job that ran more than once is reported by its median run."""

    def __init__(self, path: Path) -> None:
        self._path = path
        saved = json.loads(path.read_text(encoding="utf-8")) if path.exists() else []
        self._runs = [(Job(**run["job"]), Outcome(**run["outcome"])) for run in saved]

    def add(self, job: Job, outcome: Outcome, replace_runs: bool = False) -> None:
        """Store a run. With `replace_runs`, delete the job's earlier runs."""
        # A repeated job keeps its index, and so its row in the table.
        index = next(
            (n for n, run in enumerate(self._runs) if replace_runs and run[0].key == job.key), len(self._runs)
        )
        self._runs = [run for run in self._runs if not (replace_runs and run[0].key == job.key)]
        self._runs.insert(index, (job, outcome))
        saved = [{"job": asdict(job), "outcome": asdict(outcome)} for job, outcome in self._runs]
        temporary_path = self._path.with_suffix(".tmp")
        temporary_path.write_text(json.dumps(saved), encoding="utf-8")
        temporary_path.replace(self._path)

    def get_runs(self, *key: str) -> list[Outcome]:
        return [outcome for job, outcome in self._runs if job.key == key]

    def get(self, suite: str, problem: str, solver: str, without: str = "") -> Outcome | None:
        """Return the median run, or None if the job has not run or has failed."""
        runs = self.get_runs(suite, problem, solver, without)
        return None if not runs or (median := _select_median(runs)).error else median

    def is_complete(self, job: Job) -> bool:
        """Return whether `job` has a successful run that finished or had at least its time limit."""
        limits = [stored.time_limit for stored, _ in self._runs if stored.key == job.key]
        run = self.get(*job.key)
        return run is not None and (run.finished or min(limits) >= job.time_limit)

    def list_problems(self, suite: str) -> list[str]:
        return list(dict.fromkeys(job.problem for job, _ in self._runs if job.suite == suite))

    def get_suite(self, name: str) -> list[tuple[Job, Outcome]]:
        jobs = {job.key: job for job, _ in self._runs if job.suite == name}
        return [(job, _select_median(self.get_runs(*job.key))) for job in jobs.values()]


def _select_median(runs: list[Outcome]) -> Outcome:
    """Return a failed run if there is one, and otherwise the run with the upper median time."""
    by_time = sorted(runs, key=lambda run: run.seconds)
    return next((run for run in runs if run.error), by_time[len(runs) // 2])
