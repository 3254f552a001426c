"""The immutable truss: its keys, validation, units, geometry and generators."""
