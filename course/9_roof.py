# %% [markdown]
# # 9. Design a real roof
#
# A workshop is 15 m wide, with a truss every 6 m. The cladding weighs 0.5 kN/m², snow adds 0.8 kN/m², and
# wind lifts with 0.9 kN/m². The trusses are welded from square tubes of S355 steel. The fabricator will stock
# three sizes, and the roof may sag by 1/300 of its span.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pyomo.environ as pyo

import pyomo_truss

SPACING = 6
LOADS = {"dead": 0.5 * SPACING, "snow": 0.8 * SPACING, "wind": 0.9 * SPACING}  # kN per metre of rafter
roof = pyomo_truss.pitched_roof(15, ridge=1.5, bays=4, **LOADS)
pyomo_truss.draw(roof, labels=True, load_cases=["snow"])

# %% [markdown]
# ## Loads come in combinations
#
# Nobody knows the loads exactly, so strength is checked under loads $P_c$ with safety factors $\gamma$. Sag
# is checked under the loads as they are. Each combination is one case $k$ of the model:
#
# $$P_k = \sum_c \gamma_{kc} P_c$$

# %%
for combination in roof.combinations:
    terms = " + ".join(f"{factor:g} {case}" for case, factor in combination.factors)
    print(f"{combination.id:12} {combination.checks[0]:11} {terms}")

# %% [markdown]
# ## Tubes come from a catalogue, and they buckle
#
# A binary $z_{ij}$ gives member $i$ the tube $j$, of area $a_j$. A long strut buckles before it yields: it
# carries only a share $\chi$ of the yield stress $f_y$, which falls with its slenderness. That is nonlinear
# in the size of the tube. But for a given member and tube $\chi_{ij}$ is a number, so the rows are linear:
#
# $$\sum_j z_{ij} = y_i, \qquad A_i = \sum_j a_j z_{ij}, \qquad -N_{ik} \le \sum_j \chi_{ij} f_y a_j z_{ij}$$
#
# They are `catalogue.one_section`, `catalogue.area` and `column_limit` in the model. Eurocode 3 gives $\chi$
# for a tube with the second moment of area $I$:
#
# $$\lambda = \frac{L}{\pi} \sqrt{\frac{f_y a}{E I}}, \qquad \Phi = \frac{1 + 0.21 (\lambda - 0.2) +
# \lambda^2}{2}, \qquad \chi = \min \left( 1, \frac{1}{\Phi + \sqrt{\Phi^2 - \lambda^2}} \right)$$


# %%
def capacity(tube, length, f_y=355, modulus=210_000):
    """The greatest compression, in newtons, for a length in millimetres."""
    slenderness = length / np.pi * np.sqrt(f_y * tube.area / (modulus * tube.inertia))
    phi = (1 + 0.21 * (slenderness - 0.2) + slenderness**2) / 2
    return np.minimum(1, 1 / (phi + np.sqrt(phi**2 - slenderness**2))) * f_y * tube.area


tubes, metres = {tube.id: tube for tube in roof.sections}, np.linspace(0, 6)
figure, axes = plt.subplots(figsize=(6, 3))
for name in ("SHS 100x4", "SHS 80x3.2", "SHS 60x3.2", "SHS 40x3.2"):
    axes.plot(metres, capacity(tubes[name], 1000 * metres) / 1000, label=name)
axes.set(xlabel="Length [m]", ylabel="Compression [kN]", ylim=0)
legend = axes.legend()

# %% [markdown]
# ## The lightest roof

# %%
model = pyomo_truss.build_model(roof)
solver = pyo.SolverFactory("truss_bnb", threads=1)
lightest = pyomo_truss.result_of(solver.solve(model))
print(f"{lightest.status}: {lightest.objective:.1f} kg")
pyomo_truss.draw(lightest)

# %% [markdown]
# The bottom chord is in tension under snow, yet buckling governs it: the wind lifts the roof and turns every
# force round. It is held sideways only at every second joint, so it buckles over two bays. Never trust an
# optimum that you cannot check. Here is a rafter, by the curve above.

# %%
rafter = "T1-T2"
tube, length = tubes[lightest.sections[rafter]], roof.lengths[roof.member_index[rafter]]
push, limit = -model.N[rafter, "snow"].value, capacity(tube, length)
print(f"{rafter} is {tube.id}. It carries {push / 1000:.0f} kN of the {limit / 1000:.0f} kN that it could.")
assert push <= limit
assert pyomo_truss.check(roof, lightest.areas, sections=lightest.sections) == []

# %% [markdown]
# ## The client has one more wish
#
# An air duct is to run along the building, just where the diagonal T1-B2 is. Call the members in its way
# $W$:
#
# $$y_i = 0 \quad \text{for } i \in W$$


# %%
def duct(m, i):
    return m.y[i] == 0


model.duct = pyo.Constraint(["T1-B2"], rule=duct)
clear = pyomo_truss.result_of(solver.solve(model))
print(f"{clear.status}: the duct costs {clear.objective - lightest.objective:.1f} kg")
model.duct.deactivate()
pyomo_truss.draw(clear, overview=["sections"])

# %% [markdown]
# This is the optimum of a model: pinned joints, loads at the nodes, and `required_restraints` held sideways.
# [Design in steel](../docs/steel.md) lists the checks that are left to the engineer.
#
# ## Exercises
#
# 1. A walkway under the ridge would take out the post B2-T2. What does that cost, and why?
# 2. Each size in stock costs the fabricator as much as 100 kg of steel. How many should the roof use? The
#    binary `w[n]` is 1 if tube `n` is in use, and the Param `max_sections` caps their sum.
# 3. A deeper truss has smaller forces in its chords, but longer bars between them. Which of the depths 1.5 m,
#    4 m and 8 m at the ridge is lightest?
