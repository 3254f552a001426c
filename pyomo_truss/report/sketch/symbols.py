"""Symbols for supports, loads, reactions and axes. Each is drawn on the least obstructed side of its node."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from pyomo_truss.mechanics.arrays import Floats, Indices
from pyomo_truss.problem.restraints import Restraint, list_restraints
from pyomo_truss.report import supports
from pyomo_truss.report.formatting import RELATIVE_NOISE, format_measure
from pyomo_truss.report.sketch.panel import DIRECTIONS, LabelAnchor, Panel
from pyomo_truss.report.sketch.scene import Scene
from pyomo_truss.report.sketch.style import FOREGROUND, GREEN, MUTED, PURPLE
from pyomo_truss.report.sketch.view import View

LEFT, RIGHT, DOWN, UP = np.array([[-1.0, 0], [1, 0], [0, -1], [0, 1]])
SUPPORT_FILL = "#e4e7eb"
REACTION = GREEN
SETTLEMENT = PURPLE
MIN_ARROW_LENGTH, MAX_ARROW_LENGTH = 16.0, 36.0
MIN_PROJECTED_LENGTH = 0.05  # A unit vector with a shorter projection counts as normal to the page.
MIN_ALIGNED_COSINE = 0.8  # An arrow that is this nearly parallel to a support symbol is drawn beyond it.
MAX_LOAD_LABELS = 12  # With more loads, only the largest magnitude is labelled.

ArrowLabel = tuple[str, list[LabelAnchor]]  # the text, and its possible anchors


class SymbolPainter:
    """Draws symbols on one panel, outside `node_radius` around each node."""

    def __init__(self, panel: Panel, scene: Scene, view: View, node_radius: float) -> None:
        self._panel = panel
        self._scene = scene
        self._view = view
        self._gap = node_radius + 1.5
        self._used_sides: dict[int, list[Floats]] = defaultdict(list)
        # By node, the side and the depth of each support symbol and of each arrow beyond one.
        self._extents: dict[int, list[tuple[Floats, float]]] = defaultdict(list)

    def draw_supports(self, size: float) -> None:
        is_restrained = ~self._scene.truss.free
        is_plane = len(self._view.axes) == 2
        pins = np.flatnonzero(is_restrained.all(axis=1)).tolist()
        pin_sides = self._rank_pin_sides(np.flatnonzero(is_restrained.any(axis=1)).tolist())
        for node in pins:
            side = self._reserve_side(node, pin_sides) if is_plane else DOWN
            self._draw_triangle(node, side, size, is_roller=False)
        for restraint in list_restraints(self._scene.truss):
            if self._scene.truss.free[restraint.node].any():
                self._draw_restraint(restraint, size)

    def draw_reactions(self, case: int) -> list[ArrowLabel]:
        """Draw the reactions of the springs and the inclined rollers, unless there are too many."""
        scene = self._scene
        if scene.forces is None or len(scene.reactions) > MAX_LOAD_LABELS:
            return []
        noise = 10 * RELATIVE_NOISE * np.abs(scene.forces).max()
        return [
            self._draw_support_arrow(restraint.node, forces[case] * restraint.direction, "force", REACTION)
            for restraint, forces in scene.reactions
            if abs(forces[case]) > noise
        ]

    def draw_settlements(self, case: int) -> list[ArrowLabel]:
        settlements = self._scene.truss.settlements[:, :, case]
        return [
            self._draw_support_arrow(node, settlements[node], "displacement", SETTLEMENT, fill="white")
            for node in np.flatnonzero(settlements.any(axis=1)).tolist()
        ]

    def draw_loads(self, loads: Floats, max_load: float) -> list[ArrowLabel]:
        """Draw arrows for `loads`, of shape (node, axis). Return the text and anchors of their labels."""
        nodes = np.flatnonzero(loads.any(axis=1)).tolist()
        is_crowded = len(nodes) > MAX_LOAD_LABELS
        max_length = 0.6 * MAX_ARROW_LENGTH if is_crowded else MAX_ARROW_LENGTH
        anchors_by_text: dict[str, list[list[LabelAnchor]]] = defaultdict(list)
        for node in sorted(nodes, key=lambda node: -np.linalg.norm(loads[node]).round(9)):
            magnitude = float(np.linalg.norm(loads[node]))
            projection = loads[node] @ self._view.axes / magnitude
            anchors = self._draw_load(node, projection, max_length * magnitude / max_load)
            anchors_by_text[format_measure(magnitude, self._scene.display, "force", 4)].append(anchors)
        is_uniform = len(anchors_by_text) == 1 and len(nodes) > 1
        if is_crowded or (is_uniform and len(self._view.axes) == 3):
            text, arrows = next(iter(anchors_by_text.items()))
            anchors = [anchor for arrow in arrows for anchor in arrow]
            return [(f"{text} each" if is_uniform else f"up to {text}", anchors)]
        return [(text, anchors) for text, arrows in anchors_by_text.items() for anchors in arrows]

    def draw_axes(self) -> None:
        """Draw the coordinate axes of a space truss, to the left of it."""
        tips = 22 * self._view.axes
        clearance = 60 if len(self._scene.truss.springs.nodes) else 28  # A spring has an arrow beyond it.
        origin = np.array([-clearance - max(tips[:, 0].max(), 0), 0])
        for name, tip in zip(self._scene.truss.axes, tips, strict=True):
            if np.linalg.norm(tip) > 22 * MIN_PROJECTED_LENGTH:
                self._panel.add_lines(np.array([[origin, origin + tip]]), MUTED, 0.7)
                anchors = [(origin + tip, side) for side in (tip / np.linalg.norm(tip), UP)]
                self._panel.add_label(name, anchors, MUTED)

    def _draw_load(self, node: int, projection: Floats, full_length: float) -> list[LabelAnchor]:
        """Draw a load whose unit vector has `projection` on the page, and return its label's anchors."""
        point = self._view.points[node]
        projected_length = np.linalg.norm(projection)
        if projected_length < MIN_PROJECTED_LENGTH:
            self._panel.add_circle(point, self._gap + 2, fill="none")
            return [(point + (self._gap + 4) * direction, direction) for direction in DIRECTIONS]
        tangent = projection / projected_length
        normal = np.array([-tangent[1], tangent[0]])
        side = self._reserve_side(node, (tangent, -tangent))
        if (self._compute_directions(node, self._scene.ends) @ side > 0.999).any():
            # The arrow would lie on a member, so it is offset away from the centre of the view.
            point = point + normal * np.copysign(self._gap + 2, normal @ (point - self._view.size / 2))
        near = point + side * self._gap
        length = max(MIN_ARROW_LENGTH, float(full_length * projected_length))
        return self._draw_arrow(near, side, length, tangent, FOREGROUND, FOREGROUND)

    def _draw_support_arrow(
        self, node: int, vector: Floats, quantity: str, colour: str, fill: str | None = None
    ) -> ArrowLabel:
        """Draw an arrow along `vector`, beyond any support symbol of `node` that lies on the same line."""
        magnitude = float(np.linalg.norm(vector))
        text = format_measure(magnitude, self._scene.display, quantity, 4)
        point = self._view.points[node]
        projection = vector @ self._view.axes / magnitude
        if np.linalg.norm(projection) < MIN_PROJECTED_LENGTH:
            return text, [(point + (self._gap + 4) * direction, direction) for direction in DIRECTIONS]
        tangent = projection / np.linalg.norm(projection)
        extents = self._extents[node]
        cosine = max([0.0, *(float(side @ tangent) for side, _ in extents)], key=abs)
        is_aligned = abs(cosine) > MIN_ALIGNED_COSINE
        side = np.sign(cosine) * tangent if is_aligned else self._reserve_side(node, (-tangent, tangent))
        depth = 2 + max(
            [self._gap, *(depth for other, depth in extents if other @ side > MIN_ALIGNED_COSINE)]
        )
        extents.append((side, depth + MIN_ARROW_LENGTH))
        near = point + side * depth
        return text, self._draw_arrow(near, side, MIN_ARROW_LENGTH, tangent, colour, fill or colour)

    def _draw_arrow(
        self, near: Floats, side: Floats, length: float, tangent: Floats, colour: str, fill: str
    ) -> list[LabelAnchor]:
        """Draw an arrow that points along `tangent`, and extends from `near` towards `side`."""
        normal = np.array([-tangent[1], tangent[0]])
        far = near + side * length
        tail, tip = (near, far) if side @ tangent > 0 else (far, near)
        head = np.array([[0, -0.5], [-2.6, -7.5], [2.6, -7.5]]) @ _create_transform(tangent, 1)
        self._panel.add_lines(np.array([[tail, tip - 6 * tangent]]), colour, 1.4)
        self._panel.add_polygon(tip + head, fill, colour)
        return [
            (far + 2 * side, side),
            *((far - 5 * side + 5 * direction, direction) for direction in (normal, -normal)),
            (far + 12 * side, side),
            *((far - 16 * side + 5 * direction, direction) for direction in (normal, -normal)),
        ]

    def _rank_pin_sides(self, nodes: list[int]) -> tuple[Floats, ...]:
        """Return the sides for a pin in order of preference: horizontal first if `nodes` are stacked."""
        points = self._view.points[nodes]
        if len(points) <= 1 or np.ptp(points[:, 0]) >= np.ptp(points[:, 1]) / 2:
            return DOWN, UP, LEFT, RIGHT
        is_on_left = points[:, 0].mean() <= self._view.size[0] / 2
        return (LEFT, RIGHT, DOWN, UP) if is_on_left else (RIGHT, LEFT, DOWN, UP)

    def _reserve_side(self, node: int, sides: Sequence[Floats]) -> Floats:
        """Reserve and return the first of `sides` that is unobstructed, or else the least obstructed."""
        # The weights of the obstructions: 1 for an unused member, 1.2 for a used one, 2 for a symbol.
        obstructions = np.vstack(
            [
                self._compute_directions(node, self._scene.truss.ends),
                1.2 * self._compute_directions(node, self._scene.ends),
                2 * np.reshape(self._used_sides[node], (-1, 2)),
            ]
        )
        side = min(sides, key=lambda side: round((obstructions @ side).max(initial=0.5), 2))
        self._used_sides[node].append(side)
        return side

    def _compute_directions(self, node: int, ends: Indices) -> Floats:
        """Return the unit vectors on the page from `node` along those members of `ends` that meet it."""
        spans = self._view.points[ends[:, ::-1][ends == node]] - self._view.points[node]
        return spans / np.maximum(np.linalg.norm(spans, axis=1, keepdims=True), 1e-9)

    def _draw_restraint(self, restraint: Restraint, size: float) -> None:
        """Draw a spring, or else a roller in a plane truss and a link in a space truss."""
        node = restraint.node
        projection = restraint.direction @ self._view.axes
        if (length := np.linalg.norm(projection)) <= MIN_PROJECTED_LENGTH:
            return
        side = self._reserve_side(node, (-projection / length, projection / length))
        if restraint.kind == "spring":
            points = self._view.points[node] + supports.SPRING @ _create_transform(side, size)
            self._panel.add_lines(
                np.stack([points[:-1], points[1:]], axis=1), FOREGROUND, 0.9, capstyle="round"
            )
            self._draw_ground(node, side, supports.SYMBOL_DEPTHS["spring"] * size, 0.8 * size)
        elif len(self._view.axes) == 2:
            self._draw_triangle(node, side, size, is_roller=True)
        else:
            self._draw_link(node, side, size)

    def _draw_triangle(self, node: int, side: Floats, size: float, is_roller: bool) -> None:
        point = self._view.points[node]
        transform = _create_transform(side, size)
        self._panel.add_polygon(point + supports.TRIANGLE @ transform, SUPPORT_FILL)
        if is_roller:
            for wheel in supports.WHEEL_CENTRES:
                self._panel.add_circle(point + wheel @ transform, supports.WHEEL_RADIUS * size)
        self._draw_ground(node, side, size * (supports.SYMBOL_DEPTHS["roller"] if is_roller else 1), size)

    def _draw_link(self, node: int, side: Floats, size: float) -> None:
        """Draw a short pinned link, which restrains a node of a space truss along `side`."""
        base = self._view.points[node] + 1.4 * size * side
        self._panel.add_lines(np.array([[self._view.points[node], base]]), FOREGROUND, 0.9)
        self._draw_ground(node, side, 1.55 * size, 0.65 * size)
        self._panel.add_circle(base, 0.15 * size)

    def _draw_ground(self, node: int, side: Floats, depth: float, size: float) -> None:
        """Draw a hatched line of `size`, at `depth` from `node` towards `side`."""
        centre = self._view.points[node] + depth * side
        self._panel.add_lines(centre + supports.GROUND @ _create_transform(side, size), FOREGROUND, 0.7)
        self._extents[node].append((side, depth + 0.35 * size))


def _create_transform(direction: Floats, size: float) -> Floats:
    """Return the matrix from a symbol's (normal, tangent) coordinates to page coordinates."""
    return size * np.array([[-direction[1], direction[0]], direction])
