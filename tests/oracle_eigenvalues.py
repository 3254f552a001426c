"""Random small trusses with limits on eigenvalues, and an independent enumeration of their designs."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from pyomo_truss import Load, LoadCase, Member, Node, Truss


@dataclass
class Designs:
    """Every stable choice of areas that meets the limits on stress and displacement."""

    area: np.ndarray  # (design, member)
    force: np.ndarray  # (design, member, case)
    weight: np.ndarray
    hertz: np.ndarray  # (design, mode), infinite for a mode that the design lacks
    factor: np.ndarray
    compliance: np.ndarray  # (design, case)

    def select_feasible(self, truss):
        is_feasible = self.factor >= (truss.min_critical_load_factor or 0)
        for mode, min_frequency in truss.frequency_limits.items():
            is_feasible &= self.hertz[:, mode - 1] >= min_frequency
        return Designs(*(values[is_feasible] for values in vars(self).values()))


def generate_truss(rng):
    """Return a truss in which node 0 has a load and a mass, node 1 is optional, and the rest are fixed."""
    dimension = rng.choice([2, 2, 3])
    points = rng.uniform(-2, 2, (3 + dimension, dimension))
    nodes = [Node(0, points[0], mass=rng.uniform(1, 30)), Node(1, points[1])]
    nodes += [Node(r, points[r], "xyz"[:dimension]) for r in range(2, len(points))]
    ends = [(0, 1), *product((0, 1), range(2, len(points)))]
    required, areas = rng.random() < 0.4, np.cumsum(rng.uniform(0.4, 1.5, 5 - dimension))
    fields = {"max_tension": 6, "max_compression": 4, "areas": areas, "required": required}
    members = [
        Member(i, pair, youngs_modulus=rng.uniform(200, 400), density=rng.uniform(0.5, 1.5), **fields)
        for i, pair in enumerate(ends)
    ]
    gravity = -0.1 * np.eye(dimension)[-1] if rng.random() < 0.3 else None
    cases = [LoadCase(k, [Load(0, rng.normal(size=dimension))], gravity) for k in range(rng.integers(1, 3))]
    return Truss(nodes, members, cases, allow_crossing=True, require_stable=True)


def with_limits(truss, kind, rng):
    """Return `truss` with limits that its lightest design violates, and the designs that satisfy them."""
    designs = enumerate_designs(truss)
    if mode := {"first": 1, "second": 2, "third": 3, "both": 1}.get(kind):
        limit = _generate_limit(designs.hertz[:, mode - 1], designs, rng)
        designs = designs.select_feasible(
            truss := replace(truss, min_frequency=[None] * (mode - 1) + [limit])
        )
    if kind in ("buckling", "both"):
        truss = replace(truss, min_critical_load_factor=_generate_limit(designs.factor, designs, rng))
    return truss, designs.select_feasible(truss)


def _generate_limit(values, designs, rng):
    finite = np.isfinite(values)
    low, high = values[finite][designs.weight[finite].argmin()], np.quantile(values[finite], 0.98)
    return low + rng.uniform(0.3, 0.9) * (high - low)


def enumerate_designs(truss):
    nodes, members, dimension = truss.nodes, truss.members, len(truss.nodes[0].at)
    size, identity = 2 * dimension, np.eye(dimension)
    cosines, geometric_stiffness, mass_matrices, member_data = [], [], [], []
    for member in members:
        first, second = (
            np.eye(len(nodes) * dimension)[r * dimension :][:dimension, :size] for r in member.ends
        )
        span = np.subtract(*(nodes[r].at for r in member.ends[::-1]))
        length, relative = np.linalg.norm(span), second - first
        mass = member.density * length
        cosines.append(span / length @ relative)
        geometric_stiffness.append(
            relative.T @ (identity - np.outer(span, span) / length**2) @ relative / length
        )
        mass_matrices.append(mass / 6 * (first.T @ (2 * first + second) + second.T @ (first + 2 * second)))
        member_data.append((mass, member.youngs_modulus / length, mass / 2 * (first + second)))
    cosines, (mass, axial, nodal_weight) = np.array(cosines), map(np.array, zip(*member_data, strict=True))

    area = np.array(list(product(*([0] * (not member.required) + list(member.areas) for member in members))))
    stiffness = np.einsum("di,ia,ib->dab", area * axial, cosines, cosines)
    lacks_node = ~area[:, [1 in member.ends for member in members]].any(axis=1)
    stiffness[lacks_node, dimension:, dimension:] = identity
    stable = np.linalg.eigvalsh(stiffness)[:, 0] > 1e-9
    area, stiffness = area[stable], stiffness[stable]
    loads = np.zeros((len(area), size, len(truss.load_cases)))
    for k, case in enumerate(truss.load_cases):
        loads[:, :dimension, k] = case.loads[0].force
        loads[:, :, k] += area @ (np.array(case.gravity or np.zeros(dimension)) @ nodal_weight)
    displacements = np.linalg.solve(stiffness, loads)
    stress = axial[:, None] * (cosines @ displacements) * (area > 0)[:, :, None]
    force, inverse_cholesky = area[:, :, None] * stress, np.linalg.inv(np.linalg.cholesky(stiffness))

    def compute_descending_eigenvalues(matrices):
        return np.linalg.eigvalsh(inverse_cholesky @ matrices @ inverse_cholesky.transpose(0, 2, 1))[:, ::-1]

    nodal_mass = np.diag(np.repeat([node.mass for node in nodes[:2]], dimension))
    inverse_squares = compute_descending_eigenvalues(np.tensordot(area, mass_matrices, 1) + nodal_mass)
    softening = np.max(
        [
            compute_descending_eigenvalues(-np.tensordot(n, geometric_stiffness, 1))[:, 0]
            for n in force.transpose(2, 0, 1)
        ],
        axis=0,
    )
    with np.errstate(divide="ignore"):
        hertz = 1 / np.sqrt(np.where(inverse_squares > 1e-13, inverse_squares, 0)) / (2 * np.pi)
        factor = 1 / np.where(softening > 1e-13, softening, 0)
    is_feasible = ((stress <= members[0].max_tension) & (stress >= -members[0].max_compression)).all(
        axis=(1, 2)
    )
    is_feasible &= (
        np.abs(displacements[:, :dimension]) <= np.array(nodes[0].max_displacement or np.inf)[..., None]
    ).all(axis=(1, 2))
    columns = area, force, area @ mass, hertz, factor, (loads * displacements).sum(axis=1)
    return Designs(*(values[is_feasible] for values in columns))
