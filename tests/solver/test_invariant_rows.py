"""Force invariants in the LPs of the best-first search."""

import numpy as np
import pytest

from benchmarks import structures
from pyomo_truss import build_model
from pyomo_truss.backends.milp import solve_milp
from pyomo_truss.backends.registry import create_lp_factory, create_nlp_factory
from pyomo_truss.model.compile.compiler import compile_model
from pyomo_truss.solver.core.nodes import RelaxationKind, SearchNode
from pyomo_truss.solver.core.parameters import SearchParameters
from pyomo_truss.solver.core.settings import Settings
from pyomo_truss.solver.processors.context import SearchContext
from pyomo_truss.solver.processors.exact import ExactProcessor

MAST_OPTIMUM = 992.0746


@pytest.mark.parametrize("relaxation", RelaxationKind)
def test_root_lp_of_symmetric_mast_with_invariants_has_higher_valid_bound(relaxation):
    compiled = compile_model(build_model(structures.generate_problem(107)))
    backends = create_lp_factory("highs"), create_nlp_factory("slsqp"), solve_milp
    bounds = []
    for fill in (0, np.inf):
        settings = Settings(*backends, parameters=SearchParameters(max_invariant_fill=fill))
        context = SearchContext(compiled.problem, settings, strengthen=True)
        root = SearchNode(context.problem.box.copy(), relaxation=relaxation)
        bounds.append(ExactProcessor(context).relax(root).bound * compiled.objective_scale)
    assert 1.01 * bounds[0] < bounds[1] < MAST_OPTIMUM
