"""Every rule that a model can have: the paper's limits, and one module for each extension.

An extension is in a model only when the truss uses its key.
"""

from pyomo_truss.model.rules import (
    catalogue,
    costs,
    displacement,
    eigenvalues,
    euler,
    layout,
    linking,
    member_law,
    second_order,
    self_weight,
    stability,
    supports,
)
from pyomo_truss.model.rules.record import Rule
from pyomo_truss.problem.truss import Member

# Rules are declared in this order, which is also the order of the compiled rows.
RULES = [
    Rule("loads", None, params={"P": "any"}),
    Rule("max_tension", Member, params={"max_tension": "positive"}),
    Rule("max_compression", Member, params={"max_compression": "nonnegative"}),
    Rule("min_area", Member, params={"min_area": "nonnegative"}),
    Rule("max_area", Member, params={"max_area": "nonnegative"}),
    Rule("resistance_factor", Member, params={"resistance_factor": "positive"}),
    layout.MIN_DEGREE,
    layout.MAX_DEGREE,
    layout.NO_CROSSING,
    self_weight.GRAVITY,
    supports.ROLLER,
    supports.SUPPORT,
    supports.SPRING,
    supports.LOADED_SPRING,
    member_law.TEMPERATURE,
    member_law.INITIAL_STRAIN,
    member_law.SLACK,
    member_law.NO_COMPRESSION,
    member_law.COMPLEMENTARITY,
    costs.MEMBER_COST,
    costs.NODE_COST,
    catalogue.CATALOGUE,
    catalogue.COLUMN_CURVE,
    catalogue.MAX_SLENDERNESS,
    catalogue.MAX_SECTIONS,
    linking.GROUPS,
    linking.MIRROR,
    layout.REQUIRED,
    layout.MIN_ANGLE,
    costs.PRICED_JOINTS,
    displacement.MAX_DISPLACEMENT,
    euler.BUCKLING_FACTOR,
    stability.REQUIRE_STABLE,
    eigenvalues.MASS,
    eigenvalues.MIN_FREQUENCY,
    eigenvalues.MIN_CRITICAL_LOAD_FACTOR,
    second_order.SECOND_ORDER,
]
