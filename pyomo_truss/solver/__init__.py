"""The branch-and-bound solver, whose entry is `solve.solve_compiled`. It uses matrices, and not Pyomo."""
