"""The `pyomo-truss` command. Each subcommand imports its dependencies lazily, so that --help is fast."""

import argparse
from collections.abc import Sequence

from pyomo_truss import __version__
from pyomo_truss.cli import check, compare, examples, grid, new, schema, solve
from pyomo_truss.cli.startup import import_scipy_lazily, limit_garbage_collection
from pyomo_truss.cli.streams import BAD_INPUT, NO_DESIGN, configure_streams, print_error
from pyomo_truss.errors import TrussError

COMMANDS = {
    "solve": solve,
    "check": check,
    "compare": compare,
    "new": new,
    "grid": grid,
    "examples": examples,
    "schema": schema,
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    with configure_streams(), limit_garbage_collection():
        arguments = _create_parser().parse_args(argv)
        try:
            import_scipy_lazily()
            return COMMANDS[arguments.command].run(arguments)
        except TrussError as error:
            print_error(str(error))
            return BAD_INPUT
        except MemoryError:
            print_error("out of memory: use fewer members, sections or combinations, or fewer --threads")
            return BAD_INPUT
        except KeyboardInterrupt:
            print_error("interrupted")
            return NO_DESIGN


def _create_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pyomo-truss",
        description="Find the lightest truss in a ground structure, and prove it the lightest.",
        epilog="To start: pyomo-truss solve grid-2x2",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, module in COMMANDS.items():
        # An abbreviation that works today would become ambiguous when a flag is added.
        command = commands.add_parser(
            name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        module.add_arguments(command)
    return parser
