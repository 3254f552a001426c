"""Code shared by the handlers of eigenvalue limits: stiffness matrices, and numerically safe cuts."""

from collections.abc import Callable
from contextlib import suppress
from math import inf

import numpy as np

from pyomo_truss.backends.protocols import Rows
from pyomo_truss.mechanics.arrays import Floats, Indices, Mask
from pyomo_truss.mechanics.assembly import MAX_DENSE_DOFS, Assembler
from pyomo_truss.mechanics.slack_modes import ModalStiffness, find_members_without_tension
from pyomo_truss.mechanics.tolerances import CHOLESKY_REGULARISATION
from pyomo_truss.solver.program import CompiledProblem
from pyomo_truss.solver.program.analysis import analyse, extract_response, find_connected_dofs
from pyomo_truss.solver.program.handler import ConstraintHandler, Response
from pyomo_truss.solver.program.physics import Technique
from pyomo_truss.solver.program.rows import to_rows
from pyomo_truss.solver.tolerances import CUT_MARGIN, DESIGN_TOLERANCE

MIN_VIOLATION = 1e-7  # Relative. It is between the LP's tolerance and DESIGN_TOLERANCE.
# Two eigenvalues with a ratio above this may swap in one sizing step. A repeated eigenvalue has no gradient,
# so sizing also limits the sum and the difference of their eigenvectors.
MIN_MIXING_RATIO = 0.9
# A member that the LP omits gets this fraction of the largest area, to keep K nonsingular.
_MIN_RELATIVE_AREA = 1e-6
_ELONGATION_ERROR = 1e-11  # Relative to the largest displacement. It covers cosines that were rounded to 0.
_MIN_CUT_COEFFICIENT, _MAX_CUT_COEFFICIENT = 1e-7, 1e3


class EigenvalueHandler(ConstraintHandler, Technique):
    """A limit whose cuts come from eigenvectors. A cut stays valid if it takes a slack member as taut."""

    forbids_mechanisms = True
    has_local_cuts = True

    def enforce(self, problem: CompiledProblem, values: Floats, layout: Floats) -> Rows | None:
        """Return eigenvector cuts. If slack members hide a violation from those, exclude `layout` alone."""

        def is_violated(response: Response) -> bool:  # An infinite utilisation may be a failed analysis.
            return 1 + DESIGN_TOLERANCE < self.utilisation(problem, response) < inf

        cuts = self.separate(problem, values)
        if cuts or not (problem.has_slack and self.is_applicable(problem)):
            return cuts
        return create_no_good_cut(problem, values, layout, is_violated)


def assemble_at_design(problem: CompiledProblem, response: Response) -> ModalStiffness:
    """Return the stiffness of the members of `response` on its dofs, with every member taut."""
    assembler = problem.assembler.select(response.members, response.dofs)
    return ModalStiffness.assemble(assembler, problem.stiffness[response.members] * response.area)


def find_slack_at_design(problem: CompiledProblem, response: Response) -> Mask:
    """Return shape (member, case): whether a member of `response` resists only a mode that lengthens it."""
    members = response.members
    if not problem.has_slack:
        return np.zeros(response.force.shape, bool)
    return find_members_without_tension(
        response.force,
        problem.stiffness[members] * response.area,
        problem.imposed_motions[members],
        problem.is_tension_only[members],
    )


def assemble_at_lp_solution(
    problem: CompiledProblem, values: Floats, added_mass: Floats | float = 0.0
) -> tuple[ModalStiffness, Indices]:
    """Return the stiffness of every member, with a positive definite K near the LP's, and its dofs.

    In a mode of this K, the nodes that the LP omits move so as to minimise the strain, which gives their
    members small coefficients in a cut. If the problem has at least MAX_DENSE_DOFS dofs, the dofs of those
    nodes are restrained instead, unless they have an `added_mass`.
    """
    area = np.maximum(values[problem.area], 0)
    is_dense = len(problem.dof_nodes) < MAX_DENSE_DOFS
    dofs = np.flatnonzero(find_connected_dofs(problem, area) | (added_mass > 0) | is_dense)
    assembler = problem.assembler.select(np.arange(len(area)), dofs)
    stiffness = problem.stiffness * np.maximum(area, _MIN_RELATIVE_AREA * (area.max() or 1.0))
    return ModalStiffness.assemble(assembler, stiffness, CHOLESKY_REGULARISATION * stiffness.max()), dofs


def compute_max_strain_energy(problem: CompiledProblem, elongation: Floats, vectors: Floats) -> Floats:
    """Return k·elongation² for a unit area, rounded up, of shape (member, vector)."""
    error = _ELONGATION_ERROR * np.abs(vectors).max(axis=0)
    return (1 + CUT_MARGIN) * problem.stiffness[:, None] * (np.abs(elongation) + error) ** 2


def compute_max_spring_energy(assembler: Assembler, vectors: Floats) -> Floats:
    """Return the springs' Σ k·elongation², rounded up, of shape (vector,).

    It includes the springs of nodes that a design omits, which only weakens a cut.
    """
    elongations = assembler.compute_spring_elongations(vectors)
    return (1 + CUT_MARGIN) * assembler.springs.stiffness @ elongations**2


def create_no_good_cut(
    problem: CompiledProblem,
    values: Floats,
    layout: Floats,
    is_certainly_violated: Callable[[Response], bool],
) -> Rows | None:
    """Exclude the design `layout` if its sections determine all its areas, and it violates a limit.

    A cut requires a proven violation, so an analysis that fails gives none.
    """
    catalogue = problem.catalogue
    is_selected = layout[catalogue.column] > 0.5
    exists = layout[problem.exists] > 0.5
    if not exists.any() or not np.array_equal(catalogue.member[is_selected], np.flatnonzero(exists)):
        return None
    # Σ z over its sections − Σ y over the absent members ≤ the number of its members − 1.
    coefficients = problem.create_mask(catalogue.column[is_selected]).astype(float)
    coefficients -= problem.create_mask(problem.exists[~exists])
    cut = to_rows(coefficients[None], upper=exists.sum() - 1.0)
    if cut.compute_violations(values)[0] < 0.5:
        return None
    design = layout.copy()
    design[problem.area] = problem.expand_areas(catalogue.member[is_selected], catalogue.area[is_selected])
    design[problem.node_exists] = 0
    with suppress(np.linalg.LinAlgError):
        analyse(problem, design)
        return cut if is_certainly_violated(extract_response(problem, design)) else None
    return None


def select_violated_cuts(
    problem: CompiledProblem, matrix: Floats, lower: Floats, values: Floats
) -> Rows | None:
    """Return the rows matrix·v ≥ lower that `values` violates, scaled for an LP solver, or None.

    The rows are on areas and forces. A coefficient that is too small is changed so as to weaken its row.
    """
    scale = np.maximum(np.abs(matrix).max(axis=1, initial=0) / _MAX_CUT_COEFFICIENT, 1)
    matrix, lower = matrix / scale[:, None], lower / scale
    on_area, on_force = matrix[:, problem.area], matrix[:, problem.force]
    is_small = (on_force != 0) & (np.abs(on_force) < _MIN_CUT_COEFFICIENT)
    if is_small.any():  # The stress limits bound |N| by a multiple of A. Without them the cut is dropped.
        limits = np.where(is_small, np.where(on_force > 0, problem.max_tension, problem.max_compression), 0)
        on_area += (np.abs(on_force) * limits).sum(axis=2)
    matrix[:, problem.force] = on_force * ~is_small
    matrix[:, problem.area] = np.where(
        np.abs(on_area) < _MIN_CUT_COEFFICIENT, _MIN_CUT_COEFFICIENT * (on_area > 0), on_area
    )
    is_usable = np.abs(matrix).max(axis=1, initial=0) <= 2 * _MAX_CUT_COEFFICIENT
    matrix, lower = matrix[is_usable], lower[is_usable]
    is_violated = lower - matrix @ values > MIN_VIOLATION
    return to_rows(matrix[is_violated], lower[is_violated]) if is_violated.any() else None


def estimate_work_units(dof_count: int) -> float:
    """Return the estimated seconds of one eigenproblem."""
    return 3e-4 + 1e-7 * min(dof_count, MAX_DENSE_DOFS) * dof_count
