"""Allocate space to panels and legends, and break panels into rows that fill a sheet."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from math import ceil, sqrt

import numpy as np
from matplotlib.lines import Line2D

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.report.sketch.panel import LABEL_SIZE, Panel
from pyomo_truss.report.sketch.style import measure_text_width, wrap_text

GUTTER = 20.0
MIN_WIDTH = 280.0
PANEL_TITLE_SIZE = 10
LEGEND_ROW_HEIGHT = 1.7 * LABEL_SIZE
LINE_SPACING = 1.35
SHEET_RATIO = sqrt(2)  # The long side over the short side of an ISO 216 sheet.


@dataclass(frozen=True)
class PanelSlot:
    """The space allocated to a panel in a figure."""

    panel: Panel
    frame: Floats  # the lower left and the upper right corner, in the panel's coordinates
    width: float  # at least the widths of `frame` and of the panel's legend entries

    @property
    def size(self) -> Floats:
        return self.frame[1] - self.frame[0]

    @cached_property
    def title_lines(self) -> list[str]:
        return wrap_text(self.panel.title, self.width, PANEL_TITLE_SIZE)

    @cached_property
    def heights(self) -> Floats:
        """The heights of the title, the frame and the legend, with their padding."""
        title_height = len(self.title_lines) * LINE_SPACING * PANEL_TITLE_SIZE + 4
        return np.array([title_height, self.size[1], measure_legend_height(self.panel.legend, self.width)])


Row = list[PanelSlot]


def create_slots(panels: Sequence[Panel], column_count: int = 1) -> Row:
    """Return a slot for each of `panels`, which share one view. A common frame aligns the panels."""
    extents = np.array([panel.extent for panel in panels])
    frame = np.array([extents[:, 0].min(axis=0) - 2, extents[:, 1].max(axis=0) + 2])
    entry_widths = measure_legend_entries([entry for panel in panels for entry in panel.legend])
    width = max(frame[1, 0] - frame[0, 0], min(MIN_WIDTH / column_count, 140), *entry_widths)
    return [PanelSlot(panel, frame, width) for panel in panels]


def pack_rows(groups: Sequence[Row]) -> list[Row]:
    """Break the slots of `groups`, in order, into the rows that need the smallest sheet."""
    slots = [slot for group in groups for slot in group]
    # Of layouts that need the same sheet, the widest comes first.
    max_widths = sorted(accumulate(slot.width + GUTTER for slot in slots), reverse=True)
    return min((_fill_rows(groups, max_width) for max_width in max_widths), key=_measure_sheet_area)


def fit_sheet(width: float, height: float) -> tuple[float, float]:
    """Return the size of the smallest sheet, portrait or landscape, that contains `width` × `height`."""
    short_side = max(min(width, height), max(width, height) / SHEET_RATIO)
    long_side = SHEET_RATIO * short_side
    return (long_side, short_side) if width > height else (short_side, long_side)


def measure_row_width(row: Row) -> float:
    return sum(slot.width + GUTTER for slot in row) - GUTTER


def measure_row_heights(row: Row) -> Floats:
    """Return the maximum of each of `PanelSlot.heights` in `row`."""
    return np.max([slot.heights for slot in row], axis=0)


def measure_legend_height(entries: list[Line2D], max_width: float) -> float:
    return count_legend_rows(entries, max_width) * LEGEND_ROW_HEIGHT + 6 * bool(entries)


def count_legend_rows(entries: list[Line2D], max_width: float) -> int:
    """Return the minimum row count at which a legend fits. Matplotlib fills it column by column."""
    widths = measure_legend_entries(entries)
    for row_count in range(1, len(entries)):
        columns = np.array_split(widths, ceil(len(entries) / row_count))
        if sum(column.max() for column in columns) <= max_width:
            return row_count
    return len(entries)


def measure_legend_entries(entries: list[Line2D]) -> Floats:
    """Return the width of each entry, including its line sample and padding."""
    text_widths = [measure_text_width(str(entry.get_label()), LABEL_SIZE) for entry in entries]
    return np.array(text_widths) + 4.1 * LABEL_SIZE


def _fill_rows(groups: Sequence[Row], max_width: float) -> list[Row]:
    """Fill rows up to `max_width`. A group starts a new row unless all of it fits in the current one."""
    rows: list[Row] = [[]]
    for group in groups:
        for index, slot in enumerate(group):
            if rows[-1] and measure_row_width(rows[-1] + ([slot] if index else group)) > max_width:
                rows.append([])
            rows[-1].append(slot)
    return rows


def _measure_sheet_area(rows: list[Row]) -> float:
    height = sum(measure_row_heights(row).sum() + GUTTER for row in rows)
    sheet_width, sheet_height = fit_sheet(max(map(measure_row_width, rows)), height)
    return sheet_width * sheet_height
