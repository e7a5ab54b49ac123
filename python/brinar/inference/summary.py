"""A fit in words and one table."""

import html
from typing import Any

from brinar._tables import html_table, printable, text_table
from brinar._typing import Floats
from brinar.inference.estimate import Estimate
from brinar.inference.likelihood import PreparedData

METHOD_NAMES = {"cml": "conditional maximum likelihood", "yw": "Yule-Walker", "cls": "conditional least squares"}
HEADER = ["parameter", "estimate", "std err", "2.5%", "97.5%", "note"]


class Summary(str):
    """Text that shows itself unquoted, and as a table in a notebook."""

    _html: str

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


def status(found: Estimate, name: str) -> str:
    """Why a parameter has no standard error, or ""."""
    groups = {"fixed": found.fixed, "on a bound": found.at_bound, "unidentified": found.unidentified}
    return next((word for word, names in groups.items() if name in names), "")


def parameter_meanings(model: PreparedData, found: Estimate) -> dict[str, str]:
    family, names = model._family, model.names
    meanings = {family.names[i]: names[n % family.series] for n, i in enumerate(family.coefficients)}
    if l := family.l_of(found.params):
        for i in family.coefficients:
            meanings[family.names[i]] += f", alpha = m/l = {found.params[i] / l:.3g}"
    if family.l_range and l == family.l_range[1]:
        meanings["l"] = "no sign of a heavy tail, so modified-nb may do as well"
    meanings |= dict(zip(family.names[family.mu], names, strict=True))
    causes = [*(names if family.feedback else ()), *model.covariate_names]
    for name, positions in zip(names, family.effects, strict=True):
        meanings |= {family.names[i]: f"{cause} on {name}" for cause, i in zip(causes, positions, strict=True)}
    return meanings


def describe_model(model: PreparedData, found: Estimate) -> list[str]:
    family, threshold, periods = model._family, model.threshold, model._counts.periods
    options = [
        family.label,
        *[f"l = {family.l or 0:g}"] * (family.l is not None),
        *[f"{family.feedback} feedback"] * bool(family.feedback),
    ]
    if threshold is not None:
        variable = threshold.variable
        name = (
            variable
            if isinstance(variable, str)
            else model.names[variable]
            if isinstance(variable, int)
            else "variable"
        )
        options.append(f"high regime when {name} > {threshold.r:g}" + " (estimated)" * found.threshold_estimated)
    rows, used = len(periods), len(model._last)
    span = f" from {periods.labels(0, 1)[0]} to {periods.labels(rows - 1)[0]}" if periods.dated else ""
    skipped = f", {rows - 1 - used} left out for missing values" * (used < rows - 1)
    appended = f" on the first {found.fitted_rows} rows" * (found.fitted_rows is not None)
    return [
        f"Model: {', '.join(options)}",
        f"Data: {', '.join(model.names):.300}; {rows} rows{span}; {used} transitions used{skipped}",
        f"Method: {METHOD_NAMES[found.method]}{appended}",
    ]


def summarise(
    model: PreparedData, found: Estimate, columns: list[Floats], criteria: tuple[float, float], doubts: list[str]
) -> Summary:
    """`columns` are the standard errors and the intervals' ends; `criteria` are AIC and BIC."""
    meanings, rows = parameter_meanings(model, found), []
    for name, value, *numbers in zip(model.param_names, found.params, *columns, strict=True):
        why = status(found, name)
        cells: list[Any] = ["-"] * 3 if why else numbers
        rows.append([name, value, *cells, "; ".join(filter(None, (why, meanings.get(name))))])
    fit = f"Log-likelihood {found.llf:.3f}, AIC {criteria[0]:.3f}, BIC {criteria[1]:.3f}"
    above = [*map(printable, describe_model(model, found)), fit]
    below = [printable(f"Note: {doubt}.") for doubt in doubts]
    summary = Summary("\n".join([*above, "", text_table(HEADER, rows), *[""] * bool(below), *below]))
    before, after = ("<p>" + "<br>".join(map(html.escape, lines)) + "</p>" for lines in (above, below))
    summary._html = before + html_table(HEADER, rows) + after
    return summary
