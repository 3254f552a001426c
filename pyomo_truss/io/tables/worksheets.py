"""Read the cells of a workbook with their displayed units, and report hidden, merged or stale cells."""

import io
import re
import textwrap
import warnings
import zipfile
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

from pyomo_truss.errors import ProblemError
from pyomo_truss.io.id_matching import VerbatimText
from pyomo_truss.io.tables.sources import (
    CellGrid,
    CellValue,
    FormattedNumber,
    GroupedInteger,
    Record,
    TableSource,
    UnreadableValue,
    strip_text,
)
from pyomo_truss.io.text import MAX_FILE_BYTES, read_bytes, report_finding, warn

MAX_UNPACKED_BYTES = 4 * MAX_FILE_BYTES
# Strict Open XML differs from Transitional Open XML in its namespaces, which openpyxl does not know.
_STRICT_NAMESPACE = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/(main|relationships)")
# openpyxl reports fullCalcOnLoad for every file, so these attributes are searched for in the raw XML.
_RECALCULATION_FLAG = re.compile(rb"""fullCalcOnLoad=["'](1|true)|calcMode=["']manual""")
# The parts of a number format: text in quotes, after a backslash or as a currency, and anything else.
_FORMAT_PART = re.compile(r"""\"([^"]*)"|\\(.)|\[\$([^\]-]*)[^\]]*\]|\[[^\]]*\]|[_*].|(.)""")
_UNIT_OF_SYMBOL = {"'": "ft", '"': "in"}


def read_worksheets(path: Path) -> list[TableSource]:
    """Return a source for each non-empty worksheet."""
    values, formulas, is_stale = _load_workbooks(path)
    return [
        TableSource(
            sheet.title,
            f"sheet {sheet.title!r}",
            path,
            cache(partial(_read_grids, sheet, formulas[sheet.title], is_stale)),
        )
        for sheet in values.worksheets
        if any(cell.value is not None for cell in _get_used_cells(formulas[sheet.title]))
    ]


def _load_workbooks(path: Path) -> tuple[Any, Any, bool]:
    """Return (workbook with stored values, workbook with formulas, whether the values may be stale)."""
    from openpyxl import load_workbook

    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):  # The signature of an OLE2 compound file.
        raise ProblemError("this workbook is in an old format, or has a password: save it as a plain .xlsx")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(part.file_size for part in archive.infolist()) <= MAX_UNPACKED_BYTES:
                workbook_xml = b"".join(
                    archive.read(n) for n in archive.namelist() if n.endswith("workbook.xml")
                )
                data = _convert_strict_archive(archive) if _STRICT_NAMESPACE.search(workbook_xml) else data
                with warnings.catch_warnings(action="ignore"):  # openpyxl warns of styles that it drops.
                    formulas = load_workbook(io.BytesIO(data))
                    has_formulas = any(c.data_type == "f" for s in formulas for c in _get_used_cells(s))
                    values = load_workbook(io.BytesIO(data), data_only=True) if has_formulas else formulas
                return values, formulas, bool(_RECALCULATION_FLAG.search(workbook_xml))
    except Exception as error:  # On a damaged file, openpyxl raises errors of almost any type.
        reason = textwrap.shorten(str(error), 200) or type(error).__name__
        raise ProblemError(f"not a valid .xlsx workbook: {reason}") from None
    raise ProblemError(f"the workbook unpacks to more than the limit of {MAX_UNPACKED_BYTES // 10**6} MB")


def _convert_strict_archive(archive: zipfile.ZipFile) -> bytes:
    """Return a Strict Open XML `archive` with the Transitional namespaces."""
    with zipfile.ZipFile(converted := io.BytesIO(), "w") as output:
        for name in archive.namelist():
            part = re.sub(rb' conformance="strict"| dateCompatibility="\w+"', b"", archive.read(name))
            output.writestr(
                name, _STRICT_NAMESPACE.sub(rb"http://schemas.openxmlformats.org/\1/2006/\2", part)
            )
    return converted.getvalue()


def _get_used_cells(sheet: Any) -> list[Any]:
    # `iter_rows` would create every cell up to the last formatted one, which may be billions.
    return list(sheet._cells.values())


def _read_grids(sheet: Any, formulas: Any, is_stale: bool) -> list[CellGrid]:
    rows: dict[int, dict[int, CellValue]] = {}  # by row number, then by column number
    for cell in _get_used_cells(sheet):
        if (value := _read_cell(cell, formulas, is_stale)) != "":
            rows.setdefault(cell.row, {})[cell.column] = value
    # A merged cell, such as a load case beside its loads, counts in each of its rows and columns.
    filled_rows = dict(rows)
    for cell_range in sheet.merged_cells.ranges:
        if (value := rows.get(cell_range.min_row, {}).get(cell_range.min_col, "")) != "":
            columns = range(cell_range.min_col, cell_range.max_col + 1)
            for line in rows.keys() & range(cell_range.min_row, cell_range.max_row + 1):
                filled_rows[line] = filled_rows[line] | dict.fromkeys(columns, value)

    def iter_records(after_line: int) -> Iterator[Record]:
        for line, row in sorted(filled_rows.items()):
            if line > after_line:
                yield line, [row.get(column, "") for column in range(1, max(row) + 1)]

    return [CellGrid(None, iter_records, partial(_report_anomalies, sheet, rows, formulas, is_stale))]


def _report_anomalies(
    sheet: Any, rows: dict[int, dict[int, CellValue]], formulas: Any, is_stale: bool
) -> None:
    """Report hidden rows and columns, numbers merged across columns, and stale formulas."""
    if sheet.sheet_state != "visible" or any(sheet.row_dimensions[line].hidden for line in rows):
        warn(f"Sheet {sheet.title!r} has hidden rows. They were read like the others.")
    used_columns = {column for row in rows.values() for column in row}
    hidden_groups = (group for group in sheet.column_dimensions.values() if group.hidden or group.width == 0)
    if any(group.min <= column <= group.max for group in hidden_groups for column in used_columns):
        warn(f"Sheet {sheet.title!r} has hidden columns. They were read like the others.")
    for cell_range in sheet.merged_cells.ranges:
        row = rows.get(cell_range.min_row, {})
        is_number = re.fullmatch(r"[-+−]?[\d.,]+(e.\d+)? ?\S*", str(row.get(cell_range.min_col, "")))
        if is_number and cell_range.max_col > cell_range.min_col and len(row) > 1:
            report_finding(
                "merged-number",
                f"The number in the merged cell {cell_range.coord} of sheet {sheet.title!r} would count in "
                "each of its columns: unmerge the cell, and give each column its value.",
            )
    formula_cells = (cell for cell in _get_used_cells(formulas) if is_stale and cell.data_type == "f")
    if cell := next((c for c in formula_cells if sheet.cell(c.row, c.column).value is not None), None):
        report_finding(
            "stale-formula",
            f"The formula in {cell.coordinate} of sheet {sheet.title!r} awaits recalculation, so its "
            "stored value may be stale: recalculate it in a spreadsheet, in automatic mode, and save.",
        )


def _read_cell(cell: Any, formulas: Any, is_stale: bool) -> CellValue:
    """Return the stored value of `cell`. `formulas` is the same worksheet, loaded with its formulas."""
    value = cell.value
    # A writer that does not evaluate formulas stores no value, or stores 0 and sets the recalculation flag.
    if value is None or (is_stale and value == 0):
        formula = formulas.cell(cell.row, cell.column)
        # A formula that gives "" is stored as text with no value.
        if formula.data_type == "f" and cell.data_type == "n":
            stored = "no stored value" if value is None else "a stored 0 that awaits recalculation"
            cause = f"is a formula with {stored}: open the workbook in a spreadsheet, and save it"
            cause += ", after a full recalculation" if value == 0 else ""
            return UnreadableValue(str(formula.value), cause)
        if value is None:
            return ""
    if cell.data_type == "e":
        return UnreadableValue(value, "is the error of a formula")
    if isinstance(value, str):
        return VerbatimText(value) if cell.quotePrefix and value.strip() else strip_text(value)
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, int | float):
        return UnreadableValue(str(value), "is a date or a time: format the cell as text, and type it again")
    if isinstance(value, int) and re.fullmatch(r"#,##0", cell.number_format):
        return GroupedInteger(value)
    text, scale = _parse_number_format(cell.number_format, value < 0)
    if not text or abs(value) > 1e15:  # A larger integer may be an id, which a float would round.
        return value
    formatted = FormattedNumber(value)
    formatted.text, formatted.scale = text, scale
    return formatted


@cache
def _parse_number_format(number_format: str, is_negative: bool) -> tuple[str, float]:
    """Return the literal text of a format such as 0.0 "kN", and the divisor that its commas or % set."""
    sections = [["", ""]]  # [literal text, format codes] for positive numbers, then for negative ones
    for quoted, escaped, currency, code in _FORMAT_PART.findall(number_format):
        sections[-1][0] += quoted + escaped + currency
        sections[-1][1] += code
        if code == ";":
            sections.append(["", ""])
    text, codes = sections[1 if is_negative and sections[1:] else 0]
    if "%" in codes:
        return "%", 0.01
    text = text.strip(" ()-+\xa0")
    commas = re.search(r"[0#](,+)(?![0#,])", codes)
    text = _UNIT_OF_SYMBOL.get(text, text)
    return text if re.search(r"[^\W\d]|[°%‰]", text) else "", 1000 ** len(commas[1]) if commas else 1
