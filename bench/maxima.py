"""Whether `fit` finds the best maximum: fits of real series against L-BFGS-B from many random starts.

    python bench/maxima.py [pairs | stretches]

`pairs` is the paper's model on every usable pair of postcode counts. `stretches` draws rows and columns of the
contest's sets, with and without a level, a season and `negbin`, and also fits each with its columns reversed.
"""

import re
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

import brinar
from contest import entries
from harness import real_data

Floats = NDArray[np.float64]
PAIR_STARTS = 30
STRETCH_STARTS = 12
STRETCHES = 600
L_RANGE = 2, 10_000
LARGEST_RHO = 0.995


class Stretch(NamedTuple):
    name: str
    counts: NDArray[np.int64]
    options: dict[str, Any]


class Box:
    """The range that a fit searches, with alpha for m, 1/l for l, and delta as a share of 1 - alpha."""

    def __init__(self, model: brinar.Model, l: float | None) -> None:
        self.model, self.l = model, l
        self.kinds = np.array([re.sub(r"[\d_]", "", name) for name in model.param_names])
        ranges = {"m": (0, 1), "delta": (0, 1), "rho": (0, LARGEST_RHO), "gamma": (None, None)}
        ranges["l"] = 1 / L_RANGE[1], 1 / L_RANGE[0]
        self.bounds = [ranges.get(kind, (0, None)) for kind in self.kinds]

    def random_point(self, rng: np.random.Generator) -> Floats:
        means, point = self.model.data.mean(axis=0), rng.uniform(size=len(self.kinds))
        point[self.kinds == "m"] *= means / (1 + means)
        point[self.kinds == "mu"] = means * np.exp(rng.uniform(-4, 0.3, len(means)))
        point[self.kinds == "beta"] = np.exp(9 * point[self.kinds == "beta"] - 5)
        point[self.kinds == "gamma"] = rng.normal(0, 0.7, np.count_nonzero(self.kinds == "gamma"))
        point[self.kinds == "rho"] *= LARGEST_RHO
        point[self.kinds == "l"] = 1 / (L_RANGE[0] * 50 ** point[self.kinds == "l"] ** 2)
        return point

    def loss_and_slopes(self, point: Floats) -> tuple[float, Floats]:
        m, delta, params = self.kinds == "m", self.kinds == "delta", point.copy()
        l, left = self.l or 1 / point[-1], 1 - point[m]
        params[m] *= l
        params[self.kinds == "l"] = l
        if delta.any():
            params[delta] *= left
        value, score = self.model.loglike_and_score(params)
        if not (np.isfinite(value) and np.isfinite(score).all()):
            return 1e12, np.zeros(len(point))
        slopes = score.copy()
        slopes[m] *= l
        slopes[self.kinds == "l"] = -(score[-1] + score[m] @ point[m]) * l**2
        if delta.any():
            slopes[delta] *= left
            slopes[m] -= score[delta] * point[delta]
        return -value, -slopes

    def best_of(self, starts: int, rng: np.random.Generator) -> float:
        points = (self.random_point(rng) for _ in range(starts))
        how = {"jac": True, "method": "L-BFGS-B", "bounds": self.bounds, "options": {"maxfun": 1000}}
        return -min(optimize.minimize(self.loss_and_slopes, point, **how).fun for point in points)


def drawn_stretches(count: int, rng: np.random.Generator) -> Iterator[Stretch]:
    sets = list(entries())
    while count:
        name, counts, season, _ = sets[rng.integers(len(sets))]
        rows = min(int(rng.integers(80, 301)), len(counts))
        first, columns = rng.integers(len(counts) - rows + 1), rng.permutation(counts.shape[1])
        chosen = counts[first : first + rows, columns[: rng.choice([1, 2, 2, 3])]]
        options = {"innovation": str(rng.choice(["bvnb", "negbin"])), "level": bool(rng.random() < 0.6)}
        if season and rng.random() < 0.5:
            options["season"] = season, int(rng.integers(1, 3))
        if np.count_nonzero(chosen, axis=0).min() >= 5:
            count -= 1
            yield Stretch(f"{name}, rows {first} to {first + rows}", chosen, options)


def tell(what: str, gaps: list[float]) -> None:
    lower, far, higher = (
        np.count_nonzero(np.multiply(gaps, sign) > bar) for sign, bar in ((1, 0.01), (1, 1), (-1, 0.01))
    )
    print(f"{len(gaps)} {what}: fit is more than 0.01 lower in {lower}, and more than 1 lower in {far}", end="; ")
    print(f"at worst it is {max(gaps):.2g} lower, and it is more than 0.01 higher in {higher}")


def pairs() -> None:
    table, rng = real_data("nsw_postcode_panel.csv"), np.random.default_rng(0)
    fits = brinar.fit_many({at: table.iloc[:, at : at + 2] for at in range(0, table.shape[1], 2)}, l=5).fits.values()
    tell(f"pairs, {PAIR_STARTS} starts each", [Box(fit.model, 5).best_of(PAIR_STARTS, rng) - fit.llf for fit in fits])


def stretches() -> None:
    gaps, changes, rng = [], [], np.random.default_rng(0)
    for name, counts, options in list(drawn_stretches(STRETCHES, rng)):
        fit, reversed_fit = (brinar.Model(each, **options).fit() for each in (counts, counts[:, ::-1]))
        gaps.append(Box(fit.model, None).best_of(STRETCH_STARTS, rng) - fit.llf)
        changes.append(abs(fit.llf - reversed_fit.llf))
        if gaps[-1] > 0.01:
            print(f"{gaps[-1]:.3f} lower on {name}, {counts.shape[1]} series, {options}", flush=True)
    tell(f"stretches, {STRETCH_STARTS} starts each", gaps)
    print(f"reversing the columns changes a log-likelihood by {max(changes):.2g} at most")


if __name__ == "__main__":
    if real_data("campy.csv") is None:
        sys.exit(1)
    for part in sys.argv[1:] or ["pairs", "stretches"]:
        {"pairs": pairs, "stretches": stretches}[part]()
