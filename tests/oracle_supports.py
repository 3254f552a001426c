"""Analysis and enumeration with springs, inclined rollers, imposed deformations and tension-only members.

It shares only the dataclasses with the package, and uses other methods. Every nodal displacement is an
unknown, each support is a constraint with a Lagrange multiplier, and every set of slack members is tried.
It checks neither `max_sections`, `second_order` nor the limits on eigenvalues.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from math import inf

import numpy as np
from scipy import linalg, optimize

from tests import oracle
from tests import oracle_steel as steel

GRID_SIZE = 7  # The number of values at which a continuous area is sampled.
_REFINEMENT_COUNT = 6
_ROUNDING = 1e-9  # relative


@dataclass(frozen=True, eq=False)
class Design:
    """An analysed design. Its properties have the names and the indices of the model's variables."""

    layout: "Layout"
    area: np.ndarray  # (member of the layout,)
    options: list  # by member of the layout: its catalogue entry, or None if its area is continuous
    displacements: np.ndarray  # (node × axis, case)

    @cached_property
    def weight(self):
        return float(self.layout.fixed_cost + self.layout.cost @ self.area)

    @cached_property
    def areas(self):
        return dict(zip(self.layout.ids, self.area.tolist(), strict=True))

    @cached_property
    def sections(self):
        return {i: option and option.id for i, option in zip(self.layout.ids, self.options, strict=True)}

    @cached_property
    def A(self):
        return {member.id: self.areas.get(member.id, 0.0) for member in self.layout.truss.members}

    @cached_property
    def y(self):
        return {i: int(i in self.areas) for i in self.A}

    @cached_property
    def z(self):
        return {
            (i, j): int(section.area == self.A[i] and section.id == self.sections.get(i))
            for i, catalogue in zip(self.A, self.layout.truss.catalogues, strict=True)
            for j, section in enumerate(catalogue)
        }

    @cached_property
    def sigma(self):
        ground_structure = _create_ground_structure(self.layout.truss)
        return self._index_by_case(self.A, ground_structure.compute_stresses(self.displacements))

    @cached_property
    def slack(self):
        """The length by which each tension-only member is too long to be taut."""
        ground_structure = _create_ground_structure(self.layout.truss)
        shortening = np.maximum(-ground_structure.compute_elongations(self.displacements), 0)
        return self._index_by_case(self.A, shortening * ground_structure.is_tension_only[:, None])

    @cached_property
    def N(self):
        return {(i, k): self.A[i] * stress for (i, k), stress in self.sigma.items()}

    @cached_property
    def U(self):
        truss = self.layout.truss
        axes = [(node.id, axis) for node in truss.nodes for axis in "xyz"[: len(node.at)]]
        return {(*axis, k): u for (axis, k), u in self._index_by_case(axes, self.displacements).items()}

    def _index_by_case(self, keys, values):
        truss = self.layout.truss
        case_ids = [case.id for case in truss.combinations or truss.load_cases]
        return dict(zip(product(keys, case_ids), values.ravel().tolist(), strict=True))


def list_designs(truss):
    """Return every feasible design, lightest first. A continuous area is only sampled."""
    designs = []
    for members in oracle.iterate_layouts(truss):
        layout = Layout(truss, members)
        if not (truss.require_stable and layout.is_mechanism):
            designs += layout.list_designs(*layout.compute_group_bounds())
    return sorted(designs, key=lambda design: design.weight)


def find_violations(truss, areas, tolerance, sections=None):
    """Return the names of the limits that a design violates. `sections` maps member ids to section ids."""
    members = [member for member in truss.members if member.id in areas]
    layout = Layout(truss, members)
    conflicts, linked_members = oracle.find_conflicts(truss, members), steel.find_tied_members(truss)
    violations = list(oracle.find_rule_violations(truss, members, conflicts, linked_members))
    if truss.require_stable and layout.is_mechanism:
        violations.append("stability")
    area = np.array([areas[member.id] for member in members])
    if any(np.ptp(area[group]) > tolerance * area.max() for group in layout.groups):
        violations.append("group area")
    options = []
    for member, value in zip(members, area, strict=True):
        catalogue, section_id = steel.list_options(truss, member), (sections or {}).get(member.id)
        matches = (s for s in catalogue if s.id == section_id and np.isclose(s.area, value, tolerance, 0))
        options.append(next(matches, None))
        if member.areas or member.sections:
            violations += ["catalogue"] * (options[-1] is None)
        elif not member.min_area * (1 - tolerance) <= value <= member.max_area * (1 + tolerance):
            violations.append("area")
    if not layout.select_feasible(area[None], [options], tolerance):
        violations.append("equilibrium, stress or displacement")
    return violations


def refine_areas(design):
    """Return the lightest design on ever finer grids around the continuous areas of `design`."""
    layout = design.layout
    min_area, max_area = layout.compute_group_bounds()
    ratio = (max_area / min_area) ** (1 / (GRID_SIZE - 1))
    for _ in range(_REFINEMENT_COUNT):
        area = design.area[[group[0] for group in layout.groups]]
        bounds = np.maximum(area / ratio, min_area), np.minimum(area * ratio, max_area)
        design = min([design, *layout.list_designs(*bounds)], key=lambda design: design.weight)
        ratio **= 0.4
    return design


@lru_cache(maxsize=8)
def _create_ground_structure(truss):
    return Layout(truss, truss.members)


class Layout:
    """A subset of the members. Array axes are ordered (design, node × axis, member, case)."""

    def __init__(self, truss, members):
        def get_member_values(name):
            return np.array([getattr(member, name) or 0.0 for member in members], float)

        def get_node_values(name, default):
            rows = (getattr(node, name) or [None] * dimension for node in truss.nodes)
            return np.array([value or default for row in rows for value in row])

        self.truss = truss
        self.members = members
        self.ids = [member.id for member in members]
        coordinates = np.array([node.at for node in truss.nodes], float)
        dimension = coordinates.shape[1]
        sign = np.array([[(n.id == m.ends[1]) - (n.id == m.ends[0]) for m in members] for n in truss.nodes])
        spans = coordinates.T @ sign
        length = np.linalg.norm(spans, axis=0)
        self.cosines = (sign[:, None] * spans / length).reshape(-1, len(members))
        self.is_connected = sign.any(axis=1).repeat(dimension)
        self.springs = get_node_values("spring", 0.0)
        self.max_displacement = get_node_values("max_displacement", inf)
        self.supports = linalg.block_diag(*(_list_restrained_directions(node) for node in truss.nodes))

        self.cost = get_member_values("density") * length
        connected_nodes = [node for node, row in zip(truss.nodes, sign, strict=True) if row.any()]
        self.fixed_cost = sum(part.cost for part in (*members, *connected_nodes))
        self.stiffness = get_member_values("youngs_modulus") / length
        self.is_tension_only = get_member_values("tension_only") > 0
        factor = get_member_values("resistance_factor")
        self.tension = factor * get_member_values("max_tension")
        self.compression = factor * get_member_values("max_compression")
        buckling_length = get_member_values("max_effective_length") * length
        euler = factor * get_member_values("buckling_factor") * self.stiffness * length / buckling_length**2
        self.euler = np.where(euler > 0, euler, inf)
        linked_members = steel.find_tied_members(truss)
        keys = [linked_members[i] for i in self.ids]
        self.groups = [[n for n, key in enumerate(keys) if key == group] for group in dict.fromkeys(keys)]

        cases = steel.combine_cases(truss)
        self.loads = np.array([np.concatenate([*case.forces.values()]) for case in cases]).T
        self.settlements = np.array([np.concatenate([*case.settlements.values()]) for case in cases]).T
        self.initial_elongations = length[:, None] * [[case.strains[i] for case in cases] for i in self.ids]
        gravity = np.array([case.gravity for case in cases]).T
        self.weight_per_area = np.einsum("rm,ak->ramk", abs(sign) * self.cost / 2, gravity).reshape(
            *self.cosines.shape, -1
        )
        self.is_strength_case = np.array(["strength" in case.checks for case in cases])
        self.is_deflection_case = np.array(["deflection" in case.checks for case in cases])
        self.modes = self._compute_modes(self.cosines.T)  # They include the motions of absent nodes.

    @property
    def is_mechanism(self):
        return np.abs(self.modes[self.is_connected]).max(initial=0) > _ROUNDING

    def _compute_modes(self, constraints):
        """Return the motions u with `constraints`·u = 0 that no support or spring resists."""
        rows = np.vstack([constraints, self.supports, np.diag(self.springs > 0)])
        return linalg.null_space(rows, _ROUNDING)

    def compute_elongations(self, displacements):
        """Return the elongations less the initial elongations."""
        return self.cosines.T @ displacements - self.initial_elongations

    def compute_stresses(self, displacements):
        stress = self.stiffness[:, None] * self.compute_elongations(displacements)
        return np.where(self.is_tension_only[:, None], np.maximum(stress, 0), stress)

    def compute_displacements(self, area, tolerance=_ROUNDING):
        """Return the displacements of each design, which are NaN in a case that it does not carry.

        They are orthogonal to the mechanism modes. Where slack members leave a choice, they have the least
        Σ k·slack², which is the limit of a vanishing stiffness in compression.
        """
        loads = self.loads + np.einsum("amk,nm->nak", self.weight_per_area, area)
        max_residual = tolerance * np.abs(loads).max(axis=(1, 2))[:, None]
        # A spring positions an absent node, but carries no load there.
        absent_motions = linalg.null_space(np.vstack([self.supports, np.diag(self.is_connected)]), _ROUNDING)
        stiffness = self.stiffness * area
        best = np.full(loads.shape, np.nan)
        min_energy = np.full((len(area), loads.shape[2]), inf)
        for selection in product(*((False, True)[: 1 + flag] for flag in self.is_tension_only.tolist())):
            is_slack = np.array(selection)
            slack_modes = self._compute_modes(np.vstack([self.cosines.T[~is_slack], self.modes.T]))
            modes = np.hstack([self.modes, slack_modes])
            residuals = np.hstack([modes, absent_motions]).T @ loads
            is_valid = np.abs(residuals).max(axis=1, initial=0) <= max_residual
            if not is_valid.any():
                continue
            displacements = self._solve_linear(stiffness * ~is_slack, loads, modes)
            slopes = self.cosines.T @ slack_modes
            weighted_slopes = slopes.T * (stiffness * is_slack)[:, None, :]
            displacements -= slack_modes @ np.linalg.solve(
                weighted_slopes @ slopes, weighted_slopes @ self.compute_elongations(displacements)
            )
            elongations = self.compute_elongations(displacements)
            sign_error = np.where(is_slack[:, None], elongations, -elongations)[:, self.is_tension_only]
            scale = np.abs(displacements).max(axis=1) + np.abs(self.initial_elongations).max(axis=0)
            is_valid &= sign_error.max(axis=1, initial=0) <= _ROUNDING * scale
            energy = np.einsum("nm,nmk->nk", stiffness * is_slack, elongations**2)
            is_better = is_valid & (energy < min_energy)
            min_energy = np.where(is_better, energy, min_energy)
            best = np.where(is_better[:, None], displacements, best)
        return best

    def _solve_linear(self, stiffness, loads, modes):
        """Solve [K Cᵀ; C 0]·[u; λ] = [f; d], where C has a row for each support and each of `modes`."""
        constraints = np.vstack([self.supports, modes.T])
        imposed = np.vstack([self.supports @ self.settlements, np.zeros((modes.shape[1], loads.shape[2]))])
        size = len(self.cosines)
        matrix = np.zeros((len(stiffness), size + len(constraints), size + len(constraints)))
        weighted_cosines = self.cosines * stiffness[:, None, :]
        matrix[:, :size, :size] = weighted_cosines @ self.cosines.T + np.diag(self.springs)
        matrix[:, size:, :size] = constraints
        matrix[:, :size, size:] = constraints.T
        forces = loads + weighted_cosines @ self.initial_elongations
        right_side = np.concatenate([forces, np.tile(imposed, (len(stiffness), 1, 1))], axis=1)
        return np.linalg.solve(matrix, right_side)[:, :size]

    def select_feasible(self, area, options, tolerance):
        """Return the feasible designs among the rows of `area`, whose catalogue entries are `options`."""
        displacements = self.compute_displacements(area, tolerance)
        stress = self.compute_stresses(displacements) * self.is_strength_case
        compression = [
            [
                option.compression if option else limit
                for option, limit in zip(row, self.compression, strict=True)
            ]
            for row in options
        ]
        compression = np.minimum(compression, self.euler * area)
        excess = np.maximum(stress - self.tension[:, None], -stress - compression[:, :, None])
        is_feasible = (excess <= tolerance * self.tension[:, None]).all(axis=(1, 2))
        limit = self.max_displacement * (1 + tolerance)
        is_violated = (np.abs(displacements) > limit[:, None]) & self.is_deflection_case
        is_determined = np.abs(self.modes).max(axis=1, initial=0) < _ROUNDING
        is_feasible &= ~is_violated[:, is_determined].any(axis=(1, 2))
        for n, case in np.argwhere(is_violated.any(axis=1)):
            is_feasible[n] = is_feasible[n] and self._move_within_limits(displacements[n, :, case], limit)
        return [Design(self, area[n], options[n], displacements[n]) for n in np.flatnonzero(is_feasible)]

    def _move_within_limits(self, displacements, limit):
        """Add mechanism modes to one case's `displacements` to satisfy `limit`. Return whether any do."""
        scale = np.abs(displacements).max()
        constraints = optimize.LinearConstraint(
            self.modes, *(np.array([-limit, limit]) - displacements) / scale
        )
        solution = optimize.milp(np.zeros(self.modes.shape[1]), bounds=(-inf, inf), constraints=constraints)
        if solution.success:
            displacements += scale * self.modes @ solution.x
        return solution.success

    def compute_group_bounds(self):
        """Return the least and the greatest area of each group, which matter only if it is continuous."""
        groups = [[self.members[n] for n in group] for group in self.groups]
        lower = [max(oracle.MIN_POSITIVE_AREA, *(member.min_area for member in group)) for group in groups]
        return np.array([lower, [min(member.max_area or inf for member in group) for group in groups]])

    def list_designs(self, min_area, max_area):
        """Return the feasible designs, with each continuous group on a grid from `min_area` to `max_area`."""
        choices = []  # by group: each (area, catalogue entries of its members)
        for group, lower, upper in zip(self.groups, min_area, max_area, strict=True):
            catalogues = [steel.list_options(self.truss, self.members[n]) for n in group]
            if any(catalogues):
                choices.append([(shared[0].area, shared) for shared in steel.list_shared_options(catalogues)])
            else:
                choices.append(
                    [(area, (None,) * len(group)) for area in np.geomspace(lower, upper, GRID_SIZE)]
                )
        positions = sorted((n, g, p) for g, group in enumerate(self.groups) for p, n in enumerate(group))
        selections = list(product(*choices))
        area = np.array([[selection[g][0] for _, g, _ in positions] for selection in selections])
        options = [[selection[g][1][p] for _, g, p in positions] for selection in selections]
        return self.select_feasible(area, options, oracle.STRICT) if selections else []


@lru_cache(maxsize=64)
def _list_restrained_directions(node):
    """Return an orthonormal basis of the directions in which `node` is restrained, one in each row."""
    dimension = len(node.at)
    directions = [np.eye(dimension)["xyz".index(axis)] for axis in node.fixed]
    return linalg.orth(np.array([*directions, node.fixed_along or np.zeros(dimension)], float).T).T
