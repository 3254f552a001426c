"""The rule `second_order`, for the oracle. It shares only the dataclasses with the package."""

import numpy as np
from scipy import linalg

STEP_COUNT = 40


def is_required(truss):
    """Named tubes have a default curve, but the random trusses have none."""
    if truss.second_order is not None:
        return truss.second_order
    return any(member.sections and member.buckling not in (None, "none") for member in truss.members)


def is_satisfied(truss, layout, area, compression, tolerance):
    """`layout` is an `oracle.Layout` that is not a mechanism. `compression` is its limit on each stress."""
    first_order = area[:, None] * layout.compute_stresses(layout.compute_displacements(area))
    loads = layout.compute_loads(area)[layout.is_connected]
    frame = Frame(truss, layout.members, area)
    limit = np.minimum(compression, np.where(layout.euler > 0, layout.euler * area, np.inf))
    for case in np.flatnonzero(layout.is_strength_case):
        factors, imperfections = frame.compute_imperfections(first_order[:, case])
        if (factors < 1).any():
            return False
        for offsets in [*imperfections, *-imperfections]:
            if (forces := frame.compute_forces(frame.spans + offsets, loads[:, case])) is None:
                return False
            stress = forces / area
            allowed = np.where(limit > 0, limit * (1 + tolerance), 1e-5 * np.abs(stress).max())
            if (stress > layout.tension * (1 + tolerance)).any() or (-stress > allowed).any():
                return False
    return True


class Frame:
    """Dense matrices on the degrees of freedom of the nodes that `members` touch."""

    def __init__(self, truss, members, area):
        at = {node.id: np.array(node.at) for node in truss.nodes}
        dimension = len(truss.axes)
        dofs = [
            (node.id, axis)
            for node in truss.nodes
            for axis in range(dimension)
            if "xyz"[axis] not in node.fixed and any(node.id in member.ends for member in members)
        ]
        self.spans = np.array([at[member.ends[1]] - at[member.ends[0]] for member in members])
        self.rigidity = area * [member.youngs_modulus for member in members]
        # Shape (member, axis, dof): the motion of the second end relative to the first.
        self.relative = np.zeros((len(members), dimension, len(dofs)))
        for row, member in enumerate(members):
            for column, (node, axis) in enumerate(dofs):
                self.relative[row, axis, column] = (node == member.ends[1]) - (node == member.ends[0])

    def compute_imperfections(self, forces):
        """Return the buckling load factors below 10, and the change of each span in each of their modes."""
        length = np.linalg.norm(self.spans, axis=1)
        stiffness = self._assemble(self.spans, self.rigidity / length, 0 * length)
        values, vectors = linalg.eigh(self._assemble(self.spans, 0 * length, -forces / length), stiffness)
        offsets = np.einsum("iad,dk->kia", self.relative, vectors[:, values > 0.1])
        axial = (offsets * self.spans).sum(axis=2) / length
        rotation = np.sqrt(np.maximum((offsets**2).sum(axis=2) - axial**2, 0)) / length
        return 1 / values[values > 0.1], offsets / (200 * rotation.max(axis=1))[:, None, None]

    def compute_forces(self, spans, loads):
        """Return the forces at the full `loads`, or None if the tangent stiffness becomes indefinite."""
        rest_length = np.linalg.norm(spans, axis=1)
        displacements = np.zeros(len(loads))
        # The steps are short at both ends: near the final load, and where a soft truss rotates far at once.
        for factor in np.sin(np.arange(1, STEP_COUNT + 1) / STEP_COUNT * np.pi / 2) ** 2:
            start = displacements
            for _ in range(40):
                current = spans + self.relative @ displacements
                length = np.linalg.norm(current, axis=1)
                forces = self.rigidity * (length / rest_length - 1)
                tangent = self._assemble(current, self.rigidity / rest_length, forces / length)
                if np.linalg.eigvalsh(tangent)[0] <= 0:
                    return None
                internal = np.einsum("ia,iad->d", current * (forces / length)[:, None], self.relative)
                correction = np.linalg.solve(tangent, factor * loads - internal)
                displacements = displacements + correction
                if np.abs(correction).max() < 1e-11:
                    break
            else:
                return None
            midpoint = spans + self.relative @ (start + displacements) / 2
            if not self._is_stable_at(midpoint, rest_length):  # The step jumped across a limit point.
                return None
        return forces

    def _is_stable_at(self, spans, rest_length):
        length = np.linalg.norm(spans, axis=1)
        density = self.rigidity * (1 / rest_length - 1 / length)
        return np.linalg.eigvalsh(self._assemble(spans, self.rigidity / rest_length, density))[0] > 0

    def _assemble(self, spans, axial, transverse):
        unit = spans / np.linalg.norm(spans, axis=1)[:, None]
        along = unit[:, :, None] * unit[:, None, :]
        blocks = (axial - transverse)[:, None, None] * along + transverse[:, None, None] * np.eye(
            unit.shape[1]
        )
        return np.einsum("iad,iab,ibe->de", self.relative, blocks, self.relative)
