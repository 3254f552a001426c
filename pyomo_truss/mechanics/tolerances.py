"""The tolerances of the analysis. B holds direction cosines, so the tolerances on its rank are absolute."""

RANK_TOLERANCE = 1e-8  # A singular value of B below this is zero.
RIGID_EIGENVALUE = 1e-10  # If every eigenvalue of B·Bᵀ is above this, there is no mechanism.
ZERO_EIGENVALUE = 1e-12  # Relative. A 1/γ or a 1/ω² below this is rounding error: there is no such mode.
MAX_PIVOT_GROWTH = 1e4  # With a larger growth factor, an inertia count alone does not exclude a mode.

# The multiple of the largest stiffness that is added to the diagonal of a singular K.
LU_REGULARISATION = 1e-13
CHOLESKY_REGULARISATION = 1e-10  # It is larger, since a Cholesky factorisation fails at a negative pivot.
