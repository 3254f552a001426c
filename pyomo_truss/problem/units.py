"""Physical dimensions, a problem's units, and conversion of text such as "355 MPa" into those units."""

import math
import re
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from numbers import Real
from typing import Annotated, Any

from pydantic import BeforeValidator, ConfigDict, with_config

from pyomo_truss.problem.formatting import format_value
from pyomo_truss.problem.keys import Dimension, Key, document_keys
from pyomo_truss.problem.strain_units import EXPANSION, TEMPERATURE, UNIT_PATTERNS, parse_strain_quantity

LENGTH = Dimension("a length", "{length}", "mm")
AREA = Dimension("an area", "{length}^2", "mm^2")
INERTIA = Dimension("a second moment of area", "{length}^4", "cm^4")
FORCE = Dimension("a force", "{force}", "kN")
LINE_LOAD = Dimension("a force per length", "{force} / {length}", "kN/m")
STIFFNESS = Dimension("a stiffness", "{force} / {length}", "kN/mm")
STRESS = Dimension("a stress", "{force} / {length}^2", "MPa")
MASS = Dimension("a mass", "kg", "kg")
DENSITY = Dimension("a mass per volume", "kg / {length}^3", "kg/m^3")
ACCELERATION = Dimension("an acceleration", "{force} / kg", "m/s^2")
FREQUENCY = Dimension("a frequency", "Hz", "Hz")
ANGLE = Dimension("an angle", "degree", "deg")

KG_PER_POUND = 0.45359237

_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?) *(?![eE][-+]?\d)([^\d,. ].*)")
# Pint would evaluate any arithmetic, and read "1 000 N" as 1 × 0 N. So it is given one unit at a time.
_FACTOR = re.compile(r" *([*·/]?) *((?:[^\W\d²³⁴]|°)+)(?:(?:\^|\*\*)?(-?[1-4])|([²³⁴]))? *")
_FEET_AND_INCHES = re.compile(
    r"""([-+]?)(?:(\d+(?:\.\d+)?) ?(?:['′’]|ft) ?-? ?)?"""
    r"""(?:(\d+(?:\.\d+)?(?![\d/]))?[ -]?(?:(\d+)/([1-9]\d*))? ?(?:["″”]|''|in))?"""
)
_MAX_TEXT_LENGTH = 60

# Units that Pint lacks, or defines differently.
_DEFINITIONS = {
    "plf": "lbf / ft",
    "klf": "kip / ft",
    "psf": "lbf / ft ** 2",
    "ksf": "kip / ft ** 2",
    "pcf": "lb / ft ** 3",
    "pci": "lb / inch ** 3",
    "kcf": "kip / ft ** 3",
}
# These are matched case-insensitively, or Mm would be a megametre and mPa a millipascal.
_CANONICAL_NAMES = (
    "mm cm m in inch ft N daN kN kip kips lb lbf kgf tf tonf ton tonne Pa kPa MPa GPa psi ksi kg s deg Hz"
)
_SPELLINGS = {name.lower(): name for name in (*_CANONICAL_NAMES.split(), *_DEFINITIONS)} | {
    "lbs": "lb",
    "tons": "ton",
}
# Names that are read as force units where a force is expected. In a stress or a line load, such as kg/cm2,
# the metric mass units are read as forces too.
_FORCE_ALIASES = {"lb": "lbf", "ton": "tonf", "k": "kip"}
_WEIGHT_ALIASES = _FORCE_ALIASES | {"kg": "kgf", "t": "tf", "tonne": "tf", "tonnes": "tf"}
_ALIASES = {FORCE: _FORCE_ALIASES, **dict.fromkeys((LINE_LOAD, STIFFNESS, STRESS), _WEIGHT_ALIASES)}
# Pint's name for each kind of ton: with metric lengths, and with US lengths.
_TONS = {"ton": ("tonne", "short_ton"), "tonf": ("tf", "force_short_ton")}
_US_LENGTH = re.compile(r"(?<![a-z])(in|inch|inches|ft|foot|feet|yd|yard)(?![a-z])")
_METRIC_LENGTH = re.compile(r"(?<![a-z])([mcd]?m|(milli|centi)?met(er|re)s?)(?![a-z])")
_WORD = re.compile("[A-Za-z_]+")


def validate_unit_name(dimension: Dimension, value: Any) -> str:
    """Return `value`, stripped, or raise a ValueError if it does not name a unit of `dimension`."""
    if not isinstance(value, str) or not 0 < len(value.strip()) < _MAX_TEXT_LENGTH:
        raise ValueError(f"must name a unit such as {dimension.example!r}, not {format_value(value)}")
    _compute_scale(value.strip(), dimension, SI)
    return value.strip()


@document_keys
@with_config(ConfigDict(revalidate_instances="always"))
@dataclass(frozen=True)
class Units:
    """The units of bare numbers. Mass is in kg. With them, a value may be text such as "355 MPa"."""

    length: Annotated[
        str, BeforeValidator(partial(validate_unit_name, LENGTH)), Key('Such as "mm", "m" or "in".')
    ]
    force: Annotated[
        str, BeforeValidator(partial(validate_unit_name, FORCE)), Key('Such as "N", "kN" or "kip".')
    ]


SI = Units("m", "N")


def compute_unit_inertia(units: Units | None) -> float:
    """Return the force that accelerates 1 kg by one unit of length per second², such as 0.001 N in mm."""
    return _compute_scale("N", FORCE, units) / _compute_scale("m", LENGTH, units) if units else 1.0


def has_us_length(units: Units) -> bool:
    """Return True if the unit of length is the inch, the foot or the yard."""
    return bool(_US_LENGTH.search(units.length.lower()))


def normalise_unit_name(unit: str, dimension: Dimension) -> str:
    """Return the canonical spelling of a unit of `dimension` that is typed as KN, Mpa or lbs, for example."""
    aliases = _ALIASES.get(dimension, {})
    unit = _WORD.sub(lambda word: _SPELLINGS.get(word[0].lower(), word[0]), unit)
    return _WORD.sub(lambda word: aliases.get(word[0], word[0]), unit)


def parse_feet(text: str) -> float | None:
    """Return the feet in text such as 10'-6" or 6 1/2", or None for any other text, including "6 in"."""
    match = _FEET_AND_INCHES.fullmatch(text) if len(text) < _MAX_TEXT_LENGTH else None
    if match is None or not any(match.groups()[1:]) or re.fullmatch(r"[-+]?[\d.]+ ?(in|ft)", text):
        return None
    feet, inches, numerator = (float(number or 0) for number in match.groups()[1:4])
    return (feet + (inches + numerator / float(match[5] or 1)) / 12) * (-1 if match[1] == "-" else 1)


def convert_quantity(text: str, dimension: Dimension, units: Units | None) -> float:
    """Return the value in `units` of text such as "355 MPa". Raise a ValueError if it is invalid."""
    if dimension in UNIT_PATTERNS:
        return parse_strain_quantity(text, dimension)[0]
    normalised = " ".join(text.replace("−", "-").split())
    if dimension is LENGTH and (feet := parse_feet(normalised)) is not None:
        normalised = f"{feet!r} ft"
    match = _QUANTITY.fullmatch(normalised) if len(text) < _MAX_TEXT_LENGTH else None
    if units is None:
        hint = "; a value may have a unit only if the problem has units" if match else ""
        raise ValueError(f"must be a number, not {format_value(text)}{hint}")
    if match is None:
        raise ValueError(
            f"must be a number, or text such as '2.5 {dimension.example}', not {format_value(text)}"
        )
    number, scale = float(match[1]), _compute_scale(match[2], dimension, units)
    if math.isclose(scale, 1, rel_tol=1e-14):  # A number in the problem's own unit keeps all its digits.
        return number
    # Rounding keeps 210 GPa from becoming 209999.99999999997 N/mm².
    return float(f"{number * scale:.14g}")


class UnitConverter:
    """Converts the values of one problem to its `units`.

    Temperatures and expansions are converted to kelvin. Bare ones beside any in Fahrenheit are refused, since
    they may be in either degree.
    """

    def __init__(self, units: Units | None) -> None:
        self.units = units
        self._bare_degree_value: Any = None
        self._fahrenheit_text = ""

    def convert_value(self, value: Any, dimension: Dimension) -> Any:
        """Return text such as "3 m" as a number, and any other `value` unchanged. Raise a ValueError."""
        if dimension in (TEMPERATURE, EXPANSION):
            self._check_degree(value, dimension)
        return convert_quantity(value, dimension, self.units) if isinstance(value, str) else value

    def _check_degree(self, value: Any, dimension: Dimension) -> None:
        if isinstance(value, str) and parse_strain_quantity(value, dimension)[1]:
            self._fahrenheit_text = value
        elif isinstance(value, Real) and value:
            self._bare_degree_value = value
        if self._fahrenheit_text and self._bare_degree_value:
            raise ValueError(
                f"is ambiguous: {format_value(self._fahrenheit_text)} is in Fahrenheit, and "
                f"{self._bare_degree_value} has no unit; give a unit to every temperature and "
                "thermal_expansion, or to none"
            )


@lru_cache(maxsize=256)
def get_unit_scale(name: str, dimension: Dimension, units: Units | None) -> float:
    """Return the value in `units` of one unit called `name`, rounded as `convert_quantity` rounds."""
    return convert_quantity(f"1 {name}", dimension, units)


@lru_cache(maxsize=256)
def _compute_scale(name: str, dimension: Dimension, units: Units) -> float:
    """Return the value in `units` of one unit called `name`. Raise a ValueError if its dimension differs."""
    registry = _load_registry()
    length = _resolve_unit(units.length, LENGTH, units)
    force = _resolve_unit(units.force, FORCE, units)
    target = registry.Quantity(1.0, dimension.unit.format(length=f"({length})", force=f"({force})"))
    power = re.match(r"×10\^([1-9]) ?", name)  # As in a table of sections: ×10^6 mm4
    multiplier, name = (10.0 ** int(power[1]), name[power.end() :]) if power else (1.0, name)
    source = registry.Quantity(multiplier, _resolve_unit(name, dimension, units))
    if dimension is DENSITY and source.check("[force] / [volume]"):  # A unit weight.
        source = source / registry.Quantity(1.0, "standard_gravity")
    # Unlike dimensions, root units distinguish an angle from a percentage.
    if source.to_root_units().units != target.to_root_units().units:
        hint = "; for a weight, write 'kgf' or 'tf'" if dimension is FORCE and source.check("[mass]") else ""
        raise ValueError(
            f"must be {dimension.name}, in a unit such as {dimension.example!r}, but {name!r} is not{hint}"
        )
    return float(source.to(target.units).magnitude)


def _resolve_unit(name: str, dimension: Dimension, units: Units) -> Any:
    """Return the Pint unit of `name`. A ton is metric or US like the length in `name`, or else in `units`."""
    name = normalise_unit_name(name, dimension)
    is_us = bool(_US_LENGTH.search(name if _METRIC_LENGTH.search(name) else f"{name} {units.length.lower()}"))
    return _parse_unit(_WORD.sub(lambda word: _TONS[word[0]][is_us] if word[0] in _TONS else word[0], name))


def _parse_unit(name: str) -> Any:
    """Return the Pint unit of a name such as "N/mm2", "kg/m^3" or "cm⁴"."""
    from pint import PintError

    registry = _load_registry()
    unit = registry.Unit("")
    offset = 0
    while offset < len(name):
        factor = _FACTOR.match(name, offset)
        if factor is None or (offset == 0 and factor[1]):
            raise ValueError(f"has the unit {format_value(name)}, which cannot be read")
        operator, word, power, superscript = factor.groups()
        exponent = "²³⁴".index(superscript) + 2 if superscript else int(power or 1)
        try:
            base = registry.Unit(registry.get_name("degree" if word == "°" else word))
        except PintError:
            raise ValueError(f"has the unknown unit {format_value(word)}") from None
        unit = unit * base ** (-exponent if operator == "/" else exponent)
        offset = factor.end()
    return unit


@cache
def _load_registry() -> Any:
    import pint  # Imported lazily: it takes tenths of a second, and only problems with units need it.

    registry: Any = pint.UnitRegistry(on_redefinition="ignore")
    for name, definition in _DEFINITIONS.items():
        registry.define(f"{name} = {definition}")
    return registry
