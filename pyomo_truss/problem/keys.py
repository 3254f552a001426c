"""The declaration of an input key: a dataclass field of type `Annotated[value type, Key(...)]`.

Validation, unit conversion, the file reader and writer, the JSON Schema, the columns of tables, the
docstrings and the manual's table all read the declarations through `get_keys`.

To add a key, declare a dataclass field in `entities.py`, or in `fields.py` for the top level and the rules:

    cost: Annotated[NonNegative, Key("Added to the objective if the node exists.", MASS)] = 0.0

That gives it validation, unit conversion, a JSON key, a table column, a schema and its line in `help`. With
"@" in its `column`, it needs a value for each axis. A new kind of load is a dataclass, added to the type of
`LoadCase.loads`. Pydantic types are in `value_types.py`, checks of several keys in `validation.py`, and the
input checks that `allow` waives in `checks/`. Then run `make tables`.
"""

import inspect
import json
import textwrap
from dataclasses import KW_ONLY, MISSING, dataclass, fields, is_dataclass, replace
from functools import cache, cached_property
from typing import Any, Literal, TypeVar, get_args, get_origin, get_type_hints

EntityType = TypeVar("EntityType", bound=type)

# How a cell of a table is parsed. A "list" is text that is split once the ids are known. A "restraint" is a
# flag that may also be "fixed" or "free". A "note" is ignored, and "unused" is ignored with a warning.
# A "pair" is one number, or two that a space or a semicolon separates.
CellKind = Literal["id", "text", "flag", "restraint", "number", "pair", "numbers", "list", "note", "unused"]
_SCALAR_CELL_KINDS: dict[Any, CellKind] = {
    bool | None: "flag",
    str | None: "text",
    int | None: "number",
    float | None: "number",
    int | str | None: "id",
}


@dataclass(frozen=True)
class Dimension:
    """A physical dimension: its name in a message, its unit in a problem, and a unit to suggest."""

    name: str
    unit: str  # A template, with the problem's units as {length} and {force}.
    example: str


@dataclass(frozen=True)
class Key:
    """The metadata of an input key. `get_keys` copies the last four attributes from the dataclass field.

    Attributes:
        help: The meaning of the key.
        dimension: If given, each number may be text with a unit, which is converted.
        default_help: The default in words, such as "no limit", where its value does not explain it.
        column: The name of its column in a table, by default the key's name. "@" stands for each axis.
        titles: Other titles for that column, in the notation of `io.tables.columns.ColumnSpec`.
        cell: How a cell is parsed. The default follows from a scalar type, and is "number" with "@" in
            `column`. A key without one has no column.
        is_rule: Whether a file lists this key of the truss under "rules".
        name: The field's name.
        default: The field's default, or MISSING if the key is required.
        annotation: The field's type, with its validators.
        plain_type: The field's type, without them.
    """

    help: str
    dimension: Dimension | None = None
    _: KW_ONLY
    default_help: str = ""
    column: str = ""
    titles: str = ""
    cell: CellKind | None = None
    is_rule: bool = False
    name: str = ""
    default: Any = None
    annotation: Any = None
    plain_type: Any = None

    @cached_property
    def entity_types(self) -> tuple[type, ...]:
        """The classes of the items, if the value is a list of entities."""
        return tuple(filter(is_dataclass, get_args(self._item_type) or [self._item_type]))

    @cached_property
    def is_dictionary(self) -> bool:
        """Whether the value is given as a dictionary, and stored as pairs."""
        return get_origin(self._item_type) is tuple

    @property
    def unit_text(self) -> str:
        """Text such as "force / length^2", or "" for a key with no dimension."""
        return self.dimension.unit.format(length="length", force="force") if self.dimension else ""

    @property
    def default_text(self) -> str:
        """The default, as the manual states it."""
        if self.default_help or self.default is MISSING:
            return self.default_help or "required"
        return "none" if self.default in (None, "", ()) else json.dumps(self.default).removesuffix(".0")

    @property
    def description(self) -> str:
        """The help text, with the unit and the default."""
        unit = f" Unit: {self.unit_text}." if self.dimension else ""
        default = "Required" if self.default_text == "required" else f"Default: {self.default_text}"
        return f"{self.help}{unit} {default}."

    @property
    def _item_type(self) -> Any:
        return get_args(self.plain_type)[0] if get_origin(self.plain_type) is tuple else None


@cache
def get_keys(entity_type: type) -> dict[str, Key]:
    """Return the keys that the dataclass `entity_type` declares or inherits, by name and in order."""
    plain_types = get_type_hints(entity_type)
    return {
        field.name: replace(
            key,
            column=key.column or field.name,
            cell=key.cell
            or ("number" if "@" in key.column else _SCALAR_CELL_KINDS.get(plain_types[field.name] | None)),
            name=field.name,
            default=field.default,
            annotation=field.type,
            plain_type=plain_types[field.name],
        )
        for field in fields(entity_type)
        for key in getattr(field.type, "__metadata__", ())
        if isinstance(key, Key)
    }


def get_shared_keys(entity_type: type) -> dict[str, Key]:
    """Return the keys that may have a default for all nodes or members: all but those that identify one."""
    return {name: key for name, key in get_keys(entity_type).items() if name not in ("id", "at", "ends")}


@cache
def get_per_axis_keys(entity_type: type) -> list[Key]:
    """Return the keys that have a value, and a column, for each axis."""
    return [key for key in get_keys(entity_type).values() if "@" in key.column]


def document_keys(entity_type: EntityType) -> EntityType:
    """Append each key's description to a dataclass's docstring, and show plain types in its signature."""
    lines = (
        textwrap.fill(f"{name}: {key.description}", 100, initial_indent=" " * 4, subsequent_indent=" " * 8)
        for name, key in get_keys(entity_type).items()
    )
    entity_type.__doc__ = "\n".join([inspect.cleandoc(entity_type.__doc__ or ""), "", "Attributes:", *lines])
    constructor = vars(entity_type)["__init__"]
    constructor.__annotations__ = get_type_hints(constructor)
    return entity_type
