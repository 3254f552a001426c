# %% [markdown]
# # Answers to 6. Write the model yourself

# %%
from lessons import names_of

globals().update(names_of("6_your_own_model"))

# %% [markdown]
# ## 1. The 2×2 grid

# %%
grid = pyomo_truss.load(EXAMPLES / "grid-2x2.json")
m = write_model(grid)
assert hand_in(m, grid) is None

# %% [markdown]
# The five-bar truss has no rule on its joints, and its diagonals may cross. The grid needs both. On this
# grid, two members cross just where they have the same midpoint.
#
# $$C^L x_r \le \sum_{i \text{ at } r} y_i \le C^U x_r \quad (14), \qquad y_i + y_j \le 1 \quad (15)$$

# %%
nodes = {node.id: node for node in grid.nodes}


def degree(m, r):
    return sum(m.on[i] for i in m.bars if r in m.bar[i].ends)


def enough_bars(m, r):
    return degree(m, r) >= nodes[r].min_degree * m.joint[r]


def few_bars(m, r):
    return degree(m, r) <= nodes[r].max_degree * m.joint[r]


def midpoint(bar):
    return [(p + q) / 2 for p, q in zip(*(nodes[r].at for r in bar.ends), strict=True)]


def apart(m, i, j):
    if i < j and midpoint(m.bar[i]) == midpoint(m.bar[j]):
        return m.on[i] + m.on[j] <= 1
    return pyo.Constraint.Skip


m.joint = pyo.Var(list(nodes), domain=pyo.Binary)
m.enough_bars = pyo.Constraint(list(nodes), rule=enough_bars)
m.few_bars = pyo.Constraint(list(nodes), rule=few_bars)
m.apart = pyo.Constraint(m.bars, m.bars, rule=apart)
print(f"{hand_in(m, grid, x=m.joint).status}: volume {pyo.value(m.volume):.0f}")
assert round(pyo.value(m.volume)) == 7900

# %% [markdown]
# ## 2. A limit on every stress
#
# The row then binds absent members too. That is another problem, and it excludes the singular optimum.


# %%
def always_limited(m, i, k):
    return pyo.inequality(-m.bar[i].max_compression, m.stress[i, k], m.bar[i].max_tension)


def with_limit(*rules):
    m = write_model(truss)
    m.not_crushed.deactivate()
    m.not_torn.deactivate()
    for rule in rules:
        m.add_component(rule.__name__, pyo.Constraint(m.bars, m.cases, rule=rule))
    return m


assert hand_in(with_limit(always_limited), truss) is None

# %% [markdown]
# ## 3. A limit on the force
#
# With (11), it is the limit on the stress times $A_i$. So it says the same for a member with an area, and
# nothing for one without. These rows are (19), which the LP of lesson 3 keeps when it drops (11).


# %%
def push_limited(m, i, k):
    return m.force[i, k] >= -m.bar[i].max_compression * m.area[i]


def pull_limited(m, i, k):
    return m.force[i, k] <= m.bar[i].max_tension * m.area[i]


result = hand_in(with_limit(push_limited, pull_limited), truss)
print(f"{result.status}: volume {result.objective:.2f}")
assert abs(result.objective - 33.5) < 0.01
