"""A backend that is installed but fails to import is reported with its import error, and not as missing."""

import re
import sys
from pathlib import Path

import pytest

import pyomo_truss
from pyomo_truss.backends import registry
from pyomo_truss.solver.native import loader
from tests.solving import build_five_bar, solve_to_result

ROOT = Path(__file__).parents[2]


@pytest.fixture
def replace_package(tmp_path, monkeypatch):
    """Return a function that shadows an installed package with a module of the given source."""

    def replace(package, source):
        (tmp_path / f"{package}.py").write_text(source)
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.delitem(sys.modules, package, raising=False)

    return replace


@pytest.mark.parametrize(
    ("kind", "name", "package"),
    [
        ("nlp", "pounce", "pyomo_pounce"),
        ("nlp", "ipopt", "cyipopt"),
        ("lp", "glpk", "swiglpk"),
        ("lp", "builtin", "numba"),
    ],
)
@pytest.mark.parametrize(
    ("source", "import_error"),
    [
        ("import absent_dependency", "ModuleNotFoundError: No module named 'absent_dependency'"),
        ("raise ValueError('dtype size\\nchanged')", "ValueError: dtype size changed"),
    ],
)
def test_solve_failing_import_raises_with_import_error(
    kind, name, package, source, import_error, replace_package, monkeypatch
):
    replace_package(package, source)
    monkeypatch.setattr(loader, "wait_until_loaded", lambda timeout: False)
    message = f"{name!r} is installed, but fails to import ({import_error})"
    with pytest.raises(pyomo_truss.SolverError, match=re.escape(message)):
        solve_to_result(build_five_bar(), **{f"{kind}_solver": name})


def test_solve_default_nlp_failing_import_warns_with_import_error(replace_package):
    replace_package("cyipopt", "raise OSError('libipopt.so')")
    result = solve_to_result(build_five_bar(), strategy="paper")
    assert "Ipopt is installed, but fails to import (OSError: libipopt.so)" in " ".join(result.warnings)


def test_survey_and_table_distinguish_failing_import_from_missing_package(replace_package, monkeypatch):
    replace_package("pyomo_pounce", "raise ImportError('version mismatch')")
    monkeypatch.setitem(sys.modules, "swiglpk", None)
    unavailable = {backend.name: backend for backend in registry.survey() if not backend.available}
    assert unavailable["pounce"].import_error == "ImportError: version mismatch"
    assert unavailable["glpk"].import_error is None
    table = pyomo_truss.Comparison((), (unavailable["pounce"], unavailable["glpk"]), ()).table()
    assert "Not installed:\n  glpk (LP): pip install swiglpk\n\n" in table
    assert "pounce (NLP) is installed, but fails to import (ImportError: version mismatch)" in table


def test_pounce_install_commands_match_constraints_file():
    pins = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if "pounce" in line]
    commands = [(ROOT / path).read_text() for path in ("course/README.md", "docs/backends.md")]
    commands.append(registry.inspect_backend("nlp", "pounce").install)
    assert len(pins) == 2
    assert all(pin in command for pin in pins for command in commands)
