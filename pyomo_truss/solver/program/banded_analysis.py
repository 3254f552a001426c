"""Fast repeated analysis of one layout, for sizing and the primal heuristics."""

from functools import cached_property, partial

import numpy as np

from pyomo_truss.mechanics.arrays import Floats, Indices, Mask
from pyomo_truss.mechanics.assembly import solve_banded
from pyomo_truss.mechanics.dofs import RESTRAINED
from pyomo_truss.mechanics.elements import SLACK_STIFFNESS_RATIO, find_slack_members
from pyomo_truss.mechanics.factorisation import BandedStiffness
from pyomo_truss.mechanics.tolerances import CHOLESKY_REGULARISATION
from pyomo_truss.solver.program import CompiledProblem
from pyomo_truss.solver.program.handler import Response

# A smaller scaled compressive force in a tension-only member is due to SLACK_STIFFNESS_RATIO or to rounding.
_NEGLIGIBLE_FORCE = 1e-5


class BandedAnalysis:
    """Repeated analysis of one set of `members` by banded Cholesky factorisation.

    It is fast, but inaccurate near a mechanism, so its designs still need the feasibility check. The elements
    are `members`, followed by the springs at their ends. A tension-only member has a compressive force only
    in a case whose loads cannot be balanced otherwise.

    Attributes:
        nodes: Shape (node,): whether the node is loaded, or is an end of one of `members`.
        dofs: The dofs of those nodes, in band order.
        stiffness_per_area: Shape (member,): E/L of each of `members`.
        banded_stiffness: The assembler and factoriser of K on `dofs`.
        spring_stiffness: Shape (spring,).
        has_slack: Whether one of `members` is tension-only.
    """

    def __init__(self, problem: CompiledProblem, members: Indices) -> None:
        self.problem = problem
        self.members = members
        self.stiffness_per_area = problem.stiffness[members]
        self.nodes = np.zeros(len(problem.node_exists), bool)
        self.nodes[problem.ends[members]] = True
        (springs,) = self.nodes[problem.assembler.springs.nodes].nonzero()
        self.spring_stiffness = problem.assembler.springs.stiffness[springs]
        self.nodes |= problem.is_loaded
        elements = np.concatenate([members, len(problem.area) + springs])
        order, rows, cosines = problem.banded_equilibrium
        is_active = self.nodes[problem.dof_nodes[order]]
        self.dofs = order[is_active]
        band_indices = np.full(len(order) + 1, RESTRAINED)
        band_indices[:-1][is_active] = np.arange(len(self.dofs))
        self.banded_stiffness = BandedStiffness(
            band_indices[rows[elements]], cosines[elements], len(self.dofs)
        )
        self.loads = problem.loads[self.dofs]
        self._initial_elongations = (
            np.concatenate([problem.initial_elongation[members], problem.initial_spring_elongation[springs]])
            if problem.has_imposed_deformations
            else None
        )
        self._is_tension_only = problem.is_tension_only[members]
        self.has_slack = problem.has_slack and bool(self._is_tension_only.any())
        self._factors: dict[int, Floats] = {}  # by case, from the last `solve`. Without slack, only case 0.
        self._slack_sets: dict[int, Mask] = {}  # by case: the first guess for the next `solve`

    @property
    def redundancy(self) -> int:
        """The number of elements minus the number of dofs."""
        return len(self.members) + len(self.spring_stiffness) - len(self.dofs)

    def compute_response(self, area: Floats) -> Response:
        """Analyse the design in which `members` have this `area`."""
        loads = self.loads
        if self.problem.has_self_weight:
            loads = self.problem.compute_loads(self.problem.expand_areas(self.members, area))[self.dofs]
        displacement, elongations = self.solve(
            self.stiffness_per_area * area, loads, self._initial_elongations
        )
        stress = self.stiffness_per_area[:, None] * elongations
        return Response(self.members, self.dofs, area, displacement, stress, area[:, None] * stress)

    def solve(self, stiffness: Floats, loads: Floats, initial: Floats | None = None) -> tuple[Floats, Floats]:
        """Return the displacements, and each member's force divided by its axial `stiffness`.

        `loads` has shape (dof, case), and the `initial` elongations have shape (element, case).
        """
        if not self.has_slack:
            self._factors[0] = self.factorise(stiffness)
            return self._solve_linear(self._factors[0], stiffness, loads, initial)
        displacements = np.empty_like(loads)
        elongations = np.empty((len(stiffness), loads.shape[1]))
        factors: dict[bytes, Floats] = {}  # Cases often share a slack set.

        def solve_case(case: int, case_stiffness: Floats) -> Floats:
            if (key := case_stiffness.tobytes()) not in factors:
                factors[key] = self.factorise(case_stiffness)
            self._factors[case] = factors[key]
            columns = np.s_[:, case : case + 1]
            displacements[columns], elongations[columns] = self._solve_linear(
                factors[key], case_stiffness, loads[columns], None if initial is None else initial[columns]
            )
            return elongations[:, case]

        for case in range(loads.shape[1]):
            is_slack = self._slack_sets[case] = find_slack_members(
                partial(solve_case, case),
                stiffness,
                self._is_tension_only,
                self._slack_sets.get(case),
                0.0 if initial is None else initial[:, case],
            )
            elongations[is_slack, case] *= SLACK_STIFFNESS_RATIO
        compression = -stiffness[:, None] * elongations
        elongations[
            self._is_tension_only[:, None] & (compression > 0) & (compression < _NEGLIGIBLE_FORCE)
        ] = 0
        return displacements, elongations

    def solve_tangent(self, loads: Floats, cases: Indices) -> Floats:
        """Return K⁻¹·`loads`. Column j uses the K of case `cases[j]` in the last analysis."""
        if not self.has_slack:
            return solve_banded(self._factors[0], loads)
        displacements = np.empty_like(loads)
        for case in set(cases.tolist()):
            displacements[:, cases == case] = solve_banded(self._factors[case], loads[:, cases == case])
        return displacements

    def compute_elongations(self, displacements: Floats) -> Floats:
        """Return Bᵀ·`displacements`, of shape (member, case)."""
        return self.banded_stiffness.compute_elongations(displacements)[: len(self.members)]

    @cached_property
    def is_clearly_rigid(self) -> bool:
        """Whether the elements are rigid by a safe margin. False does not prove that they are a mechanism."""
        return self.redundancy >= 0 and self.banded_stiffness.is_clearly_rigid()

    def factorise(self, axial_stiffness: Floats) -> Floats:
        """Return the Cholesky factor of K for the members' EA/L. K is regularised if it may be singular."""
        stiffness = self._append_springs(axial_stiffness)
        if self.is_clearly_rigid and (factor := self.banded_stiffness.factorise(stiffness)) is not None:
            return factor
        diagonal = CHOLESKY_REGULARISATION * (axial_stiffness.max(initial=0) or 1)
        if (factor := self.banded_stiffness.factorise(stiffness, diagonal)) is None:
            raise np.linalg.LinAlgError("the regularised stiffness matrix is not positive definite")
        return factor

    def project_on_mechanisms(self, load: Floats) -> Floats | None:
        """Return the component of `load`, of shape (dof,), that strains no element, or None if it is 0."""
        if self.is_clearly_rigid:
            return None
        factor = self.factorise(np.ones(len(self.members)))
        motion = load[:, None]
        # Inverse iteration: ε·(K + ε·I)⁻¹ preserves a mechanism mode, and scales a mode with eigenvalue λ by
        # ε/(λ + ε). Two iterations make those other modes negligible.
        for _ in range(2):
            motion = CHOLESKY_REGULARISATION * solve_banded(factor, motion)
        return motion[:, 0] if np.abs(motion).max() > 1e-6 * np.abs(load).max() else None

    def find_slack_mechanism(self, loads: Floats) -> Floats | None:
        """Return a motion, of shape (dof,), that `loads` excite and that only shortens tension-only members.

        Return None if there is none. The layout must carry `loads` if those members resist compression.
        """
        if not self.has_slack:
            return None
        displacements, forces = self.solve(np.ones(len(self.members)), loads)
        compression = -forces[self._is_tension_only].min(axis=0)
        return displacements[:, compression.argmax()] if compression.max() > 0 else None

    def _solve_linear(
        self, factor: Floats, stiffness: Floats, loads: Floats, initial: Floats | None
    ) -> tuple[Floats, Floats]:
        """Return the displacements and the members' e − e₀. `factor` belongs to the members' `stiffness`."""
        if initial is None:
            displacements = solve_banded(factor, loads)
            return displacements, self.compute_elongations(displacements)
        forces = self._append_springs(stiffness)[:, None] * initial
        displacements = solve_banded(factor, loads + self.banded_stiffness.compute_nodal_forces(forces))
        return displacements, self.compute_elongations(displacements) - initial[: len(self.members)]

    def _append_springs(self, stiffness: Floats) -> Floats:
        """Extend the members' `stiffness` to shape (element,)."""
        return np.concatenate([stiffness, self.spring_stiffness]) if len(self.spring_stiffness) else stiffness
