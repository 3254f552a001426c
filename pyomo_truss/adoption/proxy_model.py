"""`adopt`, and the proxy: the model from `build_model` that is solved in place of an adopted one."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from pyomo_truss.adoption.copying import ComponentCopier
from pyomo_truss.adoption.diagnostics import format_mismatches
from pyomo_truss.adoption.forms import Equation, EquationForm, FormPattern
from pyomo_truss.adoption.inequalities import InequalityIndex
from pyomo_truss.adoption.input_checks import collect_warnings
from pyomo_truss.adoption.linear_equations import LinearEquations, find_node_binaries
from pyomo_truss.adoption.matching import match_equations, update_params
from pyomo_truss.adoption.mechanics_equations import MechanicsEquations
from pyomo_truss.adoption.variables import UserVariables, check_user_variables, read_user_variables
from pyomo_truss.adoption.write_back import write_back
from pyomo_truss.errors import ModelError, ProblemError
from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.model.compile.compiler import ProxyModel, compile_model
from pyomo_truss.model.compile.reader import (
    ESSENTIAL_CONSTRAINTS,
    check_component_types,
    get_built_component,
    get_objective,
)
from pyomo_truss.model.formulation import build_model
from pyomo_truss.model.metadata import ensure_metadata, get_metadata
from pyomo_truss.model.polynomial import Polynomial, scale_polynomial
from pyomo_truss.model.rules import RULES
from pyomo_truss.model.rules.supports import find_moving_supports
from pyomo_truss.problem.truss import Truss

logger = logging.getLogger("pyomo_truss")


@dataclass(frozen=True)
class MatchSummary:
    """What a proxy needs of a match, besides the changes to the reference model.

    Attributes:
        digest: That of the user's rows and objective.
        is_implied: For each of the user's inequalities, 1 if the reference model implies it, and else 0.
    """

    digest: bytes
    is_implied: bytes
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Adoption:
    """The record that `adopt` stores in a model's metadata, where the transformations and `draw` find it.

    Attributes:
        match: The match that `adopt` found. It is reused while the rows and the objective are unchanged.
        transformed_loads: The loads at the time that the model was transformed, or None if it has not been.
    """

    truss: Truss
    variables: UserVariables
    match: MatchSummary
    transformed_loads: Floats | None = None

    def transform(self, model: Any, transformation: Callable[[Any], None]) -> None:
        """Apply `transformation` to the proxy, and express the result in the variables of `model`."""
        proxy = build_proxy_model(model)
        transformation(proxy.model)
        write_back(proxy, model)
        get_metadata(model).adoption = replace(self, transformed_loads=_read_loads(proxy.model))

    def read_loads(self, model: Any) -> Floats:
        """Return the loads in the current rows of `model`, of shape (node, axis, case)."""
        loads = self.transformed_loads
        return _read_loads(build_proxy_model(model).model) if loads is None else loads


def _read_loads(reference: Any) -> Floats:
    return np.reshape([load.value for load in reference.P.values()], reference.truss.loads.shape)


def adopt(model: Any, truss: Truss, *, A: Any, y: Any, N: Any, sigma: Any, U: Any, x: Any = None) -> None:
    """Check that a model which you wrote states (9)-(17) for `truss`, and let `truss_bnb` solve it.

    Rows may have any names, order and scale, and any of the forms in docs/own-model.md. The objective and all
    other rows and variables are your own. You may change the model afterwards: the solver then matches it
    again.

    Index the variables by the truss's ids, or by numbers in the truss's order, from 1 as the paper does or
    from 0.

    Args:
        model: A ConcreteModel, or an instance of an AbstractModel. It is marked as adopted, and not changed.
        truss: The problem that the model should state. It may have no catalogue, and no `require_stable`.
        A: The areas, by member. This and each later argument is a `Var`, a `Reference` or a dictionary of
            variables.
        y: The binaries that are 1 where a member exists, by member.
        N: The axial forces, positive in tension, by member and load case.
        sigma: The stresses, by member and load case.
        U: The displacements, by node, axis and load case, or by degree of freedom and load case. Restrained
            axes may be left out.
        x: The binaries that are 1 where a node exists, by node. By default they are detected in (14).

    Raises:
        ModelError: An equation is missing or wrong. The message names each one, and gives the correct row.
        ProblemError: `model` or `truss` is not of a kind that can be adopted.
    """
    if not isinstance(model, pyo.Block) or not model.is_constructed() or model.parent_block() is not None:
        raise ProblemError(
            "adopt takes a ConcreteModel, or an instance of an AbstractModel, and then a Truss"
        )
    get_metadata(model).adoption = None  # A failed call must not leave an earlier adoption in effect.
    if not isinstance(truss, Truss):
        raise ProblemError(f"adopt takes a Truss after the model, not a {type(truss).__name__}")
    _check_paper_mechanics(truss)
    with PauseGC():  # Matching allocates millions of objects, and none of them is cyclic garbage.
        variables = read_user_variables(truss, {"A": A, "y": y, "N": N, "sigma": sigma, "U": U, "x": x})
        check_user_variables(model, variables)
        if x is None:
            variables = replace(
                variables, x=find_node_binaries(truss, variables, InequalityIndex(model, truss, variables))
            )
        proxy, match = _match_model(model, truss, variables)
        compile_model(proxy)  # This raises any ModelError that a solve would.
    for warning in proxy.warnings:
        logger.warning(warning)
    ensure_metadata(model).adoption = Adoption(truss, variables, match)


def build_proxy_model(model: Any) -> ProxyModel:
    """Return a model from `build_model` with the feasible set and the objective that `model` has now."""
    if not isinstance(adoption := get_metadata(model).adoption, Adoption):
        return ProxyModel(model)
    if adoption.transformed_loads is not None:
        raise ModelError(
            "this adopted model has been transformed, so it is for an LP or NLP solver such as highs or "
            "truss.ipopt; go back to the model as you adopted it, and fix its binaries to impose a layout"
        )
    check_user_variables(model, adoption.variables)
    with PauseGC():
        return _match_model(model, adoption.truss, adoption.variables, adoption.match)[0]


def _match_model(
    model: Any, truss: Truss, variables: UserVariables, first_match: MatchSummary | None = None
) -> tuple[ProxyModel, MatchSummary]:
    """Match `model` to the equations of `truss`, and return its proxy and the match.

    Without a `first_match`, the model must state the truss exactly. With one, it may have the changes that
    are allowed in a model from `build_model`: other loads and limits, and missing rows outside (9)-(13).
    """
    is_strict = first_match is None
    check_component_types(model)
    reference = _build_reference_model(truss, model.name)
    user_rows = InequalityIndex(model, truss, variables)
    objective, costs = None, {}
    if not is_strict or list(model.component_data_objects(pyo.Objective, active=True)):
        objective = get_objective(model)
        costs = scale_polynomial(user_rows.expander.expand(objective, objective.expr), int(objective.sense))

    digest = user_rows.compute_digest(costs)
    if first_match and first_match.digest == digest and not user_rows.unreadable_rows:
        match = first_match
    else:
        match = MatchSummary(digest, *_match_rows(reference, variables, user_rows, costs, is_strict))

    copier = ComponentCopier(reference, variables, user_rows)
    copier.copy_rows(
        inequality
        for inequality, is_implied in zip(user_rows.inequalities, match.is_implied, strict=True)
        # A constant that is not positive always satisfies its inequality.
        if not is_implied and (any(inequality.terms) or inequality.terms.get((), 0) > 0)
    )
    copier.copy_sos_constraints(model)
    if objective is not None:
        copier.copy_objective(objective)
    copier.copy_suffixes(model)
    copier.map_unused_displacements(variables.U)
    proxy = ProxyModel(
        reference,
        user_variables={id(copy): user_rows.variables[key] for key, copy in copier.copies.items()},
        warnings=(*match.warnings, *collect_warnings(reference, variables, user_rows, costs)),
    )
    return proxy, match


def _match_rows(
    reference: Any, variables: UserVariables, user_rows: InequalityIndex, costs: Polynomial, is_strict: bool
) -> tuple[bytes, tuple[str, ...]]:
    """Return `is_implied` and `warnings` of a `MatchSummary`. Unless `is_strict`, adapt `reference` too."""
    mechanics = MechanicsEquations(reference, variables, user_rows, costs)
    if not is_strict:
        update_params(mechanics, user_rows)
    match = match_equations([*mechanics, *LinearEquations(reference, variables, user_rows)], user_rows)
    if mismatches := [
        equation
        for equation in match.unmatched
        if is_strict or equation.row.parent_component().local_name in ESSENTIAL_CONSTRAINTS
    ]:
        note = "" if is_strict else "\nThe model has changed since it was adopted."
        raise ModelError(format_mismatches(mismatches, match, user_rows) + note)
    for _, error in user_rows.unreadable_rows:
        raise error
    if is_strict:
        _check_no_support_equilibrium(reference, variables, user_rows)

    for equation in match.unmatched:
        equation.row.deactivate()
    implied = {inequality for inequality, equation in match.implied.items() if equation.row.active}
    return bytes(inequality in implied for inequality in user_rows.inequalities), tuple(match.warnings[:1])


def _check_paper_mechanics(truss: Truss) -> None:
    """Raise ProblemError if `truss` has a key that extends (10) or (12)."""
    for key, is_used in {
        "tension_only": truss.is_tension_only.any(),
        "spring": len(truss.springs.nodes),
        "fixed_along": truss.dofs.bases is not None,
        "a settlement": find_moving_supports(truss).any(),
        "temperature": truss.temperatures.any(),
        "strain": truss.stated_strains.any(),
    }.items():
        if is_used:
            raise ProblemError(
                f"adopt matches the paper's equations, and {key} changes them; use build_model"
            )


def _build_reference_model(truss: Truss, name: str) -> Any:
    """Return the model of `truss`. Raise ProblemError if it has a rule that `adopt` cannot match."""
    reference = build_model(truss)
    reference.name = name
    for rule in RULES:
        if rule.is_beyond_paper and get_built_component(reference, rule.component) is not None:
            raise ProblemError(
                f"adopt matches the paper's equations, and {rule} is not among them; "
                "leave it out of the truss and write it as rows of your own, or use build_model"
            )
    # The rows y ≤ x of `priced_joints` only tighten (14), and would still apply if the user removed (14).
    if hasattr(reference, "priced_joints"):
        reference.priced_joints.deactivate()
    return reference


def _check_no_support_equilibrium(
    reference: Any, variables: UserVariables, user_rows: InequalityIndex
) -> None:
    """Raise ModelError if a load case has (12) at every restrained axis, which forces all reactions to 0.

    (12) at only some restrained axes is accepted, since the user may intend to forbid those reactions.
    """
    truss: Truss = reference.truss
    for k in reference.cases:
        matches = {}
        for r, a in np.argwhere(~truss.free):
            if (cosines := truss.equilibrium[[r * len(truss.axes) + a]]).nnz:
                forces = (variables.N[truss.members[i].id, k] for i in cosines.indices)
                form = EquationForm(
                    sum(b * N for b, N in zip(cosines.data.tolist(), forces, strict=True)), parameter_term=1
                )
                location = f"(12) at node {truss.nodes[r].id}, {truss.axes[a]}, case {k}"
                pattern = FormPattern(Equation(location, reference.equilibrium, "=", [form]), form, user_rows)
                matches[location] = [
                    row for row, _ in pattern.find_matches_with_any_parameter(1) if row.is_equation
                ]
        if len(matches) > 1 and all(matches.values()):
            location, rows = next(iter(matches.items()))
            raise ModelError(
                f"{location}: a support takes any force there, so {rows[0].label} does not belong.\n"
                "    Write the equation only for the axes that no support restrains."
            )
