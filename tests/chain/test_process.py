"""Laws, transition probabilities, moments and simulation."""

import copy
import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import brinar
import oracle
from brcore.chain.marginal import spread
from brcore.laws.bands import negative_binomial_band, survivor_band
from strategies import A1, count_law, innovation_law, innovation_table, make_process, processes, survivor_law

FAMILIES = list(itertools.product(oracle.THINNINGS, oracle.INNOVATIONS))
last_counts = st.lists(st.integers(0, 12), min_size=2, max_size=2)


def grid(*tops):
    return np.moveaxis(np.indices([top + 1 for top in tops]), 0, -1)


@given(processes(l=(1.05, 400), alpha=1), st.integers(0, 600))
def test_survivor_rows_match_scipy_and_normalise(process, x):
    law, top = survivor_law(process.thinning, 0, x), 1500
    row = spread(process.thinning.survivors(0)([x], top), top + 1)[0]
    assert_allclose(row, law.pmf(np.arange(top + 1)), rtol=1e-9, atol=1e-30)
    if isinstance(process.thinning, brinar.BetaNB) and process.thinning.m[0] > 0:
        # P(S > top) by the mixture's definition, which no truncated sum enters.
        chance = stats.beta(process.thinning.l + 1, process.thinning.m[0])
        tail = stats.betabinom.cdf(x, x + top + 1, *chance.args)
    else:
        tail = law.sf(top)
    assert row.sum() + tail == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize(
    ("thinning", "coefficient", "l"),
    [("beta-nb", 20, 40), ("beta-nb", 5e3, 1e4), ("beta-nb", 5e8, 1e9), ("modified-nb", 0.5, 0), ("binomial", 0.5, 0)],
)
def test_rows_keep_their_mass_and_mean_at_huge_counts(thinning, coefficient, l):
    first, values = survivor_band(thinning, coefficient, l, [500_000], 3_000_000)
    assert values.sum() == pytest.approx(1, abs=2e-12)
    mean = values[0] @ (first + np.arange(values.shape[1]))
    assert mean == pytest.approx(0.5 * (500_000 + (thinning != "binomial")), rel=1e-11)


@given(st.floats(0.001, 3000), st.sampled_from([0, 1e-3, 0.3, 20]))
def test_innovation_rows_match_scipy_and_normalise(mean, beta):
    row, law = spread(negative_binomial_band(mean, beta, 5000), 5001)[0], count_law(mean, beta)
    assert_allclose(row, law.pmf(np.arange(5001)), rtol=1e-9, atol=1e-30)
    assert row.sum() + law.sf(5000) == pytest.approx(1, abs=1e-11)


@given(processes(series=(2, 2)))
def test_innovation_tables_match_scipy_and_normalise(process):
    table = process.innovation.table((400, 400))
    assert_allclose(table, innovation_table(process.innovation, np.subtract(table.shape, 1)), rtol=1e-9, atol=1e-30)
    assert table.sum() == pytest.approx(1, abs=1e-13)


@given(processes(series=(2, 2), l=(1.2, 30)), last_counts)
def test_transitions_normalise_but_for_their_tails(process, x):
    top, tails = 50, []
    for j in range(2):
        held = survivor_law(process.thinning, j, x[j]).pmf(np.arange(top + 1))
        tails.append(1 - held @ innovation_law(process.innovation, j).cdf(top - np.arange(top + 1)))
    missing = 1 - process.pmf(grid(top, top), given=x).sum()
    assert max(tails) - 1e-11 <= missing <= sum(tails) + 1e-11


def proposition_2_4(process):
    """alpha, the coefficient's variance, the innovations' variances and phi, in the paper's own terms."""
    thinning, innovation = process.thinning, process.innovation
    s = 0
    if isinstance(thinning, brinar.BetaNB):
        s = thinning.m * (thinning.m + thinning.l) / ((thinning.l - 1) * thinning.l**2)
    phi = (
        innovation.beta * innovation.mu.prod() if isinstance(innovation, brinar.BVNB) else getattr(innovation, "phi", 0)
    )
    return thinning.alpha, s, innovation.mu + getattr(innovation, "beta", 0) * innovation.mu**2, phi


def pmf_moments(pmf):
    counts = grid(*np.subtract(pmf.shape, 1)).reshape(-1, pmf.ndim)
    mean = pmf.ravel() @ counts
    return mean, (counts - mean).T * pmf.ravel() @ (counts - mean)


@given(processes(series=(2, 2), alpha=0.5, l=(25, 60)), last_counts)
def test_kernel_moments_match_proposition_2_4_i(process, x):
    alpha, s, innovation_variance, phi = proposition_2_4(process)
    if isinstance(process.thinning, brinar.Binomial):
        mean, variance = alpha * x, alpha * (1 - alpha) * x
    else:
        units = np.add(x, 1)
        mean, variance = alpha * units, s * units**2 + (s + alpha**2 + alpha) * units
    expected = mean + process.innovation.mu, np.diag(variance + innovation_variance) + phi * (1 - np.eye(2))
    found = pmf_moments(process.pmf(grid(170, 170), given=x))
    for moments in (found, (process.conditional_mean(x), process.conditional_cov(x))):
        assert_allclose(moments[0], expected[0], atol=1e-8)
        assert_allclose(moments[1], expected[1], atol=1e-7)


@given(processes(series=(2, 2), alpha=0.6, l=(30, 60)), st.integers(1, 3))
def test_stationary_pmf_matches_proposition_2_4_ii_and_iii(process, lag):
    alpha, s, innovation_variance, phi = proposition_2_4(process)
    mu = process.innovation.mu
    if isinstance(process.thinning, brinar.Binomial):
        mean = mu / (1 - alpha)
        variance = (alpha * (1 - alpha) * mean + innovation_variance) / (1 - alpha**2)
    else:
        mean, units = (alpha + mu) / (1 - alpha), (mu + 1) / (1 - alpha)
        variance = ((s + alpha**2 + alpha) * units + s * units**2 + innovation_variance) / (1 - alpha**2 - s)
    cov = np.diag(variance) + phi / (1 - alpha.prod()) * (1 - np.eye(2))
    lagged = alpha[:, None] ** lag * cov
    assert_allclose(process.mean(), mean, rtol=1e-12)
    assert_allclose(process.cov(), cov, rtol=1e-12)
    assert_allclose(process.cov(lag), lagged, rtol=1e-12)
    assert_allclose(process.cov(-lag), lagged.T, rtol=1e-12)
    if (variance > 0).all():
        assert_allclose(process.corr(lag).diagonal(), alpha**lag)

    pmf, operator = process.stationary(260).joint(), process.transition_operator(260)
    assert_allclose(pmf_moments(pmf)[0], mean, atol=1e-7)
    assert_allclose(pmf_moments(pmf)[1], cov, atol=1e-5)
    centred = later = (grid(260, 260) - mean).reshape(-1, 2)
    for _ in range(lag):
        later = operator @ later
    assert_allclose(later.T * pmf.ravel() @ centred, lagged, atol=1e-5)


def test_moments_that_do_not_exist_are_infinite():
    process = brinar.Process(brinar.BetaNB((1, 4.5, 5.5), 5), brinar.BVNB((1, 1, 1), 0.5))
    assert_allclose(process.tail_index, [5, 1.5, 0.5])
    assert_array_equal(np.isinf(process.mean()), [False, False, True])
    assert_array_equal(np.isinf(process.cov().diagonal()), [False, True, True])
    assert process.cov()[0, 1] == pytest.approx(0.5 / (1 - 0.2 * 0.9))
    assert np.isinf(process.cov(9000)[1, 1])
    assert np.isnan(process.corr()[1, 1])


@pytest.mark.parametrize("thinning", [brinar.BetaNB(6, 5), brinar.ModifiedNB(1), brinar.Binomial(1)], ids=repr)
def test_no_stationary_law_is_refused_by_name(thinning):
    process = brinar.Process(thinning, brinar.Poisson(1))
    for call in (process.stationary, process.mean, process.cov, lambda: process.simulate(5)):
        with pytest.raises(brinar.ParameterError, match=r"no stationary law: (m|alpha)1 = "):
            call()
    assert process.simulate(5, start=2, rng=1).shape == (5, 1)


def assert_follows(draws, pmf):
    """A chi-squared test, with the unlikely cells pooled."""
    inside = draws[(draws < pmf.shape).all(axis=1)]
    counts = np.bincount(np.ravel_multi_index(tuple(inside.T), pmf.shape), minlength=pmf.size)
    common = pmf.ravel() * len(draws) > 20
    common[pmf.argmax()] = True  # a very flat law has no likely cell, and the test needs two groups
    observed, expected = counts[common], pmf.ravel()[common] * len(draws)
    rest = len(draws) - observed.sum(), len(draws) - expected.sum()
    statistic = ((observed - expected) ** 2 / expected).sum() + (rest[0] - rest[1]) ** 2 / max(rest[1], 5)
    assert stats.chi2.sf(statistic, common.sum()) > 1e-5


@given(processes(series=(1, 3)), st.integers(0, 15))
def test_simulated_transitions_follow_the_pmf(process, x):
    draws = process.simulate(1, 20_000, start=x, rng=x)[:, 0]
    assert_follows(draws, process.pmf(grid(*[40 if draws.shape[1] < 3 else 15] * draws.shape[1]), given=x))


@pytest.mark.parametrize(("thinning", "innovation"), FAMILIES)
def test_simulation_with_every_option_follows_the_pmf(thinning, innovation):
    high = make_process(thinning, innovation, alpha=(0.7, 0.1)).thinning
    options = {"feedback": "log1p", "zeta": [[0.2, -0.3], [0.1, 0]], "gamma": [[0.5], [-0.5]]}
    process = make_process(thinning, innovation, high=high, threshold=brinar.Threshold("sum", 6), **options)
    for x in ((2, 4), (3, 4)):
        draws = process.simulate(1, 20_000, start=x, exog=[[0.8]], rng=3)[:, 0]
        assert_follows(draws, process.pmf(grid(30, 30), given=x, exog=[0.8]))


def test_simulation_starts_in_the_stationary_law():
    process = make_process("beta-nb", "bvnb", alpha=(0.9, 0.4), l=20)
    assert_follows(process.simulate(1, 20_000, rng=5)[:, 0], process.stationary().joint(80))


def test_simulation_is_seeded_and_shaped():
    assert_array_equal(A1.simulate(30, rng=4), A1.simulate(30, rng=np.random.default_rng(4)))
    assert A1.simulate(30, 3).shape == (3, 30, 2)
    assert A1.simulate(30).dtype == np.int64


def test_an_exploding_series_stops_with_an_error():
    process = make_process("beta-nb", "negbin", feedback="identity", zeta=np.eye(2))
    with pytest.raises(brinar.LimitError, match="exploded at row"):
        process.simulate(200, start=5, rng=0)


def test_pmf_broadcasts():
    y, x = np.arange(6).reshape(3, 1, 2), np.array([[1, 2], [7, 0]])
    expected = [[float(oracle.transition("beta-nb", "bvnb", 8, [3.2, 4.8, 2, 4, 2], a, b[0])) for a in x] for b in y]
    assert_allclose(A1.pmf(y, given=x), expected, rtol=1e-12)
    assert A1.pmf(3, given=1) == A1.pmf([3, 3], given=[1, 1])
    single = brinar.Process(brinar.Binomial(0), brinar.Poisson(2))
    assert_allclose(single.pmf(np.arange(5), given=3), stats.poisson.pmf(np.arange(5), 2))


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: brinar.BetaNB((1, -2), 5), "m2 must be"),
        (lambda: brinar.BetaNB(1, 1), "l must be"),
        (lambda: brinar.Binomial(1.2), "alpha1 must be from 0 to 1"),
        (lambda: brinar.ModifiedNB("a"), "alpha must be real"),
        (lambda: brinar.BVNB((1, np.nan), 1), "mu2 must be"),
        (lambda: brinar.BVNB((1, 2), (1, 2)), "beta must be one number"),
        (lambda: brinar.BP((1, 2), 1.5), "phi must not exceed"),
        (lambda: brinar.BP(1, 0.5), "at least two series"),
        (lambda: brinar.NegBin((1, 2), (1, 2, 3)), "beta must have one value for each"),
        (lambda: brinar.Process(brinar.Binomial(0.5), brinar.Poisson((1, 2))), "1 series, but the innovation has 2"),
        (lambda: make_process("binomial", "bp", feedback="log1p"), "zeta"),
        (lambda: make_process("binomial", "bp", threshold=brinar.Threshold("max", 2)), "high and threshold"),
        (lambda: A1.pmf([1, -1], given=0), "y must be non-negative"),
        (lambda: A1.pmf([1, 1], given=[0.5, 1]), "given must be non-negative whole"),
        (lambda: A1.pmf([1, 1, 1], given=0), "2 series"),
        (lambda: A1.pmf(10**7, given=0), "above the limit"),
        (lambda: A1.simulate(0), "n must be"),
        (lambda: A1.simulate(10**12), "above the limit"),
        (lambda: A1.simulate(5, exog=np.ones(5)), "does not use it"),
    ],
)
def test_bad_input_names_its_cause(build, cause):
    with pytest.raises((brinar.ParameterError, brinar.DataError, brinar.LimitError), match=cause):
        build()


def test_laws_are_frozen_and_copy():
    for twin in (pickle.loads(pickle.dumps(A1)), copy.deepcopy(A1)):
        assert twin == A1 != make_process("binomial", "bp")
        assert hash(twin) == hash(A1)
        with pytest.raises(AttributeError):
            twin.thinning.l = 3
        with pytest.raises(ValueError, match="read-only"):
            twin.innovation.mu[0] = 3
    assert repr(A1) == "Process(thinning=BetaNB(m=(3.2, 4.8), l=8), innovation=BVNB(mu=(2, 4), beta=2))"
