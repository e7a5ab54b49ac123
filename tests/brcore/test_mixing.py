"""The binned mixture of Poisson laws, against SciPy's laws added up one at a time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from brcore.chain.mixing import mix_poissons

CDF_ERROR = 2e-4


def unbinned(means, kept, top):
    shifts = 0 if kept is None else np.asarray(kept)[:, None]
    return stats.poisson.pmf(np.arange(top + 1) - shifts, np.asarray(means, dtype=float)[:, None]).mean(axis=0)


def cdf_error(means, kept, top):
    pmf = mix_poissons(means, kept, top)
    assert (pmf >= 0).all()
    return np.abs(np.cumsum(pmf - unbinned(means, kept, top))).max()


@pytest.mark.parametrize("scale", [1e-3, 0.3, 5, 400])
@pytest.mark.parametrize("survivors", [0, 30])
def test_the_cdf_is_that_of_the_unbinned_mixture(scale, survivors):
    rng = np.random.default_rng(0)
    kept = rng.binomial(survivors, 0.4, 400) if survivors else None
    assert cdf_error(scale * rng.gamma(8, 1 / 8, 400), kept, int(1.3 * scale) + 15) < CDF_ERROR


@pytest.mark.parametrize("kept", [None, [0, 40], [0, 40, 0, 3]])
def test_means_at_the_two_ends_of_a_bin_are_the_worst_case(kept):
    above_one = (np.r_[32:70, 320] / 32) ** 2, (np.r_[33:71, 321] / 32) ** 2
    below_one = (np.arange(64) / 64) ** 4, (np.arange(1, 65) / 64) ** 4
    for low, high in np.hstack([below_one, above_one]).T:
        ends = [low * (1 + 1e-9), high * (1 - 1e-9)]
        means = ends if kept is None or len(kept) == 2 else [*ends, ends[1], ends[0]]
        assert cdf_error(means, kept, 200) < CDF_ERROR


@pytest.mark.parametrize("mean", [0, 1e-12, 0.7, 1, 33.3, 5000, 990_000])
def test_one_law_is_exact_far_into_its_tails(mean):
    top = int(mean + 13 * np.sqrt(mean)) + 40
    pmf = mix_poissons([mean] * 2, [3, 3], top)
    counts = np.arange(max(int(mean - 13 * np.sqrt(mean)), 0), top + 1)
    expected = stats.poisson.pmf(counts - 3, mean)
    # SciPy's own error grows with the mean, since its logs cancel.
    assert_allclose(pmf[counts], expected, rtol=1e-13 * max(mean, 1), atol=1e-30 * expected.max())
    assert pmf.sum() == pytest.approx(1, abs=1e-13)


def test_a_mean_of_zero_is_not_mixed_with_small_ones():
    assert_allclose(mix_poissons([0, 1e-9], None, 2), unbinned([0, 1e-9], None, 2), rtol=1e-12)


def test_a_path_far_beyond_the_top_adds_nothing():
    assert_allclose(mix_poissons([2, np.inf, 1e300, 1e4], None, 9), unbinned([2], None, 9) / 4, rtol=1e-13)
    assert_allclose(mix_poissons([2, 2, np.inf], [1, 2**62, 0], 9), unbinned([2], [1], 9) / 3, rtol=1e-13)
    assert_array_equal(mix_poissons([np.inf], [0], 0), [0])
    assert_allclose(mix_poissons([60], None, 5), unbinned([60], None, 5), rtol=1e-12)


def test_strides_and_single_precision_change_nothing():
    rng = np.random.default_rng(1)
    means, kept = rng.gamma(2, 3, (50, 3)).astype(np.float32)[::-1, 1], rng.poisson(2, (50, 2))[:, 0]
    assert_array_equal(mix_poissons(means, kept, 30), mix_poissons(means.tolist(), kept.tolist(), 30))


@pytest.mark.parametrize(
    "arguments",
    [
        ([], None, 5),
        (None, None, 5),
        ("x", None, 5),
        (1.0, None, 5),
        ([[1.0]], None, 5),
        ([1, np.nan], None, 5),
        ([1, -1e-9], None, 5),
        ([1j], None, 5),
        ([1], [-1], 5),
        ([1], [0.5], 5),
        ([1], [1, 2], 5),
        ([1], None, -1),
        ([1], None, 10**12),
        ([1], None, None),
    ],
)
def test_junk_is_refused(arguments):
    with pytest.raises((ValueError, TypeError)):
        mix_poissons(*arguments)
