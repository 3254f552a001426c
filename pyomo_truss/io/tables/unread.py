"""Report a file or worksheet that is not read: a finding if it looks like input, and otherwise a warning."""

import re
from collections import ChainMap
from collections.abc import Iterable, Mapping, Sequence

from pyomo_truss.errors import ProblemError
from pyomo_truss.io.id_matching import IdIndex
from pyomo_truss.io.tables.columns import DEFORMATION_TABLES, TABLES
from pyomo_truss.io.tables.header import NUMBER_CELL, match_columns
from pyomo_truss.io.tables.rows import parse_id
from pyomo_truss.io.tables.sources import TableSource
from pyomo_truss.io.text import report_finding, warn

INPUT_NAME = re.compile(
    r"load|combi|combo|factor|support|restrain|constraint|limit|default|"
    r"spring|settle|temperature|thermal|prestr|pretension|imposed|prescribed|"
    r"(?<![a-z])(rule|unit|case|uls|sls|wind|snow|dead|live|seismic|crane)s?(?![a-z])"
)
# Results, and catalogues that no member uses, have titles like those of input tables.
NON_INPUT_NAME = re.compile("(?i)result|output|reaction|displacement|deflection|section|profile|catalog")
# The header and the sheet names that `save_schedule` writes. Such output is skipped without a warning.
SCHEDULE_HEADER = re.compile(r"member,start,end,(section,)?length[^,]*,area[^,]*,weight")
SCHEDULE_SHEETS = ["Summary", "Members", "Materials", "Deflections", "Reactions"]
IDENTIFYING_COLUMNS = {"id", "node", "case", "start", "along"}
DESCRIPTIVE_COLUMNS = {"name", "length", "area", "section", "unused", "rotation", "members", "strain"}
# Tables that accept titles such as "A", "T" and "value", which any table may have.
AMBIGUOUS_TABLES = ("sections", "springs", *DEFORMATION_TABLES)
MERGE_REMEDY = f"merge it into one of the tables {', '.join(TABLES)}, give it such a name, or remove it"


def report_unread(
    name: str,
    location: str,
    sources: Sequence[TableSource],
    neighbours: Iterable[TableSource],
    remedy: str = MERGE_REMEDY,
) -> None:
    """Report the file or worksheet `name`. `sources` is its content, and is empty for an unknown format.

    If it gets only a warning, its rows are recorded in `neighbours`, the tables that are read beside it,
    for `check_unread_node_data` and `units.check_unit_notes`.
    """
    rows = [row for source in sources for row in _read_first_rows(source)]
    is_schedule = [source.name for source in sources[: len(SCHEDULE_SHEETS)]] == SCHEDULE_SHEETS
    if is_schedule or any(SCHEDULE_HEADER.match(",".join(row)) for row in rows):
        return
    is_prose = bool(rows) and all(len(row) == 1 and " " in row[0] for row in rows[1:])
    has_input_name = INPUT_NAME.search(" ".join([name, *(source.name for source in sources)]).lower())
    may_be_input = not NON_INPUT_NAME.search(name)
    if (has_input_name and not is_prose) or (may_be_input and any(map(_is_input_header, rows))):
        report_finding("unread-table", f"The table {location} looks like input, but was not read: {remedy}.")
    else:
        warn(f"The table {location} was not read. Its name and titles are not those of an input table.")
        for neighbour in neighbours if may_be_input else ():
            neighbour.unread_neighbours[location] = rows


def check_unread_node_data(sources: Mapping[str, TableSource], node_ids: IdIndex) -> None:
    """Report each unread table beside `sources` in which most numeric rows have a node id before a number.

    The id may be in the first column, or in the second after a load case. A table of members is exempt.
    """
    # The other sheets of a workbook of sections are catalogues.
    unread = ChainMap(*(source.unread_neighbours for name, source in sources.items() if name != "sections"))
    for location, rows in unread.items():
        if any("member" in match_columns(row, "materials") for row in rows):
            continue
        for index in (0, 1):
            ids = [parse_id(row[index]) for row in rows if any(map(NUMBER_CELL.fullmatch, row[index + 1 :]))]
            if 2 * sum(name in node_ids for name in ids) > len(ids):
                report_finding(
                    "unread-table",
                    f"The table {location} has numbers beside node ids, but was not read: {MERGE_REMEDY}.",
                )


def _read_first_rows(source: TableSource) -> list[list[str]]:
    """Return the non-blank cells of the first rows, under the delimiter that gives the most cells."""
    try:
        heads = [grid.read_head() for grid in source.read_grids()]
    except ProblemError:
        return []
    records = max(heads, key=lambda records: sum(len(cells) for _, cells in records), default=[])
    return [[str(cell) for cell in cells if cell != ""] for _, cells in records]


def _is_input_header(titles: list[str]) -> bool:
    """Return True if `titles` name a limit, or an identifying column and a data column of one input table."""
    return any(
        (columns & IDENTIFYING_COLUMNS and len(columns - DESCRIPTIVE_COLUMNS) > 1)
        or any(column.startswith(("min_", "max_")) for column in columns)
        or (columns & {"temperature", "initial_strain"} and len(columns) > 1)
        for columns in (match_columns(titles, name) for name in TABLES if name not in AMBIGUOUS_TABLES)
    )
