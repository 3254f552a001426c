"""A persistent LP backend on HiGHS's simplex method."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import inf
from typing import Any

import highspy
import numpy as np

from pyomo_truss.backends.protocols import LinearProgram, LPSolution, LPStatus, Rows, is_stopped
from pyomo_truss.mechanics.arrays import Floats, Mask

_ModelStatus = highspy.HighsModelStatus
_STATUS = {
    _ModelStatus.kOptimal: LPStatus.OPTIMAL,
    _ModelStatus.kInfeasible: LPStatus.INFEASIBLE,
    _ModelStatus.kUnbounded: LPStatus.UNBOUNDED,
    _ModelStatus.kObjectiveBound: LPStatus.CUT_OFF,
    _ModelStatus.kTimeLimit: LPStatus.STOPPED,
    _ModelStatus.kInterrupt: LPStatus.STOPPED,
}
_BasisStatus = highspy.HighsBasisStatus
_BASIS_STATUS = np.array([_BasisStatus.kLower, _BasisStatus.kUpper, _BasisStatus.kBasic], object)
_BASIC = 2  # an index into _BASIS_STATUS
_DUAL, _PRIMAL = 1, 4  # values of the option simplex_strategy
_MIN_IPM_ROWS = 2000  # With more rows, the interior-point method finds the first basis faster.
_MIN_INTERRUPTIBLE_NONZEROS = 20_000  # A smaller LP is solved too quickly to need interrupting.
_SETUP_PIVOTS, _PIVOTS_PER_IPM_ITERATION = 12, 80  # Costs in pivots, for `LPSolution.effort`.
# For each row and column. A simplex run with more pivots is cycling, so it ends and `_FALLBACKS` are tried.
_MAX_PIVOT_FACTOR = 20
_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "threads": 1,  # The search allocates the cores. By default HiGHS uses half of them.
    "presolve": "off",  # Presolve would discard the basis.
    "solver": "simplex",
    "simplex_strategy": _DUAL,
    "simplex_dual_edge_weight_strategy": 1,  # Devex: steepest-edge weights cost too much to restore.
    "simplex_scale_strategy": 0,  # The search has scaled the problem already.
    "primal_feasibility_tolerance": 1e-8,
    "dual_feasibility_tolerance": 1e-8,
}
# The options to try, from a cold start, if the simplex method ends without a conclusive status.
_FALLBACKS: list[dict[str, Any]] = [
    {"simplex_strategy": _DUAL, "simplex_scale_strategy": 2, "simplex_dual_edge_weight_strategy": 2},
    {"simplex_strategy": _PRIMAL, "simplex_scale_strategy": 2},
    {"solver": "ipm"},
]


class Highs:
    """An `LPSolver` that hot-starts the simplex method. `options` are HiGHS's, and override our defaults."""

    thread_safe = True

    def __init__(self, /, **options: Any) -> None:
        self._highs: Any = highspy.Highs()
        self._user_options = options
        self._applied_options: dict[str, Any] = {}
        self._method = _DUAL
        self._values: Floats | None = None
        self._set_options(_OPTIONS)
        for name, value in options.items():
            if name in ("objective_bound", "time_limit"):  # A user's cutoff would prune nodes incorrectly.
                raise ValueError(f"the search sets {name} itself")
            if self._highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
                raise ValueError(f"HiGHS has no option {name}, or {value!r} is not a valid value for it")

    def load(self, program: LinearProgram) -> None:
        self._lower, self._upper = program.lower.copy(), program.upper.copy()
        self._row_upper = program.rows.upper
        self._has_ranges = _has_ranges(program.rows)
        self._values = None
        self._is_cold = True  # HiGHS has no basis yet.
        _check_status(load_model(self._highs, program, np.zeros(len(program.cost), bool)))

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        (changed,) = ((lower != self._lower) | (upper != self._upper)).nonzero()
        _check_status(self._highs.changeColsBounds(len(changed), changed, lower[changed], upper[changed]))
        self._lower, self._upper = lower.copy(), upper.copy()

    def set_cost(self, cost: Floats) -> None:
        self._method = _PRIMAL  # The basis is still primal feasible.
        _check_status(self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost))

    def add_rows(self, rows: Rows) -> None:
        matrix = rows.matrix
        self._row_upper = np.concatenate([self._row_upper, rows.upper])
        self._has_ranges |= _has_ranges(rows)
        entries = matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        _check_status(self._highs.addRows(len(rows), rows.lower, rows.upper, *entries))

    def solve(self, cutoff: float = inf, time_limit: float = inf) -> LPSolution:
        highs = self._highs
        deadline = highs.getRunTime() + max(time_limit, 0)  # HiGHS's run time accumulates across solves.
        self._set_options(
            {"simplex_strategy": self._method, "objective_bound": cutoff, "time_limit": deadline}
        )
        max_pivots = _MAX_PIVOT_FACTOR * (len(self._lower) + len(self._row_upper))
        self._set_options({"simplex_iteration_limit": max_pivots})
        self._method = _DUAL
        self._values = None
        pivot_count = _SETUP_PIVOTS
        # Deep in the tree most columns are fixed, and the simplex method never visits their rows.
        if self._is_cold and len(self._row_upper) * np.mean(self._lower < self._upper) > _MIN_IPM_ROWS:
            # The interior-point run only finds a starting basis. The simplex run gives the status.
            self._set_options({"solver": "ipm"})
            run_highs(highs)
            pivot_count += _PIVOTS_PER_IPM_ITERATION * highs.getInfoValue("ipm_iteration_count")[1]
            self._set_options({"solver": "simplex"})
        self._is_cold = False
        run_highs(highs)
        status = _STATUS.get(highs.getModelStatus()) or self._solve_with_fallbacks()
        pivot_count += max(highs.getInfoValue("simplex_iteration_count")[1], 0)
        # The estimated seconds per pivot are a constant plus a term per row and column.
        work_units = pivot_count * (1e-5 + 1.8e-8 * (len(self._lower) + len(self._row_upper)))
        if status is not LPStatus.OPTIMAL:
            ray = self._get_dual_ray if status is LPStatus.INFEASIBLE else None
            return LPSolution(status, effort=work_units, read_duals=ray)
        solution = highs.getSolution()
        self._values = np.fromiter(solution.col_value, float, len(self._lower))
        return LPSolution(
            status,
            highs.getObjectiveValue(),
            self._values,
            work_units,
            lambda: np.array(solution.row_dual, float),
        )

    def get_basis(self) -> Any:
        """Return the statuses of the columns and of the rows as bytes. A HighsBasis is not picklable."""
        if self._values is None or not self._highs.getNumNz():
            return None
        column_count = len(self._values)
        # Indices into _BASIS_STATUS: the columns, then the rows in reverse, so that row r is at index −1 − r.
        statuses = np.zeros(column_count + len(self._row_upper), np.uint8)
        statuses[:column_count] = self._values >= self._upper
        if self._has_ranges:  # Only a ranged row can be nonbasic at either bound.
            statuses[column_count:] = (self._highs.getSolution().row_value >= self._row_upper - 1e-9)[::-1]
        statuses[self._highs.getBasicVariables()[1]] = _BASIC  # HiGHS numbers row r as −1 − r.
        return statuses[:column_count].tobytes(), statuses[: column_count - 1 : -1].tobytes()

    def set_basis(self, basis: Any) -> None:
        if basis is None or len(basis[0]) != len(self._lower):
            return
        columns, rows = basis
        row_count = len(self._row_upper)
        statuses = highspy.HighsBasis()
        statuses.valid = True
        statuses.alien = len(rows) > row_count  # HiGHS repairs an alien basis.
        rows = rows[:row_count].ljust(row_count, bytes([_BASIC]))  # A row that was added later is basic.
        statuses.col_status = _BASIS_STATUS[np.frombuffer(columns, np.uint8)].tolist()
        statuses.row_status = _BASIS_STATUS[np.frombuffer(rows, np.uint8)].tolist()
        self._highs.setBasis(statuses)
        self._is_cold = False

    def _get_dual_ray(self) -> Floats | None:
        """Return a Farkas ray that certifies infeasibility, if HiGHS has one."""
        _, exists, ray = self._highs.getDualRay()
        return np.array(ray, float) if exists else None

    def _solve_with_fallbacks(self) -> LPStatus:
        for options in _FALLBACKS:
            self._highs.clearSolver()
            self._set_options(options)
            run_highs(self._highs)
            status = _STATUS.get(self._highs.getModelStatus())
            self._set_options(_OPTIONS)
            if status:
                return status
        return LPStatus.FAILED

    def _set_options(self, options: dict[str, Any]) -> None:
        """Pass on the values that have changed, except for options that the user has set."""
        for name, value in options.items():
            if self._applied_options.get(name) != value and name not in self._user_options:
                self._applied_options[name] = value
                self._highs.setOptionValue(name, value)


def load_model(highs: Any, program: LinearProgram, integer: Mask) -> highspy.HighsStatus:
    """Load a minimisation into HiGHS. `integer` marks the integer columns."""
    rows, matrix = program.rows, program.rows.matrix
    return highs.passModel(
        *(len(integer), len(rows), matrix.nnz),
        *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0),
        *(program.cost, program.lower, program.upper, rows.lower, rows.upper),
        *(matrix.indptr, matrix.indices, matrix.data, integer.astype(np.int32)),
    )


def run_highs(highs: Any) -> None:
    """Run `highs`. If its scheduler was started with another `threads` value, reset that and retry."""
    events = []
    if highs.getNumNz() >= _MIN_INTERRUPTIBLE_NONZEROS:
        # Signal handlers run only while Python code does, as in these callbacks.
        events = [highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt]
        for event in events:
            event.subscribe(lambda call: call.interrupt(is_stopped()))
    try:
        if highs.run() == highspy.HighsStatus.kError and highs.getModelStatus() == _ModelStatus.kNotset:
            reset_scheduler()
            highs.run()
    finally:
        for event in events:
            event.clear()


@contextmanager
def isolate_scheduler() -> Iterator[None]:
    """Reset HiGHS's scheduler on entry and on exit, so that the user's solves may use other `threads`."""
    reset_scheduler()
    try:
        yield
    finally:
        reset_scheduler()


def reset_scheduler() -> None:
    """Reset HiGHS's task scheduler. Once a solve has started it, HiGHS refuses another `threads` value."""
    highspy.Highs.resetGlobalScheduler(True)


def _has_ranges(rows: Rows) -> bool:
    width = rows.upper - rows.lower
    return bool(((width > 0) & (width < inf)).any())


def _check_status(status: highspy.HighsStatus) -> None:
    """Raise if HiGHS rejected a change. It would otherwise solve the old LP, and give an invalid bound."""
    if status == highspy.HighsStatus.kError:
        raise RuntimeError("HiGHS refused the LP")
