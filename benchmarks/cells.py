"""Format a run's measurements as the cells of a Markdown table."""

from collections.abc import Iterable, Sequence

from benchmarks.runs import Outcome

EMPTY_CELL = "–"


def format_table(header: Sequence[str], lines: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in [header, ["---"] * len(header), *lines])


def format_number(value: float | None, style: str = ".7g") -> str:
    return EMPTY_CELL if value is None else format(value, style)


def format_seconds(run: Outcome) -> str:
    """Return the time, with a prefix `>` if the run reached its time limit."""
    if run.error:
        return f"failed: {run.error.replace('|', '/')}"
    return f"{'' if run.finished else '> '}{run.seconds:.{2 if run.seconds < 1 else 1}f}"


def format_termination(run: Outcome | None) -> str:
    """Return the time of a proof, or else the gap at the time limit."""
    if run is None:
        return EMPTY_CELL
    if run.finished or run.error:
        text = format_seconds(run)
    else:
        state = (
            "no design"
            if run.objective is None
            else "no bound"
            if run.gap is None
            else f"gap {format_gap(run)}"
        )
        text = f"{state} at {run.seconds:.0f}"
    return text + ", on an assumed big-M" * run.assumed_big_m


def format_gap(run: Outcome) -> str:
    return format_number(run.gap, ".2%" if (run.gap or 0) < 0.01 else ".1%")
