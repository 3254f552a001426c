"""Springs, inclined rollers, imposed deformations and tension-only members: units, validation and checks."""

from dataclasses import replace

import pytest

from pyomo_truss import Grid, InitialStrain, LoadCase, ProblemError, Settlement, TemperatureLoad, Units
from pyomo_truss.problem.checks.registry import collect_findings, collect_warnings
from pyomo_truss.problem.checks.steel import find_class_4_tubes
from tests.problem.builders import build_bracket, build_steel_bracket, with_member, with_node

STEEL = {"youngs_modulus": 210e6, "density": 7850, "max_tension": 355e3, "max_compression": 355e3}


def build_loaded_bracket(*loads, **keys):
    truss = build_bracket()
    members = [replace(member, **STEEL | keys) for member in truss.members]
    load_cases = [LoadCase("main", loads)] if loads else truss.load_cases
    return replace(truss, members=members, load_cases=load_cases, units=Units("m", "kN"))


def build_roller_bracket(*settlements):
    truss = with_node(build_loaded_bracket(), "b", fixed="", fixed_along=(-0.5, 0.866))
    return replace(truss, load_cases=[LoadCase("main", [Settlement("b", vector) for vector in settlements])])


def get_codes(truss):
    return {finding.code for finding in collect_findings(truss)}


@pytest.mark.parametrize(
    "text",
    ["20 K", "20K", "20 degC", "20 °C", "20 ℃", "20 C", "36 degF", "36°F", "36 delta_degF", "36 deg F"],
)
def test_temperature_with_unit_is_a_difference_in_kelvin(text):
    truss = build_loaded_bracket(TemperatureLoad("all", text), thermal_expansion="12e-6 /K")
    assert truss.temperatures[:, 0].tolist() == [20, 20]


@pytest.mark.parametrize(
    "text",
    [
        *("18e-6 /K", "18e-6/K", "1.8e-5 1/°C", "18e-6 per degC", "1.8E-5 K^-1", "1.8e-5 K⁻¹", "18 ppm/K"),
        *("18 µm/(m·K)", "18 um/m/K", "18 ×10⁻⁶/K", "0.018 mm/m/K", "1e-5 /degF", "1e-5 in/in/°F"),
    ],
)
def test_thermal_expansion_with_unit_is_per_kelvin(text):
    assert build_bracket(thermal_expansion=text).members[0].thermal_expansion == pytest.approx(18e-6)


@pytest.mark.parametrize("text", ["-0.1 %", "-1 ‰", "-1 mm/m", "−1000 microstrain", "-1000 µε"])
def test_strain_with_unit_is_a_ratio(text):
    assert build_loaded_bracket(InitialStrain(["ac"], text)).stated_strains[:, 0].tolist() == [-0.001, 0]


@pytest.mark.parametrize(
    ("load", "expansion", "expected"),
    [
        (TemperatureLoad("all", "36 degF"), 6.5e-6, "temperature is ambiguous: '36 degF' is in Fahrenheit"),
        (TemperatureLoad("all", 36), "6.5e-6 /degF", "'main'.*is ambiguous.*36 has no unit"),
        (TemperatureLoad("all", "20 mm"), 1e-5, "must be a change of temperature.*'mm' is not"),
        (TemperatureLoad("all", "21"), 1e-5, "must be a number, or text such as '2.5 K'"),
        (TemperatureLoad("all", 20), "12e-6 K", "thermal_expansion must be a strain per degree"),
        (InitialStrain("all", "2 mm"), None, "strain must be a strain"),
        (
            TemperatureLoad("all", 20),
            None,
            "'main' has a temperature on members 'ac' and 'bc', with no thermal_",
        ),
        (TemperatureLoad(["bc"], 20), None, "'main' has a temperature on member 'bc', with no thermal_"),
        (InitialStrain(["cd"], 0.001), None, "'main' has a load on member 'cd', which does not exist"),
        (Settlement("d", (0, 1)), None, "'main' has a load on node 'd', which does not exist"),
        (Settlement("a", (0, 0, 1)), None, "settlement of node 'a': displacement has 3 values"),
        (Settlement("c", (0, -0.03)), None, r"'main': the settlement of node 'c' has the part \[0, -0.03\]"),
    ],
)
def test_truss_invalid_deformation_raises_with_location(load, expansion, expected):
    with pytest.raises(ProblemError, match=expected):
        build_loaded_bracket(load, thermal_expansion=expansion)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"spring": (None, -1)}, "spring must not be negative"),
        ({"spring": (1, 1, 1)}, "spring has 3 values"),
        ({"spring": ("2 kN", None)}, "spring must be a stiffness"),
        ({"spring": (5, 5), "fixed": "y"}, "spring has a stiffness on the axis y, which is fixed"),
        (
            {"spring": (5, None), "fixed_along": (2, 0)},
            "spring has a stiffness on the axis x, which is fixed",
        ),
        ({"fixed_along": (0, 0)}, "fixed_along must be a nonzero vector"),
        ({"fixed_along": (0, 1, 1)}, "fixed_along has 3 values"),
    ],
)
def test_truss_invalid_support_raises_with_location(keys, expected):
    with pytest.raises(ProblemError, match=f"node 'c': {expected}"):
        with_node(build_loaded_bracket(), "c", **keys)


def test_spring_with_unit_on_inclined_roller_is_converted():
    truss = with_node(build_loaded_bracket(), "c", spring=("2 kN/mm", "1 tf/m"), fixed_along=(1, 2))
    assert truss.nodes[2].spring == (2000, 9.80665)


def test_settlement_null_component_is_zero():
    assert build_loaded_bracket(Settlement("a", (None, "-30 mm"))).load_cases[0].loads[0].displacement == (
        0,
        -0.03,
    )


def test_settlement_along_spring_raises():
    truss = with_node(build_loaded_bracket(), "b", fixed="x", spring=(None, 100))
    with pytest.raises(ProblemError, match=r"node 'b'.*free direction.*through a spring"):
        replace(truss, load_cases=[LoadCase(1, [Settlement("b", (0.1, 1e-5))])])


@pytest.mark.parametrize("settlements", [[(0.0075, -0.013)], [(0.0075, 0), (0, -0.013)]])
def test_settlement_at_roller_with_rounding_is_imposed_along_the_normal(settlements):
    imposed = build_roller_bracket(*settlements).imposed_displacements[1, :, 0]
    assert imposed @ (-0.5, 0.866) == pytest.approx(-0.5 * 0.0075 - 0.866 * 0.013)


@pytest.mark.parametrize("settlement", [(0, -0.015), (0.0076, -0.013)])
def test_settlement_at_roller_along_the_slope_raises(settlement):
    with pytest.raises(ProblemError, match=r"node 'b'.*free direction.*multiple of fixed_along"):
        build_roller_bracket(settlement)


@pytest.mark.parametrize("max_tension", [1, 10])
@pytest.mark.parametrize(
    "load", [None, Settlement("a", (0, 0.01)), TemperatureLoad("all", 20), InitialStrain("all", 0.001)]
)
def test_findings_stiffness_dependent_key_without_modulus_is_refused(load, max_tension):
    truss = build_bracket(thermal_expansion=1e-5, max_tension=max_tension)
    assert get_codes(truss) == set()
    truss = replace(truss, load_cases=[LoadCase(1, [load])]) if load else with_node(truss, "c", spring=(1, 0))
    assert get_codes(truss) == {"default-modulus"}


@pytest.mark.parametrize(
    ("load", "expansion", "is_plausible"),
    [
        (TemperatureLoad("all", 600), 12e-6, True),
        (TemperatureLoad("all", 20), 12, False),
        (TemperatureLoad("all", -20), 0.012, False),
        (InitialStrain("all", -0.005), 12, True),
        (InitialStrain("all", -0.1), None, False),
        (Settlement("a", (0, -0.03)), None, True),
        (Settlement("a", (0, -30)), None, False),
    ],
)
def test_findings_deformation_in_other_units_is_refused(load, expansion, is_plausible):
    truss = build_loaded_bracket(load, thermal_expansion=expansion)
    assert get_codes(truss) == (set() if is_plausible else {"implausible-deformation"})
    assert not any("No force acts" in warning for warning in collect_warnings(truss))


def test_warnings_load_on_dependent_axis_of_roller_counts_as_a_load():
    truss = with_node(build_bracket(), "c", fixed_along=(1, 2))
    assert collect_warnings(truss) == []
    assert "No force acts" in collect_warnings(with_node(truss, "c", fixed_along=(0, 2)))[0]


def test_warnings_roller_with_fixed_axis_is_reported():
    warnings = collect_warnings(with_node(build_bracket(), "b", fixed="y", fixed_along=(1, 2)))
    assert warnings == ["fixed_along adds to fixed, so node 'b' cannot move. For a roller, remove fixed."]


def test_findings_limit_on_dependent_axis_of_roller_needs_a_modulus():
    truss = with_node(build_bracket(), "c", fixed_along=(1, 2), max_displacement=(None, 1))
    assert get_codes(truss) == {"default-modulus"}


def test_findings_tension_only_member_needs_no_column_curve():
    assert get_codes(build_steel_bracket(buckling=None)) == {"no-column-curve"}
    assert get_codes(build_steel_bracket(buckling=None, tension_only=True)) == set()


def test_tension_only_member_with_inherited_buckling_keys_is_valid():
    truss = build_bracket(tension_only=True, buckling="ec3-a", max_slenderness=200, youngs_modulus=1000)
    assert truss.needs_second_order  # A stated curve counts.


def test_tension_only_tube_has_no_default_curve_or_class():
    rules = {"units": Units("m", "kN"), "sections": ["SHS 200x3"]}
    truss = build_bracket(rules=rules, max_area=None, sections="all", tension_only=True, **STEEL)
    assert not truss.needs_second_order
    assert list(find_class_4_tubes(truss)) == []
    assert with_member(truss, "bc", tension_only=False).needs_second_order


def test_group_with_tension_only_and_other_members_is_valid():
    truss = with_member(build_steel_bracket(buckling="euler", group="g"), "ac", tension_only=True)
    assert get_codes(truss) == set()


def test_grid_tension_only_needs_no_max_compression():
    grid = Grid((1, 1))
    grid.set_nodes((0, None), spring=(5, None), fixed_along=(1, 2))
    grid.add_load((1, 0), (1, 0))
    truss = grid.truss(max_tension=1, max_area=1, tension_only=True)
    assert truss.is_tension_only.all()
    assert truss.springs.nodes.tolist() == [0, 1]
