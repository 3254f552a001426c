"""The optimum does not depend on units, position, the order of the lists, or an inactive limit."""

from dataclasses import replace
from functools import cache
from pathlib import Path
from random import Random

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.stats import special_ortho_group

import pyomo_truss
from tests import random_trusses

MODELS = Path(__file__).parents[2] / "models"
FILES = ["five-bar", "three-bar", "grid-2x2"]
NAMES = FILES + list(random_trusses.EXTENSIONS)


def solve_to_optimum(truss):
    results = pyo.SolverFactory("truss_bnb").solve(pyomo_truss.build_model(truss), threads=1, time_limit=60)
    result = pyomo_truss.result_of(results)
    assert result.status == "optimal"
    return result.objective


@cache
def load_reference(name):
    truss = (
        pyomo_truss.load(MODELS / f"{name}.json")
        if name in FILES
        else random_trusses.generate_extended(0, (name,))[0]
    )
    return truss, pytest.approx(solve_to_optimum(truss), rel=2e-4)


def multiply(value, factor):
    if isinstance(value, tuple):
        return tuple(multiply(part, factor) for part in value)
    return None if value is None else value * factor


def map_fields(items, **functions):
    """Return copies of the dataclasses `items`, with a function applied to each of the named fields."""
    return tuple(
        replace(item, **{key: function(getattr(item, key)) for key, function in functions.items()})
        for item in items
    )


def scale_fields(items, **factors):
    return map_fields(
        items,
        **{key: lambda value, factor=factor: multiply(value, factor) for key, factor in factors.items()},
    )


def convert_units(truss, length, force, stress):
    """The three factors are independent, so `buckling_factor` and `gravity` must be converted too."""
    area = force / stress
    members = scale_fields(
        truss.members, min_area=area, max_area=area, areas=area, buckling_factor=length**2 / area
    )
    cases = map_fields(truss.load_cases, loads=lambda loads: scale_fields(loads, force=force))
    return replace(
        truss,
        nodes=scale_fields(truss.nodes, at=length, max_displacement=length),
        members=scale_fields(members, max_tension=stress, max_compression=stress, youngs_modulus=stress),
        load_cases=scale_fields(cases, gravity=stress / length),
    )


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    "factors",
    [(1e-6, 1e6, 1e-6), (1e6, 1e-6, 1e6), (1e-6, 1e-6, 1e6), None],
    ids=lambda f: str(f or "random"),
)
@pytest.mark.long
def test_optimum_in_other_units_is_unchanged(name, factors):
    truss, expected = load_reference(name)
    rng = Random(name)
    length, force, stress = factors or (10 ** rng.uniform(-6, 6) for _ in range(3))
    assert (
        solve_to_optimum(convert_units(truss, length, force, stress)) / (length * force / stress) == expected
    )


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.long
def test_optimum_after_rigid_motion_is_unchanged(name):
    truss, expected = load_reference(name)
    dimension = len(truss.axes)
    rng = np.random.default_rng(0)
    # Rollers and displacement limits act along the axes, so only a rotation by 180° preserves them.
    along_axes = any(node.fixed not in ("", truss.axes) or node.max_displacement for node in truss.nodes)
    half_turn = np.diag([-1.0, -1.0, 1.0][:dimension])
    rotation = half_turn if along_axes else special_ortho_group.rvs(dimension, random_state=rng)
    shift = 1000 * truss.lengths.max() * rng.normal(size=dimension)

    def transform_vector(vector, shift=0.0):
        return vector and tuple((rotation @ vector + shift).tolist())

    nodes = map_fields(truss.nodes, at=lambda at: transform_vector(at, shift))
    cases = map_fields(
        truss.load_cases,
        gravity=transform_vector,
        loads=lambda loads: map_fields(loads, force=transform_vector),
    )
    assert solve_to_optimum(replace(truss, nodes=nodes, load_cases=cases)) == expected


@pytest.mark.parametrize("name", NAMES)
def test_optimum_with_shuffled_lists_is_unchanged(name):
    truss, expected = load_reference(name)
    rng = Random(name)

    def shuffle(items):
        return tuple(rng.sample(items, len(items)))

    members = shuffle(map_fields(truss.members, ends=shuffle))
    cases = shuffle(map_fields(truss.load_cases, loads=shuffle))
    assert (
        solve_to_optimum(replace(truss, nodes=shuffle(truss.nodes), members=members, load_cases=cases))
        == expected
    )


@pytest.mark.parametrize("name", [name for name in NAMES if name != "areas"])
@pytest.mark.long
def test_optimum_with_max_area_1e9_is_unchanged(name):
    truss, _ = load_reference(name)
    # A member of this area would weigh more than the optimum that is already known.
    sufficient_area = 1.01 * solve_to_optimum(truss) / (truss.member_values("density") * truss.lengths).min()
    sufficient_area = max(float(sufficient_area), *(member.max_area for member in truss.members))
    expected = solve_to_optimum(
        replace(truss, members=map_fields(truss.members, max_area=lambda _: sufficient_area))
    )
    unlimited = replace(truss, members=map_fields(truss.members, max_area=lambda _: 1e9))
    assert solve_to_optimum(unlimited) == pytest.approx(expected, rel=2e-4)
