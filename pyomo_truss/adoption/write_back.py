"""Express a transformed proxy model in the variables of its adopted model."""

from typing import Any

import pyomo.environ as pyo

from pyomo_truss.model.compile.compiler import ProxyModel
from pyomo_truss.model.compile.reader import get_objective
from pyomo_truss.model.components import add_unique_component
from pyomo_truss.model.handler_guard import get_sos_constraints
from pyomo_truss.model.polynomial import PolynomialExpander, to_row_body


def write_back(proxy: ProxyModel, model: Any) -> None:
    """Replace the rows of `model` with those of `proxy`, in a new block `transformed`.

    The user's variables take the proxy's domains, bounds and values, and the user's objective takes the
    proxy's expression.
    """
    # If the proxy has no SOS constraint left, the transformation has rewritten them as rows.
    replaced_sos = [] if get_sos_constraints(proxy.model) else get_sos_constraints(model)
    for component in (*model.component_data_objects(pyo.Constraint, active=True), *replaced_sos):
        component.deactivate()
    block = add_unique_component(model, "transformed", pyo.Block())
    variables = _write_variables(proxy, block)
    expander = PolynomialExpander(symbolic_ids=variables)

    for constraint in proxy.model.component_objects(pyo.Constraint, active=True):
        block.add_component(constraint.name, copy := pyo.Constraint(pyo.Any, doc=constraint.doc))
        for row in (row for row in constraint.values() if row.active):
            body = to_row_body(expander.expand(row, row.body), variables)
            copy[_get_index(row)] = (body, row.ub) if row.equality else (row.lb, body, row.ub)
    objective = get_objective(proxy.model)
    get_objective(model).set_value(to_row_body(expander.expand(objective, objective.expr), variables))
    get_objective(model).sense = objective.sense


def _write_variables(proxy: ProxyModel, block: Any) -> dict[int, Any]:
    """Update the user's variables, add any others to `block`, and return them by the `id` of the proxy's."""
    variables = {}
    for variable in proxy.model.component_data_objects(pyo.Var):
        if (target := proxy.get_user_variable(variable)) is None:
            if block.component(name := variable.parent_component().name) is None:
                block.add_component(name, pyo.Var(pyo.Any, dense=False))
            target = block.component(name)[_get_index(variable)]
        target.domain = variable.domain
        target.bounds = variable.bounds
        target.set_value(variable.value, skip_validation=True)
        target.fixed = variable.fixed
        variables[id(variable)] = target
    return variables


def _get_index(entry: Any) -> Any:
    """Return the index of `entry` in its component, or 0 for a scalar."""
    return 0 if entry.index() is None else entry.index()
