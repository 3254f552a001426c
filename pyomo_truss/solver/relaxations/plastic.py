"""The plastic LP (section 2.3 of the paper): equilibrium and the force limits (19), without compatibility."""

from collections.abc import Sequence
from functools import partial
from operator import is_
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from pyomo_truss.backends.protocols import LinearProgram, LPSolver, LPStatus, Rows
from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.solver.core.lp import GuardedLP, RelaxationSolution
from pyomo_truss.solver.core.nodes import NO_WARM_START, SearchNode, WarmStart
from pyomo_truss.solver.program import VariableBounds
from pyomo_truss.solver.program.physics import GENERAL_PHYSICS
from pyomo_truss.solver.program.rows import drop_big_m_rows, fix_to_zero, stack_rows, to_rows
from pyomo_truss.solver.propagation.linear import repair_crossed_bounds
from pyomo_truss.solver.relaxations.base import Relaxation
from pyomo_truss.solver.relaxations.linear import RelaxationContext

_MAX_CACHED_BATCHES = 500


class LPForm(Protocol):
    """An LP in its own columns w. The problem's columns are `expansion`·w."""

    cost: Floats
    rows: Rows
    expansion: sparse.csr_array

    @property
    def tangents(self) -> Sequence[Rows]:
        """Batches of additional rows, in the LP's columns. The search may append more."""

    def transform_bounds(self, box: VariableBounds) -> VariableBounds: ...

    def transform_rows(self, rows: Rows) -> Rows: ...


class LocalCutCache:
    """Transforms the handlers' local cuts to an LP's columns, once for each batch."""

    def __init__(self, form: LPForm, context: RelaxationContext) -> None:
        self._form = form
        self._prepare_rows = partial(context.prepare_rows, bounds=form.transform_bounds(context.problem.box))
        self._cache: dict[int, tuple[Rows, Rows]] = {}  # It holds the batch, so that its id is not reused.

    def transform_batches(self, batches: tuple[Rows, ...]) -> list[Rows]:
        if len(self._cache) > _MAX_CACHED_BATCHES:
            self._cache.clear()
        for batch in batches:
            if id(batch) not in self._cache:
                self._cache[id(batch)] = batch, self._prepare_rows(self._form.transform_rows(batch))
        return [self._cache[id(batch)][1] for batch in batches]


class PlasticRelaxation(Relaxation):
    """The LP stays loaded. From node to node its bounds change, and it gains the rows of the cut pool.

    It is reloaded only for a node that lacks some of the loaded local cuts.
    """

    supported_physics = GENERAL_PHYSICS

    def __init__(self, form: LPForm, context: RelaxationContext, lp: GuardedLP) -> None:
        super().__init__(context, lp)
        self._form = form
        self._local_cuts = LocalCutCache(form, context)
        self._pool_batch_count = self._tangent_batch_count = 0  # batches already in the LP solver
        self._loaded_cuts: list[Rows] = []
        self._basis: Any = None

    def propagate(self, node: SearchNode, cutoff: float) -> bool:
        propagator = self._context.propagator
        return propagator.tighten_layout(node.box) if node.depth else propagator.tighten(node.box)

    def solve(
        self, box: VariableBounds, cutoff: float, warm_start: WarmStart = NO_WARM_START
    ) -> RelaxationSolution:
        form = self._form
        if not repair_crossed_bounds(bounds := form.transform_bounds(box)):
            return RelaxationSolution.from_status(LPStatus.INFEASIBLE)
        local_cuts = self._local_cuts.transform_batches(warm_start.rows)

        def prepare_solver(solver: LPSolver, is_new: bool) -> None:
            is_stale = sum(map(is_, self._loaded_cuts, local_cuts)) < len(self._loaded_cuts)
            if is_new or is_stale:
                solver.load(LinearProgram(form.cost, bounds[0], bounds[1], form.rows))
                self._pool_batch_count = self._tangent_batch_count = 0
                self._loaded_cuts = []
            else:
                solver.set_bounds(bounds[0], bounds[1])
            if batches := self._context.cuts.get_batches_from(self._pool_batch_count):
                solver.add_rows(form.transform_rows(Rows.stack(batches)))
                self._pool_batch_count += len(batches)
            if tangents := list(form.tangents[self._tangent_batch_count :]):
                solver.add_rows(stack_rows(tangents, len(form.cost)))
                self._tangent_batch_count += len(tangents)
            if new_cuts := local_cuts[len(self._loaded_cuts) :]:
                solver.add_rows(stack_rows(new_cuts, len(form.cost)))
                self._loaded_cuts = local_cuts
            if (is_stale or warm_start.basis is not self._basis) and not is_new:
                solver.set_basis(warm_start.basis)

        result = self._lp.solve(prepare_solver, cutoff)
        if result.status is not LPStatus.OPTIMAL or result.values is None:
            self._basis = None
            return RelaxationSolution.from_status(result.status, cutoff)
        self._basis = self._lp.get_basis()
        values = form.expansion @ result.values
        return RelaxationSolution(result.status, result.objective, values, WarmStart(self._basis))


class ExplicitForm:
    """The LP that a transformation of the model states, such as `truss.relax_lp` or a user's own.

    Its first columns are the problem's. Its bounds are valid provided that every design is a solution.
    """

    tangents: Sequence[Rows] = ()

    def __init__(self, lp: LinearProgram, context: RelaxationContext) -> None:
        self._lp = lp
        self._context = context
        self.cost = lp.cost
        self.expansion = sparse.eye_array(context.problem.size, len(lp.cost), format="csr")
        self.rows = context.prepare_rows(drop_big_m_rows(lp.rows), self.transform_bounds(context.problem.box))

    def transform_bounds(self, box: VariableBounds) -> VariableBounds:
        problem = self._context.problem
        bounds = np.array([self._lp.lower, self._lp.upper])
        lower, upper = bounds[:, : problem.size]
        bounds[:, : problem.size] = np.maximum(lower, box[0]), np.minimum(upper, box[1])
        # The rows imply these zeros, but not within the LP's tolerance if a limit is very large.
        is_absent = box[1, problem.exists] == 0
        fix_to_zero(bounds, np.r_[problem.area[is_absent], problem.force[is_absent].ravel()])
        return self._context.prepare_bounds(bounds)

    def transform_rows(self, rows: Rows) -> Rows:
        return to_rows(rows.matrix @ self.expansion, rows.lower, rows.upper)
