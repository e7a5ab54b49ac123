"""Threads that share one likelihood change no bit of it."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import brinar

PAIR = brinar.Process(brinar.BetaNB((3, 4), 10), brinar.BVNB((40, 30), 0.2)).simulate(3000, rng=1)
MANY = brinar.Process(brinar.BetaNB([3] * 6, 10), brinar.BVNB([20] * 6, 0.2)).simulate(900, rng=1)
MODELS = {
    "pooled": brinar.Model(PAIR),
    "a season and a level": brinar.Model(PAIR, season=12, level=True),
    "a threshold": brinar.Model(PAIR[:1500], l=10, threshold=brinar.Threshold("max", 65)),
    "many series": brinar.Model(MANY),
    "separate series": brinar.Model(MANY, innovation="negbin", gaps="own"),
}


@pytest.mark.filterwarnings("ignore::brinar.FitWarning")
@pytest.mark.parametrize("name", MODELS)
def test_a_fit_and_its_derivatives_do_not_depend_on_the_workers(name):
    model = MODELS[name]
    alone, shared = model.fit(), model.fit(workers=3)
    assert_array_equal(shared.params, alone.params)
    assert_array_equal(shared.bse, alone.bse)
    for method in (model.loglike, model.score, model.hessian):
        assert_array_equal(method(alone.params, workers=2), method(alone.params))
    assert model.loglike(alone.params, workers=10**12) == pytest.approx(np.nansum(model.loglikeobs(alone.params)))


@pytest.mark.parametrize("workers", [0, -1, 1.5, "two"])
def test_workers_must_be_a_whole_number(workers):
    with pytest.raises(brinar.ParameterError, match="workers"):
        MODELS["pooled"].fit(workers=workers)
