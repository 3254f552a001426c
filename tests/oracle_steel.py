"""The steel fields, implemented for the oracle. This shares only the dataclasses with the solver."""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import combinations, pairwise, product
from math import acos, degrees, dist, inf, pi

import numpy as np

ALPHA = {"ec3-a0": 0.13, "ec3-a": 0.21, "ec3-b": 0.34, "ec3-c": 0.49, "ec3-d": 0.76}


@dataclass(frozen=True)
class Case:
    forces: dict
    gravity: np.ndarray
    checks: tuple
    settlements: dict  # by node id
    strains: dict  # by member id: the initial strain, including the thermal strain


@dataclass(frozen=True)
class Option:
    """A catalogue entry. `compression` is its stress limit, and `max_sections` counts distinct `kind`s."""

    id: object
    area: float
    compression: float
    kind: str


@lru_cache(maxsize=8)
def combine_cases(truss):
    coordinates = {node.id: node.at for node in truss.nodes}
    by_id = {case.id: case for case in truss.load_cases}
    sums = [(c.factors, c.checks) for c in truss.combinations] or [
        ([(c.id, 1)], c.checks) for c in by_id.values()
    ]
    cases = []
    for factors, checks in sums:
        forces = {r: np.zeros(len(point)) for r, point in coordinates.items()}
        settlements = {r: np.zeros(len(point)) for r, point in coordinates.items()}
        strains = {member.id: 0.0 for member in truss.members}
        gravity = np.zeros(len(truss.nodes[0].at))
        for name, factor in factors:
            gravity += factor * np.array(by_id[name].gravity or 0.0)
            for load in by_id[name].loads:
                if hasattr(load, "node"):
                    forces[load.node] += factor * np.array(getattr(load, "force", 0.0))
                    settlements[load.node] += factor * np.array(getattr(load, "displacement", 0.0))
                for member in truss.members if hasattr(load, "members") else ():
                    if load.members == "all" or member.id in load.members:
                        thermal_strain = getattr(load, "temperature", 0.0) * (member.thermal_expansion or 0.0)
                        strains[member.id] += factor * getattr(load, "strain", thermal_strain)
                for a, b in pairwise(getattr(load, "along", ())):
                    for end in (a, b):
                        forces[end] += (
                            factor * dist(coordinates[a], coordinates[b]) / 2 * np.array(load.per_length)
                        )
        cases.append(Case(forces, gravity, checks, settlements, strains))
    return cases


def list_options(truss, member):
    """Return the catalogue entries of `member` that satisfy `max_slenderness`."""
    if member.tension_only:
        member = replace(member, max_compression=0.0, max_slenderness=None)
    strength = member.resistance_factor * member.max_compression
    options = [Option(None, area, strength, f"area {area!r}") for area in member.areas or ()]
    for section in truss.sections if member.sections else ():
        length = dist(*(node.at for node in truss.nodes if node.id in member.ends))
        inertias = np.array([section.inertia, section.major_inertia or section.inertia])
        slenderness = (np.array(member.effective_length) * length / (inertias / section.area) ** 0.5).max()
        is_allowed = member.sections == "all" or section.id in member.sections
        if is_allowed and slenderness <= (member.max_slenderness or inf):
            stress = member.resistance_factor * _compute_failure_stress(member, slenderness)
            options.append(Option(section.id, section.area, stress, f"section {section.id!r}"))
    return options


def _compute_failure_stress(member, slenderness):
    yield_stress, euler = member.max_compression, pi**2 * member.youngs_modulus / slenderness**2
    if member.buckling in (None, "none") or yield_stress == 0:
        return yield_stress
    if member.buckling == "euler":
        return min(yield_stress, euler)
    if member.buckling == "aisc":
        return (
            yield_stress * 0.658 ** (yield_stress / euler) if euler >= yield_stress / 2.25 else 0.877 * euler
        )
    # The Eurocode's curve is the lesser root of Perry's (σ_E − σ)(f_y − σ) = η·σ_E·σ.
    eta = ALPHA[member.buckling] * max((yield_stress / euler) ** 0.5 - 0.2, 0)
    middle = (yield_stress + (1 + eta) * euler) / 2
    return middle - max(middle**2 - yield_stress * euler, 0) ** 0.5


def list_shared_options(catalogues):
    """Return the tuples of one option per catalogue that have the same area and section id."""
    return [
        choice
        for first in catalogues[0]
        for choice in product(
            [first], *([s for s in second if s.area == first.area] for second in catalogues[1:])
        )
        if len({option.id for option in choice} - {None}) <= 1
    ]


@lru_cache(maxsize=8)
def find_tied_members(truss):
    """Map each member id to the ids that are linked to it by a group or a mirror plane."""
    coordinates = {node.id: node.at for node in truss.nodes}

    def is_mirror_image(first, second, axis, plane):
        a = "xyz".index(axis)
        reflected = {
            (*coordinates[r][:a], 2 * plane - coordinates[r][a], *coordinates[r][a + 1 :]) for r in first.ends
        }
        return reflected == {coordinates[r] for r in second.ends}

    linked = {member.id: frozenset([member.id]) for member in truss.members}
    for first, second in combinations(truss.members, 2):
        grouped = first.group is not None and first.group == second.group
        if grouped or any(is_mirror_image(first, second, *plane) for plane in truss.mirror):
            merged = linked[first.id] | linked[second.id]
            linked.update(dict.fromkeys(merged, merged))
    return linked


def find_sharp_pairs(truss, members):
    """Return the id pairs that meet at less than `min_angle`, by the law of cosines."""
    coordinates, pairs = {node.id: node.at for node in truss.nodes}, []
    for first, second in combinations(members, 2) if truss.min_angle else ():
        for joint in {*first.ends} & {*second.ends}:
            tips = [coordinates[member.ends[member.ends[0] == joint]] for member in (first, second)]
            a, b, c = dist(coordinates[joint], tips[0]), dist(coordinates[joint], tips[1]), dist(*tips)
            if degrees(acos(np.clip((a * a + b * b - c * c) / (2 * a * b), -1, 1))) < truss.min_angle - 1e-6:
                pairs.append({first.id, second.id})
    return pairs
