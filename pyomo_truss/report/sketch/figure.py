"""A figure made of a heading, a grid of panels and a legend, cropped to its contents."""

import io
from collections.abc import Sequence
from contextlib import nullcontext
from functools import cached_property
from math import ceil
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.report.sketch import layout
from pyomo_truss.report.sketch.layout import GUTTER, LINE_SPACING, PANEL_TITLE_SIZE, Row
from pyomo_truss.report.sketch.panel import LABEL_SIZE, Panel
from pyomo_truss.report.sketch.style import (
    MUTED,
    choose_heading_weight,
    ignore_missing_glyphs,
    use_report_style,
    wrap_text,
)

POINTS_PER_INCH = 72
MARGIN = 10.0
ROW_GAP = 8.0
TITLE_SIZE = 13
_BELOW_PANEL = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 0}

# The date is omitted, so that the output is reproducible.
_METADATA = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}

TextLine = tuple[str, dict[str, Any]]  # the text, and the keywords of `Figure.text`


class ReportFigure(Figure):
    """A Matplotlib figure that a notebook shows without pyplot."""

    @cached_property
    def panels(self) -> list[Panel]:
        """The panels added so far."""
        return []

    def to_bytes(self, image_format: str, **options: Any) -> bytes:
        """Return the content of an "svg", "png" or "pdf" file. `options` are passed to `savefig`."""
        output = io.BytesIO()
        with use_report_style(), ignore_missing_glyphs() if image_format == "svg" else nullcontext():
            self.savefig(output, format=image_format, metadata=_METADATA.get(image_format), **options)
        return output.getvalue()

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return self.to_bytes("png"), {"width": round(100 * self.get_figwidth())}

    def add_panel(self, title: str = "") -> Panel:
        self.panels.append(Panel(self.add_axes((0, 0, 1, 1)), title))
        return self.panels[-1]

    def crop_to_panel(self, panel: Panel, aligned_panels: Sequence[Panel] = ()) -> Floats:
        """Crop the figure to the extents of `panel` and `aligned_panels`, and return the corners."""
        corners = np.concatenate([other.extent for other in (panel, *aligned_panels)])
        extent = np.array([corners.min(axis=0) - MARGIN, corners.max(axis=0) + MARGIN])
        self.set_size_inches(*(extent[1] - extent[0]) / POINTS_PER_INCH)
        panel.axes.set(xlim=extent[:, 0], ylim=extent[:, 1])
        return extent

    def arrange_panels(
        self, rows: Sequence[Row], title: str, captions: Sequence[str], legend: list[Line2D], is_sheet: bool
    ) -> None:
        """Lay out the heading, the `rows` of panels and the `legend`, and size the figure to fit.

        If `is_sheet`, the figure is padded to the proportions of a sheet of paper.
        """
        inner_width = max(
            layout.MIN_WIDTH, *map(layout.measure_row_width, rows), *layout.measure_legend_entries(legend)
        )
        heading = _wrap_heading(title, captions, inner_width)
        width = inner_width + 2 * MARGIN
        content_height = (
            2 * MARGIN
            + sum(LINE_SPACING * style["size"] for _, style in heading)
            + sum(layout.measure_row_heights(row).sum() + ROW_GAP for row in rows)
            + layout.measure_legend_height(legend, inner_width)
        )
        width, height = layout.fit_sheet(width, content_height) if is_sheet else (width, content_height)
        self.set_size_inches(width / POINTS_PER_INCH, height / POINTS_PER_INCH)
        padding = (height - content_height) / (len(rows) + 1)

        def add_text(lines: Sequence[TextLine], x: float, y: float) -> float:
            """Write `lines` centred on `x`, from `y` below the top edge, and return the y below them."""
            for line, style in lines:
                self.text(x / width, 1 - (y + style["size"]) / height, line, ha="center", **style)
                y += LINE_SPACING * style["size"]
            return y

        y = add_text(heading, width / 2, MARGIN)
        for row in rows:
            _, bottom, y = y + ROW_GAP + padding + layout.measure_row_heights(row).cumsum()
            pitches = np.array([slot.width + GUTTER for slot in row])
            for slot, x in zip(row, (width - pitches.sum() - pitches) / 2 + pitches.cumsum(), strict=True):
                top = bottom - slot.heights[:2].sum()
                add_text([(line, {"size": PANEL_TITLE_SIZE}) for line in slot.title_lines], x, top)
                size = slot.size / (width, height)
                axes = slot.panel.axes
                axes.set_position((x / width - size[0] / 2, 1 - bottom / height, size[0], size[1]))
                axes.set(xlim=slot.frame[:, 0], ylim=slot.frame[:, 1], aspect="equal")
                _add_legend(axes, slot.panel.legend, slot.width, **_BELOW_PANEL)
        _add_legend(self, legend, inner_width, loc="lower center")


def _wrap_heading(title: str, captions: Sequence[str], max_width: float) -> list[TextLine]:
    paragraphs: list[TextLine] = [
        (title, {"size": TITLE_SIZE, "weight": choose_heading_weight(title)}),
        *((caption, {"size": PANEL_TITLE_SIZE, "weight": "normal", "color": MUTED}) for caption in captions),
    ]
    return [
        (line, style)
        for text, style in paragraphs
        if text
        for line in wrap_text(text, max_width, style["size"], style["weight"])
    ]


def _add_legend(owner: Any, entries: list[Line2D], max_width: float, **position: Any) -> None:
    """Add a legend to the figure or axes `owner`, unless `entries` is empty."""
    if entries:
        column_count = ceil(len(entries) / layout.count_legend_rows(entries, max_width))
        style = {"fontsize": LABEL_SIZE, "frameon": False, "columnspacing": 1.5, "handletextpad": 0.6}
        owner.legend(handles=entries, ncols=column_count, **style, **position)
