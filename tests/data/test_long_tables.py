"""Long tables, foreign frames and named parameters. Each is held against the plain array that it stands for."""

import narwhals
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import brinar
from brinar.app.cli import main

SIMPLE = {"thinning": "binomial", "innovation": "poisson"}
ROWS, AHEAD = 60, 3
WEEKS = pd.date_range("2023-01-02", periods=ROWS + AHEAD, freq="W-MON")
DRAWS = np.random.default_rng(0)
FOOTFALL = pd.DataFrame(DRAWS.uniform(5, 20, (len(WEEKS), 2)), WEEKS, ["jam", "tea"])
PROMO = pd.DataFrame(DRAWS.integers(0, 2, (len(WEEKS), 2)), WEEKS, ["jam", "tea"])
RAIN = pd.Series(DRAWS.normal(size=len(WEEKS)), WEEKS, name="rain")
SALES = pd.DataFrame(DRAWS.poisson(FOOTFALL * (1 + PROMO)), WEEKS, ["jam", "tea"])
WHOLE = pd.concat(
    pd.DataFrame(
        {
            "store": name,
            "day": WEEKS,
            "sales": SALES[name],
            "footfall": FOOTFALL[name],
            "promo": PROMO[name],
            "rain": RAIN,
        }
    )
    for name in ("tea", "jam")
).sample(frac=1, random_state=0, ignore_index=True)
PAST, FUTURE = WHOLE[WHOLE.day < WEEKS[ROWS]], WHOLE[WHOLE.day >= WEEKS[ROWS]]
USUAL = {"store": "unique_id", "day": "ds", "sales": "y"}
LIBRARIES = [lambda table: table, pl.from_pandas, lambda table: pa.Table.from_pandas(table, preserve_index=False)]


def long(table, columns=("sales",)):
    return brinar.Long(table[["store", "day", *columns]], series="store", period="day", counts="sales")


@pytest.mark.parametrize("convert", LIBRARIES)
def test_a_long_table_is_the_wide_one(convert):
    table = PAST[list(USUAL)]
    for data in (brinar.Long(convert(table), "store", "day", "sales"), convert(table.rename(columns=USUAL))):
        model = brinar.Model(data)
        assert model.names == ("jam", "tea") and list(model.index) == list(WEEKS[:ROWS])
        assert_array_equal(model.data, SALES[:ROWS])


def test_every_call_takes_one():
    wide, table = SALES[:ROWS], long(PAST)
    for call in (
        lambda data: brinar.auto(data).llf,
        lambda data: brinar.compare(data, [("binomial", "poisson")]).best.llf,
        lambda data: brinar.backtest(data, -2, **SIMPLE).model["mean"].sum(),
        lambda data: brinar.fit_many({"all": data}, innovation="negbin", l=8, fixed={"m1": 1, "m2": 1})["all"].llf,
    ):
        assert call(table) == call(wide)
    assert_array_equal(brinar.Model(wide, **SIMPLE).fit().append(long(FUTURE)).model.data, SALES)


def test_an_absent_row_is_missing_and_periods_may_have_several_columns():
    table = {"year": [2020, 2020, 2020, 2021, 2021, 2020], "month": [11, 12, 11, 1, 2, 12], "n": [1, 2, 3, 4, 5, 6]}
    model = brinar.Model(brinar.Long(table | {"shop": [10, 10, 9, 9, 10, 9]}, "shop", ["year", "month"], "n"))
    assert model.names == ("9", "10") and list(model.index) == ["2020-11", "2020-12", "2021-01", "2021-02"]
    assert_array_equal(model.data, [[3, 1], [6, 2], [4, np.nan], [np.nan, 5]])


@pytest.mark.parametrize("convert", LIBRARIES)
def test_outside_values_may_name_its_columns_and_come_as_a_long_table(convert, tmp_path):
    expected = brinar.Model(SALES[:ROWS], exog=RAIN, exposure=FOOTFALL, **SIMPLE).fit()
    named = {"exog": "rain", "exposure": "footfall"}
    brinar.Model(long(PAST, ["sales", *named.values()]), **named, **SIMPLE).fit().save(tmp_path / "fit.json")
    res, means = brinar.load(tmp_path / "fit.json"), expected.forecast(AHEAD, exog=RAIN, exposure=FOOTFALL).mean()
    for future in (
        convert(FUTURE),
        convert(FUTURE.rename(columns=USUAL)),
        brinar.Long(convert(FUTURE), "store", "day"),
    ):
        assert_allclose(res.forecast(AHEAD, exog=future, exposure=future).mean(), means)
    longer = expected.append(SALES[ROWS:], exog=RAIN, exposure=FOOTFALL)
    assert res.append(long(FUTURE, ["sales", *named.values()]), **named).llf == pytest.approx(longer.llf)
    with pytest.raises(brinar.DataError, match="exposure has no rows for the series 'tea'"):
        res.forecast(1, exog=RAIN, exposure=FUTURE[FUTURE.store == "jam"].rename(columns=USUAL))


def test_what_is_left_out_or_wrong_is_named():
    with pytest.warns(brinar.DataWarning, match="'promo', 'rain' of the long table are left out"):
        brinar.Model(PAST.rename(columns=USUAL), exposure="footfall")
    for data, cause in [
        (long(pd.concat([PAST, PAST[:1]])), "row 120 of the long table repeats the period"),
        (brinar.Long(PAST), "no column 'unique_id'; it has 'store'"),
        (long(PAST.assign(store=PAST.store.where(PAST.sales > 9))), "series column 'store' is empty in row"),
    ]:
        with pytest.raises(brinar.DataError, match=cause):
            brinar.Model(data)


def alone(name):
    res = brinar.Model(SALES[name][:ROWS], exog=PROMO[name], exposure=FOOTFALL[name], **SIMPLE).fit()
    return res.forecast(AHEAD, exog=PROMO[name], exposure=FOOTFALL[name]).mean().ravel()


@pytest.mark.usefixtures("doubtful_panels")
@pytest.mark.parametrize("convert", LIBRARIES)
@pytest.mark.parametrize("keys", [{"group": "store", "period": "day"}, {"group": "store"}, {}])
def test_each_group_has_its_own_columns_and_their_future(convert, keys):
    past, future = (convert(each.drop(columns="rain").rename(columns={} if keys else USUAL)) for each in (PAST, FUTURE))
    panel = brinar.fit_many(
        past, **keys, columns=["sales" if keys else "y"], exog=["promo"], exposure="footfall", **SIMPLE
    )
    means = panel.forecast(AHEAD, exog=future, exposure=future).groupby("group")["mean"]
    for name in SALES:
        assert panel[name].model.covariate_names == ["promo"]
        assert_allclose(means.get_group(name), alone(name))


def test_the_panel_command_does_so_too(tmp_path):
    PAST.drop(columns="rain").to_csv(past := tmp_path / "past.csv", index=False)
    FUTURE.drop(columns="sales").to_csv(future := tmp_path / "future.csv", index=False)
    flags = "--group store --exog promo --exposure footfall --thinning binomial --innovation poisson --no-checkpoint"
    assert (
        main(["panel", str(past), *flags.split(), "--future", str(future), "--forecasts", str(tmp_path / "out.csv")])
        == 0
    )
    means = pd.read_csv(tmp_path / "out.csv").groupby("group")["mean"]
    for name in SALES:
        assert_allclose(means.get_group(name), alone(name))


@pytest.mark.usefixtures("doubtful_panels")
def test_each_group_takes_the_exposure_of_its_name():
    panel = brinar.fit_many(
        {name: SALES[name][:ROWS].rename("sold") for name in ("tea", "jam")}, exposure=FOOTFALL, **SIMPLE
    )
    means = panel.forecast(AHEAD, exposure=FOOTFALL).groupby("group")["mean"]
    for name in SALES:
        res = brinar.Model(SALES[name][:ROWS], exposure=FOOTFALL[name], **SIMPLE).fit()
        assert_allclose(means.get_group(name), res.forecast(AHEAD, exposure=FOOTFALL[name]).mean().ravel())


@pytest.mark.usefixtures("doubtful_panels")
def test_a_generator_gives_one_panel_forecast_whatever_the_jobs():
    panel = brinar.fit_many(long(PAST), level=True, fixed={"delta1": 0.5, "rho1": 0.5})
    made = [panel.forecast(3, 0.5, paths=60, rng=np.random.default_rng(0), n_jobs=n) for n in (1, np.int64(2))]
    pd.testing.assert_frame_equal(*made)


@pytest.mark.parametrize(
    ("series", "columns", "cause"),
    [
        (["jam"], ["year", "population"], "'year', 'population'"),
        (["jam", "tea"], ["year", "population"], "'year', 'population'"),
        (["jam", "tea"], ["tea_buyers", "jam_buyers"], "not in the order of the series"),
    ],
)
def test_an_exposure_whose_names_speak_against_its_order_is_refused(series, columns, cause):
    with pytest.raises(brinar.DataError, match=cause):
        brinar.Model(SALES[series], exposure=FOOTFALL.set_axis(columns, axis=1))


def test_parameters_are_matched_by_name_in_any_table():
    draws = {"mu2": [4.0, 5.0], "chain": [0, 1], "mu1": [2.0, 3.0], "alpha2": [0.1, 0.2], "alpha1": [0.3, 0.4]}
    model, ordered = brinar.Model(SALES, **SIMPLE), np.array([[0.3, 0.1, 2, 4], [0.4, 0.2, 3, 5]])
    frame, counts = pd.DataFrame(draws), SALES.to_numpy()
    for table in (
        draws,
        frame,
        pl.DataFrame(draws),
        pa.table(draws),
        frame.to_xarray(),
        frame.to_records(),
        frame.to_dict("records"),
    ):
        assert_array_equal(model.loglike(table), model.loglike(ordered))
        assert_array_equal(model.score(table), model.score(ordered))
        assert_array_equal(*(brinar.logpmf(counts[1:3], counts[:2], each, **SIMPLE) for each in (table, ordered)))
    assert model.loglike(frame.iloc[0]) == model.loglike(next(frame.itertuples())) == model.loglike(ordered[0])
    with pytest.raises(brinar.ParameterError, match="lacks 'alpha1'"):
        model.loglike(pl.DataFrame(draws).drop("alpha1"))


class Lazy:
    """It has pandas' attributes, as a Dask frame does, but no values until it is computed."""

    iloc = columns = None

    def __init__(self, frame):
        self.frame = frame

    def compute(self):
        return self.frame


def test_frames_of_other_libraries_keep_their_labels():
    gapped = SALES.drop(WEEKS[5:7]).rename_axis("week")
    flat = gapped.reset_index()
    others = [gapped.to_xarray(), gapped.to_xarray().to_dataarray().T, Lazy(gapped), pa.table(flat).to_reader()]
    for data in (*others, narwhals.from_native(pl.from_pandas(flat)), narwhals.from_native(gapped)):
        model = brinar.Model(data)
        assert model.names == ("jam", "tea")
        assert_array_equal(model.data, gapped.reindex(WEEKS))
    unknown = type("Sheet", (), {"columns": ["a"], "__array__": lambda self, *_, **__: np.ones((9, 1))})()
    with pytest.raises(brinar.DataError, match="cannot read the labels of a Sheet"):
        brinar.Model(unknown)


def test_one_series_in_a_layout_for_many_says_how_to_get_one_value_a_row():
    counts, params = SALES.to_numpy()[:, :1], np.tile([0.5, 3], (len(SALES) - 1, 1, 1))
    with pytest.warns(brinar.DataWarning, match=r"params\[:, 0\], or y\[..., None\]"):
        grid = brinar.logpmf(counts[1:], counts[:-1], params, **SIMPLE)
    assert_array_equal(brinar.logpmf(counts[1:], counts[:-1], params[:, 0], **SIMPLE), grid.diagonal())
    assert_array_equal(
        brinar.logpmf(counts[1:, :, None], counts[:-1, :, None], params, **SIMPLE)[:, 0], grid.diagonal()
    )


def test_too_many_seasons_are_refused_at_once():
    with pytest.raises(brinar.LimitError, match="seasons to try is 21"):
        brinar.auto(SALES, season=list(range(2, 23)))
