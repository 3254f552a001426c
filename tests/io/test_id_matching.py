"""Ids that differ only in spelling."""

import pytest

from pyomo_truss import ProblemError, load
from pyomo_truss.problem.checks.registry import collect_findings
from tests.io.builders import read_five_bar, write_bracket, write_json

SIMILAR_IDS = [
    ("Snow", "SNOW"),
    ("snow left", "snow  left"),
    ("LC 1", "LC1"),
    ("snow left", "snow\xa0left"),
    ("Schnée", "Schne\u0301e"),
    ("ＬＣ１", "LC1"),
    ("snow", "snow."),
    ("snow", "sn\u200bow:"),
    ("Straße", "STRASSE"),
]


@pytest.mark.parametrize(("first", "second"), SIMILAR_IDS)
def test_load_similar_ids_in_tables_are_merged(first, second, tmp_path):
    truss = load(
        write_bracket(
            tmp_path,
            nodes=f"id,x,y,fixed\n1,0,3,xy\n2,0,0,xy\n{first},4,3,",
            members=f"start,end,group\n1,{first},{first}\n2,{second},{second}",
            loads=f"case,node,fy\n{first},{first},-15\n{second},{second},-15",
        )
    )
    assert [(member.ends[1], member.group) for member in truss.members] == [(first, first)] * 2
    assert ([case.id for case in truss.load_cases], truss.loads[2, 1, 0]) == ([first], -30)
    assert [f"{first!r} and {second!r}" in note for note in truss.notes] == [True] * 3


@pytest.mark.parametrize(("first", "second"), SIMILAR_IDS[:2] + SIMILAR_IDS[4:5])
def test_load_similar_ids_in_json_give_finding(first, second, tmp_path):
    content = read_five_bar()
    for key, entries in [("id", content["load_cases"]), ("group", content["members"])]:
        entries[0][key], entries[1][key] = first, second
    truss = load(write_json(tmp_path, content))
    assert [case.id for case in truss.load_cases] == [first, second]
    findings = [(f.code, f"{first!r} and {second!r}" in f.message) for f in collect_findings(truss)]
    assert findings == [("similar-names", True)] * 2


@pytest.mark.parametrize(
    ("first", "second", "has_finding"),
    [
        ("wind+", "wind-", False),
        ("1 12", "11 2", False),
        ("1.2", "12", False),
        ("wind x", "wind -x", False),
        ("wind x", "wind_x", True),
        ("snow_1", "snow 01", True),
    ],
)
def test_load_ids_with_different_signs_or_digits_stay_distinct(first, second, has_finding, tmp_path):
    truss = load(write_bracket(tmp_path, loads=f"case,node,fy\n{first},3,-1\n{second},3,-1"))
    assert len(truss.load_cases) == 2
    assert ("similar-names" in {finding.code for finding in collect_findings(truss)}) == has_finding


def test_load_both_spellings_defined_gives_two_nodes(tmp_path):
    tables = {"nodes": "id,x,y,fixed\nab,0,3,xy\nAB,0,0,xy\n3,4,3,"}
    truss = load(write_bracket(tmp_path, **tables, members="start,end\nab,3\nAB,3"))
    assert ([member.ends[0] for member in truss.members], truss.notes) == (["ab", "AB"], ())
    with pytest.raises(ProblemError, match="node 'Ab', which does not exist"):
        load(write_bracket(tmp_path, **tables, members="start,end\nAb,3\nAB,3"))
