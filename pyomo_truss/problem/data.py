"""The arrays and other values that are derived from the fields of a truss."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
from scipy import sparse

from pyomo_truss.codes.column_curves import CURVES
from pyomo_truss.mechanics.arrays import Floats, Indices, Mask
from pyomo_truss.mechanics.assembly import Assembler, Springs
from pyomo_truss.mechanics.dofs import RESTRAINED, DofMap
from pyomo_truss.mechanics.loads import LoadSet
from pyomo_truss.mechanics.pickling import FieldsOnlyPickling
from pyomo_truss.problem.display import Display
from pyomo_truss.problem.entities import (
    Id,
    InitialStrain,
    LineLoad,
    Load,
    LoadCase,
    Node,
    Section,
    Settlement,
    TemperatureLoad,
)
from pyomo_truss.problem.fields import TrussFields
from pyomo_truss.problem.load_cases import combine_cases, expand_line_loads
from pyomo_truss.problem.snapping import snap_nodes
from pyomo_truss.problem.tolerances import DEFAULT_SNAP
from pyomo_truss.problem.tubes import get_column_curve
from pyomo_truss.problem.units import ACCELERATION, compute_unit_inertia, convert_quantity
from pyomo_truss.problem.unstated import Unstated


class TrussData(TrussFields, FieldsOnlyPickling):
    """A truss with its derived values, without the validation that `Truss` adds.

    Its arrays follow the order of `nodes`, `members` and `cases`.
    """

    chords: tuple[tuple[int, ...], ...] = ()  # From `find_chords`, which `Truss` calls.

    def __getstate__(self) -> dict[str, Any]:
        """Include `chords`, which a copy must keep even if it has no groups, or its nodes have moved."""
        return super().__getstate__() | {"chords": self.chords}

    def replace_unvalidated(self, **changes: Any) -> Self:
        """Return a copy with `changes`, as `dataclasses.replace` does, but skip the validation."""
        copy = object.__new__(type(self))
        vars(copy).update(self.__getstate__(), **changes)
        return copy

    @cached_property
    def display(self) -> Display:
        """The converter and formatter for the units of reports."""
        return Display(self.units, self.display_units)

    # Ids

    @cached_property
    def node_index(self) -> dict[Id, int]:
        """The index in `nodes` of each id."""
        return {node.id: index for index, node in enumerate(self.nodes)}

    @cached_property
    def member_index(self) -> dict[Id, int]:
        """The index in `members` of each id."""
        return {member.id: index for index, member in enumerate(self.members)}

    @cached_property
    def section_index(self) -> dict[Id | None, int]:
        """The index in `sections` of each id."""
        return {section.id: index for index, section in enumerate(self.sections)}

    def get_member_indices(self, member_ids: tuple[Id, ...] | str) -> list[int]:
        """Return the indices in `members` of `member_ids`, which may be "all"."""
        return [self.member_index[i] for i in (self.member_index if member_ids == "all" else member_ids)]

    @cached_property
    def _nodes_by_id(self) -> dict[Id, Node]:
        return {node.id: node for node in self.nodes}

    # Geometry

    @property
    def axes(self) -> str:
        """Either "xy" or "xyz"."""
        return "xyz"[: len(self.nodes[0].at)]

    @cached_property
    def input_coordinates(self) -> Floats:
        """Shape (node, axis): each node's `at`, before `snap` is applied."""
        return np.array([node.at for node in self.nodes], float)

    @cached_property
    def coordinates(self) -> Floats:
        """Shape (node, axis): the coordinates after `snap` is applied."""
        return snap_nodes(self.input_coordinates, self.ends, self.snap_distance)

    @cached_property
    def snap_distance(self) -> float:
        """`snap`, or its default."""
        spans = np.diff(self.input_coordinates[self.ends], axis=1)
        return DEFAULT_SNAP * float(np.linalg.norm(spans, axis=2).max()) if self.snap is None else self.snap

    @cached_property
    def free(self) -> Mask:
        """Shape (node, axis): true for each degree of freedom. `fixed_along` removes one of a node's."""
        return self.dofs.indices != RESTRAINED

    @cached_property
    def is_fixed(self) -> Mask:
        """Shape (node, axis): true where `fixed` and `fixed_along` allow no displacement but a settlement."""
        bases = self.dofs.bases
        return ~self.free if bases is None else np.count_nonzero(bases * self.free[:, None], axis=2) == 0

    @cached_property
    def dofs(self) -> DofMap:
        """The degrees of freedom of the whole ground structure."""
        is_fixed = np.array([[axis in node.fixed for axis in self.axes] for node in self.nodes])
        normals = [node.fixed_along or (0.0,) * len(self.axes) for node in self.nodes]
        return DofMap.from_supports(is_fixed, np.array(normals, float))

    @cached_property
    def springs(self) -> Springs:
        """The springs that have a positive stiffness, by node and then by axis."""
        values = [node.spring or (None,) * len(self.axes) for node in self.nodes]
        stiffness = np.array([[value or 0.0 for value in row] for row in values])
        nodes, axes = np.nonzero(stiffness)
        return Springs(nodes, axes, stiffness[nodes, axes])

    @cached_property
    def ends(self) -> Indices:
        """Shape (member, 2): indices into `nodes`."""
        return np.array([[self.node_index[end] for end in member.ends] for member in self.members])

    @cached_property
    def lengths(self) -> Floats:
        """Shape (member,)."""
        return np.linalg.norm(self._spans, axis=1)

    @cached_property
    def unbraced_lengths(self) -> Floats:
        """Shape (member,): the length of the chord in `chords` that has the member, or else its own."""
        lengths = self.lengths.copy()
        for chord in map(list, self.chords):
            lengths[chord] = self.lengths[chord].sum()
        return lengths

    @cached_property
    def directions(self) -> Floats:
        """Shape (member, axis): unit vectors from the first end to the second."""
        return self._spans / self.lengths[:, None]

    @property
    def _spans(self) -> Floats:
        return self.coordinates[self.ends[:, 1]] - self.coordinates[self.ends[:, 0]]

    @cached_property
    def equilibrium(self) -> sparse.csr_array:
        """The equilibrium matrix B, of shape (node × axis, member): B·forces = loads.

        It is equation (1) of Ohsaki and Katoh, but has rows for restrained axes too. `assembler` assembles
        the paper's B, on the dofs.
        """
        unrestrained_dofs = DofMap.from_mask(np.ones_like(self.free))
        return Assembler(unrestrained_dofs, self.ends, self.directions).assemble_equilibrium()

    @cached_property
    def assembler(self) -> Assembler:
        """The assembler of the whole ground structure, on its degrees of freedom."""
        return Assembler(self.dofs, self.ends, self.directions, self.springs)

    # Members

    def member_values(self, key: str) -> Floats:
        """Return the numeric field `key` of every member, of shape (member,). None becomes infinity."""
        values = [getattr(member, key) for member in self.members]
        return np.array([np.inf if value is None else value for value in values], float)

    @cached_property
    def is_tension_only(self) -> Mask:
        """Shape (member,)."""
        return np.array([member.tension_only for member in self.members], bool)

    @cached_property
    def catalogues(self) -> tuple[tuple[Section, ...], ...]:
        """For each member, the sections that it may take, in ascending order of area and then of inertia.

        An entry of `areas` is a Section with no id. A member with a continuous area has none.
        """
        size_keys = [(member.sections, member.areas) for member in self.members]
        catalogues = {keys: self._create_catalogue(*keys) for keys in set(size_keys)}
        return tuple(catalogues[keys] for keys in size_keys)

    def _create_catalogue(
        self, section_ids: tuple[Id, ...] | str | None, areas: tuple[float, ...] | None
    ) -> tuple[Section, ...]:
        if section_ids is None:
            return tuple(Section(None, area) for area in sorted(set(areas or ())))
        sections = self.sections
        if section_ids != "all":
            sections = tuple(sections[self.section_index[section_id]] for section_id in section_ids)
        return tuple(sorted(sections, key=get_section_sort_key))

    @cached_property
    def has_column_curve(self) -> bool:
        """Whether any member has a column curve, stated or by default, with a section that it may take.

        A stated curve counts even where `tension_only` overrides it.
        """
        return any(member.buckling in CURVES for member in self.members) or any(
            get_column_curve(member, section, self.units)
            for member, catalogue in zip(self.members, self.catalogues, strict=True)
            for section in (catalogue if member.sections else ())
        )

    @cached_property
    def area_ranges(self) -> Floats:
        """Shape (member, 2): the minimum and the maximum area of each member, if it exists."""
        ranges = [
            (catalogue[0].area, catalogue[-1].area) if catalogue else member.area_range
            for member, catalogue in zip(self.members, self.catalogues, strict=True)
        ]
        return np.array(ranges, float)

    def compute_member_masses(self, area: Floats) -> Floats:
        """Return density × `area` × length, of shape (member,)."""
        return self.member_values("density") * area * self.lengths

    def compute_weights(self, areas: Mapping[Id, float]) -> dict[Id, float]:
        """Return density × area × length of each member in `areas`, by member id."""
        per_area = (self.member_values("density") * self.lengths).tolist()
        return {member_id: area * per_area[self.member_index[member_id]] for member_id, area in areas.items()}

    def compute_objective(self, areas: Mapping[Id, float]) -> float:
        """Return the weight of the members in `areas`, plus the costs of those members and their nodes."""
        members = [self.members[self.member_index[member_id]] for member_id in areas]
        nodes = [self._nodes_by_id[end] for end in {end for member in members for end in member.ends}]
        costs = [member.cost for member in members] + [node.cost for node in nodes]
        return math.fsum([*self.compute_weights(areas).values(), *costs])

    # Loads

    @cached_property
    def cases(self) -> tuple[LoadCase, ...]:
        """The cases that a design is checked for: the combinations, or else the load cases.

        Line loads are replaced by nodal loads. A problem without load cases has one empty case.
        """
        nodal_cases = {
            case.id: replace(case, loads=tuple(expand_line_loads(case, self._nodes_by_id)))
            for case in self.load_cases
        }
        combined_cases = tuple(combine_cases(combination, nodal_cases) for combination in self.combinations)
        return combined_cases or tuple(nodal_cases.values()) or (LoadCase("no load"),)

    @property
    def case_noun(self) -> str:
        """The noun for one of `cases` in a message."""
        return "combination" if self.combinations else "load case"

    @property
    def has_strength_loads(self) -> bool:
        """Whether any case that checks strength has a load or gravity."""
        return any("strength" in case.checks and (case.loads or case.gravity) for case in self.cases)

    def get_check_mask(self, check: str) -> Mask:
        """Return whether each case applies `check`, which is "strength" or "deflection"."""
        return np.array([check in case.checks for case in self.cases])

    @cached_property
    def loads(self) -> Floats:
        """Shape (node, axis, case), without self-weight."""
        return self._assemble_loads(self.cases)

    @cached_property
    def gravity(self) -> Floats:
        """Shape (axis, case)."""
        return self._stack_gravities(self.cases)

    @cached_property
    def load_set(self) -> LoadSet:
        """The loads of `cases`."""
        unfactored = self.unfactored_load_set
        factors = np.eye(len(self.load_cases), len(self.cases))
        if self.combinations:
            columns = [dict(combination.factors) for combination in self.combinations]
            factors = np.array([[column.get(case.id, 0.0) for column in columns] for case in self.load_cases])
        return LoadSet(self.loads, self.gravity, unfactored.line_ends, unfactored.line_loads @ factors)

    @cached_property
    def unfactored_load_set(self) -> LoadSet:
        """The loads of `load_cases`."""
        segments = [
            (case_index, [self.node_index[end] for end in ends], load.per_length)
            for case_index, case in enumerate(self.load_cases)
            for load in case.loads
            if isinstance(load, LineLoad)
            for ends in pairwise(load.along)
        ]
        line_loads = np.zeros((len(segments), len(self.axes), len(self.load_cases)))
        for segment_index, (case_index, _, per_length) in enumerate(segments):
            line_loads[segment_index, :, case_index] = per_length
        line_ends = np.array([ends for _, ends, _ in segments], np.intp).reshape(-1, 2)
        return LoadSet(
            self._assemble_loads(self.load_cases),
            self._stack_gravities(self.load_cases),
            line_ends,
            line_loads,
        )

    def compute_self_weight(self, area: Floats) -> Floats:
        """Return the weight of members with this `area`, of shape (node, axis, case)."""
        return self.load_set.compute_self_weight(self.ends, self.compute_member_masses(area))

    def _assemble_loads(self, cases: tuple[LoadCase, ...]) -> Floats:
        loads = np.zeros((*self.free.shape, len(cases)))
        for case_index, case in enumerate(cases):
            for load in expand_line_loads(case, self._nodes_by_id):
                if isinstance(load, Load):
                    loads[self.node_index[load.node], :, case_index] += load.force
        return loads

    def _stack_gravities(self, cases: tuple[LoadCase, ...]) -> Floats:
        no_gravity = (0.0,) * len(self.axes)
        return np.array([case.gravity or no_gravity for case in cases], float).reshape(-1, len(self.axes)).T

    # Imposed deformations

    @cached_property
    def settlements(self) -> Floats:
        """Shape (node, axis, case): the sum of each node's `Settlement` loads."""
        settlements = np.zeros_like(self.loads)
        for case_index, case in enumerate(self.cases):
            for load in case.loads:
                if isinstance(load, Settlement):
                    settlements[self.node_index[load.node], :, case_index] += load.displacement
        return settlements

    @cached_property
    def imposed_displacements(self) -> Floats:
        """Shape (node, axis, case): the displacements that `settlements` cause while every dof is 0."""
        return self.settlements - self.dofs.expand(self.dofs.reduce(self.settlements))

    @cached_property
    def temperatures(self) -> Floats:
        """Shape (member, case): the sum of each member's `TemperatureLoad` loads."""
        return self._sum_member_loads(TemperatureLoad, "temperature")

    @cached_property
    def stated_strains(self) -> Floats:
        """Shape (member, case): the sum of each member's `InitialStrain` loads."""
        return self._sum_member_loads(InitialStrain, "strain")

    @cached_property
    def initial_strains(self) -> Floats:
        """Shape (member, case): `stated_strains` plus the thermal strains."""
        expansion = np.array([member.thermal_expansion or 0.0 for member in self.members])
        return self.stated_strains + expansion[:, None] * self.temperatures

    @cached_property
    def initial_elongations(self) -> Floats:
        """Shape (member, case): e₀, the elongation from the dofs at which the member has no force."""
        from_settlements = self.equilibrium.T @ self.imposed_displacements.reshape(-1, len(self.cases))
        return self.lengths[:, None] * self.initial_strains - from_settlements

    @property
    def initial_spring_elongations(self) -> Floats:
        """Shape (spring, case): e₀, which is nonzero only at an inclined roller that settles."""
        return -self.imposed_displacements[self.springs.nodes, self.springs.axes]

    def _sum_member_loads(self, load_type: type[TemperatureLoad | InitialStrain], key: str) -> Floats:
        sums = np.zeros((len(self.members), len(self.cases)))
        for case_index, case in enumerate(self.cases):
            for load in case.loads:
                if isinstance(load, load_type):
                    sums[self.get_member_indices(load.members), case_index] += getattr(load, key)
        return sums

    # Masses

    @cached_property
    def added_masses(self) -> Floats:
        """Shape (node,): each node's `mass`, plus the mass of its loads in `mass_source`."""
        masses = np.array([node.mass for node in self.nodes], float)
        return masses + np.einsum("rak,rak->r", self.mass_per_force, self.unfactored_load_set.nodal)

    @cached_property
    def mass_per_force(self) -> Floats:
        """Shape (node, axis, load case): the mass that `mass_source` adds per unit of load."""
        loads = self.unfactored_load_set.nodal
        factors = dict(self.mass_source)
        masses = np.zeros_like(loads)
        for index, case in enumerate(self.load_cases):
            if case.id in factors:
                # Down is along the case's gravity, or else against the last axis.
                gravity = np.array(case.gravity or ())
                down = gravity / np.linalg.norm(gravity) if gravity.any() else -np.eye(len(self.axes))[-1]
                standard_gravity = convert_quantity("9.80665 m/s^2", ACCELERATION, self.units)
                masses[loads[:, :, index] @ down > 0, :, index] = factors[case.id] * down / standard_gravity
        return masses

    @property
    def has_stated_masses(self) -> bool:
        """Whether every member states a density, or some node has an added mass."""
        has_densities = not any(isinstance(member.density, Unstated) for member in self.members)
        return has_densities or bool(self.added_masses.any())

    @property
    def unit_inertia(self) -> float:
        """The factor on ω²·M that makes it a stiffness in the problem's units. Without units it is 1."""
        return compute_unit_inertia(self.units)

    # Limits

    @property
    def must_be_stable(self) -> bool:
        """Whether `require_stable` is set, or implied by a limit on an eigenvalue."""
        return bool(self.require_stable or self.min_frequency or self.min_critical_load_factor)

    @property
    def needs_second_order(self) -> bool:
        """`second_order`, or its default."""
        return self.has_column_curve if self.second_order is None else self.second_order

    @property
    def frequency_limits(self) -> dict[int, float]:
        """`min_frequency` in Hz by mode, counted from 1, for the modes that have a limit."""
        limits = self.min_frequency if isinstance(self.min_frequency, tuple) else (self.min_frequency,)
        return {mode: limit for mode, limit in enumerate(limits, 1) if limit}

    @cached_property
    def displacement_limits(self) -> Floats:
        """Shape (node, axis), infinite where there is no limit."""
        limits = [node.max_displacement or (None,) * len(self.axes) for node in self.nodes]
        return np.array([[np.inf if limit is None else limit for limit in row] for row in limits], float)


def get_section_sort_key(section: Section) -> tuple[float, float, str]:
    """Return the area, inertia and id, so that the sort order is independent of the input order."""
    return section.area, section.inertia or 0.0, repr(section.id)
