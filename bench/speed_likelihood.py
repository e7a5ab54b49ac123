"""The likelihood and the fit."""

import math
from functools import partial
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

import brinar
import yardstick
from harness import (
    batch_around,
    best_time,
    best_times,
    costs,
    duration,
    faster,
    in_fresh_process,
    report,
    workload,
    yardstick_fit,
)

# Times faster than the yardstick: one call, each vector of a batch, a whole fit.
TARGETS = {"crime": (25, 100, 60), "a1": (20, 80, 50), "long": (40, 70, 60), "high": (5, 30, 80)}
# The same for one call with a season.
SEASON_TARGETS = {"crime": 12, "a1": 12, "high": 18}


def loglike() -> None:
    for name, (single, batched, _) in TARGETS.items():
        data, params, l = workload(name)
        baseline, model = yardstick.Likelihood(data, l), brinar.Model(data, l=l)
        assert math.isclose(model.loglike(params), baseline(params), rel_tol=1e-12)
        theirs, ours, batch, score, hessian, common = best_times(
            partial(baseline, params),
            partial(model.loglike, params),
            partial(model.loglike, batch_around(params, 200)),
            partial(model.score, params),
            partial(model.hessian, params),
            partial(brinar.Model(data, innovation="bp", l=l).loglike, np.append(params[:4], params[2] / 2)),
        )
        faster(f"{name}, one call from Python", theirs, ours, single)
        faster(f"{name}, each vector of a batch", theirs, batch / 200, batched)
        costs(f"{name}, score in log-likelihoods", score, ours, 3)
        costs(f"{name}, Hessian in log-likelihoods", hessian, ours)
        costs(f"{name}, bp in bvnb log-likelihoods", common, ours, 1.5)


def season() -> None:
    for name, target in SEASON_TARGETS.items():
        data, params, l = workload(name)
        model, seasonal = brinar.Model(data, l=l, season=12), np.append(params, [0.1] * 4)
        theirs, ours, hessian = best_times(
            partial(yardstick.Likelihood(data, l), params),
            partial(model.loglike, seasonal),
            partial(model.hessian, seasonal),
        )
        faster(f"{name}, one call with season=12", theirs, ours, target)
        costs(f"{name}, its Hessian in log-likelihoods", hessian, ours)


def simulated(
    series: int, mean: float, rows: int, innovation: str = "bvnb", l: float = 8, season: int | None = None
) -> tuple[partial[float], partial[NDArray[np.float64]]]:
    """The log-likelihood and the Hessian at the true parameters of like series with this mean count."""
    m, mu = np.full(series, 0.4 * l), np.full(series, 0.6 * mean)
    dependence = {"bvnb": [0.2], "negbin": [0.2] * series, "bp": [0.1 * mean]}[innovation]
    law = {"bvnb": brinar.BVNB, "negbin": brinar.NegBin, "bp": brinar.BP}[innovation]
    process = brinar.Process(brinar.BetaNB(m, l), law(mu, dependence if innovation == "negbin" else dependence[0]))
    model = brinar.Model(process.simulate(rows, rng=1), innovation=innovation, l=l, season=season)
    params = np.concatenate([m, mu, dependence, [0.1] * (2 * series if season else 0)])
    return partial(model.loglike, params), partial(model.hessian, params)


def growth() -> None:
    def compare(what: str, small: tuple[Any, ...], large: tuple[Any, ...], most: tuple[float, float | None]) -> None:
        value, hessian, large_value, large_hessian = best_times(*small, *large)
        costs(f"{what}: loglike", large_value, value, most[0])
        costs(f"{what}: Hessian", large_hessian, hessian, most[1])

    for name in ("bvnb", "negbin", "bp"):
        compare(f"{name}, 32 series over 8", simulated(8, 20, 200, name), simulated(32, 20, 200, name), (6, 16))
    for name, l in (("bvnb", 8), ("bvnb", 3), ("negbin", 8), ("bp", 8)):
        small, large = (simulated(2, mean, 400, name, l) for mean in (1000, 10_000))
        compare(f"{name}, l = {l}, counts of 10,000 over 1,000", small, large, (3, None))
    # Calls of a like length are timed, since the best of many short ones is luckier than the best of a few long ones.
    small, large = (simulated(2, 8, rows, season=12) for rows in (2000, 20_000))
    tenfold = tuple(lambda call=call: [call() for _ in range(10)] for call in small)
    compare("a season, 20,000 rows over ten of 2,000", tenfold, large, (1.2, 1.2))


def fit() -> None:
    for name, (_, _, target) in TARGETS.items():
        data, _, l = workload(name)
        assert brinar.Model(data, l=l).fit().llf >= yardstick.fit(data, l)[2] - 1e-6
        ours = best_time(lambda data=data, l=l: brinar.Model(data, l=l).fit().bse, 1)
        faster(f"{name}, whole fit with standard errors", yardstick_fit(name), ours, target)


def threads() -> None:
    for name, size in (("crime", 100_000), ("high", 1000)):
        data, params, l = workload(name)
        model, batch = brinar.Model(data, l=l), batch_around(params, size)
        assert (model.loglike(batch) == model.loglike(batch, workers=2)).all()
        one, two = best_times(partial(model.loglike, batch), partial(model.loglike, batch, workers=2))
        faster(f"{name}, {size:,} vectors on two workers", one, two, 1.6)
    process = brinar.Process(brinar.BetaNB([4] * 4, 10), brinar.BVNB([60] * 4, 0.1))
    model, true = brinar.Model(process.simulate(10_000, rng=1), l=10), [*[4] * 4, *[60] * 4, 0.1]
    for what, call in (("likelihood", partial(model.loglike, true)), ("fit", model.fit)):
        faster(f"4 series of 10,000 rows, one {what} on two workers", *best_times(call, partial(call, workers=2)), 1.6)


def rows() -> None:
    measured = [
        in_fresh_process(f"data = A1.simulate({n}, rng=1)", "brinar.Model(data, l=8).fit()") for n in (10**5, 10**6)
    ]
    (short, little), (long, much) = measured
    costs("a million rows, in fits of 100,000", long, short, 10)
    report("a million rows, peak memory over that of 100,000", much / little, most=10)
    report("a million rows, peak memory in GB", much / 1e9, most=1)


def double_sum(data: NDArray[np.int64], params: NDArray[np.float64], l: float) -> float:
    """The transition probability's formula, term by term."""
    m1, m2, mu1, mu2, beta = params
    gamma, size, total = math.lgamma, 1 / beta, 0.0
    for t in range(1, len(data)):
        x1, x2, y1, y2 = data[t - 1, 0], data[t - 1, 1], data[t, 0], data[t, 1]
        probability = 0.0
        for k in range(y1 + 1):
            for s in range(y2 + 1):
                a, b = y1 - k, y2 - s
                term = gamma(size + a + b) - gamma(size) - gamma(a + 1) - gamma(b + 1) + size * math.log(size)
                term += a * math.log(mu1) + b * math.log(mu2) - (a + b + size) * math.log(mu1 + mu2 + size)
                for x, kept, m in ((x1, k, m1), (x2, s, m2)):
                    term += gamma(x + kept + 1) - gamma(x + 1) - gamma(kept + 1) + gamma(x + l + 2) + gamma(kept + m)
                    term += gamma(l + m + 1) - gamma(x + kept + m + l + 2) - gamma(l + 1) - gamma(m)
                probability += math.exp(term)
        total += math.log(probability)
    return total


def terms() -> None:
    square, compiled = np.ones((600, 600)), numba.njit(double_sum)
    multiply_add = best_time(lambda: square @ square) / 600**3
    for name in TARGETS:
        data, params, l = workload(name)
        model = brinar.Model(data, l=l)
        ours, count = best_time(partial(model.loglike, params)), (data[1:] + 1).prod(axis=1).sum()
        costs(f"{name}, a term in dgemm's multiply-adds", ours / count, multiply_add)
        assert math.isclose(compiled(data, params, float(l)), model.loglike(params), rel_tol=1e-10)
        theirs = best_time(partial(compiled, data, params, float(l)))
        report(
            f"{name}, times faster than the literal sum in Numba", theirs / ours, f"{duration(theirs / count)} a term"
        )
        if count < 100_000:
            theirs = best_time(partial(double_sum, data, params, l))
            report(
                f"{name}, times faster than the literal sum in Python",
                theirs / ours,
                f"{duration(theirs / count)} a term",
            )


SECTIONS = {
    "loglike": loglike,
    "season": season,
    "growth": growth,
    "fit": fit,
    "threads": threads,
    "rows": rows,
    "terms": terms,
}
