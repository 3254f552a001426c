"""Compliance in the plastic LP, which has no displacements.

In a case with `is_basic_case`, P·U = Σ N²/(k·A), by Clapeyron's theorem. Each term is convex, and gets
a column t ≥ 2·s·N − s²·A for some stresses s. Then Σ t/k replaces P·U in the objective and in the rows, and
is at most the value that the limits on displacements allow.
"""

from math import inf

import numpy as np
from scipy import sparse

from pyomo_truss.backends.protocols import Rows
from pyomo_truss.mechanics.arrays import Floats, Indices, Mask
from pyomo_truss.solver.program import CompiledProblem, VariableBounds
from pyomo_truss.solver.program.physics import Technique
from pyomo_truss.solver.program.rows import create_rows, drop_big_m_rows, stack_rows, to_rows
from pyomo_truss.solver.relaxations.compact import CompactForm
from pyomo_truss.solver.relaxations.linear import RelaxationContext
from pyomo_truss.solver.tolerances import MAX_MAGNITUDE

_PROPORTIONALITY_TOLERANCE = 1e-13  # Relative. It covers only rounding errors.
_MIN_TANGENT_STRESS, _MAX_TANGENT_STRESS = 1e-3, 1e3
_MIN_ERROR = 1e-7  # Relative. A smaller error is within the LP's tolerance.
_MAX_UNIFORM_ROUNDS = 3  # For each case, the number of rounds that also add tangents at a uniform strain.


def compute_compliance_weights(problem: CompiledProblem, matrix: sparse.csr_array) -> tuple[Floats, Mask]:
    """Write each row's terms in σ and U as Σ weight·(P·U) over the cases with `is_basic_case`.

    Return the weights, of shape (row, case), and whether the row has such terms and can be written so.
    """
    weights = np.zeros((matrix.shape[0], problem.loads.shape[1]))
    has_displacement = abs(matrix) @ problem.create_mask(problem.displacement) > 0
    is_other_response = problem.elastic_columns & ~problem.create_mask(problem.displacement)
    is_compliance = has_displacement & (abs(matrix) @ is_other_response == 0)
    loads = problem.loads * problem.is_basic_case
    squared_norms = np.maximum((loads**2).sum(axis=0), 1e-300)
    for row in np.flatnonzero(is_compliance):
        on_displacement = matrix[[row]].toarray()[0, problem.displacement]
        weights[row] = (on_displacement * loads).sum(axis=0) / squared_norms
        is_compliance[row] = np.allclose(on_displacement, weights[row] * loads, _PROPORTIONALITY_TOLERANCE, 0)
    return weights, is_compliance


def with_compliance(context: RelaxationContext, compact: CompactForm) -> "CompactForm | ComplianceForm":
    """Return `compact` with the compliance, if it has forces and compliance is limited or minimised."""
    is_enabled = compact.has_forces and context.settings.is_enabled("energy")
    if not (is_enabled and ComplianceForm.is_applicable(context.problem)):
        return compact
    form = ComplianceForm(context, compact)
    return form if form.size > compact.size else compact


class ComplianceForm(Technique):
    """A `CompactForm`, followed by the columns t. Its `tangents` are valid at every node, and only grow.

    Attributes:
        covers_objective: Whether the objective's terms in σ and U are a weighted sum of compliances.
    """

    has_forces = True

    def __init__(self, context: RelaxationContext, compact: CompactForm) -> None:
        self._context = context
        self._compact = compact
        self.position = compact.position
        problem = context.problem
        (cost,), (self.covers_objective,) = compute_compliance_weights(
            problem, sparse.csr_array(problem.cost[None])
        )
        cost *= self.covers_objective
        weights, is_compliance = compute_compliance_weights(problem, context.rows.matrix)
        weights, rows = weights[is_compliance], context.rows[is_compliance]
        is_explicit = (cost != 0) | weights.any(axis=0)  # The case is in the objective, or in a row.
        is_limited = (problem.compliance_limits <= MAX_MAGNITUDE) & problem.loads.any(axis=0)
        self._cases = np.flatnonzero(is_explicit | is_limited)
        self._is_explicit = is_explicit[self._cases]
        self._limits = problem.compliance_limits[self._cases]

        self.size = compact.size + len(problem.area) * len(self._cases)
        self._columns = np.arange(compact.size, self.size).reshape(len(problem.area), len(self._cases))
        self.expansion = compact.expansion.copy()
        self.expansion.resize(problem.size, self.size)
        terms = list(zip(self._columns, 1 / problem.stiffness, strict=True))
        sums = create_rows(self.size, terms, -inf, self._limits)
        self.cost = np.r_[compact.cost, np.zeros(self._columns.size)] + cost[self._cases] @ sums.matrix
        matrix = rows.matrix @ self.expansion + sparse.csr_array(weights[:, self._cases]) @ sums.matrix
        rows = Rows.stack([sums[is_limited[self._cases]], to_rows(matrix, rows.lower, rows.upper)])
        self.rows = stack_rows([compact.rows, self._prepare_rows(rows)], self.size)

        self.tangents: list[Rows] = []
        self._tangent_points = np.empty(0, np.intp), np.empty(0)  # each one's flat index in t, and its stress
        self._uniform_rounds = np.zeros(len(self._cases), int)

    @classmethod
    def is_applicable(cls, problem: CompiledProblem) -> bool:
        """Require response limits and one basic case. Any other case gets no columns t."""
        return problem.has_response_limits and bool(problem.is_basic_case.any())

    def transform_bounds(self, box: VariableBounds) -> VariableBounds:
        own_bounds = np.repeat([[0], [inf]], self._columns.size, axis=1)
        return np.hstack([self._compact.transform_bounds(box), own_bounds])

    def transform_rows(self, rows: Rows) -> Rows:
        return stack_rows([self._compact.transform_rows(rows)], self.size)

    def add_tangents(self, values: Floats, tolerance: float) -> bool:
        """Add tangents where the LP solution `values` understates a compliance by the relative `tolerance`.

        Return whether there were any.
        """
        problem = self._context.problem
        tolerance = max(tolerance, _MIN_ERROR)
        area = np.maximum(values[problem.area], 1e-12)
        force = values[problem.force[:, self._cases]]
        stress = _clip_stress(force / area[:, None])
        flexibility = 1 / problem.stiffness[:, None]
        energy = np.maximum(2 * stress * force - stress**2 * area[:, None], 0) * flexibility
        compliance = energy.sum(axis=0)
        if not (is_active := self._is_explicit | (compliance > self._limits * (1 + tolerance))).any():
            return False
        error = energy - self._evaluate_tangents(area, force) * flexibility
        is_active &= error.sum(axis=0) > tolerance * compliance
        indices = np.flatnonzero(is_active & (error > np.maximum(0.3 * tolerance * energy, _MIN_ERROR / 3)))
        stresses = stress.flat[indices]
        for case in np.flatnonzero(is_active & (self._uniform_rounds < _MAX_UNIFORM_ROUNDS)).tolist():
            self._uniform_rounds[case] += 1
            case_indices = np.arange(case, force.size, force.shape[1])
            uniform = _estimate_uniform_stresses(problem, area, force[:, case], self._limits[case])
            indices, stresses = np.r_[indices, case_indices, case_indices], np.r_[stresses, uniform, -uniform]
        if len(indices):
            self._append_tangents(indices, stresses)
        return bool(len(indices))

    def _evaluate_tangents(self, area: Floats, force: Floats) -> Floats:
        """Return the lower bound that the existing tangents give each t, of shape (member, case)."""
        indices, stress = self._tangent_points
        tangent_values = 2 * stress * force.flat[indices] - stress**2 * area[indices // force.shape[1]]
        bounds = np.zeros(force.size)
        np.maximum.at(bounds, indices, tangent_values)
        return bounds.reshape(force.shape)

    def _append_tangents(self, indices: Indices, stress: Floats) -> None:
        problem = self._context.problem
        member, case = np.divmod(indices, len(self._cases))
        terms = [(problem.force[member, self._cases[case]], -2 * stress), (problem.area[member], stress**2)]
        matrix = create_rows(self.size, [(self._columns.flat[indices], 1.0)], 0, 0).matrix
        matrix += create_rows(problem.size, terms, 0, 0).matrix @ self.expansion
        self.tangents.append(self._prepare_rows(to_rows(matrix, lower=0)))
        old_indices, old_stress = self._tangent_points  # Read once, since another thread may append too.
        self._tangent_points = np.r_[old_indices, indices], np.r_[old_stress, stress]

    def _prepare_rows(self, rows: Rows) -> Rows:
        root_bounds = self.transform_bounds(self._context.problem.box)
        return self._context.prepare_rows(drop_big_m_rows(rows), root_bounds)


def _estimate_uniform_stresses(problem: CompiledProblem, area: Floats, force: Floats, limit: float) -> Floats:
    """Return the stresses at a uniform strain, which an optimal design nearly has, of shape (member,).

    Tangents there stop the LP from merely moving the forces to members that have no tangents yet.
    """
    length = np.linalg.norm(np.diff(problem.coordinates[problem.ends], axis=1)[:, 0], axis=1)
    modulus = problem.stiffness * length
    load_path = np.abs(force) @ length
    strain = limit / load_path if limit <= MAX_MAGNITUDE else load_path / (area @ (modulus * length))
    return _clip_stress(modulus * strain)


def _clip_stress(stress: Floats) -> Floats:
    return np.sign(stress) * np.clip(np.abs(stress), _MIN_TANGENT_STRESS, _MAX_TANGENT_STRESS)
