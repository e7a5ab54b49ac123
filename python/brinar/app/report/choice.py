"""What `auto` chose, and why, in plain words."""

from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

from brinar.inference.model import Results
from brinar.inference.selection import NOT_TRIED, Candidate, Selection


class Choice(NamedTuple):
    series: str
    what: str
    why: str


def _margin(chosen: Candidate, others: Sequence[Candidate]) -> str:
    worse = [row.criterion - chosen.criterion for row in others if row.criterion >= chosen.criterion]
    return f", by {min(worse):.1f} points" if worse else ""


def _why(term: str, chosen: Candidate, having: Sequence[Candidate], lacking: Sequence[Candidate]) -> str:
    if chosen in having:
        return f"It fits better with {term} than without{_margin(chosen, lacking)}."
    if not having:
        return f"The periods do not suggest {term}, so none was tried."
    if not any(row.was_tried for row in having):
        return f"{term.capitalize()} was not tried: {having[0].why.removeprefix(NOT_TRIED)}."
    if ruled_out := [row for row in having if row.criterion < chosen.criterion]:
        return f"{term.capitalize()} was ruled out: {ruled_out[0].why}."
    return f"{term.capitalize()} did not help enough."


def _of_series(name: str, rows: Sequence[Candidate]) -> Choice:
    chosen = next(row for row in rows if row.chosen)
    what = "follows its recent level" if chosen.level else "returns to its long-run average"
    cycles = " and every ".join(f"{period:.4g}" for period in chosen.periods)
    what += f", with a pattern that repeats every {cycles} periods" if cycles else ", with no season"
    reasons = [
        _why(term, chosen, [row for row in rows if has(row)], [row for row in rows if not has(row)])
        for term, has in (("a moving level", attrgetter("level")), ("a season", attrgetter("periods")))
    ]
    return Choice(name, f"{what}.", " ".join(reasons))


def choices(results: Results, selection: Selection) -> list[Choice]:
    made = [
        _of_series(name, [row for row in selection.rows if row.series == name and row not in selection.joint])
        for name in results.model.names
    ]
    for row in selection.joint:
        if row.chosen:
            is_shared = results.model.innovation == "bvnb"
            what = "share their good and bad periods." if is_shared else "vary independently of each other."
            made.append(Choice("The series", what, f"{row.why.partition(';')[0].capitalize()}."))
    return made
