"""The sizing NLP of one layout, equations (20)-(24) of the paper, as a restriction of the problem."""

from contextlib import suppress

import numpy as np
from scipy import sparse

from pyomo_truss.backends.protocols import BilinearProgram, Rows
from pyomo_truss.mechanics.arrays import Floats, Indices, Mask
from pyomo_truss.mechanics.rank import find_redundant_equations
from pyomo_truss.solver.program import CompiledProblem, VariableBounds
from pyomo_truss.solver.program.analysis import analyse
from pyomo_truss.solver.program.rows import create_rows, fix_to_zero, relax_large_bounds
from pyomo_truss.solver.separators.mccormick import tighten_products
from pyomo_truss.solver.sizing.context import SizingContext


def solve_layout_nlp(context: SizingContext, candidate: Floats) -> Floats | None:
    """Return a local optimum for the layout of `candidate`, or None if it fails or has no continuous area."""
    problem = context.problem
    if (
        context.counter.time_left <= 0
        or not np.delete(candidate[problem.exists], problem.catalogue.member).any()
    ):
        return None
    area = candidate[problem.area, None]
    start = candidate.copy()
    start[problem.stress] = np.where(area > 1e-6, candidate[problem.force] / np.maximum(area, 1e-6), 0)
    if problem.has_slack:
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            analyse(problem, start)
    nlp, free_columns, values = create_layout_nlp(problem, start if problem.has_slack else candidate)
    if (point := context.solve_nlp(nlp, start[free_columns])) is None:
        return None
    values[free_columns] = point
    return values


def create_layout_nlp(problem: CompiledProblem, candidate: Floats) -> tuple[BilinearProgram, Indices, Floats]:
    """Return the NLP in which the integer columns are fixed to their values in `candidate`.

    A tension-only member stays slack or taut, as it is in `candidate`. Also return the columns of `problem`
    that are its variables, and the fixed values, of shape (column,).
    """
    exists = candidate[problem.exists] > 0.5
    entries = candidate[problem.catalogue.column] > 0.5
    bounds = problem.box.copy()
    bounds[:, problem.integers] = candidate[problem.integers]
    bounds[0, problem.area] = np.maximum(bounds[0, problem.area], problem.min_area) * exists
    bounds[1, problem.area] = np.minimum(bounds[1, problem.area], problem.max_area) * exists
    bounds[:, problem.area[problem.catalogue.member[entries]]] = problem.catalogue.area[entries]
    bounds[:, problem.force[~exists]] = 0
    tighten_products(problem, bounds)

    is_compatibility_needed = _find_needed_compatibility_rows(problem, bounds, exists)
    is_slack = candidate[problem.slack] > 0
    fix_to_zero(bounds, np.where(is_slack, problem.stress[problem.is_tension_only], problem.slack))
    member, case = np.nonzero(np.isfinite(problem.buckling) & exists[:, None])
    buckling_terms = [
        (problem.stress[member, case], 1.0),
        (problem.area[member], problem.buckling[member, case]),
    ]
    triples = np.stack(np.broadcast_arrays(problem.force, problem.area[:, None], problem.stress), axis=-1)
    products = triples[exists].reshape(-1, 3)
    in_product = problem.create_mask(products)
    is_fixed = bounds[0] >= bounds[1]
    # A fixed factor of a product remains a free column, with an equality row. Every backend supports that.
    fixed_factors = np.flatnonzero(in_product & is_fixed)
    rows = Rows.stack(
        [
            problem.equilibrium_rows,
            problem.compatibility_rows[is_compatibility_needed],
            problem.rows,
            create_rows(problem.size, buckling_terms, 0, np.inf),
            create_rows(
                problem.size, [(fixed_factors, 1.0)], bounds[0, fixed_factors], bounds[0, fixed_factors]
            ),
        ]
    )
    free = np.flatnonzero(in_product | (~is_fixed & (rows.magnitudes.sum(axis=0) + np.abs(problem.cost) > 0)))
    constants = np.clip(candidate, *bounds)
    constants[free] = 0
    bounds[:, fixed_factors] = [[-np.inf], [np.inf]]
    shift = rows.matrix @ constants
    rows = Rows(sparse.csr_array(rows.matrix[:, free]), rows.lower - shift, rows.upper - shift)
    lower, upper = relax_large_bounds(bounds[:, free])
    # Unusual units can make the costs very large, so they are scaled to at most 1000.
    cost = problem.cost[free] / max(np.abs(problem.cost[free]).max(initial=0) / 1e3, 1)
    nlp = BilinearProgram(cost, lower, upper, _remove_redundant_rows(rows), np.searchsorted(free, products))
    return nlp, free, constants


def _find_needed_compatibility_rows(problem: CompiledProblem, bounds: VariableBounds, exists: Mask) -> Mask:
    """Return a mask of `compatibility_rows`.

    An absent member's row matters only if its stress or slack has a bound, a cost or a term in a row.
    """
    is_bounded = np.isfinite(bounds)
    nonnegative = np.r_[problem.slack, problem.stress[problem.is_tension_only]]
    is_bounded[0, nonnegative] = bounds[0, nonnegative] > 0  # The member law implies a bound of 0.
    is_used = problem.rows.magnitudes.sum(axis=0) + np.abs(problem.cost) + is_bounded.any(axis=0) > 0
    is_needed = is_used[problem.stress] | exists[:, None]
    is_needed[problem.is_tension_only] |= is_used[problem.slack]
    return np.r_[is_needed.T.ravel(), np.ones(problem.support_motions.column.size, bool)]


def _remove_redundant_rows(rows: Rows) -> Rows:
    """Remove empty rows and linearly dependent equalities, such as a mechanism's equilibrium has."""
    keep = np.diff(rows.matrix.indptr) > 0
    if len(equations := np.flatnonzero(keep & (rows.lower == rows.upper))):
        scale = np.maximum(rows.magnitudes[equations].sum(axis=1), 1)
        matrix = sparse.diags_array(1 / scale) @ rows.matrix[equations]
        keep[equations[find_redundant_equations(matrix, np.zeros(len(equations)))]] = False
    return rows[keep]
