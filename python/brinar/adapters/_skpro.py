"""A table of pmfs as a distribution of skpro, in which sktime gives its probabilistic forecasts."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from brinar._extras import require

require("skpro", "sktime")

from skpro.distributions.base import BaseDistribution


class CountDistribution(BaseDistribution):
    """`pmfs` has the probabilities of 0, 1, 2, ... along its last axis, after any for the periods and the series.

    Examples
    --------
    >>> import numpy as np
    >>> from brinar.adapters._skpro import CountDistribution
    >>> float(CountDistribution(np.array([0.25, 0.5, 0.25])).cdf(1))
    0.75
    """

    _tags: ClassVar[dict[str, Any]] = {
        "capabilities:approx": ["pdfnorm"],
        "capabilities:exact": ["mean", "var", "energy", "pmf", "log_pmf", "cdf", "ppf"],
        "distr:measuretype": "discrete",
        "distr:paramtype": "nonparametric",
        "broadcast_init": "off",
    }

    def __init__(self, pmfs: NDArray[np.float64], index: Any = None, columns: Any = None) -> None:
        self.pmfs = pmfs
        super().__init__(index=index, columns=columns)

    def _subset_params(self, rowidx: Any, colidx: Any, coerce_scalar: bool = False) -> dict[str, Any]:
        if coerce_scalar:
            return {"pmfs": self.pmfs[rowidx, colidx]}
        rows = self.pmfs if rowidx is None else self.pmfs[rowidx]
        return {"pmfs": rows if colidx is None else rows[:, colidx]}

    @property
    def _counts(self) -> NDArray[np.int64]:
        return np.arange(self.pmfs.shape[-1])

    def _expected(self, values: NDArray[Any]) -> Any:
        return (self.pmfs * values).sum(axis=-1)

    def _mean(self) -> Any:
        return self._expected(self._counts)

    def _var(self) -> Any:
        return self._expected((self._counts - self._mean()[..., None]) ** 2)

    def _pmf(self, x: Any) -> Any:
        return self._expected(self._counts == np.asarray(x)[..., None])

    def _log_pmf(self, x: Any) -> Any:
        with np.errstate(divide="ignore"):
            return np.log(self._pmf(x))

    def _cdf(self, x: Any) -> Any:
        return np.minimum(self._expected(self._counts <= np.asarray(x)[..., None]), 1)

    def _ppf(self, p: Any) -> Any:
        sums = self.pmfs.cumsum(axis=-1)
        return (sums < np.minimum(np.asarray(p)[..., None], sums[..., -1:])).sum(axis=-1)

    def _over_series(self, values: Any) -> Any:
        return values.sum(axis=1) if self.ndim else values

    def _energy_x(self, x: Any) -> Any:
        return self._over_series(self._expected(np.abs(self._counts - np.asarray(x)[..., None])))

    def _energy_self(self) -> Any:
        sums = self.pmfs.cumsum(axis=-1)
        return self._over_series(2 * (sums * (sums[..., -1:] - sums)).sum(axis=-1))

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        pmfs = np.random.default_rng(0).dirichlet(np.ones(5), (3, 2))
        return [{"pmfs": pmfs, "index": [1, 2, 5], "columns": ["a", "b"]}, {"pmfs": pmfs[0, 0]}]
