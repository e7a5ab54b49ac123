"""Where a likelihood fit starts.

The likelihood can have several maxima. A series' mean can come from its survivors or from its innovations, and its
spread from a heavy-tailed thinning (a small l) or from rare, large innovations (a large beta). The starts stand for
these explanations. Those of the second round are for data that shows signs of more than one.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from brcore.search.starts import ALL, BURST, REMAINING, moment_starts
from brinar._typing import Floats, Ints
from brinar.terms.outside import Outside
from brinar.terms.specification import Specification

# The survivors' share of a series' mean. A fitted one comes from the moments.
FITTED = np.nan
LOW = 0.03
HALF = 0.5
HIGH = 0.95
# Among more series than these, starts that treat them all alike say little.
FEW_SERIES = 8
# A mean times exp of this is still a double.
_LARGEST_LOG = 650


class Start(NamedTuple):
    even: float  # the share of the smallest series, the third smallest, and so on
    odd: float
    spread: int
    l: float
    needs_l: bool = False
    is_key: bool = False  # tried however many series there are


ROUNDS = (
    (
        Start(FITTED, FITTED, REMAINING, 8, is_key=True),
        Start(HALF, HALF, BURST, 1000, is_key=True),
        Start(LOW, HIGH, ALL, 8),
        Start(HIGH, LOW, ALL, 8),
        Start(LOW, LOW, REMAINING, 2.5, needs_l=True),
        Start(HIGH, HIGH, ALL, 50, needs_l=True, is_key=True),
        Start(FITTED, FITTED, REMAINING, 2.5, needs_l=True, is_key=True),
    ),
    (
        Start(LOW, HIGH, BURST, 8),
        Start(HIGH, LOW, BURST, 8),
        Start(LOW, HIGH, REMAINING, 2.5),
        Start(HIGH, LOW, REMAINING, 2.5),
        Start(HIGH, HIGH, BURST, 2.5),
        Start(HIGH, HIGH, REMAINING, 8),
        Start(FITTED, FITTED, ALL, 2.5),
        Start(FITTED, FITTED, BURST, 8),
        Start(LOW, LOW, ALL, 1000),
        Start(LOW, HIGH, ALL, 1000, needs_l=True),
        Start(HIGH, LOW, ALL, 1000, needs_l=True),
    ),
)


@lru_cache(maxsize=64)
def _designs(spec: Specification, round_: int) -> Floats:
    starts = [start for start in ROUNDS[round_] if spec.l_range or not start.needs_l]
    if spec.series > FEW_SERIES and not round_:
        starts = [start for start in ROUNDS[0] if start.is_key]
    elif spec.series > 2 and not round_:
        starts = [*starts, Start(HIGH, HIGH, REMAINING, 8)]
    designs = np.array([(start.even, start.odd, start.spread, start.l) for start in starts])
    designs[:, -1] = np.clip(designs[:, -1], *(spec.l_range or [spec.l or 0] * 2))
    return designs


def starting_values(spec: Specification, last: Ints, following: Ints, round_: int = 0) -> Floats:
    """Rows of parameters, the most promising first."""
    designs, thinning = _designs(spec, round_), spec.thinning
    coefficients, mu, excess = moment_starts(last, following, designs, thinning.shift, thinning.offspring_sign)
    starts = np.zeros((len(designs), len(spec.names)))
    starts[:, spec.low], starts[:, spec.mu] = coefficients, mu
    starts[:, spec.dependence] = spec.innovation.start_dependence(mu, excess)
    for block in spec.coefficient_sets[1:]:
        starts[:, block] = coefficients
    if spec.l_range:
        starts[:, -1] = designs[:, -1]
    return starts


def typical_offset(spec: Specification, outside: Outside) -> Floats | float:
    return np.asarray(spec.offset(outside).mean(axis=0)) if spec.offsets else 1.0


def with_terms(spec: Specification, starts: Floats, outside: Outside) -> Floats:
    """The starts, once each term has taken its part of the innovation means."""
    common = starts[:, spec.dependence] if spec.innovation.is_common else 0
    own = starts[:, spec.mu] - common
    if spec.level:
        own = own * spec.level.set_starts(starts, spec.alphas(starts))
    starts[:, spec.mu] = own / typical_offset(spec, outside) + common
    return starts


def beside_fixed_effects(spec: Specification, starts: Floats, fixed: Mapping[int, float], regressors: Floats) -> Floats:
    """The starts, with each own mean divided by what its fixed effects multiply it by on average."""
    effects = np.zeros(len(spec.names))
    effects[list(fixed)] = list(fixed.values())
    logs = np.logaddexp.reduce(regressors @ effects[spec.effects].T) - np.log(len(regressors))
    common = starts[:, spec.dependence] if spec.innovation.is_common else 0
    own = (starts[:, spec.mu] - common) * np.exp(-logs.clip(-_LARGEST_LOG, _LARGEST_LOG))
    starts[:, spec.mu] = own + (fixed.get(spec.dependence.start, common) if spec.innovation.is_common else 0)
    return starts


def variations(spec: Specification, params: Floats, transitions: int) -> Floats:
    """A maximum with l or the betas moved far.

    These have no effect where coefficients or means are 0, so no slope leads to the higher ground that they may open.
    """
    moved, has_zeros = [], not (params[spec.coefficients].all() and params[spec.mu].all())
    for l in spec.l_range if spec.l_range and has_zeros else ():
        moved.append(params.copy())
        moved[-1][spec.coefficients] *= l / params[-1]
        moved[-1][-1] = l
    if not spec.innovation.is_common and (params[spec.mu] == 0).any():
        for beta in (0, transitions / 20, transitions):
            moved.append(params.copy())
            moved[-1][spec.dependence] = beta
    return np.array(moved).reshape(-1, len(params))
