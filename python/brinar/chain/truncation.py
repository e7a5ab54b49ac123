"""Choosing the bound M, and saying when a limit stops it short."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from brcore.chain import pilot
from brcore.chain.marginal import TooLarge
from brcore.laws.bands import SurvivorLaw
from brinar._checks import per_series, real_array
from brinar._limits import MAX_M, check_limit
from brinar._typing import Band, Floats, Ints
from brinar._warn import warn
from brinar.errors import LimitError, ParameterError, TruncationWarning

T = TypeVar("T")

# A smaller loss is rounding, which no larger bound would mend.
ROUNDING = 3e-14
# Up to this guess, chains are cheaper than a pilot.
_PILOT_FROM = 200
# A pilot aims at this share of the target, as a miss costs another chain.
_PILOT_AIM = 0.85
# Aiming so near leaves little of tol for interpolation error, so the target must be above this for each step.
_PILOT_LEAST_TARGET = 5e-10
# A guess that falls short is first multiplied by this.
_JUMP_AFTER_GUESS = 2.0
# A pilot's bound is never far off, so it grows by less.
_JUMP_AFTER_PILOT = 1.25


class Start(NamedTuple):
    bound: int
    jump: float  # by which to multiply it, if it falls short


def checked_bounds(M: ArrayLike, series: int) -> Ints:
    bounds = per_series(real_array(M, "M"), series, "M", ParameterError)
    if bounds.shape != (series,) or not all(0 <= bound < math.inf and bound % 1 == 0 for bound in bounds.tolist()):
        raise ParameterError(f"M must be a non-negative whole number, or one for each series, not {M!r:.60}")
    check_limit(bounds.max(), MAX_M, "M")
    return np.array(bounds, dtype=np.int64)


def first_guess(mean: Floats, variance: Floats) -> Ints:
    """A bound to start from. A heavy tail's moments say little, so they count only up to a point."""
    with np.errstate(invalid="ignore"):
        reach = np.fmin(mean + 7 * np.sqrt(variance) + 10, 40 * (mean + 1))
    return np.asarray(np.where(np.isfinite(reach), np.minimum(reach, MAX_M), 1000), dtype=np.int64)


def piloted_start(
    guess: int,
    target: float,
    laws: Sequence[SurvivorLaw],
    innovations: Sequence[Callable[[int], Band]],
    given: int,
    schedule: Sequence[tuple[int | None, int]],
) -> Start:
    """A heavy tail's bound lies far beyond the guess, and growing to it would take many chains."""
    has_room = target > _PILOT_LEAST_TARGET * len(schedule)
    if not (len(schedule) > 1 and has_room and _PILOT_FROM < guess < MAX_M and pilot.suits(laws)):
        return Start(guess, _JUMP_AFTER_GUESS)
    bands, aim = [band_upto(MAX_M) for band_upto in innovations], _PILOT_AIM * target
    return Start(max(guess, pilot.bound_for_loss(laws, bands, given, schedule, aim, MAX_M)), _JUMP_AFTER_PILOT)


def grow(
    attempt: Callable[[Ints], tuple[T, Floats]],
    bounds: Ints,
    target: float,
    longest_jump: float = 6,
    first_jump: float = _JUMP_AFTER_GUESS,
) -> T:
    """Raise each bound until its series' loss is within the target or a limit is met. Returns the last attempt."""
    target = max(target, ROUNDING)
    result, losses = attempt(bounds)
    factors = np.full(len(bounds), first_jump)
    while (short := (losses > target) & (bounds < MAX_M)).any():
        larger = np.where(short, np.minimum(np.ceil((bounds + 1) * factors), MAX_M), bounds).astype(np.int64)
        try:
            result, smaller = attempt(larger)
        except TooLarge:
            break
        # Extrapolate the loss as a power of the bound. Tails steepen, so that errs on the large side.
        with np.errstate(all="ignore"):
            slopes = np.log(losses / smaller) / np.log((larger + 1) / (bounds + 1))
            factors = np.where(slopes > 0.05, np.clip(1.05 * (smaller / target) ** (1 / slopes), 1.2, longest_jump), 3)
        # A loss this small that no longer falls is rounding.
        bounds, losses = larger, np.where((smaller < 1e-10) & (smaller > 0.7 * losses), 0, smaller)
        factors = np.nan_to_num(factors, nan=2.0)
    return result


def warn_if_short(lost_mass: float, tol: float, bounds: Ints, *, simulated: bool = False) -> None:
    if lost_mass > tol:
        cause = "rounding allows no less" if lost_mass < 1e-9 and bounds.max() < MAX_M else "M has reached its limit"
        if simulated:
            cause = f"that share of the simulated paths passes {MAX_M:,} or explodes"
        warn(
            f"a probability of {lost_mass:.2g} is still missing at M = {bounds.tolist()!s:.200}, above tol = {tol:g}: "
            f"{cause}",
            TruncationWarning,
        )


@contextmanager
def within_memory() -> Iterator[None]:
    try:
        yield
    except TooLarge:
        raise LimitError(
            "the chain's factors would exceed their limit of 100,000,000 entries; give a smaller M"
        ) from None
