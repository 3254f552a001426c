"""SciPy's SLSQP. It is dense, so it is slow on large layouts, but it is always installed."""

import warnings
from contextlib import suppress
from math import inf
from time import monotonic
from typing import Any

import numpy as np
from scipy import optimize

from pyomo_truss.backends.protocols import BilinearProgram, SmoothProgram, is_stopped
from pyomo_truss.mechanics.arrays import Floats

# SLSQP clips an out-of-bounds step itself. The filter is global, since `catch_warnings` is not thread-safe.
warnings.filterwarnings("ignore", "Values in x were outside bounds", RuntimeWarning, "scipy.optimize")


class Slsqp:
    """An active-set local solver. `options` are those of SciPy's method."""

    def __init__(self, /, **options: Any) -> None:
        self._options = options

    def solve(self, program: BilinearProgram, start: Floats, time_limit: float = inf) -> Floats | None:
        deadline = monotonic() + time_limit
        rows = program.rows
        is_equality = rows.lower == rows.upper
        # Some versions of SciPy corrupt memory if there are more equalities than variables.
        if is_equality.sum() + len(program.products) > len(start):
            return None
        # SciPy warns of a constraint that mixes equalities with inequalities, or that has no finite side.
        is_inequality = ~is_equality & (np.isfinite(rows.lower) | np.isfinite(rows.upper))
        linear = [
            optimize.LinearConstraint(rows.matrix[mask].toarray(), rows.lower[mask], rows.upper[mask])
            for mask in (is_equality, is_inequality)
            if mask.any()
        ]
        p, a, b = program.products.reshape(-1, 3).T
        unit_p, unit_a, unit_b = np.eye(len(start))[[p, a, b], :]
        bilinear = {
            "type": "eq",
            "fun": lambda v: v[p] - v[a] * v[b],
            "jac": lambda v: unit_p - v[b, None] * unit_a - v[a, None] * unit_b,
        }
        iterate = np.clip(start, program.lower, program.upper)

        def record_iterate(values: Floats) -> None:
            iterate[:] = values
            if monotonic() >= deadline or is_stopped():
                raise TimeoutError

        with suppress(TimeoutError):
            return self._minimise(
                program,
                iterate.copy(),
                tolerance=1e-11,
                fun=lambda v: program.cost @ v,
                jac=lambda v: program.cost.copy(),
                constraints=[*linear, bilinear],
                callback=record_iterate,
            )
        return _clip_point(iterate, program)

    def solve_smooth(self, program: SmoothProgram, start: Floats) -> Floats | None:
        def create_constraint(kind: str, rows: slice) -> dict[str, Any]:
            return {
                "type": kind,
                "fun": lambda v: -program.evaluate_cached(v)[0][rows],
                "jac": lambda v: -program.evaluate_cached(v)[1][rows],
            }

        return self._minimise(
            program,
            start,
            tolerance=1e-9,
            fun=lambda v: program.evaluate_cached(v)[0][0],
            jac=lambda v: program.evaluate_cached(v)[1][0].copy(),
            constraints=[
                create_constraint("eq", slice(1, 1 + program.equalities)),
                create_constraint("ineq", slice(1 + program.equalities, None)),
            ],
        )

    def _minimise(
        self, program: BilinearProgram | SmoothProgram, start: Floats, tolerance: float, **arguments: Any
    ) -> Floats | None:
        """Call `scipy.optimize.minimize` with `arguments` and the bounds of `program`."""
        result = optimize.minimize(
            x0=start,
            method="SLSQP",
            bounds=optimize.Bounds(program.lower, program.upper),
            options={"ftol": tolerance, "maxiter": 200} | self._options,
            **arguments,
        )
        return _clip_point(result.x, program)


def _clip_point(point: Floats, program: BilinearProgram | SmoothProgram) -> Floats | None:
    return np.clip(point, program.lower, program.upper) if np.isfinite(point).all() else None
