"""The likelihood and the fit."""

import math
from functools import partial

import numba
import numpy as np
from numpy.typing import NDArray

import brinar
import yardstick
from harness import best_time, best_times, costs, duration, faster, in_fresh_process, report, workload, yardstick_fit

# Times faster than the yardstick: one call, each vector of a batch, a whole fit.
TARGETS = {"crime": (25, 60, 30), "a1": (20, 40, 30), "long": (40, 70, 60), "high": (5, 12, 40)}


def batch_around(params: NDArray[np.float64], size: int) -> NDArray[np.float64]:
    return params * np.random.default_rng(0).uniform(0.9, 1.1, (size, len(params)))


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


SECTIONS = {"loglike": loglike, "fit": fit, "threads": threads, "rows": rows, "terms": terms}
