"""Survivor rows on every count: thin[i, n] = sum over k of p(k | node i) L_n(k), with L_n the grid's polynomials.

This suits any thinning, and costs as much as the rows are long.
"""

import numpy as np

from brcore.chain.grid import NODES

# Rows are kept for later pmfs if they have no more entries than this.
KEPT_ENTRIES = 8_000_000
# Up to this bound, all rows are made at once.
ONE_BLOCK = 512


class BandedRows:
    """A thinning's rows on 0..top."""

    def __init__(self, law, top):
        self.law, self.top = law, top
        self._kept = None

    def misfit(self, nodes, probes, weights):
        """The largest L1 error of the probes' rows, when `weights` interpolate them from the nodes'."""
        counts = np.concatenate([nodes, probes])
        order = np.argsort(counts)
        misfit = np.hstack([weights, -np.eye(len(probes))])[:, order] @ self.law(counts[order], self.top)[1]
        return np.abs(misfit).sum(axis=1).max()

    def _blocks(self, grid, upto):
        """Each block's first node, and its rows as a band that reaches `upto` at least."""
        if self._kept is not None:
            yield from self._kept
            return
        size, kept, entries = len(grid.nodes), [], 0
        step = size if self.top <= ONE_BLOCK else NODES
        for at in range(0, size, step):
            first, rows = self.law(grid.nodes[at:at + step], upto)
            entries += rows.size
            if upto == self.top and entries <= KEPT_ENTRIES:
                kept.append((at, (first, np.ascontiguousarray(rows))))
            yield at, (first, rows)
        if upto == self.top and entries <= KEPT_ENTRIES:
            self._kept = kept

    def on_grid(self, grid):
        """The nodes' rows as weights on the nodes, a band at a time."""
        for _, (first, rows) in self._blocks(grid, self.top):
            yield grid.project(first, rows)

    def row_on_grid(self, grid, given):
        """The same for one count, which may lie above the bound."""
        first, rows = self.law([given], self.top)
        return grid.project(first, rows[0])

    def survivors(self, grid, weights, upto):
        """The survivors' pmf on 0..upto, for weights on the nodes along the last axis."""
        out = np.zeros(weights.shape[:-1] + (upto + 1,))
        for at, (first, rows) in self._blocks(grid, upto):
            rows = rows[:, :max(upto + 1 - first, 0)]
            out[..., first:first + rows.shape[1]] += weights[..., at:at + len(rows)] @ rows
        return out

    def mean_over_survivors(self, grid, values):
        """For each last count, the mean of `values` at the survivors. Counts run along the last axis."""
        blocks = self._blocks(grid, self.top)
        at_nodes = [values[..., first:first + rows.shape[1]] @ rows.T for _, (first, rows) in blocks]
        return grid.interpolate(np.concatenate(at_nodes, axis=-1))
