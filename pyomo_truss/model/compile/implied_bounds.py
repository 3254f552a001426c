"""Bounds that a model implies for its variables, so that no big-M has to be guessed."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import pyomo.environ as pyo

from pyomo_truss.model.compile.columns import get_current_bounds
from pyomo_truss.model.compile.reader import get_built_entries
from pyomo_truss.model.components import apply_resistance_factor
from pyomo_truss.model.polynomial import (
    Polynomial,
    PolynomialExpander,
    drop_zero_terms,
    split_into_inequalities,
)

_MAX_ROUNDS = 20  # A bound is propagated through at most this many rows.


class ImpliedBounds:
    """Bound propagation over the variables' bounds, (9)-(13), and the linear ones among `rows`."""

    def __init__(self, m: Any, rows: Iterable[Any]) -> None:
        self._bounds: dict[int, tuple[float, float]] = {}  # by the variable's `id`
        self._expander = PolynomialExpander()
        equations = [
            row
            for name in ("compatibility", "support", "no_compression")
            for row in get_built_entries(m, name).values()
        ]
        inequalities = [
            self._expander.expand_difference(row, left, right)
            for row in (*rows, *equations)
            for left, right in split_into_inequalities(row)
        ]
        inequalities = [drop_zero_terms(terms) for terms in inequalities if max(map(len, terms)) == 1]
        for i in m.members:
            max_area = max(min(m.max_area[i].value, self.get_bounds(m.A[i])[1]), 0)
            self._tighten(m.A[i], 0, max_area)
            factored_area = pyo.value(apply_resistance_factor(m, i, max_area))
            for k in m.given.strength_cases:
                self._tighten(
                    m.N[i, k],
                    -factored_area * m.max_compression[i].value,
                    factored_area * m.max_tension[i].value,
                )
        for index in get_built_entries(m, "no_compression"):
            self._tighten(m.N[index], 0, math.inf)
        for _ in range(_MAX_ROUNDS):
            # A round reads only the bounds of the previous one, so the order of the rows does not matter.
            updates = [update for terms in inequalities for update in self._propagate(terms)]
            if not sum(self._tighten(*update) for update in updates):
                break

    def get_bounds(self, variable: Any) -> tuple[float, float]:
        return self._bounds.get(id(variable)) or get_current_bounds(variable)

    def _propagate(self, inequality: Polynomial) -> Iterator[tuple[Any, float, float]]:
        """Yield (variable, lower, upper), as implied by `inequality` ≤ 0 and the other variables' bounds."""
        terms = [(self._expander.variables[monomial[0]], c) for monomial, c in inequality.items() if monomial]
        minima = [coefficient * self.get_bounds(variable)[coefficient < 0] for variable, coefficient in terms]
        for index, (variable, coefficient) in enumerate(terms):
            if not variable.is_binary():
                bound = (
                    -math.fsum([inequality.get((), 0.0), *minima[:index], *minima[index + 1 :]]) / coefficient
                )
                yield (variable, -math.inf, bound) if coefficient > 0 else (variable, bound, math.inf)

    def _tighten(self, variable: Any, lower: float, upper: float) -> bool:
        """Tighten the bounds of an unfixed `variable`, and return whether an infinite one became finite."""
        old_bounds = self.get_bounds(variable)
        if not variable.fixed or variable.value is None:
            self._bounds[id(variable)] = max(old_bounds[0], lower), min(old_bounds[1], upper)
        return sum(map(math.isinf, self.get_bounds(variable))) < sum(map(math.isinf, old_bounds))
