"""`optimise_shape`: its options, and the result that it reports."""

import logging
import signal
from dataclasses import replace
from time import perf_counter
from typing import Any

from pyomo_truss.assessment import analyse
from pyomo_truss.backends import registry
from pyomo_truss.backends.highs import isolate_scheduler
from pyomo_truss.errors import ProblemError
from pyomo_truss.model.formulation import build_model
from pyomo_truss.plugin.monitor import open_listeners
from pyomo_truss.plugin.options import Options, read_options
from pyomo_truss.plugin.solver import load_backends, solve_model
from pyomo_truss.problem.checks.registry import check_input
from pyomo_truss.problem.moves import has_moves
from pyomo_truss.problem.truss import Truss
from pyomo_truss.result import Result
from pyomo_truss.shape.budget import ShapeBudget
from pyomo_truss.shape.loop import ShapeLoop
from pyomo_truss.solver.search.interrupt import handle_signals
from pyomo_truss.solver.solve import get_blas_controller

logger = logging.getLogger("pyomo_truss")

# The options that do not apply, each with the reason.
_UNSUPPORTED_OPTIONS = {
    **dict.fromkeys(
        ("checkpoint", "checkpoint_every", "resume", "scheduler", "client"),
        "it is for one long search, and optimise_shape runs many short ones",
    ),
    **dict.fromkeys(
        ("pool_size", "cutoff"), "a local optimum of the shape proves nothing about other designs"
    ),
    **dict.fromkeys(
        ("warmstart", "load_solutions", "lazy_constraints"), "optimise_shape takes no Pyomo model"
    ),
}
_TERMINATION_MESSAGES = {
    "time_limit": "The time limit was reached.",
    "node_limit": "The node limit was reached.",
    "interrupted": "The optimisation was interrupted.",
}


def optimise_shape(truss: Truss, **options: Any) -> Result:
    """Move the nodes within their `move` ranges, and choose the layout and the sizes with them.

    The positions are a local optimum, so the status is "feasible" or "unknown" and `lower_bound` is None. The
    design is never worse than the best one that this call found with the nodes unmoved.

    Args:
        truss: The problem. If no node can move, it is solved as usual, with a warning.
        **options: Those of `truss_bnb`, such as `time_limit`, `threads`, `nlp_solver` and `callback`, other
            than those for checkpoints, clusters and a model's variables. The planned work follows
            `time_limit`, and corresponds to 60 seconds without one.

    Returns:
        The result, whose `truss` has the moved nodes. `nodes` lists them, `fixed_node_bound` is a proved
        bound for those positions, and `unmoved_objective` is that of the design before they moved.

    Raises:
        ProblemError: An option is unknown, invalid, or cannot apply.
        SolverError: A backend is not available.
    """
    if not isinstance(truss, Truss):
        raise ProblemError(f"optimise_shape takes a Truss, such as model.truss, not a {type(truss).__name__}")
    load_backends()
    start_time = perf_counter()
    for name, reason in _UNSUPPORTED_OPTIONS.items():
        if options.get(name) is not None and options[name] is not Options.model_fields[name].default:
            raise ProblemError(f"option {name} cannot apply where nodes move: {reason}")
    solver_options = read_options(options)
    if not has_moves(truss):
        result = solve_model(build_model(truss), solver_options, start_time)[0]
        logger.warning(warning := "No node has a range to move in, so this was an ordinary solve.")
        stats = replace(result.stats, seconds=perf_counter() - start_time)
        return replace(result, warnings=(*result.warnings, warning), stats=stats)

    check_input(truss)
    backend, warnings = _create_backend(solver_options)
    with (
        isolate_scheduler(),
        get_blas_controller().limit(limits=1),
        open_listeners(solver_options) as listeners,
    ):
        budget = ShapeBudget(solver_options, listeners, start_time)
        loop = ShapeLoop(truss, budget, backend)
        with handle_signals([signal.SIGINT], budget.interrupt):
            budget.emit_event("start")
            loop.run()
        result = _build_result(truss, loop, budget, warnings)
        budget.emit_event("end")
    for warning in result.warnings:
        logger.warning(warning)
    return replace(result, history=tuple(budget.history))


def _create_backend(options: Options) -> tuple[Any, list[str]]:
    """Return the solver for the shape NLPs, and a warning if SLSQP replaces the requested one."""
    backend = registry.create_nlp_factory(options.nlp_backend, options.nlp_options)()
    if hasattr(backend, "solve_smooth"):
        return backend, []
    name = registry.get_backend_name(options.nlp_backend)
    warning = f"The NLP solver {name!r} has no method solve_smooth, so SLSQP moved the nodes."
    return registry.create_nlp_factory("slsqp")(), [warning]


def _build_result(truss: Truss, loop: ShapeLoop, budget: ShapeBudget, warnings: list[str]) -> Result:
    """Return the result for the best design, or else that of the search with the nodes unmoved."""
    result = unmoved = loop.searches[0].result
    bounding_search = loop.find_bounding_search()
    search_result = bounding_search.result if bounding_search else unmoved
    if best := loop.best:
        positions = dict(zip(truss.node_index, best.truss.coordinates.tolist(), strict=True))
        bound = bounding_search.result.lower_bound if bounding_search else None
        result = replace(
            analyse(truss, best.areas, sections=best.sections, nodes=positions),
            fixed_node_bound=None if bound is None else min(bound, best.objective),
            tree=bounding_search.result.tree if bounding_search else (),
            searched=True,
        )
    totals = {
        name: getattr(budget.statistics, name)
        for name in ("tree_nodes", "lp_solves", "nlp_solves", "lp_seconds", "nlp_seconds")
    }
    sentences = _describe_design(result, unmoved, search_result) if best else _describe_failure(unmoved)
    return replace(
        result,
        status="feasible" if best else "unknown",
        lower_bound=None,
        gap=None,
        ending=budget.termination,
        message=" ".join(filter(None, [*sentences, _TERMINATION_MESSAGES.get(budget.termination)])),
        warnings=tuple(
            dict.fromkeys(
                [*result.warnings, *(bounding_search.warnings if bounding_search else ()), *warnings]
            )
        ),
        stats=replace(
            search_result.stats,
            seconds=budget.elapsed_seconds,
            setup_seconds=unmoved.stats.setup_seconds,
            **totals,
        ),
        unmoved_objective=unmoved.objective,
    )


def _describe_design(result: Result, unmoved: Result, search_result: Result) -> list[str]:
    """Return the sentences on the saving relative to `unmoved`, and on the bound of `search_result`."""
    objective = result.objective or 0.0
    if unmoved.objective is None:
        verb = "exists" if unmoved.status == "infeasible" else "was found"
        saving = f"With the nodes unmoved, no design {verb}."
    elif objective < unmoved.objective * (1 - 1e-6):
        baseline = "the optimum" if unmoved.status == "optimal" else "the best design found"
        percentage = 100 * (1 - objective / unmoved.objective)
        saving = f"The design saves {percentage:.3g}% on {baseline} with the nodes unmoved."
    else:
        saving = "Moving them saved nothing."
    if (bound := result.fixed_node_bound) is None:
        proof = "no bound has been proved"
    elif search_result.status == "optimal":
        proof = "it is proved optimal"
    else:
        proof = f"the best design could be up to {100 * (1 - bound / (objective or 1)):.3g}% better"
    return [
        "The positions of the nodes are at best a local optimum, and are not proved the best.",
        saving,
        f"For the nodes where they ended, {proof}.",
    ]


def _describe_failure(unmoved: Result) -> list[str]:
    """Return the sentences for a run that found no design."""
    return [
        "No design was found.",
        "None exists with the nodes unmoved, but other positions are not ruled out."
        if unmoved.status == "infeasible"
        else "Infeasibility was not proved.",
        "Try wider ranges, larger areas, looser limits or a longer time limit.",
    ]
