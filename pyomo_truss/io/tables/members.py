"""Convert table rows to members, with their materials and their lists of sections."""

import json
import math
import re
from contextlib import suppress
from itertools import count

from pyomo_truss.io.content import SIZING_KEY_SETS
from pyomo_truss.io.id_matching import IdIndex, merge_spellings
from pyomo_truss.io.parsing import Entry
from pyomo_truss.io.tables.columns import (
    MEMBER_COLUMNS,
    SIGN_RESTRICTION_TYPE,
    TENSION_COMPRESSION_TYPE,
    TENSION_ONLY_TYPE,
    normalise_title,
)
from pyomo_truss.io.tables.numbers import NumberWithUnit
from pyomo_truss.io.tables.rows import InputTable, TableRow, check_unread_text, parse_id
from pyomo_truss.io.text import report_assumption, report_finding, warn
from pyomo_truss.problem.formatting import format_value
from pyomo_truss.problem.truss import Id
from pyomo_truss.problem.units import LENGTH, Units, convert_quantity

# The separators of a list of ids, in order of preference.
LIST_SEPARATORS = (r"[;|\n]", r",\s+", "[,;|\n]", r"[\s,;|]+")
ID_SEPARATORS = (*LIST_SEPARATORS, r"\s*[-–>]+\s*")
# Relative tolerances of the column `length`. The second applies if rounding explains the difference.
LENGTH_TOLERANCE, ROUNDED_LENGTH_TOLERANCE = 0.002, 0.05


def create_member_entries(
    table: InputTable, node_ids: IdIndex, section_ids: IdIndex, materials: InputTable | None, defaults: Entry
) -> list[Entry]:
    """Return the members. A default `area` is removed from `defaults`, and applied to each member."""
    if "id" not in table.columns:
        table.set_column("id", count(1))
    table.require_columns("id", "start", "end")
    material_rows = _match_materials(table, materials)
    default_area = defaults.pop("area", None)
    members = []
    for row in table.rows:
        member = {
            "id": row.values["id"],
            "ends": [node_ids.resolve(row.values[end]) for end in ("start", "end")],
        }
        for key_row in filter(None, (material_rows.get(member["id"]), row)):
            member |= parse_member_keys(key_row, section_ids)
        if (area := member.pop("area", default_area)) is not None:
            _apply_area(member, defaults, area)
        members.append(member)
    grouped = [entry for entry in (defaults, *members) if entry.get("group") is not None]
    for entry, group in zip(grouped, merge_spellings("group", (e["group"] for e in grouped)), strict=True):
        entry["group"] = group
    return members


def parse_member_keys(row: TableRow, section_ids: IdIndex) -> Entry:
    """Return the keys that members, materials and defaults have in common, and the column `area`."""
    entry = {key: value for key, value in row.values.items() if key in MEMBER_COLUMNS}
    if "max_stress" in entry:
        entry = dict.fromkeys(["max_tension", "max_compression"], entry.pop("max_stress")) | entry
    if member_type := entry.pop("type", None):
        if TENSION_ONLY_TYPE.fullmatch(normalise_title(member_type)):
            if not entry.setdefault("tension_only", True):
                raise row.create_error(f"the type {format_value(member_type)} contradicts tension_only")
        elif not TENSION_COMPRESSION_TYPE.fullmatch(normalise_title(member_type)):
            check_unread_text(row.location, member_type, SIGN_RESTRICTION_TYPE)
            warn(f"The type {format_value(member_type)} is not used: such a member is a pin-ended bar.")
    if "section" in row.values and section_ids and "sections" not in entry:
        entry["sections"] = row.values["section"]
    elif "section" in row.values:
        if not entry.get("tension_only"):
            check_unread_text(row.location, str(row.values["section"]))
        warn("The column section is not used, as there are no sections or the member lists its own.")
    if (text := entry.get("sections")) is not None:
        entry["sections"] = "all" if text.lower() == "all" else parse_id_list(text, section_ids)
    if entry.get("buckling"):
        entry["buckling"] = re.sub(r"[\s_–-]+", "-", entry["buckling"].strip().lower())
    return entry


def check_lengths(table: InputTable, problem: Entry, inferred_units: Units | None) -> None:
    """Reject a member whose column `length` disagrees with its nodes. `problem` is the parsed content."""
    units = Units(**problem["units"]) if problem.get("units") else inferred_units
    coordinates = {node["id"]: node["at"] for node in problem["nodes"]}
    for row, member in zip(table.rows, problem["members"], strict=True):
        start, end = (coordinates.get(node_id, ()) for node_id in member["ends"])
        # Truss itself rejects an end that is not a node, or that has too few coordinates.
        if (stated_length := row.values.get("length")) is None or not len(start) == len(end) > 0:
            continue
        if isinstance(stated_length, NumberWithUnit):
            stated_length = convert_quantity(stated_length, LENGTH, units) if units else stated_length.number
        length = math.dist(start, end)
        is_rounded = any(math.isclose(round(length, digits), stated_length) for digits in range(-1, 7))
        if abs(length - stated_length) > length * (
            ROUNDED_LENGTH_TOLERANCE if is_rounded else LENGTH_TOLERANCE
        ):
            raise row.create_error(
                f"member {format_value(member['id'])} has a length of {stated_length:g}, "
                f"but its nodes are {length:g} apart"
            )


def parse_id_list(text: str, ids: IdIndex, separators: tuple[str, ...] = ID_SEPARATORS) -> list[Id]:
    """Return the ids in a cell. Ids may contain separators, so the split that best matches `ids` wins."""
    if text.startswith("["):
        with suppress(ValueError, RecursionError):
            if all(isinstance(name, int | str) for name in json.loads(text)):
                return [ids.resolve(name) for name in json.loads(text)]
    if text not in ids:
        text = text.strip("[] ")
    splits = [[item.strip() for item in re.split(pattern, text) if item.strip()] for pattern in separators]
    # If no split matches every id, the one that matches the largest fraction gives the clearest error.
    best_split = max(splits, key=ids.score_matches)
    return [ids.resolve(name if name in ids else parse_id(name)) for name in best_split]


def _apply_area(member: Entry, defaults: Entry, area: float | str) -> None:
    """Set the member's `areas` to [area], unless it or `defaults` has max_area, areas or sections."""
    if any((defaults | member).get(keys[-1]) is not None for keys in SIZING_KEY_SETS):
        warn("The column area is not used where a member has max_area, areas or sections.")
    else:
        warn("The column area was read as the only area that a member may take. To size, use max_area.")
        member["areas"] = [area]


def _match_materials(members: InputTable, materials: InputTable | None) -> dict[Id, TableRow]:
    """Return the row of `materials` by member id, joined on the column `material` or else on `member`."""
    key = "material" if "material" in members.columns else "member"
    if materials is None:
        if key == "material":
            _check_undefined_materials(members)
        return {}
    if key == "member" and key not in materials.columns:
        report_finding(
            "unread-table",
            f"The table {materials.location} was not read: add a column material to {members.location}.",
        )
        return {}
    materials.require_columns(key)
    rows: dict[Id, TableRow] = {}
    for row in materials.rows:
        if rows.setdefault(row.values[key], row) is not row:
            raise row.create_error(f"{key} {format_value(row.values[key])}: duplicate id")
    if key == "member":
        member_ids = IdIndex(key, (row.values["id"] for row in members.rows))
        return {row.resolve_id(key, member_ids): row for row in materials.rows}
    material_ids = IdIndex(key, rows)
    return {
        row.values["id"]: rows[row.resolve_id(key, material_ids, f"is not in {materials.location}")]
        for row in members.rows
        if key in row.values
    }


def _check_undefined_materials(members: InputTable) -> None:
    """Report rows that name different materials but share the default limits, as no table defines them."""
    rows = [row for row in members.rows if "material" in row.values]
    for row in rows:
        member_type = normalise_title(row.values.get("type") or "")
        is_tension_only = row.values.get("tension_only") or TENSION_ONLY_TYPE.fullmatch(member_type)
        if row.values.get("max_compression") != 0 and not is_tension_only:
            check_unread_text(row.location, str(row.values["material"]))
    names = {row.values["material"] for row in rows if not {"max_stress", "max_tension"} & row.values.keys()}
    report_assumption(
        f"The column material of {members.location} is not used, as there is no table of materials",
        is_unsafe=len(names) > 1,
        code="unread-table",
        remedy="add one, since its materials would share one stress limit",
    )
