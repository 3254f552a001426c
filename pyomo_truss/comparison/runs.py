"""One solve of a comparison, and the claims on which two solves can disagree."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations

from pyomo_truss.report.formatting import format_significant, get_bound_name
from pyomo_truss.result import Result

# Designs meet their limits only to a tolerance, so a bound may exceed an objective by this much.
RELATIVE_TOLERANCE, ABSOLUTE_TOLERANCE = 1e-5, 1e-9


@dataclass(frozen=True)
class ComparisonRun:
    """One solve of a comparison.

    Attributes:
        lp_solver: The name of the LP backend.
        nlp_solver: The name of the NLP backend.
        strategy: "exact" or "paper".
        result: The result, or None if the solver refused these choices.
        refusal: The solver's reason for refusing, or None.
        branching: The name of the branching rule, or None for the solver's default.
        node_order: The name of the node order, or None for the solver's default.
        without: The disabled techniques, or None if the option was not given.
        relaxation: The name of the relaxation, or None for the solver's default.
        subproblem: The name of the subproblem, or None for the solver's default.
    """

    lp_solver: str
    nlp_solver: str
    strategy: str
    result: Result | None = None
    refusal: str | None = None
    branching: str | None = None
    node_order: str | None = None
    without: str | None = None
    relaxation: str | None = None
    subproblem: str | None = None

    @property
    def name(self) -> str:
        """The run's choices, as in "highs/ipopt/exact"."""
        choices = [self.lp_solver, self.nlp_solver, self.strategy, self.branching, self.node_order]
        choices += [self.without and f"without {self.without}", self.relaxation, self.subproblem]
        return "/".join(choice for choice in choices if choice is not None)

    @property
    def idle(self) -> tuple[str, ...]:
        """The options, of "lp_solver" and "nlp_solver", whose backend this run never called."""
        if self.result is None:
            return ()
        solve_counts = {"lp_solver": self.result.stats.lp_solves, "nlp_solver": self.result.stats.nlp_solves}
        if self.lp_solver == "builtin" and "builtin" not in self.result.stats.lp_solver:
            solve_counts["lp_solver"] = 0  # Another backend solved the LPs.
        return tuple(option for option in solve_counts if not solve_counts[option])


def find_disagreements(runs: Sequence[ComparisonRun]) -> tuple[str, ...]:
    """Return a sentence for each bound or claim of infeasibility that the design of another run refutes."""
    solved = [(run.name, run.result) for run in runs if run.result]
    return tuple(
        f"{claiming_name} {claim}, but {refuting_name} has a design with objective "
        f"{format_significant(refuting.objective)}."
        for (claiming_name, claiming), (refuting_name, refuting) in permutations(solved, 2)
        if (claim := _find_refuted_claim(claiming, refuting))
    )


def _find_refuted_claim(claiming: Result, refuting: Result) -> str | None:
    """Return the claim of `claiming` that the design in `refuting` refutes, or None.

    This detects two different optima too: the bound of the worse run excludes the better run's objective.
    """
    if claiming.status == "infeasible" and refuting.objective is not None:
        return "says that no design exists"
    if claiming.bound is None or refuting.objective is None:
        return None
    excess = (claiming.bound - refuting.objective) * (1 if claiming.sense == "minimize" else -1)
    if excess > RELATIVE_TOLERANCE * abs(refuting.objective) + ABSOLUTE_TOLERANCE:
        return f"claims the {get_bound_name(claiming).lower()} {format_significant(claiming.bound)}"
    return None
