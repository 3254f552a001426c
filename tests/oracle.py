"""The lightest design by enumeration of layouts. It shares no code with the solver but the dataclasses.

Sizing is exact for a catalogue, and wherever the plastic design is also elastic. Otherwise it is the best of
several local solves. So the oracle may miss a design, but every one that it returns has been checked.
"""

from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations, compress, product
from math import inf

import numpy as np
from scipy import optimize

from tests import oracle_second_order as second_order
from tests import oracle_steel as steel

STRICT = 1e-7  # relative feasibility tolerance of enumerated designs
# Replaces a minimum area of zero, so that every member of an enumerated design has positive stiffness.
MIN_POSITIVE_AREA = 1e-5
START_COUNT = 4


@dataclass(frozen=True)
class Enumeration:
    """The best design, if any. `plastic` is the optimal weight without compatibility."""

    weight: float
    areas: dict | None
    plastic: float
    sections: dict | None = None


def find_lightest(truss):
    bounded_layouts = []
    for members in iterate_layouts(truss):
        layout = Layout(truss, members)
        if (
            not (_is_stability_required(truss) and layout.is_mechanism)
            and (plastic := layout.compute_plastic_areas()) is not None
        ):
            bounded_layouts.append((layout.fixed_cost + layout.cost @ plastic, layout, plastic))
    bounded_layouts.sort(key=lambda entry: entry[0])

    best, best_areas, best_sections = inf, None, None
    for bound, layout, plastic in bounded_layouts:
        if bound >= best:
            break
        if layout.options[0]:
            candidates = layout.iterate_catalogue_designs(best - layout.fixed_cost)
        else:
            candidates = ((area, {}) for area in layout.iterate_local_optima(plastic))
        for area, sections in candidates:
            areas = {member.id: float(value) for member, value in zip(layout.members, area, strict=True)}
            objective = float(layout.fixed_cost + layout.cost @ area)
            if objective < best and not find_violations(truss, areas, STRICT, sections):
                best, best_areas, best_sections = objective, areas, sections
            if best <= bound * (1 + STRICT):
                break
    return Enumeration(
        best, best_areas, float(bounded_layouts[0][0]) if bounded_layouts else inf, best_sections
    )


def compute_objective(truss, areas):
    """Return the weight plus the fixed costs of members and nodes."""
    layout = Layout.from_areas(truss, areas)
    return float(layout.fixed_cost + layout.cost @ [areas[member.id] for member in layout.members])


def find_violations(truss, areas, tolerance, sections=None):
    """Return the names of the limits that a design violates. `sections` maps member ids to section ids."""
    layout = Layout.from_areas(truss, areas)
    area = np.array([areas[member.id] for member in layout.members])
    violations = list(
        find_rule_violations(
            truss, layout.members, find_conflicts(truss, layout.members), steel.find_tied_members(truss)
        )
    )
    if (area < layout.min_area * (1 - tolerance)).any() or (area > layout.max_area * (1 + tolerance)).any():
        violations.append("area")
    if any(np.ptp(area[column > 0]) > tolerance * area.max() for column in layout.groups.T):
        violations.append("group area")
    if _is_stability_required(truss) and layout.is_mechanism:
        violations.append("stability")
    compression = layout.compression.copy()
    selection = {}
    for i, (member, options) in enumerate(zip(layout.members, layout.options, strict=True)):
        name = (sections or {}).get(member.id)
        matches = [s for s in options if s.id == name and np.isclose(s.area, area[i], tolerance, 0)]
        if matches:
            selection[i], compression[i] = matches[0], matches[0].compression
        elif member.areas or member.sections:
            violations.append("catalogue")
    if any(len({selection[i].id for i in selection if column[i]} - {None}) > 1 for column in layout.groups.T):
        violations.append("group section")
    if len({section.kind for section in selection.values()}) > (truss.max_sections or inf):
        violations.append("max_sections")
    violations += layout.find_elastic_violations(area, tolerance, compression)
    if violations or not second_order.is_required(truss):
        return violations
    return [] if second_order.is_satisfied(truss, layout, area, compression, tolerance) else ["second_order"]


def _is_stability_required(truss):
    return truss.require_stable or second_order.is_required(truss)


def iterate_layouts(truss):
    conflicts = find_conflicts(truss, truss.members)
    linked_members = steel.find_tied_members(truss)
    excluded_ids = {m.id for m in truss.members if m.sections and not steel.list_options(truss, m)}
    for selection in product((False, True), repeat=len(truss.members)):
        members = list(compress(truss.members, selection))
        allowed = members and excluded_ids.isdisjoint(member.id for member in members)
        if allowed and not any(find_rule_violations(truss, members, conflicts, linked_members)):
            yield members


def find_conflicts(truss, members):
    return find_crossings(truss, members) + steel.find_sharp_pairs(truss, members)


def find_rule_violations(truss, members, conflicts, linked_members):
    ids, groups = {member.id for member in members}, {linked_members[member.id] for member in members}
    if any(m.id not in ids and (m.required or linked_members[m.id] in groups) for m in truss.members):
        yield "missing member"
    if any(pair <= ids for pair in conflicts):
        yield "crossing or angle"
    for node in truss.nodes:
        degree = sum(node.id in member.ends for member in members)
        if degree and not node.min_degree <= degree <= (inf if node.max_degree is None else node.max_degree):
            yield "degree"


def find_crossings(truss, members):
    """Return the id pairs of crossing members, computed in exact arithmetic."""
    if truss.allow_crossing:
        return []
    coordinates = {node.id: np.array([Fraction(x) for x in node.at]) for node in truss.nodes}
    return [
        {first_member.id, second_member.id}
        for first_member, second_member in combinations(members, 2)
        if _has_intersection(
            *(coordinates[end] for end in first_member.ends + second_member.ends),
            adjacent=bool({*first_member.ends} & {*second_member.ends}),
        )
    ]


def _has_intersection(a, b, c, d, adjacent):
    u, v, w = b - a, d - c, c - a
    determinant = (u @ u) * (v @ v) - (u @ v) ** 2
    if determinant == 0:
        if (u @ u) * (w @ w) != (u @ w) ** 2:
            return False
        low, high = sorted([w @ u, (d - a) @ u])
        return min(high, u @ u) > max(low, 0)
    s = ((w @ u) * (v @ v) - (w @ v) * (u @ v)) / determinant
    t = ((w @ u) * (u @ v) - (w @ v) * (u @ u)) / determinant
    return not adjacent and 0 <= s <= 1 and 0 <= t <= 1 and (s * u == w + t * v).all()


class Layout:
    """A subset of the members. Array axes are ordered (dof, member, case), over the dofs of all nodes."""

    def __init__(self, truss, members):
        def get_member_values(name):
            return np.array([getattr(member, name) or 0.0 for member in members], float)

        self.members = members
        coordinates = {node.id: np.array(node.at, float) for node in truss.nodes}
        dofs = [(n, a) for n in truss.nodes for a in range(len(n.at)) if "xyz"[a] not in n.fixed]
        spans = np.array([coordinates[member.ends[1]] - coordinates[member.ends[0]] for member in members])
        length = np.linalg.norm(spans, axis=1)
        sign = np.array([[(n.id == m.ends[1]) - (n.id == m.ends[0]) for m in members] for n, _ in dofs])
        self.cosines = sign * spans.T[[a for _, a in dofs]] / length
        self.is_connected = sign.any(axis=1)
        self.cost = get_member_values("density") * length
        self.stiffness = get_member_values("youngs_modulus") / length
        connected_nodes = [node for node in truss.nodes if any(node.id in member.ends for member in members)]
        self.fixed_cost = sum(part.cost for part in (*members, *connected_nodes))
        factor, length_factor = (
            get_member_values("resistance_factor"),
            get_member_values("max_effective_length"),
        )
        self.tension, self.compression = (
            factor * get_member_values("max_tension"),
            factor * get_member_values("max_compression"),
        )
        self.euler = (
            factor * get_member_values("buckling_factor") * self.stiffness / length / length_factor**2
        )
        self.options = [steel.list_options(truss, m) for m in members]
        self.max_sections = truss.max_sections or inf
        sizes = [
            [s.area for s in options] or [m.min_area, m.max_area or 0]
            for m, options in zip(members, self.options, strict=True)
        ]
        self.min_area, self.max_area = np.array([(min(size), max(size)) for size in sizes]).T
        self.max_displacement = np.array(
            [(n.max_displacement and n.max_displacement[a]) or inf for n, a in dofs]
        )
        cases = steel.combine_cases(truss)
        self.loads = np.array([[case.forces[n.id][a] for case in cases] for n, a in dofs], float)
        gravity = np.array([[case.gravity[a] for case in cases] for _, a in dofs])
        self.is_strength_case, self.is_deflection_case = (
            np.array([c in case.checks for case in cases]) for c in ("strength", "deflection")
        )
        self.weight_per_area = (abs(sign) * self.cost / 2)[:, :, None] * gravity[:, None, :]
        linked_members = steel.find_tied_members(truss)
        keys = [linked_members[member.id] for member in members]
        self.groups = np.array([[key == group for group in dict.fromkeys(keys)] for key in keys], float)
        self.range_basis, self.modes = _compute_bases(self.cosines)

    @classmethod
    def from_areas(cls, truss, areas):
        return cls(truss, [member for member in truss.members if member.id in areas])

    @property
    def is_mechanism(self):
        return self.range_basis.shape[1] < self.is_connected.sum()

    @property
    def is_determinate(self):
        return self.range_basis.shape[1] == len(self.members)

    def compute_loads(self, area):
        return self.loads + np.einsum("amk,...m->...ak", self.weight_per_area, area)

    def compute_displacements(self, area, range_basis=None):
        """Return the displacements orthogonal to all mechanism modes. `area` may be a batch of designs."""
        range_basis = self.range_basis if range_basis is None else range_basis
        reduced = range_basis.T @ self.cosines
        matrix = (reduced * (self.stiffness * area)[..., None, :]) @ reduced.T
        return range_basis @ np.linalg.solve(matrix, range_basis.T @ self.compute_loads(area))

    def compute_stresses(self, displacements):
        return self.stiffness[:, None] * (self.cosines.T @ displacements)

    def compute_margins(self, area, displacements, compression=None, case=slice(None)):
        """Return margins of shape (limit, case), negative if violated and affine in `displacements`."""
        stress = self.compute_stresses(displacements)
        is_limited = np.isfinite(self.max_displacement)
        buckling = np.where(self.euler * area > 0, self.euler * area, inf)
        displacement_ratio = (
            displacements[..., is_limited, :]
            / self.max_displacement[is_limited, None]
            * self.is_deflection_case[case]
        )
        tension_ratio = stress / self.tension[:, None]
        compression_limit = (self.compression if compression is None else compression)[..., None]
        compression_ratio = np.where(
            compression_limit > 0,
            -stress / np.where(compression_limit > 0, compression_limit, 1),
            1 - tension_ratio,
        )
        ratios = [
            ratio * self.is_strength_case[case]
            for ratio in (tension_ratio, compression_ratio, -stress / buckling[..., None])
        ]
        return 1 - np.concatenate([*ratios, displacement_ratio, -displacement_ratio], axis=-2)

    def find_elastic_violations(self, area, tolerance, compression):
        range_basis, modes = _compute_bases(self.cosines * (area > 0))
        if np.abs(modes.T @ self.compute_loads(area)).max(initial=0) > tolerance * np.abs(self.loads).max():
            return ["equilibrium"]
        displacements = self.compute_displacements(area, range_basis)
        for k, margin in enumerate(self.compute_margins(area, displacements, compression).T):
            if margin.min() < -tolerance:
                # A mechanism is feasible if some amplitudes of its modes satisfy the limits.
                slopes = (
                    self.compute_margins(area, displacements[:, [k]] + modes, compression, k)
                    - margin[:, None]
                )
                if not modes.size or not _is_feasible(slopes, -margin - tolerance):
                    return ["stress, buckling or displacement"]
        return []

    def compute_group_bounds(self):
        lower, upper = np.maximum(self.min_area, MIN_POSITIVE_AREA), self.max_area
        return np.array([(lower[column > 0].max(), upper[column > 0].min()) for column in self.groups.T])

    def compute_plastic_areas(self):
        """Return the lightest areas that satisfy equilibrium and the stress limits, or None."""
        reachable = np.hstack([self.cosines, *self.weight_per_area.transpose(2, 0, 1)])
        if np.abs(_compute_bases(reachable)[1].T @ self.loads).max(initial=0) > 1e-9:
            return None
        lower, upper = self.compute_group_bounds().T
        if (lower > upper).any():
            return None
        if self.is_determinate and not self.weight_per_area.any():
            force = np.linalg.lstsq(self.cosines, self.loads, rcond=None)[0].T[self.is_strength_case]
            compression_ratio = np.where(force < -1e-9, -force / np.maximum(self.compression, 1e-100), 0)
            required_area = np.maximum(force / self.tension, compression_ratio).max(axis=0, initial=0)
            area = np.maximum(lower, (required_area[:, None] * self.groups).max(axis=0))
            return self.groups @ area if (area <= upper).all() else None

        cases = self.loads.shape[1]
        loads = self.loads.T.ravel()
        forces = np.eye(len(self.members) * cases)
        self_weight = np.vstack(self.weight_per_area.transpose(2, 0, 1)) @ self.groups
        equilibrium = np.hstack([-self_weight, np.kron(np.eye(cases), self.cosines)])
        strength = [
            np.hstack([np.tile(limit[:, None] * self.groups, (cases, 1)), sign * forces])
            for limit, sign in ((self.tension, -1), (self.compression, 1))
        ]
        unlimited, zeros = np.full(len(forces), inf), np.zeros(len(forces))
        min_margin = np.where(np.repeat(self.is_strength_case, len(self.members)), 0, -inf)
        solution = optimize.milp(  # With no integers. It has less overhead than linprog.
            np.r_[self.cost @ self.groups, zeros],
            bounds=(np.r_[lower, -unlimited], np.r_[upper, unlimited]),
            constraints=optimize.LinearConstraint(
                np.vstack([equilibrium, *strength]),
                np.r_[loads, min_margin, min_margin],
                np.r_[loads, unlimited, unlimited],
            ),
        )
        return self.groups @ solution.x[: len(lower)] if solution.success else None

    def iterate_catalogue_designs(self, max_weight):
        """Yield (areas, sections) below `max_weight` that pass a linear analysis, lightest first."""
        shared = [
            steel.list_shared_options([self.options[i] for i in np.flatnonzero(column)])
            for column in self.groups.T
        ]
        if not all(shared):
            return
        # options[i][n] is the option of member i when its group takes choice n.
        group = self.groups.argmax(axis=1)
        index_in_group = (self.groups.cumsum(axis=0) * self.groups).max(axis=1).astype(int) - 1
        options = [[choice[p] for choice in shared[g]] for g, p in zip(group, index_in_group, strict=True)]
        choices = np.array(list(product(*(range(len(group_options)) for group_options in shared))))[:, group]

        def get_option_values(name):
            return np.array(
                [np.array([getattr(s, name) for s in o])[p] for o, p in zip(options, choices.T, strict=True)]
            ).T

        choices = choices[get_option_values("area") @ self.cost < max_weight]
        kinds = np.sort(get_option_values("kind"))
        choices = choices[(kinds[:, 1:] != kinds[:, :-1]).sum(axis=1) < self.max_sections]
        area = get_option_values("area")
        margins = self.compute_margins(
            area, self.compute_displacements(area), get_option_values("compression")
        )
        if self.is_mechanism:
            margins = margins[:, : 3 * len(self.members)]
        balanced = (np.abs(self.modes.T @ self.compute_loads(area)) < 1e-6).all(axis=(1, 2))
        feasible = np.flatnonzero(balanced & (margins > -STRICT).all(axis=(1, 2)))
        for n in feasible[np.argsort(area[feasible] @ self.cost)]:
            yield area[n], {m.id: o[p].id for m, o, p in zip(self.members, options, choices[n], strict=True)}

    def iterate_local_optima(self, plastic):
        """Yield the plastic design, then local optima over the areas and the mechanism amplitudes."""
        yield plastic
        bounds = self.compute_group_bounds()
        group_count = self.groups.shape[1]
        modes = (
            self.modes
            if self.is_mechanism and np.isfinite(self.max_displacement).any()
            else self.modes[:, :0]
        )
        shape = (modes.shape[1], self.loads.shape[1])
        amplitudes = np.zeros(shape).ravel()
        cost = np.concatenate([self.cost @ self.groups / (self.cost @ plastic), amplitudes])
        # Self-weight must not load a mechanism mode, so the areas are constant along these directions.
        mode_loads = np.einsum("az,amk->zkm", self.modes, self.weight_per_area).reshape(-1, len(plastic))
        fixed_directions = _compute_bases((mode_loads @ self.groups).T)[0].T
        initial = plastic @ self.groups / self.groups.sum(axis=0)

        def compute_margins(x):
            area = self.groups @ x[:group_count]
            return self.compute_margins(
                area, self.compute_displacements(area) + modes @ x[group_count:].reshape(shape)
            ).ravel()

        constraints = [
            {"type": "ineq", "fun": compute_margins},
            {"type": "eq", "fun": lambda x: fixed_directions @ (x[:group_count] - initial)},
        ]
        random_starts = np.random.default_rng(0).uniform(
            *bounds.T, (0 if self.is_determinate else START_COUNT - 2, group_count)
        )
        for start in (initial, bounds[:, 1], *random_starts):
            solution = optimize.minimize(
                lambda x: cost @ x,
                np.concatenate([start, amplitudes]),
                jac=lambda x: cost.copy(),
                method="SLSQP",
                bounds=[*bounds, *[(None, None)] * len(amplitudes)],
                constraints=constraints,
                options={"ftol": 1e-10, "maxiter": 40},
            )
            yield self.groups @ np.clip(solution.x[:group_count], *bounds.T)
            if self.is_determinate and solution.success:
                break


def _compute_bases(matrix):
    """Return orthonormal bases of the range of `matrix` and of its orthogonal complement."""
    left, singular_values, _ = np.linalg.svd(matrix)
    rank = np.count_nonzero(singular_values > 1e-9)
    return left[:, :rank], left[:, rank:]


def _is_feasible(matrix, lower):
    matrix = np.where(np.abs(matrix) < 1e-9, 0, matrix)
    if (lower[~matrix.any(axis=1)] > 0).any():
        return False
    return optimize.linprog(np.zeros(matrix.shape[1]), A_ub=-matrix, b_ub=-lower, bounds=(None, None)).success
