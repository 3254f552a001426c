"""A table as a list of columns in the problem's own units, which each output converts and formats."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from pyomo_truss.io.xlsx_writer import SheetRow
from pyomo_truss.problem.display import Display


class Column(NamedTuple):
    """A column of a table.

    Attributes:
        title: The title, without a unit.
        values: One value for each row. None is an empty cell.
        quantity: A quantity of `Display`, "number" or "percentage" for no unit, or "" for text.
    """

    title: str
    values: Sequence[Any]
    quantity: str = ""


def create_columns(quantities: Mapping[str, str], rows: Sequence[Sequence[Any]]) -> list[Column]:
    """Transpose `rows` into columns. `quantities` maps each column's title to its quantity."""
    return [
        Column(title, [row[index] for row in rows], quantity)
        for index, (title, quantity) in enumerate(quantities.items())
    ]


def drop_empty_columns(columns: Iterable[Column]) -> list[Column]:
    return [column for column in columns if any(value is not None for value in column.values)]


def to_sheet(columns: Sequence[Column], display: Display) -> list[SheetRow]:
    """Return the header and the rows of `columns`, in the units of `display`."""

    def convert_cell(value: Any, quantity: str) -> Any:
        # Adding 0.0 turns −0.0 into 0.0.
        return display.convert_value(value, quantity) + 0.0 if isinstance(value, float) else value

    header = [display.format_title(column.title, column.quantity) for column in columns]
    cells = ([convert_cell(value, column.quantity) for value in column.values] for column in columns)
    return [header, *zip(*cells, strict=True)]
