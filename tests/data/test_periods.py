import datetime
import json
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from brinar.data.periods import Periods
from brinar.errors import DataError, LimitError

N = 140


def dates(freq, start="2019-01-01", **options):
    return pd.date_range(start, periods=N, freq=freq, **options)


def weeks(first_year, long_years, template="{}-{:02}"):
    years = range(first_year, first_year + 8)
    return pd.Index([template.format(y, w) for y in years for w in range(1, 54 if y in long_years else 53)])


MONTHS = pd.period_range("1995-01", periods=N, freq="M")
QUARTERS = pd.period_range("1995Q1", periods=N, freq="Q")
INDEXES = {
    "months": MONTHS.rename("month"),
    "two-month periods": pd.period_range("1995-01", periods=N, freq="2M"),
    "fiscal quarters": pd.period_range("1995Q1", periods=N, freq="Q-JUN"),
    "week periods": pd.period_range("1995-01-02", periods=N, freq="W"),
    "year periods": pd.period_range("1900", periods=N, freq="Y"),
    **{freq: dates(freq) for freq in ("D", "B", "W-WED", "2W", "28D", "MS", "ME", "BMS", "BME", "QS", "QE", "YE", "h")},
    "the 15th": dates("MS") + pd.Timedelta(days=14),
    "nanoseconds": dates("15min").as_unit("ns"),
    "local days": dates("D", tz="Australia/Sydney"),
    "local months": dates("MS", tz="Europe/Berlin"),
    "hours as the clocks go back": dates("h", "2019-10-25", tz="Europe/Berlin"),
    "hours at a fixed offset": dates("h", tz=datetime.timezone(datetime.timedelta(hours=-3))),
    "date objects": pd.Index(dates("W").date),
    "years": pd.Index(np.arange(1880, 1880 + N)),
    "every fifth number": pd.Index(np.arange(N) * 5, name="t"),
    "month text": MONTHS.astype(str),
    "month names": pd.Index(MONTHS.strftime("%b %Y")),
    "month integers": pd.Index(MONTHS.strftime("%Y%m").astype("int64")),
    "day integers": pd.Index(dates("D").strftime("%Y%m%d").astype("int64")),
    "month-end text": dates("ME").astype(str),
    "quarter text": QUARTERS.astype(str),
    "numbered quarters": pd.Index(QUARTERS.strftime("%Y-%q")),
    "ISO weeks": pd.Index(pd.date_range("2003-06-02", periods=400, freq="7D").strftime("%G-W%V")),
    "MMWR weeks": weeks(2007, {2008, 2014}),
    "52 weeks a year": weeks(2001, set()),
    "13 periods a year": pd.Index([f"{y}-{p:02}" for y in range(1990, 2001) for p in range(1, 14)]),
}
every_index = pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)


def calendar(index):
    return Periods.of(index, len(index))[0]


@every_index
def test_a_regular_index_carries_on(index):
    known = len(index) - 15
    periods, positions = Periods.of(index[:known], known)
    assert positions is None
    assert len(periods) == known
    assert periods.index(0, len(index)).equals(index)
    assert periods.index().dtype == index.dtype
    assert periods.index().name == index.name
    assert periods.resized(len(index)).index(known).equals(index[known:])


@every_index
def test_gaps_and_shuffled_rows_get_their_positions(index):
    kept = np.random.default_rng(1).permutation(np.delete(np.arange(len(index)), [1, 7, 8, 30]))
    periods, positions = Periods.of(index[kept], len(kept))
    assert positions.tolist() == kept.tolist()
    assert periods.index().equals(index)


@every_index
def test_newest_first(index):
    assert Periods.of(index[::-1], len(index))[1].tolist() == list(range(len(index)))[::-1]


@every_index
def test_indexes_and_labels_are_located(index):
    periods = calendar(index[:-15])
    assert periods.locate(index[20:]).tolist() == list(range(20, len(index)))
    assert periods.locate(periods.labels(3, 6)).tolist() == [3, 4, 5]


@every_index
def test_json_and_pickle_keep_the_calendar(index):
    periods = calendar(index)
    assert Periods.from_json(json.loads(json.dumps(periods.to_json()))).index().equals(index)
    assert pickle.loads(pickle.dumps(periods)) == periods


@every_index
def test_a_repeated_period_is_named(index):
    with pytest.raises(DataError, match="row 3 repeats"):
        calendar(index[[0, 1, 2, 1, 3, 4]])


def test_arrays_need_no_pandas():
    code = (
        "import sys; from brinar.data.periods import Periods; p, at = Periods.of(None, 3);"
        "p = Periods.from_json(p.to_json());"
        "print(at, p.index(2, 5), p.index().dtype, p.labels(), p.locate([4]), p.dated, 'pandas' in sys.modules)"
    )
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert printed.strip() == "None [2 3 4] int64 ['0', '1', '2'] [4] False False"


@pytest.mark.parametrize(
    ("index", "following"),
    [
        (pd.date_range("2024-01-04", periods=2, freq="B"), "2024-01-08"),
        (pd.date_range("2024-04-30", periods=1, freq="ME"), "2024-05-31"),
        (pd.to_datetime(["2023-01-16", "2023-02-15", "2023-03-16", "2023-04-16"]), "2023-05-15"),
        (pd.Index(["2007-11", "2007-12"]), "2008-01"),
        (pd.Index(["2007-11", "2007-12"], name="year_week"), "2007-13"),
        (pd.Index(["2020-W51", "2020-W52"]), "2020-W53"),
        (pd.Index(["1995-01", "1995-04", "1995-07"]), "1995-10"),
        (pd.Index(["2009-10", "2010-11", "2011-12"]), "2012"),
        (pd.Index([1990.0, 1991.0]), "1992"),
        (pd.CategoricalIndex(["1995Q3", "1995Q4"]), "1996Q1"),
    ],
)
def test_the_following_label(index, following):
    periods, positions = Periods.of(index, len(index))
    assert positions is None
    assert periods.dated
    assert periods.labels(len(index), len(index) + 1) == [following]


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(["b", "a", "a"]),
        pd.Index([0.5, 0.1, 0.7]),
        pd.MultiIndex.from_tuples([(1, 2), (0, 1), (5, 5)]),
        pd.Index([2, 0, 1]),
        pd.RangeIndex(3)[::-1],
        pd.Index(["x", 1, None]),
        pd.date_range("2020-01-01", periods=40, freq="SMS"),
    ],
)
def test_other_labels_are_consecutive_rows(index):
    periods, positions = Periods.of(index, len(index))
    assert (len(periods), positions, periods.dated) == (len(index), None, False)


def test_dropped_rows_are_gaps():
    frame = pd.DataFrame({"a": [1, None, 2, 3, None, 4]}).dropna()
    assert Periods.of(frame.index, 4)[1].tolist() == [0, 2, 3, 5]


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (pd.to_datetime(["2020-01-01", None, "2020-01-03"]), "row 1 is missing"),
        (pd.PeriodIndex(["2020-01", "2020-02", None], freq="M"), "row 2 is missing"),
        (pd.Index([datetime.date(2020, 1, 1), None]), "row 1 is missing"),
        (dates("7D").delete(9).insert(9, pd.Timestamp("2019-03-06")), "'2019-03-06' in row 9 .* no regular step"),
        (dates("7D").insert(2, pd.Timestamp("2019-01-09")), "'2019-01-09' in row 2 .* no regular step"),
        (dates("MS").delete(4).insert(4, pd.Timestamp("2019-05-09")), "'2019-05-09' in row 4 .* no regular step"),
        (pd.Index(["1995-01", "1995-02", "Total"]), "'Total' in row 2"),
        (pd.Index(["1995-01-01", "1995-01-02", "1995-02-30"]), "'1995-02-30' in row 2"),
        (MONTHS.astype(str).insert(12, "1995-13"), "'1995-13' in row 12"),
        (pd.Index(["1995Q4", "1995Q5"]), "'1995Q5' in row 1"),
    ],
)
def test_faulty_periods_are_named(index, message):
    with pytest.raises(DataError, match=message) as caught:
        calendar(index)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_a_huge_span_is_refused():
    with pytest.raises(LimitError, match="from 0 to 1000000000000"):
        calendar(pd.Index([0, 1, 10**12]))


@pytest.mark.parametrize("kind", ["months", "month text", "month names", "month integers"])
@pytest.mark.parametrize(
    "other", [["1996-02"], ["Feb 1996"], ["1996-02-01"], MONTHS[13:14], MONTHS[13:14].to_timestamp()]
)
def test_a_month_is_located_however_it_is_written(kind, other):
    assert calendar(INDEXES[kind]).locate(other).tolist() == [13]


@pytest.mark.parametrize(
    ("kind", "other", "position"),
    [
        ("ME", ["2019-03"], 2),
        ("ME", pd.PeriodIndex(["2019-03"], freq="M"), 2),
        ("QE", ["2020Q1"], 4),
        ("YE", [2021], 2),
    ],
)
def test_a_span_locates_the_date_within_it(kind, other, position):
    assert calendar(INDEXES[kind]).locate(other).tolist() == [position]


@pytest.mark.parametrize(
    ("kind", "other"),
    [
        ("months", ["1994-12"]),
        ("months", ["soon"]),
        ("months", pd.RangeIndex(3)),
        ("months", dates("D")),
        ("month text", ["1996Q1"]),
        ("MS", ["2019-03-02"]),
        ("MS", pd.RangeIndex(3)),
        ("B", ["2019-01-05"]),
        ("W-WED", ["2019-01-10"]),
        ("52 weeks a year", ["2004-53"]),
        ("every fifth number", [7]),
        ("every fifth number", ["2015-01"]),
    ],
)
def test_what_is_off_the_calendar_is_refused(kind, other):
    with pytest.raises(DataError, match="in row"):
        calendar(INDEXES[kind]).locate(other)


@pytest.mark.parametrize(
    ("saved", "labels"),
    [
        ({"kind": "numbers", "origin": 4, "step": 2, "array": False}, ["4", "6"]),
        ({"kind": "spans", "origin": 300, "step": 1, "freq": "M"}, ["1995-01", "1995-02"]),
        (
            {"kind": "year-parts", "origin": 0, "step": 1, "per_year": 52, "weeks": "iso", "separator": "-W"}
            | {"style": "padded"},
            ["1970-W01", "1970-W02"],
        ),
        (
            {"kind": "moments", "origin": 0, "step": 1, "unit": "month", "day": "31", "time": 0, "zone": ""}
            | {"form": "us"},
            ["1970-01-31", "1970-02-28"],
        ),
    ],
)
def test_the_saved_format_stays_readable(saved, labels):
    assert Periods.from_json({**saved, "length": 2, "name": None}).labels() == labels


JUNK = (
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8) | st.lists(st.integers(), max_size=1)
)


@given(st.sampled_from(sorted(INDEXES)), st.data())
def test_damaged_json_is_a_value_error_or_a_working_calendar(kind, data):
    intact = calendar(INDEXES[kind]).to_json()
    for key in intact:
        try:
            periods = Periods.from_json({**intact, key: data.draw(JUNK)})
        except ValueError as error:
            assert "damaged" in str(error)
        else:
            assert len(periods.labels(0, 1)) == len(periods.index(0, 1)) == 1


@pytest.mark.parametrize("saved", [None, [], "months", {}, {"kind": "spans"}, {"kind": ["spans"]}])
def test_json_of_another_shape_is_a_value_error(saved):
    with pytest.raises(ValueError, match="damaged"):
        Periods.from_json(saved)


@pytest.mark.parametrize(
    ("name", "following"),
    [
        ("us_syphilis_weekly", "2011-01"),
        ("germany_influenza_meningococcus", "2007-01"),
        ("nrw_4_infections", "2013-21"),
    ],
)
def test_real_weekly_files_have_no_gaps(data_dir, name, following):
    index = pd.read_csv(data_dir / f"{name}.csv", index_col=0).index.rename(None)
    periods, positions = Periods.of(index, len(index))
    assert positions is None
    assert periods.labels(0, len(index) + 1) == [*index, following]


@pytest.mark.parametrize(
    ("name", "following"),
    [("mmwr_week", "2025-W53"), ("MMWR", "2025-W53"), ("ISO week", "2026-W01"), ("week", "2026-W01")],
)
def test_the_name_of_an_index_declares_its_week_calendar(name, following):
    periods = calendar(pd.Index(["2025-W50", "2025-W51", "2025-W52"], name=name))
    assert Periods.from_json(periods.to_json()).labels(3, 4) == periods.labels(3, 4) == [following]
