"""A file and the frame that pandas reads from it have the same periods, however those are written."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from brinar import DataError, DataWarning, Model, read_counts
from brinar.data.names import role_of
from brinar.data.periods import Periods

GERMAN = ["Jan", "Feb", "Mär", "Apr", "Mai", "Jun", "Jul", "Aug", "Sep", "Okt", "Nov", "Dez"]
DAYS = ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%y", "%d-%b-%y", "%d%b%Y", "%A, %B %d, %Y"]
MONTHS = ["%Y-%m", "%Y%m", "%YM%m", "%m/%Y", "%b-%y", "%y-%b", "%b %Y", "%B, %Y", "%Y %b", "%b %Y (p)", "%Y年%m月"]
TIMES = [" %H:%M", "T%H:%M:%S", " %I:%M %p"]


def one_column(form):
    return lambda periods: {"date": periods.strftime(form)}


def first_days(form):
    return lambda periods: {"date": periods.to_timestamp().strftime(form)}


def day_numbers(periods):
    return {"ds": (periods.to_timestamp() - pd.Timestamp("1899-12-30")).days}


def iso(periods):
    return periods.to_timestamp().isocalendar().reset_index(drop=True)


SPELLINGS = {
    "h": [
        *(one_column(day + time) for day in ("%Y-%m-%d", "%d/%m/%Y", "%d %b %Y") for time in TIMES),
        lambda p: {"date": p.strftime("%d.%m.%Y"), "hour": p.hour},
        lambda p: {"date": p.strftime("%Y-%m-%d"), "time": p.strftime("%H:%M")},
    ],
    "D": [
        *map(one_column, DAYS),
        day_numbers,
        lambda p: {"year": p.year, "month": p.month, "day_of_week": p.day_of_week, "date_of_month": p.day},
    ],
    "W": [
        *map(first_days, [*DAYS, "%G-W%V", "W%V %G", "Week %V, %G", "%G KW%V"]),
        day_numbers,
        lambda p: {"week": p.astype(str)},
        lambda p: {"ISO year": iso(p).year, "weekofyear": iso(p).week},
    ],
    "M": [
        *map(first_days, MONTHS + DAYS),
        day_numbers,
        lambda p: {"Monat": [f"{GERMAN[month.month - 1]} {month.year}" for month in p]},
        lambda p: {"Jahr": p.year, "Monat": [GERMAN[month - 1] for month in p.month]},
        lambda p: {"Year of birth": p.year, "Month of birth": p.month},
    ],
    "Q": [
        *map(one_column, ["%YQ%q", "Q%q %Y", "%qQ%Y", "%qQ%y", "%y Q%q", "Quarter %q, %Y", "%q/%Y"]),
        lambda p: {"year": p.year, "quarter": p.strftime("Q%q")},
    ],
}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("spellings") / "counts.csv"


@pytest.mark.parametrize("freq", SPELLINGS)
@given(st.integers(1950, 2020), st.integers(1, 12), st.booleans(), st.data())
def test_a_file_and_its_frame_have_the_same_periods(path, freq, year, month, newest_first, data):
    # The 13th shows whether the day or the month comes first.
    periods = pd.period_range(f"{year}-{month:02}-13", periods=60, freq=freq)
    counts = np.arange(60) * 7 % 11
    # Weeks that lack a 53rd are taken for years of 52, so another is left out.
    gap = 21 if periods[20].week == 53 else 20
    table = pd.DataFrame(data.draw(st.sampled_from(SPELLINGS[freq]))(periods)).assign(n=counts).drop(index=gap)
    table[:: -1 if newest_first else 1].to_csv(path, index=False)
    with warnings.catch_warnings():
        remarks = "read |1 of 60 periods|the weeks were taken|the rows of the data are dated"
        warnings.filterwarnings("ignore", remarks, DataWarning)
        models = Model(read_counts(path)), Model(pd.read_csv(path))
    for model in models:
        assert_array_equal(model.data[:, 0], np.where(np.arange(60) == gap, np.nan, counts))
        assert Periods.of(periods, 60)[0].match(model.index).tolist() == list(range(60))


def index_of(labels):
    return Model(pd.Series(np.arange(len(labels)) % 5, labels)).index


@pytest.mark.parametrize(
    ("first", "freq", "form"),
    [("1949-01", "M", "%b-%y"), ("1968-07", "M", "%y-%b"), ("2001-01", "M", "%b-%y"), ("2019Q1", "Q", "%qQ%Y")],
)
def test_labels_become_periods_in_any_order(first, freq, form):
    periods = pd.period_range(first, periods=144, freq=freq)
    for labels in (periods.strftime(form), periods.strftime(form).sort_values()):
        assert index_of(labels).equals(periods)


@pytest.mark.parametrize(
    ("labels", "kept"),
    [
        (["Dec 2019", "Jan 2020"], ["Dec 2019", "Jan 2020"]),
        (["Q4 2019", "Q1 2020"], ["2019-Q4", "2020-Q1"]),
        (["2020-01-01 00:00:00 UTC", "2020-01-02 00:00:00 UTC"], ["2020-01-01", "2020-01-02"]),
    ],
)
def test_some_spellings_stay_text(labels, kept):
    assert index_of(labels).tolist() == kept


@pytest.mark.parametrize(("freq", "form"), [("D", "%b-%d"), ("D", "%d-%b"), ("2W", "%d %b"), ("MS", "%d-%b")])
def test_days_without_a_year_are_not_sorted_as_months(freq, form):
    labels = pd.date_range("2020-10-01", periods=10, freq=freq).strftime(form)
    with pytest.warns(DataWarning, match="order given"):
        assert index_of(labels).tolist() == list(range(10))


@pytest.mark.parametrize("slip", ["Total", "Mar-2O", None])
def test_a_slip_among_periods_is_named(slip):
    with pytest.raises(DataError, match="in row 2 is not written like"):
        index_of(["Jan-20", "Feb-20", slip, "Apr-20"])


@pytest.mark.parametrize("mean", [2, 15_000])
def test_names_with_two_meanings_may_head_counts(mean):
    counts = pd.DataFrame(np.random.default_rng(0).poisson(mean, (60, 3)), columns=["Mon", "kW", "weekday"])
    assert Model(counts.assign(date=pd.date_range("2020", periods=60))).names == ("Mon", "kW", "weekday")


@pytest.mark.parametrize(
    ("role", "names"),
    [
        ("year", ["Year", "MMWRyear", "iso_year", "Year of birth"]),
        ("week", ["weekofyear", "Week No.", "epiweek", "Week ending", "start of week"]),
        ("day", ["day_of_month", "date_of_month", "DayofMonth"]),
        ("cycle", ["day_of_week", "dayofweek", "dow", "Week Day", "day of year", "week_of_month"]),
        ("date", ["ds", "date_of_interest", "year_week"]),
        ("", ["cases", "number of cases", "cases per day", "cases_to_date", "time of flight"]),
    ],
)
def test_what_names_mean(role, names):
    assert {name: role_of(name) for name in names} == dict.fromkeys(names, role)
