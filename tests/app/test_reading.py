"""The reader on small files whose right reading is written out beside them."""

import argparse
import datetime
import inspect
import io
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from brinar.app.reading import (
    add_reader_arguments,
    read_counts,
    read_from_arguments,
    read_groups,
    read_groups_from_arguments,
)
from brinar.app.writing import write_csv
from brinar.data.periods import Periods
from brinar.errors import DataError, DataWarning, LimitError, ParameterError

pytestmark = pytest.mark.filterwarnings("error::brinar.errors.DataWarning")

CLEAN = "month,a,b\n1995-11,3,0\n1995-12,1,7\n1996-01,4,2\n"
COUNTS = {"a": [3, 1, 4], "b": [0, 7, 2]}
MONTHS = ["1995-11", "1995-12", "1996-01"]
LONG = "area,month,n\nN,1995-11,3\nS,1995-11,0\nN,1995-12,1\nS,1995-12,7\n"
WIDE = "zone,kind,Nov 1995,Dec 1995\n1,theft,1,2\n1,arson,3,4\n2,theft,10,20\n2,arson,30,40\n"


@pytest.fixture
def save(tmp_path):
    def save(content):
        path = tmp_path / "counts.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def contents(frame):
    return {name: [None if np.isnan(count) else count for count in frame[name]] for name in frame}


def labels(frame):
    return Periods.of(frame.index, len(frame))[0].labels()


def parsed(*flags):
    parser = argparse.ArgumentParser()
    add_reader_arguments(parser)
    return parser.parse_args(flags)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *(CLEAN.replace("\n", ending) for ending in ("\r\n", "\r", "\r\r\n", "\n\n", ",\n", "\n,,\n")),
        *(CLEAN.replace(",", delimiter) for delimiter in (";", "\t", "|", " , ", "   ", "\xa0,")),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "month,a,b\n1996-01,4,2\n1995-12,1,7\n1995-11,3,0",
        "month,a,b\n1995-11,3.0,0.00\n1995-12,+1,7e0\n1996-01,04,2.\n",
        "month;a;b\n1995-11;3,0;0\n1995-12;1,0;7\n1996-01;4,0;2\n",
        "a,b,month\n3,0,1995-11\n1,7,1995-12\n4,2,1996-01\n",
        ",month,a,b\n0,1995-11,3,0\n1,1995-12,1,7\n2,1996-01,4,2\n",
        '"month" "a" "b"\n"1" "1995-11" 3 0\n"2" "1995-12" 1 7\n"3" "1996-01" 4 2\n',
        "Year,Month,a,b\n1995,11,3,0\n1995,12,1,7\n1996,1,4,2\n",
        "month,year,a,b\nNov,1995,3,0\nDec,1995,1,7\nJan,1996,4,2\n",
        "year,month,a,b\n1995,November,3,0\n,December,1,7\n1996,January,4,2\n",
        "year,month,a,b\n1995,1995-11,3,0\n1995,1995-12,1,7\n1996,1996-01,4,2\n",
        "month,a,b\n1995-11,3,0\nDec-95,1,7\nJan 1996,4,2\n",
        "kind,Nov 1995,Dec 1995,Jan 1996\na,3,1,4\nb,0,7,2\n",
        "month,a,b\n1995-11,3,0\nDec 1995*,1,7\nJanuary 1996 (p),4,2\n",
        "month,a,b\n1995-11-01,3,0\nDec-95,1,7\n1996-01-01,4,2\n",
        "year,month,a,b\n1995,11 - Nov,3,0\n1995,12 - Dec,1,7\n1996,01 - Jan,4,2\n",
        ",1995,,1996\nkind,Nov,Dec,Jan\na,3,1,4\nb,0,7,2\n",
        "kind,199511,199512,199601\na,3,1,4\nb,0,7,2\n",
        "kind,month,n\na,1995-11,3\na,1995-12,1\na,1996-01,4\nb,1995-11,0\nb,1995-12,7\nb,1996-01,2\n",
    ],
)
def test_forms_of_the_clean_file(save, content):
    frame = read_counts(save(content))
    expected = pd.DataFrame(COUNTS, index=pd.PeriodIndex(MONTHS, freq="M", name="month"))
    pd.testing.assert_frame_equal(frame, expected)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("Offences, by month\n\n" + CLEAN, "line 1 .* title"),
        ("Extracted,2020-01-01\nYear,1995\n" + CLEAN, "line 1 .* and 1 more as a title"),
        (CLEAN + "Total,8,9\n", "line 5 .* total"),
        ("row,year,month,a,b\n1,1995,Nov,3,0\n2,,Dec,1,7\n3,1996,Jan,4,2\n,Total,,8,9\n", "line 5 .* total"),
        ("month,a,b,Total\n1995-11,3,0,3\n1995-12,1,7,8\n1996-01,4,2,6\n", "'Total', the total"),
        ("kind,Nov 1995,Dec 1995,Jan 1996\nAll kinds,3,8,6\na,3,1,4\nb,0,7,2\n", "'All kinds', the total"),
        (CLEAN + ",8,9\n", "line 5 .* total"),
        (CLEAN.replace("1996-01", "Total 1995,4,7\n1996-01"), "line 4 .* total"),
        (CLEAN + "\nSource: police, 2020\n* provisional\n", "line 6 .* note"),
        (CLEAN + "Average,2.7,3\n", "line 5 .* note"),
        (CLEAN.replace("b\n", "b\n,count,count\n"), "line 2 .* note"),
        (CLEAN.replace("1996-01", "month,a,b\n1996-01"), "line 4 .* note"),
        ("month,a,b,note\n1995-11,3,0,\n1995-12,1,7,late\n1996-01,4,2,\n", "'note'"),
        ("month,a,rate,b\n1995-11,3,0.3,0\n1995-12,1,0.1,7\n1996-01,4,1.234,2\n", "'rate'"),
        ("postcode,month,a,b\n2453,1995-11,3,0\n2453,1995-12,1,7\n2453,1996-01,4,2\n", "'postcode'"),
        ("kind,Nov 1995,Dec 1995,Jan 1996,Total\na,3,1,4,8\nb,0,7,2,9\n", "'Total'"),
        ("kind,Nov 1995,Dec 1995,Jan 1996\na,3,1,4\nb,0,7,2\nTotal,3,8,6\n", "line 4 .* total"),
        ("month,a,b\n01/11/1995,3,0\n01/12/1995,1,7\n01/01/1996,4,2\n", "as 1 November.*--dayfirst"),
        ("month,a,b\n11/1/1995,3,0\n12/1/1995,1,7\n1/1/1996,4,2\n", "as 1 November.*--monthfirst"),
        ("date,a,b\n35004,3,0\n35034,1,7\n35065,4,2\n", "35004 is 1995-11-01"),
    ],
)
def test_what_is_left_out_or_interpreted_is_said(save, content, warning):
    with pytest.warns(DataWarning, match=warning) as caught:
        frame = read_counts(save(content))
    assert (contents(frame), labels(frame)) == (COUNTS, MONTHS)
    assert [record.filename for record in caught] == [__file__]


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (["Dec-99", "Jan-00"], ["1999-12", "2000-01"]),
        (["Dezember 1995", "janv. 1996"], ["1995-12", "1996-01"]),
        (["12/1995", "1/1996"], ["1995-12", "1996-01"]),
        (["1995M12", "1996M01"], ["1995-12", "1996-01"]),
        (["1995.09", "1995.10"], ["1995-09", "1995-10"]),
        (["199512", "199601"], ["1995-12", "1996-01"]),
        (["1995-12-31", "1996-01-31", "1996-02-29"], ["1995-12", "1996-01", "1996-02"]),
        (["1995 Q4", "Q1 1996"], ["1995Q4", "1996Q1"]),
        (["1995-10-01", "1996-01-01", "1996-04-01"], ["1995Q4", "1996Q1", "1996Q2"]),
        (["2004-W53", "2005W01"], ["2004-W53", "2005-W01"]),
        (["2007-12", "2007-13"], ["2007-12", "2007-13"]),
        (["1999", "2000"], ["1999", "2000"]),
        (["12/01/1995", "13/01/1995"], ["1995-01-12", "1995-01-13"]),
        (["1/12/95", "1/13/95"], ["1995-01-12", "1995-01-13"]),
        (["12 Jan 1995", '"Friday, January 13, 1995"'], ["1995-01-12", "1995-01-13"]),
        (["19950131", "19950201"], ["1995-01-31", "1995-02-01"]),
        (["1/13/1995 11:00 PM", "1/14/1995 12:00 AM"], ["1995-01-13 23:00:00", "1995-01-14 00:00:00"]),
        (["2019-03-31T00:00+01:00", "2019-04-01T00:00+02:00"], ["2019-03-31", "2019-04-01"]),
        (
            ["2019-03-31T01:00+01:00", "2019-03-31T03:00+02:00"],
            ["2019-03-31 00:00:00+00:00", "2019-03-31 01:00:00+00:00"],
        ),
    ],
)
def test_ways_to_write_periods(save, written, expected):
    assert labels(read_counts(save("period,n\n" + "".join(f"{text},5\n" for text in written)))) == expected


@pytest.mark.parametrize(
    ("content", "counts", "periods"),
    [
        ("n\n3\n1\nNA\n4\n", {"n": [3, 1, None, 4]}, ["0", "1", "2", "3"]),
        ("3,0\n1,7\n", {"column1": [3, 1], "column2": [0, 7]}, ["0", "1"]),
        ("1995-11,3\n1995-12,1\n", {"column2": [3, 1]}, MONTHS[:2]),
        ("a,b\n2,2\n3,3\n4,4\n", {"a": [2, 3, 4], "b": [2, 3, 4]}, ["0", "1", "2"]),
        (",0,1\n0,3,0\n1,1,7\n", {"0": [3, 1], "1": [0, 7]}, ["0", "1"]),
        ("month,day,store\n1995-11,0,7\n1995-12,9,1\n", {"day": [0, 9], "store": [7, 1]}, MONTHS[:2]),
        ("store,t,n\n7,1,3\n7,2,4\n2,1,1\n2,2,0\n", {"7": [3, 4], "2": [1, 0]}, ["1", "2"]),
        ("k,t,n\nN x,1,3\nN\xa0x,2,4\nS,1,1\nS,2,0\n", {"N x": [3, 4], "S": [1, 0]}, ["1", "2"]),
        ("t,n\n2,5\n1,9\n", {"n": [9, 5]}, ["1", "2"]),
        ("year,n\n1995,5\n1996,9\n", {"n": [5, 9]}, ["1995", "1996"]),
        ("year,week,n\n2008,53,5\n2009,1,9\n", {"n": [5, 9]}, ["2008-W53", "2009-W01"]),
        ("year,quarter,n\n2008,Q4,5\n2009,Q1,9\n", {"n": [5, 9]}, ["2008Q4", "2009Q1"]),
        ("year,month,day,n\n2008,2,29,5\n2008,3,1,9\n", {"n": [5, 9]}, ["2008-02-29", "2008-03-01"]),
        (
            "date,hour,n\n2008-01-01,23,5\n2008-01-02,0,9\n",
            {"n": [5, 9]},
            ["2008-01-01 23:00:00", "2008-01-02 00:00:00"],
        ),
        ("month,2000,2001\n1995-11,3,0\n1995-12,1,7\n", {"2000": [3, 1], "2001": [0, 7]}, MONTHS[:2]),
        ("area,2000,2001\nN,3,0\nS,1,7\n", {"N": [3, 0], "S": [1, 7]}, ["2000", "2001"]),
        ("year,Q1,Q2,Q3,Q4\n1995,1,2,3,4\n", {"count": [1, 2, 3, 4]}, ["1995Q1", "1995Q2", "1995Q3", "1995Q4"]),
        ('month,n\n1995-11,"1,234"\n1995-12,1 234\n1996-01,1\'234\n', {"n": [1234] * 3}, MONTHS),
        ("month,a,b\n1995-11,,#N/A\n1995-12,1,7\n", {"a": [None, 1], "b": [None, 7]}, MONTHS[:2]),
    ],
)
def test_other_clean_files(save, content, counts, periods):
    frame = read_counts(save(content))
    assert (contents(frame), labels(frame)) == (counts, periods)


@pytest.mark.parametrize(
    ("content", "warning", "counts"),
    [
        ("x,n\n" + "".join(f"{row},5\n" for row in range(1, 11)), "'x' for row numbers", {"n": [5] * 10}),
        ("a,b\n1,2\n2,3\n3,4\n", "'a' runs like row numbers.*--columns", {"a": [1, 2, 3], "b": [2, 3, 4]}),
        ("x,n\n0,5\n1,5\n", "'x' runs like row numbers", {"x": [0, 1], "n": [5, 5]}),
        ("n,x\n5,3\n5,2\n5,1\n", "'x' runs like row numbers", {"n": [5, 5, 5], "x": [3, 2, 1]}),
        (LONG.replace("S", "n"), "series 'N', 'n' differ only in letter case", {"N": [3, 1], "n": [0, 7]}),
        ("1995,3\n1996,1\n1997,4\n", "'column1' for years", {"column2": [3, 1, 4]}),
        ("month,n\n11,3\n12,1\n1,4\n", "file's order", {"n": [3, 1, 4]}),
        ("a,b\n3,0\n\n1,7\n", "line 3.*--blank-rows missing", {"a": [3, 1], "b": [0, 7]}),
        ("n\n3\n1\n4\nTotal,8\n", "line 5 .* total", {"n": [3, 1, 4]}),
        ("n\n" + "3\n" * 10 + "30\n", "line 12 .* total", {"n": [3] * 10}),
        ("month,n\n1995-01,3\n1995-02,1\n1995-05,4\n", "2 of 5 periods .* after 1995-02", {"n": [3, 1, 4]}),
        (CLEAN[:-3], "too few cells on line 4", {"a": [3, 1, 4], "b": [0, 7, None]}),
        ("month;n\n1995-11;987\n1995-12;1.234\n", "'1.234' as 1234", {"n": [987, 1234]}),
        ("month,vols à main\n1995-11,3\n".encode("cp1252"), "Windows-1252.*--encoding", {"vols à main": [3]}),
        ("кражи\n3\nЙЙЙ ".encode() + b"\xff", "damaged|note", {"кражи": [3]}),
        (LONG + "N,1996-01,4\n", "'S' has no row for 1996-01", {"N": [3, 1, 4], "S": [0, 7, None]}),
    ],
)
def test_other_warnings(save, content, warning, counts):
    with pytest.warns(DataWarning, match=warning):
        assert contents(read_counts(save(content))) == counts


@pytest.mark.parametrize(
    ("content", "message", "flags", "counts"),
    [
        ("d,n\n01/02/1995,3\n02/01/1995,1\n", "line 2, column 'd'.*dayfirst=True", ["--dayfirst"], [1, 3]),
        ("d,n\n01/02/1995,3\n02/01/1995,1\n", "dayfirst=False", ["--monthfirst"], [3, 1]),
        ("d,n\n1995-01,3\n1995-01,1\n", "line 3, column 'd'.* line 2.*sum_rows=True", ["--sum-rows"], [4]),
        ("d,n\n1995-01,<5\n1995-02,9\n", "line 2, column 'n': '<5'", ["--suppressed", "missing"], [None, 9]),
        ("n\n7\n-\n9\n", "line 3, column 'n': '-'", ["--suppressed", "0"], [7, 0, 9]),
        ("n\n7\nx\n9\n", "line 3, column 'n': 'x'", ["--suppressed", "missing"], [7, None, 9]),
        ("n\n7\n-99\n", "line 3.* negative", ["--missing", "-99"], [7, None]),
        ("n\n987\n1.234\n", "line 3.* 1234 or a decimal", ["--thousands", "."], [987, 1234]),
        ("d;n\n1995-01;3,000\n1995-02;7,000\n", "line 2", ["--thousands", "."], [3, 7]),
        ("n\n7\n\n9\n", "line 3 is blank", ["--blank-rows", "missing"], [7, None, 9]),
        ("n\n7\n\n9\n", "line 3 is blank", ["--blank-rows", "skip"], [7, 9]),
        (
            "d,n\n2020-01-01,1\n2020-01-03,2\n2020-01-06,3\n",
            "no regular step",
            ["--no-period", "--columns", "n"],
            [1, 2, 3],
        ),
        ("d:n\n1995-01:3\n", "no counts", ["--delimiter", ":"], [3]),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(save, content, message, flags, counts):
    with pytest.raises(DataError, match=message) as caught:
        read_counts(save(content))
    assert flags[0] in str(caught.value)
    assert contents(read_from_arguments(save(content), parsed(*flags))) == {"n": counts}


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("month,a\n", {}, "no counts"),
        (b"\xd0\xcf\x11\xe0....", {}, "xls"),
        (b"PK\x03\x04....", {}, "not a readable xlsx"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", {}, "not text"),
        (CLEAN.replace(",1,", ",1.5,"), {}, "line 3, column 'a': '1.5' is not a whole number"),
        (CLEAN.replace(",1,", ",1O,"), {"suppressed": 0}, "line 3, column 'a': '1O' is not a count"),
        (CLEAN.replace(",1,", ",1e999,"), {}, "too large"),
        (CLEAN.replace(",1,", ",1,234,"), {}, "line 3 .* has 4 cells"),
        (CLEAN.replace(",1,", ',"1,'), {}, "line 3 .* never closed"),
        (CLEAN.replace("1995-11", "1995-1l"), {}, "line 2, column 'month': '1995-1l' is not a period"),
        (CLEAN.replace("1996-01", "1996-O1"), {}, "line 4, column 'month'"),
        (CLEAN.replace("1995-12", "1995-13"), {}, "line 3, column 'month'"),
        (CLEAN.replace("1995-12", ""), {}, "line 3, column 'month': the empty cell"),
        ("1995-0x,3\n1995-02,5\n1995-03,5\n", {}, "line 1, column 'column1'"),
        ("year,n\n1995,1\n1996,2\n19997,3\n", {}, "line 4, column 'year'"),
        (CLEAN.replace("a,b", "a,a"), {}, "2 series are called 'a'"),
        ("d,n\nJan-30,1\nJan-31,2\nJan-29,3\n", {}, "a day with no year"),
        (CLEAN, {"columns": ["c"]}, "no series 'c'; the file has 'a', 'b'"),
        (CLEAN, {"columns": [2]}, "position 2"),
        ("year,n\n1995,3\n", {"columns": ["year"]}, "holds the periods"),
        (LONG, {"where": {"area": "W"}}, "'W'; the file has 'N', 'S'"),
        (LONG + "N,1995-12,9\n", {}, "line 6.* line 4"),
        (WIDE, {"series": "kind"}, "line 4 is the same series as line 2"),
        (CLEAN.encode() + b"\xff", {"encoding": "utf-8"}, "line 5"),
    ],
)
def test_faults_are_named(save, content, options, message):
    with pytest.raises(DataError, match=message):
        read_counts(save(content), **options)


@pytest.mark.parametrize(
    "options",
    [
        {"columns": []},
        {"columns": ["a", "A"]},
        {"names": ["x"]},
        {"suppressed": -1},
        {"thousands": ";"},
        {"delimiter": ",,"},
        {"encoding": "klingon"},
        {"date_format": "%Q"},
        {"header_line": -1},
        {"where": "a=1"},
    ],
)
def test_bad_options(save, options):
    with pytest.raises(ParameterError):
        read_counts(save(CLEAN), **options)


@pytest.mark.parametrize(
    ("content", "options", "counts"),
    [
        (CLEAN, {"columns": [" B", 0]}, {"b": [0, 7, 2], "a": [3, 1, 4]}),
        (CLEAN.replace(",7", ",<5"), {"columns": "a", "names": ["x"]}, {"x": [3, 1, 4]}),
        ("x,y\n" + CLEAN, {"header_line": 2}, COUNTS),
        ("2453,2454\n3,0\n", {"header_line": 1}, {"2453": [3], "2454": [0]}),
        ("month,кражи\n1995-11,3\n".encode("cp1251"), {"encoding": "cp1251"}, {"кражи": [3]}),
        ("when,n\n02#1995,3\n01#1995,1\n", {"date_format": "%m#%Y"}, {"n": [1, 3]}),
        ("n,y,m\n3,1996,1\n1,1995,12\n", {"period": ["y", "m"]}, {"n": [1, 3]}),
        ("a,b\n1995,3\n1996,1\n1997,4\n", {"period": False}, {"a": [1995, 1996, 1997], "b": [3, 1, 4]}),
        (LONG, {"columns": ["s"]}, {"S": [0, 7]}),
        (LONG, {"where": {"AREA": "n"}}, {"n": [3, 1]}),
        (LONG, {"sum_rows": True, "columns": "n"}, {"n": [3, 8]}),
        (LONG.replace("N", "1").replace("S", "2").replace("area", "k"), {"series": "k"}, {"1": [3, 1], "2": [0, 7]}),
        ("k,month,a,b\nN,1995-11,1,2\nS,1995-11,3,4\n", {"series": "k", "columns": ["S / a"]}, {"S / a": [3]}),
        (WIDE, {"columns": ["2 / arson"]}, {"2 / arson": [30, 40]}),
        (WIDE, {"where": {"zone": 2}}, {"theft": [10, 20], "arson": [30, 40]}),
        (WIDE, {"series": "zone", "sum_rows": True}, {"1": [4, 6], "2": [40, 60]}),
        (WIDE, {"columns": ["arson"], "sum_rows": True}, {"arson": [33, 44]}),
        (WIDE.replace("40", ""), {"sum_rows": True}, {"count": [44, None]}),
        (WIDE + "Total,theft,11,22\n", {"where": {"zone": "total"}}, {"theft": [11, 22]}),
    ],
)
def test_options(save, content, options, counts):
    assert contents(read_counts(save(content), **options)) == counts


def test_a_total_is_not_summed_with_its_parts(save):
    with pytest.warns(DataWarning, match="line 6 .* total"):
        frame = read_counts(save(WIDE + "Total,theft,11,22\n"), series="kind", sum_rows=True)
    assert contents(frame) == {"theft": [11, 22], "arson": [33, 44]}


def test_a_label_that_may_be_a_total_is_not_summed_in_silence(save):
    with pytest.warns(DataWarning, match="'All kinds' may be a total"):
        read_counts(save("kind,Nov 1995,Dec 1995\nAll kinds,3,8\na,3,1\nb,0,7\n"), sum_rows=True)


def test_only_columns_with_missing_counts_are_float(save):
    assert read_counts(save(CLEAN.replace(",7", ","))).dtypes.tolist() == [np.int64, np.float64]


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16"))))
    assert contents(read_counts("-")) == COUNTS


def test_workbook_sheets(save):
    days = [datetime.date(1995, 11, 1), datetime.date(1995, 12, 1), datetime.date(1996, 1, 1)]
    rows = [["month", "a", "b"], *zip(days, [3.0, 1.0, 4.0000000000000004], ["0", 7, 2], strict=True)]
    path = save(workbook(About=[["Offences", 2020]], Data=rows, Other=[["n"], [1.234], [987]]))
    with pytest.warns(DataWarning, match="'Data', not 'About', 'Other'.*--sheet"):
        frame = read_counts(path)
    assert (contents(frame), labels(frame)) == (COUNTS, MONTHS)
    with pytest.raises(DataError, match=r"row 2, column 'n'.* not a whole number"):
        read_counts(path, sheet="other")


def test_one_bad_group_does_not_stop_the_others(save):
    rows = ["1,1995-11,3,0", "2,1995-11,<5,1", "3,1995-11,1,1", "3,1995-11,1,1", "4,soon,1,1", "1,1995-12,1,7"]
    path = save("\n".join(["k,month,a,b", *rows]))
    groups = read_groups(path, "K")
    assert list(groups) == ["1", "2", "3", "4"]
    assert (contents(groups["1"]), labels(groups["1"])) == ({"a": [3, 1], "b": [0, 7]}, MONTHS[:2])
    assert [str(groups[name])[:6] for name in "234"] == ["line 3", "line 5", "line 6"]
    assert all(isinstance(groups[name], DataError) for name in "234")
    assert contents(read_groups_from_arguments(path, "k", parsed("--columns", "b"))["2"]) == {"b": [1]}


def test_groups_and_chosen_labels_that_differ_in_case(save):
    path = save(LONG.replace("N", "East").replace("S", "east"))
    with pytest.warns(DataWarning, match="groups 'East', 'east' differ only"):
        assert list(read_groups(path, "area")) == ["East", "east"]
    with pytest.warns(DataWarning, match="labels 'East', 'east' differ only"):
        assert contents(read_counts(path, where={"area": "east"})) == {"n": [0, 7]}
    assert contents(read_counts(path, where={"area": ["East", "east"]}, sum_rows=True)) == {"n": [3, 8]}


def test_groups_of_a_wide_table(save):
    groups = read_groups(save(WIDE), "zone", ["arson", "theft"])
    assert contents(groups["2"]) == {"arson": [30, 40], "theft": [10, 20]}


def test_every_option_has_a_flag(save):
    assert set(vars(parsed())) == set(inspect.signature(read_counts).parameters) - {"path"}
    flags = parsed("--where", "zone=1", "--where", "Zone=2", "--where", "kind=theft", "--sum-rows")
    assert contents(read_from_arguments(save(WIDE), flags)) == {"count": [11, 22]}


@pytest.mark.parametrize(
    ("unit", "repeats", "message"),
    [(b"1\n", 51_000_001, "lines"), (b"1,", 201_001, "columns"), (b"," * 999 + b"\n", 255_001, "cells")],
    ids=["lines", "columns", "cells"],
)
def test_limits_on_text(save, unit, repeats, message):
    with pytest.raises(LimitError, match=message):
        read_counts(save(unit * repeats))


def test_one_long_row_cannot_widen_many_short_ones(save):
    with pytest.raises(LimitError, match="cells"):
        read_counts(save("1\n" * 4000 + "1," * 64_000))


def test_limit_on_bytes(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(2_000_000_001)
    with pytest.raises(LimitError, match="bytes"):
        read_counts(tmp_path / "big.csv")


def test_a_zip_bomb_is_refused(save):
    content = io.BytesIO(workbook(Data=[["n"], [1]]))
    with (
        zipfile.ZipFile(content, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/padding.xml", "w") as member,
    ):
        for _ in range(201):
            member.write(bytes(1_000_000))
    with pytest.raises(LimitError, match="unpacked"):
        read_counts(save(content.getvalue()))


def test_written_text_is_not_a_formula(tmp_path):
    frame = pd.DataFrame({"=1+1": [-2.5, np.nan], "@a": ["-b", "c"]}, index=pd.Index(["+x", "y"], name=" =g"))
    write_csv(frame, tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text() == "' =g,'=1+1,'@a\n'+x,-2.5,'-b\ny,,c\n"


def test_writing_to_standard_output(capsys):
    write_csv(pd.DataFrame({"n": [3, np.nan]}), "-")
    assert capsys.readouterr().out == "period,n\n0,3\n1,\n"


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "out.csv").write_text("old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match=r"out\.csv"):
        write_csv(pd.DataFrame({"n": [3]}), tmp_path / "out.csv")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_every_real_file_reads_as_pandas_reads_it(data_dir):
    paths = sorted(data_dir.glob("*.csv"))
    assert paths
    for path in paths:
        numbers = pd.read_csv(path).select_dtypes("number")
        if "united_states" in numbers:
            with pytest.warns(DataWarning, match="'united_states', 'new_england'.* are sums of other series"):
                frame = read_counts(path)
        else:
            frame = read_counts(path)
        expected = numbers.filter(regex=r"^... \d{4}$").T if "wide" in path.name else numbers
        np.testing.assert_array_equal(frame.to_numpy(), expected.to_numpy(), err_msg=path.name)
        assert Periods.of(frame.index, len(frame))[1] is None


def test_the_publishers_layout_converts_to_the_tidy_file(data_dir, tmp_path):
    offences = ["Domestic violence related assault", "Possession and/or use of cannabis"]
    flags = parsed("--series", "Subcategory", "--sum-rows", "--columns", *offences, "--names", "dv_assault", "cannabis")
    write_csv(read_from_arguments(data_dir / "bocsar_postcode_wide_excerpt.csv", flags), tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_bytes() == (data_dir / "bellingen_postcodes_1995_2018.csv").read_bytes()
