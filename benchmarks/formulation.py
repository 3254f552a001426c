"""The scaled data and rows of the external solvers' models, written for both highspy and PySCIPOpt."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from pyomo_truss.limits.resistance import compute_euler_stress
from pyomo_truss.problem.geometry import find_crossing_pairs
from pyomo_truss.problem.truss import Floats, Truss

# Makes a variable from its lower bound, its upper bound and whether it is an integer.
VariableFactory = Callable[[float, float, bool], Any]


class ScaledTruss:
    """A truss's numbers in units of its largest load, its largest stress limit and its mean length."""

    def __init__(self, truss: Truss) -> None:
        _reject_unsupported_features(truss)
        tension, compression = truss.member_values("max_tension"), truss.member_values("max_compression")
        force, stress = np.abs(truss.loads).max(), max(tension.max(), compression.max())
        stiffness = truss.member_values("youngs_modulus") / truss.lengths
        weight = truss.member_values("density") * truss.lengths
        free = truss.free.ravel()

        self.truss = truss
        self.force_unit = float(force)
        self.area_unit = float(force / stress)
        self.objective_unit = float(weight.mean() * self.area_unit)
        self.cost: Floats = weight / weight.mean()
        self.tension: Floats = tension / stress
        self.compression: Floats = compression / stress
        self.min_area: Floats = truss.area_ranges[:, 0] / self.area_unit
        self.max_area: Floats = truss.area_ranges[:, 1] / self.area_unit
        self.catalogues = [
            np.array([s.area for s in catalogue]) / self.area_unit for catalogue in truss.catalogues
        ]
        # The buckling stress of a unit area.
        self.buckling: Floats = compute_euler_stress(truss, np.full(len(weight), self.area_unit)) / stress
        self.stiffness: Floats = stiffness / stiffness.mean()
        self.max_displacement: Floats = truss.displacement_limits.ravel()[free] * stiffness.mean() / stress
        self.equilibrium: Floats = truss.equilibrium.toarray()[free]
        self.loads: Floats = truss.loads.reshape(len(free), -1)[free] / force


def _reject_unsupported_features(truss: Truss) -> None:
    features = {
        "stability": truss.require_stable,
        "named sections": truss.sections,
        "max_sections, min_angle and mirror": truss.max_sections or truss.min_angle or truss.mirror,
        "costs": any(node.cost for node in truss.nodes) or any(member.cost for member in truss.members),
        "resistance factors": any(member.resistance_factor != 1 for member in truss.members),
        "cases with one check": not (
            truss.get_check_mask("strength") & truss.get_check_mask("deflection")
        ).all(),
    }
    if unsupported := [name for name, used in features.items() if used]:
        raise ValueError(f"{truss.name}: the peers lack {'; '.join(unsupported)}")


@dataclass(frozen=True)
class PlasticModel:
    """The variables by member, and for `forces` by load case and member, with the rows that join them."""

    exists: list[Any]
    areas: list[Any]
    forces: list[list[Any]]
    rows: list[Any]
    objective: Any


def sum_products(coefficients: Floats, variables: list[Any]) -> Any:
    return sum(float(coefficients[j]) * variables[j] for j in np.flatnonzero(coefficients))


def build_plastic_model(
    data: ScaledTruss, add_variable: VariableFactory, allow_buckling: bool = False
) -> PlasticModel:
    """Return equations (12) to (15), and the rows (19) in place of (9) to (11).

    With `allow_buckling`, the caller adds Euler's limit.
    """
    members = data.truss.members
    has_unsupported_buckling = np.isfinite(data.buckling).any() and not allow_buckling
    if data.truss.gravity.any() or has_unsupported_buckling:
        raise ValueError(f"{data.truss.name}: this peer lacks self-weight and buckling")
    exists = [add_variable(float(member.required), 1, True) for member in members]
    areas = [add_variable(0, upper, False) for upper in data.max_area.tolist()]
    forces = [
        [
            add_variable(-c * a, t * a, False)
            for t, c, a in zip(data.tension, data.compression, data.max_area, strict=True)
        ]
        for _ in data.truss.cases
    ]
    rows = create_layout_rows(data.truss, exists, add_variable)
    section_binaries = create_section_variables(data.truss, add_variable)
    first_of_group: dict[Any, int] = {}
    for i, (member, y, area) in enumerate(zip(members, exists, areas, strict=True)):
        rows += [area >= float(data.min_area[i]) * y, area <= float(data.max_area[i]) * y]
        for force in forces:
            rows += [
                force[i] <= float(data.tension[i]) * area,
                force[i] >= -float(data.compression[i]) * area,
            ]
        if member.group is not None and (first := first_of_group.setdefault(member.group, i)) != i:
            rows += [area == areas[first], y == exists[first]]
        elif section_binaries[i]:
            rows += [
                area == sum_products(data.catalogues[i], section_binaries[i]),
                y == sum(section_binaries[i]),
            ]
    for force, loads in zip(forces, data.loads.T, strict=True):
        terms = zip(data.equilibrium, loads.tolist(), strict=True)
        rows += [sum_products(cosines, force) == load for cosines, load in terms if cosines.any()]
    return PlasticModel(exists, areas, forces, rows, sum_products(data.cost, areas))


def create_section_variables(truss: Truss, add_variable: VariableFactory) -> list[list[Any]]:
    """Return a binary for each section of each member. The members of a group share their binaries."""
    owners = [("member", m.id) if m.group is None else ("group", m.group) for m in truss.members]
    catalogues = dict(zip(owners, truss.catalogues, strict=True))
    if any(
        catalogues[owner] != catalogue_of_member
        for owner, catalogue_of_member in zip(owners, truss.catalogues, strict=True)
    ):
        raise ValueError(f"{truss.name}: the peers lack groups whose members differ in catalogue")
    section_binaries = {
        owner: [add_variable(0, 1, True) for _ in catalogue] for owner, catalogue in catalogues.items()
    }
    return [section_binaries[owner] for owner in owners]


def create_layout_rows(truss: Truss, exists: list[Any], add_variable: VariableFactory) -> list[Any]:
    rows = [] if truss.allow_crossing else [exists[i] + exists[j] <= 1 for i, j in find_crossing_pairs(truss)]
    for r, node in enumerate(truss.nodes):
        incident = [exists[i] for i in np.flatnonzero((truss.ends == r).any(axis=1))]
        max_degree = min(len(incident), inf if node.max_degree is None else node.max_degree)
        if incident and (node.min_degree > 1 or max_degree < len(incident)):
            x = add_variable(float(truss.loads[r][truss.free[r]].any()), 1, True)
            rows += [sum(incident) >= node.min_degree * x, sum(incident) <= max_degree * x]
    return rows
