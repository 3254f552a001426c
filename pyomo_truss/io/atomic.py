"""Atomic file replacement: a crash or a full disk leaves the previous file intact."""

import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from pyomo_truss.errors import ProblemError

PathLike = str | os.PathLike[str]


def write_atomically(path: PathLike, data: str | bytes | bytearray) -> None:
    """Replace the file at `path` with `data`, or append to a stream. Text is encoded as UTF-8.

    A symlink is followed, and a replaced file keeps its permissions. A failure raises a ProblemError.
    """
    content = data.encode() if isinstance(data, str) else data
    with _convert_os_error(path):
        if is_stream(path):
            _append_to_stream(path, content)
        else:
            _replace_file(Path(os.path.realpath(path)), content)


def check_writable(path: PathLike) -> None:
    """Raise a ProblemError if `write_atomically` would fail for `path`. No file is modified."""
    target = Path(os.path.realpath(path))
    with _convert_os_error(path):
        if (descriptor := _find_open_descriptor(path)) is not None:
            os.write(descriptor, b"")  # Raises if the descriptor is read-only.
        if is_stream(path):
            return
        if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
            raise OSError("it is a directory")
        if not target.parent.is_dir():
            raise OSError(f"the directory {Path(path).parent} does not exist")
        if target.exists() and not os.access(target, os.W_OK):
            raise OSError("it is read-only")
        TemporaryDirectory(prefix=".", dir=target.parent).cleanup()


def is_stream(path: PathLike) -> bool:
    """Return True if `path` is a device, a FIFO or a redirected descriptor, which must not be replaced."""
    is_descriptor = _parse_descriptor_path(Path(path)) is not None or _find_open_descriptor(path) is not None
    return is_descriptor or Path(path).is_char_device() or Path(path).is_fifo()


@contextmanager
def _convert_os_error(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ProblemError(f"cannot write {path}: {error.strerror or error}") from None


def _parse_descriptor_path(path: Path) -> int | None:
    """Return N if `path` is /dev/fd/N or a symlink to it, such as /dev/stdout."""
    with suppress(OSError, ValueError):
        path.stat()  # Raises for a symlink loop.
        while path.parent.stat().st_dev != os.stat("/dev/fd").st_dev:
            path = path.parent / path.readlink()
        return int(path.name)
    return None


def _find_open_descriptor(path: PathLike) -> int | None:
    """Return the descriptor that `path` names, or 1 or 2 if stdout or stderr is redirected to that file."""
    standard_descriptors = (1, 2) if os.path.isfile(path) else ()
    for descriptor in (_parse_descriptor_path(Path(path)), *standard_descriptors):
        with suppress(OSError):
            if descriptor is not None and os.path.samestat(os.stat(path), os.fstat(descriptor)):
                return descriptor
    return None


def _append_to_stream(path: PathLike, content: bytes | bytearray) -> None:
    """Append `content`. An open descriptor is reused, so that later output does not overwrite it."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        stream.flush()
    descriptor = _find_open_descriptor(path)
    with open(path, "ab") if descriptor is None else open(descriptor, "wb", closefd=False) as file:
        file.write(content)


def _replace_file(target: Path, content: bytes | bytearray) -> None:
    # A file in a temporary directory gets the default permissions. NamedTemporaryFile would force 0o600.
    with TemporaryDirectory(prefix=".", dir=target.parent) as directory:
        with open(Path(directory, target.name), "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        with suppress(OSError):
            shutil.copymode(target, file.name)
        os.replace(file.name, target)
    # Syncing the directory makes the rename durable. Windows cannot open a directory.
    with suppress(OSError):
        descriptor = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
