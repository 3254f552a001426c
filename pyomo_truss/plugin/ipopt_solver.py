"""`SolverFactory("truss.ipopt")`: the Ipopt that comes with this package, as a Pyomo solver.

Pyomo's own interfaces to Ipopt need its executable or the PyNumero library, and pip installs neither.
"""

from typing import Any

from pyomo.contrib.solver.common.base import Availability, LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.results import Results


class TrussIpopt(SolverBase):
    """A local solver for a continuous model that is at most quadratic, such as `truss.fix_topology` makes.

    It starts from the variables' current values. `solver_options` are Ipopt's. Its optimum is local, and its
    failure proves nothing.
    """

    name = "truss.ipopt"
    CONFIG = SolverConfig()

    def available(self) -> Availability:
        from pyomo_truss.backends import registry

        return Availability.FullLicense if registry.get_default_nlp() == "ipopt" else Availability.NotFound

    def version(self) -> tuple[int, ...]:
        if not TrussIpopt.available(self):
            return ()
        from cyipopt import IPOPT_VERSION

        return tuple(IPOPT_VERSION)

    def solve(self, model: Any, **keywords: Any) -> Results:
        """Find a local optimum. Raise ModelError for an integer, a higher power or a limit without rows."""
        from pyomo_truss.plugin.local_solver import solve_locally

        return solve_locally(self, model, self.config(value=keywords, preserve_implicit=True))


class LegacyTrussIpopt(LegacySolverWrapper, TrussIpopt):
    """`truss.ipopt` in the legacy interface, through Pyomo's own adapter."""
