"""Draw the alternatives of a result, with common scales of length and of area."""

from collections.abc import Sequence
from dataclasses import replace

from pyomo_truss.report.alternatives import compare_members
from pyomo_truss.report.quantities import require_truss
from pyomo_truss.report.sketch.compose import collect_user_text
from pyomo_truss.report.sketch.figure import ReportFigure
from pyomo_truss.report.sketch.painter import Painter
from pyomo_truss.report.sketch.scene import create_scene
from pyomo_truss.report.sketch.style import use_report_style
from pyomo_truss.report.sketch.view import create_view
from pyomo_truss.result import Result


def draw_alternatives(alternatives: Sequence[Result]) -> list[ReportFigure]:
    """Return a figure of the same size for each of `alternatives`, with its differences from the first."""
    best = alternatives[0]
    truss = require_truss(best)
    width, height = create_view(truss, (1, 1)).size
    view = create_view(truss, (290, 220) if width > 1.8 * height else (150, 220))
    max_area = max((member.area for result in alternatives for member in result.members), default=0.0)
    figures = [ReportFigure() for _ in alternatives]
    with use_report_style(collect_user_text(truss)):
        for alternative, figure in zip(alternatives, figures, strict=True):
            differences = compare_members(alternative, best)
            scene = replace(
                create_scene(alternative), changed_ids=frozenset(differences.added), restraint_forces={}
            )
            Painter(scene, view, max_area=max_area).draw_alternative(figure.add_panel(), differences.removed)
        for figure in figures:
            figure.crop_to_panel(figure.panels[0], [other.panels[0] for other in figures])
    return figures
