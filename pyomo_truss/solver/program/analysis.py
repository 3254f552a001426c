"""Linear elastic analysis of a compiled problem: the search's interface to `mechanics`."""

import numpy as np

from pyomo_truss.mechanics.arrays import Floats, Indices, Mask, Matrix
from pyomo_truss.mechanics.elements import Elements, remove_slack
from pyomo_truss.mechanics.static import MAX_SVD_DOFS, find_mechanisms
from pyomo_truss.solver.program import CompiledProblem
from pyomo_truss.solver.program.handler import Response


def analyse(problem: CompiledProblem, values: Floats) -> None:
    """Set the displacements, stresses and forces in `values` to the response of its areas.

    The analysis is accurate for any ratio of stiffnesses. If the design is a mechanism, its displacements are
    not unique, and the solution nearest to the displacements already in `values` is used. A load component
    along a mechanism mode is not balanced, so the caller must check the equilibrium residual.
    """
    area = values[problem.area]
    members = np.flatnonzero(area)
    dofs = np.flatnonzero(find_connected_dofs(problem, area) | problem.is_sprung)
    elements = create_elements(problem, members, dofs, area[members])
    loads = problem.compute_loads(area)[dofs]
    displacements = values[problem.displacement]
    # An unloaded case must give exactly 0, since every tolerance is relative to the case's own values.
    reference = displacements[dofs] * (loads.any(axis=0) | elements.initial_elongations.any(axis=0))
    displacements[dofs], elongations = elements.solve(loads, reference)
    set_displacements(problem, values, displacements)
    elongations = remove_slack(elongations, elements.is_tension_only)[: len(members)]
    values[problem.stress[members]] = stress = problem.stiffness[members, None] * elongations
    values[problem.force[members]] = area[members, None] * stress


def create_elements(problem: CompiledProblem, members: Indices, dofs: Indices, area: Floats) -> Elements:
    """Return `members` with this `area`, and then all springs, on `dofs`."""
    elements = Elements(
        _select_equilibrium(problem, members, dofs),
        problem.stiffness[members] * area,
        problem.initial_elongation[members],
        problem.is_tension_only[members],
    )
    if not problem.has_springs:
        return elements
    assembler = problem.assembler
    return elements.with_springs(
        assembler.spring_equilibrium[dofs], assembler.springs.stiffness, problem.initial_spring_elongation
    )


def _select_equilibrium(problem: CompiledProblem, members: Indices, dofs: Indices) -> Matrix:
    """Return B[dofs, members]. It is dense, which is faster, up to MAX_SVD_DOFS rows."""
    if len(dofs) > MAX_SVD_DOFS:
        return problem.equilibrium[dofs][:, members]
    return problem.get_equilibrium_columns(members)[dofs]


def set_displacements(problem: CompiledProblem, values: Floats, displacements: Floats) -> None:
    """Store `displacements`, of shape (dof, case), in `values`, with all that (10) and (11) then give."""
    values[problem.displacement] = displacements
    if len((motions := problem.support_motions).column):
        values[motions.column] = motions.matrix @ displacements + motions.offset
    elongations = problem.equilibrium.T @ displacements - problem.initial_elongation
    values[problem.slack] = np.maximum(-elongations[problem.is_tension_only], 0)
    values[problem.stress] = problem.stiffness[:, None] * remove_slack(elongations, problem.is_tension_only)
    values[problem.force] = values[problem.area, None] * values[problem.stress]


def extract_response(problem: CompiledProblem, values: Floats) -> Response:
    """Return the analysed design `values`, restricted to the members and nodes that exist."""
    members = np.flatnonzero(values[problem.exists] > 0.5)
    has_node = values[problem.node_exists][problem.dof_nodes] > 0.5
    dofs = np.flatnonzero(find_connected_dofs(problem, values[problem.exists]) | has_node)
    return Response(
        members,
        dofs,
        area=values[problem.area[members]],
        displacement=values[problem.displacement[dofs]],
        stress=values[problem.stress[members]],
        force=values[problem.force[members]],
        entries=np.flatnonzero(values[problem.catalogue.column] > 0.5),
    )


def find_connected_dofs(problem: CompiledProblem, area: Floats | Mask) -> Mask:
    """Return shape (dof,): whether a member with a positive `area` ends at the dof's node."""
    return (problem.incidence @ area > 0)[problem.dof_nodes]


def find_mechanism_modes(problem: CompiledProblem, members: Indices, dofs: Indices) -> Floats:
    """Return an orthonormal basis of the motions of `dofs` that strain no `members` and no spring.

    Its shape is (mode, dof). A tension-only member counts as a restraint in both directions.
    """
    basis = find_mechanisms(create_elements(problem, members, dofs, np.ones(len(members))).equilibrium)
    motions = np.zeros((len(basis), len(problem.dof_nodes)))
    motions[:, dofs] = basis
    return motions
