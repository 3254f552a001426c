"""The Python side of the interval search: its arrays, their assembly, and the engine of one thread."""
