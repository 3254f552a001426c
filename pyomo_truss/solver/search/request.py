"""The input of `solve_compiled`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Any, Protocol

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.result import Progress
from pyomo_truss.solver.core.incumbent import Design
from pyomo_truss.solver.core.nodes import PackedNode
from pyomo_truss.solver.core.settings import Settings
from pyomo_truss.solver.core.statistics import SearchStatistics
from pyomo_truss.solver.program import CompiledProblem
from pyomo_truss.solver.search.interrupt import Interrupt

Listener = Callable[[Progress], Any]  # A true return value interrupts the search.


@dataclass(frozen=True)
class SearchLimits:
    """The limits of one solve."""

    deadline: float = inf  # a value of `perf_counter()`
    tree_nodes: float = inf  # in addition to the nodes counted in a resumed checkpoint
    work_units: float = inf  # Reaching it is reported as "node_limit".
    recorded_nodes: int = 0  # number of nodes to record for the report


@dataclass(frozen=True)
class Snapshot:
    """A resumable search state. Every design that would enter the pool is in `nodes` or in `unresolved`."""

    nodes: list[PackedNode]
    design: Design | None = None
    statistics: SearchStatistics = field(default_factory=SearchStatistics)
    unresolved: list[PackedNode] = field(default_factory=list)  # could be neither pruned nor branched
    alternatives: tuple[Design, ...] = ()  # the rest of the pool


class SnapshotStore(Protocol):
    """Persistent storage for the snapshot of one search."""

    @property
    def is_save_due(self) -> bool: ...

    def load(self) -> Snapshot | None:
        """Return the snapshot to resume from, or None to start from the root."""

    def save(self, snapshot: Snapshot) -> None: ...


class SearchSupervisor(Protocol):
    """Has access to the `SearchState` of one search, in the thread that started it."""

    def initialise_state(self, state: Any) -> None:
        """Called before the first task."""

    def check_designs(self, state: Any) -> None:
        """Called before the designs of `state` are reported. An exception aborts the search."""


@dataclass(frozen=True)
class SolveRequest:
    """A problem, with everything that determines how it is solved.

    Attributes:
        column_scale: Shape (column,): the factor from each column to the user's units.
        objective_scale: The factor from the objective to the user's units. Negative if the user maximises.
        start_time: The value of `perf_counter()` from which elapsed time is reported.
        initial_values: Shape (column,): a warm start from `complete_start`.
        threads: The maximum number of local cores, or None for all.
        cluster: The address of a Dask scheduler or a `distributed.Client`, to use instead of local cores.
    """

    problem: CompiledProblem
    settings: Settings
    limits: SearchLimits
    column_scale: Floats
    objective_scale: float
    start_time: float
    initial_values: Floats | None = None
    threads: int | None = 1
    cluster: Any = None
    listeners: Sequence[Listener] = ()
    store: SnapshotStore | None = None
    supervisor: SearchSupervisor | None = None
    interrupt: Interrupt = field(default_factory=Interrupt)
