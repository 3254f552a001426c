"""The functions that Numba compiles. They allocate no memory, and operate on the arrays of `native.arrays`.

Only `bounding` prunes, so an error in the simplex method or the branching rule cannot invalidate a proof.
Import constants only from this package, `native.arrays` and `solver.tolerances`: the cache key covers those.
"""
