# %% [markdown]
# # Answers to 7. Write a branch and bound

# %%
from lessons import names_of

globals().update(names_of("7_your_own_search"))

# %% [markdown]
# ## 1. Depth first
#
# The bound stays at the root's until nearly the end, because a child of the root waits that long. The designs
# come in no order of merit, so there are more of them. In return, only one node waits for each level of the
# tree, where best first may fill the memory.

# %%
_, deep = branch_and_bound(model, model.y, pick=lambda open_nodes: open_nodes[-1])
assert round(deep[-1][1]) == 7900

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3), sharex=True, sharey=True, layout="constrained")
plot(history, left, "Best first")
plot(deep, right, "Depth first")

# %% [markdown]
# ## 2. The leaves
#
# It is no proof. A leaf was neither pruned nor split. Its NLP found one local optimum of one layout, and the
# leaf may hold other layouts too, since binaries that are integral in the LP may still be undecided. All
# that is known of it is its LP bound. Here 7900 happens to be the optimum, but it takes lesson 4 to show it.
#
# ## 3. Your own model
#
# The loop needs only to be told which variable says that a member exists. It finds lesson 3's bound. Its
# design shows why the leaves matter: where an LP with all five bars is integral, the loop never tries the
# layout without member 4. Only the open gap tells that 33.5 may exist.

# %%
from lessons import names_of

mine = names_of("6_your_own_model")["mine"]
best, history = branch_and_bound(mine, mine.on)
print("bound {:.2f}, design {:.2f}".format(*history[-1]))
assert history[-1][0] < 33.5 < pyo.value(best.volume) + 0.01
pyomo_truss.draw(best, labels=True)
