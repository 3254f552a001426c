from dataclasses import replace

import numpy as np
import pytest

import pyomo_truss
from benchmarks import (
    catalogue_milp,
    features,
    highs_milp,
    plot,
    problems,
    sizing,
    suites,
    tables,
    truss_bnb,
    worker,
)
from benchmarks.__main__ import main
from benchmarks.runs import VALID, Job, Outcome, RunStore
from benchmarks.suites import (
    HEURISTICS,
    HIGHS,
    MILP,
    ONE_THREAD,
    SCIP,
    TABLE_1,
    TECHNIQUE_PROBLEMS,
    TWO_THREADS,
)
from pyomo_truss import Load, LoadCase, Member, Node, Truss
from pyomo_truss.solver.core.settings import TECHNIQUES


def build_braced_panel(limit=None, gravity=None, grouped=False, crossing=True, **keys):
    """Return five members from a catalogue, under two load cases."""
    limits = (limit, limit) if limit else None
    nodes = [Node(1, (0, 2), "xy"), Node(2, (0, 0), "xy")]
    nodes += [Node(3, (3, 2), max_displacement=limits), Node(4, (3, 0), max_displacement=limits)]
    keys |= {"areas": (0.5, 1, 1.5, 2, 3, 5), "max_tension": 10, "max_compression": 8, "youngs_modulus": 1000}
    members = [
        Member(n, ends, group="chords" if grouped and n < 2 else None, **keys)
        for n, ends in enumerate([(1, 3), (2, 4), (1, 4), (2, 3), (3, 4)])
    ]
    cases = [LoadCase(1, [Load(4, (0, -7))], gravity), LoadCase(2, [Load(3, (9, 2))], gravity)]
    return Truss(nodes, members, cases, allow_crossing=crossing)


@pytest.fixture
def run_benchmark(monkeypatch, tmp_path):
    def run(*flags):
        monkeypatch.setattr("sys.argv", ["benchmarks", "--out", str(tmp_path), *map(str, flags)])
        return main()

    return run


@pytest.mark.parametrize(
    ("keys", "assumed"),
    [
        ({"required": True}, False),
        ({"required": True, "grouped": True, "buckling_factor": 0.03}, False),
        ({"required": True, "gravity": (0, -0.4)}, False),
        ({"limit": 0.06}, False),
        ({"crossing": False}, True),
    ],
)
@pytest.mark.long
def test_catalogue_milp_agrees_with_truss_bnb(keys, assumed):
    truss = build_braced_panel(**keys)
    peer_run, own_run = catalogue_milp.solve(truss, 60), truss_bnb.solve(truss, 60, threads=1)
    assert (peer_run.finished, peer_run.check, peer_run.assumed_big_m) == (True, VALID, assumed)
    assert (own_run.finished, own_run.check) == (True, VALID)
    assert peer_run.objective == pytest.approx(own_run.objective, rel=1e-4)


def test_scip_agrees_with_catalogue_milp():
    pytest.importorskip("pyscipopt")
    from benchmarks import scip_minlp

    truss = build_braced_panel(limit=0.06, grouped=True)
    outcome = scip_minlp.solve(truss, 60)
    assert (outcome.finished, outcome.check) == (True, VALID)
    assert outcome.objective == pytest.approx(catalogue_milp.solve(truss, 60).objective, rel=1e-4)


def test_peer_with_unsupported_feature_raises():
    with pytest.raises(ValueError, match="lack stability"):
        catalogue_milp.solve(replace(build_braced_panel(), require_stable=True), 60)
    with pytest.raises(ValueError, match="lacks continuous areas"):
        catalogue_milp.solve(problems.load("five-bar"), 60)
    with pytest.raises(ValueError, match="lacks self-weight and buckling"):
        highs_milp.solve(build_braced_panel(buckling_factor=1), 60)


@pytest.mark.parametrize("seed", sizing.HELD_OUT_SEEDS)
def test_generated_sizing_problem_is_indeterminate_and_feasible(seed):
    truss = problems.load(f"sizing-{seed}")
    assert truss == sizing.generate_problem(seed)
    assert 8 <= len({member.group for member in truss.members}) <= 20
    assert len(truss.members) > np.count_nonzero(truss.free)
    assert pyomo_truss.check(truss, dict.fromkeys(truss.member_index, sizing.LARGEST_AREA)) == []


@pytest.mark.long
def test_keep_flag_writes_problem_and_result(run_benchmark, tmp_path):
    selection = ["--suites", "table1", "--problems", "grid-2x2", "--solvers", ONE_THREAD]
    assert run_benchmark(*selection, "--keep", tmp_path / "kept") == 0
    directory = tmp_path / "kept" / "table1.grid-2x2.truss_bnb-1"
    result = pyomo_truss.load_result(directory / "result.json")
    assert pyomo_truss.check(pyomo_truss.load(directory / "problem.json"), result.areas) == []
    stored = RunStore(tmp_path / "runs.json").get("table1", "grid-2x2", ONE_THREAD)
    assert stored.get_objective_at(1000) == pytest.approx(result.objective) == pytest.approx(7900)


def test_resume_flag_repeats_only_runs_with_shorter_limit(run_benchmark, monkeypatch):
    limits = []
    monkeypatch.setattr(
        worker, "run_job", lambda job, _: limits.append(job.time_limit) or Outcome(1.0, False)
    )
    for limit in (2, 2, 1, 500, 600):
        assert (
            run_benchmark("--suites", "engineering", "--problems", "mast", "--resume", "--limit", limit) == 0
        )
    assert limits == [2, 30]


@pytest.mark.parametrize("wrong", [{"check": "Member 1 breaks."}, {"bound": 6000.0}])
@pytest.mark.parametrize(("solver", "status"), [(TWO_THREADS, 1), (MILP, 0)])
def test_exit_status_with_wrong_result_is_1_only_for_truss_bnb(
    run_benchmark, monkeypatch, wrong, solver, status
):
    monkeypatch.setattr(worker, "run_job", lambda *_: Outcome(1.0, False, 7000.0, **wrong))
    monkeypatch.setattr(plot, "save_plot", lambda *_: None)
    assert run_benchmark("--suites", "classics", "--problems", "ten-bar-42", "--solvers", solver) == status


def test_format_page_has_table_for_every_suite(tmp_path):
    store = RunStore(tmp_path / "runs.json")
    designs = [(2.0, 120.0), (29.0, 110.0), (31.0, 100.0)]
    for suite in suites.TITLES:
        for job in list(suites.iterate_jobs(suite, "grid-5x5"))[:3]:
            weight = 105.0 if job.without else 100.0
            run = Outcome(60.0, False, weight, 90.0, designs=designs, assumed_big_m=job.solver == MILP)
            store.add(job, run)
    page = tables.format_page(store)
    assert all(f"## {title}\n\n| " in page for title in suites.TITLES.values())
    assert "| `roof` | 1079.93 | – | 120 | 110 | 100 | 90 | – | gap 10.0% at 60 |" in page
    assert "| `two-hundred-bar-30` | 100 | +5.0% | +5.0% | – |" in page
    assert "| gap 10.0% at 60 | gap 10.0% at 60, on an assumed big-M |" in page


def test_highs_milp_gives_plastic_optimum():
    outcome = highs_milp.solve(problems.load("grid-2x2"), time_limit=60)
    assert outcome.finished
    assert outcome.objective == pytest.approx(7800, rel=1e-4)


@pytest.mark.parametrize(("problem", "optimum"), [("grid-2x2", 7900), ("ten-bar-stress", 1593.1809)])
@pytest.mark.long
def test_scip_gives_elastic_optimum(problem, optimum):
    pytest.importorskip("pyscipopt")
    outcome = worker.run_job(Job("table1", problem, SCIP, time_limit=60))
    assert (outcome.error, outcome.finished, outcome.check) == ("", True, VALID)
    assert outcome.objective == pytest.approx(optimum, rel=1e-4)


def test_rounds_flag_repeats_finished_runs_and_reports_median(monkeypatch, tmp_path):
    def run_benchmark(times, *flags):
        remaining_times = {solver: iter(seconds) for solver, seconds in times.items()}
        monkeypatch.setattr(
            worker,
            "run_job",
            lambda job, _: Outcome(next(remaining_times[job.solver]), job.solver == TWO_THREADS),
        )
        selection = ["--suites", "table1", "--problems", "grid-2x2", "--solvers", TWO_THREADS, SCIP]
        monkeypatch.setattr("sys.argv", ["benchmarks", *selection, "--out", str(tmp_path), *flags])
        assert main() == 0
        return {job.solver: run.seconds for job, run in RunStore(tmp_path / "runs.json").get_suite("table1")}

    assert run_benchmark({TWO_THREADS: [9], SCIP: [300]}) == {TWO_THREADS: 9, SCIP: 300}
    assert run_benchmark({TWO_THREADS: [1, 3]}, "--rounds", "3", "--resume") == {TWO_THREADS: 3, SCIP: 300}
    assert run_benchmark({TWO_THREADS: [2], SCIP: [301]}) == {TWO_THREADS: 2, SCIP: 301}


def test_suites_cover_every_technique():
    measured = set(HEURISTICS).union(*TECHNIQUE_PROBLEMS.values())
    assert measured == set(TECHNIQUES)


def test_format_page_from_stored_runs_has_speedups_and_wrong_bounds(tmp_path):
    store = RunStore(tmp_path / "runs.json")
    for name in TABLE_1:
        store.add(Job("table1", name, TWO_THREADS, 300), Outcome(2.0, True, 100.0, 100.0, check=VALID))
        store.add(Job("table1", name, SCIP, 300), Outcome(300.0, False, 120.0, 110.0, check=VALID))
        store.add(Job("table1", name, HIGHS, 300), Outcome(4.0, True, 90.0, 90.0))

    store = RunStore(tmp_path / "runs.json")
    assert "against SCIP: over 150.0× as fast." in tables.format_page(store)
    assert "against HiGHS, easier MILP: 2.0× as fast." in tables.format_page(store)
    assert "`grid-2x2`, SCIP: its bound of 110 is wrong" in tables.format_page(store)
    plot.save_plot(store, tmp_path / "plot.svg")
    assert "<svg" in (tmp_path / "plot.svg").read_text(encoding="utf-8")


@pytest.mark.long
def test_features_small_size_prints_row_for_each_selected_feature(capsys):
    features.main(["--only", "viaduct|mechanism|json", "--members", "4"])
    names = [line.split(" | ")[0].removeprefix("| ") for line in capsys.readouterr().out.splitlines()[2:]]
    assert len(names) == 7
    assert set(names) < features.FEATURES.keys()
