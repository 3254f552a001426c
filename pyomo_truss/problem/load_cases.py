"""Reduce load cases and combinations to load cases that have no line loads."""

import math
from collections.abc import Iterator, Mapping
from itertools import pairwise

from pyomo_truss.problem.entities import AnyLoad, Combination, Id, LineLoad, Load, LoadCase, Node


def expand_line_loads(case: LoadCase, nodes: Mapping[Id, Node]) -> Iterator[AnyLoad]:
    """Yield the loads of `case`. Each segment of a line load gives half of its total to each end."""
    for load in case.loads:
        if isinstance(load, LineLoad):
            for segment in pairwise(load.along):
                half_length = math.dist(*(nodes[end].at for end in segment)) / 2
                yield from (Load(end, _scale_vector(half_length, load.per_length)) for end in segment)
        else:
            yield load


def combine_cases(combination: Combination, cases: Mapping[Id, LoadCase]) -> LoadCase:
    """Return the factored sum of `cases`, which are by id."""
    terms = [(cases[case_id], factor) for case_id, factor in combination.factors]
    loads = tuple(scale_load(factor, load) for case, factor in terms for load in case.loads)
    gravities = [_scale_vector(factor, case.gravity) for case, factor in terms if case.gravity]
    gravity = tuple(map(math.fsum, zip(*gravities, strict=True))) or None
    return LoadCase(combination.id, loads, gravity, checks=combination.checks)


def scale_load(factor: float, load: AnyLoad) -> AnyLoad:
    """Return `factor` × `load`. Every kind of load has two fields: what it acts on, and its magnitude."""
    target, magnitude = vars(load).values()
    scaled = _scale_vector(factor, magnitude) if isinstance(magnitude, tuple) else factor * magnitude
    return type(load)(target, scaled)  # type: ignore[arg-type]


def _scale_vector(factor: float, vector: tuple[float, ...]) -> tuple[float, ...]:
    return tuple(factor * component + 0.0 for component in vector)  # Adding 0.0 turns -0.0 into 0.0.
