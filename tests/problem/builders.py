"""Small trusses for the tests, and functions that modify them."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.stats import special_ortho_group

from pyomo_truss import Load, LoadCase, Member, Node, Section, Truss

MODELS = Path(__file__).parents[2] / "models"
AWKWARD = Path(__file__).parents[1] / "data" / "awkward"


def build_truss(points, member_ids, fixed=None, loads=None, gravity=None, rules=None, **keys):
    """Return a truss whose node ids are letters. Each member id is the letters of its ends."""
    keys = {"max_tension": 10, "max_compression": 10, "max_area": 10} | keys
    loads = {next(iter(points)): np.ones(len(next(iter(points.values()))))} if loads is None else loads
    return Truss(
        [Node(entity_id, at, (fixed or {}).get(entity_id, "")) for entity_id, at in points.items()],
        [Member(member_id, tuple(member_id), **keys) for member_id in member_ids.split()],
        [LoadCase("main", [Load(*load) for load in loads.items()], gravity)],
        **(rules or {}),
    )


def build_bracket(**keys):
    """Return a two-bar truss in which ac carries a tension of 4, and bc a compression of 5."""
    points = {"a": (0, 3), "b": (0, 0), "c": (4, 3)}
    return build_truss(points, "ac bc", **{"fixed": {"a": "xy", "b": "xy"}, "loads": {"c": (0, -3)}} | keys)


def with_node(truss, entity_id, **keys):
    return replace(
        truss, nodes=[replace(node, **keys) if node.id == entity_id else node for node in truss.nodes]
    )


def with_member(truss, entity_id, **keys):
    return replace(
        truss,
        members=[replace(member, **keys) if member.id == entity_id else member for member in truss.members],
    )


def transform_randomly(truss, scale, seed):
    """Return the truss and its loads after a random rotation and translation, with lengths times `scale`."""
    rng = np.random.default_rng(seed)
    rotation = special_ortho_group.rvs(len(truss.axes), random_state=rng)
    shift = rng.normal(size=len(truss.axes)) * 1000
    cases = [
        replace(case, loads=[Load(load.node, rotation @ load.force) for load in case.loads])
        for case in truss.load_cases
    ]
    nodes = [replace(node, at=scale * (rotation @ node.at + shift)) for node in truss.nodes]
    return replace(truss, nodes=nodes, load_cases=cases)


THIN, STOUT, WIDE = Section("thin", 1, 0.01), Section("stout", 2, 0.02), Section("wide", 2, 0.5)


def build_steel_bracket(rules=None, **keys):
    """Return the bracket with sections. By Euler, bc resists 3.95 (thin), 7.90 (stout) or 20 (wide)."""
    keys = {"max_area": None, "sections": "all", "youngs_modulus": 1000, "buckling": "none"} | keys
    return build_bracket(rules={"sections": [WIDE, THIN, STOUT]} | (rules or {}), **keys)


def build_hanger(**keys):
    """Return three bars, symmetric about x = 0. The outer two are at 36.87°, and alone carry 5 each."""
    points = {"a": (-3, 4), "b": (0, 4), "c": (3, 4), "d": (0, 0)}
    return build_truss(
        points, "ad bd cd", **{"fixed": dict.fromkeys("abc", "xy"), "loads": {"d": (0, -8)}} | keys
    )
