"""Round an LP solution up to a layout (section 3 of the paper), and find the columns to branch on."""

import numpy as np

from pyomo_truss.mechanics.arrays import Floats, Indices, Mask
from pyomo_truss.solver.program import CompiledProblem, VariableBounds
from pyomo_truss.solver.program.rows import compute_max_coefficients
from pyomo_truss.solver.tolerances import INTEGRALITY_TOLERANCE

_MIN_AREA = 1e-9  # A member with a larger scaled area exists.
_MIN_CAPACITY = 1e-9


class Rounding:
    """Rounds the LP solutions of one problem. A layout is an array of shape (column,)."""

    def __init__(self, problem: CompiledProblem) -> None:
        self._problem = problem
        self._layout_rows_by_column = problem.layout_rows.magnitudes.T.tocsr()
        self._is_non_section_integer = problem.integer & ~problem.create_mask(problem.catalogue.column)
        mixed_rows = problem.rows.matrix[problem.find_rows_with(~problem.integer)]
        # A big-M makes even a tiny fraction significant.
        self._tolerances = INTEGRALITY_TOLERANCE / np.maximum(
            compute_max_coefficients(mixed_rows.T.tocsr()), 1
        )
        # Rounding these columns changes the objective, or a row that `find_violated_rows` does not check.
        self._has_side_effects = (abs(mixed_rows).sum(axis=0) > 0) | (problem.cost != 0)
        max_stress = max(problem.max_tension.max(), problem.max_compression.max())
        self._has_huge_stress_limits = max_stress > 1 / INTEGRALITY_TOLERANCE

    def round_to_layout(self, values: Floats, box: VariableBounds) -> Floats:
        """Return `values` rounded so that each used member exists, with a sufficient section."""
        problem = self._problem
        layout = values.copy()
        layout[problem.integers] = np.rint(values[problem.integers])
        areas = values[problem.area]
        is_used = (areas > _MIN_AREA) | (values[problem.exists] > INTEGRALITY_TOLERANCE)
        if self._has_huge_stress_limits:  # The area that a force needs may be below the LP's tolerance.
            forces = values[problem.force]
            is_used |= (np.abs(forces) > INTEGRALITY_TOLERANCE).any(axis=1)
            limits = np.where(forces > 0, problem.max_tension, problem.max_compression)
            required_areas = np.abs(forces) / np.where(limits > INTEGRALITY_TOLERANCE, limits, np.inf)
            areas = np.maximum(areas, required_areas.max(axis=1))
        exists = is_used & (box[1, problem.exists] > 0)
        layout[problem.exists] = exists
        has_members = problem.incidence @ layout[problem.exists] > 0
        node_exists = has_members | (values[problem.node_exists] > 1 - INTEGRALITY_TOLERANCE)
        layout[problem.node_exists] = node_exists * box[1, problem.node_exists]
        layout[problem.area] = np.maximum(areas, problem.min_area) * exists
        catalogue = problem.catalogue
        if len(catalogue.column):
            min_areas = np.where(exists, layout[problem.area] * (1 - INTEGRALITY_TOLERANCE), np.inf)
            forces = values[problem.force] * (1 - INTEGRALITY_TOLERANCE)
            entries = round_up_to_catalogue(problem, min_areas, forces, values[catalogue.column], box)
            layout[catalogue.column] = 0
            layout[catalogue.column[entries]] = 1
            layout[problem.area[catalogue.member[entries]]] = catalogue.area[entries]
        return layout

    def find_violated_rows(self, layout: Floats) -> Floats:
        """Return shape (layout row,): 1 for each all-integer row that `layout` violates, and otherwise 0."""
        return (self._problem.layout_rows.compute_violations(layout) > INTEGRALITY_TOLERANCE).astype(float)

    def find_fractional_columns(self, values: Floats, layout: Floats, box: VariableBounds) -> Indices:
        """Return the unfixed integer columns, other than sections, where `layout` and `values` differ."""
        is_changed = np.abs(layout - values) > INTEGRALITY_TOLERANCE
        return np.flatnonzero(is_changed & self._is_non_section_integer & (box[0] < box[1]))

    def find_branching_columns(
        self, values: Floats, layout: Floats, violated_rows: Floats, box: VariableBounds
    ) -> Indices:
        """Return the unfixed integer columns whose rounding raises the objective or violates a row.

        Branching on any other column would not raise the LP bound.
        """
        problem = self._problem
        is_changed = np.abs(layout - values) > self._tolerances
        is_candidate = is_changed & self._has_side_effects
        is_candidate[problem.exists] |= (
            layout[problem.area] > values[problem.area] + INTEGRALITY_TOLERANCE * problem.min_area
        )
        if violated_rows.any():
            is_candidate |= (self._layout_rows_by_column @ violated_rows > 0) & (is_changed | (layout != 0))
        return (is_candidate & self._is_non_section_integer & (box[0] < box[1])).nonzero()[0]


def round_up_to_catalogue(
    problem: CompiledProblem, min_areas: Floats, forces: Floats, weights: Floats, box: VariableBounds
) -> Indices:
    """Return the smallest catalogue entry within `box` that reaches `min_areas`, for each member with one.

    An entry that resists the member's `forces`, of shape (member, case), is preferred. Among entries of equal
    area, the largest of `weights`, the entries' values in the LP, decides. Tied members get the same section.
    """
    catalogue = problem.catalogue
    labels = problem.tie_labels[catalogue.column]

    def has_tied_failure(condition: Mask) -> Mask:
        return np.bincount(labels, ~condition)[labels] > 0

    is_large_enough = (catalogue.area >= min_areas[catalogue.member]) & (box[1, catalogue.column] > 0)
    # A row that requires tension gives a negative capacity, which would exclude sections that satisfy it.
    capacities = np.maximum(-problem.capacity.section_forces[0], _MIN_CAPACITY)
    is_strong_enough = (capacities + forces[catalogue.member]).min(axis=1) >= 0
    sort_keys = (  # in increasing priority
        -np.bincount(labels, weights)[labels],
        catalogue.area,
        has_tied_failure(is_strong_enough),
        has_tied_failure(is_large_enough),
        catalogue.member,
    )
    entries = np.flatnonzero(is_large_enough)
    entries = entries[np.lexsort([key[entries] for key in sort_keys])]
    return entries[np.unique(catalogue.member[entries], return_index=True)[1]]
