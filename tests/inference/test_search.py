"""The search's shortcuts: they may change its time, but not its result."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import brinar
from brcore.likelihood.kernel import Likelihood
from brcore.search.newton import Climbs, maximise
from brinar.inference.scouts import samples_of

HIGH = brinar.Process(brinar.BetaNB((8, 12), 20), brinar.BVNB((90, 70), 0.1)).simulate(130, rng=1)
NO_MOVES = np.empty((0, 4))


def test_a_fit_that_begins_on_a_sample_ends_on_the_maximum_of_all_rows():
    assert samples_of(HIGH[:-1], HIGH[1:])
    model, true = brinar.Model(HIGH, l=20), np.array([8, 12, 90, 70, 0.1])
    found = optimize.minimize(
        lambda x: (-model.loglike(true * np.exp(x)), -model.score(true * np.exp(x)) * true * np.exp(x)),
        np.zeros(5),
        jac=True,
    )
    res = model.fit()
    assert res.llf == pytest.approx(model.loglike(res.params), abs=1e-10)
    assert_allclose(res.params, true * np.exp(found.x), rtol=1e-4)


def test_a_sample_takes_the_rare_jump_and_weighs_it_less():
    rising = np.cumsum(np.random.default_rng(0).poisson(2, 130)) + 50
    rising[70:] -= 8
    (sample,) = samples_of(rising[:-1, None], rising[1:, None])
    assert sample.weights[sample.chosen == 69] == sample.weights.min() < 1
    res = brinar.Model(rising, "binomial", innovation="poisson").fit()
    assert res.converged and res.params[0] < 1


def test_a_series_that_a_sample_hardly_sees_is_still_fitted():
    """Its counts follow zeros and are followed by them, so its mean is their average."""
    rare = np.arange(130) % 40 == 20
    res = brinar.Model(np.column_stack([HIGH, rare]), "binomial", innovation="poisson").fit()
    assert res.converged
    assert_allclose(res.params[[2, 5]], [0, 3 / 129], rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"level": True, "season": 12}, {"innovation": "negbin"}])
def test_the_order_of_the_columns_changes_no_fit(options):
    counts = brinar.Process(brinar.BetaNB((1, 0.3, 2), 2.5), brinar.BVNB((1, 6, 0.4), 1.5)).simulate(120, rng=3)
    first, second = (brinar.Model(each, **options).fit() for each in (counts, counts[:, [2, 0, 1]]))
    assert first.llf == pytest.approx(second.llf, abs=1e-6)


@pytest.mark.filterwarnings("ignore::brinar.FitWarning")
def test_climbs_that_all_overflow_on_a_ridge_still_give_a_fit():
    """A series that dies out has no best season."""
    counts = np.zeros((104, 2), dtype=int)
    counts[:13, 0], counts[:7, 1] = [7, 6, 8, 10, 5, 4, 5, 5, 3, 3, 0, 0, 1], [3, 2, 3, 4, 0, 1, 3]
    counts[[18, 48, 49, 50, 54, 56, 57, 58, 59], 0] = [1, 1, 2, 1, 1, 1, 1, 1, 2]
    model = brinar.Model(counts, level=True, season=(52, 2))
    res = model.fit()
    assert res.llf == pytest.approx(model.loglike(res.params))
    assert res.llf > brinar.Model(counts, level=True).fit().llf


@pytest.mark.parametrize("start", [0.01, 2.9, 3.00001, 1e4])
def test_a_peak_does_not_depend_on_the_start(start):
    """With nothing to survive, the estimate is the mean count."""
    kernel = Likelihood([[0], [0]], [[2], [4]], "binomial", "poisson")
    peak = maximise(kernel, [[0.5, start]], [0.5, 0], [0.5, np.inf], NO_MOVES, earlier=Climbs())
    assert peak.params[1] == pytest.approx(3, rel=1e-8)


def test_earlier_climbs_must_have_the_same_coordinates():
    earlier = Climbs()
    maximise(Likelihood([[0]], [[2]], "binomial", "poisson"), [[0.5, 1]], [0] * 2, [1] * 2, NO_MOVES, earlier=earlier)
    with pytest.raises(ValueError, match="other coordinates"):
        maximise(
            Likelihood([[0]], [[2]], "binomial", "negbin"), [[0.5] * 3], [0] * 3, [1] * 3, NO_MOVES, earlier=earlier
        )


@pytest.mark.parametrize("innovation", ["bvnb", "bp"])
@pytest.mark.parametrize("shift", [-150, 150])
def test_a_fixed_effect_finds_its_maximum_wherever_the_covariate_lies(innovation, shift):
    """Shifting a covariate only rescales the means."""
    x = np.sin(np.arange(120) / 5)
    counts = brinar.Process(brinar.BetaNB((3, 4), 10), brinar.BVNB((4, 3), 0.2), gamma=[[1], [0.5]]).simulate(
        120, start=(5, 5), exog=x, rng=2
    )
    models = [brinar.Model(counts, innovation=innovation, exog=x + each) for each in (0, shift)]
    fixed = {"gamma1_1": 1} | ({"phi": 0} if innovation == "bp" else {})
    centred, shifted = (model.fit(fixed=fixed) for model in models)
    assert shifted.converged
    assert shifted.llf == pytest.approx(centred.llf, abs=1e-6)


def test_a_value_too_large_to_show_a_slope_is_no_peak():
    kernel = Likelihood([[3], [0]], [[2], [4]], "binomial", "poisson")
    assert not maximise(kernel, [[0.3, 1e60]], [0, 1e60], [1, 1e60], NO_MOVES).converged
