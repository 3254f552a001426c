"""Input checks for loads and limits that no checked case applies."""

from collections.abc import Iterator

import numpy as np

from pyomo_truss.problem.checks.findings import Finding
from pyomo_truss.problem.data import TrussData
from pyomo_truss.problem.entities import CHECKS, Id
from pyomo_truss.problem.formatting import format_entities, format_ids, format_value


def find_case_findings(truss: TrussData) -> Iterator[Finding]:
    """Yield each load case, stress limit or displacement limit that the design would not be checked for."""
    if truss.combinations:
        yield from _find_combination_findings(truss)
    if not truss.get_check_mask("strength").any():
        yield Finding(
            "no-strength-check",
            f"No {truss.case_noun} checks strength, so no limit on stress or buckling applies. "
            f'Add "strength" to the checks of a {truss.case_noun}.',
        )
    if (nodes := format_displacement_limited_nodes(truss)) and not truss.get_check_mask("deflection").any():
        yield Finding(
            "no-deflection-check",
            f"No {truss.case_noun} checks deflection, so the max_displacement of {nodes} does not apply. "
            f'Add "deflection" to the checks of a {truss.case_noun}, or remove the limit.',
        )


def find_case_warnings(truss: TrussData) -> Iterator[str]:
    """Yield a warning for cases that load no degree of freedom, and for `checks` that are ignored."""
    actions = (
        truss.dofs.reduce_forces(truss.loads),
        truss.gravity,
        truss.initial_strains,
        *truss.settlements,
    )
    is_loaded = np.vstack(actions).any(axis=0)
    if truss.load_cases and (case_ids := [truss.cases[index].id for index in np.flatnonzero(~is_loaded)]):
        yield f"No force acts on a degree of freedom in {format_ids(truss.case_noun, case_ids)}."
    has_own_checks = (case.checks != CHECKS for case in truss.load_cases)
    if truss.combinations and (cases := format_entities(truss.load_cases, has_own_checks)):
        yield f"The checks of {cases} are ignored: combinations have their own."


def format_displacement_limited_nodes(truss: TrussData) -> str:
    """Return text that lists the nodes with a `max_displacement` on an axis that can move, or ""."""
    can_move = ~truss.is_fixed | truss.imposed_displacements.any(axis=2)
    return format_entities(truss.nodes, np.any(np.isfinite(truss.displacement_limits) & can_move, axis=1))


def _find_combination_findings(truss: TrussData) -> Iterator[Finding]:
    applied_checks: dict[Id, set[str]] = {case_id: set() for case_id, factor in truss.mass_source if factor}
    for combination in truss.combinations:
        for case_id, factor in combination.factors:
            if factor:
                applied_checks.setdefault(case_id, set()).update(combination.checks)
    loaded_cases = [case for case in truss.load_cases if case.loads or case.gravity]
    if unused_ids := [case.id for case in loaded_cases if case.id not in applied_checks]:
        yield Finding(
            "unused-load-case",
            f"No combination uses {format_ids('load case', unused_ids)}, and only combinations are checked. "
            "Give each load case a nonzero factor in a combination, or remove it.",
        )
    for case in loaded_cases:
        if case.checks != CHECKS and case.checks[0] not in applied_checks.get(case.id, CHECKS):
            yield Finding(
                "ignored-checks",
                f"Load case {format_value(case.id)} checks {case.checks[0]}, but no combination that uses it "
                "does, and only combinations are checked. Add it to such a combination, or remove its "
                "checks.",
            )
