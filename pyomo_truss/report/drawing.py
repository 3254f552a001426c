"""Drawings of a problem, a design or an LP solution. Matplotlib is imported only when one is made."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from math import inf
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pyomo_truss.errors import ProblemError
from pyomo_truss.io.atomic import write_atomically
from pyomo_truss.mechanics.second_order import FIRST_ORDER_FACTOR
from pyomo_truss.problem.truss import Id, Truss
from pyomo_truss.report.quantities import has_responses, require_truss
from pyomo_truss.report.sketch.scene import Scene, create_scene
from pyomo_truss.report.sketch.view import PROJECTIONS
from pyomo_truss.result import Result

if TYPE_CHECKING:
    from pyomo_truss.report.sketch.figure import ReportFigure

FORMATS = ("svg", "png", "pdf")
MAX_CASE_PANELS = 3  # With more cases, their envelope is drawn instead.


def draw(
    subject: Any,
    *,
    areas: Mapping[Id, float] | None = None,
    load_cases: Iterable[Id] | None = None,
    overview: Iterable[str] | None = None,
    deformed: bool = False,
    labels: bool = False,
    forces: bool = False,
    view: tuple[float, float] | None = None,
    title: str | None = None,
) -> "ReportFigure":
    """Draw a ground structure, a design or an LP solution, and return the Matplotlib figure.

    The figure is not managed by pyplot, and is independent of the user's Matplotlib settings.

    Args:
        subject: A Truss, a Result from `result_of`, or a built or adopted model, whose variables are drawn
            at their current values.
        areas: For a Truss, the areas to draw, by member id.
        load_cases: The ids of the load cases, or of the combinations, that get a panel.
        overview: For a Result, the names of the panels to draw: "sections", "governs", "envelope", the
            modes "buckling" and "vibration", and the "plan" and "elevations" of a space truss. If `overview`
            and `load_cases` are None, the panels are chosen to suit the design.
        deformed: For a Result, add the deformed shape, magnified.
        labels: Write the ids of nodes and members.
        forces: Write each member's force in the panel of each case.
        view: For a space truss, the azimuth and the elevation of the viewpoint, in degrees. z points up.
        title: Replaces the name of the truss. "" leaves out the heading and its caption.

    Raises:
        ProblemError: The subject cannot be drawn, or an option does not apply to it.
    """
    from pyomo_truss.report.sketch.compose import compose_figure

    scene = create_scene(subject, areas)
    if deformed and not isinstance(subject, Result):
        raise ProblemError("Only a Result has a deformed shape. Pass pyomo_truss.result_of(results).")
    if overview is None and load_cases is None and isinstance(subject, Result) and not deformed:
        is_sway_sensitive = (subject.critical_load_factor or inf) < FIRST_ORDER_FACTOR
        modes = ["buckling"] if is_sway_sensitive else []
        panel_names = [*select_default_overview(subject), *modes, *select_projections(subject)]
        cases = [] if "envelope" in panel_names else _find_case_indices(scene.truss, None)
    else:
        panel_names = _validate_overview(overview or (), scene)
        cases = [] if panel_names and load_cases is None else _find_case_indices(scene.truss, load_cases)
    if title == "":
        scene = replace(scene, caption="")
    title = scene.truss.name if title is None else title
    return compose_figure(
        scene, panel_names, cases, title, view, labels=labels, forces=forces, deformed=deformed
    )


def select_default_overview(result: Result) -> list[str]:
    """Return the default overview panels: [] unless there are named sections, combinations or violations."""
    truss = result.truss
    if not (truss and has_responses(result) and (result.sections or truss.combinations or result.violations)):
        return []
    is_selected = {
        "sections": bool(result.sections),
        "governs": any(member.governs for member in result.members),
        "envelope": len(truss.cases) > MAX_CASE_PANELS,
    }
    return [name for name in is_selected if is_selected[name]]


def select_projections(result: Result) -> list[str]:
    """Return the names of the plan and elevation panels for the design of a space truss, or else []."""
    return ["plan", "elevations"] if has_responses(result) and len(require_truss(result).axes) == 3 else []


def save_drawing(subject: Any, path: str | PathLike[str], **options: Any) -> None:
    """Draw a Truss, a Result or a model, and write the drawing to a file.

    Args:
        subject: What to draw, as for `draw`.
        path: The file, which is replaced atomically. Its suffix, .svg, .png or .pdf, chooses the format.
        **options: The keywords of `draw`.
    """
    image_format = check_format(path)
    write_atomically(path, draw(subject, **options).to_bytes(image_format))


def check_format(path: str | PathLike[str]) -> str:
    """Return the image format that the suffix of `path` names. Raise ProblemError if it is unsupported."""
    image_format = Path(path).suffix.lower().removeprefix(".")
    if image_format not in FORMATS:
        raise ProblemError(f"{path}: the name of a drawing must end in .svg, .png or .pdf.")
    return image_format


def _validate_overview(overview: Iterable[str], scene: Scene) -> list[str]:
    from pyomo_truss.report.sketch.compose import PANELS

    names = [overview] if isinstance(overview, str) else list(overview)
    if any(name not in PANELS for name in names):
        raise ProblemError(f"`overview` must list some of {list(PANELS)}, but it is {overview!r}.")
    if names and not scene.governs:
        raise ProblemError("Only a Result with a design has an overview.")
    if len(scene.truss.axes) == 2 and PROJECTIONS.keys() & names:
        raise ProblemError("Only a space truss has a plan and elevations.")
    return names


def _find_case_indices(truss: Truss, load_cases: Iterable[Id] | None) -> list[int]:
    """Return the indices in `truss.cases` of the ids `load_cases`, or of all cases for None."""
    case_ids = [case.id for case in truss.cases]
    requested_ids = case_ids if load_cases is None else list(load_cases)
    if not requested_ids or any(id not in case_ids for id in requested_ids):
        raise ProblemError(f"`load_cases` must list some of the ids {case_ids}, but it is {load_cases!r}.")
    return [case_ids.index(id) for id in requested_ids]
