"""The manual's recipe writes what the FluSight hub's instructions ask of a submission."""

import csv
import datetime
import re
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs" / "adapters.md"
COLUMNS = [
    "reference_date",
    "target",
    "horizon",
    "target_end_date",
    "location",
    "output_type",
    "output_type_id",
    "value",
]
SHARES = ["0.01", "0.025", *(str(percent / 100) for percent in range(5, 100, 5)), "0.975", "0.99"]


def test_the_file_has_the_hubs_form(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (recipe,) = [code for code in re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL) if "horizon" in code]
    exec(recipe, {})
    rows = list(csv.DictReader((tmp_path / "2023-11-18-team-brinar.csv").read_text().splitlines()))
    assert sorted(rows[0]) == sorted(COLUMNS) and len(rows) == 2 * 4 * 23
    for location in ("06", "36"):
        for horizon in range(4):
            own = [row for row in rows if (row["location"], row["horizon"]) == (location, str(horizon))]
            end = datetime.date(2023, 11, 18) + datetime.timedelta(weeks=horizon)
            assert {(row["reference_date"], row["target_end_date"]) for row in own} == {("2023-11-18", str(end))}
            assert [(row["output_type"], row["output_type_id"]) for row in own] == [("quantile", q) for q in SHARES]
            values = [int(row["value"]) for row in own]
            assert values == sorted(values) and 0 <= values[0] < values[-1]
