# %% [markdown]
# # Answers to 2. The singular optimum

# %%
from lessons import names_of

globals().update(names_of("2_singular_optimum"))

# %% [markdown]
# ## 1. The volume against the area of member 4
#
# The volume rises as member 4 gets thin, since the others must stiffen to protect it. At zero it drops. A
# solver that follows the slope walks away from the optimum.

# %%
import matplotlib.pyplot as plt

volumes = {}
for area in (0, 0.01, 1, 2, 3, 4, 6):
    trial = model.clone()
    trial.A[4].fix(area)
    for i in (1, 2, 3, 5):
        trial.y[i].fix(1)
    volumes[area] = pyomo_truss.result_of(solver.solve(trial, rel_gap=0.01)).objective
assert volumes[0] < volumes[3] < volumes[0.01]

figure, axes = plt.subplots(figsize=(6, 3))
axes.plot(list(volumes)[1:], list(volumes.values())[1:], ".-", label="with member 4")
axes.plot(0, volumes[0], "o", label="without it")
axes.set(xlabel="Area of member 4", ylabel="Best volume")
legend = axes.legend()

# %% [markdown]
# ## 2. The pipe
#
# The row has no $y_4$, so nothing switches it off. The other diagonal takes over.
#
# $$\sigma_{4k} \ge -10$$


# %%
def pipe(m, k):
    return m.sigma[4, k] >= -10


model.pipe = pyo.Constraint(model.cases, rule=pipe)
result = pyomo_truss.result_of(solver.solve(model))
assert abs(result.objective - 34.5) < 0.01
pyomo_truss.draw(result, labels=True)
