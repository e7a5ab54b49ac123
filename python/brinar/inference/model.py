"""A model: data and a family, ready to be evaluated or fitted."""

import os
from collections.abc import Mapping

from numpy.typing import ArrayLike

from brinar._checks import one_of
from brinar.errors import ParameterError
from brinar.inference import saved
from brinar.inference.cml import check_in_domain, fixed_positions
from brinar.inference.estimators import METHODS, estimate
from brinar.inference.likelihood import PreparedData
from brinar.inference.profile import Profile, profile_l
from brinar.inference.results import Results


class Model(PreparedData):
    """Count series and the family of processes to describe them.

    data
        An (n, K) array, list or data frame, or (n,) for one series. Transitions that touch a missing value or a gap
        in the dates are left out.
    thinning
        "beta-nb", "modified-nb" or "binomial".
    innovation
        "bvnb", "bp", "negbin" or "poisson".
    l
        Under "beta-nb", a number fixes l and a pair is the range to estimate it in.
    exog, season, trend
        Covariates of the innovation means: columns with a row for each row of the data; a period or (period,
        harmonics); and the row's position.
    feedback
        "identity" or "log1p" lets every series' last count act on every innovation mean.
    threshold
        A `Threshold`, above which the thinning has a second set of coefficients.
    """

    def __repr__(self) -> str:
        rows, series = self._counts.values.shape
        return f"Model({self._family.label}, {rows} rows, {series} series, {len(self._family.names)} parameters)"

    def fit(
        self, method: str = "cml", *, start_params: ArrayLike | None = None, fixed: Mapping[str, float] | None = None
    ) -> Results:
        """Estimate by conditional maximum likelihood ("cml"), Yule-Walker ("yw") or least squares ("cls").

        `start_params` is tried beside the standard starts. `fixed` holds parameters by name, such as {"beta": 0.5}.
        """
        one_of(method, METHODS, "method")
        if method != "cml" and start_params is not None:
            raise ParameterError(f'start_params is for method="cml", not "{method}"')
        start = None if start_params is None else self._vector(start_params, "start_params")
        if start is not None:
            check_in_domain(self._family, start, "start_params")
        return Results(*estimate(self, method, fixed_positions(self._family, fixed), start))._warned()

    def profile_l(self, grid: ArrayLike | None = None, *, alpha: float = 0.05) -> Profile:
        """The highest log-likelihood at each l, and the interval for l that it gives."""
        return profile_l(self, {}, grid, alpha)


def load(path: str | os.PathLike[str]) -> Results:
    """Read a fit that `Results.save` wrote, in this release or any before it."""
    return Results(*saved.decode(saved.read(path), Model, str(path)))
