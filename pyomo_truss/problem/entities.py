"""The entities of a problem, in the user's ids and units. Each field declares an input key: see `keys.py`.

An entity is validated only when it is put in a `Truss`.
"""

from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from pydantic import AfterValidator

from pyomo_truss.codes.column_curves import CURVES, NO_CURVE
from pyomo_truss.problem.keys import Key, document_keys, get_keys
from pyomo_truss.problem.strain_units import EXPANSION, STRAIN, TEMPERATURE
from pyomo_truss.problem.units import (
    ACCELERATION,
    AREA,
    DENSITY,
    FORCE,
    INERTIA,
    LENGTH,
    LINE_LOAD,
    MASS,
    STIFFNESS,
    STRESS,
)
from pyomo_truss.problem.unstated import Unstated
from pyomo_truss.problem.value_types import (
    ID_VALIDATOR,
    Areas,
    Axes,
    AxisMagnitudes,
    Count,
    Direction,
    Flag,
    Identifier,
    IdsOrAll,
    IntervalsByAxis,
    ListLength,
    NodeChain,
    NodePair,
    NonNegative,
    Number,
    NumbersById,
    Positive,
    PositiveOrPair,
    PositiveOrZero,
    Vector,
    VectorWithNulls,
    require,
    require_choice,
)

Id = int | str

CHECKS = ("strength", "deflection")
NO_STRESS_LIMIT = Unstated(1e30)  # The Pyomo model needs a finite number.
UNSTATED_ONE = Unstated(1.0)
AISC_RESISTANCE_FACTOR = 0.9  # φ for LRFD: AISC 360, D2 and E1.

_STRESS_LIMIT_DEFAULT = "required, or no limit with min_frequency"
_Checks = Annotated[
    tuple[Annotated[str, require_choice(CHECKS)], ...],
    ListLength(1, None, "list 'strength', 'deflection' or both"),
    AfterValidator(lambda checks: tuple(check for check in CHECKS if check in checks)),
    Key(
        'The limits that apply: "strength" for stress and buckling, "deflection" for max_displacement.',
        default_help="both",
        titles="check",
        cell="list",
    ),
]


@document_keys
@dataclass(frozen=True)
class Section:
    """A cross-section that members may take.

    Inside the package, an entry of a member's `areas` is a Section whose id is None.
    """

    id: Annotated[Id | None, ID_VALIDATOR, Key("An integer or text, unique among the sections.")]
    area: Annotated[Positive, Key("The gross area.", AREA, titles="a")]
    inertia: Annotated[
        Positive | None,
        Key("The minimum second moment of area.", INERTIA, titles="momentofinertia secondmomentofarea"),
    ] = None
    major_inertia: Annotated[
        Positive | None,
        Key(
            "The maximum second moment of area, for a member whose two buckling lengths differ.",
            INERTIA,
            default_help="inertia",
            titles="imax",
        ),
    ] = None


@document_keys
@dataclass(frozen=True)
class Node:
    """A joint that a design may use. It exists if a member of the design ends at it."""

    id: Annotated[Identifier, Key("An integer or text, unique among the nodes.")]
    at: Annotated[
        Vector,
        Key(
            "Two or three coordinates.",
            LENGTH,
            column="@",
            titles="coord/coords/coordinate/position/pos/location/loc/global+@",
        ),
    ]
    fixed: Annotated[
        Axes,
        Key(
            'The axes that a support restrains, such as "xy" or "y".',
            titles="support/supports/restraint/restraints/constraint/fixity/bc+_/type/code/condition fix",
        ),
    ] = ""
    _: KW_ONLY
    min_degree: Annotated[Count, Key("The minimum number of members at the node, if it exists.")] = 0
    max_degree: Annotated[
        Count | None, Key("The maximum number of members at the node.", default_help="no limit")
    ] = None
    max_displacement: Annotated[
        AxisMagnitudes | None,
        Key(
            "A magnitude or null for each axis, in every case that checks deflection.",
            LENGTH,
            default_help="no limit",
            column="max_displacement_@",
            titles="maxdeflection@",
        ),
    ] = None
    cost: Annotated[NonNegative, Key("Added to the objective if the node exists.", MASS)] = 0.0
    move: Annotated[
        IntervalsByAxis,
        Key(
            'The range of each coordinate that may change, such as {"y": [-900, 900]}.',
            LENGTH,
            column="move_@",
            cell="numbers",
        ),
    ] = ()
    mass: Annotated[
        NonNegative,
        Key(
            "A lumped mass on every axis, for frequencies. It adds no load. The node must exist, unless it "
            "is fully fixed.",
            MASS,
            titles="nodal/added/lumped/point+mass",
        ),
    ] = 0.0
    spring: Annotated[
        AxisMagnitudes | None,
        Key(
            "A stiffness to the ground, or null, for each axis that is not fixed.",
            STIFFNESS,
            column="spring_@",
            titles="k/ku/kf/kt/cu,+@/% spring/stiffness/springstiffness/springconstant+@/%/u@/k@",
        ),
    ] = None
    fixed_along: Annotated[
        Direction | None,
        Key(
            "A further direction in which the node is restrained, as by an inclined roller.",
            column="fixed_along_@",
            titles="normal/rollernormal+@",
        ),
    ] = None
    lateral_restraint: Annotated[
        Flag,
        Key("In a plane truss, the node is held out of the plane. If not, its chord buckles past it."),
    ] = True


@document_keys
@dataclass(frozen=True)
class Member:
    """A pin-ended bar that a design may use.

    Give its possible sizes in one of three ways: `max_area` (with `min_area`) for a continuous area, `areas`
    for a catalogue of areas, or `sections`.
    """

    id: Annotated[Identifier, Key("An integer or text, unique among the members.")]
    ends: Annotated[NodePair, Key("The ids of its two nodes.")]
    _: KW_ONLY
    max_tension: Annotated[
        Positive,
        Key(
            "The stress limit in tension.",
            STRESS,
            default_help=_STRESS_LIMIT_DEFAULT,
            titles="allowabletension tensionlimit",
        ),
    ] = NO_STRESS_LIMIT
    max_compression: Annotated[
        PositiveOrZero,
        Key(
            "The stress limit in compression, as a magnitude. 0 forbids compression.",
            STRESS,
            default_help=_STRESS_LIMIT_DEFAULT,
            titles="allowablecompression compressionlimit",
        ),
    ] = NO_STRESS_LIMIT
    min_area: Annotated[
        NonNegative, Key("The minimum area, if the member exists.", AREA, titles="amin areamin minimumarea")
    ] = 0.0
    max_area: Annotated[
        Positive | None,
        Key("The maximum area. Give this, areas or sections.", AREA, titles="amax areamax maximumarea"),
    ] = None
    areas: Annotated[
        Areas | None,
        Key(
            "A catalogue of the areas that the member may take.",
            AREA,
            titles="catalogue catalog",
            cell="numbers",
        ),
    ] = None
    youngs_modulus: Annotated[
        Positive,
        Key(
            "Young's modulus E.",
            STRESS,
            titles="e young youngs elasticity modulusofelasticity young/elastic/e/_+modulus",
        ),
    ] = UNSTATED_ONE
    density: Annotated[
        NonNegative, Key("The objective sums density × area × length.", DENSITY, titles="rho ρ")
    ] = UNSTATED_ONE
    required: Annotated[Flag, Key("The member must exist. If all must, only sizes are optimised.")] = False
    group: Annotated[
        Identifier | None,
        Key("Members of a group exist together, with one area or section.", titles="group+id/name"),
    ] = None
    buckling_factor: Annotated[
        Positive | None,
        Key("k in Euler's limit on compressive stress, k·E·A/(K·L)². It is π/4 for a solid round bar."),
    ] = None
    sections: Annotated[
        IdsOrAll | None, Key('The ids of the sections that the member may take, or "all".', cell="list")
    ] = None
    buckling: Annotated[
        Annotated[str, require_choice((*CURVES, NO_CURVE))] | None,
        Key(
            "The column curve: euler, ec3-a0, ec3-a to ec3-d, aisc or none. A curve needs sections and a "
            "modulus.",
            default_help="for a named tube ec3-a, or ec3-c if it is CF",
            titles="bucklingcurve",
        ),
    ] = None
    effective_length: Annotated[
        PositiveOrPair,
        Key(
            "K, the buckling length over the member's length. A pair is K about the minor axis, then the "
            "major.",
            titles="effectivelengthfactor",
            cell="pair",
        ),
    ] = 1.0
    resistance_factor: Annotated[
        Positive,
        Key(
            "φ, or 1/γ. It multiplies the resistance in tension and in compression.",
            default_help="0.9 with aisc, and otherwise 1",
        ),
    ] = UNSTATED_ONE
    max_slenderness: Annotated[
        Positive | None, Key("The maximum K·L/r. It needs sections.", default_help="no limit")
    ] = None
    cost: Annotated[NonNegative, Key("Added to the objective if the member exists.", MASS)] = 0.0
    tension_only: Annotated[
        Flag,
        Key(
            "The member goes slack when it is shortened. It has no check of compression or slenderness.",
            titles="is/_+cable/tensiononly nocompression",
        ),
    ] = False
    thermal_expansion: Annotated[
        Number | None,
        Key(
            "The strain per degree of temperature.",
            EXPANSION,
            titles="alpha/α+_/t cte thermal/expansion/thermalexpansion+coefficient/coeff "
            "coefficientofthermalexpansion",
        ),
    ] = None

    def __post_init__(self) -> None:
        if isinstance(self.resistance_factor, Unstated):
            # `buckling` is not validated yet, and comparing a NumPy array would raise a bare ValueError.
            is_aisc = isinstance(self.buckling, str) and self.buckling == "aisc"
            factor = AISC_RESISTANCE_FACTOR if is_aisc else 1.0
            object.__setattr__(self, "resistance_factor", Unstated(factor))

    @property
    def stated_curve(self) -> str | None:
        """The column curve that `buckling` names, or None if it is absent, "none" or overridden."""
        return None if self.tension_only or self.buckling == NO_CURVE else self.buckling

    @property
    def slenderness_limit(self) -> float | None:
        """`max_slenderness`, unless `tension_only` overrides it."""
        return None if self.tension_only else self.max_slenderness

    @property
    def max_effective_length(self) -> float:
        """The K out of the plane: `effective_length`, or the greater value if it is a pair."""
        factors = self.effective_length
        return max(factors) if isinstance(factors, tuple) else factors

    @property
    def area_range(self) -> tuple[float, float]:
        """The minimum and the maximum area of the member, if it exists."""
        if self.areas:
            return min(self.areas), max(self.areas)
        if self.max_area is None:
            raise ValueError("area_range is undefined for a member with sections: use Truss.area_ranges")
        return self.min_area, self.max_area

    @property
    def has_stated_modulus(self) -> bool:
        """Whether `youngs_modulus` was given, and is not the default of 1."""
        return not isinstance(self.youngs_modulus, Unstated)


@document_keys
@dataclass(frozen=True)
class Load:
    """A force on a node."""

    node: Annotated[Identifier, Key("The id of the node.")]
    force: Annotated[
        Vector, Key("A component for each axis.", FORCE, column="f@", titles="force/load/p/f+@ force/load+f@")
    ]


@document_keys
@dataclass(frozen=True)
class LineLoad:
    """A distributed load along a chain of nodes."""

    along: Annotated[
        NodeChain, Key("Node ids. Half of each segment's load goes to each of its ends.", cell="list")
    ]
    per_length: Annotated[
        Vector, Key("Force per true length, for each axis.", LINE_LOAD, column="per_length_@", titles="w@ q@")
    ]


@document_keys
@dataclass(frozen=True)
class Settlement:
    """An imposed displacement of a support."""

    node: Annotated[Identifier, Key("The id of the node.")]
    displacement: Annotated[
        VectorWithNulls,
        Key(
            "A component, or null for 0, for each axis. The node must be restrained in that direction.",
            LENGTH,
            column="settlement_@",
            titles="settlement/settle/imposeddisplacement/prescribeddisplacement+@/%/d@/u@",
        ),
    ]


_LoadedMembers = Annotated[IdsOrAll, Key('Member ids, or "all". It acts on those that exist.', cell="list")]


@document_keys
@dataclass(frozen=True)
class TemperatureLoad:
    """A change of the temperature of members."""

    members: _LoadedMembers
    temperature: Annotated[
        Number,
        Key(
            "The change of temperature. Each member needs a thermal_expansion.",
            TEMPERATURE,
            titles="d/delta/Δ/∆+t temp/temperature+_/change/delta/load/rise/uniform",
        ),
    ]


@document_keys
@dataclass(frozen=True)
class InitialStrain:
    """A strain that members would have without any force."""

    members: _LoadedMembers
    strain: Annotated[
        Number,
        Key(
            "The initial strain. A negative one is a pretension.",
            STRAIN,
            titles="initialstrain prestrain eps0 epsilon0 ε0",
        ),
    ]


AnyLoad = Load | LineLoad | Settlement | TemperatureLoad | InitialStrain


@document_keys
@dataclass(frozen=True)
class LoadCase:
    """Loads that act together."""

    id: Annotated[Identifier, Key("An integer or text, unique among the load cases.")]
    loads: Annotated[
        tuple[AnyLoad, ...], ListLength(), Key("Loads and imposed deformations, which add up.")
    ] = ()
    gravity: Annotated[
        Vector | None,
        Key(
            "A vector. Half of each member's mass × gravity acts on each of its ends.",
            ACCELERATION,
            default_help="no self-weight",
            column="g@",
            titles="gravity+@",
        ),
    ] = None
    _: KW_ONLY
    checks: _Checks = CHECKS


@document_keys
@dataclass(frozen=True)
class Combination:
    """A factored sum of load cases. If a problem has combinations, its load cases are not checked alone."""

    id: Annotated[Identifier, Key("An integer or text, unique among the combinations.")]
    factors: Annotated[
        NumbersById,
        AfterValidator(require(bool, "name at least one load case")),
        Key('By load case, such as {"dead": 1.35, "snow": 1.5}. A factor scales gravity too.'),
    ]
    checks: _Checks = CHECKS


LOAD_TYPES = get_keys(LoadCase)["loads"].entity_types
