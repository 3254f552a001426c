"""The units of strains, of changes of temperature and of thermal expansions.

They do not depend on a problem's units. Pint is not used: it reads °C as an absolute temperature, C as the
coulomb, and F as the farad.
"""

import re
import unicodedata

from pyomo_truss.problem.formatting import format_value
from pyomo_truss.problem.keys import Dimension

STRAIN = Dimension("a strain", "m / m", "%")
TEMPERATURE = Dimension("a change of temperature", "K", "K")
EXPANSION = Dimension("a strain per degree", "1 / K", "/K")

_RATIOS = {
    **dict.fromkeys(("", "m/m", "mm/mm", "in/in"), 1.0),
    **dict.fromkeys(("%", "percent"), 1e-2),
    **dict.fromkeys(("‰", "permille", "mm/m", "millistrain"), 1e-3),
    **dict.fromkeys(("ppm", "microstrain", "microstrains", "με", "ue", "μm/m", "um/m", "μin/in"), 1e-6),
}
_POWER = r"(?:[x×*]?(?:10\^?|1e)-0?(?P<power>[1-9]))?"
_RATIO = rf"{_POWER}(?P<ratio>{'|'.join(_RATIOS)})"
_DEGREE = r"(?:delta_?|δ)?(?:°|o|deg(?:rees?)?_?)?(?:k|kelvins?|c|celsius|(?P<fahrenheit>f|fahrenheit))"
# The patterns of a unit in lower case, without spaces or parentheses.
UNIT_PATTERNS = {
    STRAIN: [_RATIO],
    TEMPERATURE: [_DEGREE],
    EXPANSION: [
        rf"{_RATIO}(?:^1)?(?:/|per){_DEGREE}",
        rf"{_RATIO}[·*]?{_DEGREE}\^?-1",
        rf"(?=.*/){_RATIO}[·*-]?{_DEGREE}",  # as in µm/(m·K)
    ],
}
# The group is atomic, or "21" would be the number 2 with the unit "1".
_QUANTITY = re.compile(r"((?>[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?))\s*(\S.*)")
_KELVIN_PER_FAHRENHEIT = 5 / 9


def find_unit(name: str, dimension: Dimension) -> re.Match[str] | None:
    """Return the match of the unit `name` with one of UNIT_PATTERNS[dimension], or None."""
    name = re.sub(r"[\s()]", "", unicodedata.normalize("NFKC", name).lower().replace("−", "-"))
    return next(filter(None, (re.fullmatch(pattern, name) for pattern in UNIT_PATTERNS[dimension])), None)


def parse_strain_quantity(text: str, dimension: Dimension) -> tuple[float, bool]:
    """Return the value of text such as "36 degF" in `dimension.unit`, and whether its degree is Fahrenheit.

    `dimension` is a key of UNIT_PATTERNS. Invalid text raises a ValueError.
    """
    if (quantity := _QUANTITY.fullmatch(text.replace("−", "-").strip())) is None:
        raise ValueError(
            f"must be a number, or text such as '2.5 {dimension.example}', not {format_value(text)}"
        )
    if (match := find_unit(quantity[2], dimension)) is None:
        raise ValueError(
            f"must be {dimension.name}, in a unit such as {dimension.example!r}, but "
            f"{format_value(quantity[2])} is not"
        )
    parts = match.groupdict()
    value = float(quantity[1]) * _RATIOS[parts.get("ratio", "")] / 10 ** int(parts.get("power") or 0)
    if is_fahrenheit := bool(parts.get("fahrenheit")):
        value *= _KELVIN_PER_FAHRENHEIT ** (1 if dimension is TEMPERATURE else -1)
    return float(f"{value:.14g}"), is_fahrenheit
