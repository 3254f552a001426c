"""Engineering structures with springs, inclined rollers, imposed deformations and tension-only members."""

from dataclasses import replace
from itertools import pairwise, product

from pyomo_truss import (
    Combination,
    InitialStrain,
    Load,
    LoadCase,
    Member,
    Node,
    Settlement,
    TemperatureLoad,
    Truss,
)

# The units are m and kN.
STEEL = {"youngs_modulus": 2.1e8, "density": 7850, "max_tension": 2.35e5, "thermal_expansion": 1.2e-5}
STRUT_AREAS = tuple(2e-4 * 1.4**i for i in range(12))
ROD_AREAS = tuple(5e-5 * 1.4**i for i in range(12))


def create_strut(a, b, **fields):
    fields |= {"max_compression": 2.35e5, "buckling_factor": 5.0, "areas": STRUT_AREAS}
    return Member(f"{a}-{b}", (a, b), **STEEL, **fields)


def create_rod(a, b, **fields):
    return Member(f"{a}-{b}", (a, b), tension_only=True, areas=ROD_AREAS, **STEEL, **fields)


def with_continuous_areas(truss):
    members = [replace(m, areas=None, min_area=m.areas[0], max_area=m.areas[-1]) for m in truss.members]
    return replace(truss, members=members)


def create_braced_tower(storey_count=6):
    """Return a bay with wind from either side. Each diagonal of each storey may have a rod."""
    levels = range(1, storey_count + 1)
    nodes = [Node("L0", (0, 0), "xy"), Node("R0", (6, 0), "xy")]
    members = []
    for i in levels:
        nodes += [
            Node(f"{s}{i}", (x, 3.5 * i), max_displacement=(0.012 * i, None)) for s, x in (("L", 0), ("R", 6))
        ]
        members += [create_strut(f"{s}{i - 1}", f"{s}{i}", required=True, group=f"column {i}") for s in "LR"]
        members += [create_strut(f"L{i}", f"R{i}")]
        members += [create_rod(f"{a}{i - 1}", f"{b}{i}") for a, b in ("LR", "RL")]
        members += [create_rod(f"{a}{i - 2}", f"{b}{i}") for a, b in ("LR", "RL") if i > 1]
    gravity = [Load(f"{s}{i}", (0, -50)) for s, i in product("LR", levels)]
    cases = [
        LoadCase("gravity", gravity),
        LoadCase("east", gravity + [Load(f"L{i}", (20, 0)) for i in levels]),
        LoadCase("west", gravity + [Load(f"R{i}", (-15, 0)) for i in levels]),
    ]
    return Truss(nodes, members, cases, allow_crossing=True, require_stable=True)


def create_guyed_mast(level_count=3):
    """Return a space mast on a pin, with pretensioned guys from each level to two rings of three anchors."""
    levels = range(1, level_count + 1)
    directions = (1, 0), (-0.5, 0.866), (-0.5, -0.866)
    nodes = [Node("M0", (0, 0, 0), "xyz")]
    nodes += [Node(f"M{i}", (0, 0, 5 * i), max_displacement=(0.01 * i, 0.01 * i, None)) for i in levels]
    nodes += [
        Node(f"A{r}.{j}", (r * x, r * y, 0), "xyz") for r in (6, 12) for j, (x, y) in enumerate(directions)
    ]
    members = [create_strut(f"M{i - 1}", f"M{i}", required=True) for i in levels]
    guys = [
        create_rod(f"A{r}.{j}", f"M{i}", group=f"{r}.{i}") for r, j, i in product((6, 12), range(3), levels)
    ]
    winds = {"x": (12, 0, -5), "-x": (-12, 0, -5), "y": (0, 12, -5)}
    cases = [LoadCase(name, [Load(f"M{i}", force) for i in levels]) for name, force in winds.items()]
    cases += [LoadCase("pretension", [InitialStrain([guy.id for guy in guys], -4e-4)])]
    combinations = [Combination(f"wind {name}", {name: 1, "pretension": 1}) for name in winds]
    return Truss(nodes, members + guys, cases, combinations=combinations, allow_crossing=True)


def create_girder(supports, imposed=(), bay_count=8, rise=0.0):
    """Return a girder with optional web members. `supports` has the fields of bottom nodes, by index."""
    indices = range(bay_count + 1)
    nodes = [
        Node(f"B{i}", (3 * i, 0), **{"max_displacement": (None, 0.04)} | supports.get(i, {})) for i in indices
    ]
    nodes += [Node(f"T{i}", (3 * i, 2.5 + rise * min(i, bay_count - i))) for i in indices]
    members = [create_strut(f"B{i}", f"T{i}") for i in indices]
    for i, j in pairwise(indices):
        members += [create_strut(f"{a}{i}", f"{b}{j}") for a, b in ("BB", "TT", "BT", "TB")]
    loads = [Load(f"B{i}", (0, -40)) for i in indices[1:-1]]
    cases = [LoadCase("full", loads), LoadCase("half", [*loads[: bay_count // 2], *imposed])]
    return Truss(nodes, members, cases, require_stable=True)


def create_girder_on_springs():
    spring = {"spring": (None, 8000)}
    return create_girder({0: {"fixed": "x", **spring}, 4: spring, 8: spring})


def create_roof_on_roller():
    roller = {"fixed_along": (-0.5, 1), "max_displacement": (None, 0.0005)}
    return create_girder({0: {"fixed": "xy"}, 8: roller}, rise=0.5)


def create_settled_girder():
    imposed = [Settlement("B4", (0, -0.02)), TemperatureLoad("all", 25)]
    return create_girder({0: {"fixed": "xy"}, 4: {"fixed": "y"}, 8: {"fixed": "xy"}}, imposed)


def create_mixed_girder():
    """Return a girder with every key. Its inclined roller settles, and has a spring."""
    roller = {"fixed_along": (-0.5, 1), "spring": (3000, 5000), "mass": 900}
    imposed = [Settlement("B4", (0.002, -0.004)), TemperatureLoad("all", 20), InitialStrain(["B1-T2"], -3e-4)]
    supports = {0: {"fixed": "xy"}, 2: {"spring": (None, 8000)}, 4: roller}
    truss = create_girder(supports, imposed, bay_count=4)
    members = [replace(m, tension_only=m.id[0] != m.id[3] and m.id[1] != m.id[4]) for m in truss.members]
    cases = [replace(case, gravity=(0, -0.00981)) for case in truss.load_cases]
    return replace(truss, members=members, load_cases=cases, allow_crossing=True)


FACTORIES = {
    "mixed": create_mixed_girder,
    "tower": create_braced_tower,
    "mast": create_guyed_mast,
    "springs": create_girder_on_springs,
    "roller": create_roof_on_roller,
    "settlement": create_settled_girder,
}
