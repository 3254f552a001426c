"""The units of reports. A result and its file stay in the problem's own units."""

import math
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from pydantic import ConfigDict, with_config

from pyomo_truss.problem.error_messages import prefix_value_errors
from pyomo_truss.problem.formatting import format_value
from pyomo_truss.problem.units import (
    ACCELERATION,
    AREA,
    DENSITY,
    FORCE,
    INERTIA,
    KG_PER_POUND,
    LENGTH,
    LINE_LOAD,
    MASS,
    SI,
    STIFFNESS,
    STRESS,
    Units,
    get_unit_scale,
    validate_unit_name,
)
from pyomo_truss.problem.value_types import reject_unknown_keys


@with_config(ConfigDict(extra="forbid", json_schema_extra={"description": "A unit for each quantity."}))
@dataclass(frozen=True)
class DisplayUnits:
    """A unit for each kind of quantity. One that is absent is derived from the problem's units."""

    length: str | None = None
    area: str | None = None
    force: str | None = None
    stress: str | None = None
    displacement: str | None = None
    mass: str | None = None


_SYSTEMS = {
    "SI": DisplayUnits("m", "mm²", "kN", "MPa", "mm", "kg"),
    "US": DisplayUnits("ft", "in²", "kip", "ksi", "in", "lb"),
}
_DIMENSIONS = {
    **dict.fromkeys(("length", "displacement", "radius"), LENGTH),
    **dict.fromkeys(("mass", "weight"), MASS),
    "area": AREA,
    "inertia": INERTIA,
    "force": FORCE,
    "stress": STRESS,
    "line load": LINE_LOAD,
    "stiffness": STIFFNESS,
    "density": DENSITY,
    "acceleration": ACCELERATION,
}
_US_LENGTHS = (0.0254, 0.3048, 0.9144)  # The inch, the foot and the yard, in metres.
_SCALE_TOLERANCE = 1e-4  # Relative.


def parse_display_units(value: Any) -> DisplayUnits | str | None:
    """Parse "SI", "US", a mapping of quantity to unit, or text such as "area: cm2; force: kN"."""
    if isinstance(value, str) and value.strip().upper() in _SYSTEMS:
        return value.strip().upper()
    if isinstance(value, str) and (pairs := re.findall(r"(\w+) *[:=] *([^;,]+)", value)):
        value = dict(pairs) if len(dict(pairs)) == len(re.split("[;,]", value.strip(";, "))) else value
    input_names = asdict(value) if isinstance(value, DisplayUnits) else value
    if not isinstance(input_names, Mapping):
        raise ValueError(f'must be "SI", "US", or units such as {{"force": "kN"}}, not {format_value(value)}')
    names = {}
    for quantity, name in reject_unknown_keys(asdict(DisplayUnits()), input_names).items():
        with prefix_value_errors(f"for {quantity}"):
            names[quantity] = None if name is None else validate_unit_name(_DIMENSIONS[quantity], name)
    return DisplayUnits(**names) if any(names.values()) else None


class Display:
    """Converts values from a problem's units to the display units, and formats them.

    A quantity is a field of `DisplayUnits`, or "weight", "radius" (of gyration), "inertia", "line load",
    "stiffness", "density" or "acceleration". Other quantities have no unit, and none has without `units`.
    """

    def __init__(self, units: Units | None = None, display_units: DisplayUnits | str | None = None) -> None:
        self._units = units
        self._unit_names = _get_unit_names(units, display_units) if units else {}

    def get_unit(self, quantity: str) -> str:
        """Return the name of the display unit, such as "ksi", or "" if there is none."""
        return self._unit_names.get(quantity, "")

    def convert_value(self, value: float, quantity: str) -> float:
        """Return `value` in the display unit."""
        unit = self.get_unit(quantity)
        return float(value) / (get_unit_scale(unit, _DIMENSIONS[quantity], self._units) if unit else 1.0)

    def format_title(self, title: str, quantity: str | None = None) -> str:
        """Return text such as "Length [mm]". `quantity` defaults to the title in lower case."""
        unit = self.get_unit(quantity or title.lower())
        return f"{title} [{unit}]" if unit else title

    def format_quantity(self, value: float, quantity: str, digits: int = 5) -> str:
        """Return the value to `digits` significant digits with its unit, or to seven if it has no unit."""
        unit = self.get_unit(quantity)
        rounded = float(f"{self.convert_value(value, quantity):.{digits}g}")
        return f"{rounded:.7g} {unit}" if unit else f"{value:.7g}"

    def format_with_limit(self, value: float, limit: float, quantity: str) -> tuple[str, str]:
        """Format a value and the limit that it violates, with enough digits to distinguish them."""
        # Four significant digits always distinguish two values that differ by more than 0.2%.
        digits = 4 if abs(abs(value) - limit) > 2e-3 * limit else 7
        return self.format_quantity(value, quantity, digits), self.format_quantity(limit, quantity, digits)


def _get_unit_names(units: Units, display_units: DisplayUnits | str | None) -> dict[str, str]:
    """Return the name of the display unit by quantity."""
    stated = _SYSTEMS[display_units] if isinstance(display_units, str) else display_units or DisplayUnits()
    names = asdict(_get_default_units(units)) | {key: name for key, name in asdict(stated).items() if name}
    radius_unit = names["displacement"] if names["displacement"].isalpha() else "mm"
    has_simple_names = names["force"].isalpha() and names["length"].isalpha()
    is_pound = math.isclose(get_unit_scale(names["mass"], MASS, SI), KG_PER_POUND, rel_tol=_SCALE_TOLERANCE)
    return names | {
        "weight": names["mass"],
        "radius": radius_unit,
        "inertia": f"{radius_unit}⁴",
        "line load": f"{names['force']}/{names['length']}" if has_simple_names else "kN/m",
        "stiffness": f"{names['force']}/{radius_unit}" if names["force"].isalpha() else "kN/mm",
        "density": "lb/ft³" if is_pound else "kg/m³",
        "acceleration": "ft/s²" if is_pound else "m/s²",
    }


def _get_default_units(units: Units) -> DisplayUnits:
    """Return the problem's own length and force, and the units that engineers use with them."""
    length, force = units.length, units.force
    metres = get_unit_scale(length, LENGTH, SI)
    if any(math.isclose(metres, us_length, rel_tol=_SCALE_TOLERANCE) for us_length in _US_LENGTHS):
        # A force unit below 1 kN, such as lbf, goes with psi, and kip goes with ksi.
        stress = "psi" if get_unit_scale(force, FORCE, SI) < 1000 else "ksi"
        return DisplayUnits(length, "in²", force, stress, "in", "lb")
    if metres <= 0.01 and length.isalpha() and force.isalpha():
        return DisplayUnits(length, f"{length}²", force, f"{force}/{length}²", length, "kg")
    return DisplayUnits(length, "mm²", force, "N/mm²", "mm", "kg")
