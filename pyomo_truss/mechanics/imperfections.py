"""The imperfections of a load case: each buckling mode whose load factor is below FIRST_ORDER_FACTOR.

The eigenspace of a repeated eigenvalue is sampled, with up to _MAX_SAMPLES_PER_MODE modes per dimension,
until each member's strain reaches _MIN_COVERAGE of the maximum for a mode of equal strain energy.
"""

from collections.abc import Iterator

import numpy as np

from pyomo_truss.mechanics.arrays import Floats, Indices
from pyomo_truss.mechanics.assembly import Assembler

IMPERFECTION_ROTATION = 1 / 200  # The sway imperfection of EN 1993-1-1, 5.3.2.

REPEATED_RATIO = 1 - 1e-3  # Eigenvalues with a higher ratio count as one repeated eigenvalue.
_INDISTINCT_RATIO = 1 - 1e-7  # With a higher ratio, rounding error decides their eigenvectors.
# The samples of an eigenspace strain each member by this fraction of the most that any of its modes does.
_MIN_COVERAGE = 0.97
_MAX_SAMPLES_PER_MODE = 6
_NEGLIGIBLE_ENERGY = 1e-8  # A member's share of the strain energy of a mode.


def compute_imperfections(
    assembler: Assembler, stiffness: Floats, lengths: Floats, values: Floats, vectors: Floats
) -> tuple[Floats, Indices]:
    """Return nodal offsets of both signs, of shape (dof, imperfection), and for each an index into `values`.

    `values` and `vectors` come from `compute_buckling_modes`. `stiffness` is E·A/L.
    """
    ratios = np.r_[0, values[1:] / values[:-1], 0]
    (distinct,) = (np.maximum(ratios[:-1], ratios[1:]) <= _INDISTINCT_RATIO).nonzero()
    blocks = [vectors[:, distinct]]
    indices = distinct.tolist()
    for start, stop in _find_repeated_ranges(values):
        blocks.append(samples := _sample_eigenspace(assembler, stiffness, vectors[:, start:stop]))
        indices += [start] * samples.shape[1]
    modes = np.hstack(blocks)
    rotations = np.sqrt(assembler.compute_deformations(modes)[1]) / lengths[:, None]
    modes *= IMPERFECTION_ROTATION / rotations.max(axis=0)
    return np.kron(modes, [1.0, -1.0]).astype(float), np.repeat(indices, 2)


def _find_repeated_ranges(values: Floats) -> Iterator[tuple[int, int]]:
    """Yield the index range of each repeated eigenvalue among the descending `values`."""
    start = 0
    while start < len(values):
        stop = int(np.count_nonzero(values > REPEATED_RATIO * values[start]))
        if stop > start + 1:
            yield start, stop
        start = stop


def _sample_eigenspace(assembler: Assembler, stiffness: Floats, basis: Floats) -> Floats:
    """Return modes of the eigenspace, each of which maximises one element's elongation at unit strain energy.

    So each independent part of a truss gets its own modes. They depend neither on the eigensolver's `basis`
    nor on the dof order, so that the search and `check` analyse the same geometries.
    """
    elongations = np.r_[assembler.compute_deformations(basis)[0], assembler.compute_spring_elongations(basis)]
    directions = np.sqrt(np.r_[stiffness, assembler.springs.stiffness])[:, None] * elongations
    energies = (directions**2).sum(axis=1)
    is_strained = energies > _NEGLIGIBLE_ENERGY
    directions = directions[is_strained] / np.sqrt(energies[is_strained, None])
    coverage = np.zeros(len(directions))
    selected: list[int] = []
    while coverage.min() < _MIN_COVERAGE and len(selected) < _MAX_SAMPLES_PER_MODE * basis.shape[1]:
        # Of members that differ only by rounding error, as symmetric ones do, the first is selected.
        selected.append(int(np.argmax(coverage < coverage.min() + 1e-4)))
        coverage = np.maximum(coverage, np.abs(directions @ directions[selected[-1]]))
    return basis @ directions[selected].T
