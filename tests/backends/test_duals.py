"""The dual values and Farkas rays of the LP backends."""

import numpy as np
import pytest

from pyomo_truss.backends import registry
from pyomo_truss.backends.protocols import LPStatus
from tests.backends.test_contract import PERSISTENT_LP_NAMES, create_small_lp, get_factory_or_skip, to_floats


@pytest.mark.parametrize("name", PERSISTENT_LP_NAMES)
def test_duals_active_upper_side_is_negative(name):
    lp = get_factory_or_skip(registry.create_lp_factory, name)()
    lp.load(create_small_lp())
    assert lp.solve().duals == pytest.approx([-2, 0])


def test_highs_ray_violated_upper_side_is_negative():
    lp = registry.create_lp_factory("highs")()
    lp.load(create_small_lp())
    lp.set_bounds(to_floats(3, 0, 2), to_floats(3, 9, 9))
    solution = lp.solve()
    assert solution.status is LPStatus.INFEASIBLE
    assert np.sign(solution.duals).tolist() == [-1, 0]
