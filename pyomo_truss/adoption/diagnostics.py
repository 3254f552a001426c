"""Describe how the user's rows differ from the equations that they are meant to be."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from pyomo.core.expr import identify_variables

from pyomo_truss.adoption.forms import Equation, FormPattern, is_close
from pyomo_truss.adoption.inequalities import Inequality, InequalityIndex, get_variable_ids
from pyomo_truss.adoption.matching import MatchResult
from pyomo_truss.model.polynomial import (
    Monomial,
    NonlinearError,
    Polynomial,
    add_polynomials,
    drop_zero_terms,
    scale_polynomial,
)

# The number of indices reported for each equation number. An error in a Pyomo rule repeats at every index.
_MAX_LOCATIONS = 2
# Similarity is in [0, 2]: the Jaccard index of two rows' variables, plus that of the variables' symbols.
_MIN_SIMILARITY = 1.0
_DIGITS = 12  # Significant digits, so that a number copied from a message is within the match tolerance.
_ROUNDING_ADVICE = " (compute it in Python, and do not round it)"
_SYMBOL_ORDER = ("A", "N", "sigma", "U", "y", "x", "")  # The order in which factors are printed.


def format_mismatches(equations: list[Equation], match: MatchResult, user_rows: InequalityIndex) -> str:
    """Return the error message for unmatched `equations`: each location, its error, and the correct row."""
    explainer = _MismatchExplainer(equations, match, user_rows)
    remedies: dict[str, str] = {}  # By error message, which both ends of a ranged row may share.
    locations: dict[str, set[str]] = defaultdict(set)  # By the first word of the location, such as "(12)".
    for equation in sorted(equations, key=_get_equation_number):
        locations[label := equation.location.split()[0]].add(equation.location)
        if len(locations[label]) <= _MAX_LOCATIONS:
            error, remedy = explainer.explain(equation)
            remedies.setdefault(f"{equation.location}: {error}.", remedy)
    lines = [f"{error}\n    {remedy}" for error, remedy in remedies.items()]
    omitted = [
        f"{label} at {len(indices) - _MAX_LOCATIONS} more"
        for label, indices in locations.items()
        if len(indices) > _MAX_LOCATIONS
    ]
    return "\n".join([*lines, f"Other rows are wrong too: {', '.join(omitted)}."] if omitted else lines)


class _MismatchExplainer:
    """Pairs each unmatched row with the most similar unmatched equation, and describes the differences."""

    def __init__(self, equations: list[Equation], match: MatchResult, user_rows: InequalityIndex) -> None:
        self._user_rows = user_rows
        self._matched = match.matched
        self._nearest_rows: dict[int, tuple[FormPattern, Inequality]] = {}  # by the `id` of the equation
        candidates = [candidate for equation in equations for candidate in self._find_similar_rows(equation)]
        paired_rows: set[Any] = set()
        for _, pattern, inequality in sorted(candidates, key=lambda candidate: candidate[0], reverse=True):
            row_key = id(inequality.source) if inequality.is_equation else inequality
            if id(pattern.equation) not in self._nearest_rows and row_key not in paired_rows:
                self._nearest_rows[id(pattern.equation)] = pattern, inequality
                paired_rows.add(row_key)

    def explain(self, equation: Equation) -> tuple[str, str]:
        """Return the error in the user's row for `equation`, and the remedy."""
        patterns = list(equation.iterate_patterns(self._user_rows))
        known_error = self._find_known_error(equation, patterns)
        if not known_error and id(equation) in self._nearest_rows:
            pattern, inequality = self._nearest_rows[id(equation)]
            return (
                f"{self._describe_differences(pattern, inequality)}, in {inequality.label}",
                self._format_remedy(pattern),
            )
        is_unnamed = equation.sense == "=" or equation.parameter_name == "the limit"
        missing = f"{'the row' if is_unnamed else equation.parameter_name} is missing"
        return known_error or missing, self._format_remedy(patterns[0]) + equation.advice

    def _find_known_error(self, equation: Equation, patterns: list[FormPattern]) -> str:
        """Return the description of a common error that the user's rows have, or ""."""
        for pattern in patterns:
            for row in (row for sign in equation.signs for row in pattern.find_exact_matches(sign)):
                if not pattern.form.error:
                    actual, expected = (
                        ("an equation", "an inequality")
                        if row.is_equation
                        else ("an inequality", "an equation")
                    )
                    return f"{row.label} is {actual}, and should be {expected}"
                if row not in self._matched and not (row.is_bound and id(equation) in self._nearest_rows):
                    return f"in {row.label}, {pattern.form.error}"
        for constraint, error in self._user_rows.unreadable_rows:
            ids = set(map(id, identify_variables(constraint.expr)))
            if any(ids == get_variable_ids(pattern.terms) for pattern in patterns):
                if not isinstance(error, NonlinearError):
                    return str(error)
                return (
                    f"'{constraint.name}' is not a sum of products; never divide by an area, which may be 0"
                )
        return ""

    def _find_similar_rows(
        self, equation: Equation
    ) -> Iterator[tuple[tuple[float, ...], FormPattern, Inequality]]:
        """Yield (score, pattern, row) for each unmatched row that resembles a valid form of `equation`."""
        user_rows = self._user_rows
        for form_index, pattern in enumerate(equation.iterate_patterns(user_rows)):
            terms = pattern.terms
            ids = get_variable_ids(terms)
            allowed_products = {(), *map(user_rows.get_symbols, pattern.base | pattern.parameter_term)}
            rows = dict.fromkeys(
                row for key in ids for row in user_rows.find_containing(user_rows.variables[key])
            )
            for row in () if pattern.form.error else rows:
                if row in self._matched or (row.is_bound and len(ids) > 1):
                    continue
                if form_index and not set(map(user_rows.get_symbols, row.terms)) <= allowed_products:
                    continue  # A row with other products is compared only with the paper's form.
                # A wrong index leaves few variables in common, but their symbols are still the same.
                similarity = _compute_jaccard_index(
                    ids, get_variable_ids(row.terms) - user_rows.restrained_ids
                )
                similarity += _compute_jaccard_index(
                    self._get_symbol_set(terms), self._get_symbol_set(row.terms)
                )
                if similarity > _MIN_SIMILARITY:
                    has_same_type = row.is_equation == (equation.sense == "=")
                    has_same_direction = row.terms.get(pattern.pivot, 0) * equation.signs[0] > 0
                    term_overlap = _compute_jaccard_index(set(terms), set(row.terms))
                    yield (
                        (similarity, has_same_type, term_overlap, has_same_direction, -form_index),
                        pattern,
                        row,
                    )

    def _describe_differences(self, pattern: FormPattern, row: Inequality) -> str:
        equation = pattern.equation
        if unfixed_ids := get_variable_ids(row.terms) & self._user_rows.restrained_ids:
            name = min(self._user_rows.variables[key].name for key in unfixed_ids)
            return f"a support restrains '{name}', so fix it at 0 or leave it out"
        scale = self._estimate_scale(pattern, row)
        errors = []
        if equation.sense != "=" and not row.is_equation and scale * equation.signs[0] < 0:
            errors.append("the inequality has the wrong direction")
        if equation.sense == "=" and not row.is_equation:
            errors.append("it is an inequality, and should be an equation")
        actual, expected = scale_polynomial(row.terms, 1 / scale), pattern.terms
        wrong_monomials = [
            m for m in expected | actual if not is_close(actual.get(m, 0.0), expected.get(m, 0.0))
        ]
        errors += self._describe_terms(
            pattern, actual, [m for m in wrong_monomials if m not in pattern.parameter_term]
        )
        value = pattern.extract_parameter(row, scale)
        if pattern.parameter_term.keys() & wrong_monomials and not pattern.is_expected_value(value):
            errors.append(_describe_value(equation.parameter_name, value, equation.expected_value))
        return "; ".join(errors[:4]) or "the row does not match"  # The limit keeps the message short.

    def _describe_terms(
        self, pattern: FormPattern, actual: Polynomial, wrong_monomials: list[Monomial]
    ) -> Iterator[str]:
        """Yield an error for each of `wrong_monomials`, or one error if all are off by the same factor."""
        expected = pattern.terms
        ratios = [
            actual.get(monomial, 0.0) / expected[monomial]
            for monomial in wrong_monomials
            if monomial in expected
        ]
        if (
            len(ratios) == len(wrong_monomials) > 1
            and ratios[0]
            and all(is_close(ratio, ratios[0]) for ratio in ratios)
        ):
            yield (
                f"the terms in {', '.join(map(self._format_product, wrong_monomials))} "
                f"{_describe_ratio(ratios[0])}"
            )
            return
        for monomial in wrong_monomials:
            sign = 1 if monomial in pattern.left or monomial not in expected else -1
            name = f"the term in {self._format_product(monomial)}" if monomial else "the constant"
            yield _describe_value(name, sign * actual.get(monomial, 0.0), sign * expected.get(monomial, 0.0))

    def _estimate_scale(self, pattern: FormPattern, row: Inequality) -> float:
        """Return the factor s for which the most terms of `row` equal s times those of `pattern`.

        The candidates for s come from the terms that have the same symbols as the pivot, if there are any.
        """
        expected = pattern.terms
        scales = {
            monomial: row.terms[monomial] / expected[monomial]
            for monomial in expected
            if monomial in row.terms
        }
        pivot_symbols = set(self._user_rows.get_symbols(pattern.pivot))
        candidates = {
            m: s for m, s in scales.items() if set(self._user_rows.get_symbols(m)) == pivot_symbols
        } or scales

        def compute_score(scale: float) -> tuple[float, ...]:
            correct_count = sum(
                is_close(row.terms[monomial] / scale, expected[monomial]) for monomial in scales
            )
            return correct_count, -round(abs(math.log(abs(scale))), 9), scale * pattern.equation.signs[0]

        best = max(candidates.values(), key=compute_score, default=1.0)
        # Equally rounded cosines all give the same inexact scale. Prefer a nearby scale that is ±1, or that
        # comes from an expected coefficient of ±1.
        exact_scales = [
            1.0,
            -1.0,
            *(scale for monomial, scale in candidates.items() if is_close(abs(expected[monomial]), 1)),
        ]
        nearby_scales = [scale for scale in exact_scales if _is_rounded(scale, best)]
        return (
            best if any(is_close(scale, best) for scale in nearby_scales) else next(iter(nearby_scales), best)
        )

    def _get_symbol_set(self, terms: Polynomial) -> set[str]:
        return {self._user_rows.symbols.get(key, "") for key in get_variable_ids(terms)}

    def _format_remedy(self, pattern: FormPattern) -> str:
        right = add_polynomials(
            pattern.right, scale_polynomial(pattern.parameter_term, pattern.equation.expected_value)
        )
        row = f"{self._format_sum(pattern.left)} {pattern.equation.sense} {self._format_sum(right)}"
        return f"It should say {row}."

    def _format_product(self, monomial: Monomial) -> str:
        ids = sorted(monomial, key=lambda key: _SYMBOL_ORDER.index(self._user_rows.symbols.get(key, "")))
        return "·".join(self._user_rows.variables[key].name for key in ids)

    def _format_sum(self, terms: Polynomial) -> str:
        text = ""
        for monomial, coefficient in drop_zero_terms(terms).items():
            number = "" if monomial and is_close(abs(coefficient), 1) else f"{abs(coefficient):.{_DIGITS}g}"
            product = "·".join(filter(None, [number, self._format_product(monomial)]))
            text += f" - {product}" if coefficient < 0 else f" + {product}"
        return "-" + text[3:] if text.startswith(" -") else text[3:] or "0"


def _describe_value(name: str, actual: float, expected: float) -> str:
    """Return how the `actual` value of the term or parameter `name` differs from the `expected` one."""
    is_term = name.startswith("the term")
    if not actual:
        return f"{name} is missing"
    if is_term and not expected:
        return f"{name} does not belong"
    if is_close(-actual, expected):
        return f"{name} has the wrong sign"
    return (
        f"{name} {'has the coefficient' if is_term else 'is'} {_format_distinctly(actual, expected)}, "
        f"and not {expected + 0.0:.{_DIGITS}g}{_ROUNDING_ADVICE * _is_rounded(actual, expected)}"
    )


def _describe_ratio(ratio: float) -> str:
    """Return a phrase such as "are 2 times too large" for terms that are `ratio` times the expected."""
    if is_close(ratio, -1):
        return "have the wrong sign"
    factor, adjective = (1 / ratio, "small") if 0 < ratio < 1 else (ratio, "large")
    return (
        f"are {_format_distinctly(factor, 1)} times too {adjective}{_ROUNDING_ADVICE * _is_rounded(ratio, 1)}"
    )


def _is_rounded(actual: float, expected: float) -> bool:
    """Return whether `actual` is within 1% of `expected`, and so may be a rounded value such as 0.71."""
    return abs(actual - expected) < 1e-2 * abs(expected)


def _format_distinctly(number: float, other: float) -> str:
    """Format `number` with 6 to 17 significant digits: enough to distinguish it from `other`."""
    digits = next((n for n in range(6, 17) if f"{number:.{n}g}" != f"{other:.{n}g}"), 17)
    return f"{number + 0.0:.{digits}g}"


def _compute_jaccard_index(first: set[Any], second: set[Any]) -> float:
    return len(first & second) / (len(first | second) or 1)


def _get_equation_number(equation: Equation) -> float:
    """Return the paper's number of `equation`, or inf for an extension."""
    number = equation.location.split()[0].strip("()")
    return int(number) if number.isdigit() else math.inf
