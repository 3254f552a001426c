"""The manual's generated parts are current. `make docs` checks its links and its docstrings."""

import pyomo_truss
from docs.tables import DOCS, generate_files
from pyomo_truss.plugin.options import Options


def test_generated_tables_and_schema_are_current():
    stale = [name for name, text in generate_files().items() if (DOCS / name).read_text("utf-8") != text]
    assert stale == [], "run `make tables`, which is `python -m docs.tables`"


def test_options_and_public_names_are_documented():
    assert [name for name, field in Options.model_fields.items() if not field.description] == []
    assert [name for name in pyomo_truss.__all__ if not getattr(pyomo_truss, name).__doc__] == []
