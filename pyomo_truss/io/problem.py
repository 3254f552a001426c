"""Read and write a problem."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pyomo_truss.errors import ProblemError
from pyomo_truss.io.atomic import PathLike, write_atomically
from pyomo_truss.io.content import create_truss, serialise_truss
from pyomo_truss.io.dxf import read_drawing
from pyomo_truss.io.parsing import Entry
from pyomo_truss.io.schema import Drawing, parse_problem
from pyomo_truss.io.tables import discovery
from pyomo_truss.io.tables.assembly import merge_tables
from pyomo_truss.io.tables.sources import WORKBOOK_SUFFIXES
from pyomo_truss.io.tables.workbook import build_problem_workbook
from pyomo_truss.io.text import (
    collect_messages,
    get_file_name,
    prefix_errors,
    read_json,
    warn,
)
from pyomo_truss.problem.checks.findings import reject_unless_allowed
from pyomo_truss.problem.truss import Truss, Units


def load(path: PathLike) -> Truss:
    """Read a problem.

    Args:
        path: A JSON file, an .xlsx workbook, a directory of CSV tables, or any table in such a directory.

    Returns:
        The truss. Warnings about assumptions and skipped input are logged, and kept in its `notes`.

    Raises:
        ProblemError: For bad input. The message names the file, the location and the cause.
    """
    return load_with_sources(path)[0]


def load_with_sources(path: PathLike) -> tuple[Truss, list[Path]]:
    """Return the problem at `path`, and every file that it was read from."""
    input_path = Path(path)
    path = input_path.parent if discovery.is_directory_table(input_path) else input_path
    with prefix_errors(path), collect_messages() as (warnings, findings):
        try:
            problem, name, source_paths = _read_problem(path, input_path)
        except ProblemError as error:  # A finding may be the cause of the error.
            notes = dict.fromkeys(f"Note: {finding.message}" for finding in findings)
            raise ProblemError("\n".join([str(error), *notes])) from None
        for message in reject_unless_allowed(findings, problem.get("allow") or ()):
            warn(message)
        return create_truss(problem, name, tuple(warnings)), list(dict.fromkeys(source_paths))


def save(truss: Truss, path: PathLike) -> None:
    """Write a problem, so that `load` gives an equal truss.

    Args:
        truss: The problem.
        path: A name that ends in .xlsx gives a workbook, and any other JSON. An existing file is replaced
            only once the new one is complete.

    Raises:
        ProblemError: If the file cannot be written, or a workbook cannot hold some text.
    """
    save_in_units(truss, path, None)


def save_in_units(truss: Truss, path: PathLike, flag_units: Mapping[str, str] | None) -> None:
    """Write a problem as `save` does. A workbook's columns are in `flag_units`, from `infer_flag_units`."""
    is_workbook = Path(path).suffix.lower() == ".xlsx"
    write_atomically(
        path, build_problem_workbook(truss, flag_units) if is_workbook else format_problem_json(truss)
    )


def format_problem_json(truss: Truss, ascii_only: bool = False) -> str:
    """Return the problem as JSON, with one line for each node, member and load case."""
    lines = [
        f'  "{key}": {_format_json_value(value, ascii_only)}' for key, value in serialise_truss(truss).items()
    ]
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _read_problem(path: Path, input_path: Path) -> tuple[Entry, str, list[Path]]:
    """Return the parsed problem, its default name and its source files.

    `input_path` is `path`, or a table in that directory.
    """
    content, tables, name = _open_problem(path)
    source_paths = [table.path for table in tables.values()] + ([] if os.path.isdir(path) else [path])
    if input_path != path and input_path.name.lower() not in [source.name.lower() for source in source_paths]:
        raise ProblemError(f"{input_path.name} is not one of the tables that the directory's problem reads")
    if tables:
        content = merge_tables(content, tables)
    problem = parse_problem(content)
    if isinstance(problem["members"], dict):
        drawing = Drawing(**problem["members"])
        source_paths.append(path.parent / drawing.dxf)
        with prefix_errors(drawing.dxf):
            units = Units(**problem["units"]) if problem.get("units") else None
            new_nodes, members = read_drawing(source_paths[-1], drawing, problem["nodes"], units)
        problem = parse_problem(content | {"nodes": content["nodes"] + new_nodes, "members": members})
    return problem, name, source_paths


def _open_problem(path: Path) -> tuple[Any, discovery.TableSources, str]:
    """Return the problem's JSON content, which may be empty, its tables, and its default name."""
    if os.path.isdir(path):
        return {}, discovery.find_directory_tables(path), get_file_name(path.resolve())
    name, suffix = get_file_name(path.stem), path.suffix.lower()
    if suffix in (*WORKBOOK_SUFFIXES, ".csv"):
        return {}, discovery.find_workbook_tables(path), name
    if suffix == ".dxf":
        raise ProblemError('a drawing has no loads: name it in a JSON problem, as "members": {"dxf": ...}')
    content = read_json(path)
    if not discovery.has_table_references(content):
        return content, {}, name
    parse_problem(content)  # `merge_tables` requires valid content.
    return content, discovery.find_referenced_tables(content, path.parent), name


def _format_json_value(value: Any, ascii_only: bool) -> str:
    if not isinstance(value, list):
        return json.dumps(value, ensure_ascii=ascii_only)
    return (
        "[\n" + ",\n".join(f"    {json.dumps(entry, ensure_ascii=ascii_only)}" for entry in value) + "\n  ]"
    )
