"""Seeded masts with rotational symmetry, whose forces have invariants."""

from itertools import product
from math import cos, inf, pi, sin
from random import Random

import numpy as np

from pyomo_truss.problem.truss import Load, LoadCase, Member, Node, Truss
from tests import oracle


def generate_mast(seed, storey_count=2, digits=None, required=False):
    """Return a mast of 3 or 4 sides, with a group for each kind of member in each storey.

    `digits` rounds the coordinates, which makes the symmetry inexact.
    """
    rng = Random(f"mast {seed}")
    side_count, height, taper = rng.choice([3, 4]), rng.uniform(1.5, 3), rng.uniform(0, 0.5)

    def create_node(side, level):
        radius, angle = 1 - taper * level / storey_count, 0.3 + 2 * pi * side / side_count
        at = radius * cos(angle), radius * sin(angle), level * height
        return Node(f"{side}-{level}", tuple(round(x, digits or 20) for x in at), "xyz" * (level == 0))

    keys = {
        "youngs_modulus": 1000,
        "max_tension": 1,
        "max_compression": rng.uniform(0.5, 1),
        "areas": tuple(rng.uniform(*span) for span in [(0.5, 1.5), (2, 4), (5, 9)]),
        "required": required,
    }
    offsets = {"leg": [(0, 1)], "brace": [(1, 1), (-1, 1)], "ring": [(1, 0)]}
    members = [
        Member(
            f"{kind} {level} {side} {step}",
            (f"{side}-{level}", f"{(side + step) % side_count}-{level - drop}"),
            group=f"{kind} {level}",
            **keys,
        )
        for level, kind, side in product(range(1, storey_count + 1), offsets, range(side_count))
        for step, drop in offsets[kind]
    ]
    top = [f"{side}-{storey_count}" for side in range(side_count)]
    weight, gravity = rng.uniform(0.2, 1), rng.choice([None, (0, 0, -0.01)])
    wind = rng.uniform(0.3, 1) / storey_count
    cases = [
        LoadCase(
            f"wind {n}",
            tuple(Load(node, (wind * cos(angle), wind * sin(angle), -weight)) for node in top),
            gravity=gravity,
        )
        for n, angle in enumerate(rng.uniform(0, pi) for _ in range(rng.randint(1, 4)))
    ]
    nodes = [create_node(side, level) for side, level in product(range(side_count), range(storey_count + 1))]
    return Truss(tuple(nodes), tuple(members), tuple(cases), allow_crossing=True)


def list_strong_designs(truss):
    """Return (weight, areas by member id) of each design that meets the limits on its response, by weight.

    Every member must have a group and `areas`. The rules on layouts and sections are not checked.
    """
    groups = list(dict.fromkeys(member.group for member in truss.members))
    designs = []
    for selection in product((False, True), repeat=len(groups)):
        if not (members := [member for member in truss.members if selection[groups.index(member.group)]]):
            continue
        layout = oracle.Layout(truss, members)
        catalogues = [members[index].areas for index in layout.groups.argmax(axis=0)]
        areas = np.array(list(product(*catalogues))) @ layout.groups.T
        residuals = np.abs(layout.modes.T @ layout.compute_loads(areas)).max(axis=(1, 2), initial=0)
        margins = layout.compute_margins(areas, layout.compute_displacements(areas)).min(axis=(1, 2))
        ids = [member.id for member in members]
        for area in areas[(residuals < 1e-9) & (margins >= 0)]:
            designs.append((float(layout.cost @ area), dict(zip(ids, area, strict=True))))
    return sorted(designs, key=lambda design: design[0])


def find_lightest_weight(truss):
    """Return the weight of the best design, or infinity."""
    designs = list_strong_designs(truss)
    return next((weight for weight, areas in designs if not oracle.find_violations(truss, areas, 1e-9)), inf)
