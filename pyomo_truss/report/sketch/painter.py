"""Draw a scene on panels, with the same scales on each."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from pyomo_truss.limits.orientation import describe_orientation
from pyomo_truss.mechanics.arrays import Floats, Mask
from pyomo_truss.problem.restraints import find_supported_nodes
from pyomo_truss.problem.truss import Id
from pyomo_truss.report.formatting import (
    RELATIVE_NOISE,
    format_measure,
    format_significant,
)
from pyomo_truss.report.sketch import style
from pyomo_truss.report.sketch.labels import LabelPainter
from pyomo_truss.report.sketch.overview import Overview
from pyomo_truss.report.sketch.panel import Panel
from pyomo_truss.report.sketch.scene import Scene
from pyomo_truss.report.sketch.style import FOREGROUND, MEMBER, MUTED, lighten
from pyomo_truss.report.sketch.symbols import REACTION, SETTLEMENT, SymbolPainter
from pyomo_truss.report.sketch.view import View

MIN_MEMBER_WIDTH = 0.7
MAX_MODE_SUPPORTS = 24  # Above this count, a mode panel draws supports as circles, for speed.
MODE_AMPLITUDE = 1.6  # Relative to the amplitude of a mechanism.
DASHES = (0, (4, 2.5))
DOTS = (0, (1, 1.6))
SLACK_DASHES = (0, (6, 2, 1, 2))


class Painter:
    """Draws the members, supports and loads of one scene, and collects their legend entries."""

    def __init__(
        self, scene: Scene, view: View, show_ids: bool = False, deformed: bool = False, max_area: float = 0.0
    ) -> None:
        self.scene = scene
        self.view = view
        self._show_ids = show_ids
        truss = scene.truss
        self._segments = view.points[truss.ends]
        self._nodes = np.unique(scene.ends)
        # Members and symbols scale with the mesh size, so that they do not cover a fine mesh.
        mesh_size = float(np.quantile(truss.lengths, 0.05)) * view.scale
        self.max_member_width = float(np.clip(mesh_size / 8, 2.0, 7.0 if len(truss.axes) == 2 else 4.0))
        self._symbol_size = float(np.clip(mesh_size / 3, 5.0, 11.0))
        self._node_radius = 0.5 * self.max_member_width + 0.3
        self._restraint_size = 2 * self._node_radius + 3.5
        self._max_area = scene.areas.max(initial=max_area)
        self._widths = np.maximum(
            self.max_member_width * scene.areas / (self._max_area or 1), MIN_MEMBER_WIDTH
        )
        self._amplitude = float(np.clip(mesh_size / 4, 8.0, 20.0))
        self._magnification = self._choose_magnification() if deformed else 0.0
        self._legend: dict[str, Line2D] = {}
        widths = dict(zip(scene.members, self._widths, strict=True)) or dict.fromkeys(
            range(len(truss.members)), 0.7 * self.max_member_width
        )
        self.labels = LabelPainter(scene, view, widths, self._node_radius, self._restraint_size / 2)

    @property
    def legend(self) -> list[Line2D]:
        """The legend entries of everything drawn so far."""
        return sorted(self._legend.values(), key=lambda line: line.get_zorder())

    def draw_case(self, panel: Panel, case: int, show_forces: bool = False) -> None:
        """Draw the loads and the forces of the case at index `case`."""
        scene = self.scene
        self._draw_member_loads(panel, case)
        if scene.original_coordinates is None:
            self._draw_ground_structure(panel, is_prominent=len(scene.members) == 0)
        self._draw_original_shape(panel)
        is_slack = np.zeros(len(scene.members), bool) if scene.is_slack is None else scene.is_slack[:, case]
        self._draw_members(panel, self._choose_force_colours(case, is_slack), is_slack=is_slack)
        if self._max_area:
            self._add_legend_entry(3, scene.format_area(self._max_area), MEMBER, self.max_member_width)
        if self._magnification and scene.displacements is not None:
            motion = self._magnification * scene.displacements[:, :, case]
            self._draw_displaced(panel, motion, f"Deformed, × {format_significant(self._magnification, 2)}")
        max_load = np.linalg.norm(scene.loads, axis=1).max()
        symbols = self._draw_nodes(panel)
        load_labels = symbols.draw_loads(scene.loads[:, :, case], max_load)
        support_labels = [
            ("Reaction", REACTION, symbols.draw_reactions(case)),
            ("Settlement", SETTLEMENT, symbols.draw_settlements(case)),
        ]
        for text, anchors in load_labels:
            panel.add_label(text, anchors)
        for name, colour, arrow_labels in support_labels:
            for text, anchors in arrow_labels:
                panel.add_label(text, anchors, colour)
                self._add_legend_entry(8, name, colour, 1.4)
        labels = None
        if show_forces and scene.forces is not None:
            forces = scene.forces[:, case] * scene.display.convert_value(1, "force")
            labels = [format_significant(force, 3, 10 * np.abs(forces).max()) for force in forces]
            labels = ["slack" if slack else label for label, slack in zip(labels, is_slack, strict=True)]
        self.labels.label_design(panel, labels, self._show_ids)

    def draw_overview(self, panel: Panel, overview: Overview) -> None:
        self._draw_original_shape(panel)
        self._draw_categories(panel, overview, has_halos=True)
        self.labels.label_design(panel, overview.labels, overview.has_ids or self._show_ids)

    def add_orientation_notes(self) -> None:
        """Add a legend entry that explains each orientation in the names of the sections."""
        for orientation in sorted(filter(None, set(self.scene.orientations))):
            self._add_legend_entry(10, describe_orientation(orientation, self.scene.truss), "none", 0)

    def draw_projection(self, panel: Panel, overview: Overview) -> None:
        """Draw a plan or an elevation."""
        self._draw_categories(panel, overview, has_halos=False)
        self.labels.label_projection(panel, overview.labels, self._show_ids)

    def draw_mode(self, panel: Panel, mode: Floats) -> None:
        """Draw `mode`, of shape (node, axis), over the undeformed design."""
        ends = self.scene.ends
        distances = np.linalg.norm(mode, axis=1)
        points = self.view.displace_points(MODE_AMPLITUDE * self._compute_motion_scale(mode) * mode)
        panel.add_lines(self._segments[self.scene.members], lighten(style.UNLOADED), 0.9)
        is_support = find_supported_nodes(self.scene.truss)
        if is_support.sum() <= MAX_MODE_SUPPORTS:
            self._draw_supports(panel)
        else:
            panel.add_nodes(self.view.points[is_support], self._node_radius)
        # A member that moves further is darker, which distinguishes a local mode from a global one.
        shades = np.round(5 * distances[ends].max(axis=1) / distances[ends].max()) / 5
        for shade in np.unique(shades):
            colour = lighten(style.PURPLE, 0.7 * (1 - shade))
            panel.add_lines(points[ends[shades == shade]], colour, 1.0 + 0.6 * shade, capstyle="round")

    def draw_backdrop(self, panel: Panel) -> None:
        """Draw the ground structure with each node's largest load, as the background of an LP solution."""
        self._draw_ground_structure(panel)
        self._draw_nodes_with_largest_loads(panel)
        self.labels.label_design(panel, None, self._show_ids)

    def draw_alternative(self, panel: Panel, removed_ids: Sequence[Id]) -> None:
        """Draw the design and the members `removed_ids`, and label those and the changed members."""
        scene = self.scene
        removed = [scene.truss.member_index[id] for id in removed_ids]
        panel.add_lines(self._segments[removed], style.REMOVED, style.REMOVED_WIDTH, linestyle=DASHES)
        self._draw_members(panel, [MEMBER] * len(scene.members))
        self._draw_nodes_with_largest_loads(panel)
        self.labels.label_differences(panel, removed)

    def draw_mechanism(self, panel: Panel) -> None:
        motion = _combine_mechanisms(self.scene.design.mechanism_sample)
        self._draw_ground_structure(panel)
        self._draw_members(panel, [lighten(MUTED)] * len(self.scene.members))
        self._draw_nodes(panel)
        points = self._draw_displaced(panel, self._compute_motion_scale(motion) * motion, "Moves freely")
        for point in points[np.linalg.norm(points - self.view.points, axis=1) > 0.02 * self._amplitude]:
            panel.add_circle(point, 0.6 * self._node_radius, fill=FOREGROUND)

    def _draw_categories(self, panel: Panel, overview: Overview, has_halos: bool) -> None:
        """Draw the design in the colours of `overview`, and set the panel's legend."""
        self._draw_members(panel, [overview.colours[category] for category in overview.categories], has_halos)
        self._draw_nodes(panel)
        panel.legend = [
            _create_legend_entry(0, category, colour, 3)
            for category, colour in overview.colours.items()
            if category and category in overview.categories
        ]

    def _draw_original_shape(self, panel: Panel) -> None:
        """If nodes have moved, draw the design's members faintly at the original coordinates."""
        scene = self.scene
        if scene.original_coordinates is not None:
            points = self.view.displace_points(scene.original_coordinates - scene.truss.coordinates)
            colour = (FOREGROUND, 0.35)
            panel.add_lines(points[scene.ends], colour, 0.6, is_background=True, linestyle="--")
            self._add_legend_entry(5, "Before the nodes moved", colour, 0.8, "--")

    def _draw_ground_structure(self, panel: Panel, is_prominent: bool = False) -> None:
        unused = np.delete(self._segments, self.scene.members, axis=0)
        has_design = len(self.scene.members) > 0
        # The opacity falls with the line count, so that a dense ground structure stays in the background.
        opacity = np.clip((60 / max(len(unused), 1)) ** 0.35, 0.25, 1.0) * (0.5 if is_prominent else 0.2)
        width = 0.8 if is_prominent else 0.5
        panel.add_lines(unused, (FOREGROUND, opacity), width, is_background=has_design or not self._show_ids)
        if len(unused):
            self._add_legend_entry(
                5, "Not used" if has_design else "Candidate", (FOREGROUND, max(opacity, 0.25)), 0.8
            )

    def _choose_force_colours(self, case: int, is_slack: Mask) -> list[str]:
        """Return each member's colour by the sign of its force in `case`, and add those to the legend."""
        if self.scene.forces is None:
            return [MEMBER] * len(self.scene.members)
        forces = self.scene.forces[:, case]
        noise = 10 * RELATIVE_NOISE * np.abs(forces).max()
        categories = np.select([forces > noise, forces < -noise], [0, 1], 2)
        # Members are lighter under a deformed shape, so that its dashed lines stay visible.
        palette = [
            lighten(colour) if self._magnification else colour
            for colour in (style.TENSION, style.COMPRESSION, style.UNLOADED)
        ]
        for category in set(categories[~is_slack].tolist()):
            name = ("Tension", "Compression", "No force")[category]
            self._add_legend_entry(category, name, palette[category], 3)
        return [palette[category] for category in categories]

    def _draw_member_loads(self, panel: Panel, case: int) -> None:
        """Highlight the members that have a temperature change or an initial strain in `case`."""
        truss = self.scene.truss
        members = self.scene.drawn_members
        temperatures = truss.temperatures[members, case]
        # The highlight of a strain is wider, so that it shows around that of a temperature.
        for name, colour, is_loaded, margin in (
            (
                "Initial strain",
                style.STRAINED,
                truss.stated_strains[members, case] != 0,
                6 + 4 * temperatures.any(),
            ),
            ("Heated", style.HEATED, temperatures > 0, 6),
            ("Cooled", style.COOLED, temperatures < 0, 6),
        ):
            if is_loaded.any():
                segments = self._segments[members[is_loaded]]
                panel.add_lines(segments, colour, self.max_member_width + margin, True, capstyle="round")
                self._add_legend_entry(7, name, colour, 7)

    def _draw_members(
        self, panel: Panel, colours: list[str], has_halos: bool = True, is_slack: Mask | None = None
    ) -> None:
        """Draw the design's members. In a space truss, a white halo shows which member is in front."""
        scene = self.scene
        self._draw_highlight(panel, "Fails", scene.failing_ids, style.FAILING)
        self._draw_highlight(panel, "Changed", scene.changed_ids, style.CHANGED)
        segments = self._segments[scene.members]
        has_area = scene.areas > 0
        if not has_area.all():
            panel.add_lines(segments[~has_area], MUTED, 1.0, linestyle=DOTS)
            self._add_legend_entry(4, "Zero area", MUTED, 1.0, DOTS)
        is_solid = has_area
        if is_slack is not None and is_slack.any():
            panel.add_lines(segments[is_slack], MUTED, 0.9, linestyle=SLACK_DASHES)
            self._add_legend_entry(2, "Slack", MUTED, 0.9, SLACK_DASHES)
            is_solid = has_area & ~is_slack
        # Draw from back to front, and at equal depth from thick to thin, so that no member is hidden.
        order = np.lexsort((-scene.areas, self.view.nearness[scene.ends].sum(axis=1)))
        strokes = []
        for index in order[is_solid[order]]:
            if has_halos and len(scene.truss.axes) == 3:
                halo = np.array([[0.8, 0.2], [0.2, 0.8]]) @ segments[index]  # the middle 60% of the member
                strokes.append((halo, "white", self._widths[index] + 2))
            strokes.append((segments[index], colours[index], self._widths[index]))
        if strokes:
            panel.add_members(*zip(*strokes, strict=True))

    def _draw_highlight(self, panel: Panel, name: str, ids: frozenset[Id], colour: str) -> None:
        if ids:
            segments = self._segments[sorted(self.scene.truss.member_index[id] for id in ids)]
            panel.add_lines(segments, colour, self.max_member_width + 6, is_background=True, capstyle="round")
            self._add_legend_entry(7, name, colour, 7)

    def _draw_displaced(self, panel: Panel, motion: Floats, name: str) -> Floats:
        """Draw the members displaced by `motion` as dashed lines, and return the displaced page points."""
        points = self.view.displace_points(motion)
        segments = points[self.scene.ends]
        has_moved = np.abs(segments - self._segments[self.scene.members]).max(axis=(1, 2)) > 0.05
        panel.add_lines(segments[has_moved], FOREGROUND, 0.9, linestyle=DASHES)
        self._add_legend_entry(6, name, FOREGROUND, 0.9, DASHES)
        return points

    def _draw_supports(self, panel: Panel) -> SymbolPainter:
        """Draw the supports, and return the painter, whose load arrows avoid the supports' sides."""
        symbols = SymbolPainter(panel, self.scene, self.view, self._node_radius)
        symbols.draw_supports(self._symbol_size)
        if len(self.scene.truss.axes) == 3:
            symbols.draw_axes()
        return symbols

    def _draw_restraints(self, panel: Panel) -> None:
        """Draw a square around each node that must be restrained out of the plane."""
        forces = self.scene.restraint_forces
        if not forces:
            return
        marker: dict[str, Any] = {
            "marker": "s",
            "markersize": self._restraint_size,
            "markerfacecolor": lighten(style.RESTRAINT, 0.7),
            "color": style.RESTRAINT,
        }
        panel.add_markers(self.view.points[list(forces)], marker)
        name = "Restrain out of plane"
        if max_force := max(force or 0.0 for force in forces.values()):
            name += f", for up to {format_measure(max_force, self.scene.display, 'force', 3)}"
        self._legend[name] = Line2D([], [], label=name, linestyle="none", zorder=9, **marker)

    def _draw_nodes(self, panel: Panel) -> SymbolPainter:
        """Draw the nodes on top of their supports, and return the result of `_draw_supports`."""
        symbols = self._draw_supports(panel)
        self._draw_restraints(panel)
        if len(self._nodes):
            panel.add_nodes(self.view.points[self._nodes], self._node_radius)
        else:
            panel.add_nodes(self.view.points, 0.6 * self._node_radius)
        return symbols

    def _draw_nodes_with_largest_loads(self, panel: Panel) -> None:
        magnitudes = np.linalg.norm(self.scene.loads, axis=1)
        loads = self.scene.loads[np.arange(len(magnitudes)), :, magnitudes.argmax(axis=1)]
        self._draw_nodes(panel).draw_loads(loads, magnitudes.max())

    def _compute_motion_scale(self, motion: Floats) -> float:
        """Return the factor that gives `motion`, of shape (node, axis, ...), the standard page amplitude."""
        return self._amplitude / self.view.scale / np.linalg.norm(motion, axis=1).max()

    def _choose_magnification(self) -> float:
        """Return 1, 2 or 5 times a power of ten that makes the displacements visible, or 0 without any."""
        displacements = self.scene.displacements
        if displacements is None or not displacements.any():
            return 0.0
        target = 1.5 * self._compute_motion_scale(displacements)
        power = 10 ** np.floor(np.log10(target))
        return float(max(step * power for step in (1, 2, 5) if step == 1 or step * power <= target))

    def _add_legend_entry(self, rank: int, name: str, colour: Any, width: float, dashes: Any = "-") -> None:
        self._legend[name] = _create_legend_entry(rank, name, colour, width, dashes)


def _create_legend_entry(rank: int, name: str, colour: Any, width: float, dashes: Any = "-") -> Line2D:
    return Line2D([], [], label=name, color=colour, lw=width, ls=dashes, zorder=rank, solid_capstyle="butt")


def _combine_mechanisms(modes: Floats) -> Floats:
    """Sample 100 random combinations of `modes`, and return the one that moves the nodes most evenly."""
    combinations = np.tensordot(np.random.default_rng(0).normal(size=(100, len(modes))), modes, axes=1)
    distances = np.linalg.norm(combinations, axis=2)
    return combinations[np.argmax(np.sqrt(distances / distances.max(axis=1, keepdims=True)).sum(axis=1))]
