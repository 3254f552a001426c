"""GLPK's dual simplex through swiglpk. Input is validated first, since GLPK aborts the process on errors."""

import sys
import threading
import weakref
from math import inf, isfinite
from time import monotonic
from typing import Any

import numpy as np
import swiglpk as glp

from pyomo_truss.backends.protocols import LinearProgram, LPSolution, LPStatus
from pyomo_truss.backends.stored_lp import StoredLP
from pyomo_truss.mechanics.arrays import Floats

# GLPK can cycle indefinitely. A solve that takes this many pivots per row and column has failed.
_MAX_PIVOTS_PER_DIMENSION = 200
_INT_MAX = 2**31 - 1

# The LPStatus for a non-zero return code of glp_simplex, and for the solution status when that code is 0.
_ERROR_STATUS = {glp.GLP_EOBJUL: LPStatus.CUT_OFF, glp.GLP_ETMLIM: LPStatus.STOPPED}
_SOLUTION_STATUS = {
    glp.GLP_OPT: LPStatus.OPTIMAL,
    glp.GLP_NOFEAS: LPStatus.INFEASIBLE,
    glp.GLP_UNBND: LPStatus.UNBOUNDED,
}

# The fields of glp_smcp that a user may set, and their valid values.
_TOLERANCE_OPTIONS = ("tol_bnd", "tol_dj", "tol_piv")
_INTEGER_OPTIONS = {
    "msg_lev": range(glp.GLP_MSG_OFF, glp.GLP_MSG_DBG + 1),
    "pricing": (glp.GLP_PT_STD, glp.GLP_PT_PSE),
    "r_test": (glp.GLP_RT_STD, glp.GLP_RT_HAR, glp.GLP_RT_FLIP),
    "it_lim": range(_INT_MAX),
}


class Glpk(StoredLP):
    """A persistent LP: each solve transfers only the changes, and starts from the previous basis."""

    def __init__(self, /, **options: Any) -> None:
        for name, value in options.items():
            _validate_option(name, value)
        self._options = options
        self._problem: _GlpkProblem | None = None

    def load(self, program: LinearProgram) -> None:
        super().load(program)
        self._problem = None

    def solve(self, cutoff: float = inf, time_limit: float = inf) -> LPSolution:
        if self.is_trivially_infeasible():
            return LPSolution(LPStatus.INFEASIBLE, inf)
        if not (np.isfinite(self.program.cost).all() and np.isfinite(self.program.rows.matrix.data).all()):
            return LPSolution(LPStatus.FAILED)
        deadline = monotonic() + time_limit
        problem = self._update_problem()
        solution = problem.run_simplex(glp.GLP_DUALP, cutoff, deadline, self._options)
        if solution.status is LPStatus.FAILED:
            # The basis was singular, or the dual method could not tell infeasible from unbounded.
            glp.glp_std_basis(problem.handle)
            solution = problem.run_simplex(glp.GLP_PRIMAL, inf, deadline, self._options)
        return solution

    def get_basis(self) -> tuple[list[int], list[int]]:
        """Return the statuses of the rows and of the columns."""
        handle = self._update_problem().handle
        return (
            [glp.glp_get_row_stat(handle, i + 1) for i in range(len(self.program.rows))],
            [glp.glp_get_col_stat(handle, j + 1) for j in range(len(self.program.cost))],
        )

    def set_basis(self, basis: Any) -> None:
        if basis is None or len(basis[0]) > len(self.program.rows) or len(basis[1]) != len(self.program.cost):
            return
        rows, columns = basis
        handle = self._update_problem().handle
        for i, status in enumerate(rows + [glp.GLP_BS] * (len(self.program.rows) - len(rows)), 1):
            glp.glp_set_row_stat(handle, i, status)
        for j, status in enumerate(columns, 1):
            glp.glp_set_col_stat(handle, j, status)

    def _update_problem(self) -> "_GlpkProblem":
        if self._problem is None or self._problem.owner is not threading.current_thread():
            self._problem = _GlpkProblem(len(self.program.cost))
        self._problem.update(self.program)
        return self._problem


class _GlpkProblem:
    """GLPK's copy of an LP. Each thread has its own heap in GLPK, so only `owner` may access it."""

    def __init__(self, column_count: int) -> None:
        self.owner = threading.current_thread()
        self.handle = glp.glp_create_prob()
        if column_count:
            glp.glp_add_cols(self.handle, column_count)
        self._cost = self._lower = self._upper = np.zeros(column_count)  # GLPK's defaults for a new column
        weakref.finalize(self, _delete_problem, self.handle, self.owner)

    def update(self, program: LinearProgram) -> None:
        """Transfer the costs and bounds that have changed, and the rows that were added."""
        for j in np.flatnonzero(program.cost != self._cost).tolist():
            glp.glp_set_obj_coef(self.handle, j + 1, float(program.cost[j]))
        for j in np.flatnonzero((program.lower != self._lower) | (program.upper != self._upper)).tolist():
            glp.glp_set_col_bnds(self.handle, j + 1, *_to_glpk_bounds(program.lower[j], program.upper[j]))
        self._cost = program.cost
        self._lower, self._upper = program.lower, program.upper

        rows, matrix = program.rows, program.rows.matrix
        for i in range(glp.glp_get_num_rows(self.handle), len(rows)):
            glp.glp_add_rows(self.handle, 1)
            glp.glp_set_row_bnds(self.handle, i + 1, *_to_glpk_bounds(rows.lower[i], rows.upper[i]))
            entries = slice(matrix.indptr[i], matrix.indptr[i + 1])
            columns, values = matrix.indices[entries].tolist(), matrix.data[entries].tolist()
            c_columns, c_values = glp.intArray(len(columns) + 1), glp.doubleArray(len(columns) + 1)
            for k, (column, value) in enumerate(zip(columns, values, strict=True), 1):
                c_columns[k], c_values[k] = column + 1, value
            glp.glp_set_mat_row(self.handle, i + 1, len(columns), c_columns, c_values)

    def run_simplex(self, method: int, cutoff: float, deadline: float, options: dict[str, Any]) -> LPSolution:
        dimension = glp.glp_get_num_rows(self.handle) + len(self._cost) + 1
        defaults = {
            "msg_lev": glp.GLP_MSG_OFF,
            "meth": method,
            "tm_lim": int(np.clip(1000 * (deadline - monotonic()), 0, _INT_MAX)),
            "it_lim": min(_MAX_PIVOTS_PER_DIMENSION * dimension, _INT_MAX),
            "obj_ul": float(cutoff) if isfinite(cutoff) else sys.float_info.max,  # which means no limit
        }
        parameters = glp.glp_smcp()
        glp.glp_init_smcp(parameters)
        for name, value in (defaults | options).items():
            setattr(parameters, name, value)

        code = glp.glp_simplex(self.handle, parameters)
        status = _ERROR_STATUS.get(code) if code else _SOLUTION_STATUS.get(glp.glp_get_status(self.handle))
        if status is not LPStatus.OPTIMAL:
            return LPSolution(status or LPStatus.FAILED)
        values = np.array([glp.glp_get_col_prim(self.handle, j + 1) for j in range(len(self._cost))], float)
        return LPSolution(status, glp.glp_get_obj_val(self.handle), values, read_duals=self._read_duals)

    def _read_duals(self) -> Floats | None:
        if self.owner is not threading.current_thread():
            return None
        rows = range(glp.glp_get_num_rows(self.handle))
        return np.array([glp.glp_get_row_dual(self.handle, i + 1) for i in rows], float)


def _validate_option(name: str, value: Any) -> None:
    if name in _TOLERANCE_OPTIONS:
        if not (isinstance(value, float) and 0 < value < 1):
            raise ValueError(f"{name} must be a float between 0 and 1")
    elif name not in _INTEGER_OPTIONS:
        raise ValueError(f"the options are {', '.join([*_TOLERANCE_OPTIONS, *_INTEGER_OPTIONS])}")
    elif not (isinstance(value, int) and value in _INTEGER_OPTIONS[name]):
        raise ValueError(f"{name} must be an integer in {_INTEGER_OPTIONS[name]}")


def _delete_problem(handle: object, owner: threading.Thread) -> None:
    if owner is threading.current_thread():  # From another thread, a leak is better than an abort.
        glp.glp_delete_prob(handle)


def _to_glpk_bounds(lower: float, upper: float) -> tuple[int, float, float]:
    """Return GLPK's bound type for this interval, and the two bounds."""
    kinds = [[glp.GLP_FR, glp.GLP_UP], [glp.GLP_LO, glp.GLP_FX if lower == upper else glp.GLP_DB]]
    return kinds[isfinite(lower)][isfinite(upper)], float(lower), float(upper)
