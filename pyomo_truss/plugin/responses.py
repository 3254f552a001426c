"""Read the design that a search found, in the user's ids and units, into a `Result`."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import isclose

import numpy as np

from pyomo_truss import assessment
from pyomo_truss.limits.design import AnalysedDesign
from pyomo_truss.model.compile.compiler import CompiledModel
from pyomo_truss.model.metadata import get_metadata
from pyomo_truss.problem.tolerances import CHECK_TOLERANCE
from pyomo_truss.problem.truss import Id, Truss
from pyomo_truss.result import Change, Result
from pyomo_truss.solver.core.incumbent import Design


def with_design(result: Result, compiled: CompiledModel, design: Design) -> Result:
    """Return `result` with `design`, analysed again from the truss and in the user's units."""
    truss = compiled.truss
    problem = compiled.problem
    values = compiled.to_user_units(design.values)
    members = np.flatnonzero(values[problem.exists] > 0.5)
    areas = {truss.members[i].id: float(values[problem.area[i]]) for i in members}
    displacements = truss.assembler.dofs.expand(values[problem.displacement])
    analysed = AnalysedDesign.from_ids(truss, areas, compiled.get_section_ids(design.values), displacements)
    result = assessment.with_design(result, analysed, areas)
    existing = get_metadata(compiled.model).existing_design
    if existing is None:
        return result
    changes = tuple(_find_changes(truss, existing, result))
    return replace(
        result, changes=changes, change_cost=float(compiled.model.change_cost.value) * len(changes)
    )


def _find_changes(
    truss: Truss, existing: Mapping[Id, tuple[float, Id | None]], result: Result
) -> Iterator[Change]:
    """Yield each member that `result` adds, removes or resizes. `existing` holds (area, section id)."""
    areas = result.areas
    sections = result.sections
    for member_id in truss.member_index:
        if member_id in existing:
            area, section_id = existing[member_id]
            has_same_area = member_id in areas and isclose(areas[member_id], area, rel_tol=CHECK_TOLERANCE)
            if not has_same_area or sections.get(member_id) != section_id:
                yield Change(member_id, area, section_id)
        elif member_id in areas:
            yield Change(member_id, None)
