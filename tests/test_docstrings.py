"""Every public name documents its parameters and its result, and the examples in docstrings run."""

import doctest
import inspect
import re

import matplotlib as mpl
import matplotlib.pyplot as plt
import pytest

import brcore
import brinar
from brinar.app.reading import read_groups
from brinar.inference import bootstrap, delta, profile, selection
from brinar.inference.checks import diagnostics, findings
from brinar.workflows import backtesting, comparison, panel, simulation_study

RETURNED = [bootstrap.Bootstrap, bootstrap.ThresholdTest, delta.Variances, diagnostics.Diagnostics, profile.Profile]
RETURNED += [
    backtesting.Backtest,
    comparison.Comparison,
    panel.Panel,
    simulation_study.MonteCarlo,
    selection.Selection,
    findings.Checks,
]
NOT_BUILT_BY_USERS = [*RETURNED, brinar.Results, brinar.Forecast, brinar.Distribution]
LAWS = [brinar.BetaNB, brinar.ModifiedNB, brinar.Binomial, brinar.BVNB, brinar.BP, brinar.NegBin, brinar.Poisson]
PUBLIC_ON_LAWS = {"mean", "var", "cov", "tail_index", "coefficient_variance"}
MAIN_CALLS = [
    "Process",
    "Model",
    "Model.fit",
    "Model.loglike",
    "Results.forecast",
    "Results.append",
    "Process.forecast",
]
MAIN_CALLS += ["load", "compare", "backtest", "fit_many", "monte_carlo", "read_counts", "auto", "logpmf"]


def public_names():
    named = {name: getattr(brinar, name) for name in brinar.__all__} | {kind.__name__: kind for kind in RETURNED}
    named |= {f"plots.{name}": getattr(brinar.plots, name) for name in brinar.plots.__all__}
    named |= {"read_groups": read_groups, "get_include": brcore.get_include}
    for name, kind in [(name, kind) for name, kind in named.items() if inspect.isclass(kind)]:
        for member, value in inspect.getmembers(kind):
            function = getattr(value, "fget", None) or getattr(value, "func", value)
            ours = inspect.isfunction(function) and function.__module__.startswith("brinar")
            if ours and not member.startswith("_") and (kind not in LAWS or member in PUBLIC_ON_LAWS):
                named[f"{name}.{member}"] = value
    return named


PUBLIC = public_names()


@pytest.mark.parametrize("name", PUBLIC)
def test_parameters_and_results_are_documented(name):
    value, text = PUBLIC[name], inspect.getdoc(PUBLIC[name])
    assert text
    assert name not in MAIN_CALLS or ">>> " in text
    if not callable(value) or value in NOT_BUILT_BY_USERS or (inspect.isclass(value) and issubclass(value, Exception)):
        return
    signature = inspect.signature(value)
    section = re.search(r"^Parameters\n-+\n(.*?)(\n\n|\Z)", text, re.DOTALL | re.MULTILINE)
    headings = re.findall(r"^\**(\w[\w, ]*?)(?: :.*)?$", section[1] if section else "", re.MULTILINE)
    assert [each for heading in headings for each in heading.split(", ")] == [
        each for each in signature.parameters if each != "self"
    ]
    assert inspect.isclass(value) or signature.return_annotation in (None, "None") or "\nReturns\n---" in text


@pytest.mark.parametrize("name", [name for name, value in PUBLIC.items() if ">>> " in (value.__doc__ or "")])
def test_examples_run(name, tmp_path, monkeypatch):
    mpl.use("agg")
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {"brinar": brinar}, name, None, 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example)
    plt.close("all")
    assert outcome.attempted and not outcome.failed
