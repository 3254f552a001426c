"""The compiled model, and the mechanics that follows from it: groups, capacities and analysis."""

from pyomo_truss.solver.program.matrices import (
    Catalogue,
    CompiledProblem,
    Indices,
    Mask,
    SupportMotions,
    VariableBounds,
)

__all__ = ["Catalogue", "CompiledProblem", "Indices", "Mask", "SupportMotions", "VariableBounds"]
