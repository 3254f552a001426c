"""A user's program, written against version 0.1.0 as released. It must go on working, so never edit it.

It takes the folder of that version's files, and writes into the current one.
"""

import contextlib
import io
import json
import math
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from scipy import optimize

import pyomo_truss as pt
from pyomo_truss.backends.protocols import LPSolution, LPStatus
from pyomo_truss.backends.registry import survey
from pyomo_truss.backends.stored_lp import StoredLP
from pyomo_truss.cli import main

FILES = Path(sys.argv[1])
TECHNIQUES = (
    "strong_branching,lean_lp,superposition,lazy_rows,stress_ratio,annealing,buckling_splits,energy,"
    "bound_tightening"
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
    points = {1: (0, 1), 2: (0, 0), 3: (1, 1), 4: (1, 0)}
    nodes = [pt.Node(r, at, "xy" if r < 3 else "") for r, at in points.items()]
    ends = {1: (1, 3), 2: (3, 4), 3: (2, 4), 4: (2, 3), 5: (1, 4)}
    members = [
        pt.Member(i, pair, max_tension=20 if i == 2 else 5, max_compression=20 if i == 2 else 5, max_area=20)
        for i, pair in ends.items()
    ]
    cases = [pt.LoadCase(k, [pt.Load(k + 2, (5, -50))], None) for k in (1, 2)]
    return pt.Truss(nodes, members, cases, name="five-bar", allow_crossing=True)


def the_solver_and_its_options():
    model, events = pt.build_model(five_bar()), []
    with pyo.SolverFactory("truss_bnb", options={"rel_gap": 1e-6}) as solver:
        solver.options["threads"] = 1
        results = solver.solve(
            model,
            options="timelimit=60 node_limit=1000",
            lp_solver="highs",
            nlp_solver="slsqp",
            strategy="exact",
            callback=events.append,
            record_tree=50,
            load_solutions=False,
            tee=False,
            symbolic_solver_labels=True,
        )
    pyo.assert_optimal_termination(results)
    assert model.A[1].value is None
    model.solutions.load_from(results)
    result = pt.result_of(results)
    assert near(pyo.value(model.objective), 33.5) and near(result.bound, 33.5)
    assert (result.status, result.ending, result.sense, result.stable) == (
        "optimal",
        "finished",
        "minimize",
        True,
    )
    assert [member.id for member in result.members] == [1, 2, 3, 5]
    assert near(result.load_cases[0].members[1].force, -50) and near(model.sigma[2, 1].value, -20)
    assert isinstance(events[0], pt.Progress) and (events[0].event, events[-1].event) == ("start", "end")
    assert result.tree[0].decision == "root" and result.stats.tree_nodes > 0
    assert pt.check(result.truss, result.areas) == [] != pt.check(result.truss, {1: 1})
    assert near(solve(model, warmstart=True, node_limit=0).objective, 33.5)
    assert near(solve(model, without=TECHNIQUES).objective, 33.5)
    assert near(solve(model, strategy="paper").lower_bound, 32.25)

    pt.save_result(result, "result.json")
    assert pt.load_result("result.json").areas == result.areas
    pt.save_drawing(result, "design.svg", load_cases=[1], deformed=True, labels=True)
    assert pt.draw(result.truss, areas=result.areas).axes
    pt.save_schedule(result, "members.csv")
    assert Path("members.csv").read_text("utf-8-sig").startswith("member,start,end,length,area,weight,")


def the_model_and_its_transformations():
    model = pt.build_model(five_bar())
    lp = pyo.TransformationFactory("truss.relax_lp").create_using(model)
    pyo.SolverFactory("highs").solve(lp)
    assert near(pyo.value(lp.objective), 32.25) and len(lp.force_upper) == 10
    nlp = pyo.TransformationFactory("truss.fix_topology").create_using(model, members=[1, 2, 3, 4, 5])
    assert near(solve(nlp).objective, 39.9858)

    model.pipe = pyo.Constraint(model.cases, rule=lambda m, k: m.sigma[4, k] >= -10)
    assert near(solve(model).objective, 34.5)
    model.pipe.deactivate()
    model.P[3, "x", 1] = -30
    model.degree_lower.deactivate()
    assert near(solve(model).objective, 33.25)
    model.curved = pyo.Constraint(expr=model.A[1] * model.A[2] >= 1)
    for error, action in (
        (pt.ModelError, lambda: solve(model)),
        (pt.ProblemError, lambda: replace(five_bar(), members=[])),
        (pt.SolverError, lambda: solve(pt.build_model(five_bar()), lp_solver="none_such")),
    ):
        try:
            action()
        except pt.TrussError as raised:
            assert isinstance(raised, error)
        else:
            raise AssertionError(error)


class SciPyLP(StoredLP):
    def solve(self, cutoff=np.inf, time_limit=np.inf):
        lp = self.program
        rows = optimize.LinearConstraint(lp.rows.matrix, lp.rows.lower, lp.rows.upper)
        found = optimize.milp(lp.cost, bounds=(lp.lower, lp.upper), constraints=rows)
        if found.success:
            return LPSolution(LPStatus.OPTIMAL, found.fun, found.x)
        return LPSolution(LPStatus.INFEASIBLE if found.status == 2 else LPStatus.FAILED)

    def get_basis(self):
        return None

    def set_basis(self, basis):
        pass


class IdleNLP:
    def solve(self, program, start, time_limit=np.inf):
        assert program.products.shape[1] == 3
        return start


def backends_and_their_comparison():
    assert near(solve(pt.build_model(five_bar()), lp_solver=SciPyLP, nlp_solver=IdleNLP).objective, 33.5)
    assert any(backend.available and (backend.kind, backend.name) == ("lp", "highs") for backend in survey())
    bar = pt.Member(1, (1, 2), max_tension=2, max_compression=2, max_area=9)
    nodes = [pt.Node(1, (0, 0), "xy"), pt.Node(2, (1, 0), "y")]
    comparison = pt.compare(pt.Truss(nodes, [bar], [pt.LoadCase(1, [pt.Load(2, (6, 0))])]), time_limit=60)
    first = comparison.runs[0]
    assert isinstance(comparison, pt.Comparison) and comparison.disagreements == ()
    assert (first.lp_solver, first.strategy, first.refusal) == ("highs", "exact", None)
    assert near(first.result.objective, 3) and "highs" in comparison.table()


def a_grid_in_python_and_by_command():
    grid = pt.Grid((2, 2), 200, connectivity=1, overlaps=False)
    grid.set_nodes(min_degree=3, max_degree=6)
    grid.set_nodes((0, 0), (0, 400), fixed="xy", min_degree=1)
    grid.set_nodes((400, 0), min_degree=2)
    grid.add_load((400, 0), (0, -1000), case="tip")
    grid.add_load((200, 0), (0, -1000), "inner")
    keys = {
        "youngs_modulus": 200_000,
        "max_tension": 200,
        "max_compression": 200,
        "min_area": 2,
        "max_area": 8,
    }
    pt.save(truss := grid.truss(name="grid", **keys), "python.json")
    assert pt.load("python.json") == truss
    assert command(
        "grid 2x2 --spacing 200 --connectivity 1 --support 0,0 --support 0,400 --load 400,0:0,-1000:tip "
        "--load 200,0:0,-1000:inner --min-degree 3 --min-degree 1:0,0:0,400 --min-degree 2:400,0 "
        "--max-degree 6 --youngs-modulus 200000 --max-tension 200 --max-compression 200 --min-area 2 "
        "--max-area 8 --name grid --out grid.json"
    )[0] == 0  # fmt: skip
    assert pt.load("grid.json") == truss
    status, text = command(
        "grid 2x1 --overlaps --support 0,* --load 2,0:0,-1 --gravity 0,-1 --max-displacement *,9 --areas 1,2 "
        "--max-tension 9 --max-compression 9 --density 2 --buckling-factor 3 "
        "--allow-crossing --require-stable"
    )
    assert status == 0 and json.loads(text)["rules"] == {"allow_crossing": True, "require_stable": True}


def the_other_commands():
    status, text = command(
        "solve grid.json --out grid-result.json --plot grid.svg --report grid.html --schedule grid.csv "
        "--time-limit 60 --node-limit 9999 --gap 1e-5 --threads 1 --lp highs --nlp slsqp --strategy exact "
        "--checkpoint grid.checkpoint --checkpoint-every 30 --resume --quiet"
    )
    assert status == 0 and "optimal" in text.lower()
    assert near(json.loads(Path("grid-result.json").read_text("utf-8"))["objective"], 7900)
    assert all(Path(f"grid.{kind}").stat().st_size for kind in ("svg", "html", "csv", "checkpoint"))
    assert command("check grid.json grid-result.json")[0] == 0
    assert command("check five-bar", FILES / "catalogue-result.json")[0] != 0
    assert "five-bar" in command("examples")[1]
    assert json.loads(command("examples five-bar")[1])["format"] == 1
    assert "members" in json.loads(command("schema")[1])["properties"]


def content(path):
    """With its defaults spelt out, since a writer is free to choose them."""
    data = json.loads(path.read_text("utf-8"))
    for kind in ("node", "member"):
        if defaults := data.pop(f"{kind}_defaults", None):
            data[f"{kind}s"] = [defaults | entry for entry in data[f"{kind}s"]]
    return data


def holds_all_of(new, old):
    if isinstance(old, dict):
        return all(key in new and holds_all_of(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds_all_of, new, old))
    return new == old


def the_files_open_whole_and_the_searches_resume():
    for problem, result, checkpoint, optimum in (
        ("problem", "result", "search", 37400 / 3),
        ("catalogue", "catalogue-result", "catalogue", 1841.8662),
        ("continuous", "continuous-result", "continuous", 39.985785),
    ):
        pt.save(truss := pt.load(FILES / f"{problem}.json"), "again.json")
        assert pt.load("again.json") == truss
        pt.save_result(stored := pt.load_result(FILES / f"{result}.json"), "again-result.json")
        for new, old in (("again.json", problem), ("again-result.json", result)):
            assert holds_all_of(content(Path(new)), content(FILES / f"{old}.json"))
        assert near(stored.objective, optimum) and pt.check(truss, stored.areas) == []

        options = {"checkpoint": shutil.copyfile(FILES / f"{checkpoint}.checkpoint", "copy"), "resume": True}
        before = solve(pt.build_model(truss), node_limit=0, **options)
        assert before.status == "feasible" and before.stats.tree_nodes > 0
        assert before.bound < optimum <= before.objective * (1 + 1e-6)
        after = solve(pt.build_model(truss), **options)
        assert after.status == "optimal" and near(after.objective, optimum)
        assert after.bound <= optimum * (1 + 1e-6) and after.stats.tree_nodes > before.stats.tree_nodes


the_solver_and_its_options()
the_model_and_its_transformations()
backends_and_their_comparison()
a_grid_in_python_and_by_command()
the_other_commands()
the_files_open_whole_and_the_searches_resume()
print("All is well with", pt.__file__)
