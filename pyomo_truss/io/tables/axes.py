"""Determine whether tables describe a plane or a space truss. Many programs export a z column for both."""

import re
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

from pyomo_truss.errors import ProblemError
from pyomo_truss.io.parsing import Entry
from pyomo_truss.io.tables.columns import TABLES
from pyomo_truss.io.tables.nodes import PINNED, FlagAxes, RollerAxis, convert_axis_numbers
from pyomo_truss.io.tables.numbers import get_number
from pyomo_truss.io.tables.rows import AxisVector, InputTable
from pyomo_truss.io.text import report_finding, warn
from pyomo_truss.problem.formatting import format_value

# The columns whose cells name axes.
AXIS_NAME_COLUMNS = ("fixed", "direction")


def convert_xz_plane(tables: Mapping[str, InputTable], may_drop_y: bool) -> None:
    """Swap y and z in every table, in place, if the nodes have an x and a z but no y.

    If `may_drop_y` is true, a y of 0 throughout counts as no y.
    """
    axes = {"x", "y", "z"} & set(tables["nodes"].columns) if "nodes" in tables else set()
    if axes == {"x", "z"} or (len(axes) == 3 and may_drop_y and _is_y_unused(tables)):
        warn("The nodes lie in x and z, so the truss was read as plane. In the result, z is called y.")
        for name in (name for name in tables if name != "sections"):
            _swap_y_and_z(tables[name], name)


def drop_zero_z(content: Entry, tables: Mapping[str, InputTable]) -> None:
    """Drop a z column of zeros, in place, unless the loads or the supports imply a flat space truss."""
    nodes = content["nodes"]
    if any(get_number(z) for node in nodes for z in node["at"][2:]) or any(
        len(vector) == 3 and not _has_zero_z(vector) for vector in _iter_load_vectors(content)
    ):
        return
    entries = _get_nodes_and_defaults(content)
    if any(get_number(z) for entry in entries for z in (entry.get("fixed_along") or [])[2:]):
        return
    if _has_load_column(tables, "fz", "gz", "per_length_z") and all(len(node["at"]) == 3 for node in nodes):
        if any(map(_is_constrained_along_z, entries)):
            return
        warn("Every z is 0, and nothing loads or holds a node along z, so the truss was read as plane.")
    for node in nodes:
        node["at"] = node["at"][:2]
    for entry in entries:
        if entry.get("fixed") and not isinstance(entry["fixed"], RollerAxis):
            entry["fixed"] = entry["fixed"].lower().replace("z", "")


def match_dimensions(content: Entry) -> None:
    """Give each support and each vector from a table the axes that the nodes have, in place."""
    is_plane = all(len(node["at"]) == 2 for node in content["nodes"])
    for entry in _get_nodes_and_defaults(content):
        fixed = entry.get("fixed")
        if fixed == PINNED:
            entry["fixed"] = "xy" if is_plane else "xyz"
        elif isinstance(fixed, FlagAxes) and is_plane:
            entry["fixed"] = fixed.replace("z", "")
        elif isinstance(fixed, RollerAxis) and not is_plane:
            location = f"node {format_value(entry['id'])}" if "id" in entry else "node_defaults"
            raise ProblemError(f'{location}: in space, give the axes that a roller holds, such as "z"')
        elif isinstance(fixed, RollerAxis) and "at" in entry:
            supports = (node for node in content["nodes"] if _is_support(node) and node is not entry)
            if all(node["at"][1] != entry["at"][1] for node in supports):
                report_finding(
                    "ambiguous-restraint",
                    f"The roller at node {format_value(entry['id'])} is level with no other support, "
                    'so it may restrain either axis: write "x" or "y".',
                )
        if is_plane and isinstance(limits := entry.get("max_displacement"), AxisVector) and limits[2] is None:
            limits.pop()
        if is_plane and isinstance(spring := entry.get("spring"), AxisVector) and get_number(spring.pop()):
            warn("A spring out of the plane of a plane truss is not used.")
    normals = (entry.get("fixed_along") for entry in _get_nodes_and_defaults(content))
    for vector in (*_iter_load_vectors(content), *filter(None, normals)):
        if is_plane and _has_zero_z(vector):
            vector.pop()


def _is_y_unused(tables: Mapping[str, InputTable]) -> bool:
    """Return True if the nodes lie in the xz plane, and no load, limit or mirror implies a space truss."""
    used_axes = {axis for axis in "yz" for row in tables["nodes"].rows if get_number(row.values.get(axis))}
    columns = {column for table in tables.values() for row in table.rows for column in row.values}
    if used_axes != {"z"} or columns & {"max_displacement_y", "mirror_y"}:
        return False
    rows = (row for table in tables.values() for row in table.rows)
    if any(
        get_number(row.values.get(column)) for row in rows for column in ("settlement_y", "fixed_along_y")
    ):
        return False
    names = tables.keys() & {"nodes", "node_defaults", "supports", "springs", "loads"}
    return not _has_load_column(tables, "fy", "gy", "per_length_y", "direction") or all(
        re.fullmatch("[-+xz ]*", (value or "").lower())
        if column in AXIS_NAME_COLUMNS
        else not (column.endswith("y") and get_number(value))
        for name in names
        for row in tables[name].rows
        for column, value in row.values.items()
    )


def _swap_y_and_z(table: InputTable, table_name: str) -> None:
    y_names = {
        column: y_name
        for column in TABLES[table_name]
        for z in re.finditer("z", column)
        if (y_name := f"{column[: z.start()]}y{column[z.end() :]}") in TABLES[table_name]
    }
    table.rename_columns(y_names | {y_name: z_name for z_name, y_name in y_names.items()})
    for row, column in product(table.rows, AXIS_NAME_COLUMNS):
        text = (row.values.get(column) or "").lower()
        text = convert_axis_numbers(row, text) if column == "direction" else text
        if re.fullmatch("[fr]{6}", text):  # Fixed or released: three translations, then three rotations.
            row.values[column] = text[0] + text[2] + text[1] + text[3:]
        elif re.fullmatch("[-+futxyz456, ]+", text):
            # An out-of-plane restraint is dropped. An out-of-plane load is kept, to be rejected later.
            row.values[column] = text.translate(
                {ord("y"): "z" if "value" in row.values else "", ord("z"): "y"}
            )


def _has_load_column(tables: Mapping[str, InputTable], *columns: str) -> bool:
    """Return True if the table that holds the loads, `loads` or else `nodes`, has one of `columns`."""
    return not set(columns).isdisjoint(tables.get("loads", tables["nodes"]).columns)


def _is_constrained_along_z(node: Entry) -> bool:
    limits = node.get("max_displacement") or []
    has_spring = any(map(get_number, (node.get("spring") or [])[2:]))
    return "z" in (node.get("fixed") or "").lower() or has_spring or limits[2:] not in ([], [None])


def _is_support(node: Entry) -> bool:
    return bool(
        node.get("fixed") or node.get("fixed_along") or any(map(get_number, node.get("spring") or ()))
    )


def _has_zero_z(vector: list[Any]) -> bool:
    """Return True if `vector` comes from a table, and its z component is 0 or blank."""
    return isinstance(vector, AxisVector) and not get_number(vector[2])


def _get_nodes_and_defaults(content: Entry) -> list[Entry]:
    return [*content["nodes"], content.get("node_defaults") or {}]


def _iter_load_vectors(content: Entry) -> Iterator[list[Any]]:
    for case in content["load_cases"]:
        loads = (
            load.get(key) for load in case.get("loads", []) for key in ("force", "per_length", "displacement")
        )
        yield from filter(None, [case.get("gravity"), *loads])
