"""The transition probability as a building block for users' own models."""

import math
import re
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from brcore.likelihood.rows import log_probabilities
from brinar._checks import count_array, one_of, per_series, real_array
from brinar._limits import MAX_CELLS, MAX_SERIES, check_limit
from brinar._typing import Bools, Floats, Ints
from brinar._warn import warn
from brinar.data.frames import named_columns
from brinar.data.placing import in_parameter_order
from brinar.errors import DataError, DataWarning, ParameterError
from brinar.laws.innovations import INNOVATIONS
from brinar.laws.thinnings import THINNINGS, checked_l
from brinar.terms.specification import L_RANGE, specify

MISSING = ("raise", "skip")


@lru_cache(maxsize=64)
def _series_for(size: int, thinning: str, innovation: str, l_is_given: bool) -> int:
    law, ends_in_l = INNOVATIONS[innovation], THINNINGS[thinning].has_l and not l_is_given
    sizes = {2 * k + len(law.dependence_names(k)) + ends_in_l: k for k in range(law.fewest_series, MAX_SERIES + 1)}
    if size not in sizes:
        parts = ["a coefficient and a mean for each series", *law.dependence_names(2), *(["l"] if ends_in_l else [])]
        two = next(count for count, series in sizes.items() if series == 2)
        raise ParameterError(
            f"the last axis of params must hold {', '.join(parts)}, which is {two} values for two series, not {size}"
        )
    return sizes[size]


def series_count(shape: tuple[int, ...], thinning: str, innovation: str, l: float | None) -> int:
    """How many series parameters of this shape are for, once the options are checked."""
    one_of(thinning, THINNINGS, "thinning")
    one_of(innovation, INNOVATIONS, "innovation")
    if l is not None:
        checked_l(l)
        if not THINNINGS[thinning].has_l:
            raise ParameterError(f"the {thinning} thinning has no l")
    return _series_for(shape[-1] if shape else 0, thinning, innovation, l is not None)


def in_model_order(params: Any, thinning: str, innovation: str, l: float | None, stack: Any = np.stack) -> Any:
    """Parameters that have the names of a `Model`'s, in its order."""
    series = sum(re.fullmatch(r"mu\d+", name) is not None for name in named_columns(params))
    if not series:
        return params
    return in_parameter_order(params, specify(thinning, innovation, series, l or L_RANGE).names, "params", stack)


def by_series(y: Any, given: Any) -> tuple[Any, Any]:
    """Where both have named columns, the last counts are matched to the next by them."""
    following, last = ({} if getattr(each, "ndim", 2) == 1 else named_columns(each) for each in (y, given))
    if len(following) < 2 or not last:
        return y, given
    if following.keys() != last.keys():
        raise DataError(f"given must have the columns of y, {list(following)!r:.200}, not {list(last)!r:.200}")
    return np.stack(list(following.values()), axis=-1), np.stack([last[name] for name in following], axis=-1)


def leading_shape(params: Any, **counts: Any) -> tuple[int, ...]:
    """That to which the leading axes of these arrays broadcast."""
    try:
        shape = np.broadcast_shapes(*(each.shape[:-1] for each in counts.values()), params.shape[:-1])
    except ValueError:
        shapes = ", ".join(str(each.shape) for each in (*counts.values(), params))
        raise DataError(f"the leading axes of {', '.join(counts)} and params do not broadcast: {shapes}") from None
    name, first = next(iter(counts.items()))
    if first.shape[-1] == 1 and first.ndim == 2 and params.shape[:-1] == (len(first), 1) and len(first) > 1:
        warn(
            f"with one series, {name} of shape {first.shape} and params of shape {params.shape} give a grid of shape "
            f"{shape}; for one value a row, give params[:, 0], or {' and '.join(f'{n}[..., None]' for n in counts)}",
            DataWarning,
        )
    return shape


def counts_for(values: ArrayLike, name: str, params: Any, series: int) -> Ints:
    """With the series along the last axis."""
    try:
        return count_array(values, series, name)
    except DataError as error:
        hint = f" (params has {params.shape[-1]} values, so it is for {series} series)"
        raise DataError(f"{error}{hint if 'one value for each' in str(error) else ''}") from None


def _broadcast(y: ArrayLike, given: ArrayLike, params: Any, series: int) -> tuple[tuple[int, ...], list[Any]]:
    """The shape of the leading axes, and rows of last counts, next counts and parameters for its places."""
    arrays = [counts_for(given, "given", params, series), counts_for(y, "y", params, series), params]
    shape = leading_shape(params, y=arrays[1], given=arrays[0])
    check_limit(math.prod(shape) * params.shape[-1], MAX_CELLS, "the number of parameters in all rows")
    return shape, [np.broadcast_to(each, (*shape, each.shape[-1])).reshape(-1, each.shape[-1]) for each in arrays]


def without_missing(values: ArrayLike, series: int, name: str) -> tuple[Floats, Bools]:
    """With 0 in place of each missing count, and which rows had one."""
    array = real_array(values, name, DataError)
    gaps = np.isnan(array)
    return np.where(gaps, 0, array), per_series(gaps, series, name).any(axis=-1)


def logpmf(
    y: ArrayLike,
    given: ArrayLike,
    params: ArrayLike,
    thinning: str = "beta-nb",
    innovation: str = "bvnb",
    l: float | None = None,
    gradient: bool = False,
    missing: str = "raise",
) -> Any:
    """The log-probability of counts one period after others, with parameters of its own in every row.

    The leading axes of `y`, `given` and `params` broadcast. It releases the GIL.

    Parameters
    ----------
    y : array_like
        The counts, with the series along the last axis. A single series may leave that axis out.
    given : array_like
        The last counts, likewise.
    params : array_like of shape (..., p)
        In the order of a `Model` without terms: the coefficients, the means, beta or phi or the betas, and under
        "beta-nb" l, unless that is given. Their number sets the number of series.
    thinning : {"beta-nb", "modified-nb", "binomial"}, default "beta-nb"
        How counts carry over.
    innovation : {"bvnb", "bp", "negbin", "poisson"}, default "bvnb"
        How new counts arrive.
    l : float, optional
        The l of all rows.
    gradient : bool, default False
        Whether to return the gradient too.
    missing : {"raise", "skip"}, default "raise"
        With "skip", a row in which `y` or `given` has a NaN has the value 0 and no slope, so that a sum over the rows
        leaves it out, as a `Model` does.

    Returns
    -------
    values : float or ndarray of shape (...)
        -inf outside the domain.
    gradients : ndarray of shape (..., p)
        Only with `gradient`: each value's own, which is one-sided on a bound, and NaN where the value is -inf.

    Examples
    --------
    >>> values, gradients = brinar.logpmf([0, 0], [0, 1], [[0.5, 2], [0.5, 3]], "binomial", "poisson", gradient=True)
    >>> values.round(3), gradients
    (array([-2.   , -3.693]), array([[ 0., -1.], [-2., -1.]]))
    """
    is_table = type(params) is np.ndarray and params.dtype == float and params.ndim == 2 and missing == "raise"
    if is_table and type(y) is type(given) is np.ndarray and (l is None or thinning == "beta-nb"):
        try:  # a sampler's usual call, which needs nothing converted or broadcast
            values, gradients = log_probabilities(given, y, params, thinning, innovation, l, gradient)
            return (values, gradients) if gradient else values
        except (TypeError, ValueError):
            pass  # the checks below name the cause, if there is one
    params = real_array(in_model_order(params, thinning, innovation, l), "params")
    series, (y, given) = series_count(params.shape, thinning, innovation, l), by_series(y, given)
    one_of(missing, MISSING, "missing")
    if missing == "skip":
        (y, lacks_y), (given, lacks_given) = without_missing(y, series, "y"), without_missing(given, series, "given")
    shape, rows = _broadcast(y, given, params, series)
    l = None if l is None else checked_l(l)
    values, gradients = log_probabilities(rows[0], rows[1], rows[2], thinning, innovation, l, gradient)
    if missing == "skip":
        skipped = np.broadcast_to(lacks_y | lacks_given, shape).ravel()
        values[skipped] = 0
        if gradient:
            gradients[skipped] = 0
    values = values.reshape(shape)[()]
    return (values, gradients.reshape(*shape, params.shape[-1])) if gradient else values
