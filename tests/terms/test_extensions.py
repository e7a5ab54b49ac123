"""Many series, thresholds, feedback and covariates, through `Model`."""

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import brinar
import oracle
from strategies import A1, make_process, make_thinning, processes, true_params

SERIES = A1.simulate(200, rng=5)
NOISE = np.random.default_rng(0).normal(size=(2000, 2))


@st.composite
def extended(draw):
    """A process, short data, options for `Model`, and each transition's covariates and regime by definition."""
    process, rows = draw(processes(series=(1, 3))), 9
    series = len(process.names)
    data = np.random.default_rng(draw(st.integers(0, 99))).integers(0, 3, (rows, series))
    options = {
        "thinning": process.thinning.name,
        "innovation": process.innovation.name,
        "l": getattr(process.thinning, "l", None),
    }
    columns, time = [], np.arange(rows)
    if draw(st.booleans()):
        options["exog"] = NOISE[:rows, 0]
        columns.append(NOISE[:rows, 0])
    if draw(st.booleans()):
        options["season"] = (4, 2)
        columns += [np.sin(np.pi * time / 2), np.cos(np.pi * time / 2), np.cos(np.pi * time)]
    if draw(st.booleans()):
        options["trend"] = True
        columns.append(time)
    options["feedback"] = draw(st.sampled_from([None, "identity", "log1p"]))
    levels = {
        "max": data[:-1].max(axis=1),
        "sum": data[:-1].sum(axis=1),
        0: data[:-1, 0],
        "array": NOISE[1:rows, 1] + 1,
    }
    variable, regimes = draw(st.sampled_from([None, *levels])), [None] * (rows - 1)
    if variable is not None:
        options["threshold"] = brinar.Threshold(NOISE[:rows, 1] + 1 if variable == "array" else variable, 1)
        regimes = levels[variable] > 1
    return process, data, options, np.reshape(columns, (-1, rows)).T[1:], regimes


@given(extended(), st.integers(0, 99))
def test_each_option_matches_the_brute_force_sum_and_switches_off(case, seed):
    process, data, options, covariates, regimes = case
    model, base, rng = brinar.Model(data, **options), true_params(process), np.random.default_rng(seed)
    high = base[: data.shape[1]] if "threshold" in options else []
    effects = len(model.param_names) - len(base) - len(high)
    params = np.concatenate([base, rng.uniform(0.1, 0.9, len(high)), rng.uniform(-0.2, 0.2, effects)])
    laws = options["thinning"], options["innovation"], options["l"]
    expected = [
        float(mp.log(oracle.transition(*laws, params, x, y, regime, options["feedback"], w)))
        for x, y, regime, w in zip(data, data[1:], regimes, covariates, strict=False)
    ]
    assert_allclose(model.loglikeobs(params), expected, rtol=1e-11, atol=1e-11)
    off = np.concatenate([base, high, np.zeros(effects)])
    assert_allclose(model.loglikeobs(off), process.logpmf(data[1:], given=data[:-1]), rtol=1e-11, atol=1e-11)


def test_parameter_names():
    model = brinar.Model(SERIES, innovation="negbin", trend=True, feedback="log1p", threshold=brinar.Threshold())
    expected = "m1 m2 mu1 mu2 beta1 beta2 m1_high m2_high zeta1_1 zeta1_2 zeta2_1 zeta2_2 gamma1_1 gamma2_1 l"
    assert model.param_names == expected.split()


@pytest.mark.parametrize(("innovation", "variable"), [("negbin", "max"), ("bp", 1), ("bvnb", "array")])
def test_a_fit_recovers_r_and_every_other_parameter(innovation, variable):
    threshold = brinar.Threshold(NOISE[:, 1], 0.3) if variable == "array" else brinar.Threshold(variable, 5)
    outside = {"exog": NOISE[:, :1], "threshold_values": NOISE[:, 1] if variable == "array" else None}
    options = {"feedback": "log1p", "zeta": [[0.1, -0.2], [0.2, 0]], "gamma": [[0.3], [-0.2]]}
    high = make_thinning("beta-nb", (0.6, 0.15), 12)
    process = make_process("beta-nb", innovation, alpha=(0.15, 0.7), high=high, threshold=threshold, **options)
    model = brinar.Model(
        process.simulate(2000, rng=3, **outside),
        innovation=innovation,
        l=12,
        exog=NOISE[:, 0],
        feedback="log1p",
        threshold=brinar.Threshold(threshold.variable),
    )
    res = model.fit()
    assert res.threshold == pytest.approx(threshold.r, abs=0.02)
    assert (np.abs(res.params - true_params(process)) < 3.5 * res.bse).all()
    assert res.aic == pytest.approx(2 * (len(res.params) + 1) - 2 * res.llf)
    assert res.model.loglike(res.params) == pytest.approx(res.llf)
    with pytest.raises(brinar.UnsupportedError, match="needs the threshold's r"):
        model.loglike(res.params)


def test_the_estimated_r_is_the_best_of_its_candidates():
    res = brinar.Model(SERIES, l=8, threshold=brinar.Threshold("sum")).fit()
    low, high = np.quantile(SERIES[:-1].sum(axis=1), [0.11, 0.89])
    fits = [brinar.Model(SERIES, l=8, threshold=brinar.Threshold("sum", r)).fit() for r in np.arange(low, high)]
    assert res.llf >= max(fit.llf for fit in fits) - 1e-6


@pytest.mark.filterwarnings("ignore:r = .* is at an end of the range searched")
def test_the_threshold_test_tells_the_two_cases_apart():
    high = make_thinning("binomial", (0.1, 0.1), 0)
    switching = make_process("binomial", "poisson", (0.8, 0.8), high=high, threshold=brinar.Threshold("max", 6))
    for process, rejects in ((switching, True), (make_process("binomial", "poisson"), False)):
        model = brinar.Model(
            process.simulate(200, rng=1), "binomial", innovation="poisson", threshold=brinar.Threshold()
        )
        assert (model.fit().threshold_test(39, rng=0).pvalue < 0.05) == rejects


@pytest.mark.parametrize(("r", "regime"), [(-1, "low"), (500, "high")])
def test_a_thin_regime_is_refused_by_name(r, regime):
    with pytest.raises(brinar.DataError, match=f"the {regime} regime has too few observations"):
        brinar.Model(SERIES, threshold=brinar.Threshold("max", r)).fit()


def test_a_covariates_scale_and_origin_do_not_matter():
    fits = [
        brinar.Model(SERIES, l=8, exog=NOISE[:200] * scale + shift).fit()
        for scale, shift in ((1, 0), (1e9, 0), (1e-9, 0), (1, 300))
    ]
    assert all(fit.converged and not fit.warnings for fit in fits)
    assert_allclose([fit.llf for fit in fits], fits[0].llf, atol=1e-7)
    for fit, scale in zip(fits, (1, 1e9, 1e-9, 1), strict=True):
        assert_allclose(fit.params[5:] * scale, fits[0].params[5:], atol=1e-5)
        assert_allclose(fit.bse[5:] * scale, fits[0].bse[5:], rtol=1e-4)


@pytest.mark.parametrize("effect", [0.1, -0.15, 0.2])
def test_a_calendar_year_is_a_covariate_like_any_other(effect):
    years = 2005 + np.arange(120) / 12
    data = make_process("binomial", "bvnb", gamma=[[effect]] * 2).simulate(120, exog=years - 2010, rng=0)
    with pytest.warns(brinar.FitWarning, match="'exog1' is so far from 0"):
        raw, centred = (brinar.Model(data, "binomial", exog=years - origin).fit() for origin in (0, 2010))
    assert raw.converged
    assert raw.llf == pytest.approx(centred.llf) == raw.model.loglike(raw.params)
    others = [0, 1, 4, 5, 6]
    assert_allclose([raw.params[others], raw.bse[others]], [centred.params[others], centred.bse[others]], rtol=1e-4)
    assert_allclose(raw.model.score(raw.params)[others], 0, atol=0.5)
    with pytest.raises(brinar.DataError, match="'exog1' is so far from 0"):
        brinar.Model(data, "binomial", exog=years + 1e6).fit()


def test_pandas_labels_are_respected():
    months = pd.period_range("2000-01", periods=203, freq="M")
    data, rain = pd.DataFrame(SERIES, months[:200], ["a", "b"]), pd.Series(NOISE[:203, 0], months)
    res, plain = brinar.Model(data, l=8, exog=rain[::-1]).fit(), brinar.Model(SERIES, l=8, exog=NOISE[:200, 0]).fit()
    assert res.llf == plain.llf
    expected = plain.forecast(3, given=(1, 9), exog=NOISE[200:203, 0]).mean()
    assert_allclose(res.forecast(3, given=pd.Series({"b": 9, "a": 1}), exog=rain).mean(), expected)
    with pytest.raises(brinar.DataError, match="no single row for 2016-09"):
        res.forecast(3, exog=rain[:3])


def test_collinear_covariates_are_named():
    exog = pd.DataFrame({"rain": NOISE[:200, 0], "sun": NOISE[:200, 1], "year": 1990 + np.arange(200) / 12})
    with pytest.raises(brinar.DataError, match="'trend' is collinear with 'year';"):
        brinar.Model(SERIES, exog=exog, trend=True)
    with pytest.raises(brinar.DataError, match="'one' is constant"):
        brinar.Model(SERIES, exog=exog.assign(one=1))


def test_seasons_and_trends_carry_on_and_exog_must_be_given():
    time = np.arange(206)
    columns = pd.DataFrame({"sin": np.sin(2 * np.pi * time / 12), "cos": np.cos(2 * np.pi * time / 12), "t": time})
    built_in = brinar.Model(SERIES, l=8, season=12, trend=True).fit()
    by_hand = brinar.Model(SERIES, l=8, exog=columns[:200]).fit()
    expected = by_hand.forecast(6, exog=columns[200:][["t", "cos", "sin"]])
    assert_allclose(built_in.forecast(6).mean(), expected.mean(), rtol=1e-5)
    assert not expected.simulated
    later = by_hand.append([[1, 2], [np.nan, 3]], exog=columns[200:202]).forecast(4, exog=columns[202:].to_numpy())
    assert_allclose(built_in.append([[1, 2], [np.nan, 3]]).forecast(4).mean(), later.mean(), rtol=1e-5)
    for call in (lambda: by_hand.forecast(6), lambda: by_hand.append([1, 2])):
        with pytest.raises(brinar.DataError, match="needs exog"):
            call()
    with pytest.raises(brinar.DataError, match="exog must"):
        by_hand.forecast(5, exog=columns[200:])


def test_a_missing_covariate_leaves_out_only_its_own_transition():
    exog = NOISE[:200, 0].copy()
    exog[[0, 50]] = np.nan
    logs = brinar.Model(SERIES, l=8, exog=exog).loglikeobs([3, 4, 2, 4, 2, 0.1, 0.1])
    assert np.flatnonzero(np.isnan(logs)).tolist() == [49]


@pytest.mark.parametrize("innovation", oracle.INNOVATIONS)
def test_many_series(innovation):
    process = make_process("modified-nb", innovation, np.linspace(0.1, 0.6, 12), np.linspace(1, 4, 12))
    res = brinar.Model(process.simulate(400, rng=2), thinning="modified-nb", innovation=innovation).fit()
    assert (np.abs(res.params - true_params(process)) <= 4 * res.bse).all()
    assert_allclose(res.resid.var(axis=0), 1, atol=0.35)
    assert res.pit().shape == (12, 10)
    assert res.forecast(2).lost_mass.max() <= 1e-6


def test_a_seasonal_model_of_influenza_is_far_better(data_dir):
    data = pd.read_csv(data_dir / "germany_influenza_meningococcus.csv", index_col=0)
    res = brinar.Model(data, innovation="negbin", season=52, feedback="log1p").fit()
    assert res.converged
    assert res.aic < 2 * 6 + 2 * 1960.83891 - 100
