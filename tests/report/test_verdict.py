"""The verdict, lateral restraints, orientation, unfactored reactions and rounding noise in each output."""

import csv
import re
from dataclasses import replace
from math import cos, pi, sin

import openpyxl
import pytest

import pyomo_truss
from pyomo_truss import Combination, Load, LoadCase, Member, Node, TemperatureLoad, Truss, Units, analyse
from pyomo_truss.limits.base import Governing
from pyomo_truss.report.noise import without_noise
from pyomo_truss.report.sketch.scene import format_caption
from pyomo_truss.report.summary import format_summary
from pyomo_truss.report.supports import compute_support_reactions
from pyomo_truss.report.verdict import find_greatest_utilisations, format_key_values
from tests import solving
from tests.limits.test_lateral_restraint import RECTANGULAR, analyse_strut, build_strut
from tests.report import samples

NOISE = re.compile(r"\de-(0?9|[1-9]\d)\b|(?<![\w.])-0(\.0+)?(?![\w.])")
LIMITS = {"max_tension": 10, "max_compression": 10, "max_area": 5, "youngs_modulus": 1000}


def get_lines(result):
    return [" ".join(line.split()) for line in format_summary(result).splitlines()]


def read_workbook(result, directory):
    pyomo_truss.save_schedule(result, directory / "schedule.xlsx")
    return {sheet.title: list(sheet.values) for sheet in openpyxl.load_workbook(directory / "schedule.xlsx")}


def read_csv(result, directory):
    pyomo_truss.save_schedule(result, directory / "schedule.csv")
    with open(directory / "schedule.csv", encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def read_report_text(result, directory):
    pyomo_truss.save_report(result, directory / "report.html")
    html = (directory / "report.html").read_text(encoding="utf-8")
    return " ".join(re.sub("<[^>]*>", " ", html.split("<body>")[1]).split())


def analyse_roof(span, **options):
    truss = pyomo_truss.pitched_roof(span, ridge=span / 10, eaves=span / 20, **options)
    section = max(truss.sections, key=lambda section: section.area)
    return analyse(truss, sections=dict.fromkeys(truss.member_index, section.id))


def test_key_values_weight_objective_omits_objective():
    values = format_key_values(samples.create_steel_bracket_result())
    assert values["Weight"] == "52 kg"
    assert values["Utilisation"] == "greatest 64.8%, in member strut: buckling (heavy)"
    assert "Objective" not in values


def test_key_values_units_without_density_gives_volume():
    truss = replace(samples.create_two_bar_truss(), units=Units("mm", "N"))
    values = format_key_values(samples.create_result(truss, {"tie": 2.0, "strut": 2.0}))
    assert (values["Volume"], values["Lower bound"]) == ("4.828427 mm³", "4.828427 mm³")


def test_greatest_utilisation_deflection_governs_names_strength_check():
    result = samples.create_steel_bracket_result()
    members = tuple(replace(m, governs=Governing("deflection", "service", 0.99)) for m in result.members)
    expected = Governing("buckling", "heavy", pytest.approx(40 * 4000**2 / (pi**2 * 2e5 * 500)))
    assert find_greatest_utilisations(replace(result, members=members)) == [("strut", expected)]


def test_key_values_shallow_pair_gives_second_order_utilisation():
    nodes = [Node("a", (0, 0), "xy"), Node("b", (2, 0), "xy"), Node("top", (1, 0.1))]
    members = [Member(end, (end, "top"), **LIMITS) for end in "ab"]
    truss = Truss(nodes, members, [LoadCase("snow", [Load("top", (0, -0.22))])], second_order=True)
    result = analyse(truss, {"a": 1, "b": 1})
    (_, first_order), (member_id, second_order) = find_greatest_utilisations(result)
    assert first_order.ratio == pytest.approx(0.11 * 1.01**0.5)
    assert second_order == result.members[0].governs and second_order.ratio > 1.05 * first_order.ratio
    values = format_key_values(result)
    assert values["Second order"] == f"greatest {second_order.ratio:.1%}, in member {member_id} (snow)"
    assert values["Global buckling"] == f"critical load factor {result.critical_load_factor:.3g}"


@pytest.mark.parametrize(("display_units", "scale", "unit"), [(None, 1, "kg"), ("US", 1 / 0.45359237, "lb")])
def test_verdict_existing_design_separates_change_cost(display_units, scale, unit, tmp_path):
    truss = replace(samples.create_steel_bracket_result().truss, display_units=display_units)
    model = pyomo_truss.build_model(truss)
    pyomo_truss.start_from(model, sections={"tie": "tube", "strut": "rod"}, change_cost=100)
    result = solving.solve_to_result(model)
    assert result.change_cost == 100
    values = format_key_values(result)
    assert [values[label] for label in ("Weight", "Change cost", "Objective")] == [
        f"{kilograms * scale:.7g} {unit}" for kilograms in (72, 100, 172)
    ]
    assert f"weight {values['Weight']}" in format_caption(result)
    assert ("change cost", 100) in read_workbook(result, tmp_path)["Summary"]


def test_outputs_plane_steel_design_list_restraints(tmp_path):
    held = analyse_strut(build_strut(is_restrained=True))
    assert "B: 500 N" in get_lines(held)
    assert "1 other node must be held out of the plane" in format_summary(held)
    assert "at each: B: 500 N" in read_report_text(held, tmp_path)
    book = read_workbook(held, tmp_path)
    assert book["Restraints"][2] == ("B", 2000, 0, "required", pytest.approx(500))
    assert dict(book["Summary"])["hold out of the plane"].startswith("node 'B'")
    row = read_csv(held, tmp_path)[0]
    assert [row[f"{end} lateral restraint"] for end in ("start", "end")] == ["support", "required"]
    assert row["end restraint force [N]"] == "500"


def test_outputs_unrestrained_flat_chord_state_nodes_and_orientation(tmp_path):
    result = analyse_strut(build_strut(RECTANGULAR))
    phrase = "flat: long side normal to the plane of the truss"
    for text in (" ".join(get_lines(result)), read_report_text(result, tmp_path)):
        assert "The supports must be held out of the plane. Taken as unrestrained: B" in text
        assert "AB A - B rectangular flat 2000" in text and phrase in text
    assert [row["orientation"] for row in read_csv(result, tmp_path)] == [phrase, phrase, ""]
    book = read_workbook(result, tmp_path)
    assert book["Members"][1][-1] == phrase
    assert book["Restraints"][2] == ("B", 2000, 0, "unrestrained", None)


def test_format_summary_long_roof_wraps_every_restraint():
    result = analyse_roof(120, bays=40)
    (paragraph,) = (text for text in format_summary(result).split("\n\n") if "must be held" in text)
    assert max(map(len, paragraph.splitlines())) <= 110
    assert re.findall(r"([TB]\d+): ", paragraph) == list(result.required_restraints)
    assert paragraph.split("unrestrained:")[1].split() == [f"B{n}" for n in range(1, 40, 2)]


def test_format_summary_space_truss_has_no_restraints():
    mast = pyomo_truss.mast(3, bays=1)
    result = analyse(mast, sections=dict.fromkeys(mast.member_index, mast.sections[-1].id))
    assert "out of the plane" not in format_summary(result)


def test_outputs_combinations_give_unfactored_reactions(tmp_path):
    sample = samples.create_steel_bracket_result()
    result = analyse(sample.truss, sections=sample.sections)
    assert read_workbook(result, tmp_path)["Unfactored reactions"][1:] == [
        pytest.approx(("tip", 1, -4e4 / 3, 1e4)),
        pytest.approx(("tip", 2, 4e4 / 3, 0)),
    ]
    assert "tip 1 -13333 10000 tip 2 13333 0" in read_report_text(result, tmp_path)


def test_outputs_roof_have_no_rounding_noise(tmp_path):
    result = analyse_roof(12, bays=4)
    assert NOISE.search(repr([result.load_cases, result.unfactored_reactions]))
    texts = [format_summary(result), read_report_text(result, tmp_path)]
    texts += [repr(read_csv(result, tmp_path)), repr(read_workbook(result, tmp_path))]
    assert [NOISE.search(text) for text in texts] == [None] * 4


def test_workbook_heated_panel_with_computed_coordinates_has_no_noise(tmp_path):
    """The case is self-equilibrated, so every reaction is noise."""
    nodes = [Node(k, (cos(k * pi / 2), sin(k * pi / 2)), {0: "xy", 2: "y"}.get(k, "")) for k in range(4)]
    members = [
        Member(f"m{a}{b}", (a, b), thermal_expansion=1e-4, **LIMITS) for b in range(4) for a in range(b)
    ]
    cases = [LoadCase("hot", [TemperatureLoad(["m01"], 30)])]
    truss = Truss(nodes, members, cases, combinations=[Combination("ULS", {"hot": 1.5})])
    book = read_workbook(analyse(truss, dict.fromkeys(truss.member_index, 1)), tmp_path)
    assert book["Unfactored reactions"][1:] == [("hot", 0, 0, 0), ("hot", 2, 0, 0)]
    assert NOISE.search(repr(book)) is None


def test_without_noise_small_case_keeps_its_forces():
    truss = samples.create_two_bar_truss()
    cases = [*truss.load_cases, LoadCase("small", [Load(3, (0, -1e-9))])]
    result = without_noise(analyse(replace(truss, load_cases=cases), {"tie": 2, "strut": 2}))
    assert result.load_cases[1].members[1].force == pytest.approx(-1e-9, abs=0)


def test_without_noise_thin_member_keeps_its_force():
    truss = replace(samples.create_two_bar_truss(), load_cases=[LoadCase("push", [Load(3, (-10, -1e-8))])])
    tie, _ = without_noise(analyse(truss, {"tie": 2e-9, "strut": 2})).load_cases[0].members
    assert tie.force == pytest.approx(2**0.5 * 1e-8, rel=1e-4, abs=0)


def test_without_noise_stiff_spring_keeps_its_reaction():
    nodes = [Node("a", (0, 0), "y", spring=(1e12, None)), Node("b", (1, 0), "y")]
    truss = Truss(nodes, [Member("ab", ("a", "b"), **LIMITS)], [LoadCase("pull", [Load("b", (5, 0))])])
    (spring,) = compute_support_reactions(without_noise(analyse(truss, {"ab": 1})))
    assert spring.forces == pytest.approx([-5])
