"""The Pyomo model, its transformations, and their compilation to matrices."""
