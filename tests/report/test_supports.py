"""Every output shows slack members, springs, inclined rollers and imposed deformations."""

import csv
from dataclasses import replace

import ezdxf
import numpy as np
import pytest
from openpyxl import load_workbook

from pyomo_truss import analyse, draw, save_dxf, save_report, save_schedule
from pyomo_truss.report.design_basis import DesignBasis
from pyomo_truss.report.quantities import find_deflections
from pyomo_truss.report.statements import describe_omissions
from pyomo_truss.report.summary import format_summary
from pyomo_truss.report.supports import compute_support_reactions
from pyomo_truss.report.text_table import to_text_table
from tests.problem.builders import build_truss, with_member, with_node
from tests.supported_trusses import analyse_largest, create_guyed_mast, load_problem


@pytest.fixture(scope="module")
def mast():
    return analyse_largest(create_guyed_mast())


def to_rows(columns, result):
    table = to_text_table(columns, result.truss.display)
    return [dict(zip(table.header, row, strict=True)) for row in table.rows]


def get_texts(figure):
    texts = [*figure.texts, *(text for axes in figure.axes for text in axes.texts)]
    texts += [text for legend in figure.legends for text in legend.get_texts()]
    return [text.get_text() for text in texts]


def test_summary_guyed_mast_lists_slack_members_and_support_reactions(mast):
    lines = [" ".join(line.split()) for line in format_summary(mast).splitlines()]
    assert "storm guy 1, guy 2" in lines
    assert "hot guy 0, guy 1, guy 2" in lines
    # In the storm, one guy takes 22.5 kN at a slope of 2 in 1, and the pole its vertical part.
    assert "foot spring along z 47.34 45 0" in lines
    assert "0 roller with normal (0.447, 0, 0.894) -17.642 -50.312 0" in lines
    assert "Member buckling not checked for members 'pole' and 'tie'" in lines


def test_compute_support_reactions_spring_on_roller_splits_node_reaction():
    truss = build_truss({"a": (0, 0), "b": (2, 0)}, "ab", {"a": "xy"}, {"b": (0, -8)}, youngs_modulus=1)
    result = analyse(with_node(truss, "b", fixed_along=(-1, -1), spring=(None, 1.5)), {"ab": 1})
    # The node slides by (-u, u), and 0.5·u + 1.5·u = -8.
    roller, spring = compute_support_reactions(result)
    assert spring.forces == pytest.approx([6])
    assert roller.forces[0] * roller.restraint.direction == pytest.approx([2, 2])


def test_design_basis_lists_deformations_and_supports_in_display_units(mast):
    basis = DesignBasis(mast)
    rows = to_rows(basis.tabulate_imposed_deformations(), mast)
    assert [(row["Load case"], row["Where"]) for row in rows] == [
        ("pretension", "on guy 0, guy 1, guy 2"),
        ("sun", "on guy 0, guy 1, guy 2"),
        ("sun", "on pole"),
        ("settlement", "at 1"),
    ]
    assert rows[0]["Initial strain"] == "-0.0004"
    assert rows[1]["Temperature"] == "60"
    assert rows[3]["Settlement z [mm]"] == "-2"
    nodes = {row["Node"]: row for row in to_rows(basis.tabulate_nodes(), mast)}
    assert nodes["foot"]["Spring z [kN/mm]"] == "50"
    assert nodes["0"]["Held along"] == "y, (0.447, 0, 0.894)"
    assert describe_omissions(mast)[-1] == "Fatigue, fire and earthquakes."


def test_design_basis_tension_only_member_omits_inherited_compression_limits():
    truss = build_truss({"a": (0, 0), "b": (2, 0)}, "ab", {"a": "xy", "b": "y"}, {"b": (3, 0)})
    result = analyse(
        with_member(truss, "ab", tension_only=True, buckling_factor=1, youngs_modulus=900), {"ab": 1}
    )
    (material,) = to_rows(DesignBasis(result).tabulate_materials(), result)
    assert material == {"Material": "M1", "E": "900", "f_t": "10", "φ": "1", "Tension only": "yes"}
    (check,) = to_rows(DesignBasis(result).tabulate_resistances(), result)
    assert (check["N_t,Rd"], check["N_c,Rd"], "χ" in check) == ("10", "0", False)


def test_find_deflections_includes_settled_and_dependent_axes():
    truss = with_node(load_problem("ssll12"), "B", max_displacement=(None, 0.06))
    settled, roller = find_deflections(analyse_largest(with_node(truss, "C", max_displacement=(None, 1))))
    assert (settled.node, settled.ratio) == ("B", 0.5)
    assert (roller.node, roller.axis) == ("C", "y")


def test_schedule_csv_lists_slack_cases(mast, tmp_path):
    save_schedule(mast, tmp_path / "members.csv")
    rows = csv.DictReader((tmp_path / "members.csv").read_text("utf-8-sig").splitlines())
    assert [row["slack in"] for row in rows] == ["", "", "hot", "storm, hot", "storm, hot"]


def test_report_and_workbook_have_tables_of_supports(mast, tmp_path):
    save_report(mast, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    for heading in ("Imposed deformations", "Slack members", "Springs and inclined rollers"):
        assert f"<h3>{heading}</h3>" in page
    save_schedule(mast, tmp_path / "schedule.xlsx")
    workbook = load_workbook(tmp_path / "schedule.xlsx")
    assert workbook["Imposed deformations"].max_row == 5
    assert [cell.value for cell in workbook["Springs and rollers"][2]] == pytest.approx(
        ["foot", "spring along z", 47.34, 45, 0], abs=1e-2
    )


def test_draw_case_shows_slack_members_reactions_and_imposed_deformations(mast):
    storm = get_texts(draw(mast, load_cases=["storm"], forces=True))
    assert storm.count("slack") == 2
    assert {"45 kN", "50.31 kN", "Slack", "Reaction", "Initial strain"} <= set(storm)
    assert "No force" not in storm
    assert {"2 mm", "Settlement"} <= set(get_texts(draw(mast, load_cases=["calm"])))
    hot = get_texts(draw(mast.truss, load_cases=["hot"]))
    assert {"Heated", "Cooled"} <= set(hot)
    assert "ΔT -5 to +60°" in " ".join(hot).replace("\n", " ")


def test_draw_problem_without_any_force_shows_settlements():
    truss = load_problem("ssll12")
    result = analyse_largest(replace(truss, load_cases=truss.load_cases[2:], combinations=()))
    assert {"0.02", "0.03", "0.015", "37500"} <= set(get_texts(draw(result, deformed=True)))


def test_dxf_has_symbols_slack_cases_and_reactions(mast, tmp_path):
    save_dxf(mast, tmp_path / "mast.dxf")
    model_space = ezdxf.readfile(tmp_path / "mast.dxf").modelspace()

    def get_layer_texts(layer):
        return [text.dxf.text for text in model_space.query(f"TEXT[layer=='{layer}']")]

    assert get_layer_texts("SLACK_MEMBERS") == ["slack in hot", *["slack in storm, hot"] * 2]
    assert get_layer_texts("REACTIONS")[:4] == ["spring along z [kN]", "calm: 47.34", "storm: 45", "hot: 0"]
    assert "roller held along y and (0.447, 0, 0.894)" in get_layer_texts("SUPPORT_LABELS")
    _, roller = model_space.query("INSERT[name=='ROLLER']").filter(
        lambda block: block.ucs().origin.isclose((6, 0, 0))
    )
    triangle = np.array(list(next(roller.virtual_entities()).vertices_in_wcs()))
    height = triangle[0] - triangle[1:3].mean(axis=0)
    assert triangle[0] == pytest.approx([6, 0, 0])
    assert height / height[0] == pytest.approx([1, 0, 2])
    assert len(model_space.query("INSERT[name=='SPRING']")) == 2
