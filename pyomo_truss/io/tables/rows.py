"""Read one table into rows of typed values."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

from pyomo_truss.codes.column_curves import NO_CURVE
from pyomo_truss.errors import ProblemError
from pyomo_truss.io.id_matching import IdIndex, VerbatimText
from pyomo_truss.io.parsing import Entry
from pyomo_truss.io.tables import numbers
from pyomo_truss.io.tables.columns import (
    KEY_COLUMNS,
    MEMBER_INERTIA_TITLE,
    MOMENT_COLUMNS,
    SIGN_RESTRICTION_TEXT,
    TENSION_ONLY_TYPE,
    normalise_title,
)
from pyomo_truss.io.tables.header import TableHeader, read_header, validate_unit
from pyomo_truss.io.tables.numbers import NumberWithUnit, TableCell
from pyomo_truss.io.tables.sources import FormattedNumber, TableSource, UnreadableValue
from pyomo_truss.io.text import prefix_errors, report_finding, warn
from pyomo_truss.problem.formatting import format_ids, format_value
from pyomo_truss.problem.keys import Key
from pyomo_truss.problem.truss import Id
from pyomo_truss.problem.units import FREQUENCY

MAX_ROWS = 200_000
FLAGS = {
    **dict.fromkeys(
        ("true", "yes", "y", "1", "1.0", "1,0", "x", "✓", "✔", "wahr", "vrai", "verdadero"), True
    ),
    **dict.fromkeys(("false", "no", "n", "0", "0.0", "0,0", "falsch", "faux", "falso"), False),
}
SPRING_WORDS = ("spring", "elastic", "flexible")
SPRUNG = "spring"  # The value of a restraint flag that is one of SPRING_WORDS.
RESTRAINT_FLAGS: dict[str, bool | str] = {
    **FLAGS,
    **dict.fromkeys(["fixed", "fix", "restrained", "rigid"], True),
    **dict.fromkeys(["free", "-"], False),
    **dict.fromkeys(SPRING_WORDS, SPRUNG),
}
NULL_WORDS = ("null", "none")
DASHES = ("-", "–", "—")
NO_GROUP_WORDS = (*NULL_WORDS, *DASHES, "n/a", "na", "nan")
TOTAL_LABELS = ("total", "totals", "grand total", "sum", "summe")


class AxisVector(list[Any]):
    """A vector from one column per axis. It always has a z component, which a plane truss drops if empty."""


@dataclass
class TableRow:
    """A row at `location`. `values` is by column name: it omits blank cells, and has None for "null"."""

    location: str
    values: dict[str, Any]

    def create_error(self, cause: str) -> ProblemError:
        return ProblemError(f"{self.location}: {cause}")

    def to_entry(self, keys: Mapping[str, Key]) -> Entry:
        """Return the row's values for `keys`, with per-axis columns gathered into one value."""
        entry = {name: self.values[key.column] for name, key in keys.items() if key.column in self.values}
        for name, key in keys.items():
            columns = {axis: key.column.replace("@", axis) for axis in "xyz"} if "@" in key.column else {}
            if by_axis := {axis: self.values[c] for axis, c in columns.items() if c in self.values}:
                entry[name] = by_axis if key.is_dictionary else AxisVector(map(by_axis.get, "xyz"))
        return entry

    def get_vector(self, prefix: str) -> AxisVector | None:
        """Return the vector in the columns with `prefix`, with 0 for a blank, or None if all are blank."""
        if not any(prefix + axis in self.values for axis in "xyz"):
            return None
        return AxisVector(self.values.get(prefix + axis) or 0.0 for axis in "xyz")

    def resolve_id(self, column: str, ids: IdIndex, cause: str = "does not exist") -> Id:
        """Return the one of `ids` that the cell in `column` refers to, or raise an error with `cause`."""
        if self.values[column] not in ids:
            raise self.create_error(f"{column} {format_value(self.values[column])} {cause}")
        return ids.resolve(self.values[column])


@dataclass
class InputTable:
    """The rows of one table, with standard column names. `caption` is the text above its header."""

    location: str
    columns: list[str]
    rows: list[TableRow]
    caption: str

    def require_columns(self, *columns: str) -> None:
        """Raise a ProblemError unless every row has a value in each of `columns`."""
        for column in columns:
            if column not in self.columns:
                raise ProblemError(f"{self.location}: the column {column} is missing")
            for row in self.rows:
                if column not in row.values:
                    raise row.create_error(f"the column {column} is blank")

    def rename_columns(self, new_names: Mapping[str, str]) -> None:
        self.columns = [new_names.get(column, column) for column in self.columns]
        for row in self.rows:
            row.values = {new_names.get(column, column): value for column, value in row.values.items()}

    def set_column(self, column: str, values: Iterable[Any]) -> None:
        """Add or overwrite `column`, with one of `values` for each row."""
        self.columns.append(column)
        for row, value in zip(self.rows, values, strict=False):
            row.values[column] = value

    def get_only_row(self) -> TableRow:
        """Return the row of a single-row table, which is empty if the table has only a header."""
        if len(self.rows) > 1:
            raise self.rows[1].create_error("this table takes one row")
        return self.rows[0] if self.rows else TableRow(self.location, {})


def read_table(source: TableSource, table_name: str) -> InputTable:
    """Read `source` as the table `table_name`, which is a key of TABLES."""
    with prefix_errors(source.location):
        header = read_header(source, table_name)
        cell_rows = list(islice(filter(None, _iter_cell_rows(header)), MAX_ROWS + 1))
        if len(cell_rows) > MAX_ROWS:
            raise ProblemError(f"the table has more rows than the limit of {MAX_ROWS:,}")
        _check_total_row(cell_rows)
        _check_displacement_flags(cell_rows, source.location)
        rows = _parse_rows(header, cell_rows)
    _check_unused_columns(header, table_name)
    header.grid.report_anomalies()
    # A template may have ids beyond its last row. In `supports`, an id alone is a complete row.
    while table_name in ("nodes", "members") and rows and rows[-1].values.keys() <= {"id", "name", "row"}:
        rows.pop()
    caption = "\n".join(" ".join(cells) for _, cells in header.rows_above)
    table = InputTable(source.location, list(filter(None, header.names)), rows, caption)
    key_columns = [column for column in KEY_COLUMNS.get(table_name, ()) if column in table.columns]
    if key_columns and not {"along", "members"} & set(table.columns):  # Such loads need no column of nodes.
        table.rename_columns({key_columns[0]: KEY_COLUMNS[table_name][0]})
    return table


def check_unread_text(location: str, text: str, pattern: re.Pattern[str] = SIGN_RESTRICTION_TEXT) -> None:
    """Report a member's unread cell if `text` may restrict the sign of its force."""
    if pattern.search(text):
        report_finding(
            "member-type",
            f"{location}: {format_value(text)} may restrict the sign of the member's force, but is not "
            'applied. Move it to a column type as "tension only". '
            "Compression-only members are not supported.",
        )


def parse_id(text: str) -> Id:
    """Return the id in a cell: 7 and 7.0 are the integer 7, while 007 and 1.10 stay text."""
    match = re.fullmatch("(0|-?[1-9][0-9]{0,17})([.,]00?)?", text)
    return int(match[1]) if match else text


def _iter_cell_rows(header: TableHeader) -> Iterator[list[TableCell]]:
    """Yield the non-blank cells of each row below `header`."""
    for line, record in header.grid.iter_records(header.line):
        location = f"{'line' if header.grid.delimiter else 'row'} {line}"
        cells = []
        for index, content in enumerate(record):
            name = header.get_name(index)
            if content == "" or (name and content in DASHES and header.columns[name].may_be_dash):
                continue
            if name is None:
                hint = "; put a number with a comma in quotes" if header.grid.delimiter == "," else ""
                raise ProblemError(
                    f"{location}: {format_value(str(content))} is in a column that has no title{hint}"
                )
            cells.append(TableCell(location, name, content))
            if not header.columns[name].is_ignored and isinstance(content, UnreadableValue):
                raise cells[-1].create_error(content.cause)
        if "max_compression" in header.columns and not any(map(_states_tension_only, cells)):
            for cell in (cell for cell in cells if header.columns[cell.column].is_ignored):
                check_unread_text(f"{header.location}: {location}", cell.text)
        yield cells


def _states_tension_only(cell: TableCell) -> bool:
    if cell.column == "type":
        return bool(TENSION_ONLY_TYPE.fullmatch(normalise_title(cell.text)))
    return cell.column == "tension_only" and FLAGS.get(cell.text.lower(), False)


def _check_total_row(cell_rows: list[list[TableCell]]) -> None:
    """Reject a last row of totals, which would be read as one more node, member or load."""
    labels = [cells[0].text.lower().rstrip(":") for cells in cell_rows]
    is_total = labels and labels[-1] in TOTAL_LABELS and labels.count(labels[-1]) == 1
    if is_total and not isinstance(cell_rows[-1][0].content, VerbatimText):
        raise cell_rows[-1][0].create_error("looks like a row of totals: delete it, or give it another name")


def _check_displacement_flags(cell_rows: list[list[TableCell]], location: str) -> None:
    """Check the flags under ux, uy and uz, where 0 means fixed in some programs and free in others.

    A table with only zeros is an error. 1 is accepted as fixed if some row has only ones and no row has only
    zeros. Any other table with zeros gives a finding.
    """
    flag_rows = [[cell for cell in cells if cell.column in ("ux", "uy", "uz")] for cells in cell_rows]
    cell_by_flag = {
        RESTRAINT_FLAGS.get(cell.text.lower()): cell for cells in flag_rows[::-1] for cell in cells
    }
    if False in cell_by_flag and True not in cell_by_flag:
        raise ProblemError(
            f"{cell_by_flag[False].location}: 0 could mean a fixed axis or a free one: "
            "title the columns fixed_x and fixed_y, and any imposed displacements settlement_x"
        )
    flag_sets = [{FLAGS.get(cell.text.lower()) for cell in cells} for cells in flag_rows]
    if {False} in flag_sets or ({True, False} in flag_sets and {True} not in flag_sets):
        report_finding(
            "ambiguous-restraint",
            f"In {location}, a displacement flag of 1 would be read as a fixed axis, and 0 as a free one: "
            "title the columns fixed_x and fixed_y to confirm that, or free_x and free_y for the reverse.",
        )


def _check_unused_columns(header: TableHeader, table_name: str) -> None:
    if titles := [header.titles[index] for index in header.find_indices("unused")]:
        warn(
            f"The {format_ids('column', titles)} of {header.location} "
            f"{'are' if titles[1:] else 'is'} not used."
        )
    inertia_titles = [title for title in titles if MEMBER_INERTIA_TITLE.fullmatch(normalise_title(title))]
    if inertia_titles and table_name != "sections":
        report_finding(
            "unread-column",
            f"The inertia in the column {format_value(inertia_titles[0])} of {header.location} is not used "
            "to check buckling: put it in a table of sections, or delete the column.",
        )


def _parse_rows(header: TableHeader, cell_rows: list[list[TableCell]]) -> list[TableRow]:
    """Parse the cells that are not ignored, with the decimal mark that suits all the table's numbers."""
    cell_rows = [
        [cell for cell in cells if not header.columns[cell.column].is_ignored] for cells in cell_rows
    ]
    number_cells = [item for cells in cell_rows for cell in cells for item in _split_numbers(cell, header)]
    mark = numbers.infer_decimal_mark(number_cells)
    numbers.check_decimal_mark(number_cells, mark, header.grid.delimiter, header.location)
    return [
        TableRow(
            f"{header.location}: {cells[0].location}",
            {cell.column: _parse_cell(cell, header, mark) for cell in cells},
        )
        for cells in cell_rows
        if any(cell.column != "row" for cell in cells)
    ]


def _get_cell_kind(cell: TableCell, header: TableHeader) -> str:
    """Return "null" for a null cell, or else its column's kind. "pair" becomes "number" or "numbers"."""
    kind = header.columns[cell.column].kind
    is_literal = isinstance(cell.content, VerbatimText) or (cell.column, cell.text) == ("buckling", NO_CURVE)
    if kind != "id" and cell.text.lower() in NULL_WORDS and not is_literal:
        return "null"
    if kind == "pair":  # Only a space or a semicolon separates a pair, so that 1,5 stays one number.
        return "numbers" if re.search(r"\d,?[\s;|]+[\d.]", cell.text) else "number"
    return kind


def _split_numbers(cell: TableCell, header: TableHeader) -> list[TableCell]:
    """Return the numbers in `cell` that are evidence of the table's decimal mark."""
    kind = _get_cell_kind(cell, header)
    if kind not in ("number", "numbers"):
        return []
    bare_cell, _ = _split_unit(cell, header)
    if cell.column in ("area", "min_area", "max_area"):
        numbers.check_not_list(bare_cell)
    return [bare_cell] if kind == "number" else numbers.split_list(bare_cell) or []


def _split_unit(cell: TableCell, header: TableHeader) -> tuple[TableCell, str | None]:
    """Return `cell` without its unit, and the unit from its format, its text or else its title."""
    column = header.columns[cell.column]
    if column.dimension is None:
        return cell, None
    if column.dimension is FREQUENCY and isinstance(cell.content, str):  # A mode with no limit is 0.
        cell = cell.with_content(re.sub(rf"(?i)\b({'|'.join(NULL_WORDS)})\b", "0", cell.text))
    if isinstance(cell.content, FormattedNumber) and (unit := _get_format_unit(cell, cell.content, header)):
        return cell.with_content(cell.content / cell.content.scale), unit
    bare_cell, unit = numbers.split_unit(cell)
    if unit is None:
        return cell, header.units.get(cell.column)
    if column.kind == "numbers":  # A list may repeat its unit after each value.
        unit = re.split(r"[\s,;|]", unit)[0]
        bare_cell = cell.with_content(cell.text.replace(unit, ""))
    try:
        return bare_cell, validate_unit(unit, column)
    except ValueError as error:
        raise cell.create_error(str(error)) from None


def _get_format_unit(cell: TableCell, number: FormattedNumber, header: TableHeader) -> str | None:
    """Return the unit that the cell's format displays, or report a finding if that text is not a unit."""
    try:
        unit = validate_unit(number.text, header.columns[cell.column])
    except ValueError:
        report_finding(
            "unread-unit",
            f"In {header.location}, a cell format of the column {cell.column} shows "
            f"{format_value(number.text)}, which is not a unit of that column: "
            "correct the format, or clear it.",
        )
        return None
    if number.scale <= 1 and header.units.get(cell.column, unit) != unit:
        raise cell.create_error(
            f"is shown in {unit} by its format, but the title says {header.units[cell.column]}"
        )
    return unit


def _parse_cell(cell: TableCell, header: TableHeader, mark: str | None) -> Any:
    """Return the value of `cell`. `mark` is the table's decimal mark, or None if no number determines it."""
    kind = _get_cell_kind(cell, header)
    if kind == "null":
        return None
    if kind == "id":
        return _parse_id_cell(cell)
    if kind in ("flag", "restraint"):
        if (flag := (FLAGS if kind == "flag" else RESTRAINT_FLAGS).get(cell.text.lower())) is None:
            hint = "; title a stiffness spring_x, and a settlement settlement_x" * (kind == "restraint")
            raise cell.create_error(f"is neither true nor false{hint}")
        return flag
    if kind in ("text", "list"):
        return cell.content if isinstance(cell.content, str) else cell.text
    bare_cell, unit = _split_unit(cell, header)
    parse = numbers.parse_list if kind == "numbers" else numbers.parse_number
    value = parse(bare_cell, mark, header.grid.delimiter)
    if value and cell.column in MOMENT_COLUMNS:
        raise cell.create_error(
            "is not 0, but the joints of a truss are pins, and take no moment or rotation"
        )
    if unit is None:
        return value
    return (
        [NumberWithUnit(item, unit) for item in value]
        if isinstance(value, list)
        else NumberWithUnit(value, unit)
    )


def _parse_id_cell(cell: TableCell) -> Id | None:
    if isinstance(cell.content, int | VerbatimText):
        return cell.content
    if cell.column != "group" or cell.text.lower() not in NO_GROUP_WORDS:
        return parse_id(cell.text)
    if cell.text.lower() != "null":
        warn(f"A group of {format_value(cell.text)} was read as no group.")
    return None
