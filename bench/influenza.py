"""AIC on the German influenza and meningococcus counts, with and without seasons and feedback, as Markdown."""

import itertools
import sys

import brinar
from harness import real_data


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |")


if __name__ == "__main__":
    data = real_data("germany_influenza_meningococcus.csv")
    if data is None:
        sys.exit(1)
    row("season", "feedback", "`bvnb`", "`negbin`")
    row(*["---"] * 4)
    for season, feedback in itertools.product([None, 52, (52, 2), (52, 3)], [None, "log1p"]):
        fits = [
            brinar.Model(data, innovation=name, season=season, feedback=feedback).fit() for name in ("bvnb", "negbin")
        ]
        row(
            season,
            feedback,
            *(f"{fit.aic:.2f} ({fit.df_model})" + " not converged" * (not fit.converged) for fit in fits),
        )
