"""Plot each solver's time on each problem, on a logarithmic axis."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from benchmarks.runs import RunStore
from benchmarks.suites import HIGHS, LABELS, MILP, ONE_THREAD, SCIP, TITLES, TWO_THREADS

# Okabe and Ito's colours, and a shape for each, so that the plot reads without colour.
STYLES = {
    ONE_THREAD: ("#56B4E9", "o"),
    TWO_THREADS: ("#0072B2", "D"),
    SCIP: ("#D55E00", "s"),
    HIGHS: ("#009E73", "^"),
    MILP: ("#CC79A7", "v"),
}


def save_plot(store: RunStore, path: Path) -> None:
    """Write the plot to `path`, unless no suite with external solvers has run."""
    problems = {
        suite: store.list_problems(suite)
        for suite in ("classics", "table1", "large", "irregular", "held-out")
        if store.get_suite(suite)
    }
    if not problems:
        return
    heights = [len(names) for names in problems.values()]
    figure = Figure(figsize=(8, 1 + 0.27 * sum(heights) + 0.4 * len(heights)), layout="constrained")
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    for axes, (suite, names) in zip(panels, problems.items(), strict=True):
        for job, run in store.get_suite(suite):
            if not run.error:
                colour, marker = STYLES[job.solver]
                fill = colour if run.finished else "none"
                axes.plot(run.seconds, names.index(job.problem), marker, color=colour, markerfacecolor=fill)
        axes.set_yticks(range(len(names)), names)
        axes.set(xscale="log", ylim=(len(names) - 0.5, -0.5))
        axes.set_title(TITLES[suite], loc="left", fontsize="medium")
        axes.grid(color="0.9")
    panels[-1].xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    panels[-1].xaxis.set_minor_formatter(NullFormatter())
    panels[-1].set_xlabel("Seconds to a proof. A hollow mark is a run that reached its time limit.")
    keys = [Line2D([], [], color=c, marker=m, linestyle="", label=LABELS[s]) for s, (c, m) in STYLES.items()]
    figure.legend(handles=keys, loc="outside upper center", ncols=3, frameon=False, fontsize="small")
    figure.savefig(path)
