"""Any solver that Pyomo's SolverFactory knows. A persistent LP solver receives only the changes."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from math import ceil, inf, isfinite
from time import monotonic
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.opt import TerminationCondition
from pyomo.opt.base.solvers import LegacySolverFactory
from scipy import sparse

from pyomo_truss.backends.highs import reset_scheduler
from pyomo_truss.backends.protocols import BilinearProgram, LinearProgram, LPSolution, LPStatus, Rows
from pyomo_truss.backends.pyomo_model import EditableModel
from pyomo_truss.backends.stored_lp import StoredLP
from pyomo_truss.mechanics.arrays import Floats

# With their default options, Ipopt and its port POUNCE return slightly infeasible points, which are rejected.
_IPOPT_OPTIONS = {"tol": 1e-9, "constr_viol_tol": 1e-9, "bound_relax_factor": 0.0, "max_iter": 200}
_DEFAULT_OPTIONS: dict[str, dict[str, Any]] = {
    "ipopt": _IPOPT_OPTIONS,
    "pounce": _IPOPT_OPTIONS,
    "highs": {"threads": 1},
    "appsi_highs": {"threads": 1},
}

# CBC writes eight digits, so a row is checked to this fraction of the size of its terms.
_ROW_TOLERANCE = 1e-6

# The usual feasibility tolerance of a simplex code.
_FEASIBILITY_TOLERANCE = 1e-7

# Pyomo's temporary files and its capture of output are global.
_PYOMO_LOCK = threading.RLock()


def is_available(solver: Any) -> bool:
    """Return True if Pyomo can run `solver`, which is an instance or a name."""
    with _lock_and_silence(), suppress(Exception):  # Each interface raises its own exception types.
        return bool(_create_solver(solver).available(exception_flag=False))
    return False


class _PyomoBackend:
    """`solver` is a name, or a solver that the user has configured. `options` override its own."""

    def __init__(self, solver: Any, /, **options: Any) -> None:
        self._solver = solver
        self._options = options

    def solve_or_raise(self, program: LinearProgram) -> None:
        """Solve once and let any exception propagate, to validate the options."""
        with _lock_and_silence():
            self._run(_create_solver(self._solver), _build_model(program), {})

    def _solve(self, solver: Any, model: pyo.ConcreteModel, time_limit: float) -> tuple[bool, Floats | None]:
        """Return whether `solver` reports an optimum, and its point or None. A crash can raise anything."""
        if time_limit <= 0:
            return False, None
        # glpsol takes integer seconds only.
        limit = {"timelimit": ceil(time_limit)} if isfinite(time_limit) else {}
        results = self._run(solver, model, limit)
        if len(results.solution):
            model.solutions.load_from(results)
            values = np.array([variable.value for variable in model.v.values()], float)
            if np.isfinite(values).all():
                return results.solver.termination_condition == TerminationCondition.optimal, values
        return False, None

    def _run(self, solver: Any, model: pyo.ConcreteModel, limit: dict[str, int]) -> Any:
        name = self._solver if isinstance(self._solver, str) else getattr(solver, "name", "")
        configured = dict(getattr(solver, "options", {}).items())
        options = _DEFAULT_OPTIONS.get(name, {}) | configured | self._options
        try:
            if "threads" in options:  # An earlier HiGHS solve may have fixed another thread count.
                reset_scheduler()
            return solver.solve(model, load_solutions=False, options=options, **limit)
        finally:
            stored = getattr(solver, "options", {})  # Some interfaces store the options of a call.
            for key in options.keys() & stored.keys():
                if key in configured:
                    stored[key] = configured[key]
                else:
                    del stored[key]


class PyomoLP(_PyomoBackend, StoredLP):
    """An LP solver with no reduced costs. Only a persistent solver has a hot start, from its last LP."""

    def __init__(self, solver: Any, /, **options: Any) -> None:
        super().__init__(solver, **options)
        # The last solver and model, by whether their LP was an auxiliary one.
        self._sessions: dict[bool, tuple[Any, EditableModel]] = {}

    def get_basis(self) -> None:
        return None

    def set_basis(self, basis: Any) -> None:
        """Pyomo has no general way to pass a basis."""

    def solve(self, cutoff: float = inf, time_limit: float = inf) -> LPSolution:
        if self.is_trivially_infeasible():
            return LPSolution(LPStatus.INFEASIBLE, inf)
        program = self.program
        deadline = monotonic() + time_limit
        if (values := self._find_optimum(program, deadline)) is not None:
            return LPSolution(LPStatus.OPTIMAL, float(program.cost @ values), values)

        # Pyomo reports some crashes as infeasibility, and glpsol's infeasibility as "other".
        # So infeasibility and unboundedness are each confirmed by an auxiliary LP that ends optimal.
        phase_one = _create_phase_one_lp(program)
        if (values := self._find_optimum(phase_one, deadline)) is not None:
            if phase_one.cost @ values > _FEASIBILITY_TOLERANCE:
                return LPSolution(LPStatus.INFEASIBLE, inf)
            ray = self._find_optimum(_create_recession_lp(program), deadline)
            if ray is not None and program.cost @ ray < -_ROW_TOLERANCE:
                return LPSolution(LPStatus.UNBOUNDED)
        return LPSolution(LPStatus.STOPPED if monotonic() >= deadline else LPStatus.FAILED)

    def _find_optimum(self, program: LinearProgram, deadline: float) -> Floats | None:
        """Return the solver's point if it is reported optimal and satisfies the rows, and otherwise None."""
        is_optimal, values = self._solve_incrementally(program, deadline - monotonic())
        if not is_optimal or values is None:
            return None
        values = np.clip(values, program.lower, program.upper)
        tolerances = _ROW_TOLERANCE * (1 + program.rows.magnitudes @ np.abs(values))
        return values if (program.rows.compute_violations(values) <= tolerances).all() else None

    def _solve_incrementally(self, program: LinearProgram, time_limit: float) -> tuple[bool, Floats | None]:
        """Solve `program` by editing the model of the last LP of its kind, if that has as many columns."""
        is_auxiliary = program is not self.program
        with _lock_and_silence(), suppress(Exception):  # A crash proves nothing, and discards the session.
            solver, editable = self._sessions.pop(is_auxiliary, None) or (_create_solver(self._solver), None)
            if not (editable and len(editable.model.v) == len(program.cost) and _detects_changes(solver)):
                editable = EditableModel(len(program.cost))
            editable.update(program)
            answer = self._solve(solver, editable.model, time_limit)
            self._sessions[is_auxiliary] = solver, editable
            return answer
        return False, None


class PyomoNLP(_PyomoBackend):
    """An `NLPSolver` that runs a local solver through Pyomo."""

    def solve(self, program: BilinearProgram, start: Floats, time_limit: float = inf) -> Floats | None:
        model = _build_model(program, start)
        model.products = pyo.ConstraintList()
        for p, a, b in program.products.tolist():
            model.products.add(model.v[p] == model.v[a] * model.v[b])
        with _lock_and_silence(), suppress(Exception):  # A crash proves nothing.
            _, values = self._solve(_create_solver(self._solver), model, time_limit)
            return None if values is None else np.clip(values, program.lower, program.upper)
        return None


def _create_phase_one_lp(program: LinearProgram) -> LinearProgram:
    """Return the phase-1 LP. It always has an optimum, which is zero exactly when `program` is feasible."""
    rows = program.rows
    identity = sparse.eye_array(len(rows))
    matrix = sparse.csr_array(sparse.hstack([rows.matrix, identity, -identity]))
    return LinearProgram(
        cost=np.concatenate([np.zeros_like(program.cost), np.ones(2 * len(rows))]),
        lower=np.concatenate([program.lower, np.zeros(2 * len(rows))]),
        upper=np.concatenate([program.upper, np.full(2 * len(rows), inf)]),
        rows=Rows(matrix, rows.lower, rows.upper),
    )


def _create_recession_lp(program: LinearProgram) -> LinearProgram:
    """Return the LP over the recession cone. A feasible LP is unbounded exactly if its optimum is < 0."""
    rows = program.rows
    return LinearProgram(
        cost=program.cost,
        lower=np.where(np.isfinite(program.lower), 0.0, -1.0),
        upper=np.where(np.isfinite(program.upper), 0.0, 1.0),
        rows=Rows(
            rows.matrix,
            np.where(np.isfinite(rows.lower), 0.0, -inf),
            np.where(np.isfinite(rows.upper), 0.0, inf),
        ),
    )


def _build_model(program: LinearProgram, start: Floats | float = 0.0) -> pyo.ConcreteModel:
    """Return the LP as a Pyomo model, whose variable `v[j]` is column j. An unused column keeps `start`."""
    editable = EditableModel(len(program.cost))
    editable.update(program, start)
    return editable.model


def _detects_changes(solver: Any) -> bool:
    """Return False for a persistent solver whose user has disabled one of its automatic updates."""
    flags = getattr(solver, "update_config", None) or getattr(
        getattr(solver, "config", None), "auto_updates", {}
    )
    return all(flags[name] for name in flags if name.startswith(("check_for_", "update_")))


def _create_solver(solver: Any) -> Any:
    """Return the Pyomo solver of this name, or `solver` itself if it is an instance."""
    if not isinstance(solver, str):
        return solver
    if solver == "pounce":  # It is registered on import.
        import_module("pyomo_pounce")
    return LegacySolverFactory("glpk" if solver == "glpsol" else solver)  # Pyomo's "glpk" runs `glpsol`.


@contextmanager
def _lock_and_silence() -> Iterator[None]:
    """Hold the lock, and silence the warning that Pyomo logs for each infeasible subproblem."""
    logger = logging.getLogger("pyomo")
    with _PYOMO_LOCK:
        level = logger.level
        logger.setLevel(logging.CRITICAL)
        try:
            yield
        finally:
            logger.setLevel(level)
