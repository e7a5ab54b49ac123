"""`Model.at`, and forecasts that mix over the user's own draws."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import brinar
import oracle
from brinar.inference.model import problem_of
from brinar.terms.level.draws import state_after
from strategies import A1

COUNTS = A1.simulate(60, rng=3)
SMALL = brinar.Model([3, 0, 4], "binomial", innovation="poisson")
TWO_DRAWS = np.array([[0, 1.0], [0, 6.0]])
RNG = np.random.default_rng(0)
RAIN, PEOPLE = RNG.normal(size=63), RNG.uniform(0.5, 2, (63, 2))
RAGGED = np.where([[t == 20, t > 57] for t in range(60)], np.nan, COUNTS)
TOGETHER = RNG.poisson(30 * np.exp(RNG.normal(0, 0.2, (60, 1)).cumsum(axis=0) + RNG.normal(0, 0.1, (60, 2))))


def test_results_at_given_parameters(tmp_path):
    res = SMALL.at({"mu1": 2, "alpha1": 0.5})
    res.save(tmp_path / "fit.json")
    for each in (res, brinar.load(tmp_path / "fit.json")):
        assert each.llf == pytest.approx(np.log(0.5**3) + stats.poisson.logpmf([0, 4], 2).sum())
        assert_allclose(each.fittedvalues.ravel(), [3.5, 2])
        assert_allclose(each.forecast(2).mean().ravel(), [4, 4])
        assert_allclose(each.variances().innovation, 2)
        for unknown in (each.bse, each.cov_params(), each.conf_int(), each.variances().innovation_bse):
            assert np.isnan(unknown).all()
        assert each.method == "given" and "the parameters were given" in each.append([1]).summary()
        assert list(each.to_frame()["status"]) == ["given"] * 2
        assert each.checks()["Estimates"].outcome == "not checked"


@pytest.mark.parametrize(
    "call",
    [
        lambda res: res.forecast(2, estimation_error=True),
        lambda res: res.pmf_interval((1, 1)),
        lambda res: res.bootstrap(5),
        lambda res: res.threshold_test(5),
        lambda res: res.append([[1, 1]], refit=True),
    ],
)
def test_what_needs_estimates_is_refused(call):
    res = brinar.Model(COUNTS, l=8, threshold=brinar.Threshold("max", 9)).at([3, 4, 2, 4, 2, 1, 1])
    with pytest.raises(brinar.UnsupportedError, match="these parameters were given"):
        call(res)


def test_a_forecast_is_the_mixture_of_its_draws():
    forecast = SMALL.forecast(TWO_DRAWS, 2)
    for step in forecast:
        assert step.simulated
        assert_allclose(step.marginal(0)[:9], stats.poisson.pmf(np.arange(9), [[1], [6]]).mean(axis=0), atol=3e-4)
    # A path keeps its draw, so the steps covary as the means do.
    assert np.cov(forecast.sample(20_000, rng=1)[..., 0].T)[0, 1] == pytest.approx(6.25, rel=0.06)
    assert np.mean([forecast.sample(1, rng=seed)[0, 0, 0] for seed in range(200)]) == pytest.approx(3.5, abs=0.8)


def test_separate_series_share_a_draw():
    model = brinar.Model(RAGGED, "binomial", innovation="poisson", gaps="own")
    total = model.forecast([[0, 0, 1, 1], [0, 0, 6, 6]], 2).summed()[1].marginal(0)
    assert_allclose(total[:15], stats.poisson.pmf(np.arange(15), [[2], [12]]).mean(axis=0), atol=3e-4)


def test_draws_are_matched_by_name():
    xarray = pytest.importorskip("xarray")
    draws = np.random.default_rng(1).uniform(0.1, 0.9, (3, 3, 2))
    named = {"chain": np.zeros((3, 3)), "mu1": draws[..., 1], "alpha1": draws[..., 0]}
    posterior = xarray.Dataset(
        {"mu1": (("draw", "chain"), draws[..., 1].T), "alpha1": (("chain", "draw"), draws[..., 0])}
    )
    frame, expected = pd.DataFrame({name: each.ravel() for name, each in named.items()}), draws.reshape(9, 2)
    forms = [draws, named, frame, pd.DataFrame(expected), posterior, SimpleNamespace(posterior=posterior)]
    forms.append(xarray.DataArray(draws, dims=("chain", "draw", "parameter")))
    forms.append(posterior.to_dataarray().transpose("chain", "variable", "draw"))
    for form in forms:
        assert_array_equal(SMALL.forecast(form, 2, paths=90).mean(), SMALL.forecast(expected, 2, paths=90).mean())


@pytest.mark.parametrize(
    ("draws", "words"),
    [
        ([[0.5, 1], [0.5, -1]], "a draw is outside the domain: mu1"),
        ([[0.5, 1], [np.nan, 1]], "a draw is outside the domain: alpha1"),
        (np.ones((4, 3)), "must have 2 values"),
        (np.ones((0, 2)), "must have 2 values"),
        (np.ones((2, 2, 2, 2)), "an axis for chains and one for draws"),
        ({"mu1": [1]}, "lacks 'alpha1'"),
        (pd.DataFrame({"a": [0.5], "b": [1]}), "names none of them"),
    ],
)
def test_bad_draws_are_named(draws, words):
    with pytest.raises(brinar.ParameterError, match=words):
        SMALL.forecast(draws, 2)


def test_other_refusals():
    with pytest.raises(brinar.ParameterError, match="must be one vector"):
        SMALL.at(TWO_DRAWS)
    with pytest.raises(brinar.UnsupportedError, match="needs the threshold's r"):
        brinar.Model(COUNTS, l=8, threshold=brinar.Threshold()).at(np.ones(7))
    options = {"l": 8, "innovation": "poisson", "threshold": brinar.Threshold(RAIN[:60], 0)}
    with pytest.raises(brinar.UnsupportedError, match='gaps="complete" has the same'):
        brinar.Model(RAGGED, gaps="own", **options).forecast(np.ones(6), 3, threshold_values=RAIN[60:])
    assert len(brinar.Model(RAGGED, **options).forecast(np.ones(6), 3, paths=100, threshold_values=RAIN[60:])) == 3


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("rho", [[0, 0.1], [0.6, 0.99]])
@pytest.mark.parametrize("row", [3, 59])
def test_each_draw_has_the_level_of_the_definition(weighted, rho, row):
    rain = np.where(np.arange(60) == 2, np.nan, RAIN[:60])
    problem = problem_of(brinar.Model(RAGGED, level=True, exog=rain, exposure=PEOPLE[:60]))
    gamma, counts = np.array([[0.4], [-0.7]]), [None if np.isnan(x) else x for x in RAGGED[:, 1]]
    state = state_after(problem.past(problem.spec.level.term), 1, row, gamma, np.array(rho, float), weighted)
    for draw in range(2):
        scales = [None if np.isnan(e) else e for e in PEOPLE[:60, 1] * np.exp(gamma[draw] * rain)]
        expected = (oracle.weighted_levels if weighted else oracle.levels)(counts, scales, rho[draw])[row]
        assert_allclose([each[draw] for each in state.values()], np.array(expected, float), rtol=1e-10)


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (COUNTS, {"level": True}),
        (RAGGED, {"level": "weighted", "season": 12, "exposure": PEOPLE, "innovation": "bp"}),
        (COUNTS, {"threshold": brinar.Threshold("max", 9), "feedback": "log1p", "exog": RAIN}),
        (RAGGED, {"level": True, "gaps": "own", "innovation": "negbin", "exog": 5 + RAIN, "exposure": PEOPLE}),
        (TOGETHER, {"level": "weighted", "common": True}),
        (TOGETHER, {"level": "weighted", "common": True, "gaps": "own", "innovation": "negbin"}),
    ],
)
@pytest.mark.filterwarnings("ignore:the forecast ignores the counts")
def test_every_kind_of_model_mixes_the_forecasts_of_its_draws(data, options):
    outside = {key: options[key] for key in ("exog", "exposure") if key in options}
    frame = pd.DataFrame(data, pd.period_range("2001-01", periods=60, freq="M"), ["b", "a"])
    model = brinar.Model(frame, **options | {key: values[:60] for key, values in outside.items()})
    usual = {"m": (3, 1), "mu": (2, 1), "beta": (0.1, 0.3), "phi": (0.5, 0.1), "l": (12, 7), "zeta": (0.1, -0.1)}
    usual |= {"gamma": (0.2, -0.1), "delta": (0.6, 0.3), "rho": (0.2, 0.9)}
    draws = np.array([usual[name.split("_")[0].rstrip("12")] for name in model.param_names]).T
    coming = {key: values[60:] for key, values in outside.items()} | {"paths": 30_000}
    mixed, each = model.forecast(draws, 3, **coming), [model.at(draw).forecast(3, **coming) for draw in draws]
    assert list(mixed.index.astype(str)) == ["2006-01", "2006-02", "2006-03"]
    points = np.vstack([forecast.median() for forecast in each])
    assert_allclose(mixed.cdf(points), (each[0].cdf(points) + each[1].cdf(points)) / 2, atol=0.012)


def test_the_model_that_auto_chose_takes_parameters_too(tmp_path):
    res = brinar.auto(TOGETHER)
    res.model.at(res.params).save(tmp_path / "fit.json")
    given, expected = brinar.load(tmp_path / "fit.json"), res.forecast(2, estimation_error=False).mean()
    assert given.llf == pytest.approx(res.llf) and np.isnan(given.bse).all() and given.selection is None
    for forecast in (given.forecast(2), res.model.forecast([res.params], 2)):
        assert_allclose(forecast.mean(), expected, rtol=0.01)
