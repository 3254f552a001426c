"""The tolerances on which the bounds depend. They apply to the scaled problem, whose values are near 1.

A threshold that only guides the search, and cannot make a result wrong, is defined beside its code.
"""

MAX_MAGNITUDE = 1e7  # A larger coefficient exceeds an LP solver's accuracy. A larger bound means "no limit".
MIN_COEFFICIENT = 2e-9  # An LP solver may silently drop a smaller coefficient.

INTEGRALITY_TOLERANCE = 1e-6  # Absolute.
BOUND_MARGIN = 1e-7  # Relative. Ten times the LP's tolerance: no bound is crossed or tightened by less.
DESIGN_TOLERANCE = 1e-6  # Relative. The maximum violation of a limit or a row by a design.
MIN_RELATIVE_GAP = 1e-9  # Objectives closer than this are equal.

# Allowances for floating-point error, each relative to the sum of the absolute terms of its quantity.
ROW_ERROR = 1e-14  # Of a row's activity.
DUAL_BOUND_ERROR = 1e-12  # Of a safe dual bound.
REDUCED_COST_ERROR = 1e-13  # A smaller reduced cost is zero, as it must be for a free column.
CUT_MARGIN = 1e-9  # A cut's right-hand side is relaxed by this.
ANALYSIS_ERROR = 4e-16  # Of an elongation or a force, relative to the largest displacement or force.

# Force invariants and the interval search.
MAX_INVARIANT_RESIDUAL = 1e-13  # For each group, unless every member is required.
ABSENT_ELONGATION_RATIO = 1e3  # The factor on a rounding error that multiplies an absent member's elongation.
