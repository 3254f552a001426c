"""Select the units of a problem workbook's columns, and convert the problem's values to them."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from pyomo_truss.io.tables.columns import TABLES
from pyomo_truss.io.tables.numbers import TableCell, split_unit
from pyomo_truss.io.tables.units import compute_scale
from pyomo_truss.problem.display import Display
from pyomo_truss.problem.keys import Dimension
from pyomo_truss.problem.strain_units import EXPANSION, TEMPERATURE, UNIT_PATTERNS
from pyomo_truss.problem.truss import Truss
from pyomo_truss.problem.units import (
    ACCELERATION,
    ANGLE,
    AREA,
    DENSITY,
    FORCE,
    FREQUENCY,
    INERTIA,
    LENGTH,
    LINE_LOAD,
    MASS,
    SI,
    STIFFNESS,
    STRESS,
    Units,
    convert_quantity,
    get_unit_scale,
    normalise_unit_name,
)

# By quantity: its dimension, and its unit in a generated workbook. All columns of a quantity have one unit.
_QUANTITIES = {
    "length": (LENGTH, "m"),
    "displacement": (LENGTH, "mm"),
    "area": (AREA, "mm²"),
    "inertia": (INERTIA, "cm⁴"),
    "force": (FORCE, "kN"),
    "line load": (LINE_LOAD, "kN/m"),
    "stiffness": (STIFFNESS, "kN/mm"),
    "stress": (STRESS, "MPa"),
    "modulus": (STRESS, "GPa"),
    "mass": (MASS, "kg"),
    "density": (DENSITY, "kg/m³"),
    "acceleration": (ACCELERATION, "m/s²"),
    "frequency": (FREQUENCY, "Hz"),
    "angle": (ANGLE, "deg"),
    "temperature": (TEMPERATURE, "K"),
    "expansion": (EXPANSION, "1/K"),
}
# A column has the first quantity with its dimension, unless its name starts with one of these prefixes.
_QUANTITY_OF_PREFIX = {
    **dict.fromkeys(("max_displacement", "settlement", "snap"), "displacement"),
    "youngs_modulus": "modulus",
}
_US_LENGTH = re.compile(r"in|ft|f(oo|ee)t|y(ar)?d")
_US_LOAD = re.compile(r"lb|kip|[pk]lf")
_US_LOAD_UNITS = {"force": "kip", "line load": "kip/ft", "stiffness": "kip/in"}
_GENERATOR_TOLERANCE = 1e-11  # Relative. Generators round to 12 significant digits in mm and N.


@dataclass(frozen=True)
class ColumnUnit:
    """The `name` of a column's unit, or "" for none. `numbers` maps the problem's values to that unit."""

    name: str = ""
    numbers: Mapping[float, float] = field(default_factory=dict)

    def format_title(self, column: str) -> str:
        return f"{column} [{self.name}]" if self.name else column

    def convert_cell(self, value: Any) -> Any:
        """Return a number or a tuple of numbers in this unit, and any other `value` unchanged."""
        if isinstance(value, tuple):
            return tuple(map(self.convert_cell, value))
        return self.numbers.get(value, value)


def infer_flag_units(size: float | str, *other_values: object) -> dict[str, str]:
    """Return the unit by quantity, for a workbook from a generator with these arguments.

    Lengths have the unit of `size`. Loads have that of the first of `other_values` that states one.
    """
    unit_names = {quantity: unit for quantity, (_, unit) in _QUANTITIES.items()}
    if length_unit := _find_unit([size], LENGTH):
        unit_names |= {"length": length_unit, "displacement": "in" if _US_LENGTH.match(length_unit) else "mm"}
    for quantity in ("force", "line load"):
        if load_unit := _find_unit(other_values, _QUANTITIES[quantity][0]):
            unit_names |= (_US_LOAD_UNITS if _US_LOAD.search(load_unit) else {}) | {quantity: load_unit}
    return unit_names


def select_column_units(
    truss: Truss, tables: Mapping[str, Mapping[str, list[Any]]], flag_units: Mapping[str, str] | None
) -> dict[tuple[str, str], ColumnUnit]:
    """Return the unit by (table, column). `tables` has the cells of each, in the units of `truss`.

    With `flag_units`, from `infer_flag_units`, the converted values are within _GENERATOR_TOLERANCE.
    Without them, the values load back exactly.
    """
    quantities = {
        (name, column): _get_quantity(name, column) for name, table in tables.items() for column in table
    }
    values: dict[str | None, set[float]] = defaultdict(set)
    for (name, column), quantity in quantities.items():
        for cell in tables[name][column]:
            items = cell if isinstance(cell, tuple) else [cell]
            values[quantity].update(item for item in items if isinstance(item, float))
    column_units: dict[str | None, ColumnUnit] = {}
    for quantity, (dimension, _) in _QUANTITIES.items():
        if truss.units and flag_units:
            unit = flag_units[quantity]
            numbers = {v: _convert_generated(v, unit, dimension, truss.units) for v in values[quantity]}
            column_units[quantity] = ColumnUnit(unit, numbers)
        elif truss.units and dimension not in UNIT_PATTERNS:  # Bare temperatures may be in any degree.
            display = Display(truss.units, truss.display_units)
            unit = display.get_unit("stress" if quantity == "modulus" else quantity)
            column_units[quantity] = _select_exact_unit(values[quantity], unit, dimension, truss.units)
    return {key: column_units.get(quantity, ColumnUnit()) for key, quantity in quantities.items()}


def _get_quantity(table_name: str, column: str) -> str | None:
    dimension = TABLES[table_name][column].dimension if column in TABLES[table_name] else None
    by_prefix = [quantity for prefix, quantity in _QUANTITY_OF_PREFIX.items() if column.startswith(prefix)]
    by_dimension = [quantity for quantity, (other, _) in _QUANTITIES.items() if other is dimension]
    return next(iter(by_prefix or by_dimension), None)


def _find_unit(values: Sequence[object], dimension: Dimension) -> str | None:
    """Return the unit of the first of `values` that is text such as "80 ft", with this `dimension`."""
    units = (split_unit(TableCell("", "", value.strip()))[1] for value in values if isinstance(value, str))
    return next(
        (normalise_unit_name(u, dimension) for u in units if u and compute_scale(u, dimension, SI)), None
    )


def _select_exact_unit(
    values: set[float], display_unit: str, dimension: Dimension, units: Units
) -> ColumnUnit:
    """Return `display_unit` if all `values` are exact in it to 12 digits, or else the problem's unit."""
    with suppress(ValueError):  # There is no display unit, or a value overflows in it.
        scale = get_unit_scale(display_unit, dimension, units)
        numbers = {value: _round_digits(value / scale, 12) for value in values}
        if all(convert_quantity(f"{n!r} {display_unit}", dimension, units) == v for v, n in numbers.items()):
            return ColumnUnit(display_unit, numbers)
    unit = dimension.unit.format_map(vars(units)).replace(" / ", "/")
    # The composed name may not be readable: "lb/kg" is no acceleration, although "lb" is a force.
    return ColumnUnit(unit if compute_scale(unit, dimension, units) == 1 else "")


def _convert_generated(value: float, unit: str, dimension: Dimension, units: Units) -> float:
    """Return `value` in `unit`: a short number if one is within the tolerance, or else an exact one."""
    quotient = value / get_unit_scale(unit, dimension, units)
    if math.isclose(short_number := _round_digits(quotient, 6), quotient, rel_tol=_GENERATOR_TOLERANCE):
        return short_number
    numbers = [_round_digits(quotient, digit_count) for digit_count in range(12, 16)]
    return next(
        (n for n in numbers if convert_quantity(f"{n!r} {unit}", dimension, units) == value), numbers[0]
    )


def _round_digits(value: float, digit_count: int) -> float:
    return float(f"{value:.{digit_count}g}")
