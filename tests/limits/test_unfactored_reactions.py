"""The reactions to each load case of a problem that has combinations."""

from dataclasses import replace

import numpy as np
import pytest

import pyomo_truss
from pyomo_truss import Combination, Load, LoadCase, Member, Node, Settlement, TemperatureLoad, Truss, analyse

MATERIAL = {"max_tension": 1e3, "max_compression": 1e3, "max_area": 10, "youngs_modulus": 1e5, "density": 0.5}
FACTORS = {"dead": 1.35, "wind": 1.5, "heat": 0.9, "sink": 1.2}


def build_fan(**middle_keys):
    """Return three bars from supports to the node 0. The middle one is vertical, and 4 long."""
    nodes = [
        Node(0, (0, 0)),
        Node(1, (-3, 4), "xy"),
        Node(2, (0, 4), "xy"),
        Node(3, (3, 4), "y", spring=(900, None)),
    ]
    members = [
        Member(n, (0, n), thermal_expansion=1e-5, **MATERIAL, **(middle_keys if n == 2 else {}))
        for n in (1, 2, 3)
    ]
    cases = [
        LoadCase("dead", [Load(0, (0, -100))], (0, -1)),
        LoadCase("wind", [Load(0, (20, 0))]),
        LoadCase("heat", [TemperatureLoad([2], 30)]),
        LoadCase("sink", [Settlement(2, (0, -1e-3))]),
    ]
    return Truss(nodes, members, cases, combinations=[Combination("all", FACTORS)])


def get_reactions(case):
    return np.array([node.reaction for node in case.nodes if node.reaction])


def test_unfactored_reactions_superpose_to_those_of_combination(tmp_path):
    result = analyse(build_fan(), {1: 2, 2: 2, 3: 2})
    reactions = {case.id: get_reactions(case) for case in result.unfactored_reactions}
    assert reactions["dead"].sum(axis=0) == pytest.approx([0, 114], abs=1e-9)
    assert reactions["wind"].sum(axis=0) == pytest.approx([-20, 0], abs=1e-9)
    assert reactions["heat"][1, 1] < 0 and reactions["sink"][1, 1] < 0
    combined = sum(factor * reactions[case_id] for case_id, factor in FACTORS.items())
    assert combined == pytest.approx(get_reactions(result.load_cases[0]))
    pyomo_truss.save_result(result, tmp_path / "result.json")
    assert pyomo_truss.load_result(tmp_path / "result.json") == result


def test_unfactored_reactions_are_empty_only_if_tension_only_member_exists():
    truss = build_fan(tension_only=True)
    assert analyse(truss, {1: 2, 2: 2, 3: 2}).unfactored_reactions == ()
    assert len(analyse(truss, {1: 2, 3: 2}).unfactored_reactions) == 4


def test_unfactored_reactions_without_combinations_are_empty():
    assert analyse(replace(build_fan(), combinations=()), {1: 2, 3: 2}).unfactored_reactions == ()


def test_unfactored_reactions_omit_case_that_mechanism_cannot_carry():
    truss = build_fan()
    truss = replace(
        truss,
        load_cases=[*truss.load_cases, LoadCase("stay", [Load(0, (-20, 0))])],
        combinations=[Combination("all", FACTORS | {"stay": 1.5})],
    )
    assert [case.id for case in analyse(truss, {2: 2}).unfactored_reactions] == ["dead", "heat", "sink"]
