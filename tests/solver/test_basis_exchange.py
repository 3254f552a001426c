"""The prices of `BasisExchange`, against the sizing of each neighbour from scratch."""

import threading
from dataclasses import replace

import numpy as np
import pytest

import pyomo_truss
from benchmarks import irregular, problems
from pyomo_truss.model.compile.compiler import compile_model
from pyomo_truss.solver.core.statistics import WorkCounter
from pyomo_truss.solver.heuristics.basis_exchange import BasisExchange
from pyomo_truss.solver.heuristics.force_costs import ForceCosts
from pyomo_truss.solver.heuristics.repair import LayoutRepair
from pyomo_truss.solver.heuristics.tabu_search import TabuSearch
from pyomo_truss.solver.sizing.fixed_layout import FixedLayout
from pyomo_truss.solver.sizing.groups import SizingGroups
from pyomo_truss.solver.sizing.resizing import Resizer, Sizing


def load_space_truss():
    return replace(irregular.generate_problem(2), require_stable=True)


@pytest.mark.parametrize(
    "load_truss",
    [lambda: problems.load("layout-300"), lambda: problems.load("michell-5-4-1-1-stable"), load_space_truss],
    ids=["crossings", "catalogue", "space"],
)
def test_price_exchanges_determinate_layout_matches_resizing(load_truss):
    problem = compile_model(pyomo_truss.build_model(load_truss())).problem
    counter = WorkCounter(threading.Event())
    groups = SizingGroups(problem, problem.box)
    repair = LayoutRepair(groups, counter)
    rng = np.random.default_rng(0)
    layouts = (repair.repair_layout(np.zeros(len(groups), bool), None, rng) for _ in range(100))
    layout = next(layout for layout in layouts if layout and len(layout.members) == len(layout.dofs))
    start = Sizing.from_values(groups, np.zeros(problem.size))

    def create_exchange(basis):
        layout = FixedLayout(groups, np.isin(np.arange(len(groups)), groups.of_member[basis]), counter)
        max_force = np.abs(layout.analyse(start.size[layout.group_indices]).force).max()
        return BasisExchange(repair, ForceCosts(groups, 2 * max_force, counter), counter)

    exchange = create_exchange(layout.members)
    basis = layout.members
    for _ in range(30):  # A greedy descent makes the random layout feasible.
        exchanges = exchange.price_exchanges(basis, rng)
        index = exchanges.cost.argmin()
        basis = np.union1d(basis[~exchanges.is_leaving[index]], exchanges.entering[index])

    exchanges = create_exchange(basis).price_exchanges(basis, rng)
    errors = []
    for index in exchanges.cost.argsort()[:40]:
        members = np.union1d(basis[~exchanges.is_leaving[index]], exchanges.entering[index])
        active = np.isin(np.arange(len(groups)), groups.of_member[members])
        layout = FixedLayout(groups, active, counter)
        assert layout.is_clearly_rigid and len(members) == len(layout.dofs)
        assert not (repair.conflicts @ active)[active].any()
        if not (sizing := Resizer(layout).resize(start, 4)).violation:
            errors.append(abs(exchanges.cost[index] / sizing.cost - 1))
    assert len(errors) >= 10
    assert np.median(errors) < 0.005


@pytest.mark.parametrize(
    ("name", "expected"), [("layout-tubes", True), ("mast", False), ("cantilever-10hz", False)]
)
def test_tabu_search_with_groups_or_eigenvalue_limits_is_not_applicable(name, expected):
    problem = compile_model(pyomo_truss.build_model(problems.load(name))).problem
    assert TabuSearch.is_applicable(problem) == expected
