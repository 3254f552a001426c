"""Domain propagation over the linear rows, the area limits (13) and the catalogue (the paper's Remark 3)."""

import numpy as np

from pyomo_truss.backends.protocols import Rows
from pyomo_truss.mechanics.arrays import Mask
from pyomo_truss.solver.program import CompiledProblem, VariableBounds
from pyomo_truss.solver.tolerances import BOUND_MARGIN, MAX_MAGNITUDE, ROW_ERROR

_MAX_ROUNDS = 20


class Propagator:
    """Tightens a box in place. Each method returns False if the box contains no design.

    An integer row has only integer columns, and every other row is a mixed row. If `safe` is true, the
    propagation allows for rounding errors, as a badly scaled problem requires.
    """

    def __init__(self, problem: CompiledProblem, safe: bool) -> None:
        self._problem = problem
        self._integer_row_propagator = RowPropagator(problem.layout_rows, problem.integer, problem.box, safe)
        self._mixed_row_propagator = RowPropagator(
            problem.rows[~problem.is_layout_row], problem.integer, problem.box, safe
        )
        self._has_mixed_rows = not problem.is_layout_row.all()
        self._catalogue_members, self._first_entries = np.unique(problem.catalogue.member, return_index=True)

    def tighten(self, box: VariableBounds) -> bool:
        """Propagate every row."""
        self._tighten_members(box)
        for _ in range(_MAX_ROUNDS):
            integer_changed = self._integer_row_propagator.tighten(box)
            if integer_changed is None or (mixed_changed := self._mixed_row_propagator.tighten(box)) is None:
                return False
            if not (integer_changed or mixed_changed):
                break
            self._tighten_members(box)
        return repair_crossed_bounds(box)

    def tighten_layout(self, box: VariableBounds) -> bool:
        """Propagate only the integer rows if there are no mixed rows, and otherwise call `tighten`.

        `PlasticRelaxation` uses this at non-root nodes, to skip the propagation of areas and sections.
        """
        if self._has_mixed_rows:
            return self.tighten(box)
        for _ in range(_MAX_ROUNDS):
            if not (changed := self._integer_row_propagator.tighten(box)):
                return changed is not None
        return repair_crossed_bounds(box)

    def tighten_sections(self, box: VariableBounds) -> bool:
        """Propagate only the catalogue and the integer rows. `AreaRelaxation` enforces the other rows."""
        for _ in range(_MAX_ROUNDS):
            self._tighten_members(box)
            if not (changed := self._integer_row_propagator.tighten(box)):
                break
        return changed is not None and repair_crossed_bounds(box)

    def _tighten_members(self, box: VariableBounds) -> None:
        """Propagate the area limits (13) and the catalogue, from A to y and z, and back to A."""
        problem = self._problem
        lower, upper = box
        min_area, max_area = lower[problem.area], np.minimum(upper[problem.area], problem.max_area)
        lower[problem.exists[min_area > 0]] = 1
        upper[problem.exists[max_area < problem.min_area * (1 - BOUND_MARGIN)]] = 0
        min_area = np.maximum(min_area, problem.min_area * lower[problem.exists])
        max_area *= upper[problem.exists]
        if len(members := self._catalogue_members):
            catalogue = problem.catalogue
            is_too_small = catalogue.area < min_area[catalogue.member] * (1 - BOUND_MARGIN)
            is_too_large = catalogue.area > max_area[catalogue.member] * (1 + BOUND_MARGIN)
            upper[catalogue.column[is_too_small | is_too_large]] = 0
            is_allowed = upper[catalogue.column] > 0
            largest = np.maximum.reduceat(catalogue.area * is_allowed, self._first_entries)
            allowed_areas = np.where(is_allowed, catalogue.area, MAX_MAGNITUDE)  # ∞ would make a row NaN.
            smallest = np.minimum.reduceat(allowed_areas, self._first_entries)
            max_area[members] = np.minimum(max_area[members], largest)
            min_area[members] = np.maximum(
                min_area[members], np.where(lower[problem.exists[members]] > 0, smallest, 0)
            )
        lower[problem.area], upper[problem.area] = min_area, max_area


def repair_crossed_bounds(box: VariableBounds) -> bool:
    """Swap the bounds that cross by a rounding error. Return False if any cross by more."""
    if (is_crossed := box[0] > box[1]).any():
        lower, upper = box[:, is_crossed]
        if (lower > upper + BOUND_MARGIN * (1 + np.abs(upper))).any():
            return False
        box[:, is_crossed] = upper, lower
    return True


class RowPropagator:
    """Activity-based bound tightening: a term can exceed its minimum only by the slack of its row.

    Every box must lie within `root_box`. With `safe` it allows for rounding errors, which a small coefficient
    amplifies.
    """

    def __init__(self, rows: Rows, integer: Mask, root_box: VariableBounds, safe: bool) -> None:
        # Each finite side becomes one inequality Σ coefficient·v ≤ side.
        has_lower, has_upper = np.isfinite(rows.lower), np.isfinite(rows.upper)
        lower_terms, upper_terms = rows.matrix[has_lower].tocoo(), rows.matrix[has_upper].tocoo()
        self._sides = np.r_[rows.upper[has_upper], -rows.lower[has_lower]]
        self._rows = np.r_[upper_terms.row, lower_terms.row + has_upper.sum()].astype(np.intp)
        self._coefficients = np.r_[upper_terms.data, -lower_terms.data]
        columns = np.r_[upper_terms.col, lower_terms.col].astype(np.intp)
        # Indices in the flattened box: the bound that minimises each term, and the one that maximises it.
        self._min_indices = columns + len(integer) * (self._coefficients < 0)
        self._max_indices = columns + len(integer) * (self._coefficients > 0)
        self._is_integer = integer[columns]
        self._is_within_max_magnitude = bool((np.abs(root_box[:, columns]) <= MAX_MAGNITUDE).all())
        self._is_safe = safe

    def tighten(self, box: VariableBounds) -> bool | None:
        """Make one pass over the rows. Return whether a bound changed, or None if a row is infeasible."""
        if not len(self._sides):
            return False
        bounds = box.ravel()  # a view if `box` is C-contiguous, and otherwise a copy
        min_terms = bounds[self._min_indices] * self._coefficients
        if not self._is_within_max_magnitude:
            # A very large term is omitted from the sum, where it would cancel the digits of the others.
            is_unbounded = min_terms < -MAX_MAGNITUDE
            min_terms[is_unbounded] = 0
        slack = self._sides - np.bincount(self._rows, min_terms, len(self._sides))
        if self._is_safe:
            slack += ROW_ERROR * (
                np.abs(self._sides) + np.bincount(self._rows, np.abs(min_terms), len(slack))
            )
        max_terms = slack[self._rows] + min_terms
        if not self._is_within_max_magnitude:
            unbounded_counts = np.bincount(self._rows, is_unbounded, len(slack))
            slack[unbounded_counts > 0] = np.inf
            max_terms[unbounded_counts[self._rows] > is_unbounded] = np.inf
        if slack.min() < -BOUND_MARGIN and (slack < -BOUND_MARGIN * (1 + np.abs(self._sides))).any():
            return None
        # Ignore a tightening of a term by less than 100·BOUND_MARGIN.
        (changed,) = (
            max_terms + BOUND_MARGIN * 100 < bounds[self._max_indices] * self._coefficients
        ).nonzero()
        if not len(changed):
            return False
        sign = np.sign(self._coefficients[changed])
        new_bounds = max_terms[changed] / np.abs(self._coefficients[changed])
        new_bounds = np.where(self._is_integer[changed], np.floor(new_bounds + 1e-6), new_bounds) * sign
        np.minimum.at(bounds, self._max_indices[changed[sign > 0]], new_bounds[sign > 0])
        np.maximum.at(bounds, self._max_indices[changed[sign < 0]], new_bounds[sign < 0])
        box[:] = bounds.reshape(box.shape)  # This is a no-op if `bounds` is a view.
        return True
