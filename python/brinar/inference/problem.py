"""A specification with data, prepared once for many evaluations of the likelihood. A `Model` holds one."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from brcore.likelihood.kernel import Likelihood
from brinar._typing import Bools, Floats, Ints
from brinar.data.counts import Counts
from brinar.errors import DataError
from brinar.terms.base import Outside, Term
from brinar.terms.covariates import Covariates
from brinar.terms.specification import Specification

_MOST_NAMED = 6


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
        if covariates := self.spec.find(Covariates):
            covariates.check_not_collinear(self.acting[covariates.argument])
        return self

    def costly_columns(self) -> str:
        """Words for the series or outside values whose gaps cost the others most of their transitions, if any do."""
        if 2 * len(self.last) >= len(self.counts) - 1:
            return ""
        counts = self.counts
        missing = np.zeros(counts.values.shape, dtype=bool) if counts.missing is None else counts.missing
        gaps = dict(zip(counts.names, (missing[:-1] | missing[1:]).T, strict=True))
        gaps |= {argument: np.isnan(values[1:]).any(axis=1) for argument, values in self.outside.items()}
        # Columns join in order of their own gaps. One that would halve what is left is costly.
        order = sorted(gaps, key=lambda name: (name not in counts.names, np.count_nonzero(gaps[name])))
        kept, costly = ~gaps[order[0]], []
        most = np.count_nonzero(kept)
        for name in order[1:]:
            if 2 * np.count_nonzero(kept & ~gaps[name]) < most:
                costly.append(name)
            else:
                kept &= ~gaps[name]
        if not costly:
            return ""
        shown = ", ".join(map(repr, costly[::-1][:_MOST_NAMED])) + (
            f" and {len(costly) - _MOST_NAMED} more" if costly[_MOST_NAMED:] else ""
        )
        return (
            f"the gaps in {shown} cost most of the rows: the other series have {np.count_nonzero(kept):,} transitions, "
            f"and all together {len(self.last):,}; pick the others (with --columns, for a file)"
        )

    def head(self, rows: int) -> "Problem":
        return Problem(self.spec, self.counts.head(rows), self.outside.rows(slice(rows)))

    def with_term(self, old: Term, new: Term | None) -> "Problem":
        """With another term in place of one, or without it."""
        terms = tuple(filter(None, (new if term == old else term for term in self.spec.terms)))
        outside = Outside({term.argument: self.outside[term.argument] for term in terms if term.argument})
        return replace(self, spec=self.spec.changed(terms=terms), outside=outside)

    @cached_property
    def kernel(self) -> Likelihood:
        return self.kernel_with(self.acting)

    def kernel_with(self, acting: Outside) -> Likelihood:
        laws = self.spec.thinning.name, self.spec.innovation.name, self.spec.l
        return Likelihood(self.last, self.following, *laws, self.spec.for_core(self.last, acting))

    def kernel_of(self, chosen: Ints, acting: Outside) -> Likelihood:
        """The likelihood of the transitions at these positions alone. `acting` has a row for every transition."""
        laws, last = (self.spec.thinning.name, self.spec.innovation.name, self.spec.l), self.last[chosen]
        return Likelihood(last, self.following[chosen], *laws, self.spec.for_core(last, acting.rows(chosen)))

    def by_row(self, values: Floats) -> Floats:
        """Values of the transitions used, with NaN for those left out."""
        out = np.full((len(self.counts) - 1, *values.shape[1:]), np.nan)
        out[self.used] = values
        return out
