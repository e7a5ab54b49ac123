"""The transitions as a distribution for PyMC 5 and 6."""

import importlib.util
from functools import partial
from typing import Any

import numpy as np

import brinar
from brinar._extras import require
from brinar.adapters._inputs import has_series_axis, refuse_labels

require("pymc", "pymc")

import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_undefined
from pytensor.graph import Apply, Op, Variable

__all__ = ["Transitions"]

Laws = tuple[str, str, float | None]


class _LogPmf(Op):
    """Each row's log-probability and its gradient, from one pass over matrices of y, given and params."""

    __props__ = ("laws",)

    def __init__(self, laws: Laws) -> None:
        self.laws = laws

    def make_node(self, y: Any, given: Any, params: Any) -> Any:
        return Apply(self, [y, given, params], [pt.dvector(), pt.dmatrix()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        y, given, params = inputs
        values, gradients = brinar.logpmf(y, given, params, *self.laws, gradient=True)
        # A row that is impossible has no slope, and its NaN would spread to the others.
        gradients[values == -np.inf] = 0
        outputs[0][0], outputs[1][0] = values, gradients

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if not isinstance(cotangents[1].type, DisconnectedType):
            raise brinar.UnsupportedError("Transitions can be differentiated only once")
        return [*(grad_undefined(self, i, inputs[i]) for i in (0, 1)), cotangents[0][:, None] * outputs[1]]

    if not hasattr(Op, "pullback"):  # PyMC 5
        L_op = pullback


def _in_jax(op: _LogPmf, **options: Any) -> Any:
    import jax

    def both(y: Any, given: Any, params: Any) -> tuple[Any, Any]:
        def rows(params: Any) -> Any:
            return brinar.jax.logpmf(y, given, params, *op.laws)

        # JAX differentiates the values itself. It must not try that on the gradients, which it then leaves unused.
        return rows(params), jax.grad(lambda params: rows(params).sum())(jax.lax.stop_gradient(params))

    return both


if importlib.util.find_spec("jax"):
    from pytensor.link.jax.dispatch import jax_funcify

    jax_funcify.register(_LogPmf, _in_jax)


def _logp(laws: Laws, has_axis: bool, y: Any, given: Any, params: Any) -> Any:
    arrays = [each if has_axis else each[..., None] for each in (y, given)] + [params.astype("float64")]
    shape = pt.broadcast_shape(*(each[..., 0] for each in arrays))
    rows = [pt.broadcast_to(each, (*shape, each.shape[-1])).reshape((-1, each.shape[-1])) for each in arrays]
    return _LogPmf(laws)(*rows)[0].reshape(shape)


def _random(laws: Laws, has_axis: bool, given: Any, params: Any, rng: Any = None, size: Any = None) -> Any:
    given = given if has_axis else np.asarray(given)[..., None]
    if size is not None:
        given = np.broadcast_to(given, (*size, given.shape[-1]))
    counts = brinar.sample(given, params, *laws, rng=rng)
    return counts if has_axis else counts[..., 0]


def _custom(given: Any, params: Any, laws: Laws, observed: Any = None) -> tuple[tuple[Any, Any], dict[str, Any]]:
    """The arguments of PyMC's `CustomDist`."""
    refuse_labels(given=given, params=params, observed=observed)
    last, params = pt.as_tensor(given), pt.as_tensor(params)
    width = params.type.shape[-1] or int(params.shape[-1].eval())
    has_axis = has_series_axis(last.type.shape, width, laws)
    # PyMC would round a fraction, and would impute a missing count without passing it on to the next row.
    known = [0 if each is None or isinstance(each, Variable) else each for each in (observed, given)]
    brinar.logpmf(known[0], known[1], np.zeros(width), *laws)
    return (last, params), {
        "logp": partial(_logp, laws, has_axis),
        "random": partial(_random, laws, has_axis),
        "signature": "(k),(p)->(k)" if has_axis else "(),(p)->()",
        "dtype": "int64",
        "class_name": "Transitions",
    }


class Transitions:
    """The counts one period after `given`, with parameters of their own in every row.

    A row of all series is one event, so a pointwise log-likelihood has a value for each row.

    Parameters
    ----------
    name : str
        The variable's name.
    given : array_like or tensor
        The last counts, with the series along the last axis. A single series may leave that axis out.
    params : tensor of shape (..., p)
        As for `brinar.logpmf`. Its leading axes broadcast with those of `given`.
    thinning : {"beta-nb", "modified-nb", "binomial"}, default "beta-nb"
        How counts carry over.
    innovation : {"bvnb", "bp", "negbin", "poisson"}, default "bvnb"
        How new counts arrive.
    l : float, optional
        The l of all rows, as a plain number. To sample it, make it the last of `params`.
    **options
        Those of any PyMC distribution, such as `observed` and `dims`.
    """

    def __new__(
        cls,
        name: str,
        given: Any,
        params: Any,
        thinning: str = "beta-nb",
        innovation: str = "bvnb",
        l: float | None = None,
        **options: Any,
    ) -> Any:
        inputs, custom = _custom(given, params, (thinning, innovation, l), options.get("observed"))
        return pm.CustomDist(name, *inputs, **custom, **options)

    @classmethod
    def dist(
        cls,
        given: Any,
        params: Any,
        thinning: str = "beta-nb",
        innovation: str = "bvnb",
        l: float | None = None,
        **options: Any,
    ) -> Any:
        """The same variable outside any model, for `pymc.logp` and `pymc.draw`."""
        inputs, custom = _custom(given, params, (thinning, innovation, l))
        return pm.CustomDist.dist(*inputs, **custom, **options)
