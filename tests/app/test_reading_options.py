"""The options that say what a file's rows mean, and the messages that name them."""

import datetime
import io
import warnings

import numpy as np
import pandas as pd
import pytest

import brinar
from brinar import Model
from brinar.app.cli import main
from brinar.app.reading import read_counts, read_groups, read_reals
from brinar.data.periods import Periods
from brinar.errors import DataError, DataWarning, ParameterError

pytestmark = pytest.mark.filterwarnings("error::brinar.errors.DataWarning")

# 2 January 2021 is a Saturday, in ISO and MMWR week 53 of 2020. The Sunday after it starts MMWR week 1.
EVENTS = "id,day,ward,age\n1,2021-01-02,N,31\n2,2021-01-03,S,58\n3,2021-01-03,N,20\n4,2021-01-19,N,60\n"
SPARSE = (
    "month,item,sold\n2015-01,bolt,2\n2015-02,nut,1\n2015-02,bolt,0\n2015-04,bolt,3\n2015-05,bolt,NA\n2015-06,bolt,\n"
)
TOTALS = "date,n\n2022-03-01,5\n2022-03-02,12\n2022-03-03,12\n2022-03-04,20\n"


@pytest.fixture
def save(tmp_path):
    def save(content):
        (tmp_path / "counts.csv").write_text(content)
        return tmp_path / "counts.csv"

    return save


def contents(frame):
    return {name: [None if pd.isna(count) else count for count in frame[name]] for name in frame}


def labels(frame):
    return list(frame.index.astype(str))


def following(frame, steps):
    periods = Periods.of(frame.index, len(frame))[0]
    return periods.labels(len(periods), len(periods) + steps)


def table(header, *columns):
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def counted(path, **options):
    """Rows counted by periods, the first and last of which they may cover only in part."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the rows (start|end) on")
        return read_counts(path, **options)


def weekly(header, first, last, template="{},{}"):
    weeks = [template.format(year, week) for year in range(first, last + 1) for week in range(1, 53)]
    return table(header, weeks, np.random.default_rng(0).poisson(6, len(weeks)))


@pytest.mark.parametrize(
    ("options", "periods", "counts"),
    [
        ({"count_rows": "week"}, ["2020-W53", "2021-W01", "2021-W02", "2021-W03"], {"count": [3, 0, 0, 1]}),
        (
            {"count_rows": "week", "weeks": "mmwr"},
            ["2020-W53", "2021-W01", "2021-W02", "2021-W03"],
            {"count": [1, 2, 0, 1]},
        ),
        ({"count_rows": "month", "series": "ward"}, ["2021-01"], {"N": [3], "S": [1]}),
        ({"count_rows": "quarter", "columns": ["S"]}, ["2021Q1"], {"S": [1]}),
        ({"count_rows": "year", "names": ["cases"]}, ["2021"], {"cases": [4]}),
        ({"count_rows": "day", "since": "2021-01-18"}, ["2021-01-18", "2021-01-19"], {"count": [0, 1]}),
        (
            {"count_rows": "week", "where": {"ward": "S"}},
            ["2020-W53", "2021-W01", "2021-W02", "2021-W03"],
            {"count": [1, 0, 0, 0]},
        ),
    ],
)
def test_rows_are_counted(save, options, periods, counts):
    frame = counted(save(EVENTS), **options)
    assert (labels(frame), contents(frame)) == (periods, counts)


@pytest.mark.parametrize(
    ("unit", "freq"), [("day", "D"), ("week", "W"), ("month", "M"), ("quarter", "Q"), ("year", "Y")]
)
@pytest.mark.parametrize("written", ["%Y-%m-%d", "%d/%m/%Y %H:%M", "%Y-%m-%dT%H:%M:%S+09:00", "%Y%m%d"])
def test_rows_are_counted_as_pandas_counts_them(save, unit, freq, written):
    rng = np.random.default_rng(1)
    times = pd.Timestamp("2019-11-20") + pd.to_timedelta(rng.integers(0, 500 * 1440, 200), "min")
    wards = rng.choice(["All", "North", "Total hip"], 200)
    expected = pd.crosstab(times.to_period(freq), wards)
    expected = expected.reindex(pd.period_range(expected.index[0], expected.index[-1]), fill_value=0)
    path = save(table("date,ward", times.strftime(written), wards))
    frame = read_counts(path, count_rows=unit, series="ward", partial="keep")
    np.testing.assert_array_equal(frame[expected.columns], expected)
    assert labels(frame)[0] == (f"{times.min():%G-W%V}" if unit == "week" else str(expected.index[0]))


@pytest.mark.parametrize(
    ("content", "unit", "counts"),
    [
        ("date\n2021-01-02\n2021-01-02\n2021-01-04\n", "day", [2, 0, 1]),
        ("2021-01-02\n2021-01-02\n2021-01-04\n", "day", [2, 0, 1]),
        ("date,time,ward\n2021-01-02,9:15,N\n2021-01-02,,N\n2021-01-03,23:59,S\n", "day", [2, 1]),
        ("year,month,age\n2021,1,30\n2021,1,41\n2021,7,9\n", "quarter", [2, 0, 1]),
        ("week,ward\n2020-W52,N\n2020-W52,N\n2021-W01,N\n", "week", [2, 0, 1]),
        ("year,ward\n2018,N\n2018,S\n2020,N\n", "year", [2, 0, 1]),
        ("case,date\n202101,2021-01-02\n202102,2021-01-02\n202103,2021-01-03\n", "day", [2, 1]),
    ],
)
def test_forms_of_a_list_of_events(save, content, unit, counts):
    assert contents(read_counts(save(content), count_rows=unit)) == {"count": counts}


@pytest.mark.parametrize(
    ("content", "warning", "total"),
    [
        (EVENTS + "5,,N,3\n6,NA,S,4\n", "line 6 .* and 1 more as having no date", 4),
        ("date,ward\n2021-01-04,N\n,S\n2021-01-10,N\n", "line 3 .* no date", 2),
        ("Admissions\ndate,ward\n2021-01-04,N\n2021-01-10,N\n", "line 1 .* title", 2),
        ("date,cases\n2021-01-04,4\n2021-01-10,1\n", "whatever its 'cases'.*--quantity cases", 2),
        ("date\n" + "2021-01-04\n2021-01-12\n" * 20, "end on 2021-01-12, part of the way through 2021-W02", 40),
        (table("date", [*pd.date_range("2021-01-04", periods=14).date, "2012-01-09"]), "between 2012-W02 and", 15),
    ],
)
def test_doubts_about_events_are_said(save, content, warning, total):
    with pytest.warns(DataWarning, match=warning):
        assert read_counts(save(content), count_rows="week")["count"].sum() == total


@pytest.mark.parametrize(
    "content",
    [
        EVENTS.replace("S", "N"),
        "day,ward\n2021-01-02,N\n2021-01-02,N\n2021-01-03,S\n",
        "time,minutes\n2021-01-02 09:14,3\n2021-01-02 11:03,9\n2021-01-04 00:20,4\n",
    ],
)
def test_a_list_of_events_names_its_option(save, content):
    with pytest.raises(DataError, match="--count-rows") as caught:
        read_counts(save(content))
    assert "--sum-rows" not in str(caught.value)


@pytest.mark.parametrize("slip", ["n", "N.", "\uff2e"])
def test_a_slip_in_a_label_does_not_split_events_in_silence(save, slip):
    with pytest.warns(DataWarning, match="differ only in"):
        counted(save(EVENTS.replace("N,20", f"{slip},20")), count_rows="week", series="ward")


def test_events_dated_by_day_numbers(save):
    with pytest.warns(DataWarning, match="44562 is 2022-01-01"):
        frame = read_counts(save("seen,ward\n44562,N\n44562,S\n44564,N\n"), count_rows="day", period="seen")
    assert contents(frame) == {"count": [2, 0, 1]}


def test_ages_are_not_added_up_in_silence(save):
    with pytest.warns(DataWarning) as caught:
        read_counts(save(EVENTS), sum_rows=True)
    assert any("read 'age' as counts" in str(note.message) and "--count-rows" in str(note.message) for note in caught)


def test_groups_have_zeros_over_the_whole_file(save):
    groups = read_groups(save(EVENTS), "ward", count_rows="week")
    assert [contents(frame)["count"] for frame in groups.values()] == [[2, 0, 0, 1], [1, 0, 0, 0]]
    groups = read_groups(save(SPARSE), "item", absent="zero")
    assert contents(groups["nut"]) == {"sold": [0, 1, 0, 0, 0, 0]}


@pytest.mark.parametrize(
    ("content", "options", "counts"),
    [
        (SPARSE, {}, {"bolt": [2, 0, 0, 3, None, 0], "nut": [0, 1, 0, 0, 0, 0]}),
        (SPARSE, {"columns": "nut"}, {"nut": [0, 1, 0, 0, 0, 0]}),
        (SPARSE, {"where": {"item": "nut"}}, {"sold": [0, 1, 0, 0, 0, 0]}),
        (SPARSE, {"since": "2015-03"}, {"bolt": [0, 3, None, 0], "nut": [0, 0, 0, 0]}),
        (SPARSE, {"sum_rows": True}, {"sold": [2, 1, 0, 3, None, 0]}),
        ("week,a,b,c\n1,2,,\n2,,1,\n4,1,1,\n", {}, {"a": [2, 0, 0, 1], "b": [0, 1, 0, 1], "c": [0, 0, 0, 0]}),
        ("k,2020,2021\na,,\nb,1,\nc,2,3\nd,,\n", {}, {"a": [0, 0], "b": [1, 0], "c": [2, 3], "d": [0, 0]}),
        ("a,b\n1,\n,2\n5,5\n", {}, {"a": [1, 0, 5], "b": [0, 2, 5]}),
        ("date,n\n2021-01-04,1\n2021-01-11,2\n2021-01-25,1\n", {}, {"n": [1, 2, 0, 1]}),
        ("week,n\n2020-W51,1\n2020-W52,1\n2021-W01,2\n", {"weeks": "iso"}, {"n": [1, 1, 0, 2]}),
    ],
)
def test_absent_zeros(save, content, options, counts):
    assert contents(read_counts(save(content), absent="zero", **options)) == counts


def test_a_sparse_file_has_a_week_53_though_it_has_no_row_for_it(save):
    with pytest.warns(DataWarning, match="--weeks iso"):
        frame = read_counts(save("week,n\n2020-W49,1\n2020-W52,1\n2021-W01,2\n"), absent="zero")
    assert contents(frame) == {"n": [1, 0, 0, 1, 0, 2]}


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("month,n\n2020-01,1\n2020-03,1\n2020-07,2\n", "2 periods apart"),
        ("month,item,n\n2020-01,a,1\n2020-02,b,1\n2020-04,a,2\n", "'item'.*--series"),
    ],
)
def test_what_a_sparse_file_cannot_show_is_said(save, content, warning):
    with pytest.warns(DataWarning, match=warning):
        read_counts(save(content), absent="zero")


@pytest.mark.parametrize("mean", [0.2, 1, 3])
@pytest.mark.parametrize("blank", [True, False])
def test_low_counts_with_gaps_and_no_zero_name_the_option(save, mean, blank):
    counts = np.random.default_rng(2).poisson(mean, 120)
    counts[[0, -1]] = 1
    rows = pd.DataFrame({"month": pd.period_range("2015-01", periods=120, freq="M"), "n": counts})
    path = save((rows.replace({"n": {0: None}}) if blank else rows[counts > 0]).to_csv(index=False))
    with pytest.warns(DataWarning) as caught:
        read_counts(path)
    assert any("gaps and no zero" in str(note.message) and "--absent zero" in str(note.message) for note in caught)
    assert contents(read_counts(path, absent="zero")) == {"n": counts.tolist()}


@pytest.mark.parametrize(("mean", "mark"), [(1, ""), (30, ""), (9, ""), (3, "NA")])
def test_other_gaps_are_no_alarm(save, mean, mark):
    counts = np.random.default_rng(2).poisson(mean, 120).astype(object)
    counts[(counts == 0) & bool(mark) | (np.arange(120) % 9 == 4)] = mark
    read_counts(save(table("t,n", range(1, 121), counts)))


@pytest.mark.parametrize(
    ("content", "options", "counts"),
    [
        (TOTALS, {}, [7, 0, 8]),
        (TOTALS, {"since": "2022-03-03"}, [0, 8]),
        (TOTALS, {"since": "2021"}, [7, 0, 8]),
        (TOTALS.replace("03,12", "03,"), {}, [7, None, None]),
        (TOTALS.replace("03,12", "03,"), {"absent": "zero"}, [7, 0, 8]),
        (TOTALS.replace("2022-03-03,12\n", ""), {"absent": "zero", "since": "2022-03-04"}, [8]),
        ("n\n5\n12\n12\n", {}, [7, 0]),
        ("k,2020,2021,2022\na,1,2,4\nb,10,20,40\n", {"sum_rows": True, "names": ["n"]}, [11, 22]),
    ],
)
def test_running_totals_are_differenced(save, content, options, counts):
    frame = read_counts(save(content), cumulative=True, **options)
    assert contents(frame) == {"n": counts}
    assert labels(frame)[-1] in ("2022-03-04", "2", "2022")


def test_running_totals_are_not_bridged_and_a_fall_is_missing(save):
    with pytest.warns(DataWarning, match="1 of 4 periods"):
        assert contents(read_counts(save(TOTALS.replace("2022-03-03,12\n", "")), cumulative=True)) == {"n": [7, None]}
    with pytest.warns(DataWarning, match="'n' falls from 12 to 11 at 2022-03-03"):
        assert contents(read_counts(save(TOTALS.replace("03,12", "03,11")), cumulative=True)) == {"n": [7, None, 9]}


@pytest.mark.parametrize("mean", [0.15, 5])
@pytest.mark.parametrize("revised", [False, True])
def test_running_totals_name_the_option(save, mean, revised):
    totals = np.random.default_rng(3).poisson(mean, 100).cumsum()
    totals[60:] -= revised * (totals[60] - totals[59] + 1)
    with pytest.warns(DataWarning, match="--cumulative"):
        read_counts(save(table("date,n", pd.date_range("2022-03-01", periods=100).date, totals)))


def test_totals_that_start_again_each_year_name_the_option(save):
    totals = np.random.default_rng(3).poisson(9, (5, 12)).cumsum(axis=1).ravel()
    with pytest.warns(DataWarning, match="--cumulative"):
        read_counts(save(table("month,n", pd.period_range("2015-01", periods=60, freq="M"), totals)))


MONTHS = pd.period_range("2019-01", periods=36, freq="M")
DAYS = pd.date_range("2019-12-20", periods=500)
WEEKS = pd.date_range("2019-12-02", periods=80, freq="7D")


@pytest.mark.parametrize(
    ("periods", "since", "first"),
    [
        *((MONTHS, since, "2020-04") for since in ("2020-04", "Apr 2020", "2020Q2", "2020-04-15", "202004")),
        *((MONTHS, since, "2020-01") for since in (2020, pd.Period("2020"), datetime.date(2020, 1, 1))),
        (MONTHS, "1990", "2019-01"),
        (MONTHS[::-1], "2021-12", "2021-12"),
        (DAYS, "2020-02", "2020-02-01"),
        (DAYS, pd.Timestamp("2020-02-03"), "2020-02-03"),
        (DAYS, "2020-W02", "2020-01-06"),
        (DAYS, pd.Period("2020-01-08", "W"), "2020-01-06"),
        (WEEKS.strftime("%G-W%V"), "2020-W53", "2020-W53"),
        (WEEKS.strftime("%G-W%V"), "2021", "2021-W01"),
        (WEEKS.strftime("%G-W%V"), "2021-01", "2021-W01"),
        (WEEKS.strftime("%G-W%V"), "2021-01-01", "2020-W53"),
        (WEEKS.strftime("%G-W%V"), "2020-03", "2020-W10"),
        (WEEKS.strftime("%G-%V"), "2020-03", "2020-03"),
        (pd.period_range("2019Q1", periods=9, freq="Q"), "2020-05", "2020Q2"),
        (pd.date_range("2010", periods=14, freq="YS").date, "2020-06", "2020"),
        ([f"{year}-{year - 1999}" for year in range(2010, 2020)], "2014-15", "2014"),
        (range(1, 30), 12, "12"),
    ],
)
def test_since(save, periods, since, first):
    path = save(table("period,n", periods, np.arange(len(periods)) % 3))
    whole, frame = read_counts(path), read_counts(path, since=since)
    assert labels(frame)[0] == first
    assert contents(frame) == contents(whole.iloc[labels(whole).index(first) :])


def test_what_lies_before_since_is_not_checked(save):
    path = save("date,n\n2019-12-03,<5\n2019-12-30,x\n2020-01-06,1\n2020-01-13,4\n2020-01-20,2\n")
    assert contents(read_counts(path, since=2020)) == {"n": [1, 4, 2]}


def test_a_series_that_ended_before_since_is_left_out(save):
    with pytest.warns(DataWarning, match="'old': empty since 2021"):
        assert contents(read_counts(save("year,old,new\n2020,1,\n2021,,2\n2022,,0\n"), since=2021)) == {"new": [2, 0]}


def test_since_keeps_the_calendar_that_earlier_rows_showed(save):
    frame = read_counts(save(weekly("week,n", 2024, 2026, "{}-{:02}") + "2025-53,4\n"), since="2026-02")
    assert following(frame, 1) == ["2027-01"]  # ISO has a week 53 in 2026
    assert following(frame[:3], 9)[-1] == "2026-13"


@pytest.mark.parametrize(
    ("header", "options", "after_week_52"),
    [
        ("MMWR Year,MMWR Week,n", {}, "2025-W53"),
        ("MMWRyear,MMWRweek,n", {}, "2025-53"),
        ("year,week,n", {"weeks": "mmwr"}, "2025-W53"),
        ("MMWR Year,MMWR Week,n", {"weeks": "iso"}, "2026-W01"),
        ("iso_year,week,n", {}, "2026-W01"),
    ],
)
@pytest.mark.filterwarnings("ignore::brinar.FitWarning")
def test_the_week_calendar_travels_with_the_frame(save, tmp_path, header, options, after_week_52):
    path = save(weekly(header, 2023, 2025))
    frame = read_counts(path, **options)
    assert following(frame, 1) == following(frame[-3:], 1) == [after_week_52]
    Model(frame[-60:], thinning="binomial", innovation="poisson").fit().save(tmp_path / "fit.json")
    assert main(["forecast", str(tmp_path / "fit.json"), "--steps", "1", "-o", str(tmp_path / "next.csv")]) == 0
    assert pd.read_csv(tmp_path / "next.csv")["period"].tolist() == [after_week_52]
    flags = [f"--{name}={value}" for name, value in options.items()]
    assert main(["convert", str(path), "-o", str(tmp_path / "tidy.csv"), *flags]) == 0
    pd.testing.assert_frame_equal(read_counts(tmp_path / "tidy.csv"), frame)


def test_weeks_that_fit_both_calendars_name_the_option_where_it_matters(save):
    read_counts(save(weekly("year,week,n", 2022, 2024)))
    with pytest.warns(DataWarning, match="2025 has 52.*--weeks mmwr"):
        read_counts(save(weekly("year,week,n", 2023, 2025)))


def test_weeks_that_belie_their_column(save):
    with pytest.warns(DataWarning, match="2015-W53 is no week of the MMWR calendar"):
        assert following(read_counts(save("year,mmwr week,n\n2015,52,1\n2015,53,2\n")), 1) == ["2016-W01"]


@pytest.mark.parametrize(
    ("content", "options", "error", "message"),
    [
        (TOTALS, {"count_rows": "fortnight"}, ParameterError, "'day', 'week'"),
        (TOTALS, {"count_rows": True}, ParameterError, "count_rows must be"),
        (TOTALS, {"absent": 0}, ParameterError, "'missing' or 'zero'"),
        (TOTALS, {"cumulative": "no"}, ParameterError, "True or False"),
        (TOTALS, {"weeks": "epi"}, ParameterError, "'iso' or 'mmwr'"),
        (TOTALS, {"since": "lately"}, ParameterError, "--since lately is not a period"),
        (TOTALS, {"since": ""}, ParameterError, "is not a period"),
        (TOTALS, {"since": 12}, ParameterError, "is not a period"),
        (TOTALS, {"since": "2022-13"}, ParameterError, "no period of that year"),
        (TOTALS, {"since": "2022-02-30"}, ParameterError, "is not a period"),
        (TOTALS, {"since": "01/02/2022"}, ParameterError, "--dayfirst"),
        (TOTALS, {"since": "2023"}, DataError, "no periods, as the last is 2022-03-04"),
        ("t,n\n1,3\n2,4\n", {"since": "2020-01"}, ParameterError, "run 1 to 2"),
        ("n\n3\n4\n", {"since": 1}, DataError, "needs periods"),
        (TOTALS, {"weeks": "iso"}, DataError, "line 2, column 'date'.* not a year and a week"),
        (table("period,n", MONTHS, [1] * 36), {"weeks": "iso"}, DataError, "not a year and a week"),
        ("week,n\n2025-W52,1\n2025-W53,1\n", {"weeks": "iso"}, DataError, "line 3.* no week of the ISO calendar"),
        ("date,n\n2022-03-01,5\n", {"cumulative": True}, DataError, "two periods"),
        (EVENTS, {"count_rows": "day", "cumulative": True}, ParameterError, "--cumulative"),
        (EVENTS, {"count_rows": "day", "sum_rows": True}, ParameterError, "--sum-rows"),
        (EVENTS, {"count_rows": "day", "period": False}, ParameterError, "--no-period"),
        (EVENTS, {"count_rows": "day", "weeks": "iso"}, ParameterError, "--weeks iso"),
        (SPARSE, {"count_rows": "week"}, DataError, "line 2.* is a month"),
        ("ward,age\nN,3\nS,9\n", {"count_rows": "day"}, DataError, "needs their dates"),
        ("onset,seen\n2021-01-02,2021-01-05\n2021-01-02,2021-01-06\n", {"count_rows": "day"}, DataError, "--period"),
        ("date,ward\n2021-01-02,N\n2021-O1-02,S\n2021-01-03,N\n", {"count_rows": "day"}, DataError, "line 3"),
    ],
)
def test_bad_values_and_combinations(save, content, options, error, message):
    with pytest.raises(error, match=message):
        read_counts(save(content), **options)


def test_a_bad_since_is_no_fault_of_one_group(save):
    with pytest.raises(ParameterError, match="--since"):
        read_groups(save(SPARSE), "item", since="lately")


def test_covariates_follow_the_periods_but_are_not_changed(save):
    path = save("date,n,x\n2022-03-01,5,oops\n2022-03-02,12,1.5\n2022-03-03,,\n2022-03-05,20,-1\n")
    found = read_reals(path, ["x"], with_counts=True, cumulative=True, absent="zero", since="2022-03-02")
    assert contents(found.counts) == {"n": [7, 0, 0, 8]}
    assert contents(found.frame) == {"x": [1.5, None, None, -1]}
    path = save("date,x\n2022-03-01,0.5\n2022-03-01,0.5\n2022-03-02,2.5\n")
    found = read_reals(path, ["x"], with_counts=True, count_rows="day")
    assert (contents(found.counts), contents(found.frame)) == ({"count": [2, 1]}, {"x": [0.5, 2.5]})
    found = read_reals(save("n,x\n5,0.5\n7,1.5\n8,2.5\n"), ["x"], with_counts=True, cumulative=True)
    assert (contents(found.counts), contents(found.frame)) == ({"n": [2, 1]}, {"x": [1.5, 2.5]})


@pytest.mark.parametrize(
    ("cells", "levels"),
    [
        (["dry", "rain", "", "NA"], ["dry", "rain", None, None]),
        (["none", "sale", "none", "N/A"], ["none", "sale", "none", None]),
        (["0-4", "5-9", "10+", "0-4"], ["0-4", "5-9", "10+", "0-4"]),
        (["TRUE", "FALSE", "TRUE", "TRUE"], ["TRUE", "FALSE", "TRUE", "TRUE"]),
        (["none"] * 4, ["none"] * 4),
    ],
)
def test_a_covariate_may_be_text(save, cells, levels):
    days = DAYS[:4].date
    beside = read_reals(save(table("date,n,x", days, [3, 1, 4, 1], cells)), ["x"], with_counts=True)
    assert (contents(beside.counts), contents(beside.frame), beside.notes) == ({"n": [3, 1, 4, 1]}, {"x": levels}, [])
    assert contents(read_reals(save(table("date,x", days, cells)), ["x"]).frame) == {"x": levels}


def test_future_text_needs_no_periods_and_may_look_like_numbers(save):
    assert contents(read_reals(save("x\ndry\nrain\n"), ["x"]).frame) == {"x": ["dry", "rain"]}
    assert contents(read_reals(save("x\n1\n2\n"), ["x"], text=["x"]).frame) == {"x": ["1", "2"]}
    with pytest.raises(DataError, match="line 2, column 'x': '1O' is not a number"):
        read_reals(save("x\n1O\n"), ["x"], text=[])


@pytest.mark.parametrize(
    "cells", [["1.5", "2.O", "3", "4"], ["1.5", "2 p", "3", "4"], ["1", "warm", "", ""], ["", "2 mm", "3 mm", "4.5 mm"]]
)
def test_numbers_with_a_slip_or_a_unit_are_no_text(save, cells):
    with pytest.raises(DataError, match=r"line 3, column 'x'.* is not a number"):
        read_reals(save(table("date,n,x", DAYS[:4].date, [3, 1, 4, 1], cells)), ["x"], with_counts=True)


def test_the_flags_reach_a_command(save, capsys):
    assert main(["convert", str(save(EVENTS)), "--count-rows", "week", "--weeks", "mmwr", "--since", "2021"]) == 0
    assert pd.read_csv(io.StringIO(capsys.readouterr().out)).to_dict("list") == {
        "mmwr_week": ["2021-W01", "2021-W02", "2021-W03"],
        "count": [2, 0, 1],
    }


@pytest.mark.filterwarnings("ignore::brinar.DataWarning")
@pytest.mark.parametrize("days", [[1, 4, 9, 11, 18], [1, 3, 5, 9]])
def test_scattered_days_with_absent_zeros_are_daily(tmp_path, days):
    (tmp_path / "days.csv").write_text("date,n\n" + "".join(f"2021-01-{day:02},2\n" for day in days))
    found = brinar.read_counts(tmp_path / "days.csv", absent="zero")
    assert found["n"].tolist() == [2 * (day in days) for day in range(1, days[-1] + 1)]


def test_counted_rows_keep_the_calendar_that_their_columns_name(tmp_path):
    (tmp_path / "cases.csv").write_text("MMWR year,MMWR week,age\n2025,52,30\n2025,52,41\n2026,1,8\n")
    found = brinar.read_counts(tmp_path / "cases.csv", count_rows="week")
    assert found.iloc[:, 0].to_dict() == {"2025-W52": 2, "2025-W53": 0, "2026-W01": 1}
