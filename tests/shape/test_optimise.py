"""`optimise_shape` from end to end, on problems whose optimum is known."""

import signal
from dataclasses import replace
from math import radians, sqrt, tan
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_truss
from benchmarks import problems
from pyomo_truss import Load, LoadCase, Member, Node, ProblemError, Truss
from pyomo_truss.backends.slsqp import Slsqp
from pyomo_truss.shape.spacing import NODE_SPACING, has_valid_spacing
from pyomo_truss.shape.starts import create_full_design
from pyomo_truss.solver.core.parameters import SearchParameters

DATA = Path(__file__).parents[2] / "benchmarks" / "data"
STEEL = {"max_tension": 1, "max_compression": 1, "min_area": 1e-3, "max_area": 50, "youngs_modulus": 1000}
TEST_PARAMETERS = SearchParameters(shape_default_work=3.0, shape_stall_restarts=1)


def optimise_and_check(truss, **options):
    """Optimise with little work and no time limit, and verify the design by analysis."""
    result = pyomo_truss.optimise_shape(truss, **{"threads": 1, "parameters": TEST_PARAMETERS} | options)
    assert result.status in ("feasible", "unknown") and result.lower_bound is result.gap is None
    if result.objective is not None:
        nodes = {node.id: node.at for node in result.nodes}
        reference = pyomo_truss.analyse(truss, result.areas, sections=result.sections, nodes=nodes)
        assert (reference.violations, reference.objective) == ((), pytest.approx(result.objective))
        assert (
            (result.fixed_node_bound or 0)
            <= result.objective
            <= (result.unmoved_objective or np.inf) * (1 + 1e-12)
        )
    return result


def create_arch(height=0.25, member_fields=(), mass=0, **rules):
    """Return two bars under a unit load. At the height h the optimal volume is h + 1/h, which is ≥ 2."""
    top = Node("top", (0, height), move={"y": (0, 3)}, mass=mass)
    members = [Member(end, (end, "top"), **STEEL | dict(member_fields)) for end in "ab"]
    nodes = [Node("a", (-1, 0), "xy"), Node("b", (1, 0), "xy"), top]
    return Truss(nodes, members, [LoadCase(1, [Load("top", (0, -1))])], **rules)


def get_apex_height(result):
    return result.truss.nodes[2].at[1]


def test_optimise_shape_arch_reports_objective_bound_and_message():
    result = optimise_and_check(create_arch())
    assert (result.objective, result.unmoved_objective) == pytest.approx((2, 4.25))
    assert result.fixed_node_bound == pytest.approx(2, rel=1e-4)
    assert [(node.id, *node.at) for node in result.nodes] == [("top", 0, pytest.approx(1, abs=1e-3))]
    assert all(phrase in result.message for phrase in ("local optimum", "saves 52.9%", "where they ended"))
    assert (result.ending, result.warnings) == ("finished", ())
    assert [result.history[n].event for n in (0, -1)] == ["start", "end"]


@pytest.mark.parametrize("nlp_solver", ["ipopt", "slsqp"])
@pytest.mark.parametrize(
    ("name", "weight"),
    [
        ("eighteen-bar", 4505.92),
        ("michell-arch", 20.90),
        ("bridge-37-frequencies", 359.778),
        ("paper-grid", 11720.65),
    ],
)
@pytest.mark.long
def test_optimise_shape_with_each_backend_reaches_published_weight(name, weight, nlp_solver):
    pytest.importorskip("cyipopt" if nlp_solver == "ipopt" else "scipy")
    result = optimise_and_check(pyomo_truss.load(DATA / f"shape-{name}.json"), nlp_solver=nlp_solver)
    assert result.objective == pytest.approx(weight, rel=1e-5)
    assert (result.unmoved_objective is None) == (name in ("eighteen-bar", "michell-arch"))


@pytest.mark.long
def test_optimise_shape_with_catalogue_reaches_published_weight():
    parameters = replace(
        TEST_PARAMETERS, shape_default_work=10, shape_first_search_share=0.01, shape_stall_share=0
    )
    result = optimise_and_check(pyomo_truss.load(DATA / "shape-tower-25.json"), parameters=parameters)
    assert result.objective == pytest.approx(117.257, rel=1e-5)


@pytest.mark.long
def test_optimise_shape_with_max_sections_on_one_thread_is_deterministic():
    roof = replace(pyomo_truss.pitched_roof(6, bays=2, move=True), max_sections=2)
    first, second = optimise_and_check(roof), optimise_and_check(roof)
    assert first.objective < first.unmoved_objective
    assert (first.nodes, first.members, first.stats.nlp_solves) == (
        second.nodes,
        second.members,
        second.stats.nlp_solves,
    )


@pytest.mark.parametrize(
    "truss",
    [
        create_arch(0.25, {"max_area": 0.8}),
        create_arch(0),
        create_arch(0, {"required": True}),
        create_arch(0.25, {"areas": (0.71,), "min_area": 0, "max_area": None}),
    ],
    ids=["too weak", "flat", "flat and required", "catalogue"],
)
def test_optimise_shape_infeasible_start_reaches_optimum(truss):
    result = optimise_and_check(truss)
    assert result.unmoved_objective is None and "no design exists" in result.message
    assert result.objective == pytest.approx(2, rel=1e-3)


def test_optimise_shape_infeasible_everywhere_returns_unknown():
    result = optimise_and_check(create_arch(member_fields={"max_area": 0.4}))
    assert (result.status, result.objective, result.fixed_node_bound) == ("unknown", None, None)
    assert "other positions are not ruled out" in result.message


def test_optimise_shape_with_min_angle_stops_at_limit():
    result = optimise_and_check(create_arch(min_angle=120))
    assert get_apex_height(result) == pytest.approx(tan(radians(30)), rel=1e-5)


def test_optimise_shape_with_global_buckling_stops_at_limit():
    result = optimise_and_check(create_arch(min_critical_load_factor=2000))
    assert result.critical_load_factor == pytest.approx(2000, rel=1e-5)
    assert result.objective == pytest.approx(4, rel=1e-3)  # The snap-through and sway modes coincide at 45°.


def test_optimise_shape_mechanism_remains_in_equilibrium():
    """A cable under two loads, at the thirds of its span, has the volume 3/d + 2·d at the sag d."""
    nodes = [Node(n, (n, -0.3 * (0 < n < 3)), "xy" * (n in (0, 3))) for n in range(4)]
    nodes[1:3] = [replace(node, move={"y": (-3, -0.1)}) for node in nodes[1:3]]
    members = [Member(n, (n, n + 1), **STEEL | {"max_compression": 0}) for n in range(3)]
    result = optimise_and_check(Truss(nodes, members, [LoadCase(1, [Load(n, (0, -1)) for n in (1, 2)])]))
    assert (result.objective, result.stable) == (pytest.approx(2 * sqrt(6), rel=1e-5), False)


def test_optimise_shape_without_crossing_keeps_gap():
    def optimise_with_bar_above(**rules):
        truss = create_arch(**rules)
        bar = Member("bar", ("c", "d"), required=True, **STEEL)
        nodes = [*truss.nodes, Node("c", (-1, 0.6), "xy"), Node("d", (1, 0.6), "xy")]
        return optimise_and_check(replace(truss, nodes=nodes, members=[*truss.members, bar]))

    assert 0.57 < get_apex_height(optimise_with_bar_above()) < 0.59
    assert get_apex_height(optimise_with_bar_above(allow_crossing=True)) == pytest.approx(1, abs=1e-3)


def test_optimise_shape_shrinking_member_stops_at_node_spacing():
    nodes = [Node(1, (0, 0), "xy"), Node(2, (0, -1), "x", move={"y": (-2, 2)})]
    result = optimise_and_check(Truss(nodes, [Member(1, (1, 2), **STEEL)], [LoadCase(1, [Load(2, (0, -1))])]))
    assert result.truss.lengths[0] == pytest.approx(NODE_SPACING, rel=1e-4)


def test_moved_truss_saved_with_large_snap_has_same_optimum(tmp_path):
    result = optimise_and_check(create_arch(2.5, snap=1.5))
    pyomo_truss.save(result.truss, tmp_path / "moved.json")
    model = pyomo_truss.build_model(pyomo_truss.load(tmp_path / "moved.json"))
    reference = pyomo_truss.result_of(pyo.SolverFactory("truss_bnb").solve(model))
    assert (reference.status, reference.objective) == ("optimal", pytest.approx(2, rel=1e-4))
    assert "nodes stayed where they are" in reference.warnings[-1]


def test_optimise_shape_backend_without_solve_smooth_falls_back_to_slsqp():
    class BilinearOnly:
        def solve(self, program, start, time_limit=np.inf):
            return Slsqp().solve(program, start, time_limit)

    result = optimise_and_check(create_arch(), nlp_solver=BilinearOnly)
    assert result.objective == pytest.approx(2)
    assert result.warnings == (
        "The NLP solver 'BilinearOnly' has no method solve_smooth, so SLSQP moved the nodes.",
    )


@pytest.mark.parametrize("value", [None, 0.9, -0.2])
def test_optimise_shape_arbitrary_backend_point_gives_no_invalid_design(value):
    class ArbitraryPoint(Slsqp):
        def solve_smooth(self, program, start):
            return value and np.clip(start * 0 + value - np.arange(len(start)), program.lower, program.upper)

    assert (
        optimise_and_check(create_arch(), nlp_solver=ArbitraryPoint).objective >= 2
    )  # `optimise_and_check` has verified the design.


@pytest.mark.parametrize("during_nlp", [False, True])
def test_optimise_shape_on_sigint_returns_incumbent(during_nlp):
    class InterruptingSolver(Slsqp):
        def solve_smooth(self, program, start):
            signal.raise_signal(signal.SIGINT)
            return super().solve_smooth(program, start)

    def interrupt_on_design(progress):
        if progress.event == "design":
            signal.raise_signal(signal.SIGINT)

    truss = pyomo_truss.load(DATA / "shape-tower-25.json")
    result = optimise_and_check(
        truss, **{"nlp_solver": InterruptingSolver} if during_nlp else {"callback": interrupt_on_design}
    )
    assert (result.ending, result.objective) == ("interrupted", pytest.approx(result.unmoved_objective))


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"time_limit": 0}, "time_limit"),
        ({"node_limit": 1}, "node_limit"),
        ({"callback": lambda _: True}, "interrupted"),
    ],
)
def test_optimise_shape_at_limit_reports_termination(options, expected):
    assert optimise_and_check(create_arch(), **options).ending == expected


@pytest.mark.parametrize(
    "options", [{"checkpoint": "c"}, {"resume": True}, {"scheduler": "s"}, {"warmstart": True}]
)
def test_optimise_shape_unsupported_option_raises_with_its_name(options):
    with pytest.raises(ProblemError, match=f"option {next(iter(options))} cannot apply"):
        optimise_and_check(create_arch(), **options)


def test_optimise_shape_without_moves_solves_and_warns():
    truss = create_arch()
    result = pyomo_truss.optimise_shape(replace(truss, nodes=[replace(n, move=()) for n in truss.nodes]))
    assert (result.status, result.objective) == ("optimal", pytest.approx(4.25))
    assert "ordinary solve" in result.warnings[-1]


def test_optimise_shape_random_restarts_keep_minimum_member_gap():
    truss = pyomo_truss.load(Path(__file__).parents[1] / "data" / "shape-gap.json")
    (node,) = pyomo_truss.optimise_shape(truss, threads=1).nodes
    height = node.at[1]
    gap = (-height / 2 - 0.3) * 10 / sqrt(100 + height**2)  # from the hanger's end to the tie
    assert 0.999 <= gap / (0.02 * 8.3) <= 1.05


@pytest.mark.parametrize(
    ("initial_angle", "angle", "allow_crossing", "expected"),
    [
        (20, 1.01, False, True),
        (20, 0.99, False, False),
        (20, 0.5, True, True),
        (0.5, 0.6, False, True),
        (0.5, 0.4, False, False),
    ],
)
def test_has_valid_spacing_small_angle_is_rejected(initial_angle, angle, allow_crossing, expected):
    def create_truss(degrees):
        nodes = [
            Node("a", (0, 0)),
            Node("b", (5, 0), "xy"),
            Node("c", (10, 10 * tan(radians(degrees))), "xy"),
        ]
        members = [Member(end, ("a", end), **STEEL) for end in "bc"]
        return Truss(
            nodes, members, [LoadCase(1, [Load("a", (1, 0))])], allow_crossing=allow_crossing, snap=0
        )

    shape = create_full_design(create_truss(angle))
    assert has_valid_spacing(shape, create_truss(initial_angle)) is expected


def test_optimise_shape_with_overdue_searches_continues_to_move_nodes():
    parameters = SearchParameters(shape_search_time_factor=0.0, progress_seconds=0.0, shape_stall_restarts=0)
    truss = problems.load("shape-paper-grid")
    result = pyomo_truss.optimise_shape(truss, time_limit=100, threads=1, parameters=parameters)
    assert result.ending == "finished"
    assert result.objective < result.unmoved_objective
