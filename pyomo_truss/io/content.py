"""Convert between a `Truss` and the content of a problem file: the dictionaries and lists of its JSON."""

from dataclasses import is_dataclass
from typing import Any

from pyomo_truss.io.parsing import FORMAT_VERSION, Entry
from pyomo_truss.io.schema import RULE_KEYS, TOP_LEVEL_KEYS, find_load_types
from pyomo_truss.problem.entities import Combination, LoadCase, Member, Node, Section
from pyomo_truss.problem.keys import get_keys, get_shared_keys
from pyomo_truss.problem.truss import Truss
from pyomo_truss.problem.tubes import is_named_tube
from pyomo_truss.problem.unstated import Unstated

# The three ways to give a member's sizes. A member that uses one ignores the defaults of the other two.
SIZING_KEY_SETS = (("min_area", "max_area"), ("areas",), ("sections",))


def create_truss(problem: Entry, name: str, notes: tuple[str, ...]) -> Truss:
    """Return the truss for `problem`, whose tables and drawing are resolved. `name` is its default name."""
    problem = _drop_nulls(problem)
    node_defaults = problem.get("node_defaults", {})
    member_defaults = problem.get("member_defaults", {})
    keys: Entry = {key: problem[key] for key in TOP_LEVEL_KEYS if key in problem} | {
        "name": problem.get("name", name),
        "nodes": [Node(**_drop_nulls(node_defaults | entry)) for entry in problem["nodes"]],
        "members": [_create_member(entry, member_defaults) for entry in problem["members"]],
        "load_cases": [_create_load_case(entry) for entry in problem.get("load_cases", ())],
        "sections": [
            entry if isinstance(entry, str) else Section(**_drop_nulls(entry))
            for entry in problem.get("sections", ())
        ],
        "combinations": [Combination(**_drop_nulls(entry)) for entry in problem.get("combinations", ())],
    }
    return Truss(**keys, **_drop_nulls(problem.get("rules", {})), notes=notes)


def serialise_truss(truss: Truss) -> Entry:
    """Return the content of the truss's JSON file. Values that all nodes or members share become defaults."""
    stated = _serialise_entity(truss)
    content = {
        "format": FORMAT_VERSION,
        "name": truss.name,
        **{
            name: stated[name]
            for name, key in TOP_LEVEL_KEYS.items()
            if name in stated and not key.entity_types
        },
        "member_defaults": _extract_defaults(stated["members"], Member),
        "node_defaults": _extract_defaults(stated["nodes"], Node),
        # A tube is saved as its name alone, so that no stale area remains if a user changes the name.
        "sections": [
            section.id if is_named_tube(section, truss.units) else _serialise_entity(section)
            for section in truss.sections
        ],
        "nodes": stated["nodes"],
        "members": stated["members"],
        "load_cases": [case | {"loads": case.get("loads", [])} for case in stated.get("load_cases", [])],
        "combinations": stated.get("combinations", []),
        # A boolean rule is written even if false, so that the file shows the option.
        "rules": {
            name: stated.get(name, False)
            for name, key in RULE_KEYS.items()
            if name in stated or key.default is False
        },
    }
    return {key: value for key, value in content.items() if value not in ({}, [])}


def _create_member(entry: Entry, defaults: Entry) -> Member:
    if used_sets := [keys for keys in SIZING_KEY_SETS if any(entry.get(key) is not None for key in keys)]:
        defaults = defaults | {key: None for keys in SIZING_KEY_SETS if keys not in used_sets for key in keys}
    return Member(**_drop_nulls(defaults | entry))


def _create_load_case(entry: Entry) -> LoadCase:
    loads = [
        load_type(**{key: load[key] for key in get_keys(load_type)})
        for load in entry.get("loads", ())
        for load_type in find_load_types(load)
    ]
    return LoadCase(**_drop_nulls(entry | {"loads": loads}))


def _drop_nulls(entry: Entry) -> Entry:
    return {key: value for key, value in entry.items() if value is not None}


def _serialise_entity(entity: Any) -> Entry:
    """Return the JSON object of an entity, with the keys that are not at their defaults."""
    entry: Entry = {}
    for name, key in get_keys(entity.__class__).items():
        value = getattr(entity, name)
        # Types are compared too: a stated 1.0 equals the default Unstated(1.0), but must be saved.
        if isinstance(value, Unstated) or (type(value), value) == (type(key.default), key.default):
            continue
        if key.entity_types:
            entry[name] = list(map(_serialise_entity, value))
        elif is_dataclass(value):
            entry[name] = _drop_nulls(vars(value))
        else:
            entry[name] = dict(value) if key.is_dictionary else value
    return entry


def _extract_defaults(entries: list[Entry], entity_type: type) -> Entry:
    """Remove from `entries`, and return, the keys that allow a default and are equal in all entries."""
    defaults = {
        key: value
        for key, value in entries[0].items()
        if key in get_shared_keys(entity_type) and all(entry.get(key) == value for entry in entries)
    }
    for entry in entries:
        for key in defaults:
            del entry[key]
    return defaults
