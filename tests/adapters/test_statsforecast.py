"""`AutoBrinar` in StatsForecast, hierarchicalforecast and darts, on counts whose law is known."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import brinar

statsforecast = pytest.importorskip("statsforecast")

from brinar.adapters.statsforecast import AutoBrinar

pytestmark = pytest.mark.filterwarnings("ignore:.*so the forecast is a wide and simple one")
RNG, DAYS = np.random.default_rng(0), pd.date_range("2022-01-03", periods=427)
PROMO = RNG.integers(2, size=427)
MEANS = np.resize([10, 10, 12, 14, 20, 40, 30], 427) * (1 + PROMO)
SALES = RNG.poisson(MEANS)


def long_table(**series):
    parts = [pd.DataFrame({"unique_id": name, "ds": DAYS[420 - len(y) : 420], "y": y}) for name, y in series.items()]
    return pd.concat(parts, ignore_index=True)


def host():
    return statsforecast.StatsForecast([AutoBrinar(7)], freq="D")


def test_means_and_intervals_with_a_covariate():
    table = long_table(shop=SALES[:420]).assign(size=3.0, promo=PROMO[:420])
    coming = pd.DataFrame({"unique_id": "shop", "ds": DAYS[420:], "size": 3.0, "promo": PROMO[420:]})
    found = host().forecast(7, table, coming, level=[95, 80])
    ends = {"lo-95": 0.025, "lo-80": 0.1, "hi-80": 0.9, "hi-95": 0.975}
    assert list(found)[2:] == ["AutoBrinar", *(f"AutoBrinar-{name}" for name in ends)]
    assert_allclose(found["AutoBrinar"], MEANS[420:], rtol=0.12)
    for name, share in ends.items():
        assert_allclose(found[f"AutoBrinar-{name}"], stats.poisson.ppf(share, MEANS[420:]), rtol=0.15, atol=1)
    pd.testing.assert_frame_equal(host().fit(table).predict(7, coming, level=[95, 80]), found)
    paths = host().simulate(7, table, coming, n_paths=400, seed=1)
    assert_allclose(paths.groupby("ds")["AutoBrinar"].mean(), MEANS[420:], rtol=0.15)


def test_awkward_series_do_not_stop_a_run():
    table, run = long_table(none=np.zeros(60), one=[3], two=[3, 5], steady=np.full(30, 4), usual=SALES[:420]), host()
    found = run.forecast(3, table, level=[80], fitted=True).set_index("unique_id")
    assert np.isfinite(found.drop(columns="ds")).all(axis=None)
    assert found.loc["none", "AutoBrinar"].max() < 0.2 and found.loc["none", "AutoBrinar-hi-80"].max() == 0
    assert_allclose(found.loc["steady", "AutoBrinar"], 4, rtol=0.1)
    assert found.loc[["one", "two"], "AutoBrinar"].between(1, 12).all()
    fitted = run.forecast_fitted_values().query("unique_id == 'usual'")[1:]
    assert 0.7 < fitted["y"].between(fitted["AutoBrinar-lo-80"], fitted["AutoBrinar-hi-80"]).mean() < 0.92


@pytest.mark.parametrize("options", [{}, {"refit": False}, {"refit": False, "input_size": 300}])
def test_cross_validation_keeps_the_season_in_step(options):
    table = long_table(shop=SALES[:420]).assign(promo=PROMO[:420])
    found = host().cross_validation(3, table, n_windows=3, step_size=3, level=[80], **options)
    assert_allclose(found["AutoBrinar"], MEANS[411:420], rtol=0.15)


def test_fractions_are_refused():
    with pytest.raises(brinar.DataError, match="is fractional"):
        host().forecast(3, long_table(shop=[1, 2.5, 3]))


@pytest.mark.filterwarnings("ignore::RuntimeWarning:hierarchicalforecast")
def test_hierarchicalforecast_reconciles_it():
    pytest.importorskip("hierarchicalforecast")
    from hierarchicalforecast import core, methods, utils

    shops = long_table(a=RNG.poisson(5, 200), b=RNG.poisson(20, 200), c=np.zeros(200))
    table, sums, tags = utils.aggregate(
        shops.rename(columns={"unique_id": "shop"}).assign(top="all"), [["top"], ["top", "shop"]]
    )
    run = host()
    base = run.forecast(2, table, level=[80], fitted=True)
    found = core.HierarchicalReconciliation([methods.MinTrace("mint_shrink")]).reconcile(
        Y_hat_df=base, Y_df=run.forecast_fitted_values(), S_df=sums, tags=tags, level=[80]
    )
    means = found.groupby("unique_id")["AutoBrinar/MinTrace_method-mint_shrink"].mean()
    assert_allclose(means, [25, 5, 20, 0], rtol=0.1, atol=0.1)
    assert means.iloc[0] == pytest.approx(means.iloc[1:].sum())


def test_darts_takes_it():
    darts = pytest.importorskip("darts")
    from darts.models import StatsForecastModel

    sales, promo = (darts.TimeSeries.from_times_and_values(DAYS, each.astype(float)) for each in (SALES, PROMO))
    model = StatsForecastModel(AutoBrinar(7), quantiles=[0.1, 0.5, 0.9]).fit(sales[:410], future_covariates=promo)
    found = model.predict(7, sales[:420], future_covariates=promo, predict_likelihood_parameters=True)
    assert_allclose(found.values(), stats.poisson.ppf([0.1, 0.5, 0.9], MEANS[420:, None]), rtol=0.15, atol=1)
