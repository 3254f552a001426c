"""Rewrite products with a binary, and SOS constraints, as linear rows with the same feasible set."""

import math
from functools import cached_property
from typing import Any

import pyomo.environ as pyo

from pyomo_truss.errors import ModelError
from pyomo_truss.model.compile.columns import check_owner, get_bounds
from pyomo_truss.model.compile.implied_bounds import ImpliedBounds
from pyomo_truss.model.compile.reader import get_owner_id, read_model
from pyomo_truss.model.components import add_unique_component
from pyomo_truss.model.handler_guard import get_sos_constraints
from pyomo_truss.model.polynomial import (
    NonlinearError,
    PolynomialExpander,
    create_nonlinear_error,
    extract_linear_terms,
    is_binary,
)


def linearise(model: Any) -> None:
    """Rewrite `model` in place, at the current values of its Params, bounds and fixed variables."""
    sos_constraints = get_sos_constraints(model)
    for sos in sos_constraints:
        sos.deactivate()
    data = read_model(model)
    nonlinear_rows = [row for row in data.linear_rows if not _is_linear(row, row.body)]
    has_linear_objective = _is_linear(data.objective, data.objective.expr)
    if has_linear_objective and not (sos_constraints or nonlinear_rows):
        return
    lineariser = Lineariser(model, data.linear_rows)
    for sos in sos_constraints:
        lineariser.linearise_sos(sos)
    # The implied bounds are derived from the original rows, so no row changes until all bodies are computed.
    bodies = [lineariser.linearise_expression(row, row.body) for row in nonlinear_rows]
    if not has_linear_objective:
        data.objective.set_value(lineariser.linearise_expression(data.objective, data.objective.expr))
    for row, body in zip(nonlinear_rows, bodies, strict=True):
        lower, upper = get_bounds(row)
        row.set_value((body, upper) if row.equality else (lower, body, upper))


def _is_linear(component: Any, expression: Any) -> bool:
    try:
        extract_linear_terms(component, expression)
    except NonlinearError:
        return False
    return True


class Lineariser:
    """Adds auxiliary variables and rows to a model, in the block `linearised`.

    Each auxiliary variable is indexed by a string such as "A[1]*y[2]", so that its name is reproducible.
    """

    def __init__(self, model: Any, rows: list[Any]) -> None:
        self._model = model
        self._original_rows = rows
        self._expander = PolynomialExpander()
        self._block = add_unique_component(model, "linearised", pyo.Block())
        self._block.value = pyo.Var(pyo.Any, dense=False)
        self._block.rows = pyo.ConstraintList()

    def linearise_expression(self, component: Any, expression: Any) -> Any:
        """Return a linear equivalent of `expression`. An error names `component`."""
        total: Any = 0
        for monomial, coefficient in self._expander.expand(component, expression).items():
            factors = sorted((self._expander.variables[key] for key in monomial), key=lambda v: v.name)
            for variable in factors:
                check_owner(component, variable)
            # A variable that cancels stays in the expression, so that a solution gives it a value.
            total += coefficient * (
                self._linearise_product(component, factors) if coefficient else sum(factors)
            )
        return total

    def linearise_sos(self, sos: Any) -> None:
        """Add a binary for each window of `sos.level` adjacent variables. Only one window may be nonzero."""
        items = sorted(sos.get_items(), key=lambda item: item[1])
        if sos.level > 1 and len({weight for _, weight in items}) < len(items):
            raise ModelError(f"'{sos.name}' has equal weights, so its order is ambiguous; make them distinct")
        window_count = len(items) - sos.level + 1 if len(items) > sos.level else 0
        windows = [self._add_variable(f"{sos.name} from {n + 1}", pyo.Binary) for n in range(window_count)]
        if windows:
            self._block.rows.add(sum(windows) == 1)
        for index, (variable, _) in enumerate(items):
            check_owner(sos, variable)
            # This empty row makes a solution set the variable, even if no other row uses it.
            self._block.rows.add((None, 0 * variable, 0))
            if windows:
                is_in_window = sum(windows[max(index - sos.level + 1, 0) : index + 1])
                self.add_big_m_rows(is_in_window, variable, self._get_finite_bounds(sos, variable))

    def add_big_m_rows(self, indicator: Any, expression: Any, bounds: tuple[float, float]) -> None:
        """Force `expression`, which lies within `bounds`, to 0 where the binary `indicator` is 0."""
        self._block.rows.add(expression >= bounds[0] * indicator)
        self._block.rows.add(expression <= bounds[1] * indicator)

    def _linearise_product(self, component: Any, factors: list[Any]) -> Any:
        non_binaries = [variable for variable in factors if not is_binary(variable)]
        if len(non_binaries) > 1:
            raise create_nonlinear_error(
                component, f"it multiplies '{non_binaries[0].name}' by '{non_binaries[1].name}'"
            )
        if not non_binaries:
            return self._linearise_binary_product(factors)
        (variable,) = non_binaries
        own_binary = self._get_existence_binary(variable)
        binaries = [factor for factor in factors if factor is not variable and factor is not own_binary]
        if not binaries:
            return variable
        if (name := "*".join(factor.name for factor in (variable, *binaries))) not in self._block.value:
            indicator = self._linearise_binary_product(binaries)
            bounds = self._get_finite_bounds(component, variable)
            product = self._add_variable(name, pyo.Reals)
            product.bounds = min(bounds[0], 0), max(bounds[1], 0)
            self.add_big_m_rows(indicator, product, bounds)
            self.add_big_m_rows(1 - indicator, variable - product, bounds)
        return self._block.value[name]

    def _get_existence_binary(self, variable: Any) -> Any:
        """Return y[i] if `variable` is A[i] or N[i, k], for which a factor y[i] is redundant. Else None."""
        is_area_or_force = any(variable.parent_component() is var for var in (self._model.A, self._model.N))
        return self._model.y[get_owner_id(variable.index())] if is_area_or_force else None

    def _linearise_binary_product(self, binaries: list[Any]) -> Any:
        if len(binaries) < 2:
            return math.prod(binaries)
        if (name := "*".join(binary.name for binary in binaries)) not in self._block.value:
            product = self._add_variable(name, pyo.Binary)
            for binary in binaries:
                self._block.rows.add(product <= binary)
            self._block.rows.add(product >= sum(binaries) - (len(binaries) - 1))
        return self._block.value[name]

    def _add_variable(self, name: str, domain: Any) -> Any:
        self._block.value[name].domain = domain
        return self._block.value[name]

    def _get_finite_bounds(self, component: Any, variable: Any) -> tuple[float, float]:
        if all(map(math.isfinite, bounds := self._implied_bounds.get_bounds(variable))):
            return bounds
        advice = ", even in an absent member, or limit the force N by a multiple of the area A instead"
        raise ModelError(
            f"'{component.name}' can be made linear only if '{variable.name}' is bounded on both sides; "
            f"give it valid bounds{advice if variable.parent_component() is self._model.sigma else ''}"
        )

    @cached_property
    def _implied_bounds(self) -> ImpliedBounds:
        return ImpliedBounds(self._model, self._original_rows)
