"""Choose sections by a small MILP on the sensitivities of one analysis (after Shahabsafa et al. 2018).

The MILP has the objective and every row of the problem, so it also sets the user's own variables.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from math import inf

import numpy as np
from scipy import sparse

from pyomo_truss.backends.protocols import LinearProgram, Rows
from pyomo_truss.mechanics.arrays import Floats, Indices, Mask
from pyomo_truss.solver.program.rows import can_be_violated, relax_large_bounds
from pyomo_truss.solver.sizing.fixed_layout import FixedLayout
from pyomo_truss.solver.sizing.groups import compute_section_utilisation, exclude_zero
from pyomo_truss.solver.sizing.resizing import Sizing
from pyomo_truss.solver.tolerances import MAX_MAGNITUDE

MAX_COUPLED_GROUPS = 40  # With more free groups, the forces are taken as constant, for sparse rows.


class SectionMILP:
    """The problem linearised at `sizing`, whose columns are `_base` + `_expansion`·w.

    The variables w are a binary for each choice of a section, a size change for each free group, and the
    user's own variables.

    Args:
        layout: The layout of `sizing`.
        sizing: The point of linearisation.
        user_values: Shape (column,). It supplies the user's own variables at that point.
        free: The indices of the groups that may change.
        radius: The maximum distance of a choice from the current section, counted in sections.
        move_limit: Shape (free group,): the factor by which a continuous size may change. The default
            follows from `radius`.
    """

    def __init__(
        self,
        layout: FixedLayout,
        sizing: Sizing,
        user_values: Floats,
        free: Indices,
        radius: float,
        move_limit: Floats | None = None,
    ) -> None:
        groups = self._groups = layout.groups
        problem = self._problem = layout.problem
        self._layout = layout
        self._sizing = sizing
        self._free = free
        self._point = sizing.create_candidate(layout, user_values)  # This also factorises K in `layout`.
        self._is_discrete = groups.has_catalogue[free]
        # (member, free group): the area per unit of size
        members, positions = np.nonzero(groups.of_member[:, None] == free)
        self._areas = sparse.csr_array(
            (groups.ratio[members], (members, positions)), (len(problem.area), len(free))
        )
        # (choice,): the index in `free`, and the section
        self._choice_group, self._choice_option = self._find_neighbouring_sections(radius)
        choice_count = len(self._choice_group)
        self._change_columns = choice_count + np.arange(len(free))

        size = sizing.size[free]
        sensitivities, redundancy = self._compute_sensitivities(size)
        step = groups.sizes[free[self._choice_group], self._choice_option] - size[self._choice_group]
        # For a single member, this equivalent change gives the exact response (Sherman and Morrison).
        change = step / (1 + (redundancy / size)[self._choice_group] * step)
        factor = 1.2 ** min(radius, 20) if move_limit is None else move_limit
        change_bounds = (
            np.clip(size * factor ** np.array([[-1.0], [1.0]]), groups.min_size[free], groups.max_size[free])
            - size
        )
        change_bounds[:, self._is_discrete] = 0
        np.minimum.at(change_bounds[0], self._choice_group, change)
        np.maximum.at(change_bounds[1], self._choice_group, change)
        binary_bounds = np.repeat([[0.0], [1.0]], choice_count, axis=1)
        bounds = np.hstack([binary_bounds, change_bounds, problem.box[:, problem.user_columns]])

        self._base, self._expansion = self._linearise(sensitivities, step)
        rows = Rows.stack(
            [
                self._create_problem_rows(),
                *self._create_handler_rows(step),
                *self._create_capacity_rows(),
                *self._create_choice_rows(change),
            ]
        )
        rows.matrix.data[np.abs(rows.matrix.data) < 1e-9] = 0
        rows = Rows(rows.matrix, rows.lower - 1e-9, rows.upper + 1e-9)
        lower, upper = relax_large_bounds(bounds)
        self.program = LinearProgram(
            problem.cost @ self._expansion, lower, upper, rows[can_be_violated(rows, bounds)]
        )
        self.integer: Mask = np.r_[
            np.ones(choice_count, bool), np.zeros(len(free), bool), problem.integer[problem.user_columns]
        ]

    def decode(self, solution: Floats) -> tuple[Sizing, Floats]:
        """Return the sizing of a MILP solution, and the predicted value of every column of the problem."""
        size, option = self._sizing.size.copy(), self._sizing.option.copy()
        size[self._free] += solution[self._change_columns]
        is_selected = solution[: len(self._choice_group)] > 0.5
        group = self._free[self._choice_group[is_selected]]
        option[group] = self._choice_option[is_selected]
        size[group] = self._groups.sizes[group, option[group]]
        values = self._base + self._expansion @ solution
        return replace(self._sizing, size=size, option=option), np.where(
            self._problem.integer, np.rint(values), values
        )

    def _find_neighbouring_sections(self, radius: float) -> tuple[Indices, ...]:
        """Return the choices within `radius`, except sections that are far too weak for the forces."""
        utilisation = self._groups.compute_group_maxima(
            compute_section_utilisation(self._point[self._problem.force], self._groups.force_limits)
        )[self._free]
        is_current = np.arange(utilisation.shape[1]) == self._sizing.option[self._free, None]
        is_plausible = (utilisation < 1.6) & (self._groups.option_cost[self._free] < inf)
        is_candidate = (is_plausible | is_current) & self._is_discrete[:, None]
        rank = is_candidate.cumsum(axis=1)
        return np.nonzero(is_candidate & (np.abs(rank - rank[is_current][:, None]) <= radius))

    def _compute_sensitivities(self, size: Floats) -> tuple[Floats, Floats]:
        """Return the response's derivatives, of shape (column, free group), and each group's redundancy.

        The redundancy is 0 for a statically determinate group, and 1 if its size does not affect its stress.
        """
        layout = self._layout
        problem = self._problem
        area = self._point[problem.area, None]
        equilibrium = problem.equilibrium[layout.dofs]
        is_slack = np.zeros(problem.stress.shape, bool)
        is_slack[problem.is_tension_only] = self._point[problem.slack] > 0
        layout.charge_factorisation()  # The solves below take about as long.
        is_coupled = len(size) <= MAX_COUPLED_GROUPS
        derivatives = np.zeros((problem.size, len(size)))
        energy = np.full((2, len(size)), 1e-30)  # the part that a size change releases, and the total
        for case, weight in enumerate(problem.self_weight):
            stress = self._point[problem.stress[:, case]]
            dforce = self._areas * stress[:, None]  # at constant stress
            pseudo_loads = (weight[layout.dofs] @ self._areas - equilibrium @ dforce).toarray()
            ddisplacement = derivatives[problem.displacement[layout.dofs, case]] = layout.solve_tangent(
                pseudo_loads, np.full(len(size), case)
            )
            derivatives[problem.support_motions.column[:, case]] = (
                layout.support_motion_matrix @ ddisplacement
            )
            delongation = equilibrium.T @ ddisplacement
            dslack = -delongation * is_slack[:, case, None]
            derivatives[problem.slack[:, case]] = dslack[problem.is_tension_only]
            dstress = derivatives[problem.stress[:, case]] = problem.stiffness[:, None] * (
                delongation + dslack
            )
            if is_coupled:
                derivatives[problem.force[:, case]] = area * dstress + dforce.toarray()
            elongation = dforce.toarray() / problem.stiffness[:, None]
            energy += -(elongation * dstress).sum(axis=0) * size, stress @ elongation
        derivatives[np.abs(derivatives) * size < 1e-7] = 0
        return derivatives, np.clip(energy[0] / energy[1], 0, 1) if is_coupled else np.ones(len(size))

    def _linearise(self, sensitivities: Floats, step: Floats) -> tuple[Floats, sparse.csr_array]:
        """Return `_base` and `_expansion`. `step` is the size change of each choice."""
        problem = self._problem
        member, choice = self._areas[:, self._choice_group].nonzero()
        entry = self._groups.entry[member, self._choice_option[choice]]
        section_columns = problem.catalogue.column[entry[entry >= 0]]
        values = np.r_[self._groups.ratio[member] * step[choice], np.ones(len(section_columns))]
        indices = np.r_[problem.area[member], section_columns], np.r_[choice, choice[entry >= 0]]
        sensitivities[problem.area] = self._areas.toarray() * ~self._is_discrete
        blocks = [
            sparse.csr_array((values, indices), (problem.size, len(step))),
            sparse.csr_array(sensitivities),
            sparse.eye_array(problem.size, format="csc")[:, np.flatnonzero(problem.user_columns)],
        ]
        base = np.where(problem.create_mask(section_columns) | problem.user_columns, 0.0, self._point)
        return base, sparse.hstack(blocks, format="csr")

    def _create_problem_rows(self) -> Rows:
        """Return the problem's rows, and its bounds on forces, stresses and displacements, in terms of w."""
        problem = self._problem
        is_response = problem.elastic_columns | problem.create_mask(problem.force)
        # A tension-only member may become slack or taut, so the signs that its law implies are no limits.
        box = problem.box.copy()
        signed = np.r_[
            problem.slack, problem.stress[problem.is_tension_only], problem.force[problem.is_tension_only]
        ]
        box[0, signed] = np.where(box[0, signed] > 0, box[0, signed], -inf)
        bounded = np.flatnonzero(np.isfinite(box).any(axis=0) & is_response)
        identity = sparse.eye_array(problem.size, format="csr")
        rows = Rows.stack([problem.rows, Rows(identity[bounded], *box[:, bounded])])
        activity = rows.matrix @ self._base
        return Rows(rows.matrix @ self._expansion, rows.lower - activity, rows.upper - activity)

    def _create_capacity_rows(self) -> Iterator[Rows]:
        """Yield ±N ≤ the current capacity plus the change that the selected section makes, by case."""
        groups = self._groups
        problem = self._problem
        members = self._layout.members
        area = self._point[problem.area[members]]
        is_discrete = groups.has_catalogue[groups.of_member[members]]
        option = self._sizing.option[groups.of_member[members]]
        member, choice = self._areas[members][:, self._choice_group].nonzero()
        # These limits include Euler buckling at the current area.
        stress_limits = exclude_zero(problem.capacity.compute_stress_range(area, members))
        for (side, sign), (case, force) in product([(1, 1), (0, -1)], enumerate(problem.force[members].T)):
            stress = np.where(is_discrete, 0, sign * stress_limits[side, :, case]).clip(max=MAX_MAGNITUDE)
            max_capacity = 1e3 * (1 + np.abs(self._base[force]).max(initial=0))
            capacity = (sign * groups.force_limits[side, case, members]).clip(max=max_capacity)
            current = np.where(is_discrete, capacity[np.arange(len(members)), option], stress * area)
            increase = capacity[member, self._choice_option[choice]] - current[member]
            matrix = sign * self._expansion[force] - self._expansion[problem.area[members]] * stress[:, None]
            matrix -= sparse.csr_array((increase, (member, choice)), matrix.shape)
            upper = np.where(
                problem.is_tension_only[members] & (sign < 0), inf, current - sign * self._base[force]
            )
            yield Rows(sparse.csr_array(matrix), np.full(len(members), -inf), upper)

    def _create_handler_rows(self, step: Floats) -> Iterator[Rows]:
        """Yield the handlers' limits, conservatively: linear in 1/A for a negative gradient, else in A."""
        if not self._problem.has_sizing_limits:
            return
        layout = self._layout
        response = layout.analyse(self._sizing.size[layout.group_indices])
        utilisation, gradient = layout.compute_handler_sensitivities(response)
        gradient = gradient[:, np.searchsorted(layout.group_indices, self._free)]
        slope = gradient[:, self._choice_group]
        size = self._sizing.size[self._free[self._choice_group]]
        matrix = np.zeros((len(utilisation), self._expansion.shape[1]))
        matrix[:, : len(step)] = slope * step * np.where(slope < 0, size / (size + step), 1)
        matrix[:, self._change_columns] = gradient * ~self._is_discrete
        yield Rows(sparse.csr_array(matrix), np.full(len(matrix), -inf), 1 - utilisation)

    def _create_choice_rows(self, change: Floats) -> Iterator[Rows]:
        """Yield the rows that select one section for each discrete group, and that define its size change."""
        indices = self._choice_group, np.arange(len(change))
        shape = len(self._free), self._expansion.shape[1]
        ones = np.ones(len(self._free))
        yield Rows(sparse.csr_array((np.ones(len(change)), indices), shape), ones, ones)[self._is_discrete]
        definition = sparse.csr_array((change, indices), shape) - sparse.eye_array(*shape, k=len(change))
        yield Rows(sparse.csr_array(definition), 0 * ones, 0 * ones)[self._is_discrete]
