"""The data that this package stores on a Pyomo model, besides its components and `model.truss`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

from pyomo.common.autoslots import AutoSlots
from pyomo.common.collections import ComponentSet

from pyomo_truss.problem.truss import Id, Truss


class TransformableAdoption(Protocol):
    """The interface of `Adoption` that the transformations use. `model` does not import `adoption`."""

    def transform(self, model: Any, transformation: Callable[[Any], None]) -> None:
        """Apply `transformation`, which expects a model from `build_model`, to the adopted `model`."""


@dataclass
class ModelMetadata(AutoSlots.Mixin):  # The mixin speeds up `clone`.
    """The record of how a model was built, adopted and transformed. It is cloned and pickled with the model.

    Attributes:
        truss: The argument of `build_model`, or None if the model is not from `build_model`.
        has_resistance_factors: Whether `build_model` declared the Param `resistance_factor`.
        components: The components that `build_model` declared, by name.
        protected_rows: The original expression of each row whose content must not change, by the name of its
            Constraint and its index.
        built_expressions: The expressions that `build_model` created. They have no Pyomo units.
        removed_members: The members whose equations `truss.fix_topology` deactivated.
        redundant_rows: The rows that `truss.fix_topology` deactivated only because other rows imply them.
        existing_design: The area and section id of each member of the design passed to `start_from`.
        adoption: The `Adoption` that `adopt` stored, or None if the model is not adopted.
    """

    truss: Truss | None = None
    has_resistance_factors: bool = False
    components: dict[str, Any] = field(default_factory=dict)
    protected_rows: dict[str, dict[Any, Any]] = field(default_factory=dict)
    built_expressions: list[Any] = field(default_factory=list)
    removed_members: set[Id] = field(default_factory=set)
    redundant_rows: ComponentSet = field(default_factory=ComponentSet)
    existing_design: dict[Id, tuple[float, Id | None]] | None = None
    adoption: TransformableAdoption | None = None


def get_metadata(model: Any) -> ModelMetadata:
    """Return the metadata of `model`. An object that has none gives an empty record, which is not stored."""
    return getattr(model, "_truss_metadata", None) or ModelMetadata()


def ensure_metadata(model: Any) -> ModelMetadata:
    """Return the metadata of `model`, and store an empty record on it first if it has none."""
    return vars(model).setdefault("_truss_metadata", ModelMetadata())
