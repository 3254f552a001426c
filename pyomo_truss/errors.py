"""Errors that a user can act on, and a filter for warnings.

The command line prints the message of such an error, and exits with status 2.
"""

import logging


class TrussError(Exception):
    """The base of every error that this package raises deliberately."""


class ProblemError(TrussError, ValueError):
    """A truss, a file or an option is not valid. The message names the location and the cause."""


class ModelError(TrussError, ValueError):
    """A Pyomo model cannot be solved exactly. The message names the component."""


class SolverError(TrussError, RuntimeError):
    """A backend, an optional package or a cluster is not available. The message says what to do."""


class DuplicateLogFilter:
    """A logging filter that passes only the first record with each message."""

    def __init__(self) -> None:
        self._seen: set[str] = set()

    def __call__(self, record: logging.LogRecord) -> bool:
        is_new = record.getMessage() not in self._seen
        self._seen.add(record.getMessage())
        return is_new
