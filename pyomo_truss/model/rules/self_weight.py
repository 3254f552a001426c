"""Self-weight: half of each member's weight is added to the load at each of its ends."""

from typing import Any

from pyomo_truss.model.components import create_mutable_param, create_sparse_param, get_nonzero_columns
from pyomo_truss.model.rules.record import Rule
from pyomo_truss.problem.truss import Id, Truss


def _declare_gravity(m: Any, truss: Truss) -> None:
    if any(case.gravity for case in truss.cases):
        m.gravity = create_mutable_param(m.axes * m.cases, truss.gravity.ravel().tolist(), "weight per mass")
        half_masses = {
            (r, member.id): m.given.mass_per_area[member.id] / 2
            for member in truss.members
            for r in member.ends
        }
        m.given.half_mass = create_sparse_param(
            m.nodes, m.members, half_masses, "the mass per area that a member adds to a node"
        )


def sum_self_weight(m: Any, A: Any, r: Id, a: str, k: Id) -> Any:
    """Return the term that gravity adds to the load in (12), for the areas `A` by member id."""
    if (half_mass := m.given.component("half_mass")) is None:
        return 0
    return m.gravity[a, k] * sum(half_mass[r, i] * A[i] for i in get_nonzero_columns(half_mass, r))


GRAVITY = Rule("gravity", None, _declare_gravity, params={"gravity": "any"})
