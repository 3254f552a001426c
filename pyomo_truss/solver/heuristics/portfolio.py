"""The built-in heuristics: their factories, and their initial shares of the work."""

from collections.abc import Callable

from pyomo_truss.solver.core.protocols import Heuristic
from pyomo_truss.solver.core.settings import Settings
from pyomo_truss.solver.heuristics.annealing import Annealing
from pyomo_truss.solver.heuristics.context import HeuristicContext
from pyomo_truss.solver.heuristics.growth import Growth
from pyomo_truss.solver.heuristics.section_search import SectionSearch
from pyomo_truss.solver.heuristics.tabu_search import TabuSearch
from pyomo_truss.solver.program import CompiledProblem

# The keys are the names that the option `without` takes. The heuristics first run in this order.
HEURISTIC_FACTORIES: dict[str, Callable[[HeuristicContext], Heuristic]] = {
    "growth": Growth,
    "tabu_search": TabuSearch,
    "annealing": Annealing,
    "section_milp": SectionSearch,
}


def get_initial_work_shares(problem: CompiledProblem, settings: Settings) -> dict[str, float]:
    """Return the initial relative share of the work for each enabled heuristic."""
    has_free_layout = (problem.box[0, problem.exists] < problem.box[1, problem.exists]).any()
    needs_milp = len(problem.catalogue.column) > 0 or problem.has_sizing_limits
    shares = {
        "growth": 1.5 if has_free_layout else 0.2,
        "tabu_search": 15.0 if has_free_layout and TabuSearch.is_applicable(problem) else 0.0,
        "annealing": 6.0 if has_free_layout else 2.0,
        "section_milp": (1.0 if has_free_layout else 4.0) if needs_milp else 0.2,
    }
    return {name: share for name, share in shares.items() if share and settings.is_enabled(name)}
