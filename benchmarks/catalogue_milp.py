"""HiGHS on the usual MILP for catalogues (Rasmussen and Stolpe 2008), which is the whole problem.

A member has one elongation for each section and load case, which is 0 unless it takes that section.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.formulation import (
    ScaledTruss,
    VariableFactory,
    create_layout_rows,
    create_section_variables,
    sum_products,
)
from benchmarks.highs_milp import HighsMILP
from benchmarks.runs import Outcome, verify_design
from pyomo_truss.problem.truss import Floats, Truss

# A displacement without a limit is assumed below this many times the largest strain times the truss's extent.
ASSUMED_DISPLACEMENT_FACTOR = 100


@dataclass(frozen=True)
class SectionVariables:
    """By member: a binary for each of its sections, and their areas in the scaled units."""

    binaries: list[list[Any]]
    areas: list[Floats]


def solve(truss: Truss, time_limit: float) -> Outcome:
    if not all(truss.catalogues):
        raise ValueError(f"{truss.name}: the catalogue MILP lacks continuous areas")
    data = ScaledTruss(truss)
    highs = HighsMILP(time_limit)
    variables = SectionVariables(create_section_variables(truss, highs.add_variable), data.catalogues)
    exists = [sum(binaries) for binaries in variables.binaries]
    areas = list(map(sum_products, variables.areas, variables.binaries))
    rows = [y == 1 if m.required else y <= 1 for m, y in zip(truss.members, exists, strict=True)]
    rows += create_layout_rows(truss, exists, highs.add_variable)
    big_m, is_assumed = _compute_absent_elongations(data)
    for k in range(len(truss.cases)):
        forces, compatibility = _create_elasticity_rows(data, variables, big_m, highs.add_variable)
        rows += compatibility + _create_equilibrium_rows(data, k, forces, areas)

    outcome = highs.minimise(sum_products(data.cost, areas), rows, data.objective_unit)
    outcome.assumed_big_m = is_assumed
    if outcome.objective is not None:
        design = {
            member.id: section.area
            for member, catalogue, binaries in zip(
                truss.members, truss.catalogues, variables.binaries, strict=True
            )
            for section, value in zip(catalogue, highs.get_values(binaries), strict=True)
            if value > 0.5
        }
        outcome.check = verify_design(truss, design)
    return outcome


def _compute_absent_elongations(data: ScaledTruss) -> tuple[Floats, bool]:
    """Return the big-M on the elongation of each absent member, and whether any is only assumed."""
    truss = data.truss
    unlimited = np.isinf(data.max_displacement)
    strain = np.maximum(data.tension, data.compression) / data.stiffness / truss.lengths
    extent = np.linalg.norm(np.ptp(truss.coordinates, axis=0))
    max_displacement = np.where(
        unlimited, ASSUMED_DISPLACEMENT_FACTOR * strain.max() * extent, data.max_displacement
    )
    optional = [not member.required for member in truss.members]
    return max_displacement @ np.abs(data.equilibrium), bool(data.equilibrium[unlimited][:, optional].any())


def _create_elasticity_rows(
    data: ScaledTruss, variables: SectionVariables, big_m: Floats, add_variable: VariableFactory
) -> tuple[list[Any], list[Any]]:
    """Return the members' forces in one load case, and the rows that limit them and make them compatible."""
    displacements = [add_variable(-limit, limit, False) for limit in data.max_displacement.tolist()]
    forces, rows = [], []
    for i, (binaries, areas) in enumerate(zip(variables.binaries, variables.areas, strict=True)):
        max_elongation = float(data.tension[i] / data.stiffness[i])
        min_elongations = -np.minimum(data.compression[i], data.buckling[i] * areas) / data.stiffness[i]
        elongations = [add_variable(lower, max_elongation, False) for lower in min_elongations.tolist()]
        for elongation, binary, lower in zip(elongations, binaries, min_elongations.tolist(), strict=True):
            rows += [elongation <= max_elongation * binary, elongation >= lower * binary]
        forces.append(sum_products(data.stiffness[i] * areas, elongations))
        mismatch = sum(elongations) - sum_products(data.equilibrium[:, i], displacements)
        if data.truss.members[i].required:
            rows.append(mismatch == 0)
        else:
            allowed = float(big_m[i]) * (1 - sum(binaries))
            rows += [mismatch <= allowed, mismatch >= -allowed]
    return forces, rows


def _create_equilibrium_rows(data: ScaledTruss, k: int, forces: list[Any], areas: list[Any]) -> list[Any]:
    """Return a row for each dof in load case `k`, including self-weight."""
    truss = data.truss
    unit_areas = data.area_unit * np.eye(len(areas))
    weights = np.array([truss.compute_self_weight(area)[:, :, k][truss.free] for area in unit_areas]).T
    terms = zip(data.equilibrium, weights / data.force_unit, data.loads[:, k].tolist(), strict=True)
    return [
        sum_products(cosines, forces) - sum_products(weight, areas) == load
        for cosines, weight, load in terms
        if cosines.any() or weight.any()
    ]
