"""A truss model compiled to matrices. The search has no other information about the model."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_truss.backends.protocols import Rows
from pyomo_truss.mechanics.arrays import Floats, Indices, Mask
from pyomo_truss.mechanics.assembly import Assembler, compute_band_order
from pyomo_truss.mechanics.elements import compute_imposed_motions
from pyomo_truss.mechanics.factorisation import pad_columns
from pyomo_truss.mechanics.pickling import FieldsOnlyPickling
from pyomo_truss.solver.program.capacity import Capacity
from pyomo_truss.solver.program.physics import Physics

if TYPE_CHECKING:
    from pyomo_truss.solver.program.handler import ConstraintHandler

VariableBounds = Floats  # Shape (2, column): lower bounds, then upper bounds. An instance is called a box.


@dataclass(frozen=True)
class Catalogue:
    """One entry for each section that a member may take, sorted by member and then by area."""

    column: Indices  # (entry,): the binary z that selects the section
    member: Indices
    area: Floats

    def find_entries(self, members: Indices, area: Floats) -> Indices:
        """Return the last entry with this `area`, for each of `members` that has one."""
        by_member = np.bincount(members, area, self.member.max(initial=0) + 1)
        matches = np.flatnonzero(np.isclose(self.area, by_member[self.member], rtol=1e-9, atol=0))
        return matches[np.diff(self.member[matches], append=-1) != 0]


@dataclass(frozen=True)
class SupportMotions:
    """The variables U that are no dofs and may be nonzero, at a settlement or an inclined roller.

    Each is `matrix`·(the dofs) + `offset`.
    """

    column: Indices  # (n, case)
    matrix: sparse.csr_array  # (n, dof)
    offset: Floats  # (n, case)


@dataclass(frozen=True)
class CompiledProblem(FieldsOnlyPickling):
    """Minimise cost·v within `box`, subject to `rows`, the equations of the truss, and the `handlers`.

    The equations are Euler's limit and, as numbered in the paper, the stress limits (9), compatibility (10),
    N = A·σ (11), equilibrium (12) and the area limits (13). A column is one variable of the model. All values
    are scaled to order one, in such a way that the equations keep their form.
    """

    cost: Floats
    box: VariableBounds
    integer: Mask
    rows: Rows  # (14), (15), the linear extensions and the user's constraints

    # The column indices of each of the paper's variables.
    area: Indices  # (member,)
    exists: Indices  # (member,): y
    node_exists: Indices  # (node,): x
    force: Indices  # (member, case)
    stress: Indices  # (member, case)
    displacement: Indices  # (dof, case)
    slack: Indices  # (tension-only member, case): s ≥ 0 in σ = k·(Bᵀ·U − e₀ + s), where σ·s = 0
    support_motions: SupportMotions
    catalogue: Catalogue

    min_area: Floats  # (member,)
    max_area: Floats  # (member,)
    max_tension: Floats  # (member, case): infinite in a case that does not check strength
    max_compression: Floats  # (member, case): likewise, but 0 in every case for a tension-only member
    buckling: Floats  # (member, case): Euler's stress per unit area, or infinite if there is no such limit
    stiffness: Floats  # (member,): k = E/L, the stress per unit elongation
    is_tension_only: Mask  # (member,)
    initial_elongation: Floats  # (member, case): e₀
    initial_spring_elongation: Floats  # (spring, case)

    equilibrium: sparse.csr_array  # (dof, member): B
    loads: Floats  # (dof, case)
    self_weight: tuple[sparse.csr_array, ...]  # for each case, (dof, member): load per unit area
    assembler: Assembler  # The stiffnesses of its springs are scaled.
    coordinates: Floats  # (node, axis), in the user's unit of length
    handlers: tuple["ConstraintHandler", ...] = ()
    lazy_handlers: tuple["ConstraintHandler", ...] = ()  # See `ConstraintHandler.is_lazy`.

    @property
    def size(self) -> int:
        """The number of columns."""
        return len(self.cost)

    @property
    def ends(self) -> Indices:
        """Shape (member, 2): node indices."""
        return self.assembler.ends

    @property
    def dof_nodes(self) -> Indices:
        """Shape (dof,): node indices."""
        return self.assembler.dofs.nodes

    @cached_property
    def case_physics(self) -> tuple[Physics, ...]:
        """The effects that are present in each load case."""
        has_imposed = np.r_[self.initial_elongation, self.initial_spring_elongation].any(axis=0)
        return tuple(
            Physics.from_conditions(
                SELF_WEIGHT=weight.count_nonzero() > 0,
                INCLINED_ROLLER=self.assembler.dofs.bases is not None,
                SPRING=self.has_springs,
                IMPOSED_DEFORMATION=has_imposed[case],
                SLACK=self.has_slack,
            )
            for case, weight in enumerate(self.self_weight)
        )

    @property
    def has_springs(self) -> bool:
        return len(self.assembler.springs.nodes) > 0

    @cached_property
    def is_sprung(self) -> Mask:
        """Shape (dof,): whether the dof strains a spring. Without compatibility, a spring is a support."""
        return np.diff(self.assembler.spring_equilibrium.indptr) > 0

    @cached_property
    def has_slack(self) -> bool:
        """Whether some member is tension-only."""
        return bool(self.is_tension_only.any())

    @cached_property
    def has_imposed_deformations(self) -> bool:
        return any(Physics.IMPOSED_DEFORMATION in physics for physics in self.case_physics)

    @cached_property
    def imposed_motions(self) -> Floats:
        """Shape (member, case): the scale of the rounding errors that imposed deformations cause."""
        return compute_imposed_motions(self.initial_elongation, self.initial_spring_elongation)

    @cached_property
    def has_self_weight(self) -> bool:
        return any(Physics.SELF_WEIGHT in physics for physics in self.case_physics)

    @cached_property
    def is_basic_case(self) -> Mask:
        """Shape (case,): whether the loads are constant, and the members' strain energy is P·U/2."""
        return np.array(
            [physics in Physics.INCLINED_ROLLER | Physics.SLACK for physics in self.case_physics], bool
        )

    @cached_property
    def unloaded_cases(self) -> Indices:
        """The indices of the cases with no strain energy, as in a problem that has only masses."""
        return np.flatnonzero(self.is_basic_case & ~self.loads.any(axis=0))

    @cached_property
    def compliance_limits(self) -> Floats:
        """Shape (case,): the maximum of P·U within the bounds on U, or infinity unless `is_basic_case`."""
        lower, upper = self.box[:, self.displacement]
        work = self.loads * np.where(self.loads > 0, upper, np.where(self.loads < 0, lower, 0))
        return np.where(self.is_basic_case, np.maximum(work.sum(axis=0), 0), np.inf)

    @cached_property
    def with_lazy_handlers(self) -> "CompiledProblem":
        """The same problem, in which sizing and separation also use the lazy handlers."""
        return replace(self, handlers=self.handlers + self.lazy_handlers, lazy_handlers=())

    @cached_property
    def require_stable(self) -> bool:
        """Whether some handler rejects every mechanism."""
        return any(handler.forbids_mechanisms for handler in self.handlers)

    @cached_property
    def has_sizing_limits(self) -> bool:
        """Whether some handler's limit depends on the areas. The NLP of a layout cannot express it."""
        return any(handler.depends_on_areas for handler in self.handlers)

    @cached_property
    def has_response_limits(self) -> bool:
        """Whether a row, a bound or the objective involves a stress or a displacement."""
        is_bounded = np.isfinite(self.box)
        nonnegative = np.r_[self.slack, self.stress[self.is_tension_only]]
        is_bounded[0, nonnegative] = self.box[0, nonnegative] > 0  # The member law implies a bound of 0.
        return bool(
            self.find_rows_with(self.elastic_columns).any()
            or self.cost[self.elastic_columns].any()
            or is_bounded[:, self.elastic_columns].any()
        )

    @cached_property
    def has_continuous_buckling(self) -> bool:
        """Whether some member without a catalogue has Euler's limit."""
        return bool(np.isfinite(np.delete(self.buckling, self.catalogue.member, axis=0)).any())

    @cached_property
    def integers(self) -> Indices:
        return np.flatnonzero(self.integer)

    @cached_property
    def equilibrium_rows(self) -> Rows:
        """The equilibrium equations (12), ordered by case. A spring adds terms in U."""
        blocks = [
            self.spread(self.equilibrium, force) - self.spread(weight, self.area)
            for force, weight in zip(self.force.T, self.self_weight, strict=True)
        ]
        matrix = sparse.vstack(blocks, format="csr")
        loads = self.loads
        if self.has_springs:
            springs = self.assembler.spring_equilibrium
            spring_forces = sparse.csr_array(springs * self.assembler.springs.stiffness)
            matrix += self._repeat_for_cases(sparse.csr_array(spring_forces @ springs.T), self.displacement)
            loads = loads + spring_forces @ self.initial_spring_elongation
        return Rows(matrix, loads.T.ravel(), loads.T.ravel())

    @cached_property
    def compatibility_rows(self) -> Rows:
        """The compatibility equations (10), ordered by case, and then those of `support_motions`."""
        identity = sparse.eye_array(len(self.area), format="csr")
        stress_per_slack = sparse.csr_array(identity * self.stiffness)[
            :, np.flatnonzero(self.is_tension_only)
        ]
        stress_matrix = sparse.csr_array(self.equilibrium.T * self.stiffness[:, None])
        motions = self.support_motions
        blocks = [
            self._repeat_for_cases(identity, self.stress)
            - self._repeat_for_cases(stress_matrix, self.displacement)
            - self._repeat_for_cases(stress_per_slack, self.slack),
            self._repeat_for_cases(sparse.eye_array(len(motions.column), format="csr"), motions.column)
            - self._repeat_for_cases(motions.matrix, self.displacement),
        ]
        sides = np.r_[
            (0.0 - self.stiffness[:, None] * self.initial_elongation).T.ravel(), motions.offset.T.ravel()
        ]
        return Rows(sparse.vstack(blocks, format="csr"), sides, sides.copy())

    @cached_property
    def response_columns(self) -> Indices:
        """Shape (n, case): the columns of stresses, displacements and slack."""
        return np.vstack([self.stress, self.displacement, self.slack, self.support_motions.column])

    @cached_property
    def elastic_columns(self) -> Mask:
        """Shape (column,): true for `response_columns`, which the plastic LP omits."""
        return self.create_mask(self.response_columns)

    @cached_property
    def user_columns(self) -> Mask:
        """Shape (column,): true for the variables that the user has added, whose magnitude is unknown."""
        plastic_columns = self.area, self.force, self.exists, self.node_exists, self.catalogue.column
        return ~self.create_mask(*plastic_columns, self.response_columns)

    @cached_property
    def layout_rows(self) -> Rows:
        """The rows on integer variables alone, such as (14) and (15)."""
        return self.rows[self.is_layout_row]

    @cached_property
    def is_layout_row(self) -> Mask:
        return ~self.find_rows_with(~self.integer)

    @cached_property
    def ties(self) -> Rows:
        """The rows a·v₁ + b·v₂ = 0, which make one column a multiple of another, as in a group."""
        has_two_terms = np.diff(self.rows.matrix.indptr) == 2
        return self.rows[has_two_terms & (self.rows.lower == 0) & (self.rows.upper == 0)]

    @cached_property
    def tie_terms(self) -> tuple[Indices, Floats]:
        """The columns and the coefficients of `ties`, each of shape (tie, 2)."""
        return self.ties.matrix.indices.reshape(-1, 2), self.ties.matrix.data.reshape(-1, 2)

    @cached_property
    def tie_labels(self) -> Indices:
        """Shape (column,): the connected component of each column in the graph of `ties`."""
        return connected_components(self.ties.magnitudes.T @ self.ties.magnitudes, directed=False)[1]

    @cached_property
    def area_members(self) -> Indices:
        """Shape (column,): the member whose area the column is, or −1."""
        members = np.full(self.size, -1)
        members[self.area] = np.arange(len(self.area))
        return members

    @cached_property
    def area_ties(self) -> tuple[Indices, Indices, Floats]:
        """For each tie between two areas, in both directions: a member, the other, and their area ratio."""
        columns, coefficients = self.tie_terms
        on_areas = (self.area_members[columns] >= 0).all(axis=1) & (coefficients.prod(axis=1) < 0)
        members = self.area_members[columns[on_areas]]
        coefficients = coefficients[on_areas]
        return members.ravel(), members[:, ::-1].ravel(), -(coefficients[:, ::-1] / coefficients).ravel()

    @cached_property
    def capacity(self) -> Capacity:
        return Capacity(self)

    @cached_property
    def is_loaded(self) -> Mask:
        """Shape (node,): whether some case, or one of `equivalent_loads`, acts on a dof of the node."""
        loads = np.hstack([self.loads, self.equivalent_loads])
        return np.bincount(self.dof_nodes, np.abs(loads).sum(axis=1), len(self.node_exists)) > 0

    @cached_property
    def equivalent_loads(self) -> Floats:
        """Shape (dof, n): the equivalent loads of all handlers."""
        return np.hstack([self.loads[:, :0], *(handler.equivalent_loads(self) for handler in self.handlers)])

    @cached_property
    def banded_equilibrium(self) -> tuple[Indices, Indices, Floats]:
        """An order of the dofs in which K has a narrow band, and `pad_columns` of B in that order.

        The columns are the members, and then the springs.
        """
        equilibrium = sparse.hstack([self.equilibrium, self.assembler.spring_equilibrium], format="csr")
        order = compute_band_order(equilibrium)
        return order, *pad_columns(equilibrium[order])

    @cached_property
    def incidence(self) -> sparse.csr_array:
        """Shape (node, member): 1 where the member ends at the node."""
        members = np.repeat(np.arange(len(self.area)), 2)
        shape = (len(self.node_exists), len(self.area))
        return sparse.csr_array((np.ones(members.size), (self.ends.ravel(), members)), shape=shape)

    def get_equilibrium_columns(self, members: Indices) -> Floats:
        """Return B[:, members] as a dense array. Slicing the sparse B is ten times slower."""
        order, rows, cosines = self.banded_equilibrium
        dense = np.zeros((len(order) + 1, len(members)))
        dense[np.append(order, -1)[rows[members].T], np.arange(len(members))] = cosines[members].T
        return dense[:-1]

    def compute_loads(self, area: Floats) -> Floats:
        """Return the loads including the self-weight of `area`, of shape (dof, case)."""
        if not self.has_self_weight:
            return self.loads
        return self.loads + np.array([weight @ area for weight in self.self_weight]).T

    def compute_residuals(self, values: Floats) -> Floats:
        """Return the unbalanced forces of `values` in (12), of shape (dof, case)."""
        rows = self.equilibrium_rows
        return (rows.matrix @ values - rows.lower).reshape(self.loads.shape[::-1]).T

    def expand_areas(self, members: Indices, area: Floats) -> Floats:
        """Return shape (member,): `area` at the indices `members`, and 0 elsewhere."""
        return np.bincount(members, area, len(self.area)).astype(float)

    def spread(self, matrix: sparse.csr_array, columns: Indices) -> sparse.csr_array:
        """Return a matrix over all the problem's columns, with column j of `matrix` at `columns[j]`."""
        entries = matrix.data.copy(), columns[matrix.indices], matrix.indptr.copy()
        return sparse.csr_array(entries, shape=(matrix.shape[0], self.size))

    def _repeat_for_cases(self, matrix: sparse.csr_array, columns: Indices) -> sparse.csr_array:
        """Stack `spread` of `matrix` for each case of `columns`, which has shape (n, case)."""
        return sparse.vstack([self.spread(matrix, of_case) for of_case in columns.T], format="csr")

    def create_mask(self, *columns: Indices) -> Mask:
        """Return shape (column,): true at each index in `columns`."""
        mask = np.zeros(self.size, bool)
        for indices in columns:
            mask[indices] = True
        return mask

    def find_rows_with(self, columns: Mask) -> Mask:
        """Return shape (row,): whether the row has a term in one of the masked `columns`."""
        return self.rows.magnitudes @ columns.astype(float) > 0
