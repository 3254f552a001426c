"""Inputs for tests of the solver below the Pyomo plugin."""

from functools import cache
from time import perf_counter

from pyomo_truss.backends.milp import solve_milp
from pyomo_truss.backends.registry import create_lp_factory, create_nlp_factory
from pyomo_truss.model.compile.compiler import compile_model
from pyomo_truss.solver.core.settings import Settings
from pyomo_truss.solver.search.request import SearchLimits, SolveRequest
from tests.solving import load_model


@cache
def compile_named_model(name):
    return compile_model(load_model(name))


def create_request(name, **limits):
    """Return the request for models/`name`.json, with HiGHS and SLSQP on one thread."""
    compiled = compile_named_model(name)
    settings = Settings(create_lp_factory("highs"), create_nlp_factory("slsqp"), solve_milp)
    return SolveRequest(
        compiled.problem,
        settings,
        SearchLimits(**limits),
        compiled.scale,
        compiled.objective_scale,
        perf_counter(),
    )
