"""How often 95% intervals hold the truth, printed as Markdown. A * marks more than three standard errors from 95%."""

from collections import Counter
from typing import Any

import numpy as np

import brinar
import harness  # noqa: F401
from paper_tables import header, row

LIGHT_TAILS = {
    "beta-nb + bvnb": brinar.Process(brinar.BetaNB((9, 15), 30), brinar.BVNB((2, 4), 0.5)),
    "beta-nb + bp": brinar.Process(brinar.BetaNB((9, 15), 30), brinar.BP((2, 4), 1)),
    "modified-nb + bvnb": brinar.Process(brinar.ModifiedNB((0.3, 0.5)), brinar.BVNB((2, 4), 0.5)),
    "binomial + bp": brinar.Process(brinar.Binomial((0.3, 0.5)), brinar.BP((2, 4), 1)),
}


def marked(shares: Any, reps: int) -> list[str]:
    return [f"{100 * share:.1f}" + "*" * int(abs(share - 0.95) > 3 * np.sqrt(0.95 * 0.05 / reps)) for share in shares]


def estimates(reps: int = 2000) -> None:
    header("process", "method", "coefficient 1", "coefficient 2", "mu1", "mu2", "beta or phi")
    for seed, (name, process) in enumerate(LIGHT_TAILS.items()):
        study = brinar.monte_carlo(process, 1000, reps, rng=seed)
        for method in study.estimates:
            row(name, method, *marked(study.statistics(method)["coverage"], reps))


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


if __name__ == "__main__":
    for table in (estimates, probabilities, extensions):
        table()
        print(flush=True)
