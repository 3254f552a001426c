"""Translate a compiled model and its options to a `SolveRequest`, and call the solver."""

import logging
from dataclasses import dataclass
from math import inf

import numpy as np

from pyomo_truss.backends import registry
from pyomo_truss.backends.milp import solve_milp
from pyomo_truss.errors import ModelError, ProblemError
from pyomo_truss.model.compile.compiler import CompiledModel
from pyomo_truss.plugin.checkpointing import Checkpointer
from pyomo_truss.plugin.monitor import open_listeners
from pyomo_truss.plugin.options import Options
from pyomo_truss.plugin.user_plugins import create_user_plugins
from pyomo_truss.plugin.warm_start import read_warm_start
from pyomo_truss.solver.core.settings import NativeSearchMode, Settings, compute_gap_threshold
from pyomo_truss.solver.processors.base import UnboundedRelaxation
from pyomo_truss.solver.processors.registry import PROCESSORS
from pyomo_truss.solver.propagation.objective_limit import find_objective_limit
from pyomo_truss.solver.search.request import SearchLimits, SearchSupervisor, SolveRequest
from pyomo_truss.solver.solve import SolveOutcome, solve_compiled
from pyomo_truss.solver.tolerances import MAX_MAGNITUDE

_CUTOFF_TOLERANCE = 1e-7  # Relative. It exceeds the tolerance of the LP solver.


@dataclass(kw_only=True)
class FinishedSearch(SolveOutcome):
    """The outcome of a solve with its inputs, from which the `Result` is built."""

    options: Options
    settings: Settings


def run_search(
    compiled: CompiledModel,
    options: Options,
    start_time: float,
    work_limit: float = inf,
    start_log_level: int = logging.WARNING,
    supervisor: SearchSupervisor | None = None,
) -> FinishedSearch:
    """Solve `compiled`, for at most `work_limit` work units.

    `start_time` is the value of `perf_counter()` from which `options.time_limit` counts. A rejected warm
    start is logged at `start_log_level`.
    """
    checkpointer = Checkpointer(options.checkpoint, compiled, options) if options.checkpoint else None
    settings = _create_settings(compiled, options)
    limits = SearchLimits(
        deadline=inf if options.time_limit is None else start_time + options.time_limit,
        tree_nodes=inf if options.node_limit is None else options.node_limit,
        work_units=work_limit,
        recorded_nodes=options.record_tree,
    )
    # A backend class of the user's may not be importable in another process.
    has_named_backends = isinstance(options.lp_solver, str) and isinstance(options.nlp_backend, str)
    with open_listeners(options) as listeners:
        request = SolveRequest(
            compiled.problem,
            settings,
            limits,
            column_scale=compiled.scale,
            objective_scale=compiled.objective_scale,
            start_time=start_time,
            initial_values=read_warm_start(compiled, start_log_level) if options.warmstart else None,
            threads=options.threads if has_named_backends and registry.is_thread_safe(settings.lp) else 1,
            cluster=options.scheduler or options.client,
            listeners=listeners,
            store=checkpointer,
            supervisor=supervisor,
        )
        try:
            return FinishedSearch(**vars(solve_compiled(request)), options=options, settings=settings)
        except UnboundedRelaxation:
            raise ModelError(_format_unbounded_message(compiled)) from None


def _create_settings(compiled: CompiledModel, options: Options) -> Settings:
    lp = registry.create_lp_factory(options.lp_backend, options.lp_options)
    nlp = registry.create_nlp_factory(options.nlp_backend, options.nlp_options)
    if not PROCESSORS[options.strategy].can_prove_optimality:
        _check_paper_strategy(compiled)
        if options.pool_size > 1:
            raise ProblemError(f'option pool_size needs strategy "exact", and not "{options.strategy}"')
    plugins = create_user_plugins(compiled, options)
    native_search: NativeSearchMode = "always" if options.lp_solver == "builtin" else "auto"
    return Settings(
        lp,
        nlp,
        solve_milp,
        strategy=options.strategy,
        rel_gap=options.rel_gap,
        abs_gap=options.abs_gap / abs(compiled.objective_scale),
        pool_size=options.pool_size,
        seed=options.seed,
        # Lazy constraints would be added to the user's relaxation even if that omits them.
        without=options.without | ({"lazy_rows"} if plugins.relaxation else set()),
        plugins=plugins,
        parameters=options.parameters,
        native_search=native_search if options.is_native_search_allowed else "never",
        objective_limit=min(find_objective_limit(compiled.problem), _scale_cutoff(compiled, options.cutoff)),
    )


def _scale_cutoff(compiled: CompiledModel, cutoff: float | None) -> float:
    """Return the scaled limit on the objective. A design that equals `cutoff` is not below it."""
    if cutoff is None:
        return inf
    return compute_gap_threshold(cutoff / compiled.objective_scale, _CUTOFF_TOLERANCE)


def _check_paper_strategy(compiled: CompiledModel) -> None:
    """Raise ModelError if the strategy "paper" does not support the model."""
    problem = compiled.problem
    advice = 'is beyond strategy "paper", which branches on members alone; use strategy "exact"'
    for rule, state in compiled.data.rule_states.items():
        if rule.is_beyond_paper and state.active:
            raise ModelError(f"{rule} {advice}")
    if problem.cost[problem.elastic_columns].any():
        raise ModelError(
            'strategy "paper" has no stress or displacement in its LP, so its objective cannot use them'
        )
    is_layout = problem.create_mask(problem.exists, problem.node_exists)
    for column in np.flatnonzero(problem.integer & ~is_layout & (problem.box[0] < problem.box[1])).tolist():
        raise ModelError(f"the integer variable '{compiled.get_variable_name(column)}' {advice}")


def _format_unbounded_message(compiled: CompiledModel) -> str:
    """Return the message for an unbounded relaxation, which names the variables that lack a bound."""
    problem = compiled.problem
    lower, upper = problem.box.copy()
    upper[problem.area] = np.minimum(upper[problem.area], problem.max_area)
    best_values = np.where(problem.cost > 0, lower, upper)
    columns = np.flatnonzero((problem.cost != 0) & (np.abs(best_values) > MAX_MAGNITUDE))
    names = ", ".join(f"'{compiled.get_variable_name(column)}'" for column in columns[:5]) or "its variables"
    return (
        f"the objective is unbounded over the relaxation, so nothing can be proved; give bounds to {names}, "
        "of a realistic magnitude"
    )
