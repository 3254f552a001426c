"""Format values, ids and suggestions for error messages and warnings."""

import difflib
import re
import reprlib
from collections.abc import Iterable
from itertools import compress
from typing import Any

_MAX_TEXT_LENGTH = 80
_WORD_BOUNDARY = re.compile(r"\B(?=[A-Z])")


def format_value(value: Any) -> str:
    """Return the repr of `value`, truncated if it is long."""
    if isinstance(value, int) and abs(value) > 1e100:
        return "a number of more than 100 digits"
    return repr(value) if isinstance(value, str) and len(value) <= _MAX_TEXT_LENGTH else reprlib.repr(value)


def format_ids(noun: str, ids: Iterable[Any], max_count: int = 8) -> str:
    """Return text such as "node 5" or "members 1, 2 and 3", with at most `max_count` terms."""
    terms = [format_value(entity_id) for entity_id in ids]
    if len(terms) == 1:
        return f"{noun} {terms[0]}"
    if len(terms) > max_count:
        terms[max_count - 1 :] = [f"{len(terms) - max_count + 1} more"]
    return f"{noun}s {', '.join(terms[:-1])} and {terms[-1]}"


def format_entities(entities: Iterable[Any], mask: Iterable[Any]) -> str:
    """Return `format_ids` of the `entities` for which `mask` is true, or "" if there are none."""
    selected = list(compress(entities, mask))
    return format_ids(get_noun(type(selected[0])), [entity.id for entity in selected]) if selected else ""


def format_suggestion(word: str, choices: Iterable[str]) -> str:
    """Return a clause that suggests the choice closest to `word`, or lists all `choices` if none is close."""
    choices = list(choices)
    matches = difflib.get_close_matches(word[:_MAX_TEXT_LENGTH], choices, n=1)
    return f"did you mean {matches[0]!r}?" if matches else f"the choices are {', '.join(choices)}"


def get_noun(entity_type: type) -> str:
    """Return the class name in lower-case words, such as "load case" for LoadCase."""
    return _WORD_BOUNDARY.sub(" ", entity_type.__name__).lower()
