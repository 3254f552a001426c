"""Branching on sizes, where work cuts give the bound."""

import numpy as np

from pyomo_truss.mechanics.arrays import Floats, Indices
from pyomo_truss.solver.core.branching_candidates import BranchingCandidates
from pyomo_truss.solver.program import CompiledProblem, VariableBounds
from pyomo_truss.solver.program.size_options import Assignment

_MAX_SECTIONS_FOR_MEAN = 4  # A range with at most this many sections is split at the mean area itself.
_MAX_NARROW_RATIO = 2.0  # of the upper to the lower bound of a continuous area


def find_size_candidates(assignment: Assignment) -> BranchingCandidates:
    """Split the range of each group whose assignment is fractional.

    Both `distances` of a candidate estimate how much its fractional assignment lowers the bound. The
    branching point lies between the group's mean area and the middle of its range, so that both children
    shrink.
    """
    options = assignment.options
    mean, harmonic_mean = assignment.means
    last = options.starts + options.counts - 1
    first = np.minimum(options.starts + options.is_absent[options.starts], last)

    def find_adjacent_options(area: Floats) -> Indices:
        count_below = np.bincount(options.group, options.area < area[options.group]).astype(np.intp)
        below = np.maximum(np.minimum(options.starts + count_below - 1, last - 1), first)
        return np.array([below, np.minimum(below + 1, last)])

    is_continuous = options.is_breakpoint[last]
    rounding_error = np.abs(options.area[find_adjacent_options(mean)] - mean).min(axis=0) * ~is_continuous
    reciprocal_gap = 1 / np.maximum(harmonic_mean, 1e-12) - 1 / np.maximum(mean, 1e-12)
    area_gap = 0.5 * rounding_error + 1e-3 * (mean - harmonic_mean)
    gain = assignment.sensitivity * reciprocal_gap + options.table.price * area_gap
    middle = np.sqrt(np.maximum(options.area[first], 0.01 * mean) * options.area[last])
    is_narrow = (rounding_error > 1e-6) & (last - first < _MAX_SECTIONS_FOR_MEAN)
    point = np.where(is_narrow, mean, np.sqrt(mean * middle))
    limits = np.where(is_continuous, point, options.area[find_adjacent_options(point)])
    candidates = BranchingCandidates(options.table.area_column, limits, np.array([gain, gain]))
    return candidates[assignment.is_fractional & (mean > 1e-9) & (is_continuous | (limits[0] < limits[1]))]


def drop_narrow_ranges(
    problem: CompiledProblem, candidates: BranchingCandidates, box: VariableBounds
) -> BranchingCandidates:
    """Return `candidates` without the continuous areas whose range in `box` is narrow.

    With slack members a violated work cut is not always found, and then no such split raises the bound.
    """
    lower, upper = box[:, candidates.columns]
    has_catalogue = np.isin(candidates.columns, problem.area[problem.catalogue.member])
    return candidates[has_catalogue | (upper > _MAX_NARROW_RATIO * lower)]
