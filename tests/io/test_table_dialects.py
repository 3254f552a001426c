"""One bracket, with the titles and table layouts of other programs."""

import re

import pytest

from pyomo_truss import ProblemError, Units, load
from tests.io.builders import BRACKET, UNRESTRAINED_NODES, create_workbook, write_bracket, write_json

LIMITS = "max_tension,max_compression"


def create_support_tables(text):
    return {"nodes": UNRESTRAINED_NODES, "supports": text}


def create_member_table(titles, first, second=None):
    return {"members": f"id,start,end,{titles}\n1,1,3,{first}\n2,2,3,{second or first}"}


@pytest.mark.parametrize(
    ("tables", "warning"),
    [
        ({"members": "Bar,Node i,Node j\n1,1,3\n2,2,3"}, None),
        ({"members": "Element ID,Start Joint,End Joint\n1,1,3\n2,2,3"}, None),
        ({"members": "No.,Node A,Node B\n1,1,3\n2,2,3"}, None),
        ({"members": "node1_id,node2_id\n1,3\n2,3"}, None),
        ({"member_defaults": "Limits\nkey;value\nmax_stress;10\ndensity;\nMax area;9,0"}, None),
        ({"members": "i,j\n1,3\n2,3"}, None),
        ({"members": ",n1,n2\n1,1,3\n2,2,3"}, None),
        ({"members": None, "bar_elements": BRACKET["members"]}, None),
        ({"nodes": None, "loads": None, "A joints": BRACKET["nodes"], "A forces": BRACKET["loads"]}, None),
        ({"nodes": "Joint,x_coord,Y-Coordinate,Support\n1,0,3,Pinned\n2,0,0,pin\n3,4,3,free"}, None),
        ({"nodes": "# node,x,y,Fix X,Fix Y,Fix Z\n1,0,3,yes,yes,yes\n2,0,0,x,x,\n3,4,3,no,no,"}, None),
        ({"nodes": "x,y,free_x,free_y\n0,3,0,0\n0,0,0,0\n4,3,1,1"}, None),
        ({"nodes": "x,y,z,fixed\n0,3,0,xyz\n0,0,0,xyz\n4,3,0,"}, None),
        ({"nodes": "x,y,RX,RY,FX,FY\n0,3,1,1,0,0\n0,0,1,1,,\n4,3,0,0,0,-30", "loads": None}, None),
        ({"loads": "Joint,F_x,F_y,F_z,Mz\n3,0,-30,0,0"}, None),
        ({"loads": "node,direction,magnitude\n3,-Y,30"}, None),
        ({"loads": "id,Force Y\n3,-30"}, None),
        ({"loads": "id,node,fy\n7,3,-30"}, "act together"),
        ({"nodes": "x,y,z,fixed\n0,3,0,xy\n0,0,0,xy\n4,3,0,", "loads": "node,fy,fz\n3,-30,0"}, "as plane"),
        (create_support_tables("Node,X,Y\n1,1,1\n2,TRUE,TRUE"), None),
        (create_support_tables("node,ux,uy,rz\n1,1,1,0\n2,fixed,fixed,1\n3,free,free,1"), None),
        (create_support_tables("node,ux,uy\n1,1,1\n2,fixed,fixed"), None),
        ({"nodes": "x,y,Restrained X,Restrained Y\n0,3,✓,✓\n0,0,✓,✓\n4,3,,"}, None),
        ({"members": "Frame,Begin,End\n1,1,3\n2,2,3"}, None),
        ({"loads": "node,fy\n3,\N{EN DASH}30"}, None),
        (create_support_tables("node,tx,ty,rx,ry\n1,1,1,0,0\n2,1,1,0,0\n3,,,1,1"), None),
        (create_support_tables("Id,Node Id,Restraint Code\n8,1,FFFRRR\n9,2,FFFFFF"), None),
        (create_support_tables("node,direction\n1,x\n1,y\n2,x\n2,y"), None),
        (create_support_tables("node\n1\n2"), "gives no axes"),
        (create_member_table("Length", "4.0", "5.004"), None),
        (create_member_table("A,Poisson", "2,0.3"), "area is not used"),
        (create_member_table("group", "none", "-"), "no group"),
        ({"results": "a,b\n1,2"}, "results.csv was not read"),
        ({"forces": "member,force\n1,40"}, "forces.csv was not read"),
        ({"sections": "name,depth\nA,2"}, "sections.csv was not read"),
        (
            {"nodes": "x [M],y_m,fixed\n0,3,xy\n0,0,xy\n4,3,"}
            | create_member_table("L (mm)", "4000", "5000"),
            "no unit",
        ),
    ],
    ids=lambda value: str(value)[:50],
)
def test_load_table_dialect_gives_same_truss(tables, warning, tmp_path):
    bracket = load(write_bracket(tmp_path))
    truss = load(write_bracket(tmp_path, **tables))
    assert truss == bracket
    assert any(warning in note for note in truss.notes) if warning else truss.notes == ()


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            create_member_table("length", "4", "5.2"),
            "line 3: member 2 has a length of 5.2, but its nodes are 5 apart",
        ),
        (create_member_table("max_aera", "4"), "did you mean 'max_area'"),
        (create_member_table("required (kN)", "1"), "takes no unit"),
        (
            create_member_table("material", "2") | {"materials": "id,E\n1,5"},
            "material 2 is not in materials.csv",
        ),
        (create_support_tables("node,ux,uy\n1,0,0\n2,0,"), "0 could mean a fixed axis or a free one"),
        (create_support_tables("node,rx,ry\n1,0,0\n2,0,0"), "no axis is restrained"),
        (create_support_tables("node,rx (0=fixed),ry\n1,0,1"), "'0=fixed' has no meaning"),
        (create_support_tables("node,rx,ry\n9,1,1"), "line 2: node 9 does not exist"),
        (create_support_tables("node,type\n1,spring"), "line 2: fixed must name axes"),
        ({"supports": "node,rx,ry\n1,0,1"}, "node 1 is already fixed as 'xy'"),
        ({"nodes": "x,y,fixed,fix_x\n0,3,y,1"}, "disagree"),
        ({"nodes": "x,y,fixed,fy\n0,3,xy,\n0,0,xy,\n4,3,,-30"}, "forces beside the load cases"),
        ({"loads": "node,load\n3,30"}, "a value with a direction"),
        ({"rules": "alow_crossing,yes\nrequire_stable,no"}, "did you mean 'allow_crossing'"),
        ({"rules": "allow_crossing,require_stabel\nyes,yes"}, "did you mean 'require_stable'"),
        ({"loads": "node,fy,mz\n3,-30,5"}, "take no moment"),
        ({"loads": "node,fy,fz\n3,-30,5"}, "has 3 values, but nodes have 2"),
        ({"loads": "id,node,fy\nsnow,3,-30\nwind,3,10"}, "title it case"),
        ({"loads": "node,fx (kN),fy (N)\n3,1,-30"}, "mix the units kN, N, but give none for .*max_area"),
        ({"loads": "node,fy (N)\n,kN\n3,-30"}, "another unit below it"),
        ({"loads": "node,fy (furlong)\n3,-30"}, "must be a force.*'furlong'"),
        ({"loads": None, "forces": BRACKET["loads"], "nodal_loads": BRACKET["loads"]}, "both forces.csv and"),
    ],
    ids=lambda value: str(value)[:50],
)
def test_load_ambiguous_dialect_raises(tables, message, tmp_path):
    with pytest.raises(ProblemError, match=message):
        load(write_bracket(tmp_path, **tables))


def test_load_member_at_node_zero_numbers_nodes_from_zero(tmp_path):
    nodes = "x,y,fixed\n0,3,xy\n0,0,\n4,3,roller"
    truss = load(write_bracket(tmp_path, nodes=nodes, members="from,to\n0,2\n1,2", loads="node,fy\n2,-30"))
    assert [(node.id, node.fixed) for node in truss.nodes] == [(0, "xy"), (1, ""), (2, "y")]
    assert "numbered from 0" in truss.notes[0]
    assert "roller" in truss.notes[1]


@pytest.mark.parametrize("key", ["material_id", "Element"])
def test_load_materials_table_sets_member_keys(key, tmp_path):
    tables = create_member_table("material_id", "1", "2") if key == "material_id" else {}
    materials = f"{key},E,A,Yield Strength\n1,200,4,10\n2,70,5,20"
    truss = load(write_bracket(tmp_path, **tables, materials=materials, member_defaults=None))
    assert [(m.youngs_modulus, m.areas, m.max_compression) for m in truss.members] == [
        (200, (4,), 10),
        (70, (5,), 20),
    ]
    assert "the only area" in truss.notes[0]


def test_load_mixed_units_are_converted(tmp_path):
    tables = {
        "nodes": "id,x (m),y (Mm),fixed\n1,0,3000,xy\n2,0,0,xy\n3,4,300 cm,",
        "loads": "node,Fy [KN]\n3,-30",
        "member_defaults": "max_tension (Mpa),max_compression [N/mm²],areas (mm2)\n355,200,100 250",
    }
    truss = load(write_bracket(tmp_path, **tables))
    member = truss.members[0]
    assert (truss.units, truss.nodes[2].at, truss.nodes[0].at) == (Units("m", "kN"), (4, 3), (0, 3))
    assert (member.max_tension, member.max_compression, member.areas) == (355e3, 200e3, (1e-4, 2.5e-4))
    assert "converted to m and kN" in truss.notes[0]


def test_load_single_key_value_row_is_transposed(tmp_path):
    assert load(write_bracket(tmp_path, rules="allow_crossing,yes")).allow_crossing


def test_load_title_unit_is_converted_to_problem_units(tmp_path):
    truss = load(write_bracket(tmp_path, units="length,force\nin,kip", loads="node,fy (lbs)\n3,-3000"))
    assert (truss.load_cases[0].loads[0].force, truss.notes) == ((0, -3), ())


@pytest.mark.parametrize(
    ("delimiter", "density", "cell_text", "areas"),
    [
        (",", "1", "100,200,300", (100, 200, 300)),
        (",", "1", "10,20", (10, 20)),
        (",", "1", "1.5,2.5", (1.5, 2.5)),
        (",", "1", "[100, 200]", (100, 200)),
        (",", "0.5", "1,200 1,500", (1200, 1500)),
        (";", "1", "100,200,300", (100, 200, 300)),
        (";", "1", "0,125", (0.125,)),
        (";", "0,5", "2,5", (2.5,)),
        (",", "1", "100,200", None),
        (",", "0.5", "100,200", None),
        (",", "0.5", "100,200, 300", None),
        (",", "1", "1,000,000", None),
        (",", "1", "1 000 2 000", None),
        (";", "1", "10,20", None),
        (";", "0,5", "100,200", None),
        (";", "0,5", "1,5,2,5", None),
    ],
)
def test_load_comma_separated_areas_gives_list_or_raises(delimiter, density, cell_text, areas, tmp_path):
    rows = [[*LIMITS.split(","), "density", "areas"], ["1", "1", density, f'"{cell_text}"']]
    directory = write_bracket(tmp_path, member_defaults="\n".join(map(delimiter.join, rows)))
    if areas:
        assert load(directory).members[0].areas == areas
    else:
        with pytest.raises(ProblemError, match=r"line 2, column areas: .*put spaces between"):
            load(directory)


def test_load_list_in_max_area_raises(tmp_path):
    with pytest.raises(ProblemError, match="looks like a list"):
        load(write_bracket(tmp_path, **create_member_table("max_area,density", '"100,200,300",0.5')))


def test_load_json_with_table_references_reports_unreferenced_tables(tmp_path):
    bracket = load(write_bracket(tmp_path))
    directory = write_bracket(
        tmp_path, **create_support_tables("node,rx,ry\n1,1,1\n2,1,1"), member_defaults=None
    )
    create_workbook({"Bars": BRACKET["members"], "Forces": BRACKET["loads"], "Plan": "a"}).save(
        directory / "b.xlsx"
    )
    content = {"name": "bracket", "nodes": "nodes.csv", "members": "b.xlsx", "load_cases": "b.xlsx"}
    content["member_defaults"] = {"max_tension": 10, "max_compression": 10, "max_area": 9}
    notes = load(write_json(directory, content | {"allow": ["unread-table"]})).notes
    assert [re.split(" was not read| looks like input", note)[0] for note in notes] == [
        "The table b.xlsx, sheet 'Plan'",
        "The table supports.csv",
    ]
    assert load(write_json(directory, content | {"supports": "supports.csv"})) == bracket


def test_load_unused_table_as_path_raises(tmp_path):
    with pytest.raises(ProblemError, match=r"old_loads\.csv is not one of the tables"):
        load(write_bracket(tmp_path, old_loads=BRACKET["loads"]) / "old_loads.csv")
