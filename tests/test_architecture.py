"""The import graph is acyclic, and matches the tables in docs/architecture.md."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "pyomo_truss"
PAGE = (ROOT / "docs/architecture.md").read_text("utf-8")
ROWS = re.findall(r"^\| `(\w+)` \|[^|]+\|([^|]*)\|([^|]+)\|$", PAGE, re.M)
DOCUMENTED_IMPORTS = {package: set(re.findall(r"`(\w+)`", imports)) for package, imports, _ in ROWS}
SUBPACKAGES = {
    path.stem for path in PACKAGE.iterdir() if path.suffix in ("", ".py") and path.name[0] not in "_."
}


def iterate_imports(package):
    """Yield the dotted names that `package` imports, including imports inside functions."""
    paths = [*(PACKAGE / package).rglob("*.py"), *PACKAGE.glob(f"{package}.py")]
    for node in (node for path in paths for node in ast.walk(ast.parse(path.read_text("utf-8")))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_architecture_table_lists_every_subpackage_without_cycles():
    assert (
        set(TopologicalSorter(DOCUMENTED_IMPORTS).static_order())
        == set(DOCUMENTED_IMPORTS)
        == SUBPACKAGES - {"errors"}
    )


@pytest.mark.parametrize(
    ("package", "uses_pyomo"), [(package, uses_pyomo.strip()) for package, _, uses_pyomo in ROWS]
)
def test_subpackage_imports_match_architecture_table(package, uses_pyomo):
    names = [name.split(".") for name in iterate_imports(package)]
    imported = {name[1] for name in names if name[0] == "pyomo_truss" and len(name) > 1} & SUBPACKAGES
    assert imported - {package, "errors"} == DOCUMENTED_IMPORTS[package]
    assert any(name[0] == "pyomo" for name in names) == (uses_pyomo != "no")


def test_solver_imports_no_concrete_backend():
    names = set(iterate_imports("solver")) - {"pyomo_truss.backends.registry"}  # used by cluster workers
    assert {name.split(".")[2] for name in names if name.startswith("pyomo_truss.backends")} == {"protocols"}
    assert not {name.split(".")[0] for name in names} & {"highspy", "swiglpk", "cyipopt"}


def test_solver_subpackage_imports_only_earlier_layers():
    directories = re.findall(r"^\| `(\w+)/` \|", PAGE.partition("## The solver")[2], re.M)
    assert set(directories) == {path.parent.name for path in PACKAGE.glob("solver/*/__init__.py")}
    for index, directory in enumerate(directories):
        names = [name.split(".") for name in iterate_imports(f"solver/{directory}")]
        used = {name[2] for name in names if name[:2] == ["pyomo_truss", "solver"]}
        type_only = {"separators"} if directory == "core" else set()  # for the type of a warm start
        assert used <= {*directories[: index + 1], "tolerances", *type_only}, directory
