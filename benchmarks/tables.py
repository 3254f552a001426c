"""The stored runs as Markdown: a table for each suite, from which docs/performance.md takes its figures."""

import os
import platform
from collections.abc import Callable, Iterable
from contextlib import suppress
from importlib import metadata

from benchmarks import notes
from benchmarks.cells import (
    EMPTY_CELL,
    format_gap,
    format_number,
    format_seconds,
    format_table,
    format_termination,
)
from benchmarks.problems import REFERENCES
from benchmarks.runs import REL_GAP, Job, Outcome, RunStore
from benchmarks.suites import (
    HEURISTICS,
    HIGHS,
    LABELS,
    MILP,
    ONE_THREAD,
    SCIP,
    SIDE_BY_SIDE,
    TITLES,
    TWO_THREADS,
)

HEADER = ["Problem", "Solver", "Seconds", "Objective", "Bound", "Gap", "Nodes", "LPs", "NLPs"]
HEADER += ["First design, s", "MB", "Stolen"]

# Formats a cell, given a problem's name and the run of truss_bnb on two threads.
CellFormatter = Callable[[str, Outcome], str]


def format_page(store: RunStore) -> str:
    """Return every suite's table, and then a table of all runs."""
    runs = [pair for suite in TITLES for pair in store.get_suite(suite)]
    lines = (
        [job.suite, *format_run(job, run), ", ".join(map(format_seconds, store.get_runs(*job.key)))]
        for job, run in runs
    )
    every_run = format_table(["Suite", *HEADER, "Every round, s"], lines)
    return (
        "\n\n".join(
            ["# Benchmark", _describe_machine(), format_sections(store, TITLES), "## Every run", every_run]
        )
        + "\n"
    )


def format_sections(store: RunStore, suites: Iterable[str]) -> str:
    parts = []
    for suite in filter(store.get_suite, suites):
        lines = [*notes.format_speedups(store, suite)] if _TABLES[suite] is _format_side_by_side else []
        lines += dict.fromkeys(text for _, text in notes.find_wrong_results(store, suite))
        parts += [f"## {TITLES[suite]}", _TABLES[suite](store, suite), "\n".join(lines)]
    return "\n\n".join(filter(None, parts))


def format_run(job: Job, run: Outcome) -> list[str]:
    return [
        job.problem,
        LABELS[job.solver] + (f", without {job.without}" if job.without else ""),
        format_seconds(run),
        format_number(run.objective),
        format_number(run.bound),
        format_gap(run),
        *(format_number(count, ",") for count in (run.nodes, run.lps, run.nlps)),
        format_number(run.first_design, ".2f"),
        format_number(run.megabytes, ".0f"),
        format_number(run.stolen, ".0%"),
    ]


def _format_by_problem(
    store: RunStore, suite: str, columns: dict[str, CellFormatter], solvers: dict[str, str]
) -> str:
    """Return a row for each problem: the `columns`, and then the termination of each of `solvers`."""
    runs = {(job.problem, job.solver): run for job, run in store.get_suite(suite)}
    lines = []
    for name in store.list_problems(suite):
        own_run = runs.get((name, TWO_THREADS))
        cells = [column(name, own_run) if own_run else EMPTY_CELL for column in columns.values()]
        lines.append(
            [
                f"`{name}`",
                *cells,
                *(format_termination(runs.get((name, solver))) for solver in solvers.values()),
            ]
        )
    return format_table(["Problem", *columns, *solvers], lines)


def _create_reference_column(key: str, style: str = ".7g") -> CellFormatter:
    return lambda name, _: format_number(REFERENCES[name].get(key), style)


def _create_objective_columns(*times: float) -> dict[str, CellFormatter]:
    def create_column(time: float) -> CellFormatter:
        return lambda _, run: format_number(run.get_objective_at(time), ".6g")

    return {f"At {time} s": create_column(time) for time in times}


_KIND: dict[str, CellFormatter] = {"Kind": lambda _, run: run.kind}
_DESIGN: dict[str, CellFormatter] = {"Our design": lambda _, run: format_number(run.objective)}
_DESIGN_AND_BOUND: dict[str, CellFormatter] = _DESIGN | {"Our bound": lambda _, run: format_number(run.bound)}
_SECONDS = {"Seconds": TWO_THREADS}


def _format_side_by_side(store: RunStore, suite: str) -> str:
    columns = _DESIGN | {"Nodes": lambda _, run: format_number(run.nodes, ",")}
    titles = {ONE_THREAD: "One thread", TWO_THREADS: "Two threads", SCIP: "SCIP", HIGHS: "HiGHS"}
    return _format_by_problem(store, suite, columns, {titles[solver]: solver for solver in SIDE_BY_SIDE})


def _format_classics(store: RunStore, suite: str) -> str:
    columns = {
        "Best published": _create_reference_column("objective"),
        "Source": _create_reference_column("from", ""),
    } | _DESIGN_AND_BOUND
    return _format_by_problem(store, suite, columns, _SECONDS | {"SCIP": SCIP, "Catalogue MILP": MILP})


def _format_michell(store: RunStore, suite: str) -> str:
    columns = {
        "Best known": _create_reference_column("objective"),
        "Gurobi, published s": _create_reference_column("gurobi_seconds", ",g"),
    }
    return _format_by_problem(store, suite, columns | _DESIGN_AND_BOUND, _SECONDS)


def _format_engineering(store: RunStore, suite: str) -> str:
    columns = (
        {"Reference": _create_reference_column("objective", ".6g")}
        | _create_objective_columns(1, 5, 30)
        | _DESIGN_AND_BOUND
    )
    return _format_by_problem(
        store, suite, columns | {"MB": lambda _, run: format_number(run.megabytes, ".0f")}, _SECONDS
    )


def _format_structures(store: RunStore, suite: str) -> str:
    return _format_by_problem(
        store, suite, _KIND | _create_objective_columns(1, 5) | _DESIGN_AND_BOUND, _SECONDS
    )


def _format_held_out_sizing(store: RunStore, suite: str) -> str:
    return _format_by_problem(store, suite, _KIND | _DESIGN_AND_BOUND, _SECONDS)


def _format_saving(_: str, run: Outcome) -> str:
    return f"{1 - run.objective / run.unmoved:.1%}" if run.objective and run.unmoved else EMPTY_CELL


_MOVED: dict[str, CellFormatter] = {
    "Unmoved": lambda _, run: format_number(run.unmoved, ".6g"),
    "Moved": lambda _, run: format_number(run.objective, ".6g"),
    "Saving": _format_saving,
    "Bound at those nodes": lambda _, run: format_number(run.fixed_node_bound, ".6g"),
    "Seconds": lambda _, run: format_seconds(run),
}


def _format_shape(store: RunStore, suite: str) -> str:
    columns = {
        "Best known": _create_reference_column("objective", ".6g"),
        "Source": _create_reference_column("from", ""),
    }
    return _format_by_problem(store, suite, columns | _MOVED, {})


def _format_held_out_shape(store: RunStore, suite: str) -> str:
    return _format_by_problem(store, suite, _KIND | _MOVED, {})


def _format_heuristics(store: RunStore, suite: str) -> str:
    """Return the objective with all heuristics, and its relative increase without each."""
    runs = {(job.problem, job.without): run for job, run in store.get_suite(suite)}

    def format_change(run: Outcome | None, baseline: Outcome | None = None) -> str:
        if run is None or run.error:
            return format_termination(run)
        if run.objective is None:
            return "no design"
        return (
            f"{run.objective / baseline.objective - 1:+.1%}"
            if baseline and baseline.objective
            else format_number(run.objective)
        )

    lines = []
    for name in store.list_problems(suite):
        baseline = runs.get((name, ""))
        lines.append(
            [
                f"`{name}`",
                format_change(baseline),
                *(format_change(runs.get((name, heuristic)), baseline) for heuristic in HEURISTICS),
            ]
        )
    return format_table(
        ["Problem", "Design with all", *(f"Without `{heuristic}`" for heuristic in HEURISTICS)], lines
    )


def _format_techniques(store: RunStore, suite: str) -> str:
    def format_effort(run: Outcome | None) -> str:
        return (
            f"{format_seconds(run)} s, {format_number(run.lps, ',')} LPs"
            if run and run.finished
            else format_termination(run)
        )

    lines = [
        [
            f"`{job.without}`",
            f"`{job.problem}`",
            format_effort(store.get(suite, job.problem, ONE_THREAD)),
            format_effort(run),
        ]
        for job, run in store.get_suite(suite)
        if job.without
    ]
    return format_table(["Technique", "Problem", "With", "Without"], sorted(lines))


def _format_setup(store: RunStore, suite: str) -> str:
    lines = (
        [f"`{job.problem}`", format_seconds(run), format_number(run.megabytes, ".1f")]
        for job, run in store.get_suite(suite)
    )
    return format_table(["Problem", "Seconds", "MB allocated"], lines)


def _format_cluster(store: RunStore, suite: str) -> str:
    lines = (
        [f"`{job.problem}`", LABELS[job.solver], format_termination(run), format_number(run.lps, ",")]
        for job, run in store.get_suite(suite)
    )
    return format_table(["Problem", "Solver", "Seconds", "LPs"], lines)


_TABLES: dict[str, Callable[[RunStore, str], str]] = {
    "classics": _format_classics,
    "held-out-sizing": _format_held_out_sizing,
    "michell": _format_michell,
    **dict.fromkeys(("engineering", "eigenvalues"), _format_engineering),
    "structures": _format_structures,
    "shape": _format_shape,
    "held-out-shape": _format_held_out_shape,
    **dict.fromkeys(("table1", "large", "irregular", "held-out"), _format_side_by_side),
    "heuristics": _format_heuristics,
    "techniques": _format_techniques,
    "set-up": _format_setup,
    "cluster": _format_cluster,
}


def _describe_machine() -> str:
    versions = []
    for package in ("pyomo-truss", "highspy", "pyscipopt"):
        with suppress(metadata.PackageNotFoundError):
            versions.append(f"{package} {metadata.version(package)}")
    return (
        f"{platform.system()} on {platform.machine()}, {os.cpu_count()} cores, "
        f"Python {platform.python_version()}, {', '.join(versions)}. "
        f"Every solver stops at a gap of {REL_GAP:.2%}. The peers keep their default threads. "
        "A time with `>` is a time limit that was reached. MB is the peak of the whole process. "
        "Stolen is the share of processor time that a virtual machine's host withheld."
    )
