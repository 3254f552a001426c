"""Load or generate a benchmark problem by name."""

import json
from pathlib import Path

import numpy as np

import pyomo_truss
from benchmarks import irregular, moving, sizing, structures
from pyomo_truss.problem.grid import Grid
from pyomo_truss.problem.truss import Truss

MODELS = Path(__file__).parents[1] / "models"
DATA = Path(__file__).parent / "data"
# By problem, the objective of a known design and where that comes from.
REFERENCES = json.loads((DATA / "references.json").read_text(encoding="utf-8"))


def load(name: str) -> Truss:
    """Return the problem `name`: a file's stem, members-COUNT, or a family and a seed, such as sizing-3."""
    family, _, number = name.partition("-")
    if family == "irregular":
        return irregular.generate_problem(int(number))
    if family == "structure":
        return structures.generate_problem(int(number))
    if family == "moving":
        return moving.generate_problem(int(number))
    if family == "sizing":
        return sizing.generate_problem(int(number))
    if family == "members":
        return _create_cantilever(int(number))
    file = f"{name}.json"
    return pyomo_truss.load(DATA / file if (DATA / file).exists() else MODELS / file)


def describe_problem(truss: Truss) -> str:
    """Return a short list of the features of `truss`."""
    groups = {member.group for member in truss.members} - {None}
    sections = max(map(len, truss.catalogues))
    features = {
        f"{len(truss.members):,} members{f' in {len(groups)} groups' * bool(groups)}": True,
        "space": len(truss.axes) == 3,
        f"{sections} sections" if sections else "continuous": True,
        "buckling": any(member.buckling_factor or member.buckling for member in truss.members),
        "self-weight": truss.gravity.any(),
        "deflection": np.isfinite(truss.displacement_limits).any(),
    }
    return ", ".join(name for name, present in features.items() if present)


def _create_cantilever(members: int) -> Truss:
    """Return a braced grid, ten cells deep, that gains 41 members with each cell of its span."""
    span = (members - 10) // 41
    grid = Grid((span, 10), 200.0)
    grid.set_nodes(min_degree=3, max_degree=6)
    grid.set_nodes((0, None), fixed="xy", min_degree=1)
    grid.add_load((200.0 * span, 0), (0, -1000), case="tip")
    grid.add_load((200.0 * (span - 1), 0), (0, -1000), case="inner")
    return grid.truss(allow_crossing=True, max_tension=200, max_compression=200, min_area=2, max_area=200)
