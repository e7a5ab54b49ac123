"""Line lists, order lines, spans of periods, closed times and local clocks, in files."""

import numpy as np
import pandas as pd
import pytest

from brinar.app.reading import read_counts, read_reals
from brinar.errors import DataError, DataWarning, ParameterError

pytestmark = pytest.mark.filterwarnings("error::brinar.errors.DataWarning")

DAYS = pd.date_range("2024-01-01", "2024-03-31", name="date")
SIX_DAYS = DAYS[DAYS.day_of_week < 6]
AUTUMN = pd.date_range("2023-10-28", periods=60, freq="h", tz="Europe/London").tz_localize(None)
SPRING = pd.date_range("2024-03-09", periods=60, freq="h", tz="America/New_York").tz_localize(None)
FREQS = {"hour": "h", "day": "D", "week": "W", "month": "M", "quarter": "Q", "year": "Y"}


@pytest.fixture
def save(tmp_path):
    def save(**columns):
        pd.DataFrame(columns).to_csv(tmp_path / "rows.csv", index=False)
        return tmp_path / "rows.csv"

    return save


def events(start, end, per_day, seed=0):
    rng, span = np.random.default_rng(seed), pd.Timestamp(end) - pd.Timestamp(start)
    seconds = rng.integers(0, span.total_seconds(), rng.poisson(per_day * span / pd.Timedelta(days=1)))
    return pd.Timestamp(start) + pd.to_timedelta(np.sort(seconds), "s")


def totals(times, unit):
    counts = times.to_period(FREQS[unit]).value_counts()
    return counts.reindex(pd.period_range(counts.index.min(), counts.index.max()), fill_value=0).tolist()


def warned(path, *patterns, **options):
    """The frame, which must come with just these warnings."""
    with pytest.warns(DataWarning) as caught:
        frame = read_counts(path, **options)
    assert [pattern in str(each.message) for pattern, each in zip(patterns, caught, strict=True)] == [True] * len(
        caught
    )
    return frame


@pytest.mark.parametrize(
    ("unit", "start", "end", "per_day"),
    [
        ("hour", "2024-01-01 00:45", "2024-01-01 20:10", 1500),
        ("day", "2024-01-01 19:00", "2024-02-09 03:00", 40),
        ("day", "2024-01-01 15:00", "2024-01-05 12:00", 60),
        ("week", "2024-01-06", "2024-04-03", 6),
        ("month", "2022-01-24", "2024-06-04", 1.5),
        ("quarter", "2020-03-01", "2023-04-20", 1),
        ("year", "2019-09-01", "2023-04-01", 0.5),
    ],
)
def test_periods_that_events_do_not_cover_are_left_out(save, unit, start, end, per_day):
    times = events(start, end, per_day)
    path = save(opened=times)
    assert (
        warned(path, "partial='keep'", "partial='keep'", count_rows=unit)["count"].tolist() == totals(times, unit)[1:-1]
    )
    assert read_counts(path, count_rows=unit, partial="keep")["count"].tolist() == totals(times, unit)


def test_coverage_is_judged_on_dates_with_times_beside_them_and_on_all_rows(save):
    times = events("2024-01-01", "2024-01-20 03:00", 40)
    kinds = np.where(np.arange(len(times)) % 50, "common", "rare")
    path = save(date=times.date, time=times.strftime("%H:%M"), kind=kinds)
    assert len(warned(path, "left out", count_rows="day", where={"kind": "rare"})) == 19
    assert read_counts(path, count_rows="day", until="2024-01-19")["count"].tolist() == totals(times, "day")[:-1]
    assert read_counts(path, count_rows="hour")["count"].tolist() == totals(times, "hour")


BUSY = events("2024-01-01", "2024-07-01", 30)
SUMMERS = events("2018-01-01", "2024-01-01", 1)


@pytest.mark.parametrize(
    ("unit", "times"),
    [
        *((unit, BUSY[(BUSY.day_of_week < 5) & BUSY.hour.isin(range(9, 17))]) for unit in ("week", "month")),
        ("year", SUMMERS[SUMMERS.month.isin([6, 7, 8])]),
        ("month", BUSY.to_period("M").to_timestamp()),
        *(("month", events("2022-01-01", "2024-01-01", 0.1, seed).normalize()) for seed in range(5)),
    ],
)
def test_quiet_times_and_sparse_events_cost_no_period(save, unit, times):
    assert read_counts(save(date=times), count_rows=unit)["count"].tolist() == totals(times, unit)


def test_dates_alone_cannot_be_counted_by_hour(save):
    with pytest.raises(DataError, match="is a day, so the rows cannot be counted by hour"):
        read_counts(save(date=DAYS), count_rows="hour")


def test_quantities_are_added_up(save):
    dates = pd.to_datetime(["2024-01-01", "2024-01-02", "2024-01-03", "2024-01-09", "2024-01-22", "2024-01-28"])
    path = save(item=list("aabaab"), units=[5, -2, 1000, -1, None, 4], date=dates)
    frame = warned(path, "line 6", "add up to -1 in 2024-W02", count_rows="week", series="item", quantity="units")
    np.testing.assert_array_equal(frame, [[3, 1000], [np.nan, 0], [0, 0], [np.nan, 4]])
    assert list(read_counts(path, count_rows="year", where={"item": "b"}, quantity="units", partial="keep")) == [
        "units"
    ]


@pytest.mark.parametrize(("cell", "problem"), [("2.5", "not a whole number"), ("two", "not a number")])
def test_a_faulty_quantity_is_named(save, cell, problem):
    with pytest.raises(DataError, match=f"line 3, column 'qty'.*{problem}"):
        read_counts(save(date=DAYS[:3], qty=["1", cell, "3"]), count_rows="day", quantity="qty")


WEEKS = pd.date_range("2020-12-07", periods=12, freq="7D").strftime("%G-W%V")


@pytest.mark.parametrize(
    ("periods", "first", "last", "rows"),
    [
        (DAYS, "2024-02", "2024-02", range(31, 60)),
        (DAYS, "2024-W02", "2024-W03", range(7, 21)),
        (DAYS, pd.Timestamp("2024-01-03"), "2024Q1", range(2, 91)),
        (pd.date_range("2024-01-01", periods=72, freq="h"), "2024-01-01 22:00", "2024-01-02", range(22, 48)),
        (pd.period_range("2022-11", periods=20, freq="M"), "2022-12-31", 2023, range(1, 14)),
        (pd.period_range("2022Q1", periods=8, freq="Q"), "2022-05", "2022-10-01", range(1, 4)),
        (WEEKS, "2021-01", "2021-01", range(4, 8)),
        (WEEKS, "2020-W52", "2020", range(2, 4)),
        (range(2000, 2010), 2002, "2004-06", range(2, 5)),
        (range(1, 11), 3, 5, range(2, 5)),
    ],
)
def test_spans_include_both_ends(save, periods, first, last, rows):
    counts = np.arange(len(periods)) * 7 % 5
    path = save(**{"year" if periods[0] == 2000 else "period": periods}, n=counts)
    assert read_counts(path, since=first, until=last)["n"].tolist() == counts[rows].tolist()
    assert np.flatnonzero(read_counts(path, leave_out=(first, last))["n"].isna()).tolist() == list(rows)


def test_what_follows_until_is_not_checked(save):
    path = save(date=[*DAYS[:35:7], DAYS[37]], n=[3, 1, 4, 1, 5, "?!x1"])
    assert read_counts(path, until="2024-01")["n"].tolist() == [3, 1, 4, 1, 5]


def test_several_spans_of_running_totals_are_left_out(save):
    spans = [("2024-01-03", "2024-01-03"), ("2024-01-05", "2024-01-05")]
    frame = read_counts(save(date=DAYS[:6], n=[1, 3, 6, 10, 15, 21]), cumulative=True, leave_out=spans)
    np.testing.assert_array_equal(frame["n"], [2, np.nan, 4, np.nan, 6])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"leave_out": "2024-01"}, "a first and a last period"),
        ({"leave_out": ("2024-03", "2024-01")}, "ends before it starts"),
        ({"leave_out": ("soon", "2024-01")}, "--leave-out soon 2024-01 is not a period"),
        ({"since": "2024-03", "until": "2024-01"}, "--until 2024-01 leaves no periods"),
        ({"until": "2024", "period": False}, "needs periods"),
        ({"quantity": "n"}, "needs count_rows"),
        ({"partial": "keep"}, "needs count_rows"),
        ({"calendar": "shut"}, "'open', 'full' or None"),
    ],
)
def test_faulty_options_are_refused(save, options, message):
    with pytest.raises((DataError, ParameterError), match=message):
        read_counts(save(date=DAYS, n=DAYS.day), **options)


def test_a_span_outside_the_file_is_pointed_out(save):
    assert warned(save(date=DAYS, n=DAYS.day % 3), "names none", leave_out=(2019, 2020))["n"].notna().all()


def test_closed_times_are_dropped_however_they_are_written(save):
    counts = pd.Series(SIX_DAYS.day % 3 + 6, SIX_DAYS)
    for columns, options in [
        ({"date": SIX_DAYS, "n": counts}, {}),
        ({"date": DAYS, "n": counts.reindex(DAYS)}, {}),
        ({"date": SIX_DAYS.repeat(counts)}, {"count_rows": "day"}),
        ({"date": DAYS, "n": counts.reindex(DAYS).fillna(-9)}, {"missing": "-9.0"}),
    ]:
        path = save(**{name: np.asarray(column) for name, column in columns.items()})
        assert warned(path, "taken as closed", calendar="open", **options).iloc[:, 0].to_dict() == counts.to_dict()


def test_running_totals_run_over_closed_days(save):
    path = save(date=SIX_DAYS, n=np.cumsum(SIX_DAYS.day))
    assert warned(path, "taken as closed", calendar="open", cumulative=True)["n"].tolist() == list(SIX_DAYS.day[1:])


def test_a_few_dates_of_a_timetable_are_read(save):
    days = DAYS[DAYS.day_of_week.isin([1, 3, 5])]
    assert list(read_counts(save(date=days, n=days.day), until="2024-01-11")["n"]) == [2, 4, 6, 9, 11]
    assert list(read_reals(save(date=days[:5], heat=days.day[:5]), ["heat"]).frame.index) == list(days[:5])


def test_local_clock_times_are_read(save):
    counts = np.arange(60) % 7
    expected = pd.Series(counts, AUTUMN).groupby(level=0).sum().tolist()
    hour = "2023-10-29 01:00 comes twice"
    assert warned(save(time=AUTUMN, n=counts), hour)["n"].tolist() == expected
    assert warned(save(time=AUTUMN, n=counts.cumsum()), hour, cumulative=True)["n"].tolist() == expected[1:]
    long = save(time=AUTUMN.repeat(2), ward=["a", "b"] * 60, n=counts.repeat(2))
    assert warned(long, hour).to_dict("list") == {"a": expected, "b": expected}
    found = read_reals(save(time=AUTUMN, n=counts, heat=np.arange(60)), ["heat"], with_counts=True)
    assert found.counts["n"].tolist() == expected
    assert warned(save(time=SPRING, n=counts), "2024-03-10 02:00 is skipped")["n"].tolist() == counts.tolist()


@pytest.mark.parametrize(("date", "hour"), [("%Y%m%d", "%H"), ("%Y-%m-%d", "%H%M")])
def test_hours_beside_dates_may_be_packed(save, date, hour):
    hours = AUTUMN[:25]
    frame = read_counts(save(date=hours.strftime(date), hour=hours.strftime(hour), n=hours.hour % 5))
    assert list(frame.index) == list(hours)
