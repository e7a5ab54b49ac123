"""Random tables through the reader in many forms, and damaged files."""

import csv
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from brinar.app.reading import read_counts, read_groups
from brinar.app.writing import write_csv
from brinar.data.periods import Periods
from brinar.errors import DataError, LimitError

pytestmark = pytest.mark.filterwarnings("ignore::brinar.errors.DataWarning")
# Each example takes milliseconds, and the forms multiply.
many_examples = settings(max_examples=3 * settings.default.max_examples)

NAMES = ["theft", "Arson", "vol à l'étalage", "assault, other", 'the "rest"', "a;b"]
SPELLINGS = {
    "M": ["%Y-%m", "%b %Y", "%b-%y", "%B %Y", "%m/%Y", "%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%YM%m"],
    "Q": ["%YQ%q", "%Y Q%q", "Q%q %Y"],
    "D": ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%y", "%d %b %Y", "%b %d, %Y"],
}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("reading") / "counts"


@st.composite
def frames(draw, names=None):
    if names is None:
        names = st.sampled_from(NAMES)
    columns = draw(st.lists(names, min_size=1, max_size=3, unique=True))
    start = pd.Timestamp(draw(st.dates(pd.Timestamp("1970").date(), pd.Timestamp("2030").date())))
    index = pd.period_range(start, periods=draw(st.integers(14, 30)), freq=draw(st.sampled_from("MQD")))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    counts = rng.poisson(draw(st.sampled_from([0.5, 20, 1000])), (len(index), len(columns)))
    frame = pd.DataFrame(counts, index=index, columns=columns)
    if draw(st.booleans()):
        frame = frame.astype({columns[0]: float})
        frame.iloc[draw(st.integers(0, len(index) - 1)), 0] = np.nan
    return frame


def rows_of(draw, frame):
    periods = list(frame.index.strftime(draw(st.sampled_from(SPELLINGS[frame.index.freqstr[0]]))))
    number, gap = draw(st.sampled_from(["{:.0f}", "{:.1f}", "{:,.0f}", " {:.0f} "])), draw(st.sampled_from(["", "NA"]))
    cells = [[gap if np.isnan(count) else number.format(count) for count in row] for row in frame.to_numpy(float)]
    dated = list(zip(periods, cells, strict=True))[:: draw(st.sampled_from([1, -1]))]
    layout = draw(st.sampled_from(["columns", "wide", "long"] if frame.shape[1] > 1 else ["columns", "wide"]))
    if layout == "columns":
        rows = [["period", *frame], *([period, *row] for period, row in dated)]
    elif layout == "wide":
        rows = [["offence", *(period for period, _ in dated)]]
        rows += [[name, *(row[j] for _, row in dated)] for j, name in enumerate(frame)]
    else:
        rows = [["offence", "period", "n"]]
        rows += [[name, period, row[j]] for period, row in dated for j, name in enumerate(frame)]
    if draw(st.booleans()):
        rows.insert(draw(st.integers(0, len(rows))), [])
    title = draw(st.sampled_from([[], [["Recorded offences"]], [["Table 3, 1995"], []]]))
    return title + rows + draw(st.sampled_from([[], [[], ["Source: the police"]], [["* provisional"]]]))


@st.composite
def files(draw):
    """A frame, a file that holds it, and the options that the file needs."""
    frame = draw(frames())
    rows = rows_of(draw, frame)
    delimiter = draw(st.sampled_from([",", ";", "\t", "xlsx"]))
    if delimiter == "xlsx":
        book, content = openpyxl.Workbook(), io.BytesIO()
        for row in rows:
            book.active.append([int(cell) if cell.isdigit() else cell or None for cell in row])
        book.save(content)
        return frame, content.getvalue(), {"thousands": ","}
    text = io.StringIO()
    quoting = draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows(rows)
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return frame, text.getvalue().encode(encoding), {} if delimiter == "," else {"thousands": ","}


def assert_same(read, frame):
    assert list(read.index.astype(str)) == list(frame.index.astype(str))
    pd.testing.assert_frame_equal(read.reset_index(drop=True), frame.reset_index(drop=True))


@many_examples
@given(files())
def test_every_form_reads_back(path, file):
    frame, content, options = file
    path.write_bytes(content)
    assert_same(read_counts(path, **options), frame)


awkward_names = st.text("ab1 ,;\t\n\"'=+-@é|<", min_size=1, max_size=6).filter(lambda name: name == name.strip())


@many_examples
@given(frames(awkward_names), st.booleans())
def test_what_is_written_reads_back_and_is_no_formula(path, frame, dated):
    frame = frame if dated else frame.reset_index(drop=True)
    write_csv(frame, path)
    assert_same(read_counts(path), frame)
    with path.open(encoding="utf-8-sig", newline="") as file:
        assert not any(cell.startswith(tuple("=+-@\t")) for cell in next(csv.reader(file)))


PIECES = [
    b"",
    b",",
    b";",
    b"\n",
    b'"',
    b"-",
    b".",
    b"\0",
    b"\xff",
    b"9" * 30,
    b"e9",
    b"Total",
    b"\xd9\xa3",
    b"13",
    b" ",
]
edits = st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 5, 10**6]), st.sampled_from(PIECES) | st.binary(max_size=3))


def assert_usable(frame):
    counts = frame.to_numpy(float)
    assert counts.size > 0
    assert (np.isnan(counts) | ((counts >= 0) & (counts == np.floor(counts)))).all()
    assert len(Periods.of(frame.index, len(frame))[0]) >= len(frame)


def read_or_refuse(path, **options):
    """Any other exception, a bare ValueError from a library included, fails the test."""
    try:
        assert_usable(read_counts(path, **options))
        for frame in read_groups(path, "offence", **options).values():
            if not isinstance(frame, DataError | LimitError):
                assert_usable(frame)
    except (DataError, LimitError) as error:
        assert "\n" not in str(error)


@many_examples
@given(files(), st.lists(edits, min_size=1, max_size=4))
def test_a_damaged_file_is_read_or_refused(path, file, changes):
    _, content, options = file
    for share, removed, inserted in changes:
        at = int(share * len(content))
        content = content[:at] + inserted + content[at + removed :]
    path.write_bytes(content)
    read_or_refuse(path, **options)


CELLS = ["", "0", "3", "12", "1995", "1996", "199501", "1995-01", "1995-14", "1995Q1", "2/3/95", "35004", "Jan", "<5"]
CELLS += ["1.234", "0.5", "NA", "x", "Total", "year", "month", "week", "date", "t", "id", "hour", "offence", "9:00"]
OPTIONS = [{}, {"sum_rows": True}, {"period": False}, {"header_line": 0}, {"header_line": 1}, {"series": "offence"}]
OPTIONS += [{"period": ["year", "month"]}, {"columns": ["x"]}, {"date_format": "%Y"}, {"blank_rows": "missing"}]


@many_examples
@given(st.lists(st.lists(st.sampled_from(CELLS), max_size=4), max_size=6), st.sampled_from(OPTIONS))
def test_a_jumble_of_cells_is_read_or_refused(path, rows, options):
    path.write_text("\n".join(",".join(row) for row in rows))
    read_or_refuse(path, **options)
