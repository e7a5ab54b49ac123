"""Whether many vectors of parameters all lie in the domain."""

import numpy as np

from brinar._checks import default_names
from brinar._limits import MAX_SERIES
from brinar._typing import Floats
from brinar.chain.dynamics import Dynamics
from brinar.errors import ParameterError
from brinar.terms.specification import Specification


def _extremes(spec: Specification, rows: Floats) -> list[Floats]:
    """Each parameter has a range of its own, but for phi, which must not exceed any mu."""
    if len(rows) == 1:
        return [rows[0]]
    extremes = [rows.min(axis=0), rows.max(axis=0)]
    if spec.innovation.is_common:
        extremes.append(rows[(rows[:, spec.dependence] - rows[:, spec.mu]).max(axis=1).argmax()])
    return extremes


def check_in_domain(spec: Specification, params: Floats, what: str) -> None:
    """For one vector, or for rows of them."""
    if spec.series > MAX_SERIES:  # too many for one process, so they are independent
        for j, own in enumerate(spec.own_positions):
            check_in_domain(spec.of_series(j), params[..., own], f"{what} for series {j + 1}")
        return
    try:
        for vector in _extremes(spec, np.atleast_2d(params)):
            Dynamics(spec, vector, default_names(spec.series))
    except ParameterError as error:
        raise ParameterError(f"{what} is outside the domain: {error}") from None
