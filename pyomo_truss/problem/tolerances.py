"""The tolerances of the geometry, the analysis and the checks. The solver has its own."""

# Geometry. The first two are fractions of the longest member.
POINT_TOLERANCE = 1e-7  # Points closer than this coincide.
MIRROR_TOLERANCE = 1e-5  # The distance of a node from its exact image, since input coordinates are rounded.
ANGLE_TOLERANCE = 1e-10  # Relative. An angle equal to min_angle must pass in spite of round-off.
DEFAULT_SNAP = 1e-6  # The default of `snap`, as a fraction of the longest member.
COLLINEAR_TOLERANCE = 1e-11  # A node is on a line if its offset is below this × the longest member.
NEARLY_COLLINEAR_TOLERANCE = 1e-3  # A smaller offset from a line, per member length, gets a warning.

# Checks of a design.
CHECK_TOLERANCE = 1e-5  # Relative, on every limit.
ZERO_STRESS = 1e-5  # A cable may be in compression by this fraction of the design's largest stress.
ZERO_ELONGATION = 1e-7  # Relative to a case's largest initial elongation. A smaller one is round-off.
ZERO_DISPLACEMENT_SCALE = 1e-4  # A limit's tolerance scales with at least this × the largest displacement.
SLENDERNESS_TOLERANCE = 1e-12  # Relative. It absorbs the round-off of unit conversion.

# Reports of what governs a member, and of which nodes a mechanism moves.
ZERO_UTILISATION = 1e-9  # A ratio to a limit, or a difference of two, below this is round-off.
AREA_TOLERANCE = 1e-6  # Areas within this relative difference are equal.
ZERO_MOTION = 1e-6  # A node that moves by less than this fraction of the largest motion is stationary.

# Proofs of infeasibility from a mechanism.
ZERO_STRAIN = 1e-11  # An elongation below this fraction of the motion is round-off.
SIGNIFICANT_WORK = 1e-5  # Work above this fraction of the largest load times the motion is nonzero.
