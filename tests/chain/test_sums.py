"""Forecasts of sums over series and over steps, against convolutions of scipy's pmfs."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import brinar

ALPHA, MU, GIVEN = np.array([0.6, 0.3, 0.5]), np.array([2.0, 3.0, 1.0]), np.array([9, 0, 4])
NAMES = ("a", "b", "c")
TOP = 120
COUNTS = np.arange(TOP)
PATHS = 20_000


def convolved(*pmfs):
    out = np.eye(1, TOP)[0]
    for pmf in pmfs:
        out = np.convolve(out, pmf)[:TOP]
    return out


def ahead(j, steps, given=None, mu=MU):
    """Under binomial thinning and Poisson innovations."""
    kept, given = ALPHA[j] ** steps, GIVEN[j] if given is None else given
    arrived = stats.poisson.pmf(COUNTS, mu[j] * (1 - kept) / (1 - ALPHA[j]))
    return convolved(stats.binom.pmf(COUNTS, given, kept), arrived)


def running(j, steps, first=1):
    """The pmf of a series' sum from one step to another, by the chain on its count and its sum so far."""
    moves = np.array([ahead(j, 1, last) for last in COUNTS])
    joint = np.diag(ahead(j, first))
    for _ in range(steps - first):
        joint = np.array([np.append(np.zeros(count), row)[:TOP] for count, row in enumerate(moves.T @ joint)])
    return joint.sum(axis=0)


def assert_same_law(period, j, pmf):
    """To rounding if it is exact, and else to within four of its own standard errors."""
    tolerance = 4 * period.mc_error + 2e-6
    assert_allclose(np.cumsum(period.joint(len(pmf) - 1, series=[j])), np.cumsum(pmf), rtol=0, atol=tolerance)
    mean = pmf @ np.arange(len(pmf))
    assert period.mean()[j] == pytest.approx(mean, rel=tolerance)
    assert period.var()[j] == pytest.approx(pmf @ (np.arange(len(pmf)) - mean) ** 2, rel=4 * tolerance)


def assert_describes(forecast, draws):
    """The pmfs against independent draws of shape (paths, steps, series)."""
    error = np.hypot(forecast.mc_error.max(), 0.5 / np.sqrt(len(draws)))
    for points in np.quantile(draws, [0.1, 0.5, 0.9], axis=0):
        for period, own, drawn in zip(forecast, points, draws.swapaxes(0, 1), strict=True):
            assert_allclose(period.cdf(own), (drawn <= own).mean(axis=0), atol=4.5 * error)


@pytest.fixture(scope="module")
def independent():
    process = brinar.Process(brinar.Binomial(ALPHA), brinar.Poisson(MU), names=NAMES)
    return process.forecast(3, given=GIVEN, paths=PATHS)


def test_sums_of_independent_series_are_exact_convolutions(independent):
    groups = {"ends": ["c", "a"], "middle": "b", "all": range(3)}
    sums, total = independent.summed(groups), independent.summed()
    assert (sums.names, total.names) == (tuple(groups), ("total",)) and not sums.simulated and not total.simulated
    for step in range(3):
        each = [ahead(j, step + 1) for j in range(3)]
        for j, pmf in enumerate([convolved(each[0], each[2]), each[1], convolved(*each)]):
            assert_same_law(sums[step], j, pmf)
        assert_same_law(total[step], 0, convolved(*each))


def test_running_sums_follow_the_chain(independent):
    sums = independent.cumulative()
    assert [period.simulated for period in sums] == [False, True, True] and sums.names == NAMES
    for step in range(3):
        for j in range(3):
            assert_same_law(sums[step], j, running(j, step + 1))


def test_a_slice_is_summed_from_its_own_first_step(independent):
    sums = independent[1:].cumulative()
    assert list(sums.index) == [2, 3]
    assert_same_law(sums[0], 0, ahead(0, 2))
    assert_same_law(sums[1], 0, running(0, 3, first=2))
    assert_same_law(independent[2:].summed()[0], 0, convolved(*(ahead(j, 3) for j in range(3))))


def test_steps_in_reverse_are_refused(independent):
    with pytest.raises(brinar.ParameterError, match="in the order of time"):
        independent[::-1].cumulative()


def test_the_two_compose_in_either_order(independent):
    expected = convolved(*(running(j, 3) for j in range(3)))
    assert_same_law(independent.summed().cumulative()[-1], 0, expected)
    assert_same_law(independent.cumulative().summed()[-1], 0, expected)
    nested = independent.summed({"ab": ["a", "b"], "c": ["c"]}).summed()
    assert_same_law(nested[1], 0, convolved(*(ahead(j, 2) for j in range(3))))


def test_groups_that_overlap_share_their_counts(independent):
    sums = independent.summed({"ab": ["a", "b"], "bc": ["b", "c"]})
    a, b, c = (ahead(j, 2) for j in range(3))
    assert sums[1].cov()[0, 1] == pytest.approx(b @ COUNTS**2 - (b @ COUNTS) ** 2)
    twice = np.zeros(TOP)
    twice[::2] = b[: TOP // 2]
    assert_same_law(sums.summed()[1], 0, convolved(a, twice, c))


@pytest.mark.parametrize("series", [2, 3])
def test_a_shared_poisson_count_is_in_the_total_once_for_each_series(series):
    process = brinar.Process(brinar.Binomial(ALPHA[:series]), brinar.BP(MU[:series], 0.8))
    forecast = process.forecast(1, given=GIVEN[:series], paths=PATHS)
    shared = np.where(COUNTS % series, 0, stats.poisson.pmf(COUNTS // series, 0.8))
    own = [ahead(j, 1, mu=MU - 0.8) for j in range(series)]
    assert not forecast.summed().simulated
    assert_same_law(forecast.summed()[0], 0, convolved(shared, *own))
    pair = np.where(COUNTS % 2, 0, stats.poisson.pmf(COUNTS // 2, 0.8))
    assert_same_law(forecast.summed({"pair": [0, 1]})[0], 0, convolved(pair, *own[:2]))


def test_a_shared_gamma_variable_widens_the_sums():
    rng, counts, draws = np.random.default_rng(0), np.tile(GIVEN, (PATHS, 1)), []
    for _ in range(3):
        survivors = rng.negative_binomial(counts + 1, 1 / (1 + ALPHA))
        counts = survivors + rng.poisson(MU * rng.gamma(1 / 0.7, 0.7, (PATHS, 1)))
        draws.append(counts)
    draws = np.stack(draws, axis=1)
    forecast = brinar.Process(brinar.ModifiedNB(ALPHA), brinar.BVNB(MU, 0.7)).forecast(3, given=GIVEN, paths=PATHS)
    assert [period.simulated for period in forecast.summed()] == [False, True, True]
    assert_describes(forecast.summed(), draws.sum(axis=2, keepdims=True))
    assert_describes(forecast.summed({"pair": [0, 2]}), draws[..., ::2].sum(axis=2, keepdims=True))
    assert_describes(forecast.cumulative(), draws.cumsum(axis=1))
    assert_describes(forecast.cumulative().summed(), draws.cumsum(axis=1).sum(axis=2, keepdims=True))


def related(rows=120):
    rng = np.random.default_rng(1)
    moving = np.exp(np.cumsum(rng.normal(0, 0.1, (rows, 1)), axis=0) + rng.normal(0, 0.2, (rows, 1)))
    counts = rng.poisson([12, 20, 6] * moving / moving.mean())
    return pd.DataFrame(counts, pd.period_range("2010-01", periods=rows, freq="M"), NAMES, dtype=float)


def late():
    counts = related()
    counts.iloc[-2:, 1] = np.nan
    return counts


FITS = {
    "plain": lambda: brinar.Model(related(), l=8).fit(),
    "threshold": lambda: brinar.Model(related(), "binomial", threshold=brinar.Threshold("max", 20)).fit(),
    "level": lambda: brinar.Model(related(), "binomial", innovation="bp", level=True).fit(),
    "late row": lambda: brinar.Model(late()[:-1].assign(a=np.nan, c=np.nan).fillna(related()[:-2]), l=8).fit(),
    "own gaps": lambda: brinar.Model(late(), "binomial", innovation="negbin", gaps="own").fit(),
    "common": lambda: brinar.Model(related(), l=8, common=True).fit(),
    "auto": lambda: brinar.auto(related()),
    "auto, late": lambda: brinar.auto(late()),
}


@pytest.fixture(scope="module", params=FITS)
def res(request):
    return FITS[request.param]()


@pytest.fixture(scope="module", params=[False, True], ids=["at the estimates", "with their error"])
def forecast(request, res):
    return res.forecast(3, paths=PATHS, estimation_error=request.param)


def test_means_add_up(forecast):
    means, sums = forecast.mean(), forecast.summed({"ab": ["a", "b"], "c": ["c"], "all": NAMES})
    assert_allclose(sums.mean(), means @ [[1, 0, 1], [1, 0, 1], [0, 1, 1]], rtol=1e-12)
    assert_allclose(forecast.cumulative().mean(), means.cumsum(axis=0), rtol=1e-12)
    assert_allclose(sums.cumulative().mean()[:, 2], means.sum(axis=1).cumsum(), rtol=1e-12)
    assert_allclose(forecast.summed().var()[:, 0], forecast.cov().sum(axis=(1, 2)), rtol=1e-12)


def test_sums_have_the_law_of_summed_draws(forecast):
    draws = forecast.sample(PATHS, rng=1)
    assert_describes(forecast.summed(), draws.sum(axis=2, keepdims=True))
    assert_describes(forecast.cumulative(), draws.cumsum(axis=1))
    assert_describes(forecast.summed().cumulative(), draws.sum(axis=2, keepdims=True).cumsum(axis=1))


def test_a_sum_samples_whole_paths(forecast):
    draws = forecast.sample(50, rng=3)
    assert_array_equal(forecast.summed().sample(50, rng=3), draws.sum(axis=2, keepdims=True))
    assert_array_equal(forecast.cumulative().sample(50, rng=3), draws.cumsum(axis=1))


def test_quantiles_and_tables_of_sums(independent):
    total, pmf = independent.summed(), convolved(*(ahead(j, 3) for j in range(3)))
    lower, median, upper = np.searchsorted(np.cumsum(pmf), [0.1, 0.5, 0.9])
    assert total.ppf([0.1, 0.5, 0.9])[-1].ravel().tolist() == [lower, median, upper]
    last = total.to_frame(0.8).iloc[-1]
    assert last[["series", "lower", "median", "upper", "mode"]].tolist() == [
        "total",
        lower,
        median,
        upper,
        pmf.argmax(),
    ]
    expected = np.searchsorted(np.cumsum(running(0, 3)), [0.1, 0.9])
    assert_allclose(np.array(independent.cumulative().interval(0.8))[:, -1, 0], expected, atol=1)


def test_sums_keep_the_periods():
    forecast = FITS["plain"]().forecast(3, paths=1000)
    table = forecast[1:].summed({"x": "a", "y": ["b", "c"]}).cumulative().to_frame()
    assert table.index.astype(str).tolist() == ["2020-02", "2020-02", "2020-03", "2020-03"]
    assert table["series"].tolist() == ["x", "y", "x", "y"] and (table["mc_error"] > 0).all()


@pytest.mark.parametrize(
    ("groups", "words"),
    [
        (["a", "b"], "groups must name each sum's series"),
        ({}, "groups must name each sum's series"),
        ({"north": []}, "'north'"),
        ({"north": ["a", "a"]}, "'north'.*different series"),
        ({"north": ["a", 0]}, "'north'.*different series"),
        ({"north": ["a", "z"]}, "'z'"),
        ({"north": [7]}, "7"),
        ({"north": None}, "None"),
        ({1: ["a"], "1": ["b"]}, "a name of its own"),
    ],
)
def test_bad_groups_are_named(independent, groups, words):
    with pytest.raises(brinar.ParameterError, match=words):
        independent.summed(groups)


def test_a_sum_beyond_the_limit_says_what_is_missing():
    forecast = brinar.Process(brinar.Binomial(0.5), brinar.Poisson(45_000)).forecast(120, given=90_000, paths=200)
    with pytest.warns(brinar.TruncationWarning, match="pass 10,000,000"):
        sums = forecast.cumulative()
    assert sums.mean()[-1, 0] == pytest.approx(120 * 90_000) and sums.lost_mass[-1] == 1
    assert sums[99].median()[0] == pytest.approx(100 * 90_000, rel=1e-3)
    with pytest.raises(brinar.ParameterError, match="limit of 10,000,000"):
        sums[-1].median()


def test_a_total_beyond_the_limit_says_so_too(monkeypatch):
    monkeypatch.setattr("brinar.chain.paths.MAX_SUM", 30)
    step = FITS["level"]().forecast(2, paths=1000)[1]
    with pytest.warns(brinar.TruncationWarning, match="pass 30"):
        assert step.total().sum() < 0.99


def test_a_number_that_names_another_series_is_not_taken_for_a_position():
    forecast = brinar.Process(brinar.Binomial(ALPHA), brinar.Poisson(MU), names=("1", "2", "3")).forecast(1, given=0)
    with pytest.raises(brinar.ParameterError, match="1 is the name of one series and the position of another, '2'"):
        forecast.summed({"north": [1, 2]})
    assert forecast.summed({"north": ["1", "2"]}).mean()[0, 0] == MU[0] + MU[1]
