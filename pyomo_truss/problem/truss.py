"""The ground structure with its supports, limits and loads, in the user's ids and units."""

# ruff: noqa: F401  (The rest of the package imports the entities from here.)
from dataclasses import dataclass, replace

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.problem.chords import find_chords
from pyomo_truss.problem.data import TrussData
from pyomo_truss.problem.entities import (
    Combination,
    Id,
    InitialStrain,
    LineLoad,
    Load,
    LoadCase,
    Member,
    Node,
    Section,
    Settlement,
    TemperatureLoad,
)
from pyomo_truss.problem.field_validation import validate_argument, validate_fields
from pyomo_truss.problem.keys import document_keys, get_keys
from pyomo_truss.problem.units import UnitConverter, Units
from pyomo_truss.problem.validation import validate_consistency
from pyomo_truss.problem.value_types import NumbersById, Texts


@document_keys
@dataclass(frozen=True)
class Truss(TrussData):
    """A design problem: a ground structure with its supports, loads, limits and rules.

    It is immutable: use `dataclasses.replace` to change it. Lists and NumPy values are stored as tuples and
    floats, and dictionaries as pairs. With `units`, text such as "355 MPa" becomes a float too, and a name
    such as "SHS 80x3.2" in `sections` becomes a Section. An invalid problem raises a ProblemError that names
    the location and the cause. `notes` holds the warnings of the reader that loaded the problem.
    """

    def __post_init__(self) -> None:
        units = validate_argument("units", get_keys(Truss)["units"].annotation, self.units)
        vars(self).update(
            validate_fields(self, UnitConverter(units)), notes=validate_argument("notes", Texts, self.notes)
        )
        # A key in JSON is always text, so "1" stands for load case 1.
        case_ids = {str(case.id): case.id for case in self.load_cases}

        def resolve_case_ids(factors: NumbersById) -> NumbersById:
            return tuple((case_ids.get(str(case_id), case_id), factor) for case_id, factor in factors)

        vars(self).update(
            combinations=tuple(
                replace(combination, factors=resolve_case_ids(combination.factors))
                for combination in self.combinations
            ),
            mass_source=resolve_case_ids(self.mass_source),
        )
        validate_consistency(self)
        vars(self).update(chords=find_chords(self))
