"""Expand Pyomo expressions into linear terms and polynomials.

Pyomo's standard representation stops at degree two, and replaces every fixed variable by its value.
"""

import math
from collections import defaultdict
from collections.abc import Container, Mapping
from functools import reduce
from itertools import pairwise
from typing import Any

from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import expr
from pyomo.repn import generate_standard_repn

from pyomo_truss.errors import ModelError

Monomial = tuple[int, ...]  # The `id` of each variable in a product, sorted. It is empty for a constant.
Polynomial = dict[Monomial, float]
LinearTerms = tuple[tuple[Any, ...], tuple[float, ...], float]  # variables, coefficients, constant

_MAX_EXPONENT = 4  # The largest integer power of an expression that is expanded into a product.
_BINARY_OPERATIONS = expr.ProductExpression | expr.DivisionExpression | expr.PowExpression


class NonlinearError(ModelError):
    """An expression is nonlinear. The compiler catches this, and tries `linearise`."""


def create_nonlinear_error(component: Any, reason: str = "") -> NonlinearError:
    return NonlinearError(
        f"'{component.name}' is nonlinear{reason and ': '}{reason}; write it with linear terms, products of "
        "binaries and at most one bounded variable, or pyo.Piecewise, and write an abs() as two rows"
    )


def check_finite(component: Any, coefficient_sum: float) -> None:
    """Raise ModelError if `coefficient_sum`, over the coefficients of `component`, is infinite or NaN."""
    if not math.isfinite(coefficient_sum):
        raise ModelError(
            f"'{component.name}' has a coefficient that is not finite; omit a row that sets no limit"
        )


def extract_linear_terms(component: Any, expression: Any) -> LinearTerms:
    """Return the terms of `expression`, at the current values of its Params and fixed variables.

    Raises NonlinearError, or ModelError if it cannot be evaluated. The message names `component`.
    """
    try:
        repn = generate_standard_repn(expression, quadratic=False)
    except (ValueError, TypeError, ArithmeticError) as error:
        raise ModelError(
            f"'{component.name}' cannot be evaluated; give each Param and fixed variable in it a valid "
            f"value: {error}"
        ) from error
    if not repn.is_linear():
        raise create_nonlinear_error(component)
    return repn.linear_vars, repn.linear_coefs, repn.constant


class PolynomialExpander:
    """Expands expressions. Params become numbers, and so do fixed variables that are not in `symbolic_ids`.

    Attributes:
        variables: Every variable in the polynomials returned so far, by `id`.
    """

    def __init__(self, symbolic_ids: Container[int] = ()) -> None:
        self.variables: dict[int, Any] = {}
        self._symbolic_ids = symbolic_ids

    def expand(self, component: Any, expression: Any) -> Polynomial:
        """Return `expression` as a polynomial that keeps zero terms. Error messages name `component`."""
        terms = self._expand_node(component, expression)
        check_finite(component, sum(terms.values()))
        return terms

    def expand_difference(self, component: Any, left: Any, right: Any) -> Polynomial:
        """Return `left` − `right`."""
        return add_polynomials(
            self.expand(component, left), scale_polynomial(self.expand(component, right), -1)
        )

    def _expand_node(self, component: Any, node: Any) -> Polynomial:
        if type(node) in native_numeric_types:
            return {(): float(node)}
        if type(node) is expr.MonomialTermExpression and type(node.args[0]) in native_numeric_types:
            ((monomial, value),) = self._expand_node(component, node.args[1]).items()  # the commonest node
            return {monomial: float(node.args[0]) * value}
        if node.is_variable_type() and (not node.fixed or id(node) in self._symbolic_ids):
            self.variables[id(node)] = node
            return {(id(node),): 1.0}
        if isinstance(node, expr.SumExpression):
            return add_polynomials(*[self._expand_node(component, term) for term in node.args])
        if node.is_named_expression_type() and node.expr is not None:
            return self._expand_node(component, node.expr)
        if isinstance(node, expr.NegationExpression):
            return scale_polynomial(self._expand_node(component, node.arg(0)), -1)
        if isinstance(node, _BINARY_OPERATIONS):
            left = self._expand_node(component, node.args[0])
            right = self._expand_node(component, node.args[1])
            right_constant = right.get((), 0.0) if right.keys() <= {()} else 0.0
            if isinstance(node, expr.ProductExpression):
                return self._multiply(left, right)
            if isinstance(node, expr.DivisionExpression) and right_constant:
                return scale_polynomial(left, 1 / right_constant)
            if isinstance(node, expr.PowExpression) and right_constant in range(1, _MAX_EXPONENT + 1):
                return reduce(self._multiply, [left] * int(right_constant))
        variables, coefficients, constant = extract_linear_terms(component, node)
        self.variables.update((id(variable), variable) for variable in variables)
        return {(id(v),): float(c) for v, c in zip(variables, coefficients, strict=True)} | {(): constant}

    def _multiply(self, left: Polynomial, right: Polynomial) -> Polynomial:
        if len(left) == 1 and () in left:
            return scale_polynomial(right, left[()])
        terms: Polynomial = defaultdict(float)
        for left_ids, left_coefficient in left.items():
            for right_ids, right_coefficient in right.items():
                # A binary equals its own square.
                new_ids = [
                    key for key in right_ids if not (key in left_ids and is_binary(self.variables[key]))
                ]
                terms[tuple(sorted((*left_ids, *new_ids)))] += left_coefficient * right_coefficient
        return dict(terms)


def add_polynomials(*polynomials: Polynomial) -> Polynomial:
    terms: Polynomial = {}
    for polynomial in polynomials:
        for monomial, coefficient in polynomial.items():
            terms[monomial] = terms.get(monomial, 0.0) + coefficient
    return terms


def scale_polynomial(polynomial: Polynomial, factor: float) -> Polynomial:
    return {monomial: factor * coefficient for monomial, coefficient in polynomial.items()}


def drop_zero_terms(polynomial: Polynomial) -> Polynomial:
    return {monomial: coefficient for monomial, coefficient in polynomial.items() if coefficient}


def to_expression(polynomial: Polynomial, variables: Mapping[int, Any]) -> Any:
    """Return `polynomial` as a Pyomo expression, with `variables[key]` for each key of its monomials."""
    return sum(
        math.prod((variables[key] for key in monomial), start=coefficient)
        for monomial, coefficient in polynomial.items()
    )


def to_row_body(polynomial: Polynomial, variables: Mapping[int, Any]) -> Any:
    """Return `polynomial` as an expression that is valid as the body of a row.

    Pyomo rejects a row without variables, so a constant polynomial gets the term 0 × a variable.
    """
    return to_expression(polynomial, variables) + (
        0 if any(polynomial) else 0 * next(iter(variables.values()))
    )


def is_binary(variable: Any) -> bool:
    """Return whether `variable` is an integer within [0, 1], whichever domain it was declared with."""
    lower, upper = variable.bounds
    return variable.is_integer() and lower is not None and upper is not None and lower >= 0 and upper <= 1


def split_into_inequalities(row: Any) -> list[tuple[Any, Any]]:
    """Return `row` as pairs (left, right) with left ≤ right. A ranged row may have variables at its ends."""
    if isinstance(row.expr, expr.EqualityExpression):
        return [row.expr.args, row.expr.args[::-1]]
    is_inequality = isinstance(row.expr, expr.InequalityExpression | expr.RangedExpression)
    return [
        (left, right)
        for left, right in pairwise(row.expr.args if is_inequality else row.to_bounded_expression())
        if not (_is_unbounded(left, -math.inf) or _is_unbounded(right, math.inf))
    ]


def _is_unbounded(bound: Any, infinity: float) -> bool:
    if bound is None or type(bound) in native_numeric_types:
        return bound in (None, infinity)
    return not bound.is_potentially_variable() and bound(exception=False) == infinity
