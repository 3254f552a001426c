"""Callbacks that show a running search."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO

from pyomo_truss.report.formatting import format_gap, format_significant
from pyomo_truss.result import Progress

_LINE_FORMAT = "{:1} {:>8} {:>13} {:>13} {:>8} {:>10} {:>9} {:>10} {:>6}"
_HEADER = _LINE_FORMAT.format("", "Seconds", "Design", "Bound", "Gap", "Nodes", "Open", "LPs", "NLPs")


class ProgressLog:
    """A solver log with a line for each new incumbent, marked *, and periodic progress lines."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._last_line_seconds: float | None = None

    def __call__(self, progress: Progress) -> None:
        if progress.event == "start" or self._last_line_seconds is None:
            print(_HEADER, file=self._stream, flush=True)
            self._last_line_seconds = progress.seconds
        # The interval grows with the elapsed time, so that the log of a long search stays short.
        interval = min(max(1.0, progress.seconds / 5), 60.0)
        if progress.event in ("design", "end") or progress.seconds >= self._last_line_seconds + interval:
            print(_format_log_line(progress), file=self._stream, flush=True)
            self._last_line_seconds = progress.seconds


@contextmanager
def show_progress(stream: TextIO) -> Iterator[Callable[[Progress], None]]:
    """Yield a callback that updates one line if `stream` is a terminal, and otherwise writes a log."""
    from rich.console import Console
    from rich.live import Live
    from rich.spinner import Spinner

    console = Console(file=stream)
    if not (stream.isatty() and console.is_interactive):
        yield ProgressLog(stream)
        return
    spinner = Spinner("line" if console.options.ascii_only else "dots", "Preparing the model")
    # Redirecting standard output would send it to `stream`, even when the user has piped it elsewhere.
    with Live(spinner, console=console, transient=True, refresh_per_second=8, redirect_stdout=False):
        yield lambda progress: spinner.update(text=_format_live_line(progress))


def _format_log_line(progress: Progress) -> str:
    return _LINE_FORMAT.format(
        "*" if progress.event == "design" else "",
        f"{progress.seconds:.1f}",
        format_significant(progress.objective),
        format_significant(progress.bound),
        format_gap(progress.gap),
        progress.tree_nodes,
        progress.open_nodes,
        progress.lp_solves,
        progress.nlp_solves,
    )


def _format_live_line(progress: Progress) -> str:
    return (
        f"design [bold]{format_significant(progress.objective)}[/]  "
        f"bound [bold]{format_significant(progress.bound)}[/]  "
        f"gap [bold]{format_gap(progress.gap)}[/]  nodes [bold]{progress.tree_nodes:,}[/]  "
        f"{progress.seconds:.1f} s"
    )
