"""A seeded family of indeterminate sizing problems in steel, in N, m and kg, unlike the classic ones."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from pyomo_truss.limits.design import AnalysedDesign
from pyomo_truss.problem.truss import Floats, Load, LoadCase, Member, Node, Truss

HELD_OUT_SEEDS = tuple(range(100, 110))  # Never tune the search on these.

LARGEST_AREA = 6e-3

Rng = np.random.Generator
# The nodes, each member's ends and group, and the loads of each case in any unit.
Frame = tuple[list[Node], list[tuple[str, str, str]], list[dict[str, Floats]]]


def generate_problem(seed: int) -> Truss:
    """Return a problem with random sizes, loads and catalogues. Remainders of `seed` select its features."""
    rng = np.random.default_rng(seed)
    nodes, bars, loads = _generate_tower(rng) if seed % 2 else _generate_overhanging_girder(rng)
    section = _generate_section_keys(rng, continuous=seed % 3 == 0, buckling=seed % 5 in (1, 2))
    members = tuple(Member(n, (a, b), group=group, **section) for n, (a, b, group) in enumerate(bars, 1))
    truss = Truss(
        tuple(nodes), members, _generate_load_cases(loads, 1.0), name=f"sizing-{seed}", allow_crossing=True
    )

    # The loads and the limits are set by a uniform design, so that the largest areas meet them with a margin.
    area = np.full(len(members), 0.6 * LARGEST_AREA)
    response = AnalysedDesign(truss, area)
    factor = rng.uniform(0.6, 0.9) / response.utilisation.max()
    if seed % 7 not in (1, 3):
        limit = float(rng.uniform(1.0, 1.4) * factor * np.abs(response.displacements).max())
        nodes = [replace(node, max_displacement=(limit,) * len(node.at)) for node in nodes]
    gravity = (0.0,) * (len(truss.axes) - 1) + (-9.81,) if seed % 5 in (2, 3) else None
    return replace(truss, nodes=tuple(nodes), load_cases=_generate_load_cases(loads, factor, gravity))


def _generate_overhanging_girder(rng: Rng) -> Frame:
    """Return a cross-braced girder of varying depth, fixed at a wall and supported before its tip."""
    bays, panel = int(rng.integers(4, 7)), rng.uniform(2.5, 4)
    prop, depths = bays - int(rng.integers(1, 3)), panel * rng.uniform(0.5, 0.9, bays + 1)
    nodes, bars = [], []
    for i, depth in enumerate(depths.tolist()):
        nodes.append(Node(f"b{i}", (i * panel, 0.0), {0: "xy", prop: "y"}.get(i, "")))
        nodes.append(Node(f"t{i}", (i * panel, depth), "xy" * (i == 0)))
    for i, j in pairwise(range(bays + 1)):
        bars += [(f"b{i}", f"b{j}", f"bottom {j}"), (f"t{i}", f"t{j}", f"top {j}")]
        bars += [(a, b, f"web {j}") for a, b in ((f"b{i}", f"t{j}"), (f"t{i}", f"b{j}"), (f"b{j}", f"t{j}"))]
    loads = [
        {f"t{i}": np.array([rng.uniform(-0.3, 0.3), -rng.uniform(0.5, 1.5)]) for i in loaded}
        for loaded in (range(1, prop), range(prop, bays + 1))
    ]
    return nodes, bars, loads


def _generate_tower(rng: Rng) -> Frame:
    """Return a tapered tower with three to five cross-braced faces."""
    faces, storeys = int(rng.integers(3, 6)), int(rng.integers(3, 6))
    radius, height, taper = rng.uniform(1.5, 2.5), rng.uniform(2, 3.5), rng.uniform(0.2, 0.6)
    nodes, bars = [], []
    for k, i in np.ndindex(storeys + 1, faces):
        corner = radius * (1 - taper * k / storeys) * np.exp(2j * np.pi * i / faces)
        here, beside = f"n{k}_{i}", f"n{k}_{(i + 1) % faces}"
        nodes.append(Node(here, (corner.real, corner.imag, k * height), "xyz" * (k == 0)))
        if k:
            bars += [(here, f"n{k - 1}_{i}", f"legs {k}"), (here, beside, f"ring {k}")]
            bars += [(here, f"n{k - 1}_{(i + step) % faces}", f"braces {k}") for step in (-1, 1)]
    loads = [
        {f"n{k}_{rng.integers(faces)}": rng.uniform((-1, -1, -2), (1, 1, 0)) for k in (storeys - 1, storeys)}
        for _ in range(rng.integers(1, 4))
    ]
    return nodes, bars, loads


def _generate_section_keys(rng: Rng, continuous: bool, buckling: bool) -> dict[str, Any]:
    strength, min_area = float(rng.choice([235e6, 275e6, 355e6])), rng.uniform(1.5e-4, 4e-4)
    spacing = np.geomspace if rng.random() < 0.5 else np.linspace
    areas = tuple(spacing(min_area, LARGEST_AREA, int(rng.integers(10, 36))).round(7).tolist())
    return {
        "required": True,
        "youngs_modulus": 210e9,
        "density": 7850,
        "max_tension": strength,
        "max_compression": strength,
        "buckling_factor": rng.uniform(2, 4) if buckling else None,
        **({"min_area": min_area, "max_area": LARGEST_AREA} if continuous else {"areas": areas}),
    }


def _generate_load_cases(
    loads: list[dict[str, Floats]], factor: float, gravity: tuple[float, ...] | None = None
) -> tuple[LoadCase, ...]:
    return tuple(
        LoadCase(k, tuple(Load(node, tuple(factor * force)) for node, force in case.items()), gravity)
        for k, case in enumerate(loads, 1)
    )
