"""A user's program that uses what commit b38acf7 added. It must go on working, so never edit it.

It reads the files beside it, which that commit wrote, and writes into the current folder.
"""

import contextlib
import io
import json
import math
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pyomo.environ as pyo
from scipy import optimize, sparse

import pyomo_truss as pt
from pyomo_truss.backends.protocols import LPSolution, LPStatus
from pyomo_truss.backends.stored_lp import StoredLP
from pyomo_truss.cli import main

FILES = Path(__file__).parent
ROOF, TEN_BAR = 271.33558, 2943.7039
TECHNIQUES = (
    "strong_branching,lean_lp,superposition,lazy_rows,stress_ratio,growth,annealing,section_milp,"
    "buckling_splits,area_cuts,reduced_costs,energy,bound_tightening"
)


def near(found, expected):
    return math.isclose(found, expected, rel_tol=1.1e-4)


def solve(model, **options):
    return pt.result_of(pyo.SolverFactory("truss_bnb").solve(model, threads=1, **options))


def command(line, *more):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        status = main([*line.split(), *map(str, more)])
    return status, output.getvalue()


def five_bar():
    Path("five-bar.json").write_text(command("examples five-bar")[1], "utf-8")
    return pt.load("five-bar.json")


def steel_in_python():
    keys = {
        "max_tension": "355 MPa",
        "max_compression": "355 MPa",
        "youngs_modulus": "210 GPa",
        "density": 7850,
        "sections": "all",
        "buckling": "ec3-a",
        "effective_length": 0.9,
        "resistance_factor": 0.95,
        "max_slenderness": 200,
        "cost": 2,
    }
    top = pt.Node("top", (2, 1.5), max_displacement=(None, "10 mm"), cost=5)
    truss = pt.Truss(
        [pt.Node("left", (0, 0), "xy"), pt.Node("right", (4, 0), "xy"), top],
        [pt.Member(side, (side, "top"), **keys) for side in ("left", "right")],
        [pt.LoadCase("snow", [pt.LineLoad(["left", "top", "right"], (0, -40))])],
        combinations=[
            pt.Combination("ULS", {"snow": 1.5}, checks=["strength"]),
            pt.Combination("SLS", {"snow": 1}, checks=["deflection"]),
        ],
        sections=["SHS 50x3.2", "CHS 76.1x3.2", pt.Section("stout", 2e-3, 3e-6)],
        units=pt.Units("m", "kN"),
        max_sections=1,
        min_angle=30,
        mirror={"x": 2},
    )
    result = solve(pt.build_model(truss))
    assert result.status == "optimal" and result.units == pt.Units("m", "kN")
    assert result.sections == {"left": "CHS 76.1x3.2", "right": "CHS 76.1x3.2"}
    assert near(result.objective, 7850 * 5 * math.pi * 0.0729 * 0.0032 + 2 * 2 + 5)
    governs = result.members[0].governs
    assert (governs.check, governs.case) == ("buckling", "ULS") and 0 < governs.ratio <= 1
    assert [case.id for case in truss.cases] == ["ULS", "SLS"]
    assert near(result.load_cases[0].members[0].force, -125)
    assert pt.check(truss, result.areas, sections=result.sections) == []
    assert pt.draw(result, overview=["sections", "governs"], load_cases=["ULS"], forces=True).axes
    pt.save_schedule(result, "schedule.xlsx")
    sheets = openpyxl.load_workbook("schedule.xlsx").sheetnames
    assert {"Summary", "Members", "Materials", "Deflections", "Reactions"} <= set(sheets)


def problems_to_start_from():
    assert command("new roof --span 12 --bays 4 --dead 3 --snow 4.8 --wind 5.4 --out new.xlsx")[0] == 0
    assert pt.load("new.xlsx") == pt.pitched_roof(12, ridge=1.2, eaves=0.6, bays=4)
    assert pt.girder("60 ft", depth=1.5, bays=6, dead=5, live=10).require_stable
    assert len(pt.mast(6, base=1, top=0.5, bays=2, dead=20, wind=20).axes) == 3


def a_model_of_ones_own():
    bar = pt.Member(1, (1, 2), max_tension=2, max_compression=2, max_area=9)
    nodes = [pt.Node(1, (0, 0), "xy"), pt.Node(2, (1, 0), "y")]
    truss = pt.Truss(nodes, [bar], [pt.LoadCase(1, [pt.Load(2, (6, 0))])])
    m = pyo.ConcreteModel()
    m.a, m.on = pyo.Var([1], domain=pyo.NonNegativeReals), pyo.Var([1], domain=pyo.Binary)
    m.n, m.s, m.u = pyo.Var([1], [1]), pyo.Var([1], [1]), pyo.Var([(2, "x")], [1])
    m.volume, m.rows = pyo.Objective(expr=m.a[1]), pyo.ConstraintList()
    m.rows.add(m.a[1] <= 9 * m.on[1])
    m.rows.add((-2, m.s[1, 1] * m.on[1], 2))
    m.rows.add(m.s[1, 1] == m.u[2, "x", 1])
    m.rows.add(m.n[1, 1] == m.a[1] * m.s[1, 1])
    m.rows.add(m.n[1, 1] == 6)
    pt.adopt(m, truss, A=m.a, y=m.on, N=m.n, sigma=m.s, U=m.u)
    assert solve(m).status == "optimal" and near(m.a[1].value, 3)


def changing_the_search():
    model, used = pt.build_model(five_bar()), set()

    def branching(candidates):
        assert all(c.variable and c.down <= c.up and math.isfinite(c.value) for c in candidates)
        used.add("branching")
        return candidates[-1]

    def node_order(node):
        used.add("node_order")
        assert node.decision is None or isinstance(node.decision, str)
        return -node.depth, node.bound

    def heuristic(areas):
        used.add("heuristics")
        return {member: area for member, area in areas.items() if area > 0.1}

    @pyo.TransformationFactory.register("released.relax_lp")
    class Relaxation(pt.RelaxLP):
        def _apply_to(self, m, **keywords):
            used.add("relaxation")
            super()._apply_to(m, **keywords)

    @pyo.TransformationFactory.register("released.fix_topology")
    class Subproblem(pt.FixTopology):
        def _apply_to(self, m, **keywords):
            used.add("subproblem")
            super()._apply_to(m, **keywords)

    model.priority = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.priority.set_value(model.y, 1)
    assert near(solve(model, branching=branching, node_order=node_order, heuristics=[heuristic]).bound, 33.5)
    ours = {"relaxation": "released.relax_lp", "subproblem": "released.fix_topology"}
    result = solve(model, strategy="paper", **ours)
    assert near(result.bound, 32.25) and result.stats.user_relaxation == "released.relax_lp"
    assert used == {"branching", "node_order", "heuristics", "relaxation", "subproblem"}
    assert near(solve(model, without=TECHNIQUES, branching="pseudocost", node_order="breadth").bound, 33.5)


class LPWithDuals(StoredLP):
    def __init__(self, method):
        self.method = method

    def solve(self, cutoff=np.inf, time_limit=np.inf):
        lp = self.program
        matrix = sparse.vstack([lp.rows.matrix, -lp.rows.matrix], format="csr")
        sides = np.r_[lp.rows.upper, -lp.rows.lower]
        finite = np.isfinite(sides)
        bounds = np.c_[lp.lower, lp.upper]
        found = optimize.linprog(lp.cost, matrix[finite], sides[finite], bounds=bounds, method=self.method)
        if not found.success:
            return LPSolution(LPStatus.INFEASIBLE if found.status == 2 else LPStatus.FAILED)
        both = np.zeros((2, len(lp.rows)))
        both.flat[finite] = found.ineqlin.marginals
        return LPSolution(
            LPStatus.OPTIMAL, found.fun, found.x, effort=1e-3, read_duals=lambda: both[0] - both[1]
        )

    def get_basis(self):
        return None

    def set_basis(self, basis):
        pass


def backends_and_their_comparison():
    model = pt.build_model(five_bar())
    options = {"lp_options": {"method": "highs-ds"}, "nlp_solver": "slsqp", "nlp_options": "maxiter=100"}
    assert near(solve(model, lp_solver=LPWithDuals, logfile="search.log", **options).objective, 33.5)
    assert "Bound" in Path("search.log").read_text("utf-8")
    comparison = pt.compare(model, branching=["reliability", "most_fractional"], node_order={"dive": "depth"})
    choices = [(run.branching, run.node_order) for run in comparison.runs]
    assert choices == [("reliability", "dive"), ("most_fractional", "dive")]
    assert "lp_solver" not in comparison.runs[0].idle and comparison.nlp_trials == ()
    assert comparison.plot(against="tree_nodes").axes
    flags = "--branching pseudocost --node-order depth --lp-options presolve=off"
    flags += " --nlp slsqp --nlp-options ftol=1e-9"
    assert command(f"solve five-bar --threads 1 --quiet --logfile command.log {flags}")[0] == 0
    assert command("compare five-bar --lp highs --nlp slsqp --strategy exact --node-order best,depth")[0] == 0


def holds_all_of(new, old):
    if isinstance(old, dict):
        return all(key in new and holds_all_of(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds_all_of, new, old))
    return new == old


def the_files_open_whole_and_the_searches_resume():
    roof = pt.load(FILES / "roof.xlsx")
    assert roof == pt.load(FILES / "roof.json")
    assert (len(roof.members), len(roof.combinations), roof.max_sections) == (21, 5, 3)
    for name in ("again.xlsx", "again.json"):
        pt.save(roof, name)
        assert pt.load(name) == roof
    pt.save_result(stored := pt.load_result(FILES / "roof-result.json"), "again-result.json")
    texts = (path.read_text("utf-8") for path in (Path("again-result.json"), FILES / "roof-result.json"))
    assert holds_all_of(*map(json.loads, texts))
    assert near(stored.objective, ROOF) and stored.units == roof.units
    assert "buckling" in {member.governs.check for member in stored.members if member.governs}
    assert command("check", FILES / "roof.xlsx", FILES / "roof-result.json")[0] == 0

    for problem, checkpoint, optimum in (
        ("roof.xlsx", "sections", ROOF),
        ("ten-bar.json", "work-cuts", TEN_BAR),
    ):
        model = pt.build_model(pt.load(FILES / problem))
        options = {"checkpoint": shutil.copyfile(FILES / f"{checkpoint}.checkpoint", "copy"), "resume": True}
        before = solve(model, node_limit=0, **options)
        assert before.status == "feasible" and before.stats.tree_nodes > 0
        assert before.bound < optimum <= before.objective * (1 + 1e-6)
        after = solve(model, **options)
        assert after.status == "optimal" and near(after.objective, optimum)
        assert after.bound <= optimum * (1 + 1e-6) and after.stats.tree_nodes > before.stats.tree_nodes


steel_in_python()
problems_to_start_from()
a_model_of_ones_own()
changing_the_search()
backends_and_their_comparison()
the_files_open_whole_and_the_searches_resume()
print("All is well with", pt.__file__)
