"""Run truss_bnb, SCIP and HiGHS one after another, and write tables and a plot.

Each run is saved as it ends, so the benchmark can be run in parts. The whole takes hours.
The exit status is 1 if a run fails, or if a design or a bound of truss_bnb is wrong.
"""

import argparse
from dataclasses import replace
from itertools import product
from pathlib import Path

from benchmarks import notes, suites, tables, worker
from benchmarks.cells import EMPTY_CELL
from benchmarks.runs import Job, RunStore


def main() -> int:
    options = _create_parser().parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    store = RunStore(options.out / "runs.json")
    jobs = [] if options.report_only else _select_jobs(options)
    if not jobs and not options.report_only:
        _create_parser().error("no run matches these suites, problems and solvers")

    has_failed = False
    # Round by round, so that temporary load on the machine does not affect all runs of one job.
    for round_index, job in product(range(options.rounds), jobs):
        earlier_runs = (
            store.get_runs(*job.key) if (round_index or options.resume) and store.is_complete(job) else []
        )
        if len(earlier_runs) > round_index or not all(run.finished for run in earlier_runs):
            continue
        outcome = worker.run_job(job, options.keep)
        store.add(job, outcome, replace_runs=not earlier_runs)
        has_failed |= bool(outcome.error)
        problem, solver, *cells = tables.format_run(job, outcome)
        figures = (
            f"{name} {cell}"
            for name, cell in zip(tables.HEADER[2:], cells, strict=True)
            if cell != EMPTY_CELL
        )
        print(f"{problem}, {solver}: {'; '.join(figures)}", flush=True)

    from benchmarks import plot  # Only now, because on Linux a child inherits its parent's peak memory.

    (options.out / "benchmark.md").write_text(tables.format_page(store), encoding="utf-8")
    plot.save_plot(store, options.out / "benchmark.svg")
    print(
        f"\n{tables.format_sections(store, options.suites)}\n\nThe tables and the plot are in {options.out}"
    )
    wrong_solvers = {
        job.solver for suite in options.suites for job, _ in notes.find_wrong_results(store, suite)
    }
    return int(has_failed or bool(wrong_solvers - {*suites.PEERS}))


def _select_jobs(options: argparse.Namespace) -> list[Job]:
    return [
        replace(job, time_limit=min(job.time_limit, options.limit))
        for suite in options.suites
        for job in suites.iterate_jobs(suite, options.cluster_problem)
        if job.solver in options.solvers and (not options.problems or job.problem in options.problems)
    ]


def _create_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add_argument = parser.add_argument
    for flag, names in (("--suites", list(suites.TITLES)), ("--solvers", list(suites.LABELS))):
        add_argument(
            flag, nargs="+", choices=names, default=names, metavar="NAME", help=f"any of: {', '.join(names)}"
        )
    add_argument("--problems", nargs="+", metavar="NAME", help="only these, such as grid-4x4 or irregular-3")
    add_argument(
        "--limit",
        "--time-limit",
        type=float,
        default=float("inf"),
        metavar="S",
        help="cap each run's own limit",
    )
    add_argument("--cluster-problem", default="grid-5x5", metavar="NAME", help="default: %(default)s")
    add_argument(
        "--rounds", type=int, default=1, metavar="N", help="run what finishes N times, and report the median"
    )
    add_argument(
        "--resume", action="store_true", help="skip stored runs, unless a shorter limit stopped them"
    )
    add_argument(
        "--report-only", action="store_true", help="run nothing, and rebuild the tables and the plot"
    )
    add_argument(
        "--keep", type=Path, metavar="DIR", help="save the problem and the result of each run of truss_bnb"
    )
    add_argument(
        "--out", type=Path, default=Path("out/benchmark"), metavar="DIR", help="default: %(default)s"
    )
    return parser


if __name__ == "__main__":
    raise SystemExit(main())
