"""Each member's utilisation can be recomputed from the report alone, or from the schedule alone."""

import csv
import re
from dataclasses import replace
from html import unescape
from math import dist, pi, sqrt
from pathlib import Path

import openpyxl
import pytest

from pyomo_truss import Section, analyse, load, save_report, save_schedule
from pyomo_truss.io.results import load_design
from pyomo_truss.report import page
from tests.report import samples

EXISTING = Path(__file__).parents[1] / "data/existing"
# In metres and newtons.
UNIT_FACTORS = {"": 1, "mm": 1e-3, "m": 1, "in": 0.0254, "ft": 0.3048, "N": 1, "kN": 1e3, "kip": 4448.2216}
UNIT_FACTORS |= {"mm²": 1e-6, "in²": 0.0254**2, "mm⁴": 1e-12, "in⁴": 0.0254**4, "kg/m³": 1, "lb/ft³": 16.018}
UNIT_FACTORS |= {"N/mm²": 1e6, "MPa": 1e6, "ksi": 6894757.3}


def analyse_pratt():
    return analyse(load(EXISTING / "pratt.json"), sections=load_design(EXISTING / "pratt.design.json")[1])


def analyse_thin_walled_roof(**changes):
    """Both axes govern somewhere, the walls are slender, and there are three kinds of curve."""
    roof = samples.load_model("roof-24m")
    names = ["CF RHS 200x100x3", "RHS 100x50x4", Section("angle", 900, 2e5)]
    curves, lengths = ["ec3-c", "aisc", "euler", "ec3-a", None], [(0.5, 2), 0.8, (1, 1), (0.5, 0.9)]
    members = [
        replace(m, sections="all", group=None, buckling=curves[n % 5], effective_length=lengths[n % 4])
        for n, m in enumerate(roof.members)
    ]
    changes["allow"] = ["cold-formed-curve", "no-column-curve"]
    roof = replace(roof, members=members, sections=names, mirror=(), allow_crossing=True, **changes)
    return analyse(roof, sections={m.id: roof.sections[n % 3].id for n, m in enumerate(members)})


def strip_tags(html):
    return unescape(re.sub("<.*?>", "", html))


def parse_table(html, id):
    """Yield the rows of a table, by title without its unit, with numbers in metres and newtons."""
    table = re.search(f'id="{id}".*?</table>', html, re.S)[0]
    titles = [
        re.fullmatch(r"(.*?)(?: \[(.*)\])?", strip_tags(th)).groups("")
        for th in re.findall("<th[ >].*?</th>", table)
    ]
    for row in re.findall("<tr[ >].*?</tr>", table)[1:]:
        cells = zip(titles, re.findall("<td(.*?)>(.*?)</td>", row), strict=True)
        yield {
            title: strip_tags(text) if text_class else float(text.removesuffix("%")) * UNIT_FACTORS[unit]
            for (title, unit), (text_class, text) in cells
            if text not in ("", "-")
        }


def compute_chi(curve, relative, formulas):
    if curve == "euler":
        return min(1, relative**-2)
    if curve == "aisc":
        return 0.658 ** (relative**2) if relative <= 1.5 else 0.877 / relative**2
    alpha = float(re.search(rf"Curve {curve}\s*χ.*?α = ([\d.]+) ", formulas)[1])
    phi = (1 + alpha * (relative - 0.2) + relative**2) / 2
    return min(1, 1 / (phi + sqrt(phi**2 - relative**2)))


@pytest.mark.parametrize(
    "create_result",
    [analyse_pratt, analyse_thin_walled_roof, lambda: analyse_thin_walled_roof(display_units="US")],
)
def test_save_report_basis_tables_reproduce_utilisations(create_result, tmp_path, monkeypatch):
    monkeypatch.setattr(page, "_draw_images", lambda *_: None)  # Drawing is slow.
    save_report(result := create_result(), tmp_path / "report.html")
    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    materials = {row["Material"]: row for row in parse_table(html, "material-table")}
    sections = {row["Section"]: row for row in parse_table(html, "section-table")}
    nodes = {row["Node"]: (row["x"], row["y"]) for row in parse_table(html, "node-table")}
    members = {row["Member"]: row for row in parse_table(html, "members")}
    checks, formulas = list(parse_table(html, "check-table")), strip_tags(html)
    assert "pin-jointed" in formulas and len(checks) == len(result.members)
    assert any("Aeff" in row for row in checks) == (create_result is not analyse_pratt)

    for row in checks:
        material, section = materials[row["Material"]], sections[row["Section"]]
        length = dist(*(nodes[end] for end in members[row["Member"]]["Ends"].split(" - ")))
        area, chi = row.get("Aeff", section["A"]), 1
        if curve := material.get("Column curve"):
            radii = [sqrt(section[axis] / section["A"]) for axis in ("I minor", "I major") if axis in section]
            assert any(row["r"] == pytest.approx(radius, rel=1e-3) for radius in radii)
            slenderness = row["K"] * length / row["r"]
            relative = slenderness / pi * sqrt(material["fy"] / material["E"])
            relative *= sqrt(area / section["A"]) if curve != "aisc" else 1
            chi = compute_chi(curve, relative, formulas)
            assert (row["K·L/r"], row["λ̄"], row["χ"]) == pytest.approx((slenderness, relative, chi), rel=1e-3)
        tension, compression = (
            material["φ"] * r for r in (material["ft"] * section["A"], chi * material["fy"] * area)
        )
        assert (row["L"], row["Nt,Rd"], row["Nc,Rd"]) == pytest.approx(
            (length, tension, compression), rel=1e-3
        )
        utilisation = max(row["NEd"] / tension, -row["NEd"] / compression)
        assert 100 * utilisation == pytest.approx(row["Utilisation"], rel=1e-3, abs=0.06)
        assert row["Utilisation"] == members[row["Member"]]["Utilisation"]
        assert utilisation < 1.001 or row["Verdict"] == "FAILS"


def test_save_schedule_csv_and_workbook_include_basis(tmp_path):
    result = analyse_pratt()
    save_schedule(result, tmp_path / "members.csv")
    with open(tmp_path / "members.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        factors = [float(row[title]) for title in ("φ", "χ", "f_y [ksi]", "area [in²]")]
        assert float(row["N_c,Rd [kip]"]) == pytest.approx(factors[0] * factors[1] * factors[2] * factors[3])
    assert sum(row["Verdict"] == "FAILS" for row in rows) == 10

    save_schedule(result, tmp_path / "schedule.xlsx")
    book = openpyxl.load_workbook(tmp_path / "schedule.xlsx")
    assert ("1.2D+1.6S", "1.2 × D + 1.2 × RTU + 1.6 × S", "strength") in book["Combinations"].values
    assert list(book["Properties"].values)[1][:7] == pytest.approx(("M1", 29000, 490, 50, 50, 0.9, "aisc"))
    assert ("D", "gravity [ft/s²]", "on the members' mass", 0, pytest.approx(-32.2)) in list(
        book["Loads"].values
    )
    assert any("in its plane only" in statement for _, statement in book["Basis"].values)
