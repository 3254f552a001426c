"""Run the command in this process."""

import io
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple

from pyomo_truss.cli import main


class CommandResult(NamedTuple):
    status: int
    output: str
    errors: str


def run_command(*arguments):
    with redirect_stdout(io.StringIO()) as output, redirect_stderr(io.StringIO()) as errors:
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
    return CommandResult(status, output.getvalue(), errors.getvalue())
