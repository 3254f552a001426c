# %% [markdown]
# # Answers to 10. Move the nodes

# %%
from lessons import names_of

globals().update(names_of("10_shape"))

# %% [markdown]
# ## 1. Above or below
#
# Below the deck, the long curved chord is in tension and only the deck and the posts are struts, so the
# girder is lighter. Between the two lies a height of 0, where $B$ is singular and the volume is infinite. No
# descent crosses that, so each side has a local optimum of its own.

# %%
above, below = (
    pyomo_truss.optimise_shape(girder(start, start, heights, compression=0.5), threads=1, time_limit=10)
    for start, heights in [(0.5, (0.2, 3)), (-0.5, (-3, -0.2))]
)
print(f"above {above.objective:.3f}, below {below.objective:.3f}")

# %% [markdown]
# ## 2. The price of a limit
#
# Both heights end at the limit, so the gradient there holds the multipliers of the two bounds. They are the
# price of each unit of height, to first order.

# %%
low, lower = (minimize(volume, [0.5, 0.6], jac=gradient, bounds=[(0.2, h)] * 2) for h in (1, 0.99))
predicted = -0.01 * gradient(low.x).sum()
print(f"the limit costs {low.fun / found.fun - 1:.1%}")
print(f"0.01 lower: predicted {predicted:.4f}, found {lower.fun - low.fun:.4f}")
assert abs(predicted / (lower.fun - low.fun) - 1) < 0.05

# %% [markdown]
# ## 3. The proof for the new grid
#
# No other members or sections are lighter with the nodes exactly here. The warning says that the nodes
# stayed: a Pyomo model has constant geometry, whatever the ranges in its truss.

# %%
import pyomo.environ as pyo

again = pyomo_truss.result_of(pyo.SolverFactory("truss_bnb").solve(pyomo_truss.build_model(moved.truss)))
print(f"{again.status}: {again.objective:.1f} kg")
assert again.status == "optimal" and again.objective <= moved.objective * 1.0001
