"""Convert table rows to load cases and their combinations."""

import json
import re
from collections.abc import Callable
from itertools import repeat
from typing import Any

from pyomo_truss.errors import ProblemError
from pyomo_truss.io.id_matching import IdIndex, merge_spellings
from pyomo_truss.io.parsing import Entry
from pyomo_truss.io.tables.deformations import parse_member_list
from pyomo_truss.io.tables.header import UNKNOWN_PREFIX
from pyomo_truss.io.tables.members import parse_id_list
from pyomo_truss.io.tables.nodes import convert_to_components
from pyomo_truss.io.tables.numbers import get_number
from pyomo_truss.io.tables.rows import InputTable, TableRow, parse_id
from pyomo_truss.io.text import report_assumption
from pyomo_truss.problem.entities import CHECKS
from pyomo_truss.problem.formatting import format_value
from pyomo_truss.problem.truss import Id

DEFAULT_CASE_ID = 1
# By the key of a load's magnitude: the prefix of its columns if it is a vector, and what it acts on.
_VECTOR_PREFIXES = {"force": "f", "per_length": "per_length_", "displacement": "settlement_"}
_TARGET_COLUMNS = {
    "force": "node",
    "per_length": "along",
    "displacement": "node",
    "temperature": "members",
    "strain": "members",
}


def add_loads(cases: list[Entry], table: InputTable, node_ids: IdIndex, member_ids: IdIndex) -> None:
    """Add the rows of `table` to the load `cases`, in place, and append each case that is new.

    A row has loads, or the gravity or checks of its case. Without the column `case`, all rows act together,
    in the only one of `cases` or in a new one.
    """
    if not table.rows:
        return
    if "case" not in table.columns:
        _check_load_ids(table)
        if len(cases) > 1:
            raise table.rows[0].create_error(
                f"the problem has {len(cases)} load cases, and this imposed deformation names none: "
                "put it in a table of loads with a column case"
            )
        table.set_column("case", repeat(cases[0]["id"] if cases else DEFAULT_CASE_ID))
    table.require_columns("case")
    convert_to_components(table, "force", "f")
    case_by_id = {case["id"]: case for case in cases}
    known_ids = IdIndex("load case", case_by_id)
    case_ids = merge_spellings("load case", (known_ids.resolve(row.values["case"]) for row in table.rows))
    for row, case_id in zip(table.rows, case_ids, strict=True):
        if case_id not in case_by_id:
            cases.append(case_by_id.setdefault(case_id, {"id": case_id}))
        case = case_by_id[case_id]
        case.setdefault("loads", []).extend(_parse_loads(row, node_ids, member_ids))
        _set_once(row, "load case", case, "gravity", row.get_vector("g"))
        _set_once(row, "load case", case, "checks", _parse_checks(row))


def extract_node_table_loads(table: InputTable) -> list[Entry]:
    """Return one load case with the non-zero forces in a table of nodes, or [] if there are none."""
    loads = [
        {"node": row.values["id"], "force": force}
        for row in table.rows
        if (force := row.get_vector("f")) and _is_nonzero(force)
    ]
    return [{"id": DEFAULT_CASE_ID, "loads": loads}] if loads else []


def create_combination_entries(table: InputTable, case_ids: IdIndex) -> list[Entry]:
    """Return the combinations, from a row for each `case` and `factor`, or a column for each load case."""
    table.require_columns("id")
    combinations: dict[Id, Entry] = {}
    combination_ids = merge_spellings("combination", (row.values["id"] for row in table.rows))
    for row, combination_id in zip(table.rows, combination_ids, strict=True):
        subject = f"combination {format_value(combination_id)}"
        factors = [
            (parse_id(column.removeprefix(UNKNOWN_PREFIX)), factor)
            for column, factor in row.values.items()
            if column.startswith(UNKNOWN_PREFIX) and factor is not None
        ]
        if factors and combination_id in combinations:
            raise row.create_error(f"{subject}: duplicate id")
        if ("case" in row.values) != ("factor" in row.values):
            raise row.create_error("a row needs both a case and its factor")
        if "case" in row.values:
            factors.append((row.values["case"], row.values["factor"]))
        combination = combinations.setdefault(combination_id, {"id": combination_id, "factors": {}})
        for case, factor in factors:
            if case not in case_ids:
                raise row.create_error(f"{subject} has the unknown load case {format_value(case)}")
            if (key := str(case_ids.resolve(case))) in combination["factors"]:
                raise row.create_error(f"{subject} already has a factor for {format_value(case)}")
            combination["factors"][key] = factor
        _set_once(row, "combination", combination, "checks", _parse_checks(row))
    return list(combinations.values())


def parse_factors(row: TableRow, column: str) -> dict[str, Any]:
    """Return factors by load case, from a cell with JSON or with text such as "dead: 1; crowd: 0.2"."""
    text = str(row.values[column]).strip()
    try:
        if text.startswith("{"):
            pairs = json.loads(text, object_pairs_hook=list)
        else:
            matches = (re.fullmatch(r"(.+)[:=](.+)", item) for item in re.split(r"[;|\n]|,\s", text) if item)
            pairs = [(m[1].strip(), float(m[2].replace(",", "."))) for m in matches]  # type: ignore[index]
    except (ValueError, TypeError, RecursionError):
        raise row.create_error(
            f"{column} must be like 'dead: 1; crowd: 0.2', not {format_value(text)}"
        ) from None
    if len(dict(pairs)) < len(pairs):
        raise row.create_error(f"{column} names a load case twice")
    return dict(pairs)


def _check_load_ids(table: InputTable) -> None:
    """Check that the column `id` of a table without the column `case` does not hold load cases."""
    if "id" not in table.columns:
        return
    load_ids = [row.values.get("id") for row in table.rows]
    if len(set(load_ids)) < len(load_ids) or not all(isinstance(load_id, int) for load_id in load_ids):
        raise ProblemError(f"{table.location}: if the column id holds the load cases, title it case")
    node_ids = [row.values["node"] for row in table.rows if "node" in row.values]
    report_assumption(
        f"{table.location} has no column case, so its loads act together, whatever their ids",
        is_unsafe=len(set(node_ids)) < len(node_ids),
        code="ambiguous-id",
        remedy="add a column case, since a node repeats",
    )


def _parse_loads(row: TableRow, node_ids: IdIndex, member_ids: IdIndex) -> list[Entry]:
    """Return a load for each magnitude in `row`. Of several magnitudes, those that are 0 are omitted."""
    magnitudes = {key: row.get_vector(prefix) for key, prefix in _VECTOR_PREFIXES.items()}
    magnitudes |= {key: row.values.get(key) for key in ("temperature", "strain")}
    stated_keys = [key for key, magnitude in magnitudes.items() if magnitude is not None]
    targets = {column for column in _TARGET_COLUMNS.values() if row.values.get(column) is not None}
    keys = [key for key in stated_keys if _is_nonzero(magnitudes[key])]
    keys = keys or [key for key in stated_keys if _TARGET_COLUMNS[key] in targets][:1]
    is_paired = (
        {_TARGET_COLUMNS[key] for key in keys} <= targets <= set(map(_TARGET_COLUMNS.get, stated_keys))
    )
    if not is_paired or not (keys or row.get_vector("g") or row.values.get("checks")):
        raise row.create_error(
            "a row needs a node and its force or settlement, or along and its per_length, or members and "
            "their temperature or strain, or gravity"
        )
    parsers: dict[str, Callable[[], Any]] = {
        "node": lambda: node_ids.resolve(row.values["node"]),
        "along": lambda: parse_id_list(row.values["along"], node_ids),
        "members": lambda: parse_member_list(row, member_ids),
    }
    return [{_TARGET_COLUMNS[key]: parsers[_TARGET_COLUMNS[key]](), key: magnitudes[key]} for key in keys]


def _is_nonzero(magnitude: Any) -> bool:
    return any(map(get_number, magnitude if isinstance(magnitude, list) else [magnitude]))


def _parse_checks(row: TableRow) -> list[str]:
    """Return the words in the column `checks`. Reverse alphabetical order is the order of CHECKS."""
    words = [word for word in re.findall(r"\w+", (row.values.get("checks") or "").lower()) if word != "and"]
    return list(CHECKS) if words in (["both"], ["all"]) else sorted(words, reverse=True)


def _set_once(row: TableRow, noun: str, entry: Entry, key: str, value: list[Any] | None) -> None:
    """Set `entry[key]` to a non-empty `value`. Raise an error if an earlier row set a different one."""
    if value and entry.setdefault(key, value) != value:
        conflict = "other checks" if key == "checks" else f"another {key}"
        raise row.create_error(f"{noun} {format_value(entry['id'])} already has {conflict}")
