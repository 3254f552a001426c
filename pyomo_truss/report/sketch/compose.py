"""Select the panels of a drawing, and their size."""

from collections.abc import Sequence
from math import ceil, sqrt

import numpy as np

from pyomo_truss.errors import ProblemError
from pyomo_truss.limits.design import MECHANISM_SAMPLE_SIZE
from pyomo_truss.problem.truss import Truss
from pyomo_truss.report.formatting import escape_unprintable
from pyomo_truss.report.sketch.dimensions import draw_dimensions, format_overall_size
from pyomo_truss.report.sketch.figure import ReportFigure
from pyomo_truss.report.sketch.labels import MAX_ANNOTATED_MEMBERS, MAX_FITTED_LABELS
from pyomo_truss.report.sketch.layout import Row, create_slots, pack_rows
from pyomo_truss.report.sketch.modes import MODES
from pyomo_truss.report.sketch.overview import OVERVIEWS, create_size_overview, split_envelope_overview
from pyomo_truss.report.sketch.painter import Painter
from pyomo_truss.report.sketch.scene import Scene
from pyomo_truss.report.sketch.style import use_report_style
from pyomo_truss.report.sketch.view import PROJECTIONS, Angles, View, create_view

# Lengths are in points. A drawing of PAGE_WIDTH prints at about 80% on a portrait A4 sheet.
PAGE_WIDTH = 620.0
MIN_LABELLED_LENGTH = 60.0  # The length on the page that a member needs for its id.
MIN_MEDIAN_LENGTH = 46.0  # A labelled drawing is wider than PAGE_WIDTH only to reach this member length.
MIN_ENVELOPE_LENGTH = 90.0  # The median member length below which the envelope takes two panels.
MAX_GROWTH = 3.0  # The maximum factor by which a drawing is enlarged for its labels.
PROJECTION_BOX = (580.0, 780.0)  # The maximum size of a plan or an elevation.
MAX_MEDIAN_LENGTH = 100.0  # The limit on the median member length in a plan or an elevation, in points.
PANELS = (*OVERVIEWS, *MODES, *PROJECTIONS)


def compose_figure(
    scene: Scene,
    panel_names: Sequence[str],
    cases: Sequence[int],
    title: str,
    angles: Angles | None,
    *,
    labels: bool,
    forces: bool,
    deformed: bool,
) -> ReportFigure:
    """Draw the panels `panel_names`, a panel for each case index in `cases`, and one for any mechanism."""
    truss = scene.truss
    overviews = {name: OVERVIEWS[name](scene) for name in panel_names if name in OVERVIEWS}
    modes = [mode for name in panel_names if name in MODES for mode in MODES[name](scene).items()]
    projections = [PROJECTIONS[name] for name in dict.fromkeys(panel_names) if name in PROJECTIONS]
    has_mechanism = bool(scene.is_mechanism and (overviews or cases) and not scene.design.is_stable)
    panel_count = len(overviews) + len(cases) + len(modes) + has_mechanism
    if not (panel_count or projections):
        raise ProblemError(
            "The design has no such mode: it needs a youngs_modulus, and masses or compression."
        )
    is_plane = len(truss.axes) == 2
    # A mode shape of a space truss needs the same enlarged panel as a labelled drawing.
    is_detailed = forces or bool(overviews) or (bool(modes) and not is_plane)
    max_member_count = MAX_FITTED_LABELS if is_plane else MAX_ANNOTATED_MEMBERS
    has_labels = labels or (is_detailed and len(scene.members) <= max_member_count)
    column_count, view = _choose_layout(scene, max(panel_count, 1), has_labels, angles)
    painter = Painter(scene, view, labels, deformed)
    is_crowded = is_plane and has_labels and _measure_median_length(scene, view) < MIN_ENVELOPE_LENGTH
    with use_report_style(title + collect_user_text(truss)):
        figure = ReportFigure()
        for name, overview in overviews.items():
            # Short members have no space for both a tension and a compression.
            has_many_pairs = overview.categories.count("Both") > len(scene.members) / 4
            is_split = name == "envelope" and is_crowded and has_many_pairs
            for part in split_envelope_overview(scene, overview) if is_split else [overview]:
                painter.draw_overview(figure.add_panel(part.title), part)
        for case in cases:
            case_title = _format_case_title(scene, case, forces and painter.labels.can_label_members)
            painter.draw_case(figure.add_panel(case_title), case, forces)
        for mode_title, mode in modes:
            painter.draw_mode(figure.add_panel(mode_title), mode)
        if has_mechanism:
            mode_count = len(scene.design.mechanism_sample)
            count_text = (
                f"{MECHANISM_SAMPLE_SIZE} or more" if mode_count >= MECHANISM_SAMPLE_SIZE else mode_count
            )
            painter.draw_mechanism(figure.add_panel("Mechanism" + f", {count_text} modes" * (mode_count > 1)))
        captions = [scene.caption]
        if "sections" in panel_names or projections:
            painter.add_orientation_notes()
        is_sheet = False
        if is_plane:
            if "sections" in overviews or (scene.caption and (overviews or cases)):
                painter.labels.label_restraints(figure.panels[0])
            draw_dimensions(figure.panels[0], scene, view)
            slots = create_slots(figure.panels, column_count)
            rows = [slots[start : start + column_count] for start in range(0, len(slots), column_count)]
        else:
            groups = [create_slots(figure.panels, column_count)] if figure.panels else []
            for index, views in enumerate(projections):
                has_legend = index == 0 and "sections" not in panel_names
                groups.append(_draw_projections(figure, scene, views, labels, has_legend))
            if scene.caption:
                captions.append(format_overall_size(scene))
                is_sheet = len(figure.panels) > 1
            rows = pack_rows(groups)
        figure.arrange_panels(rows, escape_unprintable(title), captions, painter.legend, is_sheet)
    return figure


def collect_user_text(truss: Truss) -> str:
    """Return all ids that a drawing of `truss` can show, concatenated, for font selection."""
    ids = [*truss.node_index, *truss.member_index, *truss.section_index, *(case.id for case in truss.cases)]
    return "".join(map(str, ids))


def _draw_projections(
    figure: ReportFigure, scene: Scene, views: dict[str, Angles], labels: bool, has_legend: bool
) -> Row:
    """Draw and dimension a plan or elevations, each at its own scale, and return their slots."""
    truss = scene.truss
    overview = create_size_overview(scene)
    slots: Row = []
    for title, angles in views.items():
        max_scale = MAX_MEDIAN_LENGTH / float(np.median(truss.lengths[scene.members]))
        reduction = min(1, max_scale / create_view(truss, PROJECTION_BOX, angles).scale)
        view = create_view(truss, tuple(reduction * np.array(PROJECTION_BOX)), angles)
        panel = figure.add_panel(title)
        Painter(scene, view, labels).draw_projection(panel, overview)
        draw_dimensions(panel, scene, view)
        panel.legend = panel.legend if has_legend and not slots else []
        slots += create_slots([panel])
    return slots


def _choose_layout(
    scene: Scene, panel_count: int, has_labels: bool, angles: Angles | None
) -> tuple[int, View]:
    """Return the column count, and a view scaled so that a row of panels is about as wide as a page."""
    truss = scene.truss
    width, height = create_view(truss, (1, 1), angles).size
    if width > 2.2 * height:
        column_count = ceil(sqrt(panel_count / 8))
        box = (420.0, 200.0)
    else:
        column_count = panel_count if panel_count <= 3 else ceil(sqrt(panel_count))
        box = {1: (300.0, 260.0), 2: (220.0, 240.0)}.get(column_count, (170.0, 220.0))
    if len(truss.axes) == 3 and len(scene.members) > MAX_ANNOTATED_MEMBERS:
        # The members of a space truss occlude one another, so a large one needs larger panels.
        column_count = ceil(sqrt(panel_count / 4)) if width > height else column_count
        box = (PROJECTION_BOX[0], 500.0) if width > height else (PAGE_WIDTH / column_count, 780.0)
    view = create_view(truss, box, angles)
    if has_labels:
        min_length = view.scale * truss.lengths.min()
        required_growth = max(MIN_LABELLED_LENGTH / min_length, 1.5 if len(truss.axes) == 3 else 1.0)
        median_length = _measure_median_length(scene, view)
        allowed_growth = max(PAGE_WIDTH / max(view.size[0], 1.0), MIN_MEDIAN_LENGTH / median_length)
        growth = float(np.clip(min(required_growth, allowed_growth), 1, MAX_GROWTH))
        view = create_view(truss, (box[0] * growth, box[1] * growth), angles)
        column_count = int(np.clip((PAGE_WIDTH + 60) // max(view.size[0], 1.0), 1, column_count))
    return column_count, view


def _measure_median_length(scene: Scene, view: View) -> float:
    return view.scale * float(np.median(scene.truss.lengths[scene.drawn_members]))


def _format_case_title(scene: Scene, index: int, has_forces: bool) -> str:
    case = scene.truss.cases[index]
    title = f"{scene.truss.case_noun.capitalize()} {case.id}" + ", with self-weight" * any(case.gravity or ())
    for template, values in (("ΔT {}°", scene.truss.temperatures), ("strain {}", scene.truss.stated_strains)):
        if nonzero := [value for value in values[scene.drawn_members, index] if value]:
            extremes = dict.fromkeys(f"{value:+.4g}" for value in (min(nonzero), max(nonzero)))
            title += ", " + template.format(" to ".join(extremes))
    return escape_unprintable(title + scene.display.format_title(": forces", "force") * has_forces)
