"""Make other solvers fail on a block that has no rows, because only a constraint handler enforces it.

Pyomo has no hook for this. Its writers reject an active component of an unknown type. Its direct and
persistent interfaces skip such a component, but they all read every SOSConstraint. So a block gets two
markers: one of an unknown component type, and one that is registered as a SOSConstraint.
"""

from typing import Any, NoReturn

import pyomo.environ as pyo
from pyomo.core.base.component import ActiveComponent
from pyomo.util import check_units

from pyomo_truss.errors import ModelError


class LimitEnforcedOnlyByTrussBnb(ActiveComponent):
    """A marker that raises ModelError when it is read as a SOSConstraint. Writers print the class's name."""

    def construct(self, data: Any = None) -> None:
        self._constructed = True

    def raise_error(self) -> NoReturn:
        name = self.parent_block().name
        raise ModelError(
            f"the block '{name}' is a limit that only truss_bnb enforces; solve with truss_bnb, or call "
            f"model.{name}.deactivate() to solve without that limit"
        )

    get_variables = get_items = num_variables = raise_error
    level = variables = property(raise_error)

    def _pprint(self) -> tuple[Any, ...]:
        return [("Active", self.active)], (), None, None


# `assert_units_consistent` raises TypeError for a component type that is not in this table. None skips it.
for _ctype in (LimitEnforcedOnlyByTrussBnb, pyo.SOSConstraint):
    check_units._component_data_handlers.setdefault(_ctype, None)


def add_handler_guard(block: Any) -> None:
    """Make every solver and writer but `truss_bnb` fail while `block` is active."""
    block.needs_truss_bnb_or_deactivate = LimitEnforcedOnlyByTrussBnb(ctype=LimitEnforcedOnlyByTrussBnb)
    block.needs_truss_bnb = LimitEnforcedOnlyByTrussBnb(ctype=pyo.SOSConstraint)


def check_no_handler_guard(model: Any) -> None:
    """Raise ModelError if `model` has an active block that only `truss_bnb` enforces."""
    for guard in model.component_objects(LimitEnforcedOnlyByTrussBnb, active=True):
        guard.raise_error()


def get_sos_constraints(model: Any) -> list[Any]:
    """Return the active SOS constraints of `model`, without the guards."""
    components = model.component_data_objects(pyo.SOSConstraint, active=True)
    return [sos for sos in components if not isinstance(sos, LimitEnforcedOnlyByTrussBnb)]
