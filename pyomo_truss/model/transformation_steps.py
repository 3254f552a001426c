"""The changes that the classes in transformations.py make to a model from `build_model`."""

import logging
from collections.abc import Iterable
from itertools import product
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables

from pyomo_truss.errors import ModelError
from pyomo_truss.limits.design import AnalysedDesign
from pyomo_truss.model.compile.columns import get_current_bounds
from pyomo_truss.model.compile.linearisation import linearise
from pyomo_truss.model.compile.reader import (
    ModelData,
    get_area_and_forces,
    get_built_component,
    get_built_entries,
    is_enforced,
    read_model,
)
from pyomo_truss.model.compile.restoration import restore_and_read_model, restore_model
from pyomo_truss.model.components import (
    add_unique_component,
    apply_resistance_factor,
    create_constraint,
    get_nonzero_columns,
)
from pyomo_truss.model.metadata import get_metadata
from pyomo_truss.model.redundancy import find_dependent_rows, is_trivially_satisfied
from pyomo_truss.model.rules import RULES
from pyomo_truss.model.rules.member_law import get_compressible_members
from pyomo_truss.problem.truss import Id

logger = logging.getLogger("pyomo_truss")


def relax_compatibility(m: Any) -> None:
    """Replace (9)-(11) by (19), and deactivate every nonlinear rule."""
    restore_model(m)
    linearise(m)
    _deactivate_compatibility(m, read_model(m), m.members)
    dropped_names = ["tension_limit", "compression_limit", "axial_force"]
    for rule in RULES:
        default_names = [rule.component] if rule.component and (rule.handler or not rule.linear) else []
        dropped_names += default_names if rule.dropped_from_lp is None else rule.dropped_from_lp
    for component in _get_built_components(m, dropped_names):
        component.deactivate()

    limits = [
        (force_upper, m.members, m.given.strength_cases),
        (force_lower, get_compressible_members(m), m.given.strength_cases),
    ]
    if hasattr(m.given, "tension_only"):
        limits.append((force_nonnegative, m.given.tension_only, m.cases))
    for limit, members, cases in limits:
        add_unique_component(m, limit.__name__, create_constraint(limit, members, cases))


def relax_integers(m: Any) -> None:
    """Make every integer variable continuous, within its bounds."""
    for variable in m.component_data_objects(pyo.Var):
        if variable.is_integer():
            bounds = variable.bounds
            variable.domain = pyo.Reals
            variable.bounds = bounds


def force_upper(m: Any, i: Id, k: Id) -> Any:
    """(19) N ≤ A·σ^U"""
    return m.N[i, k] <= apply_resistance_factor(m, i, m.max_tension[i] * m.A[i])


def force_lower(m: Any, i: Id, k: Id) -> Any:
    """(19) A·σ^L ≤ N"""
    return -apply_resistance_factor(m, i, m.max_compression[i] * m.A[i]) <= m.N[i, k]


def force_nonnegative(m: Any, i: Id, k: Id) -> Any:
    """N ≥ 0 in a tension-only member"""
    return m.N[i, k] >= 0


def fix_topology(m: Any, members: Iterable[Id]) -> None:
    """Fix the layout to `members`, and deactivate the rows that its NLP does not need."""
    model_data = restore_and_read_model(m)
    layout = set(members)
    if unknown_ids := layout - set(m.members):
        raise ModelError(f"the model has no member {min(unknown_ids, key=str)!r}")
    for i in m.members:
        if not _can_equal(m.y[i], int(i in layout)):
            raise ModelError(f"'{m.y[i].name}' is fixed or bounded, and `members` disagrees with it")

    for i in m.members:
        m.y[i].fix(int(i in layout))
    for r in m.nodes:
        exists = int(not layout.isdisjoint(get_nonzero_columns(m.given.J, r)))
        m.x[r].fix(exists if _can_equal(m.x[r], exists) else 1 - exists)
    _deactivate_layout_rules(m)
    # An absent member whose area or force cannot be 0 keeps its equations, so the NLP is infeasible.
    absent_members = [
        i
        for i in m.members
        if i not in layout and all(_can_equal(variable, 0) for variable in get_area_and_forces(m, i))
    ]
    _deactivate_compatibility(m, model_data, absent_members)
    for i in absent_members:
        _remove_member(m, i)
    _deactivate_redundant_rows(m)
    if all(m.A[i].value is None for i in layout):
        _initialise_from_analysis(m, layout)


def _get_built_components(m: Any, names: Iterable[str]) -> list[Any]:
    """Return the components with these `names` that `build_model` declared, and that `m` still has."""
    return [component for name in names if (component := get_built_component(m, name)) is not None]


def _can_equal(variable: Any, value: float) -> bool:
    lower, upper = get_current_bounds(variable)
    return lower <= value <= upper and not (variable.fixed and variable.value is None)


def _remove_member(m: Any, i: Id) -> None:
    """Fix the area, forces and sections of member `i` at 0, and deactivate its rows of (9), (11) and (13)."""
    get_metadata(m).removed_members.add(i)
    sections = [m.z[i, j] for j in range(len(m.truss.catalogues[m.truss.member_index[i]]))]
    for variable in (*get_area_and_forces(m, i), *sections):
        if _can_equal(variable, 0):
            variable.fix(0)
    m.area_lower[i].deactivate()
    m.area_upper[i].deactivate()
    for constraint in (m.tension_limit, m.compression_limit, m.axial_force):
        for k in m.cases:
            if (i, k) in constraint:
                constraint[i, k].deactivate()


def _deactivate_layout_rules(m: Any) -> None:
    """Deactivate (14) and (15), whose variables are all fixed, and warn if the layout violates them."""
    for constraint in _get_built_components(m, ["degree_lower", "degree_upper", "no_crossing"]):
        if violated := [row.name for row in constraint.values() if row.active and row.slack() < 0]:
            logger.warning("The fixed topology violates %s, which is not part of its NLP.", violated[0])
        constraint.deactivate()


def _deactivate_redundant_rows(m: Any) -> None:
    """Deactivate constant and linearly dependent rows for the NLP solver. `truss_bnb` still enforces them."""
    _deactivate_as_redundant(
        m, list(filter(is_trivially_satisfied, m.component_data_objects(pyo.Constraint, active=True)))
    )
    equations = [
        row
        for constraint in _get_built_components(m, ["equilibrium", "groups.same_area", "mirror.same_area"])
        for row in constraint.values()
        if row.active and row.equality and is_enforced(m, row)
    ]
    _deactivate_as_redundant(m, find_dependent_rows(equations))


def _deactivate_as_redundant(m: Any, rows: list[Any]) -> None:
    get_metadata(m).redundant_rows.update(rows)
    for row in rows:
        row.deactivate()


def _initialise_from_analysis(m: Any, layout: set[Id]) -> None:
    """Initialise unset variables by elastic analysis. At the default of 0, A·σ has a zero gradient."""
    truss = m.truss
    min_area, max_area = (truss.area_ranges * [[i in layout] for i in m.members]).T
    max_forces = np.abs(AnalysedDesign(truss, max_area).forces).max(axis=1)
    # Every member gets twice the largest area that any member requires.
    area = np.clip(2 * (max_forces / truss.member_values("max_tension")).max(), min_area, max_area)
    design = AnalysedDesign(truss, area)
    for variables, values in (
        (m.A, area),
        (m.N, design.forces),
        (m.sigma, design.stresses),
        (m.U, design.displacements),
        (get_built_entries(m, "slack"), design.slack[truss.is_tension_only]),
    ):
        for variable, value in zip(variables.values(), values.ravel().tolist(), strict=True):
            if variable.value is None:
                variable.set_value(value, skip_validation=True)


def _deactivate_compatibility(m: Any, model_data: ModelData, members: Iterable[Id]) -> None:
    """Deactivate (10) for `members`, except where a row, a bound or the objective uses σ or slack."""
    expressions = [model_data.objective.expr, *(row.body for row in model_data.linear_rows)]
    used_ids = {id(variable) for expression in expressions for variable in identify_variables(expression)}
    slack = get_built_entries(m, "slack")
    constraints = _get_built_components(m, ["compatibility", "no_compression", "complementarity"])

    def is_used(variable: Any, default_bounds: tuple[float | None, None]) -> bool:
        return id(variable) in used_ids or variable.fixed or variable.bounds != default_bounds

    for index in product(members, m.cases):
        if not (
            is_used(m.sigma[index], (None, None)) or (index in slack and is_used(slack[index], (0, None)))
        ):
            for constraint in constraints:
                if index in constraint:
                    constraint[index].deactivate()
