"""HiGHS's MIP solver on the compatibility-free MILP: an easier problem, whose optimum is a lower bound."""

from math import isfinite
from time import perf_counter
from typing import Any

import highspy

from benchmarks.formulation import ScaledTruss, build_plastic_model
from benchmarks.runs import REL_GAP, Outcome
from pyomo_truss.problem.truss import Truss


def solve(truss: Truss, time_limit: float) -> Outcome:
    data = ScaledTruss(truss)
    highs = HighsMILP(time_limit)
    model = build_plastic_model(data, highs.add_variable)
    return highs.minimise(model.objective, model.rows, data.objective_unit)


class HighsMILP:
    """One MILP. Building it is not timed."""

    def __init__(self, time_limit: float) -> None:
        self._highs = highspy.Highs()
        self._highs.silent()
        self._highs.setOptionValue("mip_rel_gap", REL_GAP)
        self._highs.setOptionValue("time_limit", float(time_limit))

    def add_variable(self, lower: float, upper: float, integer: bool) -> Any:
        kind = highspy.HighsVarType.kInteger if integer else highspy.HighsVarType.kContinuous
        return self._highs.addVariable(lower, upper, type=kind)

    def get_values(self, variables: list[Any]) -> Any:
        return self._highs.vals(variables)

    def minimise(self, objective: Any, rows: list[Any], unit: float) -> Outcome:
        highs = self._highs
        highs.addConstrs(rows)
        highs.setObjective(objective, highspy.ObjSense.kMinimize)
        design_times: list[float] = []
        highs.cbMipImprovingSolution.subscribe(lambda _: design_times.append(perf_counter()))

        start = perf_counter()
        highs.run()
        seconds = perf_counter() - start

        info = highs.getInfo()
        statuses = highspy.HighsModelStatus
        best, bound = info.objective_function_value, info.mip_dual_bound
        return Outcome(
            seconds,
            finished=highs.getModelStatus() in (statuses.kOptimal, statuses.kInfeasible),
            objective=best * unit if highs.getSolution().value_valid and isfinite(best) else None,
            bound=bound * unit if isfinite(bound) else None,
            nodes=info.mip_node_count,
            first_design=design_times[0] - start if design_times else None,
        )
