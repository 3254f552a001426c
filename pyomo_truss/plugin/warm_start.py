"""The option `warmstart`: read a start from the model's variables, and log why it is rejected."""

import logging
from contextlib import suppress
from math import inf

import numpy as np

from pyomo_truss.backends.milp import solve_milp
from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.model.compile.compiler import CompiledModel
from pyomo_truss.plugin.audit import find_first_violation
from pyomo_truss.plugin.pyomo_results import get_variable_values
from pyomo_truss.solver.core.feasibility import verify_candidate
from pyomo_truss.solver.core.incumbent import Design
from pyomo_truss.solver.core.start import complete_start

logger = logging.getLogger("pyomo_truss")

_MILP_SECONDS = 2.0  # It ignores `time_limit`, so that a start is read even with a limit of 0.


def read_warm_start(compiled: CompiledModel, log_level: int) -> Floats | None:
    """Return the completed start, scaled and of shape (column,), or None if the model has none.

    A start that is missing or infeasible is logged at `log_level`, with the reason.
    """
    problem = compiled.problem
    start = np.array([variable.value for variable in compiled.variables], float) / compiled.scale
    reason = "no variable A or y has a value"
    if not (np.isnan(start[problem.area]).all() and np.isnan(start[problem.exists]).all()):
        reason = "its analysis failed"
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            values = complete_start(problem, start, solve_milp, _MILP_SECONDS)
            if logger.isEnabledFor(log_level) and (violation := _find_violation(compiled, values)):
                message = "The warm start is rejected: it violates %s. The search tries to resize it."
                logger.log(log_level, message, violation)
            return values
    logger.log(log_level, "The warm start is rejected: %s.", reason)
    return None


def _find_violation(compiled: CompiledModel, values: Floats) -> str | None:
    """Return the name of a constraint that `values` violate, or None if they are accepted unchanged."""
    problem = compiled.problem
    design = verify_candidate(problem, values, inf)
    if design and np.allclose(design.values[problem.area], values[problem.area], rtol=1e-5, atol=0):
        return None
    variable_values = get_variable_values(compiled, Design(float(problem.cost @ values), values))
    violation = find_first_violation(compiled.model, compiled, variable_values)
    return violation or (None if design else "a constraint by more than the tolerance of the search")
