"""Reproduce section 4 of Ohsaki and Katoh (2005): Table 1, Figs. 3-9, and the effect of local constraints.

Every solve uses one thread, so the counts repeat. The 4×4 rows take minutes with the paper's strategy.
"""

import argparse
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

import pyomo_truss
from benchmarks.problems import load
from pyomo_truss.result import Result

# As printed: steps, LPs, NLPs, V^U and V^L.
TABLE_1 = {
    "grid-2x2": (121, 64, 5, 7900, 7800),
    "grid-3x2": (942, 571, 6, 12900, 12800),
    "grid-3x3": (5874, 3483, 23, 12467, 12467),
    "grid-4x4": (64890, 42831, 7, 17067, 17067),
    "grid-4x4-max6": (68656, 42707, 73, 18373, 17916),
    "grid-4x4-min4": (41001, 26580, 3, 21507, 21507),
}
WITHOUT_LOCAL_CONSTRAINTS = {"grid-2x2": (529, 350, 58, "–", "–"), "grid-3x2": (2364, 1468, 391, "–", "–")}
FIGURE_NUMBERS = {"grid-2x2": 5, "grid-3x2": 7, "grid-3x3": 8, "grid-4x4": 9}
COLUMNS = ("Nodes", "LPs", "NLPs", "V^U", "V^L", "Status")


def main(arguments: Sequence[str] | None = None) -> None:
    options = _create_parser().parse_args(arguments)
    options.out.mkdir(parents=True, exist_ok=True)
    with (options.out / "tables.md").open("w", encoding="utf-8") as page:
        for format_part in (_format_table_1, _format_local_constraints):
            for line in format_part(options):
                print(line, flush=True)
                print(line, file=page)
    if "grid-2x2" in options.rows:
        _draw_bounds(options)
    print(f"The tables and the figures are in {options.out}")


def _format_table_1(options: argparse.Namespace) -> Iterator[str]:
    yield from _format_heading("Table 1", "Source")
    for name in options.rows:
        yield _format_row(name, "printed", *TABLE_1[name], "–")
        for strategy in ("paper", "exact"):
            result = _solve(_build_model(name), options, strategy=strategy)
            yield _format_row(name, f"`{strategy}`", *_list_statistics(result))
            if strategy == "paper" and name in FIGURE_NUMBERS:
                _save_figure(result, options, FIGURE_NUMBERS[name], f"best design of {name}")
    yield ""


def _format_local_constraints(options: argparse.Namespace) -> Iterator[str]:
    """The paper does not say whether its runs without local constraints keep A^L, so both are tried."""
    yield from _format_heading("With and without local constraints", "Local constraints")
    for name in (name for name in options.rows if name in WITHOUT_LOCAL_CONSTRAINTS):
        yield _format_row(name, "with, as printed", *TABLE_1[name], "–")
        yield _format_row(name, "without, as printed", *WITHOUT_LOCAL_CONSTRAINTS[name], "–")
        model = _build_model(name)
        yield _format_row(name, "with", *_list_statistics(_solve(model, options)))
        for rule in (model.degree_lower, model.degree_upper, model.no_crossing):
            rule.deactivate()
        yield _format_row(name, "without (14), (15)", *_list_statistics(_solve(model, options)))
        model.min_area.store_values(0)
        yield _format_row(name, "without (14), (15), A^L", *_list_statistics(_solve(model, options)))
    yield ""


def _draw_bounds(options: argparse.Namespace) -> None:
    """Draw Figs. 3, 4 and 6."""
    lp = pyo.TransformationFactory("truss.relax_lp").create_using(_build_model("grid-2x2"))
    pyo.SolverFactory("highs").solve(lp)
    _save_figure(lp, options, 3, f"root LP of grid-2x2, volume {pyo.value(lp.objective):.0f}")
    _save_figure(
        _solve(_build_model("grid-2x2"), options, node_limit=1), options, 4, "first design of grid-2x2"
    )
    result = _solve(_build_model("grid-2x2"), options, record_tree=100_000)
    if leaves := [
        (node.bound, node.id) for node in result.tree if node.outcome == "unresolved" and node.bound
    ]:
        bound, node_index = min(leaves)
        title = f"LP solution that sets V^L of grid-2x2, volume {bound:.0f}"
        _save_figure(result.truss, options, 6, title, areas=result.tree[node_index].areas)


def _build_model(name: str) -> Any:
    return pyomo_truss.build_model(load(name))


def _solve(model: Any, options: argparse.Namespace, strategy: str = "paper", **keywords: int) -> Result:
    solver = pyo.SolverFactory("truss_bnb")
    results = solver.solve(model, strategy=strategy, threads=1, time_limit=options.time_limit, **keywords)
    result: Result = pyomo_truss.result_of(results)
    if result.ending == "interrupted":
        raise SystemExit("Interrupted.")
    return result


def _save_figure(subject: Any, options: argparse.Namespace, number: int, title: str, **keywords: Any) -> None:
    path = options.out / f"fig-{number}.png"
    pyomo_truss.save_drawing(subject, path, title=f"Fig. {number}: {title}", **keywords)


def _list_statistics(result: Result) -> list[object]:
    stats = result.stats
    bounds = ["–" if value is None else f"{value:.1f}" for value in (result.objective, result.lower_bound)]
    notes = ", time limit" * (result.ending == "time_limit") + ", mechanism" * (result.stable is False)
    return [stats.tree_nodes, stats.lp_solves, stats.nlp_solves, *bounds, result.status + notes]


def _format_heading(title: str, second_column: str) -> list[str]:
    return [
        f"## {title}",
        "",
        _format_row("Problem", second_column, *COLUMNS),
        "|---|---|" + "--:|" * 5 + "---|",
    ]


def _format_row(*cells: object) -> str:
    return f"| {' | '.join(map(str, cells))} |"


def _create_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    add_argument, names = parser.add_argument, list(TABLE_1)
    add_argument(
        "--rows", nargs="+", choices=names, default=names, metavar="NAME", help=f"any of: {', '.join(names)}"
    )
    add_argument(
        "--time-limit", type=float, default=600, metavar="S", help="for each solve; default: %(default)s"
    )
    add_argument("--out", type=Path, default=Path("out/paper"), metavar="DIR", help="default: %(default)s")
    return parser


if __name__ == "__main__":
    logging.getLogger("pyomo_truss").setLevel(logging.ERROR)  # The tables mark the mechanisms.
    main()
