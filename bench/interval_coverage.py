"""How often 95% intervals hold the truth, printed as Markdown. A * marks more than three standard errors from 95%.

Arguments choose tables.
"""

import sys
from collections import Counter
from typing import Any

import numpy as np
from scipy import optimize, stats

import brinar
import harness
from paper_tables import header, row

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
    "the demo's, l = 5": brinar.Process(brinar.BetaNB((0.6784, 0.9409), 5), brinar.BVNB((2.4402, 1.8959), 0.1949)),
}


def marked(shares: Any, reps: int) -> list[str]:
    return [f"{100 * share:.1f}" + "*" * int(abs(share - 0.95) > 3 * np.sqrt(0.95 * 0.05 / reps)) for share in shares]


def estimates(reps: int = 2000) -> None:
    header("process", "method", "coefficient 1", "coefficient 2", "mu1", "mu2", "beta or phi")
    for seed, (name, process) in enumerate(LIGHT_TAILS.items()):
        study = brinar.monte_carlo(process, 1000, reps, rng=seed)
        for method in study.estimates:
            row(name, method, *marked(study.statistics(method)["coverage"], reps))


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


def with_l_estimated(reps: int = 1000, profiled: int = 25) -> None:
    """Coverage, where NaN is a miss, and in brackets the median width over that of the profile-likelihood interval."""
    header("process", "rows", "m1", "m2", "mu1", "mu2", "beta or phi", "l")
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
            row(
                name,
                rows,
                *(f"{share} ({ratio:.2f})" for share, ratio in zip(marked(covered, reps), ratios, strict=True)),
            )


def estimates_taken_as_known(reps: int = 1000) -> None:
    """How often a default fit's 95% forecast interval holds the count that comes."""
    header("alpha", "rows", "1 step", "12 steps")
    for seed, alpha in enumerate((0.3, 0.8)):
        process = brinar.Process(brinar.BetaNB(30 * alpha, 30), brinar.BVNB(2, 0.5))
        for rows in (30, 100, 300):
            held = []
            for path in process.simulate(rows + 12, reps, rng=[seed, rows]):
                lower, upper = brinar.Model(path[:rows]).fit().forecast(12, tol=1e-3)[::11].interval(0.95)
                held.append((lower <= path[rows::11]) & (path[rows::11] <= upper))
            row(str(alpha), rows, *marked(np.mean(held, axis=0).ravel(), reps))


def probabilities(reps: int = 1000) -> None:
    cases = [(y, steps, series) for steps in (1, 3) for y, series in (((3, 8), None), (6, 0))]
    header("process", "P(3, 8), 1 step", "P(X1 = 6), 1 step", "P(3, 8), 3 steps", "P(X1 = 6), 3 steps")
    for seed, (name, process) in enumerate(LIGHT_TAILS.items()):
        ahead, hits = process.forecast(3, given=(2, 5)), np.zeros(len(cases))
        truths = [ahead[h - 1].joint(8)[y] if j is None else ahead[h - 1].marginal(j)[y] for y, h, j in cases]
        options = {"innovation": process.innovation.name, "l": 30}
        for data in process.simulate(1000, reps, rng=seed):
            res = brinar.Model(data, process.thinning.name, **options).fit()
            ends = np.array([res.pmf_interval(y, h, given=(2, 5), series=j)[1:] for y, h, j in cases])
            hits += (ends[:, 0] <= truths) & (truths <= ends[:, 1])
        row(name, *marked(hits / reps, reps))


def extensions(reps: int = 200) -> None:
    low, high, zeta, gamma = (2.4, 7.2), (6, 2.4), [[0.1, -0.2], [0.2, 0]], [[0.3], [-0.2]]
    options: dict[str, Any] = {
        "threshold": brinar.Threshold("max", 6),
        "feedback": "log1p",
        "zeta": zeta,
        "gamma": gamma,
    }
    process = brinar.Process(brinar.BetaNB(low, 12), brinar.BVNB((2, 3), 0.3), brinar.BetaNB(high, 12), **options)
    truth, rng = np.concatenate([low, [2, 3, 0.3], high, np.ravel(zeta), np.ravel(gamma)]), np.random.default_rng(0)
    hits, thresholds = np.zeros(len(truth)), Counter[float | None]()
    for _ in range(reps):
        exog = rng.normal(size=2000)
        data = process.simulate(2000, exog=exog, rng=rng)
        res = brinar.Model(data, l=12, exog=exog, feedback="log1p", threshold=brinar.Threshold("max")).fit()
        lower, upper = res.conf_int().T
        hits += (lower <= truth) & (truth <= upper)
        thresholds[res.threshold] += 1
    print(f"r = 6 was found in {thresholds[6]} of {reps} series.\n")
    header(*res.param_names)
    row(*marked(hits / reps, reps))


def with_a_level(reps: int = 500) -> None:
    process = brinar.Process(brinar.BetaNB((6, 9), 30), brinar.BVNB((1, 2), 0.1), delta=(0.6, 0.5), rho=(0.8, 0.6))
    truth = np.array([6, 9, 1, 2, 0.1, 0.6, 0.5, 0.8, 0.6])
    header("rows", *brinar.Model(np.ones((9, 2)), l=30, level=True).param_names)
    for rows in (300, 2000):
        ends = [
            brinar.Model(data, l=30, level=True).fit().conf_int() for data in process.simulate(rows, reps, rng=rows)
        ]
        lower, upper = np.transpose(ends, (2, 0, 1))
        row(rows, *marked(((lower <= truth) & (truth <= upper)).mean(axis=0), reps))


if __name__ == "__main__":
    tables = {
        table.__name__: table
        for table in (estimates, with_l_estimated, estimates_taken_as_known, probabilities, extensions, with_a_level)
    }
    for chosen in sys.argv[1:] or tables:
        tables[chosen]()
        print(flush=True)
