"""`start_from`: an existing design as the starting point, with a cost for each member that changes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_mutable_parameters

from pyomo_truss.errors import ModelError
from pyomo_truss.limits.resistance import SectionIds, resolve_sections
from pyomo_truss.limits.verification import select_existing_members, with_section_areas
from pyomo_truss.model.compile.reader import get_objective
from pyomo_truss.model.metadata import get_metadata
from pyomo_truss.problem.field_validation import create_value_type, validate_argument
from pyomo_truss.problem.keys import get_keys
from pyomo_truss.problem.tolerances import CHECK_TOLERANCE
from pyomo_truss.problem.truss import Id, Member


def start_from(
    model: Any,
    areas: Mapping[Id, float] | None = None,
    *,
    sections: SectionIds | None = None,
    change_cost: float | str | None = None,
) -> None:
    """Put an existing design in a model's variables, and add a cost for each member that differs from it.

    A member differs if it is added, removed or resized. The result of a solve lists these members in
    `changes`. Solve with `warmstart=True` to try the existing design first.

    Args:
        model: A model from `build_model`. It gets the mutable Param `change_cost`, the Expression
            `change_count`, and for members with a continuous area the binaries `changed` and the rows
            `unchanged`. The cost is added to a minimised objective, and subtracted from a maximised one.
        areas: The area of each member of the existing design, by member id. A member in `sections` needs
            none. The design may violate the limits.
        sections: The id of each existing member's section, by member id. By default the area implies it.
        change_cost: The cost of one changed member: a number in the unit of the objective, or a string such
            as "50 lb". The default is the weight of the whole existing design, so that minimising the number
            of changes takes priority over minimising the weight.

    Raises:
        ProblemError: If the design or the cost is not valid.
        ModelError: If the model is not from `build_model`, has been started from a design already, or
            does not have exactly one active objective.
    """
    metadata = get_metadata(model)
    if (truss := metadata.truss) is None or metadata.existing_design is not None:
        raise ModelError("start_from needs a model from build_model that has no existing design yet")
    objective = get_objective(model)
    areas_by_id = select_existing_members(truss, with_section_areas(truss, areas or {}, sections))
    area_array = np.array([areas_by_id.get(i, 0.0) for i in truss.member_index])
    section_ids = {
        truss.members[index].id: section.id
        for index, section in resolve_sections(truss, area_array, sections).items()
    }
    if change_cost is None:
        change_cost = float(truss.compute_member_masses(area_array).sum())
    cost = validate_argument(
        "change_cost", create_value_type(get_keys(Member)["cost"]), change_cost, truss.units
    )

    metadata.existing_design = {i: (area, section_ids.get(i)) for i, area in areas_by_id.items()}
    model.change_cost = pyo.Param(initialize=cost, mutable=True, doc="the cost of a member that changes")
    if continuous_areas := {
        i: area for i, area in areas_by_id.items() if not truss.catalogues[truss.member_index[i]]
    }:
        _declare_change_binaries(model, continuous_areas)
    change_indicators = [_initialise_member(model, i, metadata.existing_design.get(i)) for i in model.members]
    model.change_count = pyo.Expression(expr=sum(change_indicators), doc="the number of members that change")
    objective.expr += int(objective.sense) * model.change_cost * model.change_count


def check_change_cost(model: Any) -> None:
    """Raise ModelError if the objective was replaced after `start_from`, and so omits a nonzero cost."""
    if get_metadata(model).existing_design is None or model.change_cost.value == 0:
        return
    objective = get_objective(model)
    if all(param is not model.change_cost for param in identify_mutable_parameters(objective.expr)):
        raise ModelError(
            f"'{objective.name}' omits change_cost; set the objective before calling start_from, include "
            "model.change_cost * model.change_count in it, or set model.change_cost = 0"
        )


def _declare_change_binaries(model: Any, areas: Mapping[Id, float]) -> None:
    """Declare `changed[i]`, which must be 1 unless `A[i]` equals `areas[i]`."""

    def unchanged(m: Any, i: Id, side: str) -> Any:
        if side == "lower":
            return areas[i] - m.A[i] <= areas[i] * m.changed[i]
        return m.A[i] - areas[i] <= m.max_area[i] * m.changed[i]

    model.changed = pyo.Var(list(areas), domain=pyo.Binary, initialize=0, doc="the member's area changes")
    model.unchanged = pyo.Constraint(
        list(areas), ["lower", "upper"], rule=unchanged, doc="the area is kept unless it is marked as changed"
    )


def _initialise_member(model: Any, i: Id, size: tuple[float, Id | None] | None) -> Any:
    """Set the variables of member `i` to `size`, which is (area, section id), or None if it is absent.

    Return an expression that is 1 if the member changes.
    """
    area, section_id = size or (0.0, None)
    section_values = [
        (model.z[i, j], section.id == section_id and abs(section.area - area) <= CHECK_TOLERANCE * area)
        for j, section in enumerate(model.truss.catalogues[model.truss.member_index[i]])
    ]
    for variable, value in [(model.A[i], area), (model.y[i], size is not None), *section_values]:
        if not variable.fixed:
            variable.set_value(float(value), skip_validation=True)
    if size is None:
        return model.y[i]
    return 1 - sum(z for z, is_same in section_values if is_same) if section_values else model.changed[i]
