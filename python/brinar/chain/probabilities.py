"""The probability of given counts some steps ahead, as a smooth function of the process."""

from collections.abc import Callable

import numpy as np

from brcore.likelihood.kernel import Likelihood
from brinar._typing import Floats, Ints
from brinar.chain.dynamics import Drivers
from brinar.chain.process import Process
from brinar.errors import UnsupportedError


def marginal_log_probabilities(process: Process, last: Ints, following: Ints, drivers: Drivers) -> Floats:
    """Each series' own log-probability, from the kernel, so that it is finite however far out the count lies."""
    regimes, betas = process._regimes(last, drivers), process.innovation._betas
    means = process.innovation._means(process._scales(last, drivers))
    out = np.empty(following.shape)
    for j in range(process._series):
        # A mean that varies enters as a covariate, its log, with an effect of 1.
        varying = np.log(np.clip(means[:, [j]], 1e-300, 1e300)) if means.ndim == 2 else None
        thinning, (low, *high) = process.thinning, [law._coefficients[j] for law in process._thinnings]
        kernel = Likelihood(
            last[:, [j]], following[:, [j]], thinning.name, "negbin", thinning._l, regimes=regimes, covariates=varying
        )
        params = [low, means[j], betas[j], *high] if varying is None else [low, 1, betas[j], *high, 1]
        out[:, j] = kernel.loglikeobs(params)
    return out


def log_probability_function(
    process: Process, counts: Ints, series: int | None, steps: int, given: Ints, drivers: Drivers
) -> Callable[[Process], Floats]:
    """For all series' counts, or for one's. Nearby processes share the bound M that suits this one."""
    shape, flat = counts.shape[:-1], counts.reshape(-1, counts.shape[-1])
    if steps == 1:
        last, following = (np.broadcast_to(rows, (len(flat), len(given))) for rows in (given, flat))
        repeated = drivers.rows(np.zeros(len(flat), dtype=int))
        if series is None:
            return lambda other: other._log_probabilities(last, following, repeated).reshape(shape)
        return lambda other: marginal_log_probabilities(other, last, following, repeated)[:, series].reshape(shape)
    several = len(given) > 2
    if process.feedback or (
        several and (process._switches_itself or (series is None and not process.innovation._independent))
    ):
        raise UnsupportedError(
            "beyond one step this probability is simulated, so it has no interval; try one series, or steps=1"
        )
    chosen, upto = list(range(len(given))) if series is None else [series], flat.max(axis=0, initial=0)
    tops = process._forecast(range(steps), given, drivers).M
    tops[chosen] = np.maximum(tops[chosen], 3 * upto)

    def log_probability(other: Process) -> Floats:
        pmf = other._forecast(range(steps), given, drivers, tops)[-1].joint(upto, series=chosen)
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(pmf[tuple(flat.T)]).reshape(shape))

    return log_probability
