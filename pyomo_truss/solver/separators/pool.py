"""The global cut pool with its lazy constraints, and the ageing of a node's local cuts."""

import threading

import numpy as np

from pyomo_truss.backends.protocols import Rows
from pyomo_truss.mechanics.arrays import Floats

_MIN_VIOLATION = 1e-6
_MAX_ROWS_PER_ROUND = 100
_SLACK_CUT_COUNT = 15  # The number of slack local cuts that `drop_slack_cuts` keeps.


class CutPool:
    """Batches of rows that hold for every design. It only grows, so its rows keep their order in every LP."""

    def __init__(self, lazy_rows: Rows) -> None:
        self._lazy_rows = lazy_rows
        self._is_added = np.zeros(len(lazy_rows), bool)
        self._batches: list[Rows] = []
        self._lock = threading.Lock()

    def get_batches_from(self, start: int) -> list[Rows]:
        return self._batches[start:]

    def add(self, rows: Rows) -> None:
        self._batches.append(rows)

    def add_violated(self, values: Floats) -> bool:
        """Add the lazy constraints that `values` violates most, and return whether there were any."""
        if not len(self._lazy_rows):
            return False
        violations = self._lazy_rows.compute_violations(values)
        with self._lock:
            violated = np.flatnonzero((violations > _MIN_VIOLATION) & ~self._is_added)
            if len(violated):
                selected = violated[np.argsort(-violations[violated], kind="stable")[:_MAX_ROWS_PER_ROUND]]
                self._is_added[selected] = True
                self.add(self._lazy_rows[selected])
        return bool(len(violated))


def drop_slack_cuts(batches: tuple[Rows, ...], values: Floats) -> tuple[Rows, ...]:
    """Return the local cuts without those that have the most slack at `values`, once there are many.

    Dropping any forces a reload of the LP and invalidates its basis, so many are dropped at once.
    """
    if sum(map(len, batches)) <= 3 * _SLACK_CUT_COUNT:
        return batches
    slack = -np.concatenate([batch.compute_violations(values) for batch in batches])
    keep_count = np.count_nonzero(slack < _MIN_VIOLATION) + _SLACK_CUT_COUNT
    if len(slack) <= 2 * keep_count + _SLACK_CUT_COUNT:
        return batches
    return (Rows.stack(batches)[np.sort(np.argsort(slack, kind="stable")[:keep_count])],)
