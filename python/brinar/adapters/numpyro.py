"""The transitions as a distribution for NumPyro."""

from typing import Any, ClassVar

from brinar._extras import require
from brinar.adapters._inputs import has_series_axis, refuse_labels

require("numpyro", "numpyro")

import jax.numpy as jnp
from numpyro.distributions import Distribution, constraints

import brinar.jax

__all__ = ["Transitions"]


class Transitions(Distribution):
    """The counts one period after `given`, with parameters of their own in every row. It needs 64-bit mode.

    A row of all series is one event, so a pointwise log-likelihood has a value for each row.

    Parameters
    ----------
    given : array_like
        The last counts, with the series along the last axis. A single series may leave that axis out.
    params : array_like of shape (..., p)
        As for `brinar.logpmf`. Its leading axes broadcast with those of `given`.
    thinning : {"beta-nb", "modified-nb", "binomial"}, default "beta-nb"
        How counts carry over.
    innovation : {"bvnb", "bp", "negbin", "poisson"}, default "bvnb"
        How new counts arrive.
    l : float, optional
        The l of all rows, as a plain number. To sample it, make it the last of `params`.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {}
    pytree_data_fields = ("given", "params")
    pytree_aux_fields = ("laws",)

    def __init__(
        self, given: Any, params: Any, thinning: str = "beta-nb", innovation: str = "bvnb", l: float | None = None
    ) -> None:
        refuse_labels(given=given, params=params)
        self.given, self.params, self.laws = jnp.asarray(given), jnp.asarray(params), (thinning, innovation, l)
        shape = self.given.shape
        axes = len(shape) - has_series_axis(shape, self.params.shape[-1], self.laws)
        super().__init__(jnp.broadcast_shapes(shape[:axes], self.params.shape[:-1]), shape[axes:])

    @property
    def support(self) -> Any:
        """Counts."""
        return constraints.independent(constraints.nonnegative_integer, self.event_dim)

    def _with_axis(self, counts: Any) -> Any:
        return counts if self.event_shape else jnp.asarray(counts)[..., None]

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Any:
        """Each row's counts, one step from its own `given`."""
        shape = self.shape(sample_shape)
        given = self._with_axis(jnp.broadcast_to(self.given, shape))
        return brinar.jax.sample(key, given, self.params, *self.laws).reshape(shape)

    def log_prob(self, value: Any) -> Any:
        """Each row's log-probability, which is -inf where the parameters are outside the domain."""
        refuse_labels(obs=value)
        return brinar.jax.logpmf(self._with_axis(value), self._with_axis(self.given), self.params, *self.laws)
