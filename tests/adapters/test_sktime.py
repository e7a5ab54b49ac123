"""`AutoBrinar` in sktime: its host's own checks, and counts whose law is known."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import brinar

pytest.importorskip("sktime")

import skpro.utils
import sktime.utils

from brinar.adapters._skpro import CountDistribution
from brinar.adapters.sktime import AutoBrinar

RNG, DAYS = np.random.default_rng(0), pd.date_range("2022-01-03", periods=427)
PROMO = pd.DataFrame({"week": RNG.integers(2, size=427), "size": 3}, DAYS)
MEANS = np.outer(np.resize([10, 10, 12, 14, 20, 40, 30], 427) * (1 + PROMO["week"]), [1, 0.3])
SALES = pd.DataFrame(RNG.poisson(MEANS), DAYS, ["month", "b"])


@pytest.mark.filterwarnings("ignore::brinar.FitWarning")
def test_the_hosts_own_checks():
    assert set(sktime.utils.check_estimator(AutoBrinar, raise_exceptions=True, verbose=False).values()) == {"PASSED"}
    assert set(skpro.utils.check_estimator(CountDistribution, raise_exceptions=True, verbose=False).values()) == {
        "PASSED"
    }


def test_it_gives_a_pmf_and_its_quantiles():
    model, means = AutoBrinar().fit(SALES[:420], PROMO[:420], fh=[1, 3, 6]), MEANS[[420, 422, 425]]
    assert_allclose(model.predict(X=PROMO[420:]), means, rtol=0.15)
    law, counts = model.predict_proba(X=PROMO[420:]), means.round()
    assert list(law.index) == list(DAYS[[420, 422, 425]]) and list(law.columns) == ["month", "b"]
    assert_allclose(law.pmf(counts), stats.poisson.pmf(counts, means), rtol=0.25)
    assert_allclose(sum(law.pmf(count) for count in range(300)), 1, atol=1e-5)
    assert not law.pmf(counts + 0.5).any(axis=None)
    quantiles = model.predict_quantiles(X=PROMO[420:], alpha=[0.1, 0.9])
    assert_allclose(quantiles["b"], stats.poisson.ppf([0.1, 0.9], means[:, 1:]), rtol=0.15, atol=1)
    assert_allclose(law.quantile([0.1, 0.9]), quantiles)


def test_the_distribution_is_that_of_its_table():
    means, counts = np.array([[2.0, 7.0]]), np.arange(60)
    pmfs = stats.poisson.pmf(counts, means[..., None])
    law = CountDistribution(pmfs, ["t"], ["a", "b"])
    assert_allclose([law.mean(), law.var()], [means, means])
    assert_allclose(law.cdf(3.5), stats.poisson.cdf(3, means))
    assert_allclose(law.ppf(0.3), stats.poisson.ppf(0.3, means))
    assert law.iat[0, 1].log_pmf(4) == pytest.approx(stats.poisson.logpmf(4, 7))
    assert_allclose(law.energy(), sum(pmf @ np.abs(counts - counts[:, None]) @ pmf for pmf in pmfs[0]))


@pytest.mark.parametrize("update_params", [False, True])
def test_an_update_moves_the_origin(update_params):
    model = AutoBrinar().fit(SALES[:410], PROMO[:410])
    before = model.results_.params
    found = model.update(SALES[405:420], PROMO[405:420], update_params).predict([1, 2], PROMO[420:])
    assert_allclose(found, MEANS[420:422], rtol=0.15)
    assert np.array_equal(model.results_.params, before) != update_params


@pytest.mark.filterwarnings("ignore:.*so the forecast is a wide and simple one")
@pytest.mark.parametrize("index", [DAYS, DAYS.to_period(), pd.period_range("2001", periods=99, freq="M"), range(5, 99)])
def test_awkward_series_do_not_stop_a_run(index):
    for y, most in (([0] * 40, 0.2), ([3], 12), ([3, 5], 12)):
        found = AutoBrinar().fit(pd.Series(y, index[: len(y)])).predict([1, 2])
        assert list(found.index) == list(index[len(y) : len(y) + 2]) and found.between(0, most).all()


def test_fractions_are_refused():
    with pytest.raises(brinar.DataError, match="is fractional"):
        AutoBrinar().fit(SALES / 2)
