# %% [markdown]
# # 5. Backends
#
# The search asks an LP solver for bounds and an NLP solver for designs. They are the options `lp_solver` and
# `nlp_solver`. Give `compare` a list for either, and it solves the model with each.
#
# ## NLP solvers
#
# SLSQP is an active-set method, and Ipopt and POUNCE are interior-point methods.

# %%
from importlib.resources import files

import numpy as np
import pyomo.environ as pyo
from scipy import optimize

import pyomo_truss
from pyomo_truss.backends.protocols import LPSolution, LPStatus
from pyomo_truss.backends.stored_lp import StoredLP

model = pyomo_truss.build_model(pyomo_truss.load(files("pyomo_truss.examples") / "grid-3x2.json"))

comparison = pyomo_truss.compare(model, nlp_solver=["slsqp", "ipopt", "pounce"])
print(comparison.table())
assert comparison.nlp_trials and not comparison.disagreements

# %% [markdown]
# Read the column `NLPs` before any time. The exact strategy gets most of its designs by analysing LP
# solutions, and may never call the NLP solver. A star marks such a row. So `compare` tries the NLP solvers
# under the paper's strategy, which solves an NLP for each new layout.
#
# Two searches part ways once one has a better design, and then they pose different NLPs. The second table is
# the fair test: every solver got the same NLPs. `Best` counts those on which no other solver did better.
#
# ## LP solvers
#
# The paper's algorithm does not care who solves its LPs. Swap HiGHS for GLPK, with one keyword.

# %%
solver = pyo.SolverFactory("truss_bnb")
for lp_solver in ("highs", "glpk"):
    result = pyomo_truss.result_of(solver.solve(model, lp_solver=lp_solver, threads=1))
    print(f"{lp_solver}: {result.status} at {result.objective:.0f}, after {result.stats.tree_nodes} nodes")

# %% [markdown]
# The optimum is the same, but the trees need not be. These LPs have many optimal vertices, two solvers may
# return different ones, and the search branches on what it is given.
#
# ## An LP solver of your own
#
# A backend may also be a class. The search hands it
#
# $$\min c^T v \quad \text{subject to} \quad r^L \le M v \le r^U, \quad v^L \le v \le v^U,$$
#
# and changes the bounds from node to node. `StoredLP` keeps that LP in `self.program`. What remains is to
# solve it.


# %%
class SciPyLP(StoredLP):
    def solve(self, cutoff=np.inf, time_limit=np.inf):
        lp = self.program
        rows = optimize.LinearConstraint(lp.rows.matrix, lp.rows.lower, lp.rows.upper)
        found = optimize.milp(lp.cost, bounds=(lp.lower, lp.upper), constraints=rows)
        if found.success:
            return LPSolution(LPStatus.OPTIMAL, found.fun, found.x)
        return LPSolution(LPStatus.INFEASIBLE if found.status == 2 else LPStatus.FAILED)

    def get_basis(self):
        return None

    def set_basis(self, basis):
        pass


comparison = pyomo_truss.compare(model, lp_solver=["highs", SciPyLP])
for run in comparison.runs:
    result, stats = run.result, run.result.stats
    each = 1000 * stats.lp_seconds / stats.lp_solves
    print(f"{run.lp_solver}: {result.status} at {result.objective:.0f}, and {each:.1f} ms for each LP")
comparison.plot()

# %% [markdown]
# SciPy calls HiGHS too, so why is each LP slower? It starts from nothing. The built-in backend restarts from
# the basis of the parent node, which is only a few pivots from the answer.
#
# With no list, `pyomo_truss.compare(model)` tries every backend that is installed.
#
# ## Exercises
#
# 1. An NLP solver is a class with a method `solve(self, program, start, time_limit)`, which returns a point
#    or `None`. Write one that never finds anything, and use it on the five-bar truss with each strategy. Does
#    the solver ever say something false?
# 2. Write an LP solver that gives up, first with `FAILED` and then with `INFEASIBLE`. Which is worse?
