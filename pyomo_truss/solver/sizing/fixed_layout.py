"""The analysis of one layout, with one size for each group."""

from functools import cached_property

import numpy as np

from pyomo_truss.mechanics.arrays import Floats, Indices, Mask
from pyomo_truss.solver.core.statistics import WorkCounter
from pyomo_truss.solver.program.banded_analysis import BandedAnalysis
from pyomo_truss.solver.program.handler import Response
from pyomo_truss.solver.sizing.groups import SizingGroups


class FixedLayout(BandedAnalysis):
    """The members of the `active` groups, ordered by group. Each factorisation adds to `counter`.

    Attributes:
        group_indices: The indices of the active groups.
        counts: Shape (active group,): the number of members.
        ratio: Shape (member,): the area divided by the size of the group.
    """

    def __init__(self, groups: SizingGroups, active: Mask, counter: WorkCounter) -> None:
        super().__init__(groups.problem, groups.members[active.repeat(groups.counts)])
        self.groups = groups
        self.active = active
        self._counter = counter
        self.group_indices: Indices = active.nonzero()[0]
        self.counts = groups.counts[self.group_indices]
        self.ratio = groups.ratio[self.members]
        self._starts = self.counts.cumsum() - self.counts
        self._work_units = 1.5e-4 + 8e-7 * len(self.members) + 1e-10 * self.banded_stiffness.operation_count
        counter.statistics.work_units += self._work_units

    @cached_property
    def support_motion_matrix(self) -> Floats:
        """The columns of `SupportMotions.matrix` for `dofs`, as a dense array."""
        return self.problem.support_motions.matrix.toarray()[:, self.dofs]

    def sum_by_group(self, values: Floats) -> Floats:
        """Reduce shape (member, ...) to (active group, ...) by the sum."""
        return values if len(self.counts) == len(values) else np.add.reduceat(values, self._starts)

    def compute_group_maxima(self, values: Floats) -> Floats:
        """Reduce shape (member, ...) to (active group, ...) by the maximum."""
        return values if len(self.counts) == len(values) else np.maximum.reduceat(values, self._starts)

    def charge_factorisation(self) -> None:
        """Add the work of one factorisation to the counter."""
        self._counter.statistics.work_units += self._work_units

    def factorise(self, stiffness: Floats) -> Floats:
        self.charge_factorisation()
        return super().factorise(stiffness)

    def solve(self, stiffness: Floats, loads: Floats, initial: Floats | None = None) -> tuple[Floats, Floats]:
        if self.has_slack:  # Each case is solved on its own.
            self._counter.statistics.work_units += 0.4 * self._work_units * loads.shape[1]
        return super().solve(stiffness, loads, initial)

    def analyse(self, size: Floats) -> Response:
        """Return the response at `size`, of shape (active group,)."""
        return self.compute_response(size.repeat(self.counts) * self.ratio)

    def compute_handler_sensitivities(self, response: Response) -> tuple[Floats, Floats]:
        """Return the handlers' utilisations, and their gradients of shape (limit, active group)."""
        utilisations, gradients = np.empty(0), np.empty((0, len(self.counts)))
        for handler in self.problem.handlers:
            self._counter.statistics.work_units += handler.work_units(len(self.dofs))
            utilisation, gradient = handler.sensitivities(self.problem, response)
            if len(utilisation):
                utilisations = np.r_[utilisations, utilisation]
                gradients = np.vstack([gradients, self.sum_by_group(gradient.T * self.ratio[:, None]).T])
        return utilisations, gradients
