# %% [markdown]
# # 6. Write the model yourself
#
# So far `build_model` has written the equations. Now we write them, in plain Pyomo and with names of our own.
# `adopt` then checks every row against the truss, and says what is missing or wrong.
#
# ## Data and variables
#
# We take only the data of the five-bar truss from the package. A member from node $p$ to node $q$ points
# along the unit vector $e$. Its column of $B$ has $-e$ at $p$ and $+e$ at $q$. Only the axes that no support
# holds can move, so only they have a displacement and an equation of equilibrium.

# %%
import math
from importlib.resources import files

import pyomo.environ as pyo

import pyomo_truss

EXAMPLES = files("pyomo_truss.examples")
truss = pyomo_truss.load(EXAMPLES / "five-bar.json")


def start_model(truss):
    m = pyo.ConcreteModel()
    m.bar = {bar.id: bar for bar in truss.members}
    m.bars = pyo.Set(initialize=list(m.bar))
    m.cases = pyo.Set(initialize=[case.id for case in truss.load_cases])
    m.free = pyo.Set(initialize=[(node.id, a) for node in truss.nodes for a in "xy" if a not in node.fixed])

    at = {node.id: node.at for node in truss.nodes}
    m.length, m.B, m.P = {}, {}, {}  # An entry that is not there is 0.
    for i, bar in m.bar.items():
        p, q = bar.ends
        m.length[i] = math.dist(at[p], at[q])
        for a, start, end in zip("xy", at[p], at[q], strict=True):
            m.B[p, a, i], m.B[q, a, i] = (start - end) / m.length[i], (end - start) / m.length[i]
    for case in truss.load_cases:
        for load in case.loads:
            m.P[load.node, "x", case.id], m.P[load.node, "y", case.id] = load.force

    m.area = pyo.Var(m.bars, domain=pyo.NonNegativeReals)
    m.on = pyo.Var(m.bars, domain=pyo.Binary)
    m.force = pyo.Var(m.bars, m.cases)
    m.stress = pyo.Var(m.bars, m.cases)
    m.move = pyo.Var(m.free, m.cases)
    return m


pyomo_truss.draw(truss, labels=True)

# %% [markdown]
# ## The layout
#
# The volume is least, and a member that does not exist has no area:
#
# $$\min \sum_i L_i A_i, \qquad A^L y_i \le A_i \le A^U y_i \qquad (13)$$


# %%
def volume(m):
    return sum(m.length[i] * m.area[i] for i in m.bars)


def thick_enough(m, i):
    return m.area[i] >= m.bar[i].min_area * m.on[i]


def thin_enough(m, i):
    return m.area[i] <= m.bar[i].max_area * m.on[i]


# %% [markdown]
# ## Strength
#
# The limits hold only for a member that exists. $\sigma^L$ is negative, and the file gives its size.
#
# $$\sigma^L y_i \le \sigma_{ik} y_i \le \sigma^U y_i \qquad (9)$$


# %%
def not_crushed(m, i, k):
    return m.stress[i, k] * m.on[i] >= -m.bar[i].max_compression * m.on[i]


def not_torn(m, i, k):
    return m.stress[i, k] * m.on[i] <= m.bar[i].max_tension * m.on[i]


# %% [markdown]
# ## Mechanics
#
# Displacements stretch a bar, stretch gives stress, stress gives force, and the forces carry the loads:
#
# $$\sigma_{ik} = \frac{E}{L_i} B_i^T U_k \quad (10), \qquad N_{ik} = A_i \sigma_{ik} \quad (11), \qquad
# B N_k = P_k \quad (12)$$


# %%
def hooke(m, i, k):
    stretch = sum(m.B.get((r, a, i), 0) * m.move[r, a, k] for r, a in m.free)
    return m.stress[i, k] == m.bar[i].youngs_modulus / m.length[i] * stretch


def carries(m, i, k):
    return m.force[i, k] == m.area[i] * m.stress[i, k]


def balance(m, r, a, k):
    return sum(m.B.get((r, a, i), 0) * m.force[i, k] for i in m.bars) == m.P.get((r, a, k), 0)


# %% [markdown]
# ## Hand it in
#
# `adopt` needs to know which of our variables is which of the paper's. Then the solver takes the model, and
# loads the answer into those variables.


# %%
def write_model(truss):
    m = start_model(truss)
    m.volume = pyo.Objective(rule=volume)
    m.thick_enough = pyo.Constraint(m.bars, rule=thick_enough)
    m.thin_enough = pyo.Constraint(m.bars, rule=thin_enough)
    m.not_crushed = pyo.Constraint(m.bars, m.cases, rule=not_crushed)
    m.not_torn = pyo.Constraint(m.bars, m.cases, rule=not_torn)
    m.hooke = pyo.Constraint(m.bars, m.cases, rule=hooke)
    m.carries = pyo.Constraint(m.bars, m.cases, rule=carries)
    m.balance = pyo.Constraint(m.free, m.cases, rule=balance)
    return m


def hand_in(m, truss, **more):
    """The result, or None and a printed reason."""
    try:
        pyomo_truss.adopt(m, truss, A=m.area, y=m.on, N=m.force, sigma=m.stress, U=m.move, **more)
    except pyomo_truss.ModelError as error:
        print(error)
        return None
    return pyomo_truss.result_of(pyo.SolverFactory("truss_bnb").solve(m))


mine = write_model(truss)
result = hand_in(mine, truss)
print(f"{result.status}: volume {pyo.value(mine.volume):.2f}")
result

# %% [markdown]
# ## Get it wrong
#
# A wrong model usually still has an optimum, so a general solver would answer without a word. Here is a
# common slip, which takes equilibrium to mean $B N_k + P_k = 0$.


# %%
def unbalanced(m, r, a, k):
    return sum(m.B.get((r, a, i), 0) * m.force[i, k] for i in m.bars) + m.P.get((r, a, k), 0) == 0


wrong = write_model(truss)
wrong.balance.deactivate()
wrong.unbalanced = pyo.Constraint(wrong.free, wrong.cases, rule=unbalanced)
assert hand_in(wrong, truss) is None

# %% [markdown]
# ## Exercises
#
# 1. Hand in `write_model(grid)` for the truss of `grid-2x2.json`, and write what it lacks. Lesson 1 has the
#    equations, and a node has a `min_degree` and a `max_degree`. Pass your binaries of the nodes as `x=`. The
#    optimum is 7900.
# 2. Leave $y$ out of (9), which makes it linear. Why is that refused? Lesson 2 has the reason.
# 3. Write (9) as a limit on the force, $A_i \sigma^L \le N_{ik} \le A_i \sigma^U$, which is linear too. Why
#    is that accepted?
