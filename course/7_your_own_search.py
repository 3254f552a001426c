# %% [markdown]
# # 7. Write a branch and bound
#
# Lesson 3 branched by hand. Here some forty lines do it, with nothing from the package but the
# model and its two transformations.

# %%
from importlib.resources import files
from math import inf

import matplotlib.pyplot as plt
import pyomo.environ as pyo

import pyomo_truss

truss = pyomo_truss.load(files("pyomo_truss.examples") / "grid-2x2.json")
model = pyomo_truss.build_model(truss)
highs, ipopt = pyo.SolverFactory("highs"), pyo.SolverFactory("truss.ipopt")

# %% [markdown]
# ## The bound of a node
#
# A node of the tree is a set of decisions $d$. Its bound $\underline{V}(d)$ is the optimum of the LP with
#
# $$v = d_v \quad \text{for each binary } v \text{ that } d \text{ decides}, \qquad 0 \le v \le 1 \quad
# \text{for the others.}$$
#
# One LP serves all the nodes, since only these limits change. An infeasible LP has the bound $\infty$. Any
# other failure proves nothing, so it must not pass for one.


# %%
def volume_of(m):
    (objective,) = m.component_data_objects(pyo.Objective, active=True)
    return pyo.value(objective)


def lower_bound(lp, binaries, decisions):
    for v in binaries:
        v.bounds = decisions.get(v.name, 0), decisions.get(v.name, 1)
    results = highs.solve(lp, load_solutions=False)
    if results.solver.termination_condition == pyo.TerminationCondition.infeasible:
        return inf
    pyo.assert_optimal_termination(results)
    lp.solutions.load_from(results)
    return volume_of(lp)


# %% [markdown]
# ## A design
#
# Where the LP has integral binaries, its members $\{i : y_i = 1\}$ are a layout that meets (14) and (15).
# The NLP sizes it. A failure here costs only a design.


# %%
def design(model, y):
    members = [i for i in y if y[i].value > 0.5]
    nlp = pyo.TransformationFactory("truss.fix_topology").create_using(model, members=members)
    solved = pyo.check_optimal_termination(ipopt.solve(nlp))
    return (volume_of(nlp), nlp) if solved else (inf, None)


# %% [markdown]
# ## The loop
#
# Take a node. Prune it if its bound is no better than the best design $\overline{V}$. Otherwise branch on the
# most fractional binary, or size the layout if there is none. At any moment the optimum $V^*$ is caught by
#
# $$\min \left( \overline{V}, \; \min_{d \text{ open, or a leaf}} \underline{V}(d) \right) \le V^* \le
# \overline{V}.$$


# %%
def best_first(open_nodes):
    return min(open_nodes, key=lambda node: node[0])


def branch_and_bound(model, y, pick=best_first):
    lp = pyo.TransformationFactory("truss.relax_lp").create_using(model)
    binaries = [lp.find_component(v) for v in model.component_data_objects(pyo.Var) if v.is_binary()]
    open_nodes = [(0, {})]  # Each node has its parent's bound, and its decisions.
    upper, best, leaves, history = inf, None, [], []
    while open_nodes:
        _, decisions = node = pick(open_nodes)
        open_nodes.remove(node)
        bound = lower_bound(lp, binaries, decisions)
        if bound < upper - 1e-3:
            v = min(binaries, key=lambda v: abs(v.value - 0.5))
            if 1e-6 < v.value < 1 - 1e-6:
                open_nodes += [(bound, {**decisions, v.name: value}) for value in (0, 1)]
            else:
                leaves.append(bound)
                volume, nlp = design(model, lp.find_component(y))
                if volume < upper:
                    upper, best = volume, nlp
        lower = min([upper, *leaves, *(node[0] for node in open_nodes)])
        history.append((lower, upper))
    return best, history


best, history = branch_and_bound(model, model.y)
print("bound {:.0f}, design {:.0f}".format(*history[-1]))
pyomo_truss.draw(best)

# %% [markdown]
# Those are the paper's two figures for this grid. The loop always took the node with the least bound, which
# is called *best first*. The bound then rises as fast as it can, but the first design may come late.


# %%
def plot(history, axes, title):
    lower, upper = zip(*history, strict=True)
    axes.plot(upper, drawstyle="steps-post", label="Best design")
    axes.plot(lower, "--", drawstyle="steps-post", label="Lower bound")
    axes.set(xlabel="Nodes", ylabel="Volume", title=title)
    axes.legend(loc="upper left")


plot(history, plt.figure(figsize=(6, 3)).add_subplot(), "Best first")

# %% [markdown]
# ## Exercises
#
# 1. Make the search *depth first*: always take the newest node. What happens to the two curves?
# 2. Drop `leaves` from the bound, and the loop reports no gap at all. Is that a proof?
# 3. Run the loop on the five-bar model that you wrote in lesson 6. Once adopted, it can be transformed and
#    drawn like any other.
