"""The 2×2 grid of Ohsaki and Katoh (2005), generated. Its optimum is 7900.

python models/paper_grid.py
pyomo solve --solver=truss_bnb --solver-options="strategy=paper" models/paper_grid.py
"""

import pyomo.environ as pyo

import pyomo_truss

grid = pyomo_truss.Grid((2, 2), spacing=200)
grid.set_nodes(min_degree=3, max_degree=6)
grid.set_nodes((0, 0), (0, 400), fixed="xy", min_degree=1)
grid.set_nodes((400, 0), min_degree=2)
grid.add_load((400, 0), (0, -1000), case="tip")
grid.add_load((200, 0), (0, -1000), case="inner")
truss = grid.truss(youngs_modulus=200_000, max_tension=200, max_compression=200, min_area=2, max_area=8)
model = pyomo_truss.build_model(truss)

if __name__ == "__main__":
    pyo.assert_optimal_termination(pyo.SolverFactory("truss_bnb").solve(model, tee=True))
    print(f"volume {pyo.value(model.objective):.5g}")
