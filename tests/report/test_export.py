import csv
import sys
from dataclasses import replace

import pytest

from pyomo_truss import ProblemError, SolverError, save_dxf, save_schedule
from tests.report import samples

MEMBER_LABELS = 'TEXT[layer=="MEMBER_LABELS"]'


def export_schedule(result, tmp_path):
    save_schedule(result, tmp_path / "members.csv")
    with open(tmp_path / "members.csv", encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def export_dxf(result, tmp_path):
    ezdxf = pytest.importorskip("ezdxf")
    save_dxf(result, tmp_path / "design.dxf")
    document = ezdxf.readfile(tmp_path / "design.dxf")
    assert not document.audit().has_errors
    return document.modelspace()


def test_save_schedule_csv_has_sizes_and_responses(tmp_path):
    _, strut = export_schedule(samples.create_bracket_result(), tmp_path)
    assert strut.pop("member") == "strut"
    assert {key: float(value) for key, value in strut.items()} == pytest.approx(
        {"start": 2, "end": 3, "length": 1, "area": 2, "weight": 2}
        | {"force (down)": -10, "stress (down)": -5, "utilisation (down)": 0.5}
    )


@pytest.mark.parametrize("id", ["=1+1", "+1+1", "-1+1", "@SUM(A1)", " =1+1", "\t1"])
def test_save_schedule_formula_like_id_is_prefixed(tmp_path, id):
    first, second = export_schedule(
        samples.create_bracket_result(members=(id, -4), nodes=(id, 2, 3)), tmp_path
    )
    assert first["member"] == first["start"] == f"'{id}"
    assert second["member"] == "-4"


def test_save_schedule_markup_names_are_verbatim(tmp_path):
    rows = export_schedule(samples.create_result_with_markup_names(), tmp_path)
    assert tuple(row["member"] for row in rows) == samples.MEMBER_IDS
    assert (rows[0]["start"], rows[1]["start"], rows[1]["end"]) == samples.NODE_IDS
    assert f"force ({samples.CASE_ID})" in rows[0]


def test_exports_without_design_have_no_members(tmp_path):
    assert export_schedule(samples.create_result_without_design(), tmp_path) == []
    assert len(export_dxf(samples.create_result_without_design(), tmp_path).query("LINE")) == 0


def test_save_dxf_space_truss_has_members_and_supports(tmp_path):
    space = export_dxf(samples.create_result(samples.load_model("tower-25"), {1: 2.5}), tmp_path)
    (line,) = space.query('LINE[layer=="MEMBERS"]')
    assert (line.dxf.start, line.dxf.end) == ((-37.5, 0, 200), (37.5, 0, 200))
    assert [text.dxf.text for text in space.query(MEMBER_LABELS)] == ["1: A=2.5"]
    assert len(space.query('CIRCLE[layer=="SUPPORTS"]')) == 4


@pytest.mark.parametrize("ids", [samples.MEMBER_IDS, ("узел 梁", "x^J")])
def test_save_dxf_markup_names_are_verbatim(tmp_path, ids):
    space = export_dxf(samples.create_bracket_result(members=ids), tmp_path)
    assert [text.plain_text() for text in space.query(MEMBER_LABELS)] == [f"{id}: A=2" for id in ids]


def test_save_dxf_control_codes_are_escaped(tmp_path):
    space = export_dxf(samples.create_bracket_result(members=("a\nb", "%%d")), tmp_path)
    assert [text.dxf.text for text in space.query(MEMBER_LABELS)] == ["a^Jb: A=2", "%%%%%%d: A=2"]


def test_save_dxf_without_ezdxf_raises_with_install_command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "ezdxf", None)
    with pytest.raises(SolverError, match="pip install"):
        save_dxf(samples.create_bracket_result(), tmp_path / "design.dxf")


def test_save_schedule_without_truss_raises(tmp_path):
    with pytest.raises(ProblemError, match="no truss"):
        save_schedule(replace(samples.create_bracket_result(), truss=None), tmp_path / "members.csv")
