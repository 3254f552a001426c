import json
from dataclasses import fields, replace

import jsonschema
import pytest

from pyomo_truss import Combination, LoadCase, Member, Node, ProblemError, Section, load, save
from pyomo_truss.io import schema, text
from tests.io.builders import ENCODINGS, read_five_bar, write_json
from tests.problem.builders import MODELS, build_bracket, with_member, with_node


@pytest.mark.parametrize(
    "path", sorted(set(MODELS.glob("*.json")) - {MODELS / "expected.json"}), ids=lambda path: path.stem
)
def test_save_shipped_model_round_trips_and_matches_schema(path, tmp_path):
    save(load(path), tmp_path / "copy.json")
    assert load(tmp_path / "copy.json") == load(path)
    validator = jsonschema.Draft202012Validator(schema.generate_problem_schema())
    assert validator.is_valid(json.loads(path.read_text(encoding="utf-8")))


def test_save_non_default_fields_round_trip(tmp_path):
    truss = build_bracket(
        gravity=(0, -9.81), min_area=0.1, rules={"require_stable": True, "name": 'Brücke "橋"'}
    )
    truss = with_member(
        truss, "ac", min_area=0, max_area=None, areas=[1 / 3, 2], group=0, buckling_factor=0.7
    )
    truss = with_node(truss, "c", min_degree=2, max_degree=2, max_displacement=(None, 1e-7))
    truss = replace(truss, load_cases=[*truss.load_cases, LoadCase("empty")])
    save(truss, tmp_path / "copy.json")
    assert load(tmp_path / "copy.json") == truss


def test_schema_each_entity_has_property_per_field():
    entries = schema.generate_problem_schema()["$defs"]
    for entity_type in (Node, Member, Section, Combination, LoadCase):
        assert set(entries[entity_type.__name__]["properties"]) == {
            field.name for field in fields(entity_type)
        }


@pytest.mark.parametrize(
    ("defaults", "member_keys", "expected"),
    [
        ({"max_area": 9, "density": 7}, {"density": 2}, {"density": 2}),
        ({"max_area": 9, "density": 7}, {"density": None}, {"density": 1}),
        ({"max_area": 9, "buckling_factor": 1}, {"buckling_factor": None}, {"buckling_factor": None}),
        ({"min_area": 1, "max_area": 9}, {"areas": [3, 2]}, {"area_range": (2, 3), "max_area": None}),
        ({"areas": [2, 3]}, {"max_area": 9}, {"area_range": (0, 9), "areas": None}),
        ({"min_area": 1, "max_area": 9}, {"areas": None}, {"area_range": (1, 9)}),
        ({"areas": [2, 3]}, {"max_area": None}, {"areas": (2, 3)}),
    ],
)
def test_load_member_defaults_are_merged_with_own_keys(defaults, member_keys, expected, tmp_path):
    content = read_five_bar() | {"member_defaults": {"max_tension": 5, "max_compression": 5} | defaults}
    content["members"][0] |= member_keys
    member = load(write_json(tmp_path, content)).members[0]
    assert {key: getattr(member, key) for key in expected} == expected


def test_load_null_name_uses_file_stem(tmp_path):
    assert load(write_json(tmp_path, read_five_bar() | {"name": None})).name == "problem"


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_load_other_encoding_and_key_spelling_gives_same_truss(encoding, tmp_path, caplog):
    content = json.dumps(read_five_bar() | {"name": "Brücke €"}, indent=1, ensure_ascii=False)
    content = content.replace("max_area", "Max Area").replace('"id"', '"ID"').replace("xy", "YX")
    (tmp_path / "p.json").write_bytes(ENCODINGS[encoding](content))
    assert load(tmp_path / "p.json") == replace(load(MODELS / "five-bar.json"), name="Brücke €")
    assert ("read as Windows-1252" in caplog.text) == (encoding == "Windows-1252")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format": 1', '"format": 2, "new": 1', "format is 2"),
        ('"format": 1,', '"format": 1', "line 1, column 14: not valid JSON"),
        ('"format": 1', '"format": ' + "1" * 5000, "too many digits"),
        ('"format": 1', '"format": ' + "[" * 30 + "]" * 30, "nested deeper"),
        ('"format": 1', '"format": ' + "[" * 100_000, "nested deeper"),
        ('"ends": [1, 3]', '"ends": [1, 3], "Ends": [1, 4]', "duplicate key 'Ends' in the object with id 1"),
        ('"ends": [1, 3]', '"ends": ["1", 3]', "node '1', which does not exist; did you mean 1"),
        ('"id": 5, ', "", "entry 5 of members: id is missing"),
        ('"max_area": 20', '"max_area": NaN', "member_defaults: max_area must be finite"),
        ('"max_area": 20', '"max_area": 1e999', "max_area must be finite"),
        ('"max_area": 20', '"max_area": true', "max_area must be a number, not True"),
        ('"max_area": 20', '"max_area": "20"', "max_area must be a number, not '20'"),
        ('"max_tension": 5, ', "", "member 1: max_tension is missing"),
        (
            '"force"',
            '"forces"',
            "load case 1: entry 1 of loads has an unknown key 'forces'; did you mean 'force'",
        ),
        ('{"allow_crossing": true}', "true", "rules must be an object"),
        ("five-bar truss", r"\ud800", "name must be valid Unicode"),
    ],
    ids=lambda value: value[:30],
)
def test_load_invalid_json_names_file_location_and_cause(old, new, message, tmp_path):
    (tmp_path / "bad.json").write_text(json.dumps(read_five_bar()).replace(old, new))
    with pytest.raises(ProblemError, match=rf"bad\.json: .*{message}"):
        load(tmp_path / "bad.json")


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("p.json", b"", "empty"),
        ("p.json", b"[]", "must be an object"),
        ("p.json", bytes(range(256)), "not text"),
        ("p.xlsx", b"PK\x03\x04", "not a valid .xlsx workbook"),
        ("p.ods", b"PK\x03\x04", "save it as .xlsx or as CSV"),
        ("p.csv", b"id,x,y", "a directory with nodes.csv"),
        ("p.dxf", b"", "name it in a JSON problem"),
    ],
)
def test_load_non_problem_file_raises_problem_error(name, data, message, tmp_path):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(ProblemError, match=message):
        load(tmp_path / name)


def test_load_oversize_input_raises_problem_error(tmp_path, monkeypatch):
    with pytest.raises(ProblemError, match="more members than the limit of 100,000"):
        load(write_json(tmp_path, read_five_bar() | {"members": [0] * 100_001}))
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 100)
    with pytest.raises(ProblemError, match="larger than the limit"):
        load(MODELS / "five-bar.json")
