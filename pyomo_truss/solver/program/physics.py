"""The physical effects that a problem has, and that each bounding technique supports."""

from enum import Flag, auto
from typing import TYPE_CHECKING, ClassVar

if TYPE_CHECKING:
    from pyomo_truss.solver.program.matrices import CompiledProblem


class Physics(Flag):
    """The effects beyond linear elastic members, rigid supports and constant nodal loads."""

    NONE = 0
    SELF_WEIGHT = auto()
    INCLINED_ROLLER = auto()
    SPRING = auto()
    IMPOSED_DEFORMATION = auto()  # settlement, temperature or initial strain
    SLACK = auto()  # tension-only members

    @classmethod
    def from_conditions(cls, **conditions: bool) -> "Physics":
        """Return the flags, given by name, whose conditions are true."""
        return cls(sum(cls[name].value for name, is_present in conditions.items() if is_present))


# The effects of the member law N = k·A·g(e − e₀), on any supports. A new flag is not added here.
GENERAL_PHYSICS = (
    Physics.SELF_WEIGHT
    | Physics.INCLINED_ROLLER
    | Physics.SPRING
    | Physics.IMPOSED_DEFORMATION
    | Physics.SLACK
)


class Technique:
    """A relaxation, separator or reformulation. It is valid only for its `supported_physics`.

    A subclass lists each flag for which it has been derived, so a new flag disables every technique.
    """

    supported_physics: ClassVar[Physics] = Physics.NONE

    @classmethod
    def is_applicable(cls, problem: "CompiledProblem") -> bool:
        """Return whether the technique is valid for `problem`. A subclass may add conditions."""
        return all(physics in cls.supported_physics for physics in problem.case_physics)
