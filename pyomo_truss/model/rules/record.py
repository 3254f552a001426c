"""The record that describes a rule to everything that reads, solves or transforms a model."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.model.compile.scaling import ScaleFactors
from pyomo_truss.problem.truss import Truss
from pyomo_truss.solver.program import CompiledProblem
from pyomo_truss.solver.program.handler import ConstraintHandler

ParamValues = dict[str, dict[Any, Any]]  # by the Param's name, and then by index


@dataclass(frozen=True)
class RuleState:
    """The current state of one rule in a model.

    Attributes:
        active: The indices of the rule's rows that are active.
        inactive: The indices of those that are deactivated or deleted. A block that has no rows counts as
            one row, with the index None.
        params: The values of the rule's Params, by name and then by index. A scalar's index is None.
    """

    active: set[Any]
    inactive: set[Any]
    params: ParamValues


@dataclass(frozen=True, eq=False)
class Rule:
    """One key of a problem, as the Pyomo model states it. docs/adding-a-limit.md has an example.

    Attributes:
        key: The rule's name in a problem file, and the field of `owner` that holds it.
        owner: `Truss`, `Member` or `Node`, or None if the key is a field of none of them.
        declare: Adds the rule's components to a model, if the truss uses the key. It is None for the
            paper's own rules, which formulation.py declares.
        component: The Constraint or Block that a user deactivates to remove the rule. It is required with
            `handler`. A rule without it only adds Params to the paper's equations, and is declared first.
        params: The rule's mutable Params by name, each with the sign that it must have.
        label: The rule's name in messages, if it differs from `key`.
        restricts: "layout" for a rule on which members exist, and "sections" for one on the choice from a
            catalogue. The infeasibility diagnosis also deactivates all rules of one kind together.
        linear: Whether its rows are compiled to the matrix. The search must implement any other rows itself.
        rewritable: Whether a user may rewrite its linear rows. False if the search relies on their form.
        essential: Whether its rows extend (9)-(13), so that a user may neither rewrite nor deactivate them.
        dropped_from_lp: The components that `truss.relax_lp` deactivates. The default is `component`
            if the rule is nonlinear or has a handler, and otherwise none.
        handler: Creates the constraint handler that enforces the rule, from the values of `params` (as in
            `RuleState`), the truss and the scale factors. A checkpoint identifies the limit by
            `key` and `params`, so any datum that only this rule uses must be one of its Params.
        auxiliary_values: For a rule with a handler: returns (variable, value) for the variables in its
            block, from the model, the compiled problem and a design's values.
        lifted: The value of `key` that means "no limit". `Result.truss` has it for each owner that has a
            deactivated row, and the value of the first of `params` for the other owners. The index of each
            row and Param must start with the owner's id.
        lifted_everywhere: Whether one deactivated row sets a key of `Member` to `lifted` for all members.
        dependent_keys: Further keys of `owner` that are set to `lifted` together with `key`.
        current: Overrides how the key's value in `Result.truss` is derived. It returns the values by the
            owner's id, which is None for the truss.
    """

    key: str
    owner: type | None
    declare: Callable[[Any, Truss], None] | None = None
    component: str | None = None
    _: KW_ONLY
    params: Mapping[str, Literal["any", "positive", "nonnegative"]] = field(default_factory=dict)
    label: str = ""
    restricts: Literal["layout", "sections"] | None = None
    linear: bool = True
    rewritable: bool = True
    essential: bool = False
    dropped_from_lp: tuple[str, ...] | None = None
    handler: Callable[[ParamValues, Truss, ScaleFactors], ConstraintHandler] | None = None
    auxiliary_values: Callable[[Any, CompiledProblem, Floats], Iterable[tuple[Any, float]]] | None = None
    lifted: Any = None
    lifted_everywhere: bool = False
    dependent_keys: tuple[str, ...] = ()
    current: Callable[[RuleState, Truss], dict[Any, Any]] | None = None

    def __str__(self) -> str:
        return self.label or self.key

    @property
    def is_beyond_paper(self) -> bool:
        """Whether the rule needs more than rows on the paper's variables.

        Strategy "paper" and `adopt` reject such a rule.
        """
        return self.handler is not None or self.restricts == "sections"
