"""The shape NLP of one layout: the minimum weight over the nodes' coordinates and the members' areas.

It is in nested form. Each evaluation analyses the truss, so displacements and stresses are not variables.

- The variables are the moves and the logarithms of the areas. With continuous areas, a catalogue's radius of
  gyration is a power of the area, fitted to its sections. Ipopt gets a dense BFGS Hessian.
- Sensitivities are by the direct method, K·dU = dP − dK·U, with one factorisation per set of slack members.
  A tension-only member with a statically determinate force is constrained to tension instead.
- An eigenvalue of A·v = μ·K·v, where A is the mass matrix or −K_G, has dμ = vᵀ·(dA − μ·dK)·v. The next two
  modes are limited too, since their order can change.
- Two members that must not cross stay on either side of the plane that separates them initially.
- Fictitious springs hold the layout along its mechanisms, and equality constraints set their forces to 0.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyomo_truss.limits.design import AnalysedDesign
from pyomo_truss.limits.registry import create_limits
from pyomo_truss.mechanics.arrays import Floats, Mask
from pyomo_truss.mechanics.elements import compute_load_scale
from pyomo_truss.mechanics.sensitivities import ShapeModel, ShapeResponse
from pyomo_truss.mechanics.static import find_mechanisms
from pyomo_truss.problem.moves import get_coordinate_bounds, iterate_moves, with_coordinates
from pyomo_truss.problem.truss import Section, Truss
from pyomo_truss.shape.design import MemberGroup, ShapeDesign
from pyomo_truss.shape.spacing import SpacingConstraints

MIN_AREA_RATIO = 1e-6  # This fraction of the largest area replaces a min_area of 0, so K is nonsingular.
_BOUND_TOLERANCE = 1e-8  # An interior-point method stops this far from a bound.


class ShapeNLP:
    """The NLP around `design`, in which the areas of `free_groups` vary and the others are fixed.

    The variables are zero at `design`. First comes the distance of each move, divided by the mean member
    length, and then the logarithm of each free area divided by its initial value.

    Args:
        design: The layout, and the initial point.
        free_groups: Groups of the layout. A catalogue is relaxed to a continuous range.
        original: The problem before any node moved.
    """

    def __init__(self, design: ShapeDesign, free_groups: Sequence[MemberGroup], original: Truss) -> None:
        truss, members = design.truss, design.members
        min_area = MIN_AREA_RATIO * (max(design.areas.values()) or 1.0)
        if not all(design.areas.values()):
            sizes = {i: size if size.area else Section(None, min_area) for i, size in design.sizes.items()}
            design = ShapeDesign(truss, sizes)
        self._design = design
        self._model = _create_shape_model(design.analysis)
        self._limits = create_limits(design.analysis)
        self._free_groups = [group for group in free_groups if group.min_area < group.max_area]
        moves = [move for move in iterate_moves(truss) if design.nodes_in_use[list(move.nodes)].any()]
        variable_count = len(moves) + len(self._free_groups)
        mean_length = truss.lengths[members].mean()

        self._dx = np.zeros((*truss.free.shape, variable_count))
        self._dlog_area = np.zeros((len(members), variable_count))
        self._gyration_exponents = np.zeros(len(members))
        self._bounds = np.empty((2, variable_count))
        for variable, move in enumerate(moves):
            self._dx[move.nodes, move.axis, variable] = mean_length * np.array(move.signs)
            self._bounds[:, variable] = move.lower / mean_length, move.upper / mean_length
        for variable, group in enumerate(self._free_groups, len(moves)):
            rows = np.searchsorted(members, group.members)
            self._dlog_area[rows, variable] = 1
            self._gyration_exponents[rows] = group.gyration_exponent
            area_bounds = np.array([group.min_area or min(min_area, group.max_area), group.max_area])
            self._bounds[:, variable] = np.log(area_bounds / design.sizes[group.members[0]].area)
        # Move limits of one mean length. They also bound the pairs of members that can collide.
        move_limit = np.where(np.arange(variable_count) < len(moves), 1.0, np.inf)
        self.lower, self.upper = self._bounds.clip(-move_limit, move_limit)

        self._spacing = SpacingConstraints(
            design, np.abs(self._dx) @ np.maximum(-self.lower, self.upper), original
        )
        self._initial_weight = self._model.density @ (self._model.area * truss.lengths[members]) or 1.0
        self.equality_count = len(self._model.mechanisms) * len(truss.cases)

    def evaluate(self, point: Floats) -> tuple[Floats, Floats]:
        """Return the values, of shape (row,), and their gradients, of shape (row, variable).

        Row 0 is the weight divided by the initial weight. The next `equality_count` rows must be 0, and the
        others at most 0.
        """
        x, area = self._decode(point)
        response = ShapeResponse(self._model, x, self._dx, area, area[:, None] * self._dlog_area)
        blocks = [
            (response.mass.sum() / self._initial_weight, response.dmass.sum(axis=0) / self._initial_weight),
            (response.spring_force, response.dspring_force),
            *(
                block
                for limit in self._limits
                for block in limit.compute_constraints(response, self._gyration_exponents)
            ),
            *self._spacing.compute_constraints(x, self._dx),
        ]
        return (
            np.concatenate([np.ravel(values) for values, _ in blocks]),
            np.concatenate([gradients.reshape(np.size(values), len(point)) for values, gradients in blocks]),
        )

    def is_trust_region_active(self, point: Floats) -> bool:
        """Return True if a move limit or a separating plane is active, so that a new NLP could improve."""
        at_lower = (point < self.lower + 1e-6) & (self._bounds[0] < self.lower)
        at_upper = (point > self.upper - 1e-6) & (self._bounds[1] > self.upper)
        plane_values, _ = self._spacing.compute_plane_constraints(self._decode(point)[0], self._dx)
        return bool((at_lower | at_upper).any() or (plane_values > -1e-5).any())

    def create_design(self, point: Floats) -> ShapeDesign:
        """Return the design at `point`. Free areas are not rounded to their catalogues."""
        for bound in (0.0, self.lower, self.upper):
            point = np.where(np.abs(point - bound) < _BOUND_TOLERANCE, bound, point)
        x, areas = self._decode(point)
        sizes = dict(self._design.sizes)
        for group in self._free_groups:
            area = areas[np.searchsorted(self._design.members, group.members[0])].clip(
                group.min_area, group.max_area
            )
            sizes |= {
                i: _scale_section(sizes[i], float(area), group.gyration_exponent) for i in group.members
            }
        return ShapeDesign(with_clipped_coordinates(self._design.truss, x), sizes)

    def _decode(self, point: Floats) -> tuple[Floats, Floats]:
        """Return the coordinates and the areas at `point`."""
        x = self._design.truss.coordinates + self._dx @ point
        return x, self._model.area * np.exp(self._dlog_area @ point)


def _create_shape_model(design: AnalysedDesign) -> ShapeModel:
    truss = design.truss
    members = design.members
    dofs = design.assembler.dofs
    area = design.area[members]
    modulus = truss.member_values("youngs_modulus")[members]
    max_weight = truss.compute_member_masses(design.area).max() * np.abs(truss.gravity).max()
    can_be_slack = _find_redundant_rods(design)
    loads = dofs.reduce_forces(truss.loads)
    load_scales = compute_load_scale(loads, design.elements.stiffness, design.elements.initial_elongations)
    return ShapeModel(
        assembler=design.assembler,
        coordinates=truss.coordinates,
        area=area,
        modulus=modulus,
        density=truss.member_values("density")[members],
        loads=truss.load_set,
        initial_strains=truss.initial_strains[members],
        imposed_displacements=truss.imposed_displacements,
        is_tension_only=truss.is_tension_only[members],
        can_be_slack=can_be_slack,
        is_slack=(design.slack[members] > 0) & can_be_slack[:, None],
        mechanisms=design.mechanisms[:, dofs.nodes, dofs.axes],
        spring_stiffness=(modulus * area / truss.lengths[members]).max(),
        load_scale=max(load_scales.max(), max_weight) or 1.0,
    )


def _find_redundant_rods(design: AnalysedDesign) -> Mask:
    """Return whether each of `design.members` is tension-only and has a force in some self-stress.

    Any other tension-only member has a statically determinate force. The NLP treats it as linear and keeps it
    in tension, which is smooth.
    """
    is_tension_only = design.truss.is_tension_only[design.members]
    if not is_tension_only.any():
        return is_tension_only
    self_stresses = find_mechanisms(design.elements.equilibrium.T)  # the null space of B
    return is_tension_only & (np.linalg.norm(self_stresses, axis=0)[: len(design.members)] > 1e-6)


def with_clipped_coordinates(truss: Truss, coordinates: Floats) -> Truss:
    """Return `truss` with its nodes at `coordinates`, clipped to their ranges to remove rounding error."""
    return with_coordinates(truss, coordinates.clip(*np.moveaxis(get_coordinate_bounds(truss), 2, 0)))


def _scale_section(section: Section, area: float, exponent: float) -> Section:
    """Return `section` scaled to `area`, with a radius of gyration proportional to A to the `exponent`."""
    factor = (area / section.area) ** (1 + 2 * exponent)
    minor, major = (inertia and inertia * factor for inertia in (section.inertia, section.major_inertia))
    return replace(section, area=area, inertia=minor, major_inertia=major)
