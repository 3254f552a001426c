"""Activity-based bound tightening."""

import numpy as np
import pytest

from pyomo_truss.solver.program.rows import to_rows
from pyomo_truss.solver.propagation.linear import Propagator, RowPropagator
from tests.solver.solve_requests import compile_named_model


@pytest.mark.parametrize("order", ["C", "F"])
def test_row_propagator_any_memory_order_tightens_box_in_place(order):
    box = np.array([[1.0, 2.0], [10.0, 10.0]], order=order)
    rows = to_rows(np.ones((1, 2)), upper=5.0)
    propagator = RowPropagator(rows, np.zeros(2, bool), box, safe=False)
    assert propagator.tighten(box)
    assert box.tolist() == [[1.0, 2.0], [3.0, 4.0]]


@pytest.mark.filterwarnings("error")
def test_propagator_required_member_without_section_is_infeasible_without_warning():
    problem = compile_named_model("michell-1x4-catalogue").problem
    box = problem.box.copy()
    box[0, problem.exists[0]] = 1
    box[1, problem.catalogue.column[problem.catalogue.member == 0]] = 0
    assert not Propagator(problem, safe=True).tighten(box)
    assert np.isfinite(box[:, problem.area]).all()
