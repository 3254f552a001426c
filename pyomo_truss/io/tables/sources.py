"""The raw cells of a table, and the CSV reader. `worksheets.py` has the workbook reader."""

import csv
import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from pathlib import Path

from pyomo_truss.errors import ProblemError
from pyomo_truss.io.text import get_file_name, read_text

DELIMITERS = ",;\t|"
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
MAX_HEADER_ROW = 100  # The header must be among this many non-blank rows.


@dataclass(frozen=True)
class UnreadableValue:
    """A workbook cell that is invalid as input, such as a date. `cause` completes the error message."""

    text: str
    cause: str

    def __str__(self) -> str:
        return self.text


class GroupedInteger(int):
    """An integer formatted with thousands separators. A spreadsheet converts the list 100,200,300 to one."""


class FormattedNumber(float):
    """A number whose cell format divides it by `scale`, and displays `text`, such as a unit, beside it."""

    text: str
    scale: float


# A blank cell is "". Only a workbook has cells that are not text.
CellValue = str | int | float | UnreadableValue
Record = tuple[int, list[CellValue]]  # (line number, cells)


@dataclass(frozen=True)
class CellGrid:
    """One division of a source into cells. A CSV file has one for each delimiter, and a worksheet has one.

    `iter_records(line)` yields the non-blank rows after `line`. `report_anomalies()` issues the warnings and
    findings that apply if the grid is read as input.
    """

    delimiter: str | None
    iter_records: Callable[[int], Iterator[Record]]
    report_anomalies: Callable[[], None] = lambda: None

    def read_head(self, after_line: int = 0) -> list[Record]:
        """Return the first MAX_HEADER_ROW records after `after_line`."""
        return list(islice(self.iter_records(after_line), MAX_HEADER_ROW))

    def with_records(self, records: Sequence[Record]) -> "CellGrid":
        return replace(self, iter_records=lambda line: (record for record in records if record[0] > line))


@dataclass(frozen=True, eq=False)
class TableSource:
    """A CSV file or a worksheet. `name` determines which table it is, and `location` is for messages.

    `unread_neighbours` has the non-blank cells of the first rows of each unread file or worksheet beside it,
    by location.
    """

    name: str
    location: str
    path: Path
    read_grids: Callable[[], list[CellGrid]]
    unread_neighbours: dict[str, list[list[str]]] = field(default_factory=dict)


def create_csv_source(path: Path) -> TableSource:
    def read_grids() -> list[CellGrid]:
        text = read_text(path)
        return [CellGrid(delimiter, partial(_iter_csv_records, text, delimiter)) for delimiter in DELIMITERS]

    return TableSource(path.stem, get_file_name(path), path, read_grids)


def strip_text(text: str) -> str:
    """Strip whitespace, zero-width spaces and byte-order marks."""
    return text.strip().strip("\u200b\ufeff")


def _iter_csv_records(text: str, delimiter: str, after_line: int) -> Iterator[Record]:
    # The search for the header is lenient, since a caption may have an unmatched quote.
    is_strict = after_line > 0
    body = "\n" * after_line + "".join(text.split("\n", after_line)[after_line:])
    reader = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True, strict=is_strict)
    try:
        for record in reader:
            cells: list[CellValue] = [strip_text(cell) for cell in record]
            if any(cells):
                yield reader.line_num, cells
    except csv.Error as error:
        if is_strict:
            raise ProblemError(f"line {reader.line_num}: not valid CSV: {error}") from None
