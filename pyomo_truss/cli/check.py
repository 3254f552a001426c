"""Analyse a given design, and list each limit that it violates."""

import argparse
import logging

import pyomo_truss
from pyomo_truss.cli.flags import FORCE, PROBLEM, add_flags, get_values
from pyomo_truss.cli.outputs import OUTPUT_FLAGS, check_formats, emit_result
from pyomo_truss.cli.paths import check_outputs, read_problem
from pyomo_truss.cli.streams import BAD_INPUT, NO_DESIGN, SUCCESS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    design = {
        "metavar": "RESULT.json",
        "help": "a result file; only its areas, sections and moved nodes are read",
    }
    alternative = {
        "type": int,
        "default": 1,
        "metavar": "RANK",
        "help": "the design of this rank in a result of solve --pool-size (default: 1, the best)",
    }
    flags = {**PROBLEM, "design": design, "--alternative": alternative, **FORCE}
    add_flags(parser, {"": flags, "output": OUTPUT_FLAGS})


def run(arguments: argparse.Namespace) -> int:
    from pyomo_truss.io.results import load_design, load_positions
    from pyomo_truss.io.text import prefix_errors
    from pyomo_truss.problem.checks.registry import check_input

    truss, sources = read_problem(arguments.problem)
    with prefix_errors(arguments.problem):
        check_input(truss)
    areas, sections = load_design(arguments.design, arguments.alternative)
    nodes = load_positions(arguments.design)
    check_outputs(get_values(arguments, OUTPUT_FLAGS), sources, arguments.design, force=arguments.force)
    check_formats(arguments, truss)
    with prefix_errors(arguments.design):
        result = pyomo_truss.analyse(truss, areas, sections=sections, nodes=nodes)
    for warning in result.warnings:
        if warning not in truss.notes:  # `read_problem` has already logged `truss.notes`.
            logging.getLogger("pyomo_truss").warning(warning)
    if not emit_result(result, arguments):
        return BAD_INPUT
    return NO_DESIGN if result.violations else SUCCESS
