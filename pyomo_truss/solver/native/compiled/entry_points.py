"""The native functions that Python calls, each with example arguments of the types to compile for."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pyomo_truss.solver.native import arrays
from pyomo_truss.solver.native.assembly import allocate_workspace
from pyomo_truss.solver.native.compiled.interval.search import search_intervals
from pyomo_truss.solver.native.compiled.search import search_stack
from pyomo_truss.solver.native.interval import arrays as interval_arrays
from pyomo_truss.solver.native.interval import assembly as interval_assembly

_INTS, _INTS_2D = np.zeros(2, np.int64), np.zeros((2, 2), np.int64)
_FLOATS, _FLOATS_2D = np.zeros(2), np.zeros((2, 2))
_MATRIX = arrays.CompressedMatrix(np.zeros(2, np.uint32), np.zeros(2, np.uint32), _FLOATS)
_PROBLEM = arrays.NativeProblem(
    arrays.NativeLP(
        _MATRIX, _MATRIX, _FLOATS, _INTS, _FLOATS_2D, _FLOATS_2D, _FLOATS_2D, _FLOATS, _FLOATS_2D, 0.0
    ),
    arrays.CostPoints(_INTS, _FLOATS, _FLOATS, _INTS, _INTS),
    arrays.KnapsackRows(_INTS, _INTS, _INTS, _FLOATS, _FLOATS, _FLOATS, _INTS, _INTS, _INTS),
    arrays.TrussArrays(
        _INTS, _INTS_2D, _INTS_2D, _FLOATS_2D, _INTS, _INTS, _INTS, _FLOATS_2D, _FLOATS, False, 0.0
    ),
)
_INTERVAL_PROBLEM = interval_arrays.IntervalProblem(
    interval_arrays.ForceRows(_INTS, _INTS, _FLOATS, _MATRIX, _MATRIX, _INTS, _FLOATS_2D, _FLOATS_2D),
    interval_arrays.ErrorBounds(_FLOATS, _FLOATS_2D, _FLOATS),
    _PROBLEM.knapsacks,
    _INTS,
    _MATRIX,
)
_OBJECTIVE = interval_arrays.Objective(_FLOATS_2D, _FLOATS, _INTS)
_INTERVAL_WORKSPACE = interval_assembly.allocate_workspace(_INTERVAL_PROBLEM)

# Each key is an undecorated function. `loader.load` returns its native code under the function's name.
ENTRY_POINTS: dict[Callable[..., Any], tuple[Any, ...]] = {
    search_stack: (_PROBLEM, allocate_workspace(_PROBLEM), 0, 0.0, 0.0, 0, 0),
    search_intervals: (_INTERVAL_PROBLEM, _OBJECTIVE, _INTERVAL_WORKSPACE, 0, 0.0, 0, 0),
}
