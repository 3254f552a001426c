import numpy as np
import pytest

from pyomo_truss import ProblemError, check, girder, load, mast, pitched_roof
from pyomo_truss.limits.design import AnalysedDesign
from pyomo_truss.problem.checks.registry import collect_warnings
from pyomo_truss.problem.geometry import find_crossing_pairs
from tests.problem.builders import MODELS


def test_pitched_roof_restrained_at_every_node_matches_example():
    generated, example = pitched_roof(24, restraint_spacing=1), load(MODELS / "roof-24m.json")
    assert generated.nodes == example.nodes
    assert {member.ends for member in generated.members} == {member.ends for member in example.members}
    assert generated.combinations == example.combinations
    assert generated.loads == pytest.approx(example.loads, rel=0.01)  # The example's wind is rounded.


@pytest.mark.parametrize(
    "truss",
    [
        pitched_roof(10, eaves=0),
        pitched_roof(7, bays=6),
        girder(18),
        girder(5, bays=2),
        mast(12),
        mast(4, bays=1),
    ],
    ids=lambda truss: truss.name,
)
def test_generator_valid_arguments_give_feasible_problem_without_warnings(truss):
    crossing_pairs = [(i, j) for i, j in find_crossing_pairs(truss) if not truss.allow_crossing]
    middle = truss.coordinates[:, 0].max() / 2
    # Of two diagonals that cross, the first rises to the right. Keep those that rise towards the middle.
    removed = {j if truss.coordinates[truss.ends[i], 0].mean() < middle else i for i, j in crossing_pairs}
    areas = {member.id: truss.sections[-5].area for i, member in enumerate(truss.members) if i not in removed}
    assert check(truss, areas) == []
    assert list(collect_warnings(truss)) == []


def list_restrained_indices(truss):
    return [int(node.id[1:]) for node in truss.nodes if node.id[0] == "B" and node.lateral_restraint]


@pytest.mark.parametrize("generator", [pitched_roof, girder])
def test_generator_default_spacing_restrains_every_second_bottom_node(generator):
    truss = generator(24)
    assert [node.id for node in truss.nodes if not node.lateral_restraint] == ["B1", "B3", "B5", "B7"]
    assert list_restrained_indices(generator(18)) == [0, 2, 4, 6]


@pytest.mark.parametrize("spacing", [1, 2, 3, 4, 5, 20])
@pytest.mark.parametrize("bays", [2, 4, 6, 8, 10, 14])
def test_girder_restraints_are_symmetric_and_within_spacing(bays, spacing):
    indices = list_restrained_indices(girder(30, bays=bays, restraint_spacing=spacing))
    assert indices == [bays - index for index in reversed(indices)]
    assert indices[0] == 0
    assert np.diff(indices).max() <= spacing
    assert len(indices) <= -(-bays // spacing) + 2  # At most one more than any pattern needs.


def test_girder_combinations_have_factored_load_totals():
    truss = girder(20, dead=2, live="6 kN/m")
    totals = dict(zip((case.id for case in truss.cases), -truss.loads[:, 1].sum(axis=0) / 1000, strict=True))
    assert totals == pytest.approx({"full": 234, "left half": 144, "right half": 144, "service": 160})


def test_mast_rotated_90_degrees_has_same_group_forces():
    truss = mast("30 ft", base=2, top=1)
    assert np.ptp(truss.coordinates, axis=0) == pytest.approx([2000, 2000, 9144])
    groups = np.array([member.group for member in truss.members])
    areas = {member.id: 400.0 + 50 * sorted(set(groups)).index(member.group) for member in truss.members}
    rotated = truss.replace_unvalidated(
        nodes=tuple(
            type(node)(node.id, (-node.at[1], node.at[0], node.at[2]), node.fixed) for node in truss.nodes
        )
    )
    first, second = (AnalysedDesign.from_ids(variant, areas).forces for variant in (truss, rotated))
    for group in set(groups):
        assert np.sort(first[groups == group], axis=0) == pytest.approx(
            np.sort(second[groups == group], axis=0), abs=1e-3
        )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pitched_roof(0), "span must be above 0"),
        (lambda: pitched_roof(float("nan")), "span must be"),
        (lambda: pitched_roof(12, eaves=2), "eaves of 2 m must not be above the ridge of 1.2 m"),
        (lambda: pitched_roof(12, snow=-1), "snow must not be negative"),
        (lambda: girder("12 kN"), "span must be a length"),
        (lambda: girder(12, bays=5), "bays must be even"),
        (lambda: girder(12, restraint_spacing=0), "restraint_spacing must be a whole number from 1"),
        (lambda: mast(12, bays=0), "bays must be a whole number from 1"),
    ],
)
def test_generator_invalid_argument_is_named_in_error(call, message):
    with pytest.raises(ProblemError, match=message):
        call()


def test_mast_wind_pressure_on_prism_gives_drag_by_hand():
    truss = mast(6, base=2, top=2, bays=2, wind=0, wind_pressure="800 Pa")
    # Each bay has A_s = 2·3·0.1143 + (2·3.606 + 2)·0.0603 = 1.2412 m², so φ = 0.2069 and c_f = 1.6855.
    face_force = 800 * 1.6855 * 2 * 1.2412
    loads = {case.id: truss.loads[:, :, index] / 1.5 for index, case in enumerate(truss.cases)}
    assert loads["gust 0"][:, 0].sum() == pytest.approx(face_force, rel=1e-3)
    assert loads["gust 0"][:, 0] @ truss.coordinates[:, 2] == pytest.approx(3000 * face_force, rel=1e-3)
    corner_force = (1 + 0.8 * 0.2069) * face_force
    assert loads["gust 225"][:, :2].sum(axis=0) == pytest.approx([-corner_force / 2**0.5] * 2, rel=1e-3)


def test_mast_load_envelope_over_all_directions_is_equal_within_each_group():
    truss = mast(9)
    forces = AnalysedDesign.from_ids(truss, dict.fromkeys(truss.member_index, 500.0)).forces
    groups = np.array([member.group for member in truss.members])
    for group in set(groups):
        for envelope in (forces.min(axis=1), forces.max(axis=1)):
            assert np.ptp(envelope[groups == group]) < 1e-3


def test_mast_without_wind_pressure_has_loads_on_top_only():
    truss = mast(9, wind_pressure=0)
    assert not truss.loads[:-4].any()
    assert mast(9).loads[:-4].any(axis=(1, 2)).all()
