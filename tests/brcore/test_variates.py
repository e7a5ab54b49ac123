"""The gamma and Poisson variates that simulate a level, through one step of a process, against SciPy's laws."""

import numpy as np
import pytest
from scipy import stats

import brinar
from strategies import count_law

DRAWS = 400_000


def assert_follows(process, start, law):
    draws = process.simulate(1, DRAWS, start=start, levels=0, rng=1).ravel()
    tails = np.geomspace(1e-4, 0.01, 4)
    edges = np.unique(np.quantile(law.rvs(DRAWS, random_state=0), [*tails, *np.linspace(0.02, 0.98, 40), *1 - tails]))
    expected = np.diff([0, *law.cdf(edges := np.unique(np.floor(edges))), 1]) * DRAWS
    assert stats.chisquare(np.bincount(np.searchsorted(edges, draws), minlength=len(expected)), expected).pvalue > 1e-3


@pytest.mark.parametrize(
    ("mean", "beta"),
    [
        (0.02, 0),
        (3, 0),
        (9.99, 0),
        (10, 0),
        (25, 0),
        (100, 0),
        (4e3, 0),
        (1e13, 0),
        (1e6, 1e-3),
        (1e6, 0.3),
        (1e6, 1),
        (1e6, 7),
    ],
)
def test_the_innovations_follow_their_law(mean, beta):
    process = brinar.Process(brinar.BetaNB(0, 5), brinar.NegBin(mean, beta), delta=0, rho=0)
    assert_follows(process, 5, count_law(mean, beta) if mean < 1e9 else stats.norm(mean - 0.5, mean**0.5))


@pytest.mark.parametrize(("m", "l", "last"), [(0.4, 3, 0), (2, 5, 30)])
def test_the_survivors_follow_theirs(m, l, last):
    process = brinar.Process(brinar.BetaNB(m, l), brinar.Poisson(0), delta=0, rho=0)
    assert_follows(process, last, stats.betanbinom(last + 1, l + 1, m))
