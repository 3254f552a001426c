"""The types that all parts of the solver share: nodes, settings, the incumbent and the feasibility check."""
