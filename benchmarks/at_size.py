"""Measure whether very large problems keep their time limit, respond to Ctrl-C, and fit in memory.

Run `python -m benchmarks.at_size`, on Linux or macOS. The exit status is 1 if a target is missed.
"""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from random import Random

import pyomo.environ as pyo

import pyomo_truss
from pyomo_truss import Combination, Load, LoadCase, Member, Node, Truss, Units

STEEL = {"max_tension": 355, "max_compression": 355, "youngs_modulus": 210e3, "density": 7.85e-6}
MAX_DELAY, MAX_SECONDS, MAX_BYTES = 3.0, 30.0, 1.5e9


def _create_grid(columns: int, rows: int) -> tuple[list[Node], list[tuple[int, int]]]:
    """Return the nodes of a 1 m grid fixed along its left edge, and the ends of its sides and diagonals."""
    node_ids = {position: r for r, position in enumerate(product(range(columns + 1), range(rows + 1)))}
    nodes = [Node(r, (1000 * x, 1000 * y), "xy" * (x == 0)) for (x, y), r in node_ids.items()]
    steps = ((1, 0), (0, 1), (1, 1), (1, -1))
    ends = [(r, node_ids.get((x + dx, y + dy), -1)) for (x, y), r in node_ids.items() for dx, dy in steps]
    return nodes, [pair for pair in ends if pair[1] >= 0]


def create_lattice(columns: int = 150, rows: int = 50) -> Truss:
    """Return a cantilever of 30,200 members with continuous areas."""
    nodes, ends = _create_grid(columns, rows)
    members = [Member(i, pair, min_area=100, max_area=2e4, **STEEL) for i, pair in enumerate(ends)]  # type: ignore[arg-type]
    return Truss(nodes, members, [LoadCase("tip", [Load(len(nodes) - 1, (0, -1e5))])], units=Units("mm", "N"))


def create_many_combinations(
    columns: int = 15, rows: int = 5, sections: int = 200, combinations: int = 100
) -> Truss:
    """Return a cantilever of 320 catalogue members under random combinations of eight load cases."""
    nodes, ends = _create_grid(columns, rows)
    rng = Random(0)
    keys = {"sections": "all", "buckling": "ec3-a", **STEEL}
    members = [Member(i, pair, **keys) for i, pair in enumerate(ends)]  # type: ignore[arg-type]
    tubes = [f"SHS {40 + 4 * (n // 5)}x{(3 + n // 5 / 8 + n % 5):.2f}" for n in range(sections)]
    free = [node.id for node in nodes if not node.fixed]
    cases = [
        LoadCase(k, [Load(r, (rng.uniform(-2e4, 2e4), rng.uniform(-4e4, 1e4))) for r in rng.sample(free, 3)])
        for k in range(8)
    ]
    factors = ({case.id: rng.uniform(0, 1.5) for case in cases} for _ in range(combinations))
    combined = [Combination(f"c{n}", tuple(case_factors.items())) for n, case_factors in enumerate(factors)]
    return Truss(nodes, members, cases, sections=tubes, combinations=combined, units=Units("mm", "N"))  # type: ignore[arg-type]


def _run_solve_command(
    problem: Path, limit: float, interrupt_after: float | None = None
) -> tuple[float, float]:
    """Run the command. Return the seconds from its start, or from Ctrl-C, to its end, and its peak bytes.

    The peak is that of one process, so the search runs on one thread.
    """
    flags = [
        "--quiet",
        "--threads",
        "1",
        "--time-limit",
        str(limit),
        "--out",
        str(problem.with_suffix(".out")),
    ]
    command = [sys.executable, "-m", "pyomo_truss", "solve", str(problem), *flags]
    process = subprocess.Popen(
        command,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # A background job ignores it.
    )
    if interrupt_after is not None:
        time.sleep(interrupt_after)
        if process.poll() is not None:
            raise RuntimeError(f"the solve ended before Ctrl-C, with status {process.returncode}")
        process.send_signal(signal.SIGINT)
    start_time = time.perf_counter()
    peak = os.wait4(process.pid, 0)[2].ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return time.perf_counter() - start_time, peak


def _measure_time_limit(problem: Path) -> Iterator[tuple[str, bool]]:
    model = pyomo_truss.build_model(create_lattice())
    solver = pyo.SolverFactory("truss_bnb")
    for limit in (1, 16):
        start_time = time.perf_counter()
        solver.solve(model, time_limit=limit)
        seconds = time.perf_counter() - start_time
        yield f"lattice, time_limit {limit} s: the solve took {seconds:.1f} s", seconds <= limit + MAX_DELAY


def _measure_interrupt(problem: Path) -> Iterator[tuple[str, bool]]:
    pyomo_truss.save(create_lattice(), problem)
    for delay in (4, 18):
        seconds, _ = _run_solve_command(problem, 60, delay)
        yield f"lattice, Ctrl-C after {delay} s: it ended {seconds:.1f} s later", seconds <= MAX_DELAY


def _measure_combinations(problem: Path) -> Iterator[tuple[str, bool]]:
    pyomo_truss.save(truss := create_many_combinations(), problem)
    seconds, peak = _run_solve_command(problem, 18)
    result = pyomo_truss.load_result(problem.with_suffix(".out"))
    is_valid = bool(result.members) and not pyomo_truss.check(truss, result.areas, sections=result.sections)
    yield (
        f"200 sections, 100 combinations: {result.objective} kg, bound {result.lower_bound}, "
        f"{seconds:.1f} s from the file to the result, {peak / 1e9:.2f} GB",
        is_valid and seconds <= MAX_SECONDS and peak <= MAX_BYTES,
    )


def main() -> int:
    # The job with the largest peak memory is last: on Linux, a child inherits the peak of its parent.
    jobs = {
        "combinations": _measure_combinations,
        "interrupt": _measure_interrupt,
        "time-limit": _measure_time_limit,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=jobs, help="run one job")
    only = parser.parse_args().only
    has_missed = False
    with tempfile.TemporaryDirectory() as directory:
        for name in [only] if only else jobs:
            for line, is_met in jobs[name](Path(directory) / "problem.json"):
                print(line + ("" if is_met else "  MISSED"), flush=True)
                has_missed |= not is_met
    return int(has_missed)


if __name__ == "__main__":
    sys.exit(main())
