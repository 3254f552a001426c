"""Write a design as a SAF workbook."""

from pathlib import Path

from pyomo_truss.errors import ProblemError
from pyomo_truss.io.atomic import PathLike, is_stream, write_atomically
from pyomo_truss.io.xlsx_writer import SheetRow, build_workbook, write_escaped_cell
from pyomo_truss.problem.truss import Truss
from pyomo_truss.report.quantities import require_truss
from pyomo_truss.report.saf.design import Record, SafDesign
from pyomo_truss.report.saf.loads import create_load_sheets
from pyomo_truss.report.saf.members import MemberSheets
from pyomo_truss.report.saf.supports import create_node_sheets
from pyomo_truss.result import Result


def save_saf(result: Result, path: PathLike) -> None:
    """Write a design with its supports, loads and combinations in the Structural Analysis Format 2.1.

    Args:
        result: A result that has its truss, such as that of `result_of` or `analyse`.
        path: The .xlsx file, which is replaced atomically.

    Raises:
        ProblemError: If the problem has no units, the result has no truss or no design that is in
            equilibrium with the loads, or the file cannot be written.
    """
    truss = require_truss(result)
    check_saf_export(truss, path)
    if not any(member.area > 0 for member in result.members):
        raise ProblemError(f"{path} was not written: the result has no design to export as SAF")
    if not result.load_cases:
        raise ProblemError(f"{path} was not written: the design is not in equilibrium with its loads")
    design = SafDesign(result, truss)
    load_sheets = create_load_sheets(design)
    member_sheets = MemberSheets(design)
    member_sheets.add_design_members(needs_expansion=bool(load_sheets["StructuralCurveActionThermal"]))
    node_sheets = create_node_sheets(design, member_sheets)
    record_sheets = node_sheets | member_sheets.sheets | load_sheets
    sheets: dict[str, list[SheetRow]] = {
        "Project": [("Name", truss.name or "Truss")],
        "Model": _create_model_rows(result, design),
        **{name: _tabulate_records(records) for name, records in record_sheets.items() if records},
    }
    write_atomically(path, build_workbook(sheets, write_escaped_cell, freeze="B2"))


def check_saf_export(truss: Truss, path: PathLike) -> None:
    """Raise a ProblemError if no design of `truss` can be exported to `path`."""
    if truss.units is None:
        raise ProblemError(
            'A SAF export needs the problem\'s units: add them, as in "units": {"length": "mm", "force": "N"}'
        )
    if Path(path).suffix.lower() != ".xlsx" and not is_stream(path):
        raise ProblemError(f"{path}: the name of a SAF workbook must end in .xlsx")


def _create_model_rows(result: Result, design: SafDesign) -> list[SheetRow]:
    """Return the sheet Model, which has a row for each property."""
    truss = design.truss
    members = [truss.members[index] for index in design.members]
    notes = {
        "The design is a mechanism, so its stiffness matrix is singular.": result.stable is False,
        "Members of zero area are omitted.": len(members) < len(result.members),
        "The problem's youngs_modulus is missing, and was taken as 1 in its units.": not all(
            member.has_stated_modulus for member in members
        ),
        "Added masses are omitted, since SAF has none.": truss.added_masses.any(),
    }
    is_aisc = any(member.buckling == "aisc" for member in members)
    return [
        ("Name", truss.name or "Truss"),
        ("Description", " ".join([result.message, *(note for note, applies in notes.items() if applies)])),
        ("Source application", "pyomo-truss"),
        ("SAF Version", "2.1.0"),
        ("Global coordinate system", "Z vertical"),
        ("LCS of cross-section", "ZYX"),
        ("System of units", "Metric"),
        ("National code", "IBC" if is_aisc else "EC-Standard-EN"),
    ]


def _tabulate_records(records: list[Record]) -> list[SheetRow]:
    """Return a header with every key of `records`, and then a row for each record."""
    headers = list({header: None for record in records for header in record})
    return [headers, *([record.get(header, "") for header in headers] for record in records)]
