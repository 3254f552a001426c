"""Buckling, vibration and nonlinear analysis with springs, rollers, imposed deformations and slack rods."""

from dataclasses import replace
from math import pi, sqrt

import numpy as np
import pytest
from scipy import optimize

from pyomo_truss import check
from pyomo_truss.limits.design import AnalysedDesign
from pyomo_truss.mechanics import second_order
from pyomo_truss.problem.truss import (
    InitialStrain,
    Load,
    LoadCase,
    Member,
    Node,
    Settlement,
    TemperatureLoad,
    Truss,
)
from tests import oracle_modes, oracle_supports

MODULUS = 1e4
FRAME_AREA = 200.0
LIMITS = {"max_tension": 100.0, "max_compression": 100.0, "youngs_modulus": MODULUS, "required": True}
SWAY_STIFFNESS = MODULUS / 5 * 0.8**2  # of a rod of unit area, in a bay of 4 by 3


def create_member(first, second, area=1.0, **keys):
    return Member(f"{first}-{second}", (first, second), areas=(area,), **LIMITS | keys)


def get_areas(truss):
    return {member.id: member.areas[0] for member in truss.members}


def analyse(truss):
    return AnalysedDesign.from_ids(truss, get_areas(truss))


def analyse_by_oracle(truss):
    layout = oracle_supports.Layout(truss, truss.members)
    area = np.array([*get_areas(truss).values()])
    return oracle_supports.Design(layout, area, [], layout.compute_displacements(area[None], 1e-9)[0])


def build_bay(storey_count, rod_areas=None, weight=100.0, loads=(), is_general=False, **rules):
    """Return storeys of 4 by 3 with crossed rods. A rod of area 0 is left out. Each joint has `weight`.

    If `is_general`, the left support is on a spring, and the right one is an inclined roller that settles.
    """
    nodes = [
        Node(f"{side}{level}", (x, 3.0 * level), "" if level else "xy", mass=10.0 * bool(level))
        for level in range(storey_count + 1)
        for side, x in (("L", 0.0), ("R", 4.0))
    ]
    loads = [*loads, *(Load(node.id, (0.0, -weight)) for node in nodes[2:])]
    members = []
    for level in range(1, storey_count + 1):
        frame = [(f"L{level - 1}", f"L{level}"), (f"R{level - 1}", f"R{level}"), (f"L{level}", f"R{level}")]
        rods = [(f"L{level - 1}", f"R{level}"), (f"R{level - 1}", f"L{level}")]
        areas = rod_areas[2 * level - 2 : 2 * level] if rod_areas else (1.0, 1.0)
        members += [create_member(*ends, FRAME_AREA, density=1e-6) for ends in frame]
        members += [
            create_member(*ends, area, density=1e-6, tension_only=True)
            for ends, area in zip(rods, areas, strict=True)
            if area
        ]
    if is_general:
        nodes[0] = replace(nodes[0], fixed="x", spring=(None, 2e4))
        nodes[1] = replace(nodes[1], fixed="", fixed_along=(0.6, 0.8), spring=(3e3, None), mass=10.0)
        members.append(create_member("L0", "R0", 5.0, density=1e-6, thermal_expansion=1e-5))
        loads += [Settlement("R0", (-0.006, -0.008)), TemperatureLoad(["L0-R0"], 80.0)]
    return Truss(nodes, members, [LoadCase("c", loads)], allow_crossing=True, **rules)


def build_column(spring=(50.0, None), **rules):
    """Return a column of height 2, whose top has a load of 20 and is held by `spring`."""
    origin = (0.0,) * (len(spring) - 1)
    nodes = [
        Node("base", (*origin, 0.0), "xyz"[: len(spring)]),
        Node("top", (*origin, 2.0), spring=spring, mass=3.0),
    ]
    case = LoadCase("c", [Load("top", (*origin, -20.0))])
    return Truss(nodes, [create_member("base", "top", 1e3, density=0.0)], [case], **rules)


def compute_forces_by_energy(truss, offsets):
    """Minimise the potential energy of the plane truss with these nodal `offsets`, from its own shape."""
    design = analyse_by_oracle(truss)
    layout = design.layout
    ends = np.array([[truss.node_index[end] for end in member.ends] for member in truss.members])
    coordinates = np.array([node.at for node in truss.nodes]) + offsets
    lengths = np.linalg.norm(np.diff(coordinates[ends], axis=1)[:, 0], axis=1)
    strains = truss.initial_strains[:, 0]
    basis = np.linalg.svd(layout.supports)[2][len(layout.supports) :].T

    def compute_state(dofs):
        motion = layout.settlements[:, 0] + basis @ dofs
        spans = np.diff((coordinates + motion.reshape(-1, 2))[ends], axis=1)[:, 0]
        norms = np.linalg.norm(spans, axis=1)
        forces = MODULUS * design.area * (norms / lengths - 1 - strains)
        forces[layout.is_tension_only & (forces < 0)] = 0
        gradient = (layout.springs * motion - layout.loads[:, 0]).reshape(-1, 2)
        np.add.at(gradient, ends, (forces / norms)[:, None, None] * spans[:, None] * [[-1], [1]])
        energy = forces**2 @ (lengths / (MODULUS * design.area)) + layout.springs @ motion**2
        return energy / 2 - layout.loads[:, 0] @ motion, gradient.ravel() @ basis, forces

    solution = optimize.minimize(
        lambda dofs: compute_state(dofs)[:2], np.zeros(basis.shape[1]), jac=True, tol=1e-9
    )
    return compute_state(solution.x)[2]


def assert_lowest_mode_forces_minimise_energy(truss):
    design = analyse(truss)
    mode = design.buckling.mode
    relative = np.diff(mode[truss.ends], axis=1)[:, 0]
    rotations = np.abs(np.linalg.det(np.stack([truss.directions, relative], axis=1))) / truss.lengths
    result = design.second_order[0]
    assert result.stable_factor == 1
    for sign in (1, -1):
        expected = compute_forces_by_energy(truss, sign * mode / rotations.max() / 200)
        assert np.abs(result.forces - expected[:, None]).max(axis=0).min() < 1e-3


@pytest.mark.parametrize("spring", [(50.0, None), (50.0, 50.0, None)])
def test_column_on_spring_matches_closed_forms(spring):
    design = analyse(build_column(spring, second_order=True))
    assert design.buckling.factor == pytest.approx(50 * 2 / 20)
    assert design.compute_vibration(1).frequencies == pytest.approx([sqrt(50 / 3) / (2 * pi)])
    assert design.compute_limit_load(design.buckling).factor == pytest.approx(5, rel=1e-3)
    rotation = (
        1 / 200 / (1 - 1 / 5)
    )  # The imperfection is amplified, and the spring takes a part of the load.
    extra_force = 20 * rotation**2 / 2
    assert design.second_order[0].forces == pytest.approx(-20 - extra_force, abs=0.01 * extra_force)


@pytest.mark.parametrize(
    "load", [TemperatureLoad("all", 100.0), InitialStrain("all", 1e-3), Settlement("right", (-4e-3, 0.0))]
)
def test_restrained_strut_with_imposed_deformation_buckles_on_its_spring(load):
    """Two bars of length 2 have N = −10, and their joint has a spring of 40 across them."""
    nodes = [
        Node("left", (0.0, 0.0), "xy"),
        Node("joint", (2.0, 0.0), spring=(None, 40.0)),
        Node("right", (4.0, 0.0), "xy"),
    ]
    members = [create_member(end, "joint", thermal_expansion=1e-5) for end in ("left", "right")]
    truss = Truss(nodes, members, [LoadCase("c", [load])], second_order=True)
    design = analyse(truss)
    assert design.buckling.factor == pytest.approx(4)
    assert design.compute_limit_load(design.buckling).factor == pytest.approx(4, rel=5e-3)
    assert_lowest_mode_forces_minimise_energy(truss)


def test_rotated_truss_on_inclined_roller_matches_truss_on_ordinary_roller():
    def analyse_arch(rotation, **roller):
        points = np.array([[0.0, 0.0], [4.0, 0.3], [9.0, 0.0]]) @ rotation.T
        nodes = [
            Node("a", tuple(points[0]), "xy"),
            Node("b", tuple(points[1]), mass=2.0),
            Node("c", tuple(points[2]), mass=5.0, **roller),
        ]
        loads = [Load("b", tuple(rotation @ [0.2, -0.5])), Load("c", tuple(rotation @ [-1.0, -2.0]))]
        members = [create_member(*ends, density=0.1) for ends in ("ab", "bc", "ac")]
        design = analyse(
            Truss(nodes, members, [LoadCase("c", loads)], second_order=True, allow_crossing=True)
        )
        vibration = design.compute_vibration(3)
        assert np.abs(vibration.modes).max(axis=(1, 2)) == pytest.approx(1)
        limit = design.compute_limit_load(design.buckling)
        forces = np.sort(design.second_order[0].forces).ravel()
        return np.r_[design.buckling.factor, vibration.frequencies, forces], limit.factor

    rotation = np.array([[0.6, -0.8], [0.8, 0.6]])
    values, limit = analyse_arch(rotation, fixed_along=tuple(rotation[:, 1]))
    expected_values, expected_limit = analyse_arch(np.eye(2), fixed="y")
    assert values == pytest.approx(expected_values) and limit == pytest.approx(expected_limit, rel=1e-3)


@pytest.mark.parametrize("rod_areas", [(1.0, 1.0), (1.0, 2.0), (2.0, 1.0)])
def test_bay_with_both_rods_slack_has_the_stiffness_of_the_weaker_rod(rod_areas):
    design = analyse(build_bay(1, rod_areas))
    assert design.is_slack[3:].all()
    assert design.buckling.factor == pytest.approx(SWAY_STIFFNESS * 3 / 200, rel=0.01)
    assert design.compute_vibration(1).frequencies == pytest.approx(
        [sqrt(SWAY_STIFFNESS / 20) / (2 * pi)], rel=0.01
    )


def test_bay_with_pretension_has_the_stiffness_of_both_rods_unless_a_case_slackens_them():
    truss = build_bay(1, loads=[InitialStrain(["L0-R1", "R0-L1"], -1e-3)])
    one_rod_hertz = sqrt(SWAY_STIFFNESS / 20) / (2 * pi)
    assert analyse(truss).compute_vibration(1).frequencies == pytest.approx(
        [sqrt(2) * one_rod_hertz], rel=0.01
    )
    truss = replace(truss, load_cases=[*truss.load_cases, replace(build_bay(1).load_cases[0], id="gravity")])
    assert analyse(truss).compute_vibration(1).frequencies == pytest.approx([one_rod_hertz], rel=0.01)


@pytest.mark.parametrize(
    "rules", [{"second_order": True}, {"min_critical_load_factor": 1.0}, {"min_frequency": 0.01}]
)
def test_check_bay_with_one_unstressed_rod_is_rejected(rules):
    truss = build_bay(1, (1.0, 0.0), **rules)
    assert len(check(truss, get_areas(truss))) == 1
    truss = build_bay(1, (1.0, 0.0), loads=[Load("L1", (5.0, 0.0))], **rules)
    assert not check(truss, get_areas(truss))


def test_second_order_with_imperfection_that_slackens_the_only_rod_is_a_limit():
    """The rod is taut under a side load of 0.5, but the imperfection pushes the other way with 2."""
    result = analyse(
        build_bay(1, (1.0, 0.0), 200.0, [Load("L1", (0.5, 0.0))], second_order=True)
    ).second_order[0]
    assert result.critical_factor > 9 and result.is_unstable and result.stable_factor < 1e-3


@pytest.mark.parametrize("seed", range(6))
def test_modes_of_many_storeys_match_enumeration_of_slack_sets(seed):
    rng = np.random.default_rng(seed)
    rod_areas = np.repeat([4, 3, 2, 1], 2) * rng.uniform(1, 1 + 0.1 * (seed % 3), 8)  # Storeys nearly tie.
    truss = build_bay(4, tuple(rod_areas), is_general=seed % 2)
    design, expected = analyse(truss), analyse_by_oracle(truss)
    assert design.buckling.factor == pytest.approx(oracle_modes.compute_critical_factor(expected))
    assert design.compute_vibration(3).frequencies == pytest.approx(
        oracle_modes.compute_frequencies(expected)[:3]
    )


@pytest.mark.parametrize("weak_rod", [0, 41, 158])
def test_buckling_of_eighty_storeys_finds_the_one_weak_rod(weak_rod):
    rod_areas = np.repeat(np.arange(80, 0, -1), 2) * 1e-3
    rod_areas[weak_rod] /= 2
    design = analyse(build_bay(80, tuple(rod_areas)))
    assert design.buckling.factor == pytest.approx(0.5e-3 * SWAY_STIFFNESS * 3 / 200, rel=0.01)


@pytest.mark.parametrize("is_general", [False, True])
@pytest.mark.parametrize(("storey_count", "wind"), [(1, 0.0), (2, -0.3), (2, 8.0)])
def test_second_order_forces_of_braced_bay_minimise_the_energy(storey_count, wind, is_general):
    loads = [Load(f"L{storey_count}", (wind, 0.0))]
    truss = build_bay(
        storey_count, (1.0, 1.3, 0.8, 0.6), 400 / storey_count, loads, is_general, second_order=True
    )
    assert_lowest_mode_forces_minimise_energy(truss)


def test_screening_with_spring_roller_and_imposed_deformations_matches_load_paths(monkeypatch):
    truss = build_bay(3, (1.0, 0.0, 0.8, 0.0, 0.5, 0.0), 150.0, is_general=True, second_order=True)
    members = [replace(m, areas=(min(m.areas[0], 3.0),), tension_only=False) for m in truss.members]
    truss = replace(truss, members=[replace(m, min_area=0.0, max_area=None) for m in members])
    monkeypatch.setattr(second_order, "_PATH_COUNT", 6)
    expected = analyse(truss).second_order[0].forces
    monkeypatch.setattr(second_order, "_PATH_COUNT", 0)
    monkeypatch.delattr(second_order._ImperfectGeometries, "_follow_path")
    assert analyse(truss).second_order[0].forces == pytest.approx(expected, abs=1e-5)


@pytest.mark.long
def test_analysed_design_tall_bay_with_very_thin_rods_finds_the_slack_members():
    rod_areas = (np.repeat(np.arange(80, 0, -1), 2) * 1e-5).tolist()
    rod_areas[7] /= 2
    truss = build_bay(80, rod_areas)
    design = AnalysedDesign(truss, truss.area_ranges[:, 0])
    assert design.relative_residuals.max() < 1e-6
    assert design.forces[truss.is_tension_only] == pytest.approx(0, abs=1e-3)
