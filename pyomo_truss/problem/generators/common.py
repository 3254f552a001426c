"""The material, the factors and the argument parsing that the generators share.

Arguments are in metres and kN, or are text with a unit. The problems are in millimetres and newtons.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any

from pydantic import BeforeValidator

from pyomo_truss.errors import ProblemError
from pyomo_truss.problem.error_messages import prefix_value_errors
from pyomo_truss.problem.field_validation import validate_argument
from pyomo_truss.problem.keys import Dimension
from pyomo_truss.problem.truss import Combination, Id, LoadCase, Member, Node, Truss, Units
from pyomo_truss.problem.units import LENGTH, convert_quantity
from pyomo_truss.problem.value_types import Number, require

Quantity = float | str
CombinationRow = tuple[str, Sequence[float], tuple[str, ...]]  # Its id, a factor per load case, its checks.

UNITS = Units("mm", "N")
STEEL: dict[str, Any] = {
    "youngs_modulus": 210_000,
    "density": 7.85e-6,
    "max_tension": 355,
    "max_compression": 355,
    "sections": "all",
    "buckling": "ec3-a",
}
GRAVITY = 9.81  # N/kg
PERMANENT, VARIABLE = 1.35, 1.5  # The partial factors γ_G and γ_Q on loads that EN 1990 recommends.
STRENGTH, DEFLECTION = ("strength",), ("deflection",)
DEFAULT_BAY_LENGTH = 3000  # mm
MAX_BAYS = 200
BayCount = Annotated[
    int,
    BeforeValidator(
        require(
            lambda count: isinstance(count, int) and 1 <= count <= MAX_BAYS,
            f"be a whole number from 1 to {MAX_BAYS}",
        )
    ),
]
MAX_SHIFT_PER_BAY = 0.4  # A node moves by at most this fraction of a bay, so that it cannot meet another.


def parse_quantity(name: str, value: Quantity, dimension: Dimension, default_unit: str) -> float:
    """Return the non-negative argument `name` in mm and N. A bare number is in `default_unit`."""
    text = value if isinstance(value, str) else f"{validate_argument(name, Number, value)} {default_unit}"
    with prefix_value_errors(name, ProblemError):
        if (magnitude := convert_quantity(text, dimension, UNITS)) < 0:
            raise ValueError(f"must not be negative, but is {value}")
    return magnitude


def parse_length(name: str, value: Quantity) -> float:
    """Return the positive argument `name` in mm. A bare number is in metres."""
    if (length := parse_quantity(name, value, LENGTH, "m")) == 0:
        raise ProblemError(f"{name} must be above 0")
    return length


def round_digits(value: float) -> float:
    """Round to 12 significant digits, so that a saved file shows no round-off."""
    return float(f"{value:.12g}") + 0.0


def create_member(start: str, end: str, **keys: Any) -> Member:
    return Member(f"{start}-{end}", (start, end), **STEEL, **keys)


def with_move_ranges(nodes: list[Node], shifts: Mapping[Id, Sequence[Sequence[float]]]) -> list[Node]:
    """Return `nodes` with `move` set. `shifts` has, by id, the minimum and maximum shift along each axis."""

    def compute_ranges(node: Node) -> Any:
        return {
            axis: (min(round_digits(origin + lower), origin), max(round_digits(origin + upper), origin))
            for axis, origin, (lower, upper) in zip("xyz", node.at, shifts[node.id], strict=False)
        }

    return [replace(node, move=compute_ranges(node)) if node.id in shifts else node for node in nodes]


def assemble_truss(
    nodes: Sequence[Node],
    members: Sequence[Member],
    cases: Sequence[LoadCase],
    combination_rows: Sequence[CombinationRow],
    **keys: Any,
) -> Truss:
    """Return the problem, in mm and N and with `require_stable`. `keys` are further keys of Truss."""
    combinations = tuple(
        Combination(
            combination_id,
            tuple((case.id, factor) for case, factor in zip(cases, factors, strict=True) if factor),
            checks,
        )
        for combination_id, factors, checks in combination_rows
    )
    entities = tuple(nodes), tuple(members), tuple(cases)
    return Truss(*entities, units=UNITS, combinations=combinations, require_stable=True, **keys)
