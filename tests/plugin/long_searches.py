"""A search with a known optimum, and a slow LP backend, for the tests of checkpoints and clusters."""

import time
from functools import cache, partial
from pathlib import Path

import pyomo.environ as pyo
import pytest

import pyomo_truss
from pyomo_truss.backends.highs import Highs

ROOT = Path(__file__).parents[2]
FIXTURES = ROOT / "tests" / "data" / "format-1"
PROBLEM = FIXTURES / "problem.json"
OPTIMUM = 37400 / 3


class SlowLP(Highs):
    def __init__(self, delay):
        super().__init__()
        self.delay = delay

    def solve(self, *arguments):
        time.sleep(self.delay)
        return super().solve(*arguments)


def build():
    return pyomo_truss.build_model(pyomo_truss.load(PROBLEM))


def solve(model=None, **options):
    solver = pyo.SolverFactory("truss_bnb", options={"threads": 1})
    return pyomo_truss.result_of(solver.solve(build() if model is None else model, **options))


@cache
def solve_uninterrupted():
    return solve(lp_solver="highs")


def create_slow_lp(seconds):
    """Return an LP backend with which the whole search takes about `seconds`."""
    return partial(SlowLP, seconds / solve_uninterrupted().stats.lp_solves)


def assert_proved(result):
    assert result.status == "optimal"
    assert result.objective == pytest.approx(OPTIMUM, rel=1e-4)
    assert_valid(result)


def assert_valid(result):
    assert result.bound is None or result.bound <= OPTIMUM * (1 + 1e-8)
    assert result.objective is None or result.objective >= OPTIMUM * (1 - 1e-6)
