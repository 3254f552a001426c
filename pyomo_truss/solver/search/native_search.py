"""The native search on the plastic LP. native_pass.py runs its tasks."""

from math import inf
from time import perf_counter

from pyomo_truss.backends import registry
from pyomo_truss.errors import SolverError
from pyomo_truss.solver.core.incumbent import Incumbent
from pyomo_truss.solver.core.nodes import PackedNode
from pyomo_truss.solver.native import loader
from pyomo_truss.solver.processors.registry import PROCESSORS
from pyomo_truss.solver.program.physics import GENERAL_PHYSICS
from pyomo_truss.solver.search.iterative_deepening import IterativeDeepening
from pyomo_truss.solver.search.native_pass import PassPayload, get_formulation
from pyomo_truss.solver.search.request import SolveRequest
from pyomo_truss.solver.search.worker import Worker


def is_native_search_allowed(request: SolveRequest) -> bool:
    """Return whether the options of `request` allow a search in native code."""
    settings = request.settings
    plugins = settings.plugins
    is_customised = (
        plugins.single_process_options
        or plugins.relaxation
        or plugins.priority is not None
        or plugins.branching not in (None, "reliability")
    )
    if is_customised or not PROCESSORS[settings.strategy].can_prove_optimality:
        return False
    # The option `without` and a node limit are meant for the best-first search. The native search would
    # ignore the former, and its much cheaper nodes would exhaust the latter.
    if settings.native_search == "auto":
        return request.limits.tree_nodes == inf and not settings.without and loader.is_installed()
    return settings.native_search == "always"


def has_time_for_setup(request: SolveRequest) -> bool:
    """Return whether the setup of a native search, which cannot be interrupted, ends before the deadline."""
    return perf_counter() + request.settings.parameters.native_setup_seconds < request.limits.deadline


def load_native_code(request: SolveRequest, work_units: float) -> bool:
    """Return whether the native code is loaded. Only a search with enough `work_units` compiles it."""
    return bool(loader.load(may_compile=work_units > request.settings.parameters.native_compile_work))


class NativeSearch(IterativeDeepening):
    """`is_applicable` and `try_start` alone decide whether it runs."""

    supported_physics = GENERAL_PHYSICS
    has_exclusive_period = True  # Its LP is the plastic LP, so the primary search's root would add little.

    def __init__(self, request: SolveRequest, incumbent: Incumbent) -> None:
        super().__init__(request, incumbent, request.settings.parameters.native_passes)
        if request.settings.native_search == "always":
            if not loader.is_installed():
                raise SolverError("The LP solver 'builtin' needs Numba. To install it: pip install numba")
            # The user asked for this search, so wait for its compilation unless there is a time limit.
            self.ignores_credit = loader.wait_until_loaded(inf if request.limits.deadline == inf else 0)
            if not self.ignores_credit:
                registry.check_available("lp", "builtin")
        self._start_work = 0.0 if self.ignores_credit else self._compute_start_work()

    @classmethod
    def is_applicable(cls, request: SolveRequest) -> bool:
        return super().is_applicable(request) and is_native_search_allowed(request)

    def try_start(self, worker: Worker, work_units: float) -> bool:
        if not (self.ignores_credit or (has_time_for_setup(self.request) and work_units >= self._start_work)):
            return False
        if not (formulation := get_formulation(worker)):
            self._start_work = inf
            self.ignores_credit = False
            return False
        self.objective_upper_bound = formulation.objective_upper_bound
        return load_native_code(self.request, work_units)

    def _compute_start_work(self) -> float:
        """Return the total work after which the search starts, unless it is forced."""
        problem = self.request.problem
        optional = problem.exists[problem.box[0, problem.exists] < problem.box[1, problem.exists]]
        group_count = len(set(problem.tie_labels[optional]))
        # The native LP has neither compatibility, which governs a fixed layout, nor limits on eigenvalues.
        if not group_count or problem.has_sizing_limits:
            return inf
        return self.parameters.native_delay_work if group_count <= self.parameters.max_delayed_groups else 0.0

    def _create_payload(self, nodes: list[PackedNode]) -> PassPayload:
        return PassPayload(nodes, self.cutoff)
