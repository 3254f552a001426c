"""The user's constraints and bounds, each as one or two inequalities of the form polynomial ≤ 0."""

import marshal
import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from hashlib import sha256
from typing import Any

import pyomo.environ as pyo
from pyomo.core import expr

from pyomo_truss.adoption.variables import UserVariables
from pyomo_truss.errors import ModelError
from pyomo_truss.model.polynomial import (
    Monomial,
    NonlinearError,
    Polynomial,
    PolynomialExpander,
    is_binary,
    scale_polynomial,
    split_into_inequalities,
)
from pyomo_truss.problem.truss import Truss

# A direction cosine below this fraction of the largest in its row counts as 0: cos(π/2) evaluates to 6e-17.
_ZERO_COSINE = 1e-13


@dataclass(eq=False)
class Inequality:
    """The inequality `all_terms` ≤ 0.

    Attributes:
        source: The user's row, or the variable whose bound this is.
        terms: `all_terms` without those that are zero or negligible.
        is_equation: Whether `source` is an equation, of which this is one direction.
    """

    source: Any
    all_terms: Polynomial
    terms: Polynomial
    is_equation: bool

    @property
    def is_bound(self) -> bool:
        return self.source.ctype is pyo.Var

    @property
    def label(self) -> str:
        return f"the bounds of '{self.source.name}'" if self.is_bound else f"'{self.source.name}'"


class InequalityIndex:
    """The inequalities of a user's model, indexed by variable. Variables are identified by their `id`.

    Attributes:
        symbols: The paper's symbol ("A", "y", ...) for each of the `UserVariables`.
        variables: Every variable of the inequalities, and the `UserVariables`.
        unreadable_rows: The rows that are not polynomials, each with its error.
        restrained_ids: The displacements that a support restrains.
        zero_ids: The restrained displacements that the model fixes at 0.
    """

    def __init__(self, model: Any, truss: Truss, variables: UserVariables) -> None:
        self.symbols = {id(variable): symbol for symbol, _, variable in variables}
        self.expander = PolynomialExpander(symbolic_ids=self.symbols)
        self.variables = self.expander.variables
        self.variables.update((id(variable), variable) for _, _, variable in variables)
        self.unreadable_rows: list[tuple[Any, ModelError]] = []
        self.inequalities: list[Inequality] = []
        for row in model.component_data_objects(pyo.Constraint, active=True):
            try:
                self.inequalities += self._read_row(row)
            except ModelError as error:
                self.unreadable_rows.append((row, error))
        self.inequalities += [bound for _, _, variable in variables for bound in _read_bounds(variable)]
        self._by_variable: dict[int, list[Inequality]] = defaultdict(list)
        for inequality in self.inequalities:
            for key in get_variable_ids(inequality.terms):
                self._by_variable[key].append(inequality)

        self.restrained_ids = {
            id(variable)
            for (r, axis, _), variable in variables.U.items()
            if axis in truss.nodes[truss.node_index[r]].fixed
        }
        self.zero_ids = {
            key for key in self.restrained_ids if self.compute_bounds(self.variables[key]) == (0, 0)
        }
        for inequality in {row for key in self.zero_ids for row in self._by_variable[key]}:
            old_ids = get_variable_ids(inequality.terms)
            inequality.terms = {m: c for m, c in inequality.terms.items() if self.zero_ids.isdisjoint(m)}
            for key in old_ids - get_variable_ids(inequality.terms):
                self._by_variable[key].remove(inequality)

    def find_containing(self, variable: Any) -> list[Inequality]:
        """Return the inequalities in which `variable` appears."""
        return self._by_variable.get(id(variable), [])

    def compute_digest(self, costs: Polynomial) -> bytes:
        """Return a hash of all that the match with the equations depends on. `costs` is the objective."""
        rows = [(id(row.source), row.is_equation, row.terms) for row in self.inequalities]
        binary_ids = [key for key, variable in self.variables.items() if is_binary(variable)]
        # Version 2 of the format does not depend on reference counts.
        return sha256(marshal.dumps((rows, costs, self.symbols, binary_ids), 2)).digest()

    def find_candidates(self, terms: Polynomial) -> list[Inequality]:
        """Return a short list that includes each inequality in which all variables of `terms` appear."""
        return min([self._by_variable.get(key, []) for key in get_variable_ids(terms)], key=len, default=[])

    def get_symbols(self, monomial: Monomial) -> tuple[str, ...]:
        """Return the sorted symbols of the variables in `monomial`, with "" for one that has none."""
        return tuple(sorted([self.symbols.get(key, "") for key in monomial]))

    def compute_bounds(self, variable: Any) -> tuple[float, float]:
        """Return the bounds of `variable`, including those from rows in which it is the only variable."""
        lower, upper = -math.inf, math.inf
        for terms in (inequality.terms for inequality in self.find_containing(variable)):
            if terms.keys() <= {(id(variable),), ()}:
                coefficient = terms[id(variable),]
                bound = -terms.get((), 0.0) / coefficient
                lower, upper = (lower, min(upper, bound)) if coefficient > 0 else (max(lower, bound), upper)
        return lower, upper

    def is_positive(self, variable: Any) -> bool:
        """Return whether the bounds exclude `variable` ≤ 0. For a binary, this means that it is 1."""
        return self.compute_bounds(variable)[0] > 0

    def _read_row(self, row: Any) -> list[Inequality]:
        is_equation = isinstance(row.expr, expr.EqualityExpression)
        inequalities = []
        for left, right in split_into_inequalities(row):
            expansion = self._expand_inequality(row, left, right)
            inequalities += [
                Inequality(row, t, self._drop_negligible_terms(t), is_equation) for t in expansion
            ]
            if is_equation and len(inequalities) == 1 and any(expansion[0]):
                # The other direction is the negative, and needs no expansion of its own.
                all_terms, terms = (scale_polynomial(t, -1) for t in (expansion[0], inequalities[0].terms))
                return [*inequalities, Inequality(row, all_terms, terms, is_equation)]
        return inequalities

    def _expand_inequality(self, row: Any, left: Any, right: Any) -> list[Polynomial]:
        """Return `left` ≤ `right` as one polynomial ≤ 0, or as two if it has an abs()."""
        try:
            terms = self.expander.expand_difference(row, left, right)
        except NonlinearError:
            if pair := self._expand_abs(row, left - right):
                return pair
            raise
        if not any(terms) and terms[()] > 0:
            # The row is a violated constant. Expand it again with its fixed variables as terms, so that it is
            # checked with a tolerance for their rounding error.
            expander = PolynomialExpander(symbolic_ids=set(map(id, expr.identify_variables(row.expr))))
            with suppress(NonlinearError):
                terms = expander.expand_difference(row, left, right)
                self.variables.update(expander.variables)
        return [terms]

    def _expand_abs(self, row: Any, body: Any) -> list[Polynomial]:
        """Return the pair v·y ≤ c and −v·y ≤ c if `body` ≤ 0 has the form |v|·y ≤ c, and otherwise []."""
        abs_nodes = [node for node in _walk_expression(body) if isinstance(node, expr.AbsExpression)]
        if len(abs_nodes) != 1:
            return []

        def substitute(replacement: Any) -> Polynomial:
            return self.expander.expand(row, expr.replace_expressions(body, {id(abs_nodes[0]): replacement}))

        # The pair is equivalent only if |v| is multiplied by nothing but nonnegative numbers, y and A.
        placeholder = pyo.Var()
        placeholder.construct()
        for monomial, coefficient in substitute(placeholder).items():
            # The placeholder has no symbol, so it sorts first.
            if id(placeholder) in monomial and (
                coefficient < 0 or not set(self.get_symbols(monomial)[1:]) <= {"y", "A"}
            ):
                return []
        return [substitute(abs_nodes[0].arg(0)), substitute(-abs_nodes[0].arg(0))]

    def _drop_negligible_terms(self, terms: Polynomial) -> Polynomial:
        """Return `terms` without zeros, and without the terms in N or U whose direction cosine is ≈ 0."""
        max_coefficients: dict[tuple[str, ...], float] = defaultdict(float)
        symbols = {monomial: self.get_symbols(monomial) for monomial in terms}
        for monomial, key in symbols.items():
            if "N" in key or "U" in key:
                max_coefficients[key] = max(max_coefficients[key], abs(terms[monomial]))
        return {m: c for m, c in terms.items() if abs(c) > _ZERO_COSINE * max_coefficients[symbols[m]]}


def get_variable_ids(terms: Polynomial) -> set[int]:
    """Return the `id` of each variable in `terms`."""
    return {key for monomial in terms for key in monomial}


def _read_bounds(variable: Any) -> Iterator[Inequality]:
    """Yield the bounds of `variable`, and its value as two more bounds if it is fixed."""
    if variable.fixed and variable.value is None:
        raise ModelError(f"'{variable.name}' is fixed, but has no value; write fix(value), or unfix it")
    value = variable.value if variable.fixed else None
    for sign, bound in ((-1.0, variable.lb), (1.0, variable.ub), (-1.0, value), (1.0, value)):
        if bound is not None:
            terms: Polynomial = {(id(variable),): sign, **({(): -sign * bound} if bound else {})}
            yield Inequality(variable, terms, terms, is_equation=False)


def _walk_expression(node: Any) -> Iterator[Any]:
    yield node
    for operand in getattr(node, "args", ()):
        yield from _walk_expression(operand)
