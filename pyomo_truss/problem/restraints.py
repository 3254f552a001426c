"""The supports of a truss, as one restraint for each node and direction."""

from typing import Literal, NamedTuple

import numpy as np

from pyomo_truss.mechanics.arrays import Floats, Mask
from pyomo_truss.problem.data import TrussData


class Restraint(NamedTuple):
    """A fixed axis, an inclined roller or a spring."""

    node: int  # the node index
    kind: Literal["fixed", "roller", "spring"]
    direction: Floats  # (axis,): a unit vector, whose last nonzero component is positive
    stiffness: float = np.inf


def list_restraints(truss: TrussData) -> list[Restraint]:
    """Return the restraints by node. A `fixed_along` that adds nothing to `fixed` is omitted."""
    unit_vectors = np.eye(len(truss.axes))
    restraints = []
    for index in np.flatnonzero(~truss.free.all(axis=1)).tolist():
        node = truss.nodes[index]
        fixed_directions = unit_vectors[[axis in node.fixed for axis in truss.axes]]
        restraints += [Restraint(index, "fixed", direction) for direction in fixed_directions]
        if np.count_nonzero(~truss.free[index]) > len(fixed_directions):
            normal = np.array(node.fixed_along) / np.abs(np.array(node.fixed_along)).max()
            sign = np.sign(normal[normal.round(9) != 0][-1])
            restraints.append(Restraint(index, "roller", sign * normal / np.linalg.norm(normal)))
    for node_index, axis, stiffness in zip(*truss.springs, strict=True):
        restraints.append(Restraint(int(node_index), "spring", unit_vectors[axis], float(stiffness)))
    return sorted(restraints, key=lambda restraint: restraint.node)


def find_supported_nodes(truss: TrussData) -> Mask:
    """Return shape (node,): true for each node that has a restraint of any kind."""
    return np.isin(np.arange(len(truss.nodes)), truss.springs.nodes) | ~truss.free.all(axis=1)


def format_direction(truss: TrussData, vector: Floats) -> str:
    """Return the name of the axis that `vector` is parallel to, or else its unit vector."""
    unit = np.round(vector / np.linalg.norm(vector), 3) + 0.0
    if np.count_nonzero(unit) == 1:
        return truss.axes[np.abs(unit).argmax()]
    return f"({', '.join(f'{component:g}' for component in unit)})"
