"""The neighbourhood for simulated annealing: small random changes to a layout, which may then need repair."""

import numpy as np
from numpy.random import Generator

from pyomo_truss.mechanics.arrays import Floats, Indices, get_row_indices
from pyomo_truss.solver.heuristics.repair import LayoutRepair
from pyomo_truss.solver.sizing.resizing import Sizing


class LayoutMoves:
    """Each move changes a `Sizing` in place, at one of its nodes."""

    def __init__(self, repair: LayoutRepair) -> None:
        self._repair = repair
        self._groups = repair.groups
        self._problem = repair.groups.problem
        self._member_by_ends = {
            (a, b): member
            for member, ends in enumerate(self._problem.ends.tolist())
            for a, b in (ends, ends[::-1])
        }
        self._moves = [self._perturb_sizes]
        if (repair.allowed & ~repair.groups.required).any():  # A move listed twice has double weight.
            self._moves += [self._remove_member, self._add_path, self._add_path, self._shift_joint]
            self._moves += [self._shift_joint, self._remove_joint, self._split_member]

    def generate_neighbour(self, sizing: Sizing, rng: Generator) -> Sizing | None:
        """Return a copy of `sizing` after one random move, or None if the move changed nothing."""
        trial = Sizing(sizing.active.copy(), sizing.size.copy(), sizing.option.copy())
        if len(nodes := self._repair.compute_degrees(trial.active).nonzero()[0]):
            self._moves[int(rng.random() * len(self._moves))](trial, _sample(nodes, rng), rng)
        trial.active |= self._groups.required
        is_unchanged = np.array_equal(trial.active, sizing.active) and np.array_equal(trial.size, sizing.size)
        return None if is_unchanged else trial

    def _perturb_sizes(self, trial: Sizing, node: int, rng: Generator) -> None:
        """Scale the sizes at `node` randomly, so that resizing may converge to another load path."""
        for group in self._groups.of_member[self._get_active_members(trial, node)]:
            trial.scale_group(self._groups, group, np.exp(1.5 * rng.normal()))

    def _remove_member(self, trial: Sizing, node: int, rng: Generator) -> None:
        if len(members := self._get_active_members(trial, node)):
            trial.active[self._groups.of_member[_sample(members, rng)]] = False

    def _remove_joint(self, trial: Sizing, node: int, rng: Generator) -> None:
        trial.active[get_row_indices(self._repair.incidence, node)] = False

    def _add_path(self, trial: Sizing, node: int, rng: Generator) -> None:
        """Connect `node` to another joint by a nearly straight path. It usually replaces a member."""
        problem = self._problem
        is_joint = (self._repair.compute_degrees(trial.active) > 0) | self._repair.is_support
        path = [_sample(get_row_indices(problem.incidence, node), rng)]
        end = self._get_other_end(path[0], node)
        while not is_joint[end]:
            members = get_row_indices(problem.incidence, end)
            far_ends = problem.ends[members].sum(axis=1) - end
            spans = problem.coordinates[far_ends] - problem.coordinates[end]
            direction = problem.coordinates[end] - problem.coordinates[node]
            cosines = spans @ direction / np.sqrt((spans**2).sum(axis=1) * (direction @ direction))
            is_eligible = cosines > 1 - 1e-9  # collinear with the path
            if not (is_eligible.any() and rng.random() < 0.8):
                is_eligible = is_joint[far_ends] & (cosines > 0)
            if not is_eligible.any() or len(path) > 5:
                return
            path.append(_sample(members[is_eligible], rng))
            end = self._get_other_end(path[-1], end)
        if rng.random() < 0.7:
            self._remove_member(trial, node if rng.random() < 0.5 else end, rng)
        for group in self._groups.of_member[path]:
            self._repair.activate_group(trial.active, group)

    def _shift_joint(self, trial: Sizing, node: int, rng: Generator) -> None:
        """Move a joint with its members to a nearby node. Some adjacent joints may get the same offset."""
        coordinates = self._problem.coordinates
        offset = coordinates[self._sample_nearby_node(node, rng)] - coordinates[node]
        targets = {node: self._find_nearest_node(coordinates[node] + offset)}
        while rng.random() < 0.4 and len(members := self._get_active_members(trial, node)):
            node = self._get_other_end(_sample(members, rng), node)
            if not self._problem.is_loaded[node]:
                targets[node] = self._find_nearest_node(coordinates[node] + offset)
        members = np.unique(np.concatenate([self._get_active_members(trial, node) for node in targets]))
        groups = self._groups.of_member[members]
        trial.active[groups] = False
        for group, (a, b) in zip(groups, self._problem.ends[members].tolist(), strict=True):
            self._connect_nodes(trial, targets.get(a, a), targets.get(b, b), group)

    def _split_member(self, trial: Sizing, node: int, rng: Generator) -> None:
        """Replace a member by two that meet near its middle. The repair then braces the new joint."""
        if len(members := self._get_active_members(trial, node)):
            member = _sample(members, rng)
            group = self._groups.of_member[member]
            a, b = self._problem.ends[member].tolist()
            start, end = self._problem.coordinates[[a, b]]
            middle = self._find_nearest_node(start + rng.uniform(0.2, 0.8) * (end - start))
            if middle in (a, b) or rng.random() < 0.5:
                middle = self._sample_nearby_node(middle, rng)
            trial.active[group] = False
            self._connect_nodes(trial, a, middle, group)
            self._connect_nodes(trial, middle, b, group)

    def _connect_nodes(self, trial: Sizing, a: int, b: int, replaced_group: int) -> None:
        """Connect nodes `a` and `b` by one member, or else by two, with the size of `replaced_group`."""
        pairs = [(a, b)]
        if (a, b) not in self._member_by_ends and a != b:
            middle = self._find_nearest_node(
                (self._problem.coordinates[a] + self._problem.coordinates[b]) / 2
            )
            pairs = [(a, middle), (middle, b)]
        if all(pair in self._member_by_ends for pair in pairs):
            for group in self._groups.of_member[[self._member_by_ends[pair] for pair in pairs]]:
                if not trial.active[group]:
                    trial.scale_group(self._groups, group, trial.size[replaced_group] / trial.size[group])
                self._repair.activate_group(trial.active, group)

    def _get_active_members(self, trial: Sizing, node: int) -> Indices:
        members = get_row_indices(self._problem.incidence, node)
        return members[trial.active[self._groups.of_member[members]]]

    def _get_other_end(self, member: int, node: int) -> int:
        return int(self._problem.ends[member].sum() - node)

    def _find_nearest_node(self, point: Floats) -> int:
        return int(((self._problem.coordinates - point) ** 2).sum(axis=1).argmin())

    def _sample_nearby_node(self, node: int, rng: Generator) -> int:
        squared_distance = ((self._problem.coordinates - self._problem.coordinates[node]) ** 2).sum(axis=1)
        squared_distance[node] = np.inf
        return int((squared_distance * rng.uniform(1, 4, len(squared_distance))).argmin())


def _sample(indices: Indices, rng: Generator) -> int:
    """Return a uniformly random element. It is much faster than `rng.choice`."""
    return int(indices[int(rng.random() * len(indices))])
