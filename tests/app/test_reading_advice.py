"""Each message that names a flag is followed, on the command line, to the right counts."""

import io
import shlex

import openpyxl
import pandas as pd
import pytest

from brinar.app.cli import main

pytestmark = pytest.mark.filterwarnings("always::brinar.errors.DataWarning")


def rows(header, *columns):
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def two_sheets():
    book, content = openpyxl.Workbook(), io.BytesIO()
    for sheet, counts in ((book.active, [9, 9, 9]), (book.create_sheet("Later"), [3, 1, 4])):
        for cell in ["n", *counts]:
            sheet.append([cell])
    book.save(content)
    return content.getvalue()


MONTHS = ["2020-01", "2020-02", "2020-03"]
N = {"n": [3, 1, 4]}
TWO_WAYS = "d,n\n01/02/1995,3\n02/01/1995,1\n"
NORTH, SOUTH = [3, 1, 4, 1, 5, 9], [2, 7, 1, 8, 2, 9]
CODES_OVER_COUNTS = rows("4101,4102", NORTH, SOUTH)
LATE_WEEKS = "year,week,n\n2025,50,3\n2025,51,1\n2025,52,4\n"
UNKNOWN_MONTHS = "month,item,n\n02/19,a,3\n02/19,b,2\n01/19,a,1\n01/19,b,7\n"
LAND = [*map(sum, zip(NORTH, SOUTH, strict=True))]
DAY_AND_NIGHT = {"day": [9, 2, 6], "night": [3, 1, 4]}

# Each has the file, the flags first given, words of the message, the flags that follow its advice, and the counts.
ADVICE = [
    # Periods.
    (TWO_WAYS, "", "may be 1 February", "--dayfirst", {"n": [1, 3]}),
    (TWO_WAYS, "", "may be 1 February", "--monthfirst", {"n": [3, 1]}),
    ("d,n\n01/11/1995,3\n01/12/1995,1\n01/01/1996,4\n", "", "spaces the dates evenly", "--dayfirst", N),
    ("d,n\n11/01/1995,3\n12/01/1995,1\n01/01/1996,4\n", "", "spaces the dates evenly", "--monthfirst", N),
    ("d,n\nJun-20,4\nJun-19,1\nJun-18,3\n", "", "a day with no year", "--date-format '%b-%y'", N),
    ("d,n\n18 June,3\n19 June,1\n20 June,4\n", "", "a day with no year", "--date-format '%y %B'", N),
    (LATE_WEEKS, "", "taken as ISO weeks", "--weeks iso", N),
    (LATE_WEEKS, "", "taken as ISO weeks", "--weeks mmwr", N),
    ("week,n\n2025-W52,3\n2025-W53,1\n2026-W01,4\n", "--weeks iso", "leave out weeks='iso'", "", N),
    (
        "month,n,at\n12,1,1295\n1,4,0196\n11,3,1195\n",
        "",
        "not give whole periods",
        "--period at --date-format %m%y",
        N,
    ),
    (
        "a,b\n1995,3\n1996,1\n1997,4\n",
        "",
        "took column 'a' for years",
        "--no-period",
        {"a": [1995, 1996, 1997], "b": [3, 1, 4]},
    ),
    (
        rows("a,b", range(3, 11), [5] * 8),
        "",
        "'a' for row numbers",
        "--no-period",
        {"a": [*range(3, 11)], "b": [5] * 8},
    ),
    (
        "year,n\n1995,3\n1993,1\n",
        "--columns year",
        "holds the periods",
        "--columns year --no-period",
        {"year": [1995, 1993]},
    ),
    (
        "year,month,day,night\n2020,3,6,4\n2020,1,9,3\n2020,2,2,1\n",
        "--columns day night",
        "holds the periods",
        "--columns day night --period year month",
        DAY_AND_NIGHT,
    ),
    ("y,m,n\n2020,3,4\n2020,1,3\n2020,2,1\n", "", "all the columns of the period", "--period y m", N),
    (UNKNOWN_MONTHS, "", "no known form", "--period month --date-format %m/%y", {"a": [1, 3], "b": [7, 2]}),
    (UNKNOWN_MONTHS, "", "no known form", "--series item", {"a": [3, 1], "b": [2, 7]}),
    (
        "date,9:00,10:00\n2024-01-01,3,2\n2024-01-02,1,7\n",
        "",
        "as the hours of each day",
        "--period date",
        {"9:00": [3, 1], "10:00": [2, 7]},
    ),
    (
        rows("date,lane,n", ["2024-01-01"] * 24 + ["2024-01-02"] * 24, [*range(24)] * 2, range(48)),
        "",
        "took column 'lane' for hours",
        "--series lane",
        {str(lane): [lane, lane + 24] for lane in range(24)},
    ),
    (
        "date,at\n2024-01-01,930\n2024-01-01,945\n2024-01-01,1159\n",
        "--count-rows hour",
        "cannot be counted by hour",
        "--count-rows hour --period date at",
        {"count": [2, 0, 1]},
    ),
    (
        "date,fee\n" + "2024-01-01,5\n" * 3 + "2024-01-07,2\n",
        "",
        "otherwise add them up",
        "--count-rows week",
        {"count": [4]},
    ),
    # Columns and series.
    (
        rows("month,day,night", MONTHS, *DAY_AND_NIGHT.values()),
        "",
        "part of the period",
        "--columns day night",
        DAY_AND_NIGHT,
    ),
    ("x,n\n1,3\n2,1\n3,4\n", "", "runs like row numbers", "--columns n", N),
    ("at,n\n1996*01,4\n1995*11,3\n1995*12,1\n", "", "file's order", "--period at --date-format %Y*%m", N),
    (
        "date,ward\n2021-01-04,N\n2021-01-04,S\n2021-01-17,N\n",
        "",
        "holds counts",
        "--count-rows week",
        {"count": [2, 1]},
    ),
    ("month,id\n2020-01,3\n2020-02,1\n2020-03,4\n", "", "holds counts", "--columns id", {"id": [3, 1, 4]}),
    (
        rows("month,a,a", MONTHS, [3, 1, 4], [2, 7, 1]),
        "",
        "2 series are called",
        "--names x y",
        {"x": [3, 1, 4], "y": [2, 7, 1]},
    ),
    (
        "month,item,n\n2020-01,a,1\n2020-02,b,1\n2020-03,a,2\n",
        "--absent zero",
        "if it names the series",
        "--absent zero --series item",
        {"a": [1, 0, 2], "b": [0, 1, 0]},
    ),
    # Totals.
    (
        rows("month,a,b,Total", MONTHS, [1, 1, 3], [2, 0, 1], [3, 1, 4]),
        "",
        "the total of",
        "--columns Total",
        {"Total": [3, 1, 4]},
    ),
    ("k,2020,2021\na,1,2\nb,3,5\nTotal,4,7\n", "", "as a total", "--where k=Total", {"Total": [4, 7]}),
    ("k,year,n\na,2020,1\nTotal,2020,4\na,2021,2\nTotal,2021,7\n", "", "as a total", "--where k=Total", {"n": [4, 7]}),
    (
        "k,2020,2021\nAll kinds,4,7\na,1,2\nb,3,5\n",
        "--sum-rows",
        "may be a total",
        "--sum-rows --where k=a --where k=b",
        {"count": [4, 7]},
    ),
    (
        rows("north,south,land", NORTH, SOUTH, LAND),
        "",
        "'land' is the sum",
        "--columns north south",
        {"north": NORTH, "south": SOUTH},
    ),
    (
        rows("year,place,n", [*range(2001, 2007)] * 3, ["N"] * 6 + ["S"] * 6 + ["US"] * 6, NORTH + SOUTH + LAND),
        "--sum-rows",
        "'US' is the sum",
        "--sum-rows --where place=N --where place=S",
        {"n": LAND},
    ),
    # Headers and blank rows.
    ("month,a,a2\nunit,x,y\n2020-01,3,2\n", "", "as a title", "--header-line 1", {"a": [3], "a2": [2]}),
    (CODES_OVER_COUNTS, "", "far above", "--header-line 1", {"4101": NORTH, "4102": SOUTH}),
    (CODES_OVER_COUNTS, "", "far above", "--header-line 0", {"column1": [4101, *NORTH], "column2": [4102, *SOUTH]}),
    ("Counts\n3,2\n1,7\n3,1\n", "", "has 2 cells", "--header-line 0", {"column1": [3, 1, 3], "column2": [2, 7, 1]}),
    ("d:n\n1995-01:3\n", "", "not told apart", "--delimiter :", {"n": [3]}),
    ("n\n7\n\n9\n", "", "is blank", "--blank-rows missing", {"n": [7, None, 9]}),
    ("n\n7\n\n9\n", "", "is blank", "--blank-rows skip", {"n": [7, 9]}),
    ("a,b\n3,0\n\n1,7\n", "", "skipped blank rows", "--blank-rows missing", {"a": [3, None, 1], "b": [0, None, 7]}),
    # Numbers.
    ("n\n7\n<5\n9\n", "", "is not a count", "--suppressed missing", {"n": [7, None, 9]}),
    ("n\n7\n<5\n9\n", "", "is not a count", "--suppressed 0", {"n": [7, 0, 9]}),
    ("n\n7\n-99\n9\n", "", "is negative", "--missing -99", {"n": [7, None, 9]}),
    ('n\n7\n"-9,999"\n9\n', "", "is negative", "--missing='-9,999'", {"n": [7, None, 9]}),
    ("n\n7\n#DIV/0!\n9\n", "", "is not a count", "--missing '#DIV/0!'", {"n": [7, None, 9]}),
    ("n\n987\n1.234\n", "", "or a decimal", "--thousands '.'", {"n": [987, 1234]}),
    ("n\n3.000\n1.000\n4.000\n", "", "or a decimal", "--thousands ','", N),
    ("t;n;x\n1;3;1.250\n2;1;2.125\n3;400;1.375\n", "", "a decimal mark", "--thousands ','", {"n": [3, 1, 400]}),
    # Files.
    ("кражи\n3\n".encode("cp1251"), "", "Windows-1252", "--encoding cp1251", {"кражи": [3]}),
    ("кражи\n3\n".encode("cp1251"), "--encoding utf-8", "not valid utf-8", "--encoding cp1251", {"кражи": [3]}),
    ("東京都内発生件数\n3\n".encode("utf-16-le"), "", "not text", "--encoding utf-16-le", {"東京都内発生件数": [3]}),
    (two_sheets(), "", "not 'Later'", "--sheet Later", N),
]
# Advice that leaves the value to the user shows one of these in its place.
PLACEHOLDERS = ("NAME", "COLUMN", "FORMAT", "N", "X", "A B")


@pytest.mark.parametrize(("content", "first", "words", "followed", "counts"), ADVICE, ids=[row[3] for row in ADVICE])
def test_advice_leads_to_the_right_counts(tmp_path, capsys, content, first, words, followed, counts):
    path = tmp_path / "counts"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    main(["convert", str(path), *shlex.split(first)])
    message = next(line for line in capsys.readouterr().err.splitlines() if words in line)
    for given in f" {followed}".split(" --")[1:]:
        flag = f"--{given.split()[0]}"
        as_shown = f"--{given}" in message or any(f"{flag} {placeholder}" in message for placeholder in PLACEHOLDERS)
        assert as_shown or f"--{given}" in first

    assert main(["convert", str(path), *shlex.split(followed)]) == 0
    frame = pd.read_csv(io.StringIO(capsys.readouterr().out), index_col=0)
    assert {name: [None if pd.isna(count) else count for count in frame[name]] for name in frame} == counts


def test_advice_about_outside_values(tmp_path, capsys, monkeypatch):
    def run(command):
        return main(shlex.split(command)), *capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    years, sold = range(1991, 2021), [20, 23, 17, 19, 21] * 6
    (tmp_path / "one.csv").write_text(rows("year,size,sold", years, [10] * 30, sold))
    (tmp_path / "two.csv").write_text(
        rows("shop,year,size,sold", ["a"] * 30 + ["b"] * 30, [*years] * 2, [10] * 30 + [5] * 30, sold * 2)
    )
    (tmp_path / "next.csv").write_text("year,size\n2021,20\n2022,20\n")
    (tmp_path / "each.csv").write_text("shop,year,size\na,2021,10\nb,2021,10\n")

    forecast = "forecast one.csv --exposure size"
    assert "--future FILE" in run(forecast)[2]
    assert "set --steps 2" in run(f"{forecast} --future next.csv --steps 3")[2]
    assert run(f"{forecast} --future next.csv --steps 2 -o out.csv")[0] == 0
    # The counts are about 2 for each unit of size.
    assert pd.read_csv("out.csv")["mean"].tolist() == pytest.approx([40, 40], rel=0.05)

    assert run("forecast two.csv --exposure size --future each.csv -o out.csv")[0] == 0
    assert pd.read_csv("out.csv")["mean"].tolist() == pytest.approx([20, 40], rel=0.05)
    panel = "panel two.csv --group shop --exposure size --forecasts out.csv"
    assert "needs a column 'shop'" in run(f"{panel} --future next.csv")[2]
    assert run(f"{panel} --future each.csv")[0] == 0
    assert pd.read_csv("out.csv")["mean"].tolist() == pytest.approx([20, 40], rel=0.05)
