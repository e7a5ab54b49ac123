"""A large joint pmf from its values at a few counts of each series.

With survivors sum_r A_r(k1) B_r(k2) and innovations sum_q f_q(z1) g_q(z2), the pmf is sum_rq (A_r * f_q) (B_r * g_q).
Far out those convolutions are smooth, so each is formed only at the nodes of a grid, whose panels are halved until
interpolating it misplaces no more than a Fourier transform would. If that takes too many, `Unresolved` is raised.
"""

import numpy as np

from brcore.chain.convolution import windows
from brcore.chain.grid import ALLOWED_ERROR, NODES, Grid, Unresolved

# What interpolation along one series may add to an entry.
ENTRY_ERROR = 3e-17
# The counts that a series usually needs, and the most that may be tried.
USUAL_COUNTS, MOST_COUNTS = 300, 900
# A Fourier transform there and back costs about as much as this many products for each cell.
TRANSFORM_COST = 1500


def is_cheaper(shape, table_shape, terms):
    """Whether so many terms cost less at the nodes than a Fourier transform does on every count."""
    nodes = [min(count, USUAL_COUNTS) for count in shape]
    products = terms * (nodes[0] * nodes[1] + nodes[0] * table_shape[0] + nodes[1] * table_shape[1])
    return min(shape) > USUAL_COUNTS and 2 * products < TRANSFORM_COST * shape[0] * shape[1]


class _Terms:
    """One series' convolutions. `sizes` bounds the other series' part of each."""

    def __init__(self, survivors, factors, sizes):
        padded = np.zeros((factors.shape[1] - 1 + survivors.shape[1], len(survivors)))
        padded[factors.shape[1] - 1:] = survivors.T
        self._windows = windows(padded, factors.shape[1])
        self._backwards, self._sizes = np.ascontiguousarray(factors[:, ::-1]), sizes.ravel()
        self._tried, self._checked = 0, {}

    def _at(self, counts):
        self._tried += len(counts)
        if self._tried > MOST_COUNTS:
            raise Unresolved
        return np.array([(self._backwards @ self._windows[count]).ravel() for count in counts.tolist()])

    def misfit(self, nodes, probes, weights):
        """A bound on any entry's error at the probes, on the scale of the grid's allowance."""
        terms = self._at(np.concatenate([nodes, probes]))
        self._checked[int(nodes[0]), int(nodes[-1])] = terms[:NODES]
        return (np.abs(weights @ terms[:NODES] - terms[NODES:]) @ self._sizes).max() * ALLOWED_ERROR / ENTRY_ERROR

    def on_grid(self, grid):
        blocks = []
        for panel in range(len(grid.starts) - 1):
            nodes = grid.panel_nodes(panel)
            block = self._checked.get((int(nodes[0]), int(nodes[-1])))
            blocks.append(self._at(nodes) if block is None else block)
        return np.vstack(blocks)


def interpolated_window(survivors, innovations):
    """The joint pmf of survivors plus innovations, each given as two stacks of rows over counts from 0."""
    grids, at_nodes = [], []
    for j in (0, 1):
        sizes = np.outer(np.abs(innovations[1 - j]).sum(axis=1), np.abs(survivors[1 - j]).max(axis=1))
        terms = _Terms(survivors[j], innovations[j], sizes)
        grids.append(Grid([terms], [], survivors[j].shape[1] - 1, 0))
        at_nodes.append(terms.on_grid(grids[j]))
    return grids[1].interpolate(grids[0].interpolate(at_nodes[1] @ at_nodes[0].T).T)
