"""Ipopt through cyipopt, with exact sparse derivatives.

Pyomo's own cyipopt interface needs the PyNumero ASL library, which pip does not install.
"""

import threading
from math import inf
from time import monotonic
from typing import Any

import numpy as np
from cyipopt import Problem  # By name, so that an empty directory left by an uninstall is an ImportError.

from pyomo_truss.backends.protocols import BilinearProgram, SmoothProgram, is_stopped
from pyomo_truss.mechanics.arrays import Floats, Indices

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",  # No banner.
    "option_file_name": "",  # An ipopt.opt in the working directory must not change the search.
    "tol": 1e-9,
    "constr_viol_tol": 1e-9,
    "acceptable_tol": 1e-7,
    "acceptable_constr_viol_tol": 1e-9,
    "acceptable_iter": 5,
    "bound_relax_factor": 0.0,  # The search verifies the result against the unrelaxed bounds.
    "mu_strategy": "adaptive",
    "max_iter": 200,
}
# A quasi-Newton Hessian cannot reach the tolerance that an exact one does.
_SMOOTH_OPTIONS = _OPTIONS | {"tol": 1e-6, "acceptable_tol": 1e-4, "compl_inf_tol": 1e-8, "max_iter": 150}

# A status at or below this means that Ipopt could not start, or failed internally.
_FIRST_ERROR_STATUS = -10

# MUMPS keeps global state, so two solves at once would crash the process.
_MUMPS_LOCK = threading.Lock()


class Ipopt:
    """An interior-point local solver. `options` are Ipopt's."""

    def __init__(self, /, **options: Any) -> None:
        self._options = options

    def solve(self, program: BilinearProgram, start: Floats, time_limit: float = inf) -> Floats | None:
        return _select_point(*self.solve_with_status(program, start, time_limit))

    def solve_with_status(
        self, program: BilinearProgram, start: Floats, time_limit: float
    ) -> tuple[Floats, int, str]:
        """Return the last iterate, with Ipopt's return code and its message."""
        row_bounds = np.pad([program.rows.lower, program.rows.upper], [(0, 0), (0, len(program.products))])
        callbacks = _BilinearCallbacks(program, monotonic() + time_limit)
        return _run_ipopt(program, callbacks, row_bounds, start, _OPTIONS | self._options)

    def solve_smooth(self, program: SmoothProgram, start: Floats) -> Floats | None:
        row_bounds = np.repeat([[0.0, -inf], [0.0, 0.0]], [program.equalities, program.inequalities], axis=1)
        callbacks = _SmoothCallbacks(program)
        result = _run_ipopt(program, callbacks, row_bounds, start, _SMOOTH_OPTIONS | self._options)
        if callbacks.error:
            raise callbacks.error
        return _select_point(*result)


def _select_point(values: Floats, status: int, message: str) -> Floats | None:
    return values if status > _FIRST_ERROR_STATUS and np.isfinite(values).all() else None


def _run_ipopt(
    program: BilinearProgram | SmoothProgram,
    callbacks: object,
    row_bounds: Floats,
    start: Floats,
    options: dict[str, Any],
) -> tuple[Floats, int, str]:
    with _MUMPS_LOCK:
        problem = Problem(
            len(start), len(row_bounds[0]), callbacks, program.lower, program.upper, *row_bounds
        )
        try:
            for name, value in options.items():
                problem.add_option(name, value)
            values, info = problem.solve(np.clip(start, program.lower, program.upper))
        finally:
            problem.close()  # Freeing calls MUMPS too, so it cannot be left to the garbage collector.
    return values, info["status"], info["status_msg"].decode()


class _BilinearCallbacks:
    """The methods that cyipopt calls. The constraints are the linear rows, then v[p] − v[a]·v[b] = 0."""

    def __init__(self, program: BilinearProgram, deadline: float) -> None:
        self._cost = program.cost
        self._matrix = program.rows.matrix
        self._p, self._a, self._b = program.products.reshape(-1, 3).T
        self._constant_derivatives = np.concatenate([self._matrix.data, np.ones(len(self._p))])
        self._curvature = np.where(self._a == self._b, -2.0, -1.0)
        self._deadline = deadline

    def objective(self, v: Floats) -> float:
        return float(self._cost @ v)

    def gradient(self, v: Floats) -> Floats:
        return self._cost

    def constraints(self, v: Floats) -> Floats:
        return np.concatenate([self._matrix @ v, v[self._p] - v[self._a] * v[self._b]])

    def jacobianstructure(self) -> tuple[Indices, Indices]:
        product_rows = self._matrix.shape[0] + np.arange(len(self._p))
        rows = np.concatenate([self._matrix.tocoo().row, np.tile(product_rows, 3)])
        return rows, np.concatenate([self._matrix.indices, self._p, self._a, self._b])

    def jacobian(self, v: Floats) -> Floats:
        return np.concatenate([self._constant_derivatives, -v[self._b], -v[self._a]])

    def hessianstructure(self) -> tuple[Indices, Indices]:
        """Return the entries in the lower triangle. Ipopt sums duplicates."""
        return np.maximum(self._a, self._b), np.minimum(self._a, self._b)

    def hessian(self, v: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        return self._curvature * multipliers[self._matrix.shape[0] :]

    def intermediate(self, *progress: float) -> bool:
        """Return True to continue. Ipopt has no limit on wall time before version 3.14."""
        return monotonic() < self._deadline and not is_stopped()


class _SmoothCallbacks:
    """The callbacks for a `SmoothProgram`, with a dense BFGS estimate of the Lagrangian's Hessian.

    The Jacobian is dense already, so a full estimate costs no more than Ipopt's limited-memory one.
    """

    def __init__(self, program: SmoothProgram) -> None:
        self._program = program
        self._hessian = 0.1 * np.eye(len(program.lower))
        self._triangle = np.tril_indices(len(program.lower))
        self._previous: tuple[Floats, Floats] | None = None
        self.error: BaseException | None = None

    def objective(self, v: Floats) -> float:
        return float(self._evaluate(v)[0][0])

    def gradient(self, v: Floats) -> Floats:
        return self._evaluate(v)[1][0]

    def constraints(self, v: Floats) -> Floats:
        return self._evaluate(v)[0][1:]

    def jacobian(self, v: Floats) -> Floats:
        return self._evaluate(v)[1][1:].ravel()

    def hessianstructure(self) -> tuple[Indices, ...]:
        return self._triangle

    def hessian(self, v: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        gradients = self._evaluate(v)[1]
        if self._previous:
            change = gradients - self._previous[1]
            self._update_hessian(
                v - self._previous[0], objective_factor * change[0] + multipliers @ change[1:]
            )
        self._previous = v.copy(), gradients
        return self._hessian[self._triangle]

    def intermediate(self, *progress: float) -> bool:
        return self.error is None

    def _evaluate(self, v: Floats) -> tuple[Floats, Floats]:
        """Evaluate the program. An exception is deferred until Ipopt stops, since cyipopt keeps calling."""
        try:
            if self.error is None:
                return self._program.evaluate_cached(v)
        except BaseException as error:
            self.error = error
        row_count = 1 + self._program.equalities + self._program.inequalities
        return np.zeros(row_count), np.zeros((row_count, len(v)))

    def _update_hessian(self, step: Floats, change: Floats) -> None:
        """Apply the BFGS update with Powell's damping, which keeps the estimate positive definite.

        `change` is the change in the Lagrangian's gradient over `step`.
        """
        predicted = self._hessian @ step
        curvature, observed_curvature = step @ predicted, step @ change
        if curvature > 1e-20 and np.isfinite(observed_curvature):
            if observed_curvature < 0.2 * curvature:
                change = predicted + 0.8 * curvature / (curvature - observed_curvature) * (change - predicted)
            self._hessian += (
                np.outer(change, change) / (step @ change) - np.outer(predicted, predicted) / curvature
            )
