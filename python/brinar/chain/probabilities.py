"""The probability of given counts some steps ahead, as a smooth function of the process."""

from collections.abc import Callable

import numpy as np

from brcore.likelihood.kernel import Likelihood
from brinar._typing import Floats, Ints
from brinar.chain.distribution import Distribution
from brinar.chain.dynamics import Dynamics
from brinar.chain.routes import Origin, forecast_source
from brinar.errors import UnsupportedError
from brinar.terms.base import Outside, Route


def marginal_log_probabilities(process: Dynamics, last: Ints, following: Ints, outside: Outside) -> Floats:
    """Each series' own log-probability, from the kernel, so that it is finite however far out the count lies."""
    high = np.broadcast_to(process.is_high(last, outside), len(last))
    means, out = process.innovation.means(process.scales(last, outside)), np.empty(following.shape)
    for j, beta in enumerate(process.innovation.betas):
        low, *others = (law.coefficients[j] for law in process.thinnings)
        params = [low, means[..., j], beta, *others]
        terms: dict[str, object] = {"regimes": high} if others else {}
        if means.ndim == 2:
            # A mean that varies enters as a covariate, its log, with an effect of 1.
            params, terms["covariates"] = [low, 1, beta, *others, 1], np.log(np.clip(means[:, [j]], 1e-300, 1e300))
        kernel = Likelihood(last[:, [j]], following[:, [j]], process.thinning.name, "negbin", process.l, terms)
        out[:, j] = kernel.loglikeobs(params)
    return out


def log_probability_function(
    process: Dynamics, counts: Ints, series: int | None, origin: Origin
) -> Callable[[Dynamics], Floats]:
    """For all series' counts, or for one's. Nearby processes share the bound M that suits this one."""
    given, outside, shown = origin
    shape, flat, step = counts.shape[:-1], counts.reshape(-1, counts.shape[-1]), shown[-1]
    if step == 0:
        last, following = (np.broadcast_to(rows, (len(flat), len(given))) for rows in (given, flat))
        repeated = outside.rows(np.zeros(len(flat), dtype=int))
        if series is None:
            return lambda other: other.log_probabilities(last, following, repeated).reshape(shape)
        return lambda other: marginal_log_probabilities(other, last, following, repeated)[:, series].reshape(shape)
    linked = series is None and len(given) > 2 and not process.innovation.independent
    if linked or process.spec.route == Route.SIMULATION:
        raise UnsupportedError(
            "beyond one step this probability is simulated, so it has no interval; try one series, or steps=1"
        )
    chosen, upto = list(range(len(given))) if series is None else [series], flat.max(axis=0, initial=0)
    tops = forecast_source(process, origin).bounds(step).copy()
    tops[chosen] = np.maximum(tops[chosen], 3 * upto)

    def log_probability(other: Dynamics) -> Floats:
        pmf = Distribution(forecast_source(other, origin, tops), step).joint(upto, series=chosen)
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(pmf[tuple(flat.T)]).reshape(shape))

    return log_probability
