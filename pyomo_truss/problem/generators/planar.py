"""Generators of a pitched roof and a girder, in square tubes."""

from collections.abc import Sequence
from itertools import pairwise
from math import hypot
from typing import Any

from pyomo_truss.errors import ProblemError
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
    Quantity,
    assemble_truss,
    create_member,
    parse_length,
    parse_quantity,
    round_digits,
    with_move_ranges,
)
from pyomo_truss.problem.truss import Id, LineLoad, LoadCase, Member, Node, Truss
from pyomo_truss.problem.units import LENGTH, LINE_LOAD

SQUARE_TUBES = (
    *("40x3.2", "50x3.2", "60x3.2", "70x3.2", "80x3.2", "80x4", "90x3.6", "100x4", "100x5", "120x5"),
    *("140x5", "150x6.3", "180x6.3", "200x8", "250x8", "300x10", "400x12.5"),
)
SPAN_PER_DEFLECTION = 300  # The bottom chord's max_displacement is the span over this.


def pitched_roof(
    span: Quantity,
    *,
    ridge: Quantity | None = None,
    eaves: Quantity | None = None,
    bays: int | None = None,
    dead: Quantity = 3,
    snow: Quantity = 4.8,
    wind: Quantity = 5.4,
    restraint_spacing: int = 2,
    move: bool = False,
) -> Truss:
    """A symmetric pitched roof truss in S355 square tubes, with every post and diagonal as a candidate.

    Any size or load may be text with its own unit, such as "80 ft". The problem is in mm and N.

    Args:
        span: Between the supports, in m.
        ridge: The depth at midspan, above the tie, in m. Default: span / 10.
        eaves: The depth at the supports, in m. It may be 0. Default: ridge / 2.
        bays: An even number. Default: bays of about 3 m.
        dead: In kN per m of rafter, beside self-weight. Default: 3.
        snow: In kN per m of rafter. Default: 4.8.
        wind: Uplift normal to the rafter, in kN per m of it. Default: 5.4.
        restraint_spacing: The greatest number of bays between lateral restraints of the bottom chord.
        move: Give the tie's inner joints ranges for `optimise_shape`: 40% of a bay to each side, and 3/8 of
            the ridge up or down, but short of the rafter.
    """
    length = parse_length("span", span)
    ridge_depth = length / 10 if ridge is None else parse_length("ridge", ridge)
    eaves_depth = ridge_depth / 2 if eaves is None else parse_quantity("eaves", eaves, LENGTH, "m")
    if (rise := ridge_depth - eaves_depth) < 0:
        raise ProblemError(
            f"eaves of {eaves_depth / 1000:g} m must not be above the ridge of {ridge_depth / 1000:g} m"
        )
    bays = _resolve_bay_count(bays, length)
    depths = [ridge_depth - rise * abs(1 - 2 * index / bays) for index in range(bays + 1)]
    nodes, members, tie, rafter = _create_bays(length, depths, restraint_spacing)
    if move:
        max_dx, max_dy = MAX_SHIFT_PER_BAY * length / bays, 3 / 8 * ridge_depth
        shifts: dict[Id, Any] = {
            tie[index]: [(-max_dx, max_dx), (-max_dy, min(max_dy, 2 / 3 * depths[index]))]
            for index in range(1, bays)
        }
        nodes = with_move_ranges(nodes, shifts)
    members += _create_chord(rafter, group="rafter", required=True)
    left, right = rafter[: bays // 2 + 1], rafter[bays // 2 :]
    snow_load = (0, -_parse_line_load("snow", snow))
    wind_scale = _parse_line_load("wind", wind) / hypot(length / 2, rise)
    wind_x, wind_y = round_digits(wind_scale * rise), round_digits(wind_scale * length / 2)
    cases = (
        LoadCase("dead", (LineLoad(rafter, (0, -_parse_line_load("dead", dead))),), (0, -GRAVITY)),
        LoadCase("snow left", (LineLoad(left, snow_load),)),
        LoadCase("snow right", (LineLoad(right, snow_load),)),
        LoadCase("wind", (LineLoad(left, (-wind_x, wind_y)), LineLoad(right, (wind_x, wind_y)))),
    )
    combinations = [
        ("snow", (PERMANENT, VARIABLE, VARIABLE, 0), STRENGTH),
        ("drift left", (PERMANENT, VARIABLE, VARIABLE / 2, 0), STRENGTH),
        ("drift right", (PERMANENT, VARIABLE / 2, VARIABLE, 0), STRENGTH),
        ("uplift", (1, 0, 0, VARIABLE), STRENGTH),
        ("service", (1, 1, 1, 0), DEFLECTION),
    ]
    return assemble_truss(nodes, members, cases, combinations, **_get_truss_keys("pitched roof", length))


def girder(
    span: Quantity,
    *,
    depth: Quantity | None = None,
    bays: int | None = None,
    dead: Quantity = 5,
    live: Quantity = 10,
    restraint_spacing: int = 2,
    move: bool = False,
) -> Truss:
    """A symmetric parallel-chord girder in S355 square tubes, with every post and diagonal as a candidate.

    Any size or load may be text with its own unit, such as "80 ft". The problem is in mm and N.

    Args:
        span: Between the supports, in m.
        depth: Between the chords, in m. Default: span / 12.
        bays: An even number. Default: bays of about 3 m.
        dead: In kN per m of the bottom chord, beside self-weight. Default: 5.
        live: In kN per m of the bottom chord, on all of it or on either half. Default: 10.
        restraint_spacing: The greatest number of bays between lateral restraints of the bottom chord.
        move: Give the top chord's joints ranges for `optimise_shape`, within the girder's outline: 40% of a
            bay to each side, and down to a third of the depth.
    """
    length = parse_length("span", span)
    height = length / 12 if depth is None else parse_length("depth", depth)
    bays = _resolve_bay_count(bays, length)
    nodes, members, bottom, top = _create_bays(length, [height] * (bays + 1), restraint_spacing)
    if move:
        max_dx = MAX_SHIFT_PER_BAY * length / bays
        shifts: dict[Id, Any] = {
            node_id: [(-max_dx * (index > 0), max_dx * (index < bays)), (-2 / 3 * height, 0.0)]
            for index, node_id in enumerate(top)
        }
        nodes = with_move_ranges(nodes, shifts)
    # The top chord is optional in each end bay.
    inner_chord = _create_chord(top[1:-1], group="top chord", required=True)
    members += [*_create_chord(top[:2]), *inner_chord, *_create_chord(top[-2:])]
    live_load = (0, -_parse_line_load("live", live))
    cases = (
        LoadCase("dead", (LineLoad(bottom, (0, -_parse_line_load("dead", dead))),), (0, -GRAVITY)),
        LoadCase("live left", (LineLoad(bottom[: bays // 2 + 1], live_load),)),
        LoadCase("live right", (LineLoad(bottom[bays // 2 :], live_load),)),
    )
    combinations = [
        ("full", (PERMANENT, VARIABLE, VARIABLE), STRENGTH),
        ("left half", (PERMANENT, VARIABLE, 0), STRENGTH),
        ("right half", (PERMANENT, 0, VARIABLE), STRENGTH),
        ("service", (1, 1, 1), DEFLECTION),
    ]
    return assemble_truss(nodes, members, cases, combinations, **_get_truss_keys("girder", length))


def _create_bays(
    span: float, depths: list[float], restraint_spacing: int
) -> tuple[list[Node], list[Member], tuple[str, ...], tuple[str, ...]]:
    """Return the nodes, the members except the top chord, and the node ids of the bottom and top chords.

    `depths` has the depth at each post. Where it is 0, the chords share a node.
    """
    bays = len(depths) - 1
    bottom = tuple(f"B{index}" for index in range(bays + 1))
    top = tuple(f"T{index}" if depth else bottom[index] for index, depth in enumerate(depths))
    restraint_spacing = validate_argument("restraint_spacing", BayCount, restraint_spacing)
    nodes = []
    members = _create_chord(bottom, group="bottom chord", required=True)
    max_displacement = (None, round_digits(span / SPAN_PER_DEFLECTION))
    for index, depth in enumerate(depths):
        x = round_digits(span * index / bays)
        fixed = {0: "xy", bays: "y"}.get(index, "")
        is_restrained = _is_restrained(index, bays, restraint_spacing)
        nodes.append(
            Node(
                bottom[index],
                (x, 0),
                fixed,
                max_displacement=max_displacement,
                lateral_restraint=is_restrained,
            )
        )
        if depth:
            nodes.append(Node(top[index], (x, round_digits(depth))))
            members.append(create_member(bottom[index], top[index]))
        if index < bays and depth and depths[index + 1]:
            members += [
                create_member(bottom[index], top[index + 1]),
                create_member(top[index], bottom[index + 1]),
            ]
    return nodes, members, bottom, top


def _is_restrained(index: int, bays: int, spacing: int) -> bool:
    """Return whether node `index` of the bottom chord has a lateral restraint. `bays` is even.

    Restraints are `spacing` bays apart from each support. Midspan has one if the gap there would be longer.
    """
    bays_past_restraint = min(index, bays - index) % spacing
    return bays_past_restraint == 0 or (2 * index == bays and 2 * bays_past_restraint > spacing)


def _create_chord(node_ids: Sequence[str], **keys: Any) -> list[Member]:
    return [create_member(start, end, **keys) for start, end in pairwise(node_ids)]


def _get_truss_keys(kind: str, span: float) -> dict[str, Any]:
    return {
        "name": f"{span / 1000:g} m {kind}",
        "sections": [f"SHS {size}" for size in SQUARE_TUBES],
        "mirror": {"x": span / 2},
        "max_sections": 3,
    }


def _resolve_bay_count(bays: int | None, span: float) -> int:
    bays = validate_argument(
        "bays", BayCount, 2 * max(2, round(span / DEFAULT_BAY_LENGTH / 2)) if bays is None else bays
    )
    if bays % 2:
        raise ProblemError(f"bays must be even, so that a node lies at midspan, not {bays}")
    return bays


def _parse_line_load(name: str, value: Quantity) -> float:
    return parse_quantity(name, value, LINE_LOAD, "kN/m")
