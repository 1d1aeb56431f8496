"""A value that is costly, and that many uses of a result never need."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class Deferred(Generic[T]):
    """A value that is computed at its first use. It is the same whenever that is.

    Parameters
    ----------
    compute : callable
        Returns the value. Only what does not change it, such as a progress bar, is left to `get`.
    value : optional
        The value, if it is at hand already.
    pickled : bool
        Whether a pickle carries the value. If not, it is computed again when it is next needed.
    """

    def __init__(
        self, compute: Callable[..., T] | None, value: T | None = None, *, pickled: bool = True
    ) -> None:
        self._compute = compute
        self._value = value
        self._pickled = pickled

    @classmethod
    def known(cls, value: T) -> Deferred[T]:
        """Wrap a value that needs no computing."""
        return cls(None, value)

    def get(self, *arguments: object) -> T:
        """Return the value."""
        if self._value is None:
            assert self._compute is not None
            self._value = self._compute(*arguments)
        return self._value

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) if self._pickled else {**vars(self), "_value": None}
