"""The data that the threads of one process share while they search one problem."""

import threading

from pyomo_truss.solver.branching.reliability import Pseudocosts
from pyomo_truss.solver.core.incumbent import Incumbent
from pyomo_truss.solver.core.rounding import Rounding
from pyomo_truss.solver.core.settings import Settings
from pyomo_truss.solver.numerics.scaling import remove_rounding_noise
from pyomo_truss.solver.program import CompiledProblem
from pyomo_truss.solver.relaxations.area_form import create_area_form
from pyomo_truss.solver.relaxations.areas import AreaRelaxation
from pyomo_truss.solver.relaxations.compact import CompactForm
from pyomo_truss.solver.relaxations.implied import is_lean, select_plastic_rows, with_implied_rows
from pyomo_truss.solver.relaxations.linear import RelaxationContext


class SearchContext:
    """With `strengthen`, the LP gains the implied rows and omits those that cannot raise its bound."""

    def __init__(self, problem: CompiledProblem, settings: Settings, strengthen: bool) -> None:
        problem = remove_rounding_noise(problem)
        problem = self.problem = with_implied_rows(problem) if strengthen else problem
        self.settings = settings
        self.linear = RelaxationContext(problem, settings)
        lean = strengthen and is_lean(problem, settings)
        self.compact_form = CompactForm(
            self.linear, select_plastic_rows(problem, self.linear.rows, lean), lean
        )
        has_area_form = strengthen and AreaRelaxation.is_applicable(problem)
        self.area_form = create_area_form(self.linear, self.compact_form) if has_area_form else None
        self.rounding = Rounding(problem)
        self.pseudocosts = Pseudocosts(problem.size)
        self.incumbent = Incumbent.from_settings(settings)
        self.stop = threading.Event()
