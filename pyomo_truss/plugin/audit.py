"""The final check of a design, against the Pyomo model itself and in the user's units.

It uses no compiled row, so it also detects errors of the compiler or of scaling.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import expr

from pyomo_truss.limits.design import AnalysedDesign
from pyomo_truss.limits.registry import LIMITS
from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.mechanics.elements import compute_imposed_motions, compute_load_scale
from pyomo_truss.model.compile.compiler import CompiledModel
from pyomo_truss.model.compile.reader import get_area_and_forces, get_built_component
from pyomo_truss.model.handler_guard import get_sos_constraints
from pyomo_truss.model.polynomial import PolynomialExpander, split_into_inequalities, to_expression
from pyomo_truss.solver.program.analysis import find_connected_dofs

_RELATIVE_TOLERANCE = 1e-5  # As in `check`. The search's feasibility tolerance is 10 times smaller.
_SCALE_TOLERANCE = 1e-7  # Relative to a scale, such as the largest force of a load case.
_ARITHMETIC_ERROR = 1e-12  # Relative, for each term of a sum.

# The constraints whose rows read 0 ≤ 0 for a member that is not in the design.
_ZERO_WHEN_ABSENT = ("tension_limit", "compression_limit", "axial_force", "area_lower", "area_upper")

ValueWithError = tuple[float, float]  # A value, and a bound on its absolute error.


def find_first_violation(model: Any, compiled: CompiledModel, values: list[tuple[Any, float]]) -> str | None:
    """Return the name of an active constraint or of a bound that `values` violate, or None.

    The values are for `compiled.model`. If that is a proxy for the user's `model`, both are checked.
    """
    magnitudes_by_id = {id(variable): abs(value) for variable, value in values}
    magnitudes = np.array([magnitudes_by_id.get(id(variable), 0.0) for variable in compiled.variables])
    error_bounds = _compute_error_bounds(compiled, magnitudes, magnitudes_by_id)
    values_by_id = {id(variable): (value, error_bounds[id(variable)]) for variable, value in values}
    max_forces = dict(
        zip(compiled.model.cases, _compute_max_forces(compiled, magnitudes).tolist(), strict=True)
    )
    violation = (
        _find_violated_bound([variable for variable, _ in values], values_by_id)
        or _find_violated_row(compiled.model, values_by_id, max_forces)
        or _find_violated_limit(compiled, values_by_id)
    )
    if violation or model is compiled.model:
        return violation
    # Any of the user's rows may be an equilibrium equation (12), so each force gets the tolerance of (12).
    for (_, k), force in compiled.model.N.items():
        values_by_id[id(force)] = (
            values_by_id[id(force)][0],
            error_bounds[id(force)] + _RELATIVE_TOLERANCE * max_forces[k],
        )
    pairs = [
        (compiled.proxy.get_user_variable(variable), values_by_id[id(variable)]) for variable, _ in values
    ]
    user_variables = [user_variable for user_variable, _ in pairs if user_variable is not None]
    values_by_id = {id(user_variable): value for user_variable, value in pairs if user_variable is not None}
    return _find_violated_bound(user_variables, values_by_id) or _find_violated_user_row(model, values_by_id)


def _find_violated_limit(compiled: CompiledModel, values_by_id: dict[int, ValueWithError]) -> str | None:
    """Apply the limits that have no rows in the model, as `check` does."""
    truss = compiled.truss
    if not (limits := [limit for limit in LIMITS if not limit.has_model_rows and limit.is_applicable(truss)]):
        return None
    areas = {i: values_by_id[id(area)][0] for i, area in compiled.model.A.items()}
    values = np.array([values_by_id.get(id(variable), (0.0, 0.0))[0] for variable in compiled.variables])
    design = AnalysedDesign.from_ids(truss, areas, compiled.get_section_ids(values))
    violation = next(
        (text for limit in limits for text in limit(design).find_violations(_RELATIVE_TOLERANCE)), None
    )
    return violation and f"a limit on the whole design ({violation.removesuffix('.')})"


def _find_violated_bound(variables: list[Any], values_by_id: dict[int, ValueWithError]) -> str | None:
    for variable in variables:
        value, error = values_by_id[id(variable)]
        if _compute_excess(variable.lb, value, variable.ub) > error + _RELATIVE_TOLERANCE * abs(value):
            return f"the bounds of '{variable.name}'"
    return None


def _find_violated_user_row(model: Any, values_by_id: dict[int, ValueWithError]) -> str | None:
    """Check a user's own model, which may have abs(), SOS constraints and variables in a row's bounds."""
    for row in model.component_data_objects(pyo.Constraint, active=True):
        for left, right in split_into_inequalities(row):
            excess, error = _evaluate(
                body := expr.SumExpression([left, expr.NegationExpression([right])]), values_by_id
            )
            if (
                not excess <= error
                and not excess <= error + _SCALE_TOLERANCE * _compute_min_integer_coefficient(row, body)
            ):
                return f"'{row.name}'"
    for sos in get_sos_constraints(model):
        values = [
            _evaluate(variable, values_by_id)
            for variable, _ in sorted(sos.get_items(), key=lambda item: item[1])
        ]
        nonzero_indices = [n for n, (value, error) in enumerate(values) if abs(value) > error]
        if nonzero_indices and nonzero_indices[-1] - nonzero_indices[0] >= sos.level:
            return f"'{sos.name}'"
    return None


def _find_violated_row(
    model: Any, values_by_id: dict[int, ValueWithError], max_forces: dict[Any, float]
) -> str | None:
    for row in _iterate_nontrivial_rows(model, values_by_id):
        lower, body, upper = row.to_bounded_expression(evaluate_bounds=True)
        value, error = _evaluate(body, values_by_id)
        if (excess := _compute_excess(lower, value, upper)) <= error:
            continue
        if row.parent_component() is model.equilibrium:
            error += _RELATIVE_TOLERANCE * max_forces[row.index()[-1]]
        else:
            error += _SCALE_TOLERANCE * _compute_min_integer_coefficient(row, body)
        if not excess <= error:
            return f"'{row.name}'"
    return None


def _iterate_nontrivial_rows(model: Any, values_by_id: dict[int, ValueWithError]) -> Iterator[Any]:
    """Yield the active rows, except those of (9), (11) and (13) that read 0 ≤ 0, for a member that is absent.

    The omitted rows are most of a large model, and the compiler has verified that they are unmodified.
    """
    absent = {
        i
        for i in model.members
        if not any(values_by_id[id(v)][0] for v in (model.y[i], *get_area_and_forces(model, i)))
    }
    for component in model.component_objects(pyo.Constraint, active=True):
        is_trivial_when_absent = any(
            component is get_built_component(model, name) for name in _ZERO_WHEN_ABSENT
        )
        for index, row in component.items():
            if row.active and not (
                is_trivial_when_absent and (index[0] if type(index) is tuple else index) in absent
            ):
                yield row


def _compute_max_forces(compiled: CompiledModel, magnitudes: Floats) -> Floats:
    """Return the scale of the forces, of shape (case,), from the `magnitudes` of all columns.

    An imposed deformation counts even if it causes no force, since it still causes rounding errors.
    """
    truss = compiled.truss
    stiffness = truss.member_values("youngs_modulus") / truss.lengths * magnitudes[compiled.problem.area]
    imposed_motions = compute_imposed_motions(truss.initial_elongations, truss.initial_spring_elongations)
    return compute_load_scale(magnitudes[compiled.problem.force], stiffness, imposed_motions)


def _compute_error_bounds(
    compiled: CompiledModel, magnitudes: Floats, magnitudes_by_id: dict[int, float]
) -> dict[int, float]:
    """Return each variable's error bound, by `id`. It is 0 for integers, since a big-M would amplify it."""
    problem = compiled.problem
    truss = compiled.truss
    area = magnitudes[problem.area, None]
    max_forces = _compute_max_forces(compiled, magnitudes)
    displacements = magnitudes[problem.displacement[find_connected_dofs(problem, area[:, 0])]]
    imposed_motions = compute_imposed_motions(truss.initial_elongations, truss.initial_spring_elongations)
    max_displacement = np.r_[displacements, imposed_motions].max(axis=0)
    stress_from_strain = (truss.member_values("youngs_modulus") / truss.lengths)[:, None] * max_displacement
    stress_from_force = np.divide(max_forces, area, out=np.full(problem.force.shape, np.inf), where=area > 0)

    error = np.where(
        problem.integer,
        0,
        np.where(problem.user_columns, _SCALE_TOLERANCE * compiled.scale, _RELATIVE_TOLERANCE * magnitudes),
    )
    error[problem.force] += _SCALE_TOLERANCE * max_forces
    error[problem.stress] += _SCALE_TOLERANCE * np.minimum(stress_from_strain, stress_from_force)
    error[np.r_[problem.displacement, problem.support_motions.column, problem.slack]] += (
        0.01 * _SCALE_TOLERANCE * max_displacement
    )
    error_bounds = dict(zip(map(id, compiled.variables), error.tolist(), strict=True))
    max_auxiliary = max(
        (value for key, value in magnitudes_by_id.items() if key not in error_bounds), default=0.0
    )
    return dict.fromkeys(magnitudes_by_id, _SCALE_TOLERANCE * max_auxiliary) | error_bounds


def _evaluate(node: Any, values_by_id: dict[int, ValueWithError]) -> ValueWithError:
    """Return an expression's value, and a first-order bound on its error from those of its variables."""
    if type(node) in native_numeric_types:
        return node, 0.0
    if cached := values_by_id.get(id(node)):
        return cached
    if isinstance(node, expr.ProductExpression):
        a, error_a = _evaluate(node.arg(0), values_by_id)
        b, error_b = _evaluate(node.arg(1), values_by_id)
        return a * b, abs(a) * error_b + abs(b) * error_a
    if isinstance(node, expr.SumExpression):
        total = error = 0.0
        for term in node.args:
            value, term_error = _evaluate(term, values_by_id)
            total += value
            error += term_error + _ARITHMETIC_ERROR * abs(value)
        return total, error
    if isinstance(node, expr.NegationExpression):
        value, error = _evaluate(node.arg(0), values_by_id)
        return -value, error
    if node.is_named_expression_type():  # Cache the value, since many rows may share the expression.
        values_by_id[id(node)] = _evaluate(node.expr, values_by_id)
        return values_by_id[id(node)]
    if node.is_fixed():
        return pyo.value(node), 0.0
    if node.is_variable_type():  # A variable without a column has a zero coefficient.
        return node.value or 0.0, 0.0
    if isinstance(node, expr.AbsExpression):
        value, error = _evaluate(node.arg(0), values_by_id)
        return abs(value), error
    if isinstance(node, expr.DivisionExpression):  # by a constant
        return _evaluate(
            expr.ProductExpression((node.arg(0), 1 / _evaluate(node.arg(1), values_by_id)[0])), values_by_id
        )
    # Any other expression is a polynomial, since the compiler rejects all others.
    expander = PolynomialExpander()
    return _evaluate(to_expression(expander.expand(None, node), expander.variables), values_by_id)


def _compute_min_integer_coefficient(row: Any, body: Any) -> float:
    """Return the smallest |coefficient| of a row if all its variables are integer, and otherwise 0.

    Such a row gets a small fraction of this as its tolerance, since 1/3 may be typed as 0.333333333.
    """
    if not all(variable.is_integer() for variable in expr.identify_variables(body, include_fixed=False)):
        return 0.0
    return min(
        (abs(c) for monomial, c in PolynomialExpander().expand(row, body).items() if monomial and c),
        default=0.0,
    )


def _compute_excess(lower: float | None, value: float, upper: float | None) -> float:
    below = 0.0 if lower is None else lower - value
    above = 0.0 if upper is None else value - upper
    return max(below, above) - _ARITHMETIC_ERROR * abs(value)
