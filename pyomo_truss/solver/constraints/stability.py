"""The handler of `require_stable`. Its rows are on y and x alone, so none of them bounds a force."""

from math import inf

import numpy as np
from scipy import linalg, sparse

from pyomo_truss.backends.protocols import Rows
from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.solver.program import CompiledProblem
from pyomo_truss.solver.program.analysis import find_mechanism_modes
from pyomo_truss.solver.program.handler import ConstraintHandler, Response
from pyomo_truss.solver.program.physics import GENERAL_PHYSICS, Technique
from pyomo_truss.solver.program.rows import create_rows, to_rows

_ZERO_ELONGATION = 1e-10  # Far below RANK_TOLERANCE, so a cut excludes only designs that are mechanisms.
_MIN_VIOLATION = 1e-3
_MAX_BRACED_DEGREE = 16  # At a node with more members, the bracing rows would be many, long and seldom tight.


class StabilityHandler(ConstraintHandler, Technique):
    """The design is kinematically stable: every motion of its nodes strains some member or spring."""

    supported_physics = GENERAL_PHYSICS
    forbids_mechanisms = True
    cuts_have_forces = depends_on_areas = False

    def utilisation(self, problem: CompiledProblem, response: Response) -> float:
        return inf if len(find_mechanism_modes(problem, response.members, response.dofs)) else 0.0

    def sensitivities(self, problem: CompiledProblem, response: Response) -> tuple[Floats, Floats]:
        """Return empty arrays, since stability does not depend on the areas."""
        return np.empty(0), np.empty((0, len(response.members)))

    def initial_rows(self, problem: CompiledProblem) -> list[Rows]:
        """Return the counting rows, the bracing rows, and y ≤ x for both ends of each member."""
        if not self.is_applicable(problem):
            return []
        end_terms = [(problem.exists[:, None], 1.0), (problem.node_exists[problem.ends], -1.0)]
        end_rows = create_rows(problem.size, end_terms, -inf, 0)
        return [create_counting_rows(problem), create_bracing_rows(problem), end_rows]

    def enforce(self, problem: CompiledProblem, values: Floats, layout: Floats) -> Rows | None:
        """Return the violated cuts for the mechanisms of `layout`.

        If a mechanism moves node r, every stable design with r has a member that this motion strains.
        """
        members = np.flatnonzero(layout[problem.exists] > 0.5)
        dofs = np.flatnonzero(layout[problem.node_exists][problem.dof_nodes] > 0.5)
        if not self.is_applicable(problem) or not len(
            motions := find_mechanism_modes(problem, members, dofs)
        ):
            return None
        matrix = np.zeros((len(motions), problem.size))
        for row, motion in zip(matrix, motions, strict=True):
            row[problem.exists] = np.abs(motion @ problem.equilibrium) > _ZERO_ELONGATION
            row[problem.node_exists[problem.dof_nodes[np.argmax(np.abs(motion))]]] = -1
        cuts = to_rows(matrix, lower=0)
        return cuts[cuts.compute_violations(values) > _MIN_VIOLATION]


def with_stability(handlers: tuple[ConstraintHandler, ...]) -> tuple[ConstraintHandler, ...]:
    """Add a `StabilityHandler` if there is none, and another handler relies on it to exclude mechanisms."""
    is_implied = any(handler.forbids_mechanisms for handler in handlers)
    is_present = any(isinstance(handler, StabilityHandler) for handler in handlers)
    return (StabilityHandler(), *handlers) if is_implied and not is_present else handlers


def create_counting_rows(problem: CompiledProblem) -> Rows:
    """Return Maxwell's rule: a design, and each of its nodes, has a member for each dof without a spring."""
    dof_counts = np.bincount(problem.dof_nodes, minlength=len(problem.node_exists)).astype(float)
    for node, basis in _find_spring_null_spaces(problem).items():
        dof_counts[node] = len(basis)
    on_members = sparse.csr_array(sparse.vstack([problem.incidence, np.ones((1, len(problem.area)))]))
    on_nodes = sparse.csr_array(sparse.vstack([sparse.diags_array(dof_counts), dof_counts[None]]))
    matrix = problem.spread(on_members, problem.exists) - problem.spread(on_nodes, problem.node_exists)
    return to_rows(matrix, lower=0)[np.r_[dof_counts > 0, True]]


def create_bracing_rows(problem: CompiledProblem) -> Rows:
    """Return rows by which a node with n dofs without a spring has n − 1 members off each line."""
    null_spaces = _find_spring_null_spaces(problem)
    rows = [problem.rows[:0]]
    for node, column in enumerate(problem.node_exists):
        members = problem.incidence[[node]].indices
        dofs = np.flatnonzero(problem.dof_nodes == node)
        if len(dofs) < 2 or len(members) > _MAX_BRACED_DEGREE:
            continue
        directions = problem.get_equilibrium_columns(members)[dofs]
        if node in null_spaces:
            directions = null_spaces[node] @ directions
        norms = np.linalg.norm(directions, axis=0)
        lines = directions[:, norms > _ZERO_ELONGATION] / norms[norms > _ZERO_ELONGATION]
        transverse = directions[:, None] - lines[:, :, None] * (lines.T @ directions)  # (dof, line, member)
        for is_brace in np.unique(np.linalg.norm(transverse, axis=0) > _ZERO_ELONGATION, axis=0):
            # For a single member, the counting row implies this one.
            if np.count_nonzero(~is_brace) > 1 and len(directions) > 1:
                terms = [(problem.exists[[member]], 1.0) for member in members[is_brace]]
                terms.append((column[None], 1.0 - len(directions)))
                rows.append(create_rows(problem.size, terms, 0, inf))
    return Rows.stack(rows)


def _find_spring_null_spaces(problem: CompiledProblem) -> dict[int, Floats]:
    """For each node with a spring, return its motions that strain none, of shape (motion, its dof)."""
    assembler = problem.assembler
    null_spaces = {}
    for node in np.unique(assembler.springs.nodes).tolist():
        springs = assembler.spring_equilibrium[problem.dof_nodes == node][:, assembler.springs.nodes == node]
        null_spaces[node] = linalg.null_space(springs.toarray().T).T
    return null_spaces
