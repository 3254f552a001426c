"""Load the native code without blocking a solve on the compiler.

Compilation takes about two minutes, so it runs once, in a background process. A solve imports Numba only to
load a complete cache, which takes about a quarter of a second.
"""

import logging
import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from functools import cache
from importlib.util import find_spec

from pyomo_truss.solver.core.processes import can_start_python, get_child_environment
from pyomo_truss.solver.native.cache import NativeCache, NativeCode

logger = logging.getLogger("pyomo_truss")

_RETRY_INTERVAL = 300  # seconds after a failed compilation, so that repeated failures do not occupy a core
_POLL_INTERVAL = 0.1  # seconds

_load_lock = threading.Lock()
_code: NativeCode | None = None
_compiler: subprocess.Popen[bytes] | None = None


@cache
def is_installed() -> bool:
    """Return whether Numba is installed, without importing it."""
    return find_spec("numba") is not None


def is_loaded() -> bool:
    """Return whether this process has loaded the native code, so that `load` returns immediately."""
    return _code is not None


def load(may_compile: bool = True) -> NativeCode | None:
    """Return the native code. On a cache miss, return None and start the compiler if `may_compile`."""
    global _code
    with _load_lock, suppress(OSError):
        if not _code and (native_cache := _open_cache()):
            if native_cache.is_complete():
                try:
                    _code = native_cache.load_code()
                except Exception:
                    logger.debug(
                        "Cannot load the native code from %s.", native_cache.directory, exc_info=True
                    )
                    native_cache.checksum_file.unlink()
            if may_compile and not _code:
                _start_compiler(native_cache)
    return _code


def wait_until_loaded(timeout: float) -> bool:
    """Wait up to `timeout` seconds for the compiler, and return whether the native code is loaded."""
    deadline = time.perf_counter() + timeout
    while not load() and time.perf_counter() < deadline and _is_compiling():
        time.sleep(_POLL_INTERVAL)
    return load() is not None


@cache
def _open_cache() -> NativeCache | None:
    """Return the cache, or None if Numba is missing or broken, or if no cache directory is usable."""
    try:
        return NativeCache() if is_installed() else None
    except Exception:
        logger.debug("The native search is not available.", exc_info=True)
        return None


def _start_compiler(native_cache: NativeCache) -> None:
    """Start the compiler at most once per process, unless one is running. It runs detached."""
    global _compiler
    if _is_compiling() or _compiler or _has_failed_recently(native_cache) or not can_start_python():
        return
    with native_cache.log_file.open("wb") as log:
        _compiler = subprocess.Popen(
            [sys.executable, "-m", NativeCache.__module__],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            env=os.environ
            | get_child_environment()
            | {"PYOMO_TRUSS_CACHE": str(native_cache.directory.parent)},
            start_new_session=True,
        )


def _has_failed_recently(native_cache: NativeCache) -> bool:
    with suppress(FileNotFoundError):
        log_status = native_cache.log_file.stat()
        return log_status.st_size > 0 and abs(time.time() - log_status.st_mtime) < _RETRY_INTERVAL
    return False


def _is_compiling() -> bool:
    """Return whether the compiler of this process or of another is running."""
    if _compiler and _compiler.poll() is None:
        return True
    native_cache = _open_cache()
    return native_cache is not None and native_cache.is_locked()
