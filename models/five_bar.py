"""The five-bar truss of Ohsaki and Katoh (2005), built in code. Its optimum is 33.5.

python models/five_bar.py
pyomo solve --solver=truss_bnb models/five_bar.py
"""

import pyomo.environ as pyo

from pyomo_truss import Load, LoadCase, Member, Node, Truss, build_model

nodes = [Node(1, (0, 1), fixed="xy"), Node(2, (0, 0), fixed="xy"), Node(3, (1, 1)), Node(4, (1, 0))]
bars = {1: ((1, 3), 5), 2: ((3, 4), 20), 3: ((2, 4), 5), 4: ((2, 3), 5), 5: ((1, 4), 5)}
members = [
    Member(i, ends, max_tension=limit, max_compression=limit, max_area=20)
    for i, (ends, limit) in bars.items()
]
cases = [LoadCase(1, [Load(3, (5, -50))]), LoadCase(2, [Load(4, (5, -50))])]
model = build_model(Truss(nodes, members, cases, name="five-bar truss", allow_crossing=True))

if __name__ == "__main__":
    pyo.assert_optimal_termination(pyo.SolverFactory("truss_bnb").solve(model))
    print(f"volume {pyo.value(model.objective):.5g}")
    for i in model.members:
        print(f"A[{i}] = {model.A[i].value:.4f}")
