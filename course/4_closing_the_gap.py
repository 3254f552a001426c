# %% [markdown]
# # 4. Closing the gap
#
# On the 2×2 grid the published algorithm searches its whole tree, and still cannot say whether its design is
# the best.

# %%
from importlib.resources import files

import matplotlib.pyplot as plt
import numpy as np
import pyomo.environ as pyo

import pyomo_truss

EXAMPLES = files("pyomo_truss.examples")
truss = pyomo_truss.load(EXAMPLES / "grid-2x2.json")
model = pyomo_truss.build_model(truss)
solver = pyo.SolverFactory("truss_bnb")

paper = pyomo_truss.result_of(solver.solve(model, strategy="paper", record_tree=1000))
print(f"{paper.status}: design {paper.objective:.0f}, bound {paper.lower_bound:.0f}")

# %% [markdown]
# The bound comes from a leaf whose LP solution has no fractional member. Analyse that solution as a design.

# %%
leaf = min((node for node in paper.tree if node.outcome == "unresolved"), key=lambda node: node.bound)
faults = pyomo_truss.check(truss, leaf.areas)
print(f"the leaf of {leaf.bound:.0f}:", *faults, sep="\n  ")
assert faults
pyomo_truss.draw(truss, areas=leaf.areas, labels=True)

# %% [markdown]
# This truss is statically indeterminate. The LP shares the load among the bars as it likes, but elastic bars
# share it by stiffness, and some get too much. Branching on $y$ cannot repair that. The LP lacks (10) and
# (11).
#
# ## Spatial branching
#
# (10) is linear, so for a member that is fixed to exist it can go straight in. (11), $N = A \sigma$, is not.
# But for $a \le A \le b$ and $s \le \sigma \le t$, a product such as $(A - a)(\sigma - s)$ is never negative.
# There are four such products. Multiply them out and write $N$ for $A \sigma$, and you have four linear rows,
# the *McCormick envelope*:
#
# $$N \ge a \sigma + s A - a s, \qquad N \ge b \sigma + t A - b t,$$
#
# $$N \le a \sigma + t A - a t, \qquad N \le b \sigma + s A - b s.$$


# %%
def envelope(area, stress, a, b, s, t):
    """Return the minimum and maximum force that the four rows allow."""
    lower = np.maximum(a * stress + s * area - a * s, b * stress + t * area - b * t)
    upper = np.minimum(a * stress + t * area - a * t, b * stress + s * area - b * s)
    return lower, upper


figure, axes = plt.subplots(figsize=(5, 3.5))
axes.plot([-200, 200], [-1000, 1000], "k", label="N = A·σ")
for a, b, s, t in [(2, 8, -200, 200), (3.5, 6.5, -100, 100), (4.25, 5.75, -50, 50)]:
    stress = np.linspace(s, t, 3)
    axes.fill_between(stress, *envelope(5, stress, a, b, s, t), alpha=0.5, label=f"{a} ≤ A ≤ {b}, |σ| ≤ {t}")
axes.set(xlabel="Stress σ", ylabel="Force N", title="What the envelope allows at A = 5")
legend = axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))

# %% [markdown]
# Halving both ranges quarters the error. So the default strategy narrows and splits the ranges of areas and
# stresses, as it would branch on a binary, until every bound reaches the design.

# %%
exact = pyomo_truss.result_of(solver.solve(model))
print(f"{exact.status}: design {exact.objective:.0f}, bound {exact.lower_bound:.0f}")

# %% [markdown]
# The same closes the leaf that lesson 3 left open. With all five bars fixed there is no binary left, so every
# decision splits a range. Here are the first few, `without` a shortcut that narrows the ranges by LPs and
# leaves little to split.

# %%
five_bar = pyomo_truss.build_model(pyomo_truss.load(EXAMPLES / "five-bar.json"))
five_bar.y.fix(1)
first_nodes = solver.solve(five_bar, threads=1, node_limit=7, record_tree=7, without=["bound_tightening"])
print(*(node.decision for node in pyomo_truss.result_of(first_nodes).tree), sep="\n")

sized = pyomo_truss.result_of(solver.solve(five_bar))
print(f"all five bars: {sized.objective:.3f} is {sized.status}")

# %% [markdown]
# So the local optimum of lesson 2 is the global optimum of that layout, and now we know it.
#
# ## Exercises
#
# 1. Where is the envelope exact? Check it.
# 2. On the 3×3 grid the published algorithm does close its gap. Why? Count the members and the degrees
#    of freedom of the optimum.
