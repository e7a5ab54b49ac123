"""Many series, panels and the simulation study."""

import brinar
from harness import best_time, best_times, costs, real_data, workload, yardstick_fit
from paper_tables import SCENARIOS


def eight_series() -> None:
    if (data := real_data("bellingen_postcodes_8_offences.csv")) is not None:
        ours = best_time(lambda: brinar.Model(data).fit().bse)
        costs("8 series of Bellingen offences, in yardstick fits of crime", ours, yardstick_fit("crime"), 10)


def panel() -> None:
    if (table := real_data("nsw_postcode_panel.csv")) is not None:
        pairs = {at: table.iloc[:, at : at + 2] for at in range(0, table.shape[1], 2)}
        ours = best_time(lambda: brinar.fit_many(pairs, l=5, progress=False))
        costs("625 pairs, in yardstick fits of crime", ours, yardstick_fit("crime"), 60)


def study() -> None:
    ours = best_time(
        lambda: [brinar.monte_carlo(each, 100, 1000, rng=1, progress=False) for each in SCENARIOS.values()]
    )
    costs("8,000 series by three methods, in yardstick fits of a1", ours, yardstick_fit("a1"), 500)


def refits() -> None:
    if (data := real_data("germany_influenza_meningococcus.csv")) is not None:
        res, unit = brinar.Model(data).fit(), yardstick_fit("crime")
        costs("influenza, profile_l in yardstick fits of crime", best_time(res.profile_l), unit, 20)
        costs(
            "influenza, backtest in yardstick fits of crime",
            best_time(lambda: brinar.backtest(data, progress=False)),
            unit,
            20,
        )


def summaries() -> None:
    for name in ("crime", "a1", "high"):
        data = workload(name)[0]
        fit, both = best_times(
            lambda data=data: brinar.Model(data).fit(), lambda data=data: brinar.Model(data).fit().summary()
        )
        costs(f"{name} with l estimated, a summary in fits", both - fit, fit)


SECTIONS = {"eight": eight_series, "panel": panel, "study": study, "refits": refits, "summaries": summaries}
