"""Stop a solve cleanly, on a signal or at a listener's request."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Interrupt:
    """A flag for the whole solve. Setting it calls `callback`, which stops the running tasks."""

    is_set = False
    callback: Callable[[], None] | None = None

    def set(self) -> None:
        """Request the stop. It takes no lock, so a signal handler may call it."""
        self.is_set = True
        if self.callback:
            self.callback()


@contextmanager
def handle_signals(signals: list[signal.Signals], callback: Callable[[], None]) -> Iterator[None]:
    """Call `callback` on the first occurrence of each of `signals`. A second one gets the previous handler.

    Signals that the process ignores stay ignored. Outside the main thread, this has no effect.
    """
    is_main_thread = threading.current_thread() is threading.main_thread()
    previous_handlers = {
        int(number): signal.getsignal(number)
        for number in signals
        if is_main_thread and signal.getsignal(number) not in (None, signal.SIG_IGN)
    }

    def handle_signal(number: int, frame: object) -> None:
        signal.signal(number, previous_handlers[number])
        callback()

    for number in previous_handlers:
        signal.signal(number, handle_signal)
    try:
        yield
    finally:
        for number, handler in previous_handlers.items():
            signal.signal(number, handler)
