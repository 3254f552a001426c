"""Initial points for the shape optimisation: other coordinates, and layouts for an infeasible problem."""

from dataclasses import replace

import numpy as np

from pyomo_truss.problem.load_cases import scale_load
from pyomo_truss.problem.moves import iterate_moves
from pyomo_truss.problem.truss import LineLoad, Load, Section, Truss
from pyomo_truss.shape.design import ShapeDesign, create_groups
from pyomo_truss.shape.nlp import with_clipped_coordinates


def perturb_nodes(truss: Truss, rng: np.random.Generator) -> Truss:
    """Return `truss` after random moves, each within half of its range and of the median member length."""
    coordinates = truss.coordinates.copy()
    max_distance = float(np.median(truss.lengths))
    for move in iterate_moves(truss):
        distance = 0.5 * rng.uniform(max(move.lower, -max_distance), min(move.upper, max_distance))
        coordinates[move.nodes, move.axis] += distance * np.array(move.signs)
    return with_clipped_coordinates(truss, coordinates)


def reset_unused_nodes(design: ShapeDesign, original: Truss) -> Truss:
    """Return the truss of `design`, with its unused nodes at their coordinates in `original`."""
    coordinates = design.truss.coordinates.copy()
    for move in iterate_moves(original):
        if not design.nodes_in_use[list(move.nodes)].any():
            coordinates[move.nodes, move.axis] = original.coordinates[move.nodes, move.axis]
    return (
        design.truss
        if (coordinates == design.truss.coordinates).all()
        else with_clipped_coordinates(design.truss, coordinates)
    )


def create_full_design(truss: Truss) -> ShapeDesign:
    """Return the design that has every member, at its maximum size."""
    groups = create_groups(truss, np.arange(len(truss.members)))
    return ShapeDesign(
        truss,
        {i: g.catalogue[-1] if g.catalogue else Section(None, g.max_area) for g in groups for i in g.members},
    )


def relax_limits(truss: Truss, factor: float) -> Truss:
    """Return `truss` with strengths and moduli multiplied by `factor`, and with relaxed geometric limits.

    Springs are multiplied and imposed deformations divided by `factor`, so every design keeps its forces.
    """
    nodes = tuple(
        replace(node, spring=node.spring and tuple(value and factor * value for value in node.spring))
        for node in truss.nodes
    )
    load_cases = tuple(
        replace(
            case,
            loads=tuple(
                load if isinstance(load, Load | LineLoad) else scale_load(1 / factor, load)
                for load in case.loads
            ),
        )
        for case in truss.load_cases
    )
    members = tuple(
        replace(
            member,
            max_tension=factor * member.max_tension,
            max_compression=factor * member.max_compression,
            youngs_modulus=factor * member.youngs_modulus,
            max_slenderness=member.max_slenderness and factor**0.5 * member.max_slenderness,
        )
        for member in truss.members
    )
    return truss.replace_unvalidated(
        nodes=nodes, members=members, load_cases=load_cases, min_angle=truss.min_angle / factor**0.5
    )
