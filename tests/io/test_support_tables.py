"""Springs, inclined rollers, imposed deformations and tension-only members, in JSON and in tables."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from pyomo_truss import InitialStrain, Load, LoadCase, ProblemError, Settlement, TemperatureLoad, load, save
from pyomo_truss.cli import main
from tests.io.builders import (
    BRACKET,
    CSV_DIALECTS,
    UNRESTRAINED_NODES,
    create_drawing,
    create_workbook,
    read_five_bar,
    save_workbook,
    write_bracket,
    write_drawing,
    write_json,
)
from tests.io.test_fuzz import ROUNDS, mutate_bytes, mutate_json, run_fuzzer
from tests.problem.builders import build_truss, with_node

PROBLEMS = sorted(set((Path(__file__).parents[1] / "data" / "supports").glob("*.json")))
PROBLEMS = [path for path in PROBLEMS if path.name != "expected.json"]
HOIST = Load(3, (0, -30))
THERMAL = {
    "member_defaults": "max_stress,max_area,E,alpha [1/K]\n10,9,2000,1.2e-5",
    "units": "length,force\nm,kN",
}
ALL_TABLES = THERMAL | {
    "nodes": UNRESTRAINED_NODES,
    "supports": "node,fixed,normal x,normal y\n1,xy,,\n2,roller,-0.5,1.5",
    "springs": "node,kx [kN/mm],ky [kN/mm]\n3,0,2.5",
    "settlements": "case,node,dx [mm],dy [mm]\nsettle,1,0,-7.5",
    "temperatures": "case,member,dT [K]\nheat,1 2,20.5",
    "initial_strains": "case,member,strain [%]\nheat,2,-0.1",
}


def load_bracket(tmp_path, **tables):
    return load(write_bracket(tmp_path, **THERMAL | tables))


def get_loads(truss):
    return {case.id: list(case.loads) for case in truss.load_cases}


@pytest.mark.parametrize("suffix", [".json", ".xlsx"])
@pytest.mark.parametrize("path", PROBLEMS, ids=lambda path: path.stem)
def test_save_support_problem_loads_equal(path, suffix, tmp_path):
    save(truss := load(path), tmp_path / f"saved{suffix}")
    assert load(tmp_path / f"saved{suffix}") == truss


@pytest.mark.parametrize("suffix", [".json", ".xlsx"])
@pytest.mark.parametrize("height", [0, 2])
def test_save_space_truss_with_awkward_ids_loads_equal(height, suffix, tmp_path):
    points = {"a": (0, 0, 0), "b": (4, 0, 0), "c": (0, 3, 0), "d": (4, 3, height)}
    truss = build_truss(points, "ab ac ad bc bd cd", {"a": "xyz"}, thermal_expansion=0.0)
    truss = with_node(truss, "b", spring=(None, 0, 1.234), fixed_along=(1, 0, 0))
    truss = with_node(truss, "c", spring=(None, None, None), fixed_along=(0, 1, 1))
    ids = ["all", "1-3", 1, 3, "x; y", "none"]
    loads = [
        *(TemperatureLoad([member_id], 0) for member_id in ids),
        InitialStrain(ids, -1e-3),
        InitialStrain([1, 3], 1.234),
        TemperatureLoad("all", -5),
        Settlement("a", (0, 0, 0)),
        Settlement("c", (0, 1, 1)),
    ]
    members = [replace(member, id=member_id) for member, member_id in zip(truss.members, ids, strict=True)]
    truss = replace(truss, members=members, load_cases=[LoadCase("imposed", loads)])
    save(truss, tmp_path / f"saved{suffix}")
    assert load(tmp_path / f"saved{suffix}") == truss


@pytest.mark.parametrize("dialect", [*CSV_DIALECTS, "workbook", "one sheet"])
def test_load_every_table_in_any_dialect_gives_the_same_values(dialect, tmp_path):
    tables = BRACKET | ALL_TABLES
    path = write_bracket(tmp_path, **tables)
    if dialect in CSV_DIALECTS:
        for name, text in tables.items():
            (path / f"{name}.csv").write_bytes(CSV_DIALECTS[dialect](text + "\n"))
    else:
        stacked = {"Model": "\n\n".join(f"{name}\n{text}" for name, text in tables.items())}
        path = save_workbook(create_workbook(tables if dialect == "workbook" else stacked), tmp_path)
    truss = load(path)
    assert [(node.fixed, node.fixed_along, node.spring) for node in truss.nodes] == [
        ("xy", None, None),
        ("", (-0.5, 1.5), None),
        ("", None, (0, 2500)),
    ]
    assert list(get_loads(truss).values()) == [
        [HOIST],
        [Settlement(1, (0, -0.0075))],
        [TemperatureLoad((1, 2), 20.5), InitialStrain((2,), -0.001)],
    ]


@pytest.mark.parametrize(
    "tables",
    [
        {"nodes": "id,x,y,fixed,kx,ky\n1,0,3,xy,,\n2,0,0,xy,,\n3,4,3,,,2000"},
        {"nodes": "id,x,y,fixed,spring y [N/mm]\n1,0,3,xy,\n2,0,0,xy,\n3,4,3,,2000"},
        {"nodes": "id,x,y,z,fixed,ky,kz\n1,0,3,0,xy,,\n2,0,0,0,xy,,\n3,4,3,0,,2 kN/mm,5"},
        {"nodes": "id,x,z,fixed,kz\n1,0,3,xz,\n2,0,0,xz,\n3,4,3,,2000", "loads": "node,fz\n3,-30"},
        {"supports": "node,ky\n3,2000"},
        {
            "supports": "node,type,ky\n1,pinned,\n3,spring,2000",
            "nodes": "id,x,y,fixed\n1,0,3,\n2,0,0,xy\n3,4,3,",
        },
        {"supports": "node,ux,uy,Stiffness Y [MN/m]\n1,Rigid,Rigid,\n3,Free,Flexible,2"},
        {"Joint Springs": "Joint,U1,U2,U3,R1,R2,R3\n3,0,2000,0,0,0,50"},
        {"Springs": "Node,Direction,Stiffness\n3,Y,2000"},
        {"Springs": "Node,Ky,Krz\n,kN/mm,kNm/rad\n3,2,100"},
    ],
)
def test_load_spring_in_any_table_sets_spring(tables, tmp_path):
    truss = load_bracket(tmp_path, **tables)
    assert [list(values) for values in truss.springs] == [[2], [1], [2000]]
    assert [node.fixed for node in truss.nodes] == ["xy", "xy", ""]


@pytest.mark.parametrize(
    "tables",
    [
        {"loads": "node,fx,fy,dx,dy\n3,0,-30,0,0\n1,0,0,0,-0.03"},
        {"loads": "case,node,fy,uy [mm]\n1,3,-30,\n1,1,,-30"},
        {"loads": "node,fy,displacement_y\n3,-30,\n1,,-30 mm"},
        {"Settlements": "Node,Settlement Y (mm)\n1,-30"},
        {"Support Displacements": "Load case,Joint,U1,U2,U3,R3\n1,1,0,-0.03,0,0"},
        {"settlements": "node,direction,settlement [mm]\n1,-y,30"},
        {"supports": "node,fixed,settlement_y\n1,xy,-0.03\n2,xy,0"},
        {"nodes": "id,x,y,fixed,fy,settlement y\n1,0,3,xy,,-0.03\n2,0,0,xy,,\n3,4,3,,-30,", "loads": None},
        {
            "nodes": "id,x,z,fixed\n1,0,3,xz\n2,0,0,xz\n3,4,3,",
            "loads": "node,fz\n3,-30",
            "settlements": "node,dof,value\n1,3,-0.03",
        },
    ],
)
def test_load_settlement_in_any_table_joins_the_load_case(tables, tmp_path):
    assert get_loads(load_bracket(tmp_path, **tables)) == {1: [HOIST, Settlement(1, (0, -0.03))]}


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        ({"temperatures": "Element,ΔT (°C)\nALL,20"}, [20, 20]),
        ({"Temperature Loads": 'LC,Members,T\n1,"1,2",20\n1,2,5'}, [20, 25]),
        ({"temperatures": "Members,Temperature °F\n1-2,36"}, [20, 20]),
        ({"temperatures": "Members,Temperature\n,degF\n1 to 2,36"}, [20, 20]),
        ({"loads": "No.,case,member,temperature\n1,1,2,20 K"}, [0, 20]),
        ({"temperatures": "member,temp\n2,20", "loads": None}, [0, 20]),
        ({"members": "id,start,end,dT\n1,1,3,0\n2,2,3,20"}, [0, 20]),
    ],
)
def test_load_temperature_in_any_table_is_in_kelvin(tables, expected, tmp_path):
    assert load_bracket(tmp_path, **tables).temperatures.T.tolist() == [expected]


@pytest.mark.parametrize("has_units", [True, False])
@pytest.mark.parametrize(
    ("title", "cell"),
    [
        ("strain", "-0.001"),
        ("strain", "-0.1%"),
        ("Strain [%]", "-0.1"),
        ("strain %", "-0.1"),
        ("Initial strain (microstrain)", "-1000"),
        ("Prestrain [µε]", "-1000"),
        ("strain [-]", "-0.001"),
    ],
)
def test_load_strain_with_unit_is_a_ratio(title, cell, has_units, tmp_path):
    tables = {"loads": f"members,{title}\n2,{cell}"} | ({} if has_units else {"units": None})
    assert get_loads(load_bracket(tmp_path, **tables)) == {1: [InitialStrain((2,), -0.001)]}


@pytest.mark.parametrize("title", ["strain", "strain [%]"])
@pytest.mark.parametrize(("value", "number_format"), [(-0.001, "0.00%"), (-0.1, '0.00"%"')])
def test_load_strain_with_percent_format_is_the_displayed_value(title, value, number_format, tmp_path):
    workbook = create_workbook(BRACKET | {"loads": f"members,{title}\n2,{value}"})
    workbook["loads"]["B2"].number_format = number_format
    assert get_loads(load(save_workbook(workbook, tmp_path))) == {1: [InitialStrain((2,), -0.001)]}


@pytest.mark.parametrize(
    ("title", "cell"),
    [("α (10⁻⁶/K)", "12"), ("CTE", "1.2e-5 1/K"), ("Thermal expansion [1/°F]", "6.66667e-6")],
)
def test_load_expansion_of_material_is_per_kelvin(title, cell, tmp_path):
    members = "id,start,end,material\n1,1,3,steel\n2,2,3,steel"
    truss = load(write_bracket(tmp_path, members=members, materials=f"material,{title}\nsteel,{cell}"))
    assert truss.members[0].thermal_expansion == pytest.approx(12e-6)


def test_load_cable_with_cable_in_other_cells_is_tension_only(tmp_path):
    members = "id,start,end,type,section,material,note\n1,1,3,Cable,Cable 12,Cable,guy cable\n2,2,3,,,,"
    assert load(write_bracket(tmp_path, members=members)).is_tension_only.tolist() == [True, False]


def test_load_node_defaults_apply_unless_cancelled(tmp_path):
    nodes = "id,x,y,fixed,ky,fixed_along_x\n1,0,3,xy,null,null\n2,0,0,xy,null,null\n3,4,3,,,"
    truss = load_bracket(tmp_path, nodes=nodes, node_defaults="ky,fixed_along_x,fixed_along_y\n5,1,2")
    assert [(node.spring, node.fixed_along) for node in truss.nodes] == [
        ((None, None), None),
        ((None, None), None),
        ((None, 5), (1, 2)),
    ]


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        ({"springs": "node,ky\n3,5\n3,6"}, "springs.csv: line 3: node 3 already has a spring"),
        ({"springs": "node,ky\n9,5"}, "springs.csv: line 2: node 9 does not exist"),
        ({"springs": "node,ky\n3,-5"}, "node 3: spring must not be negative"),
        ({"springs": "node,rx,ry\n3,5,5"}, "springs.csv: no row has a stiffness"),
        ({"springs": "node,k\n3,5"}, "springs.csv: line 2: give a spring either as"),
        ({"springs": "node,kx [kNm/rad]\n3,5"}, "springs.csv: the column 'kx"),
        ({"springs": "node,kx [kN/mm],ky\n3,5,5"}, r"Some springs are in kN/mm.*\[missing-unit\]"),
        ({"supports": "node,ky\n3,5\n2,"}, "supports.csv: line 3: the support has no spring"),
        ({"supports": "node,ux,uy\n1,0,-0.03"}, "line 2: 0 could mean.*settlement_x"),
        ({"supports": "node,ux,uy\n3,fixed,spring"}, "line 2: the axis y has a spring, but no stiffness"),
        (
            {"supports": "node,dy\n1,-0.03"},
            "line 2.*'-0.03' is neither true nor false; title a stiffness",
        ),
        ({"settlements": "node,dy,rz\n1,-0.03,0.01"}, "line 2.*take no moment or rotation"),
        ({"settlements": "node,settlement\n1,0.03"}, "settlements.csv: line 2: give a settlement either as"),
        ({"settlements": "node,dx [mm],dy\n1,5,5"}, r"Some settlements are in mm.*\[missing-unit\]"),
        ({"settlements": "All in mm\nnode,dy\n1,-30"}, r"'mm' above the header.*\[unread-unit\]"),
        (
            {"settlements": "node,dy\n1,-0.03", "loads": "case,node,fy\na,3,1\nb,3,2"},
            "settlements.csv: line 2: the problem has 2 load cases",
        ),
        (
            {"settlements": "case,node,dy\na,1,-0.03", "loads": "node,fy\n3,1"},
            r"The forces have no column case.*\[ambiguous-id\]",
        ),
        ({"temperatures": "member,dT\n,20"}, "temperatures.csv: line 2: a row needs"),
        ({"temperatures": "member,dT\n1,"}, "temperatures.csv: line 2: a row needs"),
        ({"temperatures": "member,dT\n1-3,20"}, "has a load on member 3, which does not exist"),
        ({"temperatures": "node,dT\n1,20"}, "temperatures.csv: unknown column 'node'"),
        ({"temperatures": "member,dT [°F]\n1,36", "member_defaults": "fy,amax,alpha\n9,9,6e-6"}, "ambiguous"),
        (
            {"initial_strains": "Strains in %\nmember,strain\n1,0.01"},
            r"'%' above the header.*\[unread-unit\]",
        ),
        ({"loads": "node,fy,temperature\n3,1,20"}, "loads.csv: line 2: a row needs"),
        ({"members": "id,start,end,strain\n1,1,3,0.001\n2,2,3,"}, "members.csv: unknown column 'strain'"),
        (
            {"members": "id,start,end,type,tension_only\n1,1,3,cable,no"},
            "line 2: the type 'cable' contradicts",
        ),
        ({"summer": "member,dT\n1,20"}, r"summer.csv looks like input.*\[unread-table\]"),
        ({"thermal 2": "bar,change\n1,20"}, r"thermal 2.csv looks like input.*\[unread-table\]"),
    ],
)
def test_load_ambiguous_table_raises_with_location(tables, expected, tmp_path):
    with pytest.raises(ProblemError, match=expected):
        load_bracket(tmp_path, **tables)


def test_load_unread_member_results_only_warn(tmp_path):
    truss = load_bracket(tmp_path, member_forces="member,force,strain\n1,40,0.001\n2,-50,-0.001")
    assert any("member_forces.csv was not read" in note for note in truss.notes)


def create_thermal_problem(*loads):
    content = read_five_bar()
    content["member_defaults"] = content.get("member_defaults", {}) | {"thermal_expansion": 1e-5}
    return content | {"load_cases": [{"id": "Heat", "loads": list(loads)}]}


def test_load_json_entry_with_two_kinds_is_both(tmp_path):
    content = create_thermal_problem(
        {"node": 1, "force": [1, 0], "displacement": [None, -0.5]},
        {"members": [1], "temperature": "20 K", "strain": "1 %"},
    )
    assert get_loads(load(write_json(tmp_path, content)))["Heat"] == [
        Load(1, (1, 0)),
        Settlement(1, (0, -0.5)),
        TemperatureLoad((1,), 20),
        InitialStrain((1,), 0.01),
    ]


def test_load_json_with_table_references_extends_its_load_cases(tmp_path):
    (tmp_path / "heat.csv").write_text("case,members,dT\nheat,all,20\nfrost,1,-5")
    (tmp_path / "bearings.csv").write_text("node,ky\n4,7")
    content = create_thermal_problem() | {"temperatures": "heat.csv", "springs": "bearings.csv"}
    truss = load(write_json(tmp_path, content))
    assert get_loads(truss) == {"Heat": [TemperatureLoad("all", 20)], "frost": [TemperatureLoad((1,), -5)]}
    assert truss.nodes[3].spring == (None, 7)


def test_load_drawing_takes_new_keys_from_defaults(tmp_path):
    content = create_thermal_problem({"members": [2], "temperature": 20})
    content["member_defaults"] |= {"tension_only": True, "max_tension": 1, "max_area": 1}
    document = create_drawing([((0, 1), (1, 1)), ((1, 1), (1, 0)), ((0, 0), (1, 0))])
    truss = load(write_drawing(tmp_path, document, content))
    assert truss.is_tension_only.all()
    assert truss.initial_strains[:, 0].tolist() == pytest.approx([0, 2e-4, 0])


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ({"node": 3, "displacement": [0, 1]}, "the settlement of node 3"),
        ({"node": 1, "force": [0, 1], "temperature": 20}, "entry 1 of loads needs node and force, or else"),
        ({"members": "all", "temperature": "36 degF"}, "temperature is ambiguous"),
        ({"members": "all", "temperature": 1e6}, "[implausible-deformation]"),
    ],
)
def test_solve_command_invalid_deformation_exits_with_status_2(entry, expected, tmp_path, capsys):
    assert main(["solve", str(write_json(tmp_path, create_thermal_problem(entry)))]) == 2
    assert expected in capsys.readouterr().err


@pytest.mark.parametrize("table", ["supports", "springs", "settlements", "temperatures", "member_defaults"])
def test_load_mutated_support_table_raises_only_problem_error(table, tmp_path):
    directory = write_bracket(tmp_path, **ALL_TABLES)
    run_fuzzer(directory / f"{table}.csv", lambda: load(directory), mutate_bytes, ROUNDS // 10)


def test_load_mutated_support_json_raises_only_problem_error(tmp_path):
    save(load_bracket(tmp_path, **ALL_TABLES), path := tmp_path / "problem.json")
    assert "fixed_along" in json.loads(path.read_text())["nodes"][1]
    run_fuzzer(path, lambda: load(path), mutate_json, ROUNDS // 3)
