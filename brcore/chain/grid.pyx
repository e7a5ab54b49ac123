"""Counts from 0 to a bound, represented by a few of them.

A survivor row changes slowly with the last count x, so on a panel of counts it is a polynomial in x to near rounding.
A pmf can then be replaced by signed weights on each panel's nodes that give every such polynomial the same mean.
Panels are halved until their rows pass a check. Under beta-nb they grow geometrically, and the nodes number about
log(M); under the fixed thinnings they grow like the rows' width, the square root of x.
"""

from bisect import bisect_right

import numpy as np

from brcore.chain.loops import NODES, lagrange

ALLOWED_ERROR = 1e-11
# Below this width a panel keeps every count.
NARROWEST = 40
# Before any is halved, each panel ends about this many times as far out as it starts.
GROWTH = 2.5
# A part of a panel is small below this share of it.
SMALL_PART = 0.125
# An innovation is taken to reach as far as its tail exceeds this.
LEAST_TAIL = 1e-17
_RANKS = np.arange(NODES)
_CHEBYSHEV = (1 - np.cos(np.pi * np.arange(NODES) / (NODES - 1))) / 2


class Unresolved(Exception):
    """What was to be interpolated is not smooth enough."""


def _choose_nodes(start, stop):
    """The integers nearest to Chebyshev's points, pushed apart where they would coincide."""
    offsets = np.rint(_CHEBYSHEV * (stop - start - 1))
    offsets = np.minimum(np.maximum(offsets, _RANKS), stop - start - NODES + _RANKS)
    return start + offsets.astype(np.int64)


def _probes(nodes):
    """The middles of the gaps between nodes, and the positions among them of the first, the central and the last."""
    middles = ((nodes[:-1] + nodes[1:]) // 2)[nodes[1:] - nodes[:-1] > 1]
    return middles, [0, len(middles) // 2, len(middles) - 1]


def _edge_error(tails, nodes, probes, weights, top):
    """How well the chance that an innovation passes the bound is interpolated. It changes fast only near the bound."""
    error = 0.0
    for first, tail in tails:
        if top - nodes[-1] - first < len(tail):
            at_nodes, at_probes = (tail.take(top - counts - first + 1, mode="clip") for counts in (nodes, probes))
            error = max(error, np.abs(weights @ at_nodes - at_probes).max())
    return error


def _split_at(tails, start, stop, top):
    """A panel's middle, or the count from which innovations can pass the bound if that cuts off a small part."""
    reach = max([first + int(np.count_nonzero(tail > LEAST_TAIL)) for first, tail in tails], default=0)
    cut = top + 1 - reach
    return cut if 0 < stop - cut < SMALL_PART * (stop - start) else (start + stop) // 2


class Grid:
    """Panels over 0..top that suit some thinnings' rows and innovations. Counts up to `exact_upto` are nodes."""

    def __init__(self, thinnings, innovations, top, exact_upto):
        exact_end = min(max(exact_upto + 1, NARROWEST), top + 1)
        self.top, self.starts, self.offsets, self._weights = top, [0], [0], {}
        nodes, errors = [], []
        pending, tails = [], []
        if exact_end <= top:
            tails = [(first, np.append(np.cumsum(values[::-1])[::-1], 0)) for first, values in innovations]
            panels = int(np.ceil(np.log((top + 1) / exact_end) / np.log(GROWTH)))
            edges = [round(exact_end * ((top + 1) / exact_end) ** (panel / panels)) for panel in range(panels + 1)]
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
                for rows in thinnings:
                    if error <= ALLOWED_ERROR:
                        error = max(error, rows.misfit(chosen, probes[few], weights[few]))
                if error > ALLOWED_ERROR:
                    cut = _split_at(tails, start, stop, top)
                    pending += [(cut, stop), (start, cut)]
                    continue
            nodes.append(chosen)
            errors.append(np.full(len(chosen), error))
            self.starts.append(stop)
            self.offsets.append(self.offsets[-1] + len(chosen))
        self.nodes, self.errors = np.concatenate(nodes), np.concatenate(errors)
        self.exact = len(self.nodes) == top + 1

    def panel_nodes(self, panel):
        return self.nodes[self.offsets[panel]:self.offsets[panel + 1]]

    def keeps_every_count(self, panel):
        return self.offsets[panel + 1] - self.offsets[panel] == self.starts[panel + 1] - self.starts[panel]

    def polynomials(self, panel, low, high):
        """A panel's polynomials at low..high - 1. They are kept for all its counts once much of it is asked for."""
        start, stop = self.starts[panel], self.starts[panel + 1]
        if panel not in self._weights:
            if high - low < SMALL_PART * (stop - start):
                return lagrange(self.panel_nodes(panel), np.arange(low, high))
            self._weights[panel] = lagrange(self.panel_nodes(panel), np.arange(start, stop))
        return self._weights[panel][low - start:high - start]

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
            low, high = max(start, first), min(stop, end)
            if self.keeps_every_count(panel):
                out[..., at + low - start:at + high - start] = values[..., low - first:high - first]
            else:
                out[..., at:at + NODES] = values[..., low - first:high - first] @ self.polynomials(panel, low, high)
        return origin, out

    def interpolate(self, values):
        """Values at every count, from those at the nodes along the last axis."""
        out = np.empty(values.shape[:-1] + (self.top + 1,))
        for panel, (start, stop) in enumerate(zip(self.starts, self.starts[1:])):
            part = values[..., self.offsets[panel]:self.offsets[panel + 1]]
            if self.keeps_every_count(panel):
                out[..., start:stop] = part
            else:
                np.matmul(part, self.polynomials(panel, start, stop).T, out=out[..., start:stop])
        return out
