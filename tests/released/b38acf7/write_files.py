"""How the files beside this one were written, by the code of commit b38acf7. Never write them again."""

import pyomo.environ as pyo

import pyomo_truss as pt


def solve(problem, **options):
    model = pt.build_model(pt.load(problem))
    return pt.result_of(pyo.SolverFactory("truss_bnb").solve(model, threads=1, **options))


def ten_bar():
    """Sizing from a catalogue under a displacement limit, which the search bounds by work cuts."""
    points = {1: (720, 360), 2: (720, 0), 3: (360, 360), 4: (360, 0)}
    nodes = [pt.Node(r, at, max_displacement=(None, 4)) for r, at in points.items()]
    nodes += [pt.Node(5, (0, 360), "xy"), pt.Node(6, (0, 0), "xy")]
    ends = [(5, 3), (3, 1), (6, 4), (4, 2), (3, 4), (1, 2), (5, 4), (6, 3), (3, 2), (4, 1)]
    keys = {"max_tension": 25, "max_compression": 25, "youngs_modulus": 1e4, "density": 0.1, "required": True}
    members = [pt.Member(i, pair, areas=(1, 5, 10, 16), **keys) for i, pair in enumerate(ends, 1)]
    loads = [pt.Load(2, (0, -100)), pt.Load(4, (0, -100))]
    return pt.Truss(nodes, members, [pt.LoadCase(1, loads)], name="ten-bar", allow_crossing=True)


pt.save(roof := pt.pitched_roof(12, bays=4), "roof.xlsx")
pt.save(roof, "roof.json")
pt.save_result(solve("roof.xlsx"), "roof-result.json")
solve("roof.xlsx", node_limit=20, checkpoint="sections.checkpoint")
pt.save(ten_bar(), "ten-bar.json")
solve("ten-bar.json", node_limit=12, checkpoint="work-cuts.checkpoint")
