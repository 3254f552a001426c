"""Infer and check the units that a problem states in the titles, cells and notes of its tables.

A bare value is a number with no unit in its cell, its cell format or its column title.
"""

import math
import re
import unicodedata
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

from pyomo_truss.errors import ProblemError
from pyomo_truss.io.parsing import Entry
from pyomo_truss.io.schema import parse_problem
from pyomo_truss.io.tables.columns import TABLES
from pyomo_truss.io.tables.header import UNIT_PATTERN
from pyomo_truss.io.tables.numbers import NumberWithUnit, get_number
from pyomo_truss.io.tables.rows import InputTable
from pyomo_truss.io.tables.sources import TableSource
from pyomo_truss.io.text import KEYED_BY_ID, report_assumption, report_finding, warn
from pyomo_truss.problem.fields import ALL_KEYS
from pyomo_truss.problem.keys import Dimension
from pyomo_truss.problem.strain_units import UNIT_PATTERNS
from pyomo_truss.problem.units import FORCE, LENGTH, MASS, SI, Units, convert_quantity

COMMON_LENGTH_UNITS = ("m", "mm", "cm", "in", "ft")
COMMON_FORCE_UNITS = ("N", "kN", "lbf", "kip")
MISSING_UNIT_REMEDY = "put a unit in those titles too, or state the problem's units"
# Strains and temperatures are omitted: they are converted without the problem's units.
DIMENSIONS = {
    key.name: key.dimension for key in ALL_KEYS if key.dimension and key.dimension not in UNIT_PATTERNS
}
# The keys whose unit, such as kg, does not depend on the units of length and force.
FIXED_UNIT_KEYS = [name for name, dimension in DIMENSIONS.items() if "{" not in dimension.unit]
# In a line of text, one letter is a unit only after "in" or punctuation, and "in" only if no word follows.
UNIT_IN_TEXT = re.compile(
    r"(?<![\w/'’-])(?!in +[\w(\[])(?:(?![a-z](?![\w/]))|(?<=\bin )|(?<=[(\[,:=])|(?<=[,:=0] ))"
    rf"({UNIT_PATTERN}|inches|feet|pounds|t|ton(?:ne|f)?s?|dan|"
    r"(?:°|deg ?)f|fahrenheit|microstrains?|με|‰|percent|(?:(?<=\bin )|(?<=[(\[]))%|"
    r"(?:milli|centi|kilo|mega|giga)?(?:met(?:re|er)|newton|pascal)s?)(?![\w/])",
    re.IGNORECASE,
)
# A quantity such as "Span 12 m", which does not state the table's unit. A scale such as "x 1000 N" may.
QUANTITY_IN_TEXT = re.compile(rf"(?<![\w^.,])(?!1,?000 )\d[\d.,]* ?{UNIT_PATTERN}\b", re.IGNORECASE)
# A row of an unread table states units only if it has one of these words.
UNIT_NOTE_WORD = re.compile(
    r"(?i)\b(in|en|(unit|load|force|length|dimension|coordinate|area)s?|stress(es)?)\b"
)


def infer_units(content: Entry) -> Units | None:
    """Infer the units of `content`, which has no key `units`, from those of its values.

    If every value has a unit, `content` gains `units`. If some are bare, the stated units must be one
    consistent set, and are removed from `content`. Return the units of its numbers, or None if unknown.
    """
    stated_units: dict[tuple[str, str], None] = {}  # an ordered set of (key, unit)
    bare_keys: dict[str, None] = {}
    for container, index, key in _iter_quantities(content):
        value = container[index]
        if isinstance(value, NumberWithUnit) and key in FIXED_UNIT_KEYS:
            container[index] = convert_quantity(value, DIMENSIONS[key], SI)
        elif isinstance(value, NumberWithUnit):
            stated_units[key, value.unit] = None
        elif value and key not in FIXED_UNIT_KEYS:
            bare_keys["coordinates" if key == "at" else key] = None
    if not stated_units:
        return None
    lengths = dict.fromkeys(unit for key, unit in stated_units if key == "at") or COMMON_LENGTH_UNITS
    forces = dict.fromkeys(unit for key, unit in stated_units if key == "force") or COMMON_FORCE_UNITS
    candidates = [Units(*pair) for pair in product(lengths, forces)]
    consistent = [
        units
        for units in candidates
        if all(
            math.isclose(convert_quantity(f"1 {unit}", DIMENSIONS[key], units), 1)
            for key, unit in stated_units
        )
    ]
    unit_names = ", ".join(dict.fromkeys(unit for _, unit in stated_units))
    units = (consistent or candidates)[0]
    if not bare_keys:
        content["units"] = {"length": units.length, "force": units.force}
        if not consistent:
            warn(f"The tables mix {unit_names}, so they were converted to {units.length} and {units.force}.")
        return units
    bare_names = ", ".join(bare_keys)
    if not consistent:
        raise ProblemError(
            f"the tables mix the units {unit_names}, but give none for {bare_names}: {MISSING_UNIT_REMEDY}"
        )
    report_assumption(
        f"The tables give no unit for {bare_names}, so those were taken to be consistent with {unit_names}",
        is_unsafe="coordinates" in bare_keys
        or any("{force}" in DIMENSIONS[key].unit for key, _ in stated_units),
        code="missing-unit",
        remedy=MISSING_UNIT_REMEDY,
    )
    for container, index, _ in _iter_quantities(content):
        container[index] = get_number(container[index])
    return units if len({candidate.length for candidate in consistent}) == 1 else None


def check_bare_loads(content: Entry) -> None:
    """Report bare loads, settlements or springs beside others whose unit is not the problem's."""
    if not content.get("units"):
        return
    quantities = list(_iter_quantities([content["load_cases"], content["nodes"]]))
    for key, noun in (("force", "load"), ("displacement", "settlement"), ("spring", "spring")):
        values = [container[index] for container, index, value_key in quantities if value_key == key]
        if all(isinstance(value, str) for value in values if value):
            continue
        for unit in dict.fromkeys(value.unit for value in values if isinstance(value, NumberWithUnit)):
            if compute_scale(unit, DIMENSIONS[key], Units(**parse_problem(content)["units"])) != 1:
                report_finding(
                    "missing-unit",
                    f"Some {noun}s are in {unit}, and those with no unit would be read in "
                    f"{DIMENSIONS[key].unit.format_map(content['units'])}: give every {noun} a unit, in its "
                    "title or its cell.",
                )


def check_unit_notes(
    tables: Mapping[str, InputTable], sources: Mapping[str, TableSource], content: Entry
) -> None:
    """Report each unit in a caption or an unread table that may apply to bare values of `tables`.

    A unit that equals the problem's is accepted.
    """
    notes = {name: list(_iter_unit_notes(table, sources[name])) for name, table in tables.items()}
    units = Units(**parse_problem(content)["units"]) if content.get("units") and any(notes.values()) else None
    for name in tables:
        for unit, location in notes[name]:
            dimensions = (FORCE, *DIMENSIONS.values(), *UNIT_PATTERNS)
            dimension = next((d for d in dimensions if compute_scale(unit, d, SI)), None)
            dimension = FORCE if dimension is MASS and name == "loads" else dimension
            if dimension is None or (units and compute_scale(unit, dimension, units) == 1):
                continue
            message = f"The unit {unit!r} {location} was not applied"
            targets = {name, "loads"} & set(tables) if dimension is FORCE else {name}
            if not units and dimension is LENGTH and (unit, location) in notes.get("nodes", ()):
                warn(f"{message}: the problem has no units, so its numbers must be one consistent set.")
            elif any(_has_bare_values(tables[target], target, dimension) for target in targets):
                report_finding(
                    "unread-unit", f"{message}: put it in the titles, or state the problem's units."
                )


def _iter_unit_notes(table: InputTable, source: TableSource) -> Iterator[tuple[str, str]]:
    """Yield (unit, location) for text such as "All loads in kN", above `table` or in an unread neighbour."""
    texts = {f"above the header of {table.location}": table.caption}
    for location, rows in source.unread_neighbours.items():
        # In a row of several cells, a unit in brackets is that of the unread table's own column.
        lines = (re.sub(r"[(\[].*?[)\]]", "", ", ".join(row)) if row[1:] else row[0] for row in rows)
        texts[f"in {location}"] = "\n".join(filter(UNIT_NOTE_WORD.search, lines))
    for location, text in texts.items():
        for unit in UNIT_IN_TEXT.findall(QUANTITY_IN_TEXT.sub("", unicodedata.normalize("NFKC", text))):
            yield unit.lower() if unit.isalpha() and len(unit) > 3 else unit, location


def compute_scale(unit: str, dimension: Dimension, units: Units) -> float | None:
    """Return the value of one `unit` in `units`, or None if it does not have this `dimension`."""
    try:
        return convert_quantity(f"1 {unit}", dimension, units)
    except ValueError:
        return None


def _has_bare_values(table: InputTable, table_name: str, dimension: Dimension) -> bool:
    """Return True if a non-zero value without a unit has `dimension`, or one that is derived from it."""
    cells = (
        row.values.get(name)
        for name, column in TABLES[table_name].items()
        if column.dimension and dimension.unit in column.dimension.unit
        for row in table.rows
    )
    values = (value for cell in cells for value in (cell if isinstance(cell, list) else [cell]))
    return any(value and not isinstance(value, NumberWithUnit) for value in values)


def _iter_quantities(container: Any, parent_key: str | None = None) -> Iterator[tuple[Any, Any, str]]:
    """Yield (container, index, key) for each value with a dimension in nested lists and dictionaries."""
    for index in list(container) if isinstance(container, dict) else range(len(container)):
        key = parent_key or (index if index in DIMENSIONS else None)
        if isinstance(container[index], dict | list):
            if index not in KEYED_BY_ID:
                yield from _iter_quantities(container[index], key)
        elif key:
            yield container, index, key
