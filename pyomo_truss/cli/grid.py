"""Write a problem file for a plane or space grid."""

import argparse
import re

from pyomo_truss.cli.flags import FORCE, Flags, add_flags, format_flag, get_values
from pyomo_truss.cli.paths import check_outputs, write_problem
from pyomo_truss.cli.streams import SUCCESS

Pattern = tuple[float | None, ...]  # a value for each axis, with None for the wildcard *

# argparse reports a ValueError from one of these parsers as "invalid <its name> value".


def parse_cells(text: str) -> list[int]:
    return [int(part) for part in re.split("[xX×,]", text)]


def parse_connectivity(text: str) -> int | str:
    return text if text == "all" else int(text)


def parse_numbers(text: str) -> tuple[float, ...]:
    return tuple(float(part) for part in text.split(","))


def parse_support(text: str) -> tuple[Pattern, str]:
    location, _, axes = text.partition(":")
    return _parse_pattern(location), axes


def parse_load(text: str) -> tuple[Pattern, tuple[float, ...], int | str]:
    location, _, force_and_case = text.partition(":")
    return _parse_pattern(location), *parse_vector(force_and_case)


def parse_vector(text: str) -> tuple[tuple[float, ...], int | str]:
    """Parse VECTOR[:CASE]. The default case id is 1."""
    vector, _, case = text.partition(":")
    return parse_numbers(vector), int(case) if case.isdecimal() else case or 1


def parse_degree(text: str) -> tuple[int, list[Pattern]]:
    degree, *locations = text.split(":")
    return int(degree), [_parse_pattern(location) for location in locations]


def parse_displacement(text: str) -> tuple[Pattern, list[Pattern]]:
    limits, *locations = map(_parse_pattern, text.split(":"))
    return limits, locations


def _parse_pattern(text: str) -> Pattern:
    return tuple(None if part.strip() == "*" else float(part) for part in text.split(","))


_KEY_FLAGS: Flags = {
    "--max-tension": {"type": float, "metavar": "X", "required": True},
    "--max-compression": {"type": float, "metavar": "X", "required": True},
    **{
        format_flag(key): {"type": float, "metavar": "X"}
        for key in ("min_area", "max_area", "youngs_modulus", "density", "buckling_factor")
    },
    "--areas": {"type": parse_numbers, "metavar": "A,B,..."},
    "--allow-crossing": {"action": "store_true"},
    "--require-stable": {"action": "store_true"},
    "--name": {"help": "the problem's title"},
}
_FLAGS: dict[str, Flags] = {
    "": {
        "cells": {
            "type": parse_cells,
            "metavar": "CELLS",
            "help": "the number of cells along each axis, such as 4x2 or 3x2x2",
        },
        "--spacing": {
            "type": parse_numbers,
            "default": (1.0,),
            "metavar": "S",
            "help": "cell size, or one size per axis as in 2,1.5 (default: 1)",
        },
        "--connectivity": {
            "type": parse_connectivity,
            "default": 1,
            "metavar": "N",
            "help": "maximum number of cells that a member spans along an axis, or 'all' (default: 1)",
        },
        "--overlaps": {"action": "store_true", "help": "keep members that pass through a node"},
        "--out": {"metavar": "PROBLEM.json", "help": "output file (default: standard output)"},
        **FORCE,
    },
    "supports, loads and node limits (each flag is repeatable)": {
        flag: {"type": parse, "action": "append", "default": [], "metavar": metavar, "help": help_text}
        for flag, parse, metavar, help_text in [
            ("--support", parse_support, "PLACE[:AXES]", "restrain the nodes along AXES (default: all axes)"),
            (
                "--load",
                parse_load,
                "PLACE:FORCE[:CASE]",
                "add a nodal load, such as 400,0:0,-1000:tip (default CASE: 1)",
            ),
            ("--gravity", parse_vector, "VECTOR[:CASE]", "add self-weight, such as 0,-9.81"),
            (
                "--min-degree",
                parse_degree,
                "N[:PLACE]",
                "minimum number of members at a node (default PLACE: all nodes)",
            ),
            (
                "--max-degree",
                parse_degree,
                "N[:PLACE]",
                "maximum number of members at a node (default PLACE: all nodes)",
            ),
            (
                "--max-displacement",
                parse_displacement,
                "LIMITS[:PLACE]",
                "displacement limit per axis, or * for none, such as '*,0.02' (default PLACE: all nodes)",
            ),
        ]
    },
    "member properties, design rules and the name, as in a problem file": _KEY_FLAGS,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "A PLACE is a node's coordinates, such as 0,400. A * stands for any value, as in '0,*'."
    add_flags(parser, _FLAGS)


def run(arguments: argparse.Namespace) -> int:
    from pyomo_truss.problem.grid import Grid

    check_outputs({"out": arguments.out}, (), force=arguments.force)
    spacing = arguments.spacing[0] if len(arguments.spacing) == 1 else arguments.spacing
    grid = Grid(arguments.cells, spacing, connectivity=arguments.connectivity, overlaps=arguments.overlaps)
    for location, axes in arguments.support:
        grid.set_nodes(location, fixed=axes or "xyz"[: len(arguments.cells)])
    for key in ("min_degree", "max_degree", "max_displacement"):
        # A value with a location overrides a value for all nodes, whatever their order.
        for value, locations in sorted(getattr(arguments, key), key=lambda setting: len(setting[1])):
            grid.set_nodes(*locations, **{key: value})
    for location, force, case in arguments.load:
        grid.add_load(location, force, case)
    for vector, case in arguments.gravity:
        grid.set_gravity(vector, case)
    write_problem(grid.truss(**get_values(arguments, _KEY_FLAGS)), arguments.out)
    return SUCCESS
