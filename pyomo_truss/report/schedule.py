"""The member schedule of a design, as CSV, or as a workbook that includes the design basis."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from pyomo_truss.errors import ProblemError
from pyomo_truss.io.atomic import PathLike, write_atomically
from pyomo_truss.io.xlsx_writer import SheetRow, build_workbook, write_escaped_cell
from pyomo_truss.limits.orientation import describe_orientation
from pyomo_truss.problem.formatting import format_ids
from pyomo_truss.report import lateral, quantities, tables, verdict
from pyomo_truss.report.columns import Column, create_columns, drop_empty_columns, to_sheet
from pyomo_truss.report.design_basis import DesignBasis
from pyomo_truss.report.noise import remove_noise, without_noise
from pyomo_truss.report.statements import describe_checks, describe_omissions
from pyomo_truss.result import Result

_MAX_SUMMARY_IDS = 50
_FORMULA_START = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")


def save_schedule(result: Result, path: PathLike) -> None:
    """Write the member schedule: each member's size, weight, forces, governing check and resistances.

    Args:
        result: A result that has its truss, such as that of `result_of`. Values are in its display units.
        path: A name that ends in .xlsx gives a workbook, which also has a summary, a bill of materials,
            deflections, reactions, lateral restraints and the design basis. Any other name gives CSV.

    Raises:
        ProblemError: If the result has no truss, or the file cannot be written.
    """
    result = without_noise(result)
    if is_workbook(path):
        write_atomically(path, build_workbook(_create_sheets(result), write_escaped_cell, freeze="B2"))
    else:
        text = "".join(
            map(_format_csv_row, to_sheet(_tabulate_csv(result), quantities.require_truss(result).display))
        )
        # Excel decodes a file as UTF-8 only if it starts with a byte order mark.
        write_atomically(path, text.encode("utf-8-sig", "backslashreplace"))


def is_workbook(path: PathLike) -> bool:
    """Return whether `path` ends in .xlsx. Raise ProblemError for another workbook format."""
    suffix = Path(path).suffix.lower()
    if suffix in (".xls", ".xlsm", ".xlsb", ".ods"):
        raise ProblemError(f"{path}: the name of a workbook must end in .xlsx")
    return suffix == ".xlsx"


def _create_sheets(result: Result) -> dict[str, list[SheetRow]]:
    """Return the rows of each sheet of the workbook, by sheet name."""
    bill_quantities = {"section": "", "area": "area", "members": "", "length": "length", "weight": "weight"}
    deflection_titles = ["node", "axis", "case", "displacement", "limit", "ratio"]
    columns_by_sheet = {
        "Members": _tabulate_members(result),
        "Materials": create_columns(bill_quantities, quantities.compute_bill_of_materials(result)),
        "Deflections": _rename_columns(tables.tabulate_deflections(result), deflection_titles),
        "Reactions": _rename_reactions(tables.tabulate_reactions(result)),
        **(_tabulate_basis(result) if result.members else {}),
    }
    sheets = {
        name: to_sheet(columns, quantities.get_display(result)) for name, columns in columns_by_sheet.items()
    }
    return {"Summary": _create_summary_sheet(result), **sheets}


def _create_summary_sheet(result: Result) -> list[SheetRow]:
    truss = quantities.require_truss(result)
    weight_name = quantities.get_weight_name(result)
    weight = truss.display.convert_value(quantities.compute_total_weight(result), weight_name)
    return [
        ["problem", truss.name],
        ["status", result.status],
        ["message", result.message],
        [truss.display.format_title(weight_name), None if result.objective is None else weight],
        ["objective", result.objective],
        ["bound", result.bound],
        *([["change cost", result.change_cost]] if result.changes else []),
        *_iterate_verdict_rows(result),
        ["critical load factor", result.critical_load_factor],
        ["limit load factor", result.limit_load_factor],
        *((f"frequency {mode} [Hz]", hertz) for mode, hertz in enumerate(result.frequencies, 1)),
        *(["violation", violation] for violation in quantities.format_violations(result)),
        *(["warning", warning] for warning in result.warnings),
    ]


def _iterate_verdict_rows(result: Result) -> Iterator[SheetRow]:
    """Yield the rows of the summary sheet on the greatest utilisation, lateral restraints and buckling."""
    for member_id, governing in verdict.find_greatest_utilisations(result):
        name = "second-order utilisation" if governing.check == "second-order" else "utilisation"
        yield [f"greatest {name}", governing.ratio]
        yield from zip(
            (f"{name} member", f"{name} check", f"{name} case"),
            (member_id, governing.check, governing.case),
            strict=True,
        )
    kinds = lateral.classify_nodes(result)
    for kind, title in {"required": "hold out of the plane", "unrestrained": "taken as unrestrained"}.items():
        if node_ids := [id for id in kinds if kinds[id] == kind]:
            yield [title, f"{format_ids('node', node_ids, _MAX_SUMMARY_IDS)}: see the sheet Restraints"]
    for label, text in verdict.format_stability_values(result).items():
        if label.endswith("buckling"):
            yield [label.lower(), text]


def _rename_columns(columns: Sequence[Column], titles: Sequence[str]) -> list[Column]:
    return [column._replace(title=title) for column, title in zip(columns, titles, strict=True)]


def _rename_reactions(columns: Sequence[Column]) -> list[Column]:
    return _rename_columns(columns, ["case", *(column.title.lower() for column in columns[1:])])


def _tabulate_members(result: Result) -> list[Column]:
    truss = quantities.require_truss(result)
    ids_and_ends = [(member.id, *member.ends) for member in quantities.get_members(result)]
    fields = ("force", "stress", "utilisation")
    responses = {field: quantities.get_responses(result, field) for field in fields}
    columns = [
        *create_columns({"member": "", "start": "", "end": ""}, ids_and_ends),
        *([Column("section", [member.section for member in result.members])] if result.sections else []),
        Column("length", truss.lengths[quantities.get_member_indices(result)].tolist(), "length"),
        Column("area", list(result.areas.values()), "area"),
        Column("weight", list(truss.compute_weights(result.areas).values()), "weight"),
        *(
            Column(f"{field} ({case.id})", responses[field][:, index].tolist(), field)
            for index, case in enumerate(result.load_cases)
            for field in fields
        ),
    ]
    if any(member.governs for member in result.members):
        columns += [
            Column(f"governing {field}", [getattr(member.governs, field, None) for member in result.members])
            for field in ("check", "case", "ratio")
        ]
    if slack_cases := quantities.find_slack_cases(result):
        texts = {member_id: ", ".join(map(str, case_ids)) for member_id, case_ids in slack_cases.items()}
        columns.append(Column("slack in", [texts.get(member.id) for member in result.members]))
    orientations = [m.orientation and describe_orientation(m.orientation, truss) for m in result.members]
    return columns + drop_empty_columns([Column("orientation", orientations)])


def _tabulate_csv(result: Result) -> list[Column]:
    """Return the member table extended by the materials, checks and restraints, since CSV holds one table."""
    truss = quantities.require_truss(result)
    columns = _tabulate_members(result)
    if result.unmoved_truss:  # The problem file does not have the coordinates of moved nodes.
        points = truss.coordinates[truss.ends[quantities.get_member_indices(result)]]
        titles = [f"{end} {axis}" for end in ("start", "end") for axis in truss.axes]
        rows = [remove_noise(ends.flat, truss.lengths.max()) for ends in points]
        columns += create_columns(dict.fromkeys(titles, "length"), rows)
    if any(member.governs for member in result.members):
        basis = DesignBasis(result)
        columns += basis.tabulate_member_materials() + basis.tabulate_resistances()
    return columns + lateral.tabulate_end_restraints(result)


def _tabulate_basis(result: Result) -> dict[str, list[Column]]:
    """Return the non-empty tables of the design basis, by sheet name."""
    basis = DesignBasis(result)
    omissions = [("Not checked", sentence) for sentence in describe_omissions(result)]
    columns_by_sheet = {
        "Unfactored reactions": _rename_reactions(tables.tabulate_unfactored_reactions(result)),
        "Restraints": lateral.tabulate_restraints(result),
        "Changes": tables.tabulate_changes(result),
        "Springs and rollers": tables.tabulate_support_reactions(result),
        "Checks": basis.tabulate_checks(),
        "Basis": create_columns({"Subject": "", "Statement": ""}, describe_checks(basis) + omissions),
        "Properties": basis.tabulate_materials(),
        "Sections": basis.tabulate_sections(),
        "Nodes": basis.tabulate_nodes(),
        "Moved nodes": tables.tabulate_moved_nodes(result),
        "Loads": basis.tabulate_loads(),
        "Imposed deformations": basis.tabulate_imposed_deformations(),
        "Combinations": basis.tabulate_combinations(),
    }
    return {name: columns for name, columns in columns_by_sheet.items() if columns and columns[0].values}


def _format_csv_row(row: SheetRow) -> str:
    return ",".join(_format_csv_cell(value, index == 0) for index, value in enumerate(row)) + "\r\n"


def _format_csv_cell(value: str | float | None, is_first: bool) -> str:
    """Return `value` as a CSV cell, with an apostrophe before text such as =1+1 to prevent its evaluation.

    A spreadsheet may use semicolons or tabs as separators, so text with either is quoted. Such a spreadsheet
    respects the quotes only in the first cell of a row (`is_first`). In later cells, the text after each
    separator is therefore escaped too.
    """
    if not isinstance(value, str):
        return "" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)
    first, *rest = [value] if is_first else re.split(r"(?<=[;\t\r\n])", value)
    text = "'" * bool(_FORMULA_START.match(first)) + first
    # A quote after a separator, such as the closing one, would open a cell that includes the next line.
    text += "".join("'" * bool(part[:1] in '"' or _FORMULA_START.match(part)) + part for part in rest)
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,;"\t\r\n]', text) else text
