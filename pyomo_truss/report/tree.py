"""The search tree as the report's script reads it, and the backdrop on which it draws LP solutions."""

from collections.abc import Sequence
from typing import Any

from pyomo_truss.problem.truss import Truss
from pyomo_truss.report.formatting import escape_unprintable, format_significant
from pyomo_truss.report.sketch.compose import collect_user_text
from pyomo_truss.report.sketch.figure import ReportFigure
from pyomo_truss.report.sketch.painter import Painter
from pyomo_truss.report.sketch.scene import create_scene
from pyomo_truss.report.sketch.style import use_report_style
from pyomo_truss.report.sketch.view import create_view
from pyomo_truss.result import TreeNode

# Branching decisions name members, so the backdrop has their ids up to this member count.
MAX_LABELLED_MEMBERS = 80

# The title and the explanation of each `TreeNode.outcome`.
OUTCOMES = {
    "branched": ("Branched", "Its LP solution did not close it, so it was branched on."),
    "design": ("Closed with a design", "A design was found here, and the node needs no more search."),
    "bound": ("Closed by its bound", "Its bound shows that it cannot improve on the best design."),
    "infeasible": ("Closed as infeasible", "No design meets the constraints and its decisions."),
    "unresolved": (
        "Left unresolved",
        "It was neither closed nor branched on, so it counts in the final bound.",
    ),
}


class TreeDiagram:
    """The ground structure as a `backdrop` figure, and the data to draw each node's LP solution on it."""

    def __init__(self, truss: Truss) -> None:
        self._truss = truss
        width, height = create_view(truss, (1, 1)).size
        box = (330, 280) if len(truss.members) <= 20 else (660, 280) if width > 1.8 * height else (400, 380)
        has_labels = len(truss.members) <= MAX_LABELLED_MEMBERS
        self._painter = Painter(create_scene(truss), create_view(truss, box), has_labels)
        with use_report_style(collect_user_text(truss)):
            self.backdrop = ReportFigure()
            panel = self.backdrop.add_panel()
            self._painter.draw_backdrop(panel)
            self._extent = self.backdrop.crop_to_panel(panel)

    def to_json_data(self, nodes: Sequence[TreeNode]) -> dict[str, Any]:
        """Return the data for tree.js. A member is [id, x1, y1, x2, y2], and "areas" has member indices."""
        truss = self._truss
        lower, upper = self._extent
        points = (self._painter.view.points - [lower[0], upper[1]]) * [1, -1]  # In SVG, y points down.
        member_ids = dict.fromkeys(id for node in nodes for id in node.areas)
        indices = {id: index for index, id in enumerate(member_ids)}
        return {
            "size": (upper - lower).round(2).tolist(),
            "maxMemberWidth": self._painter.max_member_width,
            "outcomes": OUTCOMES,
            "members": [
                [
                    escape_unprintable(id),
                    *points[truss.ends[truss.member_index[id]]].round(1).ravel().tolist(),
                ]
                for id in member_ids
            ],
            "nodes": [
                {
                    "id": node.id,
                    "parent": node.parent,
                    "decision": escape_unprintable(node.decision),
                    "bound": format_significant(node.bound),
                    "outcome": node.outcome,
                    "areas": [[indices[id], float(f"{area:.4g}")] for id, area in node.areas.items()],
                }
                for node in nodes
            ],
        }
