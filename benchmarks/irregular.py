"""A seeded family of irregular problems, which have none of the grids' symmetry or round numbers."""

from itertools import combinations, product

import numpy as np

from pyomo_truss.problem.truss import Floats, Load, LoadCase, Member, Node, Truss

# HiGHS takes a few seconds on the MILP of each. Never tune the search on the second list.
TUNING_SEEDS = (0, 1, 2, 3, 4, 5)
HELD_OUT_SEEDS = (100, 101, 102, 103, 104, 105)

SPACING = 200.0
FORCE = 1000.0


def generate_problem(seed: int) -> Truss:
    """Return a cantilever on a jittered lattice: 3D if `seed % 3 == 2`, and otherwise 2D."""
    rng = np.random.default_rng(seed)
    shape = (4, 2, 2) if seed % 3 == 2 else [(4, 4), (5, 4), (6, 3)][rng.integers(3)]
    lattice = np.array(list(product(*map(range, shape))), float)
    points = np.round(SPACING * (lattice + rng.uniform(-0.25, 0.25, lattice.shape)), 1)
    axes, on_wall = "xyz"[: len(shape)], lattice[:, 0] == 0
    # In the plane only the wall's two outer nodes are pinned, as in the paper's grids.
    pinned = on_wall & np.isin(lattice[:, 1], (0, shape[1] - 1))
    load_cases = _generate_load_cases(rng, lattice)
    loaded = {load.node for case in load_cases for load in case.loads if isinstance(load, Load)}
    nodes = tuple(
        Node(
            r + 1,
            tuple(at),
            axes if pinned[r] else "",
            min_degree=1 if pinned[r] else len(axes) if r + 1 in loaded else 3,
            max_degree=3 * len(axes),
        )
        for r, at in enumerate(points.tolist())
    )

    pairs = [pair for pair in combinations(range(len(nodes)), 2) if not pinned[list(pair)].all()]
    pairs.sort(key=lambda pair: np.linalg.norm(lattice[pair[0]] - lattice[pair[1]]) + 1e-3 * rng.random())
    compression = float(rng.choice([200, 200, 120]))
    # A space truss spreads its load over more members, so each is thinner.
    min_area = round(rng.uniform(1.2, 2.4) * (1 if len(axes) == 2 else 0.35), 2)
    members = tuple(
        Member(
            i + 1,
            (first + 1, second + 1),
            max_tension=200.0,
            max_compression=compression,
            min_area=min_area,
            max_area=round(3000 / compression),
            youngs_modulus=200_000.0,
        )
        for i, (first, second) in enumerate(sorted(pairs[: 3 * len(nodes) + rng.integers(6)]))
    )
    return Truss(nodes, members, load_cases, name=f"irregular-{seed}")


def _generate_load_cases(rng: np.random.Generator, lattice: Floats) -> tuple[LoadCase, ...]:
    """Return one to three cases that share three loads, roughly downward. The first is at the tip."""
    reach = lattice[:, 0] / lattice[:, 0].max()
    tip = rng.choice(np.flatnonzero(reach == 1))
    loads = []
    for node in (tip, *rng.choice(np.flatnonzero((reach > 0.3) & (reach < 1)), 2, replace=False)):
        force = rng.uniform(-0.4, 0.4, size=(len(lattice[0]),))
        force[1] = -rng.uniform(0.3, 0.6)
        loads.append(Load(int(node) + 1, tuple(np.round(FORCE * force).tolist())))
    count = int(rng.choice([1, 2, 2, 3]))
    return tuple(LoadCase(k + 1, tuple(loads[k::count])) for k in range(count))
