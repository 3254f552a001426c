"""Selection of the relaxations' initial rows, implied rows and lazy constraints."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_truss.backends.protocols import Rows
from pyomo_truss.solver.core.settings import Settings
from pyomo_truss.solver.program import CompiledProblem
from pyomo_truss.solver.program.aggregation import find_equal_columns
from pyomo_truss.solver.program.rows import create_rows, to_rows


def with_implied_rows(problem: CompiledProblem) -> CompiledProblem:
    """Return `problem` with the valid inequalities that follow from its catalogue and handlers."""
    rows = (
        [_create_euler_rows(problem), _create_section_ties(problem)] if len(problem.catalogue.column) else []
    )
    rows += [batch for handler in problem.handlers for batch in handler.initial_rows(problem)]
    return replace(problem, rows=Rows.stack([problem.rows, *rows])) if rows else problem


def split_lazy_rows(problem: CompiledProblem, settings: Settings) -> tuple[Rows, Rows]:
    """Return the rows of every LP, and the lazy constraints.

    Inequalities in only two integer variables, such as those for crossing members, are lazy if they outnumber
    the members. Of the lazy constraints that ties make identical, as in a group, only the first is returned.
    """
    rows = problem.rows
    is_lazy = (np.diff(rows.matrix.indptr) == 2) & (rows.lower != rows.upper) & problem.is_layout_row
    is_lazy &= settings.is_enabled("lazy_rows") and is_lazy.sum() > len(problem.area)
    lazy_rows = rows[is_lazy]
    if len(lazy_rows) and len(problem.ties):
        columns = find_equal_columns(problem)[lazy_rows.matrix.indices].reshape(-1, 2)
        keys = np.c_[columns, lazy_rows.matrix.data.reshape(-1, 2), lazy_rows.lower, lazy_rows.upper]
        lazy_rows = lazy_rows[np.sort(np.unique(keys, axis=0, return_index=True)[1])]
    return rows[~is_lazy], lazy_rows


def is_lean(problem: CompiledProblem, settings: Settings) -> bool:
    """Return whether the LP can be lean, that is, omit the variable upper bounds A ≤ A^U·y and Σy ≤ C^U·x.

    Those rows only raise y and x to small fractions, which costs many pivots. They barely raise the bound,
    unless y or x has an objective coefficient, or shares a row with a continuous variable other than a
    catalogue's area. Propagation enforces them once a variable is fixed.
    """
    is_layout = problem.create_mask(problem.exists, problem.node_exists)
    is_continuous = ~(problem.integer | problem.create_mask(problem.area[problem.catalogue.member]))
    is_coupling_row = problem.find_rows_with(is_layout) & problem.find_rows_with(is_continuous)
    return settings.is_enabled("lean_lp") and not (problem.cost[is_layout].any() or is_coupling_row.any())


def select_plastic_rows(problem: CompiledProblem, rows: Rows, lean: bool) -> Rows:
    """Return those of `rows` that belong in the plastic LP. For `lean`, see `is_lean`."""
    is_selected = rows.magnitudes @ problem.elastic_columns == 0
    if lean:
        is_on_layout = rows.magnitudes @ ~problem.create_mask(problem.exists, problem.node_exists) == 0
        raises_x = rows.matrix @ problem.create_mask(problem.node_exists) < 0
        is_selected &= ~(is_on_layout & raises_x & np.isinf(rows.lower))
    return rows[is_selected]


def _create_section_ties(problem: CompiledProblem) -> Rows:
    """Return rows by which two members with tied areas, as in a group, also take matching sections."""
    catalogue = problem.catalogue
    entry_pairs: list[tuple[int, int]] = []
    for columns, coefficients in zip(*problem.tie_terms, strict=True):
        first, second = (np.flatnonzero(catalogue.member == i) for i in problem.area_members[columns])
        terms = coefficients[0] * catalogue.area[first, None], -coefficients[1] * catalogue.area[second]
        is_match = np.isclose(*terms, rtol=1e-12, atol=0)
        if is_match.size and is_match.sum(axis=0).max() == 1 and is_match.sum(axis=1).max() == 1:
            entry_pairs += [(first[i], second[j]) for i, j in np.argwhere(is_match)]
    left, right = catalogue.column[np.array(entry_pairs, np.intp).reshape(-1, 2)].T
    is_new = problem.tie_labels[left] != problem.tie_labels[right]
    return create_rows(problem.size, [(left, 1.0), (right, -1.0)], 0, 0)[is_new]


def _create_euler_rows(problem: CompiledProblem) -> Rows:
    """Return rows by which compression is at most the Euler load of the selected section."""
    member, area = problem.catalogue.member, problem.catalogue.area
    capacities = area * problem.capacity.compute_compression_limit(area, member).T
    blocks = []
    for force, capacity, limit in zip(problem.force.T, capacities, problem.max_compression.T, strict=True):
        on_sections = sparse.csr_array(
            (capacity, (member, problem.catalogue.column)), (len(force), problem.size)
        )
        block = on_sections + problem.spread(sparse.eye_array(len(force), format="csr"), force)
        blocks.append(block[np.unique(member[capacity < area * limit[member]])])
    return to_rows(sparse.vstack(blocks, format="csr"), lower=0)
