"""Second-order analysis: the nonlinear response of a truss with an imperfection in each low buckling mode."""

from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property

import numpy as np

from pyomo_truss.mechanics.arrays import Floats, Indices, Mask
from pyomo_truss.mechanics.assembly import Assembler, BandAssembler, solve_banded
from pyomo_truss.mechanics.eigen import compute_buckling_modes
from pyomo_truss.mechanics.imperfections import REPEATED_RATIO, compute_imperfections
from pyomo_truss.mechanics.nonlinear import Loading, NonlinearAnalysis, PathPoint, reorder_for_band
from pyomo_truss.mechanics.screening import screen_imperfections
from pyomo_truss.mechanics.slack_modes import ModalStiffness

FIRST_ORDER_FACTOR = 10  # From this critical load factor up, EN 1993-1-1, 5.2.1, allows first-order forces.
MAX_MODE_COUNT = 500  # A case with more modes below FIRST_ORDER_FACTOR is not analysed.

_MODE_COUNTS = (8, 40, 160, MAX_MODE_COUNT + 1)  # The successive requests to the eigensolver.
_PATH_COUNT = 2  # The load paths of this many imperfections, the most nonlinear ones, are always followed.
_SCREENING_TOLERANCE = 1e-7  # relative to the change of the displacements that an imperfection causes
_ESTIMATE_TOLERANCE = 1e-3  # replaces it in Scope.ESTIMATE
_LIMIT_PRECISION = 0.01  # The relative precision of the load factor from `find_limit`.
# A mode gets an imperfection if 1 / its load factor exceeds this. The margin exempts a design that meets
# a min_critical_load_factor of FIRST_ORDER_FACTOR only to within CHECK_TOLERANCE.
_MU_THRESHOLD = (1 + 2e-5) / FIRST_ORDER_FACTOR


class Scope(Enum):
    """How much of the rule an analysis covers."""

    ALL_MODES = auto()
    LOWEST_MODE = auto()  # A violation is one of the rule, but a pass proves nothing.
    ESTIMATE = auto()  # For heuristics: screened forces are approximate, and their stability is assumed.


@dataclass(frozen=True)
class ImperfectPath:
    """The load path of one imperfect geometry, followed to a load factor of at most 1."""

    analysis: NonlinearAnalysis
    end: PathPoint
    mode_index: int

    @property
    def is_stable(self) -> bool:
        return self.end.load_factor >= 1

    @property
    def forces(self) -> Floats:
        assert self.end.state
        forces = self.end.state.forces  # That of a taut member may be negative by a rounding error.
        return np.where(self.analysis.is_tension_only & (forces < 0), 0.0, forces)

    def compute_force_sensitivities(self, members: Indices, forces: Floats) -> Floats:
        """Return ∂N/∂(ln A), with a row for each of `members` and a column for each member's area.

        Each row has its own `forces` in all members. The result is approximate if they are another path's.
        """
        assert self.end.state
        equilibrium = self._displaced_assembler.assemble_equilibrium()
        adjoint = solve_banded(self.end.state.tangent_factor, equilibrium[:, members].toarray())
        influence = -self.analysis.stiffness[members, None] * (equilibrium.T @ adjoint).T
        influence[np.arange(len(members)), members] += 1
        return influence * forces

    def compute_limit_sensitivities(self) -> Floats:
        """Return ∂(ln limit load factor)/∂(ln A), of shape (member,).

        Near a limit point, the response to a load increment is the null vector of the tangent stiffness.
        """
        state = self.end.state
        assert state
        imposed_loads = self.analysis.compute_imposed_loads(state)
        null_vector = solve_banded(state.tangent_factor, self.analysis.loads + imposed_loads)
        work = self.forces * self._displaced_assembler.compute_deformations(null_vector[:, None])[0][:, 0]
        spring_forces = self.analysis.assembler.compute_spring_forces(state.displacements[:, None])[:, 0]
        total_work = work.sum() + null_vector @ (spring_forces + state.load_factor * imposed_loads)
        return work / (total_work or 1)

    @property
    def _displaced_assembler(self) -> Assembler:
        assert self.end.state
        return Assembler(
            self.analysis.assembler.dofs, self.analysis.assembler.ends, self.end.state.directions
        )


@dataclass(frozen=True)
class SecondOrderResult:
    """The analysis of one load case whose critical load factor is below FIRST_ORDER_FACTOR.

    Attributes:
        mode_factors: The load factors of the modes below FIRST_ORDER_FACTOR, in ascending order.
        paths: The most nonlinear load paths, or only one that did not reach a load factor of 1.
        forces: Shape (member, imperfection): the axial forces. They are valid only if `stable_factor` is 1.
        mode_indices: Shape (imperfection,): indices into `mode_factors`.
    """

    mode_factors: Floats
    paths: list[ImperfectPath] = field(default_factory=list)
    forces: Floats = field(default_factory=lambda: np.empty((0, 0)))
    mode_indices: Indices = field(default_factory=lambda: np.empty(0, np.intp))

    @property
    def critical_factor(self) -> float:
        return float(self.mode_factors[0])

    @property
    def exceeds_mode_limit(self) -> bool:
        return len(self.mode_factors) > MAX_MODE_COUNT

    @property
    def stable_factor(self) -> float:
        """The load factor, at most 1, up to which the truss was found to be stable."""
        if self.exceeds_mode_limit:
            return 0.0
        return min([self.critical_factor, *(path.end.load_factor for path in self.paths)])

    @property
    def is_unstable(self) -> bool:
        """Whether stability is lost below a load factor of 1. A failure to converge does not count."""
        return self.critical_factor < 1 or any(path.end.is_limit for path in self.paths)

    def find_limit(self, max_factor: float) -> tuple[float, ImperfectPath | None]:
        """Estimate the load factor, at most `max_factor`, at which stability is lost, and return its path.

        The path is None if that is the critical load factor, or if there is no limit below `max_factor`.
        """
        factor = min(max_factor, self.critical_factor)
        limiting_path = None
        for path in self.paths:
            end = path.end
            if path.is_stable and factor > 1:
                end = path.analysis.follow_path(factor, factor - 1, end, _LIMIT_PRECISION)
            if end.is_limit and end.load_factor < factor:
                factor = end.load_factor
                limiting_path = replace(path, end=end)
        return factor, limiting_path


class SecondOrderAnalysis:
    """Analyses the members of `assembler`, which must not be a mechanism. `stiffness` is E·A/L."""

    def __init__(self, assembler: Assembler, stiffness: Floats, is_tension_only: Mask) -> None:
        self._assembler = assembler
        self._stiffness = ModalStiffness.assemble(assembler, stiffness)
        self._is_tension_only = is_tension_only

    def analyse(
        self,
        lengths: Floats,
        loading: Loading,
        forces: Floats,
        is_slack: Mask,
        scope: Scope = Scope.ALL_MODES,
    ) -> SecondOrderResult | None:
        """Analyse a case, given its first-order `forces` and slack members.

        Return None if first-order forces suffice. `lengths` are in the unit of the displacements.
        """
        stiffness = self._stiffness.for_buckling(is_slack, forces / lengths, _MU_THRESHOLD)
        values, vectors = self._compute_modes(stiffness, forces / lengths, scope)
        if not len(values):
            return None
        result = SecondOrderResult(1 / values)
        if result.stable_factor < 1:
            return result
        offsets, mode_indices = compute_imperfections(
            self._assembler, stiffness.by_member, lengths, values, vectors
        )
        reordered, band = self._banded
        offsets = reordered.dofs.reduce(self._assembler.dofs.expand(offsets))
        loading = replace(loading, forces=reordered.dofs.reduce(self._assembler.dofs.expand(loading.forces)))
        spans = self._assembler.directions * lengths[:, None]
        rigidities = self._stiffness.by_member * lengths
        perfect = NonlinearAnalysis(reordered, band, spans, rigidities, self._is_tension_only, loading)
        geometries = _ImperfectGeometries(perfect, result.mode_factors, offsets, mode_indices)
        return geometries.analyse(is_estimate=scope is Scope.ESTIMATE)

    @cached_property
    def _banded(self) -> tuple[Assembler, BandAssembler]:
        return reorder_for_band(self._assembler)

    def _compute_modes(
        self, stiffness: ModalStiffness, force_densities: Floats, scope: Scope
    ) -> tuple[Floats, Floats]:
        """Return each μ = 1 / load factor above _MU_THRESHOLD, and its mode. A μ above 1 ends the search."""
        min_ratio = REPEATED_RATIO if scope is Scope.LOWEST_MODE else 0.0
        for count in _MODE_COUNTS:
            values, vectors = compute_buckling_modes(
                self._assembler, stiffness.matrix, force_densities, count, _MU_THRESHOLD
            )
            is_selected = values > min_ratio * values.max(initial=0)
            if is_selected.sum() < count or values[0] > 1:
                break
        return values[is_selected], vectors[:, is_selected]


@dataclass(frozen=True)
class _ImperfectGeometries:
    """The geometries of one load case. The arrays are those of `compute_imperfections`."""

    perfect: NonlinearAnalysis
    mode_factors: Floats
    offsets: Floats
    mode_indices: Indices

    def analyse(self, is_estimate: bool) -> SecondOrderResult:
        """Find the stable equilibrium of each geometry, and stop at the first that has none."""
        tolerance = _ESTIMATE_TOLERANCE if is_estimate else _SCREENING_TOLERANCE
        screened = screen_imperfections(self.perfect, self.offsets, tolerance)
        forces = screened.forces.copy()
        is_converged = screened.is_converged
        order = np.argsort(-screened.contractions, kind="stable").tolist()
        paths = []
        for rank, index in enumerate(order):
            is_screened = rank >= _PATH_COUNT and is_converged[index]
            if is_screened and (is_estimate or self._is_stable_at(index, screened.displacements[:, index])):
                continue
            path = self._follow_path(index, 1.0)
            if not path.is_stable:
                path = self._find_lowest_limit(path, order[rank + 1 : rank + 1 + _PATH_COUNT])
                return SecondOrderResult(self.mode_factors, [path])
            forces[:, index] = path.forces
            if rank < _PATH_COUNT:
                paths.append(path)
        return SecondOrderResult(self.mode_factors, paths, forces, self.mode_indices)

    def _is_stable_at(self, index: int, displacements: Floats) -> bool:
        return self.perfect.with_offsets(self.offsets[:, index]).compute_state(displacements, 1.0) is not None

    def _follow_path(self, index: int, max_factor: float) -> ImperfectPath:
        analysis = self.perfect.with_offsets(self.offsets[:, index])
        end = analysis.follow_path(max_factor, step=self.mode_factors[0] / 4)
        if end.state and end.load_factor == 1:
            end = PathPoint(1.0, analysis.refine_state(end.state))
        return ImperfectPath(analysis, end, int(self.mode_indices[index]))

    def _find_lowest_limit(self, path: ImperfectPath, indices: list[int]) -> ImperfectPath:
        """Return `path`, or that of one of the geometries `indices` if it loses stability earlier."""
        for index in indices:
            if (other := self._follow_path(index, path.end.load_factor)).end.is_limit:
                path = other
        return path
