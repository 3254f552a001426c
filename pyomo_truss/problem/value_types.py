"""The Pydantic types of the values that a key may hold.

A validator raises a ValueError whose text follows the key's name, such as "must be a number, not 'x'".
Each type accepts its own output, since `dataclasses.replace` validates a truss again.
"""

import numbers
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    GetCoreSchemaHandler,
    GetPydanticSchema,
    PlainValidator,
    Strict,
    Tag,
    ValidationError,
    WrapValidator,
)
from pydantic_core import core_schema

from pyomo_truss.problem.error_messages import format_cause
from pyomo_truss.problem.formatting import format_suggestion, format_value

MAX_MAGNITUDE = 1e100  # Squares and products of a few values must not overflow.
MAX_MODES = 50

_Scalar = TypeVar("_Scalar")
_List = TypeVar("_List")


def is_list(value: Any) -> bool:
    """Return True for an iterable such as a list or a NumPy array, but not for text or a dictionary."""
    is_iterable = isinstance(value, Iterable) and not isinstance(value, (str, bytes, Mapping))
    return is_iterable and getattr(value, "ndim", None) != 0


def require(predicate: Callable[[Any], bool], requirement: str) -> Callable[[Any], Any]:
    """Return a validator that raises "must `requirement`" unless the value satisfies `predicate`."""

    def validate(value: Any) -> Any:
        if not predicate(value):
            raise ValueError(f"must {requirement}, not {format_value(value)}")
        return value

    return validate


def require_choice(choices: tuple[str, ...]) -> PlainValidator:
    """Return the annotation of text that must be one of `choices`."""

    def validate(value: Any) -> str:
        if validate_text(value) not in choices:
            raise ValueError(f"cannot be {format_value(value)}; {format_suggestion(value.lower(), choices)}")
        return str(value)

    return PlainValidator(validate, json_schema_input_type=Literal[choices])


def reject_unknown_keys(known_keys: Collection[str], content: Any) -> Any:
    """Return `content`. If it is a dictionary with a key outside `known_keys`, raise a ValueError."""
    for name in content if isinstance(content, Mapping) else ():
        if name not in known_keys:
            suggestion = format_suggestion(str(name), known_keys)
            raise ValueError(f"has an unknown key {format_value(name)}; {suggestion}")
    return content


@dataclass(frozen=True)
class ListLength:
    """The annotation of a tuple that is given as any list. The length is checked before any item is.

    `requirement` completes "must ..." in the message for a length out of range.
    """

    minimum: int = 0
    maximum: int | None = None
    requirement: str = ""

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> Any:
        options = {"min_length": self.minimum, "max_length": self.maximum, "fail_fast": True}
        schema: Any = {**handler(source), **{name: value for name, value in options.items() if value}}
        return core_schema.no_info_before_validator_function(self._to_tuple, schema)

    def _to_tuple(self, value: Any) -> tuple[Any, ...]:
        if not is_list(value):
            raise ValueError(f"must be a list, not {format_value(value)}")
        items = tuple(value)
        if self.minimum <= len(items) <= (self.maximum or len(items)):
            return items
        if self.requirement:
            raise ValueError(f"must {self.requirement}, not {format_value(value)}")
        raise ValueError(f"must list from {self.minimum} to {self.maximum:,} entries, not {len(items):,}")


def _store_as_pairs(key_type: Any, value_type: Any, requirement: str) -> GetPydanticSchema:
    """Return the annotation of a dictionary that is stored as pairs, so that a truss is hashable.

    A pair whose value is None is dropped.
    """

    def validate(value: Any, validate_pairs: Callable[[Any], Any]) -> tuple[Any, ...]:
        pairs = tuple(value.items()) if isinstance(value, Mapping) else () if value is None else value
        if not isinstance(pairs, tuple | list) or not all(map(_is_pair, pairs)):
            raise ValueError(f"must {requirement}, not {format_value(value)}")
        try:
            pairs = validate_pairs(pairs)
        except ValidationError as error:
            details = error.errors()[0]
            index, is_value = map(int, details["loc"][:2])  # In a pair, 0 is the key and 1 the value.
            prefix = f"for {format_value(str(pairs[index][0]))[1:-1]} " if is_value else ""
            raise ValueError(prefix + format_cause(details)) from None
        if duplicates := [key for key, count in Counter(str(key) for key, _ in pairs).items() if count > 1]:
            raise ValueError(f"names {format_value(duplicates[0])} twice")
        return tuple(pair for pair in pairs if pair[1] is not None)

    validator = WrapValidator(validate, json_schema_input_type=dict[key_type, value_type])
    pairs_type = Annotated[tuple[tuple[key_type, value_type], ...], ListLength(), validator]
    return GetPydanticSchema(lambda _, handler: handler.generate_schema(pairs_type))


def _is_pair(value: Any) -> bool:
    return isinstance(value, tuple | list) and len(value) == 2


def _validate_number(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, (float, int, numbers.Real)):
        raise ValueError(f"must be a number, not {format_value(value)}")
    if not abs(value if isinstance(value, int) else float(value)) <= MAX_MAGNITUDE:
        raise ValueError(f"must be finite and at most {MAX_MAGNITUDE:g} in size, not {format_value(value)}")
    return value


def validate_text(value: Any) -> str:
    """Return `value` as a plain str. It must have no lone surrogate, which UTF-8 cannot encode."""
    if not isinstance(value, str):
        raise ValueError(f"must be text, not {format_value(value)}")
    if any("\ud800" <= character <= "\udfff" for character in value):
        raise ValueError(f"must be valid Unicode text, not {format_value(value)}")
    return str(value)


def validate_id(value: Any) -> int | str:
    """Return `value` as an id: an integer, or text that is not blank."""
    if isinstance(value, str) and value.strip():
        return validate_text(value)
    is_number = isinstance(value, (int, numbers.Real)) and not isinstance(value, bool)
    if is_number and float(_validate_number(value)).is_integer():
        return int(value)
    raise ValueError(f"must be an integer or text that is not blank, not {format_value(value)}")


def validate_axes(value: Any) -> str:
    """Return axis letters, which may be in any order and case, as sorted lower-case text."""
    letters = validate_text(value).lower().replace(" ", "").replace(",", "")
    if not set(letters) <= set("xyz") or len(set(letters)) < len(letters):
        raise ValueError(f'must name axes, such as "xy" or "y", not {format_value(value)}')
    return "".join(sorted(letters))


def _validate_axis(value: Any) -> Any:
    if value not in ("x", "y", "z"):
        raise ValueError(f"names {format_value(value)}, but the axes are x, y and z")
    return value


def _validate_interval(interval: tuple[float, float]) -> tuple[float, float]:
    if interval[0] > interval[1]:
        raise ValueError(f"is reversed: its low end, {interval[0]:g}, is above {interval[1]:g}")
    return interval


def _normalise_mode_limits(limits: tuple[float | None, ...]) -> float | tuple[float | None, ...] | None:
    """Replace 0 by None and drop trailing Nones. A limit on the first mode alone becomes a scalar."""
    mode_count = max((mode for mode, limit in enumerate(limits, 1) if limit), default=0)
    if mode_count == 0:
        raise ValueError(f"must {_MODE_COUNT.requirement}, not {format_value(limits)}")
    return limits[0] if mode_count == 1 else tuple(limit or None for limit in limits[:mode_count])


_NUMBER = BeforeValidator(_validate_number)
_NO_UNDERFLOW = AfterValidator(
    require(lambda value: not 0 < value < 1 / MAX_MAGNITUDE, f"be at least {1 / MAX_MAGNITUDE:g}")
)
_SORTED_SET = AfterValidator(lambda items: tuple(sorted(set(items))))
AXIS_COUNT = ListLength(2, 3, "have one value for each of two or three axes")
_MODE_COUNT = ListLength(1, MAX_MODES, f"limit at least one of the first {MAX_MODES} modes")
ID_VALIDATOR = PlainValidator(validate_id, json_schema_input_type=int | str)

# A tagged union reports only the errors of the form that the user gave.
ScalarOrList = Annotated[
    Annotated[_Scalar, Tag("<scalar>")] | Annotated[_List, Tag("<list>")],
    Discriminator(lambda value: "<list>" if is_list(value) else "<scalar>"),
]

Number = Annotated[float, _NUMBER]
NonNegative = Annotated[float, Field(ge=0.0), _NUMBER]
Positive = Annotated[float, Field(gt=0.0), _NUMBER, _NO_UNDERFLOW]
# Like NonNegative, but it rejects a positive value below 1 / MAX_MAGNITUDE.
PositiveOrZero = Annotated[NonNegative, _NO_UNDERFLOW, AfterValidator(abs)]  # abs turns -0.0 into 0.0.
Degrees = Annotated[float, Field(ge=0.0, le=180.0), _NUMBER]
Count = Annotated[int, Field(ge=0), _NUMBER]
PositiveCount = Annotated[
    Count, AfterValidator(require(bool, "be at least 1")), Field(json_schema_extra={"minimum": 1})
]
Flag = Annotated[
    bool, Strict(), BeforeValidator(lambda value: bool(value) if isinstance(value, np.bool_) else value)
]
Text = Annotated[str, BeforeValidator(validate_text)]
Identifier = Annotated[int | str, ID_VALIDATOR]
Axes = Annotated[str, Field(pattern="^[xyzXYZ, ]*$"), BeforeValidator(validate_axes)]

Texts = Annotated[tuple[Text, ...], ListLength()]
Vector = Annotated[tuple[Number, ...], AXIS_COUNT]
Direction = Annotated[
    Vector,
    AfterValidator(require(lambda vector: max(map(abs, vector)) > 1 / MAX_MAGNITUDE, "be a nonzero vector")),
]
_NULL_AS_ZERO = BeforeValidator(
    lambda value: 0.0 if value is None else value, json_schema_input_type=float | None
)
VectorWithNulls = Annotated[tuple[Annotated[Number, _NULL_AS_ZERO], ...], AXIS_COUNT]
AxisMagnitudes = Annotated[tuple[NonNegative | None, ...], AXIS_COUNT]
Areas = Annotated[tuple[Positive, ...], ListLength(1, None, "list at least one area"), _SORTED_SET]
NodePair = Annotated[tuple[Identifier, Identifier], ListLength(2, 2, "be two node ids")]
NodeChain = Annotated[tuple[Identifier, ...], ListLength(2, None, "list at least two nodes")]
PositiveOrPair = ScalarOrList[
    Positive, Annotated[tuple[Positive, Positive], ListLength(2, 2, "be a number or a pair of numbers")]
]
IdsOrAll = ScalarOrList[
    Annotated[
        Literal["all"], BeforeValidator(require(lambda value: value == "all", 'be "all" or a list of ids'))
    ],
    Annotated[
        tuple[Identifier, ...],
        ListLength(1, None, "list at least one id"),
        AfterValidator(lambda ids: tuple(dict.fromkeys(ids))),
    ],
]
ModeLimits = ScalarOrList[
    Positive,
    Annotated[tuple[PositiveOrZero | None, ...], _MODE_COUNT, AfterValidator(_normalise_mode_limits)],
]

_Axis = Annotated[Literal["x", "y", "z"], BeforeValidator(_validate_axis)]
_Interval = Annotated[
    tuple[Number, Number],
    ListLength(2, 2, "be two numbers, low and high"),
    AfterValidator(_validate_interval),
]
NumbersById = Annotated[
    tuple[tuple[int | str, float], ...], _store_as_pairs(Identifier, Number, "be a dictionary of numbers")
]
NumbersByAxis = Annotated[
    tuple[tuple[str, float], ...],
    _store_as_pairs(_Axis, Number | None, "be a dictionary of numbers"),
    _SORTED_SET,
]
IntervalsByAxis = Annotated[
    tuple[tuple[str, tuple[float, float]], ...],
    _store_as_pairs(_Axis, _Interval | None, 'give a range for each axis, such as {"y": [0, 900]}'),
    _SORTED_SET,
]
