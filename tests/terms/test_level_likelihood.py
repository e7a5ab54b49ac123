"""The likelihood with a level and an exposure, against a plain transcription of its definition."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import brinar
import oracle
from profiles import examples

RANGES = {"m": (0.5, 3), "alpha": (0.1, 0.7), "mu": (0.5, 2), "beta": (0.1, 1), "phi": (0.1, 0.4), "l": (4, 9)}
RANGES |= {"zeta": (-0.2, 0.2), "gamma": (-0.5, 0.5), "delta": (0.05, 0.9), "rho": (0.05, 0.95)}


def listed(values):
    return [[None if np.isnan(value) else value for value in row] for row in np.asarray(values).tolist()]


class Case:
    """Random data with gaps, a model of it, and valid parameters."""

    def __init__(self, seed, thinning, innovation, series, rows, covariates, feedback=None, r=None, level=True):
        rng = np.random.default_rng(seed)
        series = max(series, 2 if innovation == "bp" else 1)
        self.counts = rng.poisson(1.2, (rows, series)).astype(float)
        self.exog, self.exposure = rng.normal(size=(rows, covariates)), rng.uniform(0.5, 2, (rows, series))
        self.counts[2, 0] = self.exposure[4, -1] = self.exog[5, :1] = np.nan
        options = {"feedback": feedback, "threshold": None if r is None else brinar.Threshold("max", r)}
        options |= {"exog": self.exog if covariates else None, "exposure": self.exposure, "level": level}
        self.model = brinar.Model(self.counts, thinning, innovation=innovation, **options)
        kinds = [re.match("[a-z]+", name)[0] for name in self.model.param_names]
        self.params = np.array([rng.uniform(*RANGES[kind]) for kind in kinds])
        self.laws, self.terms = (thinning, innovation), (feedback, r, level == "weighted")

    def expected(self, params):
        counts = [[None if value is None else int(value) for value in row] for row in listed(self.counts)]
        named = dict(zip(self.model.param_names, map(oracle.mp.mpf, params), strict=True))
        outside = listed(self.exog), listed(self.exposure)
        return oracle.loglike_with_level(*self.laws, named, counts, *outside, *self.terms)


def cases(rows, series):
    return st.builds(
        Case,
        st.integers(0, 2**32),
        st.sampled_from(oracle.THINNINGS),
        st.sampled_from(oracle.INNOVATIONS),
        series,
        rows,
        st.integers(0, 2),
        st.sampled_from([None, "identity", "log1p"]),
        st.sampled_from([None, 1]),
        st.sampled_from([True, True, "weighted", "weighted", False]),
    )


@given(cases(st.sampled_from([9, 30]), st.integers(1, 3)))
@examples(30)
def test_the_likelihood_is_the_definition(case):
    assert case.model.loglike(case.params) == pytest.approx(float(case.expected(case.params)), rel=1e-11)


@pytest.mark.parametrize("laws", [("beta-nb", "negbin", 1), ("binomial", "bp", 2)])
def test_the_derivatives_are_those_of_the_definition(laws):
    case = Case(1, *laws, rows=9, covariates=3 - laws[2], feedback="log1p" if laws[2] == 1 else None)
    score, hessian = oracle.derivatives(case.expected, case.params)
    np.testing.assert_allclose(case.model.score(case.params), score, rtol=1e-9, atol=1e-11)
    np.testing.assert_allclose(case.model.hessian(case.params), hessian, rtol=1e-9, atol=1e-10)


@given(cases(st.sampled_from([12, 300]), st.integers(1, 5)))
@examples(60)
def test_the_derivatives_match_differences(case):
    model, steps = case.model, 1e-5 * np.eye(len(case.params))
    score = (model.loglike(case.params + steps) - model.loglike(case.params - steps)) / 2e-5
    hessian = [(model.score(case.params + step) - model.score(case.params - step)) / 2e-5 for step in steps]
    np.testing.assert_allclose(model.score(case.params), score, atol=1e-6 * np.abs(score).max())
    np.testing.assert_allclose(model.hessian(case.params), hessian, atol=1e-6 * np.abs(hessian).max())


@pytest.mark.parametrize("innovation", oracle.INNOVATIONS)
@pytest.mark.parametrize("mean", [3, 700])
def test_a_weight_of_zero_gives_the_model_without_a_level(innovation, mean):
    counts = np.random.default_rng(0).poisson(mean, (40, 2))
    plain, levelled = (brinar.Model(counts, innovation=innovation, l=50, season=12, level=on) for on in (False, True))
    params = [15, 20, 0.7 * mean, 0.6 * mean, *[0.01] * oracle.dependence_count(innovation, 2), 0.1, 0, -0.1, 0.05]
    assert levelled.param_names[-4:] == ["delta1", "delta2", "rho1", "rho2"]
    np.testing.assert_allclose(levelled.loglikeobs([*params, 0, 0, 0.3, 0.9]), plain.loglikeobs(params), rtol=1e-11)
    np.testing.assert_allclose(
        levelled.hessian([*params, 0, 0, 0.3, 0.9])[:-4, :-4], plain.hessian(params), rtol=1e-7, atol=1e-7
    )


def test_the_level_alone_can_carry_the_mean():
    case = Case(2, "beta-nb", "bvnb", 2, 12, 1)
    case.params[2:4] = 0
    assert case.model.loglike(case.params) == pytest.approx(float(case.expected(case.params)), rel=1e-11)
    score, _ = oracle.derivatives(lambda means: case.expected([*case.params[:2], *means, *case.params[4:]]), [0, 0])
    np.testing.assert_allclose(case.model.score(case.params)[2:4], score, rtol=1e-9)


def test_a_covariate_far_from_zero_changes_only_mu():
    counts, time = np.random.default_rng(0).poisson(4, 30), np.arange(30) / 12
    near, far = (brinar.Model(counts, l=5, exog=time + start, level=True) for start in (0, 2000))
    expected = near.loglike([1, 2, 0.3, 0.2, 0.4, 0.7])
    assert far.loglike([1, 2 * np.exp(-400), 0.3, 0.2, 0.4, 0.7]) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("level", [(-0.1, 0.5), (0.5, 1), (0.5, -0.1), (np.nan, 0.5), (np.inf, 0.5)])
def test_outside_the_domain_the_likelihood_is_zero(level):
    assert brinar.Model([1, 2, 3, 1], l=5, level=True).loglike([1, 1, 1, *level]) == -np.inf


@given(st.lists(st.sampled_from([0, 1e-300, 1e-8, 0.5, 0.999, 800, 1e300, -800]), min_size=7, max_size=7))
def test_extreme_parameters_never_give_nan(params):
    model = brinar.Model([1, 0, 30, 1, 0, 0, 7], l=5, level=True, trend=True, feedback="identity")
    assert model.loglike(params) <= 0
