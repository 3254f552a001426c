"""Move the nodes: a local shape optimisation, in a loop around the exact search at fixed nodes."""
