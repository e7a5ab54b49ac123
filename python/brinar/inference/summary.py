"""A fit in words and one table."""

import html

import numpy as np

from brinar._tables import html_table, printable, text_table
from brinar.inference.fit import GIVEN, Fit
from brinar.inference.intervals import Intervals
from brinar.inference.selection import chosen_words
from brinar.inference.shrinkage.correlation import mean_correlation

METHOD_NAMES = {"cml": "conditional maximum likelihood", "yw": "Yule-Walker", "cls": "conditional least squares"}
HEADER = ["parameter", "estimate", "std err", "2.5%", "97.5%", "note"]


class Summary(str):
    """Text that shows itself unquoted, and as a table in a notebook."""

    html: str

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.html


def parameter_meanings(fit: Fit) -> dict[str, str]:
    spec, names = fit.problem.spec, fit.problem.counts.names
    meanings = dict(zip(spec.names[spec.low], names, strict=True))
    if spec.l_range and fit.params[-1] == spec.l_range[1]:
        meanings["l"] = "no sign of a heavy tail, so modified-nb may do as well"
    meanings |= dict(zip(spec.names[spec.mu], names, strict=True))
    for term, block in spec.blocks.items():
        meanings |= dict(zip((spec.names[i] for i in block), term.meanings(names), strict=True))
    return meanings


def _method_words(fit: Fit) -> str:
    if fit.method == GIVEN:
        return "none, as the parameters were given"
    shrunk = "" if fit.effective is None else " with shrinkage, each series on its own rows"
    words = METHOD_NAMES[fit.method] + shrunk
    if fit.source:
        return f"{words}, on {len(fit.source.problem.counts)} rows of other data, which also gave the standard errors"
    return words if fit.fitted_rows is None else f"{words} on the first {fit.fitted_rows} rows"


def describe_model(fit: Fit) -> list[str]:
    spec, names, periods = fit.problem.spec, fit.problem.counts.names, fit.problem.counts.periods
    # A threshold's term is the first, and its words come last.
    options = [spec.label, f"l = {spec.l:g}" if spec.l else "", *(term.describe(names) for term in spec.terms[::-1])]
    rows, used = len(periods), len(fit.problem.last)
    span = f" from {periods.labels(0, 1)[0]} to {periods.labels(rows - 1)[0]}" if periods.dated else ""
    skipped = f", {rows - 1 - used} left out for missing values" if used < rows - 1 else ""
    return [
        f"Model: {', '.join(filter(None, options))}{' (estimated)' if fit.threshold_estimated else ''}",
        f"Data: {', '.join(names):.300}; {rows} rows{span}; {used} transitions used{skipped}",
        f"Method: {_method_words(fit)}",
        *(f"Chosen: {words}" for words in (chosen_words(fit.selection) if fit.selection else ())),
        *([] if fit.loadings is None else [f"Shocks: correlated, by {mean_correlation(fit.loadings):.2f} on average"]),
    ]


def estimate_rows(fit: Fit, intervals: Intervals) -> list[list[object]]:
    """A row of HEADER for each parameter, and under beta-nb for each alpha = m/l."""
    spec, meanings = fit.problem.spec, parameter_meanings(fit)
    names = list(spec.names)
    numbers = np.column_stack([fit.params, fit.errors, intervals.ends])
    notes = [[fit.status(name), meanings.get(name, "")] for name in names]
    if spec.thinning.has_l:
        numbers = np.vstack(
            [numbers, np.column_stack([intervals.alphas, intervals.alpha_errors, intervals.alpha_ends])]
        )
        for i in spec.coefficients:
            names.append("alpha" + names[i].removeprefix("m"))
            notes.append([*notes[i], f"{names[i]}/l"])
            if "l" in fit.at_bound and not notes[i][0]:
                numbers[i, 1], notes[i][0] = np.nan, "a standard error would take l as known"
    return [
        [name, value, *("-" if np.isnan(number) else number for number in others), "; ".join(filter(None, words))]
        for name, (value, *others), words in zip(names, numbers.tolist(), notes, strict=True)
    ]


def summarise(fit: Fit, intervals: Intervals, aic: float, bic: float) -> Summary:
    rows = estimate_rows(fit, intervals)
    above = [*map(printable, describe_model(fit)), f"Log-likelihood {fit.llf:.3f}, AIC {aic:.3f}, BIC {bic:.3f}"]
    below = [printable(f"Note: {doubt}.") for doubt in fit.doubts()]
    summary = Summary("\n\n".join(filter(None, ["\n".join(above), text_table(HEADER, rows), "\n".join(below)])))
    before, after = ("<p>" + "<br>".join(map(html.escape, lines)) + "</p>" for lines in (above, below))
    summary.html = before + html_table(HEADER, rows) + after
    return summary
