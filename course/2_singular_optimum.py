# %% [markdown]
# # 2. Why this is hard: the singular optimum
#
# Why have binaries at all? We could keep every bar, let areas fall to zero, and call a local NLP solver.
# With every $y_i = 1$, (9) is just
#
# $$\sigma^L \le \sigma_{ik} \le \sigma^U.$$
#
# The transformation `truss.fix_topology` makes that NLP, and `truss.ipopt` is the local solver Ipopt. Try
# them on the five-bar truss, where $A^L = 0$.

# %%
from importlib.resources import files

import pyomo.environ as pyo

import pyomo_truss

truss = pyomo_truss.load(files("pyomo_truss.examples") / "five-bar.json")
model = pyomo_truss.build_model(truss)

nlp = pyo.TransformationFactory("truss.fix_topology").create_using(model, members=[1, 2, 3, 4, 5])
pyo.assert_optimal_termination(pyo.SolverFactory("truss.ipopt").solve(nlp))
print(f"local solver: {pyo.value(nlp.objective):.3f}")
pyomo_truss.draw(nlp, labels=True)

# %% [markdown]
# The true optimum is 16% lighter, and has no member 4.

# %%
solver = pyo.SolverFactory("truss_bnb")
pyo.assert_optimal_termination(solver.solve(model))
print(f"global optimum: {pyo.value(model.objective):.3f}")
for i in model.members:
    print(f"member {i}: area {model.A[i].value:6.3f}, stress in case 1 {model.sigma[i, 1].value:6.2f}")
pyomo_truss.draw(model, labels=True)

# %% [markdown]
# Look at member 4. Its ends move, so (10) gives it a stress of -15 although it has no area. The limit is 5.
# A bar that is absent cannot break, but a very thin one can: a hair of steel in that place would be
# strained just as much. So the optimum has no feasible neighbour with a thin member 4.

# %%
areas = {i: model.A[i].value for i in (1, 2, 3, 5)}
print("faults without member 4:", pyomo_truss.check(truss, areas))
print("faults with a hair:", *pyomo_truss.check(truss, {**areas, 4: 1e-6}), sep="\n  ")

# %% [markdown]
# The optimum lies on a part of the feasible set that has a lower dimension, and is called *singular*. The NLP
# limits the stress of all five bars, so it does not contain that point, and no start would help. The binary
# $y$ in (9) switches the limit off.
#
# ## Exercises
#
# 1. Keep the other four members, and plot the best volume against a fixed `A[4]`. What happens at zero?
# 2. A pipe runs along member 4, so its stress must stay above -10 whether or not the bar exists. What is the
#    optimum?
