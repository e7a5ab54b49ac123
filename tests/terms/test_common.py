"""The common level: its likelihood against its definition, and its simulation against its likelihood."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import brinar
import oracle
from brinar.inference.model import problem_of

RANGES = {"m": (0.5, 3), "alpha": (0.1, 0.4), "mu": (0.5, 2), "beta": (0.1, 1), "phi": (0.1, 0.4), "l": (4, 9)}
RANGES |= {"delta": (0.05, 0.5), "rho": (0.05, 0.95)}


def wandering(rng, rows, columns=1, spread=0.25, memory=0.9):
    logs = np.zeros((rows, columns))
    for row in range(1, rows):
        logs[row] = memory * logs[row - 1] + rng.normal(0, spread, columns)
    return np.exp(logs) / np.exp(logs).mean(axis=0)


def related(means, rows=150, seed=0, **how):
    rng = np.random.default_rng(seed)
    return rng.poisson(np.array(means) * wandering(rng, rows, **how)).astype(float)


def learnt(model):
    return problem_of(model).spec.common.shared


def any_parameters(model):
    rng = np.random.default_rng(0)
    return {name: rng.uniform(*RANGES[re.match("[a-z]+", name)[0]]) for name in model.param_names}


def fixed_at(model):
    """Results that need next to no search."""
    return model.fit(fixed=dict(list(any_parameters(model).items())[1:]))


def listed(values, kind=float):
    return [[None if np.isnan(value) else kind(value) for value in row] for row in values]


@pytest.mark.parametrize(
    ("thinning", "innovation", "level"),
    [("beta-nb", "bvnb", False), ("binomial", "bp", True), ("modified-nb", "negbin", "weighted")],
)
def test_the_likelihood_is_that_of_its_definition(thinning, innovation, level):
    counts = related([2, 3], 70, spread=0.5)
    exposure = np.random.default_rng(1).uniform(0.8, 1.25, counts.shape)
    counts[5, 0] = counts[30] = exposure[40, 1] = np.nan
    model = brinar.Model(counts, thinning, innovation=innovation, level=level, exposure=exposure, common=True)
    shared, named = learnt(model), any_parameters(model)
    assert shared.kappas.min() > 0
    pooling = *shared.pooling, shared.rho, shared.delta
    levels = np.array(oracle.common_levels(listed(counts), listed(exposure), *pooling), dtype=float)
    factors = levels[:, None] ** shared.kappas
    tables = listed(counts, int), [[]] * len(counts), listed(exposure * factors[:-1])
    options = {"weighted": level == "weighted", "restated": listed(counts * factors[:-1] / factors[1:])}
    expected = oracle.loglike_with_level(thinning, innovation, named, *tables, **options)
    assert model.loglike(list(named.values())) == pytest.approx(float(expected), rel=1e-11)


def test_each_series_own_rows_add_up_to_the_same_likelihood():
    counts, options = related([4, 6, 9]), {"innovation": "negbin", "level": "weighted", "common": True}
    whole, apart = (brinar.Model(counts, gaps=gaps, **options) for gaps in ("complete", "own"))
    params = list(any_parameters(whole).values())
    assert apart.loglike(params) == pytest.approx(whole.loglike(params), rel=1e-12)


@pytest.mark.parametrize("gaps", ["complete", "own"])
def test_two_steps_are_a_mixture_of_single_steps(gaps):
    counts = np.vstack([related([1.5, 1], spread=0.5), [[1, 0], [0, 1]]])
    res = fixed_at(brinar.Model(counts, "binomial", innovation="poisson", level="weighted", gaps=gaps, common=True))
    forecast = res.forecast(2, paths=200_000)
    assert [period.simulated for period in forecast] == [False, True]
    first, mixed = forecast[0].joint(9), np.zeros((8, 8))
    assert first.sum() > 0.9995
    for row in np.argwhere(first > 1e-5):
        mixed += first[tuple(row)] * res.append([row]).forecast(1)[0].joint(7)
    assert_allclose(forecast[1].joint(7), mixed, atol=3 * forecast[1].mc_error)


@pytest.mark.parametrize("level", [False, True, "weighted", "auto"])
@pytest.mark.parametrize("gaps", ["complete", "own"])
def test_each_path_meets_the_means_that_appending_it_gives(level, gaps):
    exposure = np.random.default_rng(1).uniform(0.5, 2, (156, 3))
    counts = np.random.default_rng(2).poisson(related([40, 60, 20]) * exposure[:150] / 4)
    data = dict(zip("cab", counts.T, strict=True))
    if level == "auto":
        res = brinar.auto(data, season=None if gaps == "own" else 7, exposure=exposure[:150])
    else:
        options = {"level": level, "gaps": gaps, "exposure": exposure[:150], "common": True}
        res = fixed_at(brinar.Model(data, "binomial", innovation="negbin", **options))
    forecast = res.forecast(6, paths=3, exposure=exposure[150:], estimation_error=False)
    paths, thinning = next(forecast._source.blocks(6)), res.process.thinning
    for path, means in zip(paths.counts, paths.innovation_means, strict=True):
        survivors = thinning.alpha * (np.vstack([counts[-1], path[:-1]]) + thinning.shift)
        assert_allclose(res.append(path, exposure=exposure[150:]).fittedvalues[-6:], survivors + means, rtol=1e-9)


@pytest.mark.parametrize("fit", [brinar.auto, lambda counts: brinar.Model(counts, l=8, level=True, common=True).fit()])
def test_no_fitted_value_uses_its_own_row_or_a_later_one(fit):
    counts = related([10, 20, 15])
    res = fit(counts[:140])
    usual, tripled = (res.append(np.vstack([counts[140:145], times * counts[145:]])) for times in (1, 3))
    assert_array_equal(usual.fittedvalues[:145], tripled.fittedvalues[:145])
    assert (tripled.fittedvalues[145] > usual.fittedvalues[145]).all()
    assert_allclose(usual.fittedvalues[:139], res.fittedvalues, rtol=1e-12)
    assert_allclose(usual.fittedvalues[139], res.forecast(1, estimation_error=False).mean()[0], rtol=1e-12)


@pytest.mark.parametrize("refit", [False, True])
@pytest.mark.parametrize("options", [{"auto": True}, {"common": True, "l": 8}], ids=["auto", "Model"])
def test_a_backtest_learns_it_from_the_rows_before_each_origin(options, refit):
    counts = related([10, 20, 15], 100)
    changed = np.vstack([counts[:97], 5 * counts[97:, ::-1]])
    usual, other = (
        brinar.backtest(each, 96, steps=2, refit=refit, paths=2000, **options).model["mean"]
        for each in (counts, changed)
    )
    assert_array_equal(usual[:2], other[:2])
    assert (usual[2] != other[2]).all()


def test_one_series_raises_the_forecast_of_another():
    res = brinar.Model(related([10, 20, 15]), l=8, common=True).fit()
    low, high = (res.append([[10, count, count]]).forecast(1).mean()[0, 0] for count in (5, 60))
    assert high > 1.5 * low


@pytest.mark.parametrize("fit", [brinar.auto, lambda counts: brinar.Model(counts, l=8, level=True, common=True).fit()])
def test_a_series_that_is_most_of_the_total_does_not_feed_on_itself(fit):
    counts = related([500, 3, 2], 200, spread=0.15, memory=0.97)
    res = fit(counts).append([2 * counts[-1]])
    forecast = res.forecast(24, paths=4000)
    # The level has just doubled, and nothing says that it will do so again.
    assert forecast.mean()[:, 0].max() < 1.3 * 2 * counts[-1, 0]
    assert forecast.median()[:, 0].max() < 1.1 * 2 * counts[-1, 0]


def test_a_total_may_pass_the_limit_on_a_row():
    counts = related([30_000] * 12, 40, spread=0.05)
    assert counts.sum(axis=1).min() > 200_000
    res = brinar.auto(counts)
    assert all("the common level" in row.model for row in res.selection.rows)
    total = res.forecast(2, paths=2000).summed()
    assert_allclose(total.median(), counts[-1].sum(), rtol=0.06)
    assert total.std()[0, 0] / counts[-1].sum() == pytest.approx(0.05, rel=0.4)
    assert_array_equal(res.forecast(2, given=counts[-1], paths=2000).summed().median(), total.median())


def test_a_missing_count_is_no_fall_in_the_common_level():
    counts = related([200, 200, 200], spread=0.1)
    res = brinar.Model(counts[:-2], "binomial", innovation="negbin", gaps="own", common=True).fit()
    whole, gap, zero = (
        res.append([counts[-2], counts[-1] * [1, 1, third]]).forecast(1, paths=1000).mean()[0, :2]
        for third in (1, np.nan, 0)
    )
    assert_allclose(gap, whole, rtol=0.05)
    assert (zero < 0.85 * whole).all()


def test_the_powers_tell_related_series_from_unrelated_ones():
    def powers(panels):
        return np.array([learnt(brinar.Model(counts, common=True)).kappas for counts in panels])

    together, apart = ([related([15] * 8, seed=seed, columns=columns) for seed in range(8)] for columns in (1, 8))
    assert powers(together).mean() > 0.9 and powers(together).min() > 0.5
    # Series that wander apart do now and then move together by chance.
    assert powers(apart).mean() < 0.1 and np.median(powers(apart)) == 0
    steady = np.random.default_rng(0).poisson(15, (150, 2))
    mixed = powers(np.hstack([counts, steady]) for counts in together)
    assert mixed[:, :8].mean() > 0.9 and mixed[:, 8:].max() < 0.2


def test_a_common_level_of_no_use_changes_nothing():
    counts = np.random.default_rng(0).poisson(6, (100, 3))
    plain, common = (brinar.Model(counts, "binomial", common=each).fit() for each in (False, True))
    assert common.llf == pytest.approx(plain.llf) and common.df_model == plain.df_model
    assert "of no use here" in str(common.summary())


def test_one_series_has_no_common_level():
    with pytest.raises(brinar.ParameterError, match="common needs at least two series; for one, use level"):
        brinar.Model(related([5]), common=True)
