"""Split a sheet that holds several tables, stacked or side by side, each under a heading with its name."""

import re
from dataclasses import dataclass, field
from itertools import pairwise

from pyomo_truss.io.tables.columns import TABLE_OF_NAME, normalise_title
from pyomo_truss.io.tables.header import MAX_TITLE_LENGTH, match_columns
from pyomo_truss.io.tables.sources import CellGrid, CellValue, Record, TableSource
from pyomo_truss.io.text import report_finding

# The text around the table name in a heading, as in "Table 2: Nodes (mm)" or "*NODE DATA".
_HEADING_AFFIX = re.compile(r"^\W*(table\b)?[\W\d]*|\s*[(\[].*|\s(data|list|table)\b.*|\W+$", re.IGNORECASE)


@dataclass(eq=False)
class _Block:
    """The cells under one heading, which is at `column_index`."""

    table_name: str | None
    column_index: int
    records: list[Record] = field(default_factory=list)


def split_blocks(source: TableSource, table_name: str | None) -> list[TableSource]:
    """Return a source for each heading in `source`, or [] if every heading is `table_name`.

    `table_name` is the table that `source` is named after. The cells above the first heading form that table,
    unless a heading has its name.
    """
    grid, (preamble, *blocks) = max(
        ((grid, _partition_grid(grid, table_name)) for grid in source.read_grids()),
        key=lambda partition: len(partition[1]),
    )
    if all(block.table_name == table_name for block in blocks):
        return []
    if table_name and all(block.table_name != table_name for block in blocks):
        return [_create_source(source, grid, block, []) for block in (preamble, *blocks)]
    if sum(bool(re.fullmatch(r"[-+]?[\d.,]+", str(c))) for _, cells in preamble.records for c in cells) > 1:
        report_finding(
            "unread-row",
            f"In {source.location}, numbers outside every named table were not read: "
            "put a table's name above them, or delete them.",
        )
    # Text above the first heading may state the units of every table.
    return [_create_source(source, grid, block, preamble.records) for block in blocks]


def _create_source(parent: TableSource, grid: CellGrid, block: _Block, preamble: list[Record]) -> TableSource:
    """Return the source of `block`. The `preamble` rows above it are prepended as captions."""
    captions: list[Record] = [
        (line, [" ".join(map(str, cells))])
        for line, cells in preamble
        if block.records and line < block.records[0][0]
    ]
    return TableSource(
        str(block.table_name),
        f"{parent.location}, {block.table_name}",
        parent.path,
        lambda: [grid.with_records(captions + block.records)],
    )


def _partition_grid(grid: CellGrid, table_name: str | None) -> list[_Block]:
    """Assign each cell to the nearest heading above it and to its left. The first block has no heading."""
    blocks = [_Block(table_name, 0)]
    open_blocks = blocks.copy()
    for (line, cells), (_, cells_below) in pairwise([*grid.iter_records(0), (0, [])]):
        for index in range(len(cells)):
            if heading := _parse_heading(cells, cells_below, index):
                # A new table ends each open block that starts within the columns of its header row.
                header_end = [*cells_below, ""].index("", index)
                blocks.append(_Block(heading, index))
                open_blocks = [
                    *(block for block in open_blocks if not index <= block.column_index < header_end),
                    blocks[-1],
                ]
        open_blocks.sort(key=lambda block: block.column_index)
        for block, stop in zip(open_blocks, [*(b.column_index for b in open_blocks[1:]), None], strict=True):
            if any(cell != "" for cell in cells[block.column_index : stop]):
                block.records.append((line, cells[block.column_index : stop]))
    return blocks


def _parse_heading(cells: list[CellValue], cells_below: list[CellValue], index: int) -> str | None:
    """Return the table name in `cells[index]` if that cell is a heading, and otherwise None.

    A heading has no other text beside it, and that table's header row starts directly below it.
    """
    text = cells[index]
    if not isinstance(text, str) or not text or cells[index + 1 : index + 2] not in ([], [""], [text]):
        return None
    if cells_below[index : index + 1] in ([], [""]) or (
        index and (cells[index - 1], cells_below[index - 1]) != ("", "")
    ):
        return None
    table_name = TABLE_OF_NAME.get(normalise_title(_HEADING_AFFIX.sub("", text[:MAX_TITLE_LENGTH])))
    return table_name if table_name and match_columns(cells_below[index:], table_name) else None
