"""Read any continuous Pyomo model whose rows and objective are at most quadratic, for an NLP backend."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.gdp import Disjunction
from pyomo.repn import generate_standard_repn

from pyomo_truss.backends.protocols import BilinearProgram
from pyomo_truss.errors import ModelError
from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.model.compile.columns import ColumnMap, get_bounds
from pyomo_truss.model.compile.reader import get_objective
from pyomo_truss.model.compile.scaling import scale_rows
from pyomo_truss.solver.program import VariableBounds

_FEASIBILITY_TOLERANCE = 1e-9


@dataclass(frozen=True)
class QuadraticModel:
    """A model as a scaled minimisation. Each product of two variables has a column of its own.

    Attributes:
        start: The variables' current values, by column and scaled.
        scale: By column: the user's value is the program's value times this.
        columns: The column of each unfixed variable of the model.
    """

    program: BilinearProgram
    start: Floats
    scale: Floats
    columns: ComponentMap

    def to_user_units(self, point: Floats) -> ComponentMap:
        """Return the value of each of the model's variables at `point`."""
        values = (point * self.scale + 0.0).tolist()
        return ComponentMap((variable, values[column]) for variable, column in self.columns.items())


def extract_quadratic_terms(component: Any, expression: Any) -> Any:
    """Return Pyomo's standard representation of `expression`. Raise ModelError if it is not quadratic."""
    repn = generate_standard_repn(expression, quadratic=True)
    if repn.nonlinear_expr is not None:
        raise ModelError(f"'{component.name}' has more than sums and products of two variables")
    return repn


def read_quadratic_model(model: Any) -> QuadraticModel:
    """Read the active rows and objective. Raise ModelError for anything that a local solver would ignore."""
    discrete_types = (pyo.SOSConstraint, pyo.LogicalConstraint, Disjunction)
    for component in model.component_data_objects(discrete_types, active=True):
        raise ModelError(f"'{component.name}' is a discrete condition, which an NLP cannot have")

    columns = ColumnMap()
    objective = get_objective(model)
    objective_terms = columns.read_quadratic_terms(extract_quadratic_terms(objective, objective.expr))
    rows = columns.assemble_rows(
        [
            (columns.read_quadratic_terms(extract_quadratic_terms(row, row.body)), *get_bounds(row))
            for row in model.component_data_objects(pyo.Constraint, active=True)
        ]
    )
    # A satisfied row whose variables are all fixed would only make the Jacobian singular.
    is_violated = rows.compute_violations(np.zeros(len(columns))) > _FEASIBILITY_TOLERANCE
    rows = rows[(np.diff(rows.matrix.indptr) > 0) | is_violated]
    products = np.array(columns.products, np.intp).reshape(-1, 3)
    model_columns = ComponentMap(
        (columns.variables[column], column) for column in np.setdiff1d(range(len(columns)), products[:, 0])
    )
    if not model_columns:
        raise ModelError("the model has no free variable, so there is no NLP to solve")
    for variable in model_columns:
        if not variable.is_continuous():
            raise ModelError(
                f"'{variable.name}' is an integer variable, which an NLP cannot have; fix or relax it"
            )

    bounds = columns.assemble_bounds()
    start = np.clip([variable.value or 0.0 for variable in columns.variables], *bounds)
    scale = _estimate_magnitudes(model_columns, start, bounds)
    for values in (start, scale):
        values[products[:, 0]] = values[products[:, 1]] * values[products[:, 2]]
    rows = scale_rows(rows, scale, is_integer=np.zeros(len(columns), bool))
    cost = columns.assemble_cost(*objective_terms[:2]) * int(objective.sense) * scale
    program = BilinearProgram(
        cost / (np.abs(cost).max(initial=0) or 1), bounds[0] / scale, bounds[1] / scale, rows, products
    )
    return QuadraticModel(program, start / scale, scale, model_columns)


def _estimate_magnitudes(model_columns: ComponentMap, start: Floats, bounds: VariableBounds) -> Floats:
    """Return a scale factor for each column. All columns whose Vars have the same name share one factor.

    It is their largest |`start`|. If that is 0, it is their smallest nonzero |bound|, and at most 1.
    """
    columns_by_name = defaultdict(list)
    for variable, column in model_columns.items():
        columns_by_name[variable.parent_component().local_name].append(column)
    scale = np.ones(len(start))
    for columns in columns_by_name.values():
        magnitudes = np.abs(bounds[:, columns])
        scale[columns] = np.abs(start[columns]).max() or magnitudes[magnitudes > 0].min(initial=1.0)
    return scale
