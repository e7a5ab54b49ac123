"""gaps="own", against each series fitted alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import brinar

COUNTS = brinar.Process(brinar.BetaNB((2, 4), 8), brinar.NegBin((3, 2), (0.3, 0.2))).simulate(150, rng=0).astype(float)
COUNTS[::7, 0] = COUNTS[-3:, 1] = np.nan


@pytest.mark.parametrize("terms", [{}, {"season": 12}, {"level": "weighted"}])
def test_each_series_is_as_if_alone(terms):
    options = {"innovation": "negbin", "l": 8} | terms
    res = brinar.Model(COUNTS, gaps="own", **options).fit()
    alone = [brinar.Model(column, **options).fit() for column in COUNTS.T]
    assert res.llf == pytest.approx(sum(each.llf for each in alone), abs=1e-3)
    assert_allclose(res.resid, np.hstack([each.resid for each in alone]), atol=0.01)
    assert_allclose(res.forecast(2).mean(), np.hstack([each.forecast(2).mean() for each in alone]), rtol=0.01)


def test_the_total_is_the_convolution():
    step = brinar.Model(COUNTS, innovation="negbin", gaps="own", l=8).fit().forecast(2)[1]
    assert_allclose(step.total(), np.convolve(step.marginal(0), step.marginal(1)), atol=1e-12)


@pytest.mark.parametrize(
    ("options", "cause"),
    [({}, "bvnb"), ({"innovation": "negbin", "feedback": "log1p"}, "feedback"), ({"gaps": "mine"}, "gaps must be")],
)
def test_series_that_depend_on_each_other_are_refused(options, cause):
    with pytest.raises(brinar.ParameterError, match=cause):
        brinar.Model(COUNTS, **{"gaps": "own"} | options)
