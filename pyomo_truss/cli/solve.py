"""Find the lightest design, and prove that it is optimal."""

import argparse
import sys
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from time import perf_counter
from typing import TYPE_CHECKING, Any

import pyomo_truss
from pyomo_truss.cli.flags import FORCE, PROBLEM, Flags, add_flags, get_values, parse_quantity
from pyomo_truss.cli.outputs import OUTPUT_FLAGS, check_formats, emit_result, write_output
from pyomo_truss.cli.paths import check_new_file, check_outputs, read_problem
from pyomo_truss.cli.streams import BAD_INPUT, NO_DESIGN, SUCCESS, ignore_closed_pipe
from pyomo_truss.errors import ProblemError

if TYPE_CHECKING:
    from pyomo_truss.problem.truss import Truss
    from pyomo_truss.result import Result

_FLAGS: dict[str, Flags] = {
    "": {
        **PROBLEM,
        **FORCE,
        "--quiet": {"action": "store_true", "help": "show no progress"},
        "--fixed-nodes": {
            "action": "store_true",
            "help": "keep all nodes fixed, ignoring their `move` ranges",
        },
    },
    "output": {
        **OUTPUT_FLAGS,
        "--logfile": {"metavar": "FILE", "help": "write the log of the search"},
        "--save-problem": {
            "metavar": "NEW.json",
            "help": "write the problem with the final node coordinates",
        },
    },
    "an existing design": {
        "--from": {
            "dest": "existing",
            "metavar": "DESIGN.json",
            "help": "start from this design, and penalise each changed member",
        },
        "--change-cost": {
            "type": parse_quantity,
            "metavar": "C",
            "help": "cost of each changed member (default: the weight of the --from design)",
        },
    },
    # The destination of each flag in these two groups is an option of `truss_bnb`.
    "search": {
        "--time-limit": {"type": float, "metavar": "S", "help": "stop after this many seconds"},
        "--node-limit": {"type": int, "metavar": "N", "help": "stop after this many tree nodes"},
        "--gap": {
            "dest": "rel_gap",
            "type": float,
            "metavar": "G",
            "help": "relative optimality gap at which the search stops (default: 1e-4)",
        },
        "--abs-gap": {
            "type": float,
            "metavar": "G",
            "help": "absolute gap at which the search stops, in the problem's units (default: 0)",
        },
        "--cutoff": {
            "type": float,
            "metavar": "V",
            "help": "seek only designs with an objective below this, in the problem's units",
        },
        "--pool-size": {
            "type": int,
            "metavar": "K",
            "help": "find the K best designs of distinct layouts (default: 1)",
        },
        "--seed": {"type": int, "metavar": "N", "help": "seed of the heuristics (default: 0)"},
        "--threads": {
            "type": int,
            "metavar": "N",
            "help": "maximum number of cores (default: all available)",
        },
        "--lp": {
            "dest": "lp_solver",
            "metavar": "NAME",
            "help": "auto (the default), builtin, highs, glpk, or a Pyomo LP solver",
        },
        "--nlp": {
            "dest": "nlp_solver",
            "metavar": "NAME",
            "help": "ipopt (the default), slsqp, or a Pyomo NLP solver",
        },
        "--strategy": {
            "choices": ["exact", "paper"],
            "help": "exact (the default), or the paper's Steps 0-8",
        },
        "--lp-options": {"metavar": "NAME=VALUE,...", "help": "options of the LP solver"},
        "--nlp-options": {"metavar": "NAME=VALUE,...", "help": "options of the NLP solver"},
        "--branching": {
            "metavar": "RULE",
            "help": "reliability (the default), pseudocost or most_fractional",
        },
        "--node-order": {"metavar": "ORDER", "help": "best (the default), depth or breadth"},
        "--explain-infeasibility": {
            "action": argparse.BooleanOptionalAction,
            "help": "search for the cause if no design exists (the default)",
        },
    },
    "long runs": {
        "--checkpoint": {"metavar": "FILE", "help": "save the search state to this file"},
        "--checkpoint-every": {
            "type": float,
            "metavar": "S",
            "help": "seconds between checkpoints (default: 60)",
        },
        "--resume": {
            "action": "store_true",
            "default": None,
            "help": "resume from the checkpoint, if it exists",
        },
        "--scheduler": {"metavar": "ADDRESS", "help": "search on the Dask cluster of this scheduler"},
    },
}
# The destination of each flag that is an error if nodes can move.
_FIXED_NODE_FLAGS = {
    "--from": "existing",
    "--checkpoint": "checkpoint",
    "--scheduler": "scheduler",
    "--cutoff": "cutoff",
    "--pool-size": "pool_size",
}
# The time to read the problem and build the model counts towards --time-limit only beyond this allowance.
_SETUP_ALLOWANCE_SECONDS = 2.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_flags(parser, _FLAGS)


def run(arguments: argparse.Namespace) -> int:
    if arguments.checkpoint is None and (arguments.resume or arguments.checkpoint_every is not None):
        raise ProblemError("--resume and --checkpoint-every need --checkpoint FILE")
    if arguments.change_cost is not None and arguments.existing is None:
        raise ProblemError("--change-cost needs --from DESIGN.json")
    start_time = perf_counter()
    truss, sources = read_problem(arguments.problem)
    outputs = get_values(arguments, _FLAGS["output"]) | {"checkpoint": arguments.checkpoint}
    check_outputs(outputs, sources, arguments.existing, force=arguments.force)
    check_new_file(arguments.save_problem, force=arguments.force)
    check_formats(arguments, truss)
    result = _solve(truss, arguments, start_time)
    final_truss = result.truss if result.unmoved_truss and result.truss else truss
    is_saved = not arguments.save_problem or write_output("save", final_truss, arguments.save_problem)
    if not (emit_result(result, arguments) and is_saved):
        return BAD_INPUT
    return NO_DESIGN if result.objective is None else SUCCESS


def _solve(truss: "Truss", arguments: argparse.Namespace, start_time: float) -> "Result":
    import pyomo.environ as pyo

    from pyomo_truss.problem.moves import has_moves, remove_moves
    from pyomo_truss.report.page import RECORDED_TREE_NODES

    options = get_values(arguments, _FLAGS["search"], _FLAGS["long runs"]) | {"logfile": arguments.logfile}
    if arguments.report:
        options["record_tree"] = RECORDED_TREE_NODES
    can_move_nodes = has_moves(truss) and not arguments.fixed_nodes
    if can_move_nodes:
        for flag, name in _FIXED_NODE_FLAGS.items():
            if getattr(arguments, name) is not None:
                raise ProblemError(f"{flag} cannot apply where nodes move: drop it, or add --fixed-nodes")
        solve = partial(pyomo_truss.optimise_shape, truss)
    else:
        model = pyomo_truss.build_model(remove_moves(truss))
        if arguments.existing is not None:
            _start_from(model, arguments.existing, arguments.change_cost)
            options["warmstart"] = True
        solve = partial(pyo.SolverFactory("truss_bnb").solve, model)
    if (limit := arguments.time_limit) is not None and limit > 0:
        excess_seconds = max(0.0, perf_counter() - start_time - _SETUP_ALLOWANCE_SECONDS)
        options["time_limit"] = max(0.0, limit - excess_seconds)
    outcome = _call_with_progress(partial(solve, **options), arguments.quiet)
    return outcome if can_move_nodes else pyomo_truss.result_of(outcome)


def _call_with_progress(solve: Callable[..., Any], is_quiet: bool) -> Any:
    """Return `solve(callback=...)`, which shows its progress on standard error unless `is_quiet`."""
    from pyomo_truss.report.progress import show_progress

    # Used as a decorator. It is created first, because `show_progress` may replace `sys.stderr`.
    tolerate_closed_pipe = ignore_closed_pipe(sys.stderr)
    with nullcontext() if is_quiet else show_progress(sys.stderr) as callback:
        return solve(callback=tolerate_closed_pipe(callback) if callback else None)


def _start_from(model: Any, path: str, change_cost: float | str | None) -> None:
    from pyomo_truss.io.results import load_design, load_positions
    from pyomo_truss.io.text import prefix_errors
    from pyomo_truss.problem.moves import with_positions

    areas, sections = load_design(path)
    positions = load_positions(path)
    with prefix_errors(path):
        if with_positions(model.truss, positions)[0] is not model.truss:
            raise ProblemError("its nodes have moved, so start from the problem that --save-problem wrote")
        pyomo_truss.start_from(model, areas, sections=sections, change_cost=change_cost)
