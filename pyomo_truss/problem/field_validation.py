"""Validate each field on its own with Pydantic. `validation.py` checks that the fields are consistent.

Pydantic's validation context is a `UnitConverter`.
"""

from collections.abc import Mapping
from functools import cache, partial
from typing import Annotated, Any, cast

from pydantic import (
    AfterValidator,
    BeforeValidator,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
)
from typing_extensions import TypedDict

from pyomo_truss.errors import ProblemError
from pyomo_truss.problem.entities import InitialStrain, LineLoad, Load, Section, Settlement, TemperatureLoad
from pyomo_truss.problem.error_messages import format_cause, format_location, prefix_value_errors
from pyomo_truss.problem.formatting import format_value, get_noun
from pyomo_truss.problem.keys import Dimension, Key, get_keys
from pyomo_truss.problem.tubes import create_tube
from pyomo_truss.problem.units import UnitConverter, Units
from pyomo_truss.problem.unstated import Unstated
from pyomo_truss.problem.value_types import is_list

# A message names an entity by this label, or else by its class, and then by the value of its first field.
_ENTITY_LABELS: dict[type, str] = {
    Load: "load on node",
    LineLoad: "load along",
    Settlement: "settlement of node",
    TemperatureLoad: "temperature of members",
    InitialStrain: "strain of members",
}

_get_adapter = cache(TypeAdapter)


def validate_argument(name: str, value_type: Any, value: Any, units: Units | None = None) -> Any:
    """Return `value` converted to `value_type`, or raise a ProblemError that starts with `name`."""
    return _validate_value(name, value_type, value, UnitConverter(units))


def _validate_value(name: str, value_type: Any, value: Any, converter: UnitConverter) -> Any:
    try:
        return _get_adapter(value_type).validate_python(value, context=converter)
    except ValidationError as error:
        details = error.errors()[0]
    if isinstance(entity_error := details.get("ctx", {}).get("error"), ProblemError):
        raise entity_error  # It already names its location.
    location = ": ".join(filter(None, [name, format_location(details, None)]))
    raise ProblemError(f"{location} {format_cause(details)}")


def validate_fields(entity: Any, converter: UnitConverter) -> dict[str, Any]:
    """Return the fields of a dataclass instance by name, as tuples and floats in the converter's units.

    A field at its default is not validated, so an `Unstated` stays one.
    """
    stated_values = {
        name: value
        for name, key in get_keys(entity.__class__).items()
        if (value := getattr(entity, name)) is not key.default
        and not (isinstance(value, Unstated) and isinstance(key.default, Unstated))
    }
    return vars(entity) | _validate_value("", _create_fields_type(entity.__class__), stated_values, converter)


def format_entity(entity: Any) -> str:
    """Return the location of an entity in a message, such as "member 4" or "load on node 'c'"."""
    label = _ENTITY_LABELS.get(type(entity)) or get_noun(type(entity))
    return f"{label} {format_value(next(iter(vars(entity).values())))}"


@cache
def create_value_type(key: Key) -> Any:
    """Return the Pydantic type of a key: its annotation, with unit conversion and validation of entities."""
    value_type = key.annotation
    if key.entity_types:
        item_validator = AfterValidator(partial(_validate_entity, key.entity_types))
        value_type = Annotated[(tuple[Annotated[Any, item_validator], ...], *value_type.__metadata__)]
    if key.dimension:
        value_type = Annotated[value_type, BeforeValidator(partial(_convert_quantities, key.dimension))]
    return value_type


@cache
def _create_fields_type(entity_type: type) -> Any:
    value_types = {name: create_value_type(key) for name, key in get_keys(entity_type).items()}
    return TypedDict(entity_type.__name__, value_types, total=False)  # type: ignore[operator]


def _validate_entity(entity_types: tuple[type, ...], entity: Any, info: ValidationInfo) -> Any:
    """Return a copy of `entity` with validated fields. The name of a tube becomes a Section."""
    converter = cast(UnitConverter, info.context)
    if isinstance(entity, str) and Section in entity_types:
        with prefix_value_errors(f"section {format_value(entity)}", ProblemError):
            entity = create_tube(entity, converter.units)
    entity_type = type(entity)
    if entity_type not in entity_types:
        class_names = " or ".join(allowed_type.__name__ for allowed_type in entity_types)
        raise ValueError(f"must hold {class_names} objects, not {format_value(entity)}")
    try:
        return entity_type(**validate_fields(entity, converter))
    except ProblemError as error:
        raise ProblemError(f"{format_entity(entity)}: {error}") from None


def _convert_quantities(dimension: Dimension, value: Any, info: ValidationInfo) -> Any:
    """Replace each text such as "3 m" by a number, also in a list or among the values of a dictionary."""
    converter = cast(UnitConverter, info.context)
    if is_list(value):
        return tuple(converter.convert_value(item, dimension) for item in value)
    if isinstance(value, Mapping):
        return {name: _convert_quantities(dimension, item, info) for name, item in value.items()}
    return converter.convert_value(value, dimension)
