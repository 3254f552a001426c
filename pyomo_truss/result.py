"""What a solve reports, as plain typed data in the user's ids and units."""

from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from typing import Literal

from pyomo_truss.limits.base import Governing
from pyomo_truss.limits.orientation import Orientation
from pyomo_truss.problem.tolerances import CHECK_TOLERANCE
from pyomo_truss.problem.truss import Id, Truss, Units

Status = Literal["optimal", "feasible", "infeasible", "unknown"]
TerminationReason = Literal["finished", "time_limit", "node_limit", "interrupted", "cluster_lost"]
RESTRAINT_FORCE_RATIO = 0.01  # A lateral restraint's force, over the greatest compression at its node.


@dataclass(frozen=True)
class MemberArea:
    """One member of a design.

    Attributes:
        id: The member's id.
        area: Its cross-sectional area.
        section: The id of its section, or None if it has no named sections.
        governs: The `check` that is nearest to its limit, with its `case` and `ratio`. None if nothing
            loads the member.
        orientation: "upright" if the checks take the section's long side to lie in the plane of the truss,
            "flat" if normal to it, and None if they hold either way. In a space truss, that plane is the
            vertical one through the member.
    """

    id: Id
    area: float
    section: Id | None = None
    governs: Governing | None = None
    orientation: Orientation | None = None


@dataclass(frozen=True)
class Change:
    """A member that differs from the existing design. `Result.members` has its new size, if it exists.

    Attributes:
        id: The member's id.
        area: The area that it had, or None if it is new.
        section: The id of the section that it had, if any.
    """

    id: Id
    area: float | None
    section: Id | None = None


@dataclass(frozen=True)
class NodePosition:
    """A node whose coordinates differ from those in the problem.

    Attributes:
        id: The node's id.
        at: Its coordinates.
    """

    id: Id
    at: tuple[float, ...]


@dataclass(frozen=True)
class MemberResponse:
    """One member in one load case or combination.

    Attributes:
        id: The member's id.
        force: The axial force. Tension is positive.
        stress: The force over the area.
        utilisation: The stress over its limit, which may be the buckling stress. 1 is at the limit.
        slack: True if the member is tension-only and is shortened, so that it has no force.
    """

    id: Id
    force: float
    stress: float
    utilisation: float
    slack: bool = False


@dataclass(frozen=True)
class NodeResponse:
    """One node in one load case or combination.

    Attributes:
        id: The node's id.
        displacement: Its displacement along each axis, with any settlement.
        reaction: The force of its support and springs on the node along each axis, or None without either.
    """

    id: Id
    displacement: tuple[float, ...]
    reaction: tuple[float, ...] | None


@dataclass(frozen=True)
class CaseResponse:
    """The elastic response of the design to one load case or combination.

    Attributes:
        id: The id of the load case or combination.
        members: The members of the design.
        nodes: The nodes of those members, and every support.
    """

    id: Id
    members: tuple[MemberResponse, ...]
    nodes: tuple[NodeResponse, ...]


@dataclass(frozen=True)
class NodeReaction:
    """One support in one unfactored load case.

    Attributes:
        id: The node's id.
        reaction: The force of its support and springs on the node along each axis.
    """

    id: Id
    reaction: tuple[float, ...]


@dataclass(frozen=True)
class CaseReactions:
    """The reactions to one unfactored load case.

    Attributes:
        id: The id of the load case.
        nodes: Every support.
    """

    id: Id
    nodes: tuple[NodeReaction, ...]


@dataclass(frozen=True)
class Stats:
    """The work that a solve did. Counts and subsolver times include earlier runs of a resumed search.

    Attributes:
        tree_nodes: The branch-and-bound nodes solved.
        lp_solves: The LPs solved.
        nlp_solves: The NLPs solved.
        seconds: The wall time of this run.
        setup_seconds: The part of `seconds` before the search, spent reading and compiling the model.
        lp_seconds: The time in the LP backend, summed over all cores.
        nlp_seconds: The time in the NLP backend, summed over all cores.
        lp_solver: The name of the LP backend.
        nlp_solver: The name of the NLP backend.
        strategy: "exact" or "paper".
        threads: The maximum number of cores, or cluster threads, in use at once.
        user_relaxation: The name of the user's own relaxation, or None. The bound is valid only if that
            transformation excludes no design.
    """

    tree_nodes: int = 0
    lp_solves: int = 0
    nlp_solves: int = 0
    seconds: float = 0.0
    setup_seconds: float = 0.0
    lp_seconds: float = 0.0
    nlp_seconds: float = 0.0
    lp_solver: str = ""
    nlp_solver: str = ""
    strategy: str = ""
    threads: int = 1
    user_relaxation: str | None = None


@dataclass(frozen=True)
class Progress:
    """The state of a running search, as given to the option `callback` and kept in `Result.history`.

    Attributes:
        event: "start", "design" when `objective` has just improved, "progress" about five times a
            second, or "end".
        seconds: The wall time so far.
        objective: The objective of the incumbent, the best design so far. None until there is one.
        bound: The proved bound on the optimum. None until there is one.
        gap: The relative gap between `objective` and `bound`. None until both are known.
        tree_nodes: The branch-and-bound nodes solved so far.
        open_nodes: The nodes that remain to be solved.
        lp_solves: The LPs solved so far.
        nlp_solves: The NLPs solved so far.
    """

    event: Literal["start", "design", "progress", "end"]
    seconds: float
    objective: float | None
    bound: float | None
    gap: float | None
    tree_nodes: int
    open_nodes: int
    lp_solves: int
    nlp_solves: int


@dataclass(frozen=True)
class TreeNode:
    """One solved node of the branch-and-bound tree, as kept by the option `record_tree`.

    Attributes:
        id: The node's number.
        parent: The `id` of its parent, or None for the root.
        decision: The branching decision that made it, such as "y[3] = 0".
        bound: Its bound, in the objective's units, or None if it has none.
        outcome: "branched"; closed with a "design", by its "bound" or as "infeasible"; or "unresolved" if
            it could be neither closed nor split, in which case it counts in the final bound.
        areas: The non-zero areas of its LP solution, by member id.
    """

    id: int
    parent: int | None
    decision: str
    bound: float | None
    outcome: Literal["branched", "design", "bound", "infeasible", "unresolved"]
    areas: dict[Id, float]


@dataclass(frozen=True)
class Result:
    """What a solve found and proved, in the ids and units of the problem.

    Get one from `result_of`, `analyse` or `load_result`. A result file holds all but the trusses,
    `history` and `tree`.

    Attributes:
        status: "optimal" if the design is proved to be within `rel_gap` of the optimum, "feasible" for a
            design without that proof, "infeasible" if it is proved that none exists, or else "unknown".
        message: The status in words, with the cause of infeasibility if one was found.
        objective: The objective of the design, or None without a design.
        lower_bound: The optimum is at least this. None if unknown.
        upper_bound: The optimum is at most this. None if unknown. One of the two bounds is `objective`,
            and the other is the proved `bound`.
        gap: The distance between the bounds, relative to the objective. None if either is unknown.
        stable: False if the design is a mechanism, or None without a design. It does not cover buckling.
        sense: Whether the model is to "minimize" or "maximize".
        ending: Why the search stopped: "finished", "time_limit", "node_limit", "interrupted" or
            "cluster_lost".
        members: The members of the design, with their areas and sections.
        load_cases: The response to each combination, or to each load case if there are no combinations.
        warnings: What the user should know before relying on the result, a sentence each.
        stats: The counts and times of the search.
        truss: The problem, at the model's current Params.
        history: A sample of the progress events.
        tree: The nodes that `record_tree` kept, in the order in which they were solved.
        units: The units of the problem, or None if it states none.
        critical_load_factor: The lowest multiple of the loads at which the design buckles as a whole, by
            linear analysis. None with no stated modulus, for a mechanism, or if it never does.
        limit_load_factor: The multiple of the loads at which a geometrically nonlinear analysis loses
            stability. None if `critical_load_factor` is not below 10, or if stability is not lost.
        frequencies: The first natural frequencies in Hz, ascending. Empty with no stated modulus or masses.
        searched: False for a given design, from `analyse`.
        violations: The limits that a given design violates, a sentence each. Its status is then "unknown".
        changes: After `start_from`, the members that differ from the existing design.
        nodes: The nodes whose coordinates were changed by `move` or `snap`.
        fixed_node_bound: From `optimise_shape`, a proved bound for the final node positions.
        unmoved_objective: From `optimise_shape`, the objective of the best design before any node moved.
        unmoved_truss: Where nodes have moved, the problem as it was given. `truss` has the new positions.
        required_restraints: The ids of the design's nodes, other than supports, that its checks take as held
            out of the plane. Empty for a space truss.
        unfactored_reactions: If there are combinations, the reactions to each load case that the design can
            carry alone. Empty if the design has a tension-only member, since cases then do not superpose.
        change_cost: After `start_from`, the total cost of `changes`, which `objective` includes.
        alternatives: The `pool_size` best designs of distinct layouts, best first, each with no
            alternatives of its own. The first is always this design. Empty without a design.
        cutoff: The option `cutoff`. If it is set, "infeasible" means only that no design is better.
    """

    status: Status
    message: str
    objective: float | None = None
    lower_bound: float | None = None
    upper_bound: float | None = None
    gap: float | None = None
    stable: bool | None = None
    sense: Literal["minimize", "maximize"] = "minimize"
    ending: TerminationReason = "finished"
    members: tuple[MemberArea, ...] = ()
    load_cases: tuple[CaseResponse, ...] = ()
    warnings: tuple[str, ...] = ()
    stats: Stats = Stats()

    truss: Truss | None = field(default=None, repr=False, compare=False)
    history: tuple[Progress, ...] = field(default=(), repr=False, compare=False)
    tree: tuple[TreeNode, ...] = field(default=(), repr=False, compare=False)
    units: Units | None = None
    critical_load_factor: float | None = None
    limit_load_factor: float | None = None
    frequencies: tuple[float, ...] = ()
    searched: bool = True
    violations: tuple[str, ...] = ()
    changes: tuple[Change, ...] = ()
    nodes: tuple[NodePosition, ...] = ()
    fixed_node_bound: float | None = None
    unmoved_objective: float | None = None
    unmoved_truss: Truss | None = field(default=None, repr=False, compare=False)
    required_restraints: tuple[Id, ...] = ()
    unfactored_reactions: tuple[CaseReactions, ...] = ()
    change_cost: float | None = None
    alternatives: tuple["Result", ...] = field(default=(), repr=False)
    cutoff: float | None = None

    def __post_init__(self) -> None:
        if self.truss:
            object.__setattr__(self, "units", self.truss.units)
        # The first alternative is derived from `self`, so that `replace` cannot leave it outdated.
        designs = () if self.objective is None else (self, *self.alternatives[1:])
        alternatives = tuple(map(copy, designs))
        for alternative in alternatives:
            object.__setattr__(alternative, "alternatives", ())
        object.__setattr__(self, "alternatives", alternatives)

    @property
    def bound(self) -> float | None:
        """The proved bound: no design has a better objective. None if there is no bound."""
        return self.lower_bound if self.sense == "minimize" else self.upper_bound

    @property
    def areas(self) -> dict[Id, float]:
        """The area of each member of the design, by id."""
        return {member.id: member.area for member in self.members}

    @property
    def sections(self) -> dict[Id, Id]:
        """The section id of each member of the design that has a named section, by member id."""
        return {member.id: member.section for member in self.members if member.section is not None}

    @cached_property
    def restraint_forces(self) -> dict[Id, float]:
        """For each of `required_restraints`, 1% of the greatest compression at the node in a strength case.

        It is empty without `truss` or `load_cases`.
        """
        if not (self.truss and self.load_cases):
            return {}
        forces = dict.fromkeys(self.required_restraints, 0.0)
        strength_case_ids = {case.id for case in self.truss.cases if "strength" in case.checks}
        for case in self.load_cases:
            for member in case.members if forces and case.id in strength_case_ids else ():
                for end in self.truss.members[self.truss.member_index[member.id]].ends:
                    if end in forces:
                        forces[end] = max(forces[end], -RESTRAINT_FORCE_RATIO * member.force)
        return forces

    @property
    def collapse_factor(self) -> float | None:
        """The lower of `critical_load_factor` and `limit_load_factor` if it is below 1, or else None."""
        lowest = min(factor for factor in (self.critical_load_factor, self.limit_load_factor, 1) if factor)
        return lowest if lowest < 1 - CHECK_TOLERANCE else None

    def _repr_html_(self) -> str:
        """Return the HTML for a notebook. The import is by name, since `report` imports this module."""
        return import_module("pyomo_truss.report.notebook").render_notebook_html(self)
