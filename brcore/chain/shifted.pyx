"""An innovation's step on a grid: innovate[i, n] = sum over z of f(z) L_n(node i + z), with L_n the grid's polynomials.

A block of f can be replaced by weights on NODES points within it that give every such polynomial the same sum. Blocks
are made once, for sizes that double, and a few of them cover the part of f that lands in a panel. So an entry is exact
whatever the shape of f, and its cost grows with the log of f's length.
"""

from functools import lru_cache

import numpy as np

from cpython.exc cimport PyErr_CheckSignals

from brcore.chain.convolution import windows
from brcore.chain.grid import NODES
from brcore.chain.loops import block_moments, chebyshev, lagrange

# The smallest block.
LEAF = 64
# Where every count is a node, this many are taken together.
COLUMNS_AT_ONCE, FACTOR_COLUMNS_AT_ONCE = 256, 24
# Where a block's points lie, from 0 at its first count to 1 at its last.
_POINTS = (1 - np.cos(np.pi * (np.arange(NODES) + 0.5) / NODES)) / 2


@lru_cache
def _merger(size):
    """The matrix that gives a block's weights from those of its halves, or a leaf's from its counts."""
    half = _POINTS * (size // 2 - 1)
    return lagrange(_POINTS * (size - 1), np.arange(size) if size == LEAF else np.append(half, half + size // 2))


def _blocks(values):
    """The values, padded to a power of two, and a row of weights for each block, the smallest blocks first."""
    padded = np.zeros(max(LEAF, 1 << (len(values) - 1).bit_length()))
    padded[:len(values)] = values
    levels = [padded.reshape(-1, LEAF) @ _merger(LEAF)]
    while len(levels[-1]) > 1:
        levels.append(levels[-1].reshape(-1, 2 * NODES) @ _merger(LEAF << len(levels)))
    return padded, np.vstack(levels)


def shifted_columns(grid, band):
    """The matrix's columns, a few at a time, as bands over the nodes that reach them."""
    first, values = band
    padded, blocks = _blocks(values)
    between_zeros, origins = np.concatenate([[0], values, [0]]), grid.nodes + first

    def reaching(start, stop):
        low, high = origins.searchsorted([start - len(values) + 1, stop]).tolist()
        return low, origins[low:high]

    for panel, (start, stop) in enumerate(zip(grid.starts, grid.starts[1:])):
        if grid.keeps_every_count(panel):
            for at in range(start, stop, COLUMNS_AT_ONCE):
                end = min(at + COLUMNS_AT_ONCE, stop)
                low, near = reaching(at, end)
                yield low, between_zeros.take(np.arange(at + 1, end + 1)[:, None] - near, mode="clip")
        else:
            low, near = reaching(start, stop)
            moments = block_moments(padded, len(values), blocks, _POINTS, LEAF, start - near, stop - start)
            scaled = (grid.panel_nodes(panel) - start) * (2 / (stop - 1 - start)) - 1
            yield low, np.linalg.inv(chebyshev(scaled, NODES)) @ moments.T


def _convolved(basis, first, factors):
    """`shifted_factors` where every count is a node. Each count meets a run of the factors, reversed."""
    size, length = basis.shape[1], factors.shape[1]
    padded = np.zeros((length + 2 * size, len(factors)))
    padded[size:size + length] = factors.T[::-1]
    out = np.zeros((size, len(basis), len(factors)))
    for low in range(first, size, FACTOR_COLUMNS_AT_ONCE):
        high = min(low + FACTOR_COLUMNS_AT_ONCE, size)
        begin, end = max(low - first - length + 1, 0), high - first
        run = size + length - 1 + first + begin
        np.matmul(basis[:, begin:end], windows(padded, end - begin)[run - low:run - high:-1], out=out[low:high])
    return out


def shifted_factors(grid, kept, basis, first, factors):
    """out[n, b, q] = sum over i and z of basis[b, i] factors[q, z] L_n(node i + first + z), for the `kept` nodes.

    With many factors at once, matrix products over the counts are quicker than blocks.
    """
    if grid.exact:
        return _convolved(basis, first, factors)
    count, length = factors.shape
    origins = grid.nodes[kept] + first
    out = np.zeros((len(origins), len(basis), count))
    step = FACTOR_COLUMNS_AT_ONCE
    padded = np.zeros((length + 2 * step, count))
    padded[step:step + length] = factors.T
    landings = windows(padded, step)
    for panel, (start, stop) in enumerate(zip(grid.starts, grid.starts[1:])):
        every = grid.keeps_every_count(panel)
        for low in range(start, stop, step) if every else [start]:
            PyErr_CheckSignals()
            high = min(low + step, stop) if every else stop
            at, width = grid.offsets[panel] + low - start - kept.start, high - low if every else NODES
            begin, end = origins.searchsorted([low - length + 1, high]).tolist()
            if begin == end or at + width <= 0 or at >= len(origins):
                continue
            if every:
                reached = landings[step + low - origins[begin:end], :width]
            else:
                reached = np.empty((end - begin, width, count))
                for i, origin in enumerate(origins[begin:end].tolist()):
                    near, far = max(low, origin), min(high, origin + length)
                    reached[i] = grid.polynomials(panel, near, far).T @ padded[step + near - origin:step + far - origin]
            block = (basis[:, begin:end] @ reached.reshape(end - begin, -1)).reshape(len(basis), width, count)
            out[max(at, 0):at + width] = block.transpose(1, 0, 2)[max(-at, 0):len(origins) - at]
    return out
