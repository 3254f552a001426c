"""Sections, combinations, line loads, rules and units, in every form of file."""

import json

import jsonschema
import pytest

from pyomo_truss import ProblemError, Section, build_model, load, save
from pyomo_truss.io.schema import generate_problem_schema
from tests.cli.running import run_command
from tests.io.builders import create_drawing, create_workbook, write_bracket, write_drawing, write_json
from tests.solving import solve_to_result

# By (length unit, force unit): the size of the length unit in mm, and of the force unit in N.
SYSTEMS = {("mm", "N"): (1, 1), ("m", "kN"): (1000, 1000), ("in", "kip"): (25.4, 4448.2216152605)}
TUBES = ["SHS 40x3.2", "SHS 60x3.2", "CHS 76.1x4"]


def create_steel_problem(length="mm", force="N"):
    """Return a king-post roof that uses every key, with bare numbers in the given units."""
    mm, newton = (1 / size for size in SYSTEMS[length, force])
    stress = newton / mm**2
    return {
        "name": "bracket",
        "units": {"length": length, "force": force},
        "member_defaults": {
            **{
                "max_tension": 355 * stress,
                "max_compression": 355 * stress,
                "youngs_modulus": 210e3 * stress,
            },
            **{"density": 7.85e-6 / mm**3, "sections": "all", "buckling": "ec3-a", "effective_length": 0.9},
            **{"resistance_factor": 0.95, "max_slenderness": 250, "cost": 1},
        },
        "node_defaults": {"cost": 2},
        "sections": [*TUBES, {"id": "heavy", "area": 1520 * mm**2, "inertia": 2.32e6 * mm**4}],
        "nodes": [
            {"id": "a", "at": [0, 0], "fixed": "xy"},
            {"id": "b", "at": [3000 * mm, 0], "max_displacement": [None, 20 * mm]},
            {"id": "c", "at": [6000 * mm, 0], "fixed": "y"},
            {"id": "top", "at": [3000 * mm, 1500 * mm]},
        ],
        "members": [
            {"id": number, "ends": ends.split()} | ({"sections": TUBES[:2]} if number == 5 else {})
            for number, ends in enumerate(["a b", "b c", "a top", "top c", "b top"], 1)
        ],
        "load_cases": [
            {"id": 1, "loads": [{"node": "b", "force": [0, -9000 * newton]}], "gravity": [0, -9.81 * newton]},
            {
                "id": "Snow-load",
                "loads": [{"along": ["a", "top", "c"], "per_length": [0, -12 * newton / mm]}],
            },
        ],
        "combinations": [
            {"id": "ULS", "factors": {"1": 1.35, "Snow-load": 1.5}, "checks": ["strength"]},
            {"id": "SLS", "factors": {"1": 1, "Snow-load": 1}, "checks": ["deflection"]},
        ],
        "rules": {"max_sections": 2, "min_angle": 20, "mirror": {"x": 3000 * mm}},
    }


TABLES = {
    "units": "length,force\nmm,N",
    "nodes": "id,x (m),y (m),fixed,max_displacement_y\na,0,0,xy,\nb,3,0,,20\nc,6,0,y,\ntop,3,1.5,,",
    "members": 'start,end,sections\na,b\nb,c\na,top\ntop,c\nb,top,"SHS 40x3.2, SHS 60x3.2"',
    "loads": "case,node,fy (kN),along,wy (kN/m),gy (m/s²)\n1,b,-9,,,-9.81\nSnow-load,,,a top c,-12,",
    "combinations": "id,1,Snow-load,checks\nULS,1.35,1.5,Strength\nSLS,1,1,deflection",
    "sections": "id,area (cm2),inertia (cm4)\n" + "\n".join(TUBES) + "\nheavy,15.2,232",
    "member_defaults": "max_stress,E,density,sections,buckling,effective_length,resistance_factor,"
    "max_slenderness,cost\n355 MPa,210 GPa,7850 kg/m3,ALL,EC3 a,0.9,0.95,250,1",
    "node_defaults": "cost (kg)\n2",
    "rules": "max_sections,min_angle (deg),mirror_x\n2,20,3 m",
}


@pytest.fixture
def truss(tmp_path):
    return load(write_json(tmp_path, create_steel_problem()))


@pytest.mark.parametrize("name", ["copy.json", "copy.xlsx"])
def test_save_steel_keys_round_trip(name, truss, tmp_path):
    save(truss, tmp_path / name)
    assert (load(tmp_path / name), load(tmp_path / name).notes) == (truss, ())


def test_save_named_tube_writes_name_and_matches_schema(truss, tmp_path):
    save(truss, tmp_path / "copy.json")
    content = json.loads((tmp_path / "copy.json").read_text())
    assert content["sections"][:3] == TUBES
    content["member_defaults"]["max_tension"] = "355 MPa"
    jsonschema.validate(content, generate_problem_schema())
    assert load(write_json(tmp_path, content)) == truss


def test_load_tables_with_column_units_equal_json(truss, tmp_path):
    create_workbook(TABLES).save(tmp_path / "bracket.xlsx")
    assert load(write_bracket(tmp_path, **TABLES)) == load(tmp_path / "bracket.xlsx") == truss


def test_load_json_with_table_paths_equals_inline_json(truss, tmp_path):
    table_paths = {"sections": "sections.csv", "combinations": "combinations.csv"}
    assert load(write_json(write_bracket(tmp_path, **TABLES), create_steel_problem() | table_paths)) == truss


def test_load_drawing_with_steel_keys_equals_json(truss, tmp_path):
    content = create_steel_problem()
    content["nodes"][3]["at"] = ["3 m", "1.5 m"]
    loaded = load(
        write_drawing(tmp_path, create_drawing(truss.coordinates[truss.ends]), content, tolerance="1 cm")
    )
    assert (loaded.nodes, loaded.members[:4], loaded.cases) == (truss.nodes, truss.members[:4], truss.cases)


def test_solve_three_unit_systems_give_same_design(tmp_path):
    designs = []
    for system in SYSTEMS:
        path = write_json(tmp_path, create_steel_problem(*system))
        save(load(path), tmp_path / "problem.xlsx")
        for source in (path, tmp_path / "problem.xlsx"):
            solution = solve_to_result(build_model(load(source)))
            name_of_area = {section.area: section.id for section in solution.truss.sections}
            designs.append(
                (
                    solution.status,
                    [(member.id, name_of_area[member.area]) for member in solution.members],
                    solution.objective,
                )
            )
    sections = list(enumerate([TUBES[0], TUBES[0], TUBES[2], TUBES[2], TUBES[0]], 1))
    assert designs == [("optimal", sections, pytest.approx(designs[0][2], rel=1e-9))] * 6


@pytest.mark.parametrize(
    ("member_keys", "expected"),
    [
        ({"sections": ["s"]}, (("s",), None, None)),
        ({"areas": [2]}, (None, (2,), None)),
        ({"max_area": 3}, (None, None, 3)),
    ],
)
@pytest.mark.parametrize("default", [{"sections": "all"}, {"areas": [5]}, {"min_area": 1, "max_area": 9}])
def test_load_member_sizing_keys_override_default_sizing_keys(default, member_keys, expected, tmp_path):
    content = create_steel_problem() | {"sections": [{"id": "s", "area": 1}], "rules": None}
    content["members"] = [{"id": 1, "ends": ["a", "c"]} | member_keys]
    content["member_defaults"] = {"max_tension": 1, "max_compression": 0} | default
    truss = load(write_json(tmp_path, content))
    (member,) = truss.members
    assert (member.sections, member.areas, member.max_area) == expected
    assert truss.sections == (Section("s", 1),)


@pytest.mark.parametrize(
    ("old", "new", "expected_texts"),
    [
        ('["SHS 40x3.2", "SHS 60x3.2"]', '["SHS 45x3"]', ["member 5", "SHS 45x3"]),
        ('"CHS 76.1x4"', '"IPE 200"', ["section 'IPE 200'", "area and inertia"]),
        ('"Snow-load": 1.5', '"Wind": 1.5', ["combination 'ULS'", "Wind"]),
        ('"Snow-load": 1.5', '"Snow-load": "much"', ["combination 'ULS'", "Snow-load must be a number"]),
        ('"length": "mm"', '"length": "mmm"', ["units: length", "mmm"]),
        ('"force": "N"', '"force": "kg"', ["units: force", "must be a force"]),
        ('"max_tension": 355.0', '"max_tension": "355 kN"', ["member_defaults: max_tension", "a stress"]),
        ("[3000.0, 1500.0]", '["3 mtr", 1]', ["node 'top': at", "unknown unit 'mtr'"]),
        ('"sections": "all"', '"max_area": 9', ["member 1", "buckling", "sections"]),
        ('"youngs_modulus": 210000.0, ', "", ["member 1", "buckling", "youngs_modulus"]),
        ('"ec3-a"', '"ec3-e"', ["buckling", "ec3-e"]),
        ('["strength"]', '["stress"]', ["combination 'ULS'", "stress"]),
        ('"per_length"', '"force"', ["load case 'Snow-load'", "along and per_length"]),
        ('"units": {"length": "mm", "force": "N"}, ', "", ["section 'SHS 40x3.2'", "units"]),
    ],
)
def test_solve_command_invalid_input_exits_2_with_location_and_cause(old, new, expected_texts, tmp_path):
    (tmp_path / "bad.json").write_text(json.dumps(create_steel_problem()).replace(old, new))
    outcome = run_command("solve", tmp_path / "bad.json")
    assert outcome.status == 2
    assert [text for text in ["bad.json", *expected_texts] if text not in outcome.errors] == []


@pytest.mark.parametrize(
    ("table", "old", "new", "message"),
    [
        ("members", "60x3.2", "65x3", "member 5.*SHS 65x3"),
        ("combinations", "Snow-load", "Wind", r"combinations\.csv: line 2: .*unknown load case 'Wind'"),
        ("combinations", "SLS", "ULS", "line 3: combination 'ULS': duplicate id"),
        ("loads", "kN/m", "kN", r"loads\.csv: the column 'wy \(kN\)' must be a force per length"),
        ("loads", "a top c", "a tip c", "node 'tip'"),
        ("sections", "15.2", "", "section 'heavy': area is missing"),
        ("sections", "cm4", "cm3", r"sections\.csv: .*second moment"),
        ("member_defaults", "210 GPa", "210 GPx", "line 2, column youngs_modulus: .*unknown unit 'GPx'"),
    ],
)
def test_load_invalid_table_raises_problem_error(table, old, new, message, tmp_path):
    with pytest.raises(ProblemError, match=message):
        load(write_bracket(tmp_path, **TABLES | {table: TABLES[table].replace(old, new)}))
