"""Counts from 0 to a bound, represented by a few of them.

A survivor row changes slowly with the last count x, so on a panel of counts it is a polynomial in x to near rounding.
A pmf can then be replaced by signed weights on each panel's nodes that give every such polynomial the same mean.
Panels are halved until their rows pass a check. Under beta-nb they grow geometrically, and the nodes number about
log(M); under the fixed thinnings they grow like the rows' width, the square root of x.
"""

from bisect import bisect_right

import numpy as np

from brcore.chain.loops import lagrange

NODES = 24
ALLOWED_ERROR = 1e-11
# Below this width a panel keeps every count.
NARROWEST = 40
# Before any is halved, each panel ends about this many times as far out as it starts.
GROWTH = 2.5
_CHEBYSHEV = (1 - np.cos(np.pi * np.arange(NODES) / (NODES - 1))) / 2


def _choose_nodes(start, stop):
    """The integers nearest to Chebyshev's points, pushed apart where they would coincide."""
    ranks = np.arange(NODES)
    offsets = np.clip(np.rint(_CHEBYSHEV * (stop - start - 1)), ranks, stop - start - NODES + ranks)
    return start + offsets.astype(np.int64)


def _probes(nodes):
    """The middles of the gaps between nodes, and the positions among them of the first, the central and the last."""
    middles = ((nodes[:-1] + nodes[1:]) // 2)[np.diff(nodes) > 1]
    return middles, [0, len(middles) // 2, len(middles) - 1]


def _row_error(survivors, nodes, probes, weights, top):
    counts = np.concatenate([nodes, probes])
    order = np.argsort(counts)
    misfit = np.hstack([weights, -np.eye(len(probes))])[:, order] @ survivors(counts[order], top)[1]
    return np.abs(misfit).sum(axis=1).max()


def _edge_error(tails, nodes, probes, weights, top):
    """How well the chance that an innovation passes the bound is interpolated. It changes fast only near the bound."""
    error = 0.0
    for first, tail in tails:
        if top - nodes[-1] - first < len(tail):
            at_nodes, at_probes = (tail.take(top - counts - first + 1, mode="clip") for counts in (nodes, probes))
            error = max(error, np.abs(weights @ at_nodes - at_probes).max())
    return error


class Grid:
    """Panels over 0..top that suit some thinnings and innovations. Every count up to `exact_upto` is a node."""

    def __init__(self, thinnings, innovations, top, exact_upto):
        exact_end = min(max(exact_upto + 1, NARROWEST), top + 1)
        self.top, self.starts, self.offsets, self._weights = top, [0], [0], []
        nodes, errors = [], []
        pending, tails = [], []
        if exact_end <= top:
            tails = [(first, np.append(np.cumsum(values[::-1])[::-1], 0)) for first, values in innovations]
            panels = int(np.ceil(np.log((top + 1) / exact_end) / np.log(GROWTH)))
            edges = np.rint(np.geomspace(exact_end, top + 1, panels + 1)).astype(int).tolist()
            pending = list(zip(edges, edges[1:]))[::-1]
        pending.append((0, exact_end))
        while pending:
            start, stop = pending.pop()
            if start == 0 or stop - start < NARROWEST:
                chosen, error = np.arange(start, stop), 0.0
            else:
                chosen = _choose_nodes(start, stop)
                probes, few = _probes(chosen)
                weights = lagrange(chosen, probes)
                error = _edge_error(tails, chosen, probes, weights, top)
                for survivors in thinnings:
                    if error <= ALLOWED_ERROR:
                        error = max(error, _row_error(survivors, chosen, probes[few], weights[few], top))
                if error > ALLOWED_ERROR:
                    pending += [((start + stop) // 2, stop), (start, (start + stop) // 2)]
                    continue
            nodes.append(chosen)
            errors.append(np.full(len(chosen), error))
            self.starts.append(stop)
            self.offsets.append(self.offsets[-1] + len(chosen))
            self._weights.append(None if len(chosen) == stop - start else lagrange(chosen, np.arange(start, stop)))
        self.nodes, self.errors = np.concatenate(nodes), np.concatenate(errors)
        self.exact = len(self.nodes) == top + 1

    def project(self, Py_ssize_t first, values):
        """Turn a band over counts, along its last axis, into a band over nodes. Counts above the bound are dropped."""
        cdef tuple shape = values.shape
        cdef list starts = self.starts, offsets = self.offsets
        cdef Py_ssize_t end = min(first + shape[-1], self.top + 1), start, stop, low, high, panel
        if end <= first:
            return 0, values[..., :0]
        if self.exact:
            return first, values[..., :end - first]
        cdef Py_ssize_t lowest = bisect_right(starts, first) - 1, highest = bisect_right(starts, end - 1)
        cdef Py_ssize_t origin = offsets[lowest], at
        out = np.zeros(shape[:-1] + (offsets[highest] - origin,))
        for panel in range(lowest, highest):
            start, stop, at = starts[panel], starts[panel + 1], offsets[panel] - origin
            low, high, weights = max(start, first), min(stop, end), self._weights[panel]
            if weights is None:
                out[..., at + low - start:at + high - start] = values[..., low - first:high - first]
            else:
                out[..., at:at + NODES] = values[..., low - first:high - first] @ weights[low - start:high - start]
        return origin, out

    def interpolate(self, values):
        """Values at every count, from those at the nodes along the last axis."""
        panels = [values[..., start:stop] for start, stop in zip(self.offsets, self.offsets[1:])]
        parts = [panel if weights is None else panel @ weights.T for panel, weights in zip(panels, self._weights)]
        return np.concatenate(parts, axis=-1)
