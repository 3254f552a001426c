"""Select the members and nodes that get a label, and list the positions that each label may take."""

from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np

from pyomo_truss.mechanics.arrays import Floats, Indices
from pyomo_truss.report.formatting import escape_unprintable, format_significant
from pyomo_truss.report.sketch import style
from pyomo_truss.report.sketch.panel import DIRECTIONS, LABEL_SIZE, LabelAnchor, Panel
from pyomo_truss.report.sketch.scene import Scene
from pyomo_truss.report.sketch.style import FOREGROUND, MUTED, measure_text_width
from pyomo_truss.report.sketch.view import View

MAX_ANNOTATED_MEMBERS = 80  # Up to this count, every member is labelled.
MAX_FITTED_LABELS = 250  # Up to this count, the members whose labels fit are labelled.
_MAX_LABELLED_DIFFERENCES = 16  # Up to this count, the differences of an alternative are labelled.
_MIN_MEMBER_SPACING = 1.33 * LABEL_SIZE  # The minimum mean distance between members for labelling.


class LabelPainter:
    """Labels one scene. `widths` has the line width of each member that is drawn, by index."""

    def __init__(
        self,
        scene: Scene,
        view: View,
        widths: Mapping[int, float],
        node_radius: float,
        restraint_radius: float,
    ) -> None:
        self._scene = scene
        self._view = view
        self._widths = widths
        self._node_radius = node_radius
        self._restraint_radius = restraint_radius
        self._segments = view.points[scene.truss.ends]
        self._lengths = np.hypot(*(self._segments[:, 0] - self._segments[:, 1]).T)

    @property
    def can_label_members(self) -> bool:
        """Whether the members are few enough, or the view large enough, for labels."""
        return len(self._scene.members) <= MAX_ANNOTATED_MEMBERS or self._has_label_space(self._scene.members)

    def label_design(self, panel: Panel, labels: Sequence[str] | None, show_ids: bool) -> None:
        """Label the design's members with `labels`, and nodes and members with their ids if `show_ids`."""
        scene = self._scene
        truss, members = scene.truss, scene.members
        by_member = dict(zip(members, labels, strict=True)) if labels else {}
        if len(by_member) > MAX_ANNOTATED_MEMBERS:
            failing = {i: text for i, text in by_member.items() if truss.members[i].id in scene.failing_ids}
            isolated = self._find_isolated_members() if self.can_label_members else ()
            by_member = {i: by_member[i] for i in isolated if self._can_fit_label(i, by_member[i])}
            by_member |= failing if len(failing) <= MAX_ANNOTATED_MEMBERS else {}
        if show_ids:
            self._label_nodes(panel, np.unique(scene.ends) if len(members) else np.arange(len(truss.nodes)))
        # Short members have the fewest positions for a label, so they are labelled first.
        for member in sorted(self._widths, key=lambda member: round(self._lengths[member])):
            ids = [escape_unprintable(truss.members[member].id)] if show_ids else []
            for line, side in zip(ids + by_member.get(member, "").splitlines(), cycle((1, -1))):
                self._label_member(panel, member, line, FOREGROUND if by_member else MUTED, side)

    def label_projection(self, panel: Panel, labels: Sequence[str], show_ids: bool) -> None:
        """Label a plan or an elevation. Of coincident members or nodes, only the nearest is labelled."""
        scene, view = self._scene, self._view
        members = scene.members
        segments = self._segments[members]
        visible = _find_visible(segments.mean(axis=1), view.nearness[scene.ends].sum(axis=1), segments)
        if not self._has_label_space(members[visible]):
            return
        if show_ids:
            labels = [escape_unprintable(scene.truss.members[member].id) for member in members]
            nodes = np.unique(scene.ends)
            self._label_nodes(panel, nodes[_find_visible(view.points[nodes], view.nearness[nodes])])
        for index in visible[np.argsort(self._lengths[members[visible]].round(), kind="stable")]:
            if self._can_fit_label(members[index], labels[index]):
                self._label_member(panel, members[index], labels[index], FOREGROUND)

    def label_differences(self, panel: Panel, removed: Sequence[int]) -> None:
        """Label the `removed` and the changed members of an alternative with their ids."""
        truss = self._scene.truss
        differing = [*removed, *sorted(truss.member_index[id] for id in self._scene.changed_ids)]
        for member in differing if len(differing) <= _MAX_LABELLED_DIFFERENCES else ():
            text = escape_unprintable(truss.members[member].id)
            if self._can_fit_label(member, text):
                self._label_member(panel, member, text, style.REMOVED if member in removed else FOREGROUND)

    def label_restraints(self, panel: Panel) -> None:
        """Write the force of each lateral restraint beside its node, in the unit of the legend's entry."""
        if not self.can_label_members:
            return
        forces = {
            node: self._scene.display.convert_value(force, "force")
            for node, force in self._scene.restraint_forces.items()
            if force is not None
        }
        for node, force in forces.items():
            text = format_significant(force, 3, max(forces.values()))
            panel.add_label(text, self._list_node_anchors(node), style.RESTRAINT)

    def _has_label_space(self, members: Indices) -> bool:
        total_length = self._lengths[members].sum() if len(members) <= MAX_FITTED_LABELS else np.inf
        return bool((self._view.size + 20).prod() >= _MIN_MEMBER_SPACING * total_length)

    def _find_isolated_members(self) -> Indices:
        """Return the members whose midpoints are near at most two others, so that labels are unambiguous."""
        midpoints = self._segments[self._scene.members].mean(axis=1)
        is_near = np.linalg.norm(midpoints[:, None] - midpoints, axis=2) < 2 * LABEL_SIZE
        return self._scene.members[is_near.sum(axis=1) <= 3]

    def _can_fit_label(self, member: int, text: str) -> bool:
        return all(
            measure_text_width(line, LABEL_SIZE) + 10 < self._lengths[member] for line in text.splitlines()
        )

    def _label_nodes(self, panel: Panel, nodes: Indices) -> None:
        for node in nodes:
            text = escape_unprintable(self._scene.truss.nodes[node].id)
            panel.add_label(text, self._list_node_anchors(node), has_border=True)

    def _list_node_anchors(self, node: int) -> list[LabelAnchor]:
        point = self._view.points[node]
        radius = self._restraint_radius if node in self._scene.restraint_forces else self._node_radius
        return [(point + (radius + gap) * side, side) for gap in (1.5, 6, 11) for side in DIRECTIONS]

    def _label_member(self, panel: Panel, member: int, text: str, colour: str, side: int = 1) -> None:
        """Write `text` parallel to a member, never upside down. `side` 1 prefers above it, and −1 below."""
        start, end = sorted(self._segments[member], key=lambda point: tuple(point.round(3)))
        length = self._lengths[member]
        tangent = (end - start) / length if length > 1e-6 else np.array([1.0, 0.0])
        normal = side * np.array([-tangent[1], tangent[0]])
        offset = self._widths.get(member, style.REMOVED_WIDTH) / 2 + 1
        anchors = [
            (start + fraction * (end - start) + offset * direction, direction)
            for fraction in (0.5, 0.31, 0.69, 0.4, 0.6, 0.22, 0.78)
            for direction in (normal, -normal)
        ]
        panel.add_rotated_label(text, anchors, tangent, colour)


def _find_visible(points: Floats, nearness: Floats, segments: Floats | None = None) -> Indices:
    """Return the index of the point nearest the viewer in each set of `points` that coincide on the page.

    If `segments` is given, points coincide only if their segments have equal length and direction too.
    """
    if segments is not None:
        dx, dy = (segments[:, 1] - segments[:, 0]).T
        points = np.column_stack([points, np.abs(dx), np.abs(dy) * np.sign((dx * dy).round())])
    order = np.argsort(-nearness, kind="stable")
    # The offset keeps coordinates such as 2.5 away from a rounding boundary.
    return np.sort(order[np.unique((points[order] + 0.013).round(), axis=0, return_index=True)[1]])
