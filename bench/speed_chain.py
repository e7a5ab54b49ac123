"""Forecasts, the stationary law and the transition matrix."""

import numpy as np
from scipy import signal, sparse

import brinar
import yardstick
from harness import A1, best_time, costs, faster, in_fresh_process, real_data, report, yardstick_fit, yardstick_forecast

CHICKENPOX, INFLUENZA = "more/hungary_chickenpox_weekly.csv", "germany_influenza_meningococcus.csv"


def forecast() -> None:
    for M, target in ((40, 2), (200, 4), (2000, 80)):
        ours = best_time(lambda M=M: A1.forecast(10, given=(12, 18), M=M)[-1].joint(), 1)
        faster(f"ten steps and the last joint pmf, M = {M:,}", yardstick_forecast(M), ours, target)
    ours = best_time(lambda: A1.forecast(10, given=(12, 18), M=100_000)[-1].joint(199), 1)
    faster("ten steps at M = 100,000, against M = 2,000", yardstick_forecast(2000), ours, 40)


def huge() -> None:
    calls = {
        "forecast": "A1.forecast(10, given=(12, 18), M={})[-1].joint(199)",
        "stationary law": "A1.stationary({}).joint(199)",
    }
    for name, call in calls.items():
        (short, little), (long, much) = (in_fresh_process(call.format(1000), call.format(M)) for M in (10_000, 100_000))
        costs(f"{name} at M = 100,000, in yardsticks at M = 2,000", long, yardstick_forecast(2000), 1)
        report(f"{name} at M = 100,000, peak memory in GB", much / 1e9, most=2)
        costs(f"{name} at M = 100,000, in those at M = 10,000", long, short, 10)
        report(f"{name} at M = 100,000, memory over that at M = 10,000", much / little, most=10)


def convolve_each_row(M: int) -> sparse.csr_array:
    first, second = (yardstick.survivor_rows(m, 8, np.arange(M + 1), M) for m in (3.2, 4.8))
    table = yardstick.innovation_table(2, 4, 2, M, M)
    dense = np.array(
        [signal.fftconvolve(np.outer(u, v), table)[: M + 1, : M + 1].ravel() for u in first for v in second]
    )
    return sparse.csr_array(np.where(dense >= 1e-12, dense, 0))


def matrix() -> None:
    assert abs(A1.transition_matrix(40) - convolve_each_row(40)).max() < 2e-12
    faster(
        "the matrix at M = 40", best_time(lambda: convolve_each_row(40)), best_time(lambda: A1.transition_matrix(40)), 5
    )


def default_forecasts() -> None:
    cases = ("bellingen_postcodes_1995_2018.csv", slice(None), 10), ("uk_seatbelts.csv", ["front", "rear"], 100)
    for name, columns, most in cases:
        if (data := real_data(name)) is not None:
            res = brinar.Model(data[columns]).fit()
            made = res.forecast(12)
            ours = best_time(lambda res=res: res.forecast(12).to_frame())
            costs(f"{name[:9]}, 12 steps, in yardsticks at M = 200", ours, yardstick_forecast(200), most)
            report(f"{name[:9]}, lost mass over tol", made.lost_mass.max() / 1e-6, f"M = {made.M}", most=1)


def heavy_tails() -> None:
    """Each job runs once, in a fresh process, and is counted in yardstick fits of `crime`."""
    # A backtest's time is mostly in its fits, so its forecasts are timed by themselves: one step from each origin.
    origins = "for row in np.asarray(data)[-len(data) // 4 - 1 : -1]"
    summaries = "lambda made: (made.marginal(0), made.marginal(1), made.ppf([0.025, 0.5, 0.975]))"
    jobs = {
        "chickenpox, negbin, 12 steps and intervals": (CHICKENPOX, "negbin", "res.forecast(12).interval(0.95)", 20),
        "influenza, the stationary law": (INFLUENZA, "bvnb", "res.process.stationary()", 20),
        "influenza, a backtest's forecasts": (
            INFLUENZA,
            "bvnb",
            f"[({summaries})(res.process.forecast(1, given=row)[0]) {origins}]",
            None,
        ),
    }
    for what, (name, innovation, call, most) in jobs.items():
        if real_data(name) is not None:
            setup = f"data = real_data({name!r}); res = brinar.Model(data, innovation={innovation!r}).fit()"
            seconds, peak = in_fresh_process(setup, call)
            costs(f"{what}, in units", seconds, yardstick_fit("crime"), most)
            report(f"{what}, peak GB", peak / 1e9, most=1)


SECTIONS = {"forecast": forecast, "huge": huge, "matrix": matrix, "defaults": default_forecasts, "tails": heavy_tails}
