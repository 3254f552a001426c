"""The capacity of a member at a given area: its stress limits, Euler's limit, and its column curve."""

from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from pyomo_truss.backends.protocols import Rows
from pyomo_truss.mechanics.arrays import Floats, Indices

if TYPE_CHECKING:
    from pyomo_truss.solver.program import CompiledProblem

_ALL_MEMBERS = slice(None)
_ROWS_PER_BLOCK = 2000  # This limits the temporary arrays, which grow as rows × sections.


@dataclass(frozen=True)
class Capacity:
    """The member capacities of `problem`, available as `CompiledProblem.capacity`.

    In each method `members` indexes the problem's members, and `area` has one value per selected member.
    """

    problem: "CompiledProblem"

    def compute_compression_limit(self, area: Floats, members: Any = _ALL_MEMBERS) -> Floats:
        """Return the minimum of `max_compression` and Euler's stress κ·A, of shape (member, case)."""
        buckling = self.problem.buckling[members]
        euler = np.multiply(buckling, area[:, None], out=np.full(buckling.shape, inf), where=buckling < inf)
        return np.minimum(self.problem.max_compression[members], euler)

    def compute_stress_range(
        self,
        area: Floats,
        members: Any = _ALL_MEMBERS,
        entry: Indices | None = None,
        box: Floats | None = None,
    ) -> Floats:
        """Return the minimum and maximum stress of members that exist, of shape (2, member, case).

        It includes the bounds on σ in `box`, by default the problem's. A member whose catalogue `entry` is
        not negative also gets the limits of that section.
        """
        lower, upper = (self.problem.box if box is None else box)[:, self.problem.stress[members]]
        lower = np.maximum(lower, -self.compute_compression_limit(area, members))
        upper = np.minimum(upper, self.problem.max_tension[members])
        if entry is not None:
            has_entry = entry >= 0
            min_stress, max_stress = self.section_forces[:, entry[has_entry]] / area[has_entry, None]
            lower[has_entry] = np.fmax(lower[has_entry], min_stress)
            upper[has_entry] = np.fmin(upper[has_entry], max_stress)
        return np.array([lower, upper])

    @cached_property
    def force_ranges(self) -> Floats:
        """Shape (2, entry, case): `section_forces` within the limits on stress."""
        catalogue = self.problem.catalogue
        entries = np.arange(len(catalogue.area))
        return self.compute_stress_range(catalogue.area, catalogue.member, entries) * catalogue.area[:, None]

    @cached_property
    def section_forces(self) -> Floats:
        """Shape (2, entry, case): the force range that the bounds and rows allow for each catalogue entry.

        A row is used if it has one force, and otherwise only that member's A, y and z. A column curve is such
        a row, whether the package or the user has written it.
        """
        problem = self.problem
        limits = problem.box[:, problem.force[problem.catalogue.member]]
        force_rows = np.flatnonzero(problem.find_rows_with(problem.create_mask(problem.force)))
        for start in range(0, len(force_rows), _ROWS_PER_BLOCK):
            _tighten_section_forces(
                problem, limits, problem.rows[force_rows[start : start + _ROWS_PER_BLOCK]]
            )
        return limits


def _tighten_section_forces(problem: "CompiledProblem", limits: Floats, rows: Rows) -> None:
    """Tighten `limits` in place by those of `rows` that involve one force and no other member."""
    catalogue = problem.catalogue
    rows = rows[rows.magnitudes.sign() @ problem.create_mask(problem.force).astype(float) == 1]
    force_terms = sparse.csr_array(rows.matrix[:, problem.force.ravel()])
    force_terms.eliminate_zeros()
    member, case = np.divmod(force_terms.indices, problem.force.shape[1])

    column_members = problem.area_members.copy()
    column_members[problem.exists] = column_members[problem.force.T] = np.arange(len(problem.area))
    column_members[catalogue.column] = catalogue.member
    terms = rows.matrix.tocoo()
    is_single_member = np.bincount(terms.row, column_members[terms.col] != member[terms.row], len(rows)) == 0

    # Pair each such row with each catalogue entry of its member.
    entries = np.arange(len(catalogue.column))
    member_entries = sparse.csr_array(
        (np.ones(len(entries)), (catalogue.member, entries)), (len(problem.area), len(entries))
    )
    row, entry = (member_entries[member] * is_single_member[:, None]).nonzero()
    if len(row):
        constant = (
            rows.matrix[row, problem.area[member[row]]] * catalogue.area[entry]
            + rows.matrix[row, problem.exists[member[row]]]
            + rows.matrix[row, catalogue.column[entry]]
        )
        sides = np.sort((np.array([rows.lower[row], rows.upper[row]]) - constant) / force_terms.data[row], 0)
        np.maximum.at(limits[0], (entry, case[row]), sides[0])
        np.minimum.at(limits[1], (entry, case[row]), sides[1])


def compute_area_for_stress(force: Floats, tension: Floats, compression: Floats) -> Floats:
    """Return the minimum area of each member for `force`, of shape (member, case), and positive limits."""
    return np.maximum(force / tension, -force / compression).max(axis=1)


def compute_area_for_buckling(force: Floats, buckling: Floats) -> Floats:
    """Return the minimum area of each member at which −N ≤ κ·A² in every case. `buckling` is κ."""
    return np.sqrt(np.maximum(-force, 0) / buckling).max(axis=1)
