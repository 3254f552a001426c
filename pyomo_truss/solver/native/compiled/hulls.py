"""The cost of each column as a convex piecewise-linear function: the lower convex hull of its points."""

from math import inf

from pyomo_truss.solver.native.arrays import MAX_OPTIONS, CostPoints, Hulls, SimplexBasis
from pyomo_truss.solver.native.compiled.jit import compile_inline

_SLOPE_TOLERANCE = 1e-11  # Segments whose slopes differ by less are collinear.


@compile_inline
def build_hull(points: CostPoints, hulls: Hulls, j: int, key: int, maxwell_multiplier: float) -> None:
    """Build the lower convex hull of the points of column `j` whose options are in the bit mask `key`.

    If bit MAX_OPTIONS of `key` is set, subtract `maxwell_multiplier` from the cost of each section.
    """
    z, cost, slope = hulls.z[j], hulls.cost[j], hulls.slope[j]
    maxwell_term = maxwell_multiplier * (key >> MAX_OPTIONS)
    last = -1  # the index of the last vertex
    for point in range(points.start[j], points.start[j + 1]):
        option = points.option[point]
        if not key >> option & 1:
            continue
        new_z, new_cost = points.z[point], points.cost[point] - maxwell_term * (option > 0)
        if last >= 0 and new_z <= z[last]:
            if new_cost >= cost[last]:
                continue
            last -= 1
        while last > 0 and new_cost - cost[last] <= (slope[last] + _SLOPE_TOLERANCE) * (new_z - z[last]):
            last -= 1
        last += 1
        slope[last] = (new_cost - cost[last - 1]) / (new_z - z[last - 1]) if last else -inf
        z[last], cost[last], hulls.option[j, last] = new_z, new_cost, option
    slope[last + 1] = inf
    hulls.key[j] = key


@compile_inline
def move_to_vertex(hulls: Hulls, basis: SimplexBasis, j: int, vertex: int) -> None:
    """Make column `j` nonbasic at `vertex` of its hull."""
    basis.z[j], basis.vertex[j] = hulls.z[j, vertex], vertex
    basis.left_slope[j], basis.right_slope[j] = hulls.slope[j, vertex], hulls.slope[j, vertex + 1]
