"""How the code of commit 3afe7db wrote the files in this directory. Do not run it again."""

from dataclasses import replace

import pyomo.environ as pyo

import pyomo_truss as pt


def solve(path, **options):
    model = pt.build_model(pt.load(path))
    return pt.result_of(pyo.SolverFactory("truss_bnb").solve(model, threads=1, **options))


roof = pt.pitched_roof(12, bays=4)
nodes = [replace(n, move={"y": (n.at[1] - 300, n.at[1] + 300)}) if n.id[0] == "T" else n for n in roof.nodes]
pt.save(replace(roof, nodes=nodes), "moving-roof.xlsx")
result = pt.optimise_shape(pt.load("moving-roof.xlsx"), threads=1, time_limit=10)
pt.save_result(result, "moving-roof-result.json")
solve("grid-4x4.json", lp_solver="builtin", node_limit=900, checkpoint="native.checkpoint")
solve("frequency.json", node_limit=5, checkpoint="frequency.checkpoint")
