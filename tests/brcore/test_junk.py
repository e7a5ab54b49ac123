"""brcore's entry points never crash."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from brcore.chain import convolution, log_steps, loops, low_rank, matrix, panel, shared_total, simulate
from brcore.laws import bands
from brcore.likelihood import kernel, levels, rows
from brcore.search import newton, starts
from profiles import examples

LIKELIHOOD = kernel.Likelihood([[1, 2]], [[3, 4]], "binomial", "poisson")
SPANS = [[0, 0, 1, 0, 1], [1, 0, 2, 0, 2]]


def likelihood_with(regimes, feedback, covariates):
    terms = {"covariates": covariates, "regimes": regimes, "feedback": feedback}
    likelihood = kernel.Likelihood([[1, 2]], [[3, 4]], "binomial", "poisson", None, terms)
    return likelihood.derivatives([0.5] * likelihood.size)


def paths_with(regimes, feedback, covariates):
    terms = {"covariates": covariates, "regimes": regimes, "feedback": feedback}
    return simulate.sample_paths(np.random.PCG64(0), "binomial", "poisson", None, [0.5] * 12, [1, 1], 2, 1, 1, terms)


def likelihood_with_level(counts, covariates, exposure, window, entered, acting):
    terms = {"covariates": [[1.0]], "level": (counts, covariates, exposure, window, entered), "exposure": acting}
    likelihood = kernel.Likelihood([[1, 2]], [[3, 4]], "binomial", "poisson", None, terms)
    return likelihood.derivatives([0.5] * likelihood.size)


def paths_with_level(first, exposure):
    terms = {"level": first, "exposure": exposure}
    return simulate.sample_paths(np.random.PCG64(0), "beta-nb", "bvnb", 5, [0.5] * 9, [1, 1], 2, 1, 1, terms)


def paths_with_common(*common):
    terms, params = {"level": [1, 2]}, [0.5] * 9
    return simulate.sample_paths(
        np.random.PCG64(0), "beta-nb", "bvnb", 5, params, [1, 1], 2, 2, 0, terms, common=common
    )


def panel_with_rows(counts, past_offsets, past_design, offsets, design):
    rows = (counts, past_offsets, past_design), (offsets, design)
    return panel.panel_paths(*PANEL[:5], *rows, *PANEL[7:])


def panel_with_common(*common):
    return panel.panel_paths(*PANEL[:8], common, *PANEL[9:])


COMMON = [[1, 0.5], [1, 1], [3, 3], 0.5, 0.9, 0.5, 3, 3]
ROWS = [[[1, np.nan]], np.ones((1, 2)), np.ones((1, 2, 1)), np.ones((3, 2)), np.ones((3, 2, 1))]
PANEL = [np.random.PCG64(0), "beta-nb", np.full((2, 2, 7), 0.5), True, [[1, 1, 1, 0], [2, 1, 1, 1]]]
PANEL += [ROWS[:3], ROWS[3:], [[0.5], [-0.5]], COMMON, 4, 2]
PAST = [[[1, 2], [3, 4]], [[0], [1]], np.ones((2, 2)), 2]
CALLS = [
    (panel.panel_paths, PANEL),
    (panel_with_rows, ROWS),
    (panel_with_common, COMMON),
    (paths_with_common, COMMON),
    (likelihood_with_level, [*PAST, [1], [[1, 2]]]),
    (paths_with_level, [[1, 2], [[1, 2]]]),
    (levels.levels_after, [*PAST, [[0.5], [0.5]], [0.5, 0.5]]),
    (rows.log_probabilities, [[[1, 2]], [[3, 4]], [[0.5] * 5], "beta-nb", "bvnb", 5, True]),
    (likelihood_with, [[True], "log1p", [[1.0]]]),
    (paths_with, [[True], "log1p", [[1.0]]]),
    (lambda rule, r: paths_with((rule, r), "log1p", [[1.0]]), ["max", 2]),
    (kernel.Likelihood, [[[1, 2]], [[3, 4]], "beta-nb", "bvnb", 5, {"feedback": "log1p"}]),
    (LIKELIHOOD.loglike, [[0.5] * 4]),
    (LIKELIHOOD.loglikeobs, [[0.5] * 4]),
    (LIKELIHOOD.derivatives, [[0.5] * 4, True]),
    (newton.maximise, [LIKELIHOOD, [[0.5] * 4], [0] * 4, [1] * 4, [[1, 0, 1, 0]]]),
    (newton.scout, [LIKELIHOOD, [[0.5] * 4], [0] * 4, [1] * 4, [[1, 0, 1, 0]], 0.1, newton.Climbs()]),
    (simulate.sample_paths, [np.random.PCG64(0), "beta-nb", "bp", 5, [1, 1, 2, 2, 1], [1, 1], 2, 3, 1, {}]),
    (bands.survivor_band, ["beta-nb", 2.0, 300.0, [1, 50], 40]),
    (bands.survivor_band, ["binomial", 0.5, 0.0, [1, 50], 40]),
    (bands.survivor_band, ["modified-nb", 0.5, 0.0, [1, 50], 40]),
    (bands.negative_binomial_band, [[1, 200], 0.01, 40]),
    (loops.convolve_directly, [np.ones((3, 5)), np.ones((2, 2))]),
    (log_steps.log_survivors, ["binomial", 0.5, 0.0, np.zeros((2, 5)), 7]),
    (log_steps.log_survivors, ["beta-nb", 2.0, 3.0, np.zeros((2, 5)), 3]),
    (log_steps.log_add, [np.zeros((2, 4)), np.zeros(4)]),
    (newton.plain_covariance, [-np.eye(4), np.eye(4), [1] * 4, [1, 0, 1, 1], 0.0, 0.0]),
    (starts.moment_starts, [[[1, 2]], [[3, 4]], [[0.5, np.nan, 0, 5]], 1, 1]),
    (newton.undo_moves, [[[1, 0, 1, 0]], [[0.5] * 4]]),
    (convolution.shifts, [np.ones(4), 3]),
    (bands.beta_nb_at, [2.0, 3.0, [1, 50], [70.0, 700.5]]),
    (bands.beta_nb_head, [2.0, 3.0, [1, 50], 6]),
    (loops.chebyshev, [[-1.0, 0.3], 4]),
    (loops.block_moments, [np.ones(64), 64, np.ones((1, 24)), np.ones(24), 64, [0], 50]),
    (shared_total.add_shared_total, [np.ones((3, 5)), np.ones(7), 0.4, 0.6]),
    (low_rank.split, [np.eye(3)]),
    (loops.lagrange, [[0, 1, 3], [0, 2]]),
    (matrix.assemble, [[np.ones(3)] * 2, [SPANS] * 2, np.ones((2, 2)), 0.0, None]),
]
JUNK = [None, -1, 0, 3, 1e300, np.nan, np.inf, "x", [], [[]], [-1, 2], [np.nan] * 4, [[9] * 4], [[1e300] * 4]]
JUNK += [np.zeros((0, 2), int), np.ones((2, 0)), np.ones((7, 60)), [[[0, 0, 9, 0, 1]]] * 2, [[[0, 99, 1, 0, 1]]] * 2]
EXTREMES = [-np.inf, -1e300, -1, 0, 1e-300, 1, 1e15, 1e300, np.inf, np.nan]


@examples(1500)
@given(st.sampled_from(CALLS), st.data())
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_brcore_answers_junk_with_a_result_or_an_exception(call, data):
    function, arguments = call
    assert function(*arguments) is not None
    spoilt = data.draw(st.sets(st.integers(0, len(arguments) - 1), min_size=1, max_size=2))
    try:
        function(*(data.draw(st.sampled_from(JUNK)) if i in spoilt else each for i, each in enumerate(arguments)))
    except (ValueError, TypeError, OverflowError, IndexError) as error:
        assert str(error) or error.args


@pytest.mark.parametrize("thinning", ["beta-nb", "modified-nb", "binomial"])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_panel_with_any_one_extreme_number_gives_counts_or_is_refused(thinning):
    """Junk of the right shape gets past the checks on shapes, and into the loops."""
    given, made = [PANEL[2][:1], PANEL[4], *ROWS, PANEL[7], *COMMON], 0
    for at, valid in enumerate(given):
        for cell, extreme in itertools.product(np.ndindex(np.shape(valid)), EXTREMES):
            spoilt = [np.array(each, dtype=float) for each in given]
            spoilt[at][cell] = extreme
            params, starts, *rows, loadings = spoilt[:8]
            arguments = params, True, starts, rows[:3], rows[3:], loadings, spoilt[8:]
            try:
                paths = panel.panel_paths(np.random.PCG64(0), thinning, *arguments, 4, 2)
            except ValueError:
                continue
            made += 1
            assert (paths.counts >= 0).all() and (paths.poisson_means >= 0).all(), (at, cell, extreme)
    assert made > 100
