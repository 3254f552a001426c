"""Solve one problem with each installed LP and NLP solver, or with the choices that you list."""

import argparse

from pyomo_truss.cli.flags import FORCE, PROBLEM, Flags, add_flags, get_values
from pyomo_truss.cli.paths import check_outputs, read_problem
from pyomo_truss.cli.streams import NO_DESIGN, SUCCESS, print_text


def _parse_names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


_TIME_LIMIT: Flags = {
    "--time-limit": {"type": float, "metavar": "S", "help": "seconds for each solve (default: 60)"}
}
_LIST_FLAGS: Flags = {
    flag: {"dest": option, "type": _parse_names, "metavar": "NAMES", "help": help_text}
    for flag, option, help_text in [
        ("--lp", "lp_solver", "LP solvers, such as highs,glpk"),
        ("--nlp", "nlp_solver", "NLP solvers, such as ipopt,slsqp"),
        ("--strategy", "strategy", "strategies, such as exact,paper"),
        ("--branching", "branching", "branching rules, such as reliability,most_fractional"),
        ("--node-order", "node_order", "node orders, such as best,depth,breadth"),
        ("--without", "without", "techniques to disable one at a time, such as energy,growth"),
    ]
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    general_flags = {
        **PROBLEM,
        **_TIME_LIMIT,
        "--plot": {
            "metavar": "BOUNDS.svg",
            "help": "plot each run's incumbent objective and bound over time",
        },
        **FORCE,
    }
    add_flags(parser, {"": general_flags, "values to compare (default: all installed backends)": _LIST_FLAGS})


def run(arguments: argparse.Namespace) -> int:
    from pyomo_truss import compare
    from pyomo_truss.io.atomic import write_atomically
    from pyomo_truss.report.drawing import check_format

    truss, sources = read_problem(arguments.problem)
    check_outputs({"plot": arguments.plot}, sources, force=arguments.force)
    image_format = arguments.plot and check_format(arguments.plot)
    options = get_values(arguments, _TIME_LIMIT, _LIST_FLAGS)
    if arguments.without is not None:
        options["without"] = [[], *arguments.without]  # The baseline disables nothing.
    comparison = compare(truss, **options)
    print_text(comparison.table())
    if image_format:
        write_atomically(arguments.plot, comparison.plot().to_bytes(image_format))
    has_design = any(run.result is not None and run.result.objective is not None for run in comparison.runs)
    return SUCCESS if has_design and not comparison.disagreements else NO_DESIGN
