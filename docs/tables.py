"""Generate the manual's tables and JSON Schema from the declarations in the code. `make tables` runs it."""

import json
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from pyomo_truss.io.schema import RULE_KEYS, TOP_LEVEL_KEYS, generate_problem_schema
from pyomo_truss.plugin.options import Options
from pyomo_truss.problem.checks.findings import PROBLEM_CODES, READER_CODES
from pyomo_truss.problem.fields import ENTITY_TYPES
from pyomo_truss.problem.formatting import get_noun
from pyomo_truss.problem.keys import get_keys
from pyomo_truss.solver.core.settings import TECHNIQUES

DOCS = Path(__file__).parent


def generate_files() -> dict[str, str]:
    """Return the expected text of each file that has generated content, by file name."""
    entity_keys = {get_noun(entity_type): get_keys(entity_type) for entity_type in ENTITY_TYPES}
    key_rows = [
        (owner, f"`{key.name}`", key.help, key.unit_text, key.default_text)
        for owner, keys in {"top": TOP_LEVEL_KEYS, **entity_keys, "rules": RULE_KEYS}.items()
        for key in keys.values()
    ]
    option_rows = [
        (f"`{name}`", " ".join(str(field.description).split()), _format_default(field.default))
        for name, field in Options.model_fields.items()
        if not field.exclude
    ]
    technique_rows = [(f"`{name}`", *texts) for name, texts in TECHNIQUES.items()]
    reader_rows = [(f"`{code}`", text) for code, text in READER_CODES.items()]
    problem_rows = [(f"`{code}`", text) for code, text in PROBLEM_CODES.items()]
    rows_by_page_and_header: dict[str, dict[str, Iterable[Sequence[str]]]] = {
        "file-formats.md": {
            "| Code | Refused on reading |": reader_rows,
            "| Code | Refused on solving |": problem_rows,
            "| Where | Key | Meaning | Unit | Default |": key_rows,
        },
        "options.md": {
            "| Option | Meaning | Default |": option_rows,
            "| Name | The technique | It applies to |": technique_rows,
        },
    }
    pages = {name: _replace_tables(name, tables) for name, tables in rows_by_page_and_header.items()}
    return pages | {"problem.schema.json": json.dumps(generate_problem_schema(), indent=2) + "\n"}


def _replace_tables(page_name: str, rows_by_header: dict[str, Iterable[Sequence[str]]]) -> str:
    """Return the page's text with the rows replaced in the one table that has each header."""
    text = (DOCS / page_name).read_text("utf-8")
    for header, rows in rows_by_header.items():
        matches = list(re.finditer(rf"{re.escape(header)}\n.*\n((?:\|.*\n)*)", text))
        if len(matches) != 1:
            raise ValueError(f"{len(matches)} tables of {page_name} start with {header}")
        body = "".join(f"| {' | '.join(row)} |\n" for row in rows)
        text = text[: matches[0].start(1)] + body + text[matches[0].end(1) :]
    return text


def _format_default(value: Any) -> str:
    if isinstance(value, str):
        return f'`"{value}"`'
    return f"`{value}`" if isinstance(value, int | float) else "none"


if __name__ == "__main__":
    for name, text in generate_files().items():
        (DOCS / name).write_text(text, encoding="utf-8")
