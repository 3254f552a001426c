"""Read a transformed clone of a model as an LP or an NLP, in the compiled problem's columns and scale."""

from math import inf, isclose
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet

from pyomo_truss.backends.protocols import BilinearProgram, LinearProgram, Rows
from pyomo_truss.errors import ModelError
from pyomo_truss.mechanics.arrays import Floats, Indices
from pyomo_truss.model.compile.columns import BoundedTerms, ColumnMap, ColumnTerms, get_bounds
from pyomo_truss.model.compile.compiler import CompiledModel, move_singleton_rows_to_bounds
from pyomo_truss.model.compile.quadratic import extract_quadratic_terms
from pyomo_truss.model.compile.scaling import scale_rows, scale_user_columns
from pyomo_truss.model.metadata import get_metadata
from pyomo_truss.solver.program.rows import create_rows

_ZERO_TOLERANCE = 1e-12  # A smaller direction cosine, or fraction of the largest load, is a rounding error.


class ModelClone:
    """A clone of a compiled model. Transform its `model`, and then call `to_lp` or `to_nlp` once.

    Attributes:
        variables_by_column: The clone's variable for each column of the compiled problem that has one.
            Variables that a transformation adds get further columns.
    """

    def __init__(self, compiled: CompiledModel) -> None:
        self._compiled = compiled
        copies: dict[int, Any] = {}
        self.model = compiled.model.clone(copies)
        self.variables_by_column = {
            column: copies[id(variable)]
            for column, variable in enumerate(compiled.variables)
            if id(variable) in copies
        }
        self._variables = [copies.get(id(variable), variable) for variable in compiled.variables]
        self._variable_states = [(v, v.value, v.fixed) for v in self.model.component_data_objects(pyo.Var)]
        self._active_rows = list(self.model.component_data_objects(pyo.Constraint, active=True))
        metadata = get_metadata(self.model)
        self._removed_members = list(metadata.removed_members)
        self._redundant_rows = list(metadata.redundant_rows)
        self._reset_columns()

    def restore(self) -> None:
        """Undo `truss.fix_topology`, which only sets and fixes variables and deactivates rows."""
        for variable, value, is_fixed in self._variable_states:
            variable.set_value(value, skip_validation=True)
            variable.fixed = is_fixed
        for row in self._active_rows:
            if not row.active:
                row.activate()
        metadata = get_metadata(self.model)
        metadata.removed_members = set(self._removed_members)
        metadata.redundant_rows = ComponentSet(self._redundant_rows)
        self._reset_columns()

    def to_lp(self) -> LinearProgram:
        """Return the LP. A variable that is still integer is treated as continuous."""
        rows = list(self.model.component_data_objects(pyo.Constraint, active=True))
        objective = self._get_objective()
        row_terms = self._columns.read_rows(rows)
        return self._assemble_lp(rows, row_terms, self._columns.read_terms(objective, objective.expr))[0]

    def to_nlp(self) -> tuple[BilinearProgram, Indices, Floats]:
        """Return the NLP, the columns that are its variables, and a starting value for every column."""
        columns = self._columns
        row_terms = {}
        for row in self.model.component_data_objects(pyo.Constraint, active=True):
            repn = extract_quadratic_terms(row, row.body)
            if product := self._match_product(row, repn):
                columns.products.append(product)
            elif not repn.is_constant():
                row_terms[row] = columns.read_quadratic_terms(repn), *get_bounds(row)
        objective = self._get_objective()
        objective_terms = columns.read_quadratic_terms(extract_quadratic_terms(objective, objective.expr))
        lp, scale = self._assemble_lp(list(row_terms), list(row_terms.values()), objective_terms)

        bounds = np.array([lp.lower, lp.upper])
        products = np.array(columns.products, np.intp).reshape(-1, 3)
        rows = move_singleton_rows_to_bounds(lp.rows, bounds, is_integer=np.zeros(len(scale), bool))
        values = np.nan_to_num(np.array([variable.value for variable in columns.variables], float)) / scale
        values[products[:, 0]] = values[products[:, 1]] * values[products[:, 2]]
        values = np.clip(values, *bounds)
        used_columns = np.union1d(np.r_[rows.matrix.indices, np.flatnonzero(lp.cost)], products)
        # Equal bounds become an equation, which every NLP solver supports.
        fixed_columns = used_columns[bounds[0, used_columns] >= bounds[1, used_columns]]
        rows = Rows.stack(
            [
                rows,
                create_rows(len(scale), [(fixed_columns, 1.0)], values[fixed_columns], values[fixed_columns]),
            ]
        )
        bounds[:, fixed_columns] = [[-inf], [inf]]
        nlp = BilinearProgram(
            lp.cost[used_columns] / max(np.abs(lp.cost).max() / 1e3, 1),  # Limit the largest cost to 1e3.
            bounds[0, used_columns],
            bounds[1, used_columns],
            Rows(rows.matrix[:, used_columns], rows.lower, rows.upper),
            np.searchsorted(used_columns, products),
        )
        return nlp, used_columns, values

    def _reset_columns(self) -> None:
        self._columns = ColumnMap()
        self._columns.add_variables(self._variables)

    def _get_objective(self) -> Any:
        objectives = list(self.model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1 or objectives[0].is_minimizing() != (self._compiled.objective_scale > 0):
            raise ModelError(
                "the transformation must leave one active objective, with the sense of the model's objective"
            )
        return objectives[0]

    def _match_product(self, row: Any, repn: Any) -> tuple[int, int, int] | None:
        """Return the columns (v, a, b) if `row` is v = a·b, as (11) is, and scaling preserves that form."""
        if not (
            row.equality
            and row.ub == repn.constant
            and len(repn.linear_vars) == len(repn.quadratic_vars) == 1
        ):
            return None
        v, a, b = self._columns.add_variables((*repn.linear_vars, *repn.quadratic_vars[0])).tolist()
        scale = self._compiled.scale
        is_preserved = max(v, a, b) < len(scale) and isclose(scale[v], scale[a] * scale[b])
        return (v, a, b) if is_preserved and repn.linear_coefs[0] == -repn.quadratic_coefs[0] else None

    def _assemble_lp(
        self, model_rows: list[Any], row_terms: list[BoundedTerms], objective_terms: ColumnTerms
    ) -> tuple[LinearProgram, Floats]:
        """Return the scaled LP, and the scale factor of each column."""
        columns = self._columns
        constant = 0 if columns.products else objective_terms[2]  # The constant does not affect an NLP.
        cost = columns.assemble_cost(*objective_terms[:2], constant)
        rows = self._drop_rounding_errors(columns.assemble_rows(row_terms), model_rows)
        bounds = columns.assemble_bounds()
        padding = 0, len(columns) - self._compiled.problem.size
        is_integer = np.pad(self._compiled.problem.integer, padding)
        scale = np.pad(self._compiled.scale, padding, constant_values=np.nan)
        scale = scale_user_columns(scale, rows.matrix, bounds, cost, is_integer)
        for v, a, b in columns.products:
            scale[v] = scale[a] * scale[b]
        cost = cost * scale / self._compiled.objective_scale
        return LinearProgram(
            cost, bounds[0] / scale, bounds[1] / scale, scale_rows(rows, scale, is_integer)
        ), scale

    def _drop_rounding_errors(self, rows: Rows, model_rows: list[Any]) -> Rows:
        """Set the negligible direction cosines and loads of (12) to 0, as the compiled problem does."""
        forces = self._compiled.problem.force
        case_scales = dict(zip(self._compiled.model.cases, self._compiled.scale[forces[0]], strict=True))
        equilibrium = self.model.component("equilibrium")
        load_scales = np.array(
            [
                case_scales.get(row.index()[-1], 0) if row.parent_component() is equilibrium else 0
                for row in model_rows
            ]
        )
        matrix = rows.matrix
        is_cosine = np.repeat(load_scales > 0, np.diff(matrix.indptr)) & np.isin(matrix.indices, forces)
        matrix.data[is_cosine & (np.abs(matrix.data) < _ZERO_TOLERANCE)] = 0
        matrix.eliminate_zeros()
        bounds = np.array([rows.lower, rows.upper])
        return Rows(matrix, *np.where(np.abs(bounds) < _ZERO_TOLERANCE * load_scales, 0, bounds))
