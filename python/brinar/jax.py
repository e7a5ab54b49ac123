"""The transitions and a model's likelihood for JAX, under `jit`, `grad`, `vmap` and `shard_map`.

All call the compiled core on the CPU, with its analytic derivatives. They need JAX's 64-bit mode, which
``jax.config.update("jax_enable_x64", True)`` turns on.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from brinar._checks import count_array, one_of, per_series
from brinar._extras import require
from brinar.chain import logpmf as plain
from brinar.chain.sample import sample as plain_sample
from brinar.data.placing import in_parameter_order
from brinar.errors import ParameterError, UnsupportedError
from brinar.inference.model import Model
from brinar.laws.thinnings import checked_l

jax, jnp = require("jax", "jax"), require("jax.numpy", "jax")

__all__ = ["loglike", "logpmf", "sample"]


def _doubles(params: Any) -> Any:
    if not jax.config.jax_enable_x64:
        raise ParameterError('brinar.jax needs 64-bit mode: first call jax.config.update("jax_enable_x64", True)')
    return jnp.asarray(params, dtype=float)


def _refuse_derivative(primals: Any, tangents: Any) -> Any:
    raise UnsupportedError("brinar.jax.logpmf can be differentiated only once, and brinar.jax.loglike only twice")


def _call(function: Callable[..., Any], shapes: list[tuple[int, ...]], *arrays: Any) -> Any:
    """A NumPy function that takes any leading axes, and returns arrays of these shapes.

    JAX runs it in a thread that may not be in 64-bit mode, so every 64-bit number travels as two 32-bit words.
    """

    def on_host(*words: Any) -> list[Any]:
        values = [
            np.ascontiguousarray(each).view(array.dtype)[..., 0] for each, array in zip(words, kinds, strict=True)
        ]
        return [np.ascontiguousarray(np.asarray(each)[..., None]).view(np.uint32) for each in function(*values)]

    kinds = [jax.ShapeDtypeStruct((), array.dtype) for array in arrays]
    outputs = [jax.ShapeDtypeStruct((*shape, 2), np.uint32) for shape in shapes]

    def in_words(*arrays: Any) -> list[Any]:
        words = [jax.lax.bitcast_convert_type(array, np.uint32) for array in arrays]
        made = jax.pure_callback(on_host, outputs, *words, vmap_method="broadcast_all")
        # shard_map takes a callback's results to be the same on all devices, and would not add up their gradients.
        # An empty sum of the inputs tells it that they differ wherever the inputs do.
        zero = sum(each[..., :0].sum(dtype=np.uint32) for each in words)
        return [jax.lax.bitcast_convert_type(each + zero, np.float64) for each in made]

    # JAX would take the derivative of words to be 0.
    guarded = jax.custom_jvp(in_words)
    guarded.defjvp(_refuse_derivative)
    return guarded(*arrays)


def _along(gradients: Any, values: Any, tangent: Any) -> Any:
    # A row that is impossible has no slope, and its NaN would spread to the rows that a mask keeps.
    return (jnp.where(jnp.isneginf(values)[..., None], 0, gradients) * tangent).sum(axis=-1)


@lru_cache(maxsize=64)
def _rows_function(thinning: str, innovation: str, l: float | None, missing: str) -> Any:
    def values(y: Any, given: Any, params: Any) -> Any:
        return [plain.logpmf(y, given, params, thinning, innovation, l, missing=missing)]

    def both(y: Any, given: Any, params: Any) -> Any:
        return plain.logpmf(y, given, params, thinning, innovation, l, gradient=True, missing=missing)

    def with_slopes(primals: Any, tangents: Any) -> Any:
        shape = primals[2].shape
        logs, gradients = _call(both, [shape[:-1], shape], *primals)
        return logs, _along(gradients, logs, tangents[2])

    function = jax.custom_jvp(lambda y, given, params: _call(values, [params.shape[:-1]], y, given, params)[0])
    function.defjvp(with_slopes)
    return jax.jit(function)


def _counts(values: Any, series: int, name: str, missing: str) -> Any:
    """Traced counts can be checked only when the call runs."""
    if not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values)):
        if missing == "raise":
            return count_array(values, series, name)
        known, is_missing = plain.without_missing(values, series, name)
        return np.where(is_missing[..., None], np.nan, count_array(known, series, name))
    array = jnp.asarray(values)
    array = array.astype(int if jnp.issubdtype(array.dtype, jnp.integer) else float)
    shape = per_series(np.broadcast_to(0, array.shape), series, name).shape
    return array.reshape(shape) if series == 1 else jnp.broadcast_to(array, shape)


def _params(params: Any, thinning: str, innovation: str, l: float | None) -> tuple[Any, int]:
    """And how many series they are for."""
    params = _doubles(plain.in_model_order(params, thinning, innovation, l, jnp.stack))
    if isinstance(l, jax.core.Tracer):
        raise ParameterError("l must be a plain number; to trace it, make it the last of params and leave l out")
    return params, plain.series_count(params.shape, thinning, innovation, l)


def logpmf(
    y: Any,
    given: Any,
    params: Any,
    thinning: str = "beta-nb",
    innovation: str = "bvnb",
    l: float | None = None,
    missing: str = "raise",
) -> Any:
    """`brinar.logpmf` for JAX, differentiable once in `params`. It needs 64-bit mode.

    Parameters
    ----------
    y : array_like
        The counts, with the series along the last axis. A single series may leave that axis out.
    given : array_like
        The last counts, likewise.
    params : array_like of shape (..., p)
        As for `brinar.logpmf`. The leading axes of all three broadcast.
    thinning : {"beta-nb", "modified-nb", "binomial"}, default "beta-nb"
        How counts carry over.
    innovation : {"bvnb", "bp", "negbin", "poisson"}, default "bvnb"
        How new counts arrive.
    l : float, optional
        The l of all rows, as a plain number. To trace it, make it the last of `params`.
    missing : {"raise", "skip"}, default "raise"
        With "skip", a row in which `y` or `given` has a NaN has the value 0.

    Returns
    -------
    jax.Array of shape (...)
        -inf outside the domain, where its gradient is 0.
    """
    params, series = _params(params, thinning, innovation, l)
    y, given = plain.by_series(y, given)
    one_of(missing, plain.MISSING, "missing")
    arrays = _counts(y, series, "y", missing), _counts(given, series, "given", missing), params
    shape = plain.leading_shape(params, y=arrays[0], given=arrays[1])
    function = _rows_function(thinning, innovation, None if l is None else checked_l(l), missing)
    return function(*(jnp.broadcast_to(array, (*shape, array.shape[-1])) for array in arrays))


@lru_cache(maxsize=64)
def _sample_function(thinning: str, innovation: str, l: float | None) -> Any:
    def draw(seeds: Any, given: Any, params: Any) -> Any:
        counts = np.empty(given.shape)
        for at in np.ndindex(seeds.shape[:-1]):  # under vmap, each place has a key of its own
            counts[at] = plain_sample(given[at], params[at], thinning, innovation, l, seeds[at])
        return [counts]

    def function(key: Any, given: Any, params: Any) -> Any:
        seeds = jax.random.bits(key, (2,), np.uint64)
        return _call(draw, [given.shape], seeds, given, jax.lax.stop_gradient(params))[0].astype(int)

    return jax.jit(function)


def sample(
    key: Any, given: Any, params: Any, thinning: str = "beta-nb", innovation: str = "bvnb", l: float | None = None
) -> Any:
    """`brinar.sample` for JAX. It needs 64-bit mode.

    Parameters
    ----------
    key : jax.Array
        The random key.
    given : array_like
        The last counts, with the series along the last axis. A single series may leave that axis out.
    params : array_like of shape (..., p)
        As for `brinar.logpmf`. Its leading axes broadcast with those of `given`.
    thinning : {"beta-nb", "modified-nb", "binomial"}, default "beta-nb"
        How counts carry over.
    innovation : {"bvnb", "bp", "negbin", "poisson"}, default "bvnb"
        How new counts arrive.
    l : float, optional
        The l of all rows, as a plain number.

    Returns
    -------
    jax.Array of shape (..., K)
        Independent draws. They lack the axis of the series if `given` does.
    """
    params, series = _params(params, thinning, innovation, l)
    last = _counts(given, series, "given", "raise")
    shape = plain.leading_shape(params, given=last)
    function = _sample_function(thinning, innovation, None if l is None else checked_l(l))
    counts = function(key, *(jnp.broadcast_to(array, (*shape, array.shape[-1])) for array in (last, params)))
    return counts if series > 1 or np.shape(given)[-1:] == (1,) else counts[..., 0]


def loglike(model: Model) -> Callable[[Any], Any]:
    """A model's log-likelihood as a JAX function of its parameters, differentiable twice. It needs 64-bit mode.

    Parameters
    ----------
    model : Model
        With any terms.

    Returns
    -------
    callable
        From parameters of shape (..., p), or by name, to values of shape (...), which are -inf outside the domain.
    """
    if not isinstance(model, Model):
        raise ParameterError(f"expected a brinar.Model, such as res.model, not {model!r:.60}")
    names = model.param_names

    def derivatives(params: Any, method: Callable[[Any], Any], orders: list[int]) -> Any:
        def on_host(vectors: Any) -> list[Any]:
            made = method(vectors.reshape(-1, len(names)))
            return [each.reshape(vectors.shape[:-1] + each.shape[1:]) for each in (made if orders[1:] else [made])]

        return _call(on_host, [params.shape[:-1] + (len(names),) * order for order in orders], params)

    def first_with_slopes(primals: Any, tangents: Any) -> Any:
        values, scores = first(*primals)
        (hessians,) = derivatives(primals[0], model.hessian, [2])
        along = _along(hessians, values[..., None], tangents[0][..., None, :])
        return [values, scores], [_along(scores, values, tangents[0]), along]

    def with_slopes(primals: Any, tangents: Any) -> Any:
        values, scores = first(*primals)
        return values, _along(scores, values, tangents[0])

    first = jax.custom_jvp(lambda params: derivatives(params, model.loglike_and_score, [0, 1]))
    first.defjvp(first_with_slopes)
    value = jax.custom_jvp(lambda params: derivatives(params, model.loglike, [0])[0])
    value.defjvp(with_slopes)
    compiled = jax.jit(value)

    def function(params: Any) -> Any:
        params = _doubles(in_parameter_order(params, names, "params", jnp.stack))
        if params.shape[-1:] != (len(names),):
            raise ParameterError(
                f"params must have {len(names)} values, for {', '.join(names):.200}, but its shape is {params.shape}"
            )
        return compiled(params)

    return function
