"""Critical load factors and frequencies of an `oracle_supports.Design`. Every slack set is tried."""

from itertools import product
from math import inf

import numpy as np
from scipy import linalg

_SLACK_STIFFNESS_RATIO = 1e-9


def compute_critical_factor(design):
    """Return the least critical load factor of the strength cases."""
    layout = design.layout
    incidence, lengths = _compute_incidence(layout)
    forces, has_no_tension = _compute_forces(design)
    largest = 0.0
    for case in np.flatnonzero(layout.is_strength_case):
        densities = forces[:, case] / lengths
        isotropic = np.kron(incidence * densities @ incidence.T, np.eye(len(layout.truss.axes)))
        softening = layout.cosines * densities @ layout.cosines.T - isotropic
        largest = max(largest, _compute_eigenvalues(design, softening, has_no_tension[:, case])[0])
    return 1 / largest if largest > 1e-9 else inf


def compute_frequencies(design):
    """Return the frequencies in ascending order, for a truss without units."""
    layout = design.layout
    incidence = np.abs(_compute_incidence(layout)[0])
    masses = layout.cost * design.area
    added_masses = np.array([node.mass for node in layout.truss.nodes])
    by_node = incidence * masses @ incidence.T / 6 + np.diag(incidence @ masses / 6 + added_masses)
    mass_matrix = np.kron(by_node, np.eye(len(layout.truss.axes)))
    values = _compute_eigenvalues(design, mass_matrix, _compute_forces(design)[1].any(axis=1))
    return 1 / (2 * np.pi * np.sqrt(values))


def _compute_incidence(layout):
    """Return the signed incidence matrix, of shape (node, member), and the lengths."""
    nodes = layout.truss.nodes
    incidence = np.array([[(n.id == m.ends[1]) - (n.id == m.ends[0]) for m in layout.members] for n in nodes])
    return incidence, np.linalg.norm(np.array([node.at for node in nodes]).T @ incidence, axis=0)


def _compute_forces(design):
    """Return the forces, and whether a tension-only member has none, both of shape (member, case)."""
    layout = design.layout
    forces = design.area[:, None] * layout.compute_stresses(design.displacements)
    return forces, layout.is_tension_only[:, None] & (forces < 1e-6)


def _compute_eigenvalues(design, matrix, is_slack):
    """Return the descending μ of matrix·v = μ·K·v, without the slack members that the first mode shortens."""
    layout = design.layout
    basis = linalg.null_space(np.vstack([layout.supports, np.diag(~layout.is_connected)]))
    best = np.array([-inf])
    for ratios in product((1, _SLACK_STIFFNESS_RATIO), repeat=is_slack.sum()):
        stiffness = layout.stiffness * design.area
        stiffness[is_slack] *= ratios
        stiffness_matrix = layout.cosines * stiffness @ layout.cosines.T + np.diag(layout.springs)
        values, vectors = linalg.eigh(basis.T @ matrix @ basis, basis.T @ stiffness_matrix @ basis)
        removed = np.flatnonzero(is_slack)[np.array(ratios) < 1]
        elongations = basis @ vectors[:, -1] @ layout.cosines[:, removed]
        # Of sets that differ in members that the first mode does not strain, the softest is taken.
        is_consistent = (elongations <= 1e-12).all() or (elongations >= -1e-12).all()
        if is_consistent and values[-1] > best[0] * (1 - 1e-10):
            best = values[::-1] if values[-1] > best[0] * (1 + 1e-10) or values.sum() > best.sum() else best
    return best
