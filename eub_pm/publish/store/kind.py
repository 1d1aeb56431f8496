"""How one kind of value is named in a file, taken apart and put together."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Kind:
    """One row of the format.

    Attributes
    ----------
    name : str
        What files call it. It never changes.
    types : type or tuple of type
        The classes that are stored so. The first is what comes back, unless there is a `build`.
    fields : str
        What files call its parts, separated by spaces. They never change, and one that is added
        later needs a default for older files.
    getters : dict
        How to get each field that is not the attribute of the same name.
    build : callable, optional
        Makes the value from its fields, given as keywords.
    """

    name: str
    types: Any
    fields: str
    getters: Mapping[str, Callable[[Any], Any]] = field(default_factory=dict)
    build: Callable[..., Any] | None = None

    @property
    def classes(self) -> tuple[type, ...]:
        """`types`, always as a tuple."""
        return self.types if isinstance(self.types, tuple) else (self.types,)

    def parts(self, value: Any) -> dict[str, Any]:
        """Take a value apart."""
        return {
            name: self.getters[name](value) if name in self.getters else getattr(value, name)
            for name in self.fields.split()
        }

    def whole(self, parts: Mapping[str, Any]) -> Any:
        """Put a value together."""
        return (self.build or self.classes[0])(**parts)
