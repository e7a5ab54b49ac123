"""Calendars with closed times. The expected dates come from pandas' own offsets, or from filtering a full range."""

import json

import numpy as np
import pandas as pd
import pytest
from pandas.tseries.holiday import USFederalHolidayCalendar

from brinar.data.counts import Counts
from brinar.data.periods import Periods
from brinar.data.placing import place
from brinar.errors import DataError, DataWarning, ParameterError

pytestmark = pytest.mark.filterwarnings("error::brinar.errors.DataWarning")

AHEAD = 45
DAYS = pd.date_range("2024-01-01", periods=210, freq="D")
HOURS = pd.date_range("2024-02-19", periods=9 * 168, freq="h")
SIX_DAYS = DAYS[DAYS.day_of_week < 6]
THREE_DAYS = DAYS[DAYS.day_of_week.isin([1, 3, 5])]
OFFICE = HOURS[(HOURS.day_of_week < 5) & (HOURS.hour >= 9) & (HOURS.hour < 17)]
BERLIN = OFFICE.tz_localize("Europe/Berlin")
YEAR = 365.25 / 7

# With each index, the cycles that it has.
WITH_A_STEP = {
    "six days": (SIX_DAYS, [6, 6 * YEAR]),
    "office hours": (OFFICE, [8, 40]),
    "a short Saturday": (OFFICE.union(HOURS[(HOURS.day_of_week == 5) & HOURS.hour.isin([9, 10])]), [42]),
    "every night": (HOURS[(HOURS.hour >= 20) | (HOURS.hour < 2)], [6, 42]),
    "half hours": (OFFICE.union(OFFICE + pd.Timedelta(minutes=30)), [16, 80]),
    "day periods": (SIX_DAYS.to_period("D"), [6, 6 * YEAR]),
    "hour periods": (OFFICE.to_period("h"), [8, 40]),
    "days as text": (SIX_DAYS.astype(str), [6, 6 * YEAR]),
    "hours as text": (OFFICE.astype(str), [8, 40]),
    "date objects": (pd.Index(SIX_DAYS.date), [6, 6 * YEAR]),
    "day integers": (SIX_DAYS.strftime("%Y%m%d").astype("int64"), [6, 6 * YEAR]),
    "days in a zone": (SIX_DAYS.tz_localize("Australia/Sydney"), [6, 6 * YEAR]),
    "hours in a zone": (BERLIN, [8, 40]),
}
MONTH_DAYS = pd.date_range("2020-01-01", "2024-12-31")
WITHOUT_A_STEP = {
    "three days": (THREE_DAYS, [3, 3 * YEAR]),
    "three days as text": (THREE_DAYS.astype(str), [3, 3 * YEAR]),
    "three days in a zone": (THREE_DAYS.tz_localize("America/Denver"), [3, 3 * YEAR]),
    "two shifts": (HOURS[HOURS.hour.isin([8, 17])], [2, 14]),
    "first and fifteenth": (MONTH_DAYS[MONTH_DAYS.day.isin([1, 15])], [2, 24]),
    "fifteenth and last": (MONTH_DAYS[(MONTH_DAYS.day == 15) | MONTH_DAYS.is_month_end], [2, 24]),
}
OFFSETS = {
    "bh": pd.offsets.BusinessHour(),
    "2bh": pd.offsets.BusinessHour(2),
    "2B": pd.offsets.BusinessDay(2),
    "a lunch break": pd.offsets.BusinessHour(start=["08:30", "14:00"], end=["12:30", "17:00"]),
    "SMS": pd.offsets.SemiMonthBegin(),
    "SME": pd.offsets.SemiMonthEnd(day_of_month=10),
    "six days": pd.offsets.CustomBusinessDay(weekmask="Mon Tue Wed Thu Fri Sat"),
    "holidays": pd.offsets.CustomBusinessDay(calendar=USFederalHolidayCalendar()),
    "all days but holidays": pd.offsets.CustomBusinessDay(weekmask="1111111", holidays=["2015-01-06", "2015-06-01"]),
    "night shifts and holidays": pd.offsets.CustomBusinessHour(
        start="22:00", end="04:00", holidays=["2015-01-06", "2015-02-10"]
    ),
}


def frame(index):
    return pd.DataFrame({"n": np.arange(len(index)) % 7 + 1.0}, index)


def inferred(data, calendar="open"):
    with pytest.warns(DataWarning, match="taken as closed") as caught:
        counts, rows = Counts.parse(data, calendar)
    assert len(caught) == 1
    return counts, rows


def assert_carries_on(counts, index):
    assert counts.missing is None
    loaded = Periods.from_json(json.loads(json.dumps(counts.periods.to_json())))
    assert loaded == counts.periods
    assert list(loaded.index(0, len(index))) == list(index)
    assert loaded.match(pd.Index(loaded.labels(0, len(index)))).tolist() == list(range(len(index)))


@pytest.mark.parametrize("name", WITH_A_STEP | WITHOUT_A_STEP)
def test_closed_times_are_no_periods(name):
    index, cycles = (WITH_A_STEP | WITHOUT_A_STEP)[name]
    data = frame(index[:-AHEAD])
    counts, _ = inferred(data[::-1])
    assert counts.values[:, 0].tolist() == data["n"].tolist()
    assert counts.periods.index().dtype == index.dtype
    assert counts.periods.cycles == pytest.approx(cycles, abs=1e-3)
    assert_carries_on(counts, index)


@pytest.mark.parametrize("index", [SIX_DAYS, OFFICE, OFFICE.to_period("h")])
def test_by_default_a_regular_step_keeps_its_gaps(index):
    full, _ = Counts.parse(frame(index), "full")
    with pytest.warns(DataWarning, match="calendar='open'"):
        default, _ = Counts.parse(frame(index))
    assert default.periods == full.periods
    assert full.complete().sum() == len(index) < len(full)


def test_by_default_dates_without_a_step_are_open():
    assert len(inferred(frame(THREE_DAYS), None)[0]) == len(THREE_DAYS)
    with pytest.raises(DataError, match="no regular step"):
        Counts.parse(frame(THREE_DAYS), "full")


@pytest.mark.parametrize("rows", [3, 145])
@pytest.mark.parametrize("offset", OFFSETS.values(), ids=OFFSETS)
def test_a_freq_is_followed_in_silence(offset, rows):
    index = pd.date_range("2015-01-01", periods=rows + AHEAD, freq=offset)
    assert_carries_on(Counts.parse(frame(index[:rows]))[0], index)


@pytest.mark.parametrize("freq", ["B", "C", "5B", "8bh", "2SMS"])
def test_a_freq_with_a_regular_step_is_the_same_on_every_calendar(freq):
    data = frame(pd.date_range("2015-01-01", periods=40, freq=freq))
    assert Counts.parse(data, "open")[0].periods == Counts.parse(data, "full")[0].periods


def test_holidays_shift_the_week_but_not_the_day():
    hours = pd.date_range("2015-01-01", periods=99, freq=pd.offsets.CustomBusinessHour(holidays=["2015-01-06"]))
    assert Counts.parse(frame(hours))[0].periods.cycles == [8]
    days = pd.date_range("2015-01-01", "2024-12-31", freq=OFFSETS["holidays"])
    assert Counts.parse(frame(days))[0].periods.cycles == pytest.approx([len(days) / 10], abs=1)


@pytest.mark.parametrize("labels", [BERLIN.tz_convert("UTC"), BERLIN.astype(str)])
def test_hours_in_utc_follow_the_change_of_clocks(labels):
    counts, _ = inferred(frame(labels[:-AHEAD]))
    assert list(pd.to_datetime(counts.periods.index(0, len(labels)), utc=True)) == list(BERLIN)


def test_empty_rows_are_closed_but_zeros_are_periods():
    data = frame(SIX_DAYS).reindex(DAYS)
    assert_carries_on(inferred(data)[0], SIX_DAYS)
    assert len(Counts.parse(data.fillna(0), "open")[0]) == len(DAYS)
    assert len(Counts.parse(data.assign(other=1), "open")[0]) == len(DAYS)


def test_weekdays_keep_their_saved_form():
    weekdays = DAYS[DAYS.day_of_week < 5]
    saved = inferred(frame(weekdays).reindex(DAYS))[0].periods.to_json()
    assert (saved["kind"], saved["unit"]) == ("moments", "weekday")
    assert saved["origin"] == np.busday_count("1970-01-01", "2024-01-01")


@pytest.mark.parametrize("index", [SIX_DAYS, THREE_DAYS, OFFICE])
def test_scattered_gaps_stay_missing(index):
    counts, _ = inferred(frame(index.delete([4, 20, 21, 50])))
    assert np.flatnonzero(counts.missing).tolist() == [4, 20, 21, 50]


def test_it_takes_four_weeks():
    assert len(inferred(frame(SIX_DAYS[:24]))[0]) == 24
    assert len(Counts.parse(frame(SIX_DAYS[:18]), "open")[0]) == 20


@pytest.mark.parametrize(("index", "share"), [(HOURS[: 4 * 168], 0.6), (HOURS, 0.3), (DAYS[:100], 0.15)])
def test_times_that_gaps_hit_by_chance_stay_periods(index, share):
    for seed in range(20):
        data = frame(index).where(np.random.default_rng(seed).random((len(index), 1)) < share)
        assert len(Counts.parse(data, "open")[0]) == len(index)


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (THREE_DAYS.insert(9, pd.Timestamp("2024-01-22")), "'2024-01-22' in row 9 is at a time of the week"),
        (DAYS[:105:7].append(DAYS[111::7]), "no regular step"),
        (THREE_DAYS[:9], "no regular step"),
    ],
)
def test_a_stray_date_makes_no_timetable(index, message):
    with pytest.raises(DataError, match=message):
        Counts.parse(frame(index), "open")


def test_another_calendar_is_refused():
    with pytest.raises(ParameterError, match="calendar must be"):
        Counts.parse([1, 2, 3], "shut")


@pytest.mark.parametrize("damage", [{"openings": []}, {"openings": [2, 1]}, {"cycle": "year"}, {"holidays": ["x"]}])
def test_a_damaged_timetable_is_refused(damage):
    with pytest.raises(DataError, match="damaged"):
        Periods.from_json(inferred(frame(SIX_DAYS))[0].periods.to_json() | damage)


@pytest.mark.parametrize(
    ("index", "labels", "times"),
    [
        (SIX_DAYS, DAYS.astype(str), DAYS),
        (SIX_DAYS, SIX_DAYS.to_period("D"), SIX_DAYS),
        (THREE_DAYS, DAYS + pd.Timedelta(hours=12), DAYS),
        (OFFICE, HOURS.to_period("h"), HOURS),
        (BERLIN, *[HOURS.tz_localize("UTC")] * 2),
    ],
)
def test_outside_values_are_matched_by_label(index, labels, times):
    values = np.arange(len(labels))
    _, rows = inferred(frame(index))
    placed = place(pd.Series(values, labels)[::-1], "exog", rows)
    assert placed.values[:, 0].tolist() == pd.Series(values, times)[index].tolist()


@pytest.mark.parametrize("outside", [DAYS.day.to_numpy(), pd.Series(SIX_DAYS.day, SIX_DAYS)])
def test_empty_closed_rows_need_no_outside_values(outside):
    _, rows = inferred(frame(SIX_DAYS).reindex(DAYS))
    assert place(outside, "exog", rows).values[:, 0].tolist() == SIX_DAYS.day.tolist()


def test_new_rows_skip_closed_times():
    data = frame(SIX_DAYS).reindex(DAYS)
    counts, _ = inferred(data[:55])
    assert len(counts.extended(data[55:56])[0]) == len(counts) == 48
    assert counts.extended(data[55:])[0].values[:, 0].tolist() == data["n"].dropna().tolist()
    with pytest.raises(DataError, match=r"count for 2024-02-25.*calendar='full'"):
        counts.extended(data[55:].fillna(0))


def local_hours(zone, start):
    return pd.date_range(start, periods=96, freq="h", tz=zone).tz_localize(None)


@pytest.mark.parametrize("spelt", [pd.Index, lambda i: i.strftime("%d %b %Y %H:%M"), lambda i: i.to_period("h")])
@pytest.mark.parametrize(
    ("zone", "start", "hour"),
    [
        ("Europe/London", "2023-10-27", "2023-10-29 01:00"),
        ("America/Chicago", "2023-11-03", "2023-11-05 01:00"),
        ("America/Santiago", "2023-03-31", "2023-04-01 23:00"),
    ],
)
def test_the_hour_that_clocks_repeat_is_one_period(zone, start, hour, spelt):
    data = frame(local_hours(zone, start))
    expected, data = data["n"].groupby(level=0).sum().tolist(), data.set_axis(spelt(data.index))
    for read in (lambda: Counts.parse(data), lambda: Counts.parse(data[:20])[0].extended(data[20:])):
        with pytest.warns(DataWarning, match=f"{hour} comes twice") as caught:
            assert read()[0].values[:, 0].tolist() == expected
        assert len(caught) == 1


def test_the_hour_that_clocks_skip_is_missing():
    with pytest.warns(DataWarning, match="2024-03-31 02:00 is skipped"):
        counts, _ = Counts.parse(frame(local_hours("Europe/Berlin", "2024-03-30")))
    assert np.flatnonzero(counts.missing).tolist() == [26]


@pytest.mark.parametrize("again", ["2023-10-28 01:00", "2023-10-29 01:00"])
def test_other_repeats_are_refused(again):
    with pytest.raises(DataError, match="repeats"):
        Counts.parse(frame(local_hours("Europe/London", "2023-10-27").insert(0, pd.Timestamp(again))))


def test_a_timetable_says_that_it_adds_up_the_repeated_hour_of_a_zone():
    hours = pd.date_range("2023-10-03", periods=6 * 168, freq="h", tz="Europe/Berlin")
    data = frame(hours[hours.day_of_week > 0])
    with pytest.warns(DataWarning, match="taken as closed|2023-10-29 02:00 comes twice") as caught:
        counts, _ = Counts.parse(data, "open")
    assert (len(caught), len(counts), counts.values.sum()) == (2, len(data) - 1, data["n"].sum())


@pytest.mark.parametrize(
    ("last", "zone"),
    [(last, "Europe/Berlin") for last in ("2024-03-29", "2024-04-12", "2024-10-25", "2024-11-08")]
    + [("2024-04-12", "UTC"), ("2024-11-08", "UTC")],
)
def test_opening_hours_keep_to_the_local_clock_when_it_changes(last, zone):
    """The clocks of Berlin changed on 31 March and 27 October 2024: within the data, or just after it."""
    end = pd.Timestamp(last) + pd.Timedelta("16h")
    hours = pd.date_range(end - pd.Timedelta("42D"), end + pd.Timedelta("3D"), freq="h")
    hours = hours[(hours.day_of_week < 5) & (hours.hour >= 9) & (hours.hour <= 16)][1:].tz_localize("Europe/Berlin")
    periods, positions = Periods.of(hours[:-8].tz_convert(zone), 240, "open")
    assert (len(periods), positions) == (240, None)
    assert list(Periods.from_json(periods.to_json()).index(240, 248)) == list(hours[-8:])
    assert periods.match(hours[-8:].tz_convert("UTC")).tolist() == list(range(240, 248))
