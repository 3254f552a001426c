"""The interface of a limit on the response of a design."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pyomo_truss.limits.design import AnalysedDesign
from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.mechanics.sensitivities import ShapeResponse
from pyomo_truss.problem.formatting import format_ids, format_value
from pyomo_truss.problem.tolerances import ZERO_MOTION
from pyomo_truss.problem.truss import Id, Truss

Constraints = tuple[Floats, Floats]  # Values g ≤ 0, and gradients with one more axis for the variables.


@dataclass(frozen=True)
class Governing:
    """The check with a member's highest utilisation, and its case. `ratio` is 1 at the limit.

    Slenderness is the same in every case, so its `case` is None.
    """

    check: str  # "tension", "compression", "buckling", "slenderness", "deflection" or "second-order"
    case: Id | None
    ratio: float


class DesignLimit(ABC):
    """One limit, applied to one design.

    It is used by `check`, the audit (the final check of a solver's design), the shape NLP and the report.
    """

    # Whether the Pyomo model has constraints for this limit. If False, the audit calls `find_violations`.
    has_model_rows: ClassVar[bool] = False

    def __init__(self, design: AnalysedDesign) -> None:
        self.design = design
        self.truss = design.truss

    @staticmethod
    @abstractmethod
    def is_applicable(truss: Truss) -> bool:
        """Return whether `truss` has this limit."""

    @abstractmethod
    def find_violations(self, tolerance: float) -> Iterator[str]:
        """Yield a message for each violation by more than the relative `tolerance`."""

    def find_governing(self) -> Iterator[tuple[int, Governing]]:
        """Yield a member's index and utilisation, for each member whose size this limit may decide."""
        return iter(())

    def compute_constraints(
        self, response: ShapeResponse, gyration_exponents: Floats
    ) -> Iterator[Constraints]:
        """Yield the limit as smooth constraints on `response`, the analysis of a design near this one.

        A member's radius of gyration is proportional to its area to the power `gyration_exponents`.
        """
        return iter(())

    def _iterate_balanced_cases(self, check: str, tolerance: float) -> Iterator[int]:
        """Yield the indices of the cases that apply `check` and are in equilibrium to within `tolerance`."""
        yield from np.flatnonzero(
            self.truss.get_check_mask(check) & (self.design.relative_residuals <= tolerance)
        ).tolist()

    def _format_case(self, case: int) -> str:
        return f"In {self.truss.case_noun} {format_value(self.truss.cases[case].id)}"


def format_moving_nodes(truss: Truss, motion: Floats) -> str:
    """List the nodes that `motion`, of shape (node, axis), moves, by descending displacement."""
    size = np.linalg.norm(motion, axis=1)
    # Rounding keeps nodes whose displacements differ only by round-off in their input order.
    order = np.argsort(-np.round(size / size.max(), 6), kind="stable")
    return format_ids("node", [truss.nodes[r].id for r in order if size[r] > ZERO_MOTION * size.max()])


def format_percentage(truss: Truss, value: float, limit: float) -> str:
    """Return a suffix such as " (133%)". Return "" if `truss` has no units or `limit` is 0."""
    if not (truss.units and limit):
        return ""
    ratio = abs(value) / limit
    return f" ({ratio:.{0 if ratio >= 1.01 else 3}%})"
