import inspect
import pickle
import re
from dataclasses import dataclass, fields, replace
from typing import Annotated

import numpy as np
import pytest

from pyomo_truss import Load, LoadCase, Node, ProblemError, Truss, Units
from pyomo_truss.problem.checks.registry import collect_warnings
from pyomo_truss.problem.field_validation import validate_fields
from pyomo_truss.problem.fields import ENTITY_TYPES
from pyomo_truss.problem.keys import Key, get_keys
from pyomo_truss.problem.units import LINE_LOAD, UnitConverter
from pyomo_truss.problem.value_types import AxisMagnitudes
from tests.problem.builders import build_bracket, with_member, with_node


def test_get_keys_each_entity_has_key_per_field():
    for entity_type in (Truss, Units, *ENTITY_TYPES):
        assert list(get_keys(entity_type)) == [
            field.name for field in fields(entity_type) if field.name != "notes"
        ]


def test_docstring_each_entity_describes_every_field():
    for entity_type in (Truss, Units, *ENTITY_TYPES):
        assert [name for name, key in get_keys(entity_type).items() if not key.help.endswith(".")] == []
        assert [
            field.name
            for field in fields(entity_type)
            if not re.search(rf"    {field.name}: |`{field.name}`", entity_type.__doc__)
        ] == []


def test_signature_annotated_field_shows_plain_type():
    assert inspect.signature(Node).parameters["at"].annotation == tuple[float, ...]


def test_key_new_field_gets_validation_units_and_column():
    @dataclass(frozen=True)
    class Support:
        stiffness: Annotated[AxisMagnitudes | None, Key("Per axis.", LINE_LOAD, column="stiffness_@")] = None

    assert validate_fields(Support([None, "2 kN/m"]), UnitConverter(Units("m", "N"))) == {
        "stiffness": (None, 2000)
    }
    assert get_keys(Support)["stiffness"].cell == "number"
    with pytest.raises(ProblemError, match="stiffness must not be negative, but is -1"):
        validate_fields(Support([0, -1]), UnitConverter(None))


def test_truss_numpy_values_become_hashable_builtins():
    truss = with_node(build_bracket(), "c", at=np.array([4, 3], np.float32), min_degree=np.int64(0))
    truss = with_member(truss, "ac", ends=np.array(["a", "c"]), required=np.False_)
    assert repr(truss) == repr(build_bracket())
    assert hash(truss) == hash(pickle.loads(pickle.dumps(build_bracket())))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"at": (4, np.nan)}, "node 'c': at must be finite"),
        ({"at": (4, 10**400)}, "node 'c': at must be finite"),
        ({"at": (4, True)}, "node 'c': at must be a number, not True"),
        ({"at": (4, np.True_)}, "node 'c': at must be a number"),
        ({"at": 4}, "node 'c': at must be a list"),
        ({"at": (4, 3, 0)}, "node 'c' has 3 coordinates"),
        ({"at": (0, 3)}, "nodes 'a' and 'c' are one point"),
        ({"at": (1e-9, 3)}, "nodes 'a' and 'c' are one point"),
        ({"id": "a"}, "node 'a': duplicate id"),
        ({"id": 1.5}, "id must be an integer or text"),
        ({"id": "C"}, "member 'ac' ends at node 'c', which does not exist; did you mean 'C'"),
        ({"fixed": "z"}, "no axis z"),
        ({"fixed": "pin"}, "fixed must name axes"),
        ({"min_degree": 3, "max_degree": 2}, "min_degree 3 is above max_degree 2"),
        ({"min_degree": 1.5}, "whole number"),
        ({"max_displacement": (1, -1)}, "max_displacement must not be negative"),
        ({"max_displacement": (1, 1, 1)}, "max_displacement has 3 values"),
    ],
)
def test_truss_invalid_node_raises_problem_error(keys, message):
    with pytest.raises(ProblemError, match=message):
        with_node(build_bracket(), "c", **keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"ends": ("a", "a")}, "zero length"),
        ({"ends": "ac"}, "ends must be a list"),
        ({"max_compression": -10}, "max_compression must not be negative"),
        ({"max_area": np.inf}, "max_area must be finite"),
        ({"max_area": None}, "max_area is missing"),
        ({"min_area": 11}, "min_area 11 is above max_area 10"),
        ({"areas": [1, 2]}, "not both"),
        ({"areas": [], "max_area": None}, "at least one area"),
        ({"required": "no"}, "required must be true or false"),
        ({"buckling": np.array(["aisc", "euler"])}, "buckling must be text"),
    ],
)
def test_truss_invalid_member_raises_problem_error(keys, message):
    with pytest.raises(ProblemError, match=f"member 'ac'.*{message}"):
        with_member(build_bracket(), "ac", **keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"members": []}, "members must list from 1"),
        ({"members": [None] * 100_001}, "members must list from 1 to 100,000 entries, not 100,001"),
        ({"mirror": [("x", 1), ("x", 2)]}, "mirror names 'x' twice"),
        ({"units": "mm"}, "units must give a length and a force"),
        ({"load_cases": [LoadCase(1, [Load("c", (1, 0, 0))])]}, "load on node 'c': force has 3 values"),
        ({"nodes": [(1, (0, 0))]}, "must hold Node objects"),
        ({"nodes": [Node(1, (0, 0)), Node("1", (1, 0))]}, "ids 1 and '1' differ only in their quotes"),
        ({"load_cases": [LoadCase(1)]}, "nothing to carry"),
        ({"load_cases": [LoadCase(1, [Load("q", (1, 0))])]}, "load case 1 has a load on node 'q'"),
        ({"load_cases": [LoadCase(1, [Load("c", (1, np.nan))])]}, "load case 1: load on node 'c': force"),
        ({"load_cases": [LoadCase(1, gravity=(0, 0, 1))]}, "gravity has 3 values"),
        ({"require_stable": True}, "require_stable needs a min_area above 0"),
    ],
)
def test_truss_invalid_top_level_key_raises_problem_error(keys, message):
    with pytest.raises(ProblemError, match=message):
        replace(build_bracket(), **keys)


def test_truss_group_without_common_area_raises_problem_error():
    truss = build_bracket(group="g", max_area=None, areas=[1, 5])
    assert with_member(truss, "ac", areas=None, min_area=4, max_area=6).members[0].area_range == (4, 6)
    for keys in [{"areas": [2, 3]}, {"areas": None, "min_area": 2, "max_area": 4}]:
        with pytest.raises(ProblemError, match="group 'g': no area suits all of members 'ac' and 'bc'"):
            with_member(truss, "ac", **keys)


def test_collect_warnings_gravity_only_case_is_empty():
    assert collect_warnings(build_bracket(loads={}, gravity=(0, -9.81), density=7850)) == []


def test_collect_warnings_unconnected_node_and_unloaded_case_are_named():
    truss = build_bracket(loads={"a": (0, -3)})
    assert collect_warnings(replace(truss, nodes=[*truss.nodes, Node(5, (7, 7))])) == [
        "No member ends at node 5.",
        "No force acts on a degree of freedom in load case 'main'.",
    ]


def test_truss_notes_are_warnings_and_ignored_by_equality():
    truss = replace(replace(build_bracket(), notes=["A table was ignored."]), name=build_bracket().name)
    assert truss == build_bracket()
    assert collect_warnings(truss) == ["A table was ignored."]
