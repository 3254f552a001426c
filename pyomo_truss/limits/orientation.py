"""Which way a section must lie, where its member's checks depend on that.

A member's reference plane is the plane of a plane truss. In a space truss it is the plane through the member
that is parallel to z, or to x and z if the member is parallel to z.
"""

from typing import Literal

from pyomo_truss.limits.resistance import compute_length_factors
from pyomo_truss.problem.truss import Section, Truss
from pyomo_truss.problem.tubes import get_column_curve

# "upright": the section's depth lies in the reference plane, and its major axis is normal to that plane.
# "flat": the section is turned by 90°, so that its major axis resists buckling out of that plane.
Orientation = Literal["upright", "flat"]


def find_orientation(truss: Truss, i: int, section: Section) -> Orientation | None:
    """Return the orientation that the checks of member index `i` assume, or None if they assume none."""
    member = truss.members[i]
    if section.major_inertia in (None, section.inertia):
        return None
    minor_factor, major_factor = compute_length_factors(truss, i)
    uses_inertia = member.slenderness_limit or get_column_curve(member, section, truss.units)
    if minor_factor == major_factor or not uses_inertia:
        return None
    return "flat" if major_factor > minor_factor else "upright"


def describe_orientation(orientation: Orientation, truss: Truss) -> str:
    """Return a phrase for a report, such as "flat: long side normal to the plane of the truss"."""
    plane = "the plane of the truss" if len(truss.axes) == 2 else "the vertical plane of the member"
    return f"{orientation}: long side {'in' if orientation == 'upright' else 'normal to'} {plane}"
