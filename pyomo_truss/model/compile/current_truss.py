"""The truss that a model describes after the user's changes to its Params and constraints."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from pyomo_truss.errors import ModelError
from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.model.compile.reader import ModelData, get_built_component, get_built_entries, get_owner_id
from pyomo_truss.model.rules.record import Rule, RuleState
from pyomo_truss.model.rules.supports import compute_support_normals
from pyomo_truss.problem.entities import AnyLoad
from pyomo_truss.problem.truss import (
    InitialStrain,
    Load,
    LoadCase,
    Member,
    Node,
    Settlement,
    TemperatureLoad,
    Truss,
)


def read_current_truss(model: Any, data: ModelData) -> Truss:
    """Return `model.truss` with the current loads and limits of `model`.

    Raises ModelError for a Param that is not a finite number of the sign that its rule allows.
    """
    original: Truss = model.truss
    changes: dict[tuple[Any, Any], dict[str, Any]] = defaultdict(dict)  # by the owner's class and id
    for rule, state in data.rule_states.items():
        _check_params(model, rule, state)
        for owner_id, value in _get_current_values(rule, state, original).items() if rule.owner else ():
            changes[rule.owner, owner_id] |= dict.fromkeys((rule.key, *rule.dependent_keys), value)
    # The constructor rejects a truss with no load or with a max_area of 0, which a parameter study may need.
    truss = original.replace_unvalidated(
        nodes=tuple(_replace_fields(node, changes[Node, node.id]) for node in original.nodes),
        members=tuple(_replace_fields(member, changes[Member, member.id]) for member in original.members),
        mass_source=(),  # The Param `mass` already includes the masses from `mass_source`.
        **changes[Truss, None],
    )
    load_cases = tuple(
        _read_load_case(model, case, deformations)
        for case, deformations in zip(original.cases, _read_imposed_deformations(model), strict=True)
    )
    truss_with_loads = truss.replace_unvalidated(load_cases=load_cases, combinations=())
    if not all(
        np.array_equal(getattr(truss_with_loads, name), getattr(original, name))
        for name in ("loads", "gravity", "settlements", "temperatures", "stated_strains")
    ):
        return truss_with_loads  # Changed loads cannot be split into line loads and combinations.
    can_move = original.free.any(axis=1)
    if original.mass_source and np.array_equal(truss.added_masses[can_move], original.added_masses[can_move]):
        nodes = (replace(new, mass=old.mass) for new, old in zip(truss.nodes, original.nodes, strict=True))
        return truss.replace_unvalidated(nodes=tuple(nodes), mass_source=original.mass_source)
    return truss


def _replace_fields(entity: Any, values: dict[str, Any]) -> Any:
    """Return `replace(entity, **values)`, without the cost of a copy if nothing changes."""
    is_unchanged = all(getattr(entity, key) == value for key, value in values.items())
    return entity if is_unchanged else replace(entity, **values)


def _get_current_values(rule: Rule, state: RuleState, truss: Truss) -> dict[Any, Any]:
    """Return the values of `rule.key` by the owner's id, wherever the model may differ from `truss`."""
    if rule.current:
        return rule.current(state, truss)
    if rule.lifted_everywhere and state.inactive:
        return dict.fromkeys(truss.member_index, rule.lifted)
    owner_ids = (None if rule.owner is Truss else get_owner_id(index) for index in state.inactive)
    return next(iter(state.params.values()), {}) | dict.fromkeys(owner_ids, rule.lifted)


def _check_params(model: Any, rule: Rule, state: RuleState) -> None:
    for name, values in state.params.items():
        for index, value in values.items():
            if not isinstance(value, Real) or not math.isfinite(value):
                violation = f"{value!r}, but must be a finite number"
            elif rule.params[name] == "positive" and value <= 0:
                violation = f"{value}, but must be positive"
            elif rule.params[name] == "nonnegative" and value < 0:
                violation = f"{value}, but must not be negative"
            else:
                continue
            raise ModelError(f"'{get_built_component(model, name)[index].name}' is {violation}")


def _read_imposed_deformations(model: Any) -> Iterator[list[AnyLoad]]:
    """Yield the current settlements, temperatures and initial strains of each case."""
    truss: Truss = model.truss
    settlements = _read_settlements(model)
    member_loads: dict[type[TemperatureLoad | InitialStrain], Floats] = {
        TemperatureLoad: _read_param(model, "temperature", truss.temperatures, model.members),
        InitialStrain: _read_param(model, "initial_strain", truss.stated_strains, model.members),
    }
    for k in range(len(truss.cases)):
        loads: list[AnyLoad] = [
            Settlement(truss.nodes[r].id, tuple(settlements[r, :, k].tolist()))
            for r in np.flatnonzero(settlements[:, :, k].any(axis=1))
        ]
        for load_type, values in member_loads.items():
            member_ids = defaultdict(list)
            for i in np.flatnonzero(values[:, k]):
                member_ids[float(values[i, k])].append(truss.members[i].id)
            loads += [load_type(tuple(ids), value) for value, ids in member_ids.items()]
        yield loads


def _read_settlements(model: Any) -> Floats:
    """Return shape (node, axis, case). A changed settlement is projected on the restrained directions.

    The part along an inclined roller has no effect in the rows `support`, and a `Truss` rejects it.
    """
    truss: Truss = model.truss
    settlements = _read_param(model, "settlement", truss.settlements, model.nodes, model.axes)
    normals = compute_support_normals(truss)
    for r in np.flatnonzero((settlements != truss.settlements).any(axis=(1, 2))):
        if truss.nodes[r].fixed_along:
            settlements[r] = np.linalg.pinv(normals[r]) @ normals[r] @ settlements[r]
    return settlements


def _read_param(model: Any, name: str, original: Floats, *index_sets: Any) -> Floats:
    """Return `original`, of shape (*`index_sets`, case), with the values of the Param `name` if it exists."""
    values = original.copy()
    positions = [{key: n for n, key in enumerate(keys)} for keys in (*index_sets, model.cases)]
    for index, entry in get_built_entries(model, name).items():
        values[tuple(position[key] for position, key in zip(positions, index, strict=True))] = entry.value
    return values


def _read_load_case(model: Any, case: LoadCase, deformations: list[AnyLoad]) -> LoadCase:
    forces = {r: tuple(float(model.P[r, a, case.id].value) for a in model.axes) for r in model.nodes}
    loads = (*(Load(r, force) for r, force in forces.items() if any(force)), *deformations)
    if get_built_component(model, "gravity") is None:
        return replace(case, loads=loads)
    gravity = tuple(float(model.gravity[a, case.id].value) for a in model.axes)
    return replace(case, loads=loads, gravity=gravity if any(gravity) else None)
