"""The state that all relaxations of one problem share."""

from functools import cached_property, partial

import numpy as np

from pyomo_truss.backends.protocols import Rows
from pyomo_truss.solver.core.settings import Settings
from pyomo_truss.solver.numerics.safe_lp import SafeLP
from pyomo_truss.solver.numerics.scaling import find_badly_scaled_quantities
from pyomo_truss.solver.program import CompiledProblem, VariableBounds
from pyomo_truss.solver.program.invariants import ForceInvariants, ForceSpace
from pyomo_truss.solver.program.rows import drop_small_coefficients, relax_large_bounds
from pyomo_truss.solver.propagation.linear import Propagator
from pyomo_truss.solver.relaxations.implied import split_lazy_rows
from pyomo_truss.solver.separators.pool import CutPool


class RelaxationContext:
    """The initial rows, the cut pool, the propagator, and the factory of LP solvers.

    A badly scaled problem gets a `SafeLP`, which needs the LP's values unchanged.
    """

    def __init__(self, problem: CompiledProblem, settings: Settings) -> None:
        self.problem = problem
        self.settings = settings
        self.rows, lazy_rows = split_lazy_rows(problem, settings)
        self.cuts = CutPool(lazy_rows)
        self.is_badly_scaled = bool(find_badly_scaled_quantities(problem))
        self.propagator = Propagator(problem, safe=self.is_badly_scaled)
        self.create_solver = partial(SafeLP, settings.lp) if self.is_badly_scaled else settings.lp

    @cached_property
    def force_space(self) -> ForceSpace | None:
        return ForceInvariants.compute_space(self.problem)

    @cached_property
    def invariant_rows(self) -> Rows | None:
        """The force invariants as rows that replace equilibrium, or None if they are too dense or absent."""
        problem = self.problem
        if self.is_badly_scaled or not len(problem.area_ties[0]):  # Without groups there are seldom any.
            return None
        if not ((space := self.force_space) and space.invariant_count):
            return None
        is_other_case = ~np.isin(np.arange(problem.force.shape[1]), space.cases)
        rows = Rows.stack([space.rows, problem.equilibrium_rows[is_other_case.repeat(len(problem.loads))]])
        max_nonzeros = self.settings.parameters.max_invariant_fill * problem.equilibrium_rows.matrix.nnz
        return rows if rows.matrix.nnz <= max_nonzeros else None

    def prepare_bounds(self, bounds: VariableBounds) -> VariableBounds:
        """Return `bounds` as the LP solver must get them."""
        return bounds if self.is_badly_scaled else relax_large_bounds(bounds)

    def prepare_rows(self, rows: Rows, bounds: VariableBounds) -> Rows:
        """Return `rows` as the LP solver must get them. The result is valid within `bounds`."""
        return rows if self.is_badly_scaled else drop_small_coefficients(rows, bounds)
