# %% [markdown]
# # Answers to 5. Backends

# %%
from lessons import names_of

globals().update(names_of("5_backends"))

# %% [markdown]
# ## 1. A useless NLP solver
#
# Nothing false is said. The search also tries LP solutions as designs, and an NLP solver takes no part in a
# proof. A poor one can cost time or a good design, and the solver warns of its failures.


# %%
class Useless:
    def solve(self, program, start, time_limit):
        return None


five_bar = pyomo_truss.build_model(pyomo_truss.load(files("pyomo_truss.examples") / "five-bar.json"))
results = [
    pyomo_truss.result_of(solver.solve(five_bar, nlp_solver=Useless, strategy=strategy))
    for strategy in ("exact", "paper")
]
for result in results:
    print(f"{result.stats.strategy}: design {result.objective:.2f}, bound {result.bound:.2f}")
    assert result.bound - 1e-3 <= 33.5 <= result.objective + 1e-3
assert any(result.stats.nlp_solves for result in results)

# %% [markdown]
# ## 2. Two ways to give up
#
# `FAILED` proves nothing, so the answer is an honest `unknown`. `INFEASIBLE` is taken as a proof, and the
# answer is wrong. The search can check a design, but it must trust a bound.


# %%
class Honest(SciPyLP):
    def solve(self, cutoff=np.inf, time_limit=np.inf):
        return LPSolution(LPStatus.FAILED)


class Careless(SciPyLP):
    def solve(self, cutoff=np.inf, time_limit=np.inf):
        return LPSolution(LPStatus.INFEASIBLE)


comparison = pyomo_truss.compare(five_bar, lp_solver=["highs", Honest, Careless])
statuses = {run.lp_solver: run.result.status for run in comparison.runs}
print(statuses, *comparison.disagreements, sep="\n")
assert statuses == {"highs": "optimal", "Honest": "unknown", "Careless": "infeasible"}
