"""Replace rounding error by 0 in what an output shows. A result and its file keep the computed values."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from pyomo_truss.limits.design import AnalysedDesign
from pyomo_truss.problem.tolerances import CHECK_TOLERANCE
from pyomo_truss.problem.truss import Id
from pyomo_truss.report.formatting import RELATIVE_NOISE
from pyomo_truss.report.quantities import get_member_indices
from pyomo_truss.result import CaseReactions, CaseResponse, MemberResponse, NodeResponse, Result


def remove_noise(values: Iterable[float], scale: float | Sequence[float]) -> tuple[float, ...]:
    """Return `values`, with 0.0 for each whose magnitude is at most RELATIVE_NOISE times its `scale`."""
    array = np.fromiter(values, float)
    return tuple(np.where(np.abs(array) <= RELATIVE_NOISE * np.asarray(scale), 0.0, array).tolist())


def compute_force_scale(case: CaseResponse) -> float:
    """Return the greatest magnitude of a member force or a reaction in `case`."""
    reactions = [component for node in case.nodes for component in node.reaction or ()]
    return _find_max_magnitude([*(member.force for member in case.members), *reactions])


def without_noise(result: Result) -> Result:
    """Return `result` with 0.0 for each response that is negligible in its own case."""
    return replace(
        result,
        load_cases=tuple(
            replace(
                case, members=tuple(_clean_members(result, case)), nodes=tuple(_clean_nodes(result, case))
            )
            for case in result.load_cases
        ),
        unfactored_reactions=tuple(_clean_unfactored_reactions(result)),
    )


def _clean_members(result: Result, case: CaseResponse) -> Iterator[MemberResponse]:
    # Stresses are compared, so that a very thin member keeps a force that is small beside the others.
    max_force = RELATIVE_NOISE * compute_force_scale(case)
    max_area = max(result.areas.values(), default=0.0)
    for member in case.members:
        is_noise = abs(member.stress) * max_area <= max_force and member.utilisation <= CHECK_TOLERANCE
        yield replace(member, force=0.0, stress=0.0, utilisation=0.0) if is_noise else member


def _clean_nodes(result: Result, case: CaseResponse) -> Iterator[NodeResponse]:
    truss = result.truss
    force_scale = compute_force_scale(case)
    motion_scale = _find_max_magnitude([value for node in case.nodes for value in node.displacement])
    if truss and result.members:
        # In a restrained truss that is heated, every displacement may be noise. An elongation is not.
        stiffness_per_area = (truss.member_values("youngs_modulus") / truss.lengths)[
            get_member_indices(result)
        ]
        max_stiffness = (stiffness_per_area * list(result.areas.values())).max()
        motion_scale = max(motion_scale, force_scale / max_stiffness if max_stiffness else 0.0)
    for node in case.nodes:
        # A stiff spring has a significant force at a small displacement.
        springs = truss.nodes[truss.node_index[node.id]].spring if truss else None
        scales = [min(motion_scale, force_scale / k) if k else motion_scale for k in springs or [None]]
        reaction = node.reaction and remove_noise(node.reaction, force_scale)
        yield NodeResponse(node.id, remove_noise(node.displacement, scales), reaction)


def _clean_unfactored_reactions(result: Result) -> Iterator[CaseReactions]:
    # A self-equilibrated case has member forces, but reactions that are all noise.
    max_member_forces: dict[Id, float] = {}
    if result.truss and result.unfactored_reactions:
        truss = result.truss.replace_unvalidated(combinations=())
        forces = AnalysedDesign.from_ids(truss, result.areas, result.sections).forces
        max_member_forces = {case.id: _find_max_magnitude(forces[:, k]) for k, case in enumerate(truss.cases)}
    for case in result.unfactored_reactions:
        reactions = [component for node in case.nodes for component in node.reaction]
        scale = _find_max_magnitude([max_member_forces.get(case.id, 0.0), *reactions])
        nodes = (replace(node, reaction=remove_noise(node.reaction, scale)) for node in case.nodes)
        yield replace(case, nodes=tuple(nodes))


def _find_max_magnitude(values: Iterable[float]) -> float:
    return max(map(abs, values), default=0.0)
