"""A term that is defined outside the package needs only a place in the registry.

Each toy is checked against a built-in term that is given the same numbers.
"""

import json
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import brinar
from brinar.app.cli import main
from brinar.data.placing import place
from brinar.terms import registry
from brinar.terms.base import Built
from brinar.terms.effects import Regressors
from brinar.terms.offsets import Offset
from brinar.terms.outside import OutsideValue


class Discount(Offset):
    """Each series' mean doubles for every step of its discount."""

    words = "a discount"
    options = ("discount",)
    value = OutsideValue("discount", "--discount", "each series' discount", per_series=True, keeps_last=True)

    def for_core(self, last, outside):
        return 2 ** outside["discount"]


@dataclass(frozen=True)
class Rain(Regressors):
    """One column of its own, with an effect on each series."""

    words = "rain"
    symbol = "wet"
    options = ("rain",)
    value = OutsideValue("rain", "--rain", "the rainfall")

    @classmethod
    def from_options(cls, options, names, rows):
        return None if options.get("rain") is None else Built(cls(), options["rain"])

    @classmethod
    def from_saved(cls, entries, names, rows):
        return cls.from_options({"rain": entries.pop("rain", None)}, names, rows)

    def saved(self, outside):
        return {"rain": outside["rain"]}

    @property
    def columns(self):
        return ["rain"]

    def read(self, given, rows):
        return place(given, "rain", rows, 1).values


ROWS, AHEAD = 90, 4
DRAWS = np.random.default_rng(0)
DISCOUNT, PEOPLE = DRAWS.uniform(0.2, 1.5, (2, ROWS + AHEAD, 2))
RAIN, HEAT = DRAWS.normal(size=(2, ROWS + AHEAD))
COUNTS = DRAWS.negative_binomial(8, 8 / (8 + 6 * PEOPLE * 2**DISCOUNT * np.exp(0.3 * RAIN - 0.2 * HEAT)[:, None]))
PAST, COMING = slice(ROWS), slice(ROWS, None)
SIMPLE = {"thinning": "binomial", "innovation": "negbin"}


def toys(rows):
    return {"exog": HEAT[rows], "rain": RAIN[rows], "exposure": PEOPLE[rows], "discount": DISCOUNT[rows]}


def built_in(rows):
    return {"exog": np.column_stack([HEAT, RAIN])[rows], "exposure": (PEOPLE * 2**DISCOUNT)[rows]}


@pytest.fixture(autouse=True)
def registered():
    registry.TERMS.extend([Discount, Rain])
    yield
    registry.TERMS[:] = [kind for kind in registry.TERMS if kind not in (Discount, Rain)]


def both(call):
    return call(toys), call(built_in)


def assert_same(call):
    np.testing.assert_allclose(*both(call), rtol=1e-6, atol=1e-9)


def fitted(values, **options):
    return brinar.Model(COUNTS[PAST], **SIMPLE, **options, **values(PAST)).fit()


@pytest.mark.parametrize("level", [False, True])
def test_a_fit_and_its_forecast(level):
    res = fitted(toys, level=level)
    assert res.param_names[6:10] == ["gamma1_1", "wet1_1", "gamma2_1", "wet2_1"]
    assert res.model.covariate_names == ["exog1", "rain"] and "a discount" in res.summary()
    assert_same(lambda values: fitted(values, level=level).params)
    assert_same(lambda values: fitted(values, level=level).forecast(AHEAD, **values(COMING), paths=200).cdf(9))


@pytest.mark.parametrize("refit", [False, True])
def test_append(refit):
    assert_same(lambda values: fitted(values).append(COUNTS[COMING], refit, **values(COMING)).llf)


@pytest.mark.parametrize("options", [SIMPLE, {"auto": True}])
def test_a_backtest(options):
    # Among very many paths, a rounding in the estimates would change one draw, and with it all the later ones.
    options = options | {"steps": 2, "paths": 500}
    assert_same(lambda values: brinar.backtest(COUNTS, -4, **options, **values(slice(None))).model["log"])


def test_a_panel(tmp_path):
    def means(values):
        groups = {"one": COUNTS[PAST], "other": COUNTS[PAST, ::-1]}
        panel = brinar.fit_many(groups, checkpoint=tmp_path / "kept", **SIMPLE, **values(PAST))
        return [panel.resumed, *panel.forecast(AHEAD, **values(COMING))["mean"]]

    with pytest.warns(brinar.FitWarning, match="on a bound"):
        first, expected = both(means)
        again = means(toys)
    np.testing.assert_allclose(first, expected, rtol=1e-6)
    assert again == [2, *first[1:]]


def test_a_saved_fit_needs_its_terms_to_open(tmp_path):
    fitted(toys).save(path := tmp_path / "fit.json")
    expected = fitted(built_in).forecast(AHEAD, **built_in(COMING)).mean()
    np.testing.assert_allclose(brinar.load(path).forecast(AHEAD, **toys(COMING)).mean(), expected, rtol=1e-6)
    assert json.loads(path.read_text())["version"] > 3  # which earlier releases refuse, rather than drop the term
    registry.TERMS.remove(Discount)
    with pytest.raises(brinar.DataError, match="'discount', which is not registered"):
        brinar.load(path)


def test_a_process_and_a_simulation_study():
    process = brinar.Process(brinar.Binomial((0.3, 0.3)), brinar.Poisson((2, 3)))
    given = [{"discount": DISCOUNT[PAST]}, {"exposure": 2 ** DISCOUNT[PAST]}]
    np.testing.assert_allclose(*(brinar.monte_carlo(process, ROWS, 3, 1, **each).estimates["cml"] for each in given))
    means = [fitted(toys).process.conditional_mean((3, 4), exog=[[1, 2]], exposure=[[1, 2]], discount=[[1, 2]])]
    means.append(fitted(built_in).process.conditional_mean((3, 4), exog=[[1, 2]], exposure=[[2, 8]]))
    np.testing.assert_allclose(*means, rtol=1e-6)


def test_the_flags_and_the_future_file(tmp_path, capsys):
    table = pd.DataFrame({"a": COUNTS[:, 0], "rain": RAIN, "off": DISCOUNT[:, 0], "doubled": 2 ** DISCOUNT[:, 0]})
    table.index = pd.period_range("2001-01", periods=len(table), freq="M", name="month")
    table[PAST].to_csv(tmp_path / "past.csv")
    table[COMING].drop(columns="a").to_csv(tmp_path / "future.csv")
    means = []
    for flags in ("--rain rain --discount off", "--exog rain --exposure doubled"):
        files = [str(tmp_path / "past.csv"), "--future", str(tmp_path / "future.csv")]
        assert main(["forecast", *files, "--json", "--columns", "a", *flags.split()]) == 0
        means.append([row["mean"] for row in json.loads(capsys.readouterr().out)["forecast"]])
    assert len(means[0]) == AHEAD
    np.testing.assert_allclose(*means, rtol=1e-6)


def test_a_missing_or_unknown_value_is_named():
    with pytest.raises(brinar.DataError, match="needs rain"):
        fitted(toys).forecast(AHEAD, **toys(COMING) | {"rain": None})
    for call in (lambda: brinar.Model(COUNTS, snow=1), lambda: fitted(built_in).forecast(1, snow=1)):
        with pytest.raises(TypeError, match="unexpected keyword argument 'snow'"):
            call()
