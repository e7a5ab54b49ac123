"""The model's defining formulas, written the slow way in mpmath. Nothing here imports the library."""

import itertools
import math

import mpmath as mp

mp.mp.dps = 60

THINNINGS = ("beta-nb", "modified-nb", "binomial")
INNOVATIONS = ("bvnb", "bp", "negbin", "poisson")


def survivors(thinning, coefficient, l, x, k):
    c = mp.mpf(coefficient)
    if thinning == "beta-nb":
        return math.comb(x + k, k) * mp.rf(c, k) * mp.rf(mp.mpf(l) + 1, x + 1) / mp.rf(c + l + 1, x + k + 1)
    if thinning == "modified-nb":
        return math.comb(x + k, k) * c**k / (1 + c) ** (x + k + 1)
    return math.comb(x, k) * c**k * (1 - c) ** (x - k) if k <= x else mp.mpf(0)


def poisson(mean, z):
    return mp.exp(-mean) * mp.mpf(mean) ** z / math.factorial(z)


def gamma_mixture(means, beta, z):
    if beta == 0:
        return mp.fprod(map(poisson, means, z))
    spread = 1 + beta * mp.fsum(means)
    rising = mp.fprod(1 + beta * i for i in range(sum(z)))
    own = mp.fprod((mean / spread) ** a / math.factorial(a) for mean, a in zip(means, z, strict=True))
    return rising * own * spread ** (-1 / mp.mpf(beta))


def innovation_pmf(innovation, means, dependence, z):
    """`means` are the series' own parts: under bp, mu less phi."""
    if innovation == "bvnb":
        return gamma_mixture(means, dependence[0], z)
    if innovation == "negbin":
        return mp.fprod(gamma_mixture([m], b, [a]) for m, b, a in zip(means, dependence, z, strict=True))
    phi = dependence[0] if innovation == "bp" else 0
    return mp.fsum(poisson(phi, c) * mp.fprod(map(poisson, means, [a - c for a in z])) for c in range(min(z) + 1))


def dependence_count(innovation, series):
    return {"bvnb": 1, "bp": 1, "negbin": series, "poisson": 0}[innovation]


def transition(thinning, innovation, l, params, x, y, high=None, feedback=None, covariates=()):
    """P(y | x) by the K-fold sum. `l` is None if it is the last parameter; `high` is None without a threshold."""
    x, y, series = [int(v) for v in x], [int(v) for v in y], len(x)
    values = iter(mp.mpf(value) for value in params)

    def take(count):
        return list(itertools.islice(values, count))

    coefficients, means, dependence = take(series), take(series), take(dependence_count(innovation, series))
    upper = take(0 if high is None else series)
    fed_back = [] if feedback is None else x if feedback == "identity" else [mp.log(1 + v) for v in x]
    zeta, gamma = [take(len(fed_back)) for _ in x], [take(len(covariates)) for _ in x]
    l = next(values, l)
    means = [
        (means[j] - (dependence[0] if innovation == "bp" else 0))
        * mp.exp(mp.fdot(zeta[j] + gamma[j], [*fed_back, *map(float, covariates)]))
        for j in range(series)
    ]
    rows = [
        [survivors(thinning, c, l, last, k) for k in range(top + 1)]
        for c, last, top in zip(upper if high else coefficients, x, y, strict=True)
    ]
    return mp.fsum(
        mp.fprod(row[k] for row, k in zip(rows, kept, strict=True))
        * innovation_pmf(innovation, means, dependence, [top - k for top, k in zip(y, kept, strict=True)])
        for kept in itertools.product(*(range(top + 1) for top in y))
    )


def levels(counts, scales, rho, window=None):
    """L after each row of one series, in which None is missing. `scales` is e."""
    seen = [(x, e) for x, e in list(zip(counts, scales, strict=True))[:window] if x is not None and e is not None][:24]
    weights = [mp.mpf("0.9") ** i for i in range(len(seen))]
    level, after = mp.fdot(weights, [x for x, _ in seen]) / mp.fdot(weights, [e for _, e in seen]), []
    for x, e in zip(counts, scales, strict=True):
        if x is not None and e is not None:
            level = rho * level + (1 - rho) * x / e
        after.append(level)
    return after


def weighted_levels(counts, scales, rho, window=None):
    """L and b after each row of one series, with the arguments of `levels`."""
    seen = [(x, e) for x, e in list(zip(counts, scales, strict=True))[:window] if x is not None and e is not None][:24]
    weights = [mp.mpf("0.9") ** i for i in range(len(seen))]
    a, b = (mp.fdot(weights, column) / mp.fsum(weights) for column in zip(*seen, strict=True))
    after = []
    for x, e in zip(counts, scales, strict=True):
        if x is not None and e is not None:
            a, b = rho * a + (1 - rho) * x, rho * b + (1 - rho) * e
        after.append((a / b, b))
    return after


def common_levels(counts, exposure, weights, rates, rho, delta):
    """A before each row and after the last, from tables in which None is missing."""
    counted, due = [None], [None]
    for row, offsets in zip(counts, exposure, strict=True):
        seen = [j for j, pair in enumerate(zip(row, offsets, strict=True)) if None not in pair]
        counted.append(mp.fsum(weights[j] * row[j] for j in seen) if seen else None)
        due.append(mp.fsum(weights[j] * rates[j] * offsets[j] for j in seen) if seen else None)
    return [((level * b + 0.5) / (b + 0.5)) ** delta for level, b in weighted_levels(counted, due, rho)]


def loglike_with_level(
    thinning, innovation, named, counts, exog, exposure, feedback=None, r=None, weighted=False, restated=None
):
    """`named` maps each parameter's name to its value. The tables are lists of rows, in which None is missing.

    The levels take in the `restated` counts, if there are any.
    """
    series, symbol = range(1, len(counts[0]) + 1), "m" if thinning == "beta-nb" else "alpha"
    dependence = [value for name, value in named.items() if name.startswith(("beta", "phi"))]
    common = named.get("phi", 0)

    def scale(t, j):
        if None in exog[t] or exposure[t][j - 1] is None:
            return None
        return exposure[t][j - 1] * mp.exp(mp.fsum(named[f"gamma{j}_{c}"] * w for c, w in enumerate(exog[t], 1)))

    e = {j: [scale(t, j) for t in range(len(counts))] for j in series}
    arguments = {j: ([row[j - 1] for row in restated or counts], e[j], named.get(f"rho{j}", 0)) for j in series}
    level = {j: [L for L, _ in weighted_levels(*own)] if weighted else levels(*own) for j, own in arguments.items()}
    total = 0
    for t in range(1, len(counts)):
        x, y = counts[t - 1], counts[t]
        if None in (*x, *y, *(e[j][t] for j in series)):
            continue
        fed_back = [] if feedback is None else x if feedback == "identity" else [mp.log(1 + v) for v in x]
        means = []
        for j in series:
            growth = mp.exp(mp.fsum(named[f"zeta{j}_{i}"] * v for i, v in enumerate(fed_back, 1)))
            own = (named[f"mu{j}"] - common) * growth + named.get(f"delta{j}", 0) * level[j][t - 1]
            means.append(common + e[j][t] * own)
        coefficients = [named[f"{symbol}{j}{'_high' if r is not None and max(x) > r else ''}"] for j in series]
        total += mp.log(transition(thinning, innovation, named.get("l"), [*coefficients, *means, *dependence], x, y))
    return total


def derivatives(function, point):
    """Gradient and Hessian by central differences, which 60 digits make exact to double precision."""
    point, step, size = [mp.mpf(value) for value in point], mp.mpf("1e-15"), len(point)

    def at(*moves):
        moved = list(point)
        for index, sign in moves:
            moved[index] += sign * step
        return function(moved)

    centre, up, down = at(), [at((i, 1)) for i in range(size)], [at((i, -1)) for i in range(size)]
    hessian = [[0.0] * size for _ in point]
    for i in range(size):
        hessian[i][i] = float((up[i] - 2 * centre + down[i]) / step**2)
        for j in range(i):
            both = at((i, 1), (j, 1)) + at((i, -1), (j, -1)) + 2 * centre
            hessian[i][j] = hessian[j][i] = float((both - up[i] - down[i] - up[j] - down[j]) / (2 * step**2))
    return [float((u - d) / (2 * step)) for u, d in zip(up, down, strict=True)], hessian
