"""An LP solver for badly scaled problems, which verifies every bound and infeasibility from multipliers."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from math import inf
from time import perf_counter
from typing import Any

import numpy as np

from pyomo_truss.backends.protocols import LinearProgram, LPSolution, LPSolver, LPStatus, Rows
from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.solver.numerics.rescaling import (
    RescaledLP,
    estimate_magnitudes_from_bounds,
    estimate_magnitudes_from_rows,
    rescale_lp,
)
from pyomo_truss.solver.numerics.safe_bounds import (
    compute_safe_bound,
    compute_trivial_bound,
    create_dual_lp,
    with_zero_cost,
)

_TARGET_GAP = 1e-7  # Relative. No further scaling is tried once the bound is this close to the objective.
_INFEASIBILITY_TARGET = 1e-300  # With a zero cost, any positive bound proves infeasibility.
_WORK_PER_ATTEMPT = 1e-3


class SafeLP:
    """An `LPSolver` whose `objective` is a safe dual bound, which may be well below the LP's optimum.

    The backend solves the LP under successive scalings, until the bound confirms its result.
    """

    def __init__(self, create_solver: Callable[[], LPSolver]) -> None:
        self._create_solver = create_solver
        self._solver = create_solver()
        self._basis: Any = None

    def load(self, program: LinearProgram) -> None:
        self._lp = program
        self._basis = None

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        self._lp = replace(self._lp, lower=lower.copy(), upper=upper.copy())

    def set_cost(self, cost: Floats) -> None:
        self._lp = replace(self._lp, cost=cost.copy())

    def add_rows(self, rows: Rows) -> None:
        self._lp = replace(self._lp, rows=Rows.stack([self._lp.rows, rows]))

    def get_basis(self) -> Any:
        return self._basis

    def set_basis(self, basis: Any) -> None:
        self._basis = self._basis if basis is None else basis

    def solve(self, cutoff: float = inf, time_limit: float = inf) -> LPSolution:
        self._deadline = perf_counter() + time_limit
        self._work_units = 0.0
        return replace(self._try_scalings(cutoff), effort=self._work_units)

    def _try_scalings(self, cutoff: float) -> LPSolution:
        statuses: set[LPStatus] = set()
        solutions: list[Floats] = []
        best_values = None
        bound = compute_trivial_bound(self._lp)
        for rescaled in _iter_scalings(self._lp, solutions):
            result = self._run_backend(self._solver, rescaled.scaled, None if statuses else self._basis)
            statuses.add(result.status)
            if result.status is LPStatus.STOPPED:
                return result
            if result.status is LPStatus.INFEASIBLE and self._is_infeasible(rescaled, result):
                return LPSolution(LPStatus.INFEASIBLE, inf)
            if result.status is not LPStatus.OPTIMAL or result.values is None:
                continue
            solutions.append(values := rescaled.unscale_values(result.values))
            objective = float(self._lp.cost @ values)
            target = min(objective - _TARGET_GAP * abs(objective) - 1e-12 * rescaled.cost_scale, cutoff)
            duals = result.duals if result.duals is not None else self._solve_dual(rescaled.scaled)
            new_bound = compute_safe_bound(self._lp, rescaled.unscale_duals(duals), target)
            if best_values is None or new_bound >= min(bound, target):
                best_values = values
                self._basis = self._solver.get_basis()
            if (bound := max(bound, new_bound)) >= target:
                break
        if best_values is not None:
            return LPSolution(LPStatus.OPTIMAL, bound, best_values)
        if bound >= cutoff:
            return LPSolution(LPStatus.CUT_OFF)
        is_unbounded = bound == -inf and LPStatus.UNBOUNDED in statuses
        return LPSolution(LPStatus.UNBOUNDED if is_unbounded else LPStatus.FAILED)

    def _is_infeasible(self, rescaled: RescaledLP, result: LPSolution) -> bool:
        def is_certificate(ray: Floats) -> bool:
            duals = rescaled.unscale_duals(ray)
            return compute_safe_bound(with_zero_cost(self._lp), duals, _INFEASIBILITY_TARGET) > 0

        has_certificate = result.duals is not None and is_certificate(result.duals)
        return has_certificate or is_certificate(self._solve_dual(with_zero_cost(rescaled.scaled)))

    def _solve_dual(self, lp: LinearProgram) -> Floats:
        dual, to_multipliers = create_dual_lp(lp)
        values = self._run_backend(self._create_solver(), dual).values
        return np.zeros(len(lp.rows)) if values is None else to_multipliers @ values

    def _run_backend(self, solver: LPSolver, lp: LinearProgram, basis: Any = None) -> LPSolution:
        solver.load(lp)
        solver.set_basis(basis)
        result = solver.solve(inf, self._deadline - perf_counter())
        self._work_units += _WORK_PER_ATTEMPT + (result.effort or _WORK_PER_ATTEMPT)
        return result


def _iter_scalings(lp: LinearProgram, solutions: list[Floats]) -> Iterator[RescaledLP]:
    """Yield scalings to try. The caller appends each solution to `solutions`, which guides the next one."""
    for estimate, normalise_rows in (
        (estimate_magnitudes_from_bounds, False),
        (estimate_magnitudes_from_rows, True),
    ):
        solution_count = len(solutions)
        magnitudes = estimate(lp)
        yield rescale_lp(lp, magnitudes, normalise_rows)
        if len(solutions) > solution_count:
            cost_scale = 1e-2 * abs(float(lp.cost @ solutions[-1]))
            yield rescale_lp(lp, np.maximum(magnitudes, np.abs(solutions[-1])), normalise_rows, cost_scale)
