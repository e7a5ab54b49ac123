"""Whether `fit` finds the best maximum: every usable postcode pair against L-BFGS-B from many random starts."""

import sys

import numpy as np
from scipy import optimize

import brinar
from harness import real_data

STARTS = 30


def best_of_many(model: brinar.Model, rng: np.random.Generator) -> float:
    means, highest = model.data.mean(axis=0), -np.inf

    def objective(params: np.ndarray) -> tuple[float, np.ndarray]:
        value = model.loglike(params)
        return (-value, -model.score(params)) if np.isfinite(value) else (1e12, np.zeros(5))

    for _ in range(STARTS):
        start = [
            *rng.uniform(0, 5, 2) * means / (1 + means),
            *means * np.exp(rng.uniform(-4, 0.3, 2)),
            np.exp(rng.uniform(-4, 5)),
        ]
        found = optimize.minimize(objective, start, jac=True, method="L-BFGS-B", bounds=[(0, 5)] * 2 + [(0, None)] * 3)
        highest = max(highest, -found.fun)
    return highest


if __name__ == "__main__":
    table, rng = real_data("nsw_postcode_panel.csv"), np.random.default_rng(0)
    if table is None:
        sys.exit(1)
    fits = brinar.fit_many({at: table.iloc[:, at : at + 2] for at in range(0, table.shape[1], 2)}, l=5).fits.values()
    gaps = np.array([best_of_many(fit.model, rng) - fit.llf for fit in fits])
    print(f"{len(gaps)} pairs, {sum(bool(fit.at_bound) for fit in fits)} on a bound, {STARTS} starts each")
    lower, higher = (gaps > 0.01).sum(), (gaps < -0.01).sum()
    print(f"fit is more than 0.01 lower in {lower} and higher in {higher}; at worst it is {gaps.max():.2g} lower")
