"""Optimisation of the areas of a fixed layout. It produces candidate solutions, and never a bound."""
