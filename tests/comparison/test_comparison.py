from dataclasses import replace

import pyomo.environ as pyo
import pytest

import pyomo_truss
from pyomo_truss import Comparison, Load, LoadCase, ModelError, ProblemError, Progress, Result, compare
from pyomo_truss.backends.registry import Backend, survey
from pyomo_truss.backends.slsqp import Slsqp
from pyomo_truss.comparison import runner
from pyomo_truss.comparison.runs import ComparisonRun
from tests.cli.running import run_command
from tests.report import samples
from tests.solving import load_truss


def create_comparison(*results):
    return Comparison(
        tuple(ComparisonRun(f"lp{n}", "nlp", "exact", result) for n, result in enumerate(results)), ()
    )


def create_minimisation_result(bound, objective):
    return Result("feasible", "", objective=objective, lower_bound=bound, upper_bound=objective)


def create_maximisation_result(bound, objective):
    return Result("feasible", "", objective, lower_bound=objective, upper_bound=bound, sense="maximize")


@pytest.fixture
def set_backends(monkeypatch):
    return lambda *backends: monkeypatch.setattr(runner, "survey", lambda: list(backends))


def test_compare_installed_backends_agree_and_leave_model_unchanged():
    model = pyomo_truss.build_model(samples.create_two_bar_truss())
    before = model.A.extract_values()
    comparison = compare(model, time_limit=20)
    ran = {("lp", run.lp_solver) for run in comparison.runs} | {
        ("nlp", run.nlp_solver) for run in comparison.runs
    }
    assert ran == {(backend.kind, backend.name) for backend in survey() if backend.available}
    assert [run.result.objective for run in comparison.runs] == pytest.approx(
        [3] * len(comparison.runs), rel=1e-4
    )
    assert comparison.disagreements == ()
    assert model.A.extract_values() == before


def test_table_open_gap_and_missing_backend_are_explained(set_backends):
    set_backends(Backend("cbc", "lp", False, "apt install coinor-cbc"))
    comparison = compare(samples.load_model("grid-2x2"))
    assert [(run.strategy, run.result.status) for run in comparison.runs] == [
        ("exact", "optimal"),
        ("paper", "feasible"),
    ]
    for expected_text in (
        "7900",
        "7800",
        "ignores compatibility",
        "No run contradicts",
        "cbc (LP): apt install",
    ):
        assert expected_text in comparison.table()


def test_compare_unavailable_backend_continues(set_backends):
    set_backends(Backend("no_such_solver", "lp", True, ""))
    comparison = compare(samples.create_two_bar_truss())
    assert [run.result is None for run in comparison.runs] == [False, True, False]
    assert "no_such_solver" in comparison.runs[1].refusal
    assert "refused" in comparison.table()


def test_compare_nlp_solvers_receive_identical_nlps():
    received_nlps = {"first": [], "second": []}

    def create_spy(name):
        class Spy(Slsqp):
            def solve(self, program, start, time_limit):
                received_nlps[name].append((program.cost.tolist(), start.tolist()))
                return super().solve(program, start, time_limit)

        return Spy

    comparison = compare(
        samples.load_model("grid-2x2"), nlp_solver={name: create_spy(name) for name in received_nlps}
    )
    paper_runs = [run for run in comparison.runs if run.strategy == "paper"]
    assert [run.nlp_solver for run in paper_runs] == ["first", "second"]
    assert [run.result.stats.nlp_solves > 0 for run in paper_runs] == [True, True]
    first, second = comparison.nlp_trials
    assert first.tried == first.best == second.tried == second.best > 0
    assert received_nlps["first"][-first.tried :] == received_nlps["second"][-first.tried :]
    assert comparison.runs[0].result.stats.nlp_solver == "first"


def test_nlp_trials_faulty_solvers_score_lower():
    class Raises:
        def solve(self, program, start, time_limit):
            raise RuntimeError

    class ReturnsInfeasible:
        def solve(self, program, start, time_limit):
            return 0 * start

    class ReturnsSuboptimal(Slsqp):
        def solve(self, program, start, time_limit):
            point = super().solve(program, start, time_limit)
            lower_bounds = program.lower.copy()
            lower_bounds[program.cost > 0] = 1.1 * point[program.cost > 0]
            return super().solve(replace(program, lower=lower_bounds), point, time_limit)

    solvers = ["slsqp", Raises, ReturnsInfeasible, ReturnsSuboptimal, "no_such_solver"]
    comparison = compare(samples.create_two_bar_truss(), nlp_solver=solvers, strategy="paper")
    assert [(t.nlp_solver, t.tried, t.feasible, t.best) for t in comparison.nlp_trials] == [
        ("slsqp", 1, 1, 1),
        ("Raises", 1, 0, 0),
        ("ReturnsInfeasible", 1, 0, 0),
        ("ReturnsSuboptimal", 1, 1, 0),
    ]
    assert "on the same layouts" in comparison.table()


def test_table_idle_backend_is_marked():
    # The bracket has no continuous area, so no NLP is solved.
    comparison = compare(samples.create_steel_bracket_result().truss, nlp_solver=["slsqp", Slsqp])
    assert [run.idle for run in comparison.runs] == [("nlp_solver",), (), ("nlp_solver",)]
    assert comparison.nlp_trials == ()
    for expected_text in ("slsqp*", "Slsqp*", "never ran", "were not compared"):
        assert expected_text in comparison.table()
    assert (
        "*"
        not in compare(samples.create_two_bar_truss(), nlp_solver=["slsqp", Slsqp], strategy="paper").table()
    )


def test_compare_rules_and_orders_varies_one_option_per_run():
    calls = []

    def select_last(candidates):
        calls.append(candidates)
        return candidates[-1]

    rules, orders = ["reliability", select_last], ["best", lambda node: node.depth, lambda node: -node.depth]
    comparison = compare(samples.load_model("grid-2x2"), branching=rules, node_order=orders)
    assert [(run.branching, run.node_order) for run in comparison.runs] == [
        ("reliability", "best"),
        ("select_last", "best"),
        ("reliability", "<lambda> #2"),
        ("reliability", "<lambda> #3"),
    ]
    assert [run.result.objective for run in comparison.runs] == pytest.approx([7900] * 4, rel=1e-4)
    assert calls and comparison.missing == comparison.nlp_trials == ()
    assert comparison.table().split()[:3] == ["Branching", "Order", "Status"]
    assert "beyond the root" not in comparison.table()


def test_table_root_only_searches_are_noted():
    assert "beyond the root" in compare(samples.create_two_bar_truss(), node_order=["best", "depth"]).table()


def test_compare_single_rule_exception_propagates():
    with pytest.raises(ZeroDivisionError):
        compare(
            samples.load_model("grid-2x2"), branching=lambda candidates: 1 / 0, node_order=["best", "depth"]
        )


@pytest.mark.parametrize("against", ["seconds", "tree_nodes"])
def test_plot_each_run_ends_at_objective_and_bound(against):
    comparison = compare(samples.load_model("five-bar"), strategy={"$ours$": "exact", "theirs": "paper"})
    figure = comparison.plot(against)
    ends = [line.get_ydata()[-1] for line in figure.axes[0].lines]
    assert ends == pytest.approx([33.5, 33.5, 33.5, 32.25], rel=1e-4)
    assert b"$ours$" in figure.to_bytes("svg")
    with pytest.raises(ProblemError, match="tree_nodes"):
        comparison.plot("nodes")


def test_plot_poor_first_incumbent_is_clipped():
    history = [
        Progress("design", n, *pair, None, n, 0, 0, 0) for n, pair in enumerate([(1e6, 90), (100, 100)])
    ]
    low, high = (
        create_comparison(replace(create_minimisation_result(100, 100), history=history))
        .plot()
        .axes[0]
        .get_ylim()
    )
    assert low < 90 < 100 < high < 120


def test_plot_without_history_renders():
    assert create_comparison(Result("infeasible", ""), Result("unknown", "")).plot().to_bytes("svg")


def test_compare_command_list_flags_run_and_plot(tmp_path):
    plot = tmp_path / "bounds.svg"
    status, output, _ = run_command("compare", "three-bar", "--strategy", "exact,paper", "--plot", plot)
    assert status == 0
    assert output.count("highs") == 2
    assert "paper" in plot.read_text(encoding="utf-8")
    status, output, _ = run_command("compare", "three-bar", "--without", "energy,growth")
    assert status == 0 and all(f"\n{name} " in output for name in ("nothing", "energy", "growth"))
    status, output, errors = run_command("compare", "three-bar", "--plot", tmp_path / "bounds.txt")
    assert (status, output) == (2, "")
    assert "must end in" in errors


def test_compare_problem_warning_is_logged_once(set_backends, caplog):
    set_backends()
    truss = samples.create_two_bar_truss()
    axially_loaded = replace(truss, load_cases=(LoadCase(1, (Load(3, (-1, 0)),)),))
    assert [run.result.stable for run in compare(axially_loaded).runs] == [False, False]
    assert caplog.text.count("is a mechanism") == 1


def test_compare_invalid_input_raises():
    model = pyomo_truss.build_model(samples.create_two_bar_truss())
    with pytest.raises(ProblemError, match="load_solutions"):
        compare(model, load_solutions=True)
    with pytest.raises(ProblemError, match="strategy is empty"):
        compare(model, strategy=[])
    with pytest.raises(ProblemError, match="papre"):
        compare(model, strategy=["exact", "papre"])
    with pytest.raises(ProblemError, match="nlp_options requires a single nlp_solver"):
        compare(model, nlp_solver=["slsqp", Slsqp], nlp_options={"maxiter": 5})
    model.equilibrium.deactivate()
    with pytest.raises(ModelError, match="equilibrium"):
        compare(model)


@pytest.mark.parametrize(
    ("results", "expected_text"),
    [
        (
            (create_minimisation_result(100, 100), create_minimisation_result(90, 95)),
            "lp0/nlp/exact claims the lower bound 100, but lp1",
        ),
        (
            (create_maximisation_result(110, 105), create_maximisation_result(100, 100)),
            "lp1/nlp/exact claims the upper bound 100, but lp0",
        ),
        ((Result("infeasible", ""), create_minimisation_result(None, 95)), "says that no design exists"),
    ],
)
def test_disagreements_refuted_claim_is_reported(results, expected_text):
    comparison = create_comparison(*results)
    (disagreement,) = comparison.disagreements
    assert expected_text in disagreement
    assert f"DISAGREEMENT: {disagreement}" in comparison.table()


@pytest.mark.parametrize(
    "results",
    [
        (create_minimisation_result(100, 100), create_minimisation_result(90, 120)),
        (create_minimisation_result(100, 100), create_minimisation_result(99.9999, 99.9999)),
        (create_minimisation_result(1e-13, 1e-13), create_minimisation_result(0, 0)),
        (create_maximisation_result(120, 90), create_maximisation_result(100, 100)),
        (Result("infeasible", ""), Result("unknown", "", lower_bound=5)),
    ],
)
def test_disagreements_open_gap_or_rounding_is_empty(results):
    assert create_comparison(*results).disagreements == ()


def test_compare_single_value_applies_to_every_run():
    runs = compare(load_truss("five-bar"), strategy="paper", nlp_solver="slsqp", node_limit=3).runs
    assert {(run.result.stats.strategy, run.result.stats.nlp_solver) for run in runs} == {("paper", "slsqp")}
    assert {"highs", "glpk"} <= {run.lp_solver for run in runs}


def test_compare_without_option_distinguishes_nested_and_flat_lists():
    comparison = compare(load_truss("five-bar"), without=[[], "energy", ["strong_branching", "energy"]])
    assert [run.without for run in comparison.runs] == ["nothing", "energy", "energy,strong_branching"]
    assert comparison.runs[0].result.stats.lp_solves != comparison.runs[2].result.stats.lp_solves
    assert "Without" in comparison.table() and not comparison.disagreements
    single_value = compare(load_truss("five-bar"), without=["strong_branching", "energy"], strategy=["exact"])
    assert [run.result.stats.lp_solves for run in single_value.runs] == [
        comparison.runs[2].result.stats.lp_solves
    ]


def test_compare_relaxation_list_runs_each():
    @pyo.TransformationFactory.register("test.too_tight")
    class TooTight(pyomo_truss.RelaxLP):
        def _apply_to(self, m):
            super()._apply_to(m)
            m.heavy = pyo.Constraint(expr=m.objective.expr >= 60)

    comparison = compare(
        load_truss("five-bar"), strategy="paper", relaxation=["truss.relax_lp", "test.too_tight"]
    )
    assert [run.relaxation for run in comparison.runs] == ["truss.relax_lp", "test.too_tight"]
    assert [run.result.stats.user_relaxation for run in comparison.runs] == [None, "test.too_tight"]
    assert "Relaxation" in comparison.table()
