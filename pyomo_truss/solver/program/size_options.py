"""The sizes among which each group chooses in the LP.

A group's first option is to be absent. The others are the sections of its catalogue or, for a continuous
area, breakpoints across its range. An LP solution assigns a fraction to each option.
"""

from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np

from pyomo_truss.mechanics.arrays import Floats, Indices, Mask
from pyomo_truss.solver.program import CompiledProblem, VariableBounds
from pyomo_truss.solver.program.groups import group_identical_members
from pyomo_truss.solver.tolerances import BOUND_MARGIN

BREAKPOINT_COUNT = 8
_ABSENT, _BREAKPOINT = -1, -2  # Sentinel catalogue entries.
_MIN_BREAKPOINT_RANGE = 1e-5  # In a narrower range, the breakpoints are within an LP solver's tolerance.


class SizeOptions:
    """All options at the root, in one list that is sorted by group.

    An option's fraction is 1 − y, a section's z, or an additional column for a breakpoint. `position` maps
    the problem's columns to those of an LP with `size` columns. The breakpoints' columns follow those.

    Attributes:
        area_column, exists_column: Shape (group,): the problem's columns of A and y.
        excess, exists: Shape (group,): the LP's columns of A − A^L·y and y.
        price: Shape (group,): the magnitude of the cost per unit area.
        continuous: The indices of the groups without a catalogue.
        section_column: Shape (option,): the problem's column of z, or −1.
        column: Shape (option,): the LP's column. Ties may give two options the same one.
        pair_member, pair_option: Shape (pair,): each member, paired with each option of its group.
        elongation_limits: Shape (2, case, pair): the minimum and maximum elongation.
    """

    def __init__(self, problem: CompiledProblem, position: Indices, size: int) -> None:
        self.problem = problem
        groups = group_identical_members(problem)
        self.of_member = groups.of_member
        self.area_column = problem.area[groups.leader]
        self.exists_column = problem.exists[groups.leader]
        self.excess = position[self.area_column]
        self.exists = position[self.exists_column]
        self.min_area, self.max_area = problem.min_area[groups.leader], problem.max_area[groups.leader]
        self.price = groups.sum_by_group(np.abs(problem.cost[problem.area]))

        member_entries = [
            np.r_[_ABSENT, row[row >= 0] if row[0] >= 0 else [_BREAKPOINT] * BREAKPOINT_COUNT]
            for row in groups.entry
        ]
        # For each group, shape (option, member of the group).
        group_members = np.split(groups.members, groups.starts[1:])
        group_entries = [np.column_stack([member_entries[i] for i in members]) for members in group_members]
        entry = np.concatenate([member_entries[i] for i in groups.leader])
        self.group = np.repeat(np.arange(len(groups)), list(map(len, group_entries)))
        self.is_absent = entry == _ABSENT
        self.is_breakpoint = entry == _BREAKPOINT
        self.continuous = np.flatnonzero(~groups.has_catalogue)
        self.area = np.r_[problem.catalogue.area, 0, 0][entry]
        self.section_column = np.r_[problem.catalogue.column, -1, -1][entry]
        self.column = np.where(self.is_absent, self.exists[self.group], position[self.section_column])
        self.column[self.is_breakpoint] = size + np.arange(self.is_breakpoint.sum())
        self.has_shared_columns = len(np.unique(self.column)) < len(self.column)

        self.pair_option = np.repeat(np.arange(len(entry)), groups.counts[self.group])
        self.pair_member = np.concatenate([group_members[group] for group in self.group])
        pair_entry = np.concatenate(group_entries, axis=None)
        self.elongation_limits = compute_elongation_limits(problem, self.pair_member, pair_entry)

    def restrict_to_bounds(self, bounds: VariableBounds) -> "NodeOptions | None":
        """Return the options that the LP's `bounds` allow, or None if some group has none."""
        lower, upper = bounds[:, self.excess] + self.min_area
        upper = np.minimum(upper, self.max_area)
        area = self.area.copy()
        if len(self.continuous):
            area[self.is_breakpoint] = _create_breakpoints(lower[self.continuous], upper[self.continuous])
        max_area = upper * (1 + BOUND_MARGIN)
        can_exist = (bounds[1, self.exists] > 0) & (lower <= max_area)
        is_in_range = (area >= lower[self.group] * (1 - BOUND_MARGIN)) & (area <= max_area[self.group])
        is_allowed = can_exist[self.group] & (self.is_breakpoint | is_in_range & (bounds[1, self.column] > 0))
        is_allowed[self.is_absent] = bounds[0, self.exists] == 0
        counts = np.bincount(self.group, is_allowed).astype(np.intp)
        return NodeOptions(self, is_allowed, area, counts) if counts.all() else None


class NodeOptions:
    """The options of `table` that one node allows, sorted by group.

    Attributes:
        is_allowed: Shape (option of `table`,).
        index: Shape (option,): the index in `table` of each allowed option.
        area, group, column, is_absent, is_breakpoint: Shape (option,): as in `table`, for those options.
        starts, counts: Shape (group,): each group's slice of the options.
    """

    def __init__(self, table: SizeOptions, is_allowed: Mask, area: Floats, counts: Indices) -> None:
        self.table = table
        self.is_allowed = is_allowed
        (self.index,) = is_allowed.nonzero()
        self.starts, self.counts = counts.cumsum() - counts, counts
        self.area = area[self.index]
        self.group = table.group[self.index]
        self.column = table.column[self.index]
        self.is_absent = table.is_absent[self.index]
        self.is_breakpoint = table.is_breakpoint[self.index]

    @cached_property
    def pairs(self) -> "MemberOptions":
        (pairs,) = self.is_allowed[self.table.pair_option].nonzero()
        option = (self.is_allowed.cumsum() - 1)[self.table.pair_option[pairs]]
        member = self.table.pair_member[pairs]
        return MemberOptions(
            option,
            member,
            starts=np.searchsorted(option, np.arange(len(self.index))),
            stiffness=self.table.problem.stiffness[member] * self.area[option],
            limits=self.table.elongation_limits[:, :, pairs],
        )

    def extract_fractions(self, lp_values: Floats) -> Floats:
        """Return each option's fraction in the LP solution `lp_values`."""
        values = lp_values[self.column]
        return np.maximum(np.where(self.is_absent, 1 - values, values), 0)

    def sum_by_group(self, by_option: Floats) -> Floats:
        return np.add.reduceat(by_option, self.starts, axis=-1)

    def compute_group_minima(self, by_option: Floats) -> Floats:
        return np.minimum.reduceat(by_option, self.starts, axis=-1)


@dataclass(frozen=True)
class MemberOptions:
    """Each member, paired with each allowed option of its group. The pairs are sorted by option."""

    option: Indices  # (pair,)
    member: Indices  # (pair,)
    starts: Indices  # (option,): its first pair
    stiffness: Floats  # (pair,): EA/L, the force per unit elongation
    limits: Floats  # (2, case, pair): the minimum and maximum elongation


@dataclass(frozen=True)
class Assignment:
    """An LP solution as a fractional assignment of options to groups."""

    options: NodeOptions
    fractions: Floats  # (option,)
    sensitivity: Floats  # (group,): the estimated decrease of the bound per unit increase of 1/A

    @cached_property
    def means(self) -> tuple[Floats, Floats]:
        """Each group's arithmetic mean area and harmonic mean area."""
        arithmetic = self.options.sum_by_group(self.fractions * self.options.area)
        return arithmetic, 1 / self.options.sum_by_group(
            self.fractions / np.maximum(self.options.area, 1e-12)
        )

    @property
    def is_fractional(self) -> Mask:
        arithmetic, harmonic = self.means
        return arithmetic - harmonic > 1e-6 * arithmetic


def _create_breakpoints(lower: Floats, upper: Floats) -> Floats:
    """Return BREAKPOINT_COUNT areas for each range, in one array. They are nearly geometric, even from 0."""
    upper = np.maximum(upper, lower + _MIN_BREAKPOINT_RANGE)
    shift = 0.01 * upper
    factors = ((upper + shift) / (lower + shift))[:, None] ** np.linspace(0, 1, BREAKPOINT_COUNT)
    breakpoints = (lower + shift)[:, None] * factors - shift[:, None]
    breakpoints[:, 0], breakpoints[:, -1] = lower, upper
    return breakpoints.ravel()


def compute_elongation_limits(problem: CompiledProblem, member: Indices, entry: Indices) -> Floats:
    """Return the minimum and maximum elongation of each pair (`member`, `entry`), of shape (2, case, pair).

    A continuous area gets the buckling stress of its `max_area`. An absent member has no limits.
    """
    area = np.where(entry >= 0, np.r_[problem.catalogue.area, 0, 0][entry], problem.max_area[member])
    stress_range = problem.capacity.compute_stress_range(area, member, entry).transpose(0, 2, 1)
    no_limits = np.array([-inf, inf])[:, None, None]
    return np.where(entry == _ABSENT, no_limits, stress_range / problem.stiffness[member])
