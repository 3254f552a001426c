import json
from dataclasses import replace
from math import inf

import numpy as np
import pytest

from pyomo_truss import ProblemError, load_result, save_result
from pyomo_truss.io.results import load_design
from pyomo_truss.limits.base import Governing
from pyomo_truss.problem.truss import Units
from pyomo_truss.result import CaseResponse, MemberArea, MemberResponse, NodeResponse, Result, Stats
from tests.problem.builders import build_bracket

CASE = CaseResponse("wind", (MemberResponse(1, 2.0, 4.0, 0.5),), (NodeResponse("7", (0.1, 0.2), None),))
RESULT = Result(
    "optimal",
    "Proved.",
    *(33.5, 33.5, 33.5, 0.0, np.True_),
    members=(
        MemberArea(1, np.float64(1 / 3)),
        MemberArea("Träger", 2.0, "SHS 80x4", Governing("buckling", "wind", 0.5)),
    ),
    load_cases=(CASE,),
    warnings=("Look out.",),
    stats=Stats(tree_nodes=np.int64(3), seconds=0.5),
    truss=replace(build_bracket(), units=Units("mm", "N")),
)


def test_load_result_saved_result_is_equal(tmp_path):
    save_result(RESULT, tmp_path / "result.json")
    assert load_result(tmp_path / "result.json") == RESULT
    assert load_design(tmp_path / "result.json") == (RESULT.areas, {"Träger": "SHS 80x4"})


def test_load_result_alternatives_are_kept_whole(tmp_path):
    second = replace(RESULT, objective=40.0, members=RESULT.members[:1], required_restraints=("7",))
    result = replace(RESULT, alternatives=(RESULT, second))
    save_result(result, tmp_path / "result.json")
    loaded = load_result(tmp_path / "result.json")
    assert loaded == result != RESULT
    assert [alternative.objective for alternative in loaded.alternatives] == [33.5, 40.0]
    assert [alternative.alternatives for alternative in loaded.alternatives] == [(), ()]


def test_save_result_one_design_has_no_alternatives_key(tmp_path):
    save_result(RESULT, tmp_path / "result.json")
    assert "alternatives" not in (tmp_path / "result.json").read_text(encoding="utf-8")
    assert [result.areas for result in load_result(tmp_path / "result.json").alternatives] == [RESULT.areas]


def test_result_replace_updates_first_alternative():
    assert replace(RESULT, message="Changed.").alternatives[0].message == "Changed."
    assert replace(RESULT, objective=None).alternatives == ()


def test_save_result_non_finite_values_are_null(tmp_path):
    save_result(replace(RESULT, lower_bound=-inf, gap=np.nan, objective=None), tmp_path / "result.json")
    content = json.loads((tmp_path / "result.json").read_text(encoding="utf-8"))
    assert [content[key] for key in ("format", "lower_bound", "gap", "objective")] == [1, None, None, None]
    assert "truss" not in content


def test_load_design_extra_keys_are_ignored(tmp_path):
    (tmp_path / "design.json").write_text('{"Members": [{"id": 1, "Area": 2, "why": "stock"}], "gap": "?"}')
    assert load_design(tmp_path / "design.json") == ({1: 2.0}, {})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"members": [{"id": 1, "area": 2}, {"id": 1, "area": 3}]}', "member 1: duplicate id"),
        ('{"members": [{"id": 1}]}', "member 1: area is missing"),
        ('{"members": [{"id": 1, "area": NaN}]}', "member 1: area must be finite"),
        ('{"format": 2, "members": []}', "format is 2"),
    ],
)
def test_load_design_invalid_file_raises(text, message, tmp_path):
    (tmp_path / "design.json").write_text(text)
    with pytest.raises(ProblemError, match=message):
        load_design(tmp_path / "design.json")
