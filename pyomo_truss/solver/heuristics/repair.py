"""A repair heuristic: change a set of members into a layout that is feasible and carries its loads."""

from math import inf

import numpy as np
from scipy import sparse

from pyomo_truss.backends.protocols import Rows
from pyomo_truss.mechanics.arrays import Floats, Mask, get_row_indices
from pyomo_truss.solver.core.statistics import WorkCounter
from pyomo_truss.solver.program.rows import can_be_violated, compute_activity_range
from pyomo_truss.solver.sizing.fixed_layout import FixedLayout
from pyomo_truss.solver.sizing.groups import SizingGroups

MAX_STRESS_LIMIT = 1e3  # Caps infinite scaled stress limits, so that cost / stress limit is positive.
_NODE_REMOVAL_PROBABILITY = 0.7  # of removing a node with too few members, instead of bracing it
_MAX_BRACES_PER_MOVE = 4  # A move that needs more braces is rarely an improvement.


class LayoutRepair:
    """Repairs layouts in place. A layout is the mask `active`, of shape (group,).

    Attributes:
        incidence: Shape (node, group): the number of the group's members at the node.
        conflicts: Shape (group, group): 1 where two groups are mutually exclusive.
        allowed: Shape (group,): True if the bounds permit the group, and no required group excludes it.
    """

    def __init__(self, groups: SizingGroups, counter: WorkCounter) -> None:
        problem = self._problem = groups.problem
        self.groups = groups
        self._counter = counter
        membership = sparse.eye_array(len(groups), format="csr")[groups.of_member]
        self.incidence = sparse.csr_array(problem.incidence @ membership)
        self.conflicts, self._rows = _extract_layout_rows(groups, membership)
        is_compatible = (self.conflicts @ groups.required == 0) | groups.required
        self.allowed = groups.allowed & (self.conflicts.diagonal() == 0) & is_compatible
        self._compatibility = sparse.csr_array(problem.equilibrium.T)
        self._dof_counts = np.bincount(problem.dof_nodes, minlength=len(problem.node_exists))
        self.is_support = self._dof_counts < problem.coordinates.shape[1]
        self.is_support[problem.assembler.springs.nodes] = True
        self._is_removable = ~self.is_support & ~problem.is_loaded
        self._min_cost = groups.unit_cost * groups.min_size + np.maximum(groups.fixed_cost, 0)
        max_tension = groups.stress_limits[1].min(axis=1).clip(max=MAX_STRESS_LIMIT)
        self._cost_per_force = groups.unit_cost[groups.of_member] / max_tension

    def compute_degrees(self, active: Mask) -> Floats:
        """Return the number of members at each node."""
        return self.incidence @ active

    def activate_group(self, active: Mask, group: int) -> None:
        """Activate `group` if it is allowed, and deactivate the groups that conflict with it."""
        if self.allowed[group]:
            active[get_row_indices(self.conflicts, group)] = False
            active[group] = True

    def compute_violations(self, active: Mask) -> Floats:
        """Return the violation of each layout constraint, such as max_degree, for `active`."""
        return np.maximum(self._rows.compute_violations(self._get_binaries(active)) - 1e-6, 0)

    def repair_layout(
        self, active: Mask, parent: Mask | None, rng: np.random.Generator, require_rigid: bool = False
    ) -> FixedLayout | None:
        """Repair `active`, or return None. After a move from `parent`, reverting the move is penalised.

        With `require_rigid`, every mechanism is braced, even if the problem allows it.
        """
        require_rigid |= self._problem.require_stable
        max_brace_count = len(self._problem.dof_nodes) if parent is None else _MAX_BRACES_PER_MOVE
        parent = active.copy() if parent is None else parent
        active |= self.groups.required
        self._remove_dangling_nodes(active, parent, rng)
        cost_factor = rng.uniform(1, 2.5, len(active)) * np.where(parent & ~active, 4, 1)
        self._repair_rows(active, cost_factor, rng)
        for _ in range(1 + max_brace_count):
            layout = FixedLayout(self.groups, active, self._counter)
            mechanism = self._find_mechanism(layout, require_rigid, rng)
            if is_directed := mechanism is None and layout.has_slack:
                mechanism = layout.find_slack_mechanism(self._compute_loads(layout))
            if mechanism is None:
                return layout
            if self._counter.time_left <= 0 or not self._add_brace(
                layout, mechanism, cost_factor, is_directed
            ):
                break
        return None

    def _get_binaries(self, active: Mask) -> Floats:
        """Return the columns of `_rows`: the existence of each group, and then of each node."""
        required_nodes = self.groups.bounds[0, self._problem.node_exists]
        return np.concatenate([active, np.maximum(self.compute_degrees(active) > 0, required_nodes)])

    def _remove_dangling_nodes(self, active: Mask, parent: Mask, rng: np.random.Generator) -> None:
        """Remove the unloaded, unsupported nodes of degree 1, until none is left.

        A node whose degree has fallen since `parent` to at most its dof count is removed at random, since its
        members can carry force only if they are linearly dependent, such as two collinear ones.
        """
        parent_degree = self.compute_degrees(parent)
        is_selected_for_removal = rng.random(len(parent_degree)) < _NODE_REMOVAL_PROBABILITY
        previous_count = -1
        while (count := int(np.count_nonzero(active))) != previous_count:
            previous_count = count
            degree = self.compute_degrees(active)
            has_too_few_members = (degree > 0) & (degree <= self._dof_counts) & (degree < parent_degree)
            for node in (
                ((degree == 1) | (has_too_few_members & is_selected_for_removal)) & self._is_removable
            ).nonzero()[0]:
                active[get_row_indices(self.incidence, node)] = False
            active |= self.groups.required

    def _repair_rows(self, active: Mask, cost_factor: Floats, rng: np.random.Generator) -> None:
        """Flip one group at a time for a random violated row. Some rows may remain violated."""
        matrix = self._rows.matrix
        is_tabu = np.zeros(len(active), bool)
        for _ in range(len(self._dof_counts)):
            if not len(violated := self.compute_violations(active).nonzero()[0]):
                return
            row = violated[rng.integers(len(violated))]
            entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
            columns, coefficients = matrix.indices[entries], matrix.data[entries]
            sign = 1 if coefficients @ self._get_binaries(active)[columns] < self._rows.lower[row] else -1
            gain = np.bincount(columns, sign * coefficients, matrix.shape[1])[: len(active)]
            cost = np.where(gain > 0, self._min_cost * self._compute_insertion_factors(active), inf)
            cost = np.where(active & ~self.groups.required & (gain < 0), self._min_cost.max(), cost)
            cost = np.where(is_tabu, inf, cost * cost_factor)
            if cost[group := cost.argmin()] == inf:
                return
            active[group] = not active[group]
            is_tabu[group] = True
            self._counter.statistics.work_units += 1e-4

    def _find_mechanism(
        self, layout: FixedLayout, require_rigid: bool, rng: np.random.Generator
    ) -> Floats | None:
        """Return a mechanism that the loads excite or, with `require_rigid`, any mechanism, or None."""
        if layout.is_clearly_rigid:
            return None
        loads = self._compute_loads(layout)
        load = loads @ rng.normal(size=loads.shape[1])
        if require_rigid:
            load += 1e-2 * rng.normal(size=len(load))
        return layout.project_on_mechanisms(load)

    def _compute_loads(self, layout: FixedLayout) -> Floats:
        """Return the loads on `layout.dofs`, with the self-weight of unit areas."""
        return self._problem.compute_loads(layout.active[self.groups.of_member].astype(float))[layout.dofs]

    def _add_brace(
        self, layout: FixedLayout, mechanism: Floats, cost_factor: Floats, is_directed: bool
    ) -> bool:
        """Add the cheapest group that `mechanism` strains to `layout.active`, or else return False.

        If `is_directed`, the opposite motion is no mechanism, so a tension-only brace must be lengthened.
        """
        displacement = np.zeros(len(self._problem.dof_nodes))
        displacement[layout.dofs] = mechanism = mechanism / np.abs(mechanism).max()
        elongation = self._compatibility @ displacement
        elongation = np.where(
            is_directed & self._problem.is_tension_only, elongation.clip(0), np.abs(elongation)
        )
        force = (np.abs(mechanism @ layout.loads).max() + 1e-3) / (elongation + 1e-30)  # by virtual work
        cost = -self.groups.compute_group_maxima(
            np.where(elongation > 1e-5, -self._cost_per_force * force, -inf)
        )
        cost = np.maximum(cost, self._min_cost) * cost_factor * self._compute_insertion_factors(layout.active)
        if cost[group := cost.argmin()] == inf:
            return False
        layout.active[group] = True
        self._counter.statistics.work_units += 1.5e-4
        return True

    def _compute_insertion_factors(self, active: Mask) -> Floats:
        """Return a factor on the cost of adding each group. It is infinite if the group cannot be added.

        It exceeds 1 if the group ends at a new node, since that node needs further members.
        """
        ends = self._problem.ends
        is_new = (self.compute_degrees(active) == 0) & (self._dof_counts > 0) & ~self._problem.is_loaded
        factors = self.groups.compute_group_maxima(1 + 2.0 * is_new[ends[:, 0]] + 2.0 * is_new[ends[:, 1]])
        return np.where(self.allowed & ~active & (self.conflicts @ active == 0), factors, inf)


def _extract_layout_rows(groups: SizingGroups, membership: sparse.csr_array) -> tuple[sparse.csr_array, Rows]:
    """Return the conflict graph of the groups, and the other rows on the existence of groups and nodes.

    Each other column is replaced by the bound that makes the row weakest. `membership` has the shape
    (member, group).
    """
    problem = groups.problem
    is_layout_column = problem.create_mask(problem.exists, problem.node_exists)
    rows = problem.rows[problem.find_rows_with(is_layout_column)]
    min_activity, max_activity = compute_activity_range(
        rows.matrix, np.where(is_layout_column, 0, groups.bounds)
    )
    matrix = sparse.hstack(
        [rows.matrix[:, problem.exists] @ membership, rows.matrix[:, problem.node_exists]], format="csr"
    )
    matrix.eliminate_zeros()
    rows = Rows(matrix, rows.lower - max_activity, rows.upper - min_activity)
    rows = rows[can_be_violated(rows, np.repeat([[0.0], [1.0]], matrix.shape[1], axis=1))]

    # A clique row has terms on groups only, and each coefficient exceeds half of the row's upper bound.
    entries = rows.matrix.tocoo()
    is_other_term = (
        (2 * entries.data <= rows.upper[entries.row] + 1e-9)
        | (entries.data <= 0)
        | (entries.col >= len(groups))
    )
    is_clique = (np.bincount(entries.row, is_other_term, len(rows)) == 0) & (rows.lower <= 0)
    cliques = sparse.csr_array(rows.matrix[is_clique][:, : len(groups)])
    is_self_conflict = cliques.data > np.repeat(rows.upper[is_clique], np.diff(cliques.indptr)) + 1e-9
    conflicts = sparse.lil_array(cliques.T @ cliques)
    conflicts.setdiag(np.bincount(cliques.indices, is_self_conflict, len(groups)))
    return sparse.csr_array(sparse.csr_array(conflicts) > 0, dtype=float), rows[~is_clique]
