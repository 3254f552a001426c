"""The generator of a lattice mast in round tubes, with its wind loads."""

from itertools import pairwise
from math import copysign, cos, radians, sin

import numpy as np

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.problem.field_validation import validate_argument
from pyomo_truss.problem.generators.common import (
    DEFAULT_BAY_LENGTH,
    DEFLECTION,
    GRAVITY,
    MAX_SHIFT_PER_BAY,
    PERMANENT,
    STRENGTH,
    VARIABLE,
    BayCount,
    CombinationRow,
    Quantity,
    assemble_truss,
    create_member,
    parse_length,
    parse_quantity,
    round_digits,
    with_move_ranges,
)
from pyomo_truss.problem.truss import Load, LoadCase, Member, Node, Truss
from pyomo_truss.problem.units import FORCE, STRESS

ROUND_TUBES = (
    *("33.7x3.2", "42.4x3.2", "48.3x3.2", "60.3x3.2", "76.1x3.2", "88.9x3.2", "114.3x3.6", "139.7x5"),
    *("168.3x5", "193.7x6.3", "219.1x8", "273x10", "323.9x12.5"),
)
HEIGHT_PER_SWAY = 200  # The top's max_displacement is the height over this.
WIND_ANGLES = range(0, 360, 45)  # The direction of the wind force, in degrees from x towards y.
_CORNER_SIGNS = ((-1, -1), (1, -1), (1, 1), (-1, 1))


def mast(
    height: Quantity,
    *,
    base: Quantity | None = None,
    top: Quantity | None = None,
    bays: int | None = None,
    dead: Quantity = 20,
    wind: Quantity = 20,
    wind_pressure: Quantity = 1,
    move: bool = False,
) -> Truss:
    """A four-legged lattice mast in S355 round tubes, with wind on its top and body from 8 directions.

    Any size or load may be text with its own unit, such as "80 ft". The problem is in mm and N.

    Args:
        height: In m.
        base: The side of the square at the ground, in m. Default: height / 6.
        top: The side of the square at the top, in m. Default: base / 2.
        bays: The number of levels. Default: bays of about 3 m.
        dead: The total downward force on the top, in kN, beside self-weight. Default: 20.
        wind: The total horizontal force on the top, in kN. Default: 20.
        wind_pressure: The peak velocity pressure on the body, in kPa. The drag is that of EN 1993-3-1, B.2.2,
            for assumed tube diameters. Default: 1.
        move: Give the levels between the foot and the top ranges for `optimise_shape`: 40% of a bay up or
            down, in to half their width, and out to the widest. Two mirrors keep each level a rectangle.
    """
    length = parse_length("height", height)
    base_width = length / 6 if base is None else parse_length("base", base)
    top_width = base_width / 2 if top is None else parse_length("top", top)
    bays = validate_argument(
        "bays", BayCount, max(2, round(length / DEFAULT_BAY_LENGTH)) if bays is None else bays
    )
    rings = [[f"{corner}{level}" for corner in "ABCD"] for level in range(bays + 1)]
    max_sway = round_digits(length / HEIGHT_PER_SWAY)
    nodes = []
    for level, ring in enumerate(rings):
        half_width = (base_width + (top_width - base_width) * level / bays) / 2
        limits = (max_sway, max_sway, None) if level == bays else None
        for node_id, (x, y) in zip(ring, _CORNER_SIGNS, strict=True):
            point = tuple(map(round_digits, (x * half_width, y * half_width, length * level / bays)))
            nodes.append(Node(node_id, point, "" if level else "xyz", max_displacement=limits))

    node_weight = parse_quantity("dead", dead, FORCE, "kN") / 4
    top_force = parse_quantity("wind", wind, FORCE, "kN")
    pressure = parse_quantity("wind_pressure", wind_pressure, STRESS, "kPa")
    dead_loads = tuple(Load(node_id, (0, 0, -node_weight)) for node_id in rings[-1])
    cases = [LoadCase("dead", dead_loads, (0, 0, -GRAVITY))]
    combinations: list[CombinationRow] = []
    for angle, wind_factors in zip(WIND_ANGLES, np.eye(len(WIND_ANGLES)), strict=True):
        forces = pressure * _compute_drag_areas(np.linspace(base_width, top_width, bays + 1), length, angle)
        forces[-1] += top_force
        cases.append(_build_wind_case(rings, forces, angle))
        combinations.append((f"gust {angle}", (PERMANENT, *VARIABLE * wind_factors), STRENGTH))
        combinations.append((f"uplift {angle}", (1, *VARIABLE * wind_factors), STRENGTH))
        if angle % 90 == 0:  # The sway limit is per axis, so wind on a face governs it.
            combinations.append((f"service {angle}", (1, *wind_factors), DEFLECTION))

    if move:
        max_half_width = max(base_width, top_width) / 2
        max_dz = MAX_SHIFT_PER_BAY * length / bays
        shifts = {
            node.id: [
                *(sorted([-value / 2, copysign(max_half_width, value) - value]) for value in node.at[:2]),
                [-max_dz, max_dz],
            ]
            for node in nodes[4:-4]
        }
        nodes = with_move_ranges(nodes, shifts)
    return assemble_truss(
        nodes,
        _create_members(rings),
        cases,
        combinations,
        name=f"{length / 1000:g} m mast",
        sections=[f"CHS {size}" for size in ROUND_TUBES],
        allow_crossing=True,
        mirror={"x": 0, "y": 0} if move else (),
    )


def _create_members(rings: list[list[str]]) -> list[Member]:
    """Return the members of each bay. `rings` has the four node ids of each level."""
    return [
        create_member(start, upper[(corner + offset) % 4], group=f"{group} {level}", required=group == "legs")
        for level, (lower, upper) in enumerate(pairwise(rings), 1)
        # Each member ends on the upper ring, `offset` corners further round than it starts.
        for group, starts, offset in [
            ("legs", lower, 0),
            ("braces", lower, 1),
            ("braces", lower, 3),
            ("ring", upper, 1),
            ("plan", upper[:2], 2),
        ]
        for corner, start in enumerate(starts)
    ]


def _compute_drag_areas(widths: Floats, height: float, angle: float) -> Floats:
    """Return the wind force per unit pressure at each level of a square mast, of shape (level,).

    `widths` has the side at each level, and `angle` is the wind direction in degrees. The coefficients are
    those of EN 1993-3-1, B.2.2, for round members in subcritical flow. The sections are not chosen yet, so
    the solidity uses assumed diameters, in mm.
    """
    bay_height = height / (len(widths) - 1)
    width = (widths[:-1] + widths[1:]) / 2
    brace_length = np.hypot(width, bay_height)
    leg_diameter = max(114.3, height / 150)
    brace_diameter = np.maximum(60.3, brace_length / 60)
    solid_area = 2 * bay_height * leg_diameter + (2 * brace_length + width) * brace_diameter
    solidity = np.minimum(1, solid_area / (width * bay_height))
    force_coefficient = 2.25 * (1 - 1.5 * solidity) + 3.125 * solidity**2
    incidence = 1 + 0.8 * np.maximum(0.2, np.minimum(solidity, 1 - solidity)) * sin(radians(2 * angle)) ** 2
    bay_areas = incidence * force_coefficient * solidity * width * bay_height
    return np.convolve(bay_areas, [0.5, 0.5])  # Half of a bay's force acts at each of its ends.


def _build_wind_case(rings: list[list[str]], forces: Floats, angle: int) -> LoadCase:
    """Return the load case that shares each level's force among its nodes, at `angle` degrees from x."""
    direction = round(cos(radians(angle)), 15), round(sin(radians(angle)), 15), 0
    loads = tuple(
        Load(node_id, tuple(round_digits(component * force / len(ring)) for component in direction))
        for ring, force in zip(rings, forces, strict=True)
        for node_id in ring
        if force
    )
    return LoadCase(f"wind {angle}", loads)
