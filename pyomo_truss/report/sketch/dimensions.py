"""The overall dimensions of a truss, in a view that shows true lengths."""

import numpy as np

from pyomo_truss.report.formatting import format_measure
from pyomo_truss.report.sketch.panel import Panel
from pyomo_truss.report.sketch.scene import Scene
from pyomo_truss.report.sketch.style import FOREGROUND, MUTED
from pyomo_truss.report.sketch.view import View

DIGITS = 6
OFFSET = 6.0  # The distance from the content of a panel to a dimension line, in points.
TICK = np.array([[-2.5, -2.5], [2.5, 2.5]])


def draw_dimensions(panel: Panel, scene: Scene, view: View) -> None:
    """Dimension the drawn members' width below the content of `panel`, and their height to its right."""
    points = view.points[scene.drawn_nodes]
    (_, bottom), (right, _) = panel.extent
    for tangent, normal, distance in zip(
        np.eye(2), np.array([[0, -1], [1, 0]]), (-bottom, right), strict=True
    ):
        positions = (points @ tangent).round(6)
        if np.ptp(positions) == 0:
            continue
        # Of the nodes at each extreme, the one nearest to the dimension line starts the extension line.
        nodes = points[[np.lexsort((-points @ normal, sign * positions))[0] for sign in (1, -1)]]
        ends = nodes + np.outer(distance + OFFSET - nodes @ normal, normal)
        panel.add_lines(np.stack([nodes, ends + 3 * normal], axis=1), (MUTED, 0.6), 0.4, is_background=True)
        panel.add_lines(ends[None], MUTED, 0.6)
        panel.add_lines(ends[:, None] + TICK, FOREGROUND, 0.9)
        text = format_measure(np.ptp(points @ tangent) / view.scale, scene.display, "length", DIGITS)
        panel.add_rotated_label(text, [(ends.mean(axis=0) + 2 * normal, normal)], tangent, FOREGROUND)


def format_overall_size(scene: Scene) -> str:
    """Return text such as "Overall x × y × z: 24 m × 24 m × 3 m"."""
    sizes = np.ptp(scene.truss.coordinates[scene.drawn_nodes], axis=0)
    measures = (format_measure(size, scene.display, "length", DIGITS) for size in sizes)
    return f"Overall {' × '.join(scene.truss.axes)}: {' × '.join(measures)}"
