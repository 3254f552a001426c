"""A seeded family of steel structures of the size that engineers bring, in N, m and kg."""

from collections.abc import Callable
from itertools import combinations, product
from math import gcd
from typing import Any

import numpy as np

from pyomo_truss.problem.truss import Load, LoadCase, Member, Node, Truss

# Never tune the search on the second list. Each has every kind twice.
TUNING_SEEDS = tuple(range(10))
HELD_OUT_SEEDS = tuple(range(100, 110))

Rng = np.random.Generator
Point = tuple[int, ...]


def generate_problem(seed: int) -> Truss:
    """Return a structure with random spans, loads, limits and catalogues. `seed % 5` selects its kind."""
    rng = np.random.default_rng(seed)
    kind = (
        _generate_girder,
        _generate_tube_cantilever,
        _generate_mast,
        _generate_space_frame,
        _generate_fine_cantilever,
    )[seed % 5]
    return kind(rng, f"structure-{seed}")


def _generate_girder(rng: Rng, name: str) -> Truss:
    """Return a simply supported, symmetric girder whose deck is required."""
    bays, panel, depth = 2 * int(rng.integers(4, 7)), rng.uniform(2.5, 3.5), rng.uniform(1.3, 1.8)
    limit, load = bays * panel / rng.uniform(400, 600), rng.uniform(30e3, 50e3) * (10 / bays) ** 2
    nodes: dict[Point, Node] = {
        (i, j): Node(
            _format_id((i, j)),
            (i * panel, j * depth),
            {(0, 0): "xy", (bays, 0): "y"}.get((i, j), ""),
            max_displacement=(None, limit) if j == 0 else None,
        )
        for i, j in product(range(bays + 1), range(3))
    }

    def get_member_keys(a: Point, b: Point) -> dict[str, Any]:
        mirrored = sorted((bays - i, j) for i, j in (a, b))
        return {"group": str(min([a, b], mirrored)), "required": a[1] == b[1] == 0}

    cases = [
        LoadCase(case, tuple(Load(_format_id((i, 0)), (0, -factor * load)) for i in range(1, end)))
        for case, end, factor in (("full", bays, 1), ("half", bays // 2 + 1, 1.3))
    ]
    return Truss(
        tuple(nodes.values()),
        _create_members(nodes, 1, _create_tubes(rng), get_member_keys),
        tuple(cases),
        name=name,
        require_stable=True,
    )


def _generate_tube_cantilever(rng: Rng, name: str) -> Truss:
    nodes, cases = _generate_cantilever(
        rng,
        int(rng.integers(6, 10)),
        int(rng.integers(3, 6)),
        rng.uniform(0.8, 1.2),
        1 / rng.uniform(300, 450),
    )
    return Truss(
        tuple(nodes.values()),
        _create_members(nodes, 2, _create_tubes(rng)),
        cases,
        name=name,
        require_stable=True,
    )


def _generate_fine_cantilever(rng: Rng, name: str) -> Truss:
    """Return a cantilever with hundreds or thousands of continuous areas. Larger ones allow crossings."""
    span, depth, reach = int(rng.integers(8, 15)), int(rng.integers(5, 9)), int(rng.integers(2, 4))
    nodes, cases = _generate_cantilever(rng, span, depth, 8 / span, None)
    section = _create_steel_keys(rng) | {"min_area": rng.uniform(1.5e-4, 3.5e-4), "max_area": 6e-3}
    rules: dict[str, Any] = {"allow_crossing": reach > 2, "require_stable": reach == 2}
    return Truss(tuple(nodes.values()), _create_members(nodes, reach, section), cases, name=name, **rules)


def _generate_cantilever(
    rng: Rng, span: int, depth: int, cell: float, sag: float | None
) -> tuple[dict[Point, Node], tuple[LoadCase, ...]]:
    tip, inner = (
        (span, int(rng.integers(depth + 1))),
        (int(rng.integers(span // 2, span)), int(rng.choice([0, depth]))),
    )
    nodes: dict[Point, Node] = {
        (i, j): Node(
            _format_id((i, j)),
            (i * cell, j * cell),
            "xy" * (i == 0),
            max_displacement=(None, sag * span * cell) if sag and (i, j) == tip else None,
        )
        for i, j in product(range(span + 1), range(depth + 1))
    }
    force = rng.uniform(250e3, 450e3) * depth / span
    loads = (
        Load(_format_id(tip), (0, -force)),
        Load(_format_id(inner), (rng.uniform(-0.5, 0.5) * force, -force)),
    )
    return nodes, (LoadCase("tip", loads[:1]), LoadCase("inner", loads[1:]))


def _generate_mast(rng: Rng, name: str) -> Truss:
    """Return a square, tapered mast. Members that are equivalent by symmetry form a group."""
    storeys, height, base = int(rng.integers(4, 8)), rng.uniform(2.2, 3.2), rng.uniform(1.3, 1.8)
    taper, sway = rng.uniform(0.3, 0.6), storeys * height / rng.uniform(200, 300)
    nodes: dict[Point, Node] = {
        (i, j, k): Node(
            _format_id((i, j, k)),
            (*((2 * c - 1) * base * (1 - taper * k / storeys) for c in (i, j)), k * height),
            "xyz" * (k == 0),
            max_displacement=(sway, sway, None) if k == storeys else None,
        )
        for i, j, k in product(range(2), range(2), range(storeys + 1))
    }

    def get_member_keys(a: Point, b: Point) -> dict[str, Any]:
        return {"group": f"{max(a[2], b[2])}:{abs(a[0] - b[0]) + abs(a[1] - b[1])}{abs(a[2] - b[2])}"}

    wind, weight, top = (
        rng.uniform(60e3, 90e3) / storeys,
        rng.uniform(20e3, 45e3),
        list(product(range(2), range(2), [storeys])),
    )
    pushes: dict[str, Callable[[int, int], tuple[float, float]]] = {
        "wind": lambda i, j: (1, 0),
        "diagonal": lambda i, j: (0.7, 0.7),
        "twist": lambda i, j: (0.5 - j, i - 0.5),
    }
    cases = tuple(
        LoadCase(
            case, tuple(Load(_format_id(at), (*(wind * c for c in push(*at[:2])), -weight)) for at in top)
        )
        for case, push in pushes.items()
    )
    return Truss(
        tuple(nodes.values()),
        _create_members(nodes, 1, _create_tubes(rng), get_member_keys),
        cases,
        name=name,
        allow_crossing=True,
        require_stable=True,
    )


def _generate_space_frame(rng: Rng, name: str) -> Truss:
    """Return a square-on-offset-square grid on four corner supports, with every member required."""
    across, along, cell = int(rng.integers(4, 7)), int(rng.integers(4, 7)), rng.uniform(2, 3)
    depth, sag = cell * rng.uniform(0.6, 0.8), cell * max(across, along) / rng.uniform(300, 500)
    points = [(i, j) for i, j in product(range(2 * across + 1), range(2 * along + 1)) if i % 2 == j % 2]
    nodes = tuple(
        Node(
            _format_id((i, j)),
            (i * cell / 2, j * cell / 2, depth * (i % 2)),
            "xyz" * (i in (0, 2 * across) and j in (0, 2 * along)),
            max_displacement=(None, None, sag),
        )
        for i, j in points
    )
    pairs = [(a, b) for a, b in combinations(points, 2) if abs(a[0] - b[0]) + abs(a[1] - b[1]) == 2]
    tubes, load = _create_tubes(rng), rng.uniform(250e3, 400e3) / (across * along)
    members = tuple(
        Member(n, (_format_id(a), _format_id(b)), required=True, **tubes) for n, (a, b) in enumerate(pairs, 1)
    )
    cases = tuple(
        LoadCase(
            case,
            tuple(Load(_format_id((i, j)), (0, 0, -factor * load)) for i, j in points if i % 2 and i < end),
        )
        for case, end, factor in (("full", 2 * across, 1), ("drift", across, 1.4))
    )
    return Truss(nodes, members, cases, name=name, allow_crossing=True)


def _create_members(
    nodes: dict[Point, Node],
    reach: int,
    section: dict[str, Any],
    keys: Callable[[Point, Point], dict[str, Any]] = lambda a, b: {},
) -> tuple[Member, ...]:
    """Return members between lattice points up to `reach` apart on each axis, with no point between them."""
    pairs = [
        (a, b)
        for a, b in combinations(sorted(nodes), 2)
        if max(steps := [abs(p - q) for p, q in zip(a, b, strict=True)]) <= reach
        and gcd(*steps) == 1
        and not len(nodes[a].fixed) == len(nodes[b].fixed) == len(a)
    ]
    return tuple(
        Member(n, (_format_id(a), _format_id(b)), **section, **keys(a, b))
        for n, (a, b) in enumerate(pairs, 1)
    )


def _create_steel_keys(rng: Rng) -> dict[str, Any]:
    strength = float(rng.choice([235e6, 275e6, 355e6]))
    return {"youngs_modulus": 210e9, "density": 7850, "max_tension": strength, "max_compression": strength}


def _create_tubes(rng: Rng) -> dict[str, Any]:
    areas = np.geomspace(rng.uniform(2e-4, 4e-4), 6e-3, count := int(rng.integers(8, 17))) * rng.uniform(
        0.93, 1.07, count
    )
    return _create_steel_keys(rng) | {
        "areas": tuple(areas.round(7).tolist()),
        "buckling_factor": rng.uniform(2, 4),
    }


def _format_id(point: Point) -> str:
    return "n" + "_".join(map(str, point))
