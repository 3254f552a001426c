"""Write a problem as a workbook, with a sheet for each table."""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from pyomo_truss.errors import ProblemError
from pyomo_truss.io.content import serialise_truss
from pyomo_truss.io.id_matching import VerbatimText
from pyomo_truss.io.parsing import Entry
from pyomo_truss.io.tables.column_units import select_column_units
from pyomo_truss.io.tables.columns import TABLES
from pyomo_truss.io.tables.rows import NO_GROUP_WORDS, TOTAL_LABELS, parse_id
from pyomo_truss.io.tables.sources import strip_text
from pyomo_truss.io.tables.template import format_columns, get_optional_columns
from pyomo_truss.io.xlsx_writer import build_workbook
from pyomo_truss.problem.checks.spelling import normalise_id
from pyomo_truss.problem.entities import CHECKS
from pyomo_truss.problem.fields import ALL_KEYS
from pyomo_truss.problem.formatting import format_value
from pyomo_truss.problem.truss import Truss

# For each key that has a column for each axis, the name of that column with "@" for the axis.
AXIS_COLUMN_PATTERNS = {key.name: key.column for key in ALL_KEYS if "@" in key.column}
# By key, the conversion of a tuple or a dictionary to the value of one cell.
COLLECTION_ENCODERS: dict[str, Callable[[Any], Any]] = {
    "min_frequency": lambda limits: tuple(limit or 0.0 for limit in limits),
    "mass_source": lambda factors: json.dumps(factors, ensure_ascii=False),
    "display_units": lambda units: "; ".join(f"{quantity}: {unit}" for quantity, unit in units.items()),
}
UNITS_NOTE = "For results, and for any column whose title has no unit."
MAX_CELL_LENGTH = 32_767
# XML cannot hold most control characters, and openpyxl drops the escape sequence x005F_.
INVALID_CELL_TEXT = re.compile("[\x00-\x08\x0b-\x1f\ufffe\uffff]|x005F_")


def build_problem_workbook(truss: Truss, flag_units: Mapping[str, str] | None) -> bytes:
    """Return the .xlsx file of a problem. See `select_column_units` for `flag_units`."""
    tables: dict[str, dict[str, list[Any]]] = {}  # the cells by table, then by column
    for name, entries in _group_by_table(serialise_truss(truss)).items():
        if rows := [dict(_iter_cells(entry)) for entry in entries if entry]:
            columns = get_optional_columns(name, truss).union(*rows)
            tables[name] = {c: [row.get(c, "") for row in rows] for c in TABLES[name] if c in columns}
    if "units" in tables:
        tables["units"]["note"] = [UNITS_NOTE]
    units = select_column_units(truss, tables, flag_units)
    sheets = {}
    for name, table in tables.items():
        sheet_columns = (
            [units[name, column].format_title(column), *map(units[name, column].convert_cell, cells)]
            for column, cells in table.items()
        )
        sheets[name] = list(zip(*sheet_columns, strict=True))
    return build_workbook(
        sheets, _write_cell, freeze="B2", finalise=lambda workbook: format_columns(workbook, tables, truss)
    )


def _group_by_table(content: Entry) -> dict[str, list[Entry]]:
    """Return the entries of each table, by table name."""
    nodes, members = content["nodes"], content["members"]
    cases, combinations = content.get("load_cases", []), content.get("combinations", [])
    # Without `dimensions`, a flat space truss would be read back as a plane truss.
    is_flat = any(all(len(node["at"]) == 3 and node["at"][k] == 0 for node in nodes) for k in (1, 2))
    top_level = content | ({"dimensions": 3} if is_flat else {})
    names = {entry["id"] for entry in (*cases, *combinations)} | {m["group"] for m in members if "group" in m}
    spelling_counts = Counter(map(normalise_id, names))

    def mark_verbatim(name: int | str) -> int | str:
        """Mark `name` if the reader would otherwise merge it with one that is spelt alike."""
        return (
            VerbatimText(name) if isinstance(name, str) and spelling_counts[normalise_id(name)] > 1 else name
        )

    return {
        "problem": [{key: top_level[key] for key in TABLES["problem"] if key in top_level}],
        "units": [content.get("units", {})],
        "nodes": nodes,
        "members": [m | {"group": mark_verbatim(m["group"])} if "group" in m else m for m in members],
        "loads": [
            {"case": mark_verbatim(case["id"])} | row for case in cases for row in _create_load_rows(case)
        ],
        "combinations": [
            {
                "id": mark_verbatim(entry["id"]),
                "case": case,
                "factor": factor,
                "checks": entry.get("checks", CHECKS),
            }
            for entry in combinations
            for case, factor in entry["factors"].items()
        ],
        "sections": [{"id": s} if isinstance(s, str) else s for s in content.get("sections", [])],
        "member_defaults": [content.get("member_defaults", {})],
        "node_defaults": [content.get("node_defaults", {})],
        "rules": [content["rules"]],
    }


def _create_load_rows(case: Entry) -> list[Entry]:
    """Return the rows of a load case. An empty case gets a row of default checks, so that it is kept."""
    case_row: Entry = {key: case[key] for key in ("gravity", "checks") if key in case}
    return [*case["loads"], *([case_row] if case_row else [])] or [{"checks": CHECKS}]


def _iter_cells(entry: Entry) -> Iterator[tuple[str, Any]]:
    """Yield (column name, value) for each cell of the row of `entry`."""
    for key, value in entry.items():
        if key in AXIS_COLUMN_PATTERNS and isinstance(value, tuple | dict):
            by_axis = value if isinstance(value, dict) else dict(zip("xyz", value, strict=False))
            # If every component is null, they are all written, or the key would read back as absent.
            components = {axis: component for axis, component in by_axis.items() if component is not None}
            yield from (
                (AXIS_COLUMN_PATTERNS[key].replace("@", axis), c)
                for axis, c in (components or by_axis).items()
            )
        elif key in COLLECTION_ENCODERS and isinstance(value, tuple | dict):
            yield key, COLLECTION_ENCODERS[key](value)
        elif key == "ends":
            yield from zip(("start", "end"), value, strict=True)
        else:
            yield key, value


def _format_list(values: tuple[Any, ...]) -> str | float:
    """Return a list of numbers or of ids as the value of one cell."""
    if not all(isinstance(value, float) for value in values):
        return _format_id_list(values)
    return values[0] if len(values) == 1 else " ".join(map(_format_number, values))


def _format_number(number: float) -> str:
    """Format 1.234 as 1.2340, so that its point cannot be read as a thousands separator."""
    return re.sub(r"(\.\d{3})(?!\d)", r"\g<1>0", repr(number)).removesuffix(".0")


def _format_id_list(names: tuple[int | str, ...]) -> str:
    texts = list(map(str, names))
    if any(re.search(r"(?i)[;|\n\[\]]|^all$", text) or not _is_round_trip_safe(text) for text in texts):
        return json.dumps(names, ensure_ascii=False)
    return "; ".join(texts)


def _is_round_trip_safe(text: str) -> bool:
    """Return True if the reader would return `text` unchanged."""
    is_reserved = text.lower().rstrip(":") in (*NO_GROUP_WORDS, *TOTAL_LABELS)
    return str(parse_id(strip_text(text))) == text and not is_reserved


def _write_cell(cell: Any, value: Any) -> None:
    value = _format_list(value) if isinstance(value, tuple) else value
    if value is None or isinstance(value, bool):
        cell.value = "null" if value is None else value
    elif not isinstance(value, str):
        # openpyxl would round a number to 16 digits, and a double needs 17.
        cell.value, cell.data_type = repr(value).removesuffix(".0"), "n"
    elif INVALID_CELL_TEXT.search(value) or len(value) > MAX_CELL_LENGTH:
        raise ProblemError(f"a workbook cannot hold the text {format_value(value)}: save the problem as JSON")
    else:
        cell.value, cell.data_type, cell.number_format = str(value), "s", "@"
        is_formula_or_number = value.startswith(tuple("=+-@'#")) or parse_id(value) != value
        cell.quotePrefix = (
            isinstance(value, VerbatimText) or is_formula_or_number or not _is_round_trip_safe(value)
        )
