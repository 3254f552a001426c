"""Benders cuts of the plastic LP. They replace its forces, so that its size is independent of the load cases.

Take any displacements v, with elongations d. By virtual work, a design has Σ N·d = (P + W·A)·v in each load
case. Each N lies within the capacities of its member's section, and is 0 if the member is absent. Summed over
all sections of all members, that gives a *collapse cut*:

    Σ z·max(d·N_min, d·N_max) − v·W·A ≥ v·P.

In a case with `is_basic_case`, Σ N²/(k·A) = P·U. If the limits on displacements give P·U ≤ C, the
Cauchy-Schwarz inequality gives a *compliance cut*:

    Σ z·k·a·d² ≥ (P·v)²/C.

Both hold for any v that strains no spring, so their separation need not be accurate.
"""

from math import inf

import numpy as np
from scipy import sparse

from pyomo_truss.backends.protocols import LinearProgram, LPSolver, Rows
from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.mechanics.factorisation import invert_stiffness
from pyomo_truss.solver.core.lp import GuardedLP
from pyomo_truss.solver.program import CompiledProblem
from pyomo_truss.solver.program.physics import GENERAL_PHYSICS, Technique
from pyomo_truss.solver.program.rows import drop_small_coefficients, to_rows
from pyomo_truss.solver.tolerances import CUT_MARGIN, MAX_MAGNITUDE

_MAX_DISPLACEMENT = 1e3  # For Σ|d| ≤ 1. It bounds the LP if the ground structure is a mechanism.
_MIN_AREA_FRACTION = 1e-2  # A member that the LP omits is analysed with this fraction of its `min_area`.
_MIN_VIOLATION = 1e-5  # Absolute. It exceeds the tolerance of the LP that gets the cuts.


class BendersSeparator(Technique):
    """Collapse mechanisms come from a second LP, with columns v, d⁺ and d⁻ for each case.

    Attributes:
        strength_cases: The indices of the cases that limit every force.
        compliance_cases: The indices of the cases that limit P·U.
    """

    supported_physics = GENERAL_PHYSICS

    def __init__(self, problem: CompiledProblem, lp: GuardedLP) -> None:
        self._problem = problem
        self._lp = lp
        catalogue = problem.catalogue
        entries = np.arange(len(catalogue.area))
        force_range = problem.capacity.force_ranges
        self.strength_cases = np.flatnonzero((np.abs(force_range) <= MAX_MAGNITUDE).all(axis=(0, 1)))
        self._force_range = force_range[:, :, self.strength_cases]  # (2, entry, case)
        self._member_entries = sparse.csr_array((np.ones(len(entries)), (catalogue.member, entries)))
        limits = problem.compliance_limits
        self.compliance_cases = np.flatnonzero((limits > 0) & (limits <= MAX_MAGNITUDE))
        self._equilibrium = problem.equilibrium.toarray()

    @classmethod
    def is_applicable(cls, problem: CompiledProblem) -> bool:
        """Require a catalogue for every member."""
        return super().is_applicable(problem) and len(np.unique(problem.catalogue.member)) == len(
            problem.area
        )

    def separate(self, values: Floats, min_violation: float) -> Rows | None:
        """Return the cuts that the LP solution `values` violates by the relative `min_violation`, or None."""
        collapse_cuts = self.create_collapse_cuts(self._find_collapse_mechanisms(values))
        compliance_cuts = self.create_compliance_cuts(self._compute_displacements(values))
        cuts = drop_small_coefficients(Rows.stack([collapse_cuts, compliance_cuts]), self._problem.box)
        cuts.matrix.eliminate_zeros()
        threshold = np.maximum(min_violation * (cuts.magnitudes @ np.abs(values)), _MIN_VIOLATION)
        return cuts[cuts.compute_violations(values) > threshold] or None

    def create_collapse_cuts(self, displacements: Floats) -> Rows:
        """Return a cut for each of `strength_cases`. `displacements` has shape (dof, such case)."""
        problem = self._problem
        displacements = displacements * ~problem.is_sprung[:, None]
        elongations = (problem.equilibrium.T @ displacements)[problem.catalogue.member]
        matrix = np.zeros((len(self.strength_cases), problem.size))
        matrix[:, problem.catalogue.column] = (elongations * self._force_range).max(axis=0).T
        for row, case, motion in zip(matrix, self.strength_cases, displacements.T, strict=True):
            row[problem.area] = -(motion @ problem.self_weight[case])
        work = displacements * problem.loads[:, self.strength_cases]
        return to_rows(matrix, work.sum(axis=0) - CUT_MARGIN * np.abs(work).sum(axis=0))

    def create_compliance_cuts(self, displacements: Floats) -> Rows:
        """Return a cut for each of `compliance_cases`. `displacements` has shape (dof, such case).

        Each is scaled to a right-hand side of 1. As in a knapsack row, no binary needs a larger coefficient.
        """
        problem, cases = self._problem, self.compliance_cases
        catalogue = problem.catalogue
        work = (displacements * problem.loads[:, cases]).sum(axis=0)
        energy = problem.stiffness[:, None] * (problem.equilibrium.T @ displacements) ** 2
        min_energy = np.where(work != 0, work**2 / problem.compliance_limits[cases], inf)
        coefficients = catalogue.area[:, None] * energy[catalogue.member] / min_energy
        matrix = np.zeros((len(cases), problem.size))
        matrix[:, catalogue.column] = np.minimum(coefficients, 1).T
        return to_rows(matrix, (work != 0) * (1 - CUT_MARGIN))

    def _find_collapse_mechanisms(self, values: Floats) -> Floats:
        """Return the v of the most violated collapse cut in each of `strength_cases`, or 0 on failure."""
        problem = self._problem
        fractions = np.maximum(values[problem.catalogue.column, None], 0)
        min_force, max_force = (self._member_entries @ (fractions * side) for side in self._force_range)
        loads = problem.compute_loads(values[problem.area])[:, self.strength_cases]
        cost = np.vstack([-loads, max_force, -min_force]).T

        def prepare_solver(solver: LPSolver, is_new: bool) -> None:
            if is_new:
                solver.load(self._create_lp(cost.ravel()))
            else:
                solver.set_cost(cost.ravel())

        if not cost.size or (solution := self._lp.solve(prepare_solver).values) is None:
            return np.zeros_like(loads)
        return solution.reshape(cost.shape)[:, : len(loads)].T

    def _compute_displacements(self, values: Floats) -> Floats:
        """Return the displacements at the LP's areas in each of `compliance_cases`, or 0 for a mechanism."""
        problem = self._problem
        loads = problem.loads[:, self.compliance_cases]
        area = np.maximum(values[problem.area], _MIN_AREA_FRACTION * problem.min_area)
        if (
            not loads.size
            or (inverse := invert_stiffness(self._equilibrium, problem.stiffness * area)) is None
        ):
            return np.zeros_like(loads)
        return inverse @ loads

    def _create_lp(self, cost: Floats) -> LinearProgram:
        """Return the LP with Bᵀ·v = d⁺ − d⁻ and Σ (d⁺ + d⁻) ≤ 1 in each case."""
        member_count = len(self._problem.area)
        identity, ones = sparse.eye_array(member_count), np.ones((1, member_count))
        block = sparse.block_array([[self._problem.equilibrium.T, -identity, identity], [None, ones, ones]])
        case_count = len(self.strength_cases)
        sides = np.tile(np.repeat([[0, -inf], [0, 1]], [member_count, 1], axis=1), case_count)
        max_motion = np.where(self._problem.is_sprung, 0.0, _MAX_DISPLACEMENT)
        bounds = np.c_[[-max_motion, max_motion], np.repeat([[0], [inf]], 2 * member_count, axis=1)]
        lower, upper = np.tile(bounds, case_count)
        return LinearProgram(cost, lower, upper, to_rows(sparse.block_diag([block] * case_count), *sides))
