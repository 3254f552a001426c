"""A command imports nothing heavy that it does not use."""

import subprocess
import sys

import pytest

SOLVE = """
import sys
from pyomo_truss.cli import main

assert main(["solve", "grid-2x2", "--threads", "1"]) == 0
heavy = {"scipy.stats", "scipy.integrate", "matplotlib", "pint", "openpyxl", "jinja2", "ezdxf"}
print("loaded:", sorted(heavy & sys.modules.keys()))

from pyomo.common.dependencies import scipy
print("integral:", scipy.integrate.trapezoid([1, 3]))
"""


@pytest.mark.long
def test_solve_without_outputs_imports_no_heavy_library():
    output = subprocess.run([sys.executable, "-c", SOLVE], capture_output=True, text=True, check=True).stdout
    assert output.endswith("loaded: []\nintegral: 2.0\n")
