"""One panel of a drawing. It samples points on everything drawn, to position labels and to crop."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, PathPatch, Polygon
from matplotlib.path import Path
from scipy.spatial import KDTree

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.report.sketch.style import FOREGROUND, measure_text_width

LABEL_SIZE = 8.5
_LABEL_BACKGROUND = {"boxstyle": "square,pad=0.05", "facecolor": "white", "edgecolor": "none", "alpha": 0.75}
# Sixteen unit vectors: along the axes first, then the diagonals, then those between.
_ANGLES = np.radians([offset + angle for offset in (0, 45, 22.5, 67.5) for angle in (0, 90, 180, 270)])
DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])

LabelAnchor = tuple[Floats, Floats]  # a point, and the direction from it to the label


class Panel:
    """One Matplotlib axes of a drawing. Segments have shape (segment, end, 2). Later artists are on top."""

    def __init__(self, axes: Axes, title: str = "") -> None:
        self.axes = axes
        self.title = title
        self.legend: list[Line2D] = []
        axes.set_axis_off()
        self._obstacles: list[Floats] = []  # sampled points that labels avoid
        self._obstacle_tree: KDTree | None = None
        self._background_points: list[Floats] = []
        self._label_boxes = np.empty((0, 2, 2))  # (box, corner, 2)

    @property
    def extent(self) -> Floats:
        """The lower left and the upper right corner of everything drawn."""
        points = np.concatenate(
            [*self._obstacles, *self._background_points, self._label_boxes.reshape(-1, 2)]
        )
        return np.array([points.min(axis=0), points.max(axis=0)])

    def add_lines(
        self, segments: Floats, colour: Any, width: float, is_background: bool = False, **style: Any
    ) -> None:
        """Add `segments` as one path, which is compact and no darker at crossings.

        If `is_background`, the lines are behind all other artists, and labels may cover them.
        """
        if len(segments):
            path = Path(segments.reshape(-1, 2), [Path.MOVETO, Path.LINETO] * len(segments))
            patch = PathPatch(path, fill=False, edgecolor=colour, linewidth=width, **style)
            self._add_artist(patch, segments, is_background)

    def add_members(
        self, segments: Sequence[Floats], colours: Sequence[str], widths: Sequence[float]
    ) -> None:
        lines = LineCollection(segments, colors=colours, linewidths=widths, capstyle="round")
        self._add_artist(lines, np.array(segments))

    def add_polygon(self, corners: Floats, fill: str, edge: str = FOREGROUND) -> None:
        polygon = Polygon(corners, facecolor=fill, edgecolor=edge, linewidth=0.8, joinstyle="round")
        self._add_artist(polygon, np.stack([corners, np.roll(corners, 1, axis=0)], axis=1))

    def add_circle(self, centre: Floats, radius: float, fill: str = "white") -> None:
        circle = Circle((centre[0], centre[1]), radius, facecolor=fill, edgecolor=FOREGROUND, linewidth=0.8)
        self._add_artist(circle, centre + radius * DIRECTIONS.reshape(-1, 2, 2))

    def add_nodes(self, centres: Floats, radius: float) -> None:
        style = {"marker": "o", "markerfacecolor": "white", "markeredgewidth": min(0.8, radius / 3)}
        self.add_markers(centres, {"color": FOREGROUND, "markersize": 2 * radius, **style})

    def add_markers(self, centres: Floats, style: dict[str, Any]) -> None:
        """Add a marker at each of `centres`. `style` has the keywords of Line2D, including `markersize`."""
        outline = centres[:, None] + style["markersize"] / 2 * DIRECTIONS[:4]
        self._add_artist(Line2D(*centres.T, linestyle="none", **style), outline.reshape(-1, 2, 2))

    def add_label(
        self, text: str, anchors: Sequence[LabelAnchor], colour: str = FOREGROUND, has_border: bool = False
    ) -> None:
        """Write `text` horizontally at the best of `anchors`, or not at all if each overlaps a label."""
        half_size = np.array([measure_text_width(text, LABEL_SIZE), LABEL_SIZE]) / 2 + (
            2.5 if has_border else 1
        )
        candidates = [
            np.array([point + direction * (np.abs(direction) @ half_size)]) for point, direction in anchors
        ]
        border = {"boxstyle": "round,pad=0.22,rounding_size=0.4", "edgecolor": colour, "linewidth": 0.5}
        box_style = {"facecolor": "white", **border} if has_border else _LABEL_BACKGROUND
        self._add_text(text, candidates, half_size, color=colour, bbox=box_style)

    def add_rotated_label(
        self, text: str, anchors: Sequence[LabelAnchor], tangent: Floats, colour: str
    ) -> None:
        """Write `text` like `add_label`, but parallel to the unit vector `tangent`."""
        radius = LABEL_SIZE / 2
        half_length = max(measure_text_width(text, LABEL_SIZE) / 2 + 1 - radius, 0.0)
        offsets = np.linspace(-half_length, half_length, 2 + int(2 * half_length / radius))[:, None] * tangent
        candidates = [point + direction * (radius + 0.5) + offsets for point, direction in anchors]
        rotation = {"rotation": np.degrees(np.arctan2(tangent[1], tangent[0])), "rotation_mode": "anchor"}
        self._add_text(text, candidates, np.full(2, radius), color=colour, bbox=_LABEL_BACKGROUND, **rotation)

    def _add_text(self, text: str, candidates: list[Floats], half_size: Floats, **style: Any) -> None:
        """Write `text` at the first candidate that overlaps no label and covers the fewest obstacles.

        A candidate, of shape (box, 2), has the centres of boxes of `half_size` that cover the text.
        """
        if available := [centres for centres in candidates if not self._has_label_at(centres, half_size)]:
            centres = min(available, key=lambda centres: self._count_obstacles(centres, half_size))
            x, y = centres.mean(axis=0)
            self.axes.text(x, y, text, size=LABEL_SIZE, ha="center", va="center_baseline", **style)
            boxes = np.stack([centres - half_size, centres + half_size], axis=1)
            self._label_boxes = np.concatenate([self._label_boxes, boxes])

    def _has_label_at(self, centres: Floats, half_size: Floats) -> bool:
        lower, upper = self._label_boxes[:, 0], self._label_boxes[:, 1]
        overlaps = (lower < centres[:, None] + half_size) & (upper > centres[:, None] - half_size)
        return bool(overlaps.all(axis=2).any())

    def _count_obstacles(self, centres: Floats, half_size: Floats) -> int:
        """Count the sampled points that a label would cover. A rotated label counts as a row of circles."""
        if self._obstacle_tree is None:
            self._obstacle_tree = KDTree(np.concatenate(self._obstacles), balanced_tree=False)
        tree = self._obstacle_tree
        if len(centres) > 1:
            return len(set().union(*tree.query_ball_point(centres, half_size[1] + 1.0)))
        nearby = tree.data[tree.query_ball_point(centres[0], half_size.max() + 1.0, p=np.inf)]
        return (np.abs(nearby - centres[0]) < half_size + 1.0).all(axis=1).sum()

    def _add_artist(self, artist: Any, outline: Floats, is_background: bool = False) -> None:
        """Add `artist`, and sample its `outline` segments about every 3 points as obstacles."""
        artist.set(zorder=0 if is_background else 1, clip_on=False)
        self.axes.add_artist(artist)
        if is_background:
            self._background_points.append(outline.reshape(-1, 2))
            return
        spans = outline[:, 1] - outline[:, 0]
        step_counts = 1 + (np.linalg.norm(spans, axis=1) // 3).astype(int)
        segment, step = np.nonzero(np.arange(step_counts.max(initial=0) + 1) <= step_counts[:, None])
        self._obstacles.append(outline[segment, 0] + (step / step_counts[segment])[:, None] * spans[segment])
        self._obstacle_tree = None
