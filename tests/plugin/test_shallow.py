"""Very shallow trusses, whose forces far exceed their loads, and cases that load only supports."""

from dataclasses import replace
from itertools import product
from math import cos, sin
from random import Random

import pytest

from pyomo_truss import Load, LoadCase, Member, Node, Truss, build_model, check
from tests.solving import solve_to_result


def build_cantilever(seed, slope, has_support_load_case=False):
    """Return two cross-braced bays, rotated by a random angle, with a catalogue sized for their forces."""
    rng = Random(seed)
    angle = rng.choice([0, rng.uniform(0, 6)])

    def rotate_vector(x, y):
        return x * cos(angle) - y * sin(angle), x * sin(angle) + y * cos(angle)

    nodes = [
        Node(r, rotate_vector(2000 * (r // 2), 2000 * slope * (r % 2)), "xy" * (r < 2)) for r in range(6)
    ]
    ends = [(2, 3), (4, 5), *((a + bay, b + bay) for bay in (0, 2) for a, b in product((0, 1), (2, 3)))]
    sizes = {"areas": [rng.uniform(150, 400), 1500], "youngs_modulus": 210e3, "required": True}
    members = [Member(i, pair, max_tension=355, max_compression=235, **sizes) for i, pair in enumerate(ends)]
    members[:4] = [replace(member, areas=[1500]) for member in members[:4]]
    cases = [
        LoadCase(k, [Load(rng.randrange(2, 6), rotate_vector(0, rng.uniform(-1e5, 1e5) * slope))])
        for k in "ab"
    ]
    if has_support_load_case:
        cases.append(LoadCase("idle", [Load(0, (0, -1e4))]))
    return Truss(nodes, members, cases, allow_crossing=True)


@pytest.mark.parametrize(("seed", "slope"), [(0, 3e-3), (1, 1e-3), (2, 7e-4), (3, 5e-4)])
def test_solve_shallow_truss_matches_enumeration(seed, slope):
    truss = build_cantilever(seed, slope)
    designs = sorted(product(*(member.areas for member in truss.members)), key=truss.lengths.dot)
    lightest = next(areas for areas in designs if not check(truss, dict(enumerate(areas))))
    result = solve_to_result(build_model(truss), node_limit=300)
    assert (result.status, result.objective) == ("optimal", pytest.approx(truss.lengths.dot(lightest), 1e-4))


def test_solve_case_loading_only_supports_keeps_optimum():
    reference, with_support_load = (
        solve_to_result(build_model(build_cantilever(5, 0.5, has_case)), node_limit=300)
        for has_case in (False, True)
    )
    assert with_support_load.status == "optimal"
    assert with_support_load.objective == pytest.approx(reference.objective)
