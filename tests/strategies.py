"""Hypothesis strategies for processes, and dense chains built from SciPy's distributions to check them against."""

import numpy as np
from hypothesis import strategies as st
from scipy import signal, stats

import brinar
import oracle

A1 = brinar.Process(brinar.BetaNB((3.2, 4.8), 8), brinar.BVNB((2, 4), 2))


def make_thinning(name, alpha, l):
    if name == "beta-nb":
        return brinar.BetaNB(np.multiply(alpha, l), l)
    return {"modified-nb": brinar.ModifiedNB, "binomial": brinar.Binomial}[name](alpha)


def make_innovation(name, mu, strength):
    if name == "poisson":
        return brinar.Poisson(mu)
    if name == "bp":
        return brinar.BP(mu, strength * min(mu))
    return brinar.BVNB(mu, strength) if name == "bvnb" else brinar.NegBin(mu, strength * np.linspace(1, 0.5, len(mu)))


def make_process(thinning, innovation, alpha=(0.3, 0.5), mu=(2, 3), strength=0.5, l=12, **options):
    return brinar.Process(make_thinning(thinning, alpha, l), make_innovation(innovation, mu, strength), **options)


def numbers(low, high):
    return st.one_of(st.floats(max(low, 0.01), high), st.floats(max(low, 0.01), high), st.sampled_from([low, high]))


@st.composite
def processes(draw, series=(1, 2), alpha=0.7, l=(3, 40)):
    innovation = draw(st.sampled_from(oracle.INNOVATIONS))
    count = draw(st.integers(max(series[0], 2 if innovation == "bp" else 1), series[1]))
    return make_process(
        draw(st.sampled_from(oracle.THINNINGS)),
        innovation,
        draw(st.lists(numbers(0, alpha), min_size=count, max_size=count)),
        draw(st.lists(numbers(0, 5), min_size=count, max_size=count)),
        draw(numbers(0, 1)),
        draw(st.floats(*l)),
    )


def survivor_law(thinning, j, x):
    if thinning.alpha[j] == 0:
        return stats.binom(x, 0)
    if isinstance(thinning, brinar.BetaNB):
        # SciPy's betanbinom wants whole numbers only for its first argument.
        return stats.betanbinom(x + 1, thinning.l + 1, thinning.m[j])
    alpha = thinning.alpha[j]
    return stats.binom(x, alpha) if isinstance(thinning, brinar.Binomial) else stats.nbinom(x + 1, 1 / (1 + alpha))


def survivor_matrix(thinning, j, top, last=None):
    last = np.arange(top + 1) if last is None else np.atleast_1d(last)
    return survivor_law(thinning, j, last[:, None]).pmf(np.arange(top + 1))


def count_law(mean, beta):
    return stats.nbinom(1 / beta, 1 / (1 + beta * mean)) if beta > 0 else stats.poisson(mean)


def innovation_law(innovation, j):
    return count_law(innovation.mu[j], np.broadcast_to(getattr(innovation, "beta", 0), innovation.mu.shape)[j])


def innovation_table(innovation, tops):
    a, b = np.arange(tops[0] + 1)[:, None], np.arange(tops[1] + 1)
    mu = innovation.mu
    if isinstance(innovation, brinar.BVNB):
        return count_law(mu.sum(), innovation.beta).pmf(a + b) * stats.binom.pmf(a, a + b, mu[0] / (mu.sum() or 1))
    if isinstance(innovation, brinar.BP):
        own, common = [stats.poisson(mean - innovation.phi) for mean in mu], stats.poisson(innovation.phi)
        counts = range(min(*tops, int(common.isf(1e-16)) + 30) + 1)
        return sum(common.pmf(c) * own[0].pmf(a - c) * own[1].pmf(b - c) for c in counts)
    return innovation_law(innovation, 0).pmf(a) * innovation_law(innovation, 1).pmf(b)


def marginal_matrix(process, j, top):
    added = innovation_law(process.innovation, j).pmf(np.arange(top + 1) - np.arange(top + 1)[:, None])
    return survivor_matrix(process.thinning, j, top) @ added


class DenseChain:
    """The truncated chain of two series on every count. `is_high` marks the states that use `process.high`."""

    def __init__(self, process, tops, is_high=None):
        self.tops, self.table = tops, innovation_table(process.innovation, tops)
        masks = [1] if is_high is None else [~is_high, is_high]
        self.parts = [
            (mask, [survivor_matrix(thinning, j, top) for j, top in enumerate(tops)])
            for mask, thinning in zip(masks, (process.thinning, process.high), strict=False)
        ]

    def step(self, pmf):
        survivors = sum(rows[0].T @ (pmf * mask) @ rows[1] for mask, rows in self.parts)
        return signal.convolve(survivors, self.table)[: self.tops[0] + 1, : self.tops[1] + 1]

    def forecast(self, given, steps):
        pmf = np.zeros(self.table.shape)
        pmf[tuple(given)] = 1
        for _ in range(steps):
            pmf = self.step(pmf)
        return pmf

    def matrix(self):
        return np.array([self.step(unit.reshape(self.table.shape)).ravel() for unit in np.eye(self.table.size)])


def true_params(process):
    """In the manual's order: coefficients, means, dependence, high coefficients, zeta, gamma."""
    laws = [law for law in (process.thinning, process.high) if law is not None]
    low, *high = (getattr(law, "m", law.alpha) for law in laws)
    innovation = [getattr(process.innovation, name, None) for name in ("mu", "beta", "phi")]
    parts = [low, *innovation, *high, process.zeta, process.gamma]
    return np.concatenate([np.ravel(part) for part in parts if part is not None])
