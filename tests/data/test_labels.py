"""Every table is placed by its labels, whatever their spelling or order, or is refused."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import Phase, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import brinar
from brinar import DataError, Model, Threshold
from profiles import examples
from strategies import A1

ROWS, AHEAD = 40, 3
COUNTS = A1.simulate(ROWS + 2 * AHEAD, rng=1)
RAIN, LEVEL = np.random.default_rng(0).normal(size=(2, len(COUNTS)))
SKY = np.array(["sun", "cloud", "rain"])[np.arange(len(COUNTS)) ** 2 % 7 % 3]
MONTHS = pd.period_range("2010-01", periods=len(COUNTS), freq="M")
FRAME = pd.DataFrame(COUNTS, MONTHS, ["a", "b"])[:ROWS]


def stamps(periods):
    return periods.to_timestamp()


def last_days(periods):
    return periods.to_timestamp(how="end").normalize()


def levels(*arrays, names=None):
    return pd.MultiIndex.from_arrays([np.asarray(array, dtype=int) for array in arrays], names=names)


def iso(periods):
    return stamps(periods).isocalendar()


FOR_ANY_PERIOD = [
    lambda p: p,
    lambda p: p.astype(str),
    stamps,
    lambda p: stamps(p).as_unit("s"),
    lambda p: pd.Index(stamps(p).date),
    lambda p: stamps(p).astype(str),
    lambda p: stamps(p).strftime("%d %b %Y"),
    lambda p: stamps(p).strftime("%Y/%m/%d"),
    lambda p: stamps(p).strftime("%Y%m%d").astype(int),
    lambda p: stamps(p).tz_localize("UTC"),
    lambda p: stamps(p).tz_localize("Asia/Tokyo"),
    lambda p: stamps(p).tz_localize("America/New_York"),
    lambda p: levels(stamps(p).year, stamps(p).month, stamps(p).day, names=["year", "month", "day"]),
]
SPELLINGS = {
    "D": [*FOR_ANY_PERIOD, lambda p: stamps(p) + pd.Timedelta("9h")],
    "W": [
        *FOR_ANY_PERIOD,
        lambda p: stamps(p).strftime("%G-W%V"),
        lambda p: levels(iso(p).week, iso(p).year, names=["week", "year"]),
    ],
    "M": [
        *FOR_ANY_PERIOD,
        last_days,
        lambda p: p.strftime("%b-%y"),
        lambda p: p.strftime("%B %Y"),
        lambda p: p.strftime("%m/%Y"),
        lambda p: p.strftime("%Y%m").astype(int),
        lambda p: levels(p.year, p.month, names=["Year", "Month"]),
    ],
    "Q": [*FOR_ANY_PERIOD, last_days, lambda p: p.strftime("Q%q %Y")],
    "Y": [*FOR_ANY_PERIOD, last_days, lambda p: pd.Index(p.year, dtype="int64")],
}


def outcome(data, exog, level, new_rows, new_exog, new_level, coming_exog, coming_level):
    model = Model(data, l=8, exog=exog, threshold=Threshold(level, 0))
    params = np.concatenate([[3, 4, 2, 4, 1, 2, 5], np.linspace(-0.3, 0.3, 6)])
    res = model.fit(fixed=dict(zip(model.param_names, params, strict=True)))
    longer = res.append(new_rows, exog=new_exog, threshold_values=new_level)
    means = longer.forecast(AHEAD, M=9, exog=coming_exog, threshold_values=coming_level).mean()
    return np.concatenate([model.loglikeobs(params), [longer.llf], means.ravel()])


PAST, NEW, COMING = slice(ROWS), slice(ROWS, ROWS + AHEAD), slice(ROWS + AHEAD, None)
EXOG = {"rain": RAIN, "sky": SKY}
INPUTS = [({"a": COUNTS[:, 0], "b": COUNTS[:, 1]}, PAST), (EXOG, PAST), ({"level": LEVEL}, PAST)]
INPUTS += [(columns, NEW) for columns, _ in INPUTS] + [(EXOG, COMING), ({"level": LEVEL}, COMING)]
BY_POSITION = outcome(*({name: values[rows] for name, values in columns.items()} for columns, rows in INPUTS))


@st.composite
def labelled(draw, columns, rows, periods, *, outside, first):
    """The rows in any order, spelling and container. Outside values may cover more periods than are needed."""
    rows = slice(None) if outside and draw(st.booleans()) else rows
    spell = draw(st.sampled_from(SPELLINGS[periods.freqstr[0]]))
    frame = pd.DataFrame(columns, spell(periods))[rows]
    frame = frame.iloc[draw(st.permutations(range(len(frame))))]
    frame = frame if first else frame[draw(st.permutations(list(frame)))]
    container = draw(st.sampled_from(["index", "mapping", "column", "polars", "arrow"]))
    if container == "mapping":
        return {name: column.sample(frac=1, random_state=len(name)) for name, column in frame.items()}
    if container == "index" or (outside and (frame.index.nlevels > 1 or frame.index.dtype.kind == "i")):
        return frame
    frame = frame.reset_index() if frame.index.nlevels > 1 else frame.rename_axis("date").reset_index()
    if container == "column" or any(isinstance(kind, pd.PeriodDtype) for kind in frame.dtypes):
        return frame
    return (pl.from_pandas if container == "polars" else pa.table)(frame)


@examples(60, phases=[Phase.generate])  # shrinking eight tables takes minutes
@given(st.sampled_from(list(SPELLINGS)), st.sampled_from(["1995-12-11", "2020-03-02"]), st.data())
def test_shuffling_or_respelling_labels_changes_no_result(freq, start, data):
    periods = pd.period_range(start, periods=len(COUNTS), freq=freq)
    tables = [
        data.draw(labelled(columns, rows, periods, outside="a" not in columns, first=position < 2))
        for position, (columns, rows) in enumerate(INPUTS)
    ]
    assert_allclose(outcome(*tables), BY_POSITION, rtol=1e-12)


def with_exog(index, data=FRAME):
    return Model(data, l=8, exog=pd.Series(RAIN[: len(index)], index))


@pytest.mark.parametrize(
    ("index", "cause"),
    [
        (stamps(MONTHS + 12), "no single row for 2010-01"),
        (MONTHS.delete(7), "no single row for 2010-08"),
        (pd.date_range("2010-01-01", periods=ROWS), "repeats an earlier one"),
        (pd.period_range("2010", periods=ROWS, freq="Y"), "longer than the data's periods"),
        (stamps(MONTHS).tz_localize("Asia/Tokyo").tz_convert("UTC"), "either of two days"),
        ([f"row {i}" for i in range(ROWS)], "not written like"),
    ],
)
def test_labels_that_do_not_match_are_refused(index, cause):
    with pytest.raises(DataError, match=cause):
        with_exog(index)


@pytest.mark.parametrize("zones", [("Europe/Berlin", "UTC"), ("UTC", "America/New_York")])
def test_midnights_keep_their_day_in_another_zone(zones):
    shifted = stamps(MONTHS).tz_localize(zones[0]).tz_convert(zones[1])
    params = [3, 4, 2, 4, 1, 0.2, -0.2]
    for data in (FRAME, FRAME.to_timestamp(), FRAME.to_timestamp().tz_localize(zones[0])):
        assert with_exog(shifted, data).loglike(params) == Model(FRAME, l=8, exog=RAIN[:ROWS]).loglike(params)


def test_weeks_that_start_on_another_day_are_refused():
    mondays = pd.date_range("2021-01-04", periods=ROWS, freq="W-MON")
    with pytest.raises(DataError, match="not on the data's calendar"):
        with_exog(mondays - pd.Timedelta("1D"), FRAME.set_axis(mondays))


def test_what_has_no_labels_goes_by_position():
    params = [3, 4, 2, 4, 1, 0.2, -0.2]
    expected = Model(COUNTS[:ROWS], l=8, exog=RAIN[:ROWS]).loglike(params)
    assert with_exog(range(ROWS)).loglike(params) == expected
    assert with_exog(MONTHS[:ROWS][::-1], COUNTS[:ROWS]).loglike(params) == expected


def test_days_that_could_be_months_are_refused():
    with pytest.raises(DataError, match="day or the month first"):
        Model(FRAME[:9].set_axis([f"01/0{month}/2020" for month in range(1, 10)]))
    assert str(Model(FRAME.set_axis(MONTHS[:ROWS].strftime("01/%m/%Y"))).index[1].date()) == "2010-02-01"


def test_series_a_year_apart_are_joined():
    model = Model({"a": FRAME.a, "b": FRAME.b.set_axis(stamps(FRAME.index + 12))})
    assert_array_equal(model.data, pd.DataFrame({"a": FRAME.a, "b": FRAME.b.set_axis(FRAME.index + 12)}))
    with pytest.raises(DataError, match="no single row for 2010-01"):
        Model(FRAME, exog={"rain": pd.Series(RAIN, MONTHS), "late": pd.Series(LEVEL, MONTHS + 12)})


@pytest.mark.parametrize(
    "index",
    [
        levels(FRAME.index.year, FRAME.index.month),
        pd.period_range("2021-01-04", periods=ROWS, freq="W").astype(str),
        pd.timedelta_range("0D", periods=ROWS),
    ],
    ids=["levels", "weeks as text", "durations"],
)
def test_a_gap_in_any_index_is_missing(index):
    expected = FRAME.to_numpy(float, copy=True)
    expected[20] = np.nan
    assert_array_equal(Model(FRAME.set_axis(index).iloc[np.r_[:20, 21:ROWS]]).data, expected)


def test_a_stacked_panel_is_unstacked():
    by_parts = FRAME.set_axis(levels(FRAME.index.year, FRAME.index.month))
    for wide in (FRAME, by_parts, FRAME.reset_index(drop=True)):
        for stacked in (
            wide.stack(),
            wide.stack().swaplevel().sort_index(),
            wide.stack().sample(frac=1, random_state=0),
        ):
            model = Model(stacked)
            assert model.names == ("a", "b")
            assert_array_equal(model.data, FRAME)
    with pytest.raises(DataError, match="repeats an earlier one"):
        Model(pd.concat([FRAME.stack()] * 2))


def test_a_date_or_year_column_dates_the_data_but_a_year_is_a_covariate():
    days = {"day": np.arange("2023-01-01", "2023-02-10", dtype="M8[D]"), "a": COUNTS[:ROWS, 0]}
    years = {"year": np.arange(1901, 1901 + ROWS), "a": COUNTS[:ROWS, 0]}
    for columns, first in ((days, "2023-01-01"), (years, "1901")):
        for table in (columns, pl.DataFrame(columns), pl.LazyFrame(columns), pa.table(columns), pd.DataFrame(columns)):
            model = Model(table)
            assert (model.names, str(model.index[0])[:10]) == (("a",), first)
    assert Model(FRAME, exog={"year": years["year"]}).covariate_names == ["year"]
    with pytest.warns(brinar.DataWarning, match="dated already"):
        assert Model(FRAME.assign(year=FRAME.index.year)).names == ("a", "b")


@pytest.mark.parametrize("table", [pa.table, pa.record_batch, pl.DataFrame, pd.DataFrame, dict])
def test_named_columns_are_matched_by_name(table):
    res, swapped = Model(FRAME, l=8).fit(), table({"b": [7], "a": [1]})
    assert_array_equal(res.append(swapped).model.data[-1], [1, 7])
    assert_array_equal(res.forecast(1, given=swapped).mean(), res.forecast(1, given=(1, 7)).mean())
    assert res.process.logpmf(swapped, given=swapped) == res.process.logpmf((1, 7), given=(1, 7))
    for call in (res.append, lambda row: res.forecast(1, given=row)):
        with pytest.raises(DataError, match="must have the columns"):
            call(table({"b": [7], "c": [1]}))


def test_nulls_are_missing_values():
    columns = {"a": [1, None, 3, 4], "b": [5, 6, 7, 8]}
    for table in (pl.DataFrame(columns), pa.table(columns)):
        assert_array_equal(Model(table).data, np.array(list(columns.values()), dtype=float).T)


@pytest.mark.parametrize(
    "table", [pl.DataFrame, pa.table, lambda columns: pd.DataFrame(columns).set_index(["shop", "t"])]
)
@pytest.mark.usefixtures("doubtful_panels")
def test_fit_many_takes_the_same_frames(table):
    columns = {"shop": ["x"] * 20 + ["y"] * 20, "t": [*range(20)] * 2, "sold": COUNTS[:ROWS, 0]}
    panel = brinar.fit_many(table({name: values[::-1] for name, values in columns.items()}), group="shop", period="t")
    assert [panel[shop].llf for shop in "xy"] == [Model(half).fit().llf for half in COUNTS[:ROWS, 0].reshape(2, -1)]


def test_categories_become_indicators_against_their_first_level():
    by_hand = Model(FRAME, l=8, exog=np.column_stack([SKY == "rain", SKY == "sun"])[:ROWS]).fit()
    expected = by_hand.forecast(2, exog=[[0, 1], [0, 0]]).mean()
    sky = SKY[:ROWS].tolist()
    unused = pd.Categorical(sky, ["cloud", "fog", "rain", "sun"])
    for exog in (
        {"sky": sky},
        {"sky": unused},
        pl.Series("sky", sky, pl.Categorical),
        pa.table({"sky": pa.array(sky).dictionary_encode()}),
    ):
        res = Model(FRAME, l=8, exog=exog).fit()
        assert (res.model.covariate_names, res.llf) == (["sky=rain", "sky=sun"], by_hand.llf)
        assert_array_equal(res.forecast(2, exog=["sun", "cloud"]).mean(), expected)
    with pytest.raises(DataError, match=r"'sky' is 'snow', but the fit knows only \['cloud', 'rain', 'sun'\]"):
        res.forecast(1, exog={"sky": "snow"})
    assert Model(FRAME, exog=pl.Series("sky", sky, pl.Enum(["sun", "rain", "cloud"]))).covariate_names == [
        "sky=rain",
        "sky=cloud",
    ]


def test_a_categorical_of_numbers_takes_numbers_later():
    res = Model(FRAME, l=8, exog={"quarter": pd.Categorical(FRAME.index.quarter)}).fit()
    assert res.model.covariate_names == ["quarter=2", "quarter=3", "quarter=4"]
    expected = res.process.conditional_mean(COUNTS[ROWS - 1], exog=[0, 1, 0])
    assert_allclose(res.forecast(1, exog=3.0).mean()[0], expected)


def test_numbers_with_a_slip_are_no_categories():
    with pytest.raises(DataError, match=r"'1\.2\.3' in row 5"):
        Model(FRAME, exog=pd.Series([*RAIN[:5].astype(str), "1.2.3", *RAIN[6:ROWS].astype(str)]))


def test_one_row_of_a_frame_is_matched_by_its_names_and_period():
    exog = pd.DataFrame({"rain": RAIN, "sky": SKY}, MONTHS)
    res = Model(FRAME, l=8, exog=exog).fit()
    assert_array_equal(res.forecast(1, exog=exog.iloc[ROWS][::-1]).mean(), res.forecast(1, exog=exog).mean())
    with pytest.raises(DataError, match="no single row for 2013-05"):
        res.forecast(1, exog=exog.iloc[3])


def test_append_takes_a_week_53_that_only_one_calendar_has():
    weeks = [f"2025-W{week:02}" for week in range(13, 53)]
    res = Model(FRAME.set_axis(weeks), l=8).fit()
    assert datetime.date(2025, 12, 28).isocalendar().week == 52  # so week 53 of 2025 is MMWR's alone
    longer = res.append(FRAME[:2].set_axis(["2025-W53", "2026-W01"]))
    assert list(longer.model.index) == [*weeks, "2025-W53", "2026-W01"]
    assert not np.isnan(longer.model.data).any()
    with pytest.raises(DataError, match="not on the data's calendar"):
        Model(FRAME.set_axis(pd.Index(weeks, name="iso_week")), l=8).fit().append(FRAME[:1].set_axis(["2025-W53"]))


def test_limits_name_the_column_and_what_to_do():
    wide = pd.DataFrame(np.ones((200, 101))).add_prefix("s")
    with pytest.raises(brinar.LimitError, match=r"--columns or --where.*brinar panel"):
        Model(wide)
    for row in ([1, 100_001, 1], [70_000, 80_000, 70_000]):
        with pytest.raises(brinar.LimitError, match=r"column 'y'.*--columns"):
            Model(pd.DataFrame([[1, 1, 1], row], columns=list("xyz")))


PARAMS = [3, 4, 2, 4, 1, 0.2, -0.2]
EXPECTED = Model(FRAME, l=8, exog=RAIN[:ROWS]).loglike(PARAMS)


@pytest.mark.parametrize("first", [100, 1600])
def test_row_numbers_beside_a_date_column_only_pair_up_rows(first):
    table = FRAME.assign(rain=RAIN[:ROWS], date=stamps(FRAME.index)).set_axis(first + np.arange(ROWS))
    newest_first = table[::-1]
    for exog in (table.rain, table[["date", "rain"]], newest_first.rain.to_numpy()):
        assert Model(newest_first[["date", "a", "b"]], l=8, exog=exog).loglike(PARAMS) == EXPECTED
    assert Model(FRAME, l=8, exog=table.rain).loglike(PARAMS) == EXPECTED


def test_financial_quarters_as_text_are_the_datas_own():
    quarters = pd.period_range("2010Q1", periods=ROWS + 4, freq="Q-MAR")
    model = with_exog(quarters.astype(str), FRAME.set_axis(quarters[:ROWS]))
    assert model.loglike(PARAMS) == EXPECTED
    with pytest.raises(DataError, match="financial year"):
        with_exog(quarters, FRAME.set_axis(quarters[:ROWS].astype(str)))


def test_midnights_written_in_utc_never_land_a_day_early():
    days = pd.date_range("2020-01-01", periods=ROWS + 2, tz="Asia/Tokyo")
    written, naive = days.tz_convert("UTC").astype(str), days.tz_localize(None)
    assert with_exog(written, FRAME.set_axis(days[:ROWS])).loglike(PARAMS) == EXPECTED
    for exog, data in ((written, naive[:ROWS]), (naive - pd.Timedelta("1D"), days[:ROWS].tz_convert("UTC"))):
        with pytest.raises(DataError, match="either of two"):
            with_exog(exog, FRAME.set_axis(data))


@pytest.mark.parametrize("form", ["%m/%d/%Y %I:%M:%S %p", "%Y-%m-%d %H:%M:%S UTC", "%d%b%Y", "%b%Y", "%B, %Y"])
def test_further_spellings_are_put_in_order(form):
    assert_array_equal(Model(FRAME.set_axis(last_days(FRAME.index).strftime(form))[::-1]).data, FRAME)


def test_dates_of_an_unknown_form_are_warned_of():
    for index in (2010 + np.arange(ROWS) / 12, FRAME.index.strftime("month %m of %Y")):
        with pytest.warns(brinar.DataWarning, match="order given"):
            Model(FRAME.set_axis(index))


def test_the_next_period_settles_whether_the_day_comes_first():
    days = pd.date_range(end="2021-03-01", periods=ROWS)
    res = Model(FRAME.set_axis(days.strftime("%d/%m/%Y")), l=8).fit()
    assert res.append(FRAME[:1].set_axis(["02/03/2021"])).model.index[-1] == pd.Timestamp("2021-03-02")


def test_rows_with_names_are_matched_wherever_they_go():
    exog = pd.DataFrame({"rain": RAIN, "level": LEVEL})
    res, swapped = Model(FRAME, l=8, exog=exog[:ROWS]).fit(), pd.Series({"b": 7, "a": 1})
    for rows in ([swapped], [swapped.to_dict()], list(swapped.to_frame().T.itertuples(index=False))):
        assert_array_equal(res.append(rows, exog=[0, 0]).model.data[-1], [1, 7])
    ahead = res.forecast(1, exog=exog.iloc[0].rename("scenario"))
    assert_array_equal(ahead.sf(swapped), ahead.sf((1, 7)))
    reordered, process = exog[:1][["level", "rain"]], res.process
    assert_allclose(process.conditional_mean(COUNTS[ROWS - 1], exog=reordered), ahead.mean()[0])
    assert process.logpmf((1, 7), (2, 2), exog=reordered) == process.logpmf((1, 7), (2, 2), exog=exog[:1].to_numpy())
    with pytest.raises(DataError, match="must have the columns"):
        Model(FRAME.a, l=8).fit().append(pd.Series([3], MONTHS[ROWS:][:1], name="b"))


def test_other_containers_keep_their_periods():
    for table in (pa.Table.from_pandas(FRAME), FRAME.to_dict(), FRAME.to_timestamp().reset_index().to_dict("records")):
        model = Model(table)
        assert (model.names, str(model.index[0])[:7]) == (("a", "b"), "2010-01")
    with pytest.warns(brinar.DataWarning, match="'month'"):
        assert Model(FRAME.assign(month=FRAME.index.month).to_timestamp().reset_index()).names == ("a", "b")
    with pytest.raises(DataError, match="each name to a column"):
        Model(FRAME, exog=dict(zip(MONTHS, RAIN, strict=True)))


def test_a_backtest_leaves_out_a_category_that_its_fit_has_not_seen():
    sky = [*SKY[: ROWS - 2], "hail", "sun"]
    with pytest.warns(brinar.FitWarning, match="at 1 of 3 origins, which are left out"):
        found = brinar.backtest(FRAME, start=-3, l=8, exog={"sky": sky})
    assert len(found.observed) == 2
    assert "'hail'" in next(iter(found.failures))
