"""Find the header row of a table, and resolve each title to a column name and a unit."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import takewhile

from pyomo_truss.errors import ProblemError
from pyomo_truss.io.tables.columns import (
    COMMON_COLUMNS,
    MOMENT_COLUMNS,
    SINGLE_ROW_TABLES,
    SMALL_I_PREFIX,
    TABLES,
    UNKNOWN_COLUMNS,
    Columns,
    ColumnSpec,
    build_title_index,
    normalise_title,
)
from pyomo_truss.io.tables.sources import MAX_HEADER_ROW, CellGrid, CellValue, TableSource
from pyomo_truss.io.text import normalise_key, report_finding
from pyomo_truss.problem.formatting import format_suggestion, format_value
from pyomo_truss.problem.strain_units import UNIT_PATTERNS, find_unit
from pyomo_truss.problem.units import SI, convert_quantity, normalise_unit_name

MAX_TITLE_LENGTH = 100
_COMMON_UNIT = (
    r"(?:[mc]?m|in|inch|ft|[km]?n|kips?|lbf?|[kmg]?pa|[kp]si|[kp][sl]f|pcf|kgf?|tf|deg|s)(?:\^?[2-4²³⁴])?"
)
UNIT_PATTERN = rf"{_COMMON_UNIT}(?:/{_COMMON_UNIT})?"
STRAIN_UNIT_PATTERN = r"(?:1?/)?(?:°|deg ?)[cf]|1?/k|fahrenheit|%|‰|microstrains?|με"
# Each pattern has the groups (title, unit). Without brackets only a common unit is accepted, since any other
# suffix may be a misspelling.
TITLE_WITH_UNIT_PATTERNS = (
    re.compile(r"(.*\))\s*[(\[]\s*(.*?)\s*[)\]]"),  # "Iv(min) [cm4]"
    re.compile(r"(.*?)\s*[(\[{]\s*(.*?)\s*[)\]}]"),  # "x (m)"
    re.compile(
        rf"(.+?)(?:\sin\s|[\s_,/]+)({UNIT_PATTERN}|{STRAIN_UNIT_PATTERN})", re.IGNORECASE
    ),  # "x_mm", "Fy in kN"
)
UNIT_CELL = re.compile(rf"(?:[x×] ?10\^?[1-9] ?|10\^[1-9] ?)?{UNIT_PATTERN}", re.IGNORECASE)
NUMBER_CELL = re.compile(rf"[-+−–]?[\d.,]+(e[-+]?\d+)? ?({UNIT_PATTERN})?", re.IGNORECASE)
# Bracketed text in a title that explains the values of a flag, and is not a unit.
FLAG_LEGEND = re.compile(r"|[01]/[01]|y(es)?/no?|true/false|bool|1=(fixed|yes)([,;/]?0=(free|no))?")
# Titles of the second column of a table of key-value rows.
VALUE_TITLES = ("value", "unit", "units", "setting", "default")
# Prefixed to an unknown title, such as the id of a load case, so that it collides with no column name.
UNKNOWN_PREFIX = "of "


@dataclass
class TableHeader:
    """The header of the table at `location`. The data starts after `line` of `grid`.

    `names` has the column name for each of `titles`, or None for a blank title. `units` is by column name.
    `rows_above` has the line number and the cells of each row above the header.
    """

    location: str
    grid: CellGrid
    line: int
    titles: list[str]
    columns: Columns
    rows_above: list[tuple[int, list[str]]]
    names: list[str | None] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)

    def get_name(self, index: int) -> str | None:
        """Return the column name at `index`, or None if that column has no title."""
        return self.names[index] if index < len(self.names) else None

    def find_indices(self, kind: str) -> list[int]:
        """Return the indices of the columns whose cells are of `kind`."""
        return [index for index, name in enumerate(self.names) if name and self.columns[name].kind == kind]


def read_header(source: TableSource, table_name: str) -> TableHeader:
    """Return the header: the row that matches the most column names under any delimiter, the first if tied.

    An unknown title raises a ProblemError, unless the table is in UNKNOWN_COLUMNS.
    """
    columns = TABLES[table_name] | COMMON_COLUMNS
    grids = source.read_grids()
    if table_name in SINGLE_ROW_TABLES:
        grids = list(filter(None, (_transpose_key_value_rows(grid, table_name) for grid in grids))) or grids
    candidates = [
        (len({_match_title(str(cell), table_name)[0] for cell in cells} - {None}), line, grid, cells)
        for grid in grids
        for line, cells in grid.read_head()
    ]
    if not any(match_count for match_count, *_ in candidates):
        raise ProblemError(f"found no header row, with titles such as {', '.join(list(columns)[:4])}")
    _, line, grid, cells = max(candidates, key=lambda candidate: (candidate[0], -candidate[1]))
    titles = list(map(str, cells))
    rows = ((number, list(map(str, cells))) for number, cells in grid.iter_records(0))
    rows_above = list(takewhile(lambda row: row[0] < line and row[1] != titles, rows))
    header = TableHeader(source.location, grid, line, titles, columns, rows_above)
    for title in titles:
        _add_column(header, title, table_name)
    _check_rows_above(header)
    _resolve_title_i(header)
    _detect_row_numbers(header)
    _read_unit_row(header)
    return header


def match_columns(titles: Iterable[CellValue], table_name: str) -> set[str]:
    """Return the names of the columns of TABLES[table_name] that `titles` stand for."""
    return TABLES[table_name].keys() & {_match_title(str(title), table_name)[0] for title in titles}


@lru_cache(maxsize=256)
def validate_unit(unit: str, column: ColumnSpec) -> str:
    """Return the standard spelling of `unit`. Raise a ValueError unless it has the dimension of `column`."""
    assert column.dimension
    unit = normalise_unit_name(re.sub(r"^(?:[x×*] ?)?10\^?(?=[1-9] ?[a-z])", "×10^", unit), column.dimension)
    try:
        convert_quantity(f"1 {unit}", column.dimension, SI)
    except ValueError:
        convert_quantity(f"1 {unit}", column.other_dimension or column.dimension, SI)
    return unit


def _transpose_key_value_rows(grid: CellGrid, table_name: str) -> CellGrid | None:
    """Return `grid` as a header and one row if it has a key and a value in each row, and otherwise None."""

    def is_key(cell: CellValue) -> bool:
        return bool(match_columns([cell], table_name))

    rows = [[cell for cell in cells if cell != ""] for _, cells in grid.read_head()]
    captions = list(
        takewhile(
            lambda row: (
                not is_key(row[0]) and (len(row) == 1 or normalise_title(str(row[1])) in VALUE_TITLES)
            ),
            rows,
        )
    )
    pairs = rows[len(captions) :]
    if len(rows) == MAX_HEADER_ROW or max(map(len, pairs), default=0) != 2:
        return None
    key_flags = [(is_key(pair[0]), is_key(pair[1])) for pair in pairs if pair[1:]]
    # Under a horizontal header, the second row starts with a value.
    if (True, False) not in key_flags or (True, True) in key_flags or not is_key(pairs[:2][-1][0]):
        return None
    values = [pair[1] if pair[1:] else "" for pair in pairs]
    return grid.with_records(list(enumerate([*captions, [pair[0] for pair in pairs], values], 1)))


def _match_title(title: str, table_name: str) -> tuple[str | None, str | None]:
    """Return the column name that `title` stands for, and the unit that it states. Either may be None."""
    if len(title) <= MAX_TITLE_LENGTH:
        title = " ".join(unicodedata.normalize("NFKC", title).split())
        candidates: list[tuple[str, str | None]] = [(title, None), (re.sub(r"^[#%]", "", title), None)]
        candidates += [
            (m[1], m[2]) for pattern in TITLE_WITH_UNIT_PATTERNS if (m := pattern.fullmatch(title))
        ]
        index = build_title_index(table_name)
        for text, unit in candidates:
            key = normalise_title(text)
            if name := (text.startswith("i") and index.get(SMALL_I_PREFIX + key)) or index.get(key):
                return name, unit
    return None, None


def _add_column(header: TableHeader, title: str, table_name: str) -> None:
    name, unit = _match_title(title, table_name)
    if title and (name is None or (table_name == "sections" and _is_false_match(header, title, name))):
        if table_name not in UNKNOWN_COLUMNS:
            choices = [name for name in header.columns if name not in ("row", "unused")]
            hint = f"{format_suggestion(normalise_key(title), choices)} (a column named note is ignored)"
            raise ProblemError(f"unknown column {format_value(title)}; {hint}")
        name = UNKNOWN_PREFIX + title
        header.columns[name] = UNKNOWN_COLUMNS[table_name]
    if name and name in header.names and not header.columns[name].is_ignored:
        first_title = format_value(header.titles[header.names.index(name)])
        raise ProblemError(f"duplicate column {format_value(title)}: it means the same as {first_title}")
    header.names.append(name)
    if name and unit is not None:
        _add_unit(header, name, title, unit)


def _is_false_match(header: TableHeader, title: str, name: str) -> bool:
    """Return True if the next `title` of a section table is not the column `name`, or repeats a title.

    If the table has the title "A", then "a" is a side length and "AG" a surface area. "ID" after an id column
    is an inner diameter.
    """
    symbols = [re.split(r"[\s(\[]", other_title)[0] for other_title in header.titles]
    index = len(header.names)
    return (
        (name == "area" and symbols[index] != "A" and "A" in symbols)
        or (name in ("id", "designation", "name", "size") and name in header.names)
        or title in header.titles[:index]
    )


def _add_unit(header: TableHeader, name: str, title: str, unit: str) -> None:
    column = header.columns[name]
    if FLAG_LEGEND.fullmatch(normalise_title(unit)) or column.is_ignored or name in MOMENT_COLUMNS:
        return
    subject = f"the column {format_value(title)}"
    if column.dimension is None:
        raise ProblemError(f"{subject} takes no unit, so {format_value(unit)} has no meaning")
    try:
        standard_unit = validate_unit(unit, column)
    except ValueError as error:
        raise ProblemError(f"{subject} {error}") from None
    if header.units.setdefault(name, standard_unit) != standard_unit:
        raise ProblemError(f"{subject} has another unit below it, {format_value(unit)}")


def _check_rows_above(header: TableHeader) -> None:
    """Report each row above the header that has several numbers, or that resembles the data rows."""
    for line, cells in header.rows_above:
        values_below = {str(cell) for _, row in header.grid.read_head(header.line) for cell in row} - {""}
        number_indices = {index for index, cell in enumerate(cells) if NUMBER_CELL.fullmatch(cell)}
        is_full_width = len(set(cells) - {""}) >= max(2, min(3, len(header.names)))
        has_value = values_below & set(cells) or number_indices & set(header.find_indices("number"))
        if len(number_indices) > 1 or (is_full_width and has_value):
            report_finding(
                "unread-row",
                f"Row {line} of {header.location} looks like data, but it is above the header and was not "
                "read: move it below the header, or delete it.",
            )


def _resolve_title_i(header: TableHeader) -> None:
    """Read the title "i" as the start node if there is a title "j". Otherwise it is an inertia."""
    titles = list(map(normalise_title, header.titles))
    if "i" in titles and "j" in titles and "start" in header.columns and "start" not in header.names:
        header.names[titles.index("i")] = "start"


def _detect_row_numbers(header: TableHeader) -> None:
    """Read an untitled first column as `row` if it counts from 0 or 1, like a pandas index."""
    if header.names[0] is None and "row" not in header.names:
        first_cells = [str(cells[0]) for _, cells in header.grid.iter_records(header.line)]
        if any(first_cells == list(map(str, range(start, start + len(first_cells)))) for start in (0, 1)):
            header.names[0] = "row"


def _read_unit_row(header: TableHeader) -> None:
    """If the row below the titles has only units, record them and advance `header.line` to that row."""
    line, cells = next(header.grid.iter_records(header.line), (0, []))
    texts = [unicodedata.normalize("NFKC", str(cell)).strip("()[] ") for cell in cells]
    units = {index: text for index, text in enumerate(texts) if text not in ("", "-", "–")}
    unused_units = {index: units[index] for index in header.find_indices("unused") if index in units}
    if units.keys() - unused_units.keys():  # The unit of an unused column may be any text but a number.
        units = {
            i: text for i, text in units.items() if i not in unused_units or re.fullmatch(r"[\d.,]+", text)
        }
    if cells and all(_is_unit_cell(header, index, text) for index, text in units.items()):
        header.line = line
        for index, unit in units.items():
            _add_unit(header, str(header.names[index]), header.titles[index], unit)
        for index, unit in unused_units.items():
            if unit.endswith("4"):  # `sections._check_unread_columns` recognises an inertia by this unit.
                header.columns[name := f"{header.names[index]} [{unit}]"] = ColumnSpec("unused")
                header.names[index] = name


def _is_unit_cell(header: TableHeader, index: int, text: str) -> bool:
    name = header.get_name(index)
    dimension = header.columns[name].dimension if name else None
    if dimension in UNIT_PATTERNS:
        return find_unit(text, dimension) is not None
    return bool(dimension and UNIT_CELL.fullmatch(text))
