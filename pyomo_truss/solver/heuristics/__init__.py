"""The primal heuristics, one file for each, and the steps that they share."""
