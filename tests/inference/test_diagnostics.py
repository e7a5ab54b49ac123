"""Residuals, scores, the PIT, the profile of l, and intervals for probabilities."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa import stattools

import brinar
from strategies import A1, count_law, make_process, survivor_matrix

SERIES = A1.simulate(300, rng=11)
FIT = brinar.Model(SERIES, l=8).fit()


@pytest.mark.parametrize("options", [{"l": 2}, {"l": 8, "innovation": "bp", "season": 6, "feedback": "log1p"}], ids=str)
def test_scores_and_pit_from_their_definitions(options):
    data, top = SERIES[:40], 6000
    res = brinar.Model(data, **options).fit()
    innovation_means = res.fittedvalues - res.process.thinning.alpha * (data[:-1] + 1)
    counts, edges = np.arange(top + 1), np.linspace(0, 1, 6)
    for j in range(2):
        rows, scores, pit = survivor_matrix(res.process.thinning, j, top, data[:-1, j]), [], []
        for t, (row, y) in enumerate(zip(rows, data[1:, j], strict=True)):
            added = count_law(innovation_means[t, j], getattr(res.process.innovation, "beta", 0)).pmf(counts[:900])
            pmf = np.convolve(row, added)[: top + 1]
            cdf = np.cumsum(pmf)
            scores.append([-np.log(pmf[y]), pmf @ pmf - 2 * pmf[y], ((cdf - (counts >= y)) ** 2).sum()])
            pit.append(np.clip((edges - cdf[y] + pmf[y]) / pmf[y], 0, 1))
        found = res.scores()
        assert_allclose([found[name][j] for name in ("log", "quadratic", "rps")], np.mean(scores, axis=0), rtol=1e-7)
        assert_allclose(res.pit(5)[j], 5 * np.diff(np.mean(pit, axis=0)), atol=1e-9)


def test_residuals_and_the_dawid_sebastiani_score():
    m, mu, beta, units = FIT.params[:2], FIT.params[2:4], FIT.params[4], SERIES[:-1] + 1
    mean = stats.betanbinom.mean(units, 9, m) + mu
    variance = stats.betanbinom.var(units, 9, m) + mu + beta * mu**2
    assert_allclose(FIT.fittedvalues, mean)
    assert_allclose(FIT.resid, (SERIES[1:] - mean) / np.sqrt(variance))
    assert_allclose(FIT.scores()["dss"], ((SERIES[1:] - mean) ** 2 / variance + np.log(variance)).mean(axis=0))


def test_an_outlier_has_a_finite_score_and_the_last_pit_bar():
    data = np.append(np.random.default_rng(0).poisson(2, 49), 900)
    res = brinar.Model(data, thinning="binomial", innovation="poisson").fit(fixed={"alpha1": 0, "mu1": 2})
    assert res.scores()["log"][0] == pytest.approx(-stats.poisson.logpmf(data[1:], 2).mean())
    assert res.pit().mean() == pytest.approx(1)
    # The outlier's whole weight is in the last bar, beside the parts of the other counts' steps that lie above 0.9.
    below, upto = stats.poisson.cdf([data[1:-1] - 1, data[1:-1]], 2)
    others = np.clip((upto - 0.9) / (upto - below), 0, 1).sum()
    assert res.pit()[0, -1] == pytest.approx(10 * (others + 1) / 49)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_diagnostics_match_statsmodels():
    found, residuals = FIT.diagnostics(), FIT.resid
    for j, column in enumerate(residuals.T):
        assert_allclose(found.acf[j], stattools.acf(column, nlags=12))
        assert_allclose(found.pacf[j], stattools.pacf(column, nlags=12, method="ywm"))
        assert_allclose([found.ljung_box[j], found.ljung_box_pvalue[j]], acorr_ljungbox(column, [12]).iloc[0])
        assert found.adf_pvalue[j] < 0.01
    centred = residuals - residuals.mean(axis=0)
    assert found.ccf[0, 1, 2] == pytest.approx(centred[2:, 0] @ centred[:-2, 1] / 299 / residuals.std(axis=0).prod())
    assert list(found.to_frame().index) == ["series1", "series2"]


def test_diagnostics_see_an_ignored_season_despite_gaps():
    data = np.random.default_rng(0).poisson(6 + 5 * np.sin(np.arange(300) * np.pi / 6)).astype(float)
    data[::37] = np.nan
    assert brinar.Model(data).fit().diagnostics().ljung_box_pvalue[0] < 1e-4


def test_the_profile_of_l():
    profile, free = FIT.profile_l([3, 8, 50]), brinar.Model(SERIES).fit()
    assert_allclose(profile.llf, [brinar.Model(SERIES, l=l).fit().llf for l in (3, 8, 50)], atol=1e-6)
    assert profile.estimate == pytest.approx(free.params[-1], rel=1e-3)
    ends = [brinar.Model(SERIES, l=l).fit().llf for l in profile.interval]
    assert_allclose(ends, free.llf - stats.chi2.isf(0.05, 1) / 2, atol=1e-4)
    light = make_process("modified-nb", "poisson").simulate(200, rng=1)
    assert brinar.Model(light, innovation="poisson").profile_l().interval[1] == 10_000
    with pytest.raises(brinar.UnsupportedError, match="no l"):
        brinar.Model(SERIES, thinning="binomial").profile_l()


@pytest.mark.parametrize(("y", "steps", "series"), [((2, 5), 1, None), (3, 1, 1), ((2, 5), 3, None), (3, 4, "series1")])
def test_pmf_interval_is_the_delta_method(y, steps, series):
    def probability(params):
        process = brinar.Process(brinar.BetaNB(params[:2], 8), brinar.BVNB(params[2:4], params[4]))
        period = process.forecast(steps, given=SERIES[-1], M=400)[-1]
        return period.joint()[y] if series is None else period.marginal(series)[y]

    slope = np.array([probability(FIT.params + h) - probability(FIT.params - h) for h in 1e-4 * np.eye(5)]) / 2e-4
    p, reach = probability(FIT.params), stats.norm.isf(0.05) * np.sqrt(slope @ FIT.cov_params() @ slope)
    options = {"steps": steps, "series": series, "alpha": 0.1}
    assert_allclose(FIT.pmf_interval(y, **options, scale="linear"), [p, p - reach, p + reach], rtol=1e-5)
    odds = p / (1 - p) * np.exp(np.array([0, -1, 1]) * reach / (p * (1 - p)))
    assert_allclose(FIT.pmf_interval(y, **options), odds / (1 + odds), rtol=1e-5)


def test_pmf_interval_of_many_counts_and_near_a_bound():
    estimate, lower, upper = FIT.pmf_interval(np.arange(300), series=0)
    assert ((lower > 0) & (lower < estimate) & (estimate < upper) & (upper < 1)).all()
    res = brinar.Model(np.column_stack([np.tile([0, 5], 40), SERIES[:80, 0]]), innovation="bp").fit()
    with pytest.warns(brinar.FitWarning, match="treats m1.* as known"):
        estimate, lower, upper = res.pmf_interval((1, 1))
    assert lower < estimate < upper


def test_the_bootstrap_agrees_with_the_information_away_from_bounds():
    found = FIT.bootstrap(300, rng=0)
    assert found.failed == 0
    assert_allclose(found.bse, FIT.bse, rtol=0.25)
    assert_allclose(found.conf_int(), FIT.conf_int(), rtol=0.15)
    assert_array_equal(found.params[:5], FIT.bootstrap(5, rng=0).params)


def test_the_bootstrap_respects_bounds_and_counts_failures():
    data = np.zeros(40)
    data[[5, 9, 20]] = 1, np.nan, 1
    res = brinar.Model(data, thinning="binomial", innovation="poisson").fit()
    with pytest.warns(brinar.FitWarning, match="replications failed.*all zero"):
        found = res.bootstrap(200, rng=0)
    assert len(found.params) + found.failed == 200
    assert found.conf_int()[0, 0] == 0
