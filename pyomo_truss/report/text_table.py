"""A table of formatted cells, for the terminal and for HTML."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from rich.cells import cell_len

from pyomo_truss.problem.display import Display
from pyomo_truss.report.columns import Column, to_sheet
from pyomo_truss.report.formatting import escape_unprintable, format_significant

_UNLIMITED_WIDTH = 1_000_000  # characters


@dataclass(frozen=True)
class TextTable:
    """A table of text cells. The columns at the indices `text_columns` align left, and the others right."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: Collection[int]

    def __str__(self) -> str:
        """Return the table as plain text. No cell is wrapped, truncated or parsed as markup."""
        from rich.console import Console
        from rich.rule import Rule
        from rich.table import Table
        from rich.text import Text

        table = Table.grid(padding=(0, 2))
        for index in range(len(self.header)):
            table.add_column(justify="left" if index in self.text_columns else "right")
        table.add_row(*(Text(escape_unprintable(title)) for title in self.header))
        table.add_row(*[Rule(characters="-")] * len(self.header))
        # One multi-line cell for each column renders twice as fast as one cell for each value.
        columns = zip(*self.rows, strict=True)
        table.add_row(*(Text("\n".join(map(escape_unprintable, cells))) for cells in columns))
        lines = Console(width=_UNLIMITED_WIDTH, height=1).render_lines(table, pad=False)
        return "\n".join("".join(segment.text for segment in line).rstrip() for line in lines)

    @property
    def min_width(self) -> int:
        """The width in characters, if the titles wrap between words."""
        titles = [max(title.split() or [""], key=len) for title in self.header]
        return sum(max(map(cell_len, column)) + 1 for column in zip(titles, *self.rows, strict=True))


def to_text_table(columns: Sequence[Column], display: Display) -> TextTable | None:
    """Format `columns` in the units of `display`. Return None if they have no rows."""

    def format_cell(value: Any, column: Column) -> str:
        if isinstance(value, str) or not column.quantity:
            return "" if value is None else str(value)
        if column.quantity == "percentage" and value is not None:
            return f"{value:z.1%}"
        digits = 4 if column.title == "Displacement" else 5
        return format_significant(value, digits)

    header, *rows = to_sheet(columns, display)
    text_rows = [list(map(format_cell, row, columns)) for row in rows]
    text_columns = [index for index, column in enumerate(columns) if not column.quantity]
    return TextTable(list(map(str, header)), text_rows, text_columns) if rows else None
