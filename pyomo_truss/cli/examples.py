"""List the examples, or print one as a template for a new problem."""

import argparse
import json

from pyomo_truss.cli.streams import SUCCESS, print_text
from pyomo_truss.examples import get_example_paths


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name", nargs="?", choices=list(get_example_paths()), metavar="NAME", help="the example to print"
    )


def run(arguments: argparse.Namespace) -> int:
    texts = {name: path.read_text(encoding="utf-8") for name, path in get_example_paths().items()}
    if arguments.name:
        print_text(texts[arguments.name].removesuffix("\n"))
        return SUCCESS
    width = max(map(len, texts))
    for name, text in texts.items():
        problem = json.loads(text)
        print_text(f"{name:{width}}  {len(problem['members']):3} members  {problem['name']}")
    return SUCCESS
