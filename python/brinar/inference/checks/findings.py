"""The results of checking a fit, and what the checks share: how strict their tests are, and their advice."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from brinar._tables import Tabular
from brinar._typing import Bools, Floats
from brinar._words import listing
from brinar.inference.fit import GIVEN, Fit
from brinar.terms.specification import L_RANGE

# From best to worst.
OUTCOMES = PASSED, NOT_CHECKED, DOUBTFUL, FAILED = "passed", "not checked", "doubtful", "failed"
FEWEST_TRANSITIONS = 30
# Shared among the series. It is strict because there are many tests, and a right model should pass them all.
_SIGNIFICANCE = 0.01
_MOST_NAMED = 4


class Check(NamedTuple):
    """One check of a fit.

    Attributes
    ----------
    name : str
        What was checked, such as "Season".
    outcome : {"passed", "not checked", "doubtful", "failed"}
        A doubtful check found a fault that is real but small. "not checked" means that the data did not allow it.
    words : str
        What was found.
    advice : str
        What to try, or "".
    flags : str
        The command-line flags with which the advice ends, or "". Python's options have the same names.
    """

    name: str
    outcome: str
    words: str
    advice: str = ""
    flags: str = ""


@dataclass(frozen=True, repr=False, eq=False)
class Checks(Tabular):
    """What `Results.checks` gives: a `Check` for each position or name, which prints as a table.

    Attributes
    ----------
    rows : tuple of Check
        Each has a `name`, an `outcome`, `words` and `advice`.
    """

    rows: tuple[Check, ...]

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Check]:
        return iter(self.rows)

    def __getitem__(self, key: int | str) -> Check:
        return {check.name: check for check in self.rows}[key] if isinstance(key, str) else self.rows[key]

    def __contains__(self, key: object) -> bool:
        return any(key in (check, check.name) for check in self.rows)

    @property
    def outcome(self) -> str:
        """The worst outcome."""
        return max((check.outcome for check in self.rows), key=OUTCOMES.index)

    def _table(self) -> tuple[list[str], list[tuple[Any, ...]]]:
        return ["name", "outcome", "words", "advice"], [check[:4] for check in self.rows]


class Advice(NamedTuple):
    words: str = ""
    flags: str = ""


class Finding(NamedTuple):
    outcome: str
    words: str
    advice: Advice = Advice()

    def called(self, name: str) -> Check:
        return Check(name, self.outcome, self.words, ": ".join(filter(None, self.advice)), self.advice.flags)


def graded(large: Bools | bool) -> str:
    return FAILED if np.any(large) else DOUBTFUL


def significant(pvalues: Floats) -> Bools:
    return pvalues < _SIGNIFICANCE / len(pvalues)


def named(names: Sequence[str], chosen: Bools) -> str:
    return listing([name for name, is_chosen in zip(names, chosen, strict=True) if is_chosen], _MOST_NAMED)


def could_add_auto(fit: Fit) -> bool:
    """Whether the fit was made without --auto, and without any flag that --auto refuses."""
    spec, covariates = fit.problem.spec, fit.problem.spec.covariates
    return (
        (spec.label, spec.l_range, fit.method) == ("beta-nb + bvnb", L_RANGE, "cml")
        and not (fit.selection or fit.fixed or covariates.trend or fit.problem.separate)
        and len(spec.outside_scalers) == len(spec.terms)
        and all(season.harmonics == 1 for season in covariates.seasons)
    )


def level_advice(fit: Fit) -> Advice | None:
    """How to give the fit a level, unless it has one, or auto has already weighed that."""
    if fit.selection or fit.problem.spec.level:
        return None
    if could_add_auto(fit):
        return Advice("Let brinar choose a model that follows the recent level", "--auto")
    if fit.method in ("cml", GIVEN):
        return Advice("Let the model follow the recent level", "--level")
    return Advice("In place of --method, let the model follow the recent level", "--level")
