"""A specification with data, prepared once for many evaluations of the likelihood. A `Model` holds one."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from brcore.likelihood.kernel import Likelihood, joined
from brinar._limits import MAX_SERIES, check_few_series
from brinar._typing import Bools, Floats, Ints
from brinar._words import listing
from brinar.data.counts import Counts
from brinar.errors import DataError, ParameterError
from brinar.inference.batches import ManyLikelihoods
from brinar.terms.base import Term
from brinar.terms.common import COMMON_STATE, RESTATED
from brinar.terms.effects import check_not_collinear
from brinar.terms.level.term import Level, Past, with_state
from brinar.terms.outside import Outside, OutsideValue
from brinar.terms.specification import Specification

_MOST_NAMED = 6
GAPS = ("complete", "own")


def _costly_gaps(*groups: dict[str, Bools]) -> list[str]:
    """Columns join group by group, in order of their own gaps. Those that would halve what is left are costly."""
    first, *others = (pair for group in groups for pair in sorted(group.items(), key=lambda pair: pair[1].sum()))
    kept, costly = ~first[1], []
    most = np.count_nonzero(kept)
    for name, gaps in others:
        if 2 * np.count_nonzero(kept & ~gaps) < most:
            costly.append(name)
        else:
            kept &= ~gaps
    return costly


def typical_in_gaps(values: Floats) -> Floats:
    """With each column's mean in place of its NaNs, or 1 if it has nothing else."""
    known = ~np.isnan(values)
    means = np.where(known.any(axis=0), np.nansum(values, axis=0) / np.maximum(known.sum(axis=0), 1), 1)
    return np.where(known, values, means)


@dataclass(eq=False)
class Problem:
    """It is never changed, so threads may share it. `outside` has a row for each row of `counts`.

    The transitions that are `used` go from `last` to `following`, with the outside values in `acting`. If the series
    are `separate`, each has its own transitions in one of the `parts`. The whole then has those of any series, with
    typical values in the gaps, which serve only to start a search.
    """

    spec: Specification
    counts: Counts
    outside: Outside

    def __post_init__(self) -> None:
        self.separate = self.counts.separate
        self.used: slice | Bools = slice(None)
        if self.spec.common and self.spec.common.shared:
            self.common_states = self.spec.common.states(
                self.counts.with_nan(), self.spec.offset_beside_common(self.outside)
            )
            factors = self.spec.common.shared.factors(self.common_states)
            self.outside = Outside(self.outside | {"common": factors[:-1], RESTATED: factors[:-1] / factors[1:]})
        if self.is_split:
            self._gather_parts()
            return
        if any(values.ndim == 3 for values in self.outside.values()):
            raise DataError(
                'the covariates differ between the series, so each must be fitted alone: use auto, or set gaps="own" '
                'and innovation="negbin"'
            )
        if self.counts.missing is not None or self.outside:
            complete = self.counts.complete()
            self.used = complete[:-1] & complete[1:]
            for values in self.outside.values():
                self.used &= ~np.isnan(values[1:]).any(axis=1)
        self.last: Ints = self.counts.values[:-1][self.used]
        self.following: Ints = self.counts.values[1:][self.used]
        self.acting = self.outside.rows(slice(1, None)).rows(self.used)
        if not len(self.last) and not self.separate:
            advice = f"; {costly}" if (costly := self.costly_columns()) else ""
            raise DataError(
                f"too few rows: the data has no two complete rows in a row, so no transition to model{advice}"
            )

    @property
    def is_split(self) -> bool:
        return self.separate and self.spec.series > 1

    def _gather_parts(self) -> None:
        spec, counts = self.spec, self.counts
        if spec.common and spec.regimes:
            raise ParameterError('gaps="own" takes either common or a threshold, but not both')
        if not spec.innovation.independent or not all(term.is_linear or term is spec.common for term in spec.terms):
            cause = "feedback or a threshold on the counts" if spec.innovation.independent else spec.innovation.name
            raise ParameterError(f'gaps="own" is for independent series, under "negbin" or "poisson", not with {cause}')
        seen = ~np.isnan(counts.with_nan())
        used = seen[:-1] & seen[1:]
        for value in spec.values:
            gaps = np.isnan(self.outside[value.keyword][1:])
            used &= ~(gaps if value.per_series else gaps.any(axis=-1, keepdims=gaps.ndim == 2))
        self.used = np.asarray(used.any(axis=1))
        values = np.round(typical_in_gaps(counts.with_nan())).astype(np.int64)
        self.last, self.following = values[:-1][self.used], values[1:][self.used]
        filled = {name: typical_in_gaps(each)[1:][self.used] for name, each in self.outside.items()}
        self.acting = Outside({name: each.mean(axis=1) if each.ndim == 3 else each for name, each in filled.items()})

    @cached_property
    def parts(self) -> list["Problem"]:
        if not self.is_split:
            return [self]
        spec, values = (
            self.spec,
            [*self.spec.values, *([OutsideValue(RESTATED, per_series=True)] if RESTATED in self.outside else [])],
        )
        return [
            Problem(spec.of_series(j), self.counts.of_series([j]), self.outside.of_series(j, values))
            for j in range(spec.series)
        ]

    def __reduce__(self) -> tuple[object, ...]:
        return Problem, (self.spec, self.counts, self.outside)

    def checked(self) -> "Problem":
        """The same, unless a covariate says nothing that the others do not."""
        if self.spec.regressors:
            # A covariate that says nothing of one series may still speak of the others.
            designs = [part.spec.design(part.acting) for part in self.parts]
            check_not_collinear(np.vstack(designs), self.spec.covariate_names)
        return self

    def costly_columns(self) -> str:
        """Words for the series or outside values whose gaps cost the others most of their transitions, if any do."""
        if self.separate or 2 * len(self.last) >= len(self.counts) - 1:
            return ""
        missing = np.isnan(self.counts.with_nan())
        series = dict(zip(self.counts.names, (missing[:-1] | missing[1:]).T, strict=True))
        outside = {name: np.asarray(np.isnan(values[1:]).any(axis=1)) for name, values in self.outside.items()}
        costly = _costly_gaps(series, outside)
        kept = ~np.any([column for name, column in (series | outside).items() if name not in costly], axis=0)
        if not costly:
            return ""
        shown = listing(costly[::-1], _MOST_NAMED)
        return (
            f"the gaps in {shown} cost most of the rows: the other series have {np.count_nonzero(kept):,} transitions, "
            f"and all together {len(self.last):,}; pick the others (with --columns, for a file)"
        )

    def past(self, level: Level) -> Past:
        spec, outside = self.spec, self.outside
        design = spec.design(outside) if spec.regressors else None
        offset = spec.offset(outside) if spec.offsets else None
        return Past(self.counts.with_nan() * outside.get(RESTATED, 1), design, offset, level.window or len(self.counts))

    def with_common_after(self, row: int, coming: Outside) -> Outside:
        """The outside values of the steps that follow a row, with any common level as it stands after it."""
        if not (self.spec.common and self.spec.common.shared):
            return coming
        state, steps = self.common_states[row + 1], len(coming["common"])
        return with_state(coming, {"common": self.spec.common.shared.factors(state), COMMON_STATE: state}, steps)

    def head(self, rows: int) -> "Problem":
        return replace(self, counts=self.counts.head(rows), outside=self.outside.rows(slice(rows)))

    def with_term(self, old: Term, new: Term | None) -> "Problem":
        """With another term in place of one, or without it."""
        terms = tuple(filter(None, (new if term == old else term for term in self.spec.terms)))
        outside = Outside({term.value.keyword: self.outside[term.value.keyword] for term in terms if term.value})
        return replace(self, spec=self.spec.changed(terms=terms), outside=outside)

    @cached_property
    def kernel(self) -> Likelihood:
        return self.kernel_with({})

    @cached_property
    def likelihood(self) -> Likelihood | ManyLikelihoods:
        """The kernel, or what stands for it where there are too many series for one."""
        if self.spec.series > MAX_SERIES:
            return ManyLikelihoods([partial(part.kernel_with, {}) for part in self.parts], self.spec.own_positions)
        return self.kernel

    def centres(self) -> dict[str, Floats]:
        """The mean of each regressor that acts from outside."""
        keywords = [term.value.keyword for term in self.spec.regressors]
        return {name: self.acting[name].sum(axis=0) / max(len(self.last), 1) for name in keywords}

    def kernel_with(
        self, centres: Mapping[str, Floats], chosen: Ints | slice = slice(None), weights: Floats | None = None
    ) -> Likelihood:
        """With these regressors less their `centres`, and of the `chosen` transitions alone, with any weights."""
        if self.is_split:
            check_few_series(self.spec.series, "one compiled likelihood")
            return joined([part.kernel_with(centres) for part in self.parts])
        spec, last, ready = self.spec, self.last[chosen], {}
        acting = Outside(self.acting | {name: self.acting[name] - centre for name, centre in centres.items()})
        if spec.level:
            entered = np.arange(1, len(self.counts))[self.used][chosen]
            ready[spec.level.term.key] = self.past(spec.level.term).for_likelihood(entered)
        terms = spec.for_core(last, acting.rows(chosen), **ready)
        laws = spec.thinning.name, spec.innovation.name, spec.l
        return Likelihood(last, self.following[chosen], *laws, terms, weights=weights)

    def by_row(self, values: Floats) -> Floats:
        """Values of the transitions used, with NaN for those left out."""
        out = np.full((len(self.counts) - 1, *values.shape[1:]), np.nan)
        out[self.used] = values
        return out
