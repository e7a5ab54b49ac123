"""A check, a group or a part of the report that cannot be computed says why, and leaves the rest."""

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


def or_error(compute: Callable[..., T], *arguments: Any) -> T | Exception:
    """For one group of many, which must not stop the others. An error among the arguments is passed on."""
    if failed := [each for each in arguments if isinstance(each, Exception)]:
        return failed[0]
    try:
        return compute(*arguments)
    except (ValueError, MemoryError) as error:
        return error.with_traceback(None)


def attempt(compute: Callable[[], T]) -> Attempt[T]:
    try:
        return Attempt(compute())
    except (ValueError, ArithmeticError, MemoryError) as error:
        return Attempt(cause=str(error) or "there is not enough memory")
