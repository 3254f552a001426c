"""The outputs that `solve` and `check` share.

A path that names another output, or the design that is read, is refused. Without `--force`, so is one that
may be input: a problem file, a file that a JSON problem in the same, the parent or the working directory
names, or a workbook, CSV table or DXF drawing that is not an earlier output.
"""

import argparse
from importlib.util import find_spec
from typing import TYPE_CHECKING

import pyomo_truss
from pyomo_truss.cli.flags import Flags, get_values
from pyomo_truss.cli.streams import print_error, print_text
from pyomo_truss.errors import SolverError, TrussError

if TYPE_CHECKING:
    from pyomo_truss.problem.truss import Truss
    from pyomo_truss.result import Result

OUTPUT_FLAGS: Flags = {
    "--out": {"metavar": "RESULT.json", "help": "write the result file"},
    "--schedule": {
        "metavar": "MEMBERS.csv",
        "help": "write the member schedule as CSV, or as a workbook if the suffix is .xlsx",
    },
    "--dxf": {"metavar": "DESIGN.dxf", "help": "write the design for CAD"},
    "--saf": {
        "metavar": "MODEL.xlsx",
        "help": "write the design for an analysis program, in the Structural Analysis Format",
    },
    "--plot": {"metavar": "DESIGN.svg", "help": "draw the design, in the format of the extension"},
    "--report": {"metavar": "REPORT.html", "help": "write a report as one web page"},
}
# The name of the public function that writes each output.
_WRITERS = {
    "out": "save_result",
    "schedule": "save_schedule",
    "dxf": "save_dxf",
    "saf": "save_saf",
    "plot": "save_drawing",
    "report": "save_report",
}


def check_formats(arguments: argparse.Namespace, truss: "Truss") -> None:
    """Raise a TrussError if an output has a format that cannot be written for `truss`."""
    from pyomo_truss.report.drawing import check_format
    from pyomo_truss.report.saf.export import check_saf_export
    from pyomo_truss.report.schedule import is_workbook

    if arguments.schedule:
        is_workbook(arguments.schedule)  # It raises for an unsupported workbook format.
    if arguments.dxf and find_spec("ezdxf") is None:
        raise SolverError("--dxf needs ezdxf: pip install ezdxf")
    if arguments.saf:
        check_saf_export(truss, arguments.saf)
    if arguments.plot:
        check_format(arguments.plot)


def emit_result(result: "Result", arguments: argparse.Namespace) -> bool:
    """Write the requested outputs in flag order, print the summary, and return True if all succeed."""
    from pyomo_truss.report.summary import format_summary

    paths = get_values(arguments, OUTPUT_FLAGS)
    successes = {name: write_output(_WRITERS[name], result, path) for name, path in paths.items()}
    if not result.load_cases:
        successes.pop("saf", None)  # Its refusal must not mask the exit status for no valid design.
    print_text(format_summary(result))
    return all(successes.values())


def write_output(writer_name: str, content: "Result | Truss", path: str) -> bool:
    """Write one output, and return True on success. Print any error, so that other outputs can follow."""
    try:
        getattr(pyomo_truss, writer_name)(content, path)
    except Exception as error:
        print_error(str(error) if isinstance(error, TrussError) else f"cannot write {path}: {error!r}")
        return False
    return True
