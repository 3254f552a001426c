"""Reduce the time that a short command spends on imports and garbage collection."""

import atexit
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType

_EAGER_IMPORTS = ("scipy.stats", "scipy.integrate", "scipy.spatial")
_OBJECTS_PER_COLLECTION = 100_000


def import_scipy_lazily() -> None:
    """Import SciPy without the subpackages that Pyomo would then import, which take most of a second.

    Empty modules stub `_EAGER_IMPORTS` during the import. SciPy then loads each one on first use.
    """
    stubbed = [name for name in _EAGER_IMPORTS if name not in sys.modules]
    sys.modules.update({name: ModuleType(name) for name in stubbed})
    try:
        import_module("scipy")
    finally:
        for name in stubbed:
            del sys.modules[name]


@contextmanager
def limit_garbage_collection() -> Iterator[None]:
    """Raise the collection threshold. Scanning long-lived modules and models takes 10% of a short run."""
    atexit.register(gc.freeze)  # Freeing a large model at exit would take a second.
    previous_thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    try:
        yield
    finally:
        gc.set_threshold(*previous_thresholds)
