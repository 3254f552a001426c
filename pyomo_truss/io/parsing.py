"""Validate the content of a JSON file with Pydantic."""

from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from pyomo_truss.errors import ProblemError
from pyomo_truss.problem.error_messages import format_cause, format_location
from pyomo_truss.problem.formatting import format_value
from pyomo_truss.problem.units import UnitConverter, Units

T = TypeVar("T")
Entry = dict[str, Any]  # A JSON object, such as one member of a problem file, or the whole file.

FORMAT_VERSION = 1


def parse_content(adapter: TypeAdapter[T], content: Any, units: Units | None = None) -> T:
    """Return the validated `content`. The first error raises a ProblemError with its location and cause."""
    # The version is checked first, since another version may have other keys.
    version = content.get("format", FORMAT_VERSION) if isinstance(content, dict) else FORMAT_VERSION
    if version != FORMAT_VERSION or isinstance(version, bool):
        raise ProblemError(
            f"format is {format_value(version)}, but this version of pyomo-truss reads only {FORMAT_VERSION}"
        )
    try:
        return adapter.validate_python(content, context=UnitConverter(units))
    except ValidationError as error:
        details = error.errors()[0]
        location = format_location(details, content) or "the file"
        raise ProblemError(f"{location} {format_cause(details)}") from None
