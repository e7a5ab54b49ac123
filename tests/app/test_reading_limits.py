"""Input past each documented limit is refused in a process with 2 GB of address space."""

import io
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pytest

from brinar import read_counts
from brinar.app.reading import grid

CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
import brinar, brinar.errors
try:
    brinar.read_counts(sys.argv[1])
except brinar.errors.LimitError as error:
    print(error)
"""
DATA = '<row r="1"><c r="A1"><v>3</v></c></row><row r="2"><c r="A2"><v>1</v></c></row>'


def workbook(rows, dimension="A1", padding=0):
    empty, content = io.BytesIO(), io.BytesIO()
    openpyxl.Workbook().save(empty)
    sheet = (
        '<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main">'
        f'<dimension ref="{dimension}"/><sheetData>{rows}{" " * padding}</sheetData></worksheet>'
    )
    with zipfile.ZipFile(empty) as old, zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new:
        for name in old.namelist():
            new.writestr(name, sheet if name.endswith("sheet1.xml") else old.read(name))
    return content.getvalue()


CASES = {
    "lines in the file is 51,000,001": lambda: b"1\r" * 51_000_001,
    "columns in the file is 201,001": lambda: b"1\n" + b"1," * 201_000,
    "cells in the file is 255,001,000": lambda: b"1 2\n" * 255_000 + b"1  " * 999 + b"1",
    "10,000,001, above": lambda: b"t,n\n1,1\n2,1\n3,1\n10000001,1\n",
    "times series is 50,010,000": lambda: (
        b"k,t,n\n" + b"".join(b"k%d,%d,1\n" % (i % 5001, i // 2) for i in range(20_000))
    ),
    "unpacked size": lambda: workbook(DATA, padding=200_000_000),
    "rows in the sheet is 1,048,577": lambda: workbook(DATA + '<row r="1048577"/>'),
    "cells in the file is 100,000,000": lambda: workbook(DATA + '<row r="1000000"><c r="CV1000000"/></row>'),
    "the sheet declares this size": lambda: workbook(DATA, "A1:CV1000000", padding=50_000_000),
}


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
@pytest.mark.parametrize("message", CASES)
@pytest.mark.unsanitized
def test_refusal_under_a_memory_cap(tmp_path, message):
    path = tmp_path / "counts"
    path.write_bytes(CASES[message]())
    done = subprocess.run([sys.executable, "-c", CAPPED, path], capture_output=True, text=True, check=False)
    assert message in done.stdout, done.stderr


def test_a_small_sheet_may_overstate_its_size(tmp_path):
    path = tmp_path / "counts.xlsx"
    path.write_bytes(workbook(DATA, "A1:XFD1048576"))
    assert read_counts(path)["column1"].tolist() == [3, 1]


def test_a_file_may_have_a_column_for_each_of_very_many_series(tmp_path):
    counts, path = np.random.default_rng(0).poisson(50, (3, 20_001)), tmp_path / "counts.csv"
    np.savetxt(path, counts, "%d", ",", header=",".join(f"s{j}" for j in range(20_001)), comments="")
    assert np.array_equal(read_counts(path), counts)


def test_quoted_delimiters_are_not_columns(tmp_path, monkeypatch):
    monkeypatch.setattr(grid, "MAX_FILE_COLUMNS", 20_000)
    path = tmp_path / "counts.csv"
    path.write_text('note,n\n"' + "a," * 30_000 + '",3\nb,1\n')
    assert read_counts(path, "n", period=False, delimiter=",")["n"].tolist() == [3, 1]
