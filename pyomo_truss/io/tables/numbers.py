"""Parse the numbers of a table: with either decimal mark, in lists, and with units."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from pyomo_truss.errors import ProblemError
from pyomo_truss.io.tables.sources import CellValue, GroupedInteger
from pyomo_truss.io.text import report_finding, warn
from pyomo_truss.problem.formatting import format_value
from pyomo_truss.problem.units import parse_feet

# By delimiter, the decimal mark that applies when no number determines it.
DEFAULT_DECIMAL_MARK: dict[str | None, str] = {",": ".", ";": ","}
# By decimal mark, the syntax of a number. The other mark may separate thousands.
NUMBER_PATTERNS = {
    mark: re.compile(
        rf"[-+−–]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{separator} '’\xa0\u202f][0-9]{{3}})+)"
        rf"(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+−]?[0-9]+)?"
    )
    for mark, separator in ((".", ","), (",", "."))
}
# A unit starts with a letter, but not with the e of an exponent. Or it is like °C, % or 1/K.
NUMBER_AND_UNIT = re.compile(
    r"(.*?[0-9][.,]?)\s*((?![eE][-+−]?[0-9])(?:[^\W\d_]|[°℃℉%‰×]|(?:(?<=\s)1)?/\D).*)"
)
LIST_REMEDY = "put spaces between the values of a list, and leave out thousands separators"
MARK_REMEDY = "leave out a thousands separator, or add a fourth digit after a decimal mark"


@dataclass(frozen=True)
class TableCell:
    """The content of a cell, with the `location` of its row and the name of its `column`."""

    location: str
    column: str
    content: CellValue

    @property
    def text(self) -> str:
        return str(self.content)

    def with_content(self, content: CellValue) -> "TableCell":
        return TableCell(self.location, self.column, content)

    def create_error(self, cause: str) -> ProblemError:
        return ProblemError(f"{self.location}, column {self.column}: {format_value(self.text)} {cause}")


class NumberWithUnit(str):
    """A quantity as the text that a JSON file would have, such as "3.0 kN"."""

    number: float
    unit: str

    def __new__(cls, number: float, unit: str) -> "NumberWithUnit":
        quantity = super().__new__(cls, f"{number!r} {unit}")
        quantity.number, quantity.unit = number, unit
        return quantity


def get_number(value: Any) -> Any:
    """Return the number of a NumberWithUnit, and any other `value` unchanged."""
    return value.number if isinstance(value, NumberWithUnit) else value


def split_unit(cell: TableCell) -> tuple[TableCell, str | None]:
    """Split a cell such as "3 kN" into its number and its unit, which is None if it has none."""
    if isinstance(cell.content, str) and (feet := parse_feet(cell.content)) is not None:
        return cell.with_content(feet), "ft"
    match = NUMBER_AND_UNIT.fullmatch(cell.text) if isinstance(cell.content, str) else None
    return (cell.with_content(match[1]), match[2]) if match else (cell, None)


def infer_decimal_mark(cells: Iterable[TableCell]) -> str | None:
    """Return the one decimal mark that is valid for every text cell, or None if both are."""
    evidence: dict[str, TableCell] = {}
    for cell in (cell for cell in cells if isinstance(cell.content, str)):
        if not (marks := _find_valid_marks(cell.text)):
            raise cell.create_error("is not a finite number")
        if len(marks) == 1:
            evidence.setdefault(marks[0], cell)
        if len(evidence) == 2:
            other = next(iter(evidence.values()))
            raise cell.create_error(
                f"has another decimal mark than {format_value(other.text)} on {other.location}"
            )
    return next(iter(evidence), None)


def check_decimal_mark(
    cells: list[TableCell], mark: str | None, delimiter: str | None, location: str
) -> None:
    """Report each column of ambiguous numbers such as 210.000, if `mark` was inferred from other columns.

    Such a column may come from another locale. It is accepted if `mark` is the default for `delimiter`.
    """
    if mark in (None, DEFAULT_DECIMAL_MARK.get(delimiter)):
        return
    marked_cells = [cell for cell in cells if isinstance(cell.content, str) and {".", ","} & set(cell.text)]
    decided_columns = {cell.column for cell in marked_cells if len(_find_valid_marks(cell.text)) == 1}
    for cell in {c.column: c for c in reversed(marked_cells) if c.column not in decided_columns}.values():
        report_finding(
            "ambiguous-decimal-mark",
            f"{format_value(cell.text)} in the column {cell.column} of {location} would be read as "
            f"{parse_number(cell, mark, delimiter):g}, since other columns have {mark!r} as their decimal "
            f"mark: {MARK_REMEDY}.",
        )


def parse_number(cell: TableCell, mark: str | None, delimiter: str | None) -> float:
    """Return the number in `cell`. `mark` is the table's decimal mark, or None if no number determines it."""
    text = cell.text
    if not isinstance(cell.content, int | float):
        if mark is None and set(text) & ({".", ","} - {DEFAULT_DECIMAL_MARK.get(delimiter)}):
            raise cell.create_error(f"is ambiguous: {MARK_REMEDY}")
        text = re.sub(f"[^-+0-9eE{mark or '.,'}]", "", re.sub("[−–]", "-", text)).replace(",", ".")
    if not math.isfinite(value := float(text)):
        raise cell.create_error("is not a finite number")
    return value


def split_list(cell: TableCell) -> list[TableCell] | None:
    """Return the items of a list, or None if only commas separate them, since those may be decimal marks."""
    if isinstance(cell.content, GroupedInteger) and cell.content >= 1000:
        raise cell.with_content(f"{cell.content:,}").create_error(
            f"may be a list or one number: {LIST_REMEDY}"
        )
    if not isinstance(cell.content, str):
        return [cell]
    items = [item for item in re.split(r"\s*,\s+|\s+,|\s+|[;|]", cell.text.strip("[]{}(), ")) if item]
    if len(items) == 1 and "," in items[0]:
        return None
    # If commas separate the items, no item can contain one.
    max_comma_count = 0 if re.search(r",\s|\s,", cell.text) else 1
    if any(item.count(",") > max_comma_count or re.fullmatch("0[0-9]{2}", item) for item in items):
        raise cell.create_error(f"is ambiguous: {LIST_REMEDY}")
    return list(map(cell.with_content, items))


def parse_list(cell: TableCell, mark: str | None, delimiter: str | None) -> list[float]:
    """Return the numbers in `cell`. Text such as 2,5 is a list or one number, depending on `mark`."""
    if (item_cells := split_list(cell)) is not None:
        return [parse_number(item_cell, mark, delimiter) for item_cell in item_cells]
    text = cell.text.strip("[]{}(), ")
    items = text.split(",")
    valid_marks = _find_valid_marks(text)  # Has "." if the commas may separate thousands.
    if valid_marks == [","] and (mark == "," or items[0] == "0"):
        if items[0] != "0":
            warn(
                f"{format_value(text)} in the column {cell.column} was read as one number, "
                "with a decimal comma."
            )
        return [parse_number(cell.with_content(text), ",", delimiter)]
    is_ambiguous_pair = len(items) == 2 and (
        "." in valid_marks or (mark is None and delimiter != "," and "," in valid_marks)
    )
    if mark == "," or is_ambiguous_pair or any(re.match("0[0-9]|0$", item) for item in items):
        raise cell.create_error(f"may be a list or one number: {LIST_REMEDY}")
    infer_decimal_mark(map(cell.with_content, items))  # Raises for an item that is not a number.
    if mark is None and re.fullmatch(r"\d+,\d*[1-9]", text):
        report_finding(
            "ambiguous-decimal-mark",
            f"{format_value(text)} on {cell.location}, column {cell.column}, may be a list or one number: "
            "put a space between the values of a list, or write a decimal point.",
        )
    elif valid_marks:
        warn(f"{format_value(text)} in the column {cell.column} was read as a list of {len(items)} values.")
    return [parse_number(cell.with_content(item), ".", delimiter) for item in items]


def check_not_list(cell: TableCell) -> None:
    """Reject an increasing list such as 100,200,300 in a column of single areas."""
    text = f"{cell.content:,}" if isinstance(cell.content, GroupedInteger) else cell.text
    items = text.split(",")
    if len(items) > 2 and all(map(str.isdecimal, items)) and all(int(a) < int(b) for a, b in pairwise(items)):
        raise cell.with_content(text).create_error(
            "looks like a list, but this column takes one number: use areas"
        )


def _find_valid_marks(text: str) -> list[str]:
    """Return the decimal marks with which `text` is a number."""
    return [mark for mark, pattern in NUMBER_PATTERNS.items() if pattern.fullmatch(text)]
