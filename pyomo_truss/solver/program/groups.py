"""Groups of members that share one size, and the sections that each group may take."""

import numpy as np

from pyomo_truss.mechanics.arrays import Floats, Indices
from pyomo_truss.solver.program import CompiledProblem
from pyomo_truss.solver.program.aggregation import find_equal_columns

# Sentinel values of `Groups.entry`.
CONTINUOUS = -1  # The member has no catalogue.
NO_SECTION = -2  # The member's catalogue has fewer sections than this option's index.


class Groups:
    """A partition of the members by their `labels`, of shape (member,). Groups are sorted by label.

    Attributes:
        of_member: Shape (member,): its group.
        leader: Shape (group,): the member whose sections are the group's size options. It has a catalogue
            if any member of the group does.
        members: The member indices sorted by group. `starts` and `counts` give each group's slice.
        entry: Shape (member, option): the catalogue entry, CONTINUOUS or NO_SECTION.
        sizes: Shape (group, option): the leader's area.
    """

    def __init__(self, problem: CompiledProblem, labels: Indices) -> None:
        self.problem = problem
        section_counts = np.bincount(problem.catalogue.member, minlength=len(problem.area))
        _, self.of_member, self.counts = np.unique(labels, return_inverse=True, return_counts=True)
        self.members = np.argsort(self.of_member, kind="stable")
        self.starts = np.cumsum(self.counts) - self.counts
        self.leader = np.lexsort([section_counts == 0, self.of_member])[self.starts]
        self.has_catalogue = section_counts[self.leader] > 0

        options = np.arange(max(section_counts.max(), 1))
        entries = (np.cumsum(section_counts) - section_counts)[:, None] + options
        sentinels = np.where(section_counts, NO_SECTION, CONTINUOUS)[:, None]
        self.entry = np.where(options < section_counts[:, None], entries, sentinels)
        self.sizes = self.lookup_entries(problem.catalogue.area, 1.0)[self.leader]

    def __len__(self) -> int:
        return len(self.counts)

    def lookup_entries(self, values: np.ndarray, default: float) -> np.ndarray:
        """Convert `values` from shape (entry,) to (member, option), with `default` for a sentinel."""
        return np.r_[values, default, default][self.entry]

    def sum_by_group(self, by_member: Floats) -> Floats:
        return np.add.reduceat(by_member[self.members], self.starts)

    def compute_group_maxima(self, by_member: Floats) -> Floats:
        return np.maximum.reduceat(by_member[self.members], self.starts)


def group_identical_members(problem: CompiledProblem) -> Groups:
    """Group the members whose y, A and z are all equal by ties, so that a bound may treat them as one."""
    labels = find_equal_columns(problem)
    starts = np.searchsorted(problem.catalogue.member, np.arange(1, len(problem.area)))
    section_labels = np.split(labels[problem.catalogue.column], starts)
    keys = zip(labels[problem.exists], labels[problem.area], map(tuple, section_labels), strict=True)
    first_members: dict[tuple, int] = {}
    return Groups(problem, np.array([first_members.setdefault(key, i) for i, key in enumerate(keys)]))
