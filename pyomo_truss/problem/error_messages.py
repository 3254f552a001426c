"""Translate a Pydantic ValidationError into a message that names the location and the cause."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pydantic_core import ErrorDetails

from pyomo_truss.problem.formatting import format_value

_OBJECT_ERROR_TYPES = ("model_type", "dataclass_type", "dict_type")
# By Pydantic's error type. The fields are the input value and the entries of the error's context.
_CAUSE_TEMPLATES = {
    **dict.fromkeys(_OBJECT_ERROR_TYPES, "must be an object in braces, not {value}"),
    "missing": "is missing",
    "list_type": "must be a list, not {value}",
    "bool_type": "must be true or false, not {value}",
    "int_from_float": "must be a whole number, not {value}",
    "greater_than": "must be positive, not {value}",
    "greater_than_equal": "must not be negative, but is {value}",
    "less_than_equal": "must be from 0 to {le:g}, not {value}",
    "value_error": "{error}",
    "wrong_form": "{message}",
}


@contextmanager
def prefix_value_errors(prefix: str, error_type: type[ValueError] = ValueError) -> Iterator[None]:
    """Re-raise a ValueError as an `error_type` whose message starts with `prefix`."""
    try:
        yield
    except ValueError as error:
        raise error_type(f"{prefix} {error}") from None


def format_cause(error: ErrorDetails) -> str:
    """Return the predicate of the message, such as "must be positive, not -1"."""
    template = _CAUSE_TEMPLATES.get(error["type"], "is not valid: {message}")
    return template.format_map(
        {"value": format_value(error["input"]), "message": error["msg"], **error.get("ctx", {})}
    )


def format_location(error: ErrorDetails, content: Any) -> str:
    """Return the location of `error` in `content`, such as "member 4: max_area". It is empty at the root.

    An object in a list is named by its id, or else by its position. The index of a scalar is omitted.
    """
    terms: list[str] = []
    for step in error["loc"]:
        if isinstance(step, str) and not step.startswith("<"):  # The tag of a union starts with "<".
            content = content.get(step) if isinstance(content, dict) else None
            terms.append(step)
        elif isinstance(step, int) and isinstance(content, list) and step < len(content):
            content = content[step]
            if terms and (isinstance(content, dict) or error["type"] in (*_OBJECT_ERROR_TYPES, "wrong_form")):
                terms[-1] = _format_entry(terms[-1], step, content)
    return ": ".join(terms)


def _format_entry(list_name: str, index: int, entry: Any) -> str:
    entry_id = entry.get("id") if isinstance(entry, dict) else None
    if type(entry_id) in (int, str):
        return f"{list_name.removesuffix('s').replace('_', ' ')} {format_value(entry_id)}"
    return f"entry {index + 1} of {list_name}"
