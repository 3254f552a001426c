# %% [markdown]
# # Answers to 9. Design a real roof

# %%
from lessons import names_of

globals().update(names_of("9_roof"))

# %% [markdown]
# ## 1. The walkway
#
# It cannot be done. The ten nodes have 17 free axes, so a stable truss needs 17 members. Diagonals may not
# cross, which leaves eight pieces of chord, four diagonals and five posts, and none to spare. `infeasible` is
# a proof too: the client needs another ground structure, and not a longer search.

# %%
model.walkway = pyo.Constraint(["B2-T2"], rule=duct)
result = pyomo_truss.result_of(solver.solve(model))
model.walkway.deactivate()
print(result.message)
assert result.status == "infeasible"

# %% [markdown]
# ## 2. A price on each size
#
# Lift the cap, and let the objective decide:
#
# $$\min \sum_i \rho L_i A_i + 100 \sum_n w_n$$


# %%
def steel_and_stock(m):
    return m.objective.expr + 100 * sum(m.w.values())


model.max_sections = len(roof.sections)
model.objective.deactivate()
model.cost = pyo.Objective(rule=steel_and_stock)
priced = pyomo_truss.result_of(solver.solve(model))
print(f"{sorted(set(priced.sections.values()))}: {pyo.value(model.objective):.1f} kg of steel")
assert priced.status == "optimal" and priced.objective <= lightest.objective + 3 * 100 + 0.1

# %% [markdown]
# ## 3. The depth
#
# The nodes do not move in this model, so each depth is a problem of its own. The middle one
# wins, by the balance between the chords' forces and the lengths of the struts.

# %%
by_depth = {1.5: lightest}
for ridge in (4, 8):
    deeper = pyomo_truss.build_model(pyomo_truss.pitched_roof(15, ridge=ridge, bays=4, **LOADS))
    by_depth[ridge] = pyomo_truss.result_of(solver.solve(deeper))
for ridge, result in by_depth.items():
    print(f"{ridge} m: {result.objective:.1f} kg, {result.status}")
best = min(by_depth, key=lambda ridge: by_depth[ridge].objective)
assert best == 4
pyomo_truss.draw(by_depth[best], overview=["sections"])
