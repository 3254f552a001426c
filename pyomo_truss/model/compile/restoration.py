"""Undo the edits of Pyomo's preprocessing tools, wherever that leaves the feasible set unchanged.

The solver enforces the rows that `build_model` created, so it accepts an edited row only if the original is
equivalent at the current Params, bounds and fixed values. `read_model` rejects every edit that remains.
"""

from collections.abc import Iterator
from contextlib import suppress
from math import inf
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.contrib.fbbt.fbbt import fbbt
from pyomo.util.vars_from_expressions import get_vars_from_components

from pyomo_truss.errors import ModelError
from pyomo_truss.model.compile.columns import get_bounds, get_current_bounds
from pyomo_truss.model.compile.reader import (
    EditedModelError,
    ModelData,
    get_aggregates,
    get_built_entries,
    get_rule_components,
    get_rule_variables,
    is_enforced,
    is_missing_row_an_error,
    read_model,
)
from pyomo_truss.model.compile.row_content import has_same_content, is_implied_by_bounds
from pyomo_truss.model.handler_guard import get_sos_constraints
from pyomo_truss.model.metadata import get_metadata
from pyomo_truss.model.rules import RULES
from pyomo_truss.model.rules.record import Rule

_BOUND_TOLERANCE = 1e-9  # Relative. Two orders of bound propagation differ by rounding errors.
_MAX_FBBT_ROUNDS = 50  # More than the tools' default of 10, so that the bounds are at least as tight.


def restore_and_read_model(model: Any) -> ModelData:
    """Return `read_model(model)`, after `restore_model` if `model` has been edited."""
    with suppress(EditedModelError):
        return read_model(model)
    restore_model(model)
    return read_model(model)


def restore_model(model: Any) -> None:
    """Restore in place each rewritten row, deactivated row and restricted variable that is equivalent."""
    replacements = _link_aggregated_variables(model)
    handler_rules = [
        rule
        for rule in RULES
        if rule.handler and any(is_enforced(model, row) for row in _iterate_rule_rows(model, rule))
    ]
    handler_row_ids = {id(row) for rule in handler_rules for row in _iterate_rule_rows(model, rule)}
    for name, originals in get_metadata(model).protected_rows.items():
        for index, row in get_built_entries(model, name).items():
            if (original := originals.get(index)) is None:
                continue
            if is_enforced(model, row):
                if row.expr is not original and has_same_content(row, original, replacements):
                    row.set_value(original)
                continue
            is_required = id(row) in handler_row_ids or is_missing_row_an_error(model, name, index)
            if is_required and is_implied_by_bounds(row, original):
                row.set_value(original)
                row.activate()
    for rule in handler_rules:
        _remove_implied_bounds(model, rule)


def _iterate_rule_rows(model: Any, rule: Rule) -> Iterator[Any]:
    for name in get_rule_components(model, rule, pyo.Constraint):
        yield from get_built_entries(model, name).values()


def _remove_implied_bounds(model: Any, rule: Rule) -> None:
    """Free the variables of the block of `rule`, if the block's rows imply their bounds and fixed values."""
    ranges = [(variable, get_current_bounds(variable)) for variable in get_rule_variables(model, rule)]
    if all(bounds == (-inf, inf) for _, bounds in ranges):
        return
    states = [(v, v.fixed, v.lower, v.upper) for v in model.component_data_objects(pyo.Var)]
    _free_variables(model, rule)
    with suppress(InfeasibleConstraintException):  # The bounds that were derived until then are valid.
        fbbt(model.component(rule.component), max_iter=_MAX_FBBT_ROUNDS, improvement_tol=0)
    is_implied = all(
        lower - _BOUND_TOLERANCE * abs(lower) <= get_current_bounds(variable)[0]
        and get_current_bounds(variable)[1] <= upper + _BOUND_TOLERANCE * abs(upper)
        for variable, (lower, upper) in ranges
    )
    for variable, is_fixed, lower, upper in states:
        variable.fixed = is_fixed
        variable.bounds = lower, upper
    if is_implied:
        _free_variables(model, rule)


def _free_variables(model: Any, rule: Rule) -> None:
    for variable in get_rule_variables(model, rule):
        variable.unfix()
        variable.bounds = None, None


def _link_aggregated_variables(model: Any) -> dict[int, Any]:
    """Equate each variable that `contrib.aggregate_vars` replaced to its aggregate, by a new row.

    Return the aggregates by the `id` of the replaced variables. The rows leave the feasible set unchanged
    only if nothing else restricts a replaced variable, so this raises ModelError otherwise.
    """
    if not (aggregates := get_aggregates(model)):
        return {}
    used_ids = set(map(id, get_vars_from_components(model, (pyo.Constraint, pyo.Objective), active=True)))
    used_ids.update(id(variable) for sos in get_sos_constraints(model) for variable in sos.get_variables())
    rules = {id(v): rule for rule in RULES if rule.handler for v in get_rule_variables(model, rule)}
    for variable, aggregate in aggregates:
        prefix = f"contrib.aggregate_vars has replaced '{variable.name}' by '{aggregate.name}'"
        if id(variable) in rules:
            raise ModelError(f"{prefix}, but {rules[id(variable)]} needs it free; omit that transformation")
        if id(variable) in used_ids or not _contains_range(variable, aggregate):
            raise ModelError(
                f"{prefix}, but a row, the objective, a bound or a fixed value now applies to the former "
                "alone; make the change before that transformation"
            )
    block = model._var_aggregator_info
    block.var_to_z = ComponentMap()
    block.links = pyo.ConstraintList()
    for variable, aggregate in aggregates:
        block.links.add(variable == aggregate)
    return {id(variable): aggregate for variable, aggregate in aggregates}


def _contains_range(variable: Any, aggregate: Any) -> bool:
    """Return whether `variable` can take every value that `aggregate` can."""
    if variable.fixed:
        return aggregate.fixed and aggregate.value == variable.value
    lower, upper = get_bounds(variable)
    aggregate_lower, aggregate_upper = get_current_bounds(aggregate)
    has_domain = variable.is_continuous() or aggregate.is_integer()
    return has_domain and lower <= aggregate_lower and aggregate_upper <= upper
