"""Equations (9)-(13) and buckling in the user's variables, with their valid and their erroneous forms."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyomo.environ as pyo

from pyomo_truss.adoption.forms import Equation, EquationForm, is_close
from pyomo_truss.adoption.inequalities import InequalityIndex
from pyomo_truss.adoption.variables import UserVariables
from pyomo_truss.model.components import apply_resistance_factor, get_nonzero_columns
from pyomo_truss.model.polynomial import Polynomial
from pyomo_truss.model.rules.self_weight import sum_self_weight
from pyomo_truss.problem.truss import Id

MIN_BIG_M_RATIO = 10  # A value of at least this many times the limit counts as an intentional big-M.


@dataclass(frozen=True)
class MechanicsEquations:
    """Iterates over the equations. The indices i, r, a and k are those of formulation.py.

    Attributes:
        reference: The model from `build_model`.
        costs: The user's objective, negated if it is maximised.
    """

    reference: Any
    variables: UserVariables
    user_rows: InequalityIndex
    costs: Polynomial

    def __iter__(self) -> Iterator[Equation]:
        """Yield (13) first, since the forms of (9) depend on its Params."""
        m = self.reference
        for i in m.members:
            forms = partial(self._generate_area_lower_forms, i)
            yield Equation(
                f"(13) for member {i}", m.area_lower[i], "≥", forms, m.min_area[i], "the minimum area"
            )
            forms = partial(self._generate_area_upper_forms, i)
            yield Equation(
                f"(13) for member {i}", m.area_upper[i], "≤", forms, m.max_area[i], "the maximum area"
            )
        for i, k in m.tension_limit:
            yield from self._generate_stress_limits(i, k)
        for (i, k), row in m.compatibility.items():
            suffix = f"for member {i}, case {k}"
            yield Equation(f"(10) {suffix}", row, "=", partial(self._generate_compatibility_forms, i, k))
            yield Equation(
                f"(11) {suffix}", m.axial_force[i, k], "=", partial(self._generate_force_forms, i, k)
            )
        unit_areas = dict.fromkeys(m.members, 1)
        for k, max_load in zip(m.cases, abs(m.truss.loads).max(axis=(0, 1)).tolist(), strict=True):
            for r, a in m.given.free_axes:
                is_loaded = m.P[r, a, k].value or pyo.value(sum_self_weight(m, unit_areas, r, a, k))
                yield Equation(
                    f"(12) at node {r}, {a}, case {k}",
                    m.equilibrium[r, a, k],
                    "=",
                    partial(self._generate_equilibrium_forms, r, a, k),
                    m.P[r, a, k],
                    "the load",
                    abs_tolerance=1e-13 * max_load,  # for rounding in a load such as P·cos(π/2)
                    is_optional=not (is_loaded or get_nonzero_columns(m.given.B, r, a)),
                )

    def _generate_stress_limits(self, i: Id, k: Id) -> Iterator[Equation]:
        m = self.reference
        location = f"(9) for member {i}, case {k}"
        factor = m.truss.members[m.truss.member_index[i]].resistance_factor
        forms = partial(self._generate_stress_forms, i, k, 1)
        yield Equation(
            location, m.tension_limit[i, k], "≤", forms, m.max_tension[i], "the limit in tension", factor
        )
        forms = partial(self._generate_stress_forms, i, k, -1)
        yield Equation(
            location,
            m.compression_limit[i, k],
            "≥",
            forms,
            m.max_compression[i],
            "the limit in compression",
            factor,
        )
        if (i, k) in getattr(m, "buckling_limit", ()):
            A, y, _, sigma = self._get_member_variables(i, k)
            yield Equation(
                f"buckling_factor for member {i}, case {k}",
                m.buckling_limit[i, k],
                "≥",
                [EquationForm(sigma * y, parameter_term=-A)],
                m.buckling_factor[i],
                "k·E/L²",
                factor * m.given.E_over_L2[i],
            )

    def _generate_stress_forms(self, i: Id, k: Id, sign: int) -> Iterator[EquationForm]:
        """Yield the forms of (9), in tension for `sign` 1 and in compression for −1."""
        A, y, N, sigma = self._get_member_variables(i, k)
        yield EquationForm(sigma * y, parameter_term=sign * y)
        yield EquationForm(sigma * y, parameter_term=sign)
        error = "" if self._can_remove_at_zero_area(i) else (
            f"a limit on the force has no effect where '{A.name}' is 0 and '{y.name}' is 1, which a minimum "
            f"area of 0 allows and your other rows or objective may favour; limit {sigma.name}·{y.name}"
        )  # fmt: skip
        for force, area in (
            (N, A),
            (A * sigma, A),
            (N * y, A),
            (N * y, A * y),
            (N, A * y),
            (A * sigma, A * y),
        ):
            yield EquationForm(force, parameter_term=sign * area, error=error)
        yield from self._generate_big_m_forms(i, k, sign)
        error = f"the limit holds even when the member is absent; multiply both sides by '{y.name}'"
        yield self._create_required_member_form(i, sigma, sign, error)
        error = f"the stress of an absent member is limited too; multiply the stress by '{y.name}' as well"
        yield self._create_required_member_form(i, sigma, sign * y, error)
        for force, term in ((N, 1), (N, y), (N * y, 1), (N * y, y)):
            yield EquationForm(
                force, parameter_term=sign * term, error="a force is compared with a limit that is a stress"
            )

    def _generate_big_m_forms(self, i: Id, k: Id, sign: int) -> Iterator[EquationForm]:
        """Yield a form with the user's M for each row such as σ ≤ limit + M·(1 − y)."""
        _, y, _, sigma = self._get_member_variables(i, k)
        for terms in (inequality.terms for inequality in self.user_rows.find_containing(sigma)):
            if terms.keys() | {()} != {(id(sigma),), (id(y),), ()} or sign * terms[id(sigma),] <= 0:
                continue
            if (big_m := terms[id(y),] / abs(terms[id(sigma),])) < 0:
                error = f"the big-M relaxes the limit where the member exists; multiply it by 1 - {y.name}"
                yield EquationForm(sigma, -sign * big_m * y, sign, error=error)
            else:
                warning = "" if big_m >= self._compute_min_big_m(i, k, sign) else (
                    f"(9) has a big-M, such as {big_m:g} for member {i}, case {k}, that no bound on the "
                    "stress or the displacements proves large enough. It limits the stress of an absent "
                    "member, so the optimum of your model may be heavier than that of the truss. Multiply by "
                    "y to do without it."
                )  # fmt: skip
                yield EquationForm(sigma, sign * big_m * (1 - y), sign, is_stronger=True, warning=warning)

    def _generate_compatibility_forms(self, i: Id, k: Id) -> Iterator[EquationForm]:
        _, y, _, sigma = self._get_member_variables(i, k)
        elastic_stress = self._sum_elastic_stress(i, k)
        yield EquationForm(sigma, elastic_stress)
        error = f"(10) must also hold for an absent member, whose ends are free to move; leave '{y.name}' out"
        yield EquationForm(sigma * y, elastic_stress * y, error=error)
        yield EquationForm(sigma, elastic_stress * y, error=error)

    def _generate_force_forms(self, i: Id, k: Id) -> Iterator[EquationForm]:
        A, y, N, sigma = self._get_member_variables(i, k)
        for stress in (sigma, self._sum_elastic_stress(i, k)):
            yield EquationForm(N, A * stress)
            yield EquationForm(N, A * stress * y)

    def _generate_equilibrium_forms(self, r: Id, a: str, k: Id) -> Iterator[EquationForm]:
        variables = self.variables
        cosines = {
            i: self.reference.given.B[r, a, i] for i in get_nonzero_columns(self.reference.given.B, r, a)
        }
        self_weight = sum_self_weight(self.reference, variables.A, r, a, k)
        yield EquationForm(sum(b * variables.N[i, k] for i, b in cosines.items()), self_weight, 1)
        yield EquationForm(
            sum(b * (variables.N[i, k] * variables.y[i]) for i, b in cosines.items()), self_weight, 1
        )
        yield EquationForm(
            sum(b * (variables.A[i] * variables.sigma[i, k]) for i, b in cosines.items()), self_weight, 1
        )
        for other_case in (case for case in self.reference.cases if case != k):
            resultant = sum(b * variables.N[i, other_case] for i, b in cosines.items())
            yield EquationForm(
                resultant, parameter_term=1, error=f"the forces are those of case {other_case}"
            )

    def _generate_area_lower_forms(self, i: Id) -> Iterator[EquationForm]:
        A, y = self.variables.A[i], self.variables.y[i]
        yield EquationForm(A, parameter_term=y)
        error = f"the minimum area holds even when the member is absent; multiply it by '{y.name}'"
        yield self._create_required_member_form(i, A, 1, error)

    def _generate_area_upper_forms(self, i: Id) -> Iterator[EquationForm]:
        A, y = self.variables.A[i], self.variables.y[i]
        yield EquationForm(A, parameter_term=y)
        if is_close(self.user_rows.compute_bounds(A)[1], max_area := self.reference.max_area[i].value):
            yield EquationForm(A, parameter_term=y, accepts=lambda big_m: big_m >= MIN_BIG_M_RATIO * max_area)
        error = "an absent member may keep its area"
        yield self._create_required_member_form(i, A, 1, f"{error}; multiply the maximum area by '{y.name}'")
        yield self._create_required_member_form(
            i, A * y, y, f"{error}; do not multiply the area by '{y.name}'"
        )

    def _create_required_member_form(self, i: Id, left: Any, parameter_term: Any, error: str) -> EquationForm:
        """Return a form that is valid if y is fixed at 1 for member `i`, and otherwise has `error`."""
        is_required = self.user_rows.is_positive(self.variables.y[i])
        return EquationForm(left, parameter_term=parameter_term, error="" if is_required else error)

    def _get_member_variables(self, i: Id, k: Id) -> tuple[Any, Any, Any, Any]:
        """Return the user's A, y, N and σ."""
        return self.variables.A[i], self.variables.y[i], self.variables.N[i, k], self.variables.sigma[i, k]

    def _sum_elastic_stress(self, i: Id, k: Id) -> Any:
        """Return the right side of (10)."""
        return sum(coefficient * displacement for coefficient, displacement in self._list_stress_terms(i, k))

    def _list_stress_terms(self, i: Id, k: Id) -> list[tuple[float, Any]]:
        """Return the right side of (10) as pairs (coefficient, displacement)."""
        m = self.reference
        return [
            (m.given.E_over_L[i] * m.given.B_T[i, r, a], self.variables.U[r, a, k])
            for r, a in get_nonzero_columns(m.given.B_T, i)
        ]

    def _compute_min_big_m(self, i: Id, k: Id, sign: int) -> float:
        """Return the smallest valid big-M: how far the bounds on σ and U let `sign` × σ exceed its limit."""

        def maximise(coefficient: float, variable: Any) -> float:
            return max(sign * coefficient * bound for bound in self.user_rows.compute_bounds(variable))

        max_stress = min(
            maximise(1, self.variables.sigma[i, k]),
            sum(maximise(*term) for term in self._list_stress_terms(i, k)),
        )
        limit = (self.reference.max_tension if sign > 0 else self.reference.max_compression)[i]
        return max_stress - pyo.value(apply_resistance_factor(self.reference, i, limit))

    def _can_remove_at_zero_area(self, i: Id) -> bool:
        """Return whether y can be set to 0 at no cost whenever A is 0. Then N ≤ σ^U·A can replace (9)."""
        A, y = self.variables.A[i], self.variables.y[i]
        if self.reference.min_area[i].value > 0 or self.user_rows.is_positive(A):
            return True
        zero_ids = {id(A), *(id(self.variables.N[i, k]) for k in self.reference.cases)}

        def is_nondecreasing_in_y(terms: Polynomial) -> bool:
            return all(
                coefficient >= 0 and len(monomial) == 1
                for monomial, coefficient in terms.items()
                if id(y) in monomial and zero_ids.isdisjoint(monomial)
            )

        def is_nonpositive_without_y(terms: Polynomial) -> bool:
            return all(
                coefficient <= 0 and set(self.user_rows.get_symbols(monomial)) <= {"x", "y"}
                for monomial, coefficient in terms.items()
                if id(y) not in monomial and zero_ids.isdisjoint(monomial)
            )

        return is_nondecreasing_in_y(self.costs) and all(
            is_nondecreasing_in_y(inequality.terms) or is_nonpositive_without_y(inequality.terms)
            for inequality in self.user_rows.find_containing(y)
        )
