"""Each set of answers goes on from where its lesson ends."""

import io
import runpy
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt


def names_of(lesson: str) -> dict[str, Any]:
    """Run a lesson without its output, and return what it defines."""
    with redirect_stdout(io.StringIO()):
        names = runpy.run_path(str(Path(__file__).parents[1] / f"{lesson}.py"))
    plt.close("all")
    return {name: value for name, value in names.items() if not name.startswith("_")}
