"""Thread-safe pickling of the dataclasses that cache derived arrays."""

from dataclasses import fields
from typing import Any


class FieldsOnlyPickling:
    """A mixin for a dataclass. It omits cached properties, which another thread may add during pickling."""

    def __getstate__(self: Any) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}
