"""Each message about periods that names a flag: following it must give the right counts."""

import io
import shlex
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from brinar.app.cli import main

DAYS = pd.date_range("2024-01-01", periods=35)
SIX_DAYS = DAYS[DAYS.day_of_week < 6]
HOURS = pd.date_range("2024-01-01", "2024-01-10 02:00", freq="h")
SCATTERED = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.arange(1, 15) ** 2 * 50, "min")


def table(**columns):
    return pd.DataFrame(columns).to_csv(index=False)


class Advice(NamedTuple):
    content: str
    flags: str  # that bring the message on
    named: str  # in the message
    followed: str  # the flags after following it
    counts: list  # of the first series


ADVICE = {
    "closed days": Advice(
        table(date=SIX_DAYS, n=np.cumsum(SIX_DAYS.day)),
        "--cumulative",
        "--calendar open",
        "--cumulative --calendar open",
        list(SIX_DAYS.day[1:]),
    ),
    "days that are not closed": Advice(
        table(date=SIX_DAYS),
        "--count-rows day --calendar open",
        "--calendar full",
        "--count-rows day --calendar full",
        ([1] * 6 + [0]) * 4 + [1] * 6,
    ),
    "a partial day": Advice(
        table(time=HOURS), "--count-rows day", "--partial keep", "--count-rows day --partial keep", [24] * 9 + [3]
    ),
    "a doubtful end": Advice(
        table(date=DAYS[:30]), "--count-rows week", "--until 2024-W04", "--count-rows week --until 2024-W04", [7] * 4
    ),
    "a doubtful start": Advice(
        table(date=DAYS[5:]), "--count-rows week", "--since 2024-W02", "--count-rows week --since 2024-W02", [7] * 4
    ),
    "an early slip": Advice(
        table(date=[*DAYS[:14], pd.Timestamp("2014-01-06")]),
        "--count-rows week",
        "--since 2024-W01",
        "--count-rows week --since 2024-W01",
        [7, 7],
    ),
    "a late slip": Advice(
        table(date=[*DAYS[:14], pd.Timestamp("2042-01-05")]),
        "--count-rows week",
        "--until 2024-W02",
        "--count-rows week --until 2024-W02",
        [7, 7],
    ),
    "order lines": Advice(
        "date,Quantity\n2024-01-01,5\n2024-01-07,-2\n2024-01-14,4\n",
        "--count-rows week",
        "--quantity Quantity",
        "--count-rows week --quantity Quantity",
        [3, 4],
    ),
    "counted and added": Advice(
        "date,kg\n2024-01-01,5\n2024-01-07,2\n",
        "--count-rows week --sum-rows",
        "--quantity COLUMN",
        "--count-rows week --quantity kg",
        [7],
    ),
    "a quantity alone": Advice(
        "date,kg\n2024-01-01,5\n2024-01-07,2\n",
        "--quantity kg",
        "--count-rows week",
        "--count-rows week --quantity kg",
        [7],
    ),
    "a fractional quantity": Advice(
        "date,item,qty\n2024-01-01,nails,0.5\n2024-01-07,saw,2\n",
        "--count-rows week --quantity qty",
        "--where COLUMN=LABEL",
        "--count-rows week --quantity qty --where item=saw",
        [2],
    ),
    "scattered times": Advice(table(time=SCATTERED, fee=range(14)), "", "--count-rows week", "--count-rows week", [14]),
    "repeated cases": Advice(
        "date,age,ward\n2024-01-01,30,N\n2024-01-01,41,N\n2024-01-07,9,N\n",
        "",
        "--count-rows week",
        "--count-rows week --series ward",
        [3],
    ),
    "ages as counts": Advice(
        "date,age\n2024-01-01,30\n2024-01-02,41\n2024-01-07,9\n", "", "--count-rows week", "--count-rows week", [3]
    ),
    "two dates": Advice(
        "onset,reported\n2024-01-01,2024-01-03\n2024-01-02,2024-01-03\n",
        "--count-rows day",
        "--period COLUMN",
        "--count-rows day --period onset",
        [1, 1],
    ),
    "events in an unknown form": Advice(
        "when,age\n2024~01~01,30\n2024~01~03,41\n",
        "--count-rows day",
        "--date-format FORMAT",
        "--count-rows day --period when --date-format %Y~%m~%d",
        [1, 0, 1],
    ),
    "events by a number": Advice(
        "t,seen\n1,2024-01-01\n2,2024-01-03\n",
        "--count-rows day --period t",
        "--period COLUMN",
        "--count-rows day --period seen",
        [1, 0, 1],
    ),
    "events in week 53": Advice(
        "week,ward\n2014-W52,N\n2014-W53,N\n2015-W01,N\n",
        "--count-rows week",
        "--weeks NAME",
        "--count-rows week --weeks mmwr",
        [1, 1, 1],
    ),
    "parts of a period": Advice("month,n\n2024-01,3\n2024-01,4\n2024-02,1\n", "", "--sum-rows", "--sum-rows", [7, 1]),
    "series by number": Advice(
        "month,line,n\n2024-01,7,3\n2024-01,9,4\n2024-02,7,1\n2024-02,9,0\n",
        "",
        "--series COLUMN",
        "--series line",
        [3, 1],
    ),
    "one series by number": Advice(
        "month,line,n\n2024-01,7,3\n2024-01,9,4\n2024-02,7,1\n2024-02,9,0\n",
        "",
        "--where COLUMN=LABEL",
        "--where line=9",
        [4, 0],
    ),
    "a stray date": Advice(
        table(date=DAYS[[0, 7, 15, 21, 28]], n=[3, 1, 4, 1, 5]), "", "--no-period", "--no-period", [3, 1, 4, 1, 5]
    ),
    "a season's months": Advice(
        "year,month,n\n2020,11,3\n2020,12,1\n2020,1,4\n2020,2,0\n",
        "",
        "--no-period",
        "--no-period --columns n",
        [3, 1, 4, 0],
    ),
    "a faulty column of dates": Advice(
        "sent,date,n\n2024-01-01,2024-02-01,3\n2024-01-02,2024-02-02,1\nsoon,2024-02-03,4\n",
        "",
        "--period COLUMN",
        "--period date",
        [3, 1, 4],
    ),
    "running totals": Advice(
        table(date=DAYS[:12], n=np.arange(12).cumsum()), "", "--cumulative", "--cumulative", list(range(1, 12))
    ),
    "absent zeros": Advice(
        table(date=DAYS[[0, 1, 3, 4, 7]], n=[1, 2, 1, 1, 3]),
        "",
        "--absent zero",
        "--absent zero",
        [1, 2, 0, 1, 1, 0, 0, 3],
    ),
    "an absent week 53": Advice(
        "week,n\n2020-W51,2\n2020-W52,1\n2021-W02,3\n",
        "--absent zero",
        "--weeks iso",
        "--absent zero --weeks iso",
        [2, 1, 0, 0, 3],
    ),
    "a bound without periods": Advice(
        "when,n\n2024~01,3\n2024~02,1\n2024~03,4\n",
        "--until 2024-02",
        "--period COLUMN",
        "--until 2024-02 --period when --date-format %Y~%m",
        [3, 1],
    ),
    "weeks that are months": Advice("month,n\n2024-01,3\n2024-02,1\n", "--weeks iso", "leave out weeks=", "", [3, 1]),
}


@pytest.mark.parametrize("advice", ADVICE.values(), ids=ADVICE)
def test_following_the_advice_gives_the_right_counts(advice, tmp_path, capsys):
    (path := tmp_path / "counts.csv").write_text(advice.content)
    main(["convert", str(path), *shlex.split(advice.flags)])
    assert advice.named in capsys.readouterr().err
    assert main(["convert", str(path), *shlex.split(advice.followed)]) == 0
    printed = capsys.readouterr()
    assert pd.read_csv(io.StringIO(printed.out)).iloc[:, 1].tolist() == advice.counts
    assert advice.named not in printed.err


def test_choosing_rows_brings_a_table_within_the_limit(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("brinar.app.reading.cells.MAX_CELLS", 3)
    (path := tmp_path / "counts.csv").write_text("month,ward,n\n2024-01,N,3\n2024-01,S,4\n2024-02,N,1\n2024-02,S,0\n")
    assert main(["convert", str(path)]) == 2
    assert "--where COLUMN=LABEL" in capsys.readouterr().err
    assert main(["convert", str(path), "--where", "ward=S"]) == 0
    assert pd.read_csv(io.StringIO(capsys.readouterr().out)).iloc[:, 1].tolist() == [4, 0]
