"""One problem solved in several ways, to time them and to cross-check them."""

from pyomo_truss.comparison.runner import compare
from pyomo_truss.comparison.summary import Comparison

__all__ = ["Comparison", "compare"]
