"""The report: one self-contained HTML file. Matplotlib and Jinja are imported only to render one."""

from bisect import bisect_right
from itertools import accumulate
from os import PathLike
from typing import TYPE_CHECKING, Any

from pyomo_truss import __version__
from pyomo_truss.io.atomic import write_atomically
from pyomo_truss.problem.truss import Id, Truss
from pyomo_truss.report import tables
from pyomo_truss.report.alternatives import tabulate_alternatives
from pyomo_truss.report.design_basis import DesignBasis
from pyomo_truss.report.drawing import MAX_CASE_PANELS, draw, select_default_overview, select_projections
from pyomo_truss.report.html import MAX_IMAGE_BYTES, load_template, to_data_url
from pyomo_truss.report.lateral import describe_restraints
from pyomo_truss.report.noise import without_noise
from pyomo_truss.report.quantities import format_violations, get_display, has_responses
from pyomo_truss.report.sketch.view import create_view
from pyomo_truss.report.statements import describe_checks, describe_omissions
from pyomo_truss.report.text_table import to_text_table
from pyomo_truss.report.verdict import format_key_values
from pyomo_truss.result import Result

if TYPE_CHECKING:
    from pyomo_truss.report.sketch.figure import ReportFigure

RECORDED_TREE_NODES = 500  # A larger tree is too large to browse.

MAX_PAGE_BYTES = 4_900_000
MAX_ROWS = 2000
MAX_LP_AREAS = 100_000  # The total number of member areas in the embedded tree nodes.
MAX_LABELLED_MEMBERS = {2: 80, 3: 40}  # by the number of axes
MAX_PANELS = 6
MAX_PANEL_BYTES = 200_000
# Limits on the totals over the images of single cases.
MAX_TOTAL_CASE_BYTES = 2_000_000
MAX_TOTAL_CASE_MEMBERS = 5000
MAX_DRAWN_ALTERNATIVES = 12
MAX_TOTAL_ALTERNATIVE_BYTES = 500_000

EmbeddedImage = tuple[str, int]  # a data URL, and the width in CSS pixels


def save_report(result: Result, path: str | PathLike[str]) -> None:
    """Write the report of a result, as one HTML file that works offline and stays under 5 MB.

    The report has the status, drawings, design basis, member checks, deflections and reactions.
    For a solve it also has any alternatives, the history of the bounds, and the search tree if `record_tree`
    was set.

    Args:
        result: From `result_of` or `analyse`. A result from `load_result` has no truss to draw.
        path: The file, which is replaced atomically.
    """
    from pyomo_truss.report.chart import plot_bounds
    from pyomo_truss.report.tree import OUTCOMES, TreeDiagram

    template = load_template("report.html")
    result = without_noise(result)
    display = get_display(result)
    chart = plot_bounds(result)
    diagram = TreeDiagram(result.truss) if result.tree and result.truss else None
    content = {
        "result": result,
        "version": __version__,
        "display": display,
        "violations": format_violations(result),
        "key_values": format_key_values(result),
        "restraints": describe_restraints(result),
        "alternatives": to_text_table(tabulate_alternatives(result), display),
        "basis": _format_basis(result) if result.truss and result.members else None,
        "members": to_text_table(tables.tabulate_members(result), display),
        "bill": to_text_table(tables.tabulate_bill(result), display),
        "deflections": to_text_table(tables.tabulate_deflections(result), display),
        "reactions": to_text_table(tables.tabulate_reactions(result), display),
        "unfactored_reactions": to_text_table(tables.tabulate_unfactored_reactions(result), display),
        "slack_members": to_text_table(tables.tabulate_slack_members(result), display),
        "support_reactions": to_text_table(tables.tabulate_support_reactions(result), display),
        "outcomes": OUTCOMES,
        "chart": to_data_url(chart) if chart else None,
        "backdrop": to_data_url(diagram.backdrop) if diagram else None,
        "drawings": _draw_images(result, result.truss) if result.truss else None,
    }
    # The images have a bounded size. The tables and the tree are halved until the page fits.
    max_rows = MAX_ROWS
    node_count = bisect_right(list(accumulate(len(node.areas) for node in result.tree)), MAX_LP_AREAS)
    while True:
        tree = diagram.to_json_data(result.tree[:node_count]) if diagram and node_count else None
        page = template.render(content, max_rows=max_rows, tree=tree).encode()
        if len(page) <= MAX_PAGE_BYTES or max_rows == node_count == 0:
            break
        bytes_without_tree = len(template.render(content, max_rows=max_rows, tree=None).encode())
        if max_rows and (bytes_without_tree > 0.8 * MAX_PAGE_BYTES or not node_count):
            max_rows //= 2
        else:
            node_count //= 2
    write_atomically(path, page)


def _format_basis(result: Result) -> dict[str, Any]:
    basis = DesignBasis(result)
    columns_by_name = {
        "materials": basis.tabulate_materials(),
        "sections": basis.tabulate_sections(),
        "nodes": basis.tabulate_nodes(),
        "loads": basis.tabulate_loads(),
        "deformations": basis.tabulate_imposed_deformations(),
        "combinations": basis.tabulate_combinations(),
        "checks": basis.tabulate_checks(),
        "changes": tables.tabulate_changes(result),
    }
    return {
        **{name: to_text_table(columns, get_display(result)) for name, columns in columns_by_name.items()},
        "statements": describe_checks(basis),
        "omissions": describe_omissions(result),
    }


def _draw_images(result: Result, truss: Truss) -> dict[str, Any]:
    """Return the images by their role in the page. With many cases, add an envelope and per-case images."""
    overview = select_default_overview(result)
    is_analysed = has_responses(result)
    has_labels = len(result.members or truss.members) <= MAX_LABELLED_MEMBERS[len(truss.axes)]
    has_many_cases = len(truss.cases) > MAX_CASE_PANELS and is_analysed
    if has_many_cases and "envelope" not in overview:
        overview.append("envelope")
    case_ids = [] if has_many_cases else [case.id for case in truss.cases[:MAX_PANELS]]
    width, height = create_view(truss, (1, 1)).size
    is_wide = bool(len(truss.axes) == 3 and is_analysed and width > height)

    # The ids have their own image, so that the others have space for their values.
    design_options: list[dict[str, Any]] = [
        *({"overview": [name]} for name in overview[:1] + ["ids"] * bool(overview and has_labels)),
        *({"overview": [name], "labels": True} for name in select_projections(result)),
        *({"overview": names} for names in _group_panels(overview[1:], is_wide)),
        *(
            {"load_cases": ids, "labels": has_labels and not overview, "forces": bool(overview)}
            for ids in _group_panels(case_ids, is_wide)
        ),
    ]
    design_options[0]["title"] = truss.name
    design_bytes = MAX_PANEL_BYTES if overview else MAX_IMAGE_BYTES
    has_mode = {"buckling": result.critical_load_factor, "vibration": result.stable and result.frequencies}
    service_case_ids = [case.id for case in truss.cases if "deflection" in case.checks] or [truss.cases[0].id]
    by_case = _draw_each_case(result, truss) if has_many_cases else {}
    return {
        "design": [_draw_image(result, design_bytes, **options) for options in design_options],
        "deformed": (
            _draw_image(result, MAX_IMAGE_BYTES, load_cases=service_case_ids[:MAX_PANELS], deformed=True)
            if is_analysed
            else None
        ),
        "modes": [
            _draw_image(result, MAX_PANEL_BYTES, overview=[name])
            for name in has_mode
            if has_mode[name] and is_analysed
        ],
        "alternatives": _draw_alternatives(result) if len(result.alternatives) > 1 else [],
        "by_case": by_case,
        "case_count": len(case_ids or by_case),
    }


def _draw_image(result: Result, max_bytes: int, **options: Any) -> EmbeddedImage:
    """Draw `result` with the `options` of `draw`. The CSS width does not depend on the resolution."""
    return _embed_figure(draw(result, **{"title": "", **options}), max_bytes)


def _draw_alternatives(result: Result) -> list[EmbeddedImage]:
    from pyomo_truss.report.sketch.alternatives import draw_alternatives

    figures = draw_alternatives(result.alternatives[:MAX_DRAWN_ALTERNATIVES])
    return [_embed_figure(figure, MAX_TOTAL_ALTERNATIVE_BYTES // len(figures)) for figure in figures]


def _embed_figure(figure: "ReportFigure", max_bytes: int) -> EmbeddedImage:
    return to_data_url(figure, max_bytes), round(96 * figure.get_figwidth())  # CSS has 96 pixels per inch.


def _group_panels(panels: list[Any], is_wide: bool) -> list[list[Any]]:
    """Group `panels` into images: one image per panel if `is_wide`, and otherwise a single image."""
    return [[panel] for panel in panels] if is_wide else [panels] if panels else []


def _draw_each_case(result: Result, truss: Truss) -> dict[Id, EmbeddedImage]:
    """Return an image with the forces by case id, for as many cases as the limits on size allow."""
    images: dict[Id, EmbeddedImage] = {}
    for case in truss.cases:
        is_full = (
            len(images) * len(result.members) > MAX_TOTAL_CASE_MEMBERS
            or sum(len(url) for url, _ in images.values()) > MAX_TOTAL_CASE_BYTES
        )
        if is_full and len(images) >= MAX_PANELS:
            break
        images[case.id] = _draw_image(result, MAX_PANEL_BYTES, load_cases=[case.id], forces=True)
    return images
