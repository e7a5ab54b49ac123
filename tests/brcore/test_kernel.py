"""The compiled likelihood against the defining sum."""

import itertools
import json
import re
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import brcore
import oracle
from brcore.chain.simulate import sample_paths
from brcore.likelihood.kernel import Likelihood
from brcore.search.newton import maximise

CASES = [
    json.loads(line) for line in (Path(__file__).parents[1] / "reference/transitions.jsonl").read_text().splitlines()
]
EXACT = {"paired": False, "sampled": False}
ROUTES = [{}, {"portable": True}, EXACT, {"paired": False, "sampled": True}, {**EXACT, "portable": True}]


@pytest.mark.parametrize("route", ROUTES, ids=str)
def test_reference_transitions(route):
    for case in CASES:
        kernel = Likelihood([case["given"]], [case["y"]], case["thinning"], case["innovation"], case["l"], **route)
        assert kernel.loglike(case["params"]) == pytest.approx(case["logpmf"], rel=1e-11, abs=1e-11), case


def values(low, high, *edges):
    return st.one_of(st.floats(low, high), st.floats(low, high), st.sampled_from(edges or [low]))


@st.composite
def problems(draw, most=3, top=4, rows=2, options=True):
    thinning, innovation = draw(st.sampled_from(oracle.THINNINGS)), draw(st.sampled_from(oracle.INNOVATIONS))
    series = draw(st.integers(2 if innovation == "bp" else 1, most))

    def many(strategy, count):
        return draw(st.lists(strategy, min_size=count, max_size=count))

    coefficient = values(0.01, 6, 0) if thinning == "beta-nb" else values(0.01, 0.99, 0, 1)
    params = many(coefficient, series) + many(values(0.05, 6, 0), series)
    if innovation == "bp":
        params.append(min(params[series:]) * draw(values(0.05, 0.95, 0, 1)))
    else:
        params += many(values(0.01, 4, 0, 1e-9), oracle.dependence_count(innovation, series))
    terms = {}
    if options and draw(st.booleans()):
        terms["regimes"] = many(st.booleans(), rows)
        params += many(coefficient, series)
    if options and series < 3 and draw(st.booleans()):
        terms["feedback"] = draw(st.sampled_from(["identity", "log1p"]))
        params += many(st.floats(-0.4, 0.4), series * series)
    if options and draw(st.booleans()):
        terms["covariates"] = np.reshape(many(st.floats(-2, 2), rows), (rows, 1))
        params += many(st.floats(-1, 1), series)
    l = draw(st.floats(1.1, 60)) if thinning == "beta-nb" else None
    if l and draw(st.booleans()):
        params, l = [*params, l], None
    counts = np.reshape(many(st.integers(0, top if series < 3 else 2), 2 * rows * series), (2, rows, series))
    return (counts[0], counts[1], thinning, innovation, l), terms, params


def exact_logs(family, terms, params):
    last, following, *laws = family
    regimes, covariates = terms.get("regimes", [None] * len(last)), terms.get("covariates", [()] * len(last))
    return [
        mp.log(oracle.transition(*laws, params, x, y, high, terms.get("feedback"), w))
        for x, y, high, w in zip(last, following, regimes, covariates, strict=True)
    ]


@given(problems(top=9, rows=4))
def test_values_match_the_k_fold_sum(problem):
    family, terms, params = problem
    expected = np.array(exact_logs(family, terms, params), dtype=float)
    for route in ROUTES:
        kernel = Likelihood(*family, terms, **route)
        assert_allclose(kernel.loglikeobs(params), expected, rtol=1e-12, atol=1e-12)
        assert_allclose(kernel.loglike(params), expected.sum(), rtol=1e-12, atol=1e-12)


@given(problems(top=3))
def test_score_and_hessian_match_numerical_derivatives(problem):
    family, terms, params = problem
    value = float(mp.fsum(exact_logs(family, terms, params)))
    assume(np.isfinite(value))
    score, hessian = oracle.derivatives(lambda point: mp.fsum(exact_logs(family, terms, point)), params)
    for route in ROUTES:
        kernel = Likelihood(*family, terms, **route)
        found = kernel.derivatives(params)
        assert found[0] == pytest.approx(value, rel=1e-12, abs=1e-12)
        assert_allclose(found[1], score, rtol=1e-9, atol=1e-9)
        assert_allclose(kernel.derivatives(params, hessian=False)[1], score, rtol=1e-9, atol=1e-9)
        assert_allclose(found[2], hessian, rtol=1e-8, atol=1e-8)


@given(problems(most=2, options=False), st.sampled_from([12, 70, 400, 1500]), st.integers(0, 99))
def test_all_routes_agree_at_higher_counts(problem, top, seed):
    (last, _, *laws), _, params = problem
    counts = np.random.default_rng(seed).integers(0, top, (2, 20_000 // top, last.shape[1]))
    value, score, hessian = Likelihood(*counts, *laws, **EXACT, portable=True).derivatives(params)
    # Slopes on a bound are saturated once they pass about 1e20.
    assume(np.isfinite(value) and np.abs(hessian).max() < 1e20)
    for route in ROUTES[:4]:
        kernel = Likelihood(*counts, *laws, **route)
        assert kernel.loglike(params) == pytest.approx(value, rel=1e-12)
        assert_allclose(kernel.derivatives(params, hessian=False)[1], score, rtol=1e-8, atol=1e-9 * np.abs(score).max())
        assert_allclose(kernel.derivatives(params)[2], hessian, rtol=1e-7, atol=1e-8 * np.abs(hessian).max())


def with_every_term(thinning, innovation, rows):
    """Counts of two series, the laws' parameters, and each term's value and parameters."""
    rng = np.random.default_rng(0)
    laws = [0.3, 0.5, 2, 3, *[0.4] * oracle.dependence_count(innovation, 2)]
    terms = {"regimes": rng.random(rows) < 0.4, "feedback": "log1p", "covariates": rng.normal(size=(rows, 3))}
    blocks = {"regimes": [0.6, 0.2], "feedback": rng.normal(0, 0.1, 4), "covariates": rng.normal(0, 0.2, 6)}
    return rng.poisson(4, (2, rows, 2)), laws, terms, blocks, [6] if thinning == "beta-nb" else []


@pytest.mark.parametrize("thinning", oracle.THINNINGS)
@pytest.mark.parametrize("innovation", oracle.INNOVATIONS)
def test_another_order_of_the_terms_only_permutes_the_parameters(thinning, innovation):
    counts, laws, terms, blocks, l = with_every_term(thinning, innovation, 40)

    def results(order):
        ordered = {name: terms[name] for name in order}
        params = np.concatenate([laws, *(blocks[name] for name in order), l])
        owners = ["laws"] * len(laws) + [name for name in order for _ in blocks[name]] + ["l"] * len(l)
        back = np.argsort(owners, kind="stable")
        kernel = Likelihood(*counts, thinning, innovation, None, ordered)
        _, score, hessian = kernel.derivatives(params)
        fixed = l[0] if l else None, params[: len(params) - len(l)]
        draws = [
            sample_paths(np.random.PCG64(1), thinning, innovation, *fixed, [1, 2], 2, 40, 3, {**ordered, "regimes": by})
            for by in (terms["regimes"], ("max", 5), ("sum", 9), (1, 4))
        ]
        return kernel.loglikeobs(params), score[back], hessian[np.ix_(back, back)], draws

    expected = results(terms)
    for order in itertools.permutations(terms):
        for ours, theirs in zip(results(order), expected, strict=True):
            assert_array_equal(ours, theirs)


@pytest.mark.parametrize("innovation", oracle.INNOVATIONS)
def test_many_blocks_add_up_to_their_single_transitions(innovation):
    counts, laws, terms, blocks, l = with_every_term("beta-nb", innovation, 300)
    params = np.concatenate([laws, *blocks.values(), l])

    def kernel(rows):
        some = {**terms, "regimes": terms["regimes"][rows], "covariates": terms["covariates"][rows]}
        return Likelihood(*counts[:, rows], "beta-nb", innovation, None, some)

    values, scores, hessians = zip(*(kernel([t]).derivatives(params) for t in range(300)), strict=True)
    whole = kernel(slice(None))
    assert_allclose(whole.loglikeobs(params), values, rtol=1e-12)
    assert_allclose(whole.derivatives(params, hessian=False)[1], sum(scores), rtol=1e-10, atol=1e-10)
    assert_allclose(whole.derivatives(params)[2], sum(hessians), rtol=1e-10, atol=1e-10)


def test_the_sums_import_nothing_of_parameters_or_terms():
    sources = list(Path(brcore.get_include(), "brcore/likelihood/sums").glob("*.p[xy][dix]"))
    assert sources
    for source in sources:
        assert not re.search(r"brcore\.likelihood(?!\.sums)", source.read_text()), source


def test_the_search_names_its_result():
    kernel, no_moves = Likelihood([[0], [0]], [[2], [4]], "binomial", "poisson"), np.empty((0, 4))
    peak = maximise(kernel, [[0.5, 1]], [0.5, 0], [0.5, 9], no_moves)
    assert peak._fields == ("llf", "converged", "maxima", "point", "params", "hessian", "jacobian")
    assert (peak.llf, peak.converged, peak.maxima) == (kernel.loglike(peak.params), True, 1)
    assert_allclose(peak.params, [0.5, 3], rtol=1e-5)
    assert maximise(kernel, [[0.5, 0]], [0.5, 0], [0.5, 0], no_moves) is None


def log_double_sum(m, l, mu, beta, x, y):
    a, b = (np.arange(top + 1) for top in y)
    rows = [stats.betanbinom.logpmf(y[j] - z, x[j] + 1, l + 1, m[j]) for j, z in enumerate((a, b))]
    total = a[:, None] + b
    split = stats.binom.logpmf(a[:, None], total, mu[0] / sum(mu))
    return special.logsumexp(
        rows[0][:, None] + rows[1] + split + stats.nbinom.logpmf(total, 1 / beta, 1 / (1 + beta * sum(mu)))
    )


@pytest.mark.parametrize(
    ("mu", "beta", "x", "y"),
    [
        ((900, 500), 1.5, (2000, 900), (2600, 1100)),  # every total from 0 to thousands matters
        ((900, 500), 0.01, (2000, 900), (2600, 1100)),
        ((2, 4), 2.0, (3, 5), (3000, 900)),
        ((3000, 2), 0.3, (5, 4000), (20, 3500)),
    ],
)
def test_counts_in_the_thousands(mu, beta, x, y):
    kernel = Likelihood([x], [y], "beta-nb", "bvnb", 4)
    params = np.array([2, 3, *mu, beta], dtype=float)
    assert kernel.loglike(params) == pytest.approx(log_double_sum((2, 3), 4, mu, beta, x, y), rel=1e-10)
    _, score, hessian = kernel.derivatives(params)
    for i, step in enumerate(np.diag(1e-5 * params)):
        up, down = kernel.derivatives(params + step), kernel.derivatives(params - step)
        assert score[i] * step[i] == pytest.approx((up[0] - down[0]) / 2, rel=1e-5, abs=1e-10)
        assert_allclose(hessian[i] * step[i] * params, (up[1] - down[1]) / 2 * params, rtol=1e-4, atol=1e-9)


def test_an_overflowing_mean_keeps_its_probability():
    params = [0.5, 2.0, 0.7, 0.3]
    expected = mp.log(oracle.transition("modified-nb", "negbin", None, params, [5000], [3], feedback="identity"))
    kernel = Likelihood([[5000]], [[3]], "modified-nb", "negbin", terms={"feedback": "identity"})
    assert kernel.loglike(params) == pytest.approx(float(expected), rel=1e-12)


@pytest.mark.parametrize("bad", [-1e-9, np.nan, np.inf, -np.inf])
def test_outside_the_domain_is_minus_infinity(bad):
    kernel = Likelihood([[1, 2]], [[3, 4]], "beta-nb", "bvnb")
    batch = np.where(np.eye(6, dtype=bool), bad, [1, 1, 2, 2, 0.5, 5])
    assert (kernel.loglike(batch) == -np.inf).all()
    assert np.isnan(kernel.derivatives(batch[0])[1]).all()


@given(problems(top=30, rows=3), st.data())
def test_extreme_parameters_give_no_nan(problem, data):
    family, terms, params = problem
    extreme = st.sampled_from([5e-324, 1e-300, 1e-40, 1 - 1e-16, 1 + 1e-15, 1e9, 1e150, 1e300])
    params = [data.draw(st.one_of(st.just(value), extreme)) for value in params]
    fast, scaled = Likelihood(*family, terms), Likelihood(*family, terms, **EXACT)
    assert (fast.loglikeobs(params) < 1e-9).all()
    assert_allclose(fast.loglikeobs(params), scaled.loglikeobs(params), rtol=1e-9, atol=1e-9)
    assert fast.derivatives(params)[1].shape == (len(params),)


@pytest.mark.parametrize(
    ("arguments", "options"),
    [
        (([[-1, 0]], [[0, 0]], "binomial", "bp"), {}),
        (([[0, 0]], [[10**9, 0]], "binomial", "bp"), {}),
        (([[0, 0]], [[0]], "binomial", "bp"), {}),
        (([[0]], [[0]], "binomial", "bp"), {}),
        (([0], [0], "binomial", "poisson"), {}),
        (([[0]], [[0]], "other", "poisson"), {}),
        (([[0]], [[0]], "beta-nb", "poisson", 1.0), {}),
        (([[0]], [[0]], "binomial", "poisson"), {"terms": {"regimes": [True, False]}}),
        (([[0]], [[0]], "binomial", "poisson"), {"terms": {"covariates": [[np.nan]]}}),
        (([[0]], [[0]], "binomial", "poisson"), {"terms": {"covariates": np.zeros((1, 20_000))}}),
        (([[0]], [[0]], "binomial", "poisson"), {"terms": {"regimes": None}}),
        (([[0]], [[0]], "binomial", "poisson"), {"terms": {"feedback": "log"}}),
        (([[0]], [[0]], "binomial", "poisson"), {"terms": {"other": 1}}),
        ((np.zeros((1, 0), int), np.zeros((1, 0), int), "binomial", "poisson"), {}),
    ],
)
def test_bad_input_is_refused(arguments, options):
    with pytest.raises(ValueError, match=r"\w"):
        Likelihood(*arguments, **options)
