"""The handler of `second_order`.

The rule implies a critical load factor of at least 1, so the cuts of `GlobalBucklingHandler` are valid.
There are no other general cuts: a design that violates the rule is excluded individually.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from math import inf
from typing import Self

import numpy as np

from pyomo_truss.backends.protocols import Rows
from pyomo_truss.limits.resistance import Resistance, compute_resistance
from pyomo_truss.mechanics.arrays import Floats, Mask
from pyomo_truss.mechanics.nonlinear import Loading
from pyomo_truss.mechanics.second_order import Scope, SecondOrderAnalysis, SecondOrderResult
from pyomo_truss.problem.truss import Truss
from pyomo_truss.solver.constraints.global_buckling import GlobalBucklingHandler
from pyomo_truss.solver.constraints.modes import create_no_good_cut, find_slack_at_design
from pyomo_truss.solver.program import CompiledProblem
from pyomo_truss.solver.program.analysis import find_mechanism_modes
from pyomo_truss.solver.program.handler import Response
from pyomo_truss.solver.program.physics import GENERAL_PHYSICS
from pyomo_truss.solver.tolerances import DESIGN_TOLERANCE

_MAX_SIZING_LIMIT_FACTOR = 1.3  # Sizing considers a limit load factor below this.
_MIN_SIZING_UTILISATION = 0.4  # Sizing considers the members above this, up to _MAX_SIZING_ROWS per case.
_MAX_SIZING_ROWS = 200
_CACHE_SIZE = 16  # Sizing often returns to a recent design.
_CABLE_UTILISATION = 2.0  # Sizing needs a finite value for a cable in compression.


@dataclass(frozen=True)
class SecondOrderHandler(GlobalBucklingHandler):
    """The resistances come from `truss`, since `Capacity` also includes the user's rows on forces."""

    truss: Truss
    area_scale: Floats  # (member,): the truss's area is the scaled area times this
    stress_scale: Floats  # (member, case)
    initial_strains: Floats  # (member, case)
    settlements: Floats  # (node, axis, case), scaled
    _sensitivity_cache: dict[bytes, tuple[Floats, Floats]] = field(
        default_factory=dict, init=False, repr=False
    )

    supported_physics = GENERAL_PHYSICS
    is_lazy = True
    has_work_cuts = False

    def with_cases(self, cases: Mask) -> Self:
        return replace(
            super().with_cases(cases),
            stress_scale=self.stress_scale[:, cases],
            initial_strains=self.initial_strains[:, cases],
            settlements=self.settlements[:, :, cases],
        )

    def utilisation(self, problem: CompiledProblem, response: Response) -> float:
        if (response.area <= 0).any():  # `StabilityHandler` counts a member of zero area as a brace.
            response = _remove_zero_areas(problem, response)
            if len(find_mechanism_modes(problem, response.members, response.dofs)):
                return inf
        max_utilisation = 0.0  # Only up to the first violation, since the other analyses are expensive.
        try:
            for case, result in self._analyse_cases(problem, response, Scope.LOWEST_MODE, Scope.ALL_MODES):
                if result.stable_factor < 1:
                    return max(1 / result.stable_factor, 1.001) if result.stable_factor else inf
                utilisation = self._compute_utilisation(problem, response, case, result)
                max_utilisation = max(max_utilisation, utilisation.max())
                if max_utilisation > 1 + DESIGN_TOLERANCE:
                    break
        except np.linalg.LinAlgError:
            return inf
        return max_utilisation

    def sensitivities(self, problem: CompiledProblem, response: Response) -> tuple[Floats, Floats]:
        """Return utilisations and area gradients. The gradients treat the imperfection's shape as fixed."""
        entries = b"" if response.entries is None else response.entries.tobytes()
        key = response.members.tobytes() + response.area.tobytes() + entries
        if (result := self._sensitivity_cache.get(key)) is None:
            if len(self._sensitivity_cache) >= _CACHE_SIZE:
                self._sensitivity_cache.clear()
            result = self._sensitivity_cache[key] = self._compute_sensitivities(problem, response)
        return result

    def _compute_sensitivities(self, problem: CompiledProblem, response: Response) -> tuple[Floats, Floats]:
        rows = [super().sensitivities(problem, response)]
        for case, result in self._analyse_cases(problem, response, Scope.ESTIMATE):
            factor, path = result.find_limit(_MAX_SIZING_LIMIT_FACTOR)
            if path and factor:
                gradient = -path.compute_limit_sensitivities() / (factor * response.area)
                rows.append((np.array([1 / factor]), gradient[None]))
            if result.stable_factor == 1:
                rows.append(self._compute_member_sensitivities(problem, response, case, result))
        utilisations, gradients = zip(*rows, strict=True)
        return np.concatenate(utilisations), np.vstack(gradients)

    def work_units(self, dof_count: int) -> float:
        return 3 * super().work_units(dof_count)

    def separate(self, problem: CompiledProblem, values: Floats) -> Rows | None:
        return None

    def enforce(self, problem: CompiledProblem, values: Floats, layout: Floats) -> Rows | None:
        if not self.is_applicable(problem):
            return None
        is_violated = partial(self._is_certainly_violated, problem)
        return super().separate(problem, values) or create_no_good_cut(problem, values, layout, is_violated)

    def _is_certainly_violated(self, problem: CompiledProblem, response: Response) -> bool:
        """Return False if an analysis is inconclusive, since a cut requires a proven violation."""
        for case, result in self._analyse_cases(problem, response, Scope.LOWEST_MODE, Scope.ALL_MODES):
            if result.is_unstable:
                return True
            if result.stable_factor == 1 and np.any(
                self._compute_utilisation(problem, response, case, result) > 1 + DESIGN_TOLERANCE
            ):
                return True
        return False

    def _analyse_cases(
        self, problem: CompiledProblem, response: Response, *scopes: Scope
    ) -> Iterator[tuple[int, SecondOrderResult]]:
        """For each of `scopes` in turn, yield each case that needs second-order forces, and its analysis."""
        members = response.members
        assembler = problem.assembler.select(members, response.dofs)
        stiffness = problem.stiffness[members] * response.area
        analysis = SecondOrderAnalysis(assembler, stiffness, problem.is_tension_only[members])
        is_slack = find_slack_at_design(problem, response)
        loads = problem.compute_loads(problem.expand_areas(members, response.area))[response.dofs]
        cases = self.cases.tolist()
        for scope in scopes:
            for case in cases.copy():
                lengths = 1 / self.softening[members, case]  # in the case's unit of displacement
                loading = Loading(
                    loads[:, case], self.initial_strains[members, case], self.settlements[:, :, case]
                )
                if result := analysis.analyse(
                    lengths, loading, response.force[:, case], is_slack[:, case], scope
                ):
                    yield case, result
                else:
                    cases.remove(case)

    def _compute_utilisation(
        self, problem: CompiledProblem, response: Response, case: int, result: SecondOrderResult
    ) -> Floats:
        """Return the utilisation of each member of `response`, of shape (member, imperfection)."""
        stress_per_force = self.stress_scale[response.members, case] / response.area
        return self._compute_resistance(problem, response).compute_utilisation(
            result.forces * stress_per_force[:, None]
        )

    def _compute_member_sensitivities(
        self, problem: CompiledProblem, response: Response, case: int, result: SecondOrderResult
    ) -> tuple[Floats, Floats]:
        """Return the members' utilisations, each with its worst imperfection, and their gradients."""
        utilisations = self._compute_utilisation(problem, response, case, result)
        ratios = np.minimum(utilisations.max(axis=1), _CABLE_UTILISATION)
        limits = self._compute_resistance(problem, response)
        # Among similar sections, the resistance in compression grows as A if stocky, and as A² if slender.
        with np.errstate(all="ignore"):
            exponents = 2 - np.fmin(limits.buckling / limits.compression, 1)
        rows = np.argsort(-ratios)[: min(np.sum(ratios > _MIN_SIZING_UTILISATION), _MAX_SIZING_ROWS)]
        forces = result.forces[:, utilisations[rows].argmax(axis=1)].T
        diagonal = np.arange(len(rows)), rows
        elasticities = result.paths[-1].compute_force_sensitivities(rows, forces) / forces[diagonal][:, None]
        elasticities[diagonal] -= np.where(forces[diagonal] < 0, exponents[rows], 1)
        return ratios[rows], ratios[rows, None] * elasticities / response.area

    def _compute_resistance(self, problem: CompiledProblem, response: Response) -> Resistance:
        """Return the limits on the stresses of the members of `response`, in the truss's units."""
        truss = self.truss
        area = problem.expand_areas(response.members, response.area) * self.area_scale
        entries = (
            problem.catalogue.find_entries(response.members, response.area)
            if response.entries is None
            else response.entries
        )
        members = problem.catalogue.member[entries]
        options = entries - np.searchsorted(problem.catalogue.member, members)
        sections = {
            i: truss.catalogues[i][j]
            for i, j in zip(members.tolist(), options, strict=True)
            if truss.members[i].sections
        }
        return compute_resistance(truss, area, sections).select(response.members)


def _remove_zero_areas(problem: CompiledProblem, response: Response) -> Response:
    has_area = response.area > 0
    members = response.members[has_area]
    is_moving = np.isin(problem.dof_nodes[response.dofs], problem.ends[members])
    return replace(
        response,
        members=members,
        dofs=response.dofs[is_moving],
        area=response.area[has_area],
        displacement=response.displacement[is_moving],
        stress=response.stress[has_area],
        force=response.force[has_area],
    )
