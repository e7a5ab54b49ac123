"""`auto` and its forecasts: on real series, in yardstick fits of `crime`, and on very many simulated ones."""

import brinar
from contest import entries
from harness import best_time, costs, in_fresh_process, real_data, report, yardstick_fit

PANEL = """
rng, rows = np.random.default_rng(0), np.arange(100)[:, None]
logs = rng.normal(1.5, 1, {0}) + rng.normal(0, 0.05, rows.shape).cumsum(axis=0) + 0.3 * np.sin(rows * np.pi / 6)
counts = rng.poisson(np.exp(logs + rng.normal(0, 0.15, logs.shape)))
"""


def automatic() -> None:
    if (chickenpox := real_data("more/hungary_chickenpox_weekly.csv")) is None:
        return
    sets, unit = list(entries()), yardstick_fit("crime")
    seconds = best_time(lambda: [brinar.auto(each.counts[: each.train_rows], each.season) for each in sets])
    costs(f"auto on the contest's {len(sets)} sets, in fits of crime", seconds, unit)
    costs("auto on chickenpox, 20 series", best_time(lambda: brinar.auto(chickenpox)), unit)
    others = {
        "Sydney": real_data("sydney_2000_offences.csv"),
        "influenza": real_data("germany_influenza_meningococcus.csv"),
    }
    for name, data in (others | {"chickenpox": chickenpox}).items():
        res = brinar.auto(data)
        seconds, error = best_time(lambda res=res: res.forecast(12).to_frame()), res.forecast(12).mc_error.max()
        costs(f"{name}, 12 steps for each series, mc_error {error:.4f}", seconds / data.shape[1], unit)


def many_series() -> None:
    call = "brinar.auto(counts, 12).forecast(12).to_frame()"
    (few, _), (many, peak) = (in_fresh_process(PANEL.format(series), call) for series in (3000, 30_000))
    costs("auto and 12 steps on 30,000 series, over 3,000", many, few, 12)
    report("... peak GB", peak / 1e9, most=4)


SECTIONS = {"auto": automatic, "many": many_series}
