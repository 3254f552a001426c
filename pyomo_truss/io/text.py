"""Read text and JSON in any usual encoding, and collect the warnings and findings of all the readers.

A finding is a probable misreading of the input. It is an error unless the problem's `allow` has its code.
"""

import json
import logging
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import charset_normalizer

from pyomo_truss.errors import ProblemError
from pyomo_truss.io.atomic import PathLike
from pyomo_truss.problem.checks.findings import Finding
from pyomo_truss.problem.fields import ALL_KEYS
from pyomo_truss.problem.formatting import format_value

logger = logging.getLogger("pyomo_truss")

MAX_FILE_BYTES = 50_000_000
MAX_NESTING = 20
_NESTING_MESSAGE = f"lists and objects are nested deeper than the limit of {MAX_NESTING}"
# The keys of these objects are the user's ids, so they are not normalised.
KEYED_BY_ID = [key.name for key in ALL_KEYS if key.is_dictionary and "@" not in key.column]

# The candidate encodings of a file with a zero byte, and of any other file.
WIDE_ENCODINGS = ["utf_16", "utf_32", "utf_16_le", "utf_16_be"]
BYTE_ENCODINGS = ["utf_8", "cp1252", "cp932"]
LEGACY_ENCODING_NAMES = {"cp1252": "Windows-1252", "cp932": "Shift-JIS"}
# Evidence of Shift-JIS: a lead byte that does not follow an ASCII letter, or that precedes a non-ASCII byte.
# In Windows-1252 the same bytes encode characters such as œ and ’, which occur within ASCII words.
_SHIFT_JIS_LEAD_BYTE = re.compile(rb"(?<![A-Za-z])[\x81-\x9f]|[\x81-\x9f][\x80-\xfc]")

# The warnings and the findings of the current call of `load`.
_messages: ContextVar[tuple[list[str], list[Finding]]] = ContextVar("messages")


class _JsonPairs(tuple[tuple[str, Any], ...]):
    """The key-value pairs of a JSON object, including duplicate keys."""


@contextmanager
def collect_messages() -> Iterator[tuple[list[str], list[Finding]]]:
    """Yield the lists that `warn` and `report_finding` append to."""
    token = _messages.set(([], []))
    try:
        yield _messages.get()
    finally:
        _messages.reset(token)


def warn(message: str) -> None:
    """Log a warning at once, since it may explain an error that follows, and keep it for the result."""
    warnings, _ = _messages.get(([], []))
    if message not in warnings:
        warnings.append(message)
        logger.warning("%s", message)


def report_finding(code: str, message: str) -> None:
    """Record a probable misreading, which `load` rejects unless the problem's `allow` has `code`.

    `code` is a key of READER_CODES. `message` gives the location, the cause and the remedy.
    """
    _messages.get()[1].append(Finding(code, message))


def report_assumption(message: str, *, is_unsafe: bool, code: str, remedy: str) -> None:
    """Report `message` as a finding with `code` and `remedy` if `is_unsafe`, and otherwise as a warning."""
    if is_unsafe:
        report_finding(code, f"{message}: {remedy}.")
    else:
        warn(f"{message}.")


def get_file_name(path: PathLike) -> str:
    """Return the last component of `path`, with undecodable bytes replaced."""
    return Path(path).name.encode(errors="replace").decode()


@contextmanager
def prefix_errors(location: PathLike) -> Iterator[None]:
    """Prefix the message of any ProblemError with `location`: a file, or a position in one."""
    try:
        yield
    except ProblemError as error:
        raise ProblemError(f"{location}: {error}") from None


def read_bytes(path: PathLike) -> bytes:
    """Return the content of a file. Raise a ProblemError if it is unreadable or exceeds MAX_FILE_BYTES."""
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise ProblemError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if len(data) > MAX_FILE_BYTES:
        raise ProblemError(f"the file is larger than the limit of {MAX_FILE_BYTES // 10**6} MB")
    return data


def read_text(path: PathLike) -> str:
    """Return the decoded text of a file, with LF line endings and no byte-order mark."""
    data = read_bytes(path)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):  # The signatures of ZIP and of OLE2 (.xls).
        raise ProblemError("this is a workbook or an archive, not text: save it as .xlsx or as CSV")
    encodings = WIDE_ENCODINGS if b"\0" in data else BYTE_ENCODINGS
    matches = charset_normalizer.from_bytes(
        data, cp_isolation=encodings, threshold=math.inf, preemptive_behaviour=False
    )
    # On a short file, the library's own ranking decodes "cm²" as Shift-JIS. Here the lowest rank wins.
    ranks = {"cp1252": 2, "cp932": 1 if _SHIFT_JIS_LEAD_BYTE.search(data) else 3}
    match = min(matches, key=lambda match: ranks.get(match.encoding, 0), default=None)
    if match is None or "\0" in (text := str(match)):
        raise ProblemError("this is not text in a supported encoding: save it as UTF-8")
    if name := LEGACY_ENCODING_NAMES.get(match.encoding):
        warn(f"{get_file_name(path)} is not UTF-8, so its names and ids were read as {name}.")
    return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))  # 0x1A: DOS end-of-file mark


def read_json(path: PathLike) -> Any:
    """Return the content of a JSON file, with normalised keys."""
    text = read_text(path)
    if not text.strip():
        raise ProblemError("the file is empty")
    try:
        content = json.loads(text, object_pairs_hook=_JsonPairs)
    except json.JSONDecodeError as error:
        raise ProblemError(
            f"line {error.lineno}, column {error.colno}: not valid JSON: {error.msg}"
        ) from None
    except RecursionError:
        raise ProblemError(_NESTING_MESSAGE) from None
    except ValueError:
        raise ProblemError("a number has too many digits") from None
    return _normalise_keys(content, depth=0)


def normalise_key(key: str) -> str:
    """Return `key` in snake case, such as "max_area" for " Max Area"."""
    return "_".join(key.lower().replace("-", " ").split())


def _normalise_keys(value: Any, depth: int, is_keyed_by_id: bool = False) -> Any:
    if not isinstance(value, list | _JsonPairs):
        return value
    if depth > MAX_NESTING:
        raise ProblemError(_NESTING_MESSAGE)
    if isinstance(value, list):
        return [_normalise_keys(item, depth + 1) for item in value]
    content: dict[str, Any] = {}
    for raw_key, item in value:
        key = raw_key if is_keyed_by_id else normalise_key(raw_key)
        if key in content:
            context = f" in the object with id {format_value(content['id'])}" if "id" in content else ""
            raise ProblemError(f"duplicate key {format_value(raw_key)}{context}")
        content[key] = _normalise_keys(item, depth + 1, key in KEYED_BY_ID)
    return content
