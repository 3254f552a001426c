# %% [markdown]
# # Answers to 4. Closing the gap

# %%
from lessons import names_of

globals().update(names_of("4_closing_the_gap"))

# %% [markdown]
# ## 1. Where the envelope is exact
#
# Wherever the area or the stress is at an end of its range. Fully stressed bars therefore need no splitting.

# %%
assert envelope(5, 200, 2, 8, -200, 200) == (5 * 200, 5 * 200)
assert envelope(2, 70, 2, 8, -200, 200) == (2 * 70, 2 * 70)

# %% [markdown]
# ## 2. The 3×3 grid
#
# Its optimum is stable and has as many members as free axes, so it is statically determinate. Equilibrium
# then leaves no choice of forces, and the LP's are the true ones.

# %%
grid = pyomo_truss.load(EXAMPLES / "grid-3x3.json")
design = pyomo_truss.result_of(solver.solve(pyomo_truss.build_model(grid), threads=1))
joints = {end for bar in grid.members if bar.id in design.areas for end in bar.ends}
free_axes = sum(2 - len(node.fixed) for node in grid.nodes if node.id in joints)
print(f"{len(design.members)} members, {free_axes} free axes, stable: {design.stable}")
assert design.stable and len(design.members) == free_axes
pyomo_truss.draw(design)
