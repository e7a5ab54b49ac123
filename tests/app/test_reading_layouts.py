"""Tables whose columns are not what they first seem, and workbooks other than xlsx."""

import calendar
import datetime
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
import xlwt
from numpy.testing import assert_array_equal

from brinar import DataError, DataWarning, LimitError, read_counts

pytestmark = pytest.mark.filterwarnings("error::brinar.errors.DataWarning")

COUNTS = np.random.default_rng(0).poisson(30, (36, 4))
MONTHS = pd.period_range("2019-01", periods=36, freq="M")
DAYS = pd.date_range("2021-12-20", periods=36)
NAMES = ["Ash", "Birch", "Cedar", "Elm"]


@pytest.fixture
def save(tmp_path):
    def save(content):
        content = content.to_csv(index=False).encode() if isinstance(content, pd.DataFrame) else content
        (tmp_path / "counts").write_bytes(content)
        return tmp_path / "counts"

    return save


def long_table(counts, **labels):
    columns = {name: np.tile(values, len(counts)) for name, values in labels.items()}
    return pd.DataFrame({"date": MONTHS[: len(counts)].repeat(counts.shape[1]), **columns, "value": counts.ravel()})


@pytest.mark.parametrize(
    ("labels", "names"),
    [
        ({"location": ["01", "02", "04", "US"], "location_name": NAMES}, NAMES),
        ({"geo": ["01", "02", "04", "US"], "title": NAMES}, NAMES),
        ({"title": NAMES, "geo": ["11", "12", "14", "US"]}, ["11", "12", "14", "US"]),
        ({"geo": ["01", "02", "04", "US"]}, ["01", "02", "04", "US"]),
        ({"sku": [507, 12, 3, 44]}, ["507", "12", "3", "44"]),
        ({"outlet": [1, 1, 2, 2], "article": [7, 8, 7, 8]}, ["1 / 7", "1 / 8", "2 / 7", "2 / 8"]),
    ],
)
def test_codes_name_the_series_of_a_long_table(save, labels, names):
    frame = read_counts(save(long_table(COUNTS, **labels)))
    assert list(frame) == names
    assert_array_equal(frame, COUNTS)


def test_codes_beside_row_numbers(save):
    assert_array_equal(read_counts(save(long_table(COUNTS, sku=[507, 12, 3, 44]).to_csv().encode())), COUNTS)


def test_small_counts_and_populations_are_no_codes(save):
    table = long_table(COUNTS, town=NAMES, people=[500, 600, 700, 900]).assign(rare=COUNTS.ravel() % 2)
    frame = read_counts(save(table))
    assert (frame.shape[1], set(frame["Elm / people"])) == (12, {900})
    assert_array_equal(frame["Ash / rare"], COUNTS[:, 0] % 2)


@pytest.mark.parametrize("layout", ["long", "tall"])
@pytest.mark.parametrize(
    ("parts", "warning"),
    [
        ({"US": [0, 1, 2, 3]}, "^'US' is the sum of other series.*--columns"),
        ({"AU": [0, 1, 2, 3], "N": [0, 2], "S": [1, 3]}, "^'AU', 'N', 'S' are sums of other series.*--columns"),
    ],
)
def test_sums_of_other_series_are_kept_and_named(save, layout, parts, warning):
    counts = np.column_stack([*(COUNTS[:, chosen].sum(axis=1) for chosen in parts.values()), COUNTS])
    names = [*parts, *NAMES]
    tall = pd.DataFrame(counts, MONTHS, names).reset_index(names="month")
    path = save(long_table(counts, place=names) if layout == "long" else tall)
    with pytest.warns(DataWarning, match=warning):
        assert_array_equal(read_counts(path)[names], counts)
    assert_array_equal(read_counts(path, NAMES), COUNTS)


def test_a_sum_of_more_series_than_there_are_periods(save):
    counts = np.random.default_rng(1).poisson(5, (12, 40))
    with pytest.warns(DataWarning, match="^'s0' is the sum"):
        read_counts(save(long_table(np.column_stack([counts.sum(axis=1), counts]), k=[f"s{j}" for j in range(41)])))


@pytest.mark.parametrize("mean", [0.05, 1, 50_000])
def test_unrelated_series_are_no_sums(save, mean):
    rng = np.random.default_rng(2)
    counts = rng.poisson(mean * rng.uniform(0.5, 4, 25), (36, 25))
    assert_array_equal(read_counts(save(long_table(counts, k=[f"s{j}" for j in range(25)]))), counts)


@pytest.mark.parametrize(
    "columns",
    [
        {"date_of_month": DAYS.day, "day_of_week": DAYS.day_of_week + 1},
        {"DayOfWeek": DAYS.day_of_week, "DayofMonth": DAYS.day},
        {"dow": DAYS.day_of_week, "day": DAYS.day, "day of year": DAYS.day_of_year},
        {"Day": DAYS.day_of_week + 1, "Date": DAYS.day},
        {"week of month": (DAYS.day + 6) // 7, "week day": DAYS.day_of_week, "day": DAYS.day},
        {"date": DAYS, "weekday": DAYS.day_of_week},
    ],
    ids=", ".join,
)
def test_the_day_of_the_week_is_neither_the_day_nor_a_series(save, columns):
    frame = read_counts(save(pd.DataFrame({"year": DAYS.year, "month": DAYS.month, **columns, "births": COUNTS[:, 0]})))
    assert frame.to_dict() == {"births": dict(zip(DAYS, COUNTS[:, 0], strict=True))}


def test_counts_on_weekdays_are_a_series(save):
    counts = np.random.default_rng(3).poisson(1, (36, 2))
    table = pd.DataFrame({"month": MONTHS, "weekday": counts[:, 0], "weekend": counts[:, 1]})
    assert_array_equal(read_counts(save(table)), counts)


@pytest.mark.parametrize("state_first", [True, False])
@pytest.mark.parametrize(
    ("title", "parts", "freq"),
    [
        ("Month of occurrence", calendar.month_name[1:], "M"),
        ("when", calendar.month_abbr[1:], "M"),
        ("Month", range(1, 13), "M"),
        ("Month", [f"{month:02} - {calendar.month_abbr[month]}" for month in range(1, 13)], "M"),
        ("when", ["Q1", "Q2", "Q3", "Q4"], "Q"),
        ("Quarter", range(1, 5), "Q"),
    ],
)
def test_parts_of_the_year_down_and_years_across(save, title, parts, freq, state_first):
    counts = COUNTS[: 3 * len(parts), :2]
    labels = pd.DataFrame({"State": np.repeat(["East", "West"], len(parts)), title: [*parts] * 2})
    by_year = pd.DataFrame(np.vstack([series.reshape(3, -1).T for series in counts.T]), columns=[2019, 2020, 2021])
    frame = read_counts(save((labels if state_first else labels.iloc[:, ::-1]).join(by_year)))
    assert (list(frame), list(frame.index)) == (["East", "West"], list(pd.period_range("2019", "2021-12", freq=freq)))
    assert_array_equal(frame, counts)


def test_weeks_down_and_years_across(save):
    counts = np.random.default_rng(4).poisson(9, (2, 52))
    frame = read_counts(save(pd.DataFrame({"Week": range(1, 53), 2022: counts[0], 2023: counts[1]})))
    assert (frame.index[52], frame["count"].tolist()) == ("2023-W01", counts.ravel().tolist())


def test_years_as_codes_beside_whole_periods(save):
    table = pd.DataFrame({"year": MONTHS.year, "month": MONTHS.month, 2000: COUNTS[:, 0], 2001: COUNTS[:, 1]})
    assert_array_equal(read_counts(save(table))[["2000", "2001"]], COUNTS[:, :2])


@pytest.mark.parametrize(
    ("name", "freq"),
    [("ds", "MS"), ("ds", "D"), ("when", "ME"), ("w/e", "W"), ("order_date", "D"), ("timestamp", "h")],
)
def test_day_numbers_are_dates(save, name, freq):
    dates = pd.date_range("2019-01-01", periods=36, freq=freq)
    numbers = [
        f"{days:.5f}".rstrip("0").rstrip(".") for days in 43466 + (dates - dates[0].replace(day=1)) / pd.Timedelta("1D")
    ]
    with pytest.warns(DataWarning, match="Excel's day numbers"):
        frame = read_counts(save(pd.DataFrame({name: numbers, "y": COUNTS[:, 0]})))
    assert frame.to_dict() == {"y": dict(zip(MONTHS if "M" in freq else dates, COUNTS[:, 0], strict=True))}


def test_large_counts_are_no_day_numbers(save):
    assert_array_equal(read_counts(save(pd.DataFrame(43_000 + COUNTS, columns=NAMES))), 43_000 + COUNTS)


def xls(**sheets):
    book, content = xlwt.Workbook(), io.BytesIO()
    date_style = xlwt.easyxf(num_format_str="mmm-yy")
    for title, rows in sheets.items():
        sheet = book.add_sheet(title)
        for line, row in enumerate(rows):
            for column, cell in enumerate(row):
                sheet.write(line, column, cell, *([date_style] if isinstance(cell, datetime.date) else []))
    book.save(content)
    return content.getvalue()


def ods(repeats=1, **sheets):
    def cell(value):
        if str(value).startswith("#"):  # as LibreOffice saves an error
            attributes = 'office:value-type="string" office:string-value="" calcext:value-type="error"'
            return (
                f'<table:table-cell table:formula="of:=NA()" {attributes}><text:p>{value}</text:p></table:table-cell>'
            )
        kind = {str: "string", int: "float", datetime.date: "date"}[type(value)]
        attribute = "value" if kind == "float" else f"{kind}-value"
        spread = f'table:number-columns-repeated="{repeats}"'
        return f'<table:table-cell {spread} office:value-type="{kind}" office:{attribute}="{value}"/>'

    def table(title, rows):
        start = f'<table:table-row table:number-rows-repeated="{repeats}">'
        body = "".join(f"{start}{''.join(map(cell, row))}</table:table-row>" for row in rows)
        return f'<table:table table:name="{title}">{body}</table:table>'

    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        tables = "".join(table(title, rows) for title, rows in sheets.items())
        archive.writestr("content.xml", f"<office:document-content>{tables}</office:document-content>")
    return content.getvalue()


@pytest.mark.parametrize("workbook", [xls, ods])
def test_other_workbooks(save, workbook):
    rows = [
        ["month", *NAMES],
        *([day, *row] for day, row in zip(MONTHS.to_timestamp().date, COUNTS.tolist(), strict=True)),
    ]
    content = workbook(Contents=[["Table", "Rows", "Columns"], [1, 36, 4]], Data=rows, Other=[["n"], [3], [1]])
    with pytest.warns(DataWarning, match="'Data', not 'Contents', 'Other'"):
        frame = read_counts(save(content))
    pd.testing.assert_frame_equal(frame, pd.DataFrame(COUNTS, MONTHS.rename("month"), NAMES))
    assert read_counts(save(content), sheet="other")["n"].tolist() == [3, 1]
    with pytest.raises(DataError, match="not a readable"):
        read_counts(save(content[:600]))


def test_an_error_in_a_workbook_is_no_zero(save):
    table = [["year", "n"], [2020, 3], [2021, "#N/A"], [2022, 4]]
    assert_array_equal(read_counts(save(ods(Data=table)), absent="zero")["n"], [3, np.nan, 4])
    with pytest.raises(DataError, match="row 3, column 'n': '#DIV/0!' is not a count"):
        read_counts(save(ods(Data=[*table[:2], [2021, "#DIV/0!"]])))
    with pytest.warns(DataWarning, match="in xls an error such as #N/A passes for an empty cell"):
        read_counts(save(xls(Data=table[:2])), absent="zero")


def test_a_small_workbook_of_repeated_cells_is_refused(save):
    with pytest.raises(LimitError, match="cells"):
        read_counts(save(ods(repeats=9000, Data=[[3]])))


@pytest.mark.parametrize(
    ("name", "shape", "first", "said"),
    [
        ("flusight_target.csv", (230, 53), "2022-02-05", "'US' is the sum"),
        ("abs_births.csv", (576, 9), "1975-01", "'AUS' is the sum"),
        ("abs_vehicle_sales.xls", (288, 12), "1994-01", "the sheet 'Data1'"),
    ],
)
def test_published_layouts(data_dir, name, shape, first, said):
    path = data_dir / "as_published" / name
    with pytest.warns(DataWarning) as caught:
        frame = read_counts(path)
    assert (frame.shape, frame.index.astype(str)[0]) == (shape, first)
    assert any(said in str(note.message) for note in caught)
    if name.endswith(".xls"):
        expected = pd.read_excel(path, "Data1", header=9, index_col=0, engine="calamine")
    elif "births" in name:
        table = pd.read_csv(path, index_col=[0, 1], thousands=",").drop("Total", level=1)
        expected = pd.DataFrame({state: table.loc[state].to_numpy().T.ravel() for state in frame})
    else:
        expected = pd.read_csv(path).pivot(index="date", columns="location_name", values="value")
    assert_array_equal(frame, expected[frame.columns])


def test_published_births_by_day(data_dir):
    frame = read_counts(data_dir / "as_published" / "us_births_ssa.csv")
    assert (list(frame), len(frame), frame["births"].sum()) == (["births"], 5479, 62_187_024)
