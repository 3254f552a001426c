"""Seeded trusses that are small enough to enumerate. Each function returns one with its enumeration."""

from dataclasses import replace
from functools import cache
from itertools import combinations, count, product
from random import Random

import numpy as np

from pyomo_truss.errors import ProblemError
from pyomo_truss.problem.truss import Load, LoadCase, Member, Node, Truss
from tests import oracle, random_steel

# Two optima differ when they are ten times the solver's gap apart.
MIN_DISTINCT_RATIO = 1.001


def generate_plain(seed):
    """Return a truss with only the paper's constraints. It may be infeasible."""
    truss = _generate_truss(Random(seed))
    return truss, oracle.find_lightest(truss)


def generate_incompatible(seed):
    """Return a truss whose elastic optimum is heavier than its plastic one."""
    for attempt in count():
        truss = _generate_truss(Random(f"incompatible {seed} {attempt}"), redundant=True)
        best = oracle.find_lightest(truss)
        if best.areas and best.weight > MIN_DISTINCT_RATIO * best.plastic:
            return truss, best


@cache
def generate_extended(seed, names):
    """Return a feasible truss with the features in `names`, whose optimum changes if any one is removed."""
    for attempt in count():
        key = f"{seed} {names} {attempt}"
        base = _generate_truss(Random(key), aligned="require_stable" in names, symmetric="mirror" in names)
        if not base.loads[base.free].any():  # The oracle does not enumerate the empty design.
            continue
        reference = oracle.find_lightest(base)
        if (
            reference.areas
            and (prepared := random_steel.add_prerequisites(Random(key), base, reference.areas, names))
            != base
        ):
            base, reference = prepared, oracle.find_lightest(prepared)
        if not reference.areas or ("require_stable" in names and not _is_mechanism(base, reference.areas)):
            continue

        def extend(features, key=key, truss=base, areas=reference.areas):
            for name in features:
                truss = KEYS[name](Random(f"{key} {name}"), truss, areas)
            return truss

        try:
            truss = extend(names)
        except ProblemError:  # Linked members have disjoint catalogues.
            continue
        best = oracle.find_lightest(truss)
        reduced_optima = (
            oracle.find_lightest(extend(rest)) if rest else reference
            for rest in combinations(names, len(names) - 1)
        )
        if best.areas and all(
            not 1 / MIN_DISTINCT_RATIO < other.weight / best.weight < MIN_DISTINCT_RATIO
            for other in reduced_optima
        ):
            return truss, best


def _generate_truss(rng, aligned=False, redundant=False, symmetric=False):
    """Return a random truss. Integer coordinates make exact overlaps, contacts and mechanisms likely."""
    dimension = rng.choice([2, 2, 3])
    axes = "xyz"[:dimension]
    support_count = dimension + rng.choice([0, 1, 1])
    free_count = 1 if redundant and dimension == 3 else rng.choice([2, 2, 3] if dimension == 2 else [1, 2])
    support_count += free_count == 1
    points = rng.sample(list(product(range(7 - dimension), repeat=dimension)), free_count + support_count)
    if symmetric:
        free_count, points = 2, random_steel.generate_mirrored_points(rng, dimension)
    nodes = [
        Node(f"n{r}", tuple(map(float, point)), axes * (r >= free_count)) for r, point in enumerate(points)
    ]
    if rng.random() < 0.25:
        nodes[-1] = replace(nodes[-1], fixed=axes.replace(rng.choice(axes), ""))
    if redundant or rng.random() < 0.4:
        min_degrees = [dimension + 1] * 3 + [0] if redundant else [0, 2, dimension, dimension + 1]
        nodes[:free_count] = [
            replace(
                node,
                min_degree=rng.choice(min_degrees),
                max_degree=rng.choice([None, dimension + 1, dimension + 2]),
            )
            for node in nodes[:free_count]
        ]

    pairs = [(a, b) for a, b in combinations(nodes, 2) if a.fixed != axes or b.fixed != axes]
    pairs = rng.sample(pairs, min(len(pairs), rng.choice([7, 8]) + symmetric))
    min_area = rng.choice([0.1, 0.4] if aligned else [0.0, 0.1, 0.4])
    max_area, compression = rng.choice([1.5, 4.0, 10.0]), rng.choice([10.0, 6.0, 15.0])
    has_mixed_materials = rng.random() < 0.4
    members = tuple(
        Member(
            i + 1,
            (a.id, b.id),
            max_tension=rng.choice([6.0, 10.0, 18.0]) if has_mixed_materials else 10.0,
            max_compression=compression,
            min_area=min_area,
            max_area=max_area,
            youngs_modulus=rng.choice([700.0, 2000.0]) if has_mixed_materials else 1000.0,
            density=rng.choice([0.5, 1.0]) if has_mixed_materials else 1.0,
        )
        for i, (a, b) in enumerate(pairs)
    )

    def generate_load():
        if aligned:  # A load along a member needs no bracing, so the lightest design is a mechanism.
            node, other = rng.choice(pairs[:2])
            direction = np.subtract(node.at, other.at)
        else:
            node, direction = rng.choice(nodes[:free_count]), np.array([rng.gauss(0, 1) for _ in axes])
        size = rng.choice([-1, 1]) * rng.uniform(3, 9)
        return Load(node.id, tuple((size * direction / np.linalg.norm(direction)).tolist()))

    cases = tuple(
        LoadCase(f"c{k}", tuple(generate_load() for _ in range(rng.choice([1, 1, 2]))))
        for k in range(rng.choice([2, 3] if redundant else [1, 2, 2, 3]))
    )
    return Truss(tuple(nodes), members, cases, allow_crossing=redundant or rng.random() < 0.4)


def _is_mechanism(truss, areas):
    return oracle.Layout.from_areas(truss, areas).is_mechanism


def _analyse(truss, areas):
    layout = oracle.Layout.from_areas(truss, areas)
    area = np.array([areas[member.id] for member in layout.members])
    return layout, area, layout.compute_displacements(area)


def _change_members(truss, ids=None, **changes):
    members = (replace(m, **changes) if ids is None or m.id in ids else m for m in truss.members)
    return replace(truss, members=tuple(members))


# Each extension is scaled to change `areas`, the optimum without it.


def _add_require_stable(rng, truss, areas):
    return replace(truss, require_stable=True)


def _add_max_displacement(rng, truss, areas):
    limit = float(np.abs(_analyse(truss, areas)[2]).max() * rng.uniform(0.4, 0.9))
    nodes = (
        replace(node, max_displacement=tuple(limit if rng.random() < 0.8 else None for _ in node.at))
        for node in truss.nodes
    )
    return replace(truss, nodes=tuple(nodes))


def _add_buckling_factor(rng, truss, areas):
    layout, area, displacements = _analyse(_change_members(truss, buckling_factor=1.0), areas)
    critical_factor = (
        -layout.compute_stresses(displacements).min(axis=1) * (area > 0.01) / (layout.euler * area)
    ).max()
    return _change_members(truss, buckling_factor=float(max(critical_factor, 0.01) * rng.uniform(0.3, 0.8)))


def _add_gravity(rng, truss, areas):
    acceleration = -rng.uniform(2, 6) / oracle.compute_objective(truss, areas)
    gravity = (*[0.0] * (len(truss.axes) - 1), acceleration)
    cases = (
        replace(c, gravity=gravity) if k == 0 or rng.random() < 0.5 else c
        for k, c in enumerate(truss.load_cases)
    )
    return replace(truss, load_cases=tuple(cases))


def _add_required(rng, truss, areas):
    ids = [member.id for member in truss.members]
    absent = [id_ for id_ in ids if id_ not in areas] or ids
    return _change_members(truss, ids if rng.random() < 0.25 else [rng.choice(absent)], required=True)


def _add_group(rng, truss, areas):
    ids = [member.id for member in truss.members]
    rng.shuffle(ids)
    return _change_members(
        _change_members(truss, ids[:2], group="a"), ids[2 : rng.choice([2, 4, 5])], group="b"
    )


def _add_areas(rng, truss, areas):
    largest = max(areas.values())
    sections = tuple(largest * rng.uniform(*span) for span in [(0.15, 0.4), (0.5, 0.9), (1.1, 2.5)])
    # Where members have named sections, half of them keep those.
    ids = [member.id for member in truss.members[:: 2 if truss.sections else 1]]
    return _change_members(
        truss, ids, areas=sections, sections=None, buckling=None, min_area=0.0, max_area=None
    )


EXTENSIONS = {
    "require_stable": _add_require_stable,
    "max_displacement": _add_max_displacement,
    "buckling_factor": _add_buckling_factor,
    "gravity": _add_gravity,
    "required": _add_required,
    "group": _add_group,
    "areas": _add_areas,
}
KEYS = EXTENSIONS | random_steel.KEYS
