"""Series that explode, and chains that are slow to forget their start."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import brinar
from brinar import Binomial, Poisson, Process, Threshold


def test_one_series_that_explodes_leaves_the_other_right():
    process = Process(Binomial((0.5, 0.5)), Poisson((2, 3)), feedback="identity", zeta=[[0.12, 0], [0, 0]])
    with pytest.warns(brinar.TruncationWarning, match="paths passes 1,000,000 or explodes"):
        ahead = process.forecast(12, (4, 6))[-1]
    assert ahead.lost_mass > 0.1
    assert ahead.mean()[0] == np.inf
    # The second is a plain Poisson INAR(1), which is all but stationary by then.
    assert ahead.mean()[1] == pytest.approx(6, abs=0.04)
    assert_allclose(ahead.marginal(1)[:20], stats.poisson.pmf(np.arange(20), 6), atol=3 * ahead.mc_error)
    assert 0.1 < ahead.sf(30)[1] / stats.poisson.sf(30, 6) < 10
    with pytest.raises(brinar.ParameterError, match=r"series1 .* explodes.*no smaller tol can help"):
        ahead.interval(0.95)


def test_a_series_that_the_exploded_one_holds_down_goes_to_zero():
    process = Process(Binomial((0.5, 0.1)), Poisson((9, 3)), feedback="identity", zeta=[[0.5, 0], [-0.1, 0]])
    with pytest.warns(brinar.TruncationWarning, match="paths passes 1,000,000 or explodes"):
        assert process.forecast(12, (5, 6), paths=1000)[-1].mean()[1] == 0


@pytest.mark.parametrize(
    ("process", "options", "cause"),
    [
        (Process(Binomial(0.2), Poisson(1), gamma=0.05), {"trend": True}, "its trend multiplies"),
        (Process(Binomial(0.2), Poisson(1), feedback="identity", zeta=0.2), {"feedback": "identity"}, "feedback lets"),
    ],
)
@pytest.mark.filterwarnings("ignore:a probability of .* is still missing")
def test_a_forecast_far_beyond_the_data_says_why(process, options, cause):
    data = process.simulate(60, start=1, rng=3, exog=np.arange(60) if "trend" in options else None)
    fixed = {"alpha1": 0.2, "mu1": 1, "zeta1_1": 0.2} if "feedback" in options else None
    res = brinar.Model(data, "binomial", innovation="poisson", **options).fit(fixed=fixed)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        res.forecast(1)
    with pytest.warns(brinar.FitWarning, match=f"far beyond the data.*{cause}"):
        res.forecast(60, paths=5000)


@pytest.mark.filterwarnings(
    "ignore:a probability of .* is still missing", "ignore:the forecast of 'meningococcus' explodes"
)
def test_an_exploding_forecast_of_influenza(data_dir):
    data = pd.read_csv(data_dir / "germany_influenza_meningococcus.csv", index_col=0)
    # Every parameter is held, so that the forecast does not depend on the search. A tenth of its paths explode.
    explosive = {"m1": 6.8, "m2": 1.5, "mu1": 4e-57, "mu2": 8, "beta": 0.01, "l": 6.9}
    explosive |= {"zeta1_1": -5.8, "zeta1_2": 48.6, "zeta2_1": 0.13, "zeta2_2": 0.02}
    explosive |= {"gamma1_1": 1.3, "gamma1_2": 12, "gamma1_3": -0.033, "gamma2_1": 0, "gamma2_2": 0, "gamma2_3": 0}
    res = brinar.Model(data, season=12, trend=True, feedback="log1p").fit(fixed=explosive)
    with pytest.warns(brinar.FitWarning, match="'influenza' explodes"):
        forecast = res.forecast(12)
    with pytest.raises(brinar.ParameterError, match="no smaller tol can help"):
        forecast.interval(0.95)


def test_regimes_that_hold_on_to_a_path_lengthen_the_burn_in():
    process, counts = Process(Binomial(0.2), Poisson(4), Binomial(0.88), threshold=Threshold(0, 13)), np.arange(120)
    thin = stats.binom.pmf(counts, counts[:, None], np.where(counts > 13, 0.88, 0.2)[:, None])
    law = np.linalg.matrix_power(thin @ stats.poisson.pmf(counts - counts[:, None], 4), 2**24)[0]
    drawn = process.simulate(1, 300, rng=1)
    assert drawn.mean() == pytest.approx(law @ counts / law.sum(), abs=4 * drawn.std() / np.sqrt(300))


def test_a_chain_that_mixes_too_slowly_says_so():
    with pytest.warns(brinar.FitWarning, match="mixes too slowly"):
        Process(Binomial(0.2), Poisson(4), Binomial(0.95), threshold=Threshold(0, 30)).simulate(1, rng=1)


def test_a_high_regime_that_never_shrinks_has_no_stationary_law():
    unbounded = Process(Binomial(0.5), Poisson(2), Binomial(1.0), threshold=Threshold(0, 5))
    with pytest.raises(brinar.ParameterError, match=r"no stationary law.*high regime; give start"):
        unbounded.simulate(1)
    assert unbounded.simulate(3, start=9, rng=1).min() >= 9
    assert Process(Binomial(1.0), Poisson(2), Binomial(0.5), threshold=Threshold(0, 5)).simulate(99, rng=1).max() < 30


def test_a_low_regime_that_only_climbs_lengthens_the_burn_in():
    process, counts = Process(Binomial(1.0), Poisson(0.01), Binomial(0.5), threshold=Threshold(0, 50)), np.arange(70)
    thin = stats.binom.pmf(counts, counts[:, None], np.where(counts > 50, 0.5, 1)[:, None])
    law = np.linalg.matrix_power(thin @ stats.poisson.pmf(counts - counts[:, None], 0.01), 2**20)[0]
    assert process.simulate(1, 200, rng=1).mean() == pytest.approx(law @ counts, abs=2.5)
