"""The state of a solve: the incumbent, the searches with their open nodes, and the statistics."""

from math import inf
from time import perf_counter

from pyomo_truss.result import TerminationReason
from pyomo_truss.solver.core.incumbent import Design, Incumbent
from pyomo_truss.solver.core.nodes import create_root_node
from pyomo_truss.solver.search.best_first import BestFirstSearch
from pyomo_truss.solver.search.registry import SECONDARY_SEARCHES
from pyomo_truss.solver.search.request import Snapshot, SolveRequest
from pyomo_truss.solver.search.subtree import NodeRecord
from pyomo_truss.solver.search.tasks import Task
from pyomo_truss.solver.search.tree_search import TreeSearch


class SearchState:
    """The mutable state of one solve. It starts from `snapshot`, or from the root if `snapshot` is None.

    Attributes:
        searches: The applicable searches, of which `primary` is the first.
        running: The submitted tasks whose results are not merged yet, by task number.
        known_bound: A lower bound that an earlier search has proved. It is reported, and prunes nothing.
    """

    def __init__(self, request: SolveRequest, snapshot: Snapshot | None = None) -> None:
        snapshot = snapshot or Snapshot([create_root_node(request.problem.box)])
        self.request = request
        self.statistics = snapshot.statistics
        self.incumbent = Incumbent.from_settings(request.settings)
        self.incumbent.offer(snapshot.design, *snapshot.alternatives)
        self.primary = BestFirstSearch(request, self.incumbent)
        self.primary.resume(snapshot.nodes)
        self.primary.unresolved += snapshot.unresolved
        self.searches: list[TreeSearch] = [
            self.primary,
            *(
                search(request, self.incumbent)
                for search in SECONDARY_SEARCHES
                if search.is_applicable(request)
            ),
        ]
        self.running: dict[int, Task] = {}
        self.known_bound = -inf
        self._max_tree_nodes = self.statistics.tree_nodes + request.limits.tree_nodes

    @property
    def objective(self) -> float:
        return self.incumbent.objective

    @property
    def bound(self) -> float:
        """The best proved lower bound on the optimum. It is ∞ if no design is below the objective limit."""
        incumbent = self.incumbent
        if incumbent.pool_size > 1 and (design := incumbent.design):
            return min(self.pool_bound, incumbent.compute_layout_threshold(design.layout))
        return min(self.objective, self.pool_bound)

    @property
    def pool_bound(self) -> float:
        """A lower bound on each design that would improve the pool by more than the gap, or ∞ if none can."""
        bound = max(self.known_bound, *(search.lower_bound for search in self.searches))
        return bound if bound < self.incumbent.limit else inf

    @property
    def records(self) -> list[NodeRecord]:
        return self.primary.records

    @property
    def remaining_node_count(self) -> float:
        """The part of the node limit that is neither used nor reserved by a running task."""
        reserved = sum(task.node_limit for task in self.running.values())
        return self._max_tree_nodes - self.statistics.tree_nodes - reserved

    def find_termination(self) -> TerminationReason | None:
        """Return the reason why no further task should start, or None."""
        if any(search.is_finished for search in self.searches):
            return "finished"
        if self.request.interrupt.is_set:
            return "interrupted"
        if perf_counter() >= self.request.limits.deadline:
            return "time_limit"
        if self.remaining_node_count <= 0 or self.statistics.work_units >= self.request.limits.work_units:
            return "node_limit"
        return None

    def offer(self, *designs: Design | None) -> bool:
        """Offer `designs` to the incumbent, prune with them, and return whether the best design improved."""
        old_objective = self.objective
        if self.incumbent.offer(*designs):
            self.primary.prune()
        return self.objective < old_objective

    def create_snapshot(self) -> Snapshot:
        """Return a snapshot with the open nodes of the search that has the best bound."""
        search = max(self.searches, key=lambda search: search.lower_bound)
        unresolved = self.primary.unresolved if search is self.primary else []
        unresolved_ids = set(map(id, unresolved))
        nodes = [node for node in search.iter_nodes() if id(node) not in unresolved_ids]
        return Snapshot(nodes, self.incumbent.design, self.statistics, unresolved, self.incumbent.designs[1:])
