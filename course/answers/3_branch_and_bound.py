# %% [markdown]
# # Answers to 3. Branch and bound

# %%
from lessons import names_of

globals().update(names_of("3_branch_and_bound"))

# %% [markdown]
# ## 1. Five branches
#
# Only the branch without member 4 has a bound below 34.

# %%
bounds = {i: lower_bound({i: 0})[0] for i in model.members}
print({i: round(bound, 2) for i, bound in bounds.items()})
assert [i for i in bounds if bounds[i] < 34] == [4]

# %% [markdown]
# ## 2. Why a poor NLP does not prune
#
# The NLP is not convex, so a local solver proves only that *a* design of 39.986 exists. Another local optimum
# of the same layout might be lighter. Only a lower bound may prune.
