"""The solvers `truss_bnb` and `truss.ipopt`, and the two transformations, as Pyomo plugins.

The modules of these classes import their implementations on first use, to keep `import pyomo_truss` fast.
"""

from pyomo.common.numeric_types import RegisterNumericType
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.core import TransformationFactory

from pyomo_truss.model.transformations import FixTopology, RelaxLP
from pyomo_truss.plugin.contrib_solver import TrussBnB
from pyomo_truss.plugin.ipopt_solver import LegacyTrussIpopt, TrussIpopt
from pyomo_truss.plugin.legacy_solver import TrussSolver
from pyomo_truss.problem.unstated import Unstated

RegisterNumericType(Unstated)  # Otherwise Pyomo warns when a row contains a member's default modulus.

# The first class is registered with `pyomo.contrib.solver`, and the second with the legacy interface.
SolverFactory.register("truss_bnb", doc="Exact branch and bound for the models of pyomo_truss")(
    TrussBnB, TrussSolver
)
SolverFactory.register("truss.ipopt", doc="The Ipopt of pyomo_truss, for a model from truss.fix_topology")(
    TrussIpopt, LegacyTrussIpopt
)
TransformationFactory.register("truss.relax_lp", doc="The compatibility-free LP of a truss model")(RelaxLP)
TransformationFactory.register("truss.fix_topology", doc="The NLP of a truss model with given members")(
    FixTopology
)
