"""The parts of a problem workbook that are for editing: blank columns, drop-down lists and text formats."""

from collections.abc import Collection, Mapping
from itertools import combinations
from typing import Any

from pyomo_truss.codes.column_curves import CURVES, NO_CURVE
from pyomo_truss.io.tables.columns import TABLES
from pyomo_truss.io.tables.units import COMMON_FORCE_UNITS, COMMON_LENGTH_UNITS
from pyomo_truss.problem.entities import CHECKS
from pyomo_truss.problem.truss import Truss

# By table, the columns that are written even if they are blank. "@" stands for each axis.
_OPTIONAL_COLUMNS = {
    "problem": "display_units allow",
    "nodes": "fixed max_displacement_@ move_@ mass spring_@ fixed_along_@ lateral_restraint",
    "members": "max_tension max_compression required group tension_only",
    "member_defaults": "youngs_modulus density resistance_factor thermal_expansion",
    "loads": "node f@ along per_length_@ g@ checks settlement_@ members temperature strain",
    "sections": "area inertia major_inertia",
    "rules": "max_sections min_angle mirror_@ min_critical_load_factor second_order "
    "min_frequency mass_source",
}
# Further columns of members and their defaults, for a problem with sections and for one without.
_SECTION_COLUMNS = "sections buckling effective_length max_slenderness"
_AREA_COLUMNS = "min_area max_area areas buckling_factor effective_length"

# By column, its drop-down list. Excel allows 255 characters for such a list, and no comma in an item.
_CHOICES = {
    "buckling": (*CURVES, NO_CURVE),
    "checks": (*CHECKS, "both"),
    "display_units": ("SI", "US"),
    "length": COMMON_LENGTH_UNITS,
    "force": COMMON_FORCE_UNITS,
}
# By column, the table whose first column is its drop-down list.
_ID_TABLES = {
    **dict.fromkeys(("start", "end", "node"), "nodes"),
    "case": "loads",
    "members": "members",
    "sections": "sections",
}
_LAST_ROW = 1_048_576  # of a worksheet
_SPARE_ROW_COUNT = 1000  # A list of ids includes this many rows below the last one, for appended ids.


def get_optional_columns(table_name: str, truss: Truss) -> set[str]:
    """Return the columns that the table `table_name` has even if they are blank."""
    patterns = _OPTIONAL_COLUMNS.get(table_name, "").split()
    if table_name in ("members", "member_defaults"):
        patterns += (_SECTION_COLUMNS if truss.sections else _AREA_COLUMNS).split()
    axes = _get_axes(truss)
    columns = {pattern.replace("@", axis) for pattern in patterns for axis in axes}
    return columns - {"lateral_restraint"} if "z" in axes else columns


def format_columns(workbook: Any, tables: Mapping[str, Collection[str]], truss: Truss) -> None:
    """Add drop-down lists and text formats to whole columns. `tables` has the column names by sheet."""
    from openpyxl.utils import get_column_letter
    from openpyxl.worksheet.datavalidation import DataValidation

    for table_name, columns in tables.items():
        sheet = workbook[table_name]
        for number, column in enumerate(columns, 1):
            if (spec := TABLES[table_name].get(column)) is None:
                continue
            letter = get_column_letter(number)
            # Otherwise a spreadsheet converts the id 1-2 to a date, and the range "-1 1" to a formula.
            if spec.kind in ("id", "text", "list") or column.startswith("move_"):
                sheet.column_dimensions[letter].number_format = "@"
            if formula := _create_list_formula(workbook, column, spec.kind == "flag", _get_axes(truss)):
                # There is no error alert: lists, synonyms and "null" are valid too, and `load` checks them.
                validation = DataValidation("list", formula, allow_blank=True, showErrorMessage=False)
                validation.add(f"{letter}2:{letter}{_LAST_ROW}")
                sheet.add_data_validation(validation)


def _create_list_formula(workbook: Any, column: str, is_flag: bool, axes: str) -> str | None:
    """Return the source of the drop-down list of `column`, or None if it has none."""
    if (id_table := _ID_TABLES.get(column)) in workbook.sheetnames:
        return f"{id_table}!$A$2:$A${workbook[id_table].max_row + _SPARE_ROW_COUNT}"
    restraints = ["".join(subset) for count in (3, 2, 1) for subset in combinations(axes, count)]
    choices = ("TRUE", "FALSE") if is_flag else restraints if column == "fixed" else _CHOICES.get(column)
    return f'"{",".join(choices)}"' if choices else None


def _get_axes(truss: Truss) -> str:
    return "xyz"[: len(truss.nodes[0].at)]
