"""The searches that compete with `BestFirstSearch`, which applies to every problem."""

from pyomo_truss.solver.search.interval_search import IntervalSearch
from pyomo_truss.solver.search.native_search import NativeSearch
from pyomo_truss.solver.search.tree_search import TreeSearch

SECONDARY_SEARCHES: list[type[TreeSearch]] = [NativeSearch, IntervalSearch]
