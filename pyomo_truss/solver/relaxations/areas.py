"""The LP over size options: a fractional assignment, with work cuts in place of compatibility."""

from collections.abc import Iterator, Sequence
from itertools import compress
from math import inf
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_truss.backends.protocols import LinearProgram, LPSolution, LPSolver, LPStatus, Rows
from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.solver.core.lp import GuardedLP, RelaxationSolution
from pyomo_truss.solver.core.nodes import NO_WARM_START, SearchNode, WarmStart
from pyomo_truss.solver.core.statistics import WorkCounter
from pyomo_truss.solver.program import CompiledProblem, VariableBounds
from pyomo_truss.solver.program.physics import GENERAL_PHYSICS
from pyomo_truss.solver.program.rows import create_rows, drop_small_coefficients, stack_rows
from pyomo_truss.solver.program.size_options import BREAKPOINT_COUNT, Assignment
from pyomo_truss.solver.propagation.linear import repair_crossed_bounds
from pyomo_truss.solver.propagation.reduced_costs import (
    compute_option_penalties,
    compute_reduced_costs,
    fix_by_reduced_costs,
)
from pyomo_truss.solver.relaxations.area_form import AreaForm
from pyomo_truss.solver.relaxations.base import Relaxation
from pyomo_truss.solver.relaxations.linear import RelaxationContext
from pyomo_truss.solver.relaxations.plastic import LocalCutCache
from pyomo_truss.solver.separators.ellipsoid import Ellipsoid
from pyomo_truss.solver.separators.work_cuts import WorkCut, create_covering_rows
from pyomo_truss.solver.tolerances import BOUND_MARGIN

_MAX_ROUNDS = 6
_MAX_EXTENDED_ROUNDS = 100  # At the root, and at a node with no branching candidate.
_RECENT_CUT_COUNT = 12  # A child inherits this many of the newest cuts, as well as the active ones.
_RECENT_CUT_COUNT_WITHOUT_DUALS = 60
_MAX_HANDLER_CUTS = 4  # For each handler and round.
_MIN_VIOLATION_PER_GAP = 0.25  # A cut's minimum relative violation is this times min(relative gap, 0.1).


class AreaRelaxation(Relaxation):
    """The LP over size options. The attribute `assignment` holds the fractions of the last solution."""

    supported_physics = GENERAL_PHYSICS

    def __init__(
        self, area_form: AreaForm, context: RelaxationContext, lp: GuardedLP, counter: WorkCounter
    ) -> None:
        super().__init__(context, lp)
        self._area_form = area_form
        self._counter = counter
        form = self._form = area_form.form
        self._size = form.size + BREAKPOINT_COUNT * len(area_form.table.continuous)
        self._cost = np.r_[form.cost, np.zeros(self._size - form.size)]
        self._global_rows = form.rows
        self._pool_batch_count = self._tangent_batch_count = 0  # batches already in `_global_rows`
        self._local_cuts = LocalCutCache(form, context)
        self._batches: list[Rows] = []  # the rows of the last LP, which end with those of `_cuts`
        self._basis: Any = None

    @classmethod
    def is_applicable(cls, problem: CompiledProblem) -> bool:
        return super().is_applicable(problem) and len(problem.area) > 0

    def propagate(self, node: SearchNode, cutoff: float) -> bool:
        """Tighten the node's box. If only sizes are unfixed, `SizeOptions.restrict_to_bounds` suffices."""
        if not node.depth:
            return self._context.propagator.tighten(node.box)
        lower, upper = node.box[:, self._area_form.decision_columns]
        return bool((lower == upper).all()) or self._context.propagator.tighten_sections(node.box)

    def solve(
        self, box: VariableBounds, cutoff: float, warm_start: WarmStart = NO_WARM_START
    ) -> RelaxationSolution:
        """Solve with the inherited cuts. Reduced-cost fixing then tightens `box`."""
        table = self._area_form.table
        bounds = np.zeros((2, self._size))
        bounds[:, : self._form.size] = self._form.transform_bounds(box)
        bounds[1, self._form.size :] = 1
        if (options := table.restrict_to_bounds(bounds)) is None:
            return RelaxationSolution.from_status(LPStatus.INFEASIBLE)
        bounds[1, table.column[(table.section_column >= 0) & ~options.is_allowed]] = 0
        if not repair_crossed_bounds(bounds):
            return RelaxationSolution.from_status(LPStatus.INFEASIBLE)
        self._options = options
        self._bounds = bounds
        self._update_global_rows()
        had_only_global_rows = len(self._batches) == 1 and self._batches[0] is self._global_rows
        local_cuts = self._local_cuts.transform_batches(warm_start.rows)
        self._batches = [self._global_rows, *self._create_breakpoint_rows(), *local_cuts]
        self._cuts: list[WorkCut] = []
        self._cut_scales: list[float] = []
        self._append_cuts(warm_start.cuts)
        is_loaded = had_only_global_rows and len(self._batches) == 1

        def prepare_solver(solver: LPSolver, is_new: bool) -> None:
            if is_loaded and not is_new:
                solver.set_bounds(bounds[0], bounds[1])
            else:
                self._load_lp(solver)
            if not is_new and not (is_loaded and warm_start.basis is self._basis):
                solver.set_basis(warm_start.basis)

        return self._read_solution(self._lp.solve(prepare_solver, cutoff), box, cutoff)

    def separate(
        self, solution: RelaxationSolution, node: SearchNode, cutoff: float, round_count: int
    ) -> RelaxationSolution | None:
        """Add work cuts, as long as they are expected to raise the bound more than branching."""
        equilibrium = self._area_form.equilibrium
        is_over_limit = (round_count >= _MAX_ROUNDS and node.depth) or (
            round_count and self._counter.is_exhausted
        )
        should_branch = is_over_limit and self.assignment.is_fractional.any()
        if equilibrium is None or round_count >= _MAX_EXTENDED_ROUNDS or should_branch:
            return None
        if (ellipsoid := Ellipsoid.from_assignment(equilibrium, self.assignment)) is None:
            return None
        case_count = self._problem.loads.shape[1]
        steps_per_case = 4 if self._problem.has_slack else 2  # Each slack set has its own ellipsoid.
        step_work = 2e-4 + 1.5e-8 * equilibrium.size
        self._counter.statistics.work_units += step_work * (1 + steps_per_case * case_count)
        gap = min((cutoff - solution.bound) / max(abs(solution.bound), 1e-9), 0.1)
        cuts = [
            cut
            for case in range(case_count)
            if (cut := ellipsoid.separate_case(case, _MIN_VIOLATION_PER_GAP * gap))
        ]
        cuts += self._separate_handlers(ellipsoid, solution.values)
        if not self._append_cuts(cuts, self.assignment.fractions):
            return None
        return self._read_solution(self._lp.solve(self._load_last_batch, cutoff), node.box, cutoff)

    def _separate_handlers(self, ellipsoid: Ellipsoid, values: Floats) -> Iterator[WorkCut]:
        """Yield the handlers' cuts as work cuts. They are separated at compatible forces, not the LP's."""
        for handler in (handler for handler in self._problem.handlers if handler.has_work_cuts):
            self._counter.statistics.work_units += handler.work_units(len(self._problem.dof_nodes))
            values = values.copy()
            values[self._problem.force] = ellipsoid.compute_stiffest_forces()
            if rows := handler.separate(self._problem, values):
                rows = rows[np.argsort(-rows.compute_violations(values), kind="stable")[:_MAX_HANDLER_CUTS]]
                yield from filter(None, map(ellipsoid.convert_row, rows.matrix.toarray(), rows.lower))

    def _update_global_rows(self) -> None:
        """Append the new batches of the cut pool, and the new tangents of the form."""
        if batches := self._context.cuts.get_batches_from(self._pool_batch_count):
            pool_rows = self._form.transform_rows(Rows.stack(batches))
            self._global_rows = stack_rows([self._global_rows, pool_rows], self._size)
            self._pool_batch_count += len(batches)
        if tangents := self._form.tangents[self._tangent_batch_count :]:
            self._global_rows = stack_rows([self._global_rows, *tangents], self._size)
            self._tangent_batch_count += len(tangents)

    def _load_lp(self, solver: LPSolver) -> None:
        rows = stack_rows(self._batches, self._size)
        solver.load(LinearProgram(self._cost, self._bounds[0], self._bounds[1], rows))

    def _load_last_batch(self, solver: LPSolver, is_new: bool) -> None:
        if is_new:
            self._load_lp(solver)
        else:
            solver.add_rows(self._batches[-1])

    def _read_solution(self, result: LPSolution, box: VariableBounds, cutoff: float) -> RelaxationSolution:
        """Set `assignment`, tighten `box` by reduced costs, and keep the cuts that are active or recent."""
        self._counter.statistics.work_units += 3e-4
        if result.status is not LPStatus.OPTIMAL or result.values is None:
            self._basis = None
            return RelaxationSolution.from_status(result.status, cutoff)
        options = self._options
        cuts = self._cuts[-_RECENT_CUT_COUNT_WITHOUT_DUALS:]
        sensitivity = np.zeros(len(options.counts))
        if (duals := result.duals) is not None:
            if self._context.settings.is_enabled("reduced_costs") and cutoff < inf:
                reduced_costs = compute_reduced_costs(self._cost, self._batches, duals)
                gap = cutoff - result.objective + BOUND_MARGIN * (1 + abs(result.objective))
                fix_by_reduced_costs(
                    box, options, compute_option_penalties(options, reduced_costs, result.values), gap
                )
            multipliers = duals[len(duals) - len(self._cuts) :] * self._cut_scales
            cuts = [
                *compress(self._cuts[:-_RECENT_CUT_COUNT], multipliers > 0),
                *self._cuts[-_RECENT_CUT_COUNT:],
            ]
            for index in np.flatnonzero(multipliers > 0):
                sensitivity += multipliers[index] * self._cuts[index].sensitivity
        self.assignment: Assignment = Assignment(
            options, options.extract_fractions(result.values), sensitivity
        )
        self._basis = self._lp.get_basis()
        values = self._form.expansion @ result.values[: self._form.size]
        return RelaxationSolution(
            result.status, result.objective, values, WarmStart(self._basis, tuple(cuts))
        )

    def _create_breakpoint_rows(self) -> list[Rows]:
        """Return the rows by which a continuous group's fractions sum to its y, and average to its area."""
        table = self._area_form.table
        if not len(groups := table.continuous):
            return []
        excess = np.zeros(len(table.group))
        excess[self._options.index] = self._options.area - table.min_area[self._options.group]
        excess = excess[table.is_breakpoint].reshape(-1, BREAKPOINT_COUNT).T
        columns = table.column[table.is_breakpoint].reshape(-1, BREAKPOINT_COUNT).T
        sum_terms = [*((column, 1.0) for column in columns), (table.exists[groups], -1.0)]
        area_terms = [*zip(columns, excess, strict=True), (table.excess[groups], -1.0)]
        return [
            create_rows(self._size, sum_terms, 0, 0),
            drop_small_coefficients(create_rows(self._size, area_terms, 0, 0), self._bounds),
        ]

    def _append_cuts(self, cuts: Sequence[WorkCut], fractions: Floats | None = None) -> bool:
        """Append `cuts` as one batch, unless `fractions` satisfies them all. Return whether it did."""
        if not cuts:
            return False
        options = self._options
        matrix, lower, scales = create_covering_rows(cuts, options)
        if fractions is not None and not (matrix @ fractions < lower - BOUND_MARGIN).any():
            return False
        lower -= matrix @ options.is_absent  # The fraction of the absent option is 1 − y.
        matrix *= np.where(options.is_absent, -1, 1)
        row, option = matrix.nonzero()
        entries = matrix[row, option], options.column[option], np.searchsorted(row, np.arange(len(cuts) + 1))
        lp_matrix = sparse.csr_array(entries, shape=(len(cuts), self._size))
        if options.table.has_shared_columns:
            lp_matrix.sum_duplicates()
        self._batches.append(Rows(lp_matrix, lower, np.full(len(cuts), inf)))
        self._cuts += cuts
        self._cut_scales += scales.tolist()
        return True
