"""A season: a sine and a cosine of the row's position for each harmonic of a period."""

import numbers
from typing import NamedTuple

import numpy as np

from brinar._checks import whole_number
from brinar._limits import MAX_PARAMETERS, check_limit
from brinar.errors import ParameterError


class Season(NamedTuple):
    period: float
    harmonics: int

    @classmethod
    def parse(cls, season: object) -> "Season":
        period, harmonics = season if isinstance(season, tuple | list) and len(season) == 2 else (season, 1)
        if isinstance(period, bool) or not isinstance(period, numbers.Real) or not 2 <= float(period) < np.inf:
            raise ParameterError(f"season must be a period of at least 2, or (period, harmonics), not {season!r}")
        harmonics = whole_number(harmonics, "the number of harmonics")
        if 2 * harmonics > float(period):
            raise ParameterError(
                f"a season of {period} has at most {float(period) // 2:.0f} harmonics, not {harmonics}"
            )
        check_limit(2 * harmonics, MAX_PARAMETERS, "the number of seasonal terms")
        return cls(float(period), harmonics)

    def waves(self) -> list[tuple[np.ufunc, float]]:
        """Each column's function and frequency. At half the period the sine is 0 in every row, so it is left out."""
        return [
            (wave, k / self.period)
            for k in range(1, self.harmonics + 1)
            for wave in ((np.cos,) if 2 * k == self.period else (np.sin, np.cos))
        ]
