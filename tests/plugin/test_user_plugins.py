"""A user's branching rule, node order, priorities and heuristics change the search, but not the optimum."""

import random
import re
from math import inf, nan

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_truss import ModelError, ProblemError, adopt
from pyomo_truss.solver.core.nodes import PackedNode
from pyomo_truss.solver.search.node_queue import NodeQueue
from tests.adoption.student_models import build_paper_model
from tests.solving import (
    ROOT,
    assert_optimum,
    build_five_bar,
    find_violated_components,
    load_model,
    load_truss,
    solve,
    solve_to_result,
)

for_both_strategies = pytest.mark.parametrize("strategy", ["exact", "paper"])
INVALID_HEURISTIC_RESULTS = [
    None,
    3,
    "areas",
    [1, 2],
    {"no member": 1},
    {1: "thick"},
    {1: nan},
    {1: inf},
    {1: 10**999},
    {},
]


def solve_for_tree(m, **options):
    return solve_to_result(m, record_tree=10_000, **options).tree


def compute_depths(nodes):
    depth = {None: -1}
    for node in nodes:
        depth[node.id] = depth[node.parent] + 1
    return [depth[node.id] for node in nodes]


def solve_for_first_branch(m, **options):
    return solve_for_tree(m, **options)[1].decision.split()[0]


def collect_root_candidates(m, strategy):
    recorded = []
    solve(
        m,
        strategy=strategy,
        node_limit=1,
        branching=lambda candidates: recorded.extend(candidates) or candidates[0],
    )
    return recorded


def create_random_callbacks(seed):
    rng = random.Random(seed)

    def generate_areas(areas):
        random_areas = {
            i: rng.choice([0, -1, 1e-30, 1e300, area, rng.uniform(0, 20)]) for i, area in areas.items()
        }
        areas.clear()
        return rng.choice([random_areas, random_areas, rng.choice(INVALID_HEURISTIC_RESULTS)])

    def select_candidate(candidates):
        rng.shuffle(candidates)
        object.__setattr__(choice := candidates.pop(), "down", -1.0)
        return choice

    def compute_key(node):
        object.__setattr__(node, "bound", inf)
        return rng.choice([rng.random(), rng.random(), nan])

    return {"branching": select_candidate, "node_order": compute_key, "heuristics": [generate_areas]}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("create_model", "optimum"),
    [
        (build_five_bar, 33.5),
        (lambda: load_model("grid-2x2"), 7900),
        (lambda: build_five_bar(areas=(1, 2.5, 10, 14.5, 20), max_area=None), None),
        (lambda: build_five_bar(rules={"require_stable": True}, min_area=1), None),
    ],
)
def test_random_callbacks_keep_optimum(create_model, optimum, seed):
    optimum = optimum or solve_to_result(create_model()).objective
    result = assert_optimum(create_model(), optimum, **create_random_callbacks(seed), threads=2)
    assert result.stats.threads == 1
    assert all(event.bound <= optimum * (1 + 1e-6) for event in result.history if event.bound)


def test_random_callbacks_with_paper_strategy_keep_valid_bounds():
    result = solve_to_result(m := load_model("grid-2x2"), strategy="paper", **create_random_callbacks(0))
    assert 7000 <= result.bound <= 7900 == pytest.approx(result.objective)
    assert find_violated_components(m) == []


@for_both_strategies
def test_named_branching_rules_give_different_trees(strategy):
    names = ["reliability", "pseudocost", "most_fractional", None]
    runs = {
        n: solve_to_result(load_model("grid-2x2"), strategy=strategy, branching=n, record_tree=999)
        for n in names
    }
    assert [run.objective for run in runs.values()] == pytest.approx([7900] * 4)
    assert len({run.stats.lp_solves for run in runs.values()}) > 1
    assert runs["pseudocost"].tree != runs["most_fractional"].tree != runs["reliability"].tree
    assert runs[None].tree == runs["reliability" if strategy == "exact" else "most_fractional"].tree


@for_both_strategies
@pytest.mark.parametrize("index", [0, -1])
def test_branching_callback_selects_variable(strategy, index):
    candidates = collect_root_candidates(m := load_model("grid-2x2"), strategy)
    assert len({m.find_component(candidate.variable).name for candidate in candidates}) > 1
    assert all(candidate.down == 0 <= candidate.value <= 1 == candidate.up for candidate in candidates)
    branch_variable = solve_for_first_branch(
        m, strategy=strategy, branching=lambda candidates: candidates[index], node_limit=2
    )
    assert branch_variable == candidates[index].variable


def test_branching_candidate_uses_model_units():
    m = build_five_bar(areas=(1, 3, 11, 15, 20), max_area=None)
    areas = solve_for_tree(m, node_limit=1)[0].areas
    area_candidates = [
        candidate for candidate in collect_root_candidates(m, "exact") if candidate.variable.startswith("A")
    ]
    assert area_candidates
    for candidate in area_candidates:
        assert candidate.value == pytest.approx(areas[m.find_component(candidate.variable).index()])
        assert {round(candidate.down, 9), round(candidate.up, 9)} < {1, 3, 11, 15, 20}


@for_both_strategies
def test_priority_suffix_selects_branching_variable(strategy):
    m = load_model("grid-2x2")
    default_variable = solve_for_first_branch(m, strategy=strategy, node_limit=2)
    other = next(
        candidate.variable
        for candidate in collect_root_candidates(m, strategy)
        if candidate.variable != default_variable
    )
    m.priority = pyo.Suffix(direction=pyo.Suffix.EXPORT, datatype=pyo.Suffix.INT)
    m.priority.set_value(m.y, 1, expand=False)
    m.priority[m.find_component(other)] = 2
    assert solve_for_first_branch(m, strategy=strategy, node_limit=2) == other
    assert [candidate.variable for candidate in collect_root_candidates(m, strategy)] == [other]
    result = solve_to_result(m, strategy=strategy)
    assert (result.objective, result.warnings) == (pytest.approx(7900), ())


def test_non_numeric_priority_raises():
    m = build_five_bar()
    m.priority = pyo.Suffix(datatype=None)
    m.priority[m.y[2]] = "high"
    with pytest.raises(ModelError, match=r"priority of 'y\[2\]' is 'high'"):
        solve(m)


def test_ignored_suffix_warns():
    m = build_five_bar()
    m.dual, m.notes = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix()
    m.direction = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    warnings = assert_optimum(m, 33.5).warnings
    assert [warning.split("'")[1] for warning in warnings if "Suffix" in warning] == ["dual", "direction"]


def test_node_order_breadth_and_depth_traverse_in_order():
    levels = compute_depths(solve_for_tree(load_model("grid-2x2"), strategy="paper", node_order="breadth"))
    assert (
        levels == sorted(levels) != compute_depths(solve_for_tree(load_model("grid-2x2"), strategy="paper"))
    )
    path = [None]
    for node in solve_for_tree(load_model("grid-2x2"), strategy="paper", node_order="depth"):
        assert node.parent in path
        path = [*path[: path.index(node.parent) + 1], node.id]


@for_both_strategies
def test_node_order_key_determines_order(strategy):
    nodes = solve_for_tree(
        load_model("grid-2x2"), strategy=strategy, node_order=lambda node: node.bound, branching="pseudocost"
    )
    inherited = [nodes[node.parent].bound for node in nodes[1:]]
    assert inherited == sorted(inherited)
    assert len(set(inherited)) > 2


def test_node_order_key_receives_model_names_and_units():
    recorded = []
    nodes = solve_for_tree(
        load_model("grid-2x2"), strategy="paper", node_order=lambda node: recorded.append(node) or 0
    )
    assert (recorded[0].bound, recorded[0].depth, recorded[0].decision) == (-inf, 0, None)
    assert (recorded[2].bound, recorded[2].depth, recorded[2].decision) == (
        pytest.approx(7000),
        1,
        nodes[1].decision,
    )


def test_node_queue_bound_is_minimum_in_any_order():
    rng = random.Random(1)
    queue = NodeQueue(lambda node: -node.bound)
    for _ in range(200):
        queue.push(PackedNode(b"", bound=rng.random()))
    bounds = sorted(node.bound for node in queue)
    for expected in reversed([bound for bound in bounds if bound < 0.5]):
        assert queue.min_bound == bounds[0]
        assert queue.pop_below(0.5).bound == expected
    assert queue.pop_below(0.5) is None
    assert queue.pop_below(inf).bound == min(bound for bound in bounds if bound >= 0.5)


def test_node_order_resumes_from_checkpoint(tmp_path):
    options = {"checkpoint": tmp_path / "saved", "resume": True, "node_order": "depth"}
    assert solve_to_result(load_model("grid-2x2"), node_limit=4, **options).status != "optimal"
    assert_optimum(load_model("grid-2x2"), 7900, **options)


@for_both_strategies
def test_user_heuristic_result_becomes_incumbent(strategy):
    best, recorded = solve_to_result(load_model("grid-3x2")).areas, []
    options = {"strategy": strategy, "node_limit": 1, "record_tree": 1}
    assert (solve_to_result(load_model("grid-3x2"), **options).objective or inf) > 12901
    result = solve_to_result(
        load_model("grid-3x2"), heuristics=lambda areas: recorded.append(areas) or best, **options
    )
    assert result.objective == pytest.approx(12900)
    assert {i: area for i, area in recorded[0].items() if area > 1e-6} == pytest.approx(result.tree[0].areas)


@pytest.mark.parametrize(
    ("returned", "expected_message"),
    [([1], "not a dictionary"), ({9: 1}, "9, which is not a member's"), ({1: nan}, "nan as")],
)
def test_invalid_heuristic_result_warns_once(returned, expected_message):
    warnings = assert_optimum(build_five_bar(), 33.5, heuristics=[lambda areas: returned]).warnings
    assert [expected_message in warning for warning in warnings if "heuristic" in warning] == [True]


@pytest.mark.parametrize("option", ["branching", "node_order", "heuristics"])
@pytest.mark.parametrize("error_type", [ZeroDivisionError, np.linalg.LinAlgError, StopIteration, TypeError])
def test_callback_exception_propagates_unchanged(option, error_type):
    error = error_type("mine")

    def fail(argument):
        raise error

    with pytest.raises(error_type) as caught:
        solve(build_five_bar(), threads=2, **{option: fail})
    assert caught.value is error


@pytest.mark.parametrize(
    ("options", "expected_message"),
    [
        ({"branching": lambda candidates: 0}, "returned 0, but must return one of the candidates"),
        ({"branching": lambda candidates: type(candidates[0])("y[1]", 0.5, -1, 2)}, "one of the candidates"),
        ({"node_order": lambda node: None}, "returned None, but must return something to sort by"),
        ({"branching": "random"}, "'most_fractional' or a function"),
        ({"node_order": ["depth"]}, "'breadth' or a function"),
        ({"heuristics": "growth"}, "heuristics is 'growth'"),
        ({"node_order": "depth", "client": object()}, "node_order works only in one process"),
        ({"heuristics": print, "client": object()}, "heuristics works only in one process"),
    ],
)
def test_invalid_callback_option_raises_with_name(options, expected_message):
    with pytest.raises(ProblemError, match=expected_message):
        solve(build_five_bar(), **options)


def test_search_customisation_page_code_runs(monkeypatch):
    monkeypatch.chdir(ROOT)
    page, namespace = (ROOT / "docs" / "changing-the-search.md").read_text(encoding="utf-8"), {}
    for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(block, namespace)
    pyo.TransformationFactory.unregister("my.relax_lp")
    assert namespace["result"].stats.tree_nodes == 1


def test_adopted_model_uses_own_names_and_priorities():
    m, names = build_paper_model(problem := load_truss("grid-2x2"))
    adopt(m, problem, **names)
    last = collect_root_candidates(m, "exact")[-1].variable
    assert m.find_component(last).parent_component() is names["y"]
    m.priority = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.priority[m.find_component(last)] = 1
    assert solve_for_first_branch(m, node_limit=2) == last


def test_layout_branching_labels_name_all_decided_members():
    m = build_five_bar()
    m.y[2].fix(1)
    m.y[4].fix(1)
    labels = {node.decision for node in solve_for_tree(m, threads=1) if node.parent == 0}
    full_label = next(label for label in labels if label.endswith("= 1"))
    a, b, c, _ = full_label.split(" = ")
    assert {a, b, c} == {"y[1]", "y[3]", "y[5]"}
    assert labels == {full_label, f"{a} = 0", f"{a} = 1, {b} = 0", f"{a} = {b} = 1, {c} = 0"}


@pytest.mark.parametrize("strategy", ["exact", "paper"])
def test_branching_candidate_has_kind_and_area(strategy):
    recorded = []

    def select_thickest(candidates):
        recorded.extend(candidates)
        return max(candidates, key=lambda candidate: candidate.area or 0)

    m = load_model("grid-2x2")
    assert solve_to_result(m, strategy=strategy, branching=select_thickest).objective == pytest.approx(7900)
    families = {"member": "y", "node": "x", "area": "A", "stress": "sigma"}
    assert "member" in {c.kind for c in recorded}
    for c in recorded:
        assert re.match(rf"{families[c.kind]}\[{c.node if c.kind == 'node' else c.member}[,\]]", c.variable)
        if c.kind == "member":  # (13) holds in the LP
            assert m.min_area[c.member].value * c.value - 1e-6 <= c.area <= m.max_area[c.member].value + 1e-6
    assert any(c.area for c in recorded)
