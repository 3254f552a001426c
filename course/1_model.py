# %% [markdown]
# # 1. The model
#
# A *ground structure* holds every bar that a design may use. We choose which bars exist and how thick they
# are, so that the truss is lightest and no bar is overstressed in any load case. This one has two cases.

# %%
from importlib.resources import files

import pyomo.environ as pyo

import pyomo_truss

truss = pyomo_truss.load(files("pyomo_truss.examples") / "grid-2x2.json")
pyomo_truss.draw(truss, labels=True)

# %% [markdown]
# ## The equations
#
# Member $i$ has an area $A_i$ and a binary $y_i$, which is 1 if it exists. Node $r$ has a binary $x_r$. In
# load case $k$ the member has a force $N_{ik}$ and a stress $\sigma_{ik}$, both positive in tension, and the
# nodes move by $U_k$. The data are the lengths $L_i$, the modulus $E$, the loads $P_k$, and the matrix $B$ of
# the members' direction cosines, whose column $i$ is $B_i$.
#
# We minimise the volume $\sum_i L_i A_i$. The constraints have the numbers of Ohsaki and Katoh (2005).
#
# | No. | Equation | In words |
# |---|---|---|
# | (9) | $\sigma^L y_i \le \sigma_{ik} y_i \le \sigma^U y_i$ | A member that exists is not overstressed. |
# | (10) | $\sigma_{ik} = (E / L_i) B_i^T U_k$ | The bars fit together: stress follows from stretch. |
# | (11) | $N_{ik} = A_i \sigma_{ik}$ | Force is area times stress. |
# | (12) | $B N_k = P_k$ | Every free node is in equilibrium. |
# | (13) | $A^L y_i \le A_i \le A^U y_i$ | An area is zero, or within its range. |
# | (14) | $C^L x_r \le \sum_{i \text{ at } r} y_i \le C^U x_r$ | A joint has from $C^L$ to $C^U$ bars. |
# | (15) | $y_i + y_j \le 1$ | Of two members that cross, at most one exists. |
#
# Here $A^L = 2$ and $A^U = 8$, where the paper's table prints 200 and 800. Its units do not agree with each
# other. A load of 1000 at a stress of 200 needs an area of 5, and a single bar of length 200 and area 200
# would have five times the volume of the paper's whole optimum. With 2 and 8 its volumes come out.
#
# `build_model` writes the equations as an ordinary Pyomo model.

# %%
model = pyomo_truss.build_model(truss)
for family in model.component_objects(pyo.Constraint):
    print(f"{family.name:18} {len(family):3} rows   {family.doc}")
print(model.tension_limit[1, "tip"].expr)
print(model.axial_force[1, "tip"].expr)

# %% [markdown]
# (9) and (11) multiply variables, and $y$ and $x$ are binary. So this is a nonconvex mixed-integer nonlinear
# program, a MINLP. The solver `truss_bnb` finds the best design, and proves that none is lighter.

# %%
solver = pyo.SolverFactory("truss_bnb")
result = pyomo_truss.result_of(solver.solve(model))
print(f"{result.status}: volume {result.objective:.0f} with {len(result.members)} members")
pyomo_truss.draw(result)

# %% [markdown]
# ## A constraint of your own
#
# Every bar costs labour, so allow at most seven:
#
# $$\sum_i y_i \le 7$$


# %%
def few_members(m):
    return sum(m.y[i] for i in m.members) <= 7


few = model.clone()
few.few_members = pyo.Constraint(rule=few_members)
pyo.assert_optimal_termination(solver.solve(few))
print(f"at most 7 members: volume {pyo.value(few.objective):.0f}")
pyomo_truss.draw(few)

# %% [markdown]
# ## The five best layouts
#
# The lightest design may not be the easiest to build. A *no-good cut* excludes one layout $S$, and no other:
#
# $$\sum_{i \in S} (1 - y_i) + \sum_{i \notin S} y_i \ge 1$$
#
# Solving again after each cut lists the layouts in order, but repeats most of the search. With `pool_size`,
# one search keeps the best few in a *solution pool*, and proves the whole list.

# %%
pool = pyomo_truss.result_of(solver.solve(model, pool_size=5))
for rank, design in enumerate(pool.alternatives, 1):
    print(f"rank {rank}: volume {design.objective:.0f} with members {list(design.areas)}")

# %% [markdown]
# The second is the design with few members above. It saves four bars for 1.3% more volume.
#
# ## Exercises
#
# Work on a `model.clone()` for each.
#
# 1. Halve every load, through the Param `P`. Does the volume halve?
# 2. A joint costs as much as 1000 units of volume. Put that in the objective. How many joints remain?
# 3. Member 14 may have an area of at most 3 if member 2 exists: $A_{14} y_2 \le 3$. Say the same with a
#    linear row.
# 4. Find the three best layouts with no-good cuts in a `ConstraintList`. Do they agree with the pool?
