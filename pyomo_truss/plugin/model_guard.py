"""Detect changes to a model during a solve. The search has a compiled copy and would ignore them."""

from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo

from pyomo_truss.errors import ModelError
from pyomo_truss.model.handler_guard import LimitEnforcedOnlyByTrussBnb
from pyomo_truss.plugin.options import Options
from pyomo_truss.result import Progress

# What a solve reads from each entry of a component, by the component's type.
_ENTRY_READERS: dict[type, Callable[[Any], Any]] = {
    pyo.Var: lambda variable: (variable.bounds, variable.fixed and (variable.value,)),
    pyo.Param: lambda param: param(exception=False),
    pyo.Constraint: lambda row: row.active and id(row.expr),
    pyo.Objective: lambda objective: objective.active and (id(objective.expr), objective.sense),
    pyo.Expression: lambda expression: id(expression.expr),
    pyo.SOSConstraint: lambda sos: sos.active,
    pyo.Block: lambda block: block.active,
}


class ModelGuard:
    """Raises ModelError if the function of option `callback` or `lazy_constraints` changes `model`."""

    def __init__(self, model: Any, options: Options) -> None:
        self._model = model
        self._callback = options.callback
        self._option_names = [
            name for name in ("callback", "lazy_constraints") if getattr(options, name) is not None
        ]
        self.record_state()

    def record_state(self) -> None:
        """Take the current state of the model as the expected one."""
        self._sizes = self._read_sizes()
        self._entries = self._read_entries() if self._option_names else {}

    def check_entries(self) -> None:
        """Compare every entry of every component, in time linear in the size of the model."""
        self._compare(self._entries, self._read_entries())

    def run_callback(self, progress: Progress) -> Any:
        """Call the callback. Only sizes are compared after each event, and all entries after the last."""
        assert self._callback is not None
        should_stop = self._callback(progress)
        self._compare(self._sizes, self._read_sizes())
        if progress.event == "end":
            self.check_entries()
        return should_stop

    def _list_components(self) -> list[Any]:
        components = self._model.component_objects(tuple(_ENTRY_READERS))
        return [
            component
            for component in components
            if not isinstance(component, LimitEnforcedOnlyByTrussBnb)  # It poses as a SOSConstraint.
            and (component.ctype is not pyo.Param or component.mutable)
        ]

    def _read_sizes(self) -> dict[str, Any]:
        components = self._model.component_objects(pyo.Constraint, descend_into=False)
        return {component.name: (len(component), component.active) for component in components}

    def _read_entries(self) -> dict[str, Any]:
        return {
            component.name: list(map(_ENTRY_READERS[component.ctype], component.values()))
            for component in self._list_components()
        }

    def _compare(self, expected: dict[str, Any], actual: dict[str, Any]) -> None:
        for name in expected | actual:
            if expected.get(name) != actual.get(name):
                raise ModelError(
                    f"'{name}' was changed inside the function of option {' or '.join(self._option_names)}, "
                    "but the model must not change during a solve; to add constraints, return them from "
                    "the function of option lazy_constraints"
                )
