"""Compare rows by their content, at the current values of their Params and fixed variables."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import identify_variables

from pyomo_truss.model.compile.columns import get_current_bounds
from pyomo_truss.model.polynomial import Monomial, NonlinearError, PolynomialExpander, split_into_inequalities

_ROUNDING_TOLERANCE = 1e-12  # Relative to the sum of the magnitudes of the terms that are added.

_Summands = dict[Monomial, list[float]]  # For each monomial, the numbers that add up to its coefficient.


def has_same_content(row: Any, original: Any, replacements: Mapping[int, Any]) -> bool:
    """Return whether `row` has the coefficients of the relational expression `original`.

    `replacements` has the variable that replaces a variable of `original`, by the `id` of the latter.
    """
    try:
        actual, expected = (_expand_row(r, row, replacements)[0] for r in (row, _create_row(original)))
    except NonlinearError:
        return False
    return all(any(_is_equal(a, b) for b in expected) for a in actual) and all(
        any(_is_equal(a, b) for a in actual) for b in expected
    )


def is_implied_by_bounds(row: Any, original: Any) -> bool:
    """Return whether `original` holds for all values within its variables' bounds. Errors name `row`."""
    try:
        inequalities, variables = _expand_row(_create_row(original), row, {})
    except NonlinearError:
        return False
    for inequality in inequalities:
        maxima = list(inequality.get((), ()))
        for monomial, summands in inequality.items():
            if monomial and (coefficient := math.fsum(summands)):
                maxima.append(_compute_maximum(coefficient, [variables[key] for key in monomial]))
        if math.inf in maxima or not (sum(maxima) <= 0 or _is_zero(maxima)):
            return False
    return True


def _compute_maximum(coefficient: float, factors: list[Any]) -> float:
    """Return an upper bound on `coefficient` × the product of the variables `factors`."""
    extremes = [coefficient]
    for variable in factors:
        extremes = [a * b if a and b else 0.0 for a in extremes for b in get_current_bounds(variable)]
    return max(extremes)


def _create_row(relation: Any) -> Any:
    """Return a Constraint that is in no model."""
    row = pyo.Constraint(expr=relation)
    row.construct()
    return row


def _expand_row(
    row: Any, component: Any, replacements: Mapping[int, Any]
) -> tuple[list[_Summands], dict[int, Any]]:
    """Return `row` as polynomials ≤ 0, and their unfixed variables by `id`. Errors name `component`."""
    expander = PolynomialExpander(symbolic_ids=set(map(id, identify_variables(row.expr))))
    variables = {}
    inequalities = []
    for left, right in split_into_inequalities(row):
        inequality = defaultdict(list)
        for side, sign in ((left, 1), (right, -1)):
            for monomial, coefficient in expander.expand(component, side).items():
                keys = []
                for variable in (replacements.get(key, expander.variables[key]) for key in monomial):
                    if variable.fixed and variable.value is not None:
                        coefficient *= variable.value
                    else:
                        keys.append(id(variable))
                        variables[id(variable)] = variable
                inequality[tuple(sorted(keys))].append(sign * coefficient)
        inequalities.append(dict(inequality))
    return inequalities, variables


def _is_equal(left: _Summands, right: _Summands) -> bool:
    return all(
        _is_zero([*left.get(monomial, ()), *(-summand for summand in right.get(monomial, ()))])
        for monomial in left.keys() | right.keys()
    )


def _is_zero(summands: list[float]) -> bool:
    return abs(sum(summands)) <= _ROUNDING_TOLERANCE * sum(map(abs, summands)) < math.inf
