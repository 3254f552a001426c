"""The listeners for progress events: the console log, the log file and the user's callback."""

import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from pyomo_truss.errors import ProblemError
from pyomo_truss.plugin.options import Options
from pyomo_truss.report.progress import ProgressLog
from pyomo_truss.result import Progress
from pyomo_truss.solver.search.request import Listener

logger = logging.getLogger("pyomo_truss")


@contextmanager
def open_listeners(options: Options) -> Iterator[list[Listener]]:
    """Yield the listeners for the options `tee`, `logfile` and `callback`."""
    listeners: list[Listener] = [ProgressLog(sys.stdout)] if options.tee else []
    with ExitStack() as stack:
        if options.logfile:
            listeners.append(stack.enter_context(closing(_LogFile(options.logfile))))
        yield listeners if options.callback is None else [*listeners, options.callback]


class _LogFile:
    """Writes the log to `path`. A failed write logs a warning, so that the solve and its result survive."""

    def __init__(self, path: Path) -> None:
        try:
            self._file = path.open("w", encoding="utf-8")
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or error
            raise ProblemError(f"option logfile: cannot write {path}: {reason}") from None
        self._log = ProgressLog(self._file)

    def __call__(self, progress: Progress) -> None:
        try:
            if not self._file.closed:
                self._log(progress)
        except OSError as error:
            logger.warning("The log in %s ends early: %s", self._file.name, error.strerror or error)
            self.close()

    def close(self) -> None:
        with suppress(OSError):
            self._file.close()
