"""The elastic response as a function of coordinates and areas, with derivatives by the direct method.

The derivative of an array `a` is `da`. It has one more axis, the last, for the design variables.
"""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from pyomo_truss.mechanics.arrays import Floats, Indices, Mask, Matrix, to_dense
from pyomo_truss.mechanics.assembly import Assembler
from pyomo_truss.mechanics.eigen import compute_largest_eigenpairs
from pyomo_truss.mechanics.elements import SLACK_STIFFNESS_RATIO, find_slack_members
from pyomo_truss.mechanics.loads import LoadSet, lump_on_nodes, sum_on_nodes
from pyomo_truss.mechanics.slack_modes import ModalStiffness, find_members_without_tension
from pyomo_truss.mechanics.tolerances import LU_REGULARISATION, ZERO_EIGENVALUE


class Segments(NamedTuple):
    """Straight lines between pairs of nodes."""

    length: Floats  # (segment,)
    dlength: Floats
    direction: Floats  # (segment, axis)
    ddirection: Floats


def compute_segments(ends: Indices, x: Floats, dx: Floats) -> Segments:
    """Return the lines between `ends`, of shape (segment, 2), for coordinates `x` of shape (node, axis)."""
    span = x[ends[:, 1]] - x[ends[:, 0]]
    dspan = dx[ends[:, 1]] - dx[ends[:, 0]]
    length = np.maximum(np.linalg.norm(span, axis=1), 1e-9 * np.ptp(x))  # An iterate's nodes may coincide.
    direction = span / length[:, None]
    dlength = np.einsum("ia,iav->iv", direction, dspan)
    ddirection = (dspan - direction[:, :, None] * dlength[:, None]) / length[:, None, None]
    return Segments(length, dlength, direction, ddirection)


class ShapeModel(NamedTuple):
    """The data that do not depend on the design variables, and the initial design.

    A mechanism has a singular K. Fictitious springs therefore restrain it along `mechanisms`, its modes in
    the initial design, and the NLP constrains the forces in those springs to zero.
    """

    assembler: Assembler
    coordinates: Floats  # (node, axis)
    area: Floats  # (member,)
    modulus: Floats  # (member,)
    density: Floats  # (member,)
    loads: LoadSet
    initial_strains: Floats  # (member, case)
    imposed_displacements: Floats  # (node, axis, case)
    is_tension_only: Mask  # (member,)
    can_be_slack: Mask  # (member,)
    is_slack: Mask  # (member, case): in the initial design
    mechanisms: Floats  # (mechanism, dof)
    spring_stiffness: float
    load_scale: float


class ShapeResponse:
    """The analysis of `model` at the coordinates `x` and the areas `area`, in every case.

    Attributes:
        bars: The members' lengths and directions.
        mass: Shape (member,).
        displacement: Shape (node, axis, case), with the settlements.
        is_slack: Shape (member, case). The derivatives are those for this slack set.
        stress: Shape (member, case). It is negligible in a slack member, unless the loads cannot be balanced.
        spring_force: Shape (mechanism, case), relative to `model.load_scale`.
    """

    def __init__(self, model: ShapeModel, x: Floats, dx: Floats, area: Floats, darea: Floats) -> None:
        self.model = model
        self.area = area
        self._x = x
        self._dx = dx
        dofs = model.assembler.dofs
        ends = model.assembler.ends
        self.bars = length, dlength, direction, ddirection = compute_segments(ends, x, dx)
        self.dlog_area = darea / area[:, None]
        self.dlog_length = dlength / length[:, None]
        self.mass = model.density * area * length
        self.dmass = self.mass[:, None] * (self.dlog_area + self.dlog_length)
        self._stiffness = model.modulus * area / length
        self._dstiffness = self._stiffness[:, None] * (self.dlog_area - self.dlog_length)
        self._assembler = Assembler(dofs, ends, direction, model.assembler.springs)
        self._equilibrium = B = self._assembler.assemble_dense_equilibrium()
        self._factors: dict[bytes, tuple[Floats, Indices]] = {}  # by the members' stiffnesses

        # K·U = P + B·k·e₀.
        loads, dloads = self._compute_loads()
        settlements = model.imposed_displacements[ends[:, 1]] - model.imposed_displacements[ends[:, 0]]
        initial = length[:, None] * model.initial_strains - np.einsum("ia,iak->ik", direction, settlements)
        U, self.is_slack = self._solve_cases(loads, initial)
        elongation = B.T @ U - initial
        self._initial_elongation = initial
        stiffness_ratio = np.where(self.is_slack, SLACK_STIFFNESS_RATIO, 1.0)
        k = self._stiffness[:, None] * stiffness_ratio

        # K·dU = dP − d(B·N), where the last term is at constant U.
        relative_motions = self._assembler.compute_relative_motions(U) + settlements
        delongation = np.einsum("iav,iak->ikv", ddirection, relative_motions)
        delongation -= model.initial_strains[:, :, None] * dlength[:, None]
        dforce = self._dstiffness[:, None] * (stiffness_ratio * elongation)[:, :, None]
        dforce += k[:, :, None] * delongation
        end_force = ddirection[:, :, None] * (k * elongation)[:, None, :, None]
        pseudo_loads = dloads - dofs.reduce_forces(sum_on_nodes(ends, -end_force, end_force, len(x)))
        pseudo_loads -= np.tensordot(B, dforce, 1)
        dU = np.stack([self._solve(k[:, case], pseudo_loads[:, case]) for case in range(U.shape[1])], axis=1)
        self.displacement = dofs.expand(U) + model.imposed_displacements
        self.ddisplacement = dofs.expand(dU)

        stress_per_elongation = (model.modulus / length)[:, None] * stiffness_ratio
        self.stress = stress_per_elongation * elongation
        self.dstress = stress_per_elongation[:, :, None] * (delongation + np.tensordot(B.T, dU, 1))
        self.dstress -= self.stress[:, :, None] * self.dlog_length[:, None]

        relative_stiffness = model.spring_stiffness / model.load_scale
        self.spring_force = relative_stiffness * model.mechanisms @ U
        self.dspring_force = relative_stiffness * np.tensordot(model.mechanisms, dU, 1)

    def compute_line_load_change(self, loads: LoadSet) -> tuple[Floats, Floats]:
        """Return the change of the line loads from the initial design, of shape (node, axis, case)."""
        ends = loads.line_ends
        lines = compute_segments(ends, self._x, self._dx)
        initial_length = np.linalg.norm(np.diff(self.model.coordinates[ends], axis=1)[:, 0], axis=1)
        change = loads.line_loads * (lines.length - initial_length)[:, None, None]
        dchange = loads.line_loads[..., None] * lines.dlength[:, None, None]
        return lump_on_nodes(ends, change, len(self._x)), lump_on_nodes(ends, dchange, len(self._x))

    def compute_vibration_eigenvalues(
        self, added: Floats, dadded: Floats, count: int
    ) -> tuple[Floats, Floats]:
        """Return 1/ω² of the first `count` modes, and its gradient. `added` is mass, of shape (node,)."""
        nodes = self._assembler.dofs.nodes
        mass_matrix = self._assembler.assemble_mass(self.mass, added[nodes])
        stiffness = self._modal_stiffness.for_vibration(self._has_no_tension.max(axis=1), mass_matrix)
        values, modes = _compute_eigenpairs(mass_matrix, stiffness, count)
        dkinetic = self._assembler.compute_kinetic_energies(modes).T @ self.dmass
        dkinetic += (self._assembler.dofs.expand(modes) ** 2).sum(axis=1).T @ dadded
        return values, dkinetic - values[:, None] * self._differentiate_stiffness(modes, stiffness)

    def compute_buckling_eigenvalues(self, case: int, count: int) -> tuple[Floats, Floats]:
        """Return the reciprocals of the lowest `count` critical load factors of `case`, and gradients."""
        area_per_length = self.area / self.bars.length
        force_density = self.stress[:, case] * area_per_length
        dforce_density = self.dstress[:, case] * area_per_length[:, None]
        dforce_density += force_density[:, None] * (self.dlog_area - self.dlog_length)
        stiffness = self._modal_stiffness.for_buckling(
            self._has_no_tension[:, case], force_density, ZERO_EIGENVALUE
        )
        softening = self._assembler.assemble_geometric_stiffness(-force_density)
        values, modes = _compute_eigenpairs(softening, stiffness, count)
        # N/L across a member's axis is N/L on every axis, minus N/L along it.
        disotropic = (self._assembler.compute_relative_motions(modes) ** 2).sum(axis=1).T @ dforce_density
        dgeometric = disotropic - self._differentiate_axial_energy(modes, force_density, dforce_density)
        return values, -dgeometric - values[:, None] * self._differentiate_stiffness(modes, stiffness)

    @cached_property
    def _modal_stiffness(self) -> ModalStiffness:
        return ModalStiffness.assemble(
            self._assembler, self._stiffness, LU_REGULARISATION * self._stiffness.max()
        )

    @cached_property
    def _has_no_tension(self) -> Mask:
        """Shape (member, case): whether a member resists only a mode that lengthens it."""
        forces = self.area[:, None] * self.stress
        return find_members_without_tension(
            forces, self._stiffness, self._initial_elongation, self.model.is_tension_only
        )

    def _assemble_stiffness(self, stiffness: Floats) -> Floats:
        """Return K, regularised because an iterate may be a mechanism."""
        regularisation = LU_REGULARISATION * self._stiffness.max()
        return to_dense(self._assembler.assemble_stiffness(stiffness, regularisation))

    def _solve(self, stiffness: Floats, loads: Floats) -> Floats:
        """Return K⁻¹·`loads` for the members' `stiffness`, with the springs along the mechanisms."""
        if (key := stiffness.tobytes()) not in self._factors:
            springs = self.model.spring_stiffness * self.model.mechanisms.T @ self.model.mechanisms
            self._factors[key] = linalg.lu_factor(
                self._assemble_stiffness(stiffness) + springs, check_finite=False
            )
        return linalg.lu_solve(self._factors[key], loads, check_finite=False)

    def _solve_cases(self, loads: Floats, initial: Floats) -> tuple[Floats, Mask]:
        """Return U and the slack set, for the `initial` elongations of shape (member, case)."""
        model = self.model
        B = self._equilibrium
        if not model.can_be_slack.any():
            return self._solve(
                self._stiffness, loads + B @ (self._stiffness[:, None] * initial)
            ), model.is_slack
        U = np.empty_like(loads)

        def solve_case(case: int, stiffness: Floats) -> Floats:
            U[:, case] = self._solve(stiffness, loads[:, case] + B @ (stiffness * initial[:, case]))
            return U[:, case] @ B - initial[:, case]

        slack_sets = [
            find_slack_members(
                partial(solve_case, case), self._stiffness, model.can_be_slack, guess, initial[:, case]
            )
            for case, guess in enumerate(model.is_slack.T)
        ]
        return U, np.transpose(slack_sets)

    def _compute_loads(self) -> tuple[Floats, Floats]:
        """Return P, of shape (dof, case): nodal and line loads, self-weight, and settled springs."""
        load_set = self.model.loads
        ends = self._assembler.ends
        loads, dloads = self.compute_line_load_change(load_set)
        loads += load_set.nodal + load_set.compute_self_weight(ends, self.mass)
        dloads += lump_on_nodes(ends, self.dmass, len(loads))[:, None, None] * load_set.gravity[:, :, None]
        nodes, axes, stiffness = self._assembler.springs
        loads[nodes, axes] -= stiffness[:, None] * self.model.imposed_displacements[nodes, axes]
        return self._assembler.dofs.reduce_forces(loads), self._assembler.dofs.reduce_forces(dloads)

    def _differentiate_stiffness(self, modes: Floats, stiffness: ModalStiffness) -> Floats:
        ratios = stiffness.by_member / self._stiffness
        return self._differentiate_axial_energy(
            modes, stiffness.by_member, ratios[:, None] * self._dstiffness
        )

    def _differentiate_axial_energy(self, modes: Floats, springs: Floats, dsprings: Floats) -> Floats:
        """Return the derivative of vᵀ·B·diag(springs)·Bᵀ·v at constant v, of shape (mode, variable)."""
        elongation = self._equilibrium.T @ modes
        weighted = (
            self._assembler.compute_relative_motions(modes) * (2 * springs[:, None] * elongation)[:, None]
        )
        return (elongation**2).T @ dsprings + np.einsum("iam,iav->mv", weighted, self.bars.ddirection)


def _compute_eigenpairs(matrix: Matrix, stiffness: ModalStiffness, count: int) -> tuple[Floats, Floats]:
    """Return the `count` largest μ of matrix·v = μ·K·v, and each v, with vᵀ·K·v = 1.

    The derivative of a simple eigenvalue μ is then vᵀ·(dmatrix − μ·dK)·v.
    """
    return compute_largest_eigenpairs(to_dense(matrix), to_dense(stiffness.matrix), count)
