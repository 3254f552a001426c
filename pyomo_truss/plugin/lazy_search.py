"""The option `lazy_constraints`: restart the search with the rows that reject one of its designs.

Each round solves a relaxation of the model with all lazy rows, so its bound is valid. The rows are compiled
in, and not added to the running tree, because its presolve and pruning assume that every row is known.
"""

from collections.abc import Callable
from dataclasses import replace
from math import inf
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from pyomo_truss.adoption.proxy_model import build_proxy_model
from pyomo_truss.model.compile.compiler import CompiledModel, compile_model
from pyomo_truss.model.components import add_unique_component
from pyomo_truss.plugin.lazy_rows import LazySeparator
from pyomo_truss.plugin.model_guard import ModelGuard
from pyomo_truss.plugin.monitor import open_listeners
from pyomo_truss.plugin.options import Options
from pyomo_truss.plugin.pyomo_results import get_user_values, get_variable_values
from pyomo_truss.plugin.run import FinishedSearch, run_search
from pyomo_truss.result import Progress
from pyomo_truss.solver.core.feasibility import verify_layout
from pyomo_truss.solver.core.incumbent import Design
from pyomo_truss.solver.search.request import Listener
from pyomo_truss.solver.search.state import SearchState


class _DesignRejectedError(Exception):
    """Aborts a round. Its tree cannot be reused, since the rejected design has pruned it."""


class _AcceptedDesign(NamedTuple):
    objective: float  # in the user's units, negated if the user maximises
    values: dict[str, float]  # by variable name, in the user's units


class LazySearch:
    """The rounds of one solve. It implements `SearchSupervisor`.

    Attributes:
        compiled: The compiled model of the current round.
        separator: Holds the lazy rows, which are in the model until `close`.
    """

    def __init__(
        self, function: Callable[[Any], Any], model: Any, compiled: CompiledModel, guard: ModelGuard
    ) -> None:
        self.compiled = compiled
        self.separator = LazySeparator(function, model, guard)
        self._model = model
        self._guard = guard
        self._constraints = pyo.ConstraintList()
        self._accepted_by_layout: dict[bytes, _AcceptedDesign] = {}
        self._checked_designs: tuple[Design, ...] = ()
        self._previous_state: SearchState | None = None
        self._listeners: list[Listener] = []
        self._history: list[Progress] = []  # the events "start" and "design" of all rounds

    def run(self, options: Options, start_time: float) -> FinishedSearch:
        """Search until a round ends without a rejection. The limits of `options` cover all rounds."""
        with open_listeners(options) as self._listeners:
            round_options = options.model_copy(
                update={"tee": False, "logfile": None, "callback": self._notify_listeners}
            )
            while True:
                earlier_history = tuple(self._history)
                try:
                    search = run_search(self.compiled, round_options, start_time, supervisor=self)
                except _DesignRejectedError:
                    self._compile_new_rows()
                    round_options = round_options.model_copy(update={"warmstart": False})
                else:
                    history = (*earlier_history, *search.history[1:]) if earlier_history else search.history
                    return replace(search, history=history)

    def close(self) -> None:
        """Remove the lazy rows from the model."""
        if self._constraints.parent_block() is not None:
            self._model.del_component(self._constraints)

    def initialise_state(self, state: SearchState) -> None:
        """Carry over the counts, the bound, a stop request, and the accepted designs that remain feasible."""
        if (previous := self._previous_state) is None:
            return
        state.statistics.add(previous.statistics)
        state.known_bound = previous.bound * previous.request.objective_scale / self.compiled.objective_scale
        state.request.interrupt.is_set = previous.request.interrupt.is_set
        names = self._list_variable_names()
        accepted = sorted(self._accepted_by_layout.values(), key=lambda design: design.objective)
        for design in accepted[: state.incumbent.pool_size]:
            values = np.array([design.values.get(name, 0.0) for name in names]) / self.compiled.scale
            state.offer(verify_layout(self.compiled.problem, values, inf))

    def check_designs(self, state: SearchState) -> None:
        """Pass each new design of `state` to the user's function, and abort the round if one is rejected."""
        compiled = self.compiled
        designs = state.incumbent.designs
        for design in designs:
            if any(design is checked for checked in self._checked_designs):
                continue
            if self.separator.separate(get_user_values(compiled, get_variable_values(compiled, design))):
                self._previous_state = state
                raise _DesignRejectedError
            values = dict(zip(self._list_variable_names(), design.values * compiled.scale, strict=True))
            objective = design.objective * abs(compiled.objective_scale)
            self._accepted_by_layout[design.layout] = _AcceptedDesign(objective, values)
        self._checked_designs = designs

    def _list_variable_names(self) -> list[str]:
        return [self.compiled.get_variable_name(column) for column in range(self.compiled.problem.size)]

    def _compile_new_rows(self) -> None:
        if self._constraints.parent_block() is None:
            add_unique_component(self._model, "lazy_constraints", self._constraints)
        for row in self.separator.rows[len(self._constraints) :]:
            self._constraints.add(row)
        self._guard.record_state()
        self.compiled = compile_model(build_proxy_model(self._model))

    def _notify_listeners(self, progress: Progress) -> bool:
        """Pass on `progress`, as an event of a single search."""
        if progress.event == "start" and self._history:
            progress = replace(progress, event="progress")
        if progress.event in ("start", "design"):
            self._history.append(progress)
        stop_requests = [listener(progress) for listener in self._listeners]
        return any(stop_requests)
