"""Read the current state of a model into plain data, and reject what cannot be solved exactly.

The compiler, the fingerprint and both transformations start from `read_model`. Each error names a remedy.
"""

from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.component_namer import index_repr

from pyomo_truss.errors import ModelError
from pyomo_truss.model.handler_guard import (
    LimitEnforcedOnlyByTrussBnb,
    add_handler_guard,
    get_sos_constraints,
)
from pyomo_truss.model.metadata import get_metadata
from pyomo_truss.model.polynomial import NonlinearError
from pyomo_truss.model.pyomo_units import check_no_units
from pyomo_truss.model.rules import RULES
from pyomo_truss.model.rules.record import Rule, RuleState
from pyomo_truss.problem.truss import Id, Truss

# Equations (9)-(13), without which the model is no longer a truss.
ESSENTIAL_CONSTRAINTS = (
    "tension_limit",
    "compression_limit",
    "compatibility",
    "axial_force",
    "equilibrium",
    "area_lower",
    "area_upper",
)
_NODE_CONSTRAINTS = (
    "equilibrium",
    "support",
    "loaded_spring",
)  # The other essential rows belong to a member.

_SUPPORTED_TYPES = {
    *(pyo.Block, pyo.Constraint, pyo.SOSConstraint, pyo.Objective, pyo.Expression, pyo.ExternalFunction),
    *(pyo.Var, pyo.BooleanVar, pyo.Param, pyo.Set, pyo.RangeSet, pyo.SetOf),
    *(pyo.Suffix, pyo.BuildAction, pyo.BuildCheck, LimitEnforcedOnlyByTrussBnb),
}
_REMEDIES = {
    "Disjunct": "apply the transformation gdp.bigm or gdp.hull first",
    "Disjunction": "apply the transformation gdp.bigm or gdp.hull first",
    "LogicalConstraint": "apply the transformation core.logical_to_linear first",
    "Complementarity": "apply the transformations mpec.simple_disjunction and gdp.bigm first",
}

_ESSENTIAL_NAMES = {*ESSENTIAL_CONSTRAINTS, *(rule.component for rule in RULES if rule.essential)}


class EditedModelError(ModelError):
    """A row or a variable is not as `build_model` created it. The compiler then tries `restore_model`."""


@dataclass(frozen=True)
class ModelData:
    """A snapshot of a model from `build_model`.

    Attributes:
        objective: The active objective.
        linear_rows: The active rows that must be linear: (14), (15), the linear rules and the user's own.
        rule_states: For every rule, which of its rows are active, and the values of its Params.
    """

    objective: Any
    linear_rows: list[Any]
    rule_states: dict[Rule, RuleState]

    @property
    def handler_rules(self) -> dict[Rule, RuleState]:
        """The active rules that a constraint handler enforces."""
        return {rule: state for rule, state in self.rule_states.items() if rule.handler and state.active}


def record_built_components(model: Any) -> None:
    """Store the components of a new `model` in its metadata, so that later changes can be detected.

    The block of a rule with a handler and no rows gets a guard, so that other solvers cannot ignore it.
    """
    for rule in RULES:
        component = model.component(rule.component) if rule.handler else None
        for block in component.values() if isinstance(component, pyo.Block) else ():
            if next(block.component_data_objects(pyo.Constraint), None) is None:
                add_handler_guard(block)
    metadata = get_metadata(model)
    metadata.components = {component.name: component for component in model.component_objects()}
    protected_names = {
        *ESSENTIAL_CONSTRAINTS,
        *(rule.component for rule in RULES if rule.essential or not (rule.linear and rule.rewritable)),
    }
    metadata.protected_rows = {
        name: {index: row.expr for index, row in component.items()}
        for name, component in metadata.components.items()
        if component.ctype is pyo.Constraint and name.partition(".")[0] in protected_names
    }
    metadata.built_expressions = [
        entry.expr for entry in model.component_data_objects((pyo.Constraint, pyo.Objective, pyo.Expression))
    ]


def get_built_component(model: Any, name: str | None) -> Any:
    """Return the component `name` from `build_model`, or None if there is none or it has been replaced."""
    component = get_metadata(model).components.get(name or "")
    return component if component is not None and model.find_component(name) is component else None


def get_rule_components(model: Any, rule: Rule, ctype: type) -> dict[str, Any]:
    """Return the components of type `ctype` that `build_model` declared as `rule.component` or in it."""
    return {
        name: component
        for name, component in get_metadata(model).components.items()
        if component.ctype is ctype and name.partition(".")[0] == rule.component
    }


def get_rule_variables(model: Any, rule: Rule) -> list[Any]:
    """Return the variables that `build_model` declared in the block of `rule`."""
    return [
        variable for var in get_rule_components(model, rule, pyo.Var).values() for variable in var.values()
    ]


def get_owner_id(index: Any) -> Id:
    """Return the first part of a component's `index`, which is the id of its member or node."""
    return index[0] if isinstance(index, tuple) else index


def get_area_and_forces(model: Any, member_id: Id) -> list[Any]:
    """Return the variables A and N of a member, which are 0 if it is absent."""
    return [model.A[member_id], *(model.N[member_id, k] for k in model.cases)]


def get_built_entries(model: Any, name: str) -> dict[Any, Any]:
    """Return the entries, by index, of the component `name` from `build_model`, or {} if there is none."""
    component = get_built_component(model, name)
    return {} if component is None else dict(component.items())


def get_aggregates(model: Any) -> list[tuple[Any, Any]]:
    """Return (variable, aggregate) for each built variable that `contrib.aggregate_vars` has replaced."""
    aggregates = getattr(model.component("_var_aggregator_info"), "var_to_z", {})
    built_ids = set(map(id, get_metadata(model).components.values()))
    return [pair for pair in aggregates.items() if id(pair[0].parent_component()) in built_ids]


def get_objective(model: Any) -> Any:
    """Return the active objective of `model`. Raise ModelError unless there is exactly one."""
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        names = ", ".join(f"'{objective.name}'" for objective in objectives) or "none"
        remedy = "deactivate all but one" if objectives else "add one, or activate one"
        raise ModelError(f"the model needs exactly one active objective, and has: {names}; {remedy}")
    return objectives[0]


def is_enforced(model: Any, row: Any) -> bool:
    """Return whether the solver must enforce `row`: it is active, or was deactivated only as redundant."""
    if (constraint := row.parent_component()) is None:
        return False
    block = constraint.parent_block()
    while block is not None and block is not model and block.active:
        block = block.parent_block()
    # Deactivating a scalar row also deactivates its Constraint, since they are the same object.
    is_redundant = row in get_metadata(model).redundant_rows and (constraint is row or constraint.active)
    return block is model and (row.active or is_redundant)


def read_model(model: Any) -> ModelData:
    """Read a model from `build_model`.

    Raises ModelError if a change has invalidated (9)-(13), and NonlinearError if it has a SOS constraint.
    """
    _check_built_components(model)
    check_component_types(model)
    for sos in get_sos_constraints(model):
        raise NonlinearError(
            f"'{sos.name}' is a SOSConstraint, which only truss_bnb supports; deactivate it first"
        )
    objective = get_objective(model)
    for variable, _ in get_aggregates(model):
        raise EditedModelError(f"contrib.aggregate_vars has replaced '{variable.name}'")

    metadata = get_metadata(model)
    rows = {id(row): row for row in model.component_data_objects(pyo.Constraint, active=True)}
    rows |= {id(row): row for row in metadata.redundant_rows if is_enforced(model, row)}
    states = {rule: _read_rule_state(model, rule, rows) for rule in RULES}
    protected_rows = {name: _pop_protected_rows(model, name, rows) for name in metadata.protected_rows}
    linear_rows = list(rows.values())
    for rule, state in states.items():
        for name in get_rule_components(model, rule, pyo.Constraint) if rule.linear else ():
            linear_rows += protected_rows.get(name, ())
        if rule.handler and state.active:
            _check_handler_block(model, rule, state)
    return ModelData(objective, linear_rows, states)


def check_component_types(model: Any) -> None:
    """Raise ModelError for Pyomo's units, and for components that need a transformation first."""
    for ctype in model.collect_ctypes(active=True) - _SUPPORTED_TYPES:
        for component in model.component_objects(ctype, active=True):
            remedy = _REMEDIES.get(ctype.__name__, "write it as linear constraints")
            raise ModelError(
                f"'{component.name}' is a {ctype.__name__}, which cannot be solved as it is; {remedy}"
            )
    check_no_units(model)


def _check_built_components(model: Any) -> None:
    """Raise ModelError if `model` is not from `build_model`, or its equations use a replaced component."""
    metadata = get_metadata(model)
    if (original := metadata.truss) is None:
        subject = f"model '{model.name}'" if isinstance(model, pyo.Block) else f"a {type(model).__name__}"
        remedy = (
            "an adopted model is not supported here, so create the model with build_model"
            if metadata.adoption
            else "to solve a model that you wrote, first call pyomo_truss.adopt(model, truss, A=..., ...)"
        )
        raise ModelError(f"{subject} is not from pyomo_truss.build_model; {remedy}")
    truss = getattr(model, "truss", None)
    if truss is not original and not (
        isinstance(truss, Truss) and truss.replace_unvalidated(name=original.name) == original
    ):
        raise ModelError(
            "'truss' has been replaced, but the equations are still those of the old one; "
            "call build_model with the new truss, or change the model's Params"
        )
    for name, component in metadata.components.items():
        # A rule's block may be deleted as a whole, with the variables and sets in it.
        is_required = "." not in name or any(name in rule.params for rule in RULES)
        if (
            is_required
            and component.ctype in (pyo.Var, pyo.Param, pyo.Set)
            and get_built_component(model, name) is None
        ):
            _check_not_scaled(model)
            raise ModelError(
                f"'{name}' has been replaced or deleted, but the truss's equations need it; "
                "change it in place, and give a component of your own another name"
            )


def _check_not_scaled(model: Any) -> None:
    """Raise ModelError if `core.scale_model` has transformed `model`. Call this only for a changed model."""
    if hasattr(model, "component_scaling_factor_map"):
        raise EditedModelError(
            "core.scale_model has renamed or scaled the truss's variables or rows, so they are no longer "
            "(9)-(13); solve the original model, which truss_bnb scales internally"
        )


def _read_rule_state(model: Any, rule: Rule, enforced_rows: dict[int, Any]) -> RuleState:
    """Return the state of `rule`. `enforced_rows` holds every row that the solver must enforce, by `id`."""
    components = get_metadata(model).components
    params = {
        name: {index: entry.value for index, entry in components[name].items()}
        for name in rule.params
        if name in components
    }
    state = RuleState(set(), set(), params)
    for name, constraint in get_rule_components(model, rule, pyo.Constraint).items():
        rows = constraint.items() if get_built_component(model, name) is constraint else ()
        active = {index for index, row in rows if id(row) in enforced_rows}
        state.active.update(active)
        state.inactive.update(index for index in constraint.index_set() if index not in active)
    block = components.get(rule.component or "")
    if isinstance(block, pyo.Block) and not (state.active or state.inactive):
        is_active = get_built_component(model, rule.component) is block and block.active
        (state.active if is_active else state.inactive).add(None)
    return state


def _pop_protected_rows(model: Any, name: str, enforced_rows: dict[int, Any]) -> list[Any]:
    """Remove the rows of the constraint `name` from `enforced_rows`, and return them.

    Raises ModelError if a row has been rewritten, or is essential and not enforced.
    """
    constraint = get_built_component(model, name)
    popped_rows = []
    for index, expression in get_metadata(model).protected_rows[name].items():
        row: Any = constraint[index] if constraint is not None and index in constraint else None
        if enforced_rows.pop(id(row), None) is not None:
            if row.expr is not expression:
                _check_not_scaled(model)
                raise EditedModelError(
                    f"'{row.name}' has been rewritten, and differs from the original at the current Params "
                    "and fixed variables; change a Param or add a constraint instead, and do so before a "
                    "transformation that substitutes values, such as contrib.remove_zero_terms"
                )
            popped_rows.append(row)
        elif is_missing_row_an_error(model, name, index):
            if ": discrete problem" in model.name:
                raise EditedModelError(
                    "the discrete problem of GDPopt omits the nonlinear rows, which truss_bnb needs; "
                    "pass a MILP solver as mip_solver, and truss_bnb only for the subproblems"
                )
            raise EditedModelError(
                f"'{name}{index_repr(index)}' is deactivated or deleted, but the solver needs all of "
                "(9)-(13); keep it, and change a Param or add a constraint instead"
            )
    return popped_rows


def is_missing_row_an_error(model: Any, name: str, index: Any) -> bool:
    """Return whether the row `index` of the constraint `name` is essential, and its member is not removed."""
    return name in _ESSENTIAL_NAMES and (
        name in _NODE_CONSTRAINTS or not _is_removed(model, get_owner_id(index))
    )


def _is_removed(model: Any, member_id: Id) -> bool:
    """Return whether `truss.fix_topology` removed the member, and it is still fixed as absent."""
    return member_id in get_metadata(model).removed_members and all(
        variable.fixed and variable.value == 0
        for variable in (model.y[member_id], *get_area_and_forces(model, member_id))
    )


def _check_handler_block(model: Any, rule: Rule, state: RuleState) -> None:
    """Raise ModelError if part of the block of `rule` has changed. Its handler replaces the whole block."""
    if state.inactive:
        raise EditedModelError(f"'{rule.component}' is deactivated in part; deactivate the whole block")
    for variable in get_rule_variables(model, rule):
        if variable.fixed or variable.bounds != (None, None) or not variable.is_continuous():
            raise EditedModelError(
                f"'{variable.name}' is restricted, but {rule} needs it free; restrict N instead"
            )
