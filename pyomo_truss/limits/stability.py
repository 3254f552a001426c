"""Equilibrium with the loads, and kinematic stability."""

from collections.abc import Iterator

import numpy as np

from pyomo_truss.limits.base import DesignLimit, format_moving_nodes
from pyomo_truss.mechanics.elements import SLACK_STIFFNESS_RATIO
from pyomo_truss.problem.formatting import format_ids
from pyomo_truss.problem.truss import Truss

_MIN_COMPRESSION = 1e-3  # A message names a slack member that would take this fraction of the residual.


class EquilibriumLimit(DesignLimit):
    """The member forces balance the loads. The shape NLP enforces `ShapeResponse.spring_force` = 0."""

    has_model_rows = True

    @staticmethod
    def is_applicable(truss: Truss) -> bool:
        return True

    def find_violations(self, tolerance: float) -> Iterator[str]:
        for case in np.flatnonzero(self.design.relative_residuals > tolerance).tolist():
            nodes = format_moving_nodes(self.truss, self.design.residuals[:, :, case])
            yield (
                f"{self._format_case(case)}, the design cannot carry the loads: equilibrium fails at {nodes}"
                f"{self._format_slack_cause(case)}."
            )

    def _format_slack_cause(self, case: int) -> str:
        """Return a clause on the slack members that the regularised analysis compresses, or else ""."""
        design = self.design
        members = design.members
        stiffness = SLACK_STIFFNESS_RATIO * design.elements.stiffness[: len(members)]
        min_force = _MIN_COMPRESSION * np.abs(design.residuals[:, :, case]).max()
        ids = [self.truss.members[i].id for i in members[stiffness * design.slack[members, case] > min_force]]
        return f", since tension-only {format_ids('member', ids)} would be in compression" if ids else ""


class StabilityLimit(DesignLimit):
    """The design is not a mechanism."""

    @staticmethod
    def is_applicable(truss: Truss) -> bool:
        return truss.must_be_stable or truss.needs_second_order

    @staticmethod
    def get_key(truss: Truss) -> str:
        """Return the key that makes this limit applicable, for a message."""
        return "require_stable" if truss.must_be_stable else "second_order"

    def find_violations(self, tolerance: float) -> Iterator[str]:
        if not self.design.is_stable:
            nodes = format_moving_nodes(self.truss, np.linalg.norm(self.design.mechanism_sample, axis=0))
            yield f"The design is a mechanism, against {self.get_key(self.truss)}: {nodes} can move freely."
