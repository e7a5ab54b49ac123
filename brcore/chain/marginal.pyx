"""One series' truncated chain, on the nodes of a grid. A step is two small matrices, whatever the bound."""

from collections import namedtuple
from functools import cached_property

import numpy as np

from brcore.chain.banded import BandedRows
from brcore.chain.convolution import add_band, shifts
from brcore.chain.grid import Grid, Unresolved
from brcore.chain.sampled import SampledRows, piece_edges
from brcore.chain.shifted import shifted_columns

# Above this many nodes the matrices are banded enough to be held sparse.
DENSE_NODES = 1024
MAX_ENTRIES = 100_000_000
# Up to this bound every count is a node.
EXACT_BOUND = 128

Parts = namedtuple("Parts", ["grid", "rows", "thin"], module=__name__)


class TooLarge(Exception):
    """The factors would not fit in a reasonable amount of memory."""


def spread(band, count):
    """A band as an array over 0..count - 1."""
    first, values = band
    shape = values.shape
    out = np.zeros(shape[:-1] + (count,))
    out[..., first:first + shape[-1]] = values[..., :max(count - first, 0)]
    return out


def _assemble(bands, size):
    """Stack bands of rows into a square matrix."""
    if size <= DENSE_NODES:
        matrix, at = np.zeros((size, size)), 0
        for first, values in bands:
            matrix[at:at + len(values), first:first + values.shape[1]] = values
            at += len(values)
        return matrix
    from scipy import sparse

    entries, columns, lengths, total = [], [], [[0]], 0
    for first, values in bands:
        rows, width = values.shape
        total += values.size
        if total > MAX_ENTRIES:
            raise TooLarge
        entries.append(values.ravel())
        columns.append(np.tile(np.arange(first, first + width, dtype=np.int32), rows))
        lengths.append(np.full(rows, width))
    parts = np.concatenate(entries), np.concatenate(columns), np.cumsum(np.concatenate(lengths))
    return sparse.csr_array(parts, shape=(size, size))


class Axis:
    """The steps of one series under each of some thinnings and innovations, on 0..top.

    A thinning is a `SurvivorLaw`, and an innovation is a band. Nothing is computed before it is needed.
    """

    def __init__(self, thinnings, innovations, top, exact_upto=0):
        self.thinnings, self.innovations, self.top = thinnings, innovations, top
        self.exact_upto = top if top <= EXACT_BOUND else exact_upto
        self._innovate = None, None

    @cached_property
    def _parts(self):
        """The grid, and each regime's rows and matrix. Rows are sampled where that is cheaper and passes its check."""
        banded = [BandedRows(law, self.top) for law in self.thinnings]
        if self.exact_upto < min(self.top, DENSE_NODES):
            edges = [piece_edges(law, self.top) for law in self.thinnings]
            try:
                return self._build([SampledRows(rows.law, ends) if ends else rows for rows, ends in zip(banded, edges)])
            except Unresolved:
                pass
        return self._build(banded)

    def _build(self, rows):
        grid = Grid(rows, self.innovations, self.top, self.exact_upto)
        return Parts(grid, rows, [_assemble(each.on_grid(grid), len(grid.nodes)) for each in rows])

    @property
    def grid(self):
        return self._parts.grid

    @property
    def size(self):
        return len(self.grid.nodes)

    @property
    def thin(self):
        """For each regime, the matrix that takes a count's weights to the survivors'."""
        return self._parts.thin

    def innovate(self, index):
        """The matrix that takes survivors' weights to the next count's."""
        known, matrix = self._innovate
        if known != index:
            if self.grid.exact and self.size <= DENSE_NODES:
                matrix = shifts(spread(self.innovations[index], self.size), self.size)
            else:
                matrix = _assemble(shifted_columns(self.grid, self.innovations[index]), self.size).T
            self._innovate = index, matrix
        return matrix

    def survivors(self, regime, weights, upto):
        """The survivors' pmf on 0..upto, for weights on the nodes along the last axis."""
        return self._parts.rows[regime].survivors(self.grid, weights, upto)

    def first_survivors(self, regime, given, upto):
        """The survivors' pmf on 0..upto from one count, which may lie above the bound."""
        return spread(self.thinnings[regime]([given], upto), upto + 1)[0]

    def first_weights(self, regime, given):
        """The same as weights on the nodes."""
        try:
            band = self._parts.rows[regime].row_on_grid(self.grid, given)
        except Unresolved:
            band = BandedRows(self.thinnings[regime], self.top).row_on_grid(self.grid, given)
        return spread(band, self.size)

    def error(self, weights):
        """A bound on what interpolating these weights can misplace. Rows are checked at a few counts, hence the 2."""
        return 2 * float(np.abs(weights) @ self.grid.errors)


class Path:
    """One series' forecast. `sources[step]` holds, for each regime, the weights that the step starts from."""

    def __init__(self, axis, given, schedule):
        self.axis, self.given, self.schedule = axis, given, schedule
        self.sources, self.escaped, self.errors = [], [], []
        self.reach = 0.0

    def record(self, sources, held):
        """Take one step from `sources`, which hold the mass `held`, and return the weights reached."""
        axis, step = self.axis, len(self.sources)
        regime, innovation = self.schedule[step]
        error = 0.0
        if step == 0:
            survivors = axis.first_weights(regime, self.given)
        else:
            survivors = sum(weights @ axis.thin[regime] for regime, weights in sources.items())
        reached = survivors @ axis.innovate(innovation)
        if not axis.grid.exact:
            error = axis.error(survivors) + sum(axis.error(weights) for weights in sources.values())
        self.sources.append(sources)
        self.escaped.append(held - float(reached.sum()))
        self.errors.append(error)
        self.reach += np.abs(survivors) + np.abs(reached)
        return reached

    def run(self):
        """Take every step, for a series whose regimes are all known."""
        if len(self.schedule) == 1:
            self.escaped, self.errors = [1 - self._held_after_one_step()], [0.0]
            return self
        reached = self.record({}, 1.0)
        for regime, _ in self.schedule[1:]:
            reached = self.record({regime: reached}, float(reached.sum()))
        return self

    def _held_after_one_step(self):
        """The sum of p(k | given) P(innovation <= top - k), which needs no grid."""
        (regime, innovation), top = self.schedule[0], self.axis.top
        first, values = self.axis.innovations[innovation]
        if first > top or not len(values):
            return 0.0
        survivors = self.axis.first_survivors(regime, self.given, top - first)
        # Summed from the small end, the tail keeps its digits.
        beyond = np.cumsum(values[:0:-1])[-len(survivors):]
        return float(survivors.sum() * values.sum() - survivors[len(survivors) - len(beyond):] @ beyond)

    def pmf(self, step, upto):
        regime, innovation = self.schedule[step]
        if step == 0:
            survivors = self.axis.first_survivors(regime, self.given, upto)
        else:
            survivors = sum(self.axis.survivors(*source, upto) for source in self.sources[step].items())
        return add_band(np.maximum(survivors, 0), self.axis.innovations[innovation])
