"""The node processors, by the values of the option `strategy`."""

from pyomo_truss.solver.processors.base import NodeProcessor
from pyomo_truss.solver.processors.exact import ExactProcessor
from pyomo_truss.solver.processors.paper import PaperProcessor

PROCESSORS: dict[str, type[NodeProcessor]] = {"exact": ExactProcessor, "paper": PaperProcessor}
