"""Charts of the incumbent and the proved bound during a search."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.report.formatting import escape_unprintable, get_bound_name
from pyomo_truss.report.quantities import is_weight_objective
from pyomo_truss.report.sketch.figure import ReportFigure
from pyomo_truss.report.sketch.style import COMPRESSION, MUTED, RUN_COLOURS, TENSION, use_report_style
from pyomo_truss.result import Result

# The title of the horizontal axis, by the field of `Progress` that it shows.
AXIS_TITLES = {"seconds": "Seconds", "tree_nodes": "Tree nodes"}
# The horizontal axis is logarithmic if the ratio of the longest run to the shortest exceeds this.
_MAX_LINEAR_RATIO = 10


def plot_bounds(result: Result) -> ReportFigure | None:
    """Return the chart of one search over time, or None if it never had a design or a bound."""
    samples = _extract_samples(result, "seconds")
    seconds, objectives, bounds = samples.T
    if np.isnan(samples[:, 1:]).all():
        return None
    with use_report_style():
        figure = ReportFigure(figsize=(7.5, 2.7), layout="constrained")
        axes = _add_axes(figure, result, "seconds", samples)
        axes.fill_between(seconds, objectives, bounds, step="post", color=MUTED, alpha=0.1, linewidth=0)
        _plot_steps(axes, seconds, objectives, 7, label="Best design", color=COMPRESSION)
        _plot_steps(axes, seconds, bounds, 3.5, label=get_bound_name(result), color=TENSION, linestyle="--")
        figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def plot_comparison(results: Sequence[tuple[str, Result]], against: str) -> ReportFigure:
    """Return the chart of several named searches of one problem. `against` is a key of AXIS_TITLES."""
    baseline = results[0][1]
    histories = [_extract_samples(result, against) for _, result in results]
    names = [*(escape_unprintable(name) for name, _ in results), "Best design", get_bound_name(baseline)]
    with use_report_style("".join(names)):
        figure = ReportFigure(figsize=(7.5, max(3.2, 0.22 * len(names))), layout="constrained")
        samples = np.concatenate(histories)
        final_objectives = [result.objective for _, result in results if result.objective is not None]
        if final_objectives and not np.isnan(samples[:, 2]).all():
            # Clip outlying objectives, so that a poor first incumbent does not set the range.
            limits = [*final_objectives, np.nanmin(samples[:, 2]), np.nanmax(samples[:, 2])]
            samples[:, 1] = samples[:, 1].clip(min(limits) - np.ptp(limits), max(limits) + np.ptp(limits))
        axes = _add_axes(figure, baseline, against, samples)
        legend_handles = []
        for history, colour in zip(histories, cycle(RUN_COLOURS)):
            x_values, objectives, bounds = history.T
            _plot_steps(axes, x_values, objectives, 4, color=colour)
            _plot_steps(axes, x_values, bounds, 4, color=colour, linestyle="--")
            legend_handles.append(Line2D([], [], color=colour, linewidth=5))
        legend_handles += [Line2D([], [], color=MUTED, linestyle=dashes) for dashes in ("-", "--")]
        run_lengths = [history[:, 0].max(initial=0) for history in histories]
        if max(run_lengths) > _MAX_LINEAR_RATIO * min(run_lengths) > 0:
            start = samples[samples[:, 0] > 0, 0].min()
            axes.set(xlim=(start / 1.2, 1.2 * max(run_lengths)), xscale="log")
            axes.xaxis.set_major_formatter("{x:g}")
            axes.tick_params(axis="x", which="minor", labelbottom=False)
        figure.legend(legend_handles, names, loc="outside right center", frameon=False)
    return figure


def _extract_samples(result: Result, against: str) -> Floats:
    """Return shape (sample, 3): the field `against`, the objective and the bound, with NaN if unknown."""
    rows = [(getattr(progress, against), progress.objective, progress.bound) for progress in result.history]
    samples = np.array(rows, float).reshape(-1, 3)
    samples[~np.isfinite(samples)] = np.nan
    return samples


def _add_axes(figure: ReportFigure, result: Result, against: str, samples: Floats) -> Axes:
    title = "Objective [kg]" if result.units and is_weight_objective(result) else "Objective"
    axes = figure.add_subplot(xlabel=AXIS_TITLES[against], ylabel=title)
    axes.set_xlim(0, 1.04 * samples[:, 0].max(initial=0) or 1)
    if not np.isnan(samples[:, 1:]).all():
        # Rounding error between the objective and the bound must not set the axis range.
        lower, upper = np.nanmin(samples[:, 1:]), np.nanmax(samples[:, 1:])
        margin = max(0.06 * (upper - lower), 0.001 * abs(upper)) or 1
        axes.set_ylim(lower - margin, upper + margin)
    return axes


def _plot_steps(axes: Axes, x_values: Floats, values: Floats, marker_size: float, **style: Any) -> None:
    if len(known_indices := np.flatnonzero(~np.isnan(values))):
        # The markers make a search with a single sample visible.
        markers: Any = {
            "marker": "o",
            "markersize": marker_size,
            "markevery": [known_indices[0], known_indices[-1]],
        }
        axes.step(x_values, values, where="post", **markers, **style)
