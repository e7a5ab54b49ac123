"""Hourly, tall and long tables give the same counts on the same periods, however they are spelt."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from brinar import DataError, DataWarning, Model, read_counts

pytestmark = pytest.mark.filterwarnings("ignore::brinar.errors.DataWarning")

HOURS = pd.date_range("2024-01-11", periods=96, freq="h")
ENDS = HOURS + pd.Timedelta("1h")
DAYS = HOURS.strftime("%Y-%m-%d")
SERIALS = np.asarray(45302 + np.arange(96) / 24)  # a spreadsheet shows 45302 as 11 January 2024
UNIX = 1704931200 + 3600 * np.arange(96)
COUNTS = np.random.default_rng(0).poisson(30, (96, 2))


def spans(form, joint):
    return HOURS.strftime(form) + joint + ENDS.strftime(form)


@pytest.fixture
def read(tmp_path):
    def read(table, **options):
        (tmp_path / "counts").write_text(table if isinstance(table, str) else table.to_csv(index=False), "utf-8")
        return read_counts(tmp_path / "counts", **options)

    return read


def assert_counts(frame, index, counts):
    assert list(frame.index.tz_localize(None)) == list(index)
    assert_array_equal(frame, counts)


STAMPS = [
    *("%Y-%m-%d %H", "%Y-%m-%dT%H", "%Y-%m-%d_%H", "%Y/%m/%d/%H", "%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S"),
    *("%Y%m%dT%H%M%S", "%Y%m%dT%H%M%SZ", "%Y%m%d %H%M", "%d.%m.%Y %H.%M", "%d.%m.%Y - %H:%M Uhr", "%d/%m/%Y %Hh%M"),
    *("%d%b%Y:%H:%M:%S", "%d%b%y:%H:%M:%S", "%d/%b/%Y:%H:%M:%S +0000", "%d-%b-%y %I.%M.%S.000000 %p"),
    *("%m/%d/%Y %I %p", "%B %d, %Y at %I:%M %p", "%a %b %d %H:%M:%S %Y", "%H:%M %d/%m/%Y", "%Y-%m-%d %H:%M CET"),
]
TIMES = ["%I %p", "%I%p", "%H.%M", "%H%M", "%Hh", "%Hh%M", "%H Uhr", "0 days %H:%M:%S"]
HOURLY = {
    **{form: {"date": HOURS.strftime(form)} for form in STAMPS},
    **{f"time as {form}": {"date": DAYS, "time": HOURS.strftime(form)} for form in TIMES},
    **{name: {"date": DAYS, name: HOURS.hour} for name in ("hr", "Stunde", "time", "order_hour")},
    **{f"span of {form}": {"date": DAYS, "hour": spans(form, "-")} for form in ("%H:%M", "%H", "%I%p")},
    "09-10AM": {"date": DAYS, "slot": HOURS.strftime("%I-") + ENDS.strftime("%I%p")},
    "a date and a span": {"date": DAYS + " " + spans("%H:%M", "-")},
    "a span of stamps": {"date": spans("%d.%m.%Y %H:%M", " - ")},
    **{f"Unix times {scale}": {"timestamp": UNIX * scale} for scale in (1, 10**3, 10**9)},
    **{f"serials of {digits} digits": {"date": SERIALS.round(digits)} for digits in (2, 3, 5)},
    "serials and hours": {"date": SERIALS.astype(int), "hour": HOURS.hour},
    "1 to 24": {"date": DAYS, "hour": HOURS.hour + 1},
    "0 to 2300": {"date": DAYS, "time": HOURS.hour * 100},
    "fractions of a day": {"date": DAYS, "time": HOURS.hour / 24},
    "midnights and hours": {"date": DAYS + " 00:00:00", "hour": HOURS.hour},
    "stamps and hours": {"date": HOURS, "hour": HOURS.hour},
    "parts": {"year": HOURS.year, "month": HOURS.month, "day": HOURS.day, "hr": HOURS.hour, "minute": 0},
    "parts with a stem": {f"order_{part}": getattr(HOURS, part) for part in ("year", "month", "day", "hour")},
}
IN_FILES_ONLY = {
    "Unix times by any name": {"ts": UNIX},
    "serials by any name": {"when": SERIALS.round(5)},
    "hours by any name": {"date": DAYS, "slot": HOURS.hour},
    "a spreadsheet's times": {"date": DAYS, "time": HOURS.strftime("1899-12-30 %H:%M:%S")},
    "merged dates": {"date": DAYS.where(HOURS.hour == 0, ""), "hour": HOURS.hour},
}


@pytest.mark.parametrize("spelling", HOURLY | IN_FILES_ONLY)
def test_hours_in_a_file(read, spelling):
    periods = pd.DataFrame((HOURLY | IN_FILES_ONLY)[spelling])
    assert_counts(read(periods.assign(a=COUNTS[:, 0], b=COUNTS[:, 1])), HOURS, COUNTS)
    long = pd.concat([periods.assign(store=store, n=COUNTS[:, store - 1]) for store in (1, 2)])
    assert_counts(read(long), HOURS, COUNTS)


@pytest.mark.parametrize("spelling", HOURLY)
def test_hours_in_a_frame(spelling):
    text = pd.DataFrame(HOURLY[spelling]).assign(n=COUNTS[:, 0]).to_csv(index=False)
    model = Model(pd.read_csv(io.StringIO(text)))
    assert_array_equal(model.data, COUNTS[:, :1])
    assert list(pd.DatetimeIndex(model.index).tz_localize(None)) == list(HOURS)


@pytest.mark.parametrize(
    "headings",
    [
        range(24),
        range(1, 25),
        [f"HR{h:02}" for h in range(1, 25)],
        HOURS[:24].strftime("%I %p"),
        spans("%H:%M", "-")[:24],
    ],
)
def test_hours_across_and_down_the_page(read, headings):
    a, b = (pd.DataFrame(each.reshape(-1, 24), DAYS[::24].rename("date"), list(headings)) for each in COUNTS.T)
    assert_counts(read(a.assign(Total=a.sum(axis=1)).to_csv()), HOURS, COUNTS[:, :1])
    assert_counts(read(a.T.rename_axis("hour").to_csv()), HOURS, COUNTS[:, :1])
    assert_counts(read(pd.concat({"a": a, "b": b}, names=["site"]).to_csv()), HOURS, COUNTS)


def test_hours_from_1_to_24_stay_in_their_day(read):
    table = pd.DataFrame({"date": DAYS, "hour": HOURS.hour + 1, "n": COUNTS[:, 0]})
    with pytest.warns(DataWarning, match="hour 1 was read as the one from 00:00 to 01:00"):
        assert_counts(read(table, until="2024-01-11"), HOURS[:24], COUNTS[:24, :1])


def test_a_format_may_cover_the_date_alone_or_the_time_too(read):
    table = pd.DataFrame({"date": HOURS.strftime("%d~%m~%Y"), "time": HOURS.strftime("%H:%M"), "n": COUNTS[:, 0]})
    for form in ("%d~%m~%Y", "%d~%m~%Y %H:%M"):
        assert_counts(read(table, date_format=form), HOURS, COUNTS[:, :1])


def test_what_only_looks_like_hours(read):
    days, small = pd.date_range("2024-01-01", periods=48), COUNTS[:, 0] % 4
    assert_counts(read(pd.DataFrame({"date": days, "hr": small[:48], "n": 5})), days, np.c_[small[:48], [5] * 48])
    teams = pd.DataFrame({"date": days[:12].repeat(8), "team": list("abcdefgh") * 12, "hr": small, "n": 5})
    assert read(teams).shape == (12, 16)
    for labels in (range(1, 25), [f"{h}h" for h in (1, 2, 4)] * 8, ["0-4", "5-9", "10-14"] * 8):
        table = pd.DataFrame({"date": DAYS, "kind": list(labels) * 4, "n": COUNTS[:, 0]})
        assert list(read(table.drop_duplicates(["date", "kind"])).index) == list(HOURS[::24])
    assert read("month,9:00,10:00\n2024-01,3,2\n2024-02,1,7\n").to_dict("list") == {"9:00": [3, 1], "10:00": [2, 7]}


@pytest.mark.parametrize(
    ("table", "series"),
    [
        ({"date": DAYS[::24], "peak": ["3 PM", "1 PM", "4 PM", "1 PM"], "n": 5}, ["n"]),
        ({"date": DAYS[::24], "hora": [3, 1, 4, 1], "minute": [2, 7, 1, 8]}, ["hora", "minute"]),
        ({"date": DAYS[::12], "opens": ["8am", "9am"] * 4, "shop": ["a", "b"] * 4, "n": 5}, ["a", "b"]),
        ({"date": DAYS[::12], "lead_time": [1, 2] * 4, "n": COUNTS[:8, 0]}, ["1", "2"]),
        ({"date": ["2024-01-01"] * 2 + ["2024-02-01"] * 2, "slot": ["9am", "1pm"] * 2, "n": 5}, ["9am", "1pm"]),
        ({"class": ["8am", "9am"], "2024-01": [3, 1], "2024-02": [4, 1]}, ["8am", "9am"]),
    ],
)
def test_times_that_divide_no_days(read, table, series):
    assert list(read(pd.DataFrame(table))) == series


def test_doubtful_hours_are_not_read_in_silence(read):
    with pytest.warns(DataWarning, match="'9' to '16' as series; if they are hours, head them like 9:00"):
        read(pd.DataFrame(COUNTS[:16].reshape(4, 8), DAYS[::24], range(9, 17)).to_csv())
    with pytest.warns(DataWarning, match="from 1 to 11 were read as those before noon"):
        read("date,hour,n\n2024-01-11,11,3\n2024-01-11,12,1\n2024-01-11,1,4\n")


def test_times_with_offsets_beside_their_dates(read):
    hours = pd.date_range("2023-10-27", periods=96, freq="h", tz="Europe/Berlin")
    table = pd.DataFrame({"date": hours.date, "time": hours.strftime("%H:%M%z"), "n": COUNTS[:, 0]})
    assert_counts(read(table), hours.tz_convert(None), COUNTS[:, :1])


def test_an_event_stays_on_the_day_that_is_written(read):
    events = "date,time\n2024-01-11,09:00\n2024-01-11,24:00\n2024-01-12,10:00\n"
    assert read(events, count_rows="day")["count"].tolist() == [2, 1]


def test_a_faulty_hour_is_named(read):
    with pytest.raises(DataError, match="line 3, columns 'date' and 'hour': '2024-01-11 25' is not a period"):
        read("date,hour,n\n2024-01-11,0,3\n2024-01-11,25,1\n2024-01-11,2,4\n")


MONDAYS = pd.date_range("2024-01-01", periods=96, freq="7D")
DATES = {
    **{form: {"date": MONDAYS.strftime(form)} for form in ("%Y. %m. %d.", "%Y_%m_%d", "%Y-%m-%d (%a)", "w/c %d/%m/%Y")},
    "spans": {"week": MONDAYS.strftime("%d/%m/%Y to ") + (MONDAYS + pd.Timedelta("6D")).strftime("%d/%m/%Y")},
    "Unix times": {"date": 1704067200 + 604800 * np.arange(96)},
    "parts with a stem": {"order_year": MONDAYS.year, "order_month": MONDAYS.month, "order_day": MONDAYS.day},
}


@pytest.mark.parametrize("spelling", DATES)
def test_dates_in_tall_and_long_tables(read, spelling):
    tall = pd.DataFrame(DATES[spelling]).assign(a=COUNTS[:, 0], b=COUNTS[:, 1])
    assert_counts(read(tall), MONDAYS, COUNTS)
    assert_counts(read(tall.melt(list(DATES[spelling]))), MONDAYS, COUNTS)


def test_a_frame_with_no_known_date_is_refused():
    with pytest.raises(DataError):
        Model(pd.DataFrame({"date": [np.nan], "n": [3]})).fit()


def test_months_with_a_letter_beside_their_year(read):
    months = pd.period_range("2019-01", periods=96, freq="M")
    frame = read(pd.DataFrame({"year": months.year, "period": months.strftime("M%m"), "n": COUNTS[:, 0]}))
    assert frame["n"].to_dict() == dict(zip(months, COUNTS[:, 0], strict=True))
