"""Readers and writers of problem, result and checkpoint files."""
