"""Measure truss_bnb: its whole `solve` call, and its setup alone."""

import tracemalloc
from pathlib import Path
from time import perf_counter
from typing import Any

import pyomo.environ as pyo

import pyomo_truss
from benchmarks import problems
from benchmarks.runs import REL_GAP, Outcome, verify_design
from pyomo_truss.model.compile.compiler import compile_model
from pyomo_truss.problem.moves import has_moves
from pyomo_truss.problem.truss import Truss


def solve(truss: Truss, time_limit: float, output_directory: Path | None = None, **options: Any) -> Outcome:
    """Time one solve, and write problem.json and result.json to any `output_directory`."""
    solver = pyo.SolverFactory("truss_bnb")
    # Backends are imported on first use, and no solver's time includes its imports.
    solver.solve(pyomo_truss.build_model(problems.load("three-bar")), time_limit=5, **options)
    model = None if has_moves(truss) else pyomo_truss.build_model(truss)
    options |= {"time_limit": time_limit, "rel_gap": REL_GAP}

    start = perf_counter()
    if model is None:
        result = pyomo_truss.optimise_shape(truss, **options)
    else:
        result = pyomo_truss.result_of(solver.solve(model, **options))
    seconds = perf_counter() - start

    if output_directory:
        output_directory.mkdir(parents=True, exist_ok=True)
        pyomo_truss.save(truss, output_directory / "problem.json")
        pyomo_truss.save_result(result, output_directory / "result.json")
    designs = [(step.seconds, step.objective) for step in result.history if step.objective is not None]
    return Outcome(
        seconds,
        finished=result.status in ("optimal", "infeasible")
        or (model is None and result.ending == "finished"),
        objective=result.objective,
        bound=result.bound,
        nodes=result.stats.tree_nodes,
        lps=result.stats.lp_solves,
        nlps=result.stats.nlp_solves,
        first_design=designs[0][0] if designs else None,
        check=""
        if result.objective is None
        else verify_design(result.truss or truss, result.areas, result.sections),
        gaps=[(step.seconds, step.gap) for step in result.history if step.gap is not None],
        designs=designs,
        unmoved=result.unmoved_objective,
        fixed_node_bound=result.fixed_node_bound,
    )


def solve_on_cluster(truss: Truss, time_limit: float, output_directory: Path | None, workers: int) -> Outcome:
    """Solve on local Dask worker processes with one thread each. Starting them is not timed."""
    from distributed import Client, LocalCluster

    cluster = LocalCluster(n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client:
        return solve(truss, time_limit, output_directory, client=client)


def measure_setup(truss: Truss) -> Outcome:
    """Build, transform and compile. Tracing slows Python down, so memory is measured in a pass of its own."""

    def measure_seconds() -> float:
        start = perf_counter()
        model = pyomo_truss.build_model(truss)
        pyo.TransformationFactory("truss.relax_lp").create_using(model)
        compile_model(model)
        return perf_counter() - start

    seconds = min(measure_seconds() for _ in range(3))
    tracemalloc.start()
    measure_seconds()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return Outcome(seconds, finished=True, megabytes=peak / 1e6)
