"""Round the LP solution of a node up to a design, and list the branching candidates."""

from math import inf

from pyomo_truss.solver.native.arrays import (
    ABSENT,
    BINARY,
    GROUP,
    JOINT,
    MAX_OPTIONS,
    Ints,
    NativeLP,
    NativeProblem,
    Scratch,
    SimplexBasis,
    TrussArrays,
    Workspace,
)
from pyomo_truss.solver.native.compiled.bounding import is_strained
from pyomo_truss.solver.native.compiled.jit import compile_inline
from pyomo_truss.solver.tolerances import INTEGRALITY_TOLERANCE

_MIN_DISTANCE = 0.01  # The pseudocost update divides by the distance of a branch.
_ZERO_TOLERANCE = 0.1 * INTEGRALITY_TOLERANCE
_MIN_STIFFNESS_PIVOT = 1e-10


@compile_inline
def list_candidates(problem: NativeProblem, workspace: Workspace, basis: SimplexBasis, domain: Ints) -> int:
    """Fill `workspace.candidates`, `scratch.rounded` and `scratch.area`, and return the candidate count.

    The candidates are the fractional choices, the choices in the knapsack rows that the rounded solution
    violates, and the joints in use. The constant branch distances in this module are heuristic estimates.
    """
    lp, _, knapsacks, truss = problem
    rounded, area = workspace.scratch.rounded, workspace.scratch.area
    workspace.scratch.is_candidate[:] = area[:] = 0
    for choice in range(len(domain)):
        rounded[choice] = ~domain[choice] & ABSENT
    if len(truss.column_area):
        count = _round_areas(problem, workspace, basis, domain)
    else:
        count = _round_sections(problem, workspace, basis, domain)
    for member, choice in enumerate(truss.member_choice):
        for joint in truss.end_choices[member]:
            if rounded[choice] and domain[joint] != ABSENT:
                rounded[joint] = 1
                area[joint] += area[choice]

    is_violated = False
    for row in range(len(knapsacks.limit)):
        terms = range(knapsacks.row_start[row], knapsacks.row_start[row + 1])
        activity = 0.0
        for term in terms:
            is_active = knapsacks.option_mask[term] >> rounded[knapsacks.choice[term]] & 1
            activity += knapsacks.weight[term] * is_active
        if activity > knapsacks.limit[row]:
            is_violated = True
            for term in terms:
                choice, mask = knapsacks.choice[term], knapsacks.option_mask[term]
                if (rounded[choice] or truss.kind[choice] == BINARY) and truss.kind[choice] != JOINT:
                    down_mask = mask if mask & ABSENT else ~mask
                    count = _add_candidate(workspace, domain, count, choice, down_mask, 1, area[choice], 0.2)

    needs_branching = count > 0 or is_violated
    for choice in range(len(domain)):
        if (
            truss.kind[choice] == JOINT
            and rounded[choice]
            and (needs_branching or lp.option_cost[1, choice] > 0)
        ):
            count = _add_candidate(workspace, domain, count, choice, ABSENT, 1, area[choice], 1.0)
    return count


@compile_inline
def _round_areas(problem: NativeProblem, workspace: Workspace, basis: SimplexBasis, domain: Ints) -> int:
    """List the members below their minimum area and the fractional binaries, and return their count."""
    lp, _, _, truss = problem
    rounded, area = workspace.scratch.rounded, workspace.scratch.area
    for j in range(len(truss.column_area)):
        area[lp.choice[j]] += truss.column_area[j] * basis.z[j]
    count = 0
    for choice, kind in enumerate(truss.kind):
        threshold = _ZERO_TOLERANCE if kind == GROUP else 1 - INTEGRALITY_TOLERANCE
        rounded[choice] |= area[choice] > threshold and domain[choice] != ABSENT
        deficit = 1 - area[choice] / (truss.area[choice, 1] + 1e-30)
        if area[choice] > _ZERO_TOLERANCE and deficit > INTEGRALITY_TOLERANCE and kind in (GROUP, BINARY):
            count = _add_candidate(
                workspace, domain, count, choice, ABSENT, 1, area[choice], max(deficit, 0.2)
            )
    return count


@compile_inline
def _round_sections(problem: NativeProblem, workspace: Workspace, basis: SimplexBasis, domain: Ints) -> int:
    """List the groups whose LP solution combines several sections, and return their count.

    The down child of a group allows the sections below the smallest section that carries the LP forces.
    """
    lp, _, _, truss = problem
    _, hulls, _, scratch, _ = workspace
    rounded, area = scratch.rounded, scratch.area
    min_option, max_option = scratch.option_range[0], scratch.option_range[1]
    column_count, overload = scratch.choice_buffers[0], scratch.choice_buffers[1]
    min_option[:] = MAX_OPTIONS
    max_option[:] = column_count[:] = overload[:] = 0
    force_choices = lp.choice[: len(basis.price) - len(basis.basic_column)]
    for j, choice in enumerate(force_choices):
        left = basis.vertex[j]
        fraction = 0.0
        if basis.z[j] > hulls.z[j, left] and hulls.slope[j, left + 1] < inf:
            fraction = (basis.z[j] - hulls.z[j, left]) / (hulls.z[j, left + 1] - hulls.z[j, left])
        for vertex, weight in ((left, 1 - fraction), (left + 1, fraction)):
            if weight > _ZERO_TOLERANCE:
                option = hulls.option[j, vertex]
                min_option[choice] = min(min_option[choice], option)
                max_option[choice] = max(max_option[choice], option)
                area[choice] += weight * truss.area[choice, option]
        column_count[choice] += 1
    for j, choice in enumerate(force_choices):
        option = max(rounded[choice], min_option[choice])
        while option < max_option[choice] and (
            not domain[choice] >> option & 1
            or _compute_overload(lp, basis, j, option) > _ZERO_TOLERANCE
            or truss.area[choice, option] * column_count[choice] < area[choice] * (1 - INTEGRALITY_TOLERANCE)
        ):
            option += 1
        rounded[choice] = option
    for j, choice in enumerate(force_choices):
        if min_option[choice] < max_option[choice]:
            option = max(rounded[choice] - 1, min_option[choice])
            overload[choice] = max(overload[choice], _compute_overload(lp, basis, j, option))
    count = 0
    for choice in range(len(domain)):
        area[choice] /= max(column_count[choice], 1.0)
        if min_option[choice] < max_option[choice]:
            option = max(rounded[choice], min_option[choice] + 1)
            down = max(overload[choice], area[choice] - truss.area[choice, option - 1])
            up = truss.area[choice, option] - area[choice]
            count = _add_candidate(workspace, domain, count, choice, (1 << option) - 1, option, down, up)
    return count


@compile_inline
def _compute_overload(lp: NativeLP, basis: SimplexBasis, j: int, option: int) -> float:
    """Return the excess of the force in column `j` over the capacity of `option`."""
    return max(basis.z[j] - lp.upper[option, j], lp.lower[option, j] - basis.z[j])


@compile_inline
def list_braces(truss: TrussArrays, workspace: Workspace, domain: Ints) -> int:
    """List the absent members that `scratch.mechanism` strains as candidates, and return their count."""
    count = 0
    for member, choice in enumerate(truss.member_choice):
        if not workspace.scratch.rounded[choice] and is_strained(truss, workspace.scratch.mechanism, member):
            count = _add_candidate(workspace, domain, count, choice, ABSENT, 1, 0.1, truss.area[choice, 1])
    return count


@compile_inline
def find_mechanism(truss: TrussArrays, scratch: Scratch) -> bool:
    """Return whether `scratch.rounded` is unstable. If so, store a null vector in `scratch.mechanism`."""
    stiffness, mechanism = scratch.stiffness, scratch.mechanism
    dof_count, end_dof_count = len(mechanism), truss.dofs.shape[1]
    stiffness[:] = mechanism[:] = 0.0
    for dof, joint in enumerate(truss.dof_choice):
        stiffness[dof, dof] = not scratch.rounded[joint]
    for member, choice in enumerate(truss.member_choice):
        for a in range(end_dof_count if scratch.rounded[choice] else 0):
            for b in range(end_dof_count):
                product = truss.cosines[member, a] * truss.cosines[member, b]
                stiffness[truss.dofs[member, a], truss.dofs[member, b]] += product

    # Gaussian elimination of B·Bᵀ stops at a zero pivot. Back-substitution from there gives a null vector.
    pivot = 0
    while pivot < dof_count and stiffness[pivot, pivot] > _MIN_STIFFNESS_PIVOT:
        for a in range(pivot + 1, dof_count):
            if stiffness[pivot, a] != 0:
                factor = stiffness[pivot, a] / stiffness[pivot, pivot]
                row, pivot_row = stiffness[a, a:], stiffness[pivot, a:]
                for b in range(len(row)):
                    row[b] -= factor * pivot_row[b]
        pivot += 1
    if pivot == dof_count:
        return False
    mechanism[pivot] = amplitude = 1.0
    for a in range(pivot - 1, -1, -1):
        for b in range(a + 1, pivot + 1):
            mechanism[a] -= stiffness[a, b] * mechanism[b] / stiffness[a, a]
        amplitude = max(amplitude, abs(mechanism[a]))
    for dof in range(dof_count):
        mechanism[dof] /= amplitude
    return True


@compile_inline
def _add_candidate(
    workspace: Workspace,
    domain: Ints,
    count: int,
    choice: int,
    down_mask: int,
    option: int,
    down_distance: float,
    up_distance: float,
) -> int:
    """Append the split of `choice` into `down_mask` and its complement, and return the new candidate count.

    Skip it if a child would be empty, or if `choice` is already a candidate. It uses the pseudocosts of
    `option`. The distances are how far each child moves the LP solution.
    """
    _, _, candidates, scratch, _ = workspace
    if scratch.is_candidate[choice] or not domain[choice] & down_mask or not domain[choice] & ~down_mask:
        return count
    scratch.is_candidate[choice] = 1
    candidates.choice[count], candidates.down_mask[count] = choice, down_mask
    candidates.branch[count] = 2 * (choice * len(scratch.option_terms) + option)
    candidates.distance[count, 0] = down_distance if down_distance > _MIN_DISTANCE else _MIN_DISTANCE
    candidates.distance[count, 1] = up_distance if up_distance > _MIN_DISTANCE else _MIN_DISTANCE
    return count + 1
