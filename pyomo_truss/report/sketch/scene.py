"""The content of a drawing, as arrays over the ground structure, from a truss, a result or a model."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_truss.errors import ProblemError
from pyomo_truss.limits.base import Governing
from pyomo_truss.limits.design import AnalysedDesign
from pyomo_truss.limits.orientation import Orientation
from pyomo_truss.mechanics.arrays import Floats, Indices, Mask
from pyomo_truss.problem.display import Display, DisplayUnits
from pyomo_truss.problem.entities import Unstated
from pyomo_truss.problem.truss import Id, Truss
from pyomo_truss.report import formatting, quantities
from pyomo_truss.report.formatting import RELATIVE_NOISE, format_count, format_measure
from pyomo_truss.report.supports import SupportReaction, compute_support_reactions, find_lateral_restraints
from pyomo_truss.result import Result


@dataclass(frozen=True)
class Scene:
    """A truss, and the known data of a design on it."""

    truss: Truss
    caption: str
    loads: Floats  # (node, axis, case)
    members: Indices  # (member,): the indices in `truss.members` of the design's members
    areas: Floats  # (member,)
    forces: Floats | None = None  # (member, case)
    displacements: Floats | None = None  # (node, axis, case)
    is_mechanism: bool = False
    sections: tuple[Id | None, ...] = ()  # (member,)
    orientations: tuple[Orientation | None, ...] = ()  # (member,)
    governs: tuple[Governing | None, ...] = ()  # (member,)
    failing_ids: frozenset[Id] = frozenset()
    changed_ids: frozenset[Id] = frozenset()
    original_coordinates: Floats | None = None  # (node, axis), if nodes have moved
    is_slack: Mask | None = None  # (member, case)
    reactions: tuple[SupportReaction, ...] = ()  # of the springs and the inclined rollers
    restraint_forces: Mapping[int, float | None] = field(default_factory=dict)  # by node index

    @cached_property
    def display(self) -> Display:
        """The display units. Without `display_units`, N is replaced by kN if a load reaches 1 kN."""
        truss = self.truss
        is_in_newtons = truss.display.get_unit("force") == "N" and not truss.display_units
        if is_in_newtons and np.abs(self.loads).max() >= 1000:
            return Display(truss.units, DisplayUnits(force="kN"))
        return truss.display

    @cached_property
    def design(self) -> AnalysedDesign:
        """The analysis that gives the mechanisms and the modes."""
        area = np.zeros(len(self.truss.members))
        area[self.members] = self.areas
        return AnalysedDesign(self.truss, area)

    @property
    def ends(self) -> Indices:
        """Shape (member, 2): the node indices of the design's members."""
        return self.truss.ends[self.members]

    @property
    def drawn_members(self) -> Indices:
        """The design's members, or every candidate if there is no design."""
        return self.members if len(self.members) else np.arange(len(self.truss.members))

    @property
    def drawn_nodes(self) -> Indices:
        """The indices of the nodes of `drawn_members`."""
        return np.unique(self.truss.ends[self.drawn_members])

    def format_area(self, area: float) -> str:
        return f"Area {format_measure(area, self.display, 'area', 4)}"


def create_scene(source: Any, areas: Mapping[Id, float] | None = None) -> Scene:
    """Return the scene of a Truss with optional `areas`, a Result, or a model."""
    if isinstance(source, Truss):
        return _create_truss_scene(source, areas)
    if areas is not None:
        raise ProblemError("`areas` requires a Truss. A result or a model is drawn with its own areas.")
    if isinstance(source, Result):
        return _create_result_scene(source)
    if adoption := getattr(getattr(source, "_truss_metadata", None), "adoption", None):
        return _create_model_scene(adoption.truss, adoption.variables, adoption.read_loads(source))
    if isinstance(getattr(source, "truss", None), Truss) and hasattr(source, "A"):
        loads = np.reshape([load.value for load in source.P.values()], source.truss.loads.shape)
        return _create_model_scene(source.truss, source, loads)
    raise ProblemError(
        f"Cannot draw a {type(source).__name__}. Pass a Truss, a built or adopted model, "
        "or pyomo_truss.result_of(results)."
    )


def _create_truss_scene(truss: Truss, areas: Mapping[Id, float] | None) -> Scene:
    for id, area in (areas or {}).items():
        if id not in truss.member_index:
            raise ProblemError(f"`areas` names member {id!r}, which the truss does not have.")
        if area is None or not np.isfinite(area):
            raise ProblemError(f"The area of member {id!r} is {area}, which cannot be drawn.")
    min_area = RELATIVE_NOISE * max([0.0, *(areas or {}).values()])
    drawn_areas = {id: area for id, area in (areas or {}).items() if area > min_area}
    members = np.array([truss.member_index[id] for id in drawn_areas], np.intp)
    caption = (
        f"{format_count(len(truss.nodes), 'node')}, {format_count(len(truss.members), 'candidate member')}"
    )
    if areas is not None:
        weight = format_measure(sum(truss.compute_weights(drawn_areas).values()), truss.display, "weight")
        counts = f"{len(members):,} of {format_count(len(truss.members), 'member')}"
        is_volume = not truss.units and all(isinstance(member.density, Unstated) for member in truss.members)
        caption = f"{'Volume' if is_volume else 'Weight'} {weight}, {counts}"
    return Scene(truss, caption, truss.loads, members, np.array(list(drawn_areas.values()), float))


def _create_model_scene(truss: Truss, variables: Any, loads: Floats) -> Scene:
    """Use the current values of `variables.A` and `variables.N`, so an LP is drawn with its own forces."""
    areas = {member.id: variables.A[member.id].value for member in truss.members}
    scene = _create_truss_scene(truss, {id: area for id, area in areas.items() if area} or None)
    ids = [truss.members[index].id for index in scene.members]
    forces = np.array([[variables.N[id, case.id].value for case in truss.cases] for id in ids], float)
    has_forces = forces.size > 0 and np.isfinite(forces).all()
    return replace(scene, loads=loads.astype(float), forces=forces if has_forces else None)


def _create_result_scene(result: Result) -> Scene:
    truss = quantities.require_truss(result)
    scene = Scene(
        truss,
        format_caption(result),
        truss.loads,
        np.array(quantities.get_member_indices(result), np.intp),
        np.array(list(result.areas.values()), float),
        is_mechanism=bool(result.members) and result.stable is False,
        original_coordinates=result.unmoved_truss.coordinates if result.unmoved_truss else None,
        restraint_forces=find_lateral_restraints(result),
    )
    if not quantities.has_responses(result):
        return scene
    displacements = np.zeros_like(truss.loads)
    for index, case in enumerate(result.load_cases):
        for node in case.nodes:
            displacements[truss.node_index[node.id], :, index] = node.displacement
    return replace(
        scene,
        forces=quantities.get_responses(result, "force"),
        displacements=displacements,
        is_slack=quantities.get_responses(result, "slack").astype(bool),
        reactions=tuple(compute_support_reactions(result)),
        sections=tuple(member.section for member in result.members),
        orientations=tuple(member.orientation for member in result.members),
        governs=tuple(member.governs for member in result.members),
        failing_ids=frozenset(quantities.find_failing_members(result)),
        changed_ids=frozenset(change.id for change in result.changes),
    )


def format_caption(result: Result) -> str:
    """Return the status, the objective and the member count of `result`, on one line."""
    caption = formatting.format_heading(result)
    if result.objective is not None:
        objective = formatting.format_objective(result, result.objective)
        prefix = "" if result.units and quantities.is_weight_objective(result) else "objective "
        if result.change_cost:
            objective = formatting.format_weight(result, quantities.compute_total_weight(result))
            prefix = f"{quantities.get_weight_name(result)} "
        caption += f": {prefix}{objective}, {format_count(len(result.members), 'member')}"
    if result.status == "feasible" and result.gap is not None:
        gap = formatting.format_gap(result.gap)
        caption += f", the best could be {gap} {formatting.get_comparative(result)}"
    return caption + (", unstable" if result.stable is False else "")
