# %% [markdown]
# # Answers to 1. The model

# %%
from lessons import names_of

globals().update(names_of("1_model"))

# %% [markdown]
# ## 1. Half the loads
#
# The volume does not halve, because by (13) a bar cannot shrink below $A^L$.

# %%
halved = model.clone()
halved.P.store_values({index: load.value / 2 for index, load in model.P.items()})
pyo.assert_optimal_termination(solver.solve(halved))
print(f"half the loads: volume {pyo.value(halved.objective):.0f}")
assert pyo.value(halved.objective) > 7900 / 2 + 1

# %% [markdown]
# ## 2. A price on joints
#
# $$\min \sum_i L_i A_i + 1000 \sum_r x_r$$


# %%
def volume_and_joints(m):
    return m.objective.expr + 1000 * sum(m.x[r] for r in m.nodes)


priced = model.clone()
priced.objective.deactivate()
priced.cost = pyo.Objective(rule=volume_and_joints)
pyo.assert_optimal_termination(solver.solve(priced))
before, after = (round(pyo.value(sum(m.x.values()))) for m in (model, priced))
print(f"{after} joints in place of {before}, and volume {pyo.value(priced.objective):.0f}")
assert after < before

# %% [markdown]
# ## 3. A product with a binary
#
# With $y_2 = 0$ the row must allow every area. $A^U$ is the least constant that does, and a larger one would
# only weaken the bounds of lesson 3.
#
# $$A_{14} \le 3 + (A^U - 3)(1 - y_2)$$


# %%
def thin_beside_2(m):
    return m.A[14] <= 3 + (m.max_area[14] - 3) * (1 - m.y[2])


thin = model.clone()
thin.thin_beside_2 = pyo.Constraint(rule=thin_beside_2)
pyo.assert_optimal_termination(solver.solve(thin))
before, after = (pyo.value(m.A[14] * m.y[2]) for m in (model, thin))
print(f"A[14]·y[2] was {before:.2f} and is {after:.2f}, at volume {pyo.value(thin.objective):.0f}")
assert after <= 3.0001 < before

# %% [markdown]
# ## 4. No-good cuts
#
# The volumes agree. The cuts take one search for each layout, and the pool takes one in all.

# %%
enumerated = model.clone()
enumerated.no_good = pyo.ConstraintList()
for expected in pool.alternatives[:3]:
    design = pyomo_truss.result_of(solver.solve(enumerated))
    print(f"cuts: {design.objective:.0f}, pool: {expected.objective:.0f}")
    assert abs(design.objective / expected.objective - 1) < 2e-4
    enumerated.no_good.add(sum(1 - y if i in design.areas else y for i, y in enumerated.y.items()) >= 1)
