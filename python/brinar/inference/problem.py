"""A specification with data, prepared once for many evaluations of the likelihood. A `Model` holds one."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from brcore.likelihood.kernel import Likelihood
from brinar._typing import Bools, Floats, Ints
from brinar._words import listing
from brinar.data.counts import Counts
from brinar.errors import DataError
from brinar.terms.base import Term
from brinar.terms.effects import check_not_collinear
from brinar.terms.level.term import Level, Past
from brinar.terms.outside import Outside
from brinar.terms.specification import Specification

_MOST_NAMED = 6


class Gaps(NamedTuple):
    """The transitions that each series, and each kind of outside value, is missing from."""

    series: dict[str, Bools]
    outside: dict[str, Bools]


def gaps_of(counts: Counts, outside: Outside) -> Gaps:
    missing = np.zeros(counts.values.shape, dtype=bool) if counts.missing is None else counts.missing
    series = dict(zip(counts.names, (missing[:-1] | missing[1:]).T, strict=True))
    return Gaps(series, {name: np.asarray(np.isnan(values[1:]).any(axis=1)) for name, values in outside.items()})


def costly_gaps(*groups: dict[str, Bools]) -> list[str]:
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


@dataclass(eq=False)
class Problem:
    """It is never changed, so threads may share it. `outside` has a row for each row of `counts`.

    The transitions that are `used` go from `last` to `following`, with the outside values in `acting`.
    """

    spec: Specification
    counts: Counts
    outside: Outside

    def __post_init__(self) -> None:
        self.used: slice | Bools = slice(None)
        if self.counts.missing is not None or self.outside:
            complete = self.counts.complete()
            self.used = complete[:-1] & complete[1:]
            for values in self.outside.values():
                self.used &= ~np.isnan(values[1:]).any(axis=1)
        self.last: Ints = self.counts.values[:-1][self.used]
        self.following: Ints = self.counts.values[1:][self.used]
        self.acting = self.outside.rows(slice(1, None)).rows(self.used)
        if not len(self.last):
            advice = f"; {costly}" if (costly := self.costly_columns()) else ""
            raise DataError(
                f"too few rows: the data has no two complete rows in a row, so no transition to model{advice}"
            )

    def __reduce__(self) -> tuple[object, ...]:
        return Problem, (self.spec, self.counts, self.outside)

    def checked(self) -> "Problem":
        """The same, unless a covariate says nothing that the others do not."""
        if self.spec.regressors:
            check_not_collinear(self.spec.design(self.acting), self.spec.covariate_names)
        return self

    def costly_columns(self) -> str:
        """Words for the series or outside values whose gaps cost the others most of their transitions, if any do."""
        if 2 * len(self.last) >= len(self.counts) - 1:
            return ""
        gaps = gaps_of(self.counts, self.outside)
        costly = costly_gaps(gaps.series, gaps.outside)
        kept = ~np.any([column for name, column in (gaps.series | gaps.outside).items() if name not in costly], axis=0)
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
        return Past(self.counts.with_nan(), design, offset, level.window or len(self.counts))

    def head(self, rows: int) -> "Problem":
        return Problem(self.spec, self.counts.head(rows), self.outside.rows(slice(rows)))

    def with_term(self, old: Term, new: Term | None) -> "Problem":
        """With another term in place of one, or without it."""
        terms = tuple(filter(None, (new if term == old else term for term in self.spec.terms)))
        outside = Outside({term.value.keyword: self.outside[term.value.keyword] for term in terms if term.value})
        return replace(self, spec=self.spec.changed(terms=terms), outside=outside)

    @cached_property
    def kernel(self) -> Likelihood:
        return self.kernel_with(self.acting)

    def kernel_with(self, acting: Outside, chosen: Ints | slice = slice(None)) -> Likelihood:
        """Of the `chosen` transitions alone. `acting` has a row for every transition."""
        spec, last, ready = self.spec, self.last[chosen], {}
        if spec.level:
            entered = np.arange(1, len(self.counts))[self.used][chosen]
            ready[Level.key] = self.past(spec.level.term).for_likelihood(entered)
        terms = spec.for_core(last, acting.rows(chosen), **ready)
        return Likelihood(last, self.following[chosen], spec.thinning.name, spec.innovation.name, spec.l, terms)

    def by_row(self, values: Floats) -> Floats:
        """Values of the transitions used, with NaN for those left out."""
        out = np.full((len(self.counts) - 1, *values.shape[1:]), np.nan)
        out[self.used] = values
        return out
