"""The fields of a truss, which declare its top-level keys and its rules."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Annotated

from pydantic import BeforeValidator, PlainValidator

from pyomo_truss.problem.checks.findings import CODES
from pyomo_truss.problem.display import DisplayUnits, parse_display_units
from pyomo_truss.problem.entities import LOAD_TYPES, Combination, LoadCase, Member, Node, Section
from pyomo_truss.problem.keys import Key, get_keys
from pyomo_truss.problem.units import ANGLE, FREQUENCY, LENGTH, Units
from pyomo_truss.problem.value_types import (
    Degrees,
    Flag,
    ListLength,
    ModeLimits,
    NonNegative,
    NumbersByAxis,
    NumbersById,
    Positive,
    PositiveCount,
    Text,
    require,
    require_choice,
)

MAX_NODES = 50_000
MAX_MEMBERS = 100_000
MAX_LOAD_CASES = 1_000
MAX_SECTIONS = 10_000

_Units = Annotated[
    Units,
    BeforeValidator(
        require(
            lambda value: (
                isinstance(value, Units) or (isinstance(value, dict) and value.keys() == {"length", "force"})
            ),
            "give a length and a force, such as Units('mm', 'N')",
        )
    ),
]


@dataclass(frozen=True)
class TrussFields:
    """The input of a truss. `TrussData` adds the derived arrays, and `Truss` the validation."""

    nodes: Annotated[tuple[Node, ...], ListLength(1, MAX_NODES), Key("The joints that a design may use.")]
    members: Annotated[tuple[Member, ...], ListLength(1, MAX_MEMBERS), Key("The bars that a design may use.")]
    load_cases: Annotated[
        tuple[LoadCase, ...],
        ListLength(0, MAX_LOAD_CASES),
        Key("The loads that a design must carry.", default_help="required, or none with min_frequency"),
    ] = ()
    _: KW_ONLY
    name: Annotated[Text, Key("A title.", default_help='the file\'s name, or "truss"', titles="title")] = (
        "truss"
    )
    allow_crossing: Annotated[Flag, Key("Members may share points other than end nodes.", is_rule=True)] = (
        False
    )
    require_stable: Annotated[Flag, Key("The design must not be a mechanism.", is_rule=True)] = False
    units: Annotated[
        _Units | None,
        Key("The length and force of bare numbers.", default_help="any consistent set"),
    ] = None
    sections: Annotated[
        tuple[Section, ...],
        ListLength(0, MAX_SECTIONS),
        Key('The sections that members may take. With units, one may be the name of a tube: "SHS 80x3.2".'),
    ] = ()
    combinations: Annotated[
        tuple[Combination, ...],
        ListLength(0, MAX_LOAD_CASES),
        Key("Factored sums of load cases. If there are any, load cases are not checked separately."),
    ] = ()
    max_sections: Annotated[
        PositiveCount | None,
        Key(
            "The maximum number of different sections, or catalogue areas, in a design.",
            default_help="no limit",
            is_rule=True,
        ),
    ] = None
    min_angle: Annotated[
        Degrees, Key("The minimum angle between two members at a node.", ANGLE, is_rule=True)
    ] = 0.0
    mirror: Annotated[
        NumbersByAxis,
        Key(
            'Planes of symmetry, such as {"x": 12000}. A member and its image exist together, with one size.',
            LENGTH,
            column="mirror_@",
            is_rule=True,
        ),
    ] = ()
    min_critical_load_factor: Annotated[
        Positive | None,
        Key(
            "The minimum factor on a strength case's loads at which the design may buckle as a whole. It "
            "implies require_stable.",
            default_help="no limit",
            is_rule=True,
        ),
    ] = None
    second_order: Annotated[
        Flag | None,
        Key(
            "The design is stable, and resists second-order forces if its critical load factor is below 10.",
            default_help="true if there is a column curve",
            is_rule=True,
        ),
    ] = None
    min_frequency: Annotated[
        ModeLimits | None,
        Key(
            "The minimum first natural frequency, or a list by mode with null for none. It implies "
            "require_stable.",
            FREQUENCY,
            default_help="no limit",
            cell="numbers",
            is_rule=True,
        ),
    ] = None
    mass_source: Annotated[
        NumbersById,
        Key(
            'Load cases whose downward loads count as masses, such as {"dead": 1, "crowd": 0.2}. It needs '
            "units.",
            cell="list",
            is_rule=True,
        ),
    ] = ()
    snap: Annotated[
        NonNegative | None,
        Key(
            "Nodes this near to a straight line of members are put on it, and none moves further.",
            LENGTH,
            default_help="1e-6 of the longest member",
        ),
    ] = None
    display_units: Annotated[
        Annotated[
            DisplayUnits | str, PlainValidator(parse_display_units, json_schema_input_type=DisplayUnits | str)
        ]
        | None,
        Key(
            'The units of reports: "SI", "US", or units of length, area, force, stress, displacement and '
            "mass.",
            default_help="from units",
            cell="text",
        ),
    ] = None
    allow: Annotated[
        tuple[Annotated[str, require_choice(tuple(CODES))], ...],
        ListLength(),
        Key(
            'Codes of input checks to waive, such as ["unused-load-case"]. Each refusal prints its code.',
            cell="list",
        ),
    ] = ()
    notes: tuple[str, ...] = field(default=(), compare=False, repr=False)  # The reader's warnings.


ENTITY_TYPES = (Node, Member, Section, LoadCase, *LOAD_TYPES, Combination)
ALL_KEYS = [key for entity_type in (TrussFields, *ENTITY_TYPES) for key in get_keys(entity_type).values()]
