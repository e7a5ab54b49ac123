"""Yule-Walker, least squares and the two-step variances, against the paper's formulas and a numerical sandwich."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import brinar
import oracle
from strategies import A1, make_process

SERIES = A1.simulate(400, rng=7)
X, Y = SERIES[:-1] + 1.0, SERIES[1:].astype(float)


def test_yule_walker_formulas():
    centred = SERIES - SERIES.mean(axis=0)
    alpha = (centred[1:] * centred[:-1]).mean(axis=0) / SERIES.var(axis=0)
    mu, phi = (Y - alpha * X).mean(axis=0), (1 - alpha.prod()) * centred.prod(axis=1).mean()
    with pytest.warns(brinar.FitWarning, match="outside the domain: phi"):
        assert_allclose(brinar.Model(SERIES, innovation="bp", l=8).fit("yw").params, [*8 * alpha, *mu, phi])
    assert brinar.Model(SERIES, l=8).fit("yw").params[4] == pytest.approx(phi / mu.prod())


def least_squares():
    """alpha, mu, the coefficient variances and the innovation variances."""
    alpha, mu = np.transpose([np.polyfit(X[:, j], Y[:, j], 1) for j in range(2)])
    excess = (Y - alpha * X - mu) ** 2 - alpha * (1 + alpha) * X
    return np.array([alpha, mu, *np.transpose([np.polyfit((X**2 + X)[:, j], excess[:, j], 1) for j in range(2)])])


def equations(theta):
    alpha, mu, s, innovation = theta.reshape(4, 2)
    u = Y - alpha * X - mu
    second = u**2 - s * X**2 - (s + alpha**2 + alpha) * X - innovation
    return np.hstack([u * X, u, second * (X**2 + X), second])


def sandwich(function, theta):
    slopes = np.transpose([function(theta + step * 1e-20j).imag.sum(axis=0) / 1e-20 for step in np.eye(len(theta))])
    influences = np.linalg.solve(slopes, function(theta).T)
    return influences @ influences.T


def test_least_squares_and_its_sandwich():
    theta = least_squares()
    cov, products = sandwich(equations, theta.ravel()), (Y - theta[0] * X - theta[1]).prod(axis=1)
    with pytest.warns(brinar.FitWarning, match="outside the domain: phi"):
        res = brinar.Model(SERIES, innovation="bp", l=8).fit("cls")
    assert_allclose(res.params, [*8 * theta[0], *theta[1], products.mean()])
    assert_allclose(res.cov_params()[:4, :4], cov[:4, :4] * np.outer([8, 8, 1, 1], [8, 8, 1, 1]))
    assert res.bse[4] == pytest.approx(products.std() / np.sqrt(399))
    with pytest.warns(brinar.FitWarning, match="need one above 8"):
        variances = res.variances()
    assert_allclose([variances.coefficient, variances.innovation], theta[2:])
    assert_allclose([*variances.coefficient_bse, *variances.innovation_bse], np.sqrt(cov.diagonal()[4:]))


def test_l_and_the_betas_with_their_sandwich():
    def derived(theta):
        alpha, mu, s, _ = theta[:8].reshape(4, 2)
        l = 1 + 1 / (s / (alpha * (1 + alpha))).mean()
        return alpha, mu, l

    def extended(theta):
        alpha, mu, l = derived(theta)
        s = alpha * (1 + alpha) / (l - 1)
        left = (Y - alpha * X - mu) ** 2 - s * X**2 - (s + alpha**2 + alpha) * X - mu - theta[8:10] * mu**2
        return np.hstack([equations(theta[:8]), left, np.tile(np.append(alpha * l, l) - theta[10:], (399, 1))])

    res = brinar.Model(SERIES, innovation="negbin").fit("cls")
    theta = np.concatenate([least_squares().ravel(), res.params[[4, 5, 0, 1, 6]]])
    assert_allclose(extended(theta).mean(axis=0), 0, atol=1e-7)
    assert_allclose(res.bse, np.sqrt(sandwich(extended, theta).diagonal())[[10, 11, 2, 3, 8, 9, 12]], rtol=1e-7)


@pytest.mark.parametrize(
    ("thinning", "innovation", "series"),
    [case for case in itertools.product(oracle.THINNINGS, oracle.INNOVATIONS, (1, 2, 4)) if case[1:] != ("bp", 1)],
)
def test_every_family_is_recovered_with_honest_errors(thinning, innovation, series):
    process = make_process(thinning, innovation, np.linspace(0.2, 0.5, series), np.linspace(2, 3, series), l=30)
    study = brinar.monte_carlo(process, 1500, 500, rng=0, methods=["yw", "cls"])
    for method in ("yw", "cls"):
        found = study.statistics(method)
        assert (np.abs(found["bias"]) < 0.45 * found["sd"]).all()
        assert_allclose(np.sqrt((study.bse[method] ** 2).mean(axis=0)), found["sd"], rtol=0.15)


def test_an_estimate_outside_the_domain_is_returned_and_then_refused():
    data = np.column_stack([np.tile([0, 5], 30), SERIES[:60, 0]])
    with pytest.warns(brinar.FitWarning, match="outside the domain: m1"):
        res = brinar.Model(data, l=5).fit("cls")
    assert res.params[0] == pytest.approx(-5)
    assert res.llf == -np.inf
    assert "outside the domain" in res.summary()
    with pytest.raises(brinar.ParameterError, match="no valid process"):
        res.forecast(1)


def test_no_sign_of_a_random_coefficient_puts_l_at_the_top():
    data = make_process("binomial", "poisson", alpha=(0.6, 0.6)).simulate(500, rng=0)
    res = brinar.Model(data, l=(2, 300)).fit("cls")
    assert (res.params[-1], res.at_bound) == (300, ["l"])


def test_a_heavy_tail_is_warned_of():
    data = brinar.Process(brinar.BetaNB(1, 3), brinar.Poisson(3)).simulate(300, rng=0)
    with pytest.warns(brinar.FitWarning, match="need one above 4"):
        brinar.Model(data, innovation="poisson", l=3).fit("yw")


def test_variances_implied_by_a_likelihood_fit():
    res = brinar.Model(SERIES, l=8).fit()
    (m1, m2, mu1, _, beta), found = res.params, res.variances()
    assert_allclose(found.coefficient, [m * (m + 8) / (7 * 64) for m in (m1, m2)])
    assert found.coefficient_bse[0] == pytest.approx((2 * m1 + 8) / (7 * 64) * res.bse[0])
    slope = np.array([0, 0, 1 + 2 * beta * mu1, 0, mu1**2])
    assert found.innovation_bse[0] == pytest.approx(np.sqrt(slope @ res.cov_params() @ slope))


def test_what_the_estimators_cannot_do_is_said():
    with pytest.raises(brinar.UnsupportedError, match="no closed form"):
        brinar.Model(SERIES, season=12).fit("yw")
    with pytest.raises(brinar.DataError, match="constant"):
        brinar.Model(np.full(30, 4)).fit("cls")
    with pytest.raises(brinar.ParameterError, match="fixed"):
        brinar.Model(SERIES).fit("cls", fixed={"beta": 1})
