"""Convert table rows to imposed deformations: settlements, changes of temperature and initial strains."""

import re

from pyomo_truss.io.id_matching import IdIndex
from pyomo_truss.io.parsing import Entry
from pyomo_truss.io.tables.members import LIST_SEPARATORS, parse_id_list
from pyomo_truss.io.tables.numbers import get_number
from pyomo_truss.io.tables.rows import InputTable, TableRow
from pyomo_truss.io.text import warn
from pyomo_truss.problem.fields import MAX_MEMBERS
from pyomo_truss.problem.formatting import format_value
from pyomo_truss.problem.truss import Id

# By column of a table of nodes, supports or members: the column of the table `loads` with its meaning.
_LOAD_COLUMNS = {
    **{f"settlement_{axis}": f"settlement_{axis}" for axis in "xyz"},
    "temperature": "temperature",
    "initial_strain": "strain",
}
_RANGE = re.compile(r"(?<![^\s,;|])(\d{1,9})\s*(?:[-–]|\.\.|to)\s*(\d{1,9})(?![^\s,;|])", re.IGNORECASE)


def extract_deformations(table: InputTable, table_name: str) -> InputTable:
    """Return the nonzero deformations in the table of nodes, supports or members, as a table of loads."""
    rows = []
    for row in table.rows:
        values: Entry = {new: row.values[old] for old, new in _LOAD_COLUMNS.items() if row.values.get(old)}
        if any(map(get_number, values.values())):
            entity_id = row.values["node" if table_name == "supports" else "id"]
            target = {"members": (entity_id,)} if table_name == "members" else {"node": entity_id}
            rows.append(TableRow(row.location, target | values))
    return InputTable(table.location, [], rows, "")


def parse_member_list(row: TableRow, member_ids: IdIndex) -> list[Id] | str:
    """Return "all", or the ids in the column `members`. Text such as 4-7 that is no id is a range."""
    text = row.values["members"]
    if isinstance(text, tuple):  # From `extract_deformations`.
        return list(text)
    if text.lower() == "all":
        return "all"

    def expand_range(match: re.Match[str]) -> str:
        first, last = map(int, match.groups())
        if match[0] in member_ids or not 0 < last - first < MAX_MEMBERS:
            return match[0]
        warn(f"The members {format_value(match[0])} were read as every id from {first} to {last}.")
        return " ".join(map(str, range(first, last + 1)))

    listed_ids = parse_id_list(text, member_ids, LIST_SEPARATORS)
    if all(member_id in member_ids for member_id in listed_ids):
        return listed_ids
    return parse_id_list(_RANGE.sub(expand_range, text), member_ids, LIST_SEPARATORS)
