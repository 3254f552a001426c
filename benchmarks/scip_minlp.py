"""SCIP on the whole MINLP: scaled, with indicator constraints for (10), and with the rows (19).

A catalogue is a binary for each section.
On (9)-(17) as printed, SCIP does not close even the 2×2 grid in a minute.
"""

from math import isfinite
from time import perf_counter
from typing import Any

import pyscipopt

from benchmarks.formulation import PlasticModel, ScaledTruss, build_plastic_model, sum_products
from benchmarks.runs import REL_GAP, Outcome, verify_design
from pyomo_truss.problem.truss import Truss


def solve(truss: Truss, time_limit: float) -> Outcome:
    data, scip = ScaledTruss(truss), pyscipopt.Model()
    scip.hideOutput()
    scip.setParams({"limits/gap": REL_GAP, "limits/time": time_limit})
    model = build_plastic_model(
        data,
        lambda lower, upper, binary: scip.addVar(lb=lower, ub=upper, vtype="CB"[binary]),
        allow_buckling=True,
    )
    scip.addConss(model.rows)
    scip.setObjective(model.objective)
    for forces in model.forces:
        _add_elasticity(scip, data, model, forces)

    start = perf_counter()
    scip.optimize()
    outcome = Outcome(
        perf_counter() - start,
        finished=scip.getStatus() in ("optimal", "gaplimit", "infeasible"),
        bound=None
        if scip.isInfinity(abs(scip.getDualbound()))
        else scip.getDualbound() * data.objective_unit,
        nodes=scip.getNTotalNodes(),
        lps=scip.getNLPs(),
    )
    if scip.getNSols():
        outcome.objective = scip.getObjVal() * data.objective_unit
        outcome.first_design = min(map(scip.getSolTime, scip.getSols()))
        members = zip(truss.members, model.exists, model.areas, strict=True)
        areas = {
            m.id: max(0.0, scip.getVal(a)) * data.area_unit for m, y, a in members if scip.getVal(y) > 0.5
        }
        outcome.check = verify_design(truss, areas)
    return outcome


def _add_elasticity(scip: pyscipopt.Model, data: ScaledTruss, model: PlasticModel, forces: list[Any]) -> None:
    """Equations (9) to (11) for one load case. An absent member's stress is tied to nothing."""
    displacements = [
        scip.addVar(lb=-limit, ub=limit) if isfinite(limit) else scip.addVar(lb=None)
        for limit in data.max_displacement.tolist()
    ]
    for i, member in enumerate(data.truss.members):
        stress = scip.addVar(lb=-data.compression[i], ub=data.tension[i])
        scip.addCons(forces[i] == model.areas[i] * stress)
        if isfinite(buckling := float(data.buckling[i])):  # Euler's limit. An absent member may have σ = 0.
            scip.addCons(stress >= -buckling * model.areas[i])
        mismatch = stress - sum_products(data.stiffness[i] * data.equilibrium[:, i], displacements)
        if member.required:
            scip.addCons(mismatch == 0)
        else:
            scip.addConsIndicator(mismatch <= 0, model.exists[i])
            scip.addConsIndicator(-mismatch <= 0, model.exists[i])
