"""The mechanics of pin-jointed trusses, on arrays alone and in any consistent units.

B is the equilibrium matrix, with a row for each degree of freedom (dof) and a column for each member.
A member's axial stiffness is k = E·A/L, and the stiffness matrix is K = B·diag(k)·Bᵀ.
"""
