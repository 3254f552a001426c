"""The marker of a default value. `import pyomo_truss` loads this module, so it imports nothing."""


class Unstated(float):
    """A default value that is distinguishable from the same number stated by the user."""
