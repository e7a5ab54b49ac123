"""The routes that keep a large M cheap, each against the sum over every count."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal

import brinar
from brcore.chain import banded, grid, loops, low_rank, pilot, sampled, shared_total, shifted, window
from brcore.chain.marginal import Axis, Path, spread
from brcore.laws.bands import SurvivorLaw, beta_nb_at, beta_nb_head, negative_binomial_band
from profiles import examples
from strategies import A1, DenseChain, innovation_table, make_process, marginal_matrix, numbers, processes


def log_uniform(low, high):
    return st.floats(0, 1).map(lambda share: min(low * (high / low) ** share, high))


def innovation_band(mean, beta, top):
    first, values = negative_binomial_band(mean, beta, top)
    return first, values[0]


def beta_nb(m, l):
    return SurvivorLaw("beta-nb", m, l)


@given(log_uniform(1e-4, 1e6), log_uniform(1.001, 1e6), log_uniform(1, 1e6))
def test_a_sample_is_the_bands_probability(m, l, x):
    x, top = int(x) - 1, 50_000
    row, points = spread(beta_nb(m, l)([x], top), top + 1)[0], np.unique(np.geomspace(20, top, 300).astype(int))
    assert_allclose(beta_nb_at(m, l, [x], points)[0], row[points], rtol=1e-11, atol=1e-34)
    assert_allclose(beta_nb_head(m, l, [x], 40)[0], row[:40], rtol=1e-11, atol=1e-34)


@pytest.mark.parametrize("count", [1, 160, 161, 1000, 30_000])
def test_the_rule_sums_polynomials(count):
    points, weights = sampled._summing_rule(count)
    found, expected = (loops.chebyshev(2 * at / max(count - 1, 1) - 1, 55) for at in (points, np.arange(count)))
    assert_allclose(found @ weights / count, expected.mean(axis=1), atol=2e-14)


@examples(25)
@given(log_uniform(1e-4, 60), log_uniform(1.001, 300), log_uniform(700, 12_000), st.sampled_from([0, 45, 130]))
def test_sampled_rows_equal_banded_rows(m, l, top, exact_upto):
    law, top = beta_nb(m, l), int(top)
    if (edges := sampled.piece_edges(law, top)) is None:
        return
    found, expected = sampled.SampledRows(law, edges), banded.BandedRows(law, top)
    panels = grid.Grid([found], [innovation_band(3, 1, top)], top, exact_upto)
    size = len(panels.nodes)
    thin, exact = (np.vstack([spread(band, size) for band in rows.on_grid(panels)]) for rows in (found, expected))
    assert np.abs(thin - exact).sum(axis=1).max() < 2e-13
    for last in (0, top, 3 * top):
        assert_allclose(*(spread(rows.row_on_grid(panels, last), size) for rows in (found, expected)), atol=1e-13)
    weights = np.eye(size)[[0, 50, -1]]
    for upto in (0, edges[0] - 1, edges[0], edges[1], top):
        pmfs = [rows.survivors(panels, weights, upto) for rows in (found, expected)]
        assert np.abs(pmfs[0] - pmfs[1]).sum(axis=1).max() < 2e-13
        assert_allclose(*pmfs, rtol=1e-4, atol=1e-30)


def test_a_long_axis_has_few_nodes():
    assert Axis([beta_nb(5, 6)], [innovation_band(2, 0, 10**6)], 10**6).size < 400


def test_rows_that_fail_their_check_are_summed_on_every_count(monkeypatch):
    monkeypatch.setattr(sampled, "LARGEST_FALL", 1000)
    monkeypatch.setattr(sampled, "GROWTH", 30)
    with pytest.raises(grid.Unresolved):
        sampled.SampledRows(beta_nb(4.8, 8), sampled.piece_edges(beta_nb(4.8, 8), 800))._sample([100])
    matrix = marginal_matrix(A1, 1, 800)
    assert_allclose(A1.forecast(2, given=18, M=800)[1].marginal(1), matrix[18] @ matrix, atol=1e-13)


@examples(25)
@given(st.integers(0, 2500), st.integers(0, 3000), st.sampled_from([0, 1, 63, 64, 65, 256, 700, 2049]), st.booleans())
def test_any_innovation_is_shifted_exactly(first, top, length, every_count):
    top = top // 10 if every_count else top
    first, random = first % (top + 2), np.random.default_rng(length)
    values = random.random((2, length)) / max(length, 1)
    rows = banded.BandedRows(beta_nb(2, 4), top)
    panels = grid.Grid([rows], [innovation_band(2, 0, top)], top, top if every_count else 0)
    size = len(panels.nodes)
    expected = np.array([spread(panels.project(node + first, values), size) for node in panels.nodes])
    columns = np.vstack([spread(band, size) for band in shifted.shifted_columns(panels, (first, values[0]))])
    assert_allclose(columns.T, expected[:, 0], atol=1e-13)
    for kept in [slice(0, size), slice(size // 3, size - size // 5)] if length else []:
        basis = random.random((3, size))[:, kept]
        found = shifted.shifted_factors(panels, kept, basis, first, values)
        assert_allclose(found, np.einsum("bi,iqn->nbq", basis, expected[kept, :, kept]), atol=1e-12)


@given(processes(alpha=1), st.integers(0, 400), st.integers(0, 300))
def test_one_step_loses_what_its_pmf_misses(process, last, top):
    period = process.forecast(1, given=last, M=top)[0]
    missed = sum(1 - period.marginal(j).sum() for j in range(len(period.M)))
    assert 0 <= period.lost_mass - min(missed, 1) < 2e-12


@given(numbers(0, 30), log_uniform(1e-12, 30), numbers(0, 3), st.integers(0, 14), st.integers(0, 21))
def test_a_shared_total_keeps_every_digit(first, second, beta, rows, columns):
    law, pmf = brinar.BVNB((first, second), beta), np.random.default_rng(0).random((rows + 1, columns + 1)) ** 40
    totals, p, q = law.shared_total((rows, columns), tail=0)
    table = law.table((rows, columns), tail=0)
    assert_allclose(table, innovation_table(law, np.subtract(table.shape, 1)), atol=1e-12)
    expected = signal.convolve(pmf, table, method="direct")[: rows + 1, : columns + 1]
    assert_allclose(shared_total.add_shared_total(pmf, totals, p, q), expected, rtol=1e-12, atol=1e-32)


@given(st.integers(0, 70), st.integers(0, 70), st.integers(0, 60), st.sampled_from([1, 1e-200, 1e200]), st.booleans())
def test_a_split_restores_its_matrix(rows, columns, rank, scale, scattered):
    random = np.random.default_rng(rank)
    matrix = scale * random.normal(size=(rows, rank)) * 0.5 ** np.arange(rank) @ random.normal(size=(rank, columns))
    if scattered:
        matrix *= random.random(matrix.shape) < 0.02
    left, right = low_rank.split(matrix)
    assert_allclose(
        left.T @ right, matrix, atol=(5e-15 if scale > 1 else 3e-14) * np.abs(matrix).max(initial=0), rtol=0
    )
    assert scattered or len(left) <= 1.5 * rank + 3


@examples(10)
@given(numbers(0, 1), numbers(0, 1), st.floats(1.2, 20), st.sampled_from([(160, 210), (220, 170)]), st.integers(0, 300))
def test_many_steps_in_factors_equal_the_dense_chain(first, second, l, tops, last):
    process = make_process("beta-nb", "bvnb", alpha=(first, second), mu=(3, 5), strength=1.5, l=l)
    forecast, chain, start = (
        process.forecast(7, given=(last % 160, 4), M=tops),
        DenseChain(process, tops),
        (last % 160, 4),
    )
    for step in (6, 0, 1, 4):
        pmf = forecast[step].joint()
        assert_allclose(pmf, chain.forecast(start, step + 1), atol=2e-15, rtol=1e-11)
        assert pmf.sum() + forecast[step].lost_mass >= 1


@pytest.mark.parametrize(
    ("process", "most"),
    [
        (A1, window.MOST_COUNTS),
        (A1, 0),
        (make_process("binomial", "bp", alpha=(0.9, 0), mu=(60, 3)), window.MOST_COUNTS),
    ],
)
def test_a_large_window_equals_its_transform(process, most, monkeypatch):
    period = process.forecast(3, given=(500, 18), M=(800, 700))[-1]
    monkeypatch.setattr(window, "TRANSFORM_COST", 0)
    expected = period.joint()
    monkeypatch.setattr(window, "TRANSFORM_COST", np.inf)
    monkeypatch.setattr(window, "MOST_COUNTS", most)
    assert_allclose(period.joint(), expected, atol=1e-16, rtol=0)


@pytest.mark.parametrize(("m", "l", "mean", "last"), [(5.4, 5.8, 4, 42), (1, 2, 30, 0), (14, 20, 100, 900)])
def test_the_pilot_finds_the_bound(m, l, mean, last):
    laws, schedule = [beta_nb(m, l)], [(0, 0)] * 8
    top = pilot.bound_for_loss(laws, [innovation_band(mean, 2, 10**6)], last, schedule, 1e-7, 10**6)
    path = Path(Axis(laws, [innovation_band(mean, 2, top)], top), last, schedule).run()
    assert 0.5e-7 < sum(path.escaped) < 1.2e-7


@pytest.mark.parametrize("tol", [1e-6, 2e-8, 1.5e-11])
def test_a_heavy_tail_meets_tol(tol):
    process = brinar.Process(brinar.BetaNB((8.74437, 5.12788), 9.01481), brinar.NegBin((1.85244, 0.571885), 0.0476917))
    assert process.forecast(12, given=(1, 2), tol=tol).lost_mass.max() <= tol


def test_a_heavy_tail_at_the_largest_bound_is_the_known_law():
    # With no innovations the stationary law is BetaNB(1, l + 1 - m, m), which is the survivors' law from 0.
    process, truth = brinar.Process(brinar.BetaNB(3, 6), brinar.Poisson(0)), beta_nb(3, 3)([0], 1000)[1][0]
    forecast = pickle.loads(pickle.dumps(process.forecast(80, given=3, M=10**6)))
    assert forecast.lost_mass[-1] < 1e-9
    assert_allclose(pickle.loads(pickle.dumps(forecast))[-1].joint(1000), truth, rtol=1e-8)


def test_a_joint_law_that_cannot_be_solved_is_refused():
    process = brinar.Process(brinar.BetaNB((0.013, 0), 13), brinar.BVNB((170, 4.7), 0.002))
    with pytest.raises(brinar.ParameterError, match="larger M"):
        process.stationary((27, 26)).joint()


@pytest.mark.parametrize(
    "call",
    [
        lambda: beta_nb_at(0, 3, [1], [30]),
        lambda: beta_nb_at(1, 3, [1], [2]),
        lambda: beta_nb_head(1, 3, [np.nan], 4),
        lambda: beta_nb_head(1, 3, [1], -1),
        lambda: loops.chebyshev([0.5], 1),
        lambda: loops.block_moments(np.ones(64), 65, np.ones((1, 24)), np.ones(24), 64, [0], 50),
        lambda: loops.block_moments(np.ones(64), 64, np.ones((1, 5)), np.ones(24), 64, [0], 50),
        lambda: loops.block_moments(np.ones(64), 64, np.ones((1, 24)), np.ones(24), 0, [0], 50),
        lambda: shared_total.add_shared_total(np.ones(3), np.ones(3), 0.5, 0.5),
    ],
)
def test_bad_arguments_to_the_loops_are_refused(call):
    with pytest.raises(ValueError, match=r"must|domain|fit|expected"):
        call()
