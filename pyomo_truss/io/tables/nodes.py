"""Convert table rows to nodes and their supports."""

import re
from collections.abc import Collection
from itertools import count, zip_longest

from pyomo_truss.errors import ProblemError
from pyomo_truss.io.id_matching import IdIndex
from pyomo_truss.io.parsing import Entry
from pyomo_truss.io.tables.columns import AXIS_OF_NUMBER
from pyomo_truss.io.tables.numbers import NumberWithUnit, get_number
from pyomo_truss.io.tables.rows import SPRING_WORDS, SPRUNG, AxisVector, InputTable, TableRow
from pyomo_truss.io.text import report_finding, warn
from pyomo_truss.problem.formatting import format_value
from pyomo_truss.problem.keys import get_shared_keys
from pyomo_truss.problem.truss import Id, Node
from pyomo_truss.problem.value_types import validate_axes


class FlagAxes(str):
    """Restrained axes from one flag per axis. A plane truss drops z, which 3D programs always list."""


class RollerAxis(str):
    """The axis y of a support called "roller". It is rejected in a space truss, where it is ambiguous."""


# Placeholder for all axes, until the number of dimensions is known.
PINNED = "pinned"
AXES_OF_WORD = {
    **dict.fromkeys(["pin", "pinned", "hinge", "hinged", "fixed", "all", "true", "yes", "1"], PINNED),
    **dict.fromkeys(["free", "false", "no", "0", "-"], ""),
    "roller": RollerAxis("y"),
}
# The prefixes of the columns with one restraint flag per axis.
FLAG_PREFIXES = ("fixed_", "free_", "u", "", "r")


def create_node_entries(table: InputTable, end_ids: Collection[Id | None]) -> list[Entry]:
    """Return the nodes. Without ids they are numbered from 1, or from 0 if the members' `end_ids` has 0."""
    if "id" not in table.columns:
        first_id = 0 if 0 in end_ids else 1
        message = f"The nodes in {table.location} have no ids"
        if first_id == 0 or not end_ids:
            warn(f"{message}, so they were numbered from {first_id}.")
        elif len(table.rows) not in end_ids:
            report_finding("ambiguous-id", f"{message}, and may count from 0 or 1: add a column id.")
        table.set_column("id", count(first_id))
    table.require_columns("id", "x", "y")
    return [
        {"id": row.values["id"], "at": [row.values[axis] for axis in "xyz" if axis in row.values]}
        | parse_node_keys(table, row)
        for row in table.rows
    ]


def parse_node_keys(table: InputTable, row: TableRow) -> Entry:
    """Return the keys that nodes and their defaults have in common. Vectors still have a z component."""
    entry = row.to_entry(get_shared_keys(Node)) | _parse_restraints(table, row)
    if "fixed_along" in entry:  # A blank component is 0, and only nulls cancel a default.
        is_null = all(component is None for component in entry["fixed_along"])
        entry["fixed_along"] = None if is_null else row.get_vector("fixed_along_")
    return entry


def add_springs_and_rollers(nodes: list[Entry], table: InputTable) -> None:
    """Set `spring` and `fixed_along` on the `nodes` that a table of springs or of supports lists."""
    node_by_id = {node["id"]: node for node in nodes}
    node_ids = IdIndex("node", node_by_id)
    for row in table.rows:
        node = node_by_id[row.resolve_id("node", node_ids)]
        subject = f"node {format_value(node['id'])}"
        keys = parse_node_keys(table, row)
        if keys.get("fixed_along"):
            if node.get("fixed_along"):
                raise row.create_error(f"{subject} already has a fixed_along")
            node["fixed_along"] = keys["fixed_along"]
        if "spring" in keys:
            pairs = list(zip_longest(node.get("spring") or (), keys["spring"]))
            if any(get_number(old) and get_number(new) for old, new in pairs):
                raise row.create_error(f"{subject} already has a spring on that axis: give their sum once")
            node["spring"] = AxisVector(old if get_number(old) else new for old, new in pairs)


def add_springs(nodes: list[Entry], table: InputTable) -> None:
    """Set `spring` on the `nodes` that a table of springs lists."""
    table.require_columns("node")
    if table.rows and not any(row.get_vector("spring_") for row in table.rows):
        raise ProblemError(f"{table.location}: no row has a stiffness along an axis, in a column such as kx")
    add_springs_and_rollers(nodes, table)


def add_supports(nodes: list[Entry], table: InputTable) -> None:
    """Set the restraints of the `nodes` that a table of supports lists. Rows for a node accumulate."""
    table.require_columns("node")
    if "direction" in table.columns:
        _convert_directions(table)
    add_springs_and_rollers(nodes, table)
    has_other_restraint = [any(map(row.get_vector, ("spring_", "fixed_along_"))) for row in table.rows]
    if "fixed" not in table.columns and not _find_flag_prefixes(table):
        if any(has_other_restraint):
            if not all(has_other_restraint):
                raise table.rows[has_other_restraint.index(False)].create_error(
                    "the support has no spring or fixed_along: give its axes in a column fixed"
                )
            return
        warn(f"{table.location} gives no axes, so its nodes were fixed along every one.")
        table.set_column("fixed", [PINNED] * len(table.rows))
    node_by_id = {node["id"]: node for node in nodes}
    node_ids = IdIndex("node", node_by_id)
    supports: dict[Id, str] = {}
    for row in table.rows:
        node_id = row.resolve_id("node", node_ids)
        axes = _parse_restraints(table, row).get("fixed") or ""
        previous_axes = supports.get(node_id, "")
        union = PINNED if PINNED in (previous_axes, axes) else "".join(sorted(set(previous_axes + axes)))
        supports[node_id] = axes if isinstance(axes, RollerAxis) and union == axes else union
    if table.rows and not any([*supports.values(), *has_other_restraint]):
        raise ProblemError(f"{table.location}: no axis is restrained; mark each one that is with 1 or yes")
    for node_id, axes in supports.items():
        fixed = node_by_id[node_id].get("fixed")
        if fixed and (fixed if fixed == PINNED else validate_axes(fixed)) != axes:
            raise ProblemError(
                f"{table.location}: node {format_value(node_id)} is already fixed as {format_value(fixed)}"
            )
        node_by_id[node_id]["fixed"] = axes


def convert_axis_numbers(row: TableRow, text: str) -> str:
    """Return `text` with each axis number replaced by its letter, such as "-y" for "-2"."""
    text = re.sub(r"(?<=\d)[.,]0+\b", "", text.lower())
    if "0" in text:
        raise row.create_error(
            f"the direction {format_value(text)} is no axis: they are x, y and z, or 1, 2 and 3"
        )
    return text.translate(str.maketrans(AXIS_OF_NUMBER))


def convert_to_components(table: InputTable, noun: str, prefix: str) -> None:
    """Replace each row's `value` and `direction` by a component, such as fy = -30 for 30 and -y.

    `prefix` starts the columns of the components, and `noun` names their vector in a message.
    """
    for row in (row for row in table.rows if row.values.keys() & {"direction", "value"}):
        value = row.values.pop("value", None)
        direction = convert_axis_numbers(row, row.values.pop("direction", None) or "")
        match = re.fullmatch(r"([-+]?)[fu]?([xyz])", direction)
        if value is None or match is None or row.get_vector(prefix):
            raise row.create_error(
                f"give a {noun} either as {prefix}x and {prefix}y, or as a value with a direction such as x "
                "or -y"
            )
        if match[1] == "-":
            value = NumberWithUnit(-value.number, value.unit) if isinstance(value, NumberWithUnit) else -value
        row.values[prefix + match[2]] = value


def _convert_directions(table: InputTable) -> None:
    """Convert the column `direction`, where 1 is the axis x, to the column `fixed`, where 1 is true."""
    if "fixed" in table.columns:
        raise ProblemError(f"{table.location}: give either the column direction or the column fixed")
    table.rename_columns({"direction": "fixed"})
    for row in table.rows:
        if direction := row.values.get("fixed"):  # 4, 5 and 6 are rotations.
            row.values["fixed"] = re.sub("[456]|[ut](?=[xyz])", "", convert_axis_numbers(row, direction))


def _find_flag_prefixes(table: InputTable) -> list[str]:
    """Return the FLAG_PREFIXES that `table` uses for translations.

    The empty prefix is for supports only: in a table of nodes, x, y and z are coordinates. rx, ry and rz are
    translational restraints if "r" is the only prefix, and otherwise rotations.
    """
    prefixes = [
        prefix
        for prefix in FLAG_PREFIXES
        if (prefix or "node" in table.columns) and any(prefix + axis in table.columns for axis in "xyz")
    ]
    return [prefix for prefix in prefixes if prefix != "r"] or prefixes


def _parse_restraints(table: InputTable, row: TableRow) -> Entry:
    """Return {"fixed": axes} from the column `fixed` or from per-axis flags, or {} if they are all blank."""
    restraints = [_parse_fixed_cell(table, row)] if "fixed" in row.values else []
    for prefix in _find_flag_prefixes(table):
        flags = {axis: row.values.get(prefix + axis) for axis in "xyz"}
        for axis in (axis for axis, flag in flags.items() if flag == SPRUNG):
            if not get_number(row.values.get(f"spring_{axis}")):
                raise row.create_error(f"the axis {axis} has a spring, but no stiffness in spring_{axis}")
        if any(flag is not None for flag in flags.values()):
            fixed_flag = prefix != "free_"  # The flag value that means restrained.
            restraints.append(FlagAxes("".join(axis for axis, flag in flags.items() if flag is fixed_flag)))
    if len({axes or "" for axes in restraints} - {PINNED}) > 1 or (PINNED in restraints and "" in restraints):
        raise row.create_error("the columns that restrain the node disagree")
    return {"fixed": restraints[-1]} if restraints else {}


def _parse_fixed_cell(table: InputTable, row: TableRow) -> str | None:
    if (text := row.values["fixed"]) is None:
        return None
    word = text.strip().lower().removesuffix(" support")
    if word in SPRING_WORDS and any(map(get_number, row.get_vector("spring_") or ())):
        return ""
    if word in ("roller", "inclined roller") and any(map(get_number, row.get_vector("fixed_along_") or ())):
        return ""
    if word == "roller":
        warn(
            f"A roller in {table.location} was read as fixed along y alone. "
            "For another axis, give its letter."
        )
    if word == "1":
        report_finding(
            "ambiguous-restraint",
            f'A support of 1 in {table.location} may mean all axes or x: write "pinned" or "x".',
        )
    if re.fullmatch("[fr]{6}", word):  # Fixed or released: three translations, then three rotations.
        return FlagAxes("".join(axis for axis, letter in zip("xyz", word, strict=False) if letter == "f"))
    try:
        return AXES_OF_WORD[word] if word in AXES_OF_WORD else validate_axes(word)
    except ValueError:
        hint = "; a spring needs its stiffness in a column such as spring_y" * (word in SPRING_WORDS)
        raise row.create_error(
            f'fixed must name axes, such as "xy" or "y", not {format_value(text)}{hint}'
        ) from None
