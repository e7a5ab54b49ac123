"""One step of the process as a building block for users' own models."""

import math

import numpy as np
from numpy.typing import ArrayLike

from brcore.chain.simulate import sample_paths
from brinar._checks import generator, real_array
from brinar._limits import MAX_CELLS, check_limit
from brinar._typing import Ints, Seed
from brinar.chain.domain import check_in_domain
from brinar.chain.logpmf import counts_for, in_model_order, leading_shape, series_count
from brinar.errors import LimitError
from brinar.terms.specification import L_RANGE, specify


def sample(
    given: ArrayLike,
    params: ArrayLike,
    thinning: str = "beta-nb",
    innovation: str = "bvnb",
    l: float | None = None,
    rng: Seed = None,
) -> Ints:
    """Draw the counts one period after others, with parameters of its own in every row.

    The leading axes of `given` and `params` broadcast, as in `logpmf`.

    Parameters
    ----------
    given : array_like
        The last counts, with the series along the last axis. A single series may leave that axis out.
    params : array_like of shape (..., p)
        As for `logpmf`. All must lie in the domain.
    thinning : {"beta-nb", "modified-nb", "binomial"}, default "beta-nb"
        How counts carry over.
    innovation : {"bvnb", "bp", "negbin", "poisson"}, default "bvnb"
        How new counts arrive.
    l : float, optional
        The l of all rows.
    rng : int or numpy.random.Generator, optional
        The seed or source of the random numbers.

    Returns
    -------
    ndarray of shape (..., K)
        Independent draws. They lack the axis of the series if `given` does.

    Examples
    --------
    >>> brinar.sample([5, 9], [[1, 0], [0, 0]], "binomial", "poisson")
    array([5, 0])
    """
    params = real_array(in_model_order(params, thinning, innovation, l), "params")
    series, width = series_count(params.shape, thinning, innovation, l), params.shape[-1]
    last, bits = counts_for(given, "given", params, series), generator(rng).bit_generator
    shape = leading_shape(params, given=last)
    paths, spec = math.prod(shape), specify(thinning, innovation, series, l or L_RANGE)
    check_limit(paths * width, MAX_CELLS, "the number of parameters in all rows")
    counts = np.broadcast_to(last, (*shape, series)).reshape(paths, series)
    if paths:
        check_in_domain(spec, params.reshape(-1, width), "params")
        rows = np.broadcast_to(params, (*shape, width)).reshape(paths, width)
        tail, rows = (rows[:, -1], rows[:, :-1]) if spec.l_range else (spec.l, rows)
        try:
            counts = sample_paths(bits, thinning, innovation, tail, rows, counts, paths, 1)
        except OverflowError:
            raise LimitError("a simulated count passed 9e15, so the means in params are too large") from None
    has_axis = series > 1 or np.shape(given)[-1:] == (1,)
    return counts.reshape((*shape, series) if has_axis else shape)
