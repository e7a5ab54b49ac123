"""The one list of terms. Models, processes, saved fits and the commands find terms and outside values through it."""

import inspect
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, TypeVar

from brinar._limits import MAX_PARAMETERS, check_limit
from brinar._typing import Floats, TableLike
from brinar.data.placing import Rows
from brinar.terms.base import Built, Term
from brinar.terms.common import Common
from brinar.terms.covariates import Covariates
from brinar.terms.feedback import Feedback
from brinar.terms.holidays import HolidayEffect
from brinar.terms.level.term import Level
from brinar.terms.offsets import Exposure, Offset
from brinar.terms.outside import OutsideValue
from brinar.terms.pattern import Pattern
from brinar.terms.threshold import Regimes

Function = TypeVar("Function", bound=Callable[..., Any])

# In the order of their parameters.
TERMS: list[type[Term]] = [Regimes, Feedback, Covariates, HolidayEffect, Level, Exposure, Pattern, Common]


def outside_values() -> dict[str, OutsideValue]:
    """Those that users give, by their keywords."""
    return {kind.value.keyword: kind.value for kind in TERMS if kind.value and kind.value.flag}


def column_options() -> list[OutsideValue]:
    """The values that a model is given under their own keywords. A threshold's come inside the `Threshold`."""
    return [kind.value for kind in TERMS if kind.value and kind.value.flag and kind.value.keyword in kind.options]


def check_keywords(given: Iterable[str], known: Collection[str]) -> None:
    for keyword in given:
        if keyword not in known:
            raise TypeError(f"got an unexpected keyword argument {keyword!r}")


def check_options(given: Iterable[str]) -> None:
    check_keywords(given, {name for kind in TERMS for name in kind.options})


def _gathered(built: Iterable[Built | None], series: int) -> tuple[tuple[Term, ...], dict[str, TableLike]]:
    """`series` is how many one problem has."""
    found = list(filter(None, built))
    in_means = sum(len(term.parameter_names("", series)) for term, _ in found if term.moves_means)
    check_limit(3 * series + in_means, MAX_PARAMETERS, "the number of parameters")
    given = {term.value.keyword: values for term, values in found if term.value and values is not None}
    return tuple(term for term, _ in found), given


def model_terms(
    options: Mapping[str, Any], names: Sequence[str], rows: Rows, separate: bool = False
) -> tuple[tuple[Term, ...], dict[str, TableLike]]:
    """The terms of a model of these series and rows, and their outside values as they were given, by keyword."""
    check_options(options)
    return _gathered((kind.from_options(options, names, rows) for kind in TERMS), 1 if separate else len(names))


def saved_terms(
    entries: dict[str, Any], names: Sequence[str], rows: Rows, separate: bool
) -> tuple[tuple[Term, ...], dict[str, TableLike]]:
    """The same from a saved fit's entries, of which those that are used are taken out."""
    return _gathered((kind.from_saved(entries, names, rows) for kind in TERMS), 1 if separate else len(names))


def process_terms(keywords: Mapping[str, Any], names: Sequence[str]) -> dict[Term, Floats]:
    """The terms of a process, each with its parameters."""
    return dict(filter(None, (kind.from_process(keywords, names) for kind in TERMS)))


def offsets_given(given: Mapping[str, TableLike | None], names: tuple[str, ...]) -> list[Offset]:
    """An offset has no parameters, so a process takes any for which a call gives values."""
    return [kind(names) for kind in TERMS if issubclass(kind, Offset) and given.get(kind.value.keyword) is not None]


def names_outside_values(function: Function) -> Function:
    """Spell out the declared keywords in the signature and docstring of a function that takes `**outside`."""
    signature, keywords = inspect.signature(function), sorted(outside_values())
    *others, _ = signature.parameters.values()
    named = [inspect.Parameter(keyword, inspect.Parameter.KEYWORD_ONLY, default=None) for keyword in keywords]
    vars(function)["__signature__"] = signature.replace(parameters=[*others, *named])
    function.__doc__ = (function.__doc__ or "").replace("**outside", ", ".join(keywords))
    return function
