"""Every limit on the response of a design, in the order in which violations are reported."""

from pyomo_truss.limits.base import DesignLimit, Governing
from pyomo_truss.limits.design import AnalysedDesign
from pyomo_truss.limits.displacement import DisplacementLimit
from pyomo_truss.limits.eigenvalues import FrequencyLimit, GlobalBucklingLimit
from pyomo_truss.limits.second_order import SecondOrderLimit
from pyomo_truss.limits.stability import EquilibriumLimit, StabilityLimit
from pyomo_truss.limits.strength import StrengthLimit
from pyomo_truss.problem.tolerances import ZERO_UTILISATION

LIMITS: tuple[type[DesignLimit], ...] = (
    StabilityLimit,
    EquilibriumLimit,
    StrengthLimit,
    DisplacementLimit,
    GlobalBucklingLimit,
    FrequencyLimit,
    SecondOrderLimit,
)


def create_limits(design: AnalysedDesign) -> list[DesignLimit]:
    """Return an instance of each limit that applies to the truss of `design`."""
    return [limit(design) for limit in LIMITS if limit.is_applicable(design.truss)]


def find_governing(design: AnalysedDesign) -> dict[int, Governing]:
    """Return the check with the highest utilisation by member index, for the members that carry a load."""
    highest: dict[int, Governing] = {}
    for limit in create_limits(design):
        for i, governing in limit.find_governing():
            if governing.ratio > (highest[i].ratio if i in highest else ZERO_UTILISATION):
                highest[i] = governing
    return highest
