"""A solve never waits for the compiler, and loads only a complete, current and private cache."""

import ast
import os
import shutil
import subprocess
import sys
import tempfile
import time
from importlib.util import module_from_spec
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest

from pyomo_truss import SolverError
from pyomo_truss.solver import tolerances
from pyomo_truss.solver.core.parameters import SearchParameters
from pyomo_truss.solver.native import loader
from pyomo_truss.solver.native.cache import NativeCache, compute_cache_key
from tests import solving

pytestmark = pytest.mark.skipif(not loader.is_installed(), reason="needs Numba")
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")

NATIVE_DIRECTORY = Path(loader.__file__).parent
COMPILE_IMMEDIATELY = SearchParameters(native_delay_work=0, native_compile_work=-1)


@pytest.fixture
def cache_root(tmp_path, monkeypatch):
    """Return an empty PYOMO_TRUSS_CACHE. The temporary directory is its empty sibling `temporary`."""
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    monkeypatch.setenv("PYOMO_TRUSS_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def popen(cache_root, monkeypatch):
    """Reset the loader to the state of a new process, and return a mock of the compiler's Popen."""
    mock = Mock(return_value=Mock(poll=lambda: 1))
    new_loader = module_from_spec(loader.__spec__)
    loader.__spec__.loader.exec_module(new_loader)
    new_loader.subprocess = Mock(Popen=mock)
    for name in ("is_loaded", "load", "wait_until_loaded"):
        monkeypatch.setattr(loader, name, getattr(new_loader, name))
    return mock


def assert_solved_by_highs(parameters=COMPILE_IMMEDIATELY, **options):
    result = solving.solve_to_result(solving.load_model("grid-2x2"), parameters=parameters, **options)
    assert (result.status, result.stats.lp_solver) == ("optimal", "highs")
    assert result.objective == pytest.approx(7900)


def run_python(source, directory):
    environment = os.environ | {"PYTHONPATH": str(directory)}
    subprocess.run([sys.executable, "-c", source], cwd=directory, env=environment, check=True)


@pytest.mark.parametrize(
    "options", [{}, {"lp_solver": "builtin"}, {"lp_solver": "builtin", "time_limit": None}]
)
def test_solve_cold_cache_and_failing_compiler_starts_it_once(popen, options):
    assert_solved_by_highs(**options)
    assert_solved_by_highs(**options)
    assert (popen.call_count, loader.is_loaded()) == (1, False)


def test_solve_short_search_starts_no_compiler(popen):
    assert_solved_by_highs(SearchParameters(native_delay_work=0))
    popen.assert_not_called()


def test_solve_without_numba_raises_only_for_builtin(popen, monkeypatch):
    monkeypatch.setattr(loader, "is_installed", lambda: False)
    monkeypatch.setitem(loader.load.__globals__, "is_installed", lambda: False)
    assert_solved_by_highs()
    with pytest.raises(SolverError, match="pip install numba"):
        assert_solved_by_highs(lp_solver="builtin")
    popen.assert_not_called()


def test_solve_no_usable_cache_directory_uses_highs(popen, cache_root, monkeypatch):
    cache_root.touch()
    monkeypatch.setattr(tempfile, "tempdir", str(cache_root))
    assert_solved_by_highs()
    popen.assert_not_called()


@pytest.mark.long
def test_solve_short_search_imports_no_numba():
    source = """
import sys
from tests import solving
assert solving.solve_to_result(solving.load_model("grid-2x2")).stats.lp_solver == "highs"
assert not {"numba", "llvmlite"} & set(sys.modules)
"""
    run_python(source, solving.ROOT)


@pytest.mark.long
def test_load_complete_cache_imports_no_numba_implementations():
    source = """
import sys
from pyomo_truss.solver.native import loader
from tests import solving
assert loader.load()
result = solving.solve_to_result(solving.load_model("grid-3x2"), lp_solver="builtin")
assert (result.status, result.stats.lp_solver) == ("optimal", "builtin+highs")
assert "numba.np.linalg" not in sys.modules

import numba
assert numba.njit(lambda count: len([1.0] * count))(3) == 3  # The user's own functions still compile.
"""
    run_python(source, solving.ROOT)


def test_load_frozen_program_starts_no_compiler(popen, monkeypatch):
    monkeypatch.setattr(sys, "frozen", True, raising=False)
    assert (loader.load(), popen.call_count) == (None, 0)


def test_load_lock_held_starts_compiler_only_after_release(popen):
    native_cache = NativeCache()
    with native_cache.lock:
        assert (loader.load(), popen.call_count) == (None, 0)
    os.utime(native_cache.lock.lock_file, (time.time() + 1e6,) * 2)
    assert (loader.load(), popen.call_count) == (None, 1)


@pytest.mark.parametrize(
    ("log_text", "age_seconds", "expected_starts"),
    [("", 1, 1), ("Error", 1, 0), ("Error", 600, 1), ("Error", -1e6, 1)],
)
def test_load_after_compiler_failure_delays_retry(popen, log_text, age_seconds, expected_starts):
    log_file = NativeCache().log_file
    log_file.write_text(log_text)
    os.utime(log_file, (time.time() - age_seconds,) * 2)
    assert (loader.load(), popen.call_count) == (None, expected_starts)


@pytest.mark.parametrize("is_truncated", [False, True])
def test_load_relocated_or_truncated_cache_recompiles_in_background(request, is_truncated):
    original_directory = NativeCache().directory
    popen = request.getfixturevalue("popen")
    native_cache = NativeCache()
    shutil.copytree(original_directory / "numba", native_cache.directory / "numba")
    shutil.copy(original_directory / "checksum", native_cache.checksum_file)
    if is_truncated:
        os.truncate(next(native_cache.directory.rglob("*.nbc")), 1000)
    assert native_cache.is_complete() != is_truncated
    assert (loader.load(), popen.call_count, native_cache.is_complete()) == (None, 1, False)


def test_load_warm_cache_keeps_numba_settings_and_releases_gil(monkeypatch):
    import numba

    monkeypatch.setattr(numba.config, "CACHE_DIR", "user-directory")
    assert NativeCache().load_code()["search_stack"].targetoptions["nogil"]
    assert numba.config.CACHE_DIR == "user-directory"


@pytest.mark.parametrize("cost", [np.zeros(2, np.float32), np.zeros(4)[::2], np.zeros((2, 2)), 0.0])
def test_entry_point_other_array_type_raises_type_error(cost):
    from pyomo_truss.solver.native.compiled.entry_points import ENTRY_POINTS, search_stack

    problem, *arguments = ENTRY_POINTS[search_stack]
    with pytest.raises(TypeError, match="No matching definition"):
        loader.load()["search_stack"](problem._replace(lp=problem.lp._replace(cost=cost)), *arguments)


@pytest.mark.long
def test_compiler_new_entry_point_is_cached_and_unused_versions_are_deleted(cache_root, tmp_path):
    package = shutil.copytree(solving.ROOT / "pyomo_truss", tmp_path / "pyomo_truss")
    (package / "solver/native/compiled/entry_points.py").write_text(
        "def double(value):\n    return 2 * value\n\nENTRY_POINTS = {double: (0,)}\n"
    )
    unused_directory = NativeCache().directory
    os.utime(unused_directory, (0, 0))
    source = """
import sys
from pyomo_truss.solver.native import loader
assert loader.load() is None and "numba" not in sys.modules
assert loader.wait_until_loaded(300) and loader.is_loaded()
assert loader.load()["double"](21) == 42
"""
    run_python(source, tmp_path)
    assert not unused_directory.exists()
    assert len(list(cache_root.rglob("*.nbc"))) == 1 and not list(package.rglob("*.nbc"))


def test_cache_unwritable_root_reuses_one_temporary_directory(cache_root, tmp_path):
    cache_root.touch()
    assert [NativeCache().directory] == [NativeCache().directory] == list((tmp_path / "temporary").iterdir())


@posix_only
@pytest.mark.parametrize("mode", [0o770, 0o707])
def test_cache_writable_by_others_is_not_used(cache_root, tmp_path, mode):
    NativeCache().directory.chmod(mode)
    assert NativeCache().directory.parent == tmp_path / "temporary"


@posix_only
@pytest.mark.parametrize("is_root_foreign", [False, True])
def test_cache_owned_by_other_user_is_not_used(cache_root, tmp_path, monkeypatch, is_root_foreign):
    foreign_directory = cache_root if is_root_foreign else NativeCache().directory
    get_status = os.stat

    def get_foreign_status(path, **options):
        status = get_status(path, **options)
        return (
            os.stat_result((*status[:4], os.getuid() + 1, *status[5:]))
            if path == foreign_directory
            else status
        )

    monkeypatch.setattr(Path, "stat", get_foreign_status)
    monkeypatch.setattr(Path, "lstat", get_foreign_status)
    assert NativeCache().directory.parent == tmp_path / "temporary"


def test_cache_key_any_source_or_tolerance_change_differs(tmp_path, monkeypatch):
    directory = shutil.copytree(NATIVE_DIRECTORY, tmp_path / "native")
    keys = [compute_cache_key(directory)]
    assert keys == [compute_cache_key(NATIVE_DIRECTORY)]
    for path in [*directory.rglob("arrays.py"), *directory.glob("compiled/**/*.py")]:
        path.write_bytes(path.read_bytes() + b"CONSTANT = 1\n")
        keys.append(compute_cache_key(directory))
    monkeypatch.setattr(tolerances, "DUAL_BOUND_ERROR", 1e-11)
    assert len({*keys, compute_cache_key(directory)}) == len(keys) + 1 > 10


def test_cache_key_covers_all_imports_of_compiled_modules():
    native = "pyomo_truss.solver.native"
    covered = (f"{native}.compiled", f"{native}.arrays", f"{native}.interval.arrays", tolerances.__name__)
    types_only = ("pyomo_truss.mechanics.arrays", f"{native}.assembly", f"{native}.interval.assembly")
    paths = [*NATIVE_DIRECTORY.rglob("arrays.py"), *NATIVE_DIRECTORY.glob("compiled/**/*.py")]
    imported = {
        f"{node.module}.{alias.name}"
        for path in paths
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("pyomo_truss")
        for alias in node.names
    }
    assert imported and not {name for name in imported if not name.startswith(covered + types_only)}
