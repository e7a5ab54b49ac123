"""Seasons: a sine and a cosine of the row's position for each harmonic of a period."""

import numbers
from collections.abc import Mapping, Sequence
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
            raise ParameterError(
                "season must be a period of at least 2, or (period, harmonics), or a mapping of several periods to "
                f"their harmonics, not {season!r:.60}"
            )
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


def parse_seasons(season: object) -> tuple[Season, ...]:
    if season is None:
        return ()
    if isinstance(season, Mapping):
        seasons = tuple(map(Season.parse, season.items()))
        check_limit(sum(2 * each.harmonics for each in seasons), MAX_PARAMETERS, "the number of seasonal terms")
        return seasons
    return (Season.parse(season),)


def distinct_waves(seasons: Sequence[Season]) -> list[tuple[np.ufunc, float]]:
    """Each frequency once, though a week's seventh harmonic is a day's first."""
    waves: dict[tuple[np.ufunc, str], tuple[np.ufunc, float]] = {}
    for season in seasons:
        for wave, frequency in season.waves():
            waves.setdefault((wave, f"{frequency:.12g}"), (wave, frequency))
    return list(waves.values())
