"""The key values of a result, with which the summary, the report and the notebook start."""

import numpy as np

from pyomo_truss.limits.base import DesignLimit, Governing
from pyomo_truss.limits.design import AnalysedDesign
from pyomo_truss.limits.second_order import SecondOrderLimit
from pyomo_truss.limits.strength import StrengthLimit
from pyomo_truss.mechanics.second_order import FIRST_ORDER_FACTOR
from pyomo_truss.problem.formatting import format_ids
from pyomo_truss.problem.tolerances import ZERO_UTILISATION
from pyomo_truss.problem.truss import Id
from pyomo_truss.report import formatting, quantities
from pyomo_truss.report.formatting import escape_unprintable, format_load_factor, format_significant
from pyomo_truss.result import Result


def find_greatest_utilisations(result: Result) -> list[tuple[Id, Governing]]:
    """Return the member id and the check of the greatest utilisation: of first order, then of any second.

    `MemberArea.governs` does not suffice, since it may name a deflection or a slenderness instead.
    """
    if not (result.truss and quantities.has_responses(result)):
        return []
    design = AnalysedDesign.from_ids(result.truss, result.areas, result.sections)
    limits: list[DesignLimit] = [StrengthLimit(design)]
    if (result.critical_load_factor or np.inf) < FIRST_ORDER_FACTOR:
        limits.append(SecondOrderLimit(design))
    greatest = []
    for limit in limits:
        checks = [
            (result.truss.members[index].id, governing)
            for index, governing in limit.find_governing()
            if governing.check != "slenderness" and governing.ratio > ZERO_UTILISATION
        ]
        # Of ratios that differ only by rounding error, as mirrored ones do, the first is named.
        min_ratio = max((governing.ratio for _, governing in checks), default=0.0) * (1 - ZERO_UTILISATION)
        greatest += [(id, governing) for id, governing in checks if governing.ratio >= min_ratio][:1]
    return greatest


def format_key_values(result: Result) -> dict[str, str]:
    """Return `format_design_values` and `format_stability_values`."""
    return format_design_values(result) | format_stability_values(result)


def format_design_values(result: Result) -> dict[str, str]:
    """Return the available weight, bounds, counts, utilisations and deflection as text, by label."""
    truss = result.truss
    texts = _format_objectives(result)
    if result.objective is not None:
        texts["Members"] = f"{len(result.members):,}" + (f" of {len(truss.members):,}" if truss else "")
    if result.changes:
        texts["Changed"] = formatting.format_count(len(result.changes), "member")
    for id, governing in find_greatest_utilisations(result):
        label = "Second order" if governing.check == "second-order" else "Utilisation"
        check = "" if governing.check == "second-order" else f": {governing.check}"
        texts[label] = escape_unprintable(
            f"greatest {governing.ratio:.1%}, in member {id}{check} ({governing.case})"
        )
    deflections = quantities.find_deflections(result)
    if deflection := max(deflections, key=lambda deflection: deflection.ratio, default=None):
        displacement, limit = (
            formatting.format_measure(value, quantities.get_display(result), "displacement", 4)
            for value in (abs(deflection.displacement), deflection.limit)
        )
        texts["Deflection"] = f"{displacement} at node {escape_unprintable(deflection.node)}, limit {limit}"
    return texts


def format_stability_values(result: Result) -> dict[str, str]:
    """Return whether the design is a mechanism, and its load factors and frequencies, as text by label."""
    truss = result.truss
    texts = {}
    if result.stable is not None:
        texts["Mechanism"] = "no" if result.stable else "yes"
    if result.critical_load_factor is not None:
        if truss and (unchecked := quantities.find_members_without_buckling_check(result)):
            scope = (
                "" if len(unchecked) == len(result.members) else f" for {format_ids('member', unchecked, 3)}"
            )
            texts["Member buckling"] = f"not checked{scope}"
        texts["Global buckling"] = f"critical load factor {format_load_factor(result.critical_load_factor)}"
    elif truss and not all(member.has_stated_modulus for member in quantities.get_members(result)):
        texts["Global buckling"] = "not checked, with no modulus"
    if result.limit_load_factor is not None:
        texts["Nonlinear"] = f"limit load factor {format_load_factor(result.limit_load_factor)}"
    if result.frequencies:
        texts["Frequencies"] = ", ".join(format_significant(hertz, 4) for hertz in result.frequencies) + " Hz"
        if not result.units:
            texts["Frequencies"] += ", if density is a mass in consistent units"
        elif truss and not truss.added_masses.any():
            texts["Frequencies"] += ", of the bare truss"
    return texts


def _format_objectives(result: Result) -> dict[str, str]:
    """Return the weight, the objective if it differs, the bounds and the gap."""
    texts = {}
    if result.truss and result.objective is not None:
        weight = formatting.format_weight(result, quantities.compute_total_weight(result))
        texts[quantities.get_weight_name(result).capitalize()] = weight
    objectives = [
        ("Change cost", result.change_cost or None, ""),
        (
            "Objective",
            None if quantities.is_weight_objective(result) else result.objective,
            " (maximised)" if result.sense == "maximize" else "",
        ),
        (formatting.get_bound_name(result), None if result.status == "infeasible" else result.bound, ""),
        ("Bound", result.fixed_node_bound, ", only for the nodes where they ended"),
        ("Unmoved", result.unmoved_objective, ""),
    ]
    for label, value, note in objectives:
        if value is not None:
            texts[label] = formatting.format_objective(result, value) + note
    if result.gap is not None:
        note = f" (the best could be that much {formatting.get_comparative(result)})"
        texts["Gap"] = formatting.format_gap(result.gap) + (note if result.status == "feasible" else "")
    return texts
