"""The Pydantic type of a problem file, which gives both the reader and the published JSON Schema.

It is built from the `Key` annotations of the entities. This module adds the keys that only a file has: node
and member defaults, and references to tables and drawings.
"""

import inspect
import json
from dataclasses import MISSING, dataclass
from functools import partial, reduce
from operator import or_
from typing import Annotated, Any, Literal, NotRequired

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    GetPydanticSchema,
    Tag,
    TypeAdapter,
    with_config,
)
from typing_extensions import TypedDict

from pyomo_truss.errors import ProblemError
from pyomo_truss.io.parsing import Entry, parse_content
from pyomo_truss.problem.entities import LOAD_TYPES, Combination, LoadCase, Member, Node, Section
from pyomo_truss.problem.field_validation import create_value_type
from pyomo_truss.problem.fields import TrussFields
from pyomo_truss.problem.formatting import get_noun
from pyomo_truss.problem.keys import Key, get_keys, get_shared_keys
from pyomo_truss.problem.units import FORCE, LENGTH, Units, normalise_unit_name
from pyomo_truss.problem.value_types import Flag, Positive, Text, Texts, reject_unknown_keys, require

RULE_KEYS = {name: key for name, key in get_keys(TrussFields).items() if key.is_rule}
TOP_LEVEL_KEYS = {name: key for name, key in get_keys(TrussFields).items() if not key.is_rule}
_MAX_ENTITY_COUNTS = {
    name: key.annotation.__metadata__[0].maximum for name, key in TOP_LEVEL_KEYS.items() if key.entity_types
}
_NUMBER_OR_QUANTITY = {
    "type": ["number", "string"],
    "pattern": r"^\s*[-+−]?[0-9.][0-9.,]*([eE][-+]?[0-9]+)?\s*[^0-9.,\s].*$",
}


@dataclass(frozen=True)
class Drawing:
    """Members from the lines of a DXF drawing. Ends that `nodes` does not list become new nodes."""

    dxf: Annotated[Text, Key("The drawing's path, relative to the directory of the problem file.")]
    tolerance: Annotated[
        Positive | None,
        Key("Ends within this distance are one node.", LENGTH, default_help="1e-6 of the longest line"),
    ] = None
    layers: Annotated[Texts | None, Key("The layers to read.", default_help="all")] = None
    split: Annotated[Flag, Key("Split a line wherever another one ends on it.")] = False


def parse_problem(content: Any) -> Entry:
    """Return the validated content of a problem file, with units converted. It always has "load_cases"."""
    # The units are parsed first, since the other values are converted to them.
    units = parse_content(_UNITS_ADAPTER, content).get("units")
    for name, max_count in _MAX_ENTITY_COUNTS.items():
        if isinstance(content.get(name), list) and len(content[name]) > max_count:
            raise ProblemError(f"the file has more {name} than the limit of {max_count:,}")
    problem = parse_content(_PROBLEM_ADAPTER, content, Units(**units) if units else None)
    return problem | {"load_cases": problem.get("load_cases") or []}


def generate_problem_schema() -> dict[str, Any]:
    """Return the JSON Schema of a problem file."""
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **_PROBLEM_ADAPTER.json_schema()}


def find_load_types(load: Entry) -> list[type]:
    """Return each class whose keys `load` has. Raise a ValueError unless they use all its non-null keys."""
    stated_keys = {name for name, value in load.items() if value is not None}
    load_types = [load_type for load_type in LOAD_TYPES if get_keys(load_type).keys() <= stated_keys]
    if not load_types or stated_keys.difference(*map(get_keys, load_types)):
        raise ValueError("needs " + ", or else ".join(" and ".join(get_keys(kind)) for kind in LOAD_TYPES))
    return load_types


def _create_property(key: Key, is_required: bool = False) -> Any:
    """Return the type of a key in a file. An optional key may be null."""
    value_type = create_value_type(key)
    if key.is_dictionary:
        is_object = require(lambda value: isinstance(value, dict), "be an object in braces")
        value_type = Annotated[value_type, BeforeValidator(is_object)]
    if key.dimension:
        value_type = Annotated[value_type, GetPydanticSchema(get_pydantic_json_schema=_add_quantity_pattern)]
    description = Field(description=key.description)
    return (
        Annotated[value_type, description]
        if is_required
        else NotRequired[Annotated[value_type | None, description]]
    )


def _add_quantity_pattern(core_schema: Any, generate_json_schema: Any) -> dict[str, Any]:
    """Return the JSON Schema in which every number, at any depth, may also be text with a unit."""
    return json.loads(
        json.dumps(generate_json_schema(core_schema)),
        object_hook=lambda schema: schema | _NUMBER_OR_QUANTITY if schema.get("type") == "number" else schema,
    )


def _create_optional_properties(keys: dict[str, Key]) -> dict[str, Any]:
    return {name: _create_property(key) for name, key in keys.items()}


def _create_object(title: str, description: str, properties: dict[str, Any]) -> Any:
    """Return the type of a JSON object that may have only these `properties`."""
    typed_dict: Any = TypedDict(title, properties)  # type: ignore[misc]
    typed_dict.__doc__ = description
    validator = BeforeValidator(partial(reject_unknown_keys, properties))
    return Annotated[with_config(ConfigDict(extra="forbid"))(typed_dict), validator]


def _create_entry(entity_type: type, **overrides: Any) -> Any:
    """Return the type of the JSON object of an entity. `overrides` replace the types of some keys."""
    keys = get_keys(entity_type)
    properties = {name: _create_property(key, key.default is MISSING) for name, key in keys.items()}
    summary = (inspect.getdoc(entity_type) or "").partition("\n\n")[0]
    return _create_object(entity_type.__name__, summary, properties | overrides)


def _create_defaults(entity_type: type) -> Any:
    description = f"Default values for every {get_noun(entity_type)}. A null in an entry cancels one."
    properties = _create_optional_properties(get_shared_keys(entity_type))
    return NotRequired[_create_object(f"{entity_type.__name__}Defaults", description, properties) | None]


def _create_union(message: str, forms: dict[type, Any]) -> Any:
    """Return a union that is tagged by JSON type, so that an error concerns the form that the user gave."""
    members: list[Any] = [Annotated[form, Tag(str(json_type))] for json_type, form in forms.items()]
    discriminator = Discriminator(
        lambda value: next((str(json_type) for json_type in forms if isinstance(value, json_type)), None),
        custom_error_type="wrong_form",
        custom_error_message=message,
    )
    return Annotated[reduce(or_, members), discriminator]


def _create_entity_list(name: str, entry: Any, drawing: Any = None) -> Any:
    """Return the type of the top-level key `name`: a list of `entry`, a table's path, or `drawing`."""
    options = Field(
        fail_fast=True, description=TOP_LEVEL_KEYS[name].help, max_length=_MAX_ENTITY_COUNTS[name]
    )
    forms: dict[type, Any] = {list: Annotated[list[entry], options], str: _TablePath}
    if drawing is None:
        return _create_union("must be a list, or the path of a table", forms)
    message = "must be a list, the path of a table, or an object that names a DXF drawing"
    return _create_union(message, forms | {dict: drawing})


def _validate_load(load: Entry) -> Entry:
    find_load_types(load)
    return load


def _validate_load_case(case: Entry) -> Entry:
    if "loads" not in case and case.get("gravity") is None:
        raise ValueError("needs loads or gravity")
    return case


_TablePath = Annotated[Text, Field(description="The path of a CSV table or of a workbook.")]
_NORMALISE_UNIT = BeforeValidator(
    lambda unit: normalise_unit_name(unit, FORCE) if isinstance(unit, str) else unit
)
_UNIT_PROPERTIES = {
    name: Annotated[_create_property(key, is_required=True), _NORMALISE_UNIT]
    for name, key in get_keys(Units).items()
}
_UNITS: Any = NotRequired[_create_entry(Units, **_UNIT_PROPERTIES) | None]
_LOAD_KEYS = {name: key for load_type in LOAD_TYPES for name, key in get_keys(load_type).items()}
_LOAD: Any = Annotated[
    _create_object(
        "Load", "A load, with all the keys of each kind that it has.", _create_optional_properties(_LOAD_KEYS)
    ),
    AfterValidator(_validate_load),
]
_LOAD_CASE: Any = Annotated[
    _create_entry(LoadCase, loads=NotRequired[Annotated[list[_LOAD], Field(fail_fast=True)]]),
    AfterValidator(_validate_load_case),
]
_SECTION = _create_union(
    'must be an object in braces, or the name of a tube such as "SHS 80x3.2"',
    {dict: _create_entry(Section), str: Text},
)
_RULES = _create_object("Rules", "Rules for the design as a whole.", _create_optional_properties(RULE_KEYS))
_PROBLEM = _create_object(
    "ProblemFile",
    "A truss design problem for pyomo-truss, in its stated units or in any consistent set.",
    {
        "$schema": NotRequired[Text | None],
        "format": NotRequired[Literal[1]],
        **{name: _create_property(key) for name, key in TOP_LEVEL_KEYS.items() if not key.entity_types},
        "units": _UNITS,
        "node_defaults": _create_defaults(Node),
        "member_defaults": _create_defaults(Member),
        "nodes": _create_entity_list("nodes", _create_entry(Node)),
        "members": _create_entity_list("members", _create_entry(Member), _create_entry(Drawing)),
        "load_cases": NotRequired[_create_entity_list("load_cases", _LOAD_CASE) | None],
        "sections": NotRequired[_create_entity_list("sections", _SECTION) | None],
        "combinations": NotRequired[_create_entity_list("combinations", _create_entry(Combination)) | None],
        **dict.fromkeys(
            ("supports", "materials", "springs", "settlements", "temperatures", "initial_strains"),
            NotRequired[_TablePath | None],
        ),
        "rules": NotRequired[_RULES | None],
    },
)
_PROBLEM_ADAPTER: TypeAdapter[Entry] = TypeAdapter(_PROBLEM)
_UNITS_ADAPTER: TypeAdapter[Entry] = TypeAdapter(TypedDict("StatedUnits", {"units": _UNITS}))  # type: ignore[operator]
