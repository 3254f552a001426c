"""The interface of a tree search. To add a search, subclass `TreeSearch` and list it in registry.py."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import ClassVar, NamedTuple

from pyomo_truss.solver.core.incumbent import Incumbent
from pyomo_truss.solver.core.nodes import PackedNode
from pyomo_truss.solver.core.parameters import TaskSize
from pyomo_truss.solver.program.physics import Physics
from pyomo_truss.solver.search.request import SolveRequest
from pyomo_truss.solver.search.tasks import Task, TaskResult
from pyomo_truss.solver.search.worker import Worker


class WorkerCapacity(NamedTuple):
    """The workers that can run the tasks of a search."""

    worker_count: int
    idle_count: int
    task_size: TaskSize


class TreeSearch(ABC):
    """A complete search with its own tree. All searches share the incumbent, and the highest bound is used.

    An instance lives in the coordinating process, and the payloads of its tasks process the nodes.

    Attributes:
        running: The nodes of each unmerged task, by task number. They count as open, so that a lost task
            cannot raise the bound.
        has_exclusive_period: Whether, if it leads after its trial, the primary search waits for a long time.
        ignores_credit: Whether the search gets all the tree work, whatever its progress.
    """

    supported_physics: ClassVar[Physics] = Physics.NONE
    needs_gil: ClassVar[bool] = True
    has_exclusive_period: ClassVar[bool] = False
    ignores_credit = False

    def __init__(self, request: SolveRequest, incumbent: Incumbent) -> None:
        self.request = request
        self.parameters = request.settings.parameters
        self.incumbent = incumbent
        self.running: dict[int, list] = {}

    @classmethod
    def is_applicable(cls, request: SolveRequest) -> bool:
        """Return whether the search is valid for `request`. A subclass may add conditions."""
        return all(physics in cls.supported_physics for physics in request.problem.case_physics)

    @property
    @abstractmethod
    def lower_bound(self) -> float:
        """A proved lower bound on the objective of every design that is better than the incumbent."""

    @property
    def estimated_bound(self) -> float:
        """An estimate of the bound that includes unfinished work, for scheduling and never for pruning."""
        return self.lower_bound

    @property
    def is_finished(self) -> bool:
        """Whether the solve should end."""
        return self.lower_bound >= self.incumbent.threshold

    @property
    @abstractmethod
    def has_work(self) -> bool:
        """Whether the search should be offered a task."""

    @abstractmethod
    def create_task(self, template: Task, capacity: WorkerCapacity) -> Task | None:
        """Return `template` with a payload, and add its nodes to `running`. Return None to wait."""

    @abstractmethod
    def merge_result(self, task: Task, result: TaskResult) -> None:
        """Replace the running nodes of `task` by its open nodes. If `result.payload` is None, reopen all."""

    @abstractmethod
    def iter_nodes(self) -> Iterable[PackedNode]:
        """Return nodes for a checkpoint, which cover every design that is better than the incumbent."""

    def try_start(self, worker: Worker, work_units: float) -> bool:
        """Start the search if it is due after `work_units` of total work, and return whether it started."""
        return True

    def resume(self, nodes: list[PackedNode]) -> bool:
        """Resume from `nodes` if they are an output of `iter_nodes`, and return whether they are."""
        return False

    def update(self) -> None:  # noqa: B027  (An override is optional.)
        """Prepare the next tasks. Once the search has started, this precedes each scheduling decision."""
