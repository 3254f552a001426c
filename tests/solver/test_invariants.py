"""The forces of every analysed design satisfy the force invariants, to within their error bound."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.structures import generate_problem
from pyomo_truss.model.compile.compiler import compile_model
from pyomo_truss.model.formulation import build_unchecked_model
from pyomo_truss.solver.program.analysis import analyse
from pyomo_truss.solver.program.invariants import ForceInvariants
from pyomo_truss.solver.relaxations.implied import with_implied_rows
from tests.random_masts import generate_mast
from tests.random_trusses import generate_extended


def compute_space(truss):
    problem = compile_model(build_unchecked_model(truss)).problem
    return ForceInvariants.compute_space(with_implied_rows(problem))


def assert_contains_designs(space, may_be_absent=True):
    """Check random designs, of which those that do not carry the loads are skipped."""
    groups, rng = space.groups, np.random.default_rng(0)
    problem = groups.problem
    design_count = 0
    for trial in range(30):
        area = rng.uniform(problem.min_area, problem.max_area)[groups.leader]
        area *= rng.random(len(groups)) >= 0.2 * (may_be_absent and trial > 0)
        values = np.zeros(problem.size)
        values[problem.area] = area[groups.of_member]
        analyse(problem, values)
        if problem.equilibrium_rows.compute_violations(values).max() < 1e-9:
            design_count += 1
            assert space.rows.compute_violations(values).max() <= 0
            forces = values[problem.force[:, space.cases]].ravel()
            difference = forces - space.sign * forces[space.representative]
            assert (np.abs(difference) <= space.error + space.error[space.representative]).all()
    assert design_count > 0


@pytest.mark.parametrize("required", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_force_space_symmetric_mast_has_tight_invariants(seed, required):
    space = compute_space(generate_mast(seed, storey_count=3, required=required))
    assert space.invariant_count > 0
    assert space.error.max() < 1e-5
    assert_contains_designs(space, may_be_absent=not required)


@pytest.mark.parametrize("required", [False, True])
@pytest.mark.parametrize("digits", [2, 4, 6, 7, 8, 10, 12])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.long
def test_force_space_rounded_coordinates_contains_designs(seed, digits, required):
    space = compute_space(generate_mast(seed, storey_count=3, digits=digits, required=required))
    assert_contains_designs(space, may_be_absent=not required)


@pytest.mark.parametrize("names", [("group",), ("mirror",), ("combinations",), ("gravity", "group")])
@pytest.mark.parametrize("seed", range(2))
def test_force_space_random_truss_contains_designs(seed, names):
    assert_contains_designs(compute_space(generate_extended(seed, names)[0]))


def test_force_space_square_mast_has_five_dimensions_per_storey():
    space = compute_space(generate_problem(102))
    assert (space.basis.shape[1], space.invariant_count) == (25, 125)


def test_force_space_load_on_mechanism_returns_none():
    mast = generate_mast(0)
    assert compute_space(replace(mast, members=mast.members[:3])) is None
