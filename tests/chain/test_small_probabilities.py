"""Probabilities several steps ahead are right however small they are."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import brinar
from profiles import examples
from strategies import DenseChain, count_law, make_process, make_thinning, processes, true_params


def options_of(process, **more):
    options = {"thinning": process.thinning.name, "innovation": process.innovation.name, **more}
    return options | ({"l": process.thinning.l} if isinstance(process.thinning, brinar.BetaNB) else {})


def all_fixed(model, process):
    return dict(zip(model.param_names, true_params(process), strict=True))


def history(process, last):
    """Rows that the process can make and that have both regimes, ending in `last`."""
    start = np.full(len(process.names), 3)
    return np.vstack([start, process.simulate(150, start=start, rng=0), last])


def log_scores(process, last, steps, observed, **more):
    data = np.vstack([history(process, last), np.tile(observed, (steps, 1))])
    fixed = all_fixed(brinar.Model(data, **options_of(process, **more)), process)
    return brinar.backtest(data, -steps, steps=steps, fixed=fixed, **options_of(process, **more)).model["log"][0]


def poisson_inar_log_probability(alpha, mu, last, steps, count):
    kept = np.arange(min(last, count) + 1)
    added = stats.poisson.logpmf(count - kept, mu * (1 - alpha**steps) / (1 - alpha))
    return special.logsumexp(stats.binom.logpmf(kept, last, alpha**steps) + added)


@pytest.mark.parametrize("steps", [2, 5])
@pytest.mark.parametrize(("mu", "last", "count"), [(3, 4, 17), (3, 4, 60), (3, 4, 100), (3, 4, 900), (900, 1500, 0)])
def test_log_scores_match_the_closed_law(mu, last, count, steps):
    found = log_scores(brinar.Process(brinar.Binomial(0.4), brinar.Poisson(mu)), [last], steps, [count])
    assert_allclose(found, -poisson_inar_log_probability(0.4, mu, last, steps, count), rtol=1e-9)


@pytest.mark.parametrize("count", [60, 400])
def test_a_heavy_tail_counts_the_paths_that_come_back_from_far_above(count):
    process, middle = brinar.Process(brinar.BetaNB(2, 4), brinar.Poisson(2)), np.arange(20_000)
    added = stats.poisson.pmf(np.arange(60), 2)
    first = np.convolve(stats.betanbinom.pmf(middle, 4, 5, 2), added)[: len(middle)]
    second = stats.betanbinom.pmf(count - np.arange(60), middle[:, None] + 1, 5, 2) @ added
    assert_allclose(log_scores(process, [3], 2, [count]), -np.log(first @ second), atol=2e-6, rtol=0)


def dense_pmf(process, top, last, steps, is_high=None):
    """By direct sums of positive terms, which keep their digits down to 1e-300."""
    chain = DenseChain(process, (top, top), is_high)
    pmf = np.zeros((top + 1, top + 1))
    pmf[tuple(last)] = 1
    shifts = np.arange(top + 1) - np.arange(top + 1)[:, None]
    for _ in range(steps):
        survivors, pmf = sum(rows[0].T @ (pmf * mask) @ rows[1] for mask, rows in chain.parts), np.zeros_like(pmf)
        for first, row in enumerate(chain.table):
            pmf[first:] += survivors[: top + 1 - first] @ np.where(shifts >= 0, row[shifts], 0)
    return pmf


@examples(12)
@given(processes(series=(2, 2), alpha=0.4, l=(60, 90)), st.integers(2, 3))
def test_joint_probabilities_match_the_dense_chain(process, steps):
    res = brinar.Model(history(process, [2, 3]), **options_of(process))
    try:
        res = res.fit(fixed=all_fixed(res, process))
    except brinar.ParameterError:
        return  # the last row is impossible
    counts = np.array([[1, 2], [28, 0], [25, 30]])
    expected = dense_pmf(process, 130, (2, 3), steps)[tuple(counts.T)]
    assert_allclose(res.pmf_interval(counts, steps)[0], expected, rtol=1e-5, atol=1e-280)


def test_a_threshold_on_two_series():
    high, threshold = make_thinning("binomial", (0.6, 0.2), None), brinar.Threshold("sum", 7)
    process = make_process("binomial", "bp", high=high, threshold=threshold)
    pmf = dense_pmf(process, 90, (2, 3), 3, np.add.outer(np.arange(91), np.arange(91)) > 7)
    expected = -np.log([pmf.sum(axis=1)[45], pmf.sum(axis=0)[4]])
    assert_allclose(log_scores(process, [2, 3], 3, [45, 4], threshold=threshold), expected, rtol=1e-6)


def test_the_interval_of_a_tiny_probability_is_the_delta_method():
    data = brinar.Process(brinar.Binomial(0.4), brinar.Poisson(3)).simulate(200, rng=1)
    res = brinar.Model(data, "binomial", innovation="poisson").fit()

    def exact(params):
        return poisson_inar_log_probability(*params, data[-1, 0], 3, 90)

    slopes = np.array([exact(res.params + step) - exact(res.params - step) for step in 1e-6 * np.eye(2)]) / 2e-6
    reach = stats.norm.ppf(0.975) * np.sqrt(slopes @ res.cov_params() @ slopes)
    assert_allclose(np.log(res.pmf_interval(90, 3)), exact(res.params) + np.array([0, -reach, reach]), rtol=1e-6)


def check_simulated_score(found, forecast, step, last, count):
    """A log score two steps ahead, which averages the exact `step(x, count)` over 100,000 first steps x from seed 0."""
    paths, middle = 100_000, range(200)
    first, second = np.array([(step(last, x), step(x, count)) for x in middle]).T
    drawn = forecast.sample(paths, rng=0)[..., 0]
    assert drawn[:, 1].max() < count
    assert found == pytest.approx(-np.log(second[drawn[:, 0]].mean()), abs=1e-9)
    # A few rare paths carry the average, so its error is too skewed for a standard error to describe.
    # These bounds come from its own law, and a correct sampler falls outside them at one seed in 500.
    averages = np.random.default_rng(0).multinomial(paths, first, 5000) @ second / paths
    low, high = np.quantile(-np.log(averages), [0.001, 0.999])
    assert low < found < high


@pytest.mark.parametrize("count", [35, 70])
def test_a_count_that_no_path_hit_is_scored_within_the_monte_carlo_error(count):
    process = brinar.Process(brinar.Binomial(0.3), brinar.NegBin(2, 0.4), feedback="log1p", zeta=0.1)

    def step(last, count):
        kept = np.arange(count + 1)
        return stats.binom.pmf(kept, last, 0.3) @ count_law(2 * (1 + last) ** 0.1, 0.4).pmf(count - kept)

    found = log_scores(process, [3], 2, [count], feedback="log1p")[0]
    check_simulated_score(found, process.forecast(2, [3]), step, 3, count)


def test_the_outbreak_of_ehec(data_dir):
    ehec = pd.read_csv(data_dir / "nrw_4_infections.csv")["ehec"].to_numpy()
    ehec = ehec[: np.argmax(ehec > 80) + 1]
    res = brinar.Model(ehec[:-2], feedback="log1p").fit()
    m, mu, beta, zeta, l = res.params

    def step(last, count):
        kept = np.arange(count + 1)
        added = count_law(mu * (1 + last) ** zeta, beta).pmf(count - kept)
        return stats.betanbinom.pmf(kept, last + 1, l + 1, m) @ added

    found = brinar.backtest(ehec, start=-2, steps=2, feedback="log1p").model["log"][0, 0]
    check_simulated_score(found, res.forecast(2), step, ehec[-3], ehec[-1])


def test_a_one_step_marginal_holds_the_smallest_doubles():
    pmf = brinar.Process(brinar.Binomial(0), brinar.Poisson(400)).forecast(1, 5, M=2000)[0].marginal(0)
    np.testing.assert_allclose(pmf, stats.poisson(400).pmf(np.arange(2001)), rtol=1e-9, atol=1e-305)
