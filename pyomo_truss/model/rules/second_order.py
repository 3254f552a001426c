"""The rule `second_order`. Its block has no rows."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_truss.model.compile.scaling import ScaleFactors
from pyomo_truss.model.rules.eigenvalues import compute_softening
from pyomo_truss.model.rules.record import ParamValues, Rule
from pyomo_truss.problem.truss import Truss
from pyomo_truss.solver.constraints.second_order import SecondOrderHandler


def _declare_second_order(m: Any, truss: Truss) -> None:
    if truss.needs_second_order:
        m.second_order = pyo.Block(doc="the displaced truss resists its loads. Only truss_bnb enforces it")


def _create_handler(params: ParamValues, truss: Truss, scale: ScaleFactors) -> SecondOrderHandler:
    cases = np.flatnonzero(truss.get_check_mask("strength"))
    settlements = truss.imposed_displacements / (scale.force * scale.flexibility)
    return SecondOrderHandler(
        cases,
        compute_softening(truss, scale),
        truss,
        scale.area,
        scale.stress,
        truss.initial_strains,
        settlements,
    )


SECOND_ORDER = Rule(
    "second_order", Truss, _declare_second_order, "second_order", handler=_create_handler, lifted=False
)
