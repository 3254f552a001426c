"""Continuous areas that buckle: propagation and secants keep every design, and the search closes its gap."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import pyomo_truss
from pyomo_truss.model.compile.compiler import compile_model
from pyomo_truss.solver.propagation.forces import ForcePropagator
from pyomo_truss.solver.separators.mccormick import create_buckling_rows
from tests import solving
from tests.solver import redundant
from tests.solver.test_cuts import TOLERANCE, is_within, to_column_values


@pytest.mark.parametrize("has_self_weight", [False, True])
def test_force_propagation_and_secants_in_random_box_keep_design(has_self_weight, request):
    rng = np.random.default_rng(0)
    tightened_count = 0
    for seed in range(100 if request.config.getoption("--exhaustive") else 4):
        truss, designs = redundant.generate_truss_with_designs(seed, "continuous", has_self_weight)
        compiled = compile_model(pyomo_truss.build_model(truss))
        for design in designs[:10] * 3:
            problem = compiled.problem
            values = np.nan_to_num(to_column_values(compiled, design))
            # The greatest compression of each member in the design is its Euler load.
            compression = np.maximum(-values[problem.stress].min(axis=1), 0.01)
            buckling = compression / np.maximum(values[problem.area], 0.01)
            problem = replace(problem, buckling=np.broadcast_to(buckling[:, None], problem.force.shape))
            widths = rng.choice([0, 0.1, 1, np.inf], problem.box.shape) * [[-1], [1]]
            box = np.clip(values + widths, *problem.box)
            box[:, problem.exists] = np.round(box[:, problem.exists])
            box[1, problem.area] = np.minimum(box[1, problem.area], problem.max_area)
            initial_box = box.copy()

            assert ForcePropagator(problem, safe=False).tighten(box) and is_within(values, box)
            assert (box[0, problem.area][values[problem.exists] == 0] == 0).all()
            for rows in create_buckling_rows(problem, box, problem.size):
                assert rows.compute_violations(values).max() < TOLERANCE
            tightened_count += (box != initial_box).sum()
    assert tightened_count > 100


@pytest.mark.long
def test_solve_ten_bar_with_euler_limit_needs_few_nodes():
    """SCIP proves the same optimum."""
    model = pyomo_truss.build_model(pyomo_truss.load(Path(__file__).parents[1] / "data/ten-bar-euler.json"))
    solving.assert_optimum(model, 107686.94, node_limit=1000)
