"""Find the file or worksheet that holds each table, and report any that is not read."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from pyomo_truss.errors import ProblemError
from pyomo_truss.io.tables.blocks import split_blocks
from pyomo_truss.io.tables.columns import (
    DEFORMATION_TABLES,
    TABLE_ALIASES,
    TABLE_OF_NAME,
    TABLES,
    normalise_title,
)
from pyomo_truss.io.tables.header import match_columns
from pyomo_truss.io.tables.sources import WORKBOOK_SUFFIXES, CellGrid, TableSource, create_csv_source
from pyomo_truss.io.tables.unread import MERGE_REMEDY, report_unread
from pyomo_truss.io.tables.worksheets import read_worksheets
from pyomo_truss.io.text import get_file_name, prefix_errors, warn

TableSources = dict[str, TableSource]  # by table name

TEXT_SUFFIXES = (".csv", ".tsv")
TABLE_SUFFIXES = (*TEXT_SUFFIXES, *WORKBOOK_SUFFIXES, ".xls", ".ods", ".txt", ".dat")
# The table name for each key of a JSON problem whose value may be the path of a table.
TABLE_OF_KEY = {
    **{key: key for key in ("nodes", "members", "sections", "combinations", "supports", "materials")},
    **{key: key for key in ("springs", *DEFORMATION_TABLES)},
    "load_cases": "loads",
}


def is_directory_table(path: Path) -> bool:
    """Return True if `path` is a table such as nodes.csv, which stands for its whole directory."""
    return path.suffix.lower() in TEXT_SUFFIXES and _split_table_name(path.stem)[1] is not None


def has_table_references(content: Any) -> bool:
    """Return True if the JSON `content` refers to a table by its path."""
    return isinstance(content, dict) and any(isinstance(content.get(key), str) for key in TABLE_OF_KEY)


def find_directory_tables(directory: Path) -> TableSources:
    """Return the tables of a problem that is a directory."""
    paths = _list_table_files(directory)
    sources = [create_csv_source(path) for path in paths if path.suffix.lower() in TEXT_SUFFIXES]
    # TABLE_ALIASES omits the single-row tables: problem.xlsx is a whole problem, not the table `problem`.
    sources += [
        _create_workbook_source(path)
        for path in paths
        if path.suffix.lower() in WORKBOOK_SUFFIXES and _split_table_name(path.stem)[1] in TABLE_ALIASES
    ]
    tables = _select_tables(sources)
    for path in paths:
        if path not in [source.path for source in tables.values()]:
            _report_unread_file(path, tables, MERGE_REMEDY)
    return _require_geometry(tables, "the directory has no {}.csv")


def find_workbook_tables(path: Path) -> TableSources:
    """Return the tables of a problem that is a workbook, or one CSV file."""
    is_csv = path.suffix.lower() in TEXT_SUFFIXES
    sources = _split_sources([create_csv_source(path)] if is_csv else read_worksheets(path))
    tables = _select_tables(sources)
    for source in sources:
        if source not in tables.values():
            report_unread(source.name, source.location, [source], tables.values())
    cause = (
        "a problem in CSV is a directory with nodes.csv, members.csv and loads.csv"
        if is_csv
        else "the workbook has no sheet named {}"
    )
    return _require_geometry(tables, f"{cause}, and this file has no such table under its name")


def find_referenced_tables(content: dict[str, Any], directory: Path) -> TableSources:
    """Return the tables that the JSON `content` refers to, by paths relative to `directory`."""
    tables: TableSources = {}
    workbooks: dict[str, list[TableSource]] = {}
    for key, table_name in TABLE_OF_KEY.items():
        if not isinstance(file_name := content.get(key), str):
            continue
        if Path(file_name).suffix.lower() not in WORKBOOK_SUFFIXES:
            tables[table_name] = replace(create_csv_source(directory / file_name), location=file_name)
            continue
        with prefix_errors(file_name):
            if file_name not in workbooks:
                workbooks[file_name] = [
                    replace(source, location=f"{file_name}, {source.location}")
                    for source in _split_sources(read_worksheets(directory / file_name))
                ]
            tables[table_name] = _select_worksheet(table_name, workbooks[file_name])
    unread = [source for sources in workbooks.values() for source in sources if source not in tables.values()]
    _report_unreferenced_tables(content, tables, unread)
    return tables


def _select_worksheet(table_name: str, sources: list[TableSource]) -> TableSource:
    """Return the worksheet that holds the table `table_name`. A single worksheet may have any name."""
    tables = {table_name: sources[0]} if len(sources) == 1 else _select_tables(sources)
    if table_name not in tables and table_name != "sections":
        raise ProblemError(f"the workbook has no sheet named {table_name}")
    return tables.get(table_name) or _find_section_sheet([s for s in sources if s not in tables.values()])


def _find_section_sheet(sources: list[TableSource]) -> TableSource:
    """Return the only one of `sources` that has the header of a section table."""
    candidates = list(filter(_has_section_header, sources))
    if len(candidates) != 1:
        raise ProblemError(
            f"no sheet is named sections, and {len(candidates)} have a table of them: give one that name"
        )
    return candidates[0]


def _has_section_header(source: TableSource) -> bool:
    """Return True if a row has the title of an area, and that of another column of sections."""
    rows = (match_columns(cells, "sections") for grid in source.read_grids() for _, cells in grid.read_head())
    return any(len(columns) > 1 and columns & {"area", "axial_area"} for columns in rows)


def _split_sources(sources: list[TableSource]) -> list[TableSource]:
    """Split each source that holds several tables, unless all of those tables also have their own sheets."""
    table_names = [_split_table_name(source.name)[1] for source in sources]
    split_sources = []
    for source, table_name in zip(sources, table_names, strict=True):
        blocks = split_blocks(source, table_name)
        split_sources += blocks if any(block.name not in table_names for block in blocks) else [source]
    return split_sources


def _create_workbook_source(path: Path) -> TableSource:
    """Return the source for a workbook that holds one table, such as nodes.xlsx. It is opened lazily."""

    def read_grids() -> list[CellGrid]:
        sheets = read_worksheets(path)
        if sheets[1:] and _split_table_name(path.stem)[1] == "sections":
            selected = _select_tables(sheets).get("sections") or _find_section_sheet(sheets)
            sheets.sort(key=lambda sheet: sheet is not selected)
        for sheet in sheets[1:]:
            report_unread(sheet.name, f"{source.location}, {sheet.location}", [sheet], [source])
        return sheets[0].read_grids() if sheets else []

    source = TableSource(path.stem, get_file_name(path), path, read_grids)
    return source


def _report_unreferenced_tables(
    content: dict[str, Any], tables: TableSources, unread: list[TableSource]
) -> None:
    """Report the `unread` worksheets, and the files beside `tables`, that the JSON `content` does not name.

    Problems may share a directory. So a file is reported only if it is a table that `content` lacks, and its
    name prefix is not that of another nodes file, as "roof" is for roof_nodes.csv.
    """
    remedy = "name it in the JSON problem, copy its values there, or remove it"
    defined_names = {TABLE_OF_KEY.get(key, key) for key in content} | {"problem"}
    paths = {source.path for name, source in tables.items() if name not in ("sections", "materials")}
    for sheet in unread:
        if sheet.path in paths and (sheet.name.lower() in tables or sheet.name.lower() not in defined_names):
            report_unread(sheet.name, sheet.location, [sheet], tables.values(), remedy)
        else:
            warn(f"The table {sheet.location} was not read, because the JSON problem does not name it.")
    for directory in sorted({path.parent for path in paths if path.parent.is_dir()}):
        files = {
            path: _split_table_name(path.stem) for path in _list_table_files(directory) if path not in paths
        }
        other_prefixes = {prefix for prefix, name in files.values() if prefix and name == "nodes"}
        for path, (prefix, name) in files.items():
            if name and name not in defined_names and prefix not in other_prefixes:
                _report_unread_file(path, tables, remedy)


def _report_unread_file(path: Path, tables: TableSources, remedy: str) -> None:
    sources = [create_csv_source(path)] if path.suffix.lower() in (*TEXT_SUFFIXES, ".txt", ".dat") else []
    if path.suffix.lower() in WORKBOOK_SUFFIXES:
        with suppress(ProblemError):
            sources = read_worksheets(path)
    # A workbook with both nodes and members is a separate problem, or a schedule.
    if not {"nodes", "members"} <= {_split_table_name(source.name)[1] for source in sources}:
        report_unread(path.stem, get_file_name(path), sources, tables.values(), remedy)


def _list_table_files(directory: Path) -> list[Path]:
    try:
        paths = sorted(directory.iterdir())
    except OSError as error:
        raise ProblemError(f"cannot be read: {error.strerror}") from None
    return [
        path
        for path in paths
        if not path.name.startswith((".", "~$"))  # Metadata and lock files, such as ._nodes.csv.
        and path.suffix.lower() in TABLE_SUFFIXES
        and (path.suffix.lower() != ".txt" or _split_table_name(path.stem)[1])
    ]


def _split_table_name(name: str) -> tuple[str, str | None]:
    """Return (prefix, table name) for a file or sheet, such as ("bridge", "nodes") for "Bridge - Joints"."""
    for separator in re.finditer(r"^|[\s_.-]+", name):
        if table_name := TABLE_OF_NAME.get(normalise_title(name[separator.end() :])):
            return normalise_title(name[: separator.start()]), table_name
    return "", None


def _select_tables(sources: Sequence[TableSource]) -> TableSources:
    """Select the source of each table. Its name prefix must be that of the nodes table, or empty.

    This rule keeps a file such as member_forces.csv from being read as loads.
    """
    split_names = {source: _split_table_name(source.name) for source in sources}
    prefixes = {prefix for prefix, table_name in split_names.values() if table_name == "nodes"}
    prefix = prefixes.pop() if len(prefixes) == 1 else ""
    return {
        name: _select_source(name, candidates)
        for name in TABLES
        if (candidates := [s for s in sources if split_names[s] in ((prefix, name), ("", name))])
    }


def _select_source(table_name: str, candidates: list[TableSource]) -> TableSource:
    """Return the one best candidate: CSV before other formats, then `table_name` before its aliases."""
    candidates = [source for source in candidates if source.path.suffix.lower() == ".csv"] or candidates
    candidates = [
        s for s in candidates if normalise_title(s.name) == normalise_title(table_name)
    ] or candidates
    if len(candidates) > 1:
        raise ProblemError(
            f"both {candidates[0].location} and {candidates[1].location} could be the table of {table_name}"
        )
    return candidates[0]


def _require_geometry(tables: TableSources, message: str) -> TableSources:
    """Return `tables` if it has nodes and members. Otherwise raise `message`, formatted with the name."""
    for table_name in ("nodes", "members"):
        if table_name not in tables:
            raise ProblemError(message.format(table_name))
    return tables
