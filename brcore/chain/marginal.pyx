"""One series' truncated chain, on the nodes of a grid. A step is two small matrices, whatever the bound."""

import numpy as np

from brcore.chain.convolution import add_band, shifts
from brcore.chain.grid import NODES, Grid

# Above this many nodes the matrices are banded enough to be held sparse.
DENSE_NODES = 1024
KEPT_ENTRIES = 8_000_000
MAX_ENTRIES = 100_000_000
# Up to this bound every count is a node.
EXACT_BOUND = 128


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
        return np.vstack([spread(band, size) for band in bands])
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

    A thinning is a function from last counts and a bound to a band of rows. An innovation is a band.
    """

    def __init__(self, thinnings, innovations, top, exact_upto=0):
        self.thinnings, self.innovations, self.top = thinnings, innovations, top
        self.grid = Grid(thinnings, innovations, top, top if top <= EXACT_BOUND else exact_upto)
        self.size = len(self.grid.nodes)
        self._rows = [None] * len(thinnings)
        self._innovate = None, None
        self.thin = [_assemble(self._project_rows(regime), self.size) for regime in range(len(thinnings))]

    def _blocks(self, regime, upto):
        if self._rows[regime] is not None:
            yield from self._rows[regime]
            return
        step = self.size if self.top <= 4 * EXACT_BOUND else NODES
        for at in range(0, self.size, step):
            yield at, self.thinnings[regime](self.grid.nodes[at:at + step], upto)

    def _project_rows(self, regime):
        kept, entries = [], 0
        for at, (first, rows) in self._blocks(regime, self.top):
            entries += rows.size
            if entries <= KEPT_ENTRIES:
                kept.append((at, (first, rows.copy())))
            yield self.grid.project(first, rows)
        if entries <= KEPT_ENTRIES:
            self._rows[regime] = kept

    def innovate(self, index):
        """The matrix that takes survivors' weights to the next count's."""
        known, matrix = self._innovate
        if known != index:
            first, values = self.innovations[index]
            if self.grid.exact and self.size <= DENSE_NODES:
                matrix = shifts(spread((first, values), self.size), self.size)
            else:
                project, row = self.grid.project, values[None]
                rows = (project(node + first, row) for node in self.grid.nodes.tolist())
                matrix = _assemble(rows, self.size)
            self._innovate = index, matrix
        return matrix

    def survivors(self, regime, weights, upto):
        """The survivors' pmf on 0..upto, for weights on the nodes along the last axis."""
        out = np.zeros(weights.shape[:-1] + (upto + 1,))
        for at, (first, rows) in self._blocks(regime, upto):
            rows = rows[:, :max(upto + 1 - first, 0)]
            out[..., first:first + rows.shape[1]] += weights[..., at:at + len(rows)] @ rows
        return out

    def mean_over_survivors(self, regime, values):
        """For each last count, the mean of `values` at the survivors. Counts run along the last axis."""
        blocks = self._blocks(regime, self.top)
        at_nodes = [values[..., first:first + rows.shape[1]] @ rows.T for _, (first, rows) in blocks]
        return self.grid.interpolate(np.concatenate(at_nodes, axis=-1))

    def first_survivors(self, regime, given, upto):
        """The survivors' pmf on 0..upto from one count, which may lie above the bound."""
        return spread(self.thinnings[regime]([given], upto), upto + 1)[0]

    def to_nodes(self, values):
        return spread(self.grid.project(0, values), self.size)

    def error(self, weights):
        """A bound on what interpolating these weights can misplace. Rows are checked at a few counts, hence the 2."""
        return 2 * float(np.abs(weights) @ self.grid.errors)


class Path:
    """One series' forecast. `sources[step]` holds, for each regime, the weights that the step starts from."""

    def __init__(self, axis, given, schedule):
        self.axis, self.given, self.schedule = axis, given, schedule
        self.sources, self.escaped, self.errors = [], [], []
        self.reach = np.zeros(axis.size)

    def record(self, sources, held):
        """Take one step from `sources`, which hold the mass `held`, and return the weights reached."""
        axis, step = self.axis, len(self.sources)
        regime, innovation = self.schedule[step]
        error = 0.0
        if step == 0:
            survivors = axis.to_nodes(axis.first_survivors(regime, self.given, axis.top))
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
        reached = self.record({}, 1.0)
        for regime, _ in self.schedule[1:]:
            reached = self.record({regime: reached}, float(reached.sum()))
        return self

    def pmf(self, step, upto):
        regime, innovation = self.schedule[step]
        if step == 0:
            survivors = self.axis.first_survivors(regime, self.given, upto)
        else:
            survivors = sum(self.axis.survivors(*source, upto) for source in self.sources[step].items())
        return add_band(np.maximum(survivors, 0), self.axis.innovations[innovation])
