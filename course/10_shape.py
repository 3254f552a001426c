# %% [markdown]
# # 10. Move the nodes
#
# So far the nodes stayed where we typed them, and every proof was a proof for that grid. Here their
# coordinates $x$ become variables. The lengths $L$ and the direction cosines $B$ then depend on $x$:
#
# $$\min_{x,\, A} \sum_i L_i(x) A_i \quad \text{s.t.} \quad K(x, A)\, U = P, \qquad
# -\sigma^L \le \frac{E}{L_i(x)}\, b_i(x)^\top U \le \sigma^U, \qquad x^L \le x \le x^U$$
#
# This is the *shape NLP*. Equilibrium is no longer linear, so the LP that gave us our bounds is gone. We
# settle for a local optimum. The example is a girder of four bays, whose three top joints may move up and
# down.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import approx_fprime, minimize

import pyomo_truss
from pyomo_truss import Load, LoadCase, Member, Node, Truss

BARS = ["ab", "bc", "cd", "de", "aB", "BC", "CD", "De", "bB", "cC", "dD", "Bc", "Dc"]


def girder(outer, middle, heights=(0.2, 3), compression=1):
    """`outer` and `middle` are the heights of the top joints, and `heights` is their range."""
    nodes = [Node(name, (x, 0), {"a": "xy", "e": "y"}.get(name, "")) for x, name in enumerate("abcde")]
    top = zip("BCD", [(1, outer), (2, middle), (3, outer)], strict=True)
    nodes += [Node(name, at, move={"y": heights}) for name, at in top]
    limits = {"max_tension": 1, "max_compression": compression, "min_area": 1e-6, "max_area": 30}
    members = [Member(bar, tuple(bar), required=True, **limits) for bar in BARS]
    loads = LoadCase("deck", [Load(name, (0, -1)) for name in "bcd"])
    return Truss(nodes, members, [loads], name="girder", mirror={"x": 2})


pyomo_truss.draw(girder(0.5, 0.5), labels=True)

# %% [markdown]
# ## The nested form
#
# We could hand the solver $U$ as variables and $KU = P$ as constraints, as lesson 1 does. The *nested* form
# instead analyses the truss at each trial $x$, so that the solver sees only the design variables. This girder
# is statically determinate, so the analysis is $B(x) N = P$. With stress limits of 1, the best area is
# $|N_i|$, which leaves a function of two heights:
#
# $$V(x) = \sum_i L_i(x)\, |N_i(x)|$$


# %%
def analysis(heights):
    truss = girder(*heights)
    B = truss.equilibrium.toarray()[truss.free.ravel()]
    return truss, B, np.linalg.solve(B, truss.loads[truss.free][:, 0])


def volume(heights):
    truss, _, N = analysis(heights)
    return truss.lengths @ np.abs(N)


print(f"flat: volume {volume([0.5, 0.5]):.3f}")

# %% [markdown]
# ## Sensitivities
#
# Finite differences cost an analysis for each variable, and lose half the digits. Differentiate instead. If a
# member's second end moves by $d$ against its first, then its length and its direction $c$ change by
#
# $$L' = c^\top d, \qquad c' = (d - c L') / L$$
#
# Equilibrium must go on holding, so $B N' = -B' N$. That is one more solve with the same matrix, and is
# called the *direct method*.


# %%
def gradient(heights):
    truss, B, N = analysis(heights)
    c, (first, second), slopes = truss.directions, truss.ends.T, []
    for joints in ("BD", "C"):
        shift = np.array([(0.0, node.id in joints) for node in truss.nodes])
        d = shift[second] - shift[first]
        dL = (c * d).sum(axis=1)
        pull = N[:, None] * (d - c * dL[:, None]) / truss.lengths[:, None]
        dB_N = np.zeros_like(shift)
        np.add.at(dB_N, second, pull)
        np.add.at(dB_N, first, -pull)
        dN = np.linalg.solve(B, -dB_N[truss.free])
        slopes.append(dL @ np.abs(N) + truss.lengths @ (np.sign(N) * dN))
    return np.array(slopes)


print("direct method:     ", gradient([0.5, 0.6]).round(4))
print("finite differences:", approx_fprime([0.5, 0.6], volume).round(4))
assert np.allclose(gradient([0.5, 0.6]), approx_fprime([0.5, 0.6], volume), atol=1e-4)

# %%
path = [[0.5, 0.6]]
found = minimize(volume, path[0], jac=gradient, bounds=[(0.2, 3)] * 2, method="SLSQP", callback=path.append)
print(f"by hand: volume {found.fun:.3f} at the heights {found.x.round(2)}")

grid = np.linspace(0.4, 3, 20)
figure, axes = plt.subplots(figsize=(4.5, 4))
levels = found.fun * np.array([1.01, 1.05, 1.1, 1.2, 1.4, 1.7, 2])
axes.clabel(axes.contour(grid, grid, [[volume([x, y]) for x in grid] for y in grid], levels, colors="grey"))
axes.plot(*np.transpose(path), "o-")
axes.set(xlabel="outer height", ylabel="middle height")
figure

# %% [markdown]
# The contours have corners where a force changes sign, because of $|N_i|$. That is why the package keeps
# the areas as variables, with a smooth constraint for each sign. It differentiates $KU = P$ in the same way,
# $K U' = P' - K' U$, which serves for redundant trusses, deflections and buckling too.

# %%
result = pyomo_truss.optimise_shape(girder(0.5, 0.5), threads=1, time_limit=10)
print(f"{result.status}: volume {result.objective:.3f}")
print(result.message)
assert abs(result.objective - found.fun) < 1e-3
pyomo_truss.draw(result)

# %% [markdown]
# ## What is proved
#
# The status is `feasible`, and `lower_bound` is `None`: no bound holds for all positions. What can be proved
# is the old statement, for the new grid. That is `fixed_node_bound`.
#
# With a choice of members and sections, `optimise_shape` alternates. Branch and bound picks them at fixed
# nodes. The NLP moves the nodes, with each catalogue made continuous, and branch and bound picks again.
# Here it moves the tie of the roof of lesson 9.

# %%
roof = pyomo_truss.pitched_roof(15, ridge=1.5, bays=4, move=True)
moved = pyomo_truss.optimise_shape(roof, threads=1, time_limit=6)
print(f"roof: {moved.unmoved_objective:.1f} kg unmoved, {moved.objective:.1f} kg moved")
pyomo_truss.draw(moved, overview=["sections"])

# %% [markdown]
# ## Exercises
#
# 1. The paper's stress limits are equal in tension and compression, but real struts are weaker. With
#    `compression=0.5`, optimise the girder once above the deck, and once from `girder(-0.5, -0.5)` with
#    `heights=(-3, -0.2)`. Which is lighter? Why can a local solver not get from one to the other?
# 2. Limit the heights to 1, as a client might. What does that cost? Predict the cost of lowering the limit to
#    0.99 from `gradient`, and check it.
# 3. Solve `moved.truss` with `truss_bnb`. What does `optimal` now mean, and what does the warning say?
