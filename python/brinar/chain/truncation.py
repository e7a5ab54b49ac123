"""Choosing the bound M, and saying when a limit stops it short."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from brcore.chain.marginal import TooLarge
from brinar._checks import per_series, real_array
from brinar._limits import MAX_M, check_limit
from brinar._typing import Floats, Ints
from brinar._warn import warn
from brinar.errors import LimitError, ParameterError, TruncationWarning

T = TypeVar("T")

# A smaller loss is rounding, which no larger bound would mend.
ROUNDING = 3e-14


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


def grow(attempt: Callable[[Ints], tuple[T, Floats]], bounds: Ints, target: float, longest_jump: float = 6) -> T:
    """Raise each bound until its series' loss is within the target or a limit is met. Returns the last attempt."""
    target = max(target, ROUNDING)
    result, losses = attempt(bounds)
    factors = np.full(len(bounds), 2.0)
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
            f"a probability of {lost_mass:.2g} is still missing at M = {bounds.tolist()}, above tol = {tol:g}: {cause}",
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
