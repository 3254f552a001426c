"""The elastic LP, which has compatibility. Its McCormick rows become exact as the node's box shrinks."""

from collections.abc import Callable
from math import inf

import numpy as np
from scipy import sparse

from pyomo_truss.backends.protocols import LinearProgram, LPSolution, LPSolver, LPStatus, Rows
from pyomo_truss.mechanics.arrays import Floats, Indices
from pyomo_truss.solver.core.lp import GuardedLP, RelaxationSolution
from pyomo_truss.solver.core.nodes import NO_WARM_START, SearchNode, WarmStart
from pyomo_truss.solver.program import CompiledProblem, VariableBounds
from pyomo_truss.solver.program.aggregation import VariableAggregation, find_distinct_rows, find_equal_columns
from pyomo_truss.solver.program.physics import GENERAL_PHYSICS
from pyomo_truss.solver.program.rows import compute_max_coefficients, relax_large_bounds, stack_rows, to_rows
from pyomo_truss.solver.propagation.forces import ForcePropagator
from pyomo_truss.solver.propagation.linear import RowPropagator, repair_crossed_bounds
from pyomo_truss.solver.relaxations.base import Relaxation
from pyomo_truss.solver.relaxations.linear import RelaxationContext
from pyomo_truss.solver.separators.energy import EnergySeparator
from pyomo_truss.solver.separators.mccormick import (
    create_buckling_rows,
    create_lower_bounded_rows,
    create_mccormick_rows,
    tighten_products,
)
from pyomo_truss.solver.tolerances import BOUND_MARGIN, MAX_MAGNITUDE

_MAX_TANGENT_ROUNDS = 4


class ElasticRelaxation(Relaxation):
    """The LP is reloaded at each node, since its rows depend on the box."""

    supported_physics = GENERAL_PHYSICS

    def __init__(self, context: RelaxationContext, lp: GuardedLP) -> None:
        super().__init__(context, lp)
        problem = context.problem
        has_energy = context.settings.is_enabled("energy") and EnergySeparator.is_applicable(problem)
        self._energy = EnergySeparator(problem) if has_energy else None
        self._size = self._energy.size if self._energy else problem.size
        self._cost = np.r_[problem.cost, np.zeros(self._size - problem.size)]
        self._aggregation = VariableAggregation(np.r_[find_equal_columns(problem), problem.size : self._size])
        self._compatibility_propagator = RowPropagator(
            problem.compatibility_rows, problem.integer, problem.box, context.is_badly_scaled
        )
        self._force_propagator = (
            ForcePropagator(problem, context.is_badly_scaled) if problem.has_continuous_buckling else None
        )
        has_big_m = compute_max_coefficients(context.rows.matrix) > MAX_MAGNITUDE
        self._big_m_rows = context.rows[has_big_m]
        batches = [
            context.invariant_rows or problem.equilibrium_rows,
            problem.compatibility_rows,
            context.rows[~has_big_m],
            create_lower_bounded_rows(
                self._size, [(problem.area, 1.0), (problem.exists, -problem.min_area)], 0
            ),
            create_lower_bounded_rows(
                self._size, [(problem.area, -1.0), (problem.exists, problem.max_area)], 0
            ),
        ]
        self._fixed_rows = rows = stack_rows(batches, self._size)
        if self._aggregation.is_needed:
            self._fixed_rows = rows[find_distinct_rows(self._aggregation.aggregate_rows(rows))]

    def propagate(self, node: SearchNode, cutoff: float) -> bool:
        """Propagate the stress limits (9), compatibility (10), the cutoff and the linear rows."""
        if not self._context.propagator.tighten(box := node.box):
            return False
        tighten_products(self._problem, box)
        if any(
            self._compatibility_propagator.tighten(box) is None for _ in range(2)
        ):  # two propagation rounds
            return False
        _tighten_areas_by_cutoff(self._problem, box, cutoff)
        if self._force_propagator and not self._force_propagator.tighten(box):
            return False
        if not (repair_crossed_bounds(box) and self._context.propagator.tighten(box)):
            return False
        tighten_products(self._problem, box)
        return repair_crossed_bounds(box)

    def solve(
        self, box: VariableBounds, cutoff: float, warm_start: WarmStart = NO_WARM_START
    ) -> RelaxationSolution:
        bounds = np.repeat([[0.0], [inf]], self._size, axis=1)
        bounds[:, : self._problem.size] = box
        self._bounds = self._aggregation.aggregate_bounds(bounds)
        if not repair_crossed_bounds(self._bounds):
            return RelaxationSolution.from_status(LPStatus.INFEASIBLE)
        batches = [
            self._fixed_rows,
            create_mccormick_rows(self._problem, box, self._size),
            *create_buckling_rows(self._problem, box, self._size),
            *self._substitute_big_m_rows(box),
            *self._context.cuts.get_batches_from(0),
            *(self._energy.create_initial_rows(box) if self._energy else ()),
            *warm_start.rows,
        ]
        lower, upper = self._context.prepare_bounds(self._bounds)
        cost = self._aggregation.aggregate_cost(self._cost)
        self._loaded_lp = LinearProgram(
            cost, lower, upper, self._prepare_rows(stack_rows(batches, self._size))
        )

        def prepare_solver(solver: LPSolver, is_new: bool) -> None:
            solver.load(self._loaded_lp)
            solver.set_basis(None if is_new else warm_start.basis)

        result = self._lp.solve(prepare_solver, cutoff)
        # The basis is taken before any tangent is separated, so that it fits the children's rows.
        basis = self._lp.get_basis() if result.status is LPStatus.OPTIMAL else None
        return self._read_solution(result, cutoff, WarmStart(basis))

    def add_rows(self, solution: RelaxationSolution, rows: Rows, cutoff: float) -> RelaxationSolution:
        result = self._solve_with_rows(stack_rows([rows], self._size), cutoff)
        return self._read_solution(result, cutoff, solution.warm_start)

    def separate(
        self, solution: RelaxationSolution, node: SearchNode, cutoff: float, round_count: int
    ) -> RelaxationSolution | None:
        """Add the violated tangents of the energy cuts."""
        if not self._energy or round_count >= _MAX_TANGENT_ROUNDS:
            return None
        if (tangents := self._energy.separate_tangents(self._values, node.box)) is None:
            return None
        return self._read_solution(self._solve_with_rows(tangents, cutoff), cutoff, solution.warm_start)

    def limit_objective(self, cutoff: float) -> None:
        """Add the row cost·v ≤ `cutoff`, if that is finite, to the last LP, for `minimise_linear`."""
        if np.isfinite(cutoff):
            self._solve_with_rows(to_rows(self._cost[None], upper=cutoff), inf)

    def minimise_linear(
        self, columns: Indices | int, coefficients: Floats | float
    ) -> tuple[float, Floats | None]:
        """Return a lower bound on Σ coefficients·v[columns] over the last LP, and the minimiser if found."""
        cost = np.zeros(self._size)
        cost[columns] = coefficients
        result = self._modify_and_solve(
            lambda solver: solver.set_cost(self._aggregation.aggregate_cost(cost)), inf
        )
        if result.status is not LPStatus.OPTIMAL or result.values is None:
            return -inf, None
        bound = result.objective - BOUND_MARGIN * (1 + abs(result.objective))
        return bound, result.values[self._aggregation.position]

    def _prepare_rows(self, rows: Rows) -> Rows:
        return self._context.prepare_rows(self._aggregation.aggregate_rows(rows), self._bounds)

    def _solve_with_rows(self, rows: Rows, cutoff: float) -> LPSolution:
        return self._modify_and_solve(lambda solver: solver.add_rows(self._prepare_rows(rows)), cutoff)

    def _modify_and_solve(self, modify: Callable[[LPSolver], None], cutoff: float) -> LPSolution:
        def prepare_solver(solver: LPSolver, is_new: bool) -> None:
            if is_new:
                solver.load(self._loaded_lp)
            modify(solver)

        return self._lp.solve(prepare_solver, cutoff)

    def _read_solution(self, result: LPSolution, cutoff: float, warm_start: WarmStart) -> RelaxationSolution:
        if result.status is not LPStatus.OPTIMAL or result.values is None:
            return RelaxationSolution.from_status(result.status, cutoff)
        self._values: Floats = result.values[self._aggregation.position]  # including the energy columns w
        return RelaxationSolution(
            result.status, result.objective, self._values[: self._problem.size], warm_start
        )

    def _substitute_big_m_rows(self, box: VariableBounds) -> list[Rows]:
        """Return the big-M rows with fixed variables substituted. If a big M remains, the sides are ±∞."""
        if not len(rows := self._big_m_rows):
            return []
        is_fixed = box[0] == box[1]
        constant = rows.matrix @ np.where(is_fixed, box[0], 0)
        matrix = sparse.csr_array(rows.matrix * ~is_fixed)
        is_usable = compute_max_coefficients(matrix) <= MAX_MAGNITUDE
        sides = np.where(is_usable, [rows.lower - constant, rows.upper - constant], [[-inf], [inf]])
        return [to_rows(matrix * is_usable[:, None], *relax_large_bounds(sides))]


def _tighten_areas_by_cutoff(problem: CompiledProblem, box: VariableBounds, cutoff: float) -> None:
    """Bound each area by the slack of cost·v ≤ `cutoff`, since its `max_area` may mean "no limit"."""
    columns = np.flatnonzero(problem.cost)
    cost = problem.cost[columns]
    slack = cutoff - (cost * box[(cost < 0).astype(int), columns]).sum()
    if np.isfinite(slack):
        areas = problem.area[problem.cost[problem.area] > 0]
        box[1, areas] = np.minimum(box[1, areas], box[0, areas] + max(slack, 0) / problem.cost[areas])
