"""Write and read a result file."""

from collections import Counter
from dataclasses import fields, replace
from math import inf
from typing import Any

from pydantic import BaseModel, TypeAdapter
from pydantic_core import to_json

from pyomo_truss.errors import ProblemError
from pyomo_truss.io.atomic import PathLike, write_atomically
from pyomo_truss.io.parsing import FORMAT_VERSION, Entry, parse_content
from pyomo_truss.io.text import prefix_errors, read_json
from pyomo_truss.problem.formatting import format_value
from pyomo_truss.problem.value_types import Identifier, NonNegative, Vector
from pyomo_truss.result import CaseResponse, Result

_UNSAVED_FIELDS = ("truss", "unmoved_truss", "history", "tree")
RESULT_KEYS = [field.name for field in fields(Result) if field.name not in _UNSAVED_FIELDS]


class _MemberArea(BaseModel):
    id: Identifier
    area: NonNegative | None = None
    section: Identifier | None = None


class _DesignFile(BaseModel):
    members: list[_MemberArea]


class _PoolFile(BaseModel):
    alternatives: list[_DesignFile] = []


class _NodePosition(BaseModel):
    id: Identifier
    at: Vector


class _PositionsFile(BaseModel):
    nodes: list[_NodePosition] | None = None


def save_result(result: Result, path: PathLike) -> None:
    """Write a result as strict JSON in UTF-8, with null for a value that is absent or infinite.

    Args:
        result: Its truss, history and tree are not written.
        path: An existing file is replaced only once the new one is complete.

    Raises:
        ProblemError: If the file cannot be written.
    """
    content = {"format": FORMAT_VERSION} | _to_entry(result)
    # JSON has no infinity. The fallback is for NumPy's arrays and scalars.
    write_atomically(
        path, to_json(content, indent=2, inf_nan_mode="null", fallback=lambda array: array.tolist()) + b"\n"
    )


def _to_entry(result: Result) -> Entry:
    content = {key: getattr(result, key) for key in RESULT_KEYS if key != "alternatives"}
    if result.cutoff is None:
        del content["cutoff"]
    # `orientation` is written only where it matters, and `slack` only where it is true.
    content["members"] = [
        {key: value for key, value in vars(member).items() if value or key != "orientation"}
        for member in result.members
    ]
    content["load_cases"] = TypeAdapter(tuple[CaseResponse, ...]).dump_python(
        result.load_cases, exclude_defaults=True, warnings=False
    )
    if len(result.alternatives) > 1:
        content["alternatives"] = [_to_entry(alternative) for alternative in result.alternatives]
    return content


def load_result(path: PathLike) -> Result:
    """Read the result file at `path`, as `save_result` writes it.

    The Result has no truss, history or tree. A bad file raises a ProblemError.
    """
    with prefix_errors(path):
        content = read_json(path)
        if isinstance(content, dict):
            # A later release may add keys without changing `format`, so unknown keys are ignored.
            content = {key: content[key] for key in ("format", *RESULT_KEYS) if key in content}
            if content.get("violations"):
                _restore_infinities(content)
        result = parse_content(TypeAdapter(Result), content)
    return result if "required_restraints" in content else _with_required_restraints(result)


def _with_required_restraints(result: Result) -> Result:
    """Derive the key for a file that predates `lateral_restraint`, in which every node is restrained."""
    nodes = result.load_cases[0].nodes if result.load_cases else ()
    node_ids = tuple(node.id for node in nodes if node.reaction is None and len(node.displacement) == 2)
    return replace(result, required_restraints=node_ids)


def _restore_infinities(content: Any) -> None:
    """Replace null ratios by inf, in place. A cable in compression has an infinite utilisation."""
    if isinstance(content, dict):
        content.update({key: inf for key in ("utilisation", "ratio") if content.get(key, 0) is None})
    if isinstance(content, dict | list):
        for child in content.values() if isinstance(content, dict) else content:
            _restore_infinities(child)


def load_design(path: PathLike, rank: int = 1) -> tuple[dict[int | str, float], dict[int | str, int | str]]:
    """Return the areas and the sections in a result file, by member id. Other keys are ignored.

    `rank` selects one of the file's alternatives, and 1 is the design itself.
    """
    with prefix_errors(path):
        content = read_json(path)
        members = parse_content(TypeAdapter(_DesignFile), content).members
        if rank != 1:
            alternatives = parse_content(TypeAdapter(_PoolFile), content).alternatives
            if not 1 <= rank <= len(alternatives):
                ranks = (
                    f"ranks 1 to {len(alternatives)}"
                    if alternatives
                    else "only rank 1: solve with --pool-size"
                )
                raise ProblemError(f"there is no alternative {rank}, since the file has {ranks}")
            members = alternatives[rank - 1].members
        _check_unique_ids("member", [member.id for member in members])
        for member in members:
            if member.area is None and member.section is None:
                raise ProblemError(f"member {format_value(member.id)}: area is missing, and so is section")
    return (
        {member.id: member.area for member in members if member.area is not None},
        {member.id: member.section for member in members if member.section is not None},
    )


def load_positions(path: PathLike) -> dict[int | str, tuple[float, ...]]:
    """Return the coordinates under the key `nodes` of a result file, by node id."""
    with prefix_errors(path):
        nodes = parse_content(TypeAdapter(_PositionsFile), read_json(path)).nodes or []
        _check_unique_ids("node", [node.id for node in nodes])
    return {node.id: node.at for node in nodes}


def _check_unique_ids(noun: str, ids: list[int | str]) -> None:
    if duplicates := [name for name, count in Counter(ids).items() if count > 1]:
        raise ProblemError(f"{noun} {format_value(duplicates[0])}: duplicate id")
