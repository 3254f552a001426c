"""An LP as a Pyomo model that is edited in place, so that a persistent solver receives only the changes."""

from collections.abc import Iterator
from math import isfinite
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression

from pyomo_truss.backends.protocols import LinearProgram, Rows
from pyomo_truss.mechanics.arrays import Floats


class _Row(NamedTuple):
    columns: tuple[int, ...]
    coefficients: tuple[float, ...]
    lower: float
    upper: float


class EditableModel:
    """Holds `model`, whose variable `v[j]` is column j of the LP that was last passed to `update`."""

    def __init__(self, column_count: int) -> None:
        self.model = model = pyo.ConcreteModel()
        model.v = pyo.Var(range(column_count))
        # Some interfaces reject a model with no row, or with no variable in its objective.
        model.zero = pyo.Var(bounds=(0, 1), initialize=0)
        model.anchor = pyo.Constraint(expr=model.zero == 0)
        model.objective = pyo.Objective(expr=model.zero)
        model.rows = pyo.ConstraintList()
        self._variables = list(model.v.values())
        self._bounds = np.full((2, column_count), np.nan)
        self._cost = np.zeros(column_count)
        self._constraints: dict[_Row, Any] = {}

    def update(self, program: LinearProgram, start: Floats | float = 0.0) -> None:
        """Make the model state `program`. A column that the solver does not return keeps `start`."""
        bounds = np.array([program.lower, program.upper])
        for column in np.flatnonzero((bounds != self._bounds).any(axis=0)):
            self._variables[column].bounds = bounds[:, column].tolist()
        self._bounds = bounds
        for variable, value in zip(self._variables, np.clip(start, *bounds).tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        if not np.array_equal(program.cost, self._cost):
            self._cost = program.cost.copy()
            body = self._create_expression(tuple(range(len(self._cost))), tuple(self._cost.tolist()))
            self.model.objective.set_value(body + self.model.zero)

        rows = dict.fromkeys(_iterate_rows(program.rows))
        for row in [row for row in self._constraints if row not in rows]:
            del self.model.rows[self._constraints.pop(row).index()]
        for row in [row for row in rows if row not in self._constraints]:
            body = self._create_expression(row.columns, row.coefficients)
            relation = body == row.lower if row.lower == row.upper else (row.lower, body, row.upper)
            self._constraints[row] = self.model.rows.add(relation)

    def _create_expression(self, columns: tuple[int, ...], coefficients: tuple[float, ...]) -> Any:
        terms = zip(columns, coefficients, strict=True)
        return LinearExpression([value * self._variables[j] for j, value in terms if value])


def _iterate_rows(rows: Rows) -> Iterator[_Row]:
    """Yield the rows that have a nonzero coefficient and a finite bound."""
    starts, columns, values = (
        a.tolist() for a in (rows.matrix.indptr, rows.matrix.indices, rows.matrix.data)
    )
    for index, (lower, upper) in enumerate(zip(rows.lower.tolist(), rows.upper.tolist(), strict=True)):
        entries = slice(starts[index], starts[index + 1])
        if any(values[entries]) and (isfinite(lower) or isfinite(upper)):
            yield _Row(tuple(columns[entries]), tuple(values[entries]), lower, upper)
