# %% [markdown]
# # 3. Branch and bound
#
# The method needs two things: designs, which bound the optimum from above, and a problem that is easier
# than ours and bounds it from below.

# %%
from importlib.resources import files

import pyomo.environ as pyo

import pyomo_truss

truss = pyomo_truss.load(files("pyomo_truss.examples") / "five-bar.json")
model = pyomo_truss.build_model(truss)

# %% [markdown]
# ## From below: the LP
#
# Let $y$ and $x$ be fractions, and forget that the bars must fit together. In place of (9)-(11), ask only
# that each force is within what its area can carry:
#
# $$A_i \sigma^L \le N_{ik} \le A_i \sigma^U \qquad (19)$$
#
# Every design passes this test, so no design is lighter than the LP's optimum. The transformation
# `truss.relax_lp` makes that LP.

# %%
root = pyo.TransformationFactory("truss.relax_lp").create_using(model)
print(root.force_lower[1, 1].expr)
print(root.force_upper[1, 1].expr)
pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(root))
pyomo_truss.draw(root, labels=True)

# %% [markdown]
# The paper prints 32.5 for this truss's bound, where we get 32.25. Check ours by hand: the areas 6, 1.25 and
# 5 of the bars of length 1, and $5\sqrt{2}$ of both diagonals, carry both cases within (19), and their volume
# is 32.25. So no LP on these data can give more. The paper's 33.5 and 39.986 do come out, which suggests a
# misprint of 32.250.
#
# ## From above: the NLP
#
# Fix the members that the LP uses, and size them with the full mechanics, (9)-(13).


# %%
def upper_bound(members):
    nlp = pyo.TransformationFactory("truss.fix_topology").create_using(model, members=members)
    pyo.assert_optimal_termination(pyo.SolverFactory("truss.ipopt").solve(nlp))
    return pyo.value(nlp.objective)


print(f"all five: {upper_bound([1, 2, 3, 4, 5]):.3f}")

# %% [markdown]
# ## Branching
#
# The optimum is between 32.25 and 39.986. Split the problem in two: member 4 is absent, or it exists.


# %%
def lower_bound(decisions):
    """The LP's value and its members, with `y` fixed as in `decisions`."""
    lp = root.clone()
    for i, exists in decisions.items():
        lp.y[i].fix(exists)
    results = pyo.SolverFactory("highs").solve(lp, load_solutions=False)
    if results.solver.termination_condition == pyo.TerminationCondition.infeasible:
        return float("inf"), []
    pyo.assert_optimal_termination(results)
    lp.solutions.load_from(results)
    return pyo.value(lp.objective), [i for i in lp.members if lp.A[i].value > 1e-6]


for decisions in ({4: 0}, {4: 1}, {4: 1, 5: 0}, {4: 1, 5: 1}):
    bound, members = lower_bound(decisions)
    print(f"{decisions!s:13} LP {bound:.3f}   NLP of {members} {upper_bound(members):.3f}")

# %% [markdown]
# - Without member 4 the truss is statically determinate. Equilibrium alone gives its forces, so LP and NLP
#   agree, and that branch is finished with a design of 33.5.
# - With 4 and without 5, the LP gives 34.5. Nothing there can beat 33.5, so the branch is *pruned*.
# - With both, the bound is still 32.25, and the search goes on.
#
# With `strategy="paper"` the solver does the same, and it can record its tree.

# %%
solver = pyo.SolverFactory("truss_bnb")
result = pyomo_truss.result_of(solver.solve(model, strategy="paper", record_tree=100))


def show(parent=None, depth=0):
    for node in result.tree:
        if node.parent == parent:
            bound = "none" if node.bound is None else f"{node.bound:.2f}"
            print(f"{'  ' * depth + node.decision:20} bound {bound:6} {node.outcome}")
            show(node.id, depth + 1)


show()
print(f"design {result.objective:.2f}, bound {result.lower_bound:.2f}")

# %% [markdown]
# A node with the outcome `bound` was pruned. It may show only that its bound reached 33.5, because the LP
# solver stops there. One leaf is `unresolved`: it has no member left to branch on, and its bound is below the
# design. Lesson 4 takes it up.
#
# `pyomo_truss.save_report(result, "tree.html")` draws this tree, and the LP solution of every node.
#
# ## Exercises
#
# 1. Bound the five branches that each remove one member. Which can hold a design lighter than 34?
# 2. The NLP of all five bars gave 39.986, which is worse than 33.5. Why may we not prune that leaf?
