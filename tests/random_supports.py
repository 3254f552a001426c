"""Seeded small trusses with springs, inclined rollers, imposed deformations and tension-only members."""

from dataclasses import replace
from functools import cache
from itertools import combinations, count, product
from random import Random

import numpy as np

from pyomo_truss.problem.truss import (
    Combination,
    InitialStrain,
    Load,
    LoadCase,
    Member,
    Node,
    Section,
    Settlement,
    TemperatureLoad,
    Truss,
)
from tests import oracle_supports
from tests.random_trusses import MIN_DISTINCT_RATIO

_YIELD_STRAIN = 0.01
_MAX_GROUP_COUNT = 5


@cache
def generate_truss_with_designs(seed, keys):
    """Return a truss with `keys`, and its feasible designs, lightest first.

    If `seed` is even, the truss is feasible, and one of `keys` changes its optimum. Otherwise it may be
    infeasible only if `seed` is 7 modulo 8.
    """
    _, truss, designs = _search_attempts(seed, keys)
    if designs and not all(designs[0].options):
        designs = [oracle_supports.refine_areas(designs[0]), *designs]
    return truss, designs


def is_optimum_changed(seed, keys, key):
    """Return whether the truss of `generate_truss_with_designs` has another optimum without `key`."""
    name, _, designs = _search_attempts(seed, keys)
    return _has_other_optimum(_generate_truss(name, keys, removed_key=key), designs[0].weight)


@cache
def _search_attempts(seed, keys):
    for attempt in count():
        name = f"{seed} {keys} {attempt}"
        truss = _generate_truss(name, keys)
        if oracle_supports.Layout(truss, truss.members).is_mechanism:
            continue
        if not (designs := oracle_supports.list_designs(truss)) and seed % 8 != 7:
            continue
        removed_key = keys[-1 - seed // 2 % len(keys)]
        if seed % 2 or _has_other_optimum(_generate_truss(name, keys, removed_key), designs[0].weight):
            return name, truss, designs


@cache
def _has_other_optimum(truss, weight):
    designs = oracle_supports.list_designs(truss)
    return not (designs and 1 / MIN_DISTINCT_RATIO < designs[0].weight / weight < MIN_DISTINCT_RATIO)


def _generate_truss(name, keys, removed_key=None):
    """Each step has its own random numbers, so that `removed_key` changes nothing else."""
    truss = _generate_ground_structure(Random(name))
    for key in KEYS:
        if key in keys and key != removed_key:
            truss = KEYS[key](Random(f"{name} {key}"), truss)
    for key, (probability, extend) in _OPTIONAL_KEYS.items():
        rng = Random(f"{name} {key}")
        if (rng.random() < probability or key in keys) and key != removed_key:
            truss = extend(rng, truss)
    return truss


def _generate_ground_structure(rng):
    """Return a truss on pinned supports, whose last node is the support that may move."""
    dimension = rng.choice([2, 2, 3])
    axes = "xyz"[:dimension]
    free_count = rng.choice([1, 2, 2]) if dimension == 2 else 1
    node_count = 5 if dimension == 2 else 6
    points = rng.sample(list(product(range(7 - dimension), repeat=dimension)), node_count)
    nodes = [Node(f"n{r}", tuple(map(float, at)), axes * (r >= free_count)) for r, at in enumerate(points)]
    pairs = [(a.id, b.id) for a, b in combinations(nodes, 2) if not a.fixed]
    ties = [(node.id, nodes[-1].id) for node in nodes[free_count:-1]]
    pairs += rng.sample(ties, rng.choice([0, 1, 1]) if free_count == 2 else rng.choice([1, 2]))
    if rng.random() < 0.3:
        nodes[0] = replace(nodes[0], min_degree=dimension + 1)

    group_count = min(len(pairs), rng.choice([_MAX_GROUP_COUNT - 1, _MAX_GROUP_COUNT]))
    groups = [*range(group_count), *(rng.randrange(group_count) for _ in pairs[group_count:])]
    rng.shuffle(groups)
    optional_count = rng.choice([0, 1, 2, 3, group_count])
    continuous_groups = rng.sample(range(group_count), rng.choice([0, 0, 0, 1, 2]))
    sizes = [rng.uniform(*limits) for limits in [(0.1, 0.3), (0.4, 0.7), (0.8, 1.4), (1.6, 3.0)]]
    sizing = [
        {"min_area": 0.1, "max_area": 3.0}
        if g in continuous_groups
        else {"areas": sorted(rng.sample(sizes, 3))}
        for g in range(group_count)
    ]
    members = [
        Member(
            i + 1,
            pair,
            max_tension=10.0,
            max_compression=rng.choice([6.0, 10.0]),
            youngs_modulus=rng.choice([1, 1, 0.7]) * 10.0 / _YIELD_STRAIN,
            density=1.0,
            required=g >= optional_count,
            group=f"g{g}" if groups.count(g) > 1 else None,
            **sizing[g],
        )
        for i, (pair, g) in enumerate(zip(pairs, groups, strict=True))
    ]

    def generate_load(node):
        return Load(node.id, tuple(rng.gauss(0, 4) for _ in axes))

    cases = [
        LoadCase(
            f"c{k}", [generate_load(node) for node in nodes[:free_count] + nodes[-1:] * (rng.random() < 0.2)]
        )
        for k in range(rng.choice([1, 2, 2]))
    ]
    if rng.random() < 0.3:  # It has only the imposed deformations, if any.
        cases.append(LoadCase("imposed", [Load(nodes[0].id, (0.0,) * dimension)]))
    require_stable = rng.random() < 0.5
    return Truss(
        nodes, members, cases, allow_crossing=True, require_stable=require_stable, second_order=False
    )


def _replace_node(truss, index, **changes):
    nodes = list(truss.nodes)
    nodes[index] = replace(nodes[index], **changes)
    return replace(truss, nodes=nodes)


def _add_to_cases(rng, truss, generate_load):
    """Add a load to the last case, and perhaps to others."""
    cases = [
        replace(case, loads=(*case.loads, generate_load()))
        if case is truss.load_cases[-1] or rng.random() < 0.5
        else case
        for case in truss.load_cases
    ]
    return replace(truss, load_cases=cases)


def _sample_member_ids(rng, truss):
    return "all" if rng.random() < 0.3 else rng.sample([m.id for m in truss.members], rng.choice([1, 2, 3]))


def _sample_signed(rng, lower, upper):
    return rng.choice([-1, 1]) * rng.uniform(lower, upper)


def _add_roller(rng, truss):
    """Put the last support on a roller, and perhaps a free node too."""
    for index in [-1] + [0] * (rng.random() < 0.25):
        normal = [rng.choice([-2.0, -1.0, 0.5, 1.0, 3.0]) for _ in truss.axes]
        fixed = rng.choice(["", "x", "z"]) if index and len(normal) == 3 else ""
        truss = _replace_node(truss, index, fixed=fixed, fixed_along=normal)
    return truss


def _add_spring(rng, truss):
    """Replace some restraints of a support by springs, and perhaps put a free node on one."""
    for index in rng.choice([[-1], [-1], [-2], [0], [-1, 0]]):
        axes = rng.sample(truss.axes, rng.choice([1, 2]) if index else 1)
        spring = [10 ** rng.uniform(1.5, 3) if axis in axes else None for axis in truss.axes]
        fixed = "".join(axis for axis in truss.nodes[index].fixed if axis not in axes)
        truss = _replace_node(truss, index, fixed=fixed, spring=spring)
    return truss


def _add_settlement(rng, truss):
    def generate_settlement():
        node = truss.nodes[rng.choice([-1, -1, -2, -3])]
        directions = [np.eye(len(node.at))[truss.axes.index(axis)] for axis in node.fixed]
        if node.fixed_along:
            directions.append(node.fixed_along / np.linalg.norm(node.fixed_along))
        sizes = [_sample_signed(rng, 0.5, 3) * _YIELD_STRAIN for _ in truss.axes]
        displacement = sum(map(np.multiply, sizes, directions), np.zeros(len(node.at)))
        return Settlement(node.id, tuple(displacement.tolist()))

    return _add_to_cases(rng, truss, generate_settlement)


def _add_temperature(rng, truss):
    members = [
        replace(m, thermal_expansion=rng.choice([1, 1, 2]) * _YIELD_STRAIN / 100) for m in truss.members
    ]
    return _add_to_cases(
        rng,
        replace(truss, members=members),
        lambda: TemperatureLoad(_sample_member_ids(rng, truss), _sample_signed(rng, 30, 80)),
    )


def _add_strain(rng, truss):
    def generate_strain():
        sign = rng.choice([-1, -1, 1])
        return InitialStrain(_sample_member_ids(rng, truss), sign * rng.uniform(0.4, 1.2) * _YIELD_STRAIN)

    return _add_to_cases(rng, truss, generate_strain)


def _add_tension_only(rng, truss):
    ids = rng.sample([member.id for member in truss.members], rng.choice([2, 3, 3, 4]))
    return replace(
        truss, members=[replace(member, tension_only=member.id in ids) for member in truss.members]
    )


def _add_gravity(rng, truss):
    gravity = (*[0.0] * (len(truss.axes) - 1), -rng.uniform(0.2, 1.0))
    cases = [
        replace(case, gravity=gravity) if k == 0 or rng.random() < 0.5 else case
        for k, case in enumerate(truss.load_cases)
    ]
    return replace(truss, load_cases=cases)


def _add_combinations(rng, truss):
    checks = rng.choice([[("strength",), ("deflection",)], [("strength", "deflection"), ("strength",)]])
    factors = [{case.id: rng.choice([-0.6, 0.5, 1.0, 1.2]) for case in truss.load_cases} for _ in checks]
    return replace(truss, combinations=[*map(Combination, ["first", "second"], factors, checks)])


def _add_max_displacement(rng, truss):
    """Limit the free nodes, and perhaps the last support."""
    for index, node in enumerate(truss.nodes):
        limits = [rng.uniform(1.5, 6) * _YIELD_STRAIN if rng.random() < 0.9 else None for _ in node.at]
        if (rng.random() < 0.6 and node is truss.nodes[-1]) or index < 2:
            truss = _replace_node(truss, index, max_displacement=limits)
    return truss


def _add_buckling_factor(rng, truss):
    factor = rng.uniform(0.05, 0.2)
    return replace(truss, members=[replace(member, buckling_factor=factor) for member in truss.members])


def _add_sections(rng, truss):
    """Replace each catalogue of areas by sections with a column curve."""
    areas = sorted({area for member in truss.members for area in member.areas or ()})
    sections = {
        area: Section(f"s{j}", area, rng.uniform(0.01, 0.03) * area**2) for j, area in enumerate(areas)
    }
    members = [
        replace(
            m, areas=None, sections=[sections[a].id for a in m.areas], buckling="euler", buckling_factor=None
        )
        if m.areas
        else m
        for m in truss.members
    ]
    return replace(truss, sections=[*sections.values()], members=members)


# In the order of application: a settlement depends on the supports.
KEYS = {
    "roller": _add_roller,
    "spring": _add_spring,
    "settlement": _add_settlement,
    "temperature": _add_temperature,
    "strain": _add_strain,
    "tension_only": _add_tension_only,
}
KEY_SETS = [
    *((key,) for key in KEYS),
    ("roller", "spring", "settlement", "max_displacement"),
    ("strain", "tension_only"),
    ("roller", "tension_only", "max_displacement"),
    ("spring", "temperature", "tension_only"),
    tuple(KEYS),
]
_OPTIONAL_KEYS = {  # Each has a probability, which applies unless it is in `keys`.
    "gravity": (0.3, _add_gravity),
    "combinations": (0.3, _add_combinations),
    "max_displacement": (0.5, _add_max_displacement),
    "buckling_factor": (0.15, _add_buckling_factor),
    "sections": (0.15, _add_sections),
}
