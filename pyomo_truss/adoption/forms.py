"""The paper's equations at one index, the forms in which a user may write them, and the test for a match."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Literal

import pyomo.environ as pyo

from pyomo_truss.adoption.inequalities import Inequality, InequalityIndex
from pyomo_truss.model.polynomial import Polynomial, add_polynomials, drop_zero_terms, scale_polynomial

_TOLERANCE = 1e-9  # Relative. It accepts floating-point error, and rejects a cosine rounded to 0.7071.
_CANCELLATION_ERROR = 1e-14  # Relative to the coefficient in `base` that the parameter is subtracted from.


@dataclass(frozen=True)
class EquationForm:
    """One way to write an equation: `left` is compared with `right` + parameter × `parameter_term`.

    Attributes:
        parameter_term: The single term that the equation's parameter multiplies.
        accepts: A predicate on the parameter's value in the user's row, if several values are equivalent.
            By default the value must be the equation's `expected_value`.
        is_stronger: Whether this form is tighter than the reference row, so the user's row must be kept.
        error: If not empty, the form is a common error, and this is its description.
        warning: A warning to issue if the form is used.
    """

    left: Any
    right: Any = 0
    parameter_term: Any = 0
    accepts: Callable[[float], bool] | None = None
    is_stronger: bool = False
    error: str = ""
    warning: str = ""


@dataclass(frozen=True)
class Equation:
    """One row of the reference model, which the user's model must have in one of several forms.

    Attributes:
        location: The equation's name in messages, such as "(12) at node 3, y, case 1".
        row: The row in the reference model, which is the model from `build_model`.
        forms: The known forms, starting with the paper's, or a function that yields them on demand.
        parameter: The load or limit. If it is a Param, `update_params` sets it from the user's row.
        parameter_name: The parameter's name in messages.
        factor: A constant that multiplies the parameter in the row.
        abs_tolerance: The absolute tolerance on the parameter.
        is_optional: Whether the equation always holds, so that the user may omit it.
        advice: Text to append to the message if the row is missing.
    """

    location: str
    row: Any
    sense: Literal["≤", "≥", "="]
    forms: list[EquationForm] | Callable[[], Iterable[EquationForm]]
    parameter: Any = 0.0
    parameter_name: str = "the limit"
    factor: float = 1.0
    abs_tolerance: float = 0.0
    is_optional: bool = False
    advice: str = ""

    @property
    def expected_value(self) -> float:
        """The coefficient that `parameter_term` should have."""
        return float(pyo.value(self.parameter) * self.factor)

    @property
    def signs(self) -> tuple[int, ...]:
        """The directions that the user's rows must cover: 1 for ≤, and −1 for ≥."""
        return {"≤": (1,), "≥": (-1,), "=": (1, -1)}[self.sense]

    def iterate_patterns(self, user_rows: InequalityIndex) -> Iterator["FormPattern"]:
        forms = self.forms() if callable(self.forms) else self.forms
        return (FormPattern(self, form, user_rows) for form in forms)


class FormPattern:
    """A form, expanded to the polynomial `base` − parameter × `parameter_term`.

    Attributes:
        base: The polynomial `left` − `right`.
        pivot: The first non-constant monomial of `base`. It determines the scale of a user's row.
    """

    def __init__(self, equation: Equation, form: EquationForm, user_rows: InequalityIndex) -> None:
        self.equation = equation
        self.form = form
        self._user_rows = user_rows
        self.left, self.right, self.parameter_term = [
            drop_zero_terms(user_rows.expander.expand(equation.row, expression))
            for expression in (form.left, form.right, form.parameter_term)
        ]
        self.base = add_polynomials(self.left, scale_polynomial(self.right, -1))
        self.pivot = next((monomial for monomial in self.base if monomial), ())

    @property
    def terms(self) -> Polynomial:
        """The polynomial at the expected value of the parameter."""
        return drop_zero_terms(
            add_polynomials(self.base, scale_polynomial(self.parameter_term, -self.equation.expected_value))
        )

    def find_exact_matches(self, sign: int) -> list[Inequality]:
        """Return the user's inequalities of this form and direction `sign` whose parameter is correct."""
        accepts = self.form.accepts or self.is_expected_value
        return [
            inequality for inequality, value in self.find_matches_with_any_parameter(sign) if accepts(value)
        ]

    def find_matches_with_any_parameter(self, sign: int) -> Iterator[tuple[Inequality, float]]:
        """Yield the user's inequalities of this form and direction `sign`, with the parameter's values."""
        for inequality in self._user_rows.find_candidates(self.base):
            scale = inequality.terms.get(self.pivot, 0.0) / self.base[self.pivot]
            if scale * sign > 0 and all(
                is_close(inequality.terms.get(monomial, 0.0) / scale, self.base.get(monomial, 0.0))
                for monomial in (inequality.terms.keys() | self.base.keys()) - self.parameter_term.keys()
            ):
                yield inequality, self.extract_parameter(inequality, scale)

    def extract_parameter(self, inequality: Inequality, scale: float) -> float:
        """Return the parameter's value in `inequality`, which is `scale` times this form."""
        return sum(
            (self.base.get(monomial, 0.0) - inequality.terms.get(monomial, 0.0) / scale) / coefficient
            for monomial, coefficient in self.parameter_term.items()
        )

    def is_expected_value(self, value: float) -> bool:
        """Return whether `value` is the equation's parameter, within the tolerances."""
        expected = self.equation.expected_value
        cancellation = _CANCELLATION_ERROR * sum(abs(self.base.get(m, 0.0)) for m in self.parameter_term)
        tolerance = _TOLERANCE * abs(expected) + cancellation + self.equation.abs_tolerance
        return not self.parameter_term or abs(value - expected) <= tolerance


def is_close(actual: float, expected: float) -> bool:
    return abs(actual - expected) <= _TOLERANCE * abs(expected)
