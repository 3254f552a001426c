"""Report the state of a solve: progress events, their history, and periodic checkpoints."""

from math import inf, isfinite
from time import perf_counter
from typing import Any

from pyomo_truss.result import Progress
from pyomo_truss.solver.core.settings import compute_relative_gap
from pyomo_truss.solver.search.state import SearchState

_MAX_HISTORY_LENGTH = 4000


class Monitor:
    """Sends progress events to the listeners, and keeps a sample of them in `history`."""

    def __init__(self, state: SearchState) -> None:
        self.history: list[Progress] = []
        self._state = state
        self._request = state.request
        self._last_event_time = -inf

    def observe(self, is_improved: bool) -> None:
        """Save the checkpoint and send the event that are due. `is_improved` signals a new incumbent."""
        request = self._request
        self.check_designs()
        if request.store and request.store.is_save_due:
            self.save_checkpoint()
        if not self.history:
            self.emit("start")
        elif is_improved:
            self.emit("design")
        elif perf_counter() >= self._last_event_time + request.settings.parameters.progress_seconds:
            self.emit("progress")
        elif perf_counter() - request.start_time >= 1.05 * self.history[-1].seconds:
            self._record("progress")  # for the chart of a short solve. Listeners are not called.

    def check_designs(self) -> None:
        if self._request.supervisor:
            self._request.supervisor.check_designs(self._state)

    def save_checkpoint(self) -> None:
        if self._request.store:
            self._request.store.save(self._state.create_snapshot())

    def emit(self, event: Any) -> None:
        """Record `event` and send it to every listener. If one returns True, interrupt the solve."""
        progress = self._record(event)
        self._last_event_time = perf_counter()
        stop_requests = [listener(progress) for listener in self._request.listeners]
        if any(stop_requests):
            self._request.interrupt.set()

    def _record(self, event: Any) -> Progress:
        state = self._state
        objective, bound = state.objective, state.bound
        progress = Progress(
            event=event,
            seconds=perf_counter() - self._request.start_time,
            objective=to_finite(objective * self._request.objective_scale),
            bound=to_finite(bound * self._request.objective_scale),
            gap=to_finite(compute_relative_gap(objective, bound)),
            tree_nodes=state.statistics.tree_nodes,
            open_nodes=len(state.primary.queue),
            lp_solves=state.statistics.lp_solves,
            nlp_solves=state.statistics.nlp_solves,
        )
        if len(self.history) >= _MAX_HISTORY_LENGTH:
            self.history = [
                entry for index, entry in enumerate(self.history) if index % 2 == 0 or entry.event == "design"
            ]
        self.history.append(progress)
        return progress


def to_finite(value: float) -> float | None:
    """Return `value` as a Python float without a negative zero, or None if it is infinite or NaN."""
    return float(value) + 0.0 if isfinite(value) else None
