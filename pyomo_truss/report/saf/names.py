"""The names by which the rows of a SAF workbook refer to one another."""

from collections.abc import Iterable

from pyomo_truss.problem.truss import Id

_MAX_NAME_LENGTH = 200


class NameRegistry:
    """The names of one sheet. They are unique even for a reader that ignores case and trims whitespace."""

    def __init__(self) -> None:
        self._casefolded_names: set[str] = set()
        self._copy_counts: dict[str, int] = {}

    def add_name(self, preferred_name: Id) -> str:
        """Reserve and return a valid name. If it is taken, it gets a suffix such as " (2)"."""
        name = stem = _sanitise_name(preferred_name)
        while name.casefold() in self._casefolded_names:
            self._copy_counts[stem] = self._copy_counts.get(stem, 1) + 1
            name = f"{stem} ({self._copy_counts[stem]})"
        self._casefolded_names.add(name.casefold())
        return name

    def add_ids(self, ids: Iterable[Id]) -> dict[Id, str]:
        """Reserve and return a name for each id. Ids that are valid names have priority."""
        ordered_ids = sorted(ids, key=lambda entity_id: _sanitise_name(entity_id) != str(entity_id))
        return {entity_id: self.add_name(entity_id) for entity_id in ordered_ids}


def _sanitise_name(entity_id: Id) -> str:
    """Return `entity_id` as printable, trimmed text without ";", which separates the names in a cell."""
    text = "".join(character if character.isprintable() else " " for character in str(entity_id))
    return text.replace(";", ",")[:_MAX_NAME_LENGTH].strip() or "unnamed"
