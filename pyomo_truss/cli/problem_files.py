"""Recognise an existing file that holds input: a problem, or a table or drawing that a problem may read.

A problem file that fails to load must be recognised too, so files are matched by patterns.
"""

import os
import re
from contextlib import suppress
from pathlib import Path
from zipfile import BadZipFile, ZipFile

from pyomo_truss.errors import ProblemError
from pyomo_truss.io.tables import discovery
from pyomo_truss.io.text import read_bytes, read_json

_JSON_START = re.compile(rb"\W*[{/#]")
_PROBLEM_KEY = re.compile(rb"""(?i)["']\s*(nodes|members|load.cases|member.defaults)\s*["']\s*:""")
_RESULT_KEYS = (b'"status":', b'"lower_bound":')
_SCHEDULE_HEADER = re.compile(rb"\xef\xbb\xbfmember,start,end,(section,)?length[^,]*,area[^,]*,weight")
_EXPORT_LAYER = b"GOVERNING_CHECKS"  # `save_dxf` always declares this layer.
_SCHEDULE_SHEETS = [b"Summary", b"Members", b"Materials", b"Deflections", b"Reactions"]
_SAF_SHEETS = [b"Project", b"Model"]
_SAF_SOURCE_CELL = b"<t>pyomo-truss</t>"  # the "Source application" that `save_saf` writes


def describe_input_file(path: Path) -> str | None:
    """Return what kind of input the file at `path` holds, or None if it is absent or holds none."""
    if not path.is_file():
        return None
    path = path.resolve()
    content = _read_content(path)
    if _is_json_problem(content):
        return "a problem file"
    if (problem := _find_referring_problem(path)) is not None:
        return f"a file of the problem {problem.name}"
    if content.startswith(
        (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
    ):  # the signatures of .xlsx (ZIP) and .xls (OLE2)
        return None if _is_output_workbook(path) else "a workbook that may hold a problem or its tables"
    if path.suffix.lower() == ".dxf" and b"ENTITIES" in content and _EXPORT_LAYER not in content:
        return "a drawing that may belong to a problem"
    is_table = path.suffix.lower() in discovery.TEXT_SUFFIXES and len(content.strip().splitlines()) > 1
    if is_table and not _SCHEDULE_HEADER.match(content):
        return "a table that may belong to a problem"
    return None


def _read_content(path: Path) -> bytes:
    """Return the file's bytes without NULs, so that ASCII patterns match UTF-16 too."""
    with suppress(ProblemError):  # An unreadable or oversized file cannot be an input.
        return read_bytes(path).replace(b"\0", b"")
    return b""


def _is_json_problem(content: bytes) -> bool:
    is_result = all(key in content for key in _RESULT_KEYS)
    return bool(_JSON_START.match(content) and _PROBLEM_KEY.search(content)) and not is_result


def _is_output_workbook(path: Path) -> bool:
    """Return True for a schedule, or for a SAF export that no other program has saved since."""
    with suppress(OSError, BadZipFile, KeyError), ZipFile(path) as archive:
        sheet_names = re.findall(rb'<sheet [^>]*?name="([^"]*)"', archive.read("xl/workbook.xml"))
        if sheet_names[: len(_SAF_SHEETS)] == _SAF_SHEETS:
            return _SAF_SOURCE_CELL in archive.read("xl/worksheets/sheet2.xml")
        return sheet_names[: len(_SCHEDULE_SHEETS)] == _SCHEDULE_SHEETS
    return False


def _find_referring_problem(path: Path) -> Path | None:
    """Find a JSON problem that refers to `path` in its directory, the one above or the working directory."""
    for directory in dict.fromkeys((path.parent, path.parent.parent, Path.cwd())):
        for problem in directory.glob("*.[jJ][sS][oO][nN]"):
            if problem.is_file() and _is_json_problem(_read_content(problem)):
                with suppress(ProblemError, ValueError):
                    names = _list_file_names(read_json(problem))
                    if any(Path(os.path.realpath(directory / name)) == path for name in names):
                        return problem
    return None


def _list_file_names(content: object) -> list[str]:
    """Return the paths of the tables and the drawing in a problem's JSON content."""
    values = [content.get(key) for key in discovery.TABLE_OF_KEY] if isinstance(content, dict) else []
    names = [value.get("dxf") if isinstance(value, dict) else value for value in values]
    return [name for name in names if isinstance(name, str)]
