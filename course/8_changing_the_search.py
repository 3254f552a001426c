# %% [markdown]
# # 8. Write a branching rule, and compare it
#
# The loop of lesson 7 made three choices: which binary to branch on, which node to take next, and which LP to
# solve. Each is an option of the solver.

# %%
from importlib.resources import files

import pyomo.environ as pyo

import pyomo_truss

EXAMPLES = files("pyomo_truss.examples")
truss = pyomo_truss.load(EXAMPLES / "grid-3x2.json")
model = pyomo_truss.build_model(truss)

# %% [markdown]
# ## The branching rule
#
# A rule is a function that gets a node's candidates, and returns one. Each has the name of its `variable` and
# that variable's `value` $v$ in the LP. Its two children have $v \le$ `down` and $v \ge$ `up`, which for a
# binary are 0 and 1. The textbook rule takes the value that is farthest from both:
#
# $$\max_v \; \min (v - \text{down}, \; \text{up} - v)$$
#
# Another thought is that a large value marks a member that carries much, and so a decision that matters:
#
# $$\max_v \; v$$
#
# The paper's Remark 2 prefers the thicker member. For that, a candidate also has its `kind`, such as
# `"member"` or `"node"`, the id of its `member` or `node`, and that member's `area` in the LP.


# %%
def most_fractional(candidates):
    return max(candidates, key=lambda c: min(c.value - c.down, c.up - c.value))


def largest(candidates):
    return max(candidates, key=lambda c: c.value)


def smallest(candidates):
    return min(candidates, key=lambda c: c.value)


def thickest(candidates):
    return max(candidates, key=lambda c: c.area if c.kind == "member" else 0)


comparison = pyomo_truss.compare(
    model, branching=["reliability", most_fractional, largest, smallest, thickest]
)
print(comparison.table())
assert all(run.result.status == "optimal" for run in comparison.runs) and not comparison.disagreements
comparison.plot("tree_nodes")

# %% [markdown]
# The curves have a point wherever the solver took stock, which may be dozens of nodes apart.
#
# Every rule proves the same optimum. It must, because the two children always cover their parent. A rule
# changes only the work.
#
# `reliability` is the solver's own. It solves the LPs of several candidates' children before it chooses, and
# learns from them which variables raise the bound. So judge a rule by the LPs as well as by the nodes.
#
# ## The node order
#
# An order is a function from an open node, with its `bound` and `depth`, to a key. The least key goes
# first. `"best"` sorts by the bound, `"depth"` takes the deepest node, and `"breadth"` the shallowest. Here
# is a blend, in which each level of depth is worth 50 units of volume:
#
# $$\text{key} = \text{bound} - 50 \cdot \text{depth}$$


# %%
def blend(node):
    return node.bound - 50 * node.depth


orders = pyomo_truss.compare(model, branching=largest, node_order=["best", "depth", "breadth", blend])
assert all(run.result.status == "optimal" for run in orders.runs) and not orders.disagreements
orders.plot("tree_nodes")

# %% [markdown]
# ## The relaxation
#
# A tighter LP often helps more than any rule. By (14), a member that exists needs both of its nodes. But the
# LP meets $\sum y_i \le C^U x_r$ with a small $x_r$. Say it for each member and each of its ends:
#
# $$y_i \le x_r$$
#
# These rows exclude no design, only fractions. Add them in a subclass of the transformation, and name it to
# the solver. The paper's strategy adds no rows of its own, so it shows what they are worth.


# %%
def needs_node(m, i, r):
    return m.y[i] <= m.x[r]


@pyo.TransformationFactory.register("course.tighter_lp")
class TighterLP(pyomo_truss.RelaxLP):
    def _apply_to(self, m):
        super()._apply_to(m)
        ends = [(bar.id, r) for bar in m.truss.members for r in bar.ends]
        m.needs_node = pyo.Constraint(ends, rule=needs_node)


solver = pyo.SolverFactory("truss_bnb", strategy="paper", record_tree=1)
for relaxation in ("truss.relax_lp", "course.tighter_lp"):
    result = pyomo_truss.result_of(solver.solve(model, relaxation=relaxation))
    print(
        f"{relaxation:18} root {result.tree[0].bound:.0f}, {result.stats.tree_nodes} nodes, "
        f"design {result.objective:.0f}, bound {result.bound:.0f}"
    )

# %% [markdown]
# Mind the warning. No rule and no order can make the answer wrong, but a relaxation can. `compare` runs
# these too, given a list as `relaxation`, and says if one run's design refutes the bound of another.
#
# ## Exercises
#
# 1. Weigh each member's value by its length, so that the rule takes the member with the most steel. Test it
#    against `largest` and a random choice. A candidate may be of any `kind`.
# 2. Write a "relaxation" that forbids member 2 on the 2×2 grid. What does the solver answer?
