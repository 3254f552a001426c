"""Seeded small trusses with one or two kinds of value scaled by up to 1e±12, and a design of each."""

from dataclasses import replace
from itertools import combinations, count, product
from random import Random

import numpy as np

import pyomo_truss
from pyomo_truss import Load, LoadCase, Member, Node, Truss
from tests import oracle

KINDS = (
    "youngs_modulus",
    "density",
    "max_tension",
    "max_compression",
    "stress limits",
    "min_area",
    "max_area",
    "loads",
    "max_displacement",
)


def generate_badly_scaled(seed):
    """Return a truss and the weight of one of its feasible designs."""
    for attempt in count():
        rng = Random(f"{seed} {attempt}")
        kinds = rng.sample(KINDS, rng.choice([1, 2]))
        try:
            truss = _generate_truss(rng, "max_displacement" in kinds or rng.random() < 0.25)
            for kind in kinds:
                truss = _scale_values(rng, truss, kind, 10 ** (rng.choice([-1, 1]) * rng.uniform(3, 12)))
        except pyomo_truss.ProblemError:
            continue
        for weight, areas in sorted(_iterate_determinate_designs(truss), key=lambda design: design[0])[:6]:
            if not pyomo_truss.check(truss, areas, tolerance=1e-9):
                return truss, weight


def _generate_truss(rng, has_displacement_limits):
    axes = rng.choice(["xy", "xy", "xyz"])
    free = rng.choice([1, 2]) if axes == "xy" else 1
    points = rng.sample(list(product(range(3), repeat=len(axes))), free + len(axes) + 1)
    nodes = [Node(r, tuple(map(float, point)), axes * (r >= free)) for r, point in enumerate(points)]
    for r in range(free * has_displacement_limits):
        limits = tuple(rng.uniform(0.004, 0.03) if rng.random() < 0.7 else None for _ in axes)
        nodes[r] = replace(nodes[r], max_displacement=limits)
    pairs = [(a, b) for a, b in combinations(range(len(nodes)), 2) if a < free]
    min_area, max_area = rng.choice([0.0, 0.1, 0.5]), rng.choice([10.0, 10.0, 1e6, 1e14])
    sizes = (
        {"areas": (0.3, 1.1, 6.0)} if rng.random() < 0.15 else {"min_area": min_area, "max_area": max_area}
    )
    buckling = 0.01 if rng.random() < 0.15 else None
    members = [
        Member(
            i,
            ends,
            max_tension=rng.choice([100.0, 160.0]),
            max_compression=rng.choice([100.0, 60.0]),
            youngs_modulus=rng.choice([7e3, 2e4]),
            buckling_factor=buckling,
            **sizes,
        )
        for i, ends in enumerate(rng.sample(pairs, min(len(pairs), 6)))
    ]
    if rng.random() < 0.15:
        members[:2] = [replace(member, group="g") for member in members[:2]]
    if rng.random() < 0.15:
        members[-1] = replace(members[-1], required=True)
    gravity = (*[0.0] * (len(axes) - 1), -2.0) if rng.random() < 0.25 else None

    def generate_load():
        return Load(rng.randrange(free), tuple(rng.choice([0, 1, 1, 1]) * rng.gauss(0, 80) for _ in axes))

    cases = [
        LoadCase(k, [generate_load() for _ in range(rng.choice([1, 2]))], gravity)
        for k in range(rng.choice([1, 2]))
    ]
    return Truss(nodes, members, cases, allow_crossing=True)


def _scale_values(rng, truss, kind, factor):
    def change_random_subset(entities, change):
        indices = rng.sample(range(len(entities)), min(rng.choice([1, 1, 2, len(entities)]), len(entities)))
        return [change(entity) if n in indices else entity for n, entity in enumerate(entities)]

    def scale_numbers(numbers):
        return numbers and tuple(number and number * factor for number in numbers)

    def scale_member(member):
        if kind.endswith("area") and member.areas:
            index = 0 if kind == "min_area" else 2
            return replace(
                member, areas=tuple(a * factor ** (j == index) for j, a in enumerate(member.areas))
            )
        keys = ("max_tension", "max_compression") if kind == "stress limits" else (kind,)
        return replace(member, **{key: getattr(member, key) * factor for key in keys})

    def scale_case(load_case):
        return replace(
            load_case,
            loads=change_random_subset(
                load_case.loads,
                lambda generate_load: replace(generate_load, force=scale_numbers(generate_load.force)),
            ),
        )

    if kind == "loads":
        return replace(truss, load_cases=change_random_subset(truss.load_cases, scale_case))
    if kind == "max_displacement":
        free = [node for node in truss.nodes if not node.fixed]
        changed = change_random_subset(
            free, lambda node: replace(node, max_displacement=scale_numbers(node.max_displacement))
        )
        return replace(truss, nodes=[*changed, *truss.nodes[len(free) :]])
    return replace(truss, members=change_random_subset(truss.members, scale_member))


def _iterate_determinate_designs(truss):
    """Yield (weight, areas) of determinate designs, whose forces do not depend on the stiffnesses."""
    for members in oracle.iterate_layouts(truss):
        if len(members) > truss.free.sum() or not (layout := oracle.Layout(truss, members)).is_determinate:
            continue
        inverse, area = np.linalg.pinv(layout.cosines), layout.min_area
        for _ in range(12 if layout.weight_per_area.any() else 1):
            loads = layout.compute_loads(area)
            force = inverse @ loads
            area = _compute_areas(layout, force, inverse)
        is_balanced = (np.abs(layout.cosines @ force - loads) <= 1e-14 * np.abs(loads).max(axis=0)).all()
        if is_balanced and (area <= layout.max_area).all():
            yield layout.cost @ area, {member.id: float(a) for member, a in zip(members, area, strict=True)}


def _compute_areas(layout, force, inverse):
    compression = np.maximum(-force, 0).max(axis=1)
    buckling_area = np.sqrt(compression / np.where(layout.euler > 0, layout.euler, np.inf))
    area = np.max(
        [
            force.max(axis=1) / layout.tension,
            compression / layout.compression,
            buckling_area,
            layout.min_area,
        ],
        axis=0,
    )
    displacements = inverse.T @ (force / (layout.stiffness * np.maximum(area, 1e-100))[:, None])
    area = area * max(1, (np.abs(displacements) / layout.max_displacement[:, None]).max())
    area = layout.groups @ (area[:, None] * layout.groups).max(axis=0)
    rounded = (
        min((s for s in member.areas or (a,) if s >= a), default=a)
        for member, a in zip(layout.members, area, strict=True)
    )
    return np.array(list(rounded))
