"""The transition probability and a model's likelihood for JAX, under `jit`, `grad` and `vmap`.

Both call the compiled core on the CPU, with its analytic derivatives. They need JAX's 64-bit mode, which
``jax.config.update("jax_enable_x64", True)`` turns on.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from brinar._checks import count_array, per_series
from brinar._extras import require
from brinar.chain import logpmf as plain
from brinar.data.placing import in_parameter_order
from brinar.errors import ParameterError, UnsupportedError
from brinar.inference.model import Model
from brinar.laws.thinnings import checked_l

jax, jnp = require("jax", "jax"), require("jax.numpy", "jax")

__all__ = ["loglike", "logpmf"]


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
        return [jax.lax.bitcast_convert_type(each, np.float64) for each in made]

    # JAX would take the derivative of words to be 0.
    guarded = jax.custom_jvp(in_words)
    guarded.defjvp(_refuse_derivative)
    return guarded(*arrays)


def _along(gradients: Any, values: Any, tangent: Any) -> Any:
    # A row that is impossible has no slope, and its NaN would spread to the rows that a mask keeps.
    return (jnp.where(jnp.isneginf(values)[..., None], 0, gradients) * tangent).sum(axis=-1)


@lru_cache(maxsize=64)
def _rows_function(thinning: str, innovation: str, l: float | None) -> Any:
    def values(y: Any, given: Any, params: Any) -> Any:
        return [plain.logpmf(y, given, params, thinning, innovation, l)]

    def both(y: Any, given: Any, params: Any) -> Any:
        return plain.logpmf(y, given, params, thinning, innovation, l, gradient=True)

    def with_slopes(primals: Any, tangents: Any) -> Any:
        shape = primals[2].shape
        logs, gradients = _call(both, [shape[:-1], shape], *primals)
        return logs, _along(gradients, logs, tangents[2])

    function = jax.custom_jvp(lambda y, given, params: _call(values, [params.shape[:-1]], y, given, params)[0])
    function.defjvp(with_slopes)
    return jax.jit(function)


def _counts(values: Any, series: int, name: str) -> Any:
    """Traced counts can be checked only when the call runs."""
    if not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values)):
        return count_array(values, series, name)
    array = jnp.asarray(values)
    array = array.astype(int if jnp.issubdtype(array.dtype, jnp.integer) else float)
    shape = per_series(np.broadcast_to(0, array.shape), series, name).shape
    return array.reshape(shape) if series == 1 else jnp.broadcast_to(array, shape)


def logpmf(
    y: Any, given: Any, params: Any, thinning: str = "beta-nb", innovation: str = "bvnb", l: float | None = None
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

    Returns
    -------
    jax.Array of shape (...)
        -inf outside the domain, where its gradient is 0.
    """
    params = _doubles(plain.in_model_order(params, thinning, innovation, l, jnp.stack))
    if isinstance(l, jax.core.Tracer):
        raise ParameterError("l must be a plain number; to trace it, make it the last of params and leave l out")
    series = plain.series_count(params.shape, thinning, innovation, l)
    y, given = plain.by_series(y, given)
    arrays = _counts(y, series, "y"), _counts(given, series, "given"), params
    shape = plain.leading_shape(*arrays)
    function = _rows_function(thinning, innovation, None if l is None else checked_l(l))
    return function(*(jnp.broadcast_to(array, (*shape, array.shape[-1])) for array in arrays))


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
