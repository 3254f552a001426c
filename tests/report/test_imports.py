import subprocess
import sys

import pytest

from tests.report.samples import MODELS

PLAIN_SOLVE = """
import sys
import pyomo.environ as pyo
import pyomo_truss
from pyomo_truss.report import drawing, page, summary

drawing.check_format("design.svg")
model = pyomo_truss.build_model(pyomo_truss.load(sys.argv[1]))
result = pyomo_truss.result_of(pyo.SolverFactory("truss_bnb").solve(model, tee=True))
summary.format_summary(result)
print("loaded:", sorted({"matplotlib", "jinja2", "ezdxf"} & sys.modules.keys()), "tree:", result.tree)
"""


@pytest.mark.long
def test_solve_without_drawing_imports_no_plotting_library():
    command = [sys.executable, "-c", PLAIN_SOLVE, MODELS / "five-bar.json"]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "loaded: [] tree: ()" in output
