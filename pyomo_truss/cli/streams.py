"""Exit statuses, and output that tolerates a limited encoding or a closed pipe."""

import io
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from pyomo_truss.errors import DuplicateLogFilter

SUCCESS, NO_DESIGN, BAD_INPUT = 0, 1, 2


class WarningHandler(logging.Handler):
    """Prints to the current `sys.stderr`, which the live progress line redirects."""

    def emit(self, record: logging.LogRecord) -> None:
        print_text(f"warning: {record.getMessage()}", sys.stderr)


@contextmanager
def configure_streams() -> Iterator[None]:
    """Escape characters that standard output cannot encode, and log warnings to standard error."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    handler = WarningHandler(logging.WARNING)
    handler.addFilter(DuplicateLogFilter())  # A warning about a file is repeated in the result.
    # Pyomo logs to standard output unless the root logger has a handler.
    logging.getLogger().addHandler(handler)
    try:
        yield
    finally:
        logging.getLogger().removeHandler(handler)
        for stream in (sys.stdout, sys.stderr):  # argparse leaves its output in the buffers.
            with ignore_closed_pipe(stream):
                stream.flush()


@contextmanager
def ignore_closed_pipe(stream: TextIO) -> Iterator[None]:
    """On BrokenPipeError, redirect `stream` to the null device, so that later writes succeed."""
    try:
        yield
    except BrokenPipeError:
        with open(os.devnull, "w") as null_device:
            os.dup2(null_device.fileno(), stream.fileno())


def print_text(text: str, stream: TextIO | None = None) -> None:
    """Print `text` to `stream`, by default standard output, and ignore a closed pipe."""
    with ignore_closed_pipe(stream or sys.stdout):
        print(text, file=stream, flush=True)


def print_error(message: str) -> None:
    print_text(f"error: {message}", sys.stderr)
