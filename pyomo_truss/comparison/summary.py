"""The result of `compare`, and its formatting as text tables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from pyomo_truss.backends.registry import Backend
from pyomo_truss.comparison.replay import NLPTrial
from pyomo_truss.comparison.runs import ComparisonRun, find_disagreements
from pyomo_truss.errors import ProblemError
from pyomo_truss.report.formatting import escape_unprintable, format_gap, format_significant
from pyomo_truss.report.text_table import TextTable

if TYPE_CHECKING:
    from pyomo_truss.report.sketch.figure import ReportFigure

_BACKEND_TITLES = {"lp_solver": "LP", "nlp_solver": "NLP", "strategy": "Strategy"}
_SEARCH_TITLES = {
    "branching": "Branching",
    "node_order": "Order",
    "without": "Without",
    "relaxation": "Relaxation",
    "subproblem": "Subproblem",
}
_TITLES = _BACKEND_TITLES | _SEARCH_TITLES
_STATISTIC_TITLES = (
    "Objective",
    "Bound",
    "Gap",
    "Nodes",
    "LPs",
    "NLPs",
    "Setup s",
    "LP s",
    "NLP s",
    "Total s",
)
_IDLE_MARKER = "*"


@dataclass(frozen=True)
class Comparison:
    """The runs of `compare`, with their cross-checks.

    Attributes:
        runs: Each solve, with its choices and its `result`. The baseline comes first, and each later run
            differs from an earlier one in one choice.
        missing: The backends that cannot run, each with its `name`, `kind`, `install` and `import_error`.
            Empty if any option was given as a list.
        nlp_trials: The performance of each NLP solver on the same NLPs. Empty unless several were compared.
    """

    runs: tuple[ComparisonRun, ...]
    missing: tuple[Backend, ...]
    nlp_trials: tuple[NLPTrial, ...] = ()

    @property
    def disagreements(self) -> tuple[str, ...]:
        """A sentence for each claim of one run that the design of another refutes."""
        return find_disagreements(self.runs)

    def table(self) -> str:
        """Return the runs, the NLP trials, any disagreement and the missing backends, as text."""
        missing = [
            f"  {backend.name} ({backend.kind.upper()}): {backend.install}"
            for backend in self.missing
            if not backend.import_error
        ]
        import_failures = [
            f"{backend.name} ({backend.kind.upper()}) {backend.describe_failure()}"
            for backend in self.missing
            if backend.import_error
        ]
        parts = [
            _format_run_table(self.runs),
            list(_iterate_notes(self.runs)),
            _format_trial_table(self.nlp_trials),
            [f"DISAGREEMENT: {line}" for line in self.disagreements] or ["No run contradicts another."],
            ["Not installed:", *missing] if missing else [],
            import_failures,
        ]
        return "\n\n".join("\n".join(part) for part in parts if part)

    def plot(self, against: str = "seconds") -> "ReportFigure":
        """Return a Matplotlib figure of each run's best design and bound.

        Args:
            against: The horizontal axis, "seconds" or "tree_nodes".
        """
        from pyomo_truss.report.chart import AXIS_TITLES, plot_comparison

        if against not in AXIS_TITLES:
            raise ProblemError(f"`against` must be one of {list(AXIS_TITLES)}, but it is {against!r}.")
        options = _find_varied_options(self.runs) or list(_BACKEND_TITLES)
        named_results = [
            ("/".join(getattr(run, option) for option in options), run.result)
            for run in self.runs
            if run.result
        ]
        return plot_comparison(named_results, against)


def _format_run_table(runs: Sequence[ComparisonRun]) -> list[str]:
    options = _find_varied_options(runs)
    if _SEARCH_TITLES.keys().isdisjoint(options):
        options = list(_BACKEND_TITLES)
    rows = [
        [
            *(getattr(run, option) + _IDLE_MARKER * (option in run.idle) for option in options),
            *_format_statistics(run),
        ]
        for run in runs
    ]
    header = [*(_TITLES[option] for option in options), "Status", *_STATISTIC_TITLES]
    table = str(TextTable(header, rows, text_columns=range(len(options) + 1)))
    if any(option in run.idle for run in runs for option in options):
        return [table, f"{_IDLE_MARKER} This backend never ran, so its row says nothing about it."]
    return [table]


def _format_trial_table(trials: Sequence[NLPTrial]) -> list[str]:
    rows = [[t.nlp_solver, *map(str, (t.tried, t.feasible, t.best)), f"{t.seconds:.3f}"] for t in trials]
    table = TextTable(["NLP", "Tried", "Feasible", "Best", "Seconds"], rows, text_columns=[0])
    return ["Each NLP solver on the same layouts, from the same starts:", str(table)] if trials else []


def _find_varied_options(runs: Sequence[ComparisonRun]) -> list[str]:
    return [option for option in _TITLES if len({getattr(run, option) for run in runs}) > 1]


def _format_statistics(run: ComparisonRun) -> list[str]:
    if run.result is None:
        return ["refused", *["-"] * len(_STATISTIC_TITLES)]
    result = run.result
    stats = result.stats
    return [
        result.status,
        format_significant(result.objective),
        format_significant(result.bound),
        format_gap(result.gap),
        *map(str, (stats.tree_nodes, stats.lp_solves, stats.nlp_solves)),
        *(f"{s:.2f}" for s in (stats.setup_seconds, stats.lp_seconds, stats.nlp_seconds, stats.seconds)),
    ]


def _iterate_notes(runs: Sequence[ComparisonRun]) -> Iterator[str]:
    for run in runs:
        name = escape_unprintable(run.name)
        if run.result is None:
            yield f"{name} was refused: {escape_unprintable(run.refusal)}"
        elif run.result.ending == "interrupted":
            yield f"{name} was interrupted, which ended the comparison."
        elif run.result.ending in ("time_limit", "node_limit"):
            yield f"{name} stopped at the {run.result.ending.replace('_', ' ')}."
    results = [run.result for run in runs if run.result]
    varied = _find_varied_options(runs)
    paper_results = [run.result for run in runs if run.strategy == "paper" and run.result]
    if any(r.ending == "finished" and r.status in ("feasible", "unknown") for r in paper_results):
        yield (
            "The strategy paper ends with its gap open, which is no fault: the published algorithm stops\n"
            "at an integral LP, although that LP ignores compatibility."
        )
    if "nlp_solver" in varied and not any(result.stats.nlp_solves for result in results):
        yield "No run needed an NLP, so the NLP solvers were not compared."
    if {"branching", "node_order"}.intersection(varied) and all(
        result.stats.tree_nodes <= 1 for result in results
    ):
        yield "No run went beyond the root, so no branching rule or node order was compared."
