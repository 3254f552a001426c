"""The tables of the design basis, from which a checking engineer can recompute a result by hand."""

from collections import defaultdict
from collections.abc import Sequence
from math import hypot, sqrt
from typing import Any

import numpy as np

from pyomo_truss.codes.column_curves import compute_column_factors
from pyomo_truss.limits.design import AnalysedDesign
from pyomo_truss.limits.resistance import compute_length_factors, compute_slenderness, select_buckling_axis
from pyomo_truss.problem.data import get_section_sort_key
from pyomo_truss.problem.entities import Unstated
from pyomo_truss.problem.restraints import format_direction, list_restraints
from pyomo_truss.problem.truss import Id, InitialStrain, LineLoad, Load, Member, Settlement, TemperatureLoad
from pyomo_truss.problem.tubes import get_walls
from pyomo_truss.report.columns import Column, create_columns, drop_empty_columns
from pyomo_truss.report.formatting import format_factors
from pyomo_truss.report.lateral import classify_nodes
from pyomo_truss.report.noise import remove_noise
from pyomo_truss.report.quantities import (
    find_column_curves,
    get_member_indices,
    get_members,
    get_responses,
    require_truss,
)
from pyomo_truss.report.tables import tabulate_verdicts
from pyomo_truss.result import Result

# The quantity of each column, by its title. The symbols appear in the formulas of `statements.py`.
_MATERIAL_COLUMNS = {
    "E": "stress",
    "Density": "density",
    "f_t": "stress",
    "f_y": "stress",
    "φ": "number",
    "Column curve": "",
    "Euler's k": "number",
    "Greatest K·L/r": "number",
    "α": "number",
    "Tension only": "",
}
_RESISTANCE_COLUMNS = {
    "A_eff": "area",
    "K": "number",
    "r": "radius",
    "K·L/r": "number",
    "λ̄": "number",
    "χ": "number",
    "N_t,Rd": "force",
    "N_c,Rd": "force",
}


class DesignBasis:
    """The tables for the design of `result`, which must have a truss. Empty columns are omitted."""

    def __init__(self, result: Result) -> None:
        self.result = result
        self._truss = require_truss(result)
        self._design = AnalysedDesign.from_ids(self._truss, result.areas, result.sections)
        self._indices = get_member_indices(result)
        self._curves = find_column_curves(result)
        self._materials = [
            _get_material(member, self._curves.get(member.id)) for member in get_members(result)
        ]
        self._marks = {material: f"M{n}" for n, material in enumerate(dict.fromkeys(self._materials), 1)}

    def tabulate_materials(self) -> list[Column]:
        """Return each distinct set of material properties and limits, with its mark, such as M1."""
        rows = [(mark, *material) for material, mark in self._marks.items()]
        return drop_empty_columns(create_columns({"Material": ""} | _MATERIAL_COLUMNS, rows))

    def tabulate_member_materials(self) -> list[Column]:
        """Return the material properties and limits of each member."""
        return drop_empty_columns(create_columns(_MATERIAL_COLUMNS, self._materials))

    def tabulate_sections(self) -> list[Column]:
        """Return the properties of each named section of the design."""
        sections = sorted(set(self._design.sections.values()), key=get_section_sort_key)
        quantities = {"Section": "", "A": "area", "I minor": "inertia", "I major": "inertia"}
        rows = [(section.id, section.area, section.inertia, section.major_inertia) for section in sections]
        return drop_empty_columns(create_columns(quantities, rows))

    def tabulate_nodes(self) -> list[Column]:
        """Return the coordinates, restrained directions, springs and mass of each node of the design."""
        truss = self._truss
        directions = defaultdict(list)
        for restraint in list_restraints(truss):
            if restraint.kind != "spring":
                directions[restraint.node].append(format_direction(truss, restraint.direction))
        quantities = {"Node": "", **dict.fromkeys(truss.axes, "length"), "Held along": ""}
        quantities |= {f"Spring {axis}": "stiffness" for axis in truss.axes} | {"Mass": "mass"}
        rows = []
        for index in np.unique(truss.ends[self._indices]).tolist():
            node = truss.nodes[index]
            springs = [stiffness or None for stiffness in node.spring or [None] * len(truss.axes)]
            rows.append(
                (
                    node.id,
                    *remove_noise(node.at, truss.lengths.max()),
                    ", ".join(directions[index]) or None,
                    *springs,
                    node.mass or None,
                )
            )
        columns = create_columns(quantities, rows)
        kinds = classify_nodes(self.result)
        columns.append(Column("Lateral restraint", [kinds.get(node_id) for node_id in columns[0].values]))
        return drop_empty_columns(columns)

    def tabulate_loads(self) -> list[Column]:
        """Return the unfactored loads, already in display units. Nodes with equal forces share a row."""
        display = self._truss.display
        rows = []
        for case in self._truss.load_cases:
            nodes_by_force = defaultdict(list)
            loads: list[tuple[str, str, Sequence[float]]] = []
            for load in (load for load in case.loads if isinstance(load, Load | LineLoad)):
                if isinstance(load, Load):
                    nodes_by_force[load.force].append(str(load.node))
                else:
                    loads.append((f"along {' - '.join(map(str, load.along))}", "line load", load.per_length))
            loads += [(f"at {', '.join(ids)}", "force", force) for force, ids in nodes_by_force.items()]
            loads += [("on the members' mass", "acceleration", case.gravity)] if case.gravity else []
            for location, quantity, vector in loads:
                kind = display.format_title("gravity" if quantity == "acceleration" else quantity, quantity)
                components = [
                    display.convert_value(v, quantity) for v in remove_noise(vector, hypot(*vector))
                ]
                rows.append((case.id, kind, location, *components))
        quantities = {"Load case": "", "Load": "", "Where": ""} | dict.fromkeys(self._truss.axes, "number")
        return create_columns(quantities, rows)

    def tabulate_imposed_deformations(self) -> list[Column]:
        """Return the unfactored settlements, temperatures and initial strains."""
        truss = self._truss
        no_settlement = (None,) * len(truss.axes)
        rows: list[tuple[Any, ...]] = []
        for case in truss.load_cases:
            for load in case.loads:
                if isinstance(load, Settlement):
                    settlement = remove_noise(load.displacement, hypot(*load.displacement))
                    rows.append((case.id, f"at {load.node}", *settlement, None, None))
                elif isinstance(load, TemperatureLoad | InitialStrain):
                    members = "all members" if load.members == "all" else ", ".join(map(str, load.members))
                    values = (getattr(load, key, None) for key in ("temperature", "strain"))
                    rows.append((case.id, f"on {members}", *no_settlement, *values))
        quantities = {"Load case": "", "Where": ""} | {f"Settlement {a}": "displacement" for a in truss.axes}
        quantities |= {"Temperature": "number", "Initial strain": "number"}
        return drop_empty_columns(create_columns(quantities, rows))

    def tabulate_combinations(self) -> list[Column]:
        """Return the factors and the checks of each case."""
        truss = self._truss
        factors = {combination.id: format_factors(combination.factors) for combination in truss.combinations}
        quantities = {truss.case_noun.capitalize(): "", "Factors": "", "Checked for": ""}
        rows = [(case.id, factors.get(case.id), " and ".join(case.checks)) for case in truss.cases]
        return drop_empty_columns(create_columns(quantities, rows))

    def tabulate_checks(self) -> list[Column]:
        """Return each member's size and material mark, followed by `tabulate_resistances`."""
        members = self.result.members
        columns = [
            Column("Member", [member.id for member in members]),
            Column("Section", [member.section for member in members]),
            Column("Orientation", [member.orientation for member in members]),
            Column("Material", [self._marks[material] for material in self._materials]),
            Column("A", self._design.area[self._indices].tolist(), "area"),
            Column("L", self._truss.lengths[self._indices].tolist(), "length"),
        ]
        return drop_empty_columns(columns) + self.tabulate_resistances()

    def tabulate_resistances(self) -> list[Column]:
        """Return each member's resistances with their terms, and its force in its governing strength case."""
        rows = [self._compute_resistance_terms(index) for index in self._indices]
        columns = [
            Column(title, [terms.get(title) for terms in rows], quantity)
            for title, quantity in _RESISTANCE_COLUMNS.items()
        ]
        return drop_empty_columns(columns) + self._tabulate_design_forces() + tabulate_verdicts(self.result)

    @property
    def has_effective_areas(self) -> bool:
        """Whether local buckling reduces the area of any member."""
        return any(self._compute_column_terms(index).get("A_eff") for index in self._indices)

    def _tabulate_design_forces(self) -> list[Column]:
        cases = np.flatnonzero(self._truss.get_check_mask("strength"))
        if not (self.result.load_cases and len(cases)):
            return []
        all_ratios = get_responses(self.result, "utilisation")
        ratios = all_ratios[:, cases]
        # If utilisations are equal up to rounding error, the first case governs.
        governing = cases[np.argmax(ratios >= ratios.max(axis=1, keepdims=True) - 1e-9, axis=1)]
        rows = np.arange(len(governing))
        forces = get_responses(self.result, "force")[rows, governing]
        return [
            Column(self._truss.case_noun.capitalize(), [self._truss.cases[case].id for case in governing]),
            Column("N_Ed", forces.tolist(), "force"),
            Column("Utilisation", all_ratios[rows, governing].tolist(), "percentage"),
        ]

    def _compute_resistance_terms(self, index: int) -> dict[str, float | None]:
        """Return those of `_RESISTANCE_COLUMNS` that apply to the member at `index`, by title."""
        member = self._truss.members[index]
        area = self._design.area[index]
        stress_limits = self._design.resistance
        terms = self._compute_column_terms(index)
        if member.buckling_factor and stress_limits.compression[index] and area:
            area_ratio = (terms.get("A_eff") or area) / area
            terms.setdefault("K", max(compute_length_factors(self._truss, index)))
            terms["χ"] = min(
                1.0, stress_limits.buckling[index] / stress_limits.compression[index] / area_ratio
            )
        if not isinstance(member.max_tension, Unstated):
            terms["N_t,Rd"] = area * stress_limits.tension[index]
        if member.tension_only or not isinstance(member.max_compression, Unstated) or terms.get("χ"):
            terms["N_c,Rd"] = area * min(stress_limits.compression[index], stress_limits.buckling[index])
        return terms

    def _compute_column_terms(self, index: int) -> dict[str, float | None]:
        """Return the terms of the slenderness limit and the column curve of the member at `index`."""
        member = self._truss.members[index]
        section = self._design.sections.get(index)
        curve = self._curves.get(member.id)
        if section is None or not (curve or member.slenderness_limit):
            return {}
        length_factor, inertia = select_buckling_axis(self._truss, index, section)
        slenderness = compute_slenderness(self._truss, index, section)
        terms: dict[str, Any] = {"K": length_factor, "r": sqrt(inertia / section.area), "K·L/r": slenderness}
        if curve:
            walls = get_walls(section, self._truss.units)
            terms["λ̄"], terms["χ"], area_ratio = compute_column_factors(
                curve, member.youngs_modulus, slenderness, member.max_compression, walls
            )
            terms["A_eff"] = area_ratio * section.area if area_ratio < 1 else None
        return terms


def _get_material(member: Member, curve: str | None) -> tuple[Id | float | None, ...]:
    """Return the values of `_MATERIAL_COLUMNS`, with None for a property that is unstated or overridden."""
    max_compression, buckling_factor = (
        (None, None) if member.tension_only else (member.max_compression, member.buckling_factor)
    )
    properties = member.youngs_modulus, member.density, member.max_tension, max_compression
    return (
        *(None if isinstance(value, Unstated) else value for value in properties),
        float(member.resistance_factor),
        curve,
        buckling_factor,
        member.slenderness_limit,
        member.thermal_expansion,
        "yes" if member.tension_only else None,
    )
