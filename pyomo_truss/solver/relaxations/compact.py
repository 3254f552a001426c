"""The plastic LP, from section 2.3 of the paper, in a compact form.

Columns that are tied together, as in a group, become one. With A = A^L·y + a, the area limit A ≥ A^L·y
of (13) is a bound on the excess area a. With N as tension minus compression, the two force limits (19) of a
member are one row.
"""

from collections.abc import Sequence
from math import inf

import numpy as np
from scipy import sparse

from pyomo_truss.backends.protocols import Rows
from pyomo_truss.mechanics.arrays import Indices
from pyomo_truss.solver.program import CompiledProblem, VariableBounds
from pyomo_truss.solver.program.aggregation import VariableAggregation, find_distinct_rows, find_equal_columns
from pyomo_truss.solver.program.physics import GENERAL_PHYSICS, Technique
from pyomo_truss.solver.program.rows import RowTerms, create_rows, drop_big_m_rows, to_rows
from pyomo_truss.solver.relaxations.linear import RelaxationContext


class Superposition(Technique):
    """States (19) for two load cases in one row, since max(|N₁|, |N₂|) = |N₁ + N₂|/2 + |N₁ − N₂|/2."""

    supported_physics = GENERAL_PHYSICS

    @classmethod
    def is_applicable(cls, problem: CompiledProblem) -> bool:
        """Require two cases and symmetric stress limits near 1, so that neither case dominates."""
        return (
            super().is_applicable(problem)
            and problem.max_tension.shape[1] == 2
            and np.array_equal(problem.max_tension, problem.max_compression)
            and np.abs(np.log10(problem.max_tension)).max() < 2
        )

    @staticmethod
    def create_equilibrium_rows(problem: CompiledProblem) -> Rows:
        """Return the sum and the difference of the cases' equilibrium. Each has half of the force columns."""
        ratio = problem.max_tension[0, 0] / problem.max_tension[0, 1]
        identity = sparse.eye_array(len(problem.loads))
        combination = sparse.kron(np.array([[1, ratio], [1, -ratio]]) / 2, identity, format="csr")
        loads = combination @ problem.equilibrium_rows.lower
        return to_rows(combination @ problem.equilibrium_rows.matrix, loads, loads)


class CompactForm:
    """A change of variables v = T·w. The columns w are the aggregated columns, then the parts of the forces.

    Without `has_forces` there are no such parts, and so neither equilibrium nor (19).
    For `lean`, see `is_lean`. `equilibrium` replaces the rows (12) by stronger ones.

    Attributes:
        position: Shape (column,): the LP's column, or −1 if it has none. An area's column holds A − A^L·y.
        exists_of: Shape (LP column,): for a column that is 0 without its member, that member's y, or else −1.
        expansion: T.
    """

    tangents: Sequence[Rows] = ()

    def __init__(
        self,
        context: RelaxationContext,
        rows: Rows,
        lean: bool,
        has_forces: bool = True,
        equilibrium: Rows | None = None,
    ) -> None:
        self._context = context
        self.has_forces = has_forces
        self.is_lean = lean
        problem = self._problem = context.problem
        is_force = problem.create_mask(problem.force)
        self._is_omitted = 1.0 * (problem.elastic_columns | (is_force & (not has_forces)))
        self._kept_columns = np.flatnonzero(~(problem.elastic_columns | is_force))
        self._aggregation = VariableAggregation(find_equal_columns(problem)[self._kept_columns])
        self.position = np.full(problem.size, -1)
        self.position[self._kept_columns] = self._aggregation.position
        self._excess, self._exists = self.position[problem.area], self.position[problem.exists]
        shape = len(problem.area), problem.force.shape[1] * has_forces, 2
        self._force_parts = self._aggregation.size + np.arange(np.prod(shape)).reshape(shape)
        self.size = self._aggregation.size + self._force_parts.size
        self.exists_of = np.full(self.size, -1)
        self.exists_of[self._excess] = self.exists_of[self._force_parts.T] = self._exists

        if has_forces:
            equilibrium_rows, inequalities = self._formulate_forces(rows, equilibrium)
        else:
            self._set_expansion([], problem.force[:0])
            equilibrium_rows, inequalities = self.transform_rows(rows[:0]), [self.transform_rows(rows)]
        self.cost = problem.cost @ self.expansion
        max_excess = problem.max_area - problem.min_area
        upper_bound_rows = create_rows(self.size, [(self._excess, 1.0), (self._exists, -max_excess)], -inf, 0)
        rows = drop_big_m_rows(Rows.stack([*inequalities, upper_bound_rows[(max_excess > 0) & (not lean)]]))
        rows = Rows.stack(
            [equilibrium_rows, rows[find_distinct_rows(rows)] if self._aggregation.is_needed else rows]
        )
        self.rows = context.prepare_rows(rows, self.transform_bounds(problem.box))

    def transform_rows(self, rows: Rows) -> Rows:
        """Return `rows` in the LP's columns. A row on a column that the LP omits is dropped."""
        if (is_dropped := rows.magnitudes @ self._is_omitted > 0).any():
            rows = rows[~is_dropped]
        matrix = sparse.csr_array(rows.matrix @ self.expansion)
        matrix.data[np.abs(matrix.data) < 1e-14] = 0  # Superposition should have cancelled these exactly.
        matrix.eliminate_zeros()
        return Rows(matrix, rows.lower, rows.upper)

    def transform_bounds(self, box: VariableBounds) -> VariableBounds:
        """Return `box` in the LP's columns."""
        first_part = self._aggregation.size
        bounds = np.zeros((2, self.size))
        bounds[:, :first_part] = self._aggregation.aggregate_bounds(box.take(self._kept_columns, axis=1))
        can_exist = bounds[1, self._exists] > 0
        excess_bounds = np.maximum(bounds[:, self._excess] - self._problem.min_area, 0)
        bounds[:, self._excess] = np.where(can_exist, excess_bounds, 0)
        bounds[1, first_part:] = np.where(can_exist, inf, 0).repeat(self._force_parts[0].size)
        return self._context.prepare_bounds(bounds)

    def _formulate_forces(self, rows: Rows, equilibrium: Rows | None) -> tuple[Rows, list[Rows]]:
        """Set `expansion`. Return the LP's equilibrium, and its form of `rows`, the bounds on N and (19)."""
        problem = self._problem
        superpose = (
            self._context.settings.is_enabled("superposition")
            and not self._context.is_badly_scaled
            and Superposition.is_applicable(problem)
        )
        force_terms, capacity_terms = (
            self._create_superposed_terms() if superpose else self._create_case_terms()
        )
        self._set_expansion([force_terms], problem.force)
        bounded = problem.force[np.isfinite(problem.box[:, problem.force]).any(axis=0)]
        force_bounds = create_rows(problem.size, [(bounded, 1.0)], *problem.box[:, bounded])
        capacity_terms += [(self._excess[:, None], -1.0), (self._exists[:, None], -problem.min_area[:, None])]
        equilibrium = equilibrium or (
            Superposition.create_equilibrium_rows(problem) if superpose else problem.equilibrium_rows
        )
        return self.transform_rows(equilibrium), [
            self.transform_rows(Rows.stack([rows, force_bounds])),
            create_rows(self.size, capacity_terms, -inf, 0),
        ]

    def _set_expansion(self, force_terms: list[RowTerms], force_columns: Indices) -> None:
        """Assemble T from its rows for `force_columns`, for the areas and for the other kept columns."""
        problem = self._problem
        others = np.setdiff1d(self._kept_columns, problem.area)
        area_terms = [(self._excess, 1.0), (self._exists, problem.min_area)]
        all_terms: list[RowTerms] = [*force_terms, area_terms, [(self.position[others], 1.0)]]
        stacked = sparse.vstack([create_rows(self.size, terms, 0, 0).matrix for terms in all_terms], "csr")
        columns = np.r_[force_columns.ravel(), problem.area, others]
        self.expansion = sparse.csr_array(problem.spread(sparse.csr_array(stacked.T), columns).T)
        self.expansion.eliminate_zeros()

    def _create_case_terms(self) -> tuple[RowTerms, RowTerms]:
        """Return the terms of N and of the required area, with a tension and a compression for each case."""
        tension, compression = self._force_parts[..., 0], self._force_parts[..., 1]
        max_tension, max_compression = self._problem.max_tension, self._problem.max_compression
        # In these units no coefficient exceeds 1, whatever the ratio of the two limits.
        return (
            [(tension, np.minimum(max_tension, 1)), (compression, -np.minimum(max_compression, 1))],
            [(tension, 1 / np.maximum(max_tension, 1)), (compression, 1 / np.maximum(max_compression, 1))],
        )

    def _create_superposed_terms(self) -> tuple[RowTerms, RowTerms]:
        """Return the terms of N and of the required area, with the parts of N₁ + N₂ and of N₁ − N₂."""
        parts = self._force_parts.reshape(-1, 4).T[:, :, None]
        signs = np.array([[1, 1], [-1, -1], [1, -1], [-1, 1]])
        return (
            [(part, sign * self._problem.max_tension) for part, sign in zip(parts, signs, strict=True)],
            [(part, 1.0) for part in parts],
        )
