"""Sample paths with parameters of their own, and the record of the laws that they were drawn from."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import oracle
from brcore.chain.simulate import SATURATED, sample_paths


def draw(*arguments, **options):
    return sample_paths(np.random.PCG64(0), *arguments, **options)


@pytest.mark.parametrize("thinning", oracle.THINNINGS)
@pytest.mark.parametrize("innovation", oracle.INNOVATIONS)
def test_paths_with_their_own_parameters_are_those_drawn_one_at_a_time(thinning, innovation):
    rng = np.random.default_rng(0)
    terms = {"regimes": ("max", 3), "covariates": rng.normal(size=(6, 1))}
    params = rng.uniform(0.1, 0.6, (5, 8 + oracle.dependence_count(innovation, 2)))
    params[:, 2:4] += 2
    l, bits = rng.uniform(2, 9, 5), np.random.PCG64(0)
    single = [
        sample_paths(bits, thinning, innovation, *own, [1, 4], 1, 6, 2, terms) for own in zip(l, params, strict=True)
    ]
    assert_array_equal(draw(thinning, innovation, l, params, [1, 4], 5, 6, 2, terms), np.concatenate(single))


def test_each_path_may_have_its_own_start():
    starts = np.asfortranarray([[1, 4], [0, 9], [7, 2]])
    assert_array_equal(draw("binomial", "poisson", None, [1, 1, 0, 0], starts, 3, 2), np.stack([starts] * 2, axis=1))
    with pytest.raises(ValueError, match="to start from"):
        draw("binomial", "poisson", None, [1, 1, 0, 0], starts, 4, 2)


@pytest.mark.parametrize("innovation", oracle.INNOVATIONS)
@pytest.mark.parametrize("width", [0, 2])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_innovation_means_follow_each_paths_own_level(innovation, width, weighted):
    rng, paths, rows = np.random.default_rng(1), 7, 5
    covariates, exposure = rng.normal(size=(rows, width)), rng.uniform(0.5, 2, (rows, 2))
    alpha, mu, delta, rho, level, b = rng.uniform(0.3, 0.9, (6, paths, 2))
    dependence = rng.uniform(0.1, 0.3, (paths, oracle.dependence_count(innovation, 2)))
    gamma = rng.normal(0, 0.3, (paths, 2, width))
    params = np.hstack([alpha, mu, dependence, gamma.reshape(paths, 2 * width), delta, rho])
    terms = {"covariates": covariates, "exposure": exposure}
    terms |= {"weighted_level": (level, b)} if weighted else {"level": level}
    drawn = draw("binomial", innovation, None, params, [3, 1], paths, rows, 0, terms, record=True)
    phi = dependence if innovation == "bp" else 0
    for t in range(rows):
        e, counts = exposure[t] * np.exp(gamma @ covariates[t]), drawn.counts[:, t]
        assert_allclose(drawn.innovation_means[:, t], phi + e * (mu - phi + delta * level), rtol=1e-13)
        if weighted:
            a, b = rho * level * b + (1 - rho) * counts, rho * b + (1 - rho) * e
            level = a / b
        else:
            level = rho * level + (1 - rho) * counts / e
    if innovation in ("bp", "poisson"):
        assert_array_equal(drawn.poisson_means, drawn.innovation_means.astype(np.float32))


@pytest.mark.parametrize("thinning", oracle.THINNINGS)
@pytest.mark.parametrize("innovation", oracle.INNOVATIONS)
@pytest.mark.parametrize("terms", [{}, {"level": [2, 3]}])
def test_each_count_is_what_was_kept_plus_a_poisson_count(thinning, innovation, terms):
    params = [0.4, 0.6, 2, 3, *[0.8] * oracle.dependence_count(innovation, 2), *[0.3] * 4 * len(terms)]
    arguments = thinning, innovation, 5, params, [6, 2], 1500, 3, 1, terms
    drawn, across = draw(*arguments, record=True), draw(*arguments, record=True, by_path=False)
    assert_array_equal(drawn.counts, draw(*arguments))
    assert (drawn.kept is None) == (thinning != "binomial")
    for ours, theirs, dtype in zip(across, drawn, [np.int64, np.int64, np.float32, np.float64], strict=True):
        assert_array_equal(ours, theirs)
        if ours is not None:
            assert ours.dtype == dtype and ours[:, 1, 1].flags.c_contiguous and theirs.flags.c_contiguous
    fresh = (drawn.counts if drawn.kept is None else drawn.counts - drawn.kept)[:, :, 0].ravel()
    law = stats.poisson(drawn.poisson_means[:, :, 0].ravel().astype(float))
    uniform = law.cdf(fresh) - np.random.default_rng(0).random(len(fresh)) * law.pmf(fresh)
    assert stats.kstest(uniform, "uniform").pvalue > 1e-4


def test_a_count_that_exploded_has_an_infinite_mean():
    drawn = draw("modified-nb", "poisson", None, [1e6, 0.1, 1, 1], [5, 5], 4, 5, saturate=True, record=True)
    assert (drawn.counts[:, -1, 0] == SATURATED).all()
    assert_array_equal(np.isinf(drawn.poisson_means), drawn.counts == SATURATED)


GOOD = [1, 2, 0.5, 0.5]


@pytest.mark.parametrize(
    ("l", "params", "level"),
    [
        (5, [GOOD, GOOD, [1, 2, 0.5, 1]], [1]),
        (5, [GOOD, [1, np.nan, 0.5, 0.5], GOOD], [1]),
        (5, [GOOD] * 2, [1]),
        (5, [[GOOD] * 3], [1]),
        (5, np.ones((3, 0)), [1]),
        (None, [[*GOOD, 5]] * 3, [1]),
        ([5, 5, 1], [GOOD] * 3, [1]),
        ([5, np.nan, 5], GOOD, [1]),
        ([5, 5], [GOOD] * 3, [1]),
        ([[5]] * 3, [GOOD] * 3, [1]),
        (5, GOOD, [[1], [1]]),
        (5, GOOD, [[1], [1], [-1]]),
    ],
)
def test_any_bad_row_is_refused(l, params, level):
    with pytest.raises(ValueError, match=r"expected|domain"):
        draw("beta-nb", "poisson", l, params, [1], 3, 2, 0, {"level": level})


@pytest.mark.parametrize("by_path", [False, True])
def test_there_may_be_no_paths_but_not_fewer(by_path):
    drawn = draw("beta-nb", "poisson", [], np.empty((0, 2)), [1], 0, 2, by_path=by_path, record=True)
    assert drawn.poisson_means.shape == (0, 2, 1)
    with pytest.raises(ValueError, match="negative"):
        draw("beta-nb", "poisson", 5, [1, 1], [1], -3, 2, by_path=by_path)
