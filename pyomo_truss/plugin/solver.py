"""One solve of `truss_bnb`. legacy_solver.py and contrib_solver.py have Pyomo's two interfaces to it."""

import logging
from contextlib import closing
from dataclasses import replace
from typing import Any

from pyomo.common.collections import ComponentMap

from pyomo_truss import __version__
from pyomo_truss.adoption.proxy_model import build_proxy_model
from pyomo_truss.backends import registry
from pyomo_truss.backends.highs import isolate_scheduler
from pyomo_truss.model.compile.compiler import CompiledModel, CompileTimeoutError
from pyomo_truss.model.compile.reader import get_objective
from pyomo_truss.model.existing_design import check_change_cost
from pyomo_truss.plugin.infeasibility import explain_infeasibility
from pyomo_truss.plugin.lazy_search import LazySearch
from pyomo_truss.plugin.model_guard import ModelGuard
from pyomo_truss.plugin.options import Options
from pyomo_truss.plugin.pipeline import audit_search, compile_in_time, create_timeout_result
from pyomo_truss.plugin.pyomo_results import get_user_values
from pyomo_truss.plugin.run import run_search
from pyomo_truss.problem.checks.registry import check_input
from pyomo_truss.problem.moves import has_moves
from pyomo_truss.result import Result

logger = logging.getLogger("pyomo_truss")

VERSION = tuple(int(part) for part in __version__.split("."))
FIXED_NODES_WARNING = (
    "The nodes stayed where they are, since a model has constant geometry, and the result holds for those "
    "positions alone. To move them, use pyomo_truss.optimise_shape."
)


def solve_model(model: Any, options: Options, start_time: float) -> tuple[Result, ComponentMap | None]:
    """Compile, solve and audit `model`. The time limit counts from the `perf_counter()` value `start_time`.

    Return the result, and the design's value for each variable of `model`, or None without a design.
    """
    with isolate_scheduler():
        proxy = build_proxy_model(model)
        try:
            compiled, search_options = compile_in_time(proxy, options, start_time)
        except CompileTimeoutError:
            is_minimising = get_objective(proxy.model).is_minimizing()
            return create_timeout_result(proxy.model.truss, start_time, is_minimising), None
        check_input(compiled.truss)  # Mutable Params may have changed since build_model.
        check_change_cost(model)
        result, values, lazy_row_count = _search_and_audit(model, compiled, search_options, start_time)
        if result.status == "infeasible" and lazy_row_count:
            suffix = f"That includes the constraints that lazy_constraints returned, {lazy_row_count} in all."
            result = replace(result, message=f"{result.message} {suffix}")
        # Skip the diagnosis with a user's relaxation, which may itself cause the infeasibility.
        elif (
            result.status == "infeasible"
            and options.explain_infeasibility
            and not options.custom_relaxation
            and options.cutoff is None
        ):
            result = replace(
                result, message=explain_infeasibility(proxy.model, compiled.truss, options, start_time)
            )
    move_warnings = [FIXED_NODES_WARNING] if has_moves(compiled.truss) else []
    result, *alternatives = (
        replace(design, warnings=(*proxy.warnings, *design.warnings, *move_warnings))
        for design in (result, *result.alternatives[1:])
    )
    result = replace(result, alternatives=(result, *alternatives))
    for warning in result.warnings:
        logger.warning(warning)
    return result, values


def _search_and_audit(
    model: Any, compiled: CompiledModel, options: Options, start_time: float
) -> tuple[Result, ComponentMap | None, int]:
    """Return the result, the design's values or None, and the number of lazy constraints that were added."""
    guard = ModelGuard(model, options)
    if options.callback is not None:
        options = options.model_copy(update={"callback": guard.run_callback})
    lazy_row_count = 0
    if options.lazy_constraints is not None:
        with closing(LazySearch(options.lazy_constraints, model, compiled, guard)) as lazy_search:
            search = lazy_search.run(options, start_time)
            compiled = lazy_search.compiled
            lazy_row_count = len(lazy_search.separator.rows)
            result, values = audit_search(model, compiled, search)
    else:
        result, values = audit_search(model, compiled, run_search(compiled, options, start_time))
    return result, None if values is None else get_user_values(compiled, values), lazy_row_count


def load_backends() -> None:
    """Import the default backends in advance, so that the import does not count towards a time limit."""
    registry.create_lp_factory("highs")
    registry.get_default_nlp()
