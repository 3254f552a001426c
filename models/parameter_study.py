"""How the optimum of the 2×2 grid depends on the least area. The model is built once.

python models/parameter_study.py
pyomo solve --solver=truss_bnb models/parameter_study.py    (solves the model as built)
"""

from pathlib import Path

import pyomo.environ as pyo

import pyomo_truss

model = pyomo_truss.build_model(pyomo_truss.load(Path(__file__).with_name("grid-2x2.json")))

if __name__ == "__main__":
    solver = pyo.SolverFactory("truss_bnb")
    for least in (6, 4, 3, 2):  # In falling order, each design is a valid start for the next.
        model.min_area.store_values(least)
        result = pyomo_truss.result_of(solver.solve(model, warmstart=True))
        print(
            f"min_area {least}: {result.status}, {len(result.members)} members, volume {result.objective:.5g}"
        )
