"""A design of a `Truss` with its analyses, in the problem's own units."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pyomo_truss.limits.resistance import Resistance, SectionIds, compute_resistance, resolve_sections
from pyomo_truss.mechanics.arrays import Floats, Mask, Matrix
from pyomo_truss.mechanics.assembly import Assembler
from pyomo_truss.mechanics.eigen import bound_mode_count, compute_buckling_modes, compute_vibration_modes
from pyomo_truss.mechanics.elements import (
    Elements,
    compute_imposed_motions,
    compute_residual_scale,
    remove_slack,
)
from pyomo_truss.mechanics.nonlinear import Loading, NonlinearAnalysis, reorder_for_band
from pyomo_truss.mechanics.second_order import SecondOrderAnalysis, SecondOrderResult
from pyomo_truss.mechanics.slack_modes import ModalStiffness, find_members_without_tension
from pyomo_truss.mechanics.static import MAX_SVD_DOFS, find_mechanisms, solve_static
from pyomo_truss.mechanics.tolerances import ZERO_EIGENVALUE
from pyomo_truss.problem.tolerances import ZERO_ELONGATION
from pyomo_truss.problem.truss import Id, Section, Truss

MECHANISM_SAMPLE_SIZE = 100
_MAX_PATH_FACTOR = 10  # A load path ends at this multiple of the linear critical load factor.
_MAX_PATH_STRAIN = 1.0  # It also ends at this first-order strain, at which a strut would have no length left.


@dataclass(frozen=True)
class BucklingMode:
    """The lowest mode of global buckling."""

    factor: float  # the critical load factor
    case: Id  # the id of the load case, or of the combination
    mode: Floats  # (node, axis). Its largest component is 1.


@dataclass(frozen=True)
class VibrationModes:
    """The first natural frequencies, and their modes."""

    frequencies: Floats  # (mode,): in Hz, ascending
    modes: Floats  # (mode, node, axis). The largest component of each is 1.


@dataclass(frozen=True)
class LimitLoad:
    """The lowest load factor at which a nonlinear load path of the geometry without imperfection ends."""

    factor: float  # the greatest load factor at which a stable equilibrium was found
    case: Id | None  # the case that loses stability just above `factor`, or None if none does


class AnalysedDesign:
    """The linear elastic response in every case, and further analyses on demand.

    The displacements of a mechanism are not unique, so those nearest to `reference` are used. It has shape
    (node, axis, case), and defaults to the settlements. The attributes cover the whole ground structure, in
    which an absent member has no force.

    Attributes:
        area: Shape (member,).
        members: The indices of the members with a positive area.
        assembler: The assembler of `members`, on the dofs of their nodes.
        loads: Shape (node, axis, case), with self-weight.
        displacements: Shape (node, axis, case).
        elements: `members` and then the springs, on the dofs of `assembler`.
        stresses: Shape (member, case): E × elastic strain, whether or not the member exists.
        slack: Shape (member, case): the length by which a tension-only member is too long, or 0.
        forces: Shape (member, case).
        residuals: Shape (node, axis, case): the unbalanced forces, which are 0 on each axis that is no dof.
        reactions: Shape (node, axis, case): the forces of the supports and the springs.
    """

    def __init__(
        self,
        truss: Truss,
        area: Floats,
        sections: Mapping[int, Section] | None = None,
        reference: Floats | None = None,
    ) -> None:
        self.truss = truss
        self.area = area
        self.sections = sections or {}
        self.members = np.flatnonzero(area > 0)
        dofs = np.flatnonzero(np.isin(truss.assembler.dofs.nodes, truss.ends[self.members]))
        self.assembler = assembler = truss.assembler.select(self.members, dofs)
        is_large = len(dofs) > MAX_SVD_DOFS
        stress_per_elongation = truss.member_values("youngs_modulus") / truss.lengths
        self._stiffness = (stress_per_elongation * area)[self.members]
        self.elements = Elements(
            assembler.assemble_equilibrium() if is_large else assembler.assemble_dense_equilibrium(),
            self._stiffness,
            truss.initial_elongations[self.members],
            truss.is_tension_only[self.members],
        ).with_springs(
            assembler.spring_equilibrium, truss.springs.stiffness, truss.initial_spring_elongations
        )
        self.loads = truss.loads + truss.compute_self_weight(area)

        on_dofs = truss.dofs.reduce(truss.settlements if reference is None else reference)
        solution = self.elements.solve(assembler.dofs.reduce_forces(self.loads), on_dofs[dofs])
        on_dofs[dofs] = solution.displacements
        if truss.initial_spring_elongations.any():  # An absent roller rests where its springs balance.
            absent = np.delete(np.arange(len(on_dofs)), dofs)
            on_dofs[absent] = solve_static(
                truss.assembler.spring_equilibrium[absent],
                truss.springs.stiffness,
                np.zeros_like(on_dofs[absent]),
                on_dofs[absent],
                truss.initial_spring_elongations,
            ).displacements
        motions = truss.dofs.expand(on_dofs)
        self.displacements = motions + truss.imposed_displacements
        elongations = truss.equilibrium.T @ motions.reshape(-1, len(truss.cases)) - truss.initial_elongations
        elongations[self.members] = solution.elongations[: len(self.members)]
        elastic_elongations = remove_slack(elongations, truss.is_tension_only)
        self.slack = elastic_elongations - elongations
        is_stress_free = self._find_stress_free_cases(solution.elongations)
        elastic_elongations[np.ix_(self.members, is_stress_free)] = 0.0
        self.stresses = stress_per_elongation[:, None] * elastic_elongations
        self.forces = area[:, None] * self.stresses

        ground_forces = (truss.equilibrium @ self.forces).reshape(self.loads.shape) - self.loads
        self.residuals = np.zeros_like(self.loads)
        spring_forces = self._compute_spring_forces() * ~is_stress_free
        self.residuals[truss.free] = truss.dofs.reduce_forces(ground_forces + spring_forces)
        self.reactions = ground_forces - self.residuals

    def _find_stress_free_cases(self, elongations: Floats) -> Mask:
        """Return shape (case,): true if no dof is loaded, and the elements' forces are only round-off.

        A determinate truss under imposed deformations alone is an example. Its forces must be exactly 0,
        since the tolerances of the checks are relative to the largest force of the case.
        """
        elastic = np.abs(remove_slack(elongations, self.elements.is_tension_only))
        noise = ZERO_ELONGATION * np.abs(self.elements.initial_elongations).max(axis=0, initial=0.0)
        return (elastic <= noise).all(axis=0) & ~self.assembler.dofs.reduce_forces(self.loads).any(axis=0)

    def _compute_spring_forces(self) -> Floats:
        """Return k·U, of shape (node, axis, case). A spring acts only if a member ends at its node."""
        nodes, axes, stiffness = self.truss.springs
        forces = np.zeros_like(self.loads)
        stiffness = stiffness * np.isin(nodes, self.assembler.ends)
        forces[nodes, axes] = stiffness[:, None] * self.displacements[nodes, axes]
        return forces

    @classmethod
    def from_ids(
        cls,
        truss: Truss,
        areas: Mapping[Id, float],
        sections: SectionIds | None = None,
        reference: Floats | None = None,
    ) -> Self:
        """Analyse `areas` and `sections`, both by member id. By default the area implies the section."""
        area = np.array([areas.get(member.id, 0.0) for member in truss.members], float)
        return cls(truss, area, resolve_sections(truss, area, sections), reference)

    @cached_property
    def relative_residuals(self) -> Floats:
        """Shape (case,): the largest unbalanced force, divided by the largest load."""
        loads = self.truss.dofs.reduce_forces(self.loads)
        imposed_forces = self.elements.stiffness[:, None] * self.elements.initial_elongations
        scale = compute_residual_scale(loads, self.forces, imposed_forces)
        return np.abs(self.residuals).max(axis=(0, 1)) / np.where(scale, scale, 1)

    @cached_property
    def is_slack(self) -> Mask:
        """Shape (member, case): true if the member exists, and its `slack` is more than round-off."""
        elastic = self.forces[self.members] / self._stiffness[:, None]
        scale = np.abs(np.r_[elastic, self.elements.initial_elongations]).max(axis=0, initial=0.0)
        return (self.slack > ZERO_ELONGATION * scale) & (self.area > 0)[:, None]

    @cached_property
    def mechanisms(self) -> Floats:
        """Shape (mechanism, node, axis): orthonormal motions of the design's nodes that strain no member."""
        return (
            self.mechanism_sample
            if len(self.mechanism_sample) < MECHANISM_SAMPLE_SIZE
            else self._find_mechanisms()
        )

    @cached_property
    def mechanism_sample(self) -> Floats:
        """Like `mechanisms`, but it may be a random subspace once it has MECHANISM_SAMPLE_SIZE of them."""
        return self._find_mechanisms(MECHANISM_SAMPLE_SIZE)

    @property
    def is_stable(self) -> bool:
        """Whether the design is not a mechanism."""
        return len(self.mechanism_sample) == 0

    @cached_property
    def resistance(self) -> Resistance:
        return compute_resistance(self.truss, self.area, self.sections)

    @cached_property
    def utilisation(self) -> Floats:
        """Shape (member, case): first-order stress over its limit, or 0 if the case checks no strength."""
        ratios = self.resistance.compute_utilisation(self.stresses * (self.area > 0)[:, None])
        return np.where(self.truss.get_check_mask("strength"), ratios, 0.0)

    @cached_property
    def buckling(self) -> BucklingMode | None:
        """The mode of the lowest load factor γ at which K + γ·K_G(N) is singular, over all strength cases.

        It is None if a member states no modulus, for a mechanism, and for a design that never buckles.
        """
        if not (self._has_moduli and self.is_stable and len(self.members)):
            return None
        truss = self.truss
        stiffness = ModalStiffness.assemble(self.assembler, self._stiffness)
        strains = self._strains
        force_densities = (self.forces / truss.lengths[:, None])[self.members]
        lowest = None
        for case in np.flatnonzero(truss.get_check_mask("strength")):
            # 1/γ is at least of the order of a strain, so the strains give the scale of rounding error.
            threshold = ZERO_EIGENVALUE * np.abs(strains[:, case]).max()
            if strains[:, case].min() >= -threshold:
                continue
            # A later case must have a lower γ by more than round-off, so a tie names the first case.
            threshold = (1 + 1e-9) / lowest.factor if lowest else threshold
            densities = force_densities[:, case]
            matrix = stiffness.for_buckling(self._has_no_tension[:, case], densities, threshold).matrix
            values, modes = compute_buckling_modes(self.assembler, matrix, densities, 1, threshold)
            if len(values):
                lowest = BucklingMode(float(1 / values[0]), truss.cases[case].id, self._normalise(modes)[0])
        return lowest

    @cached_property
    def second_order(self) -> dict[int, SecondOrderResult]:
        """By case index, the analysis of each strength case for which first-order forces do not suffice."""
        if not (self.truss.needs_second_order and self.is_stable):
            return {}
        members = self.members
        analysis = SecondOrderAnalysis(self.assembler, self._stiffness, self.truss.is_tension_only[members])
        results = {
            case: analysis.analyse(
                self.truss.lengths[members],
                self._get_loading(self.assembler, case),
                self.forces[members, case],
                self._has_no_tension[:, case],
            )
            for case in np.flatnonzero(self.truss.get_check_mask("strength")).tolist()
        }
        return {case: result for case, result in results.items() if result}

    def compute_vibration(self, count: int) -> VibrationModes:
        """Return the first `count` modes, or none if a modulus or the masses are unstated."""
        truss = self.truss
        dofs = self.assembler.dofs
        mass_matrix = self._assemble_mass()
        if not (self._has_moduli and truss.has_stated_masses and mass_matrix.trace()):
            return VibrationModes(np.empty(0), np.empty((0, *truss.free.shape)))
        stiffness_matrix = self._assemble_vibration_stiffness(mass_matrix)
        mechanisms = self.mechanism_sample if count <= MECHANISM_SAMPLE_SIZE else self.mechanisms
        mechanisms = mechanisms[:, dofs.nodes, dofs.axes]
        squares, modes = compute_vibration_modes(stiffness_matrix, mass_matrix, mechanisms, count)
        return VibrationModes(np.sqrt(squares / truss.unit_inertia) / (2 * np.pi), self._normalise(modes))

    def proves_min_frequency(self, mode: int, hertz: float) -> bool:
        """Return True if one factorisation shows that frequency `mode`, counted from 1, exceeds `hertz`."""
        omega_squared = (2 * np.pi * hertz) ** 2 * self.truss.unit_inertia
        mass_matrix = self._assemble_mass()
        matrix = self._assemble_vibration_stiffness(mass_matrix) - omega_squared * mass_matrix
        return bound_mode_count(matrix, mode) < mode

    def compute_limit_load(self, buckling: BucklingMode) -> LimitLoad:
        """Raise the loads of each strength case on the perfect geometry, until stability is lost.

        The case of `buckling` goes first, so that the others need only be followed up to its limit.
        """
        truss = self.truss
        assembler, band = reorder_for_band(self.assembler)
        lengths = truss.lengths[self.members]
        spans = assembler.directions * lengths[:, None]
        rigidities = self._stiffness * lengths
        is_tension_only = truss.is_tension_only[self.members]
        loads = np.r_[assembler.dofs.reduce_forces(self.loads), self.elements.initial_elongations]
        cases = np.flatnonzero(truss.get_check_mask("strength") & loads.any(axis=0)).tolist()
        strain_factor = _MAX_PATH_STRAIN / np.abs(self._strains[:, cases]).max()
        # Unless the design buckles below its loads, the paths must show whether it carries them.
        max_factor = strain_factor if buckling.factor < 1 else max(strain_factor, 1.0)
        limit = LimitLoad(min(_MAX_PATH_FACTOR * buckling.factor, float(max_factor)), None)
        for case in sorted(cases, key=lambda case: truss.cases[case].id != buckling.case):
            loading = self._get_loading(assembler, case)
            analysis = NonlinearAnalysis(assembler, band, spans, rigidities, is_tension_only, loading)
            end = analysis.follow_path(limit.factor, step=buckling.factor / 8)
            if end.load_factor < limit.factor and (end.is_limit or limit.case is None):
                limit = LimitLoad(end.load_factor, truss.cases[case].id if end.is_limit else None)
        return limit

    def _get_loading(self, assembler: Assembler, case: int) -> Loading:
        """Return a case, on the dofs of `assembler`."""
        return Loading(
            assembler.dofs.reduce_forces(self.loads[:, :, case]),
            self.truss.initial_strains[self.members, case],
            self.truss.imposed_displacements[:, :, case],
        )

    @cached_property
    def _has_no_tension(self) -> Mask:
        """Shape (member, case), for `members` only: whether a tension-only member is slack in a mode."""
        members = self.members
        return find_members_without_tension(
            self.forces[members],
            self._stiffness,
            compute_imposed_motions(
                self.truss.initial_elongations[members], self.truss.initial_spring_elongations
            ),
            self.truss.is_tension_only[members],
        )

    def _assemble_vibration_stiffness(self, mass_matrix: Matrix) -> Matrix:
        """Return K, where a member that is slack in any case resists only a motion that lengthens it."""
        stiffness = ModalStiffness.assemble(self.assembler, self._stiffness)
        if not self.is_stable:
            return stiffness.matrix
        return stiffness.for_vibration(self._has_no_tension.max(axis=1), mass_matrix).matrix

    @property
    def _strains(self) -> Floats:
        """Shape (member, case), for `members` only."""
        return (self.stresses / self.truss.member_values("youngs_modulus")[:, None])[self.members]

    @property
    def _has_moduli(self) -> bool:
        return all(self.truss.members[i].has_stated_modulus for i in self.members)

    def _assemble_mass(self) -> Matrix:
        member_masses = self.truss.compute_member_masses(self.area)[self.members]
        return self.assembler.assemble_mass(member_masses, self.truss.added_masses[self.assembler.dofs.nodes])

    def _find_mechanisms(self, max_count: int | None = None) -> Floats:
        return np.moveaxis(
            self.assembler.dofs.expand(find_mechanisms(self.elements.equilibrium, max_count).T), 2, 0
        )

    def _normalise(self, modes: Floats) -> Floats:
        """Convert shape (dof, mode) to (mode, node, axis), with a largest component of 1 in each mode."""
        by_node = self.assembler.dofs.expand(modes)
        by_axis = by_node.reshape(self.truss.free.size, -1)
        largest = np.take_along_axis(by_axis, np.abs(by_axis).argmax(axis=0)[None], axis=0)
        return np.moveaxis(by_node / largest, 2, 0)
