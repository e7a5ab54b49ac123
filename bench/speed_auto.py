"""`auto`, and forecasts with a level, in yardstick fits of `crime`. They need BRINAR_DATA."""

import brinar
from contest import entries
from harness import best_time, costs, real_data, yardstick_fit


def automatic() -> None:
    if (chickenpox := real_data("more/hungary_chickenpox_weekly.csv")) is None:
        return
    sets, unit = list(entries()), yardstick_fit("crime")
    seconds = best_time(lambda: [brinar.auto(each.counts[: each.train_rows], each.season) for each in sets])
    costs(f"auto on the contest's {len(sets)} sets, in fits of crime", seconds, unit, 150)
    costs("auto on chickenpox, 20 series", best_time(lambda: brinar.auto(chickenpox)), unit, 60)
    others = {
        "Sydney": real_data("sydney_2000_offences.csv"),
        "influenza": real_data("germany_influenza_meningococcus.csv"),
    }
    for name, data in (others | {"chickenpox": chickenpox}).items():
        res = brinar.auto(data)
        seconds, error = best_time(lambda res=res: res.forecast(12).to_frame()), res.forecast(12).mc_error.max()
        costs(f"{name}, 12 steps for each series, mc_error {error:.4f}", seconds / data.shape[1], unit, 2)


SECTIONS = {"auto": automatic}
