"""Generate a template problem: a pitched roof, a girder or a mast, in steel tubes."""

import argparse
import logging

import pyomo_truss
from pyomo_truss.cli.flags import FORCE, Flags, add_flags, format_flag, get_values, parse_quantity
from pyomo_truss.cli.paths import check_new_file, write_problem
from pyomo_truss.cli.streams import SUCCESS

_SPACING_HELP = "greatest number of bays between lateral restraints of the bottom chord (default: 2)"
# For each kind: the name of its generator, and the help by parameter. Only the first parameter is required.
KINDS = {
    "roof": (
        "pitched_roof",
        {
            "span": "distance between the supports",
            "ridge": "depth at midspan (default: a tenth of the span)",
            "eaves": "depth at the ends, which may be 0 (default: half the ridge)",
            "bays": "number of bays, which must be even (default: bays of about 3 m)",
            "dead": "dead load on the rafters in kN/m, excluding self-weight (default: 3)",
            "snow": "snow load on the rafters in kN/m (default: 4.8)",
            "wind": "wind uplift normal to the rafters in kN/m (default: 5.4)",
            "restraint_spacing": _SPACING_HELP,
        },
    ),
    "girder": (
        "girder",
        {
            "span": "distance between the supports",
            "depth": "distance between the chords (default: a twelfth of the span)",
            "bays": "number of bays, which must be even (default: bays of about 3 m)",
            "dead": "dead load on the bottom chord in kN/m, excluding self-weight (default: 5)",
            "live": "live load on the bottom chord in kN/m, over the span or either half (default: 10)",
            "restraint_spacing": _SPACING_HELP,
        },
    ),
    "mast": (
        "mast",
        {
            "height": "distance from the supports to the top",
            "base": "side length of the square base (default: a sixth of the height)",
            "top": "side length of the square top (default: half the base)",
            "bays": "number of bays (default: bays about 3 m high)",
            "dead": "dead load on the top in kN, excluding self-weight (default: 20)",
            "wind": "horizontal wind force on the top in kN (default: 20)",
            "wind_pressure": "peak velocity pressure on the mast's body in kPa (default: 1)",
        },
    ),
}
MOVABLE_NODES = {
    "roof": "the nodes of the tie",
    "girder": "the top chord",
    "mast": "the levels between the base and the top",
}
LOAD_PARAMETERS = ("dead", "snow", "wind", "wind_pressure", "live")
COUNT_PARAMETERS = ("bays", "restraint_spacing")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    subparsers = parser.add_subparsers(dest="kind", required=True, metavar="KIND")
    for kind, (function_name, _) in KINDS.items():
        command = subparsers.add_parser(
            kind,
            help=f"a {function_name.replace('_', ' ')}",
            epilog="Lengths are in metres. Any length or load may have an explicit unit, as in 80ft.",
            allow_abbrev=False,
        )
        output = {"metavar": "FILE", "help": "a new .json file or .xlsx workbook (default: standard output)"}
        add_flags(command, {"": {**_create_flags(kind), "--out": output, **FORCE}})


def run(arguments: argparse.Namespace) -> int:
    function_name, parameters = KINDS[arguments.kind]
    values = get_values(arguments, _create_flags(arguments.kind))
    check_new_file(arguments.out, force=arguments.force)
    write_problem(getattr(pyomo_truss, function_name)(**values), arguments.out, list(values.values()))
    if default_loads := [
        format_flag(name) for name in parameters if name in LOAD_PARAMETERS and name not in values
    ]:
        logging.getLogger("pyomo_truss").warning(
            "these loads are only examples until you set them: %s", ", ".join(default_loads)
        )
    return SUCCESS


def _create_flags(kind: str) -> Flags:
    """Return a flag for each parameter of the generator of `kind`."""
    return {
        format_flag(name): {
            "type": int if name in COUNT_PARAMETERS else parse_quantity,
            "metavar": "N" if name in COUNT_PARAMETERS else "X",
            "required": index == 0,
            "help": help_text,
        }
        for index, (name, help_text) in enumerate(KINDS[kind][1].items())
    } | {"--move": {"action": "store_true", "help": f"allow `solve` to move {MOVABLE_NODES[kind]}"}}
