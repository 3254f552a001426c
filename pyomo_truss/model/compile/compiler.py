"""Compile a Pyomo model to a `CompiledProblem`, once per solve."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any, Self

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables
from scipy import sparse

from pyomo_truss.backends.protocols import Rows
from pyomo_truss.errors import ModelError
from pyomo_truss.limits.resistance import compute_resistance
from pyomo_truss.mechanics.arrays import Floats, Indices, Mask
from pyomo_truss.mechanics.assembly import Assembler
from pyomo_truss.model.compile.columns import ColumnMap
from pyomo_truss.model.compile.current_truss import read_current_truss
from pyomo_truss.model.compile.linearisation import linearise
from pyomo_truss.model.compile.reader import (
    EditedModelError,
    ModelData,
    get_built_entries,
    get_rule_variables,
    read_model,
)
from pyomo_truss.model.compile.restoration import restore_model
from pyomo_truss.model.compile.scaling import (
    ScaleFactors,
    compute_objective_scale,
    compute_scale_factors,
    scale_rows,
    scale_user_columns,
)
from pyomo_truss.model.polynomial import NonlinearError, is_binary
from pyomo_truss.model.rules.euler import BUCKLING_FACTOR
from pyomo_truss.model.rules.supports import compute_support_normals, find_moving_supports
from pyomo_truss.problem.entities import NO_STRESS_LIMIT
from pyomo_truss.problem.truss import Id, Truss
from pyomo_truss.solver.constraints.stability import with_stability
from pyomo_truss.solver.program import Catalogue, CompiledProblem, SupportMotions, VariableBounds
from pyomo_truss.solver.program.handler import ConstraintHandler
from pyomo_truss.solver.program.rows import fix_to_zero

_OFFSET_TOLERANCE = 1e-9  # Relative. A settlement may exceed an equal displacement limit by a rounding error.


class CompileTimeoutError(Exception):
    """The deadline passed while a model was being built or compiled."""


@dataclass(frozen=True)
class ProxyModel:
    """The model that is compiled: the user's own, a rewritten clone, or the equivalent of an adopted one.

    Attributes:
        model: A model from `build_model`.
        user_variables: The user's variables by the `id` of the variables of `model`, or None if `model` is
            the user's own.
        warnings: Warnings to add to the result.
    """

    model: Any
    user_variables: dict[int, Any] | None = None
    warnings: tuple[str, ...] = ()

    def get_user_variable(self, variable: Any) -> Any:
        """Return the user's variable for a `variable` of `model`, or None if the user's model has none."""
        return variable if self.user_variables is None else self.user_variables.get(id(variable))

    def clone(self) -> Self:
        copies: dict[int, Any] = {}
        clone = self.model.clone(copies)
        user_variables = {
            id(copies[id(variable)]): self.get_user_variable(variable)
            for variable in self.model.component_data_objects(pyo.Var)
        }
        return replace(self, model=clone, user_variables=user_variables)


@dataclass(frozen=True)
class CompiledModel:
    """A compiled problem, with the data that maps its solutions back to the user's variables and units."""

    problem: CompiledProblem
    data: ModelData
    truss: Truss
    variables: list[Any]  # by column
    scale: Floats  # by column: the user's value is the problem's value times this
    objective_scale: float  # negative if the user maximises
    proxy: ProxyModel

    @property
    def model(self) -> Any:
        """The model from `build_model` that owns `variables`. It may be a proxy for the user's."""
        return self.proxy.model

    def get_variable_name(self, column: int) -> str:
        """Return the name of the variable of `column`, from the user's model if it is there."""
        user_variable = self.proxy.get_user_variable(variable := self.variables[column])
        return str((variable if user_variable is None else user_variable).name)

    def to_user_units(self, values: Floats) -> Floats:
        """Unscale `values`. An area within rounding error of a section or a bound is set to it exactly."""
        values = values * self.scale + 0.0  # Adding 0.0 turns −0.0 into 0.0.
        for i in np.flatnonzero(values[self.problem.area]):
            column = self.problem.area[i]
            member = self.truss.members[i]
            section_areas = (section.area for section in self.truss.catalogues[i])
            for exact_area in (
                *section_areas,
                member.min_area,
                member.max_area,
                *self.variables[column].bounds,
            ):
                if exact_area and math.isclose(values[column], exact_area, rel_tol=1e-12):
                    values[column] = exact_area
        return values

    def get_section_ids(self, values: Floats) -> dict[Id, Id]:
        """Return the id of each named section that `values` selects, by member id."""
        entries = [
            (member.id, section.id)
            for member, catalogue in zip(self.truss.members, self.truss.catalogues, strict=True)
            for section in catalogue
        ]
        selected = (entries[index] for index in np.flatnonzero(values[self.problem.catalogue.column] > 0.5))
        return {member_id: section_id for member_id, section_id in selected if section_id is not None}


def compile_model(model: Any, deadline: float = math.inf) -> CompiledModel:
    """Compile a model from `build_model`, or a `ProxyModel`, without changing it.

    Cloning is slow, so a model is cloned only after it has proved to be nonlinear or edited.
    Raises CompileTimeoutError once `perf_counter()` exceeds `deadline`.
    """
    proxy = model if isinstance(model, ProxyModel) else ProxyModel(model)
    with suppress(NonlinearError, EditedModelError):
        return _compile_linear_model(proxy, deadline)
    clone = proxy.clone()
    restore_model(clone.model)
    linearise(clone.model)
    return _compile_linear_model(clone, deadline)


def _iterate_until(deadline: float, items: Iterable[Any]) -> Iterator[Any]:
    for item in items:
        check_deadline(deadline)
        yield item


def check_deadline(deadline: float) -> None:
    """Raise CompileTimeoutError if `perf_counter()` exceeds `deadline`."""
    if perf_counter() > deadline:
        raise CompileTimeoutError


def _compile_linear_model(proxy: ProxyModel, deadline: float) -> CompiledModel:
    model = proxy.model
    data = read_model(model)
    check_deadline(deadline)
    truss = read_current_truss(model, data)
    check_deadline(deadline)
    _check_variables(model, truss)
    objective = data.objective
    uses_displacements = any(v.parent_component() is model.U for v in identify_variables(objective.expr))
    factors = compute_scale_factors(truss, has_displacement_objective=uses_displacements)

    # Number the columns, and read the rows.
    columns = ColumnMap()
    case_count = len(truss.cases)
    exists, node_exists, area = (columns.add_variables(var.values()) for var in (model.y, model.x, model.A))
    force, stress = (
        columns.add_variables(var.values()).reshape(-1, case_count) for var in (model.N, model.sigma)
    )
    displacement, support_displacement = (
        columns.add_variables(model.U[index] for index in indices).reshape(-1, case_count)
        for indices in (model.equilibrium, get_built_entries(model, "support"))
    )
    slack = columns.add_variables(get_built_entries(model, "slack").values()).reshape(-1, case_count)
    catalogue = _compile_catalogue(model, truss, columns, factors)
    row_terms = columns.read_rows(_iterate_until(deadline, data.linear_rows))
    columns.add_cancelled_variables(model, (objective.expr, *(row.expr for row in data.linear_rows)))
    cost = columns.assemble_cost(*columns.read_terms(objective, objective.expr))
    rows = columns.assemble_rows(row_terms)
    del row_terms  # Free the memory: the terms are as large as the matrix.
    check_deadline(deadline)

    # Scale the columns and rows. NaN marks a user's continuous variable, whose factor comes from its rows.
    is_integer = np.array([variable.is_integer() for variable in columns.variables])
    scale = np.where(is_integer, 1.0, np.nan)
    scale[area] = factors.area
    scale[force] = factors.force
    scale[stress] = factors.stress
    scale[np.r_[displacement, support_displacement, slack]] = factors.displacement
    bounds = columns.assemble_bounds()
    scale = scale_user_columns(scale, rows.matrix, bounds, cost, is_integer)
    bounds /= scale
    loads = truss.dofs.reduce_forces(truss.loads)
    if truss.must_be_stable:  # An unloaded case has no forces, although the plastic LP would allow some.
        actions = np.r_[loads, truss.gravity, truss.initial_elongations, truss.initial_spring_elongations]
        fix_to_zero(bounds, force[:, ~actions.any(axis=0)])
    nonnegative = np.r_[slack, stress[truss.is_tension_only]]
    bounds[0, nonnegative] = np.maximum(bounds[0, nonnegative], 0)
    rows = move_singleton_rows_to_bounds(scale_rows(rows, scale, is_integer), bounds, is_integer)
    support_motions = _compile_support_motions(model, truss, support_displacement, factors)
    _tighten_dof_bounds(support_motions, displacement, bounds, is_integer)
    objective_scale = compute_objective_scale(cost * scale, bounds, area) * int(objective.sense)

    handlers = with_stability(tuple(_create_handlers(model, data, truss, columns, factors)))
    resistance = compute_resistance(truss, factors.area, {})
    problem = CompiledProblem(
        cost=cost * scale / objective_scale,
        box=bounds,
        integer=is_integer,
        rows=rows,
        area=area,
        exists=exists,
        node_exists=node_exists,
        force=force,
        stress=stress,
        displacement=displacement,
        slack=slack,
        support_motions=support_motions,
        catalogue=catalogue,
        min_area=truss.member_values("min_area") / factors.area,
        max_area=truss.member_values("max_area") / factors.area,
        max_tension=_scale_stress_limit(
            resistance.tension, _get_strength_mask(truss, "max_tension"), factors
        ),
        max_compression=np.where(
            truss.is_tension_only[:, None],
            0.0,
            _scale_stress_limit(
                resistance.compression, _get_strength_mask(truss, "max_compression"), factors
            ),
        ),
        buckling=_scale_stress_limit(resistance.buckling, _get_buckling_mask(truss, data), factors),
        stiffness=truss.member_values("youngs_modulus") / truss.lengths * factors.area * factors.flexibility,
        is_tension_only=truss.is_tension_only,
        initial_elongation=truss.initial_elongations / factors.displacement,
        initial_spring_elongation=truss.initial_spring_elongations / factors.displacement,
        equilibrium=truss.assembler.assemble_equilibrium(),
        loads=loads / factors.force,
        self_weight=_assemble_self_weight(truss, factors),
        assembler=Assembler(
            truss.dofs,
            truss.ends,
            truss.directions,
            truss.springs._replace(stiffness=truss.springs.stiffness * factors.flexibility),
        ),
        coordinates=truss.coordinates,
        handlers=tuple(handler for handler in handlers if not handler.is_lazy),
        lazy_handlers=tuple(handler for handler in handlers if handler.is_lazy),
    )
    return CompiledModel(problem, data, truss, columns.variables, scale, objective_scale, proxy)


def _check_variables(model: Any, truss: Truss) -> None:
    """Raise ModelError if one of the paper's variables has a changed domain, or a restrained U is not 0."""
    sections = model.z.values() if any(truss.catalogues) else ()
    for variable in (*model.y.values(), *model.x.values(), *sections):
        if not is_binary(variable):
            raise ModelError(
                f"'{variable.name}' must stay binary; reverse core.relax_integer_vars, or give the "
                "relaxation to an LP solver"
            )
    slack = get_built_entries(model, "slack").values()
    for variable in (*model.A.values(), *model.N.values(), *model.sigma.values(), *model.U.values(), *slack):
        if not variable.is_continuous():
            raise ModelError(
                f"'{variable.name}' must stay continuous; link it to an integer variable instead"
            )
    support_rows = get_built_entries(model, "support")
    for index, variable in model.U.items():
        lower, upper = variable.bounds
        has_feasible_zero = variable.value == 0 and (lower or 0) <= 0 <= (upper or 0)
        is_zero = has_feasible_zero if variable.fixed else lower == upper == 0
        if not (is_zero or index in model.equilibrium or index in support_rows):
            raise ModelError(
                f"'{variable.name}' is restrained by a support, so it must stay fixed at 0; "
                "to change a support, change the truss"
            )


def _create_handlers(
    model: Any, data: ModelData, truss: Truss, columns: ColumnMap, factors: ScaleFactors
) -> Iterator[ConstraintHandler]:
    """Yield the handler of each active rule that has one.

    Raises ModelError if a row or the objective uses a variable of the rule's block, or if a handler that
    forbids mechanisms is combined with a `min_area` of 0.
    """
    for rule, state in data.handler_rules.items():
        for variable in get_rule_variables(model, rule):
            if variable in columns:
                raise ModelError(
                    f"'{variable.name}' is in a row or the objective, but {rule} needs it free; use N instead"
                )
        assert rule.handler
        yield (handler := rule.handler(state.params, truss, factors))
        zero_area_ids = [member.id for member in truss.members if member.min_area == 0]
        if zero_area_ids and handler.forbids_mechanisms and not handler.is_lazy:
            raise ModelError(
                f"'{model.min_area[zero_area_ids[0]].name}' is 0, but with {rule} the area of a brace could "
                f"tend to 0; increase it, or deactivate the block '{rule.component}'"
            )


def move_singleton_rows_to_bounds(rows: Rows, bounds: VariableBounds, is_integer: Mask) -> Rows:
    """Tighten `bounds` in place by the rows with one variable, and return the rows with several variables.

    A violated row with no variable makes `bounds` infeasible.
    """
    entry_counts = np.diff(rows.matrix.indptr)
    singletons = rows[entry_counts == 1]
    limits = np.array([singletons.lower, singletons.upper]) / singletons.matrix.data
    lower, upper = np.where(singletons.matrix.data > 0, limits, limits[::-1])
    np.maximum.at(bounds[0], singletons.matrix.indices, lower)
    np.minimum.at(bounds[1], singletons.matrix.indices, upper)
    bounds[:, is_integer] = np.ceil(bounds[0, is_integer] - 1e-9), np.floor(bounds[1, is_integer] + 1e-9)
    if ((entry_counts == 0) & ((rows.lower > 0) | (rows.upper < 0))).any():
        bounds[:, 0] = 1, 0  # lower > upper
    return rows[entry_counts > 1]


def _compile_support_motions(
    model: Any, truss: Truss, columns: Indices, factors: ScaleFactors
) -> SupportMotions:
    """Solve the rows `support` for the displacements in `columns`, which has shape (support axis, case)."""
    nodes, axes = np.nonzero(find_moving_supports(model.truss))  # `truss` omits a settlement that is now 0.
    slopes = -compute_support_normals(truss)[nodes, axes] * truss.free[nodes]
    rows, dof_axes = np.nonzero(slopes)
    entries = slopes[rows, dof_axes], (rows, truss.dofs.indices[nodes[rows], dof_axes])
    matrix = sparse.csr_array(entries, shape=(len(nodes), len(truss.dofs)))
    return SupportMotions(columns, matrix, truss.imposed_displacements[nodes, axes] / factors.displacement)


def _tighten_dof_bounds(
    motions: SupportMotions, dofs: Indices, bounds: VariableBounds, is_integer: Mask
) -> None:
    """Apply the bounds of each support motion in place to its dof, if it has only one.

    `dofs` has the columns of the dofs, of shape (dof, case). A constant motion beyond its bounds makes
    `bounds` infeasible.
    """
    if not len(motions.column):
        return
    matrix = motions.matrix
    for dof_columns, columns, offset in zip(dofs.T, motions.column.T, motions.offset.T, strict=True):
        entries = matrix.data, dof_columns[matrix.indices], matrix.indptr
        margin = _OFFSET_TOLERANCE * np.abs(offset)
        rows = Rows(
            sparse.csr_array(entries, shape=(len(columns), len(is_integer))),
            bounds[0, columns] - offset - margin,
            bounds[1, columns] - offset + margin,
        )
        move_singleton_rows_to_bounds(rows, bounds, is_integer)


def _compile_catalogue(model: Any, truss: Truss, columns: ColumnMap, factors: ScaleFactors) -> Catalogue:
    """Return the sections in the catalogues of `truss`, and add the column of each one's binary z."""
    entries = [
        (columns.add_variable(model.z[member.id, j]), i, section.area / factors.area[i])
        for i, member in enumerate(truss.members)
        for j, section in enumerate(truss.catalogues[i])
    ]
    column, member_index, area = np.array(entries, float).reshape(-1, 3).T
    return Catalogue(column.astype(np.intp), member_index.astype(np.intp), area)


def _scale_stress_limit(limit: Floats, is_checked: Mask, factors: ScaleFactors) -> Floats:
    """Return `limit`, of shape (member,), scaled to shape (member, case), and inf where not `is_checked`."""
    return np.where(is_checked, limit[:, None] / factors.stress, np.inf)


def _get_strength_mask(truss: Truss, key: str) -> Mask:
    """Return where the stress limit `key` is checked, of shape (member, case)."""
    has_no_limit = bool(truss.min_frequency) & (truss.member_values(key) == NO_STRESS_LIMIT)
    return np.outer(~has_no_limit, truss.get_check_mask("strength"))


def _get_buckling_mask(truss: Truss, data: ModelData) -> Mask:
    """Return where `buckling_limit` has an active row, of shape (member, case)."""
    active = data.rule_states[BUCKLING_FACTOR].active
    return np.array([[(i, case.id) in active for case in truss.cases] for i in truss.member_index], bool)


def _assemble_self_weight(truss: Truss, factors: ScaleFactors) -> tuple[sparse.csr_array, ...]:
    """Return the scaled load per unit of scaled area for each case, of shape (dof, member)."""
    dofs = truss.assembler.dofs
    members = np.repeat(np.arange(len(truss.members)), 2)
    end_masses = truss.compute_member_masses(factors.area)[members] / 2
    shape = len(truss.nodes), len(truss.members)
    masses = sparse.csr_array((end_masses, (truss.ends.ravel(), members)), shape=shape)[dofs.nodes]
    return tuple(
        sparse.csr_array(masses * gravity[:, None])
        for gravity in (
            dofs.reduce_forces(np.broadcast_to(truss.gravity, truss.loads.shape)) / factors.force
        ).T
    )
