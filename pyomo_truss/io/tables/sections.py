"""Convert a section table to sections. It may be a manufacturer's, with inertias about several axes."""

import math
import re
from itertools import takewhile
from typing import Any

from pyomo_truss.errors import ProblemError
from pyomo_truss.io.parsing import Entry
from pyomo_truss.io.tables.columns import INERTIA_TITLE, OTHER_PROPERTY_TITLE, SECTION_AXES
from pyomo_truss.io.tables.header import UNKNOWN_PREFIX
from pyomo_truss.io.tables.numbers import NumberWithUnit, get_number
from pyomo_truss.io.tables.rows import InputTable, TableRow
from pyomo_truss.io.tables.units import compute_scale
from pyomo_truss.io.text import report_finding, warn
from pyomo_truss.problem.checks.spelling import normalise_id
from pyomo_truss.problem.formatting import format_ids, format_value
from pyomo_truss.problem.keys import Dimension, get_keys
from pyomo_truss.problem.truss import Id, Section
from pyomo_truss.problem.tubes import create_tube
from pyomo_truss.problem.units import AREA, INERTIA, LENGTH, SI, convert_quantity

# The range of I/A², or r²/A, of real sections: from a 40:1 flat bar to a deep beam about its major axis.
_MIN_SHAPE_FACTOR, _MAX_SHAPE_FACTOR = 2e-3, 100
# A tabulated radius r is rounded, so A·r² replaces a tabulated inertia I only if A·r²/I is below this ratio.
_RADIUS_OVERRIDE_RATIO = 0.9
_NAME_COLUMNS = ("designation", "id", "name", "size", "row")
_ANGLE_NAME = re.compile(
    r"(L|∠|[EU]A|RSA|ISA|UKA|CA[EI]|LN?P|L[SRU]|(\w*equal )?angle|winkel)[\s_-]*\d.*"
    r"|.*\d ?([EU]A|L|RSA|UKA|angle)",
    re.IGNORECASE,
)
# Groups: the first leg, the optional second leg, and the thickness.
_ANGLE_SIZE = re.compile(r"(\d+) ?[x×*] ?(?:(\d+) ?[x×*] ?)?(\d+(?:\.\d+)?)", re.IGNORECASE)


def create_section_entries(table: InputTable, references: str) -> list[Entry | str]:
    """Return the sections. A row with only a name is a tube.

    `references` is the concatenated text of the members' lists of sections.
    """
    _remove_torsion_constant(table)
    table.set_column("id", _select_ids(table, normalise_id(references)))
    _check_unread_columns(table)
    for axis in SECTION_AXES:
        if (column := f"i_{axis}") in table.columns and f"I_{axis}" not in table.columns:
            table.rename_columns({column: f"r_{axis}" if _is_radius_column(table, column) else f"I_{axis}"})
    entries = [
        {key: value for key, value in row.to_entry(get_keys(Section)).items() if value is not None}
        | _compute_inertias(row)
        for row in table.rows
    ]
    return [entry if len(entry) > 1 else str(entry["id"]) for entry in entries]


def check_areas(table: InputTable) -> None:
    """Reject a table that has unknown columns but no areas, unless it lists tubes by name."""
    if not {"area", "axial_area"} & set(table.columns) and _get_unknown_titles(table):
        for section_id in _select_ids(table, ""):
            try:
                create_tube(str(section_id), SI)
            except ValueError:
                raise ProblemError(f"{table.location}: the column area is missing") from None


def _get_unknown_titles(table: InputTable) -> list[str]:
    return [name.removeprefix(UNKNOWN_PREFIX) for name in table.columns if name.startswith(UNKNOWN_PREFIX)]


def _select_ids(table: InputTable, references: str) -> list[Id]:
    """Return the column of unique names that best matches `references`, or row numbers if there is none."""

    def rank_column(column: str) -> tuple[bool, int]:
        names = {row.values[column] for row in table.rows if column in row.values}
        matches = [name for name in map(normalise_id, names) if name in references]
        return len(names) == len(table.rows), sum(map(len, matches))

    if not (columns := [column for column in _NAME_COLUMNS if column in table.columns]):
        return list(range(1, len(table.rows) + 1))
    table.require_columns(column := max(columns, key=rank_column))
    return [row.values[column] for row in table.rows]


def _remove_torsion_constant(table: InputTable) -> None:
    """Drop Ix if x is the member's own axis, as the title Ax or the values beside Iy and Iz show."""
    if is_axial := "axial_area" in table.columns and "area" not in table.columns:
        table.rename_columns({"axial_area": "area"})
    inertias = {
        row.location: [_to_si(row.values[f"I_{axis}"]) for axis in "xyz"]
        for row in table.rows
        if all(row.values.get(f"I_{axis}") for axis in "xyz")
    }
    # Suppose that Ix is a bending inertia, so that Iy or Iz is something else. A torsion constant is at most
    # 4·Ix. A polar or a principal inertia gives |Iy − Iz| ≤ Ix, here with a 5% margin for rounding.
    is_torsion = any(4 * x < min(y, z) and abs(y - z) > x + 0.05 * y for x, y, z in inertias.values())
    if is_torsion or (is_axial and inertias):
        table.rename_columns({"I_x": "torsion_constant", "i_x": "polar_radius"})
    elif locations := [location for location, (x, y, z) in inertias.items() if x < min(y, z)]:
        report_finding(
            "unread-inertia",
            f"{locations[0]}: Ix is below Iy and Iz, so it may be the torsion constant. "
            "Title it It if it is, and otherwise I_min.",
        )


def _check_unread_columns(table: InputTable) -> None:
    """Report unread columns that may hold a lower inertia, unless a non-blank column is the minimum."""
    titles = [
        title
        # The AISC database repeats every column in metric units, from a second title A onwards.
        for title in takewhile(lambda title: title != "A", _get_unknown_titles(table))
        if INERTIA_TITLE.search(title) and not OTHER_PROPERTY_TITLE.search(title)
    ]
    if titles and not any({"inertia", "I_min", "I_v"} & row.values.keys() for row in table.rows):
        report_finding(
            "unread-inertia",
            f"{table.location}: the {format_ids('column', titles)} may hold the least inertia, but cannot be "
            "read. Title the least inertia I_min, or the least radius of gyration r_min.",
        )


def _is_radius_column(table: InputTable, column: str) -> bool:
    """Return True if a `column` such as i_min holds radii of gyration, as in Europe, and not inertias."""
    rows = [row for row in table.rows if row.values.get(column) and row.values.get("area")]
    if not rows:
        return False
    if isinstance(first_value := rows[0].values[column], NumberWithUnit):
        return bool(first_value.number and compute_scale(first_value.unit, LENGTH, SI))
    pairs = [(get_number(row.values[column]), get_number(row.values["area"])) for row in rows]
    # Test the shape factor under each reading: power 1 tests value²/A, and power 2 tests value/A².
    fits_radius, fits_inertia = (
        all(
            _MIN_SHAPE_FACTOR * area**power < value ** (3 - power) < _MAX_SHAPE_FACTOR * area**power
            for value, area in pairs
        )
        for power in (1, 2)
    )
    if fits_radius == fits_inertia:
        raise rows[0].create_error(
            "a title with a small i could mean a radius of gyration or an inertia: "
            "title it r_min or inertia, or give its unit"
        )
    if fits_radius:
        warn(f"The column with a small i in {table.location} was read as a radius of gyration.")
    return fits_radius


def _compute_inertias(row: TableRow) -> Entry:
    """Return the keys `inertia` and `major_inertia` from the per-axis columns, unless `inertia` is stated."""
    inertias, radii = (
        {axis: value for axis in SECTION_AXES for p in prefixes if (value := row.values.get(f"{p}_{axis}"))}
        for prefixes in ("I", "ir")
    )
    if row.values.get("inertia") or not (inertias or radii):
        return {}
    radius_inertias = {axis: i for axis, radius in radii.items() if (i := _convert_radius(row, radius))}
    candidates = list((inertias or radius_inertias).values())
    if has_product := row.values.get("product") and len(inertias) == 2:
        candidates.append(_compute_min_principal_inertia(row, *candidates))
    if not candidates:
        raise row.create_error("a radius of gyration needs an area, and a unit for both or for neither")
    if len({isinstance(value, NumberWithUnit) for value in candidates}) > 1:
        raise row.create_error("give a unit for every inertia, or for none")
    candidates.sort(key=_to_si)
    # Unitless columns may mix units, such as cm² and mm. A·r²/I below 0.02 is ignored as such a mismatch.
    lower_inertias = {
        axis: inertia
        for axis, inertia in radius_inertias.items()
        if type(inertia) is type(candidates[0])
        and 0.02 * _to_si(candidates[0]) < _to_si(inertia) < _RADIUS_OVERRIDE_RATIO * _to_si(candidates[0])
    }
    entry = {"inertia": min([candidates[0], *lower_inertias.values()], key=_to_si)}
    if angle := _find_angle_name(row):
        if not has_product and not _has_weak_axis(angle, (inertias or radius_inertias) | lower_inertias):
            report_finding(
                "angle-without-weak-axis",
                f"{row.location}: the angle {format_value(angle)} has no inertia about its weak principal "
                "axis, so its buckling resistance would be too high. Add a column I_min or r_min.",
            )
    elif inertias.keys() == set("xyz"):
        candidates.pop()  # One of the three is not a bending inertia, and it may be the largest.
    if len(candidates) > 1 and not row.values.get("major_inertia"):
        entry["major_inertia"] = candidates[-1]
    return entry


def _find_angle_name(row: TableRow) -> str | None:
    """Return the row's name if it has an angle's prefix, or only dimensions that give an angle's area."""
    area = get_number(row.values.get("area") or 0)
    for name in (str(row.values[column]) for column in _NAME_COLUMNS if column in row.values):
        if _ANGLE_NAME.fullmatch(name):
            return name
        if match := _ANGLE_SIZE.fullmatch(name):
            thickness = float(match[3])
            angle_area = thickness * (int(match[1]) + int(match[2] or match[1]) - thickness)
            # The dimensions are in mm, and the area may be in mm², cm² or m².
            if any(math.isclose(area * scale, angle_area, rel_tol=0.1) for scale in (1, 1e2, 1e6)):
                return name
    return None


def _has_weak_axis(name: str, inertias: Entry) -> bool:
    """Return True if the `inertias` of the angle `name`, by axis, must include its weak principal axis."""
    values = [_to_si(inertia) for axis, inertia in inertias.items() if axis != "u"]
    # Equal legs have equal inertias about the leg axes, so a much smaller value is about a principal axis.
    has_equal_legs = (match := _ANGLE_SIZE.search(name)) and match[1] == match[2]
    has_principal_pair = has_equal_legs and values and min(values) < 0.5 * max(values)
    return bool({"min", "v"} & inertias.keys() or has_principal_pair or len(values) >= 3)


def _compute_min_principal_inertia(row: TableRow, first: Any, second: Any) -> Any:
    """Return the smaller principal value of the inertias `first` and `second`, in the unit of `first`."""
    a, b, product = map(_to_si, (first, second, row.values["product"]))
    inertia = ((a + b) / 2 - math.hypot((a - b) / 2, product)) / a * get_number(first)
    return NumberWithUnit(inertia, first.unit) if isinstance(first, NumberWithUnit) else inertia


def _convert_radius(row: TableRow, radius: Any) -> Any:
    """Return the inertia A·r², or None unless the area and `radius` both have a unit, or both have none."""
    area = row.values.get("area")
    if not area or isinstance(area, NumberWithUnit) != isinstance(radius, NumberWithUnit):
        return None
    if not isinstance(radius, NumberWithUnit):
        return area * radius * radius
    inertia = _to_si(area, AREA) * _to_si(radius, LENGTH) ** 2
    return NumberWithUnit(inertia / convert_quantity(f"1 {radius.unit}^4", INERTIA, SI), f"{radius.unit}^4")


def _to_si(value: Any, dimension: Dimension = INERTIA) -> float:
    """Return `value` in SI units if it has a unit, and otherwise unchanged."""
    return convert_quantity(value, dimension, SI) if isinstance(value, NumberWithUnit) else float(value)
