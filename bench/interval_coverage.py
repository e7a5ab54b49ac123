"""How often 95% intervals hold the truth, printed as CSV. Arguments choose among the studies.

    python bench/interval_coverage.py > docs/results/coverage.csv

docs/simulation-study.md explains the columns.
"""

import csv
import sys
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import optimize, stats

import brinar
import harness

LIGHT_TAILS = {
    "beta-nb + bvnb": brinar.Process(brinar.BetaNB((9, 15), 30), brinar.BVNB((2, 4), 0.5)),
    "beta-nb + bp": brinar.Process(brinar.BetaNB((9, 15), 30), brinar.BP((2, 4), 1)),
    "modified-nb + bvnb": brinar.Process(brinar.ModifiedNB((0.3, 0.5)), brinar.BVNB((2, 4), 0.5)),
    "binomial + bp": brinar.Process(brinar.Binomial((0.3, 0.5)), brinar.BP((2, 4), 1)),
}
WITH_L = {
    "bvnb, l = 30": LIGHT_TAILS["beta-nb + bvnb"],
    "bp, l = 30": LIGHT_TAILS["beta-nb + bp"],
    "A1, l = 8": harness.A1,
    "published estimates, l = 5": brinar.Process(
        brinar.BetaNB((0.6784, 0.9409), 5), brinar.BVNB((2.4402, 1.8959), 0.1949)
    ),
}

COLUMNS = ["study", "process", "rows", "method", "replications", "quantity", "percent", "errors_from_95", "width"]

Row = dict[str, object]


def rows_of(process: str, rows: int, method: str, names: Sequence[str], shares: Any, reps: int) -> list[Row]:
    """A row for each quantity, from the share of replications in which its interval held the truth."""
    error = np.sqrt(0.95 * 0.05 / reps)
    study = {"process": process, "rows": rows, "method": method, "replications": reps}
    return [
        study | {"quantity": name, "percent": f"{100 * share:.1f}", "errors_from_95": f"{(share - 0.95) / error:.1f}"}
        for name, share in zip(names, shares, strict=True)
    ]


def estimates(reps: int = 2000) -> Iterator[Row]:
    for seed, (name, process) in enumerate(LIGHT_TAILS.items()):
        study = brinar.monte_carlo(process, 1000, reps, rng=seed)
        for method in study.estimates:
            yield from rows_of(name, 1000, method, study.param_names, study.statistics(method)["coverage"], reps)


def profile_width(res: brinar.Results, name: str) -> float:
    """That of the profile-likelihood interval, from whole fits with the parameter held."""
    estimate, cutoff = res.params[res.param_names.index(name)], res.llf - stats.chi2.ppf(0.95, 1) / 2

    def excess(value: float) -> float:
        try:
            return max(res.model.fit(fixed={name: value}).llf - cutoff, -100)
        except brinar.ParameterError:
            return -100

    ends = []
    for bound in (2, 10_000) if name == "l" else (0, 10_000 if name[0] == "m" and name[1] != "u" else 50):
        # Roots are found in asinh, as m and l span several orders of magnitude.
        span = np.arcsinh([estimate, bound])
        crosses = excess(bound) < 0
        ends.append(np.sinh(optimize.brentq(lambda t: excess(np.sinh(t)), *span, xtol=0.005)) if crosses else bound)
    return ends[1] - ends[0]


def with_l_estimated(reps: int = 1000, profiled: int = 25) -> Iterator[Row]:
    """Coverage, where NaN is a miss, and the median width over that of the profile-likelihood interval."""
    for seed, (name, process) in enumerate(WITH_L.items()):
        laws = process.thinning, process.innovation
        truth = np.hstack([laws[0].m, laws[1].mu, getattr(laws[1], laws[1].fields[1]), laws[0].l])
        for rows in (100, 300):
            fits = [
                brinar.Model(data, innovation=laws[1].name).fit()
                for data in process.simulate(rows, reps, rng=[seed, rows])
            ]
            lower, upper = np.transpose([res.conf_int() for res in fits], (2, 0, 1))
            covered = ((lower <= truth) & (truth <= upper)).mean(axis=0)
            widths = [[profile_width(res, each) for each in res.param_names] for res in fits[:profiled]]
            ratios = np.median((upper - lower)[:profiled], axis=0) / np.median(widths, axis=0)
            for row, ratio in zip(rows_of(name, rows, "cml", fits[0].param_names, covered, reps), ratios, strict=True):
                yield row | {"width": f"{ratio:.2f}"}


def estimates_taken_as_known(reps: int = 1000) -> Iterator[Row]:
    """How often a default fit's 95% forecast interval holds the count that comes."""
    for seed, alpha in enumerate((0.3, 0.8)):
        process = brinar.Process(brinar.BetaNB(30 * alpha, 30), brinar.BVNB(2, 0.5))
        for rows in (30, 100, 300):
            held = []
            for path in process.simulate(rows + 12, reps, rng=[seed, rows]):
                lower, upper = brinar.Model(path[:rows]).fit().forecast(12, tol=1e-3)[::11].interval(0.95)
                held.append((lower <= path[rows::11]) & (path[rows::11] <= upper))
            shares = np.mean(held, axis=0).ravel()
            yield from rows_of(f"alpha = {alpha}", rows, "cml", ["1 step", "12 steps"], shares, reps)


def probabilities(reps: int = 1000) -> Iterator[Row]:
    cases = [(y, steps, series) for steps in (1, 3) for y, series in (((3, 8), None), (6, 0))]
    names = ["P(3, 8), 1 step", "P(X1 = 6), 1 step", "P(3, 8), 3 steps", "P(X1 = 6), 3 steps"]
    for seed, (name, process) in enumerate(LIGHT_TAILS.items()):
        ahead, hits = process.forecast(3, given=(2, 5)), np.zeros(len(cases))
        truths = [ahead[h - 1].joint(8)[y] if j is None else ahead[h - 1].marginal(j)[y] for y, h, j in cases]
        options = {"innovation": process.innovation.name, "l": 30}
        for data in process.simulate(1000, reps, rng=seed):
            res = brinar.Model(data, process.thinning.name, **options).fit()
            ends = np.array([res.pmf_interval(y, h, given=(2, 5), series=j)[1:] for y, h, j in cases])
            hits += (ends[:, 0] <= truths) & (truths <= ends[:, 1])
        yield from rows_of(name, 1000, "cml", names, hits / reps, reps)


def extensions(reps: int = 200) -> Iterator[Row]:
    low, high, zeta, gamma = (2.4, 7.2), (6, 2.4), [[0.1, -0.2], [0.2, 0]], [[0.3], [-0.2]]
    options: dict[str, Any] = {
        "threshold": brinar.Threshold("max", 6),
        "feedback": "log1p",
        "zeta": zeta,
        "gamma": gamma,
    }
    process = brinar.Process(brinar.BetaNB(low, 12), brinar.BVNB((2, 3), 0.3), brinar.BetaNB(high, 12), **options)
    truth, rng = np.concatenate([low, [2, 3, 0.3], high, np.ravel(zeta), np.ravel(gamma)]), np.random.default_rng(0)
    hits, found = np.zeros(len(truth)), 0
    for _ in range(reps):
        exog = rng.normal(size=2000)
        data = process.simulate(2000, exog=exog, rng=rng)
        res = brinar.Model(data, l=12, exog=exog, feedback="log1p", threshold=brinar.Threshold("max")).fit()
        lower, upper = res.conf_int().T
        hits += (lower <= truth) & (truth <= upper)
        found += res.threshold == 6
    rows = rows_of("threshold, feedback and a covariate", 2000, "cml", res.param_names, hits / reps, reps)
    yield from rows
    yield rows[0] | {"quantity": "r found exactly", "percent": f"{100 * found / reps:.1f}", "errors_from_95": ""}


def with_a_level(reps: int = 500) -> Iterator[Row]:
    process = brinar.Process(brinar.BetaNB((6, 9), 30), brinar.BVNB((1, 2), 0.1), delta=(0.6, 0.5), rho=(0.8, 0.6))
    truth = np.array([6, 9, 1, 2, 0.1, 0.6, 0.5, 0.8, 0.6])
    names = brinar.Model(np.ones((9, 2)), l=30, level=True).param_names
    for rows in (300, 2000):
        ends = [
            brinar.Model(data, l=30, level=True).fit().conf_int() for data in process.simulate(rows, reps, rng=rows)
        ]
        lower, upper = np.transpose(ends, (2, 0, 1))
        yield from rows_of("a level", rows, "cml", names, ((lower <= truth) & (truth <= upper)).mean(axis=0), reps)


if __name__ == "__main__":
    studies = {
        study.__name__: study
        for study in (estimates, with_l_estimated, estimates_taken_as_known, probabilities, extensions, with_a_level)
    }
    writer = csv.DictWriter(sys.stdout, COLUMNS, lineterminator="\n")
    writer.writeheader()
    for chosen in sys.argv[1:] or studies:
        writer.writerows({"study": chosen} | row for row in studies[chosen]())
        sys.stdout.flush()
