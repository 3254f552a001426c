"""The settings of a search, and the definition of its optimality gap."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf, isfinite
from typing import Literal

from pyomo_truss.backends.protocols import LinearProgram, LPSolver, NLPSolver
from pyomo_truss.mechanics.arrays import Floats, Mask
from pyomo_truss.solver.core.parameters import DEFAULT_PARAMETERS, SearchParameters
from pyomo_truss.solver.core.protocols import BranchingRule, NodeHeuristic, NodeOrder, Subproblem
from pyomo_truss.solver.tolerances import MIN_RELATIVE_GAP

# The techniques that the option `without` can disable, each with its description and its scope.
TECHNIQUES = {
    "strong_branching": (
        "Solve both children's LPs for a variable until its pseudocosts are reliable",
        "Reliability branching",
    ),
    "lean_lp": (
        "Leave the rows A ≤ A^U·y and Σy ≤ C^U·x out of the LP, and enforce them by propagation",
        "Models in which `y` and `x` have no cost",
    ),
    "superposition": (
        "State the stress limits of two load cases in one row",
        "Two load cases with equal limits in tension and compression",
    ),
    "lazy_rows": (
        "Treat inequalities on two binaries, such as those for crossing members, as lazy constraints",
        "Models with more such rows than members",
    ),
    "area_cuts": (
        "Work cuts: inequalities in the areas alone, from virtual work",
        "Catalogues, and the sizing of a given layout",
    ),
    "reduced_costs": ("Reduced-cost fixing of the choices of section", "Catalogues"),
    "energy": (
        "Outer approximation of the energy equation, and of the compliance",
        "Limits on the elastic response, such as on displacements",
    ),
    "buckling_splits": (
        "Branch on the force of a member that would buckle, before the layout is decided",
        "Continuous areas that can buckle",
    ),
    "bound_tightening": (
        "Optimisation-based bound tightening of areas and stresses, before spatial branching",
        "Continuous areas",
    ),
    "stress_ratio": ("Resize each new integral layout by the stress-ratio method, with no NLP", "Any model"),
    "growth": ("A heuristic that grows layouts by repeated analysis", "Longer searches"),
    "tabu_search": (
        "A heuristic that improves statically determinate layouts by exchanging members and joints",
        "Longer searches, without groups",
    ),
    "annealing": (
        "A heuristic that improves layouts by simulated annealing.",
        "Longer searches",
    ),
    "section_milp": (
        "A heuristic that chooses among neighbouring sizes by a MILP on the sensitivities",
        "Longer searches, chiefly with catalogues",
    ),
}

# Takes a problem, the mask of its integer columns and a time limit. Returns a solution or None, and the work.
MilpSolver = Callable[[LinearProgram, Mask, float], tuple[Floats | None, float]]
NativeSearchMode = Literal["never", "auto", "always"]

MIN_OBJECTIVE_MAGNITUDE = 1e-4  # in scaled units. It keeps the relative gap finite at an objective of 0.


@dataclass(frozen=True)
class UserPlugins:
    """The user's replacements for parts of the search. They refer to the columns of one problem."""

    branching: str | BranchingRule | None = None  # a rule or its name
    node_order: NodeOrder | None = None
    priority: Floats | None = None  # by column. Only candidates with the highest priority are branched on.
    heuristics: tuple[NodeHeuristic, ...] = ()
    relaxation: LinearProgram | None = None  # over the problem's columns, followed by its own
    subproblem: Subproblem | None = None
    # Whether the user supplied `subproblem`. The paper's strategy then has no other source of designs.
    only_subproblem: bool = False

    @property
    def single_process_options(self) -> list[str]:
        """The names of the active options that call the user's code or select each node individually."""
        is_active = {
            "branching": not isinstance(self.branching, str | None),
            "node_order": self.node_order is not None,
            "heuristics": bool(self.heuristics),
            "subproblem": self.only_subproblem,
        }
        return [name for name in is_active if is_active[name]]


@dataclass(frozen=True)
class Settings:
    """Everything that a worker needs besides the problem. `without` has keys of `TECHNIQUES`."""

    lp: Callable[[], LPSolver]
    nlp: Callable[[], NLPSolver]
    milp: MilpSolver
    strategy: str = "exact"
    rel_gap: float = 1e-4
    abs_gap: float = 0.0  # scaled
    pool_size: int = 1
    seed: int = 0
    without: frozenset[str] = frozenset()
    plugins: UserPlugins = UserPlugins()
    parameters: SearchParameters = DEFAULT_PARAMETERS
    native_search: NativeSearchMode = "auto"
    objective_limit: float = inf  # Scaled. If no design has a lower objective, the problem is infeasible.

    def is_enabled(self, technique: str) -> bool:
        assert technique in TECHNIQUES
        return technique not in self.without


def compute_relative_gap(objective: float, bound: float) -> float:
    """Return (objective − bound)/max(|objective|, MIN_OBJECTIVE_MAGNITUDE), or ∞ without a design."""
    return max(objective - bound, 0.0) / _get_magnitude(objective) if isfinite(objective) else inf


def compute_gap_threshold(objective: float, rel_gap: float) -> float:
    """Return the smallest bound that proves `objective` optimal to within `rel_gap`."""
    return (
        objective - max(rel_gap, MIN_RELATIVE_GAP) * _get_magnitude(objective) if isfinite(objective) else inf
    )


def _get_magnitude(objective: float) -> float:
    return max(abs(objective), MIN_OBJECTIVE_MAGNITUDE)
