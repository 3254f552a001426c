"""Write tables as the sheets of a workbook, in which text is never taken for a formula or a number."""

import io
import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

SheetRow = Sequence[str | float | None]

_INVALID_XML_CHARACTER = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")
_EXACT_INTEGER_LIMIT = 10**15  # A spreadsheet rounds larger integers.
_MIN_WIDTH, _MAX_WIDTH = 8, 40  # of a column, in characters
_NUMBER_WIDTH = 11  # assumed for any cell that is not text, in characters


def build_workbook(
    sheets: Mapping[str, Sequence[SheetRow]],
    write_cell: Callable[[Any, Any], None],
    freeze: str,
    finalise: Callable[[Any], None] | None = None,
) -> bytes:
    """Return an .xlsx file. `sheets` maps each sheet name to its rows, of which the first is the header.

    `write_cell(cell, value)` stores each value other than "". `freeze` is the top-left cell that scrolls.
    `finalise(workbook)` may modify the openpyxl workbook before it is saved.
    """
    from openpyxl import Workbook
    from openpyxl.styles import Font

    workbook = Workbook()
    workbook.remove(workbook.worksheets[0])
    for name, rows in sheets.items():
        sheet = workbook.create_sheet(name)
        for row_number, row in enumerate(rows, 1):
            for column_number, value in enumerate(row, 1):
                if value != "":
                    write_cell(sheet.cell(row_number, column_number), value)
        for column in sheet.columns:
            width = max(len(cell.value) if cell.data_type == "s" else _NUMBER_WIDTH for cell in column)
            sheet.column_dimensions[column[0].column_letter].width = min(
                max(width + 3, _MIN_WIDTH), _MAX_WIDTH
            )
            column[0].font = Font(name="Calibri", size=11, bold=True)
        sheet.freeze_panes = freeze
    if finalise:
        finalise(workbook)
    content = io.BytesIO()
    workbook.save(content)
    return content.getvalue()


def write_escaped_cell(cell: Any, value: str | float | None) -> None:
    """Store `value` for display. Characters that are invalid in XML are written as escape sequences."""
    is_too_large = isinstance(value, int) and abs(value) >= _EXACT_INTEGER_LIMIT
    if isinstance(value, str) or is_too_large or (isinstance(value, float) and not math.isfinite(value)):
        cell.value = _INVALID_XML_CHARACTER.sub(lambda match: ascii(match.group())[1:-1], str(value))
        # The quote prefix keeps the value as text after the user edits the cell.
        cell.data_type, cell.quotePrefix = "s", True
    else:
        cell.value = value
