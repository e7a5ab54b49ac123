"""Files as publishers and programs save them: invented ones of each kind, and the real ones."""

import datetime
import io
import re
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904, to_excel

from brinar.app.reading import read_counts, read_groups
from brinar.data.periods import Periods
from brinar.errors import DataError, DataWarning

pytestmark = pytest.mark.filterwarnings("error::brinar.errors.DataWarning")

COUNTS = np.random.default_rng(0).poisson(4, (12, 3))


@pytest.fixture
def save(tmp_path):
    def save(content):
        (tmp_path / "counts").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "counts"

    return save


def contents(frame):
    return {name: [None if np.isnan(count) else count for count in frame[name]] for name in frame}


def read_with_messages(path, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        frame = read_counts(path, **options)
    return frame, "\n".join(str(note.message) for note in caught)


def lines(header, template, first=1):
    return header + "\n" + "".join(template.format(*row, i=i) + "\n" for i, row in enumerate(COUNTS, first))


@pytest.mark.parametrize(
    "content",
    [
        lines('"4101" "4102" "4107"', '"{i}" {} {} {}'),
        lines("4101\t4102\t4107", "{i}\t{}\t{}\t{}"),
        lines('"4101" "4102" "4107"', '"{i}" {} {} {}', first=53),
        lines('"4101" "4102" "4107"', '"2020-{i:02}" {} {} {}'),
        lines('"4101" "4102" "4107"', "{} {} {}"),
        lines('"","4101","4102","4107"', '"{i}",{},{},{}'),
        lines(",4101,4102,4107", "{i},{},{},{}", first=0),
        lines("week,4101,4102,4107", "{i},{},{},{}"),
    ],
)
def test_series_named_by_numbers(save, content):
    assert contents(read_counts(save(content))) == dict(zip(["4101", "4102", "4107"], COUNTS.T.tolist(), strict=True))


def test_names_of_which_only_some_are_numbers(save):
    assert list(read_counts(save(lines('"4101" "4102" "Ulm"', '"{i}" {} {} {}')))) == ["4101", "4102", "Ulm"]
    assert contents(read_counts(save('"11","12"\r\n3,NA\r\n4,1\r\n'))) == {"11": [3, 4], "12": [None, 1]}
    with pytest.raises(DataError, match="--header-line 1"):
        read_counts(save(lines("4101,4102,Ulm", "{},{},{}")))


def test_a_large_first_count_beside_its_period_is_a_count(save):
    assert read_counts(save(lines("2019-12,4101", "2020-{i:02},{}"))).iloc[0, 0] == 4101


def test_a_first_row_that_may_be_names_is_not_guessed(save):
    path = save(lines("4101,4102,4107", "{},{},{}"))
    with pytest.raises(DataError, match=r"line 1 .*--header-line 1.*--header-line 0"):
        read_counts(path)
    assert [len(read_counts(path, header_line=line)) for line in (1, 0)] == [12, 13]


@pytest.mark.parametrize("layout", ["columns", "label", "newest first", "blocks", "interleaved", "wide"])
@pytest.mark.parametrize(
    ("first", "last"),
    [
        ("2020-11-06", "2021-03-05"),  # 1 January 2021 is in week 53
        ("2021-01-01", "2021-03-05"),
        ("2020-11-06", "2021-01-01"),
        ("2021-11-06", "2022-03-05"),  # 1 January 2022 is in week 52
        ("2019-11-04", "2020-03-02"),  # 30 December 2019 is in week 1
        ("2019-11-04", "2019-12-30"),
        ("2019-12-30", "2020-03-02"),
        ("2018-01-01", "2024-12-30"),
    ],
)
def test_iso_weeks_under_the_year_of_their_date(save, layout, first, last):
    dates = pd.date_range(first, last, freq="7D")
    counts = np.random.default_rng(1).poisson(20, len(dates))
    rows = pd.DataFrame({"year": dates.year, "week": dates.strftime("%V"), "n": counts})
    labelled = pd.DataFrame({"week": dates.strftime("%Y-W%V"), "n": counts})
    both = pd.concat([rows.assign(k="n"), rows.assign(k="other")])
    content = {
        "columns": rows.to_csv(index=False),
        "label": labelled.to_csv(index=False),
        "newest first": rows[::-1].to_csv(index=False),
        "blocks": both.to_csv(index=False),
        "interleaved": both.sort_index(kind="stable").to_csv(index=False),
        "wide": labelled.T.rename({"week": "k"}).to_csv(header=False),
    }[layout]
    with pytest.warns(DataWarning, match="the year written is that of the date"):
        frame = read_counts(save(content))
    assert (list(frame.index), frame["n"].tolist()) == (list(dates.strftime("%G-W%V")), counts.tolist())


def test_a_week_53_that_was_sorted_into_the_wrong_year(save):
    weeks = sorted(pd.date_range("2019-01-04", "2021-06-25", freq="7D").strftime("%Y-W%V"))
    with pytest.warns(DataWarning, match="'2021-W53' was read as 2020-W53"):
        frame = read_counts(save("week,n\n" + "".join(f"{week},5\n" for week in weeks)))
    assert frame.index[-1] == "2021-W25"


@pytest.mark.parametrize(
    "rows",
    [
        [(key, year, week) for key in "ab" for year in (2019,) for week in range(1, 53)],
        [("a", year, week) for year in (2020, 2021) for week in range(1, 54)],
        [("a", year, week) for year in (2020, 2021, 2022) for week in range(1, 53)],
    ],
)
def test_other_weeks_stay_where_they_are(save, rows):
    frame, said = read_with_messages(save("k,year,week,n\n" + "".join("{},{},{},5\n".format(*row) for row in rows)))
    assert list(frame.index) == sorted({f"{year}-W{week:02}" for _, year, week in rows})
    assert "year" not in said


def test_the_year_of_a_season_is_not_sorted_in_silence(save):
    rows = [f"{year},{month},5\n" for year in (2018, 2019) for month in (*range(7, 13), *range(1, 7))]
    with pytest.warns(DataWarning, match=r"line 8.* follows the end of the same year.*--no-period"):
        read_counts(save("year,month,n\n" + "".join(rows)))


@pytest.mark.parametrize(
    "content",
    [
        "k,2021W99 ,2021W02 ,2021W01 \nn,9,1,3\n",
        "k,202101,202102,202199\nn,3,1,9\n",
        "k,2021M01,2021M02,2021M99\nn,3,1,9\n",
        "week,n\n2021-W01,3\n2021-W02,1\n2021-W99,9\n",
        "yearweek,n\n202101,3\n202102,1\n202199,9\n",
        "year,week,n\n2021,99,9\n2021,1,3\n2021,2,1\n",
    ],
)
def test_the_unknown_week_is_left_out(save, content):
    with pytest.warns(DataWarning, match="99.* unknown period"):
        assert contents(read_counts(save(content))) == {"n": [3, 1]}


def test_a_financial_year_is_no_unknown_week(save):
    assert read_counts(save("year,n\n1997-98,1\n1998-99,5\n1999-00,3\n")).index.tolist() == [1997, 1998, 1999]


@pytest.mark.parametrize("cell", ["26 p", "26 ep", "26*", "26 (p)", "26[r]", "26.0 b"])
def test_a_flag_is_not_part_of_a_count(save, cell):
    with pytest.warns(DataWarning, match=f"line 3, column 'n': '{re.escape(cell)}' was read as a count"):
        assert contents(read_counts(save(f"year,n\n2020,31\n2021,{cell}\n"))) == {"n": [31, 26]}


@pytest.mark.parametrize("cell", ["26 k", "26 m", "26p", "26 feb", "2 6", "2.5 p"])
def test_other_letters_are_no_flags(save, cell):
    with pytest.raises(DataError, match="line 3"):
        read_counts(save(f"year,n\n2020,31\n2021,{cell}\n2022,4\n"))


@pytest.mark.parametrize("cell", [":", ": c"])
def test_a_colon_is_missing(save, cell):
    path = save(f"year,n\n2020,31\n2021,{cell}\n")
    with pytest.warns(DataWarning, match="line 3.* was read as missing"):
        assert contents(read_counts(path, absent="zero")) == {"n": [31, None]}
    assert contents(read_counts(path, suppressed=0)) == {"n": [31, 0]}


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("year,a,b,total visitors\n2020,6,,688\n2021,0,0,0\n2022,,17,578\n", ["a", "b", "total visitors"]),
        ("year,a,b,Total\n2020,6,,688\n2021,1,2,3\n2022,,17,578\n", ["a", "b", "Total"]),
        ("k,2020,2021\na,6,1\nb,2,2\ntotal visitors,688,578\n", ["a", "b", "total visitors"]),
        ("k,year,n\nTotal hip,2020,1\nknee,2020,4\nTotal hip,2021,2\nknee,2021,3\n", ["Total hip", "knee"]),
    ],
)
def test_a_total_that_is_none_is_kept(save, content, names):
    assert list(read_counts(save(content))) == names


@pytest.mark.parametrize(
    "content",
    [
        "year,a,b,c,Total\n2020,6,,1,7\n2021,1,2,1,4\n2022,3,17,0,20\n",
        "k,2020,2021\na,6,1\nb,2,2\nc,1,1\nTotal offences,9,4\n",
        "k,2020,2021\na,6,1\nb,2,2\nNorth total,8,3\nTotal south,1,5\nc,1,5\n",
    ],
)
def test_a_true_total_is_left_out(save, content):
    with pytest.warns(DataWarning, match="total"):
        assert list(read_counts(save(content))) == ["a", "b", "c"]


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Europe/London", "America/Chicago", "Pacific/Auckland"])
@pytest.mark.parametrize("freq", ["D", "7D", "MS"])
def test_local_midnights_in_utc(save, zone, freq):
    days = pd.date_range("2023-01-01", periods=120, freq=freq)
    times = days.tz_localize(zone).tz_convert("UTC")
    with pytest.warns(DataWarning, match="local days"):
        frame = read_counts(save("time,n\n" + "".join(f"{time:%Y-%m-%dT%H:%M:%S}Z,5\n" for time in times)))
    assert list(frame.index.astype(str)) == list(days.strftime("%Y-%m" if freq == "MS" else "%Y-%m-%d"))
    periods, positions = Periods.of(times[:100], 100)
    assert (len(periods), positions, periods.locate(times[100:]).tolist()) == (100, None, list(range(100, 120)))


def test_months_that_start_east_of_greenwich(save):
    times = pd.date_range("2023-01-01", periods=4, freq="MS", tz="Asia/Tokyo").tz_convert("UTC")
    frame = read_counts(save("time,n\n" + "".join(f"{time.isoformat()},5\n" for time in times)))
    assert str(frame.index[0]) == "2023-01"


def workbook(serial=False, formulas=()):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.epoch = CALENDAR_MAC_1904
    book.active.append(["date", "a"])
    for row, count in enumerate(COUNTS[:, 0].tolist()):
        day = datetime.datetime(2020, 1, 6) + datetime.timedelta(7 * row)
        book.active.append([to_excel(day, book.epoch) if serial else day, "=2+3" if row in formulas else count])
    book.save(content)
    return content.getvalue()


def rewritten(content, change):
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(result, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name).decode()))
    return result.getvalue()


def test_days_counted_from_1904(save):
    assert read_counts(save(workbook())).index[0] == pd.Timestamp("2020-01-06")
    with pytest.warns(DataWarning, match="is 2020-01-06"):
        assert read_counts(save(workbook(serial=True))).index[0] == pd.Timestamp("2020-01-06")


@pytest.mark.parametrize("saved", ["<v></v>", "<v/>", "", "<v>0</v>"])
def test_formulas_with_no_saved_value(save, saved):
    content = rewritten(workbook(formulas=(1, 5, 11)), lambda xml: re.sub("</f><v( ?/>|></v>)", f"</f>{saved}", xml))
    with pytest.warns(DataWarning, match="3 formulas have no saved value, the first in cell B3"):
        frame = read_counts(save(content), absent="zero")
    assert np.flatnonzero(frame["a"].isna()).tolist() == [1, 5, 11]


def test_formulas_with_saved_values_and_nothing_but_formulas(save):
    content = rewritten(workbook(formulas=(1,)), lambda xml: re.sub("</f><v( ?/>|></v>)", "</f><v>5</v>", xml))
    assert read_counts(save(content))["a"].iloc[1] == 5
    with pytest.raises(DataError, match="12 formulas have no saved value"):
        read_counts(save(workbook(formulas=range(12))))


def test_strict_open_xml(save):
    def strict(xml):
        for part in ("spreadsheetml/{}main", "officeDocument/{}relationships"):
            xml = xml.replace(
                "schemas.openxmlformats.org/" + part.format("2006/"), "purl.oclc.org/ooxml/" + part.format("")
            )
        return xml.replace("<workbook ", '<workbook conformance="strict" ')

    assert contents(read_counts(save(rewritten(workbook(), strict)))) == {"a": COUNTS[:, 0].tolist()}


@pytest.mark.parametrize(("member", "message"), [("content.xml", "OpenDocument"), ("counts.csv", "zip archive")])
def test_other_archives_are_named(save, member, message):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr(member, "n\n1\n")
    with pytest.raises(DataError, match=message):
        read_counts(save(content.getvalue()))


def test_tidy_real_files_give_no_alarm(data_dir):
    paths = sorted((data_dir / "more").glob("*.csv"))
    assert paths
    for path in paths:
        np.testing.assert_array_equal(read_counts(path), pd.read_csv(path, index_col=0), err_msg=path.name)


@pytest.mark.parametrize(
    ("name", "options", "flag", "periods", "sums"),
    [
        ("flu_bybw.txt", {}, "", 416, {140: 21_921}),
        ("survstat_campylobacter_2019.csv", {"absent": "zero"}, "--absent zero", 52, {412: 61_554}),
        ("singapore_bulletin.csv", {}, "", 574, {"Dengue Fever": 164_023}),
        ("nyc_hosp_by_day.csv", {}, "", 2054, {"HOSPITALIZED_COUNT": 227_778}),
        (
            "cdc_ilinet.csv",
            {"suppressed": "missing"},
            "--suppressed missing",
            1168,
            {"ILITOTAL": 12_080_531, "TOTAL PATIENTS": 568_554_309},
        ),
        ("jhu_deaths_global.csv", {"cumulative": True}, "--cumulative", 75, {"Austria": 220}),
    ],
)
def test_published_files(data_dir, name, options, flag, periods, sums):
    """A number in `sums` is that of the series, with the sum of them all."""
    path = data_dir / "as_published" / name
    try:
        said = read_with_messages(path)[1]
    except DataError as error:
        said = str(error)
    named = re.findall(r"--(?:absent zero|cumulative|count-rows|weeks|since|suppressed missing)", said)
    assert " ".join(named) == flag
    frame = read_with_messages(path, **options)[0]
    assert len(frame) == periods
    for series, total in sums.items():
        if isinstance(series, int):
            assert (frame.shape[1], frame.to_numpy().sum()) == (series, total)
        else:
            assert frame[series].sum() == total


def test_published_weeks_under_the_year_of_their_date(data_dir):
    path = data_dir / "as_published" / "dengai_labels.csv"
    together = read_with_messages(path)[0]
    with pytest.warns(DataWarning):
        groups = read_groups(path, "city")
    for city, periods, total in [("sj", 936, 31_993), ("iq", 520, 3_934)]:
        in_order = pd.read_csv(path).query("city == @city")["total_cases"].tolist()
        assert groups[city]["total_cases"].tolist() == together[city].dropna().tolist() == in_order
        assert (len(in_order), sum(in_order)) == (periods, total)


def test_published_flags_and_unknown_weeks(data_dir):
    frame = read_with_messages(data_dir / "as_published" / "eurostat_weekly_deaths.tsv")[0]
    deaths = frame.loc[frame.index.str.startswith("2019"), "T,NR,IS"]
    assert (len(deaths), deaths.sum()) == (52, 2261)
