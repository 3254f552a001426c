"""The files that a command reads and writes."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pyomo_truss.cli.flags import format_flag
from pyomo_truss.cli.streams import print_text
from pyomo_truss.errors import ProblemError
from pyomo_truss.examples import get_example_paths
from pyomo_truss.io.atomic import check_writable, is_stream

if TYPE_CHECKING:
    from pyomo_truss.problem.truss import Truss

_REMEDY = "choose another name, or add --force"


def read_problem(name: str) -> tuple["Truss", list[Path]]:
    """Return the problem at the path `name`, or else the example `name`, and its source files."""
    from pyomo_truss.io.problem import load_with_sources

    if os.path.lexists(name):
        return load_with_sources(name)
    if name in get_example_paths():
        return load_with_sources(get_example_paths()[name])
    raise ProblemError(f"{name}: no such file or directory, and no such example (see `pyomo-truss examples`)")


def check_outputs(
    outputs: Mapping[str, str | None], inputs: Iterable[Path], design: str | None = None, *, force: bool
) -> None:
    """Raise ProblemError if an output is unwritable, or would overwrite `inputs`, `design` or another output.

    `outputs` maps argument names to paths. `force` allows overwriting `inputs` or another problem's files.
    """
    from pyomo_truss.cli.problem_files import describe_input_file

    owners: dict[str | Path, str] = {} if force else dict.fromkeys(inputs, f"the problem; {_REMEDY}")
    if design is not None:
        owners[design] = "the design"
    for name, path in outputs.items():
        if path is None:
            continue
        flag = format_flag(name)
        check_writable(path)
        for other, owner in owners.items():
            if _is_same_file(path, other):
                raise ProblemError(f"{flag} {path} would overwrite the file of {owner}")
        if not is_stream(path):
            if not force and (description := describe_input_file(Path(path))):
                raise ProblemError(f"{flag} {path} would overwrite {description}; {_REMEDY}")
            owners[path] = flag


def check_new_file(path: str | None, *, force: bool) -> None:
    """Raise ProblemError if `path` is unwritable, or is a non-empty file and `force` is False."""
    if path is None:
        return
    check_writable(path)
    if not force and os.path.exists(path) and not is_stream(path) and os.path.getsize(path):
        raise ProblemError(f"{path} exists already; {_REMEDY}")


def write_problem(truss: "Truss", path: str | None, generator_arguments: Sequence[Any] = ()) -> None:
    """Save `truss` to `path`, or print it as JSON if `path` is None.

    A workbook is in the units of `generator_arguments`, if there are any. The first is the span or height.
    """
    from pyomo_truss.io.problem import format_problem_json, save_in_units
    from pyomo_truss.io.tables.column_units import infer_flag_units

    if path is None:
        print_text(format_problem_json(truss, ascii_only=True).removesuffix("\n"))
    else:
        save_in_units(truss, path, infer_flag_units(*generator_arguments) if generator_arguments else None)


def _is_same_file(first: str | Path, second: str | Path) -> bool:
    if os.path.exists(first) and os.path.exists(second):
        return os.path.isfile(first) and os.path.samefile(first, second)
    return os.path.normcase(os.path.realpath(first)) == os.path.normcase(os.path.realpath(second))
