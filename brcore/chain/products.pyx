"""Products of a vector with the truncated transition matrix, through its factors, so that it is never formed."""

import numpy as np

from brcore.chain.banded import BandedRows
from brcore.chain.convolution import Convolver, add_band
from brcore.chain.grid import Grid
from brcore.chain.marginal import spread

# Every count up to this is a node: so many rows cost little.
FEWEST_EXACT = 2000


class Products:
    """For one or two series on 0..tops. Nothing is computed before the first product.

    `thinnings` has each series' survivors in each regime, `tables(0)` is the innovations' pmf, and `masks()` marks the
    states of each regime, or is [None].
    """

    def __init__(self, thinnings, tables, masks, tops):
        self.thinnings, self.tables, self.masks, self.tops = thinnings, tables, masks, tops
        self.shape = tuple([top + 1 for top in tops])
        self._factors = None

    def _prepared(self):
        if self._factors is None:
            # Rows cost no more than the vector does, unless one series is far longer than the other.
            exact = max(4 * min(self.tops), FEWEST_EXACT)
            axes = []
            for laws, top in zip(self.thinnings, self.tops):
                rows = [BandedRows(law, top) for law in laws]
                axes.append((Grid(rows, [], top, exact), rows))
            table = self.tables(0)
            self._factors = axes, self.masks(), Convolver(table, self.shape) if len(axes) == 2 else table[:, 0]
        return self._factors

    def forwards(self, vector):
        """vector @ P"""
        if np.iscomplexobj(vector):
            return self.forwards(vector.real) + 1j * self.forwards(vector.imag)
        axes, masks, innovation = self._prepared()
        grid, survivors = np.asarray(vector, dtype=float).reshape(self.shape), np.zeros(self.shape)
        for regime, mask in enumerate(masks):
            part = grid if mask is None else grid * mask
            for axis, rows in reversed(axes):
                part = rows[regime].survivors(axis, spread(axis.project(0, part), len(axis.nodes)), axis.top).T
            survivors += part
        return _innovate(innovation, survivors).ravel()

    def backwards(self, vector):
        """P @ vector"""
        if np.iscomplexobj(vector):
            return self.backwards(vector.real) + 1j * self.backwards(vector.imag)
        axes, masks, innovation = self._prepared()
        grid, out = np.asarray(vector, dtype=float).reshape(self.shape), np.zeros(self.shape)
        after = np.flip(_innovate(innovation, np.flip(grid)))
        for regime, mask in enumerate(masks):
            part = np.ascontiguousarray(after)
            for axis, rows in reversed(axes):
                part = rows[regime].mean_over_survivors(axis, part).T
            out += part if mask is None else part * mask
        return out.ravel()


def _innovate(innovation, values):
    if isinstance(innovation, Convolver):
        return innovation(values)
    first = int(np.argmax(innovation > 0))
    return add_band(values, (first, np.trim_zeros(innovation)))
