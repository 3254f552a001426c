"""The feasibility check: analyse a candidate solution, and accept it as a design or reject it.

It is the only source of incumbents. Every tolerance is relative to the design's own values, so the check is
independent of units.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from pyomo_truss.mechanics.arrays import Floats, Indices
from pyomo_truss.mechanics.elements import compute_load_scale, compute_residual_scale
from pyomo_truss.solver.core.incumbent import Design, encode_layout
from pyomo_truss.solver.core.rounding import round_up_to_catalogue
from pyomo_truss.solver.program import CompiledProblem
from pyomo_truss.solver.program.analysis import (
    analyse,
    extract_response,
    find_connected_dofs,
    find_mechanism_modes,
)
from pyomo_truss.solver.tolerances import ANALYSIS_ERROR, DESIGN_TOLERANCE

# Tolerances for a limit of zero, relative to the largest value of the same quantity.
_ZERO_TOLERANCE = 1e-8
_ZERO_DISPLACEMENT_TOLERANCE = 5e-10
_NEGLIGIBLE_AREA = 1e-6  # A smaller scaled area is first tried as 0.
_MAX_RESIZE_ITERATIONS = 4
_MAX_TIE_CHAIN_LENGTH = 10


def verify_candidate(problem: CompiledProblem, candidate: Floats, cutoff: float) -> Design | None:
    """Return the result of `verify_layout`, after `remove_unused_members`."""
    design = verify_layout(problem, candidate, cutoff)
    return design and remove_unused_members(problem, design)


def verify_layout(
    problem: CompiledProblem,
    candidate: Floats,
    cutoff: float,
    on_lazy_rejection: Callable[[float], None] | None = None,
) -> Design | None:
    """Return a feasible design with the layout of `candidate` and an objective below `cutoff`, or None.

    `candidate` has shape (column,). Its areas are kept if they are feasible, and are otherwise increased.
    Among sections of equal area, the one that `candidate` selects is kept. `on_lazy_rejection` is called
    with the objective of each design that only a lazy handler rejects.
    """
    areas, entries = _round_areas(problem, candidate, candidate[problem.area], np.zeros(problem.force.shape))
    is_negligible = (areas < _NEGLIGIBLE_AREA) & (areas > 0) & (problem.min_area == 0)
    with suppress(np.linalg.LinAlgError):
        for trial_areas in [np.where(is_negligible, 0, areas), areas] if is_negligible.any() else [areas]:
            if design := _resize(problem, candidate, trial_areas, entries, cutoff, on_lazy_rejection):
                return design
    return None


def is_proved_infeasible(problem: CompiledProblem, layout: Floats) -> bool:
    """Return True if an accurate analysis shows that the areas of `layout` clearly exceed a limit.

    A mechanism gives False, since its displacements are not unique.
    """
    values = layout.copy()
    with suppress(np.linalg.LinAlgError):
        analyse(problem, values)
        response = extract_response(problem, values)
        if not (response.area.all() and _is_in_equilibrium(problem, values)):
            return False
        # The analysis does not determine the displacements of an absent node, so they prove nothing.
        is_absent = ~find_connected_dofs(problem, values[problem.area])
        motions = problem.support_motions
        values[problem.displacement[is_absent]] = 0
        values[motions.column[abs(motions.matrix) @ is_absent > 0]] = 0
        is_beyond_limit = _compute_max_utilisation(problem, values) > 1 + 10 * DESIGN_TOLERANCE
        return is_beyond_limit and not len(find_mechanism_modes(problem, response.members, response.dofs))
    return False


def _resize(
    problem: CompiledProblem,
    candidate: Floats,
    areas: Floats,
    entries: Indices,
    cutoff: float,
    on_lazy_rejection: Callable[[float], None] | None,
) -> Design | None:
    """Analyse, and multiply `areas` by the maximum utilisation, until the design is feasible.

    Without self-weight and catalogues, that divides every stress and displacement by the same factor.
    """
    design = None
    for _ in range(_MAX_RESIZE_ITERATIONS):
        values = _analyse_candidate(problem, candidate, areas, entries)
        objective = float(problem.cost @ values)
        if not objective < cutoff or not _is_in_equilibrium(problem, values):
            break
        utilisations = [
            handler.utilisation(problem, extract_response(problem, values)) for handler in problem.handlers
        ]
        if not all(np.isfinite(utilisations)):
            break
        utilisation = max([_compute_max_utilisation(problem, values), *utilisations])
        if utilisation <= 1 + DESIGN_TOLERANCE and _is_within_rows_and_bounds(problem, values):
            for handler in problem.lazy_handlers:
                utilisation = max(
                    utilisation, handler.utilisation(problem, extract_response(problem, values))
                )
            if utilisation <= 1 + DESIGN_TOLERANCE:
                design = Design(objective, values, encode_layout(problem, values))
            elif on_lazy_rejection:
                on_lazy_rejection(objective)
        if utilisation <= 1 + 1e-10 and (design or not len(entries)):
            break
        scaled_areas = areas * np.clip(utilisation, 1, 1e3)
        new_areas, new_entries = _round_areas(problem, candidate, scaled_areas, values[problem.force])
        if np.array_equal(new_areas, areas) and np.array_equal(new_entries, entries):
            break
        areas, entries = new_areas, new_entries
    return design


def _round_areas(
    problem: CompiledProblem, candidate: Floats, areas: Floats, forces: Floats
) -> tuple[Floats, Indices]:
    """Return `areas` clipped to their bounds and rounded up to the catalogue, and the catalogue entries."""
    exists = candidate[problem.exists] > 0.5
    catalogue = problem.catalogue
    lower = np.maximum(problem.box[0, problem.area], problem.min_area)
    upper = np.minimum(problem.box[1, problem.area], problem.max_area)
    areas = np.minimum(_apply_area_ties(problem, np.clip(areas, lower, upper) * exists), upper) * exists
    if not len(catalogue.column):
        return areas, catalogue.column
    min_areas = np.where(exists, areas * (1 - DESIGN_TOLERANCE), np.inf)
    entries = round_up_to_catalogue(
        problem, min_areas, forces * (1 - DESIGN_TOLERANCE), candidate[catalogue.column], problem.box
    )
    areas[catalogue.member[entries]] = catalogue.area[entries]
    return areas, entries


def _apply_area_ties(problem: CompiledProblem, areas: Floats) -> Floats:
    """Increase `areas` in place until tied members have their prescribed ratios, and return it."""
    members, tied_members, ratios = problem.area_ties
    for _ in range(_MAX_TIE_CHAIN_LENGTH):
        if not (is_below := areas[members] < ratios * areas[tied_members] * (1 - 1e-12)).any():
            break
        np.maximum.at(areas, members[is_below], (ratios * areas[tied_members])[is_below])
    return areas


def _analyse_candidate(
    problem: CompiledProblem, candidate: Floats, areas: Floats, entries: Indices
) -> Floats:
    """Return `candidate` with these `areas` and catalogue `entries`, and with their elastic response."""
    values = np.clip(candidate, *problem.box)
    values[problem.integers] = np.rint(values[problem.integers])
    values[problem.area] = areas
    values[problem.catalogue.column] = 0
    values[problem.catalogue.column[entries]] = 1
    analyse(problem, values)
    return values


def _compute_max_displacements(problem: CompiledProblem, values: Floats) -> Floats:
    """Return the largest displacement of a connected dof, or initial elongation, with shape (case,)."""
    areas = values[problem.area]
    dofs = find_connected_dofs(problem, areas)
    motions = np.concatenate([values[problem.displacement[dofs]], problem.imposed_motions[areas > 0]])
    return np.abs(motions).max(axis=0, initial=0.0)


def _compute_max_forces(problem: CompiledProblem, values: Floats) -> Floats:
    """Return the magnitude of the forces, with shape (case,). Imposed deformations may cause none."""
    stiffness = problem.stiffness * values[problem.area]
    return compute_load_scale(values[problem.force], stiffness, problem.imposed_motions)


def _is_in_equilibrium(problem: CompiledProblem, values: Floats) -> bool:
    """Return whether equilibrium holds, with displacements small enough for the forces to be accurate."""
    areas = values[problem.area]
    loads = problem.compute_loads(areas)
    stiffness = np.concatenate([problem.stiffness * areas, problem.assembler.springs.stiffness])
    initial = np.concatenate([problem.initial_elongation, problem.initial_spring_elongation])
    load_scale = compute_residual_scale(loads, values[problem.force], stiffness[:, None] * initial)
    tolerance = DESIGN_TOLERANCE * load_scale
    term_magnitudes = (problem.equilibrium_rows.magnitudes @ np.abs(values)).reshape(loads.shape[::-1]).T
    residuals = np.abs(problem.compute_residuals(values))
    if not (residuals <= np.clip(DESIGN_TOLERANCE * term_magnitudes, 0.1 * tolerance, tolerance)).all():
        return False
    force_errors = (
        (problem.stiffness * areas).max() * ANALYSIS_ERROR * _compute_max_displacements(problem, values)
    )
    max_forces = _compute_max_forces(problem, values)  # In a shallow truss they far exceed the loads.
    return bool((force_errors <= 4 * np.maximum(tolerance, DESIGN_TOLERANCE * max_forces)).all())


def _compute_absolute_tolerances(problem: CompiledProblem, values: Floats) -> Floats:
    """Return the magnitude below which each value is indistinguishable from zero, with shape (column,)."""
    tolerances = np.where(problem.user_columns & ~problem.integer, _ZERO_TOLERANCE, 0.0)
    max_forces = _compute_max_forces(problem, values)
    max_displacements = _compute_max_displacements(problem, values)
    areas = values[problem.area, None]
    max_stresses = np.divide(max_forces, areas, out=np.full(problem.force.shape, np.inf), where=areas > 0)
    tolerances[problem.force] = _ZERO_TOLERANCE * max_forces
    tolerances[problem.response_columns] = _ZERO_DISPLACEMENT_TOLERANCE * max_displacements
    tolerances[problem.stress] = _ZERO_TOLERANCE * np.minimum(
        problem.stiffness[:, None] * max_displacements, max_stresses
    )
    return tolerances


def _compute_max_utilisation(problem: CompiledProblem, values: Floats) -> float:
    """Return the largest utilisation in stress (9), in buckling, and in displacement."""
    exists = values[problem.exists] > 0.5
    tolerances = _compute_absolute_tolerances(problem, values)
    stresses = values[problem.stress[exists]]
    areas = values[problem.area[exists], None]
    limits = np.array(
        [problem.max_tension[exists], problem.capacity.compute_compression_limit(areas[:, 0], exists)]
    )
    limits[1, problem.is_tension_only[exists]] = np.inf  # The analysis gives them no compression.
    # Add the rounding error of the analysis, which is significant for a tiny limit.
    max_stresses = _compute_max_forces(problem, values) / np.where(areas > 0, areas, np.inf)
    stiffness_terms = problem.stiffness[exists, None] * _compute_max_displacements(problem, values)
    errors = ANALYSIS_ERROR * (stiffness_terms + max_stresses)
    demands = np.array([stresses, -stresses]) + np.maximum(errors - 4 * DESIGN_TOLERANCE * limits, 0)
    ratios = [demands / np.maximum(np.where(limits > 0, limits, tolerances[problem.stress[exists]]), 1e-100)]
    columns = np.concatenate([problem.displacement, problem.support_motions.column])
    displacements = values[columns]
    lower, upper = problem.box[:, columns]
    for demand, limit in ((displacements, upper), (-displacements, -lower)):
        tolerance = np.maximum(tolerances[columns] - DESIGN_TOLERANCE * limit, 0)
        ratios.append((demand - tolerance)[limit > 0] / limit[limit > 0])
    return float(np.max([ratio.max(initial=0.0) for ratio in ratios]))


def _is_within_rows_and_bounds(problem: CompiledProblem, values: Floats) -> bool:
    """Return whether `values` satisfies the variable bounds and the linear rows.

    In a row, only values from the analysis have a tolerance. A big-M would amplify one on an integer.
    """
    areas = values[problem.area]
    exists = values[problem.exists]
    absolute_tolerances = _compute_absolute_tolerances(problem, values)
    tolerances = DESIGN_TOLERANCE * np.abs(values) + absolute_tolerances
    if not (
        (areas >= problem.min_area * exists * (1 - DESIGN_TOLERANCE)).all()
        and (areas <= problem.max_area * exists * (1 + DESIGN_TOLERANCE)).all()
        and ((problem.box[0] - tolerances <= values) & (values <= problem.box[1] + tolerances)).all()
    ):
        return False
    relative_tolerances = np.where(problem.integer | problem.user_columns, 1e-14, DESIGN_TOLERANCE)
    row_tolerances = problem.rows.magnitudes @ (relative_tolerances * np.abs(values) + absolute_tolerances)
    return bool(
        (
            problem.rows.compute_violations(values)
            <= row_tolerances + _ZERO_TOLERANCE * problem.is_layout_row
        ).all()
    )


def remove_unused_members(problem: CompiledProblem, design: Design) -> Design:
    """Return `design` without the members of zero area and the isolated nodes that no row requires."""
    values = design.values
    unused_columns = problem.exists[(values[problem.exists] > 0) & (values[problem.area] == 0)]
    for columns in (unused_columns, *unused_columns):  # all at once, and then one by one
        trial = values.copy()
        trial[columns] = 0
        trial[problem.node_exists] = np.clip(
            problem.incidence @ trial[problem.exists],
            problem.box[0, problem.node_exists],
            trial[problem.node_exists],
        )
        is_changed = not np.array_equal(trial, values)
        if (
            is_changed
            and problem.cost @ trial <= problem.cost @ values
            and _is_within_rows_and_bounds(problem, trial)
        ):
            values = trial
    return Design(float(problem.cost @ values), values, encode_layout(problem, values))
