"""Find the user's row for each equation."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from pyomo_truss.adoption.forms import Equation
from pyomo_truss.adoption.inequalities import Inequality, InequalityIndex


@dataclass
class MatchResult:
    """The result of `match_equations`.

    Attributes:
        matched: The user's inequalities that state one of the equations.
        implied: The matched inequalities that the equation's reference row implies, and so need no copy.
        unmatched: The equations for which the user has no correct row.
        warnings: The warnings of the matched forms.
    """

    matched: set[Inequality] = field(default_factory=set)
    implied: dict[Inequality, Equation] = field(default_factory=dict)
    unmatched: list[Equation] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def match_equations(equations: Iterable[Equation], user_rows: InequalityIndex) -> MatchResult:
    """Match each of `equations`, in each of its directions, to inequalities in `user_rows`."""
    result = MatchResult()
    limits_as_equalities = []
    for equation in equations:
        matches = _match_directions(equation, user_rows, result)
        if equation.is_optional:
            continue
        if not all(matches):
            result.unmatched.append(equation)
        elif equation.sense != "=" and all(inequality.is_equation for inequality in matches[0]):
            limits_as_equalities.append((equation, matches[0][0].source))
    # An equality in place of a limit is an error, unless its other direction is a limit too or always holds.
    unmatched_row_ids = {
        id(inequality.source)
        for inequality in user_rows.inequalities
        if inequality not in result.matched and len(inequality.terms) > 1
    }
    result.unmatched += [equation for equation, row in limits_as_equalities if id(row) in unmatched_row_ids]
    return result


def update_params(equations: Iterable[Equation], user_rows: InequalityIndex) -> None:
    """Set the Params of the reference model to the loads and limits that `user_rows` currently have."""
    for equation in equations:
        if hasattr(equation.parameter, "set_value") and (values := _find_new_values(equation, user_rows)):
            select_tightest = max if equation.row.parent_component().local_name == "area_lower" else min
            equation.parameter.set_value(select_tightest(values) / equation.factor)


def _find_new_values(equation: Equation, user_rows: InequalityIndex) -> list[float]:
    """Return the parameter's value in each user row of a valid form, or [] if any has the expected one."""
    sign = equation.signs[0]
    values = []
    for pattern in (pattern for pattern in equation.iterate_patterns(user_rows) if not pattern.form.error):
        if pattern.find_exact_matches(sign):
            return []
        values += [
            value
            for _, value in pattern.find_matches_with_any_parameter(sign)
            if value >= 0 or equation.sense == "="
        ]
    return values


def _match_directions(
    equation: Equation, user_rows: InequalityIndex, result: MatchResult
) -> list[list[Inequality]]:
    """Return, for each direction, the matches of the first valid form that has any. Update `result`."""
    matches: dict[int, list[Inequality]] = {sign: [] for sign in equation.signs}
    for pattern in equation.iterate_patterns(user_rows):
        for sign in () if pattern.form.error else [sign for sign in matches if not matches[sign]]:
            if inequalities := pattern.find_exact_matches(sign):
                matches[sign] = inequalities
                result.matched.update(inequalities)
                result.warnings += filter(None, [pattern.form.warning])
                if not pattern.form.is_stronger:
                    result.implied |= dict.fromkeys(inequalities, equation)
        if all(matches.values()):
            break
    return list(matches.values())
