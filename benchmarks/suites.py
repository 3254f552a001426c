"""Which solver runs on which problem, and for how long."""

from collections.abc import Iterator
from itertools import product

from benchmarks import irregular, sizing, structures
from benchmarks.runs import Job

ONE_THREAD, TWO_THREADS, SCIP, HIGHS, MILP = "truss_bnb-1", "truss_bnb-2", "scip", "highs", "milp"
ONE_WORKER, TWO_WORKERS, SETUP = "cluster-1", "cluster-2", "set-up"
SIDE_BY_SIDE = (ONE_THREAD, TWO_THREADS, SCIP, HIGHS)
PEERS = (SCIP, HIGHS, MILP)

LABELS = {
    ONE_THREAD: "truss_bnb, 1 thread",
    TWO_THREADS: "truss_bnb, 2 threads",
    SCIP: "SCIP",
    HIGHS: "HiGHS, easier MILP",
    MILP: "HiGHS, catalogue MILP",
    ONE_WORKER: "truss_bnb, 1 worker",
    TWO_WORKERS: "truss_bnb, 2 workers",
    SETUP: "build, transform, compile",
}

TITLES = {
    "classics": "The classic sizing problems",
    "held-out-sizing": "Sizing problems held out of tuning",
    "michell": "Michell layouts",
    "engineering": "Steel structures",
    "eigenvalues": "Limits on frequencies and on global buckling",
    "structures": "Steel structures held out of tuning",
    "shape": "Moving nodes",
    "held-out-shape": "Moving nodes, on structures held out of tuning",
    "table1": "The paper's Table 1",
    "large": "Larger grids",
    "irregular": "Irregular problems used in tuning",
    "held-out": "Irregular problems held out of tuning",
    "set-up": "Set-up",
    "heuristics": "What each heuristic is worth",
    "techniques": "What each technique is worth",
    "cluster": "Dask workers on one machine",
}

TABLE_1 = ("grid-2x2", "grid-3x2", "grid-3x3", "grid-4x4", "grid-4x4-max6", "grid-4x4-min4")
# For each problem, the peers that can state it.
CLASSICS = {
    "ten-bar-42": (SCIP, MILP),
    "tower-25-30": (SCIP, MILP),
    "ten-bar-displacement": (SCIP,),
    "ten-bar-euler": (SCIP,),
    "tower-25": (SCIP,),
    "tower-72-32": (SCIP, MILP),
    "tower-72": (SCIP,),
    "fifty-two-bar": (SCIP, MILP),
    "two-hundred-bar-30": (SCIP, MILP),
}
ENGINEERING = (
    "roof",
    "stiff-cantilever",
    "mast",
    "bridge",
    "space-frame",
    "layout-tubes",
    "layout-300",
    "layout-3000",
    "mast-30m",
    "road-girder",
    "space-footbridge",
)
LARGE_MICHELL = (
    "michell-4-4-4-4",
    "michell-5-4-3-3",
    "michell-6-4-1-1-stable",
    "michell-8-4-1-1-stable",
    "michell-8-4-2-2-stable",
)
SHAPES = (
    "eighteen-bar",
    "tower-25",
    "michell-arch",
    "bridge-37-frequencies",
    "paper-grid",
    "cantilever",
    "roof",
    "bridge",
)
EIGENVALUES = (
    "paper-grid-buckling",
    "roof-4hz",
    "cantilever-10hz",
    "dome",
    "mast-5hz",
    "pony-bridge",
    "layout-300-buckling",
    "ten-bar-frequencies",
    "tower-72-frequencies",
    "two-hundred-bar-frequencies",
)
HEURISTICS = ("growth", "tabu_search", "annealing", "section_milp")
HEURISTIC_PROBLEMS = ("two-hundred-bar-30", "space-frame", "bridge", "layout-tubes", "layout-300", "grid-6x6")
SETUP_SIZES = (502, 994, 2019, 5012)
# For each problem, techniques that change its search.
TECHNIQUE_PROBLEMS = {
    "grid-4x4": ("strong_branching", "lean_lp", "superposition"),
    "irregular-5": ("stress_ratio",),
    "irregular-7": ("strong_branching", "stress_ratio", "bound_tightening"),
    "irregular-19": ("lean_lp", "superposition"),
    "dense-no-crossing": ("lazy_rows",),
    "cantilever-buckling": ("buckling_splits",),
    "ten-bar-displacement": ("energy", "bound_tightening"),
    "ten-bar-42": ("area_cuts",),
    "tower-25-30": ("area_cuts",),
    "michell-3-4-1-1": ("reduced_costs",),
}


def iterate_jobs(suite: str, cluster_problem: str) -> Iterator[Job]:
    match suite:
        case "classics":
            for problem, peers in CLASSICS.items():
                yield Job(suite, problem, TWO_THREADS, 120)
                yield from (Job(suite, problem, peer, 30) for peer in peers)
        case "held-out-sizing":
            for seed in sizing.HELD_OUT_SEEDS:
                yield Job(suite, f"sizing-{seed}", TWO_THREADS, 20)
        case "michell":
            for span, stability in product((3, 4, 5), ("", "-stable")):
                yield Job(suite, f"michell-{span}-4-1-1{stability}", TWO_THREADS, 600 if span == 5 else 120)
            yield from (Job(suite, problem, TWO_THREADS, 60) for problem in LARGE_MICHELL)
        case "engineering":
            for problem in ENGINEERING:
                yield Job(suite, problem, TWO_THREADS, 30)
        case "eigenvalues":
            for problem in EIGENVALUES:
                yield Job(suite, problem, TWO_THREADS, 30)
        case "structures":
            for seed in structures.HELD_OUT_SEEDS:
                yield Job(suite, f"structure-{seed}", TWO_THREADS, 10)
        case "shape":
            for problem in SHAPES:
                yield Job(suite, f"shape-{problem}", TWO_THREADS, 30)
        case "held-out-shape":
            for seed in structures.HELD_OUT_SEEDS:
                yield Job(suite, f"moving-{seed}", TWO_THREADS, 30)
        case "table1":
            for problem, solver in product(TABLE_1, SIDE_BY_SIDE):
                yield Job(suite, problem, solver, 300)
        case "large":
            # One run goes on, to show its memory. Its gap at the peers' limit is read from its history.
            for problem, solver in product(("grid-5x5", "grid-6x6"), SIDE_BY_SIDE):
                yield Job(
                    suite, problem, solver, 600 if (problem, solver) == ("grid-6x6", TWO_THREADS) else 300
                )
        case "irregular" | "held-out":
            seeds = irregular.TUNING_SEEDS if suite == "irregular" else irregular.HELD_OUT_SEEDS
            for seed, solver in product(seeds, SIDE_BY_SIDE):
                yield Job(suite, f"irregular-{seed}", solver, 30)
        case "set-up":
            for size in SETUP_SIZES:
                yield Job(suite, f"members-{size}", SETUP, 300)
        case "heuristics":
            for problem, heuristic in product(HEURISTIC_PROBLEMS, ("", *HEURISTICS)):
                yield Job(suite, problem, ONE_THREAD, 5, without=heuristic)
        case "techniques":
            for problem, techniques in TECHNIQUE_PROBLEMS.items():
                for technique in ("", *techniques):
                    yield Job(suite, problem, ONE_THREAD, 20, without=technique)
        case "cluster":
            for solver in (ONE_WORKER, TWO_WORKERS):
                yield Job(suite, cluster_problem, solver, 300)
