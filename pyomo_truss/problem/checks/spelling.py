"""Compare ids that differ only in spelling."""

import re
import unicodedata
from collections.abc import Iterable, Iterator

from pyomo_truss.problem.checks.findings import Finding
from pyomo_truss.problem.data import TrussData
from pyomo_truss.problem.entities import Id
from pyomo_truss.problem.formatting import format_value

# A sign or a prime is not among these: wind+ and wind- are two load cases, and A and A' two nodes.
TRAILING_PUNCTUATION = ".,;:!?。、"
# A hyphen that starts a word, ends an id or precedes a final axis letter is a minus sign.
_MINUS_SIGN = re.compile(r"(?<!\w)[-−](?=\w)|[-−][xyzXYZ]?$")
# A run of punctuation other than plus signs and primes. Group 1 matches one between digits, which is kept.
_SEPARATOR = re.compile(r"(?<=\d)([\W_]+)(?=\d)|[^\w+'′]|_")


def normalise_id(entity_id: Id) -> str:
    """Return an id with its letter case, spacing, Unicode form and trailing punctuation normalised."""
    text = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", str(entity_id)).casefold())
    text = "".join(character for character in text if unicodedata.category(character) != "Cf")
    text = re.sub("[‐-―−]", "-", " ".join(text.replace("’", "'").split()))
    # A space between digits stays, or "1 12" would be "11 2".
    text = re.sub(r"(?<!\d) | (?!\d)", "", text)
    return text.rstrip(TRAILING_PUNCTUATION) or text


def find_name_findings(truss: TrussData) -> Iterator[Finding]:
    """Yield each pair of groups, load cases or combinations whose ids differ only in spelling."""
    ids_by_noun: dict[str, Iterable[Id]] = {
        "groups": (member.group for member in truss.members if member.group is not None),
        "load cases": (case.id for case in truss.load_cases),
        "combinations": (combination.id for combination in truss.combinations),
    }
    for noun, ids in ids_by_noun.items():
        first_by_key: dict[tuple[str, int], Id] = {}
        for entity_id in dict.fromkeys(ids):
            unpadded = re.sub(r"(?<!\d)0+(?=\d)", "", normalise_id(entity_id))
            key = _SEPARATOR.sub(r"\1", unpadded) or str(entity_id), len(_MINUS_SIGN.findall(str(entity_id)))
            if (first := first_by_key.setdefault(key, entity_id)) != entity_id:
                yield Finding(
                    "similar-names",
                    f"The {noun} {format_spellings(first, entity_id)} are spelt alike, but count as two. "
                    "Merge them under one id, or give them distinct ids.",
                )


def format_spellings(first: Id, second: Id) -> str:
    """Return both spellings, with their code points if they are rendered identically."""
    text = f"{format_value(first)} and {format_value(second)}"
    if unicodedata.normalize("NFC", str(first)) == unicodedata.normalize("NFC", str(second)):
        return f"{text} ({format_value(first)!a} and {format_value(second)!a})".replace('"', "")
    return text
