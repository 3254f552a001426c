"""The tree searches, their tasks, and the scheduler that divides the work among them and the heuristics."""
