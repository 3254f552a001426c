import pytest

from pyomo_truss import Load, LoadCase, ProblemError, load
from tests.io.builders import CSV_DIALECTS, TABLES, read_five_bar, write_json, write_tables
from tests.problem.builders import MODELS


@pytest.mark.parametrize("dialect", CSV_DIALECTS)
def test_load_csv_dialect_equals_json(dialect, tmp_path):
    assert load(write_tables(tmp_path, CSV_DIALECTS[dialect])) == load(MODELS / "five-bar.json")


def test_load_table_path_reads_whole_directory(tmp_path):
    directory = write_tables(tmp_path)
    assert load((directory / "nodes.csv").rename(directory / "Nodes.CSV")) == load(directory)


def test_load_json_with_table_references_applies_defaults(tmp_path):
    members = "Member,From,To,Max tension,Max compression\n1,1,3\n2,3,4,20,20\n3,2,4\n4,2,3\n5,1,4\n"
    directory = write_tables(tmp_path, members=members)
    content = read_five_bar() | {"nodes": "nodes.csv", "members": "members.csv", "load_cases": "loads.csv"}
    assert load(write_json(directory, content)) == load(MODELS / "five-bar.json")


def test_load_space_truss_tables_reads_optional_columns(tmp_path):
    truss = load(
        write_tables(
            tmp_path,
            nodes="id;x;y;z;fixed;max_displacement_y\n007;0;0;0;xyz;\nB;1;0;2,5;;0,02\n",
            members="id;start;end;max_tension;max_compression;areas;required;group\n"
            "1;007;B;1;1;0,5 1,25;Yes;1.10\n",
            loads="case;node;fx;gz\nwind;B;3;\nwind;;;-9,81\n",
        )
    )
    assert truss.nodes[1].max_displacement == (None, 0.02, None)
    member = truss.members[0]
    assert (member.ends, member.areas, member.required, member.group) == (
        ("007", "B"),
        (0.5, 1.25),
        True,
        "1.10",
    )
    assert truss.load_cases == (LoadCase("wind", (Load("B", (3, 0, 0)),), (0, 0, -9.81)),)


@pytest.mark.parametrize(
    ("row", "force"),
    [
        ("1,3,1.234,0", (1.234, 0)),
        ("1;3;1,234;0", (1.234, 0)),
        ("1;3;1.234;0,5", (1234, 0.5)),
        ("1,3,1.234,0.5", (1.234, 0.5)),
        ('1,3,"1,234","−1,000.5"', (1234, -1000.5)),
        ("1;3;1 234,5;1'000", (1234.5, 1000)),
    ],
)
def test_load_decimal_mark_is_inferred_from_whole_table(row, force, tmp_path):
    loads = row[1].join(["case", "node", "fx", "fy"]) + "\n" + row
    assert load(write_tables(tmp_path, loads=loads)).load_cases[0].loads[0].force == force


@pytest.mark.parametrize(
    ("delimiter", "rows", "parsed_value"),
    [
        (";", ["210.000;7.85e-06"], "210"),
        (";", ["210,000;0.5"], "210000"),
        ("\t", ["210.000\t0,5"], "210000"),
        (",", ['210.000,"0,5"'], "210000"),
        (";", ["210.000;0,5"], None),
        (",", ["210.000,0.5"], None),
        (";", ["210.000;0", "0.000;0"], None),
    ],
)
def test_load_unusual_decimal_mark_from_other_columns_raises(delimiter, rows, parsed_value, tmp_path):
    lines = [delimiter.join(["node", "fx", "fy"]), *(f"3{delimiter}{row}" for row in rows)]
    directory = write_tables(tmp_path, loads="\n".join(lines))
    if parsed_value:
        with pytest.raises(
            ProblemError, match=f"column fx of loads.csv would be read as {parsed_value}, since"
        ):
            load(directory)
    else:
        assert load(directory).notes == ()


@pytest.mark.parametrize(
    ("loads", "message"),
    [
        ("case;node;fx;fy\n1;3;1.000;0", "line 2, column fx: '1.000' is ambiguous"),
        ('case,node,fx,fy\n1,3,"1,000",0', "'1,000' is ambiguous"),
        ("case;node;fx;fy\n1;3;1,5;0\n\n1;4;2.5;0", "line 4, column fx: '2.5' has another decimal mark"),
        ("case,node,fx,fy\n1,3,1,5,7", "line 2: '7' is in a column that has no title"),
        ("case,node,fx,fy\n1,3,5 m,0", "'5 m' must be a force"),
        ("case,node,fx,fy\n1,3,nan,0", "'nan' is not a finite number"),
        ("case,node,fx [kNm],fy\n1,3,5,0", "must be a force.* 'kNm' is not"),
        ("case,nod,fx,fy\n1,3,5,0", "unknown column 'nod'; did you mean 'node'"),
        ("case,node,fx,Fx\n1,3,5,0", "duplicate column"),
        ("case,node,fx,fy\n,3,5,0", "line 2: the column case is blank"),
        ("case,node,fx,fy\n1,,5,0", "a row needs a node and its force"),
        ("case,gy\n1,-9.8\n1,-10", "already has another gravity"),
        ('case,node,fx,fy,note\n1,3,5,0,"open\n1,4,5,0,', "not valid CSV"),
        ("case,node,fx,fy\n1,1,5,0\n1,3,5,0\nTotal,4,10,0", "line 4.* a row of totals"),
        ("1,3,5,0", "no header"),
    ],
)
def test_load_invalid_table_raises_with_location(loads, message, tmp_path):
    with pytest.raises(ProblemError, match=rf"loads\.csv: .*{message}"):
        load(write_tables(tmp_path, loads=loads))


def test_load_duplicate_row_or_missing_table_raises(tmp_path):
    directory = write_tables(tmp_path, nodes=TABLES["nodes.csv"] + "4,1,0,\n")
    with pytest.raises(ProblemError, match="node 4: duplicate id"):
        load(directory)
    (directory / "loads.csv").unlink()
    with pytest.raises(ProblemError, match=r"no loads\.csv"):
        load(directory)
