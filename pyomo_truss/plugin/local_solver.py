"""One solve of `truss.ipopt`. ipopt_solver.py has Pyomo's two interfaces to it."""

import logging
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from io import StringIO
from math import inf
from time import perf_counter
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.tee import capture_output
from pyomo.contrib.solver.common.base import SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.core.expr import replace_expressions
from threadpoolctl import threadpool_limits

from pyomo_truss.backends import registry
from pyomo_truss.backends.protocols import BilinearProgram, Rows
from pyomo_truss.model.compile.quadratic import read_quadratic_model
from pyomo_truss.model.compile.reader import get_objective
from pyomo_truss.model.handler_guard import check_no_handler_guard
from pyomo_truss.model.pyomo_units import check_no_units
from pyomo_truss.plugin.contrib_results import SolutionLoader, finalise_results, measure_solve_time

logger = logging.getLogger("pyomo_truss")

# By Ipopt's return code. Code 5 is a stop by the callback that enforces the time limit.
_TERMINATION = {
    0: TerminationCondition.convergenceCriteriaSatisfied,
    1: TerminationCondition.convergenceCriteriaSatisfied,
    2: TerminationCondition.locallyInfeasible,
    3: TerminationCondition.minStepLength,
    4: TerminationCondition.unbounded,
    5: TerminationCondition.maxTimeLimit,
    -1: TerminationCondition.iterationLimit,
    -4: TerminationCondition.maxTimeLimit,
    -5: TerminationCondition.maxTimeLimit,
}
# Restore Ipopt's defaults. The backend's settings are tuned for the search, which prefers to fail fast.
_OPTIONS = {"max_iter": 3000, "mu_strategy": "monotone"}
_COMPLEMENTARITY_TOLERANCES = (1e-3, 1e-9)  # for the product of two scaled variables


def solve_locally(solver: SolverBase, model: Any, config: SolverConfig) -> Results:
    """Run Ipopt on `model`, from the current values of its variables."""
    start_time = perf_counter()
    options = config.solver_options.value()
    # Called only for validation: it raises if Ipopt is missing or an option is invalid.
    registry.create_nlp_factory("ipopt", options)
    from pyomo_truss.backends.ipopt import Ipopt

    check_no_handler_guard(model)
    check_no_units(model)
    _warn_of_import_suffixes(model)
    nlp = read_quadratic_model(model)
    ipopt = Ipopt(**_OPTIONS | {"print_level": 5 if config.tee else 0} | options)
    deadline = inf if config.time_limit is None else start_time + config.time_limit
    log = StringIO()
    capture = capture_output(log, capture_fd=True) if config.tee else nullcontext()
    with measure_solve_time(config), threadpool_limits(config.threads or 1), capture:
        point = nlp.start
        for program in _iterate_relaxations(nlp.program):
            point, code, message = ipopt.solve_with_status(program, point, deadline - perf_counter())
    for stream in config.tee:
        stream.write(log.getvalue())

    results = Results()
    values = nlp.to_user_units(point)
    results.termination_condition = _TERMINATION.get(code, TerminationCondition.error)
    results.solution_loader = SolutionLoader(model, values)
    results.solver_log = log.getvalue()
    objective = get_objective(model)
    results.objective_bound = -inf * int(objective.sense)
    # As with Pyomo's own Ipopt, the last iterate can be loaded even if it is not feasible.
    results.solution_status = SolutionStatus.infeasible
    if results.termination_condition == TerminationCondition.convergenceCriteriaSatisfied:
        results.solution_status = SolutionStatus.optimal
        substitutions = {id(variable): value for variable, value in values.items()}
        results.incumbent_objective = float(pyo.value(replace_expressions(objective.expr, substitutions)))
    return finalise_results(results, solver, config, start_time, config.load_solutions, message)


def _iterate_relaxations(program: BilinearProgram) -> Iterator[BilinearProgram]:
    """Yield `program` with each row a·b = 0 relaxed to |a·b| ≤ ε, for decreasing ε (Scholtes 2001).

    Ipopt stalls on such a row, which leaves the feasible set no interior. Without one, yield `program` once.
    """
    rows = program.rows
    is_product = np.isin(np.arange(len(program.cost)), program.products[:, 0])
    is_complementarity = (
        (np.diff(rows.matrix.indptr) == 1)
        & (rows.magnitudes @ is_product > 0)
        & (rows.lower == 0)
        & (rows.upper == 0)
    )
    for tolerance in _COMPLEMENTARITY_TOLERANCES if is_complementarity.any() else (0.0,):
        margin = tolerance * is_complementarity
        yield replace(program, rows=Rows(rows.matrix, rows.lower - margin, rows.upper + margin))


def _warn_of_import_suffixes(model: Any) -> None:
    for suffix in model.component_objects(pyo.Suffix, active=True):
        if suffix.import_enabled():
            logger.warning("The Suffix '%s' is ignored: truss.ipopt fills in none.", suffix.name)
