"""Merge the tables of a problem into the content that a JSON file would have."""

import re

from pyomo_truss.errors import ProblemError
from pyomo_truss.io.id_matching import IdIndex
from pyomo_truss.io.parsing import Entry
from pyomo_truss.io.schema import RULE_KEYS, TOP_LEVEL_KEYS, parse_problem
from pyomo_truss.io.tables import axes, loads, members, nodes
from pyomo_truss.io.tables.columns import DEFORMATION_TABLES
from pyomo_truss.io.tables.deformations import extract_deformations
from pyomo_truss.io.tables.discovery import TABLE_OF_KEY, TableSources
from pyomo_truss.io.tables.rows import InputTable, read_table
from pyomo_truss.io.tables.sections import check_areas, create_section_entries
from pyomo_truss.io.tables.units import check_bare_loads, check_unit_notes, infer_units
from pyomo_truss.io.tables.unread import check_unread_node_data
from pyomo_truss.io.text import report_assumption, report_finding

Tables = dict[str, InputTable]

# For each lookup table, which a problem may leave unused, the columns of other tables that refer to it.
REFERRING_COLUMNS = {"sections": {"sections", "section"}, "materials": {"material"}}


def merge_tables(json_content: Entry, sources: TableSources) -> Entry:
    """Return the content of a problem, with the tables in `sources` read in.

    `json_content` is the valid content of a JSON file that refers to the tables, or is empty.
    """
    content = {
        k: value for k, value in json_content.items() if not (k in TABLE_OF_KEY and isinstance(value, str))
    }
    tables = _read_tables(sources, are_referenced=bool(json_content))
    is_space_truss = "problem" in tables and tables["problem"].get_only_row().values.get("dimensions") == 3
    for name, noun in (("springs", "spring"), ("settlements", "settlement")):
        if name in tables:
            nodes.convert_to_components(tables[name], noun, f"{noun}_")
    axes.convert_xz_plane(tables, may_drop_y=not (json_content or is_space_truss))
    _add_nodes(content, tables)
    node_ids = IdIndex("node", (node["id"] for node in content["nodes"]))
    _add_members(content, tables, node_ids)
    _add_settings(content, tables)
    _add_loads(content, tables, node_ids)
    if "nodes" in tables and not is_space_truss:
        axes.drop_zero_z(content, tables)
    axes.match_dimensions(content)

    check_unread_node_data(sources, node_ids)
    check_bare_loads(content)
    inferred_units = None if content.get("units") else infer_units(content)
    check_unit_notes(tables, sources, content)
    if "members" in tables and "length" in tables["members"].columns:
        members.check_lengths(tables["members"], parse_problem(content), inferred_units)
    return content


def _read_tables(sources: TableSources, are_referenced: bool) -> Tables:
    """Read each source. An invalid table of sections or materials is skipped if nothing refers to it.

    `are_referenced` is true if a JSON file names the sources. The lookup tables are read last.
    """
    tables: Tables = {}
    for name in sorted(sources, key=lambda name: name in REFERRING_COLUMNS):
        try:
            table = read_table(sources[name], name)
            if name == "sections":
                check_areas(table)
            tables[name] = table
        except ProblemError as error:
            columns = {column for table in tables.values() for column in table.columns}
            if are_referenced or name not in REFERRING_COLUMNS or columns & REFERRING_COLUMNS[name]:
                raise
            report_assumption(
                f"The table {sources[name].location} was not read, and no member refers to it ({error})",
                is_unsafe=name == "materials",  # A table of materials may assign limits by member id.
                code="unread-table",
                remedy="correct it, or remove it",
            )
    return tables


def _add_nodes(content: Entry, tables: Tables) -> None:
    if "nodes" in tables:
        if "members" in tables:
            end_ids = {row.values.get(end) for row in tables["members"].rows for end in ("start", "end")}
        else:  # The members are a list, or the keys of a drawing.
            end_ids = {
                end for member in content["members"] if isinstance(member, dict) for end in member["ends"]
            }
        content["nodes"] = nodes.create_node_entries(tables["nodes"], end_ids)
    if table := tables.get("node_defaults"):
        content["node_defaults"] = nodes.parse_node_keys(table, table.get_only_row())
    if "supports" in tables:
        nodes.add_supports(content["nodes"], tables["supports"])
    if "springs" in tables:
        nodes.add_springs(content["nodes"], tables["springs"])


def _add_members(content: Entry, tables: Tables, node_ids: IdIndex) -> None:
    if "sections" in tables:
        entries = [row.values for name in tables.keys() - {"sections"} for row in tables[name].rows]
        entries += [content.get("member_defaults") or {}, *content.get("members", [])]
        id_lists = [
            e.get(key) for e in entries if isinstance(e, dict) for key in REFERRING_COLUMNS["sections"]
        ]
        references = " ".join({str(ids) for ids in id_lists if ids not in (None, "all")})
        content["sections"] = create_section_entries(tables["sections"], references)
    section_ids = IdIndex(
        "section", (s if isinstance(s, str) else s["id"] for s in content.get("sections") or [])
    )
    if table := tables.get("member_defaults"):
        content["member_defaults"] = members.parse_member_keys(table.get_only_row(), section_ids)
    if "members" in tables:
        defaults = content.get("member_defaults") or {}
        content["members"] = members.create_member_entries(
            tables["members"], node_ids, section_ids, tables.get("materials"), defaults
        )
    elif "materials" in tables:
        raise ProblemError("materials needs members to be a table, with a column material")


def _add_settings(content: Entry, tables: Tables) -> None:
    """Add the single-row tables `rules`, `units` and `problem`."""
    if "rules" in tables:
        content["rules"] = (row := tables["rules"].get_only_row()).to_entry(RULE_KEYS)
        if content["rules"].get("mass_source"):
            content["rules"]["mass_source"] = loads.parse_factors(row, "mass_source")
    if "units" in tables:
        content["units"] = tables["units"].get_only_row().values or None
    if "problem" in tables:
        content |= tables["problem"].get_only_row().to_entry(TOP_LEVEL_KEYS)
        if content.get("allow"):
            content["allow"] = re.findall(r"[\w-]+", content["allow"])


def _add_loads(content: Entry, tables: Tables, node_ids: IdIndex) -> None:
    member_entries = content["members"] if isinstance(content["members"], list) else []  # or a drawing
    member_ids = IdIndex("member", (member["id"] for member in member_entries))
    has_cases = "case" in tables["loads"].columns if "loads" in tables else bool(content.get("load_cases"))
    if "loads" in tables:
        content["load_cases"] = []
        loads.add_loads(content["load_cases"], tables["loads"], node_ids, member_ids)
    if "nodes" in tables and (node_table_cases := loads.extract_node_table_loads(tables["nodes"])):
        if content.get("load_cases"):
            raise ProblemError(
                f"{tables['nodes'].location} has forces beside the load cases: move them there"
            )
        content["load_cases"] = node_table_cases
    for table in _collect_deformation_tables(tables):
        cases = content["load_cases"] = content.get("load_cases") or []
        case_count = len(cases)
        loads.add_loads(cases, table, node_ids, member_ids)
        if not has_cases and 0 < case_count < len(cases):
            report_finding(
                "ambiguous-id",
                f"The forces have no column case, so they would not act with the load cases of "
                f"{table.location}: add that column to a table of loads.",
            )
        has_cases = has_cases or not case_count
    if content.get("load_cases") is None:
        if not (content.get("rules") or {}).get("min_frequency"):
            raise ProblemError("there is no loads.csv or sheet named loads, and the nodes have no forces")
        content["load_cases"] = []
    if "combinations" in tables:
        case_ids = IdIndex("load case", (case["id"] for case in content["load_cases"]))
        content["combinations"] = loads.create_combination_entries(tables["combinations"], case_ids)


def _collect_deformation_tables(tables: Tables) -> list[InputTable]:
    """Return the imposed deformations outside the table `loads`. Tables with the column `case` come first."""
    candidates = [tables[name] for name in DEFORMATION_TABLES if name in tables]
    candidates += [
        extract_deformations(tables[name], name)
        for name in ("nodes", "supports", "members")
        if name in tables
    ]
    return sorted(
        (table for table in candidates if table.rows), key=lambda table: "case" not in table.columns
    )
