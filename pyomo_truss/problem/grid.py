"""Ground structures on a plane or space grid."""

from collections.abc import Sequence
from itertools import product
from math import gcd, prod
from typing import Annotated, Any, Literal

import numpy as np

from pyomo_truss.errors import ProblemError
from pyomo_truss.problem.error_messages import prefix_value_errors
from pyomo_truss.problem.field_validation import validate_argument
from pyomo_truss.problem.fields import MAX_MEMBERS, MAX_NODES
from pyomo_truss.problem.formatting import format_value, get_noun
from pyomo_truss.problem.keys import get_shared_keys
from pyomo_truss.problem.truss import Id, Load, LoadCase, Member, Node, Truss
from pyomo_truss.problem.value_types import (
    AXIS_COUNT,
    ListLength,
    Number,
    Positive,
    PositiveCount,
    ScalarOrList,
    Vector,
    reject_unknown_keys,
)

NodeSelector = Sequence[float | None]

# A coordinate matches a node within this fraction of the spacing, so that 0.3333 matches a third.
_MATCH_TOLERANCE = 1e-3
_CellCounts = Annotated[tuple[PositiveCount, ...], AXIS_COUNT]
_Spacing = ScalarOrList[Positive, Annotated[tuple[Positive, ...], ListLength()]]
_Selector = Annotated[tuple[Number | None, ...], ListLength()]


class Grid:
    """A ground structure on a regular grid, with a corner at the origin.

    Set its supports and loads, and then call `truss`. The argument `place` selects nodes by their
    coordinates, in which None matches any value. So (0, None) is the whole left edge.

    Args:
        cells: The number of cells along each of two or three axes.
        spacing: The size of a cell, in the problem's unit of length: one for all axes, or one for each.
            Default: 1.
        connectivity: The maximum number of cells that a member spans along any axis. The default, 1, gives
            the sides and the diagonals of each cell, and "all" joins every pair of nodes.
        overlaps: Whether to keep members that pass through a node. Default: False.
    """

    def __init__(
        self,
        cells: Sequence[int],
        spacing: float | Sequence[float] = 1.0,
        *,
        connectivity: int | Literal["all"] = 1,
        overlaps: bool = False,
    ) -> None:
        cells = validate_argument("cells", _CellCounts, cells)
        self._spacing = np.array(validate_argument("spacing", _Spacing, spacing))
        if self._spacing.shape not in ((), (len(cells),)):
            raise ProblemError(f"spacing must be one number or {len(cells)}, not {format_value(spacing)}")
        shape = [count + 1 for count in cells]
        if prod(shape) > MAX_NODES:
            raise ProblemError(f"the grid has more nodes than the limit of {MAX_NODES:,}")
        max_step = max(cells) if isinstance(connectivity, str) and connectivity == "all" else connectivity
        self._ends = _connect_nodes(
            shape, validate_argument("connectivity", PositiveCount, max_step), overlaps
        )
        # Nodes are numbered down each column, as in Ohsaki and Katoh's paper.
        indices = np.indices(shape).reshape(len(cells), -1).T
        indices[:, -1] = cells[-1] - indices[:, -1]
        self._points = indices * self._spacing
        self._name = f"{'x'.join(map(str, cells))} {'plane' if len(cells) == 2 else 'space'} grid"
        self._node_keys: list[dict[str, Any]] = [{} for _ in indices]
        self._loads: dict[Id, list[Load]] = {}
        self._gravity: dict[Id, tuple[float, ...]] = {}

    def set_nodes(self, *places: NodeSelector, **keys: Any) -> None:
        """Set keys of Node, such as `fixed="xy"`, at `places` or else everywhere. A later call overrides."""
        _validate_key_names(Node, keys)
        for selector in places or [(None,) * self._points.shape[1]]:
            for index in self._select_nodes(selector):
                self._node_keys[index] |= keys

    def add_load(self, place: NodeSelector, force: Sequence[float], case: Id = 1) -> None:
        """Put the whole `force`, a component for each axis, on each node at `place`, in load case `case`."""
        components = validate_argument("force", Vector, force)
        loads = [Load(index + 1, components) for index in self._select_nodes(place)]
        self._loads.setdefault(case, []).extend(loads)

    def set_gravity(self, gravity: Sequence[float], case: Id = 1) -> None:
        """Add the members' self-weight to load case `case`. `gravity` is force per mass, along each axis."""
        self._gravity[case] = validate_argument("gravity", Vector, gravity)
        self._loads.setdefault(case, [])

    def truss(
        self,
        *,
        name: str | None = None,
        allow_crossing: bool = False,
        require_stable: bool = False,
        **keys: Any,
    ) -> Truss:
        """Create the problem.

        Args:
            name: Its title. Default: such as "2x2 plane grid".
            allow_crossing: Whether members may cross. Default: False.
            require_stable: Whether the design must not be a mechanism. Default: False.
            **keys: Keys of Member for every member. It needs `max_tension`, `max_compression` or
                `tension_only`, and `max_area` or `areas`.
        """
        _validate_key_names(Member, keys)
        if not self._loads:
            raise ProblemError("the grid has no load or gravity, so there is nothing to carry")
        # Rounding to 15 digits turns 3 × 0.1 into 0.3.
        points = [tuple(float(f"{value:.15g}") for value in point) for point in self._points]
        return Truss(
            tuple(Node(index + 1, point, **self._node_keys[index]) for index, point in enumerate(points)),
            tuple(Member(index + 1, ends, **keys) for index, ends in enumerate(self._ends)),
            tuple(
                LoadCase(case, tuple(loads), self._gravity.get(case)) for case, loads in self._loads.items()
            ),
            name=self._name if name is None else name,
            allow_crossing=allow_crossing,
            require_stable=require_stable,
        )

    def _select_nodes(self, selector: NodeSelector) -> list[int]:
        """Return the indices of the nodes that match `selector`."""
        coordinates = np.array(validate_argument("place", _Selector, selector), float)  # None becomes NaN.
        if len(coordinates) != (axis_count := self._points.shape[1]):
            raise ProblemError(f"place {format_value(selector)} must have {axis_count} coordinates")
        distances = np.nan_to_num(np.abs(self._points - coordinates) / self._spacing).max(axis=1)
        if distances.min() > _MATCH_TOLERANCE:
            nearest = ", ".join(f"{value:g}" for value in self._points[distances.argmin()])
            raise ProblemError(
                f"the grid has no node at {format_value(selector)}; the nearest is at ({nearest})"
            )
        return np.flatnonzero(distances <= _MATCH_TOLERANCE).tolist()


def _connect_nodes(shape: list[int], max_step: int, overlaps: bool) -> list[tuple[Id, Id]]:
    """Return the sorted pairs of node ids of the members. `shape` has the node count along each axis."""
    node_ids = 1 + np.arange(prod(shape)).reshape(shape)
    ends: list[tuple[Id, Id]] = []
    for step in product(*(range(-min(max_step, count - 1), min(max_step + 1, count)) for count in shape)):
        # Keep one of each pair of opposite steps. A step with a common divisor passes through a node.
        if step <= (0,) * len(step) or (gcd(*step) > 1 and not overlaps):
            continue
        offsets = [(max(0, -shift), max(0, shift), count) for shift, count in zip(step, shape, strict=True)]
        starts = node_ids[tuple(slice(backward, count - forward) for backward, forward, count in offsets)]
        stops = node_ids[tuple(slice(forward, count - backward) for backward, forward, count in offsets)]
        ends += zip(starts.ravel().tolist(), stops.ravel().tolist(), strict=True)
        if len(ends) > MAX_MEMBERS:
            raise ProblemError(
                f"the grid has more members than the limit of {MAX_MEMBERS:,}: "
                "use fewer cells or a lower connectivity"
            )
    return sorted(ends)


def _validate_key_names(entity_type: type[Node | Member], keys: dict[str, Any]) -> None:
    shared_keys = get_shared_keys(entity_type)
    with prefix_value_errors(f"a {get_noun(entity_type)}", ProblemError):
        reject_unknown_keys(shared_keys, keys)
    for name, key in shared_keys.items():
        is_overridden = name == "max_compression" and keys.get("tension_only")
        if key.default_text.startswith("required") and name not in keys and not is_overridden:
            raise ProblemError(f"every {get_noun(entity_type)} needs {name}")
