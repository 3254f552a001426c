"""The parallel projection that takes a plane or a space truss to the page."""

from dataclasses import dataclass

import numpy as np

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.problem.truss import Truss

Angles = tuple[float, float]  # azimuth and elevation, in degrees
# These are not multiples of 15°, so that the members of a regular structure do not coincide.
TOWER_VIEW = (-58.0, 12.0)
ROOF_VIEW = (-72.0, 26.0)
# The angles by panel title, for each name in the option `overview`.
PROJECTIONS = {
    "plan": {"Plan": (-90.0, 90.0)},
    "elevations": {"Elevation, looking along y": (-90.0, 0.0), "Elevation, looking along −x": (0.0, 0.0)},
}


@dataclass(frozen=True)
class View:
    """A truss's nodes projected on the page."""

    axes: Floats  # (axis, 2): the projection of each axis's unit vector
    scale: float  # points on the page per unit of length
    points: Floats  # (node, 2)
    nearness: Floats  # (node,): the coordinate towards the viewer

    @property
    def size(self) -> Floats:
        return self.points.max(axis=0)

    def displace_points(self, motion: Floats) -> Floats:
        """Return `points` after `motion`, of shape (node, axis) and in the problem's unit of length."""
        return self.points + self.scale * motion @ self.axes


def is_tall(truss: Truss) -> bool:
    """Return whether `truss` is a space truss whose height is over half of its greater size in plan."""
    sizes = np.ptp(truss.coordinates, axis=0)
    return len(sizes) == 3 and bool(sizes[2] > sizes[:2].max() / 2)


def create_view(truss: Truss, box: tuple[float, float], angles: Angles | None = None) -> View:
    """Return the largest view that fits in `box`. In a space truss, z points up."""
    axes = np.eye(2)
    to_viewer = np.zeros(2)
    if len(truss.axes) == 3:
        azimuth, elevation = np.radians(angles or (TOWER_VIEW if is_tall(truss) else ROOF_VIEW))
        right = np.array([-np.sin(azimuth), np.cos(azimuth), 0.0])
        to_viewer = np.array([np.cos(azimuth), np.sin(azimuth), 0.0]) * np.cos(elevation)
        to_viewer[2] = np.sin(elevation)
        axes = np.column_stack([right, np.cross(to_viewer, right)])
    points = truss.coordinates @ axes
    points -= points.min(axis=0)
    scale = 1 / max((points.max(axis=0) / box).max(), 1e-6 * truss.lengths.max())
    return View(axes, scale, points * scale, truss.coordinates @ to_viewer)
