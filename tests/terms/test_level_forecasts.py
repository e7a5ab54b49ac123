"""Simulation and forecasts with a level, against every path of a few steps, enumerated with SciPy's distributions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import brinar
import oracle
from profiles import examples
from strategies import count_law, make_process, numbers, survivor_law

GIVEN, LEVELS, EXOG, EXPOSURE = [2, 1], [1.5, 0.8], [[0.3], [-0.4], [0.5]], [[1, 0.7], [1.3, 0.9], [0.6, 1.1]]
OUTSIDE = {"exog": EXOG, "exposure": EXPOSURE, "levels": LEVELS}


def levelled(thinning="beta-nb", innovation="bvnb", delta=(0.4, 0.6), rho=(0.7, 0.2), mu=(0.5, 0.4)):
    return make_process(thinning, innovation, (0.3, 0.2), mu, 0.2, 40, gamma=[[0.5], [-0.3]], delta=delta, rho=rho)


def scales(process):
    return np.multiply(EXPOSURE, np.exp(np.dot(EXOG, process.gamma.T)))


def second_step_pmf(process, j, top=80):
    """Of one series, as a sum over its first count."""
    law, e, counts = process.innovation, scales(process)[:, j], np.arange(top + 1)
    beta, phi = np.broadcast_to(getattr(law, "beta", 0), 2)[j], getattr(law, "phi", 0)

    def step(last, level, scale):
        added = count_law(phi + scale * (law.mu[j] - phi + process.delta[j] * level), beta).pmf(counts)
        return np.convolve(survivor_law(process.thinning, j, last).pmf(counts), added)[: top + 1]

    rho, first = process.rho[j], step(GIVEN[j], LEVELS[j], e[0])
    return first, sum(first[x] * step(x, rho * LEVELS[j] + (1 - rho) * x / e[0], e[1]) for x in range(45))


def moments_over_paths(process, top=22):
    """Of the third step: the exact one-step moments, averaged over every path of two steps that is likely."""
    e, grid = scales(process), np.indices((top, top)).reshape(2, -1).T
    last, levels, weights = np.array([GIVEN]), np.array([LEVELS]), np.ones(1)
    for step in range(2):
        outside = {"exog": EXOG[step], "exposure": EXPOSURE[step], "levels": levels[:, None]}
        weights = (weights[:, None] * process.pmf(grid, last[:, None], **outside)).ravel()
        levels = (process.rho * levels[:, None] + (1 - process.rho) * grid / e[step]).reshape(-1, 2)
        likely = weights > 1e-13
        last, levels, weights = np.tile(grid, (len(last), 1))[likely], levels[likely], weights[likely]
    law, phi = process.innovation, getattr(process.innovation, "phi", 0)
    added = phi + e[2] * (law.mu - phi + process.delta * levels)
    means = process.thinning.mean(last) + added
    beta = np.broadcast_to(getattr(law, "beta", 0), 2)
    cov = np.diag(weights @ (process.thinning.var(last) + added + beta * added**2))
    cov += (1 - np.eye(2)) * (phi + isinstance(law, brinar.BVNB) * beta[0] * weights @ added.prod(axis=1))
    return weights @ means, cov + np.cov(means.T, aweights=weights, ddof=0), weights.sum()


def families():
    pairs = st.tuples(numbers(0, 0.6), numbers(0, 0.6))
    return st.builds(levelled, st.sampled_from(oracle.THINNINGS), st.sampled_from(oracle.INNOVATIONS), pairs, pairs)


@given(families())
@examples(4)
def test_the_moments_are_those_of_all_paths(process):
    mean, cov, mass = moments_over_paths(process)
    assert mass == pytest.approx(1, abs=1e-5)
    forecast = process.forecast(3, GIVEN, paths=2, **OUTSIDE)
    np.testing.assert_allclose(forecast.mean()[2], mean, rtol=1e-4)
    np.testing.assert_allclose(forecast.cov()[2], cov, rtol=1e-3, atol=1e-4)
    np.testing.assert_allclose(process.conditional_mean([GIVEN] * 4, 3, **OUTSIDE), [forecast.mean()[2]] * 4)
    np.testing.assert_allclose(process.conditional_cov([GIVEN] * 4, 3, **OUTSIDE), [forecast.cov()[2]] * 4)


@given(families())
@examples(8)
def test_the_first_pmf_is_exact_and_the_second_within_its_stated_error(process):
    forecast = process.forecast(2, GIVEN, M=80, exog=EXOG[:2], exposure=EXPOSURE[:2], levels=LEVELS)
    assert forecast.mc_error[0] == 0 < forecast.mc_error[1] <= 0.002
    for j in range(2):
        first, second = second_step_pmf(process, j)
        np.testing.assert_allclose(forecast[0].marginal(j), first, atol=1e-12)
        np.testing.assert_allclose(forecast[1].marginal(j).cumsum(), second.cumsum(), atol=4 * forecast.mc_error[1])
        assert forecast[1].marginal(j).sum() == pytest.approx(1, abs=1e-9)


@given(families(), st.sampled_from([0, 0.3, 4]))
@examples(20)
def test_a_transition_normalises(process, level):
    grid = np.indices((70, 70)).reshape(2, -1).T
    assert process.pmf(grid, GIVEN, exog=[0.2], levels=level).sum() == pytest.approx(1, abs=1e-9)


def test_without_mean_or_level_nothing_arrives():
    process = brinar.Process(brinar.Binomial(0.5), brinar.Poisson(0), delta=0.5, rho=0.5)
    np.testing.assert_allclose(process.logpmf([[2], [2], [0]], 0, levels=[[0], [2], [0]]), [-np.inf, -1 - np.log(2), 0])


@pytest.mark.parametrize("innovation", oracle.INNOVATIONS)
def test_long_paths_have_the_exact_moments(innovation):
    process, exog = levelled(innovation=innovation), np.sin(np.arange(15))[:, None]
    forecast = process.forecast(15, GIVEN, paths=2, exog=exog, exposure=[2, 3], levels=LEVELS)
    draws = process.simulate(15, 40_000, start=GIVEN, exog=exog, exposure=[2, 3], levels=LEVELS, rng=1)[:, -1]
    np.testing.assert_allclose(draws.mean(axis=0), forecast.mean()[-1], atol=4 * forecast.std()[-1].max() / 200)
    np.testing.assert_allclose(np.cov(draws.T), forecast.cov()[-1], atol=0.05 * forecast.var()[-1].max())


def test_a_burn_in_reaches_the_stationary_mean():
    process = brinar.Process(brinar.Binomial(0.3), brinar.Poisson(1), delta=0.6, rho=0.9)
    assert process.simulate(1, 1500, rng=1).mean() == pytest.approx(1 / (1 - 0.3 - 0.6), abs=0.4)


def test_a_process_that_is_not_stable_needs_a_start():
    process = brinar.Process(brinar.Binomial(0.4), brinar.Poisson(1), delta=0.6, rho=0.9)
    with pytest.raises(brinar.ParameterError, match=r"alpha1 \+ delta1 = 1 is not below 1, so give start and levels"):
        process.simulate(5)
    assert process.simulate(5, start=3, levels=3, rng=0).shape == (5, 1)


def test_feedback_leaves_the_level_alone():
    options = {"feedback": "log1p", "zeta": -0.5, "delta": 0.5, "rho": 0.5}
    process = brinar.Process(brinar.Binomial(0), brinar.Poisson(4), **options)
    assert process.conditional_mean(3, levels=6) == pytest.approx(4 / 2 + 3)
    assert process.simulate(1, 20_000, start=3, levels=6, rng=0).mean() == pytest.approx(5, abs=0.06)
    with pytest.raises(brinar.UnsupportedError):
        process.conditional_mean(3, 2, levels=6)
    first = count_law(5, 0).pmf(counts := np.arange(40))
    second = first @ (4 / np.sqrt(1 + counts) + 0.5 * (3 + 0.5 * counts))
    assert process.forecast(2, 3, levels=6).mean()[1, 0] == pytest.approx(second, abs=0.04)


@pytest.mark.parametrize(
    "call", [lambda p: p.stationary(), lambda p: p.tail_index, lambda p: p.transition_matrix(5), lambda p: p.mean()]
)
def test_what_has_no_closed_form_is_refused(call):
    with pytest.raises(brinar.UnsupportedError, match="a level"):
        call(brinar.Process(brinar.Binomial(0.3), brinar.Poisson(1), delta=0.2, rho=0.5))


@pytest.mark.parametrize(
    ("options", "arguments", "cause"),
    [
        ({"delta": 0.5}, {}, "go together"),
        ({"delta": -1, "rho": 0.5}, {}, "delta1 must be at least 0"),
        ({"delta": 0.1, "rho": [0.5, 1]}, {}, "rho2 must be at least 0 and below 1"),
        ({"delta": [0.1] * 3, "rho": 0.5}, {}, "one for each of the 2 series"),
        ({"delta": 0.1, "rho": 0.5}, {}, "needs levels"),
        ({"delta": 0.1, "rho": 0.5}, {"levels": [1, -1]}, "levels must be finite and at least 0"),
        ({"delta": 0.1, "rho": 0.5}, {"levels": np.ones((3, 2))}, "shape of the last counts"),
        ({}, {"levels": [1, 1]}, "has no level"),
        ({}, {"exposure": [1, 2]}, "one for each period or one for each series"),
        ({}, {"exposure": 0}, "exposure must be above 0"),
    ],
)
def test_bad_arguments_are_named(options, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        make_process("binomial", "poisson", **options).forecast(2, [1, 1], **arguments)


@pytest.mark.parametrize(
    ("thinning", "mean", "beta"),
    [("beta-nb", 3, 0.1), ("beta-nb", 30, 20), ("binomial", 0.3, 0.5), ("binomial", 90, 1)],
)
def test_the_default_paths_keep_their_errors_however_lumpy_the_counts(thinning, mean, beta):
    process = make_process(thinning, "bvnb", (0.1, 0.05), (mean, mean), beta, 40, delta=(0.4, 0.6), rho=(0.7, 0.2))
    periods = [process.forecast(2, GIVEN, M=50, levels=LEVELS, rng=seed)[1] for seed in range(30)]
    pmfs = np.array([period.marginal(0) for period in periods])
    assert max(period.mc_error for period in periods) <= 0.002
    # Thirty seeds can overstate a standard deviation by this factor.
    assert pmfs.std(axis=0).max() < 1.4 * periods[0].mc_error
    assert pmfs.cumsum(axis=1).std(axis=0).max() < 1.4 * 0.005


def test_a_far_quantile_warns_and_given_paths_are_used():
    process = make_process("beta-nb", "bvnb", (0.3, 0.2), (5, 4), 0.2, 40, delta=(0.4, 0.6), rho=(0.7, 0.2))
    with pytest.warns(brinar.SimulationWarning, match="paths=2000000"):
        process.forecast(2, GIVEN, levels=LEVELS)[1].ppf(1 - 5e-5)
    with pytest.raises(brinar.ParameterError, match="paths="):
        process.forecast(2, GIVEN, levels=LEVELS)[1].ppf(1 - 1e-6)
    assert process.forecast(2, GIVEN, levels=LEVELS, paths=777)[1].paths == 777
