"""Reject Pyomo's units. Pyomo evaluates every unit as 1, so `20 * units.cm**2` would be read as 20."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import pyomo.environ as pyo
from pyomo.common.numeric_types import native_types
from pyomo.core.base.units_container import PintUnitExtractionVisitor, _PyomoUnit
from pyomo.core.pyomoobject import PyomoObject

from pyomo_truss.errors import ModelError
from pyomo_truss.model.metadata import get_metadata

# `assert_units_consistent` raises TypeError for a function that is not in this table. The function
# `column_stress` of the column curves has the unit of its argument, as `floor` does.
_UNIT_FUNCTIONS = PintUnitExtractionVisitor.unary_function_method_map
_UNIT_FUNCTIONS["column_stress"] = _UNIT_FUNCTIONS["floor"]


def reject_units_on_assignment(param: Any) -> None:
    """Make `param[index] = value` raise ModelError if `value` has units, which Pyomo would discard at once.

    This sets an attribute of the instance, because `latex_printer` rejects a subclass of Param.
    """
    param._setitem_impl = partial(_set_param_value, param)


def _set_param_value(param: Any, index: Any, entry: Any, value: Any) -> Any:
    _check_expressions([(entry, value)], set())
    return type(param)._setitem_impl(param, index, entry, value)


def check_no_units(model: Any) -> None:
    """Raise ModelError if an active row or objective, a bound or a Param's value has Pyomo units.

    The expressions that `build_model` created have none, and are skipped.
    """
    _check_expressions(_iterate_expressions(model), set(map(id, get_metadata(model).built_expressions)))


def _iterate_expressions(model: Any) -> Iterator[tuple[Any, Any]]:
    """Yield (component, expression) for each value that the solver reads from `model`."""
    for component in model.component_data_objects((pyo.Constraint, pyo.Objective), active=True):
        yield component, component.expr
    for component in get_metadata(model).components.values():
        if component.ctype is pyo.Expression:  # The user may have reassigned it inside a built row.
            yield from ((entry, entry.expr) for entry in component.values())
    for variable in model.component_data_objects(pyo.Var, active=True):
        # The properties `lower` and `upper` build a new expression at each call.
        for bound in (variable._lb, variable._ub):
            if type(bound) not in native_types:
                yield variable, bound
    for param in model.component_objects(pyo.Param, active=True):
        if param.mutable:
            yield from (
                (param, p._value) for p in param.sparse_values() if type(p._value) not in native_types
            )


def _check_expressions(expressions: Iterable[tuple[Any, Any]], visited_ids: set[int]) -> None:
    """Raise ModelError if any (component, expression) has a unit. Nodes in `visited_ids` are skipped."""
    visited_nodes = []  # Keeps temporary nodes alive, so that their ids are not reused.
    for component, expression in expressions:
        stack = [expression]
        while stack:
            node = stack.pop()
            if type(node) in native_types or id(node) in visited_ids or not isinstance(node, PyomoObject):
                continue
            visited_ids.add(id(node))
            visited_nodes.append(node)
            if node.is_expression_type():
                stack.extend(node.args)
            elif (unit := _get_unit(node)) is not None and str(unit) != "dimensionless":
                source = "" if unit is node else f" through '{node.name}'"
                raise ModelError(
                    f"'{component.name}' has the Pyomo unit {unit}{source}, which would be read as 1; "
                    "use plain numbers in the truss's units, such as "
                    "pyo.value(units.convert(20 * units.cm**2, to_units=units.m**2))"
                )


def _get_unit(leaf: Any) -> Any:
    if isinstance(leaf, _PyomoUnit):
        return leaf
    if not (leaf.is_variable_type() or leaf.is_parameter_type()) or leaf.parent_component() is None:
        return None  # The compiler reports a variable whose component has been freed.
    return leaf.get_units()
