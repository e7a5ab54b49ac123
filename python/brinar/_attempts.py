"""A check, or a part of the report, that cannot be computed says why, and leaves the rest."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Attempt(Generic[T]):
    """A value, or why it could not be computed."""

    value: T | None = None
    cause: str = ""

    def then(self, step: Callable[[T], Any]) -> "Attempt[Any]":
        value = self.value
        return self if value is None else attempt(lambda: step(value))


def attempt(compute: Callable[[], T]) -> Attempt[T]:
    try:
        return Attempt(compute())
    except (ValueError, ArithmeticError, MemoryError) as error:
        return Attempt(cause=str(error) or "there is not enough memory")
