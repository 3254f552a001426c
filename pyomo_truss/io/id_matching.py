"""Match ids that differ only in spelling: letter case, spacing, Unicode form or trailing punctuation."""

from collections.abc import Iterable, Sequence

from pyomo_truss.io.text import warn
from pyomo_truss.problem.checks.spelling import format_spellings, normalise_id
from pyomo_truss.problem.truss import Id

MAX_SPELLING_WARNINGS = 10


class VerbatimText(str):
    """Cell text with a workbook's quote prefix. It is never trimmed, parsed or merged with similar text."""


def merge_spellings(noun: str, names: Iterable[Id]) -> list[Id]:
    """Replace each of `names` by the first that has the same normalised id, and warn of each replacement."""
    first_spellings: dict[str, Id] = {}
    merged_names = []
    for name in names:
        is_verbatim = isinstance(name, VerbatimText)
        canonical = name if is_verbatim else first_spellings.setdefault(normalise_id(name), name)
        if canonical != name:
            _warn_spelling(noun, canonical, name)
        merged_names.append(canonical)
    return merged_names


class IdIndex:
    """The ids that one table defines, for resolving references that may be spelt differently."""

    def __init__(self, noun: str, ids: Iterable[Id]) -> None:
        self._noun = noun
        self._inexact_references: set[Id] = set()
        self._by_text = {str(name): name for name in ids}
        self._by_normalised_text: dict[str, list[Id]] = {}
        for name in self._by_text.values():
            self._by_normalised_text.setdefault(normalise_id(name), []).append(name)

    def __len__(self) -> int:
        return len(self._by_text)

    def __contains__(self, name: Id) -> bool:
        return str(name) in self._by_text or len(self._by_normalised_text.get(normalise_id(name), [])) == 1

    def score_matches(self, names: Sequence[str]) -> tuple[float, bool]:
        """Return the fraction of `names` that match an id, and whether all match exactly."""
        fraction = sum(name in self for name in names) / max(len(names), 1)
        return fraction, all(name in self._by_text for name in names)

    def resolve(self, name: Id) -> Id:
        """Return the id that `name` refers to, or `name` itself if it matches no id or several."""
        if str(name) in self._by_text or name not in self:
            return self._by_text.get(str(name), name)
        (canonical,) = self._by_normalised_text[normalise_id(name)]
        self._inexact_references.add(name)
        if len(self._inexact_references) <= MAX_SPELLING_WARNINGS:
            _warn_spelling(self._noun, canonical, name)
        else:
            warn(f"More {self._noun}s are spelt in two ways, and were read as one.")
        return canonical


def _warn_spelling(noun: str, canonical: Id, name: Id) -> None:
    warn(f"The {noun}s {format_spellings(canonical, name)} are spelt alike, and were read as one.")
