"""Confidence intervals stay inside the domain, and allow for the error in l."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import brinar
from strategies import A1, make_process, processes, true_params

# SciPy 1.13's SLSQP, the reference here, warns of its own rounding.
pytestmark = pytest.mark.filterwarnings("ignore:Values in x were outside bounds")

LIGHT = brinar.Process(brinar.BetaNB((9, 15), 30), brinar.BVNB((2, 4), 0.5))
DROP = stats.chi2.ppf(0.95, 1) / 2


def fall_when_held(res, position, value):
    """How far the log-likelihood falls with one parameter held, by SciPy's search over alpha, the rest and 1/l."""

    def params(point):
        l = value if position == 5 else 1 / point[5]
        vector = np.array([*point[:2] * l, *point[2:5], l])
        vector[position] = value
        return vector

    start = np.array([*res.params[:2] / res.params[5], *res.params[2:5], 1 / res.params[5]])
    if position < 2:
        start[5] = np.clip(start[position] / value, 1e-4, 0.5)
    bounds = [(0, 1)] * 2 + [(1e-9, None)] * 3 + [(1e-4, 0.5)]
    found = optimize.minimize(
        lambda point: -res.model.loglike(params(point)), start, method="SLSQP", bounds=bounds, tol=1e-9
    )
    return res.llf + found.fun


def test_the_ends_are_where_the_profile_likelihood_has_fallen():
    res = brinar.Model(A1.simulate(300, rng=2)).fit()
    falls = [[fall_when_held(res, i, end) for end in ends] for i, ends in enumerate(res.conf_int())]
    assert_allclose(falls[2:], DROP, rtol=0.05)
    assert_allclose(falls[:2], DROP, rtol=0.25)  # m's are built from those of alpha and l


def test_with_l_on_its_bound_m_keeps_the_error_in_l():
    res = next(
        res for res in (brinar.Model(path).fit() for path in LIGHT.simulate(100, 20, rng=1)) if res.at_bound == ["l"]
    )
    ends = res.conf_int()
    assert ends[5, 1] == 10_000
    assert fall_when_held(res, 5, ends[5, 0]) == pytest.approx(DROP, rel=0.05)
    assert (ends[:2, 0] < res.params[:2] / 100).all()


@pytest.mark.parametrize("method", ["cml", "cls"])
@pytest.mark.filterwarnings("ignore:the fitted tail index is", "ignore:the estimate is outside the domain")
def test_coverage_with_l_estimated(method):
    ends = np.array([brinar.Model(path).fit(method).conf_int() for path in LIGHT.simulate(100, 300, rng=1)])
    truth = [*true_params(LIGHT), 30]
    covered = ((ends[..., 0] <= truth) & (truth <= ends[..., 1])).mean(axis=0)
    # Least squares has only normal intervals, and they are short for beta.
    assert (covered >= 0.92).all() if method == "cml" else (covered[[0, 1, 5]] >= 0.9).all()


@given(processes(series=(1, 3)), st.integers(0, 99), st.sampled_from([{}, {"l": 6}, {"season": 4}]), st.booleans())
def test_intervals_hold_the_estimate_and_stay_inside_the_domain(process, seed, options, hold_a_mean):
    data = process.simulate(40, rng=seed) + np.eye(40, 1, -7, dtype=int)
    model = brinar.Model(data, process.thinning.name, innovation=process.innovation.name, **options)
    res = model.fit(fixed={"mu1": 1.5} if hold_a_mean else None)
    for name, estimate, (lower, upper) in zip(res.param_names, res.params, res.conf_int(), strict=True):
        if hold_a_mean and name == "mu1":
            assert np.isnan([lower, upper]).all()
            continue
        assert lower - 1e-9 * abs(lower) <= estimate <= upper + 1e-9 * abs(upper), name
        assert lower >= (2 if name == "l" else 0) or name.startswith("gamma"), name
        assert upper <= 1 or not (name.startswith("alpha") and model.thinning == "binomial"), name


def test_a_parameter_on_a_bound_has_a_one_sided_interval():
    data = np.tile([1, 4], 40)
    res = brinar.Model(data, "binomial", innovation="poisson").fit()
    lower, upper = res.conf_int()[0]

    def best(alpha):
        return -optimize.minimize_scalar(lambda mu: -res.model.loglike([alpha, mu]), bounds=(0.1, 9)).fun

    assert (res.at_bound, lower) == (["alpha1"], 0)
    assert res.llf - best(upper) == pytest.approx(DROP, rel=0.05)


def test_the_summary_shows_alpha_with_its_own_standard_error():
    res = brinar.Model(A1.simulate(300, rng=2)).fit()
    m, l, cov = res.params[1], res.params[5], res.cov_params()[np.ix_([1, 5], [1, 5])]
    slopes = np.array([1 / l, -m / l**2])
    line = next(line for line in res.summary().splitlines() if line.startswith("alpha2"))
    assert_allclose([*map(float, line.split()[1:3])], [m / l, np.sqrt(slopes @ cov @ slopes)], atol=1e-4)
    assert list(res.to_frame().index) == res.param_names == ["m1", "m2", "mu1", "mu2", "beta", "l"]


def test_many_series_have_intervals_too():
    process = make_process("beta-nb", "negbin", np.linspace(0.1, 0.6, 9), np.linspace(1, 4, 9), l=9)
    ends = brinar.Model(process.simulate(300, rng=3), innovation="negbin").fit().conf_int(0.001)
    truth = [*true_params(process), 9]
    assert ((ends[:, 0] <= truth) & (truth <= ends[:, 1]) & (ends[:, 0] >= 0) & np.isfinite(ends[:, 1])).all()


@pytest.mark.parametrize("seed", [0, 225, 360])
def test_mu_beside_a_level_ends_where_a_whole_search_has_fallen_by_the_quantile(seed):
    """The last two series have a second maximum, with a longer memory, that takes over as mu falls."""
    truth = brinar.Process(brinar.BetaNB(3, 10), brinar.NegBin(1, 0.1), delta=0.6, rho=0.8)
    model = brinar.Model(truth.simulate(200, rng=seed), innovation="negbin", level=True)
    res = model.fit()
    for end in res.conf_int()[1]:
        fall = res.llf - model.fit(fixed={"mu1": end}).llf
        assert fall == pytest.approx(1.92, abs=0.1) or (end == 0 and fall < 1.92)
