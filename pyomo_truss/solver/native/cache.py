"""The cache directory of the native code. Run as a module, this compiles the code into that directory."""

import hashlib
import os
import shutil
import stat
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

from pyomo_truss.solver import tolerances

NativeCode = dict[str, Callable[..., Any]]  # the entry points, by function name

_USER_ID = os.getuid() if hasattr(os, "getuid") else 0
_DIRECTORY_PREFIX = f"pyomo-truss-native-{_USER_ID}-"
_MAX_UNUSED_SECONDS = 30 * 24 * 3600
_LOCK_TIMEOUT = 1.0  # seconds. It must be positive, because `is_locked` holds the lock briefly.


class NativeCache:
    """A directory that only this user can write to, for one version of the native code.

    It is in PYOMO_TRUSS_CACHE or the user's cache directory or, if that is unusable, in the temporary
    directory. The constructor raises OSError if neither is usable.
    """

    def __init__(self) -> None:
        from filelock import FileLock  # Its import takes longer than a short solve.

        name = _DIRECTORY_PREFIX + compute_cache_key(Path(__file__).parent)
        root = os.environ.get("PYOMO_TRUSS_CACHE") or user_cache_path("pyomo-truss")
        try:
            self.directory = _create_private_directory(Path(root, name).absolute())
        except OSError:
            self.directory = _create_private_directory(Path(tempfile.gettempdir(), name))
        self.lock = FileLock(self.directory / "compiler.lock")
        self.log_file = self.directory / "compiler.log"
        self.checksum_file = self.directory / "checksum"
        self._stamp_file = self.directory / "numba" / "stamp.py"

    def is_complete(self) -> bool:
        """Return whether all compiled files match the checksum. Loading a corrupt one could crash Python."""
        with suppress(OSError):
            return self.checksum_file.read_bytes() == self._compute_checksum()
        return False

    def is_locked(self) -> bool:
        """Return whether a compiler holds the lock. The operating system releases it when a process dies."""
        try:
            with self.lock.acquire(timeout=0):
                return False
        except OSError as error:
            return isinstance(error, TimeoutError)

    def load_code(self, may_compile: bool = False) -> NativeCode:
        """Import Numba and return the entry points. A cache miss raises, unless `may_compile`."""
        from pyomo_truss.solver.native.compiled.entry_points import ENTRY_POINTS
        from pyomo_truss.solver.native.compiled.jit import load_entry_point

        return {
            function.__name__: load_entry_point(function, arguments, self._stamp_file, may_compile)
            for function, arguments in ENTRY_POINTS.items()
        }

    def compile_code(self) -> None:
        """Delete expired cache versions and compile the code, unless another process holds the lock."""
        with suppress(TimeoutError), self.lock.acquire(_LOCK_TIMEOUT):
            for directory in self.directory.parent.glob(f"{_DIRECTORY_PREFIX}*"):
                if time.time() - directory.lstat().st_mtime > _MAX_UNUSED_SECONDS:
                    shutil.rmtree(directory, ignore_errors=True)
            if not self.is_complete():
                shutil.rmtree(self._stamp_file.parent, ignore_errors=True)
                self._stamp_file.parent.mkdir()
                self._stamp_file.touch()
                self.load_code(may_compile=True)
                self.checksum_file.write_bytes(self._compute_checksum())

    def _compute_checksum(self) -> bytes:
        return _hash_files(self._stamp_file.parent.rglob("*.nb[ci]")).encode()


def compute_cache_key(native_directory: Path) -> str:
    """Return a hash of everything that the native code depends on. Numba itself checks only one file."""
    from llvmlite import binding

    dependencies = (
        _hash_files([*native_directory.rglob("arrays.py"), *native_directory.glob("compiled/**/[!.]*.py")]),
        sorted(value for value in vars(tolerances).items() if value[0].isupper()),
        sorted(item for item in os.environ.items() if item[0].startswith(("NUMBA_CPU", "NUMBA_DISABLE_JIT"))),
        (sys.implementation.cache_tag, version("numba"), version("llvmlite")),
        (
            binding.get_process_triple(),
            binding.get_host_cpu_name(),
            binding.get_host_cpu_features().flatten(),
        ),
    )
    return hashlib.sha256(repr(dependencies).encode()).hexdigest()[:16]


def _hash_files(paths: Iterable[Path]) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(paths))).hexdigest()


def _create_private_directory(directory: Path) -> Path:
    """Create `directory` and mark it as used. Raise OSError if another user could put code in it."""
    directory.parent.mkdir(parents=True, exist_ok=True)
    directory.mkdir(mode=0o700, exist_ok=True)
    status = directory.lstat()
    is_private = status.st_uid == _USER_ID and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    if os.name == "posix" and not (is_private and directory.parent.stat().st_uid in (0, _USER_ID)):
        raise PermissionError(f"another user can modify the cache directory {directory}")
    tempfile.TemporaryFile(dir=directory).close()  # Numba requires write access even to read its cache.
    os.utime(directory)
    return directory


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(10)
    NativeCache().compile_code()
