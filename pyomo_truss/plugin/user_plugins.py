"""Create the solver's plugins from the options and Suffixes that customise the search."""

from math import isfinite
from numbers import Real

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.suffix import SuffixFinder

from pyomo_truss.errors import ModelError, ProblemError
from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.model.compile.compiler import CompiledModel
from pyomo_truss.plugin.callbacks import UserBranching, UserHeuristic, UserOrder
from pyomo_truss.plugin.options import Options
from pyomo_truss.plugin.user_transformations import TransformedSubproblem, build_relaxed_lp
from pyomo_truss.solver.core.settings import UserPlugins
from pyomo_truss.solver.processors.registry import PROCESSORS
from pyomo_truss.solver.search.node_queue import NODE_ORDERS


def create_user_plugins(compiled: CompiledModel, options: Options) -> UserPlugins:
    """Return the plugins for one solve. The strategy "exact" needs none for the default transformations."""
    is_paper = not PROCESSORS[options.strategy].can_prove_optimality
    transforms_lp = is_paper or options.custom_relaxation
    # A cluster's workers have no Pyomo model to transform.
    transforms_nlp = (is_paper and not options.uses_cluster) or options.custom_subproblem
    branching, node_order = options.branching, options.node_order
    plugins = UserPlugins(
        branching=UserBranching(branching, compiled) if callable(branching) else branching,
        node_order=UserOrder(node_order, compiled) if callable(node_order) else NODE_ORDERS[node_order],
        priority=_read_priorities(compiled),
        heuristics=tuple(UserHeuristic(function, compiled) for function in options.heuristics),
        relaxation=build_relaxed_lp(compiled, options.relaxation) if transforms_lp else None,
        subproblem=TransformedSubproblem(compiled, options.subproblem) if transforms_nlp else None,
        only_subproblem=bool(options.custom_subproblem),
    )
    if options.uses_cluster and (names := plugins.single_process_options):
        raise ProblemError(f"option {names[0]} works only in one process, so it cannot go with a cluster")
    return plugins


def collect_plugin_warnings(compiled: CompiledModel, plugins: UserPlugins) -> list[str]:
    """Return warnings about ignored solver Suffixes, and about invalid output of the user's heuristics."""
    suffix_warnings = [
        f"The Suffix '{suffix.name}' is ignored: truss_bnb reads only 'priority', and fills in none."
        for suffix in compiled.model.component_objects(pyo.Suffix, active=True)
        if suffix.local_name != "priority" and (suffix.export_enabled() or suffix.import_enabled())
    ]
    heuristics = (heuristic for heuristic in plugins.heuristics if isinstance(heuristic, UserHeuristic))
    return suffix_warnings + [heuristic.warning for heuristic in heuristics if heuristic.warning]


def _read_priorities(compiled: CompiledModel) -> Floats | None:
    """Return the branching priority of each column, 0 by default, or None if there is no such Suffix."""
    suffixes = compiled.model.component_objects(pyo.Suffix, active=True)
    if all(suffix.local_name != "priority" for suffix in suffixes):
        return None
    finder = SuffixFinder("priority", default=0)
    priorities = [
        None if variable.parent_block() is None else finder.find(variable) for variable in compiled.variables
    ]
    for column, priority in enumerate(priorities):
        if priority is not None and not (isinstance(priority, Real) and isfinite(priority)):
            raise ModelError(
                f"the priority of '{compiled.get_variable_name(column)}' is {priority!r}, "
                "but must be a number"
            )
    return np.array([priority or 0 for priority in priorities], float)
