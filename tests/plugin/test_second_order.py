"""The rule `second_order` in `check`, the search, the model, checkpoints and moving nodes."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_truss
from pyomo_truss import Load, LoadCase, Member, Node, Truss
from pyomo_truss.cli import main
from pyomo_truss.limits.design import AnalysedDesign
from pyomo_truss.mechanics import screening, second_order
from pyomo_truss.model.compile.compiler import compile_model
from pyomo_truss.solver.program.banded_analysis import BandedAnalysis
from tests.oracle_second_order import Frame

DATA = Path(__file__).parents[1] / "data/second-order"
PAIR_OPTIMUM = 136.27811
PAIR_FIRST_ORDER_OPTIMUM = 37.69
# Minimum and maximum force in kN over both signs of the lowest mode, from OpenSees 3.7.1's corotTruss.
OPENSEES_FORCES = {
    "snow": {"C-1.2n": (-46.97569, -33.91585), "1.2n-2.3n": (-37.37286, -25.47879)},
    "drift": {"1.1n-2.1n": (-11.16056, 6.51002), "C-1.1n": (-29.99085, -20.42316)},
}


def load_problem(name):
    return pyomo_truss.load(DATA / f"{name}.json")


def solve(model, **options):
    return pyomo_truss.result_of(pyo.SolverFactory("truss_bnb").solve(model, threads=1, **options))


def get_dome_sections(truss, outer_rib="C88.9x4"):
    return {member.id: outer_rib if member.group == "rib4" else "C76.1x3.2" for member in truss.members}


def analyse_sections(truss, sections):
    areas = {i: truss.sections[truss.section_index[name]].area for i, name in sections.items()}
    return AnalysedDesign.from_ids(truss, areas, sections)


def create_tripod():
    """A post held by three equal stays, so that its lowest buckling mode is repeated."""
    angles = np.arange(3) * 2 * np.pi / 3
    nodes = [Node("foot", (0, 0, 0), "xyz"), Node("head", (0, 0, 2))]
    nodes += [Node(n, (4 * np.cos(angle), 4 * np.sin(angle), 2), "xyz") for n, angle in enumerate(angles)]
    keys = {"max_tension": 1e3, "max_compression": 1e3, "max_area": 1e3, "youngs_modulus": 1e3}
    members = [Member(node.id, (node.id, "head"), **keys) for node in nodes if node.id != "head"]
    return Truss(nodes, members, [LoadCase(1, [Load("head", (0, 0, -1))])], second_order=True)


def create_posts(stays, post_modulus=1e5):
    """Return one loaded post per (areas, stress limit) of a stay. Its critical factor is 500 × that area."""
    nodes, members, loads = [], [], []
    for k, (areas, limit) in enumerate(stays):
        foot, head, wall = (f"{name}{k}" for name in ("foot", "head", "wall"))
        nodes += [Node(foot, (10 * k, 0), "xy"), Node(head, (10 * k, 2)), Node(wall, (10 * k + 4, 2), "xy")]
        post = {"max_tension": 10, "max_compression": 10, "youngs_modulus": post_modulus, "areas": (1.0,)}
        stay = {"max_tension": limit, "max_compression": limit, "youngs_modulus": 1e3, "areas": areas}
        members += [
            Member(f"post{k}", (foot, head), required=True, **post),
            Member(f"stay{k}", (wall, head), required=True, **stay),
        ]
        loads.append(Load(head, (0, -1)))
    return Truss(nodes, members, [LoadCase(1, loads)], second_order=True)


def get_smallest_areas(truss):
    return {member.id: min(member.areas) for member in truss.members}


def analyse_smallest_areas(truss):
    (result,) = AnalysedDesign.from_ids(truss, get_smallest_areas(truss)).second_order.values()
    return result


def compute_stay_stress(area):
    """Return the stress in a stay of `create_posts`: a sway of 1/200, amplified by γ/(γ − 1)."""
    return 1 / 200 / (1 - 1 / (500 * area)) / area


@pytest.mark.parametrize("lowest_area", [0.00299, 0.0023])
@pytest.mark.parametrize("area", [0.003, 0.019])
@pytest.mark.parametrize("utilisation", [0.98, 1.02])
def test_check_stay_of_higher_mode_gets_its_imperfection_force(lowest_area, area, utilisation):
    truss = create_posts([((area,), compute_stay_stress(area) / utilisation), ((lowest_area,), 100)])
    violations = pyomo_truss.check(truss, get_smallest_areas(truss))
    assert len(violations) == (2 if utilisation > 1 else 0)  # in tension and in compression
    assert all("stay0" in violation for violation in violations)


def test_check_stay_of_mode_above_ten_gets_no_imperfection_force():
    truss = create_posts([((0.021,), 0.01), ((0.003,), 100)])
    assert pyomo_truss.check(truss, get_smallest_areas(truss)) == []


def test_check_connected_posts_perturbs_the_higher_mode():
    """In the lowest mode the heads sway together, so only the second mode strains their link."""
    truss = create_posts([((0.003,), 100)] * 2)
    link = replace(truss.members[1], id="link", ends=("head0", "head1"), max_tension=0.2, max_compression=0.2)
    truss = replace(truss, members=[*truss.members, link], allow_crossing=True)
    tension, compression = pyomo_truss.check(truss, get_smallest_areas(truss))
    assert "link" in tension and "link" in compression


@pytest.mark.parametrize("lp_solver", ["highs", "builtin"])
def test_solve_stay_of_higher_mode_selects_the_smallest_sufficient_area(lp_solver):
    truss = create_posts([((0.003, 0.012, 0.013, 0.03), 0.48), ((0.00299,), 100)])
    assert compute_stay_stress(0.012) > 0.48 > compute_stay_stress(0.013)
    result = solve(pyomo_truss.build_model(truss), lp_solver=lp_solver)
    assert (result.status, result.areas["stay0"]) == ("optimal", 0.013)


def create_posts_with_continuous_stay():
    """The stay `stay0` needs an area of 0.012, at which its post has the second mode."""
    truss = create_posts([((0.003,), 0.5), ((0.0025,), 100)])
    post, stay, *others = truss.members
    return replace(truss, members=[post, replace(stay, areas=None, min_area=3e-3, max_area=0.018), *others])


def test_solve_continuous_stay_of_higher_mode_is_fully_stressed():
    result = solve(pyomo_truss.build_model(create_posts_with_continuous_stay()), node_limit=30)
    assert result.areas["stay0"] == pytest.approx(0.012, rel=0.01)


@pytest.mark.long
def test_optimise_shape_sizes_the_stay_of_a_higher_mode():
    truss = create_posts_with_continuous_stay()
    nodes = [replace(node, move={"x": (3, 4)}) if node.id == "wall0" else node for node in truss.nodes]
    result = pyomo_truss.optimise_shape(replace(truss, nodes=nodes), threads=1, time_limit=20)
    assert result.violations == ()
    # With a stay of length 3, γ = 2000·A/3, and a stress of 0.5 needs A = 0.01 + 0.0015.
    assert result.objective == pytest.approx(4 + 4 * 0.0025 + 3 * 0.0115, abs=1e-3)


@pytest.mark.parametrize("post_count", [30, 160])
@pytest.mark.parametrize("area_step", [0, 1e-9, 5e-5])
@pytest.mark.long
def test_analysis_of_many_posts_gives_every_stay_its_full_force(post_count, area_step):
    areas = 0.006 + area_step * np.arange(post_count)
    result = analyse_smallest_areas(create_posts([((area,), 100) for area in areas.tolist()]))
    for extremes in (result.forces[1::2].max(axis=1), -result.forces[1::2].min(axis=1)):
        assert extremes / areas == pytest.approx(compute_stay_stress(areas), rel=2e-3)


def test_analysis_beyond_the_mode_limit_rejects_the_design_without_proof(monkeypatch):
    monkeypatch.setattr(second_order, "MAX_MODE_COUNT", 2)
    truss = create_posts([((0.006,), 100)] * 3)
    (violation,) = pyomo_truss.check(truss, get_smallest_areas(truss))
    assert "more than second_order can check" in violation
    assert solve(pyomo_truss.build_model(truss)).status == "unknown"


def test_screened_forces_of_a_dome_match_the_followed_paths(monkeypatch):
    truss = load_problem("dome-rise-3")
    screened = analyse_sections(truss, get_dome_sections(truss)).second_order
    monkeypatch.setattr(screening, "_MAX_CONTRACTION", -1)
    for case, followed in analyse_sections(truss, get_dome_sections(truss)).second_order.items():
        assert screened[case].forces == pytest.approx(followed.forces, abs=1e-5)


@pytest.mark.long
def test_forces_of_a_dome_in_a_higher_mode_match_the_oracle():
    truss = load_problem("dome-rise-3")
    design = analyse_sections(truss, get_dome_sections(truss))
    result = design.second_order[1]
    frame = Frame(truss, truss.members, design.area)
    factors, imperfections = frame.compute_imperfections(design.forces[:, 1])
    assert result.mode_factors == pytest.approx(factors[::-1])
    loads = design.loads[:, :, 1][truss.free]
    expected = [frame.compute_forces(frame.spans + sign * imperfections[-4], loads) for sign in (1, -1)]
    assert np.sort(result.forces[:, result.mode_indices == 3]) == pytest.approx(
        np.sort(np.transpose(expected)), abs=1e-4
    )


def test_solve_with_load_steps_that_sum_just_below_one_keeps_optimum():
    result = solve(pyomo_truss.build_model(create_posts([((0.0022, 0.03), 100)], 1e4)))
    assert (result.status, result.objective) == ("optimal", pytest.approx(2.0088))


@pytest.mark.parametrize("post_modulus", [1e7, 1e9, 3e11, 1e13])
@pytest.mark.parametrize("post_count", [1, 60])
@pytest.mark.long
def test_analysis_of_nearly_rigid_post_reports_no_limit_point(post_modulus, post_count):
    truss = create_posts([((0.0022,), 100)] * post_count, post_modulus)
    assert not analyse_smallest_areas(truss).is_unstable
    assert all("does not converge" in text for text in pyomo_truss.check(truss, get_smallest_areas(truss)))


@pytest.mark.parametrize("weak_index", range(8))
def test_check_with_eight_equal_eigenvalues_perturbs_every_post(weak_index):
    truss = create_posts([((0.006,), 0.5 if k == weak_index else 10) for k in range(8)])
    for ordered in (truss, replace(truss, nodes=truss.nodes[::-1])):
        tension, compression = pyomo_truss.check(ordered, get_smallest_areas(truss))
        assert f"stay{weak_index}" in tension and f"stay{weak_index}" in compression


def test_forces_of_a_dome_match_opensees():
    truss = load_problem("dome-rise-3")
    results = analyse_sections(truss, get_dome_sections(truss)).second_order
    assert [truss.cases[case].id for case in results] == list(OPENSEES_FORCES)
    for result, expected in zip(results.values(), OPENSEES_FORCES.values(), strict=True):
        for member_id, extremes in expected.items():
            forces = result.forces[truss.member_index[member_id], result.mode_indices == 0]
            assert (forces.min(), forces.max()) == pytest.approx(extremes, abs=1e-5)


def test_check_with_member_overloaded_on_displaced_shape_reports_violation():
    truss = load_problem("dome-rise-3")
    sections = get_dome_sections(truss) | {m.id: "C60.3x3.2" for m in truss.members if m.group == "rib1"}
    assert not pyomo_truss.analyse(replace(truss, second_order=False), sections=sections).violations
    result = pyomo_truss.analyse(truss, sections=sections)
    assert result.violations
    assert all("with second_order forces" in violation for violation in result.violations)
    worst = max((member.governs for member in result.members), key=lambda governs: governs.ratio)
    assert worst.check == "second-order"
    assert worst.ratio > 1


def test_check_command_with_collapsing_design_exits_with_1(tmp_path, capsys):
    path = tmp_path / "design.json"
    path.write_text(json.dumps({"members": [{"id": i, "section": "S100x4"} for i in (1, 2)]}))
    assert main(["check", str(DATA / "shallow-pair.json"), str(path)]) == 1
    assert "loses stability at 0." in " ".join(capsys.readouterr().out.split())


def test_repeated_eigenvalue_samples_several_imperfections():
    areas = {"foot": 100.0, 0: 4e-3, 1: 4e-3, 2: 4e-3}
    (result,) = AnalysedDesign.from_ids(create_tripod(), areas).second_order.values()
    assert result.critical_factor == pytest.approx(3, rel=1e-3)  # P = k·L, with k = 1.5 from the stays.
    # A sway of 0.01 grows by half, and the stay that is along it has all of that.
    assert np.abs(result.forces[1:]).max(axis=1) == pytest.approx([0.005] * 3, rel=0.01)


@pytest.mark.parametrize("lp_solver", ["highs", "builtin"])
def test_solve_shallow_pair_proves_the_design_that_does_not_snap_through(lp_solver):
    result = solve(pyomo_truss.build_model(load_problem("shallow-pair")), lp_solver=lp_solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(PAIR_OPTIMUM))


def test_solve_post_keeps_the_brace_that_its_buckling_length_assumes():
    result = solve(pyomo_truss.build_model(load_problem("brace-removed")))
    assert (result.status, result.objective) == ("optimal", pytest.approx(56.6179))
    assert "brace" in result.areas


@pytest.mark.parametrize("name", ["shallow-pair", "brace-removed"])
def test_deactivated_block_gives_the_first_order_optimum(name):
    truss = load_problem(name)
    model = pyomo_truss.build_model(truss)
    default = solve(model)
    model.second_order.deactivate()
    result = solve(model)
    assert result.truss.second_order is False
    assert result.objective < 0.9 * default.objective
    assert result.objective == solve(pyomo_truss.build_model(replace(truss, second_order=False))).objective


def test_solve_without_sufficient_section_names_second_order_as_the_cause():
    truss = load_problem("shallow-pair")
    result = solve(pyomo_truss.build_model(replace(truss, sections=truss.sections[:8])))
    assert result.status == "infeasible"
    assert "second_order" in result.message


def test_solve_with_continuous_areas_finds_the_snap_through_limit():
    truss = load_problem("shallow-pair")
    members = [replace(m, sections=None, buckling=None, min_area=1e-4, max_area=1e-2) for m in truss.members]
    truss = replace(truss, members=members, sections=(), second_order=True)
    result = solve(pyomo_truss.build_model(truss), node_limit=30)
    # The limit load is 2·E·A·(1 − cos^(2/3) θ)^1.5, where the imperfection lowers the rise by 0.01.
    area = 30 / (2 * 210e6 * (1 - np.cos(np.arctan(0.09 / 2)) ** (2 / 3)) ** 1.5)
    assert np.mean(list(result.areas.values())) == pytest.approx(area, rel=0.02)
    assert pyomo_truss.check(truss, result.areas) == []


def test_checkpoint_without_the_rule_restarts_if_its_design_fails(tmp_path):
    truss = load_problem("shallow-pair")
    path = tmp_path / "search.checkpoint"
    first = solve(pyomo_truss.build_model(replace(truss, second_order=False)), checkpoint=path)
    assert first.objective == pytest.approx(PAIR_FIRST_ORDER_OPTIMUM, rel=1e-3)
    result = solve(pyomo_truss.build_model(truss), checkpoint=path, resume=True)
    assert (result.status, result.objective) == ("optimal", pytest.approx(PAIR_OPTIMUM))


@pytest.mark.long
def test_optimise_shape_uses_the_rise_that_second_order_needs():
    truss = load_problem("shallow-pair")
    top = replace(truss.nodes[2], move={"y": (0.1, 0.15)})
    result = pyomo_truss.optimise_shape(
        replace(truss, nodes=[*truss.nodes[:2], top]), threads=1, time_limit=20
    )
    assert result.violations == ()
    assert result.objective < 0.5 * PAIR_OPTIMUM
    assert result.limit_load_factor > 1


def test_handler_gradient_of_the_limit_load_matches_finite_differences():
    program = compile_model(pyomo_truss.build_model(load_problem("shallow-pair"))).problem
    (handler,) = program.lazy_handlers
    analysis = BandedAnalysis(program, np.arange(2))
    area = program.catalogue.area[[7, 7]]
    utilisations, gradients = handler.sensitivities(program, analysis.compute_response(area))
    larger = handler.sensitivities(program, analysis.compute_response(area * [1.05, 1]))[0]
    assert larger[-1] - utilisations[-1] == pytest.approx(0.05 * area[0] * gradients[-1, 0], rel=0.1)


def test_default_rule_keeps_the_native_search_applicable():
    program = compile_model(pyomo_truss.build_model(pyomo_truss.pitched_roof(12, bays=4))).problem
    assert program.lazy_handlers
    assert not program.has_sizing_limits
