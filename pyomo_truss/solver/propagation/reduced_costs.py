"""Reduced-cost fixing: exclude the size options that would raise the LP's objective by more than the gap."""

import numpy as np

from pyomo_truss.backends.protocols import Rows
from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.solver.program import VariableBounds
from pyomo_truss.solver.program.size_options import BREAKPOINT_COUNT, NodeOptions


def compute_reduced_costs(cost: Floats, batches: list[Rows], duals: Floats) -> Floats:
    """Return cost − duals·matrix, where `batches` are the LP's rows in order."""
    reduced_costs = cost.copy()
    for rows in batches:
        row_lengths = rows.matrix.indptr[1:] - rows.matrix.indptr[:-1]
        terms = rows.matrix.data * duals[: len(rows)].repeat(row_lengths)
        reduced_costs -= np.bincount(rows.matrix.indices, terms, len(cost))
        duals = duals[len(rows) :]
    return reduced_costs


def compute_option_penalties(options: NodeOptions, reduced_costs: Floats, lp_values: Floats) -> Floats:
    """Return shape (option,): the minimum by which a design with that option exceeds the LP's optimum.

    A design exceeds it by Σ reduced_costs·(design − lp_values), in which no term is negative. So the terms of
    one group are a lower bound.
    """
    table, group = options.table, options.group
    on_exists, on_excess = reduced_costs[table.exists], reduced_costs[table.excess]
    has_own_column = options.column != table.exists[group]  # The z of a group's only section is its y.
    on_option = reduced_costs[options.column] * has_own_column
    excess = options.area - table.min_area[group]
    at_option = on_option + ~options.is_absent * (on_exists[group] + on_excess[group] * excess)
    at_solution = options.sum_by_group(on_option * lp_values[options.column])
    at_solution += on_exists * lp_values[table.exists] + on_excess * lp_values[table.excess]
    return at_option - at_solution[group]


def fix_by_reduced_costs(box: VariableBounds, options: NodeOptions, penalties: Floats, gap: float) -> None:
    """Remove from `box` the options whose `penalties` exceed `gap`."""
    if not (is_excluded := penalties > gap).any():
        return
    table = options.table
    box[1, table.section_column[options.index[is_excluded & ~options.is_absent & ~options.is_breakpoint]]] = 0
    box[0, table.exists_column[options.group[is_excluded & options.is_absent]]] = 1
    if (is_excluded & options.is_breakpoint).any():
        area = options.area[options.is_breakpoint].reshape(-1, BREAKPOINT_COUNT)
        penalties = penalties[options.is_breakpoint].reshape(area.shape)
        groups = options.group[options.is_breakpoint][::BREAKPOINT_COUNT]
        columns = table.area_column[groups]
        must_exist = box[0, table.exists_column[groups]] > 0
        box[0, columns] = np.clip(_find_crossing(area, penalties, gap) * must_exist, *box[:, columns])
        box[1, columns] = np.clip(_find_crossing(area[:, ::-1], penalties[:, ::-1], gap), *box[:, columns])


def _find_crossing(area: Floats, penalties: Floats, gap: float) -> Floats:
    """Return shape (group,): the area at which the piecewise linear `penalties` first fall to `gap`."""
    index = (penalties <= gap).argmax(axis=1)
    before, after = ((np.arange(len(area)), i) for i in (np.maximum(index - 1, 0), index))
    decrease = penalties[before] - penalties[after]
    fraction = np.divide(penalties[before] - gap, decrease, out=np.zeros(len(area)), where=decrease > 0)
    return area[before] + fraction * (area[after] - area[before])
