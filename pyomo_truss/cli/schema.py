"""Print the JSON Schema of a problem file."""

import argparse
import json

from pyomo_truss.cli.streams import SUCCESS, print_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = 'For completion in an editor, save the schema and set "$schema" in a problem to its path.'


def run(arguments: argparse.Namespace) -> int:
    from pyomo_truss.io.schema import generate_problem_schema

    print_text(json.dumps(generate_problem_schema(), indent=2))
    return SUCCESS
