"""Maximum-likelihood fits: reference values, bounds, missing values and bad input."""

import itertools
import json
from pathlib import Path

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import brinar
import oracle
from strategies import A1, make_process, true_params

REFERENCE = Path(__file__).parents[1] / "reference"
FITS = [json.loads(line) for line in (REFERENCE / "fits.jsonl").read_text().splitlines()]
PEERS = json.loads((REFERENCE / "r_peers.json").read_text())
SERIES = A1.simulate(150, rng=2)


@pytest.mark.parametrize("case", FITS, ids=lambda case: f"{case['file'][:12]}-{case['thinning']}-{case['innovation']}")
def test_reference_fits(case, data_dir):
    data = pd.read_csv(data_dir / case["file"], index_col=0)[case["columns"]]
    res = brinar.Model(data, thinning=case["thinning"], innovation=case["innovation"], l=case["l"]).fit()
    assert res.converged
    assert res.llf >= case["llf"] - 1e-4
    assert_allclose(res.params, case["params"], rtol=0.01, atol=1e-5)
    if "bse" in case:
        assert_allclose(res.bse, case["bse"], rtol=0.01)


@pytest.mark.parametrize("name", ["cuts.csv", "campy.csv"])
def test_r_packages_agree(name, data_dir):
    case = PEERS[name]
    model = brinar.Model(pd.read_csv(data_dir / name)["count"], thinning="binomial", innovation="poisson")
    res = model.fit()
    assert res.param_names == ["alpha1", "mu1"]
    assert_allclose([*res.params, *res.bse], case["params"] + case["bse"], rtol=1e-3)
    assert_allclose([res.llf, res.aic, res.bic], [case["llf"], case["aic"], case["bic"]], atol=1e-3)
    assert model.loglike([0.4, 3]) == pytest.approx(case["loglike_at_0p4_3"], abs=1e-9)
    if "pit" in case:
        assert_allclose([res.scores()[score][0] for score in case["scores"]], list(case["scores"].values()), atol=1e-3)
        assert_allclose(res.pit()[0], case["pit"], atol=1e-3)
        assert_allclose(res.forecast(1)[0].marginal(0)[:8], case["forecast_pmf_0_to_7"], atol=1e-3)


def best_by_scipy(model, starts, bounds):
    runs = (
        optimize.minimize(lambda p: -max(model.loglike(p), -1e9), start, method="L-BFGS-B", bounds=bounds)
        for start in starts
    )
    return -min(run.fun for run in runs)


@pytest.mark.usefixtures("doubtful_panels")
def test_the_panel_fits_or_names_an_all_zero_column(data_dir):
    table, rng = pd.read_csv(data_dir / "nsw_postcode_panel.csv", index_col=0), np.random.default_rng(0)
    with pytest.warns(brinar.FitWarning, match="6 of 631 groups could not be fitted"):
        panel = brinar.fit_many({at: table.iloc[:, at : at + 2] for at in range(0, table.shape[1], 2)}, l=5)
    assert len(panel.fits) == 625
    for at, error in panel.errors.items():
        assert any(f"{name!r} is all zero" in str(error) for name in table.columns[at : at + 2])
    assert all(fit.converged for fit in panel.fits.values())
    # bench/maxima.py searches every pair, and from many more starts.
    for fit in list(panel.fits.values())[::12]:
        means = fit.model.data.mean(axis=0)
        starts = np.column_stack([rng.uniform(0, 3, (5, 2)), rng.uniform(0, 1, (5, 2)) * means, rng.lognormal(0, 2, 5)])
        assert fit.llf > best_by_scipy(fit.model, starts, [(0, 5)] * 2 + [(0, None)] * 3) - 0.01


@pytest.mark.parametrize(
    ("name", "columns"), [("nrw_4_infections.csv", ["measles", "influenza"]), ("uk_seatbelts.csv", ["drivers"])]
)
def test_counts_in_the_thousands_fit_and_forecast(name, columns, data_dir):
    res = brinar.Model(pd.read_csv(data_dir / name, index_col=0)[columns]).fit()
    assert res.converged
    lower, upper = res.forecast(2).interval()
    assert (lower < upper).all()


@pytest.mark.parametrize(("thinning", "innovation"), list(itertools.product(oracle.THINNINGS, oracle.INNOVATIONS)))
def test_every_family_recovers_its_parameters(thinning, innovation):
    process = make_process(thinning, innovation, l=6)
    res = brinar.Model(process.simulate(4000, rng=1), thinning=thinning, innovation=innovation).fit()
    truth = [*true_params(process), *[6] * (thinning == "beta-nb")]
    assert (np.abs(res.params - truth) < 3.5 * res.bse).all()
    assert np.abs(res.model.score(res.params) * res.bse).max() < 1e-4
    assert_allclose(res.cov_params() @ -res.model.hessian(res.params), np.eye(len(truth)), atol=1e-4)
    # With l estimated the intervals are not normal, so they are checked with l held.
    known = brinar.Model(res.model.data, thinning, innovation=innovation, l=6).fit()
    assert_allclose(known.conf_int(0.1)[:, 1], known.params + stats.norm.isf(0.05) * known.bse)
    assert res.aic == pytest.approx(2 * len(truth) - 2 * res.llf)
    assert res.bic == pytest.approx(np.log(4000) * len(truth) - 2 * res.llf)


def test_loglike_of_a_batch_and_by_observation():
    model = brinar.Model(SERIES[:12], l=8)
    batch = np.array([[3.2, 4.8, 2, 4, 2], [1, 0, 3, 1, 0], [1, 1, 1, 1, -1]])
    logs = [
        [float(mp.log(oracle.transition("beta-nb", "bvnb", 8, p, *SERIES[t : t + 2]))) for t in range(11)]
        for p in batch[:2]
    ]
    assert_allclose(model.loglikeobs(batch[0]), logs[0], rtol=1e-12)
    assert_allclose(model.loglike(batch), [*np.sum(logs, axis=1), -np.inf], rtol=1e-12)
    assert_array_equal(model.loglike(np.tile(batch, (40, 1)), workers=3), np.tile(model.loglike(batch), 40))
    assert_array_equal(model.loglike(np.asfortranarray(batch)), model.loglike(batch))
    assert model.loglike([1, 0, 3, 1, 0]) == pytest.approx(model.loglike(batch)[1], rel=1e-13)
    for bad in ([1, 2], "text", None, np.ones((2, 2, 5)), np.ones(5) * 1j):
        with pytest.raises(brinar.ParameterError, match="params must"):
            model.loglike(bad)


@pytest.mark.parametrize(
    ("options", "fixed", "bounds"),
    [
        ({"l": 8}, {"beta": 0.5}, {0: (0, 8), 1: (0, 8)}),
        ({}, {"m2": 6.0}, {5: (6, 1e4)}),
        ({}, {"l": 4.0, "mu1": 1.0}, {0: (0, 4), 1: (0, 4)}),
        ({"innovation": "bp", "l": 8}, {"mu1": 0.3}, {4: (0, 0.3)}),
        ({"innovation": "bp", "l": 8}, {"phi": 1.5}, {2: (1.5, None), 3: (1.5, None)}),
    ],
)
def test_fixed_parameters(options, fixed, bounds):
    model = brinar.Model(SERIES, **options)
    res = model.fit(fixed=fixed)
    held = {model.param_names.index(name): (value, value) for name, value in fixed.items()}
    assert [res.params[i] for i in held] == list(fixed.values())
    assert np.isnan(res.bse[list(held)]).all()
    assert "fixed" in res.summary()
    assert res.aic == pytest.approx(2 * (len(res.params) - len(fixed)) - 2 * res.llf)
    box = [(bounds | held).get(i, (0, None)) for i in range(len(res.params))]
    assert res.llf >= best_by_scipy(model, [res.params * 1.05, np.full(len(box), 2.0)], box) - 1e-6


def test_a_bound_is_found_and_said():
    data = np.column_stack([np.tile([0, 5], 40), SERIES[:80, 0]])
    with pytest.warns(brinar.FitWarning, match="on a bound.*alpha1 = 0"):
        res = brinar.Model(data, thinning="binomial", innovation="poisson").fit()
    assert res.params[0] == 0
    assert res.params[2] == pytest.approx(data[1:, 0].mean())
    assert res.bse[2] == pytest.approx(np.sqrt(res.params[2] / 79))
    assert res.at_bound == ["alpha1"]
    assert_array_equal(np.isnan(res.bse), [True, False, False, False])
    assert "on a bound" in res.summary()


def test_phi_on_its_upper_bound():
    common = np.random.default_rng(0).poisson(2, 200)
    data = np.column_stack([common, common + np.random.default_rng(1).poisson(3, 200)])
    res = brinar.Model(data, thinning="binomial", innovation="bp").fit(fixed={"alpha1": 0})
    assert "phi" in res.at_bound
    assert res.params[2] == res.params[4] == pytest.approx(common[1:].mean())
    assert np.isfinite(res.bse[2])


def test_an_unidentified_parameter_is_said():
    falling = [40, 31, 22, 19, 15, 11, 9, 6, 6, 4, 3, 3, 1, 1, 0, 0, 0]
    res = brinar.Model(falling, thinning="binomial", innovation="negbin").fit()
    assert res.params[:2] == pytest.approx([sum(falling[1:]) / sum(falling[:-1]), 0])
    assert_array_equal(np.isnan(res.bse), [False, True, True])
    assert "unidentified" in res.summary() or "beta1" in res.at_bound


AWKWARD = {
    "underdispersed": np.column_stack([np.tile([2, 3], 30), np.tile([3, 2], 30)]),
    "alternating": np.column_stack([np.tile([0, 5], 30), np.tile([0, 5], 30)]),
    "identical": SERIES[:, [0, 0]],
    "outlier": np.where(np.arange(300).reshape(150, 2) == 140, 400, SERIES),
    "one event": np.eye(60, 2, -20, dtype=int),
}


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize(("thinning", "innovation"), list(itertools.product(oracle.THINNINGS, oracle.INNOVATIONS)))
def test_awkward_data_gives_a_finite_fit(name, thinning, innovation):
    res = brinar.Model(AWKWARD[name], thinning=thinning, innovation=innovation).fit()
    assert res.converged
    assert np.isfinite([res.llf, *res.params]).all()
    assert res.llf == pytest.approx(res.model.loglike(res.params), abs=1e-9)
    assert_array_equal(np.isnan(res.bse), res.to_frame()["status"] != "")
    assert np.isfinite(res.forecast(2).mean()).all()


def with_cell(value):
    frame = pd.DataFrame(SERIES[:30], columns=["a", "b"], dtype=object)
    frame.iloc[7, 1] = value
    return frame


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (with_cell(-1), "-1.0 in row 7, column 'b' is negative"),
        (with_cell(2.5), "2.5 in row 7, column 'b' is fractional"),
        (with_cell(np.inf), "inf in row 7, column 'b' is infinite"),
        (with_cell("x"), "'x' in row 7, column 'b'"),
        ([[1, 2], [3, -4]], "-4 in row 1, column 1 is negative"),
        ([[1, 2], [3]], "same length"),
        ([], "too few rows"),
        (SERIES[:1], "too few rows"),
        (SERIES[:4], "too few rows"),
        (np.full((9, 2), np.nan), "too few rows"),
        ({"a": SERIES[:, 0], "none": 0 * SERIES[:, 0]}, "'none' is all zero"),
        (np.ones((3, 3, 3)), "a row for each period"),
        ("counts.csv", "read_counts"),
    ],
)
def test_bad_data_names_its_cause(data, cause):
    with pytest.raises(brinar.DataError, match=cause):
        brinar.Model(data).fit()


def test_a_constant_series_is_warned_of():
    with pytest.warns(brinar.FitWarning, match="'flat' is constant") as caught:
        brinar.Model({"a": SERIES[:, 0], "flat": np.full(150, 3)}).fit()
    assert any("'flat' is constant" in str(each.message) and each.filename == __file__ for each in caught)


@pytest.mark.parametrize(
    ("options", "fitting", "cause"),
    [
        ({"thinning": "other"}, {}, "thinning must be one of"),
        ({"l": 1}, {}, "l must be"),
        ({"l": (9, 3)}, {}, "range of l"),
        ({"season": 1}, {}, "season must be"),
        ({"threshold": brinar.Threshold("other")}, {}, "no series 'other'"),
        ({}, {"method": "ml"}, "method must be one of"),
        ({}, {"fixed": {"phi": 1}}, "cannot fix 'phi'"),
        ({}, {"fixed": {"beta": -1}}, "beta must be"),
        ({"innovation": "bp"}, {"fixed": {"phi": 2, "mu1": 1}}, "phi must not exceed"),
        ({"l": 5}, {"start_params": [1, 1, -1, 1, 1]}, "mu1 must be"),
        ({"thinning": "binomial"}, {"fixed": {"mu1": 0}}, "impossible"),
    ],
)
def test_bad_options_name_their_cause(options, fitting, cause):
    with pytest.raises(brinar.ParameterError, match=cause):
        brinar.Model(SERIES, **options).fit(**fitting)


def dated(values, start="2000-01"):
    return pd.DataFrame(values, index=pd.period_range(start, periods=len(values), freq="M"), columns=["a", "b"])


def test_missing_values_are_neither_zeros_nor_bridged():
    params, holed = [3.2, 4.8, 2, 4, 2], SERIES.astype(float)
    holed[[40, 149], [0, 1]] = np.nan
    expected = A1.logpmf(SERIES[1:], given=SERIES[:-1])
    expected[[39, 40, 148]] = np.nan
    frame = dated(holed)
    for data in (holed, np.ma.masked_invalid(holed), frame.astype("Int64"), frame.drop(frame.index[40])[::-1]):
        model = brinar.Model(data, l=8)
        assert_allclose(model.loglikeobs(params), expected)
        assert model.loglike(params) == pytest.approx(np.nansum(expected))
    res = model.fit()
    assert res.nobs == 148
    assert "3 left out" in res.summary()
    assert_array_equal(np.isnan(res.resid).any(axis=1), np.isnan(expected))
    forecast = res.forecast(2)
    assert [str(period) for period in forecast.index] == ["2012-07", "2012-08"]
    assert_allclose(forecast.mean(), [res.process.conditional_mean(SERIES[148], steps=h) for h in (2, 3)])
    assert_allclose(res.forecast(1, given=(1, 2)).mean()[0], res.process.conditional_mean((1, 2)))


def test_append():
    res, whole = brinar.Model(dated(SERIES[:140]), l=8).fit(), brinar.Model(dated(SERIES), l=8)
    for rows in (SERIES[140:], dated(SERIES)[140:][["b", "a"]]):
        longer = res.append(rows)
        assert_array_equal(longer.params, res.params)
        assert (longer.nobs, longer.llf) == (150, pytest.approx(whole.loglike(res.params)))
        assert str(longer.forecast(1).index[0]) == "2012-07"
    assert_allclose(res.append(SERIES[140:], refit=True).params, whole.fit().params, rtol=1e-4)
    assert res.append(SERIES[140]).nobs == res.append(dated(SERIES).iloc[140]).nobs == 141
    assert "left out" in res.append(dated(SERIES)[145:]).summary()
    assert res.nobs == 140
    for rows, cause in ((dated(SERIES)[139:], "after 2011-08"), ([[1, 2, 3]], "2 columns"), ([[1, -2]], "negative")):
        with pytest.raises(brinar.DataError, match=cause):
            res.append(rows)


def test_names_stay_text_in_summaries():
    res = brinar.Model({"<b>": SERIES[:, 0], "x\x1b[2J": SERIES[:, 1]}, l=8).fit()
    assert "<b>" not in res._repr_html_() + res.forecast(1)._repr_html_()
    assert "\x1b" not in res.summary()
    assert_array_equal(res.forecast(1)[0].marginal("<b>"), res.forecast(1)[0].marginal(0))


def test_a_series_of_survivors_whose_innovations_come_in_few_periods(data_dir):
    data = pd.read_csv(data_dir / "sydney_2000_offences.csv")["steal_from_vehicle"]
    assert brinar.Model(data, feedback="log1p").fit().llf > -1324.2275
    seasonal = brinar.Model(data, season=12).fit()
    assert seasonal.converged
    assert seasonal.llf > -1324.3455
    assert "unidentified" in seasonal.warnings[0]
