"""Number Pyomo variables as columns, and convert constraints to matrix rows over them."""

import math
from collections.abc import Iterable
from itertools import chain
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.expression import ExpressionData
from pyomo.core.base.param import ParamData
from pyomo.core.expr import InequalityExpression, identify_variables, is_fixed
from scipy import sparse

from pyomo_truss.backends.protocols import Rows
from pyomo_truss.errors import ModelError
from pyomo_truss.mechanics.arrays import Floats, Indices
from pyomo_truss.model.metadata import get_metadata
from pyomo_truss.model.polynomial import LinearTerms, check_finite, extract_linear_terms
from pyomo_truss.solver.program import VariableBounds

ColumnTerms = tuple[list[int], list[float], float]  # columns, coefficients, constant
BoundedTerms = tuple[ColumnTerms, float, float]  # a row's body, lower bound and upper bound


class ColumnMap:
    """Assigns each variable the next column when it is first added.

    Attributes:
        variables: The variable of each column.
        products: A triple of columns (v, a, b) for each product v = a·b.
    """

    def __init__(self) -> None:
        self.variables: list[Any] = []
        self.products: list[tuple[int, int, int]] = []
        self._columns: dict[int, int] = {}  # by the variable's `id`
        self._product_columns: dict[tuple[int, int], int] = {}  # by the columns of the factors
        self._negated_terms: dict[int, ColumnTerms | None] = {}  # by the `id` of a named expression

    def __len__(self) -> int:
        return len(self.variables)

    def __contains__(self, variable: Any) -> bool:
        return id(variable) in self._columns

    def add_variable(self, variable: Any) -> int:
        """Return the column of `variable`, which is a new one if it has none yet."""
        column = self._columns.setdefault(id(variable), len(self.variables))
        if column == len(self.variables):
            self.variables.append(variable)
        return column

    def add_variables(self, variables: Iterable[Any]) -> Indices:
        return np.array([self.add_variable(variable) for variable in variables], np.intp)

    def add_auxiliary_variable(self, **keywords: Any) -> int:
        """Return the column of a new variable that is in no model. `keywords` are those of `pyo.Var`."""
        variable = pyo.Var(**keywords)
        variable.construct()
        return self.add_variable(variable)

    def add_cancelled_variables(self, model: Any, expressions: Iterable[Any]) -> None:
        """Add the variables of `expressions` whose coefficients are all 0. A solution must set them too."""
        variables = model.component_data_objects(pyo.Var, active=True)
        if any(variable not in self and not variable.fixed for variable in variables):
            cache: dict[Any, Any] = {}  # Many rows share a named expression.
            for expression in expressions:
                self.add_variables(
                    identify_variables(expression, include_fixed=False, named_expression_cache=cache)
                )

    def read_terms(self, component: Any, expression: Any) -> ColumnTerms:
        """Return the terms of a linear `expression`. An error names `component`."""
        variables, coefficients, constant = extract_linear_terms(component, expression)
        if not variables:
            variables, coefficients, constant = _extract_fixed_terms(component, expression, constant)
        check_finite(component, sum(coefficients) + constant)
        for variable in variables:
            if variable not in self:
                check_owner(component, variable)
        return [self.add_variable(variable) for variable in variables], list(coefficients), constant

    def read_quadratic_terms(self, repn: Any) -> ColumnTerms:
        """Return the terms of Pyomo's standard representation, with an auxiliary column for each product."""
        columns = self.add_variables(repn.linear_vars).tolist()
        for left, right in repn.quadratic_vars:
            factors = self.add_variable(left), self.add_variable(right)
            if factors not in self._product_columns:
                self._product_columns[factors] = self.add_auxiliary_variable()
                self.products.append((self._product_columns[factors], *factors))
            columns.append(self._product_columns[factors])
        return columns, [*repn.linear_coefs, *repn.quadratic_coefs], repn.constant

    def read_rows(self, rows: Iterable[Any]) -> list[BoundedTerms]:
        """Return the body and the bounds of each linear row."""
        return [
            self._read_shared_row(row) or (self.read_terms(row, row.body), *get_bounds(row)) for row in rows
        ]

    def _read_shared_row(self, row: Any) -> BoundedTerms | None:
        """Read a row `left <= named Expression`, with the Expression's terms cached. Else return None."""
        if not isinstance(row.expr, InequalityExpression):
            return None
        left, named = row.expr.args
        if not isinstance(named, ExpressionData) or is_fixed(left):
            return None
        if id(named) not in self._negated_terms:
            columns, coefficients, constant = self.read_terms(row, named)
            is_unfixed = columns and not any(self.variables[column].fixed for column in columns)
            negated = columns, [-coefficient for coefficient in coefficients], -constant
            self._negated_terms[id(named)] = negated if is_unfixed else None
        columns, coefficients, constant = self.read_terms(row, left)
        if (shared := self._negated_terms[id(named)]) is None or not set(columns).isdisjoint(shared[0]):
            return None
        return (columns + shared[0], coefficients + shared[1], constant + shared[2]), -math.inf, 0.0

    def assemble_cost(self, columns: list[int], coefficients: list[float], constant: float = 0.0) -> Floats:
        """Return the cost of each column. A nonzero `constant` is the cost of a new column, fixed at 1."""
        if constant:
            one = self.add_auxiliary_variable(
                bounds=(1, 1), domain=pyo.Integers, name="the objective's constant"
            )
            return self.assemble_cost([*columns, one], [*coefficients, constant])
        return np.bincount(np.array(columns, np.intp), coefficients, len(self)).astype(float)

    def assemble_rows(self, rows: list[BoundedTerms]) -> Rows:
        """Return the output of `read_rows` as a matrix. Call this once every variable has its column."""
        starts = np.cumsum([0, *(len(terms[0]) for terms, _, _ in rows)])
        columns = np.fromiter(chain.from_iterable(terms[0] for terms, _, _ in rows), np.intp, starts[-1])
        values = np.fromiter(chain.from_iterable(terms[1] for terms, _, _ in rows), float, starts[-1])
        matrix = sparse.csr_array((values, columns, starts), shape=(len(rows), len(self)))
        matrix.eliminate_zeros()
        bounds = np.array([(lower - terms[2], upper - terms[2]) for terms, lower, upper in rows], float)
        return Rows(matrix, *bounds.reshape(-1, 2).T)

    def assemble_bounds(self) -> VariableBounds:
        """Return the lower and upper bounds, of shape (2, column). Both are a fixed variable's value."""
        return np.array([_read_column_bounds(variable) for variable in self.variables], float).T.copy()


def _extract_fixed_terms(component: Any, expression: Any, value: float) -> LinearTerms:
    """Return the terms of `expression` in its fixed variables, or the constant `value` if it is nonlinear.

    A row with terms is checked with a feasibility tolerance, and a constant row is checked exactly.
    """
    fixed = [variable for variable in identify_variables(expression, include_fixed=True) if variable.fixed]
    try:
        for variable in fixed:
            variable.fixed = False
        return extract_linear_terms(component, expression)
    except ModelError:
        return (), (), value
    finally:
        for variable in fixed:
            variable.fixed = True


def get_bounds(component: Any) -> tuple[float, float]:
    """Return the bounds of a row, or the explicit bounds of a variable, infinite where it has none."""
    try:
        lower, upper = _replace_missing_bounds(
            *(get_explicit_bounds(component) if component.ctype is pyo.Var else (component.lb, component.ub))
        )
    except ValueError as error:
        raise ModelError(
            f"'{component.name}' has a bound that cannot be evaluated; give its Params values, or "
            f"write it as two rows if the bound has a variable: {error}"
        ) from error
    if math.isnan(lower) or math.isnan(upper):
        raise ModelError(f"'{component.name}' has a bound that is not a number; use None for no bound")
    return lower, upper


def get_current_bounds(variable: Any) -> tuple[float, float]:
    """Return the value of a fixed `variable` twice, or else its bounds, infinite where it has none."""
    if variable.fixed and variable.value is not None:
        return variable.value, variable.value
    return _replace_missing_bounds(*variable.bounds)


def _replace_missing_bounds(lower: float | None, upper: float | None) -> tuple[float, float]:
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def _read_column_bounds(variable: Any) -> tuple[float, float]:
    if not (variable.is_continuous() or variable.is_integer()):
        raise ModelError(
            f"'{variable.name}' must be continuous or integer, and its domain is neither; "
            "choose among its values with one binary for each"
        )
    lower, upper = get_bounds(variable)
    if not variable.fixed:
        return lower, upper
    if (value := variable.value) is None or not math.isfinite(value):
        raise ModelError(f"'{variable.name}' is fixed at {value}; fix it at a finite number, or unfix it")
    tolerance = 1e-9 * abs(value)  # A value from another solver may exceed its bounds by a rounding error.
    if lower - tolerance <= value <= upper + tolerance:
        return value, value
    return max(lower, value), min(upper, value)


def get_explicit_bounds(variable: Any) -> tuple[float | None, float | None]:
    """Return the bounds of `variable`, without the upper bound on A that only repeats (13)."""
    lower, upper = variable.bounds
    if upper is not None and isinstance(param := variable.upper, ParamData):
        model = param.parent_block()
        is_max_area = param.parent_component() is get_metadata(model).components.get("max_area")
        if is_max_area and variable is model.A[param.index()]:
            return lower, None
    return lower, upper


def is_in_model(model: Any, variable: Any) -> bool:
    """Return whether `variable` is in `model`. Pyomo's `model()` alone fails if its model has been freed."""
    return variable.parent_component() is not None and variable.model() is model


def check_owner(component: Any, variable: Any) -> None:
    """Raise ModelError unless `variable` is in the model of `component`."""
    if not is_in_model(component.model(), variable):
        raise ModelError(
            f"'{component.name}' uses '{variable.name}', which was deleted or is of another model; "
            "write it again with this model's variables"
        )
