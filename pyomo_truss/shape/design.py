"""A design with the positions of its nodes, and the sizes that its members may take."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_truss.errors import ProblemError
from pyomo_truss.limits.design import AnalysedDesign
from pyomo_truss.limits.verification import find_violations
from pyomo_truss.mechanics.arrays import Indices, Mask
from pyomo_truss.problem.chords import find_chords
from pyomo_truss.problem.data import get_section_sort_key
from pyomo_truss.problem.symmetry import label_tied_members
from pyomo_truss.problem.tolerances import CHECK_TOLERANCE
from pyomo_truss.problem.truss import Id, LineLoad, Section, Truss
from pyomo_truss.problem.validation import validate_consistency


@dataclass(frozen=True)
class ShapeDesign:
    """A layout with its sizes, at the nodes of `truss`. It need not meet the limits.

    `sizes` is keyed by the index in `truss.members`. A size that is not a named section has the id None.
    """

    truss: Truss
    sizes: dict[int, Section]

    @cached_property
    def areas(self) -> dict[Id, float]:
        return {self.truss.members[i].id: size.area for i, size in self.sizes.items()}

    @cached_property
    def sections(self) -> dict[Id, Id]:
        return {
            self.truss.members[i].id: size.id
            for i, size in self.sizes.items()
            if self.truss.members[i].sections and size.id is not None
        }

    @cached_property
    def analysis(self) -> AnalysedDesign:
        area = np.array([self.areas.get(member.id, 0.0) for member in self.truss.members], float)
        sections = {i: size for i, size in self.sizes.items() if size.id is not None}
        return AnalysedDesign(self.truss, area, sections)

    @cached_property
    def objective(self) -> float:
        return self.truss.compute_objective(self.areas)

    @cached_property
    def members(self) -> Indices:
        """The sorted indices of the layout's members."""
        return np.array(sorted(self.sizes), np.intp)

    @cached_property
    def nodes_in_use(self) -> Mask:
        """Shape (node,): True for the ends of members and the nodes of line loads."""
        loads = (load for case in self.truss.load_cases for load in case.loads if isinstance(load, LineLoad))
        loaded = [self.truss.node_index[node_id] for load in loads for node_id in load.along]
        return np.isin(np.arange(len(self.truss.nodes)), [*self.truss.ends[self.members].ravel(), *loaded])

    def is_valid(self, tolerance: float = CHECK_TOLERANCE) -> bool:
        """Return True if the problem is valid at these nodes, and `check` accepts the design."""
        try:
            validate_consistency(self.truss)
            has_same_chords = find_chords(self.truss) == self.truss.chords
        except ProblemError:
            return False
        return has_same_chords and not find_violations(
            self.truss, self.areas, tolerance, sections=self.sections
        )


@dataclass(frozen=True, eq=False)
class MemberGroup:
    """Members that share one size, and the sizes that all of them allow."""

    members: tuple[int, ...]  # indices in `truss.members`
    min_area: float
    max_area: float
    catalogue: tuple[Section, ...]  # by ascending area, and empty for a continuous area

    @cached_property
    def gyration_exponent(self) -> float:
        """p in r ∝ Aᵖ, fitted to the radii of gyration of the Pareto-optimal sections."""
        sections = [section for section in self.catalogue if section.inertia]
        inertias = np.array([section.inertia for section in sections], float)
        is_optimal = inertias >= np.maximum.accumulate(inertias)
        areas = np.array([section.area for section in sections], float)[is_optimal]
        if len(set(areas)) < 2:
            return 0.5
        return float(np.polyfit(np.log(areas), np.log(inertias[is_optimal] / areas) / 2, 1)[0])


def create_groups(truss: Truss, members: Indices) -> list[MemberGroup]:
    """Partition `members` into the sets that groups and mirrors tie to one size."""
    labels = label_tied_members(truss)[members]
    return [create_group(truss, members[labels == label].tolist()) for label in np.unique(labels)]


def create_group(truss: Truss, members: list[int]) -> MemberGroup:
    """Return `members` as one group. They must have an allowed size in common."""
    min_area, max_area = truss.area_ranges[members, 0].max(), truss.area_ranges[members, 1].min()
    if not (catalogues := [truss.catalogues[i] for i in members if truss.catalogues[i]]):
        return MemberGroup(tuple(members), min_area, max_area, ())
    named = [set(catalogue) for catalogue in catalogues if catalogue[0].id is not None]
    areas = set.intersection(*({section.area for section in catalogue} for catalogue in catalogues))
    common = set.intersection(*named) if named else catalogues[0]
    sections = sorted(
        (section for section in common if section.area in areas and min_area <= section.area <= max_area),
        key=get_section_sort_key,
    )
    return MemberGroup(tuple(members), sections[0].area, sections[-1].area, tuple(sections))
