# %% [markdown]
# # Answers to 8. Write a branching rule, and compare it

# %%
from lessons import names_of

globals().update(names_of("8_changing_the_search"))

# %% [markdown]
# ## 1. The most steel
#
# $$\max_i \; L_i y_i$$
#
# Chance is a harder rival than one expects, and a rule that cannot beat it has found nothing. But one run on
# one small problem says little. Before you trust a rule, try it on the larger grids.

# %%
import random

length = {bar.id: size for bar, size in zip(truss.members, truss.lengths, strict=True)}


def select_max_volume(candidates):
    return max(candidates, key=lambda c: length[c.member] * c.value if c.kind == "member" else 0)


rules = {"most steel": select_max_volume, "largest": largest, "random": random.Random(1).choice}
comparison = pyomo_truss.compare(model, branching=rules)
print(comparison.table())
assert all(abs(run.result.objective - 12900) < 2 for run in comparison.runs)

# %% [markdown]
# ## 2. A row that is not valid
#
# The row cuts off the optimum of 7900, and the solver has no way to know. The design that it reports is
# sound, since every design is checked against the model. But the bound is false, and with it the claim that
# this design is the best.


# %%
@pyo.TransformationFactory.register("course.too_tight")
class TooTight(pyomo_truss.RelaxLP):
    def _apply_to(self, m):
        super()._apply_to(m)
        m.without_2 = pyo.Constraint(rule=lambda m: m.y[2] == 0)


grid = pyomo_truss.load(EXAMPLES / "grid-2x2.json")
result = pyomo_truss.result_of(solver.solve(pyomo_truss.build_model(grid), relaxation="course.too_tight"))
print(f"{result.status}: design {result.objective:.0f}, bound {result.bound:.0f}")
assert result.bound > 7901 and pyomo_truss.check(grid, result.areas) == []
