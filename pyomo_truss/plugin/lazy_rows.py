"""Call the function of option `lazy_constraints` on one design, and validate the rows that it returns."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from math import inf
from reprlib import repr as abbreviate
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.expr import identify_variables
from pyomo.core.expr.relational_expr import RelationalExpression
from pyomo.repn import generate_standard_repn

from pyomo_truss.errors import ModelError
from pyomo_truss.model.polynomial import split_into_inequalities
from pyomo_truss.plugin.model_guard import ModelGuard

_ARITHMETIC_ERROR = 1e-12  # relative to the sum of the magnitudes of a row's terms
_MAX_ROW_TEXT_LENGTH = 200


class LazySeparator:
    """Asks `function` for the rows that a design of `model` violates.

    Attributes:
        rows: The distinct rows that it has returned so far, as Pyomo expressions.
    """

    def __init__(self, function: Callable[[Any], Any], model: Any, guard: ModelGuard) -> None:
        self.rows: list[Any] = []
        self._function = function
        self._model = model
        self._guard = guard
        self._known_inequalities: set[Any] = set()

    def separate(self, values: ComponentMap) -> bool:
        """Return whether the design with `values` is rejected, in which case `rows` has grown.

        Raises ModelError unless it violates a new row, since the search would find the same design again.
        """
        with _load_temporarily(self._model, values):
            output = self._function(self._model)
            if output is None:
                rows = []
            elif isinstance(output, Iterable) and not isinstance(output, str | pyo.Component):
                rows = list(output)  # A generator reads the variables only now.
            else:
                rows = [output]
            self._guard.check_entries()
            is_cut_off = [self._add_row(row) for row in rows]
        if rows and not any(is_cut_off):
            raise _create_error(
                rows[0],
                "which the design does not violate beyond the solver's tolerance, so the search would find "
                "that design again; return only violated constraints, and test for a violation with a "
                "tolerance, such as 1e-5 of the limit",
            )
        return bool(rows)

    def _add_row(self, row: Any) -> bool:
        """Validate and store `row`. Return whether it is new, and violated by the loaded values."""
        if not isinstance(row, RelationalExpression):
            raise _create_error(
                row,
                "but must return constraint expressions in the model's variables, such as "
                "model.y[1] + model.y[2] <= 1, to reject the design, or None to accept it",
            )
        for variable in identify_variables(row):
            if variable.model() is not self._model:
                raise _create_error(row, f"whose variable '{variable.name}' is not in the model being solved")
        try:
            (constraint := pyo.Constraint(expr=row)).construct()
        except ValueError:
            raise _create_error(row, "but a constraint must use <=, >= or ==") from None
        excesses = dict(
            _evaluate_inequality(row, left - right) for left, right in split_into_inequalities(constraint)
        )
        new_inequalities = excesses.keys() - self._known_inequalities
        if new_inequalities:
            self._known_inequalities |= new_inequalities
            self.rows.append(row)
        return any(excesses[inequality] > 0 for inequality in new_inequalities)


def _evaluate_inequality(row: Any, body: Any) -> tuple[Any, float]:
    """Return a key for the content of the inequality `body` ≤ 0 of `row`, and its violation."""
    linear = generate_standard_repn(body, quadratic=False)
    if not linear.is_linear():
        raise _create_error(row, "which is not linear")
    pairs = list(zip(linear.linear_vars, linear.linear_coefs, strict=True))
    terms = [linear.constant, *(coefficient * variable.value for variable, coefficient in pairs)]
    key = linear.constant, frozenset((id(variable), coefficient) for variable, coefficient in pairs)
    return key, sum(terms) - _ARITHMETIC_ERROR * sum(map(abs, terms))


def _create_error(row: Any, reason: str) -> ModelError:
    text = str(row) if isinstance(row, RelationalExpression | pyo.NumericValue) else abbreviate(row)
    if len(text) > _MAX_ROW_TEXT_LENGTH:
        text = f"{text[:_MAX_ROW_TEXT_LENGTH]}..."
    return ModelError(f"option lazy_constraints: the function returned {text}, {reason}")


@contextmanager
def _load_temporarily(model: Any, values: ComponentMap) -> Iterator[None]:
    """Load `values` into the unfixed variables of `model`, and restore the old values on exit."""
    variables = (variable for variable in model.component_data_objects(pyo.Var) if not variable.fixed)
    old_states = [(variable, variable.value, variable.stale) for variable in variables]
    try:
        for variable, _, _ in old_states:
            value = values[variable] if variable in values else _get_unused_value(variable)
            variable.set_value(value, skip_validation=True)
        yield
    finally:
        for variable, value, is_stale in old_states:
            variable.set_value(value, skip_validation=True)
            variable.stale = is_stale


def _get_unused_value(variable: Any) -> float:
    """Return a value within the bounds of a `variable` that is in no row yet: its current one, or 0."""
    lower, upper = variable.bounds
    return min(max(variable.value or 0, -inf if lower is None else lower), inf if upper is None else upper)
