"""Declare command-line flags as tables, and read their values."""

import argparse
from collections.abc import Mapping
from typing import Any

Flags = Mapping[str, Mapping[str, Any]]  # the keywords of `add_argument`, by flag

PROBLEM: Flags = {
    "problem": {
        "metavar": "PROBLEM",
        "help": "a JSON file, a workbook, a directory of CSV tables, or the name of an example",
    }
}
FORCE: Flags = {
    "--force": {"action": "store_true", "help": "allow an output to overwrite a problem or its tables"}
}


def add_flags(parser: argparse.ArgumentParser, groups: Mapping[str, Flags]) -> None:
    """Add the flags in `groups`, by their title in the help. The title "" is the default group."""
    for title, flags in groups.items():
        group = parser.add_argument_group(title) if title else parser
        for flag, keywords in flags.items():
            group.add_argument(flag, **keywords)


def get_values(arguments: argparse.Namespace, *groups: Flags) -> dict[str, Any]:
    """Return the value of each flag in `groups` that is not None, by its destination name."""
    names = [
        keywords.get("dest", flag.lstrip("-").replace("-", "_"))
        for flags in groups
        for flag, keywords in flags.items()
    ]
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def format_flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def parse_quantity(text: str) -> float | str:
    """Return `text` as a number, or unchanged if it has a unit, as "80ft" does."""
    try:
        return float(text)
    except ValueError:
        return text
