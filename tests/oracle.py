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
